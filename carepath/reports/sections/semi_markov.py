"""Sections on semi-Markov and treated chains: curves by effectiveness, and the first jump."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from carepath.models.continuous import ContinuousChain
from carepath.models.effects import AnyChain
from carepath.models.semi_markov import SemiMarkovChain
from carepath.reports.charts import chains as charts
from carepath.reports.charts.treatment_curves import by_effectiveness
from carepath.reports.document import Chart, Headline, Section, Table
from carepath.reports.formats import NUMBER, PERCENT, PROBABILITY, Format, Units, sentence_list
from carepath.reports.sections import chain_wording as words
from carepath.reports.sections.chain_inputs import MOST_COLUMNS, matrix_input
from carepath.reports.sections.chain_occupancy import Curves

_POINTS = Format(digits=3)
_FIRST_JUMP = (
    "The chance that the first jump has been made and led to that state. Later jumps are ignored, "
    "so this is not the share of patients who are there."
)


def chain_inputs(chain: AnyChain, name: str, units: Units) -> list[Table]:
    """A chain as it is listed among a report's inputs; a changing one, as it is at time 0."""
    if isinstance(chain, SemiMarkovChain):
        headings = {
            "from": "From",
            "to": "To",
            "probability": "Probability",
            "law": "Law of the stay",
            "mean": f"Mean stay ({units.times})",
        }
        rounded = "Stays are rounded up to whole steps, and the means are of the rounded stays."
        jumps, note = chain.holding_times, rounded if chain.whole_steps else ""
        caption = f"Jumps and holding times of '{name}'"
        return [Table(f"{name}.jumps", caption, jumps, NUMBER, headings, note, len(jumps) > 8)]
    when = "" if chain.is_constant else ", at time 0"
    if isinstance(chain, ContinuousChain):
        return [matrix_input(f"{name}.rates", f"Rates of '{name}'{when}", chain.rates_at(0))]
    return [matrix_input(f"{name}.matrix", f"Probabilities of '{name}'{when}", chain.matrix_at(0))]


def effectiveness_section(
    shares: pd.DataFrame,
    smooth: Curves,
    start: str | Mapping[str, float],
    units: Units,
    first_jump: bool,
) -> Section:
    """`shares` is (effectiveness, time) by state, both rising."""
    horizon = shares.index[-1][1]
    last, end = shares.xs(horizon, level="time"), units.period(horizon)
    weakest, strongest = last.iloc[0], last.iloc[-1]
    change = strongest - weakest
    moved = [
        f"'{state}' from {PERCENT.text(weakest[state])} to {PERCENT.text(strongest[state])}"
        for state in words.largest(change, 4).index
    ]
    what = "chance of a first jump to" if first_jump else "share in"
    measure = "Chance of the first jump" if first_jump else "Share of patients"
    headings = {"effectiveness": "Effectiveness"}
    by_time = headings | {"time": words.time_heading(units)}
    formats = dict.fromkeys(map(str, shares.columns), PROBABILITY) | {"effectiveness": PERCENT}
    conventions = {"First jump": _FIRST_JUMP} if first_jump else {}
    conventions["Change"] = "In percentage points at the horizon, weakest to strongest."
    if error := shares.attrs.get("error_estimate"):
        conventions["Accuracy"] = f"The estimated error is {error:.0e}."
    return Section(
        f"{words.from_start(start)}, raising the effectiveness from {PERCENT.text(weakest.name)} "
        f"to {PERCENT.text(strongest.name)} takes the {what} {sentence_list(moved)}, at {end}.",
        [
            Chart(
                "effectiveness",
                f"{measure} over time, by effectiveness. Each state has its own scale.",
                lambda: by_effectiveness(smooth(), words.time_heading(units), measure),
            ),
            Table("at_horizon", f"{measure} at {end}", last, formats, headings),
            Table("shares", f"{measure} over time", shares, formats, by_time, detail=True),
        ],
        [
            Headline(
                f"change.{state}",
                f"Change in '{state}'",
                100 * points,
                _POINTS,
                "points",
            )
            for state, points in change.items()
        ],
        conventions=conventions,
    )


def first_jump_section(
    chances: pd.DataFrame,
    smooth: Curves,
    shares: pd.Series,
    start: str | Mapping[str, float],
    units: Units,
) -> Section:
    """`chances` is time by next state, and `shares` the full distribution at its last time."""
    last, end = chances.iloc[-1], units.period(chances.index[-1])
    caption = "Chance that the first jump has led to each state"
    beside = pd.DataFrame({"first_jump": last, "share": shares})
    headings = {"state": "State", "first_jump": "First jump led there", "share": "Patients there"}
    return Section(
        f"{words.from_start(start)}, {PERCENT.text(last.sum())} have made a first jump by {end}. "
        f"It left {words.in_states(last)}.",
        [
            Chart(
                "first_jump",
                caption,
                lambda: charts.over_time(
                    words.main_columns(smooth(), charts.MOST_LINES),
                    words.time_heading(units),
                    "Chance of the first jump",
                    percent=True,
                ),
            ),
            Table(
                "at_horizon",
                f"The first jump and every jump, at {end}",
                beside,
                PROBABILITY,
                headings,
            ),
            words.by_time(
                "first_jump", caption, words.main_columns(chances, MOST_COLUMNS), units, detail=True
            ),
        ],
        [
            Headline(f"first_jump.{state}", f"First to '{state}'", chance, PERCENT)
            for state, chance in words.largest(last).items()
        ],
        conventions={"First jump": _FIRST_JUMP},
    )
