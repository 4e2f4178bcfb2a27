"""Charts of what a chain implies."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from carepath.reports.charts import style
from carepath.reports.formats import Format

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_LINES = len(style.COLOURS)
MOST_BARS = 24


@style.chart
def over_time(
    curves: pd.DataFrame, xlabel: str, ylabel: str, *, percent: bool = False, legend: bool = True
) -> Figure:
    """A line for each column, against the times in the index."""
    figure, axes = style.new_axes(xlabel, ylabel)
    _lines(axes, curves, percent=percent)
    if legend:
        style.legend(axes)
    return figure


@style.chart
def time_to_event(
    panels: dict[str, pd.DataFrame], xlabel: str, ylabel: str, until: float | None
) -> Figure:
    """Cumulative chances, with a panel for each group of patients that they are a share of."""
    figure = style.new_figure(4.0)
    row = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, curves) in zip(row, panels.items(), strict=True):
        _lines(axes, curves, percent=True)
        axes.set(xlabel=xlabel, title=title if len(panels) > 1 else "")
        if until is not None and until < curves.index[-1]:
            axes.axvline(until, color=style.GREY, linewidth=1, linestyle=":")
        axes.legend(loc="upper left", bbox_to_anchor=(0, -0.18))
    highest = max(curves.max().max() for curves in panels.values())
    row[0].set(ylabel=ylabel, ylim=(0, 1.05 * highest or 1))
    return figure


@style.chart
def bars(values: pd.Series, xlabel: str, form: Format) -> Figure:
    """A bar for each value, with its figure beside it."""
    figure, axes = style.new_axes(xlabel, "", height=0.9 + 0.32 * len(values))
    drawn = axes.barh(range(len(values)), values, 0.6, color=style.BLUE)
    axes.bar_label(drawn, [form.fitted(values).text(value) for value in values], padding=4)
    axes.set_yticks(range(len(values)), [style.label(name, 44) for name in values.index])
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.grid(axis="y", visible=False)
    return figure


def _lines(axes: Axes, curves: pd.DataFrame, *, percent: bool) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    times = curves.index.to_numpy()
    marker = "o" if len(times) <= 16 else ""
    for name, values in curves.items():
        axes.plot(times, values, marker=marker, markersize=4, label=style.label(name, 52))
    if (times % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if percent:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_ylim(bottom=0)
