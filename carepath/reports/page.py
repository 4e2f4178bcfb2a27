"""report.html: one page with no scripts and no outside resources."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

from carepath import __version__
from carepath.notebook import LITERAL
from carepath.reports.charts.style import svg
from carepath.reports.document import Chart, Report, Section, Table
from carepath.reports.layout import TextTable, as_text

if TYPE_CHECKING:
    from jinja2 import Environment

_MOST_ROWS = 1000
_MOST_COLUMNS = 41
_OPEN_ROWS = 30
_FIRST_ROWS = 15
_PANEL_COLUMNS = 10


@dataclass(frozen=True)
class _Panel:
    """The columns of a table that fit side by side on paper."""

    text: TextTable
    columns: list[int]
    first_rows: int


def page_html(report: Report) -> str:
    return _templates().get_template("report.html").render(report=report, version=__version__)


def fragment_html(sections: Iterable[Section], notes: Sequence[str] = ()) -> str:
    """Sections with their styles, for a notebook."""
    template = _templates().get_template("fragment.html")
    return template.render(sections=sections, notes=notes, literal=LITERAL)


@cache
def _templates() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined
    from markupsafe import Markup

    environment = Environment(
        loader=PackageLoader("carepath.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["panels"] = _panels
    environment.filters["svg"] = lambda chart: Markup(svg(chart.draw()))
    environment.tests["table"] = lambda block: isinstance(block, Table)
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    return environment


def _panels(table: Table) -> list[_Panel]:
    text = as_text(table, _MOST_ROWS, _MOST_COLUMNS)
    labels = list(range(max(table.label_columns, 1)))
    others = list(range(len(labels), len(text.titles)))
    count = -(-len(others) // max(_PANEL_COLUMNS - len(labels), 1)) or 1
    width = -(-len(others) // count)
    folded = len(text.rows) > _OPEN_ROWS and not table.detail
    first_rows = _FIRST_ROWS if folded else len(text.rows)
    return [
        _Panel(text, labels + others[at * width : (at + 1) * width], first_rows)
        for at in range(count)
    ]
