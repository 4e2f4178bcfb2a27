"""Shows results, notes and progress in a terminal. No text is ever read as markup."""

from __future__ import annotations

import re
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from carepath.progress import Advance
from carepath.reports.document import Paragraph, Section, Table
from carepath.reports.layout import as_text

if TYPE_CHECKING:
    from rich.console import Console
    from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MOST_COLUMNS = 10
_PIPE_WIDTH = 160
_QUIET_SECONDS = 1.0


def console(*, stderr: bool = False) -> Console:
    from rich.console import Console

    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal:
        made.width = _PIPE_WIDTH
    return made


def plain(text: str, style: str = "") -> Text:
    """Text with its control characters spelt out, so that a label cannot steer the terminal."""
    from rich.text import Text

    return Text(_CONTROL.sub(lambda found: repr(found[0])[1:-1], text), style=style)


def print_lines(prefix: str, lines: Iterable[str], style: str) -> None:
    """Write notes or errors to standard error, unwrapped so that they can be searched."""
    for line in lines:
        text = plain(f"{prefix}: {line}")
        text.stylize(style, 0, len(prefix) + 1)
        console(stderr=True).print(text, soft_wrap=True)


def print_section(
    section: Section, *, most_rows: int, most_tables: int | None = None, rest: str = ""
) -> None:
    """`rest` says where to find the rows that are not shown."""
    out = console()
    if section.title:
        out.print(plain(section.title, "bold underline"))
    out.print(plain(section.summary), soft_wrap=not out.is_terminal)
    tables = [table for table in section.tables.values() if not table.detail][:most_tables]
    for block in section.blocks:
        if isinstance(block, Paragraph) and most_tables is None:
            out.print()
            out.print(plain(block.text), soft_wrap=not out.is_terminal)
        elif isinstance(block, Table) and block in tables:
            _print_table(out, block, most_rows, rest)
    out.print()


def _print_table(out: Console, table: Table, most_rows: int, rest: str) -> None:
    from rich import box
    from rich.table import Table as RichTable

    text = as_text(table, most_rows, _MOST_COLUMNS)
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title, numeric in zip(text.titles, text.numeric, strict=True):
        grid.add_column(plain(title), justify="right" if numeric else "left", overflow="fold")
    for row, bold in zip(text.rows, text.emphasised, strict=True):
        grid.add_row(*map(plain, row), style="bold" if bold else "")
    out.print()
    out.print(plain(table.caption, "bold"))
    out.print(grid)
    if text.left_out:
        out.print(plain(f"{text.left_out} {rest}".strip(), "dim"))


class ProgressBars:
    """A display for `carepath.progress`. It shows the outermost task once that has run a while."""

    def __init__(self) -> None:
        self._busy = False

    @contextmanager
    def __call__(self, description: str, total: float | None) -> Iterator[Advance]:
        if self._busy:
            yield lambda _amount: None
            return
        started, done = time.monotonic(), 0.0
        show: Advance | None = None

        def advance(amount: float) -> None:
            nonlocal done, show
            done += amount
            if show is None and time.monotonic() - started > _QUIET_SECONDS:
                show = stack.enter_context(_bar(description, total))
            if show is not None:
                show(done)

        with ExitStack() as stack:
            self._busy = True
            stack.callback(setattr, self, "_busy", False)
            yield advance


@contextmanager
def _bar(description: str, total: float | None) -> Iterator[Advance]:
    from rich import progress

    out = console(stderr=True)
    if not out.is_terminal:
        out.print(plain(f"{description} ..."))
        yield lambda _done: None
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=out, transient=True) as bars:
        bar = bars.add_task(plain(description).plain, total=total)
        yield lambda done: bars.update(bar, completed=done)
