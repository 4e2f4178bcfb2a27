"""The look that all charts share, and their conversion to SVG.

Figures are built without pyplot, so drawing one changes no global state and needs no screen.
"""

from __future__ import annotations

import functools
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, ParamSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, BLACK, GREY = "#cc79a7", "#56b4e9", "#222222", "#8a949c"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK, GREY)
DASHES = ("-", "--", "-.", ":")
SEQUENTIAL, DIVERGING = "cividis", "RdBu_r"
WIDTH = 8.0

_Arguments = ParamSpec("_Arguments")
_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9.5,
    "grid.color": "#e6eaee",
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "svg.fonttype": "none",
    "svg.hashsalt": "carepath",
    "text.parse_math": False,
    "text.usetex": False,
}


def chart(draw: Callable[_Arguments, Figure]) -> Callable[_Arguments, Figure]:
    """Decorates a chart function: applies the shared look and keeps users' text literal."""

    @functools.wraps(draw)
    def styled(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Figure:
        with _look():
            figure = draw(*args, **kwargs)
            _finish(figure)
        return figure

    return styled


def new_figure(height: float = 3.4) -> Figure:
    """An empty figure as wide as the page; add axes with `.subplots()`."""
    from matplotlib.figure import Figure

    return Figure(figsize=(WIDTH, height), layout="constrained")


def new_axes(xlabel: str, ylabel: str, height: float = 3.4) -> tuple[Figure, Axes]:
    """A figure with one pair of axes. The labels should carry their units."""
    figure = new_figure(height)
    axes = figure.subplots()
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return figure, axes


def label(name: object, most: int = 32) -> str:
    """A user's name for something, cut to fit on a chart."""
    text = " ".join("".join(c if c.isprintable() else " " for c in str(name)).split())
    text = text if len(text) <= most else text[: most - 1] + "…"
    # Legends leave out a label that starts with an underscore.
    return "\u200b" + text if text.startswith("_") else text


def legend(axes: Axes, title: str | None = None) -> None:
    """Put the legend beside the axes, where it covers nothing."""
    axes.legend(title=title, loc="upper left", bbox_to_anchor=(1.01, 1), alignment="left")


def svg(figure: Figure) -> str:
    buffer = io.StringIO()
    with _look():
        no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(buffer, format="svg", metadata=no_metadata, dpi=150)
    text = buffer.getvalue()
    # The reader's machine may lack the font that the text was laid out in.
    text = text.replace("'Bitstream Vera Sans'", "'Verdana'")
    return text[text.index("<svg") :]


@contextmanager
def _look() -> Iterator[None]:
    import matplotlib
    from matplotlib.rcsetup import cycler

    # Dashes tell lines apart in black and white.
    lines = cycler(color=COLOURS, linestyle=DASHES * 2)
    with matplotlib.rc_context(_SETTINGS | {"axes.prop_cycle": lines}), warnings.catch_warnings():
        # Text stays text in the SVG, so the browser finds the glyphs that matplotlib lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _finish(figure: Figure) -> None:
    from matplotlib import ticker
    from matplotlib.text import Text

    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
                axis.set_major_formatter(ticker.FuncFormatter(_tick))
                axis.set_minor_formatter(ticker.LogFormatter(minor_thresholds=(1, 0.4)))
            elif axis.isDefault_majfmt and max(map(abs, axis.get_view_interval())) >= 10_000:
                axis.set_major_formatter(ticker.FuncFormatter(_tick))
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    # Notebooks show a figure made without pyplot only if it can describe itself.
    vars(figure)["_repr_svg_"] = functools.partial(svg, figure)


def _tick(value: float, _position: int) -> str:
    return f"{value:,.12g}".replace("-", "−")
