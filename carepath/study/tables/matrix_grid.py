"""Finds and reads a matrix that is laid out as a grid."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from carepath import limits
from carepath.errors import InputError, suggestion
from carepath.study.tables.body import find_body, is_note_heading, is_total, refuse_long_rows
from carepath.study.tables.grid import (
    BLANK,
    MOST_PROBLEMS,
    Cell,
    Cells,
    Grid,
    Indices,
    capped,
    shown,
)
from carepath.study.tables.headers import candidate_rows, header_key
from carepath.study.tables.labels import likeness, read_labels, tidy
from carepath.study.tables.matrix import Matrix, repeats
from carepath.study.tables.numerals import numeral
from carepath.study.tables.options import TableOptions, setting
from carepath.study.tables.values import DASHES, convention_of, read_values

_HEADER_ROWS_SEARCHED = 30
_LABEL_COLUMNS_SEARCHED = 4
_DIRECTION = re.compile(r"^(?:from|to)[ :]+", re.IGNORECASE)
# Two words side by side, which in a formula happens only around `if` and `else`.
_PROSE = re.compile(r"^(?!.*\belse\b).*[^\W\d] [^\W\d]")


@dataclass(frozen=True)
class Frame:
    """Where a grid's names are: along row `header`, and down column `side` unless that is None.

    `shift` is 1 where the header has no corner cell, as R writes it.
    """

    header: int
    side: int | None
    shift: int = 0
    side_is_last: bool = False


def _state_key(cell: Cell) -> str:
    return likeness(_DIRECTION.sub("", cell) if isinstance(cell, str) else cell)


def find_frame(grid: Grid, options: TableOptions) -> Frame | None:
    """The row and the column that name the most states in common."""
    candidates = candidate_rows(grid, options)[:_HEADER_ROWS_SEARCHED]
    scored = [pair for header in candidates for pair in _frames_under(grid, header)]
    if scored:
        return max(scored, key=lambda pair: pair[0])[1]
    return next(filter(None, (_unnamed_rows(grid, row) for row in candidates)), None)


def _frames_under(grid: Grid, header: int) -> Iterator[tuple[int, Frame]]:
    """Each column that may hold the states of this header, after the number that it shares."""
    cells = grid.row(header)
    keys = [_state_key(cell) for cell in cells]
    below = np.arange(header + 1, min(len(grid), header + len(cells) + 10))
    if not len(below):
        return
    filled = [at for at, cell in enumerate(cells) if cell != ""]
    usual_length = Counter(grid.lengths[below].tolist()).most_common(1)[0][0]
    is_short = grid.kind != "workbook" and filled[0] == 0 and usual_length == len(cells) + 1
    before = range(max(0, filled[0] - 2), filled[0] + _LABEL_COLUMNS_SEARCHED)
    after = (filled[-1], filled[-1] + 1)
    for side, is_last in [*zip(before, repeat(False)), *zip(after, repeat(True))]:
        if side >= len(cells):
            continue
        names = {_state_key(cell) for cell in grid.column(below, side).values if cell != ""}
        shift = int(is_short and side == 0 and keys[0] in names)
        across = set(keys[:side] if is_last else keys[side + 1 - shift :]) - {""}
        shared = len(across & names)
        numbered = all(map(numeral, across))
        # Numbers in the body of a grid can match by chance, but not most of them.
        needed = len(across) if numbered and keys[side] else min(len(across), len(names))
        is_corner = shift or not (numeral(cells[side]) or (is_last and numbered))
        if shared and 2 * shared >= needed and is_corner:
            yield shared, Frame(header, side, shift, is_last)


def _unnamed_rows(grid: Grid, header: int) -> Frame | None:
    """A header of n names over exactly n rows of n cells, the first of them a number."""
    size, below = int(grid.filled[header]), grid.filled[header + 1 :]
    if size < 2 or len(below) < size or (below[:size] != size).any() or (below[size:] > 1).any():
        return None
    names = [cell for cell in grid.row(header) if cell != ""]
    rows = [[cell for cell in grid.row(header + 1 + at) if cell != ""] for at in range(size)]
    if len(set(names)) < size or any(numeral(name) and not tidy(name).isdigit() for name in names):
        return None
    return Frame(header, None) if any(numeral(row[0]) for row in rows) else None


def from_grid(grid: Grid, frame: Frame, options: TableOptions, notes: list[str]) -> Matrix:
    """The matrix of a grid."""
    header: list[Cell] = [""] * frame.shift
    header += grid.row(frame.header)
    span = range(len(header))
    if frame.side is not None:
        span = span[: frame.side] if frame.side_is_last else span[frame.side + 1 :]
    named = [at for at in span if header[at] != ""]
    side = [] if frame.side is None else [frame.side]
    body = find_body(grid, frame.header, side + named, options.decimal)
    refuse_long_rows(grid, body.rows, header, max(side + named))
    notes = [*notes, *grid.notes, *body.notes]
    rows = body.rows
    columns = _state_columns(grid, frame, header, rows, named, notes)
    _refuse_short_rows(grid, rows, int(columns[-1]) + 1)
    limits.ARRAY_CELLS.check(len(rows) * len(columns), grid.name)
    states, row_states, column_states = _states(grid, frame, rows, columns, options, notes)

    given = [np.flatnonzero(grid.codes_at(rows, int(column)) != BLANK) for column in columns]
    down = np.concatenate(given)
    across = np.repeat(np.arange(len(columns)), [len(each) for each in given])
    order = np.argsort(down, kind="stable")
    down, across = down[order], across[order]
    place = partial(_cell_place, grid, header, rows[down], columns[across])
    run = grid.cells(rows[down], columns[across], place)
    values = read_values(run, grid, convention_of(grid, options.decimal))
    cells = values.as_cells(None)
    if values.decimal_comma and not options.decimal:
        notes.append(f"{grid.name}: numbers were read with a decimal comma.")
    dashes = [code for code, text in values.texts.items() if text in DASHES]
    if dashes:
        notes.append(f"{grid.name}: dashes were read as empty cells.")
        kept = np.flatnonzero(~np.isin(run.codes, dashes))
        down, across, cells = down[kept], across[kept], [cells[at] for at in kept]
        place = partial(_cell_place, grid, header, rows[down], columns[across])

    origins, destinations = row_states[down], column_states[across]
    row_place: Callable[[int], str] = partial(_row_place, grid, rows[down])
    if options.rows_are == "to":
        origins, destinations, row_place = destinations, origins, place
    elif options.rows_are is None and side and re.match("to.*from", header_key(header[side[0]])):
        notes.append(
            f"{grid.name}: each row was read as the state that patients leave, though the corner "
            f"reads {shown(header[side[0]])}. If it is the state they enter, set "
            f"{setting('rows_are', 'to')}."
        )
    return Matrix(
        grid.name,
        states,
        origins,
        destinations,
        cells,
        None,
        tuple(notes),
        place,
        row_place,
        options.rows_are,
    )


def _refuse_short_rows(grid: Grid, rows: Indices, width: int) -> None:
    """A cell left out of a row would move the others under the wrong states."""
    short = rows[(grid.lengths[rows] < width) & (grid.filled[rows] > 1)]
    problems = [
        f"{grid.place(row)}: the row has {grid.lengths[row]} cells, where {width} are needed: "
        f"{grid.excerpt(row)}. Give a cell for every state, even if it is empty or 0."
        for row in short[:MOST_PROBLEMS].tolist()
    ]
    if problems:
        raise InputError(*capped(problems, len(short)))


def _cell_place(grid: Grid, header: list[Cell], rows: Indices, columns: Indices, at: int) -> str:
    return grid.place(int(rows[at]), int(columns[at]), shown(header[columns[at]])[1:-1])


def _row_place(grid: Grid, rows: Indices, at: int) -> str:
    return grid.place(int(rows[at]))


def _state_columns(
    grid: Grid, frame: Frame, header: list[Cell], rows: Indices, named: list[int], notes: list[str]
) -> Indices:
    """The columns that are states, without those of totals or of comments."""
    names = [header[at] for at in named]
    if frame.side is not None:
        names = grid.column(rows, frame.side).values
    keys = set(map(_state_key, names)) - {""}
    headed, columns, unused = set(named), [], []
    for at, heading in enumerate(header):
        if at in headed and _state_key(heading) in keys:
            columns.append(at)
            continue
        values = [value for value in grid.column(rows, at).values if value != ""]
        if at in headed and not _is_margin(heading, values):
            columns.append(at)
        elif at == frame.side or (heading == "" and not values):
            continue
        elif heading == "" and (frame.side or 0) < at < named[-1] and any(map(numeral, values)):
            raise InputError(
                f"{grid.place(frame.header, at)}: the column has numbers but no heading. "
                "Name its state."
            )
        else:
            unused.append(shown(heading) if heading != "" else grid.column_name(at))
    if unused:
        notes.append(f"{grid.name}: columns not used: {', '.join(unused[:12])}.")
    if not columns or not len(rows):
        raise InputError(f"{grid.place(frame.header)}: the matrix has no entries below its header.")
    return np.array(columns, dtype=np.intp)


def _is_margin(heading: Cell, values: list[Cell]) -> bool:
    """Whether a column that has no row of the same name holds totals or comments."""
    is_prose = any(_PROSE.search(str(v)) for v in values) and not any(map(numeral, values))
    is_check = likeness(heading) == "check" and len(set(values) - {""}) == 1
    return is_total(heading) or is_note_heading(heading) or is_prose or is_check


def _spelt_alike(side: Cells, top: Cells) -> list[Cells]:
    """Match "WELL" or "To well" along the top with "well" or "From well" down the side."""
    if set(map(likeness, side.values)).isdisjoint(map(likeness, top.values)):
        side, top = (
            replace(run, values=[_DIRECTION.sub("", tidy(value)) for value in run.values])
            for run in (side, top)
        )
    spellings = {likeness(value): value for value in side.values}
    keys = [likeness(value) for value in top.values]
    if len(spellings) == len(side.values) and len(set(keys)) == len(keys):
        top = replace(top, values=list(map(spellings.get, keys, top.values)))
    return [side, top]


def _states(
    grid: Grid,
    frame: Frame,
    rows: Indices,
    columns: Indices,
    options: TableOptions,
    notes: list[str],
) -> tuple[tuple[str, ...], Indices, Indices]:
    """The states, and which of them each row and each column is."""
    at_top = columns - frame.shift
    top = grid.cells(
        np.full(len(columns), frame.header),
        at_top,
        lambda at: grid.place(frame.header, int(at_top[at])),
    )
    runs = [top] if frame.side is None else [grid.column(rows, frame.side), top]
    if frame.side is not None:
        runs = _spelt_alike(*runs)
        if list(map(tidy, runs[1].values)) != list(map(tidy, top.values)):
            notes.append(f"{grid.name}: headings were matched to rows that spell them differently.")
    labels = read_labels(runs, options.similar_labels)
    notes += labels.notes
    states, row_states, column_states = labels.names, labels.codes[0], labels.codes[-1]
    problems = [
        f"{run.place(again)}: the state '{states[codes[again]]}' is named twice; it is also at "
        f"{run.place(first)}. Keep one."
        for run, codes in zip(runs, labels.codes, strict=True)
        for first, again in repeats(codes)
    ]
    rowless = [states[state] for state in np.setdiff1d(column_states, row_states)]
    stray = np.flatnonzero(~np.isin(row_states, column_states))
    if len(row_states) != len(rows):
        problems.append(f"{grid.name}: name the state of each row, in a column before the others.")
    elif rowless or options.rows_are != "to":
        problems += [
            f"{grid.place(int(rows[at]))}: the row {shown(states[row_states[at]])} has no column "
            "of that name. "
            + (suggestion(states[row_states[at]], rowless) if rowless else "Add the column.")
            for at in stray[: MOST_PROBLEMS + 1]
        ]
    if problems:
        raise InputError(*capped(problems))
    if frame.side is None:
        notes.append(f"{grid.name}: the rows have no names, and were read in the columns' order.")
    elif rowless:
        notes.append(f"{grid.name}: no row is given for {', '.join(map(shown, rowless[:8]))}.")
    return tuple(states), row_states, column_states
