"""Finds the header row, and which of its cells names each column that is wanted."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from carepath.errors import InputError, suggestion
from carepath.study.tables.grid import Cell, Grid, as_text, shown
from carepath.study.tables.options import TableOptions, setting

Requirement = str | tuple[str, ...]

_ROWS_SEARCHED = 100
_SPACING = re.compile(r"[\s_.:*#\-\xad\u200b-\u200f\ufeff]+")
_WITH_UNIT = re.compile(r"(.+?)(?:[(\[]([^()\[\]]+)[)\]]|(%))", re.DOTALL)
# "cost (£000)" and "rate (per 1,000)" change what the numbers below them mean.
_SCALE = re.compile(r"\d|thousand|million|billion|lakh|crore|^per(?!cent)|\b(?:k|m|mn|bn)\b|‰")


@dataclass(frozen=True)
class Wanted:
    """The columns asked for. Each requirement lists the names that would meet it."""

    required: tuple[tuple[str, ...], ...]
    optional: tuple[str, ...]
    renamed: Mapping[str, str]

    @classmethod
    def of(
        cls, required: Sequence[Requirement], optional: Sequence[str], options: TableOptions
    ) -> Wanted:
        choices = tuple((each,) if isinstance(each, str) else tuple(each) for each in required)
        return cls(choices, tuple(optional), options.columns or {})

    @property
    def names(self) -> list[str]:
        required = [name for choices in self.required for name in choices]
        return list(dict.fromkeys([*required, *self.optional]))

    def unmet(self, found: Mapping[str, object]) -> list[tuple[str, ...]]:
        unmet = [choices for choices in self.required if not any(name in found for name in choices)]
        promised = [name for name in self.renamed if name in self.names and name not in found]
        return unmet + [(name,) for name in promised if not any(name in each for each in unmet)]


@dataclass(frozen=True)
class Header:
    """A row read as a header: the positions at which each wanted name was found."""

    row: int
    cells: list[Cell]
    found: dict[str, list[int]]
    unmet: list[tuple[str, ...]]

    @property
    def positions(self) -> dict[str, int]:
        return {name: positions[0] for name, positions in self.found.items()}

    def heading(self, position: int) -> str:
        return shown(self.cells[position])[1:-1]


def header_key(cell: Cell) -> str:
    """A heading without its case and spacing: "Next state" is "next_state"."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", as_text(cell)).casefold())


def split_unit(cell: Cell) -> tuple[str, str]:
    """The name and the unit in a heading such as "Cost (NGN)"."""
    text = as_text(cell)
    parts = _WITH_UNIT.fullmatch(text) if len(text) < 200 else None
    return (parts[1], (parts[2] or parts[3]).strip()) if parts else (text, "")


def is_percentage(cell: Cell) -> bool:
    return header_key(split_unit(cell)[1]) in ("%", "in%", "percent", "percentage")


def candidate_rows(grid: Grid, options: TableOptions) -> list[int]:
    """The rows that may be the header."""
    if grid.kind == "inline":
        return [0]
    if options.header_row is None:
        return list(range(min(len(grid), _ROWS_SEARCHED)))
    return [int(row) for row in np.flatnonzero(grid.lines == min(options.header_row, 2**62))]


def best_header(grid: Grid, wanted: Wanted, options: TableOptions) -> Header | None:
    """The first row with every required column, or else the one that comes nearest."""
    best, best_score = None, (-1, -1)
    for row in candidate_rows(grid, options):
        header = _as_header(grid, row, wanted)
        if header.found and not header.unmet:
            # A title that is one column's name, such as "Cost", is not the header.
            lone = grid.filled[row] == 1 and row + 1 < len(grid) and grid.filled[row + 1] > 1
            if not lone or _as_header(grid, row + 1, wanted).unmet:
                return header
        score = (len(header.found), min(int(grid.filled[row]), 2))
        if score > best_score:
            best, best_score = header, score
    return best


