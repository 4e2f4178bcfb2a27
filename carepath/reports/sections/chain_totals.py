"""Sections on a chain's expected counts and total cost."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from carepath.models.results import TotalCost
from carepath.models.times import Window
from carepath.reports.charts import chains as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import MONEY, NUMBER, ROUNDED, Units, sentence_list
from carepath.reports.sections import chain_wording as words


@dataclass(frozen=True)
class Span:
    """Who is followed, and when."""

    start: str | Mapping[str, float]
    window: Window
    discrete: bool
    patients: float | None
    units: Units

    def opening(self) -> str:
        window, period = self.window, self.units.period
        known = f" at {period(window.origin)}" if window.origin else ""
        if window.end == math.inf:
            when = f"from {period(window.begin)} on" if window.begin else "over a lifetime"
        elif window.begin:
            when = f"between {NUMBER.text(window.begin)} and {period(window.end)}"
        else:
            when = f"over {period(window.end)}"
        return f"{words.from_start(self.start)}{known}, {when}"

    def conventions(self) -> dict[str, str]:
        found = {"Spread": "Standard deviations are exact, and show how much patients differ."}
        if self.discrete:
            found["Steps"] = "Each step is spent in the state that it begins in."
        if self.window.decay:
            found["Discounting"] = (
                f"An amount one {self.units.time} later is worth {math.exp(-self.window.decay):.6g}"
                f" as much. Amounts are valued at time {self.window.origin:g}."
            )
        if self.patients:
            found["Patients"] = "Patients are independent, so their variances add up."
        return found


@dataclass(frozen=True, eq=False)
class Counted:
    """One patient's counts. `covariance` has the finite counts, then the finite times in states."""

    expected: pd.Series
    time: pd.Series
    moves: pd.Series
    covariance: pd.DataFrame | None
    martingales: pd.DataFrame | None
    growth: pd.DataFrame | None


def counts_section(found: Counted, span: Span) -> Section:
    variance = pd.Series(dtype=float)
    if found.covariance is not None:
        variance = pd.Series(np.diag(found.covariance), found.covariance.index)
    counted = int(np.isfinite(found.expected).sum())
    blocks: list[Block] = [
        _counts_table(found.expected, variance.iloc[:counted], span.patients),
        _states_table(found, variance.iloc[counted:], span.units),
        *_growth_blocks(found, span.units),
        Table(
            "transitions",
            "Expected number of every move",
            found.moves.to_frame("expected"),
            ROUNDED,
            {"from": "From", "to": "To", "expected": "Expected"},
            detail=True,
        ),
        *_covariance_tables(found),
    ]
    named = words.largest(found.expected)
    parts = [f"{_times(count)} for '{name}'" for name, count in named.items()]
    return Section(
        f"{span.opening()}, a patient's expected count is {sentence_list(parts)}."
        if parts
        else f"{span.opening()}, nobody changes state.",
        blocks,
        count_headlines(named),
        conventions=span.conventions(),
    )


def count_headlines(counts: pd.Series) -> list[Headline]:
    return [Headline(f"count.{name}", name, count, ROUNDED) for name, count in counts.items()]


def cost_section(
    total: TotalCost, items: pd.DataFrame, long_run: float | None, span: Span
) -> Section:
    """`items` has the expected, discounted `amount` of each thing paid for, and its `unit_cost`."""
    units, spread = span.units, total.standard_deviation
    summary = (
        f"{span.opening()}, a patient costs {units.money(total.mean)} on average, "
        f"with a standard deviation of {units.money(spread)}."
    )
    figures = {
        "mean": ("Mean cost", total.mean),
        "standard_deviation": ("Standard deviation", spread),
    }
    if span.patients:
        who, mean = f"{NUMBER.text(span.patients)} patients", span.patients * total.mean
        together = math.sqrt(span.patients) * spread
        summary += f" {who} cost {units.money(mean)}, give or take {units.money(together)}."
        figures["cohort_mean"] = (f"Cost of {who}", mean)
        figures["cohort_standard_deviation"] = ("Its standard deviation", together)
    if long_run is not None:
        summary += f" In the long run a patient costs {units.money(long_run)} per {units.time}."
        figures["long_run"] = (f"Long-run cost per {units.time}", long_run)
    items = items.assign(cost=items["amount"] * items["unit_cost"])
    headings = {
        "item": "Paid for",
        "amount": "Discounted amount" if span.window.decay else "Expected amount",
        "unit_cost": units.priced("Cost of each"),
        "cost": units.priced("Mean cost"),
    }
    formats = {"amount": ROUNDED, "unit_cost": MONEY, "cost": MONEY}
    long = len(items) > words.OPEN_ROWS
    blocks: list[Block] = [
        Table("items", "What the cost is made of", items, formats, headings, detail=long)
    ]
    if len(items) > 1:
        shown = words.largest(items["cost"], charts.MOST_BARS)
        caption = "Mean cost by item" if len(shown) == len(items) else "The largest items of cost"
        blocks.append(Chart("items", caption, partial(charts.bars, shown, headings["cost"], MONEY)))
    return Section(
        summary,
        blocks,
        [Headline(key, *figure, MONEY, units.currency) for key, figure in figures.items()],
        notes=total.notes,
        conventions=span.conventions(),
    )


