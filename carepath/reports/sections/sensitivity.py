"""The sections for one-way, two-way and threshold analyses of any other analysis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from carepath.economics import OneWayResult, ThresholdResult, TwoWayResult
from carepath.economics.evaluation import BEST
from carepath.reports.charts import uncertainty as charts
from carepath.reports.charts.economics import MOST_SERIES
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import AS_GIVEN, NUMBER, PERCENT, Format, Units, sentence_list

_MOST_NAMED = 4
_VALUE = Format(digits=5, by_cell=True)


@dataclass(frozen=True)
class Outcomes:
    """The words for what a repeated analysis gives, and the `figure` to show, if it has any."""

    headlines: Mapping[str, Headline]
    figure: str | None
    units: Units
    conventions: Mapping[str, str]

    @property
    def shown(self) -> Headline:
        return self.headlines[self.figure or ""]

    @property
    def axis(self) -> str:
        return with_unit(self.shown)

    def amount(self, value: float) -> str:
        """A value of the shown figure, with its unit."""
        currency, unit = self.units.currency, self.shown.unit
        if currency and unit.startswith(currency):
            return self.units.money(value) + unit.removeprefix(currency)
        return f"{self.shown.format.text(value)} {unit}".rstrip()


def with_unit(headline: Headline) -> str:
    return f"{headline.label} ({headline.unit})" if headline.unit else headline.label


def _subject(choice: object) -> str:
    return f"the {choice}" if choice == BEST else f"the choice for {choice}"


def one_way_section(result: OneWayResult, outcomes: Outcomes) -> Section:
    blocks: list[Block] = []
    headlines, sentences = [], []
    if outcomes.figure is not None:
        table, shown = result.tornado(outcomes.figure), outcomes.shown
        base, top = result.base_figures[outcomes.figure], table.iloc[0]
        moved = (
            f"It moves most with {top.name}: from {outcomes.amount(top['at_low'])} to "
            f"{outcomes.amount(top['at_high'])} as that goes from {_VALUE.text(top['low'])} to "
            f"{_VALUE.text(top['high'])}."
        )
        sentences.append(f"{shown.label}: {outcomes.amount(base)} in the base case.")
        sentences.append(moved if top["swing"] > 0 else "No parameter moves it.")
        headlines += [
            Headline("base", shown.label, base, shown.format, shown.unit),
            Headline("swing", f"Widest swing: {top.name}", top["swing"], shown.format, shown.unit),
        ]
        formats = dict.fromkeys(("low", "base", "high"), _VALUE)
        formats |= dict.fromkeys(("at_low", "at_high", "swing"), shown.format)
        headings = {"at_low": "Result at low", "at_high": "Result at high"}
        headings |= {
            name: name.capitalize() for name in ("parameter", "low", "base", "high", "swing")
        }
        blocks.append(Table("tornado", outcomes.axis, table, formats, headings))
        if np.isfinite(base):
            draw = partial(charts.tornado, table.head(charts.MOST_BARS), base, outcomes.axis)
            blocks.append(Chart("tornado", "The parameters that matter most", draw))
    changes = result.changes()
    if len(result.base_choices):
        sentences.append(_robustness(result, changes))
        count = changes["parameter"].nunique()
        headlines.append(Headline("decisive", "Parameters that change a decision", count))
        headings = {name: name.capitalize() for name in changes}
        caption = "Where a decision changes"
        blocks.append(
            Table("changes", caption, changes, {"value": _VALUE}, headings, detail=changes.empty)
        )
    blocks.append(_every_figure(result.figures, outcomes))
    notes = [*result.notes, *_ratio_notes(result.figures, outcomes.figure)]
    return Section(" ".join(sentences), blocks, headlines, notes, outcomes.conventions)


def _ratio_notes(figures: pd.DataFrame, figure: str | None) -> list[str]:
    if figure is None or not figure.startswith("icer."):
        return []
    gains = figures.get(figure.replace("icer", "incremental_effect", 1))
    if gains is None or np.sign(gains).nunique() < 2:
        return []
    return [
        "The gain in effect changes sign over these values, so a lower ICER is not always better. "
        "Read the extra net benefit instead."
    ]


def _robustness(result: OneWayResult, changes: pd.DataFrame) -> str:
    if changes.empty and BEST in result.base_choices:
        return f"{result.base_choices[BEST]} stays best at both ends of every range."
    if changes.empty:
        return "Every choice stays the same at both ends of every range."
    names = list(dict.fromkeys(changes["parameter"]))
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return f"The decision changes within the range of {sentence_list(names)}."


def _every_figure(frame: pd.DataFrame, outcomes: Outcomes) -> Table:
    known = {name: outcomes.headlines[name] for name in frame if name in outcomes.headlines}
    headings = {"parameter": "Parameter", "end": "End"} | {
        n: with_unit(h) for n, h in known.items()
    }
    formats = {name: headline.format for name, headline in known.items()}
    return Table("figures", "Every figure at every value", frame, formats, headings, detail=True)


def two_way_section(result: TwoWayResult, outcomes: Outcomes, base: tuple[float, float]) -> Section:
    pair = sentence_list(result.figures.index.names)
    blocks: list[Block] = []
    headlines, sentences = [], []
    grid = result.choices
    if grid.shape[1]:
        decisions = _decisions(result.choices)
        shares = decisions.value_counts(normalize=True).rename_axis("decision").rename("share")
        words = [
            f"“{name}” in {PERCENT.text(share)}" for name, share in shares.head(_MOST_NAMED).items()
        ]
        sentences.append(
            f"Over the grid of {pair}, the decision is {sentence_list(words)} of the pairs."
            if len(shares) > 1
            else f"The decision is the same over the whole grid of {pair}."
        )
        headlines.append(Headline("decisions", "Different decisions on the grid", len(shares)))
        headings = {"decision": "Decision", "share": "Share of the pairs"}
        blocks += [
            Table("decisions", "Decisions on the grid", shares.to_frame(), PERCENT, headings),
            Chart(
                "decisions",
                "The decision at each pair of values",
                partial(charts.decision_map, decisions.unstack(), base, "Decision"),
            ),
        ]
    if outcomes.figure is not None:
        values, shown = result.figures[outcomes.figure], outcomes.shown
        least, most = values.min(), values.max()
        sentences.append(
            f"{shown.label}: from {outcomes.amount(least)} to {outcomes.amount(most)}."
        )
        headlines += [
            Headline("least", f"{shown.label}, least", least, shown.format, shown.unit),
            Headline("most", f"{shown.label}, most", most, shown.format, shown.unit),
        ]
        draw = partial(charts.figure_map, values.unstack(), base, outcomes.axis)
        blocks.append(Chart("figure", shown.label, draw))
        grid = pd.concat([values, grid], axis="columns")
    formats = dict.fromkeys(grid.index.names, NUMBER)
    formats |= {shown.key: shown.format} if outcomes.figure else {}
    headings = {shown.key: outcomes.axis} if outcomes.figure else {}
    blocks.append(Table("grid", "Every pair of values", grid, formats, headings, detail=True))
    notes = [*result.notes, *_ratio_notes(result.figures, outcomes.figure)]
    return Section(" ".join(sentences), blocks, headlines, notes, outcomes.conventions)


def _decisions(choices: pd.DataFrame) -> pd.Series:
    """One phrase for each row: the options taken, in those choices that vary at all."""
    if list(choices) == [BEST]:
        return choices[BEST]
    valid = choices.dropna(how="all")
    varying = valid.loc[:, valid.nunique(dropna=False) > 1]
    phrases = [
        "; ".join(f"{choice}: {option}" for choice, option in row.items()) or "the same throughout"
        for _, row in varying.iterrows()
    ]
    return pd.Series(phrases, valid.index, dtype=object).reindex(choices.index)


def threshold_section(
    result: ThresholdResult,
    outcomes: Outcomes,
    base: float,
    target: float | None,
    whole_numbers: bool,
) -> Section:
    table, name = result.thresholds, result.figures.index.name
    low, high = (_VALUE.text(end) for end in result.figures.index[[0, -1]])
    sentences = [
        f"As {name} {'reaches' if whole_numbers else 'rises past'} {_VALUE.text(row.value)}, "
        + (
            f"{_subject(row.choice)} changes from {row.below} to {row.above}."
            if target is None
            else f"the figure “{outcomes.shown.label}” crosses {outcomes.amount(target)}."
        )
        for row in table.head(_MOST_NAMED).itertuples()
    ]
    if table.empty:
        what = "No decision changes" if target is None else "The figure does not cross its target"
        sentences.append(f"{what} for {name} from {low} to {high}.")
    elif len(table) > _MOST_NAMED:
        sentences.append(f"There are {len(table) - _MOST_NAMED} more changes up to {high}.")
    sentences.append(f"Its base value is {_VALUE.text(base)}.")
    values = list(dict.fromkeys(table["value"]))
    headlines = [
        Headline(f"threshold.{at}", f"Threshold of {name}", value)
        for at, value in enumerate(values, start=1)
    ]
    headlines.append(Headline("base", f"Base value of {name}", base, AS_GIVEN))
    headings = {
        "value": f"Value of {name}",
        "choice": "What changes",
        "below": "Below",
        "above": "Above",
    }
    blocks: list[Block] = [
        Table("thresholds", "Thresholds", table, NUMBER, headings, detail=table.empty)
    ]
    if outcomes.figure is not None:
        lines, ylabel = _lines(result, outcomes, by_strategy=target is None)
        draw = partial(charts.threshold_lines, lines, values, base, ylabel)
        blocks.append(Chart("thresholds", f"The result against {name}", draw))
    blocks.append(_every_figure(result.figures, outcomes))
    search = (
        f"The range was scanned at {len(result.figures)} values, and each change narrowed "
        "down. A change that undoes itself between two of those values is not seen."
    )
    conventions = {**outcomes.conventions, "Search": search}
    return Section(" ".join(sentences), blocks, headlines, result.notes, conventions)


def _lines(
    result: ThresholdResult, outcomes: Outcomes, by_strategy: bool
) -> tuple[pd.DataFrame, str]:
    """Each strategy's net benefit over the first one's, or else the one figure."""
    benefits = result.figures.filter(regex=r"^net_benefit\.").iloc[:, :MOST_SERIES]
    if not by_strategy or BEST not in result.choices or benefits.empty:
        return result.figures[[outcomes.figure]].set_axis(["Result"], axis="columns"), outcomes.axis
    benefits = benefits.rename(columns=lambda key: key.partition(".")[2])
    words = outcomes.units.priced(f"Net benefit over {benefits.columns[0]}")
    return benefits.sub(benefits.iloc[:, 0], axis="index"), words
