"""Tables that expressions read by key, such as death rates by age."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from carepath.errors import InputError
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Spec

if TYPE_CHECKING:
    from carepath.study.context import Context

Between = Literal["band", "linear", "exact"]
# An age built up from twelfths of a year can fall a rounding error short of its birthday.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Lookup:
    """A function of one key. It gives NaN for a key that the table does not cover."""

    keys: NDArray[np.float64]
    values: NDArray[np.float64]
    between: Between

    def __call__(self, key: Any) -> Any:
        slack = _SLACK * np.minimum(np.abs(key), 1e6)
        row = np.maximum(np.searchsorted(self.keys, key + slack, side="right") - 1, 0)
        covered = key + slack >= self.keys[0]
        if self.between == "linear":
            covered &= key - slack <= self.keys[-1]
            return np.where(covered, np.interp(key, self.keys, self.values), np.nan)
        if self.between == "exact":
            covered &= np.abs(key - self.keys[row]) <= slack
        return np.where(covered, self.values[row], np.nan)


class LookupSpec(Spec):
    """A table that formulas call by name, as in `mortality(age)`."""

    table: TableSource
    """The table, such as a life table."""
    key: Label
    """The column to search, such as the age at which each band starts."""
    value: Label
    """The column to read."""
    between: Between = "band"
    """`band` reads the last row at or below the key, and the last band has no end; `linear`
    draws a line between rows; `exact` needs a row for each key."""
    source: str = ""
    """Where the figures come from."""

    def build(self, context: Context) -> Lookup:
        # Columns that other look-ups read from the same file are not reported as unused.
        others = {
            spec.value
            for spec in context.study.lookups.values()
            if spec and spec.table.file and spec.table.file == self.table.file
        }
        table = context.table(
            self.table, (self.key, self.value), sorted(others - {self.key, self.value})
        )
        keys = table.band_starts(self.key) if self.between == "band" else table.numbers(self.key)
        values = table.numbers(self.value)
        order = np.argsort(keys, kind="stable")
        if (repeats := order[1:][np.diff(keys[order]) == 0]).size:
            raise InputError(
                f"{table.place(int(repeats[0]), self.key)}: {keys[repeats[0]]:g} is listed twice. "
                "Keep one row for each key, with a column for each group."
            )
        return Lookup(keys[order], values[order], self.between)
