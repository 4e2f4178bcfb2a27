"""The `cohort` model: strategies with their transitions, costs and effects."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from carepath import limits
from carepath.economics import CohortModel, Payoff, Strategy, Subgroup
from carepath.economics.cells import REST, Cell, trimmed
from carepath.errors import InputError, located, suggestion
from carepath.policy.process import DecisionProcess
from carepath.reports.document import Table
from carepath.study.context import Context
from carepath.study.drawn_fits import rebuilt
from carepath.study.expressions import Expression
from carepath.study.models.cohort_parts import (
    PayoffSpec,
    StrategySpec,
    SubgroupSpec,
    TreatmentSpec,
    WeightsSpec,
    matrix_of,
)
from carepath.study.models.fits import name_of
from carepath.study.overrides import overridden
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import Source
from carepath.study.spec import Label, Number

YEARS_IN = {"year": 1.0, "quarter": 1 / 4, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}
Rule = Literal["start", "end", "cycle_mean", "trapezoid", "simpson", "exact"]


@register("cohort")
class CohortSpec(TreatmentSpec, ModelSpec):
    """Strategies for a cohort. What is written here is shared; each strategy lists its changes."""

    horizon: Number
    """The number of cycles."""
    cycle_length: Number | None = None
    """`year`, `quarter`, `month`, `week`, `day`, or a number of years. By default it is the
    study's unit of time, or else a year."""
    counting: Rule | WeightsSpec
    """When in each cycle people are counted, or your own `weights`."""
    discount_rate: Number | dict[str, Number | dict[str, Number]] | None = None
    """A yearly rate; or the rate from each year on, as `{0: 3.5%, 30: 3%}`; or one of those for
    each of `costs` and `effects`."""
    discount_first_cycle: bool | None = None
    """Whether the first count is discounted by a cycle. By default each count is discounted from
    the time when it is taken."""
    cohort_size: Number | None = None
    """How many people the totals are for. The default is one."""
    strategies: dict[Label, StrategySpec | None] = Field(min_length=1)
    """The strategies by name, current practice first."""
    subgroups: dict[Label, SubgroupSpec] = Field(default_factory=dict)
    """Parts of the cohort, each with a weight and its own parameters."""

    def _named(self) -> dict[str, StrategySpec]:
        """A strategy that is only a name changes nothing."""
        return {str(name): spec or StrategySpec() for name, spec in self.strategies.items()}

    def build(self, context: Context) -> CohortModel:
        self._check_names(context)
        timed = [part for part in (self, *self._named().values()) if part.policy or part.time_unit]
        if timed and not self._uses_models():
            raise InputError(
                "'policy' and 'time_unit' belong with 'model'. Add one, or remove them."
            )
        horizon = context.whole(self.horizon)
        limits.HORIZON.check(horizon, "The horizon")
        definitions = context.scope.definitions
        cycle_length = _years(context, self.cycle_length, "cycle_length")
        model = CohortModel(
            {name: self._strategy(context, name) for name in self._named()},
            horizon=horizon,
            counting=self._counting(context, horizon),
            parameters=_cells(context, definitions),
            cycle_length=1.0 if cycle_length is None else cycle_length,
            discount_rate=_rates(context, self.discount_rate),
            discount_first_cycle=self.discount_first_cycle,
            subgroups={str(name): self._subgroup(context, g) for name, g in self.subgroups.items()},
            cohort_size=context.number(self.cohort_size) if self.cohort_size else 1.0,
        )
        # Run once, so that a fault is told as the model's and not by each analysis of it.
        context.once(("cohort", name_of(context, self)), lambda: model.run().notes)
        return model

    def built_from(self, context: Context) -> set[str] | None:
        """The parameters that `build` reads once and for all; None if that may be any of them."""
        if self._uses_models():
            return None
        weights = getattr(self.counting, "weights", [])
        read = [self.horizon, self.cycle_length, self.cohort_size, weights]
        return {name for formula in _formulas(read) for name in context.scope.reads(formula)}

    def _uses_models(self) -> bool:
        return any(part.model is not None for part in (self, *self._named().values()))

    def _check_names(self, context: Context) -> None:
        """Tell of every misspelt name at once."""
        parts = (self, *self._named().values())
        tables: list[tuple[Any, Any]] = [(part.transitions, "probability") for part in parts]
        payoffs = [p for part in parts for p in (*part.costs.values(), *part.effects.values())]
        tables += [(payoff.per_transition, "cost") for payoff in payoffs]
        written = [f for t, kind in tables if t for f in matrix_of(context, t, kind).formulas]
        layers = [strategy.parameters for strategy in self._named().values()]
        layers += [group.parameters for group in self.subgroups.values()]
        written += _formulas([[dict(p) for p in payoffs], layers])
        known, faults = context.study.parameters, []
        for formula in written:
            try:
                context.scope.check_names(formula)
            except InputError as error:
                faults.append(error)
        faults += [
            formula.problem(f"there is no parameter '{name}' to set. {suggestion(name, known)}")
            for layer in layers
            for name, formula in layer.items()
            if name not in known
        ]
        if faults:
            raise InputError(*(problem for fault in faults for problem in fault.problems))

    def _counting(self, context: Context, horizon: int) -> str | list[float]:
        if isinstance(self.counting, str):
            return self.counting
        if isinstance(self.counting.weights, list):
            return [context.number(weight) for weight in self.counting.weights]
        points = np.arange(horizon + 1.0)
        weights = context.scope.evaluate(self.counting.weights, cycle=points)
        return list(np.broadcast_to(weights, points.shape))

    def _subgroup(self, context: Context, group: SubgroupSpec) -> Subgroup:
        own = {
            str(name): self._strategy(context, name, group.parameters)
            for name in (self._named() if self._uses_models() else ())
        }
        weight = _cell(context, group.weight)
        return Subgroup(weight, _cells(context, group.parameters), strategies=own)

    def _strategy(
        self, context: Context, name: str, subgroup: Mapping[str, Expression] | None = None
    ) -> Strategy:
        spec = self._named()[name]
        start = self.start if spec.start is None else spec.start
        with located(f"Strategy '{name}'"):
            if start is None:
                raise InputError("It has no 'start'. Name the state in which people begin.")
            begin = str(start) if isinstance(start, str) else _cells(context, start, rest=True)
            if spec.model is None and (spec.transitions is not None or self.model is None):
                strategy = Strategy(self._rows(context, spec), begin)
            else:
                strategy = self._from_model(context, spec, begin, subgroup or {})
            for part in (self, spec):
                costs, effects = (_payoffs(context, named) for named in (part.costs, part.effects))
                strategy = strategy.changed(costs=costs, effects=effects)
            if isinstance(strategy.transitions, Mapping) and spec.follows_policy(self):
                raise InputError("'policy' and 'outcome' need a decision process under 'model'.")
        return replace(strategy, parameters=_cells(context, spec.parameters))

    def _rows(self, context: Context, spec: StrategySpec) -> dict[str, dict[str, Cell]]:
        given = [part.transitions for part in (self, spec) if part.transitions is not None]
        if not given:
            raise InputError("It has no 'transitions', and no 'model' to take them from. Add one.")
        rows: dict[str, dict[str, Cell]] = {}
        for source in given:
            matrix = matrix_of(context, source)
            if not matrix.formulas:
                plain = [0.0 if isinstance(cell, Expression) else cell for cell in matrix.cells]
                matrix.read.check_orientation(np.array(plain), "probability")
            rows.update(_table(context, source, rest=True))
        return rows

    def _from_model(
        self, context: Context, spec: StrategySpec, start: Any, subgroup: Mapping[str, Expression]
    ) -> Strategy:
        own, layers = context, [layer for layer in (subgroup, spec.parameters) if layer]
        for layer in layers:
            own = replace(own, scope=overridden(own.scope, layer))
        name = str(spec.model or self.model)
        context.model(name, object)  # Its own faults and notes belong to the study.
        own = rebuilt(own, {}) if layers else own
        built: Any = own.model(name, object)
        unit = _years(context, spec.time_unit or self.time_unit, "time_unit")
        if not isinstance(built, DecisionProcess):
            if spec.follows_policy(self):
                raise InputError(f"'policy' and 'outcome' need a decision process, not '{name}'.")
            if not hasattr(built, "_accumulated") and not hasattr(built, "draw_chains"):
                raise InputError(f"The model '{name}' is not a chain, a fit or a decision process.")
            return Strategy(built, start, time_unit=unit)
        costs, effects = spec.outcomes(self)
        changes = tuple((n, f.text) for layer in layers for n, f in layer.items())
        policy = _policy(own, self.policy if spec.policy is None else spec.policy, changes)
        followed = Strategy.from_policy(built, policy, start, costs=costs or None, effects=effects)
        return replace(followed, time_unit=unit)

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        parts = [("all", self), *self._named().items()]
        rows = [(str(who), *row) for who, part in parts for row in part.written(context)]
        for group, spec in self.subgroups.items():
            rows.append(("all", f"subgroup {group}", "weight", spec.weight.text))
            rows += [
                ("all", f"subgroup {group}", str(k), f.text) for k, f in spec.parameters.items()
            ]
        frame = pd.DataFrame(rows, columns=["strategy", "part", "where", "value"])
        headings = {column: column.capitalize() for column in frame}
        return [Table(f"{name}.definition", f"The model '{name}'", frame, headings=headings)]


