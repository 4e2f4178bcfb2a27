"""Charts of outcomes, budgets, the frontier of policies, worst cases and price thresholds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carepath.reports.charts import style
from carepath.reports.formats import NUMBER, PERCENT, ROUNDED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12
_MOST_STATES = 12
_MOST_NUMBERED = 15


@style.chart
def outcome_bars(totals: pd.DataFrame) -> Figure:
    """A panel for each outcome (row), since their units differ, with a bar for each policy."""
    totals = totals.iloc[:_MOST_PANELS]
    figure = style.new_figure(len(totals) * (0.55 + 0.22 * totals.shape[1]))
    panels = figure.subplots(len(totals), squeeze=False)[:, 0]
    for axes, (outcome, amounts) in zip(panels, totals.iterrows(), strict=True):
        bars = axes.barh(range(len(amounts)), amounts, 0.7, color=[style.BLUE, style.GREY])
        axes.bar_label(bars, [NUMBER.fitted(amounts).text(x) for x in amounts], padding=4)
        axes.set(title=style.label(outcome, 70), xticks=[])
        _name_rows(axes, list(amounts.index))
        axes.margins(x=0.14)
        axes.spines["bottom"].set_visible(False)
    return figure


@style.chart
def budget_curve(
    corners: pd.DataFrame,
    bound: float,
    best: float,
    unmixed: float | None,
    xlabel: str,
    ylabel: str,
) -> Figure:
    """The best objective (`effect`) at each limit (`cost`), and the present limit on it."""
    figure, axes = style.new_axes(style.label(xlabel, 80), style.label(ylabel, 44))
    first, last = corners["cost"].iloc[[0, -1]]
    span = (last - first) or abs(last) or 1
    # A limit far beyond any use would squeeze the curve against the axis.
    shown = bound <= last + 2 * span
    end = max(last, bound if shown else last) + 0.08 * span
    effects = corners["effect"].to_numpy()
    axes.plot([*corners["cost"], end], [*effects, effects[-1]], label="Best possible")
    if shown:
        axes.axvline(bound, color=style.GREY, linewidth=1, linestyle=":")
        axes.plot(bound, best, "o", color=style.VERMILION, markersize=7, label="At this limit")
        if unmixed is not None:
            hollow: dict[str, Any] = {"color": style.BLACK, "mfc": "none", "markersize": 9}
            axes.plot(bound, unmixed, "s", label="Unmixed policy", **hollow)
    style.legend(axes)
    return figure


@style.chart
def limit_by_period(rows: pd.DataFrame, ylabel: str) -> Figure:
    """The expected amount in each period, with its bounds."""
    from matplotlib.ticker import MaxNLocator

    figure, axes = style.new_axes("Period", style.label(ylabel, 40), height=2.8)
    used = rows.drop_duplicates("period")
    axes.bar(used["period"].astype(int), used["used"], 0.7, color=style.BLUE, label="Expected")
    for kind, bounds in rows.groupby("kind", sort=False):
        at, most = bounds["period"].to_numpy(float), kind == "at_most"
        look: dict[str, Any] = {
            "color": style.VERMILION if most else style.BLACK,
            "linestyle": "-" if most else ":",
        }
        axes.stairs(
            bounds["bound"],
            np.append(at - 0.5, at[-1] + 0.5),
            baseline=None,
            linewidth=1.8,
            label="At most" if most else "At least",
            **look,
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    style.legend(axes)
    return figure


@style.chart
def action_shares(uses: pd.Series) -> Figure:
    """A bar for each state, split by action, from the uses by state and action."""
    from matplotlib.ticker import PercentFormatter

    by_state = uses.groupby(level="state", sort=False)
    states = pd.DataFrame({"actions": by_state.size(), "uses": by_state.sum()})
    xlabel = "Share of the patients in the state"
    if len(states) > _MOST_STATES:
        xlabel += f" ({_MOST_STATES} of {len(states):,} states: those that mix, then the busiest)"
        states = states.nlargest(_MOST_STATES, ["actions", "uses"])
    figure, axes = style.new_axes(xlabel, "", height=0.9 + 0.42 * len(states))
    for row, state in enumerate(states.index):
        shares = by_state.get_group(state).droplevel("state") / states["uses"].iloc[row]
        for part, (action, share) in enumerate(shares.items()):
            colour = (style.BLUE, style.BLACK, style.VERMILION)[part % 3]
            bar = axes.barh(row, share, 0.7, shares.iloc[:part].sum(), color=colour, ec="white")
            room = int(80 * share) - 6
            text = PERCENT.text(share) if room >= 0 else ""
            text = f"{style.label(action, room)} {text}" if room >= 4 else text
            axes.bar_label(bar, [text], label_type="center", color="white", fontsize=8.5)
    _name_rows(axes, [style.label(state) for state in states.index])
    axes.set_xlim(0, 1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@style.chart
def frontier_plane(
    corners: pd.DataFrame, practice: pd.Series | None, best: int | None, xlabel: str, ylabel: str
) -> Figure:
    """Cost against effect for each corner, with current practice and the recommended corner."""
    figure, axes = style.new_axes(style.label(xlabel, 80), style.label(ylabel, 50), height=3.9)
    few = len(corners) <= _MOST_NUMBERED
    effect, cost = corners["effect"], corners["cost"]
    axes.plot(effect, cost, marker="o", markersize=5 if few else 2, label="Frontier")
    # Numbers go on the side of the line where no policy can be.
    side = 1 if effect.iloc[-1] >= effect.iloc[0] else -1
    for corner in corners.index if few else {1, best or 1, len(corners)}:
        at = (effect[corner], cost[corner])
        axes.annotate(
            str(corner), at, (10 * side, -9), textcoords="offset points", ha="center", va="center"
        )
    if best is not None:
        ring: dict[str, Any] = {"color": style.BLACK, "mfc": "none", "markersize": 11}
        axes.plot(effect[best], cost[best], "o", label="Best at the\nwillingness to pay", **ring)
    if practice is not None:
        x, y = practice["effect"], practice["cost"]
        reach = [x, x, x + side * practice["gain"]], [y - practice["saving"], y, y]
        axes.plot(*reach, color=style.VERMILION, linestyle=":", linewidth=1)
        axes.plot(x, y, "D", color=style.VERMILION, label="Current practice")
    axes.margins(0.08)
    style.legend(axes)
    return figure


@style.chart
def worst_case_ranges(values: pd.DataFrame, xlabel: str) -> Figure:
    """For each starting state and both policies, a line from the expected to the worst value."""
    figure, axes = style.new_axes(style.label(xlabel, 80), "", height=1.1 + 0.5 * len(values))
    rows = np.arange(len(values))
    for prefix, shift, colour, marker, policy in (
        ("", -0.14, style.BLUE, "o", "Cautious"),
        ("ordinary_", 0.14, style.VERMILION, "s", "Ordinary"),
    ):
        expected, worst = values[f"{prefix}expected"], values[f"{prefix}worst"]
        axes.hlines(rows + shift, expected, worst, color=colour, linewidth=1.5)
        axes.plot(
            expected, rows + shift, marker, color=colour, mfc="w", label=f"{policy}, expected"
        )
        axes.plot(worst, rows + shift, marker, color=colour, label=f"{policy}, worst case")
    _name_rows(axes, [style.label(state) for state in values.index])
    axes.set_ylim(len(values) - 0.5, -0.5)
    style.legend(axes)
    return figure


@style.chart
def threshold_bars(table: pd.DataFrame, xlabel: str) -> Figure:
    """The change in price that moves each option: a rise out of the policy, or a cut into it."""
    figure, axes = style.new_axes(style.label(xlabel, 80), "", height=1.1 + 0.3 * len(table))
    for used, colour, name in ((True, style.BLUE, "Leaves"), (False, style.ORANGE, "Enters")):
        rows = np.flatnonzero(table["in_policy"] == used)
        if len(rows):
            changes = table["change"].iloc[rows]
            bars = axes.barh(rows, changes, 0.6, color=colour, label=f"{name} the policy")
            texts = [("+" if x > 0 else "") + ROUNDED.text(x) if x else "tie" for x in changes]
            axes.bar_label(bars, texts, padding=4)
    keys = [key if table.index.nlevels > 1 else [key] for key in table.index]
    _name_rows(axes, [": ".join(style.label(part, 24) for part in key) for key in keys])
    axes.axvline(0, color=style.BLACK, linewidth=0.8)
    axes.use_sticky_edges = False
    axes.margins(x=0.22)
    style.legend(axes)
    return figure


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
