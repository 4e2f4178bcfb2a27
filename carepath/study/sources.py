"""The ways in which a study gives a table: as a file, or written in place."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, WithJsonSchema

from carepath.errors import InputError, listing, located
from carepath.study.files import Files
from carepath.study.spec import Label, Spec, validate
from carepath.study.tables import Sheet, TableOptions, inline_sheet
from carepath.study.tables.labels import tidy
from carepath.study.yaml_file import Text

_FORMS = (
    "Give a file name, a list of rows with the header first, or, for a matrix, "
    "each state with its own next states."
)


class FileSpec(Spec):
    """A CSV file or a workbook. Write just its name unless a message asks for a setting."""

    file: str
    """The path, from the folder of the study."""
    sheet: Label | None = None
    """The sheet of a workbook."""
    encoding: str | None = None
    """The code page of a text file, such as `cp1252`."""
    delimiter: str | None = None
    """The sign between cells, such as `";"` or `tab`."""
    decimal: Literal[".", ","] | None = None
    """The decimal sign."""
    date_order: Literal["day-first", "month-first"] | None = None
    """How to read a date such as 01/02/2024."""
    header_row: int | None = None
    """The row that names the columns, counted from 1."""
    columns: dict[str, Label] | None = None
    """Your own heading for each column that carepath looks for."""
    rows_are: Literal["from", "to"] | None = None
    """`to` reads a transposed matrix."""
    similar_labels: Literal["merge", "separate"] | None = None
    """What to do with labels that differ only in case or spacing."""


@dataclass(frozen=True, eq=False)
class Source:
    """A table of a study. `states` lists the rows of a matrix that is written state by state."""

    file: str = ""
    options: TableOptions | None = None
    inline: Sheet | None = None
    states: tuple[str, ...] = ()

    def sheet(self, files: Files) -> Sheet:
        return self.inline or files.sheet(self.file, self.options or TableOptions())


def read_source(given: Any) -> Source:
    if isinstance(given, Source):
        return given
    if isinstance(given, Text):
        return Source(str(given))
    if isinstance(given, dict) and isinstance(given.get("file"), Text):
        settings = validate(FileSpec, given, given["file"]).model_dump()
        with located(given["file"].place):
            return Source(settings.pop("file"), TableOptions(**settings))
    if isinstance(given, dict) and given:
        return Source(inline=_sheet(_matrix_rows(given)), states=tuple(map(tidy, given)))
    if isinstance(given, list) and given and all(isinstance(row, dict) for row in given):
        header = list(dict.fromkeys(key for row in given for key in row))
        return Source(inline=_sheet([header, *([row.get(key) for key in header] for row in given)]))
    if isinstance(given, list) and given and all(isinstance(row, list) for row in given):
        return Source(inline=_sheet(given))
    raise InputError(f"this is not a table. {_FORMS}")


def _matrix_rows(given: dict[Text, Any]) -> list[list[Any]]:
    if odd := [state for state, row in given.items() if not isinstance(row, dict | None)]:
        raise InputError(
            f"{odd[0].place}: {listing(odd)} must hold next states with their values. "
            "To name a file with settings, add the key 'file'."
        )
    rows = [[state, to, cell] for state, row in given.items() for to, cell in (row or {}).items()]
    return [["from", "to", "value"], *rows]


def _sheet(rows: list[list[Any]]) -> Sheet:
    texts = [[cell for cell in row if isinstance(cell, Text)] for row in rows]
    first = next((row[0] for row in texts if row), None)
    if first is None:
        raise InputError(f"the table is empty. {_FORMS}")
    lines = [max((cell.line for cell in row), default=first.line) for row in texts]
    for row, line in zip(rows, lines, strict=True):
        if len(row) != len(rows[0]) or not all(isinstance(cell, str | None) for cell in row):
            raise InputError(
                f"{first.file}, line {line}: each row needs {len(rows[0])} plain cells, as the "
                "header has. Quote a cell that holds a comma or a colon."
            )
    return inline_sheet(rows, name=first.file, lines=lines)


# A table in any of its forms. `Context.table` and `Context.matrix` read it.
TableSource = Annotated[
    Source,
    PlainValidator(read_source),
    WithJsonSchema({"type": ["string", "array", "object"], "title": "table"}),
]