def _times(count: float) -> str:
    return ROUNDED.text(count) if count < math.inf else "without end"


def _counts_table(expected: pd.Series, variance: pd.Series, patients: float | None) -> Table:
    frame = expected.rename_axis("count").to_frame("expected")
    headings = {"count": "Count", "expected": "Expected", "variance": "Variance"}
    if len(variance):
        # A count that is certain would otherwise show its rounding error.
        variance = variance.mask(variance < 1e-14 * expected[variance.index] ** 2, 0.0)
        frame["variance"], frame["standard_deviation"] = variance, np.sqrt(variance)
        headings["standard_deviation"] = "Standard deviation"
    if patients:
        frame["cohort_expected"] = patients * expected
        headings["cohort_expected"] = f"For {NUMBER.text(patients)} patients"
    if patients and len(variance):
        frame["cohort_standard_deviation"] = np.sqrt(patients * variance)
        headings["cohort_standard_deviation"] = "Its standard deviation"
    long = len(frame) > 2 * words.OPEN_ROWS
    return Table("counts", "Counts for one patient", frame, ROUNDED, headings, detail=long)


def _states_table(found: Counted, variance: pd.Series, units: Units) -> Table:
    frame = found.time.rename_axis("state").to_frame("time")
    if len(variance):
        spread = pd.Series(np.sqrt(variance.to_numpy()), frame.index[np.isfinite(found.time)])
        frame["standard_deviation"] = spread
    ends = found.moves.index
    changes = found.moves[ends.get_level_values("from") != ends.get_level_values("to")]
    for name, end in (("entries", "to"), ("departures", "from")):
        frame[name] = changes.groupby(level=end).sum().reindex(frame.index, fill_value=0.0)
    headings = {name: name.replace("_", " ").capitalize() for name in ("state", *frame)}
    headings["time"] = f"Expected time ({units.times})"
    long = len(frame) > 2 * words.OPEN_ROWS
    return Table("states", "Time, entries and departures", frame, ROUNDED, headings, detail=long)


def _growth_blocks(found: Counted, units: Units) -> list[Block]:
    if found.growth is None:
        return []
    caption = "Expected counts and time in each state so far"
    blocks: list[Block] = [words.by_time("by_time", caption, found.growth, units, detail=True)]
    if len(found.expected):
        counts = found.growth.iloc[:, : len(found.expected)]
        shown = counts[words.largest(found.expected, charts.MOST_LINES).index]
        draw = partial(charts.over_time, shown, words.time_heading(units), "Expected count so far")
        blocks.insert(0, Chart("counts", "How the counts build up", draw))
    return blocks


def _covariance_tables(found: Counted) -> list[Table]:
    noise = "Each count less what the time at risk predicts of it: the noise in an estimated rate."
    described = [
        ("covariance", "Covariances of counts and times", found.covariance, ""),
        ("martingale_covariance", "Martingale covariances", found.martingales, noise),
    ]
    return [
        Table(key, caption, _rounded_off(frame), ROUNDED, {"count": "Count"}, note, detail=True)
        for key, caption, frame, note in described
        if frame is not None
    ]


def _rounded_off(covariance: pd.DataFrame) -> pd.DataFrame:
    """A correlation below 1e-12 is rounding error, and would be shown as if it meant something."""
    spread = np.sqrt(np.diag(covariance))
    return covariance.mask(covariance.abs() < 1e-12 * np.outer(spread, spread), 0.0)
