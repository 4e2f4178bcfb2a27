"""A table with named columns, each read as labels, numbers or times when it is asked for."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.study.tables.bands import band_faults, read_band
from carepath.study.tables.body import find_body, refuse_long_rows
from carepath.study.tables.dates import Dates, from_serials, orders_proved, read_dates, written_date
from carepath.study.tables.grid import (
    BLANK,
    MOST_PROBLEMS,
    Cell,
    Cells,
    Floats,
    Grid,
    as_text,
    capped,
    shown,
)
from carepath.study.tables.headers import (
    Header,
    Wanted,
    check_header,
    header_key,
    is_percentage,
    nearest_heading,
    spare_columns,
    split_unit,
)
from carepath.study.tables.labels import read_labels
from carepath.study.tables.numerals import numeral
from carepath.study.tables.options import TableOptions
from carepath.study.tables.values import (
    MISSING,
    Evaluate,
    Values,
    convention_of,
    read_values,
)

# The numbers under which a spreadsheet stores the dates from 1927 to 2119.
_SERIAL_DAYS = (10_000, 80_000)
_EVIDENCE_VALUES = 5_000
_FIGURES_PER_SLIP = 5


class Table:
    """The rows of data in a sheet. Rows count from 0; columns go by the names asked for."""

    def __init__(
        self, grid: Grid, header: Header, wanted: Wanted, options: TableOptions, notes: list[str]
    ) -> None:
        check_header(grid, header, wanted)
        self._grid, self._header, self._options = grid, header, options
        self._positions = header.positions
        needed = [
            next(self._positions[name] for name in choices if self.has(name))
            for choices in wanted.required
        ]
        body = find_body(grid, header.row, needed, options.decimal)
        self._rows = body.rows
        if not len(self):
            raise InputError(f"{grid.place(header.row)}: the header has no rows of data below it.")
        refuse_long_rows(grid, self._rows, header.cells, max(self._positions.values(), default=0))
        self._refuse_lone_cells(len(needed))
        self._notes = [*notes, *grid.notes, *body.notes, *self._column_notes(wanted)]

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def name(self) -> str:
        """The file, with the sheet if it is a workbook."""
        return self._grid.name

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the columns asked for that the table has."""
        return tuple(self._positions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What has been skipped, merged or inferred so far. Ask after reading the columns."""
        return tuple(dict.fromkeys(self._notes))

    def has(self, column: str) -> bool:
        return column in self._positions

    def place(self, row: int, column: str | None = None) -> str:
        """The file and line, or the sheet and cell, to put before a message."""
        if column is None or not self.has(column):
            return self._grid.place(int(self._rows[row]))
        position = self._positions[column]
        return self._grid.place(int(self._rows[row]), position, self._header.heading(position))

    def labels(self, *columns: str, allow_blank: bool = False) -> tuple[pd.Categorical, ...]:
        """One Categorical a column, all with the same categories, in first-seen order."""
        runs = [self._column(column) for column in columns]
        labels = read_labels(runs, self._options.similar_labels, optional=allow_blank)
        self._notes += labels.notes
        kind = pd.CategoricalDtype(pd.Index(labels.names, dtype=object))
        return tuple(pd.Categorical.from_codes(codes, dtype=kind) for codes in labels.codes)

    def numbers(
        self, column: str, *, blank: float | None = None, evaluate: Evaluate | None = None
    ) -> Floats:
        """A column of numbers. An empty cell is `blank`, or an error if that is None.

        `evaluate(text, place)` is called once for each distinct text that is no number.
        """
        return self._values(column).as_numbers(blank, evaluate)

    def cells(self, column: str, *, blank: Cell | None = None) -> list[Cell]:
        """A column with its numbers read and any other text left as it is."""
        return self._values(column).as_cells(blank)

    def times(self, column: str, *, allow_blank: bool = False) -> Floats | Dates:
        """A column of numbers, or of dates as datetime64. Blanks, if allowed, are NaN or NaT."""
        cells = self._column(column)
        blanks = {code for code, v in enumerate(cells.values) if as_text(v).lower() in MISSING}
        if not allow_blank:
            cells.refuse(dict.fromkeys(blanks, "the time is missing. Give a number or a date."))
        texts = [as_text(v) for code, v in enumerate(cells.values) if code not in blanks]
        # 20240131 is a date only among its like; any other date makes the column one of dates.
        if any(not text.isdigit() and written_date(text) for text in texts[:_EVIDENCE_VALUES]) or (
            texts and all(map(written_date, texts))
        ):
            return self._dates(column, cells, blanks)
        numbers = self.numbers(column, blank=math.nan)
        known = numbers[~np.isnan(numbers)]
        if len(known) and _SERIAL_DAYS[0] < known.min() and known.max() < _SERIAL_DAYS[1]:
            heading = header_key(self._header.cells[self._positions[column]])
            if "date" in heading or self._options.date_order:
                self._remark(column, "the numbers were read as a spreadsheet's serial dates")
                return from_serials(numbers)
            self._remark(
                column,
                "the times were read as numbers, though they could be a spreadsheet's serial "
                "dates. If they are, format them as dates or set `date_order`",
            )
        return numbers

    def band_starts(self, column: str) -> Floats:
        """A column of numbers or of bands, such as <1, 1-4 and 85+, each as its lower end."""
        cells = self._column(column)
        bands = {code: band for code, v in enumerate(cells.values) if (band := read_band(v))}
        if not bands:
            return self.numbers(column)
        self._remark(column, "each band was read as its lower end")
        lower = [bands[code][0] if code in bands else v for code, v in enumerate(cells.values)]
        convention = convention_of(self._grid, self._options.decimal)
        values = read_values(Cells(cells.codes, lower, cells.place), self._grid, convention)
        starts = values.as_numbers(None, None)
        cells.refuse(band_faults(cells.values, bands, np.unique(starts)))
        return starts

    def covariate(self, column: str, *, allow_blank: bool = False) -> Floats | pd.Categorical:
        """A column as numbers if it is numeric, and as labels otherwise."""
        cells = self._column(column)
        texts = [v for v in cells.values if isinstance(v, str) and not numeral(v)]
        words = [text for text in texts if text.lower() not in MISSING]
        figures = len(cells.values) - len(texts)
        # A few slips among many different numbers are errors, not categories.
        if figures > _FIGURES_PER_SLIP * len(words):
            return self.numbers(column, blank=math.nan if allow_blank else None)
        if figures:
            self._remark(column, f"read as categories, since {shown(words[0])} is not a number")
        for text in texts:
            if text and text.lower() in MISSING:
                self._remark(column, f"{shown(text)} is a category; leave missing values empty")
        return self.labels(column, allow_blank=allow_blank)[0]

    def _refuse_lone_cells(self, needed: int) -> None:
        """One message for such a row says more than one for each of its empty cells."""
        lone = self._rows[self._grid.filled[self._rows] == 1] if needed > 2 else self._rows[:0]
        problems = [
            f"{self._grid.place(row)}: the row has only one cell, {self._grid.excerpt(row)}. "
            "Fill it in or delete it. A note belongs below the table, and starts with 'Note:'."
            for row in lone[:MOST_PROBLEMS].tolist()
        ]
        if problems:
            raise InputError(*capped(problems, len(lone)))

    def _column(self, column: str) -> Cells:
        position = self._positions[column]
        return self._grid.column(self._rows, position, self._header.heading(position))

    def _values(self, column: str) -> Values:
        percentages = is_percentage(self._header.cells[self._positions[column]])
        convention = convention_of(
            self._grid,
            self._options.decimal,
            partial(self._other_values, column),
            percentages=percentages,
        )
        values = read_values(self._column(column), self._grid, convention)
        if percentages:
            self._check_percentages(column, values)
        if values.decimal_comma and not self._options.decimal:
            self._notes.append(f"{self.name}: numbers were read with a decimal comma.")
        return values

    def _check_percentages(self, column: str, values: Values) -> None:
        """Under "probability (%)" a workbook's 0.5 may be shown as 50%, or may mean 0.5%."""
        cells = values.cells.values
        bare = [code for code, v in enumerate(cells) if v != "" and "%" not in str(v)]
        largest = np.nanmax(np.abs(values.numbers[bare]), initial=0)
        if 0 < largest <= 0.01:
            raise InputError(
                f"{self._grid.place(self._header.row, self._positions[column])}: the heading says "
                "per cent, but no number is above 1, so they may be proportions already. Remove "
                "the % from the heading, and write it in the cells if they are percentages."
            )
        if largest:
            self._remark(column, "the numbers were read as percentages")

    def _dates(self, column: str, cells: Cells, blanks: set[int]) -> Dates:
        dates, remarks = read_dates(
            Cells(cells.codes, list(map(as_text, cells.values)), cells.place),
            self._options.date_order,
            lambda: orders_proved(self._other_values(column)),
            blanks,
        )
        for remark in remarks:
            self._remark(column, remark)
        return dates[cells.codes]

    def _other_values(self, column: str) -> list[Cell]:
        others = (self._column(other) for other in self.columns if other != column)
        return [value for cells in others for value in cells.values[:_EVIDENCE_VALUES]]

    def _remark(self, column: str, remark: str) -> None:
        heading = self._header.heading(self._positions[column])
        self._notes.append(f"{self.name}, column '{heading}': {remark}.")

    def _column_notes(self, wanted: Wanted) -> list[str]:
        grid, header = self._grid, self._header
        notes = [
            f"{self.name}: column {shown(header.cells[position])} was read as '{name}'."
            for name, position in self._positions.items()
            if name not in wanted.renamed
            and split_unit(header.cells[position])[1]
            and not split_unit(name)[1]
        ]
        spare = spare_columns(header)
        unused = [shown(header.cells[position]) for position in spare] + [
            f"{grid.column_name(position)} (no heading)"
            for position, cell in enumerate(header.cells[:1000])
            if cell == "" and (grid.codes_at(self._rows, position) != BLANK).any()
        ]
        if unused:
            more = f" and {len(unused) - 12:,} more" if len(unused) > 12 else ""
            notes.append(f"{self.name}: columns not used: {', '.join(unused[:12])}{more}.")
        for name in wanted.optional:
            near = None if self.has(name) else nearest_heading(header, name, spare)
            if near is not None:
                heading = shown(header.cells[near])
                notes.append(f"{self.name}: if column {heading} is '{name}', rename it so.")
        return notes
