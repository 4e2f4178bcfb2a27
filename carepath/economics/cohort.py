"""A cohort model: strategies, followed over a horizon under stated conventions."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from carepath import limits
from carepath.economics.accounts import Account, Heading
from carepath.economics.cells import Cell, Scope, clocks
from carepath.economics.checks import Floats, InvalidDrawsError, refuse_where
from carepath.economics.cohort_result import LARGEST_TOTAL, TOO_LARGE, CohortResult, Ledger
from carepath.economics.counting import Counting, counting_rule
from carepath.economics.discounting import (
    KINDS,
    UNDISCOUNTED,
    Discounting,
    DiscountRate,
    discounting,
    rate_schedules,
)
from carepath.economics.strategy import Strategy, Subgroup, instances, parameter_layer
from carepath.errors import InputError, suggestion
from carepath.models.arguments import finite_number, whole_number

_EVERYONE = {"everyone": Subgroup(1.0)}


@dataclass(frozen=True, eq=False)
class CohortModel:
    """Named strategies, each followed for `horizon` cycles of `cycle_length` years.

    Every probability, amount and parameter is a *cell*: a number, the name of a parameter, or a
    function of the mapping of parameters. The mapping also holds the clocks: `cycle` and
    `cycle_in_state` count from 1; `time`, `time_in_state` and `age` (the parameter `start_age`
    plus `time`) are in years at the start of the cycle. Functions are given NumPy arrays.

    `counting` is "start", "end", "cycle_mean", "trapezoid", "simpson", "exact" (for chains in
    continuous time), or a list of `horizon + 1` weights. `discount_rate` is a yearly rate, a
    mapping from a year to the rate from then on, or {"costs": ..., "effects": ...} of those.
    `discount_first_cycle` discounts the first count by one cycle (True) or not at all (False); by
    default every count is discounted from the time when it is taken.

    `effect` names the effect that strategies are compared on, by default the first, and
    `willingness_to_pay` is the price of one unit of it. Totals are for `cohort_size` people.
    """

    strategies: Mapping[str, Strategy]
    _: KW_ONLY
    horizon: int
    counting: str | Sequence[float]
    parameters: Mapping[str, Cell] = field(default_factory=dict)
    cycle_length: float = 1.0
    discount_rate: DiscountRate = 0.0
    discount_first_cycle: bool | None = None
    subgroups: Mapping[str, Subgroup] = field(default_factory=dict)
    cohort_size: float = 1.0
    effect: str | None = None
    willingness_to_pay: float | None = None
    _counting: Counting = field(init=False, repr=False)

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("strategies", instances(self.strategies, "strategies", Strategy))
        keep("subgroups", instances(self.subgroups, "subgroups", Subgroup))
        if not self.strategies:
            raise InputError("There are no strategies. Give at least one.")
        for name in (name for group in self.subgroups.values() for name in group.strategies):
            if name not in self.strategies:
                hint = suggestion(name, self.strategies)
                raise InputError(f"A subgroup replaces '{name}', which is not a strategy. {hint}")
        keep("parameters", parameter_layer(self.parameters))
        keep("horizon", whole_number(self.horizon, "The horizon, in cycles,", least=1))
        limits.HORIZON.check(self.horizon, "The horizon")
        keep("cycle_length", finite_number(self.cycle_length, "cycle_length", above=0))
        keep("cohort_size", finite_number(self.cohort_size, "cohort_size", above=0))
        keep("discount_rate", rate_schedules(self.discount_rate))
        timing = (self.horizon, self.cycle_length, self.discount_first_cycle)
        keep("_counting", counting_rule(self.counting, *timing))
        if not isinstance(self.counting, str):
            keep("counting", tuple(self.counting))
        if self.willingness_to_pay is not None:
            price = finite_number(self.willingness_to_pay, "willingness_to_pay", least=0)
            keep("willingness_to_pay", price)
        keep("effect", self._compared_effect())

    def _compared_effect(self) -> str | None:
        effects = [name for kind, name in self._headings() if kind == "effects"]
        for name in {"cost", "share"}.intersection(effects):
            raise InputError(f"An effect is named '{name}', as a column of totals is. Rename it.")
        if self.willingness_to_pay is not None and not effects:
            raise InputError("There is a willingness_to_pay, but no effect to pay for. Add one.")
        if self.effect is not None and self.effect not in effects:
            raise InputError(
                f"There is no effect '{self.effect}'. {suggestion(self.effect, effects)}"
            )
        return self.effect if self.effect is not None else next(iter(effects), None)

    def _headings(self) -> list[Heading]:
        own = (s for group in self.subgroups.values() for s in group.strategies.values())
        every = [*self.strategies.values(), *own]
        named = ((kind, name) for kind in KINDS for s in every for name in getattr(s, kind))
        return list(dict.fromkeys(named))

    def run(self, parameters: Mapping[str, float] | None = None) -> CohortResult:
        """Follow every strategy, with other values for any `parameters` that are given."""
        scope = self._scope({} if parameters is None else parameter_layer(parameters), 1)
        discountings = self._discountings(scope)
        shares = {name: float(share[0]) for name, share in self._shares(scope).items()}
        ledger = Ledger(self._headings(), self.horizon, self.cycle_length, self.cohort_size, shares)
        notes = list(self._counting.notes)
        notes += (n for s in self.strategies.values() for n in getattr(s.transitions, "notes", ()))
        for strategy, subgroup, account in self._accounts(scope):
            with self._place(strategy, subgroup):
                ledger.record(
                    strategy,
                    subgroup,
                    account.course,
                    discounted=account.entries(discountings),
                    undiscounted=account.entries(dict.fromkeys(KINDS, UNDISCOUNTED)),
                )
            notes += (
                f"In '{strategy}', '{name}' has an amount for moving from '{source}' to "
                f"'{target}', but that move cannot happen."
                for name, source, target in account.idle_moves()
            )
        notes += self._gaps(scope)
        return CohortResult(
            effect=self.effect,
            willingness_to_pay=self.willingness_to_pay,
            conventions=self._conventions(discountings),
            notes=tuple(dict.fromkeys(notes)),
            _ledger=ledger,
        )

    def _gaps(self, scope: Scope) -> Iterator[str]:
        """Notes on what is probably a slip: an override that nothing reads, or a missing effect."""
        # A chain may have been built from the same overrides before it was handed over.
        tables_only = all(isinstance(s.transitions, Mapping) for s in self.strategies.values())
        layers = [(name, strategy.parameters) for name, strategy in self.strategies.items()]
        layers += [(name, group.parameters) for name, group in self.subgroups.items()]
        for name, layer in layers if tables_only else ():
            for parameter in scope.unread(layer):
                yield f"'{name}' sets the parameter '{parameter}', but nothing reads it."
        for name, strategy in self.strategies.items():
            for kind, effect in self._headings():
                if kind == "effects" and effect not in strategy.effects:
                    yield f"'{name}' does not define the effect '{effect}', so it has none of it."

    def _conventions(self, discountings: Mapping[str, Discounting]) -> tuple[str, ...]:
        counted, timing = self._counting.conventions
        costs, effects = (discountings[kind].describe(self.cycle_length) for kind in KINDS)
        years = self.horizon * self.cycle_length
        people = "one person" if self.cohort_size == 1 else f"{self.cohort_size:,.10g} people"
        length = f"{_many(years, 'year')}, in {_many(self.horizon, 'cycle')}"
        span = f"Totals are for {people} over {length}."
        units = {
            strategy.time_unit or 1.0
            for strategy in self.strategies.values()
            if not getattr(strategy.transitions, "_discrete", True)
        }
        for unit in sorted(units):
            span += f" A chain in continuous time has {1 / unit:g} of its units of time to a year."
        return (
            span,
            counted,
            f"Costs are {costs}. Effects are {effects}.",
            timing,
        )

    def _scope(self, changes: Mapping[str, Any], draws: int) -> Scope:
        for name in changes:
            if name not in self.parameters:
                raise InputError(
                    f"There is no parameter '{name}'. {suggestion(name, self.parameters)}"
                )
        layers = [clocks(self.horizon, self.cycle_length), {**self.parameters, **changes}]
        return Scope(layers, horizon=self.horizon, draws=draws)

    def _discountings(self, scope: Scope) -> dict[str, Discounting]:
        schedules = rate_schedules(self.discount_rate)
        return {kind: discounting(schedules[kind], scope, kind) for kind in KINDS}

    def _shares(self, scope: Scope) -> dict[str, Floats]:
        groups = self.subgroups or _EVERYONE
        each = (scope.fixed(g.weight, f"The weight of '{name}'") for name, g in groups.items())
        weights = np.array(np.broadcast_arrays(*each))
        refuse_where(
            (weights < 0) | (weights.sum(axis=0) == 0),
            lambda at: (
                f"The weight of '{list(groups)[at[0]]}' is {weights[at]:g}. "
                "No weight may be negative, and one must be positive."
            ),
        )
        return dict(zip(groups, weights / weights.sum(axis=0), strict=True))

    def _accounts(self, scope: Scope) -> Iterator[tuple[str, str, Account]]:
        for subgroup, group in (self.subgroups or _EVERYONE).items():
            for name, strategy in {**self.strategies, **group.strategies}.items():
                own = scope.overridden(group.parameters).overridden(strategy.parameters)
                with self._place(name, subgroup):
                    account = Account(strategy, own, self._counting)
                yield name, subgroup, account

    @contextmanager
    def _place(self, strategy: str, subgroup: str) -> Iterator[None]:
        place = f"Strategy '{strategy}'" + (f", subgroup '{subgroup}'" if self.subgroups else "")
        try:
            # An overflow is found in the totals, and refused there.
            with np.errstate(over="ignore", invalid="ignore"):
                yield
        except InputError as error:
            error.args = tuple(f"{place}: {problem}" for problem in error.problems)
            if isinstance(error, InvalidDrawsError):
                error.reasons = {draw: f"{place}: {why}" for draw, why in error.reasons.items()}
            raise

    def _unread(self, changes: Mapping[str, Any], names: Sequence[str]) -> list[str]:
        """Those of `names` whose values in `changes` play no part."""
        scope = self._scope(changes, 1)
        self._discountings(scope), self._shares(scope), list(self._accounts(scope))
        return [name for name in scope.unread(scope.top) if name in names]

    def _fixing(self, name: str, varied: Collection[str]) -> list[str]:
        """The strategies and subgroups that set a parameter without reading a `varied` one."""
        parts: list[tuple[str, Strategy | Subgroup]] = [
            *self.strategies.items(),
            *self.subgroups.items(),
        ]
        fixing = []
        for label, part in parts:
            if name in part.parameters:
                scope = self._scope({}, 1)
                # Alone, an override may lack a name that a subgroup supplies.
                with suppress(InputError):
                    scope.overridden(part.parameters)[name]
                    fixing += [label] if set(varied) <= set(scope.unread(scope.top)) else []
        return fixing

    def _totals(self, changes: Mapping[str, Floats], draws: int) -> tuple[Floats, Floats, int]:
        """Costs and effects by (draw, strategy), and how many numbers a draw takes in memory."""
        scope = self._scope(changes, draws)
        discountings, shares = self._discountings(scope), self._shares(scope)
        costs = {name: np.zeros(draws) for name in self.strategies}
        effects = {name: np.zeros(draws) for name in self.strategies}
        held = 0
        for strategy, subgroup, account in self._accounts(scope):
            held = max(held, account.course.numbers_held)
            with self._place(strategy, subgroup):
                for kind, total in account.totals(discountings, self.effect).items():
                    sums = (costs if kind == "costs" else effects)[strategy]
                    sums += self.cohort_size * shares[subgroup] * total
                    refuse_where(~(np.abs(sums[None]) < LARGEST_TOTAL), lambda _: TOO_LARGE)
        stacked = (np.column_stack(list(sums.values())) for sums in (costs, effects))
        return next(stacked), next(stacked), held + scope.numbers_held()


def _many(count: float, thing: str) -> str:
    return f"{count:,.7g} {thing}" + ("" if count == 1 else "s")
