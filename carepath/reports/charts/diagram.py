"""A state diagram: boxes on an ellipse, joined by arrows."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carepath.reports.charts import style
from carepath.reports.formats import Format

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_STATES = 8
_MOST_ARROWS = 16
_BEND = 0.13
_CHANCE = Format(digits=2, percent=True)
_RATE = Format(digits=3)


def arrows_left_out(matrix: pd.DataFrame) -> int:
    """How many of the smallest moves `state_diagram` does not draw."""
    return max(len(_moves(matrix)) - _MOST_ARROWS, 0)


@style.chart
def state_diagram(
    matrix: pd.DataFrame, remarks: Mapping[Any, str] | None = None, *, rates: bool = False
) -> Figure:
    """Draw the probabilities (or rates) among up to `MOST_STATES` states, each with a remark."""
    count = len(matrix)
    height = 1.8 if count <= 2 else 3.7 if count <= 4 else 6.4
    figure = style.new_figure(height)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, style.WIDTH), ylim=(0, height))
    figure.set_layout_engine("none")
    axes.set_axis_off()
    centres = _centres(count, height)
    boxes = []
    for at, state in enumerate(matrix.index):
        lines = textwrap.wrap(style.label(state, 40), 22)
        if remarks:
            lines += textwrap.wrap(f"[{style.label(remarks[state], 40)}]", 22)
        if not rates and (stay := matrix.iat[at, at]) > 0:
            lines.append(f"{_CHANCE.text(stay)} stay")
        look = {"boxstyle": "round,pad=0.5", "facecolor": "#eef5fa", "edgecolor": style.BLUE}
        x, y = centres[at]
        box = axes.text(x, y, "\n".join(lines), ha="center", va="center", bbox=look)
        boxes.append(box.get_bbox_patch())
    moves = _moves(matrix)[:_MOST_ARROWS]
    taken = list(centres)
    for size, source, target in moves:
        ends = [source, target]
        _arrow(axes, centres[ends], [boxes[end] for end in ends], size / moves[0][0])
        taken.append(_free_spot(centres[ends], np.array(taken)))
        look = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none"}
        text = (_RATE if rates else _CHANCE).text(size)
        x, y = taken[-1]
        axes.text(x, y, text, ha="center", va="center", fontsize=8.5, bbox=look, zorder=5)
    return figure


def _moves(matrix: pd.DataFrame) -> list[tuple[float, int, int]]:
    values = matrix.to_numpy()
    cells = zip(*np.nonzero(values > 0), strict=True)
    return sorted(((values[i, j], int(i), int(j)) for i, j in cells if i != j), reverse=True)


def _centres(count: int, height: float) -> NDArray[np.float64]:
    """Places in inches, clockwise from the left."""
    turn = {3: 7 / 6, 4: 3 / 4}.get(count, 1) * np.pi
    angles = turn - 2 * np.pi * np.arange(count) / count
    points = np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 9)
    points -= (points.max(axis=0) + points.min(axis=0)) / 2
    points /= np.maximum(points.max(axis=0), 1e-9)
    reach = [2.3 if count <= 4 else 2.9, height / 2 - 0.6]
    return np.asarray(points * reach + [style.WIDTH / 2, height / 2])


def _arrow(axes: Axes, ends: NDArray[np.float64], boxes: list[Any], weight: float) -> None:
    start, end = ends
    axes.annotate(
        "",
        xy=tuple(end),
        xytext=tuple(start),
        zorder=4,
        arrowprops={
            "arrowstyle": "-|>",
            "color": "#55626e",
            "connectionstyle": f"arc3,rad={_BEND}",
            "linewidth": 0.6 + 1.8 * weight,
            "mutation_scale": 13,
            "patchA": boxes[0],
            "patchB": boxes[1],
        },
    )


def _free_spot(ends: NDArray[np.float64], taken: NDArray[np.float64]) -> NDArray[np.float64]:
    """The point near the middle of an arrow that keeps clear of boxes and other labels."""
    start, end = ends
    # The arrow is a quadratic Bézier curve.
    control = (start + end) / 2 + _BEND * np.array([end[1] - start[1], start[0] - end[0]])
    along = np.array([[0.5], [0.43], [0.57], [0.36], [0.64], [0.29], [0.71]])
    spots = (1 - along) ** 2 * start + 2 * along * (1 - along) * control + along**2 * end
    room = np.linalg.norm((spots[:, None] - taken) * [1, 2], axis=2).min(axis=1)
    return np.asarray(spots[np.argmax(np.minimum(room, 0.6))])
