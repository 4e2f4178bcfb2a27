"""Turns a table into rows of text, for the terminal and the page."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

from carepath.reports.document import Table


@dataclass(frozen=True)
class TextTable:
    """The part of a table that is shown, and a sentence on what is not."""

    titles: list[str]
    numeric: list[bool]
    rows: list[list[str]]
    emphasised: list[bool]
    left_out: str


def as_text(table: Table, most_rows: int, most_columns: int) -> TextTable:
    columns = table.columns(most_rows)
    formats = table.fitted_formats(columns)
    shown = columns[:most_columns]
    texts = [
        [form.text(cell) for cell in cells] for form, cells in zip(formats, shown, strict=False)
    ]
    rows = [list(row) for row in zip(*texts, strict=True)]
    cuts = [
        f"{count:,} of {total:,} {what}"
        for count, total, what in (
            (len(rows), len(table.frame), "rows"),
            (len(shown), len(columns), "columns"),
        )
        if count < total
    ]
    return TextTable(
        titles=table.titles[:most_columns],
        numeric=[any(_is_number(cell) for cell in cells) for cells in shown],
        rows=rows,
        emphasised=[bool(mark) for mark in table.emphasised][: len(rows)] or [False] * len(rows),
        left_out=f"The first {' and '.join(cuts)} are shown." if cuts else "",
    )


def _is_number(cell: object) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool) and cell == cell
