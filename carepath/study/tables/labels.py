"""Reads names, and catches two spellings of the same one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from carepath.errors import InputError
from carepath.study.tables.grid import Cell, Cells, Indices, as_text, capped, shown
from carepath.study.tables.numerals import spreadsheet_fault
from carepath.study.tables.options import setting

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_UNSEEN = re.compile(r"[\s_\xad\u200b-\u200f\u2060\ufeff]+")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)[.,]0+")


@dataclass(frozen=True)
class Labels:
    """The names in first-seen order, and for each run of cells the position of each cell's name."""

    names: list[str]
    codes: list[Indices]
    notes: list[str]


def tidy(cell: Cell) -> str:
    """A name with single spaces, and with accents stored in one way."""
    return unicodedata.normalize("NFC", " ".join(as_text(cell).split()))


def likeness(cell: Cell) -> str:
    """What is left of a name without its case, spacing, letter width and final full stop."""
    text = as_text(cell)
    if text.isascii() and text.isalnum():
        return text.lower()
    text = _UNSEEN.sub("", unicodedata.normalize("NFKC", text).casefold())
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else text.rstrip(".") or text


def read_labels(runs: Sequence[Cells], similar: str | None, *, optional: bool = False) -> Labels:
    """Read runs of cells that name the same things. Blanks, if `optional`, get position -1."""
    names: list[str] = []
    positions: dict[Cell, int] = {"": -1}
    first_alike: dict[str, int] = {}
    problems: list[str] = []
    notes: list[str] = []
    codes = []
    for cells in runs:
        faults = {}
        first = cells.first_positions()
        for code, value in enumerate(cells.values):
            if value in positions:
                if value == "" and not optional:
                    faults[code] = "the cell is empty. Give the name on every row."
                continue
            name = tidy(value)
            if fault := _fault(name):
                faults[code] = fault
                continue
            position = positions.get(name)
            if position is None:
                position = first_alike.setdefault(likeness(name), len(names))
                if position < len(names):
                    found = _two_spellings(name, names[position], similar)
                    (notes if similar else problems).append(
                        f"{cells.place(int(first[code]))}: {found}"
                    )
                if position == len(names) or similar != "merge":
                    position = len(names)
                    names.append(name)
            if isinstance(value, str) and value != " ".join(value.split()):
                place = cells.place(int(first[code]))
                notes.append(f"{place}: {shown(value)} was read as {shown(name)}.")
            positions[value] = positions[name] = position
        problems += cells.problems(faults)
        recoded = np.array([positions.get(value, -1) for value in cells.values], dtype=np.intp)
        codes.append(recoded[cells.codes])
    if problems:
        raise InputError(*(problems if len(problems) <= 11 else capped(problems)))
    more = [f"{len(notes) - 5:,} more names were treated in the same way."] * (len(notes) > 5)
    return Labels(names, codes, notes[:5] + more)


def _fault(name: str) -> str | None:
    if not name:
        return "the cell holds only spaces. Give the name on every row."
    if _CONTROL.search(name):
        return f"{shown(name)} has a control character in it. Retype the name."
    return spreadsheet_fault(name)


def _two_spellings(name: str, earlier: str, similar: str | None) -> str:
    if similar == "merge":
        return f"{shown(name)} was read as {shown(earlier)}."
    if similar == "separate":
        return f"{shown(name)} was kept separate from {shown(earlier)}."
    return (
        f"{shown(name)} differs from {shown(earlier)} only in case, spacing or punctuation. "
        f"Spell them alike or, for a file, set {setting('similar_labels')} to merge or separate."
    )