@dataclass(frozen=True, eq=False)
class _Formula:
    """An expression as a cell, with the look-up tables that it calls."""

    expression: Expression
    lookups: dict[str, Callable[[Any], Any]]

    @property
    def place(self) -> str:
        return self.expression.place

    def __call__(self, values: Any) -> Any:
        read = trimmed({name: values[name] for name in sorted(self.expression.names)})
        return self.expression({**read, **self.lookups})


def _cell(context: Context, given: float | Expression, rest: bool = False) -> Cell:
    if not isinstance(given, Expression):
        return given
    if rest and given.is_rest:
        return REST
    lookups = context.scope.lookups
    return _Formula(given, {name: lookups[name] for name in given.lookups if name in lookups})


def _cells(
    context: Context, given: Mapping[str, Expression], rest: bool = False
) -> dict[str, Cell]:
    return {str(name): _cell(context, formula, rest) for name, formula in given.items()}


def _table(context: Context, source: Source, rest: bool = False) -> dict[str, dict[str, Cell]]:
    rows: dict[str, dict[str, Cell]] = {}
    for state, target, cell in matrix_of(
        context, source, "probability" if rest else "cost"
    ).entries():
        rows.setdefault(state, {})[target] = _cell(context, cell, rest)
    return rows


def _payoffs(context: Context, given: Mapping[str, PayoffSpec]) -> dict[str, Payoff]:
    return {
        str(name): Payoff(
            per_year=_cells(context, spec.per_year),
            per_cycle=_cells(context, spec.per_cycle),
            per_transition=_table(context, spec.per_transition) if spec.per_transition else {},
            on_entry=_cells(context, spec.on_entry),
            once=None if spec.once is None else _cell(context, spec.once),
        )
        for name, spec in given.items()
    }


