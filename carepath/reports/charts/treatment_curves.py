"""Charts of treatments' effects, of recurring events and of epidemics."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.reports.charts import style
from carepath.reports.formats import PERCENT

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@style.chart
def by_effectiveness(shares: pd.DataFrame, xlabel: str, ylabel: str) -> Figure:
    """A panel for each state and a line for each effectiveness, from (effectiveness, time) rows."""
    from matplotlib.ticker import MaxNLocator

    count = shares.shape[1]
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = style.new_figure(0.9 + 2.1 * rows)
    for place, (state, curves) in enumerate(shares.items(), start=1):
        axes = figure.add_subplot(rows, columns, place, title=style.label(state, 26))
        for effectiveness, curve in curves.groupby(level="effectiveness"):
            times = curve.index.get_level_values("time")
            marker = "o" if len(times) <= 16 else ""
            axes.plot(times, curve, marker=marker, markersize=3, label=PERCENT.text(effectiveness))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=times[-1] >= 3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
        axes.set_ylim(0, 1.05 * curves.max() or 1)
    figure.supxlabel(xlabel, fontsize="medium")
    figure.supylabel(ylabel, fontsize="medium")
    lines = axes.get_legend_handles_labels()
    figure.legend(*lines, title="Effectiveness", loc="outside right upper", alignment="left")
    return figure


@style.chart
def events_with_spread(events: pd.DataFrame, xlabel: str) -> Figure:
    """The mean count over time, with one standard deviation on either side."""
    figure, axes = style.new_axes(xlabel, "Number of events")
    mean, spread = events["mean"], np.sqrt(events["variance"])
    axes.plot(events.index, mean, label="Mean")
    low, label = np.maximum(mean - spread, 0), "± one standard\ndeviation"
    axes.fill_between(events.index, low, mean + spread, alpha=0.2, lw=0, label=label)
    axes.set_ylim(bottom=0)
    style.legend(axes)
    return figure


@style.chart
def epidemic_course(
    people: pd.DataFrame, xlabel: str, levels: Mapping[str, tuple[str, float]]
) -> Figure:
    """A panel for each state, since their sizes differ. `levels` gives some a named level line."""
    figure = style.new_figure(5.0)
    panels = figure.subplots(people.shape[1], sharex=True)
    for axes, colour, (state, counts) in zip(panels, style.COLOURS, people.items(), strict=False):
        axes.plot(people.index, counts, color=colour)
        axes.set(title=str(state).capitalize(), ylabel="People")
        if state in levels and levels[state][1] <= 2 * counts.max():
            name, level = levels[state]
            axes.axhline(level, color=style.BLACK, linewidth=1, linestyle=":", label=name)
            axes.legend(loc="upper right")
        axes.set_ylim(bottom=0)
    panels[-1].set_xlabel(xlabel)
    return figure
