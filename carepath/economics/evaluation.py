"""Evaluates any model at many sets of parameter values, for sensitivity and probabilistic analysis.

A `CohortModel` takes all the sets at once, as arrays. Any other model is a function of one set,
which returns a `CohortModel`, or a mapping in which numbers are figures and words are choices.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from carepath import limits
from carepath.economics.checks import Floats, InvalidDrawsError, as_dict
from carepath.economics.cohort import CohortModel
from carepath.economics.comparison import ROUNDING, chosen
from carepath.errors import InputError, SolverError, listing, suggestion
from carepath.models.arguments import finite_number

ModelFunction = Callable[[Mapping[str, Any]], CohortModel | Mapping[Any, Any]]
Model = CohortModel | ModelFunction
Values = Mapping[str, Any]

BEST = "best strategy"
# The sets in a chunk, when they are evaluated one by one.
SEPARATE_SETS = 25
# A chunk of a cohort model holds about this many numbers.
_CHUNK_NUMBERS = 3_000_000
_MOST_SETS = 2_500


@dataclass(frozen=True, eq=False)
class Batch:
    """Outcomes for the valid sets, in order, and the reason against each invalid one by position.

    A cohort model's figures are each strategy's cost, each one's effect and the willingness to pay.
    """

    figures: Floats
    choices: list[dict[Any, Any]] = field(default_factory=list)
    invalid: dict[int, str] = field(default_factory=dict)


class Evaluator:
    """A model with its base case, which is run at once and fixes the names of the outcomes."""

    def __init__(self, model: Model, parameters: Values | None) -> None:
        self.given = (
            {} if parameters is None else as_dict(parameters, "parameters", "name to value")
        )
        if not (isinstance(model, CohortModel) or callable(model)):
            raise InputError("The model must be a CohortModel, or a function of the parameters.")
        self.model = model
        first = model if isinstance(model, CohortModel) else model(dict(self.given))
        self.cohort = first if isinstance(first, CohortModel) else None
        if self.cohort is not None and self.cohort.effect is None:
            raise InputError("The strategies have no effects to compare. Add one, such as QALYs.")
        self.names = [] if self.cohort is not None else list(_split(first)[0])
        if isinstance(model, CohortModel):
            self.base = Batch(self._together({}, 1))
        else:
            figures, choices = self._read(first)
            self.base = Batch(figures[None], [choices])

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse to vary a parameter that the model does not have."""
        known = self.model.parameters if isinstance(self.model, CohortModel) else self.given
        unknown = [name for name in names if name not in known]
        if unknown:
            hint = "" if known else " Give the base values in parameters=."
            raise InputError(
                *(f"There is no parameter '{n}'. {suggestion(n, known)}{hint}" for n in unknown)
            )

    def base_value(self, name: str) -> float:
        if not isinstance(self.model, CohortModel):
            return finite_number(self.given[name], f"Parameter '{name}'")
        return float(self.model._scope(self.given, 1).fixed(name, f"Parameter '{name}'")[0])

    def unread(self, names: Iterable[str], *, together: bool) -> list[str]:
        """Those of `names` that a cohort model never reads, when set together or one by one."""
        if not isinstance(self.model, CohortModel):
            return []
        names = list(names)
        values = {name: self.base_value(name) for name in names}
        return self.model._unread({**self.given, **(values if together else {})}, names)

    def chunk_size(self, values: Values) -> int:
        """How many sets to evaluate together. It depends on the model, never on the machine."""
        if not isinstance(self.model, CohortModel):
            return SEPARATE_SETS
        try:
            sample = {name: np.asarray(column)[:2] for name, column in values.items()}
            *_, held = self.model._totals({**self.given, **sample}, 2)
        except InputError:
            *_, held = self.model._totals(self.given, 1)
        return int(np.clip(_CHUNK_NUMBERS // held, 1, _MOST_SETS))

    def __call__(self, values: Values) -> Batch:
        """Evaluate the sets in `values`, which has a sequence for each varied parameter."""
        count = len(next(iter(values.values())))
        if isinstance(self.model, CohortModel):
            _keep_freed_memory()
            return self._valid_together(values, np.arange(count))
        rows, choices, invalid = [], [], {}
        for position in range(count):
            changes = {name: _plain(column[position]) for name, column in values.items()}
            try:
                figures, taken = self._read(self.model({**self.given, **changes}))
            except (InputError, SolverError) as error:
                invalid[position] = " ".join(str(error).splitlines())
            else:
                rows.append(figures)
                choices.append(taken)
        return Batch(np.reshape(rows, (len(rows), self.base.figures.shape[1])), choices, invalid)

    def _together(self, changes: Values, count: int) -> Floats:
        assert isinstance(self.model, CohortModel)
        return _cohort_figures(self.model, {**self.given, **changes}, count)

    def _valid_together(self, values: Values, sets: Any) -> Batch:
        """Set aside the sets that are refused, and evaluate the rest."""
        invalid: dict[int, str] = {}
        while len(sets):
            try:
                changes = {name: np.asarray(column)[sets] for name, column in values.items()}
                return Batch(self._together(changes, len(sets)), invalid=invalid)
            except InvalidDrawsError as error:
                invalid.update({int(sets[at]): why for at, why in error.reasons.items()})
                sets = np.delete(sets, list(error.reasons))
            except InputError as error:
                if len(sets) == 1:
                    invalid[int(sets[0])] = str(error)
                    break
                # The error does not say which sets are at fault, so halve them until it does.
                halves = [self._valid_together(values, half) for half in np.array_split(sets, 2)]
                invalid |= halves[0].invalid | halves[1].invalid
                return Batch(np.vstack([half.figures for half in halves]), invalid=invalid)
        return Batch(self.base.figures[:0], invalid=invalid)

    def _read(self, answer: Any) -> tuple[Floats, dict[Any, Any]]:
        if self.cohort is None:
            figures, choices = _split(answer)
            return np.array([figures.get(name, np.nan) for name in self.names]), choices
        if list(getattr(answer, "strategies", ())) != list(self.cohort.strategies):
            raise InputError(f"The strategies are no longer {listing(self.cohort.strategies)}.")
        return _cohort_figures(answer, {}, 1)[0], {}

    def frames(self, batch: Batch) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The figures and the choices of a batch, with a row for each valid set."""
        rows = pd.RangeIndex(len(batch.figures))
        if self.cohort is None:
            choices = pd.DataFrame(batch.choices or None, index=rows, dtype=object)
            return pd.DataFrame(batch.figures, columns=self.names), choices
        strategies = list(self.cohort.strategies)
        costs, effects = np.hsplit(batch.figures[:, :-1], 2)
        price = None if self.cohort.willingness_to_pay is None else batch.figures[:, -1:]
        figures = pd.DataFrame(strategy_figures(strategies, costs, effects, price))
        if price is None:
            return figures, pd.DataFrame(index=rows)
        best = [strategies[at] for at in chosen(costs, effects, price)]
        return figures, pd.DataFrame({BEST: best}, dtype=object)


def figure_name(quantity: str, strategy: object, other: object = None) -> str:
    return f"{quantity}.{strategy}" + ("" if other is None else f" vs {other}")


def strategy_figures(
    strategies: Sequence[Any], costs: Floats, effects: Floats, price: Floats | None
) -> dict[str, Floats]:
    """Named figures by set: each strategy's own, and its increments over each earlier one."""
    totals = {"cost": costs, "effect": effects}
    if price is not None:
        totals["net_benefit"] = price * effects - costs
    figures = {
        figure_name(quantity, strategy): column
        for quantity, table in totals.items()
        for strategy, column in zip(strategies, table.T, strict=True)
    }
    limits.ARRAY_CELLS.check(2 * len(strategies) ** 2 * len(costs), "The table of increments")
    for (first, other), (second, strategy) in combinations(enumerate(strategies), 2):
        gains = {f"incremental_{name}": t[:, second] - t[:, first] for name, t in totals.items()}
        extra, gained = gains["incremental_cost"], gains["incremental_effect"]
        differ = np.abs(gained) > ROUNDING * np.abs(effects[:, first])
        gains["icer"] = np.divide(extra, gained, out=np.full_like(extra, np.nan), where=differ)
        figures.update({figure_name(name, strategy, other): gain for name, gain in gains.items()})
    return figures


def joined(batches: Iterable[Batch]) -> Batch:
    """One batch from consecutive ones."""
    figures: list[Floats] = []
    choices: list[dict[Any, Any]] = []
    invalid: dict[int, str] = {}
    done = 0
    for batch in batches:
        figures.append(batch.figures)
        choices += batch.choices
        invalid.update({done + at: batch.invalid[at] for at in sorted(batch.invalid)})
        done += len(batch.figures) + len(batch.invalid)
    return Batch(np.vstack(figures), choices, invalid)


def _keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it reuses smaller ones in place of unmapping them.

    Without that, half the time of a chunk goes on page faults. The block is never touched.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _cohort_figures(model: CohortModel, changes: Values, count: int) -> Floats:
    costs, effects, _ = model._totals(changes, count)
    return np.column_stack([costs, effects, np.full(count, model.willingness_to_pay or 0.0)])


def _split(answer: Any) -> tuple[dict[Any, float], dict[Any, Any]]:
    named = as_dict(answer, "What the model returns", "name to figure or choice")
    for name, value in named.items():
        if not isinstance(value, Hashable):
            raise InputError(
                f"The model returns {type(value).__name__} for '{name}'. "
                "Return one number or one choice under each name."
            )
    numeric = {
        name: float(value)
        for name, value in named.items()
        if isinstance(value, Real) and not isinstance(value, bool)
    }
    return numeric, {name: value for name, value in named.items() if name not in numeric}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
