"""Limits on size, far above real use, so that a slip of the keyboard is refused at once."""

from __future__ import annotations

from dataclasses import dataclass

from carepath.errors import InputError

_MIB = 2**20


@dataclass(frozen=True)
class Limit:
    """The most that carepath accepts of one thing."""

    most: int
    unit: str
    remedy: str

    def check(self, amount: float, what: str) -> None:
        """Refuse `amount` if it is past the limit. Call this before allocating."""
        if amount > self.most:
            shown = f"{amount:,.0f}" if amount < 10**18 else "more than 1e18"
            raise InputError(
                f"{what} comes to {shown} {self.unit}, past the limit of {self.most:,}. "
                f"{self.remedy}"
            )


STUDY_BYTES = Limit(4 * _MIB, "bytes", "Move large tables into CSV files beside the study.")
YAML_DEPTH = Limit(40, "levels of nesting", "Check the brackets and the indentation.")
YAML_VALUES = Limit(500_000, "values", "Use fewer aliases, and put large tables in CSV files.")
MODEL_DEPTH = Limit(40, "levels of nesting", "List each model after those that it is built from.")
TABLE_BYTES = Limit(1024 * _MIB, "bytes", "Build a model this large from arrays in Python.")
LINE_LENGTH = Limit(2**23, "characters", "Check that the file is a table, with a row a line.")
WORKBOOK_BYTES = Limit(512 * _MIB, "unpacked bytes", "Save the sheet as a CSV file.")
SHEET_CELLS = Limit(20_000_000, "cells", "Clear stray cells, or save the sheet as a CSV file.")
EXPRESSION_LENGTH = Limit(2_000, "characters", "Give parts of it names, as parameters.")
EXPRESSION_DEPTH = Limit(100, "levels of nesting", "Give parts of it names, as parameters.")
EXPONENT = Limit(100_000, "in the exponent", "Check the power.")
STATES = Limit(20_000_000, "states", "Merge states, or shorten the time counted in a state.")
HORIZON = Limit(1_000_000, "steps", "Use a shorter horizon or a longer step.")
DRAWS = Limit(10_000_000, "draws", "Use fewer draws.")
ARRAY_CELLS = Limit(250_000_000, "numbers", "Ask for fewer states, times or draws at once.")
