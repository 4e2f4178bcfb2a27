"""A file or an inline table that has been read once, and can then be interpreted."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from carepath import limits
from carepath.errors import InputError, listing
from carepath.study.tables.delimited import split_text
from carepath.study.tables.grid import Grid, GridBuilder
from carepath.study.tables.headers import Header, Requirement, Wanted, best_header, candidate_rows
from carepath.study.tables.matrix import (
    DESTINATIONS,
    ORIGINS,
    Matrix,
    from_long_table,
)
from carepath.study.tables.options import TableOptions, setting
from carepath.study.tables.table import Table
from carepath.study.tables.text import decode_text, read_bytes

# Judged by content, since files are often saved under the wrong extension.
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1")


@dataclass(frozen=True)
class Sheet:
    """Raw cells with their places.

    Where no sheet of a workbook was named, all are kept, and the only one that holds the kind of
    table asked for is used.
    """

    name: str
    sha256: str
    options: TableOptions
    _grids: tuple[Grid, ...] = field(repr=False, compare=False)

    def __post_init__(self) -> None:
        if not any(map(len, self._grids)):
            which = f", sheet '{self.options.sheet}'," if self.options.sheet else ""
            raise InputError(f"{self.name}{which} is empty. It needs a header and rows below it.")
        if not any(candidate_rows(grid, self.options) for grid in self._grids):
            raise InputError(
                f"{self.name}: row {self.options.header_row} is empty. "
                f"Set {setting('header_row')} to the row that names the columns, or leave it out."
            )

    def table(self, required: Sequence[Requirement] = (), optional: Sequence[str] = ()) -> Table:
        """The table with these columns. A tuple in `required` asks for any of its names."""
        wanted = Wanted.of(required, optional, self.options)
        headers = self._headers(wanted)
        fitting = [(grid, header) for grid, header in headers if header.found and not header.unmet]
        notes = self._choice([grid for grid, _ in fitting])
        grid, header = (fitting or headers)[0]
        if len(self._grids) > 1 and not header.found:
            needed = listing(" or ".join(choices) for choices in wanted.required)
            raise self._no_sheet(f"has the columns {needed}")
        return Table(grid, header, wanted, self.options, notes)

    def matrix(
        self, *, value: Requirement = ("probability", "rate", "count", "cost", "value")
    ) -> Matrix:
        """The matrix in a grid, or in a long table whose entries are in a column of `value`."""
        from carepath.study.tables.matrix_grid import find_frame, from_grid

        values = (value,) if isinstance(value, str) else tuple(value)
        wanted = Wanted.of((ORIGINS, DESTINATIONS, values), (), self.options)
        headers = self._headers(wanted)
        long = [
            (grid, header)
            for grid, header in headers
            if not {ORIGINS, DESTINATIONS} & set(header.unmet)
        ]
        # "From" and "To" also stand as captions beside and above a grid.
        whole = [(grid, header) for grid, header in long if grid.filled[header.row] > 2]
        others = [grid for grid in self._grids if all(grid is not each for each, _ in whole)]
        frames = [(grid, frame) for grid in others if (frame := find_frame(grid, self.options))]
        notes = self._choice([grid for grid, _ in whole] + [grid for grid, _ in frames])
        if frames:
            return from_grid(*frames[0], self.options, notes)
        if long or len(headers[0][1].found) > 1:
            grid, header = (whole or long or headers)[0]
            return from_long_table(Table(grid, header, wanted, self.options, notes), values)
        if len(self._grids) > 1:
            raise self._no_sheet("holds a matrix")
        raise InputError(
            f"{self._grids[0].name}: no matrix was found. Give a grid with the same states "
            f"along the top and down the side, or the columns from, to and {values[0]}."
        )

    def _headers(self, wanted: Wanted) -> list[tuple[Grid, Header]]:
        """The best header of each sheet, the most promising first."""
        found = [(grid, best_header(grid, wanted, self.options)) for grid in self._grids]
        headers = [(grid, header) for grid, header in found if header]
        return sorted(headers, key=lambda pair: -len(pair[1].found))

    def _choice(self, fitting: list[Grid]) -> list[str]:
        """The note on which sheet was chosen. More than one that fits is an error."""
        if len(fitting) > 1:
            titles = [grid.sheet for grid in self._grids if any(grid is each for each in fitting)]
            raise InputError(
                f"{self.name}: the sheets {listing(titles)} could each be the table. "
                f"Choose one, as in {setting('sheet', repr(titles[0]))}."
            )
        if not fitting or len(self._grids) == 1:
            return []
        others = listing(grid.sheet for grid in self._grids if grid is not fitting[0])
        return [f"{self.name}: read sheet '{fitting[0].sheet}'; sheets not used: {others}."]

    def _no_sheet(self, lacking: str) -> InputError:
        return InputError(
            f"{self.name}: none of the sheets {listing(grid.sheet for grid in self._grids)} "
            f"{lacking}. Check the headings, and name the sheet with {setting('sheet')}."
        )


def read_sheet(
    path: str | Path, options: TableOptions | None = None, *, name: str | None = None
) -> Sheet:
    """Read a CSV file or an Excel workbook. Messages call it `name`, or else by its file name."""
    path, options = Path(path), options or TableOptions()
    name = name or path.name or str(path)
    data = read_bytes(path, name, limits.TABLE_BYTES)
    sha256 = hashlib.sha256(data).hexdigest()
    if data.startswith(_WORKBOOK_STARTS):
        from carepath.study.tables.workbook import read_workbook

        return Sheet(name, sha256, options, read_workbook(data, name, options.sheet))
    if options.sheet is not None:
        raise InputError(f"{name} is a text file, which has no sheets. Remove {setting('sheet')}.")
    text = decode_text(data, name, encoding=options.encoding)
    del data
    if text[:200].lstrip().lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise InputError(f"{name} is a web page or XML. Open it in Excel and save it as .xlsx.")
    return Sheet(name, sha256, options, (split_text(text, name, options.delimiter),))


def inline_sheet(
    rows: Sequence[Sequence[str | None]],
    *,
    name: str,
    lines: Sequence[int] | None = None,
    options: TableOptions | None = None,
) -> Sheet:
    """A table written in a study, header first. `lines` gives the line of each row in that file.

    Every row below the header is data: none is taken for a title, a total or a note.
    """
    cells = [[_typed(cell) for cell in row] for row in rows]
    builder = GridBuilder()
    builder.add_rows(cells, range(1, len(cells) + 1) if lines is None else lines)
    sha256 = hashlib.sha256(json.dumps(cells).encode()).hexdigest()
    return Sheet(name, sha256, options or TableOptions(), (builder.grid(name, "inline"),))


def _typed(cell: str | None) -> str:
    """YAML's escapes can spell a NUL or half a character, which no text file would deliver."""
    text = "" if cell is None else str(cell)
    return text.replace("\0", "\x01").encode(errors="backslashreplace").decode()
