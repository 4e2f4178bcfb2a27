"""The totals of a cohort model, and their breakdowns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from carepath import limits
from carepath.economics.accounts import Heading
from carepath.economics.cells import years_at
from carepath.economics.checks import Floats
from carepath.economics.comparison import compare_strategies
from carepath.economics.course import Course
from carepath.errors import InputError, suggestion
from carepath.notebook import result_html

Entries = Iterable[tuple[Heading, Hashable, Floats]]

# Past this, the squares that a standard deviation needs would overflow.
LARGEST_TOTAL = 1e140
TOO_LARGE = "The totals are too large to hold. Check the amounts."


class Ledger:
    """Amounts for the whole cohort, summed three ways, with and without discounting."""

    def __init__(
        self,
        headings: Sequence[Heading],
        horizon: int,
        cycle_length: float,
        cohort_size: float,
        shares: Mapping[str, float],
    ) -> None:
        self.headings, self.cohort_size, self.shares = list(headings), cohort_size, shares
        self.times = years_at(np.arange(horizon + 1), cycle_length)
        self.traces: dict[str, pd.DataFrame] = {}
        self._sums: dict[tuple[str, bool], dict[tuple[str, Hashable], Floats]] = {}
        self._yearly = _share_of_each_year(self.times)

    def record(
        self,
        strategy: str,
        subgroup: str,
        course: Course,
        *,
        discounted: Entries,
        undiscounted: Entries,
    ) -> None:
        people = self.cohort_size * self.shares[subgroup]
        trace = pd.DataFrame(
            people * course.trace()[:, :, 0],
            index=pd.RangeIndex(len(self.times), name="cycle"),
            columns=pd.Index(course.states, name="state", tupleize_cols=False),
        )
        earlier = self.traces.get(strategy)
        self.traces[strategy] = trace if earlier is None else earlier.add(trace, fill_value=0)
        column = {heading: position for position, heading in enumerate(self.headings)}
        for flag, entries in ((True, discounted), (False, undiscounted)):
            by_cycle = np.zeros((len(self.times), len(column)))
            by_state = {state: np.zeros(len(column)) for state in course.states}
            for heading, state, amounts in entries:
                by_cycle[:, column[heading]] += amounts
                by_state[state][column[heading]] += amounts.sum()
            if not np.abs(by_cycle).sum() * max(people, 1) < LARGEST_TOTAL:
                raise InputError(TOO_LARGE)
            self._add("subgroup", flag, strategy, [(subgroup, by_cycle.sum(axis=0))], people)
            self._add("state", flag, strategy, by_state.items(), people)
            self._add("year", flag, strategy, enumerate(self._yearly @ by_cycle, start=1), people)
            self._add("person", flag, strategy, [(subgroup, by_cycle.sum(axis=0))], 1.0)

    def _add(
        self,
        by: str,
        discounted: bool,
        strategy: str,
        rows: Iterable[tuple[Hashable, Floats]],
        people: float,
    ) -> None:
        sums = self._sums.setdefault((by, discounted), {})
        for label, amounts in rows:
            sums[strategy, label] = sums.get((strategy, label), 0) + people * amounts

    def table(self, by: str, discounted: bool, name: str | None = None) -> pd.DataFrame:
        """A column for each heading, by position, and a row for each strategy and label."""
        sums = self._sums[by, bool(discounted)]
        rank = {strategy: position for position, strategy in enumerate(self.traces)}
        keys = sorted(sums, key=lambda key: rank[key[0]])
        index = pd.MultiIndex.from_tuples(keys, names=["strategy", name or by])
        return pd.DataFrame(np.array([sums[key] for key in keys]), index=index)

    def part(self, table: pd.DataFrame, kind: str) -> pd.DataFrame:
        """The cost categories or the effects of a `table`, by name."""
        named = {k: name for k, (of, name) in enumerate(self.headings) if of == kind}
        return table[list(named)].set_axis(list(named.values()), axis="columns")

    def summary(self, table: pd.DataFrame) -> pd.DataFrame:
        """The total cost, then each effect."""
        cost = self.part(table, "costs").sum(axis="columns").astype(float).rename("cost")
        return pd.concat([cost, self.part(table, "effects")], axis="columns")

    def by_strategy(self, discounted: bool) -> pd.DataFrame:
        return self.table("subgroup", discounted).groupby(level="strategy", sort=False).sum()


def _share_of_each_year(times: Floats) -> sparse.csr_array:
    """By (year, start and then each cycle). A cycle that spans years is split in proportion."""
    years = max(int(np.ceil(times[-1])), 1)
    limits.HORIZON.check(years, "The horizon in years")
    cuts = np.union1d(times, np.arange(years))
    cycle = np.searchsorted(times, cuts[:-1], side="right")
    share = np.diff(cuts) / np.diff(times)[cycle - 1]
    places = (np.append(0, cuts[:-1].astype(int)), np.append(0, cycle))
    return sparse.csr_array((np.append(1.0, share), places), shape=(years, len(times)))


@dataclass(frozen=True, eq=False)
class CohortResult:
    """What each strategy costs and achieves. `conventions` says how it was counted.

    Tables have a `cost` column and one for each effect, for the whole cohort.
    """

    effect: str | None
    willingness_to_pay: float | None
    conventions: tuple[str, ...]
    notes: tuple[str, ...]
    _ledger: Ledger = field(repr=False)

    def totals(self, *, discounted: bool = True) -> pd.DataFrame:
        """The total cost and effects of each strategy."""
        return self._ledger.summary(self._ledger.by_strategy(discounted))

    def by_category(self, *, discounted: bool = True) -> pd.DataFrame:
        """Each strategy's cost, with a column for each category."""
        return self._ledger.part(self._ledger.by_strategy(discounted), "costs")

    def by_state(self, *, discounted: bool = True) -> pd.DataFrame:
        """Totals by strategy and state. A move's amounts go to the state that it enters."""
        return self._ledger.summary(self._ledger.table("state", discounted))

    def by_year(self, *, discounted: bool = True) -> pd.DataFrame:
        """Totals by strategy and year, from year 1."""
        return self._ledger.summary(self._ledger.table("year", discounted))

    def by_subgroup(self, *, discounted: bool = True) -> pd.DataFrame:
        """Totals for one person by strategy and subgroup, after the subgroup's `share`."""
        table = self._ledger.summary(self._ledger.table("person", discounted, "subgroup"))
        shares = [self._ledger.shares[name] for _, name in table.index]
        table.insert(0, "share", shares, allow_duplicates=True)
        return table

    def trace(self, strategy: str) -> pd.DataFrame:
        """The people in each state after each cycle, from cycle 0. No correction alters it."""
        traces = self._ledger.traces
        if strategy not in list(traces):
            raise InputError(f"There is no strategy '{strategy}'. {suggestion(strategy, traces)}")
        return traces[strategy].copy()

    def compare(self, *, willingness_to_pay: float | None = None) -> pd.DataFrame:
        """`compare_strategies` on the discounted totals, by default at the model's own price."""
        if self.effect is None:
            raise InputError("The strategies have no effects to compare. Add one, such as QALYs.")
        totals = self.totals()
        price = self.willingness_to_pay if willingness_to_pay is None else willingness_to_pay
        return compare_strategies(totals["cost"], totals[self.effect], willingness_to_pay=price)

    def _repr_html_(self) -> str:
        table = self.totals() if self.effect is None else self.compare()
        return result_html(" ".join(self.conventions), table, notes=self.notes)