def _as_header(grid: Grid, row: int, wanted: Wanted) -> Header:
    cells = grid.row(row)
    exact: dict[str, list[int]] = {}
    without_unit: dict[str, list[int]] = {}
    for position, cell in enumerate(cells):
        if cell != "":
            exact.setdefault(header_key(cell), []).append(position)
            name, unit = split_unit(cell)
            if unit and not _SCALE.search(unit.lower()):
                without_unit.setdefault(header_key(name), []).append(position)
    taken = {header_key(wanted.renamed[name]) for name in wanted.names if name in wanted.renamed}
    found = {}
    for name in wanted.names:
        key = header_key(wanted.renamed.get(name, name))
        positions = exact.get(key) or without_unit.get(key)
        if positions and name in wanted.renamed:
            # A life table has both lx and Lx.
            positions = [at for at in positions if cells[at] == wanted.renamed[name]] or positions
        if positions and (name in wanted.renamed or key not in taken):
            found[name] = positions
    return Header(row, cells, found, wanted.unmet(found))


def check_header(grid: Grid, header: Header, wanted: Wanted) -> None:
    """Refuse a header that lacks a column or repeats one."""
    place = grid.place(header.row)
    problems = [
        f"`columns` names '{name}', which is not a column of this kind of table. "
        f"{suggestion(name, wanted.names)}"
        for name in wanted.renamed
        if name not in wanted.names
    ]
    problems += [
        f"{place}: columns {grid.column_name(positions[0])} and {grid.column_name(positions[1])} "
        f"are both headed '{name}'. Rename one or, if their case differs, choose with `columns`."
        for name, positions in header.found.items()
        if len(positions) > 1
    ]
    if header.unmet and not header.found:
        needed = ", ".join(_either(choices, wanted) for choices in header.unmet)
        problems.append(
            f"{grid.name}: no header row was found with the columns {needed}; {grid.row_word} "
            f"{grid.lines[header.row]} reads {grid.excerpt(header.row)}. {_header_remedy(grid)}"
        )
    else:
        problems += [f"{place}: {_missing(header, choices, wanted)}" for choices in header.unmet]
    if problems:
        raise InputError(*problems)


def _either(choices: tuple[str, ...], wanted: Wanted) -> str:
    return " or ".join(f"'{wanted.renamed.get(name, name)}'" for name in choices)


def _header_remedy(grid: Grid) -> str:
    remedy = "Head the columns with those names"
    if grid.kind == "inline":
        return f"{remedy}."
    if grid.kind == "text" and grid.filled.max() == 1:
        return f"{remedy}, or set {setting('delimiter')} to the sign that separates them."
    return f"{remedy}, or in a study match them to yours with `columns`."


def _missing(header: Header, choices: tuple[str, ...], wanted: Wanted) -> str:
    problem = f"there is no column {_either(choices, wanted)}."
    spare = spare_columns(header)
    for name in choices:
        near = nearest_heading(header, wanted.renamed.get(name, name), spare)
        if near is not None:
            heading = shown(header.cells[near])
            scale = " (its numbers are read as they stand)" * bool(
                split_unit(header.cells[near])[1]
            )
            return (
                f"{problem} If it is {heading}, rename that, or in a study set "
                f"`columns: {{{name}: {heading}}}`{scale}."
            )
    headings = ", ".join(shown(cell) for cell in header.cells[:12] if cell != "")
    return f"{problem} The header has {headings}. Add it, or in a study name it under `columns`."


def spare_columns(header: Header) -> list[int]:
    """The positions of the headings that name no wanted column."""
    used = set(header.positions.values())
    return [at for at, cell in enumerate(header.cells) if cell != "" and at not in used]


def nearest_heading(header: Header, name: str, among: Sequence[int]) -> int | None:
    """The heading most likely to be a misspelling or a longer form of `name`."""
    keys = {header_key(header.cells[at])[:100]: at for at in among[:200]}
    key = header_key(name)
    near = difflib.get_close_matches(key, keys, n=1, cutoff=0.7) or [
        other for other in keys if min(len(key), len(other)) > 3 and (key in other or other in key)
    ]
    return keys[near[0]] if near else None
