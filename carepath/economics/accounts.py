"""Prices the course of one strategy in one subgroup."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from carepath.economics.cells import Scope, lengthened, shortened
from carepath.economics.chain_course import ChainCourse
from carepath.economics.checks import Floats
from carepath.economics.counting import Counting
from carepath.economics.course import (
    Count,
    Course,
    TableCourse,
    known_state,
    start_shares,
    transition_rows,
)
from carepath.economics.discounting import KINDS, Discounting
from carepath.economics.strategy import Payoff, Strategy
from carepath.errors import InputError

# ("costs" or "effects", the name of the category or effect)
Heading = tuple[str, str]

_ANY_OTHER, _DECISION = object(), object()


@dataclass(frozen=True, eq=False)
class _Price:
    """An amount for each cycle in `state` or, given a `source`, for each move into it."""

    heading: Heading
    state: Hashable
    amount: Floats
    source: Hashable | None = None


class Account:
    """A strategy's course with its prices, from which totals and breakdowns are read."""

    def __init__(self, strategy: Strategy, scope: Scope, counting: Counting) -> None:
        moves = strategy.transitions
        names = moves if isinstance(moves, Mapping) else moves.states
        self._position = states = {state: at for at, state in enumerate(names)}
        self._start = start_shares(strategy.start, states, scope)
        self._horizon, self._move_times = scope.horizon, counting.move_times
        self._prices: list[_Price] = []
        self._once: dict[Heading, Floats] = {}
        for kind in KINDS:
            for name, payoff in getattr(strategy, kind).items():
                self._prices += _prices((kind, name), payoff, states, scope, counting.cycle_length)
                if payoff.once is not None:
                    self._once[kind, name] = scope.fixed(payoff.once, f"'{name}' at the start")

        self.course: Course
        if isinstance(moves, Mapping):
            rows = transition_rows(moves, scope)
            self.course = TableCourse(rows, self._start, self._tunnels(moves), counting)
        elif any(price.amount.shape[1] > 1 for price in self._prices):
            raise InputError(
                "A payoff depends on the time in a state, which a chain does not record. "
                "Write the transitions as a table, so that tunnel states can be built."
            )
        else:
            self.course = ChainCourse(moves, self._start, counting, strategy.time_unit)

    def _tunnels(self, table: Mapping[Any, Any]) -> dict[Hashable, int]:
        """How many cycles of a stay the prices tell apart. A move reads the stay that it ends."""
        stays: dict[Hashable, int] = {}
        for price in self._prices:
            if price.amount.shape[1] == 1:
                continue
            timed = [price.state if price.source is None else price.source]
            if price.source is _ANY_OTHER:
                timed = [state for state, row in table.items() if price.state in row]
            for state in timed:
                stays[state] = max(stays.get(state, 1), price.amount.shape[1])
        return stays

    def _counts(self, price: _Price, discounting: Discounting) -> Iterator[Count]:
        if price.source is None:
            yield from self.course.stays(price.state, discounting)
            return
        if price.source is _DECISION:
            people = self.course.trace()[:-1, self._position[price.state], None]
            yield people, discounting.factors(self._move_times)
            return
        sources = list(self.course.sources(price.state))
        if price.source is _ANY_OTHER:
            sources = [source for source in sources if source != price.state]
        else:
            sources = [source for source in sources if source == price.source]
        for source in sources:
            yield self.course.moves(source, price.state, discounting)

    def totals(
        self, discountings: Mapping[str, Discounting], effect: str | None
    ) -> dict[str, Floats]:
        """The discounted "costs" and, for the one named `effect`, "effects", by draw."""

        def wanted(heading: Heading) -> bool:
            return heading[0] == "costs" or heading[1] == effect

        totals = {kind: np.zeros(1) for kind in KINDS}
        for heading in filter(wanted, self._once):
            totals[heading[0]] = totals[heading[0]] + self._once[heading]
        for price in (price for price in self._prices if wanted(price.heading)):
            kind = price.heading[0]
            for people, weight in self._counts(price, discountings[kind]):
                amount = lengthened(price.amount, people.shape[1])
                # einsum, unlike BLAS, adds in the same order whatever the number of threads.
                if len(amount) == 1:
                    total = (np.einsum("td,tud->ud", weight, people) * amount[0]).sum(axis=0)
                else:
                    total = np.einsum("tud,tud->d", weight[:, None] * amount, people)
                totals[kind] = totals[kind] + total
        return totals

    def entries(
        self, discountings: Mapping[str, Discounting]
    ) -> Iterator[tuple[Heading, Hashable, Floats]]:
        """The first draw's amounts by cycle, after one for the start. A move's go to its target."""
        for heading, amount in self._once.items():
            for state, share in self._start.items():
                yield heading, state, np.append(amount[0] * share[0], np.zeros(self._horizon))
        for price in self._prices:
            for people, weight in self._counts(price, discountings[price.heading[0]]):
                earned = (people * lengthened(price.amount, people.shape[1])).sum(axis=1) * weight
                yield price.heading, price.state, np.append(0.0, earned[:, 0])

    def idle_moves(self) -> list[tuple[str, Hashable, Hashable]]:
        """The (name, from, to) of each amount set on a move that cannot happen."""
        return [
            (price.heading[1], price.source, price.state)
            for price in self._prices
            if price.source not in (None, _ANY_OTHER, _DECISION)
            and price.source not in self.course.sources(price.state)
        ]


def _prices(
    heading: Heading, payoff: Payoff, states: Mapping[Any, Any], scope: Scope, cycle_length: float
) -> Iterator[_Price]:
    name = heading[1]
    cells = [
        *((s, None, c, cycle_length, f"a year in '{s}'") for s, c in payoff.per_year.items()),
        *((s, None, c, 1.0, f"a cycle in '{s}'") for s, c in payoff.per_cycle.items()),
        *((s, _ANY_OTHER, c, 1.0, f"entering '{s}'") for s, c in payoff.on_entry.items()),
        *((s, _DECISION, c, 1.0, f"the action in '{s}'") for s, c in payoff._per_action.items()),
    ]
    for source, row in payoff.per_transition.items():
        known_state(source, states, f"'{name}'")
        cells += [(s, source, c, 1.0, f"moving from '{source}' to '{s}'") for s, c in row.items()]
    for state, origin, cell, scale, event in cells:
        known_state(state, states, f"'{name}'")
        amount = shortened(scope.cell(cell, f"'{name}' for {event}", at_end=origin is None))
        if amount.any():
            yield _Price(heading, state, amount if scale == 1 else amount * scale, origin)
