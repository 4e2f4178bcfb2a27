"""Charts of fitted models."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.reports.charts import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 12
MOST_INTERVALS = 40


@style.chart
def prevalence_panels(table: pd.DataFrame, xlabel: str, level: float) -> Figure:
    """A panel for each state: observed shares with their band, and any expected ones."""
    by_state = list(table.groupby(level="state", sort=False))
    columns = 2 if len(by_state) in (1, 2, 4) else 3
    rows = math.ceil(len(by_state) / columns)
    figure = style.new_figure(0.8 + 2.1 * rows)
    for at, (state, part) in enumerate(by_state):
        axes = figure.add_subplot(rows, columns, at + 1)
        shares = part.droplevel("state").sort_index()
        marker = "o" if len(shares) <= 25 else ""
        axes.plot(shares["observed"], marker=marker, markersize=3, label="Observed")
        if "expected" in shares:
            axes.plot(shares["expected"], label="Expected")
        band = axes.fill_between(shares.index, shares["lower"], shares["upper"], lw=0, alpha=0.15)
        band.set(facecolor=style.BLUE, label=f"{100 * level:g}% interval")
        axes.set_title(style.label(state))
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=3)
    figure.supxlabel(xlabel, fontsize="medium")
    figure.supylabel("Share of patients", fontsize="medium")
    return figure


@style.chart
def interval_plot(table: pd.DataFrame, xlabel: str, *, ratios: bool = False) -> Figure:
    """A point and a bar for each row's estimate, lower and upper. Ratios are on a log scale."""
    from matplotlib.ticker import LogLocator

    figure, axes = style.new_axes(xlabel, "", height=0.9 + 0.28 * len(table))
    known = (np.isfinite(table["upper"]) & table["estimate"].notna()).to_numpy()
    rows, shown = np.arange(len(table)), table[known]
    axes.hlines(rows[known], shown["lower"], shown["upper"], color=style.BLUE)
    axes.plot(shown["estimate"], rows[known], "o", color=style.BLUE, markersize=5)
    for row in rows[~known]:
        axes.text(0.01, row, "not identified", transform=axes.get_yaxis_transform(), va="center")
    if ratios:
        axes.axvline(1, color=style.GREY, linewidth=1)
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        if 3 < high / low < 1_000:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        elif high / low <= 3:
            axes.set_xscale("linear")
    else:
        axes.set_xlim(left=0)
    axes.minorticks_off()
    axes.set_yticks(rows, [style.label(name, 64).replace("->", "→") for name in table.index])
    axes.set_ylim(len(table) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    return figure
