"""`type: discrete_chain`, `continuous_chain` and `closure`: chains given by their figures."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath import limits
from carepath.errors import InputError, listing, located
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Matrix
from carepath.models.matrices import probability_matrix, rate_matrix, submatrix
from carepath.models.passage import Passages
from carepath.reports.document import Table
from carepath.reports.sections.chain_inputs import matrix_input
from carepath.study.chain_keys import StateSet, optional_number
from carepath.study.context import Context
from carepath.study.matrix_cells import MatrixCells
from carepath.study.rate_formulas import RateFormulas
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number, Spec, Start

_MOST_LISTED = 12


class SeasonSpec(Spec):
    """One season of a discrete chain."""

    matrix: TableSource | None = None
    """The probabilities of each step in the season, from by to."""
    model: Label | None = None
    """In place of `matrix`: a constant discrete chain, such as a `count_fit`."""
    steps: Number | None = None
    """How many steps the season lasts. By default, one."""


class MatrixChangeSpec(Spec):
    """New probabilities from some time on."""

    time: Number
    """The time from which they hold. The first step starts at 0."""
    matrix: TableSource
    """The probabilities, from by to."""


class RatesChangeSpec(Spec):
    """New rates from some time on."""

    time: Number
    """The time from which they hold."""
    rates: TableSource
    """The rates, from by to."""


class _ChainSpec(ModelSpec):
    rescale: bool = False
    """Mend rows that do not add up because of rounding, and report it."""
    exit_state: Label | None = None
    """The name of an added absorbing state, which takes what each row lacks."""

    def _worked_out(
        self, context: Context, cells: MatrixCells, states: Sequence[str], **clocks: float
    ) -> Matrix:
        """The table's values in the order of `states`. A fault gets its row's file and line."""
        values = cells.values(context.scope, **clocks)
        check = rate_matrix if cells.kind == "rate" else probability_matrix
        try:
            check(values, cells.states, rescale=self.rescale, exit_state=self.exit_state)
        except InputError as error:
            raise InputError(*(_placed(problem, cells) for problem in error.problems)) from None
        return _in_order(values, cells.states, states)


@register("discrete_chain")
class DiscreteChainSpec(_ChainSpec):
    """A Markov chain in whole steps: constant, changing with time, or repeating by season."""

    matrix: TableSource | None = None
    """The probabilities of one step, from by to. One cell of a row may be `rest`."""
    changes: tuple[MatrixChangeSpec, ...] = ()
    """Later matrices, in order of time."""
    steps: Number | None = None
    """How many steps the chain covers. Formulas may then use `time`, which is 0 in the first."""
    hold_last: bool = False
    """After `steps`, go on with the last matrix."""
    seasons: dict[str, SeasonSpec] | None = None
    """In place of the keys above: seasons that take turns for ever, starting with the first."""

    def build(self, context: Context) -> DiscreteChain:
        if self.seasons and not (self.matrix or self.changes or self.steps or self.hold_last):
            return self._seasonal(context, self.seasons)
        if self.matrix is None or self.seasons:
            raise InputError("Give either matrix (with any changes and steps) or seasons.")
        tables, times = self._tables(context), [context.whole(c.time) for c in self.changes]
        _check_rising(times)
        changing = _uses_time(context, tables)
        if changing and self.steps is None:
            raise InputError("The probabilities change with time. Add steps, the number to cover.")
        steps = max(times, default=0) + 1 if self.steps is None else context.whole(self.steps)
        if steps <= max(times, default=0):
            raise InputError(f"steps is {steps}, which leaves a matrix unused. Raise it.")
        states = tables[0].states
        limits.HORIZON.check(steps, "steps")
        limits.ARRAY_CELLS.check(steps * min(len(states), 500) * len(states), "The steps' matrices")

        def at(step: int) -> Matrix:
            cells = tables[bisect_right(times, step)]
            return self._worked_out(context, cells, states, time=step, cycle=step + 1)

        if self.steps is None and not times:
            return DiscreteChain(at(0), states, rescale=self.rescale, exit_state=self.exit_state)
        matrices: list[Matrix] = []
        for step in range(steps):
            with located(f"Step {step + 1}"):
                matrices.append(at(step) if changing or step in (0, *times) else matrices[-1])
        return DiscreteChain.by_step(
            matrices,
            states,
            hold_last=self.hold_last or self.steps is None,
            rescale=self.rescale,
            exit_state=self.exit_state,
        )

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        chain = context.model(name, DiscreteChain)
        if self.seasons:
            firsts = np.cumsum([0, *self._lengths(context)])[:-1]
            shown = {
                f"matrix.{season}": (f", in the season '{season}'", first)
                for season, first in zip(self.seasons, firsts, strict=True)
            }
        else:
            shown = _listed_times("matrix", [context.whole(c.time) for c in self.changes], chain)
        return [
            matrix_input(f"{name}.{key}", f"Probabilities of '{name}'{when}", chain.matrix_at(time))
            for key, (when, time) in list(shown.items())[:_MOST_LISTED]
        ]

    def _tables(self, context: Context) -> list[MatrixCells]:
        sources = [self.matrix, *(change.matrix for change in self.changes)]
        return [context.matrix(source, "probability") for source in sources if source]

    def _lengths(self, context: Context) -> list[int]:
        seasons = (self.seasons or {}).values()
        return [1 if season.steps is None else context.whole(season.steps) for season in seasons]

    def _seasonal(self, context: Context, seasons: dict[str, SeasonSpec]) -> DiscreteChain:
        states: Sequence[str] = ()
        matrices = {}
        for name, season in seasons.items():
            with located(f"Season '{name}'"):
                if season.matrix is not None and season.model is None:
                    cells = context.matrix(season.matrix, "probability")
                    values, own = self._worked_out(context, cells, cells.states), cells.states
                elif season.model is not None and season.matrix is None:
                    chain = context.model(season.model, DiscreteChain)
                    values, own = chain.matrix, tuple(chain.states)
                else:
                    raise InputError("Give either matrix or model.")
                states = states or own
                matrices[str(name)] = _in_order(values, own, states)
        return DiscreteChain.seasonal(
            matrices,
            states,
            lengths=self._lengths(context),
            rescale=self.rescale,
            exit_state=self.exit_state,
        )


@register("continuous_chain")
class ContinuousChainSpec(_ChainSpec):
    """A Markov chain in continuous time: constant, piecewise constant, or a function of time."""

    rates: TableSource
    """The rates per unit of time, from by to. Leave the diagonal out. Formulas may use `time`."""
    changes: tuple[RatesChangeSpec, ...] = ()
    """Later rates, in order of time."""
    hold_after: Number | None = None
    """For formulas of `time`: the time after which the rates stay as they are. Questions about a
    lifetime need it."""

    def build(self, context: Context) -> ContinuousChain:
        sources = [self.rates, *(change.rates for change in self.changes)]
        tables = [context.matrix(source, "rate") for source in sources]
        times = [context.number(change.time) for change in self.changes]
        _check_rising(times)
        states = tables[0].states
        if _uses_time(context, tables):
            if self.rescale:
                raise InputError("Formulas of time cannot be rescaled. Leave out their diagonal.")
            places = [_places(cells.states, states) for cells in tables]
            return ContinuousChain.from_function(
                RateFormulas(tables, places, times, context.scope),
                states,
                change_times=times,
                hold_after=optional_number(context, self.hold_after),
                exit_state=self.exit_state,
            )
        if self.hold_after is not None:
            raise InputError("hold_after is for rates that are formulas of time. Leave it out.")
        rates = [self._worked_out(context, cells, states) for cells in tables]
        if not times:
            return ContinuousChain(
                rates[0], states, rescale=self.rescale, exit_state=self.exit_state
            )
        return ContinuousChain.piecewise(
            rates, times, states, rescale=self.rescale, exit_state=self.exit_state
        )

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        chain = context.model(name, ContinuousChain)
        shown = _listed_times("rates", [context.number(c.time) for c in self.changes], chain)
        title = f"Rates per {context.units.time} of '{name}'"
        return [
            matrix_input(f"{name}.{key}", title + when, chain.rates_at(time))
            for key, (when, time) in list(shown.items())[:_MOST_LISTED]
        ]


@register("closure")
class ClosureSpec(ModelSpec):
    """Another chain, in which nobody can enter some states for a time."""

    model: Label
    """The name of a chain: discrete, continuous, semi-Markov or fitted."""
    states: StateSet
    """The states to close."""
    until: Number | None = None
    """The time at which they open again. By default, never."""
    redirect: Start | None = None
    """Where those turned away go: a state, or a share for each. By default they stay put."""
    spread: bool = False
    """Spread those turned away over their other destinations, in proportion."""

    def build(self, context: Context) -> Passages:
        chain = context.model(self.model, Passages)
        redirect = None if self.redirect is None else context.start(self.redirect)
        until = optional_number(context, self.until)
        return chain.closed_to(self.states, until, redirect, spread=self.spread)


def _placed(problem: str, cells: MatrixCells) -> str:
    """The first state that a problem names is its row."""
    named = problem.partition("'")[2]
    rows = [state for state in cells.read.states if named.startswith(f"{state}'")]
    return f"{cells.read.place(max(rows, key=len))}: {problem}" if rows else problem


def _uses_time(context: Context, tables: Sequence[MatrixCells]) -> bool:
    return any(context.scope.clocks(formula) for cells in tables for formula in cells.formulas)


def _check_rising(times: Sequence[float]) -> None:
    if any(later <= earlier for earlier, later in pairwise([0, *times])):
        raise InputError("The times of the changes must be after 0, and rise. Put them in order.")


def _places(own: Sequence[str], states: Sequence[str]) -> np.ndarray:
    if odd := sorted(set(own) ^ set(states)):
        raise InputError(f"Not every matrix has {listing(odd)}. Give them all the same states.")
    return np.asarray(pd.Index(own).get_indexer(states))


def _in_order(values: Matrix, own: Sequence[str], states: Sequence[str]) -> Matrix:
    places = _places(own, states)
    return submatrix(values if sp.issparse(values) else np.asarray(values), places, places)


def _listed_times(
    key: str, changes: Sequence[float], chain: DiscreteChain | ContinuousChain
) -> dict[str, tuple[str, float]]:
    first = {key: ("" if chain.is_constant else ", at time 0", 0.0)}
    return first | {f"{key}.{time:g}": (f", at time {time:g}", time) for time in changes}
