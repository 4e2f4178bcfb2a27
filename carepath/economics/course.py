"""The course of a cohort through a table of transitions, for many draws at once.

x(k) = x(k−1) P(k). A state whose exits or payoffs depend on the time spent in it is split into a
tunnel: one slot for each cycle of the stay, up to the cycle after which nothing changes any more.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from carepath import limits
from carepath.economics.cells import (
    Scope,
    check_tunnel,
    is_rest,
    lengthened,
    placed,
    reachable,
    shortened,
    when,
)
from carepath.economics.checks import Floats, refuse_where
from carepath.economics.counting import Counting
from carepath.economics.discounting import Discounting
from carepath.economics.strategy import ByState, Table
from carepath.errors import InputError, suggestion
from carepath.models.labels import ROUNDING

# A count of people by (cycle, cycle in state, draw), and its weight by (cycle, draw).
Count = tuple[Floats, Floats]


class Course(Protocol):
    """Where a cohort of one person is, and how it moves, cycle by cycle."""

    states: Sequence[Hashable]
    numbers_held: int

    def trace(self) -> Floats:
        """The share in each state by (time, state, draw)."""

    def sources(self, target: Hashable) -> Iterable[Hashable]:
        """The states from which people can move to `target`."""

    def stays(self, state: Hashable, discounting: Discounting) -> Iterable[Count]:
        """Counts whose weighted sum is the discounted number of cycles spent in `state`."""

    def moves(self, source: Hashable, target: Hashable, discounting: Discounting) -> Count:
        """The discounted number of moves."""


def known_state(state: Hashable, states: Mapping[Any, Any], what: str) -> None:
    if state not in states:
        raise InputError(
            f"{what} names '{state}', which is not a state. {suggestion(state, states)}"
        )


def start_shares(start: Any, states: Mapping[Any, Any], scope: Scope) -> dict[Hashable, Floats]:
    """The share that starts in each state, by draw."""
    row = start if isinstance(start, Mapping) else {start: 1.0}
    for state in row:
        known_state(state, states, "The start")
    shares = _probabilities(row, scope, "starting in", "The starting shares")
    if any(share.shape[:2] != (1, 1) for share in shares.values()):
        raise InputError("The start depends on a clock, but it must not change with time.")
    return {state: share[0, 0] for state, share in shares.items()}


def _probabilities(row: ByState, scope: Scope, event: str, whole: str) -> dict[Hashable, Floats]:
    """A row's cells, checked to be probabilities that sum to 1."""
    rests = [target for target, cell in row.items() if is_rest(cell)]
    if len(rests) > 1:
        raise InputError(
            f"{whole} have 'rest' {len(rests)} times. Only one cell can take the rest."
        )
    values = {
        target: _probability(cell, scope, f"The probability of {event} '{target}'")
        for target, cell in row.items()
        if not is_rest(cell)
    }
    values = {target: shortened(value) for target, value in values.items()}
    cycles, stays, _ = np.max([(1, 1, 1), *(value.shape for value in values.values())], axis=0)
    check_tunnel((int(cycles), int(stays)))
    # Small arrays are added first, which saves passes over the large ones.
    parts = sorted((lengthened(value, stays) for value in values.values()), key=np.size)
    total = sum(parts, np.zeros((1, 1, 1)))
    excess = total - 1
    highest = excess.max()
    if highest > ROUNDING or (not rests and excess.min() < -ROUNDING):
        remedy = "Nothing is left for 'rest'." if rests else "Correct them, or make one 'rest'."
        refuse_where(
            ((excess if rests else np.abs(excess)) > ROUNDING) & reachable(total),
            lambda at: (
                f"{whole} sum to {total[at]:.10g}{when(total, at)}, "
                f"{'more than' if rests else 'not'} 1. {remedy}"
            ),
        )
    if rests:
        np.negative(excess, out=excess)
        values[rests[0]] = excess if highest <= 0 else np.maximum(excess, 0)
    return {target: values[target] for target in row}


def _probability(cell: Any, scope: Scope, what: str) -> Floats:
    value = scope.cell(cell, what)
    if value.min() >= 0 and value.max() <= 1:
        return value
    what = placed(what, cell)
    refuse_where(
        ((value < -ROUNDING) | (value > 1 + ROUNDING)) & reachable(value),
        lambda at: f"{what} is {value[at]:.10g}{when(value, at)}. It must lie between 0 and 1.",
    )
    return np.clip(value, 0, 1)


