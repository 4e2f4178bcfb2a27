"""Sections on events that recur, and on epidemics."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from carepath.models.epidemic import SIR, EndemicLevel, FinalSize
from carepath.reports.charts.treatment_curves import epidemic_course, events_with_spread
from carepath.reports.document import Chart, Headline, Section
from carepath.reports.formats import ROUNDED, Units
from carepath.reports.sections import chain_wording as words
from carepath.reports.sections.chain_occupancy import Curves

_CHART_POINTS = 1_500
_text = ROUNDED.text


def events_section(events: pd.DataFrame, smooth: Curves, units: Units) -> Section:
    """`events` has the mean and the variance of the count at each time."""
    table = events.assign(standard_deviation=np.sqrt(events["variance"]))
    last, end = table.iloc[-1], units.period(table.index[-1])
    headings = {name: name.replace("_", " ").capitalize() for name in table}
    caption = "Number of events by each time"
    error = events.attrs.get("error_estimate")
    return Section(
        f"By {end} there are {_text(last['mean'])} events on average, with a standard deviation "
        f"of {_text(last['standard_deviation'])}.",
        [
            Chart(
                "events", caption, lambda: events_with_spread(smooth(), words.time_heading(units))
            ),
            words.by_time("events", caption, table, units, headings=headings),
        ],
        [Headline(name, headings[name], value, ROUNDED) for name, value in last.items()],
        conventions={"Accuracy": f"The estimated relative error is {error:.0e}."} if error else {},
    )


def epidemic_section(
    model: SIR, start: Mapping[str, float], trajectory: pd.DataFrame, units: Units
) -> Section:
    """`trajectory` is time by state, up to the horizon."""
    peak, reproduction = model.peak(start), model.reproduction_number(start)
    headlines = [
        Headline("peak_infected", "Most infected at once", peak.infected, ROUNDED),
        Headline("peak_time", "Time of the peak", peak.time, ROUNDED, units.times),
        Headline("reproduction_number", "Infections per case at first", reproduction, ROUNDED),
        Headline("threshold", "Threshold", model.threshold, ROUNDED, "susceptible"),
    ]
    levels = {"susceptible": ("Threshold", model.threshold)}
    if not start.get("infected"):
        summary = "Nobody is infected at the start, so there is no epidemic."
    elif peak.time == 0:
        summary = "The number infected never rises above its starting level."
    elif math.isinf(peak.time):
        summary = "The number infected has no peak."
    else:
        summary = f"The epidemic peaks at {_text(peak.infected)} infected, after "
        summary += f"{words.about(peak.time, units)}."
    if model.births:
        level = model.endemic_level()
        ending, figures = _endemic(level, units)
        levels["infected"] = ("Endemic level", level.infected)
    else:
        ending, figures = _final(model.final_size(start))
    times = np.linspace(0, trajectory.index[-1], _CHART_POINTS)
    caption = "Number of people in each state"
    return Section(
        f"{summary} {ending}" if start.get("infected") else summary,
        [
            Chart(
                "trajectory",
                caption,
                lambda: epidemic_course(
                    model.trajectory(start, times), words.time_heading(units), levels
                ),
            ),
            words.by_time("trajectory", caption, trajectory, units),
        ],
        headlines + figures,
        notes=_fade_out(model, start, times) if model.births and start.get("infected") else (),
        conventions={
            "Model": "Everybody mixes evenly, recovery gives lasting immunity, and nobody dies. "
            "The equations have no chance in them, so numbers of people need not be whole."
        },
    )


def _final(size: FinalSize) -> tuple[str, list[Headline]]:
    return (
        f"By its end {_text(size.new_infections)} more people have caught it, and "
        f"{_text(size.never_infected)} never do.",
        [
            Headline("new_infections", "New infections in all", size.new_infections, ROUNDED),
            Headline("never_infected", "Never infected", size.never_infected, ROUNDED),
        ],
    )


def _endemic(level: EndemicLevel, units: Units) -> tuple[str, list[Headline]]:
    waves = "without waves"
    if math.isfinite(level.period):
        halving = words.about(math.log(2) / level.decay_rate, units)
        waves = f"in waves {words.about(level.period, units)} apart that halve every {halving}"
    return (
        f"It settles at {_text(level.infected)} infected and {_text(level.susceptible)} "
        f"susceptible, {waves}.",
        [
            Headline("endemic_infected", "Infected when settled", level.infected, ROUNDED),
            Headline("period", "Period of small waves", level.period, ROUNDED, units.times),
            Headline(
                "decay_rate", "Decay of the waves", level.decay_rate, ROUNDED, f"per {units.time}"
            ),
        ],
    )


def _fade_out(model: SIR, start: Mapping[str, float], times: np.ndarray) -> list[str]:
    lowest = model.trajectory(start, times)["infected"].min()
    if not lowest < 1 <= start["infected"]:
        return []
    return [
        f"The number infected falls to {lowest:.2g}, less than one person. A real outbreak would "
        "probably die out there, unless new cases came in from outside."
    ]
