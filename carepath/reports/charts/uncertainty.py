"""Charts of sensitivity and probabilistic analyses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.reports.charts import style
from carepath.reports.charts.economics import MOST_SERIES, colour, stack, with_others
from carepath.reports.formats import ROUNDED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_BARS = 20
MOST_POINTS = 2_000
_MARKERS = "os^Dv<>P"


@style.chart
def tornado(table: pd.DataFrame, base: float, xlabel: str) -> Figure:
    """Bars from the base case to a figure's value at each end of each range."""
    figure, axes = style.new_axes(xlabel, "", height=1.3 + 0.3 * len(table))
    places = np.arange(len(table))
    ends = table[["at_low", "at_high"]].replace([np.inf, -np.inf], np.nan) - base
    # Where both ends move the figure the same way, each bar takes half the height.
    shared = (ends["at_low"] * ends["at_high"] > 0).to_numpy()
    for end, shade, shift in (("low", style.BLUE, -0.16), ("high", style.ORANGE, 0.16)):
        thickness, words = np.where(shared, 0.32, 0.64), f"{end.capitalize()} value"
        axes.barh(
            places + shift * shared, ends[f"at_{end}"], thickness, base, color=shade, label=words
        )
    axes.use_sticky_edges = False
    axes.axvline(base, color=style.BLACK, linewidth=1, linestyle="-", label="Base case")
    names = [
        f"{style.label(name, 28)} ({ROUNDED.text(low)} to {ROUNDED.text(high)})"
        for name, low, high in table[["low", "high"]].itertuples()
    ]
    axes.set_yticks(places, names)
    axes.set_ylim(len(table) - 0.4, -0.6)
    axes.locator_params(axis="x", nbins=6)
    axes.grid(axis="y", visible=False)
    figure.legend(loc="outside upper right", ncols=3)
    return figure


@style.chart
def decision_map(grid: pd.DataFrame, base: tuple[float, float], title: str) -> Figure:
    """What is chosen at each pair of values. The rows' parameter runs along the bottom."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    figure, axes = _grid_axes(grid, base)
    common = list(pd.Series(grid.to_numpy().ravel()).value_counts().index)
    rank = {option: min(at, MOST_SERIES - 1) for at, option in enumerate(common)}
    codes = grid.map(lambda option: rank.get(option, np.nan)).to_numpy(dtype=float)
    shades = ListedColormap([*style.COLOURS[:-2], style.GREY, "#dddddd"])
    axes.pcolormesh(
        grid.index, grid.columns, codes.T, cmap=shades, vmin=-0.5, vmax=MOST_SERIES - 0.5
    )
    names = common if len(common) <= MOST_SERIES else [*common[: MOST_SERIES - 1], "Others"]
    keys = [Patch(color=shades(at), label=style.label(name, 44)) for at, name in enumerate(names)]
    handles = [*keys, *axes.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, title=title, loc="outside right upper", alignment="left")
    return figure


@style.chart
def figure_map(grid: pd.DataFrame, base: tuple[float, float], words: str) -> Figure:
    """A figure at each pair of values, in colours that diverge from zero if it changes sign."""
    figure, axes = _grid_axes(grid, base)
    values = np.ma.masked_invalid(grid.to_numpy(dtype=float).T)
    if values.count() and values.min() < 0 < values.max():
        reach = np.abs(values).max()
        mesh = axes.pcolormesh(
            grid.index, grid.columns, values, cmap=style.DIVERGING, vmin=-reach, vmax=reach
        )
    else:
        mesh = axes.pcolormesh(grid.index, grid.columns, values)
    figure.colorbar(mesh, ax=axes, label=words)
    return figure


def _grid_axes(grid: pd.DataFrame, base: tuple[float, float]) -> tuple[Figure, Axes]:
    figure, axes = style.new_axes(style.label(grid.index.name), style.label(grid.columns.name), 3.8)
    axes.grid(visible=False)
    # The cells are drawn as one picture, which keeps a fine grid small and free of seams.
    axes.set_rasterization_zorder(1.2)
    axes.plot(*base, "o", color="white", markeredgecolor=style.BLACK, zorder=3, label="Base case")
    return figure, axes


@style.chart
def threshold_lines(
    figures: pd.DataFrame, thresholds: Sequence[float], base: float, ylabel: str
) -> Figure:
    """Figures against the parameter, with its base value and its thresholds marked."""
    figure, axes = style.new_axes(style.label(figures.index.name), ylabel)
    for name, values in figures.items():
        axes.plot(values.index, values, label=style.label(name))
    axes.axvline(base, color=style.GREY, linewidth=1, linestyle=":", label="Base value")
    for at, value in enumerate(thresholds):
        words = None if at else "Threshold"
        axes.axvline(value, color=style.BLACK, linewidth=1, linestyle="-", label=words)
    style.legend(axes)
    return figure


@style.chart
def plane_cloud(
    effects: pd.DataFrame, costs: pd.DataFrame, price: float | None, xlabel: str, ylabel: str
) -> Figure:
    """The first draws of each strategy's increments, the means of all, and the price as a line."""
    figure, axes = style.new_axes(xlabel, ylabel, height=4.0)
    for at, name in enumerate(costs):
        shade, marker = colour(at + 1), _MARKERS[at % len(_MARKERS)]
        cloud = (effects[name].iloc[:MOST_POINTS], costs[name].iloc[:MOST_POINTS])
        axes.scatter(*cloud, 7, shade, marker=marker, alpha=0.3, linewidths=0, rasterized=True)
        mean = (effects[name].mean(), costs[name].mean())
        look = {"color": shade, "markeredgecolor": style.BLACK, "label": style.label(name)}
        axes.plot(*mean, marker, markersize=7, zorder=4, **look)  # type: ignore[arg-type]
    axes.axhline(0, color=style.GREY, linewidth=0.8)
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    if price is not None:
        axes.axline(
            (0, 0), slope=price, color=style.BLACK, lw=1, ls="--", label="Willingness to pay"
        )
    style.legend(axes)
    return figure


