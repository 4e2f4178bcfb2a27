"""Sections on the time to an event, with and without a taboo, and on the length of a stay."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from carepath.models.results import Passage
from carepath.reports.charts import chains as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import PERCENT, ROUNDED, Units
from carepath.reports.sections import chain_wording as words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CONDITIONAL = ("dual_taboo_lifted", "dual_taboo_kept")
_QUANTITIES = {
    "first_passage": "First passage",
    "post_conditioned": "Post-conditioned",
    "post_conditioned_first_passage": "Post-conditioned first passage",
    "pre_conditioned": "Pre-conditioned",
    "pre_conditioned_first_passage": "Pre-conditioned first passage (hazard)",
    "dual_taboo_kept": "Dual, taboo kept",
    "dual_taboo_lifted": "Dual, taboo lifted",
    "variation_i": "Variation i",
    "variation_ii": "Variation ii",
    "variation_iii": "Variation iii",
}


@dataclass(frozen=True)
class Event:
    """From where, to where, and avoiding what until when."""

    start: str | Mapping[str, float]
    target: list[str]
    avoid: list[str]
    until: float | None

    def names(self, units: Units) -> dict[str, str]:
        """Plain words for each cumulative curve."""
        until = units.period(self.until or 0)
        return {
            "first_passage": "By any route",
            "post_conditioned_first_passage": "Without visiting the taboo",
            "taboo_closed": f"With the taboo closed for {until}",
            "dual_taboo_lifted": f"If clear for {until}, then by any route",
            "dual_taboo_kept": f"If clear for {until}, and still avoiding it",
        }


def event_section(
    event: Event,
    curves: pd.DataFrame,
    smooth: Callable[[], pd.DataFrame],
    quantities: pd.DataFrame | None,
    passages: Mapping[str, Passage],
    units: Units,
) -> Section:
    """`curves` are cumulative and `quantities` by interval; `passages` are over a lifetime."""
    names, target = event.names(units), words.quoted(event.target)
    curves = curves[[name for name in names if name in curves]]
    caption = f"Chance of having reached {target}"
    taboo = f"; the taboo is {words.quoted(event.avoid)}" if event.avoid else ""
    blocks: list[Block] = [
        Chart("time_to_event", caption + taboo, lambda: _chart(event, smooth(), units)),
        words.by_time("cumulative", caption, curves, units, headings=names),
    ]
    if passages:
        blocks.append(_passage_table(passages, names, units))
    if quantities is not None:
        note = "Named as by Shachtman, Schoenfelder and Hogue (1980). A first passage is for the "
        note += "interval that ends at its time. Do not add up the pre-conditioned columns."
        blocks.append(
            words.by_time(
                "taboo",
                "Taboo probabilities",
                quantities,
                units,
                ROUNDED,
                _QUANTITIES,
                note,
                detail=True,
            )
        )
    last = curves.iloc[-1]
    headlines = [Headline(name, names[name], last[name], PERCENT) for name in curves]
    if passages:
        mean = passages["first_passage"].mean_given_arrival
        headlines.append(
            Headline("mean_given_arrival", "Mean time, if ever", mean, ROUNDED, units.times)
        )
    return Section(
        _summary(event, last, passages, units), blocks, headlines, (), _conventions(event)
    )


def stay_section(
    states: list[str],
    ended: pd.Series,
    smooth: Callable[[], pd.Series],
    passage: Passage | None,
    units: Units,
) -> Section:
    """`ended` is the chance that the stay is over by each time."""
    end, where = units.period(ended.index[-1]), words.quoted(states)
    summary = f"{PERCENT.text(ended.iloc[-1])} of stays in {where} are over within {end}."
    headlines = [Headline("ended", f"Over within {end}", ended.iloc[-1], PERCENT)]
    if passage is not None:
        finite = passage.mean < math.inf
        spread = math.sqrt(passage.variance_given_arrival) if finite else math.inf
        summary += (
            f" The mean stay is {words.about(passage.mean, units)}."
            if finite
            else " Some never end."
        )
        headlines += [
            Headline("mean", "Mean stay", passage.mean, ROUNDED, units.times),
            Headline("standard_deviation", "Standard deviation", spread, ROUNDED, units.times),
        ]
    frame = pd.DataFrame({"probability": ended.diff().fillna(ended), "cumulative": ended})
    headings = {"probability": "Ends in the interval", "cumulative": "Over by then"}
    chart = Chart(
        "stay",
        f"Stays in {where} that are still going on",
        lambda: charts.over_time(
            1 - _from_zero(smooth().to_frame(), 0),
            words.time_heading(units),
            "Share of stays",
            percent=True,
            legend=False,
        ),
    )
    table = words.by_time("stay", "When a stay ends", frame, units, headings=headings)
    return Section(summary, [chart, table], headlines)


def _summary(event: Event, last: pd.Series, passages: Mapping[str, Passage], units: Units) -> str:
    chance = {name: PERCENT.text(value) for name, value in last.items()}
    taboo, end = words.quoted(event.avoid), units.period(last.name)
    text = (
        f"{words.from_start(event.start)}, {chance['first_passage']} reach "
        f"{words.quoted(event.target)} within {end}"
    )
    if event.avoid:
        text += f", and {chance['post_conditioned_first_passage']} do so without visiting {taboo}"
    text += "."
    ever = passages.get("first_passage")
    if ever is not None and ever.mean < math.inf:
        text += f" With no horizon, the mean time is {words.about(ever.mean, units)}."
    elif ever is not None and 0 < ever.probability < 1:
        mean = words.about(ever.mean_given_arrival, units)
        text += f" In all, {PERCENT.text(ever.probability)} ever arrive, after a mean of {mean}."
    if "taboo_closed" in chance:
        text += (
            f" With {taboo} closed for {units.period(event.until or 0)}, "
            f"{chance['taboo_closed']} would arrive within {end}."
        )
    return text


def _conventions(event: Event) -> dict[str, str]:
    found = {"Start": "The state at time 0 is not a visit, to the target or to a taboo."}
    if event.until is not None:
        found["Clear"] = (
            "Patients who are clear have visited neither the target nor the taboo. Their curves "
            "describe a selected group, and are not the effect of a programme."
        )
        found["Closed"] = "Closing the taboo turns everybody away from it: that is the programme."
    return found


def _passage_table(
    passages: Mapping[str, Passage], names: Mapping[str, str], units: Units
) -> Table:
    rows = {
        names[name]: (p.probability, p.mean, p.mean_given_arrival, p.variance_given_arrival**0.5)
        for name, p in passages.items()
    }
    headings = {
        "probability": "Ever arrives",
        "mean": f"Mean time ({units.times})",
        "mean_given_arrival": "Mean, for those who arrive",
        "standard_deviation_given_arrival": "Its standard deviation",
    }
    frame = pd.DataFrame.from_dict(rows, "index", columns=list(headings)).rename_axis("route")
    return Table("passage", "With no horizon", frame, ROUNDED, headings | {"route": "Route"})


def _chart(event: Event, curves: pd.DataFrame, units: Units) -> Figure:
    selected = [name for name in _CONDITIONAL if name in curves]
    panels = {"Of everybody": _from_zero(curves.drop(columns=selected), 0)}
    if selected and event.until is not None:
        title = f"Of those still clear at {units.period(event.until)}"
        panels[title] = _from_zero(curves[selected].dropna(), event.until)
    panels = {title: frame.rename(columns=event.names(units)) for title, frame in panels.items()}
    return charts.time_to_event(
        panels, words.time_heading(units), "Share who have arrived", event.until
    )


def _from_zero(curves: pd.DataFrame, time: float) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(0.0, [time], curves.columns), curves])
