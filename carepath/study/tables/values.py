"""Turns a run of cells into numbers, and says what is wrong with each cell that is not one."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from carepath.errors import InputError
from carepath.study.tables.dates import written_date
from carepath.study.tables.grid import MOST_PROBLEMS, Cell, Cells, Floats, Grid, capped, shown
from carepath.study.tables.numerals import (
    Convention,
    marks_proved,
    numeral,
    read_numbers,
    spreadsheet_fault,
)

Evaluate = Callable[[str, str], float]

DASHES = frozenset("-–—")
MISSING = frozenset({"", "na", "n/a", "nan", "null", "."}) | DASHES

# As a formula this would divide one parameter by another.
_NOT_AVAILABLE = "n/a"
_RANGE = re.compile(r"(\d+(?:\.\d+)?)[-–](\d+(?:\.\d+)?)")
_DAY_AND_MONTH = re.compile(r"\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d")
_WITH_UNIT = re.compile(r"[\d.,]+ ?([^\W\d_]+)|([A-Z][A-Za-z]{0,2}) ?\d[\d.,]*")


@dataclass(frozen=True)
class Values:
    """A run of cells with its numbers read. `texts` holds the other values, by their codes."""

    cells: Cells
    numbers: Floats
    texts: dict[int, str]
    faults: dict[int, str]
    decimal_comma: bool

    def as_numbers(self, blank: float | None, evaluate: Evaluate | None) -> Floats:
        numbers, faults = self.numbers.copy(), dict(self.faults)
        expressions = {}
        for code, text in self.texts.items():
            if blank is not None and _stands_for_blank(text, blank):
                numbers[code] = blank
            elif text and evaluate and text.lower() != _NOT_AVAILABLE:
                expressions[code] = text
            else:
                faults[code] = _not_a_number(text)
        problems = self.cells.problems(faults)
        if evaluate and expressions:
            problems += self._evaluate(expressions, evaluate, numbers)
        if problems:
            raise InputError(*problems)
        return numbers[self.cells.codes]

    def as_cells(self, blank: Cell | None) -> list[Cell]:
        values, faults = self.numbers.astype(object), dict(self.faults)
        for code, text in self.texts.items():
            values[code] = text or blank
            if values[code] is None or text.lower() == _NOT_AVAILABLE:
                faults[code] = _not_a_number(text)
        self.cells.refuse(faults)
        return list(values[self.cells.codes])

    def _evaluate(self, texts: dict[int, str], evaluate: Evaluate, into: Floats) -> list[str]:
        problems: list[str] = []
        first = self.cells.first_positions()
        for code, text in texts.items():
            try:
                into[code] = evaluate(text, self.cells.place(int(first[code])))
            except InputError as error:
                problems += error.problems
                if len(problems) > MOST_PROBLEMS:
                    return [*problems[:MOST_PROBLEMS], "There are more problems like these."]
        return capped(problems)


def read_values(cells: Cells, grid: Grid, convention: Convention) -> Values:
    """Read the numbers, and refuse text that would pass for arithmetic but was not meant as it."""
    read = read_numbers(cells, convention)
    texts, faults = {}, dict(read.faults)
    for code in np.flatnonzero(np.isnan(read.values)).tolist():
        if code in faults:
            continue
        text = str(cells.values[code])
        fault = spreadsheet_fault(text) or (grid.kind != "inline" and _false_arithmetic(text))
        if fault:
            faults[code] = fault
        else:
            texts[code] = text
    return Values(cells, read.values, texts, faults, read.decimal_comma)


def convention_of(
    grid: Grid,
    decimal: str | None,
    elsewhere: Callable[[], list[Cell]] = list,
    *,
    percentages: bool = False,
) -> Convention:
    """Where commas divide cells, as in a study, 1.234 has a decimal point unless shown not to."""
    in_file = grid.kind != "inline"
    usual = not in_file or grid.delimiter == ","
    return Convention(decimal, usual, lambda: marks_proved(elsewhere()), percentages, in_file)


def _stands_for_blank(text: str, blank: float) -> bool:
    """'NA' may stand for a missing value, but never for a zero."""
    return not text or text in DASHES or (math.isnan(blank) and text.lower() in MISSING)


def _false_arithmetic(text: str) -> str | None:
    date = written_date(text)
    if (date and not (date.short_year and "/" in text)) or _DAY_AND_MONTH.fullmatch(text):
        return (
            f"{shown(text)} is a date, where a number is needed. "
            "A spreadsheet turns a fraction such as 1/3 into a date: enter it as =1/3."
        )
    span = _RANGE.fullmatch(text)
    if span and float(span[1]) < float(span[2]):
        return f"{shown(text)} looks like a range. Give one number."
    if text[:1] + text[-1:] == "()" and "/" not in text and numeral(text[1:-1].strip()):
        return (
            f"{shown(text)} is in brackets, which in accounts make an amount negative. "
            "Remove them, and write a minus sign if it is."
        )
    return None


def _not_a_number(text: str) -> str:
    if not text:
        return "the cell is empty. Give a number there."
    if unit := _WITH_UNIT.fullmatch(text):
        word = shown(unit[1] or unit[2])
        return f"{shown(text)} is not a number. Remove the unit {word} from the cell."
    return f"{shown(text)} is not a number. Write one such as 0.25, 25% or 1/4."