@style.chart
def acceptability_curves(
    chances: pd.DataFrame, frontier: pd.DataFrame, price: float | None, xlabel: str
) -> Figure:
    """Each strategy's chance of being best, with the frontier as a band behind the curves."""
    figure, axes = style.new_axes(xlabel, "Chance of being best")
    for name, curve in with_others(chances).items():
        axes.plot(curve.index, curve, label=style.label(name))
    runs = (frontier["strategy"] != frontier["strategy"].shift()).cumsum()
    for run, part in frontier["probability"].groupby(runs):
        words = "Frontier" if run == 1 else None
        axes.plot(part.index, part, "-", color=style.BLACK, alpha=0.15, linewidth=8, label=words)
    axes.set_ylim(-0.03, 1.03)
    _as_percent(axes.yaxis)
    _mark_price(axes, price)
    return figure


@style.chart
def evpi_curve(evpi: pd.Series, price: float | None, xlabel: str, ylabel: str) -> Figure:
    """The value of perfect information against the willingness to pay."""
    figure, axes = style.new_axes(xlabel, ylabel, height=2.8)
    axes.plot(evpi.index, evpi, label="EVPI")
    axes.set_ylim(bottom=0)
    _mark_price(axes, price)
    return figure


def _mark_price(axes: Axes, price: float | None) -> None:
    if price is not None:
        axes.axvline(
            price, color=style.GREY, linewidth=1, linestyle=":", label="Willingness to pay"
        )
    axes.locator_params(axis="x", nbins=6)
    style.legend(axes)


@style.chart
def evppi_bars(table: pd.DataFrame, xlabel: str) -> Figure:
    """The value of learning each group of parameters, with two Monte Carlo errors each way."""
    figure, axes = style.new_axes(xlabel, "", height=1.0 + 0.28 * len(table))
    places, whiskers = range(len(table)), 2 * table["monte_carlo_error"]
    axes.barh(places, table["evppi"], 0.6, xerr=whiskers, color=style.BLUE, error_kw={"lw": 1})
    axes.set_yticks(places, [style.label(name) for name in table.index])
    axes.set(xlim=(0, None), ylim=(len(table) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    return figure


@style.chart
def kept_shares(kept: pd.Series) -> Figure:
    """How often each choice of the base case stays best, from a series by choice and option."""
    figure, axes = style.new_axes("Share of draws", "", height=1.1 + 0.32 * len(kept))
    stack(axes, pd.DataFrame({"Stays best": kept, "Another is best": 1 - kept}), horizontal=True)
    names = [
        f"{style.label(choice, 26)}: {style.label(option, 26)}" for choice, option in kept.index
    ]
    axes.set_yticks(range(len(kept)), names)
    axes.set(xlim=(0, 1), ylim=(len(kept) - 0.4, -0.6))
    axes.grid(axis="y", visible=False)
    _as_percent(axes.xaxis)
    style.legend(axes)
    return figure


@style.chart
def spread(values: pd.Series, base: float, interval: Sequence[float], xlabel: str) -> Figure:
    """A histogram of one figure over the draws."""
    figure, axes = style.new_axes(xlabel, "Number of draws", height=2.8)
    finite = values[np.isfinite(values)]
    level = finite.empty or np.ptp(finite) <= 1e-9 * np.abs(finite).max()
    span = {"range": (base - 0.01 * abs(base) - 1, base + 0.01 * abs(base) + 1)} if level else {}
    axes.hist(finite, bins=41, color=style.BLUE, edgecolor="white", **span)  # type: ignore[arg-type]
    axes.axvline(base, color=style.BLACK, linewidth=1.2, linestyle="-", label="Base case")
    for at, end in enumerate(interval):
        words = None if at else "Interval"
        axes.axvline(end, color=style.VERMILION, linewidth=1.2, linestyle="--", label=words)
    style.legend(axes)
    return figure


def _as_percent(axis: object) -> None:
    from matplotlib.ticker import PercentFormatter

    axis.set_major_formatter(PercentFormatter(1.0, decimals=0))  # type: ignore[attr-defined]
