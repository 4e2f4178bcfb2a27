"""Deterministic sensitivity analysis: one parameter at a time, two together, and thresholds.

A model is a `CohortModel`, or a function of a mapping of parameters. The function returns a
`CohortModel`, or a mapping in which numbers are figures and anything else is a choice.

A cohort model's figures are "cost.X", "effect.X" and "net_benefit.X" for each strategy X
and, for each Y listed before it, "incremental_cost.X vs Y", and likewise "incremental_effect",
"incremental_net_benefit" and "icer". Its one choice is "best strategy". Net benefit and the choice
need the model's `willingness_to_pay`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from carepath import limits, progress
from carepath.economics.checks import Floats, as_dict, is_list
from carepath.economics.chunks import run_chunks
from carepath.economics.cohort import CohortModel
from carepath.economics.evaluation import Batch, Evaluator, Model, Values, joined
from carepath.errors import InputError, listing, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.notebook import result_html

_MOST_THRESHOLDS = 50
_PRECISION = 1e-11
# A cohort model takes about as long for this many values as for one.
_AT_ONCE = 31
_RANGE = "parameter to (low, high)"


@dataclass(frozen=True, eq=False)
class OneWayResult:
    """Outcomes with each parameter at each end of its range.

    `ranges` has the `low`, `base` and `high` value of each parameter. `figures` and `choices`
    have a row for each parameter and end. `base_figures` and `base_choices` are the base case.
    """

    ranges: pd.DataFrame
    figures: pd.DataFrame
    choices: pd.DataFrame
    base_figures: pd.Series
    base_choices: pd.Series
    notes: tuple[str, ...]

    def tornado(self, figure: str) -> pd.DataFrame:
        """One figure `at_low` and `at_high` by parameter, the widest `swing` first."""
        column = _column(self.figures, figure)
        table = self.ranges.copy()
        table[["at_low", "at_high"]] = column.to_numpy().reshape(-1, 2)
        span = table[["at_low", "at_high"]].assign(base=self.base_figures[figure])
        table["swing"] = span.max(axis="columns") - span.min(axis="columns")
        return table.sort_values("swing", ascending=False, kind="stable")

    def changes(self) -> pd.DataFrame:
        """Each choice that differs from the base case, with the parameter and value that do it."""
        rows = [
            (parameter, end, self.ranges.loc[parameter, end], *change)
            for (parameter, end), chosen in self.choices.iterrows()
            for change in _differences(self.base_choices, chosen)
        ]
        return pd.DataFrame(rows, columns=["parameter", "end", "value", "choice", "was", "becomes"])

    def _repr_html_(self) -> str:
        heading = "One parameter at a time: the ranges, and the figures at each end"
        return result_html(heading, self.ranges, self.figures.join(self.choices), notes=self.notes)


@dataclass(frozen=True, eq=False)
class TwoWayResult:
    """`figures` and `choices` for each pair of values. Impossible pairs are blank, and noted."""

    figures: pd.DataFrame
    choices: pd.DataFrame
    notes: tuple[str, ...]

    def grid(self, name: str) -> pd.DataFrame:
        """One figure or choice, with the first parameter down the rows."""
        return _column(pd.concat([self.figures, self.choices], axis="columns"), name).unstack()

    def _repr_html_(self) -> str:
        heading = "Two parameters together"
        return result_html(heading, self.choices.join(self.figures), notes=self.notes)


@dataclass(frozen=True, eq=False)
class ThresholdResult:
    """`thresholds` lists each `value` at which a `choice` turns from `below` to `above`.

    `figures` and `choices` are the outcomes on the grid that was searched.
    """

    thresholds: pd.DataFrame
    figures: pd.DataFrame
    choices: pd.DataFrame
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        return result_html("Thresholds", self.thresholds, notes=self.notes)


def one_way_sensitivity(
    model: Model, ranges: Mapping[str, Sequence[float]], *, parameters: Values | None = None
) -> OneWayResult:
    """Set each parameter in `ranges` to its (low, high) ends in turn.

    `parameters` are the base values that a function is given, or changes to a `CohortModel`.
    """
    evaluator = Evaluator(model, parameters)
    ends = {name: _ends(name, pair) for name, pair in as_dict(ranges, "ranges", _RANGE).items()}
    if not ends:
        raise InputError("There are no ranges. Give the low and high value of some parameter.")
    evaluator.check_names(ends)
    bases = {name: evaluator.base_value(name) for name in ends}
    batches = []
    with progress.task("Varying each parameter", len(ends)) as advance, progress.shown_on(None):
        for name, pair in ends.items():
            batches.append(_all_valid(evaluator, name, pair))
            advance(1)
    index = pd.MultiIndex.from_product([list(ends), ["low", "high"]], names=["parameter", "end"])
    figures, choices = (frame.set_axis(index) for frame in evaluator.frames(joined(batches)))
    base_figures, base_choices = (frame.iloc[0] for frame in evaluator.frames(evaluator.base))
    table = [(low, bases[name], high) for name, (low, high) in ends.items()]
    notes = [
        f"The base value of '{name}', {base:g}, is outside its range of {low:g} to {high:g}."
        for name, (low, base, high) in zip(ends, table, strict=True)
        if not low <= base <= high
    ]
    return OneWayResult(
        pd.DataFrame(table, pd.Index(list(ends), name="parameter"), ["low", "base", "high"]),
        figures,
        choices,
        base_figures.rename(None),
        base_choices.rename(None),
        (*notes, *unread_notes(evaluator, ends, together=False)),
    )


def two_way_sensitivity(
    model: Model, values: Mapping[str, Sequence[float]], *, parameters: Values | None = None
) -> TwoWayResult:
    """Evaluate every pair of the `values` that are listed for two parameters."""
    evaluator = Evaluator(model, parameters)
    listed = as_dict(values, "values", "parameter to a list of values")
    if len(listed) != 2 or not all(is_list(each) and len(each) for each in listed.values()):
        raise InputError("Give a list of values for each of exactly two parameters.")
    evaluator.check_names(listed)
    for name in listed:
        evaluator.base_value(name)
    axes = [
        sorted({finite_number(value, f"A value of '{name}'") for value in each})
        for name, each in listed.items()
    ]
    limits.DRAWS.check(len(axes[0]) * len(axes[1]), "The grid")
    index = pd.MultiIndex.from_product(axes, names=list(listed))
    batch = _in_chunks(evaluator, {name: index.get_level_values(name) for name in listed})
    notes = unread_notes(evaluator, listed)
    if batch.invalid:
        position, reason = next(iter(batch.invalid.items()))
        pair = " and ".join(f"{n} = {v:g}" for n, v in zip(listed, index[position], strict=True))
        text = f"{len(batch.invalid):,} of the {len(index):,} pairs give an impossible model"
        if len(batch.invalid) == len(index):
            raise InputError(f"{text}. With {pair}: {reason}")
        notes.append(f"{text}, and are left blank. With {pair}: {reason}")
    valid = index.delete(list(batch.invalid))
    figures, choices = (frame.set_axis(valid).reindex(index) for frame in evaluator.frames(batch))
    return TwoWayResult(figures, choices, tuple(notes))


def find_thresholds(
    model: Model,
    parameter: str,
    low: float,
    high: float,
    *,
    parameters: Values | None = None,
    figure: str | None = None,
    target: float = 0.0,
    points: int = 21,
    whole_numbers: bool = False,
) -> ThresholdResult:
    """The values of a parameter, from `low` to `high`, at which a decision flips.

    With `figure`, they are instead the values at which that figure crosses `target`. The range is
    scanned at `points` values, and each change is narrowed down. A change that undoes
    itself between two neighbouring points is not seen. With `whole_numbers`, as for a horizon, only
    those are tried, and a threshold is the first at which the change holds.
    """
    evaluator = Evaluator(model, parameters)
    evaluator.check_names([parameter])
    evaluator.base_value(parameter)
    low, high = _ends(parameter, (low, high))
    target = finite_number(target, "target")
    points = whole_number(points, "points", least=2)
    limits.DRAWS.check(points, "The grid")
    grid = pd.Index(spaced(low, high, points, whole_numbers), name=parameter)

    def decisions(figures: pd.DataFrame, choices: pd.DataFrame) -> list[dict[Any, Any]]:
        if figure is not None:
            words = (f"under {target:g}", f"at least {target:g}")
            return [
                {figure: "undefined" if np.isnan(value) else words[value >= target]}
                for value in _column(figures, figure)
            ]
        if choices.columns.empty:
            raise InputError(
                "The model makes no choice that could flip. Give it a willingness_to_pay, "
                "or name a figure and its target."
            )
        return choices.to_dict("records")  # type: ignore[no-any-return]

    figures, choices = evaluator.frames(_all_valid(evaluator, parameter, grid))
    scanned = list(zip(grid, decisions(figures, choices), strict=True))
    spans = list(pairwise(scanned))[::-1]
    cuts = _AT_ONCE if isinstance(model, CohortModel) else 1
    found: list[tuple[Any, ...]] = []
    notes = unread_notes(evaluator, [parameter])
    with progress.task("Narrowing thresholds") as advance, progress.shown_on(None):
        while spans and len({row[0] for row in found}) < _MOST_THRESHOLDS:
            (left, before), (right, after) = spans.pop()
            middle, changes = (left + right) / 2, _differences(before, after)
            if whole_numbers and right - left <= max(1, _PRECISION * abs(middle)):
                found += [(right, *change) for change in changes]
            elif right - left <= _PRECISION * max(abs(middle), 1e-6 * (high - low)):
                found += [(middle, *change) for change in changes]
            elif changes:
                inner = spaced(left, right, cuts + 2, whole_numbers)[1:-1]
                there = decisions(*evaluator.frames(_all_valid(evaluator, parameter, inner)))
                marks = [(left, before), *zip(inner, there, strict=True), (right, after)]
                spans += reversed(list(pairwise(marks)))
                advance(1)
    if any(_differences(left[1], right[1]) for left, right in spans):
        notes.append(f"Only the first {_MOST_THRESHOLDS} thresholds are listed. Narrow the range.")
    if figure is not None:
        sides = np.array([-1, 0]) if whole_numbers else 1e-9 * (high - low) * np.array([-1, 1])
        found = _without_poles(evaluator, parameter, figure, found, sides, notes)
    table = pd.DataFrame(found, columns=["value", "choice", "below", "above"])
    return ThresholdResult(table, figures.set_axis(grid), choices.set_axis(grid), tuple(notes))


def spaced(low: float, high: float, points: int, whole_numbers: bool) -> Floats:
    """So many evenly spaced values, or else the whole numbers in the range that are nearest."""
    if not whole_numbers:
        return np.linspace(low, high, points)
    if np.ceil(low) >= np.floor(high):
        raise InputError(f"There are not two whole numbers from {low:g} to {high:g}. Widen it.")
    return np.unique(np.linspace(np.ceil(low), np.floor(high), points).round())


def _without_poles(
    evaluator: Evaluator,
    parameter: str,
    figure: str,
    found: list[tuple[Any, ...]],
    sides: Floats,
    notes: list[str],
) -> list[tuple[Any, ...]]:
    """An ICER also changes sides where the gain in effect passes zero. That is no crossing."""
    if evaluator.cohort is None or not figure.startswith("icer."):
        return found
    crossings = []
    for row in found:
        beside = evaluator({parameter: row[0] + sides})
        gains = evaluator.frames(beside)[0][figure.replace("icer", "incremental_effect", 1)]
        if len(set(np.sign(gains))) > 1:
            notes.append(f"The ICER has no value near {parameter} = {row[0]:g}: effects are equal.")
        else:
            crossings.append(row)
    return crossings


def unread_notes(evaluator: Evaluator, names: Any, *, together: bool = True) -> list[str]:
    unread = evaluator.unread(names, together=together)
    notes = [f"Varying {listing(unread)} changes nothing in this model."] if unread else []
    for name in names:
        if (
            evaluator.cohort
            and name not in unread
            and (own := evaluator.cohort._fixing(name, names))
        ):
            notes.append(
                f"Varying '{name}' does not reach {listing(own)}, where it is set to a fixed "
                "value. For that value to follow, write it in terms of the usual one."
            )
    return notes


def _ends(name: str, pair: Any) -> tuple[float, float]:
    if not is_list(pair) or len(pair) != 2:
        raise InputError(f"The range of '{name}' must be two numbers, low and high.")
    low, high = (finite_number(end, f"An end of the range of '{name}'") for end in pair)
    if low > high:
        raise InputError(f"The range of '{name}' is {low:g} to {high:g}. Put the low end first.")
    return low, high


def _in_chunks(evaluator: Evaluator, values: Values) -> Batch:
    count, size = len(next(iter(values.values()))), evaluator.chunk_size(values)
    chunks = ({n: v[at : at + size] for n, v in values.items()} for at in range(0, count, size))
    batches = []
    with progress.task("Evaluating the grid", count) as advance:
        for batch in run_chunks(evaluator, chunks):
            batches.append(batch)
            advance(len(batch.figures) + len(batch.invalid))
    return joined(batches)


def _all_valid(evaluator: Evaluator, name: str, values: Any) -> Batch:
    batch = (
        evaluator({name: values})
        if len(values) <= _AT_ONCE
        else _in_chunks(evaluator, {name: values})
    )
    for position, reason in batch.invalid.items():
        raise InputError(f"Narrow the range of '{name}'. At {values[position]:g}: {reason}")
    return batch


def _differences(before: Any, after: Any) -> list[tuple[Any, Any, Any]]:
    """(choice, one option, the other) wherever two sets of choices differ."""
    pairs = ((name, before.get(name), after.get(name)) for name in {**before, **after})
    return [(n, a, b) for n, a, b in pairs if a != b and not (pd.isna(a) and pd.isna(b))]


def _column(table: pd.DataFrame, name: str) -> pd.Series:
    if name not in table.columns:
        raise InputError(f"There is no figure '{name}'. {suggestion(name, table.columns)}")
    return table[name]
