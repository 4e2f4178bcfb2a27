"""Charts of a treatment policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.reports.charts import style
from carepath.reports.formats import MONEY

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES = 8
MOST_BARS = 24


@style.chart
def cost_by_horizon(values: pd.DataFrame, xlabel: str, ylabel: str) -> Figure:
    """Expected totals, horizon by starting state: a line each, or the spread of many."""
    from matplotlib.ticker import MaxNLocator

    figure, axes = style.new_axes(xlabel, ylabel)
    steps = values.index.to_numpy()
    if values.shape[1] <= MOST_LINES:
        marker = "o" if len(steps) <= 15 else ""
        for state, totals in values.items():
            axes.plot(steps, totals, marker=marker, markersize=4, label=style.label(state))
        style.legend(axes, "Starting state")
    else:
        least, low, median, high, most = np.percentile(values, [0, 25, 50, 75, 100], axis=1)
        axes.plot(steps, median, label="Median")
        axes.fill_between(steps, low, high, color=style.BLUE, alpha=0.3, lw=0, label="Middle half")
        axes.fill_between(steps, least, most, color=style.BLUE, alpha=0.1, lw=0, label="All")
        style.legend(axes, f"{values.shape[1]:,} starting states")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


@style.chart
def extra_cost_bars(extra: pd.Series, xlabel: str) -> Figure:
    """A bar for each alternative, from a series by state and action."""
    figure, axes = style.new_axes(xlabel, "", height=0.9 + 0.3 * len(extra))
    names = [
        f"{style.label(state, 26)}: {style.label(action, 26)}" for state, action in extra.index
    ]
    form = MONEY.fitted(extra)
    bars = axes.barh(range(len(extra)), extra.where(np.isfinite(extra), 0), 0.6, color=style.BLUE)
    axes.bar_label(bars, [form.text(amount) if amount else "tie" for amount in extra], padding=4)
    axes.set_yticks(range(len(extra)), names)
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set_xlim(left=0)
    axes.grid(axis="y", visible=False)
    return figure


@style.chart
def extra_cost_spread(extra: pd.Series, xlabel: str) -> Figure:
    """How close the runner-up comes, over many states."""
    figure, axes = style.new_axes(xlabel, "Number of states", height=2.8)
    finite = extra[np.isfinite(extra)]
    top = max(finite, default=0) or 1
    axes.hist(finite, bins=40, range=(0, top), color=style.BLUE, edgecolor="white")
    return figure
