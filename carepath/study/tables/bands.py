"""Reads the age bands of published life tables."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from carepath.study.tables.grid import Cell, Floats, shown

Band = tuple[float, float]

_YEARS = r"(?: ?(?:years?|yrs?))?"
_CLOSED = re.compile(rf"(\d{{1,3}}) ?(?:-|–|to) ?(\d{{1,3}}){_YEARS}")
_FIRST = re.compile(rf"(?:<|under|less than) ?(\d{{1,3}}){_YEARS}")
_LAST = re.compile(
    rf"(?:≥|>=) ?(\d{{1,3}}){_YEARS}|"
    rf"(\d{{1,3}}){_YEARS} ?(?:\+|(?:and|or|&) (?:over|older)){_YEARS}"
)


def read_band(cell: Cell) -> Band | None:
    """The two ends of a band, or None if the cell is not one."""
    text = str(cell).lower()
    if closed := _CLOSED.fullmatch(text):
        return float(closed[1]), float(closed[2])
    if first := _FIRST.fullmatch(text):
        return 0.0, float(first[1]) - 1
    if last := _LAST.fullmatch(text):
        return float(last[1] or last[2]), math.inf
    return None


def band_faults(
    values: Sequence[Cell], bands: Mapping[int, Band], starts: Floats
) -> dict[int, str]:
    """Bands that do not lead on to the next of the sorted `starts`, as 1-4 or 1-5 leads to 5."""
    faults = {}
    for code, (lower, upper) in bands.items():
        following = starts[np.searchsorted(starts, lower, side="right") :]
        if upper < lower:
            faults[code] = f"{shown(values[code])} ends before it starts. Correct the band."
        elif len(following) and following[0] not in (upper, upper + 1):
            faults[code] = (
                f"{shown(values[code])} is followed by a band that starts at {following[0]:g}. "
                "Give bands with no gap or overlap between them."
            )
    return faults
