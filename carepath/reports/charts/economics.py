"""Charts of costs and effects."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.reports.charts import style
from carepath.reports.formats import MONEY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SERIES = len(style.COLOURS)
_MARKS = {
    "frontier": ("On the frontier", "o", style.BLUE),
    "extendedly dominated": ("Extendedly dominated", "s", style.ORANGE),
    "dominated": ("Dominated", "X", style.VERMILION),
}


def colour(position: int) -> str:
    return style.COLOURS[position % MOST_SERIES]


def with_others(table: pd.DataFrame) -> pd.DataFrame:
    """As many columns as there are colours, with the smallest summed into one."""
    if table.shape[1] <= MOST_SERIES:
        return table
    largest = table.columns.isin(table.abs().sum().nlargest(MOST_SERIES - 1).index)
    others = table.loc[:, ~largest].sum(axis="columns").rename(f"{(~largest).sum()} others")
    return pd.concat([table.loc[:, largest], others], axis="columns")


@style.chart
def frontier_plane(comparison: pd.DataFrame, xlabel: str, ylabel: str) -> Figure:
    """Each strategy's effect and cost, with the frontier and the ICER of each step along it."""
    figure, axes = style.new_axes(xlabel, ylabel, height=3.8)
    frontier = comparison[comparison["on_frontier"]]
    axes.plot(frontier["effect"], frontier["cost"], color=style.BLUE, linewidth=1.2)
    for status, (words, marker, shade) in _MARKS.items():
        rows = comparison[comparison["status"] == status]
        if len(rows):
            axes.scatter(
                rows["effect"], rows["cost"], 45, shade, marker=marker, label=words, zorder=3
            )
    named = comparison if len(comparison) <= 20 else frontier.head(20)
    for (effect, cost), same in named.groupby(["effect", "cost"]):
        text = style.label(", ".join(map(str, same.index)))
        axes.annotate(text, (effect, cost), (4, 8), textcoords="offset points", ha="right")
    for row in frontier.dropna(subset="icer").head(MOST_SERIES).itertuples():
        middle = (row.effect - row.incremental_effect / 2, row.cost - row.incremental_cost / 2)
        text = f"ICER {MONEY.text(row.icer)}"
        axes.annotate(text, middle, (6, -10), textcoords="offset points", color=style.BLUE)
    axes.margins(0.22, 0.15)
    style.legend(axes)
    return figure


@style.chart
def category_bars(costs: pd.DataFrame, xlabel: str) -> Figure:
    """A stacked bar of cost categories for each strategy."""
    figure, axes = style.new_axes(xlabel, "", height=max(1.0 + 0.4 * len(costs), 2.0))
    stack(axes, with_others(costs), horizontal=True)
    axes.set_yticks(range(len(costs)), [style.label(name) for name in costs.index])
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    style.legend(axes)
    return figure


def stack(axes: Axes, table: pd.DataFrame, *, horizontal: bool) -> None:
    """Stack each row's columns, with negative amounts on the other side of zero."""
    above, below = np.zeros(len(table)), np.zeros(len(table))
    draw = axes.barh if horizontal else axes.bar
    for position, (name, column) in enumerate(table.items()):
        amounts = column.to_numpy()
        base = np.where(amounts >= 0, above, below)
        look = {"color": colour(position), "edgecolor": "white", "label": style.label(name)}
        for bar in draw(range(len(table)), amounts, 0.6, base, **look):  # type: ignore[arg-type]
            bar.sticky_edges.x[:] = bar.sticky_edges.y[:] = [0]
        above, below = above + np.maximum(amounts, 0), below + np.minimum(amounts, 0)


@style.chart
def trace_lines(traces: Mapping[str, pd.DataFrame], ylabel: str) -> Figure:
    """A panel for each strategy, from its people by year and state."""
    joined = with_others(pd.concat(traces, sort=False).fillna(0.0))
    across = min(len(traces), 2)
    down = -(-len(traces) // across)
    figure = style.new_figure(0.6 + 2.1 * down)
    panels = figure.subplots(down, across, sharey=True, squeeze=False).ravel()
    for axes, strategy in zip(panels, traces, strict=False):
        for state, people in joined.loc[strategy].items():
            axes.plot(people.index, people, label=style.label(state))
        axes.set_title(style.label(strategy, 40))
    for axes in panels[len(traces) :]:
        axes.remove()
    for axes in panels[::across]:
        axes.set_ylabel(ylabel)
    for axes in panels[len(traces) - across : len(traces)]:
        axes.set_xlabel("Years")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


@style.chart
def impact_bars(by_category: pd.DataFrame, ylabel: str) -> Figure:
    """Each year's change in spending by category, and its net total."""
    figure, axes = style.new_axes("Year", ylabel, height=3.2)
    stack(axes, with_others(by_category), horizontal=False)
    places = np.arange(len(by_category))
    if by_category.shape[1] > 1:
        axes.plot(places, by_category.sum(axis="columns"), "D", color=style.BLACK, label="Net")
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    every = -(-len(places) // 20)
    axes.set_xticks(places[::every], [str(year) for year in by_category.index[::every]])
    axes.grid(axis="x", visible=False)
    if by_category.shape[1]:
        style.legend(axes)
    return figure