def _formulas(nested: Any) -> Iterator[Expression]:
    if isinstance(nested, Expression):
        yield nested
    elif isinstance(nested, dict | list):
        for part in nested.values() if isinstance(nested, dict) else nested:
            yield from _formulas(part)


def _rates(context: Context, given: Any) -> Any:
    if not isinstance(given, dict):
        return 0.0 if given is None else _cell(context, given)
    try:
        return {float(year): _rates(context, rate) for year, rate in given.items()}
    except ValueError:
        return {str(kind): _rates(context, rate) for kind, rate in given.items()}


def _years(context: Context, given: Expression | None, key: str) -> float | None:
    """A length of time in years, by default the study's unit of time if it names one."""
    word = context.study.top.units.time if given is None else given.text
    if word is None:
        return None
    if word not in context.scope and (length := YEARS_IN.get(word.lower().removesuffix("s"))):
        return length
    if given is None:
        raise InputError(f"The study's unit of time, '{word}', has no known length. Set '{key}'.")
    if given.names == {word} and word not in context.scope:
        raise given.problem(f"'{word}' is not a length of time. {suggestion(word, YEARS_IN)}")
    return context.number(given)


def _policy(context: Context, given: str | Mapping[str, str] | None, owner: tuple[Any, ...]) -> Any:
    if given is None:
        raise InputError("A decision process needs a 'policy': an analysis, or an action by state.")
    if not isinstance(given, str):
        return {str(state): str(action) for state, action in given.items()}
    spec = context.analysis_spec(given)
    if not hasattr(spec, "solution"):
        raise InputError(f"The analysis '{given}' does not find a policy. Name one that does.")
    # Found once, in the base case: a policy found anew in each draw would know the future.
    return context.once(("policy", str(given), owner), lambda: spec.solution(context))
