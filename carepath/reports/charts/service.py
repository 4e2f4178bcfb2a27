"""Charts of a service plan: demand over time, age structure, and the changes in flows."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from carepath.reports.charts import style

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PANELS = 6
_MOST_MAPPED_STATES = 20
_MOST_WRITTEN_STATES = 8
_DASHES = ("-", "--", ":", "-.")  # Prediction, simulation and goal, as the source paper draws them.
_WIDEST_RATIO = 16
_SPREAD_FOR_LOGS = 20  # Beyond this, the smaller cases would all lie on the axis.


@style.chart
def demand(
    lines: Mapping[str, pd.DataFrame],
    bands: Mapping[str, Mapping[Hashable, pd.DataFrame]],
    xlabel: str,
    ylabel: str,
    *,
    summed: bool,
) -> Figure:
    """A panel for each state, with a line for each case. Frames are by time and state.

    Too many states are `summed` into one panel, or else the largest are shown.
    """
    first = next(iter(lines.values()))
    states, title = list(first.columns), ""
    if len(states) > MOST_PANELS and summed:
        states = [f"All {len(states):,} states"]
        lines = {case: frame.sum(axis=1).to_frame(states[0]) for case, frame in lines.items()}
    elif len(states) > MOST_PANELS:
        title = f"The {MOST_PANELS} largest of {len(states):,} states"
        states = list(first.iloc[-1].nlargest(MOST_PANELS).index)
    columns = 3 if len(states) in (3, 5, 6) else min(len(states), 2)
    rows = math.ceil(len(states) / columns)
    figure = style.new_figure(0.9 + 2.2 * rows)
    for place, state in enumerate(states):
        axes = figure.add_subplot(rows, columns, place + 1)
        for at, (case, frame) in enumerate(lines.items()):
            colour, dashes = style.COLOURS[at % len(style.COLOURS)], _DASHES[at % len(_DASHES)]
            axes.plot(frame.index, frame[state], color=colour, ls=dashes, label=style.label(case))
            if (band := bands.get(case, {}).get(state)) is not None:
                axes.fill_between(frame.index, band["low"], band["high"], fc=colour, alpha=0.18)
        axes.set_title(style.label(state))
        axes.set_xlabel(xlabel if place + columns >= len(states) else "")
        axes.set_ylabel("" if place % columns else style.label(ylabel))
        lowest = min(frame[state].min() for frame in lines.values())
        ends = [frame[state].iloc[-1] for frame in lines.values()]
        if lowest > 1 and max(ends) > _SPREAD_FOR_LOGS * min(ends):
            axes.set(yscale="log", title=f"{style.label(state, 24)} (log scale)")
        else:
            axes.set_ylim(0, 1.05 * axes.dataLim.y1 or 1)
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper left", ncols=min(len(lines), 3), title=title)
    return figure


@style.chart
def age_structure(people: pd.DataFrame, xlabel: str) -> Figure:
    """A line for each age group, from a frame by time and group."""
    figure, axes = style.new_axes(xlabel, "People", height=2.8)
    for group, numbers in people.items():
        axes.plot(people.index, numbers, label=style.label(group))
    axes.set_ylim(bottom=0)
    style.legend(axes, "Age group")
    return figure


@style.chart
def flow_heat_map(changes: pd.DataFrame, states: pd.Index) -> Figure:
    """New over old share, from by to. Of many states, those with the largest changes are shown."""
    from matplotlib import colormaps

    ends = changes.index[: 50 * _MOST_MAPPED_STATES]
    largest = list(dict.fromkeys(state for flow in ends for state in flow))[:_MOST_MAPPED_STATES]
    shown = states if len(states) <= _MOST_MAPPED_STATES else states[states.isin(largest)]
    old, new = (np.zeros((len(shown), len(shown))) for _ in range(2))
    rows, columns = (shown.get_indexer(changes.index.get_level_values(end)) for end in (0, 1))
    kept = (rows >= 0) & (columns >= 0)
    old[rows[kept], columns[kept]], new[rows[kept], columns[kept]] = changes[["old", "new"]][
        kept
    ].T.to_numpy()
    reach = math.log2(_WIDEST_RATIO)
    with np.errstate(divide="ignore", invalid="ignore"):
        doublings = np.clip(np.log2(new / old), -reach, reach)
    reach = min(max(math.ceil(np.nanmax(np.abs(doublings))), 1), reach)

    figure, axes = style.new_axes("To", "From", height=min(1.6 + 0.62 * len(shown), 7))
    colours = colormaps[style.DIVERGING].with_extremes(bad="#d9dde1")
    edges = np.arange(len(shown) + 1) - 0.5
    mesh = axes.pcolormesh(
        edges, edges, doublings, cmap=colours, vmin=-reach, vmax=reach, ec="white"
    )
    names = [style.label(state, 28) for state in shown]
    written = len(shown) <= _MOST_WRITTEN_STATES
    across = [textwrap.fill(name, 12) for name in names] if written else names
    axes.set_xticks(range(len(shown)), across, rotation=0 if written else 90)
    axes.set_yticks(range(len(shown)), names)
    axes.invert_yaxis()
    axes.grid(visible=False)
    for row, column in np.argwhere(~np.isnan(doublings) & written):
        ink = "white" if abs(doublings[row, column]) > 0.6 * reach else style.BLACK
        text = f"{old[row, column]:.3g}\n→ {new[row, column]:.3g}"
        axes.text(column, row, text, ha="center", va="center", color=ink, fontsize=8)
    ticks = np.arange(-reach, reach + 1)
    bar = figure.colorbar(mesh, ticks=ticks, label="Planned flow against present (grey: no flow)")
    bar.set_ticklabels([f"÷ {2**-t:g}" if t < 0 else f"× {2**t:g}" if t else "same" for t in ticks])
    if len(shown) < len(states):
        axes.set_title(f"The {len(shown)} of {len(states):,} states with the largest changes")
    return figure