def transition_rows(table: Table, scope: Scope) -> dict[Hashable, dict[Hashable, Floats]]:
    """Every cell of a table of transitions, evaluated and checked."""
    rows = {}
    for state, row in table.items():
        for target in row:
            if target not in table:
                raise InputError(
                    f"The row '{state}' leads to '{target}', which has no row of its own. "
                    f"{suggestion(target, table)} If it is never left, add the row "
                    f"{{{target}: 1}} for it."
                )
        whole = f"The probabilities from '{state}'"
        rows[state] = _probabilities(row, scope, f"moving from '{state}' to", whole)
    return rows


class TableCourse:
    """Steps a cohort through evaluated rows. `stays` gives the tunnels that payoffs need."""

    def __init__(
        self,
        rows: Mapping[Hashable, Mapping[Hashable, Floats]],
        start: Mapping[Hashable, Floats],
        stays: Mapping[Hashable, int],
        counting: Counting,
    ) -> None:
        if counting.exact:
            raise InputError(
                "Exact counting needs a continuous-time chain, but these transitions are in "
                "whole cycles. Choose another counting rule, such as 'trapezoid'."
            )
        self.states: Sequence[Hashable] = tuple(rows)
        self._rows, self._counting = rows, counting
        self._slots: dict[Hashable, slice] = {}
        slots = 0
        for state, row in rows.items():
            length = max(stays.get(state, 1), *(value.shape[1] for value in row.values()))
            self._slots[state] = slice(slots, slots + length)
            slots += length
        cells = [value for row in rows.values() for value in row.values()]
        draws = max(value.shape[-1] for value in (*cells, *start.values()))
        horizon = len(counting.move_times)
        self.numbers_held = (horizon + 1) * slots + sum(v[..., 0].size for v in cells)
        limits.ARRAY_CELLS.check(self.numbers_held * draws, "The trace with its tunnel states")

        self._people = np.empty((horizon + 1, slots, draws))
        self._people[0] = 0
        for state, share in start.items():
            self._people[0, self._slots[state].start] = share
        self._advance()

    def _advance(self) -> None:
        """Fill the trace. Each possible move is an edge, and all edges are stepped together."""
        people = self._people
        leaving: list[int] = []
        arriving: list[int] = []
        places: list[tuple[slice, Floats]] = []
        for state, row in self._rows.items():
            slots = range(self._slots[state].start, self._slots[state].stop)
            for target, value in row.items():
                places.append((slice(len(leaving), len(leaving) + len(slots)), value))
                leaving += slots
                if target == state:
                    arriving += [*slots[1:], slots[-1]]
                else:
                    arriving += [self._slots[target].start] * len(slots)
        edges = len(leaving)
        gather = sparse.csr_array(
            (np.ones(edges), (arriving, range(edges))), shape=(people.shape[1], edges)
        )
        origin = np.array(leaving)
        chances = np.empty((edges, people.shape[2]))
        changing = []
        for place, value in places:
            full = lengthened(value, place.stop - place.start)
            if len(full) > 1:
                changing.append((chances[place], full))
            else:
                chances[place] = full[0]
        flows = np.empty_like(chances)
        for cycle in range(len(people) - 1):
            for chance, full in changing:
                chance[...] = full[cycle]
            people[cycle].take(origin, axis=0, out=flows, mode="clip")
            flows *= chances
            people[cycle + 1] = gather @ flows

    def trace(self) -> Floats:
        firsts = [slots.start for slots in self._slots.values()]
        return np.add.reduceat(self._people, firsts, axis=1)

    def sources(self, target: Hashable) -> Iterable[Hashable]:
        return [state for state, row in self._rows.items() if target in row]

    def stays(self, state: Hashable, discounting: Discounting) -> Iterable[Count]:
        return counted(self._people[:, self._slots[state]], self._counting, discounting)

    def moves(self, source: Hashable, target: Hashable, discounting: Discounting) -> Count:
        people = self._people[:-1, self._slots[source]]
        chance = lengthened(self._rows[source][target], people.shape[1])
        return people * chance, discounting.factors(self._counting.move_times)


def counted(people: Floats, counting: Counting, discounting: Discounting) -> list[Count]:
    """The people at each cycle's start and end, with the weights that the rule gives them."""
    ends = zip((people[:-1], people[1:]), counting.discounted(discounting), strict=True)
    return [(count, weight) for count, weight in ends if weight.any()]
