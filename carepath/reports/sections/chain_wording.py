"""Words and small tables that the sections on chains share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import pandas as pd

from carepath.reports.document import Table
from carepath.reports.formats import NUMBER, PERCENT, ROUNDED, Format, Units, sentence_list

MOST_NAMED = 6
OPEN_ROWS = 16


def time_heading(units: Units) -> str:
    return f"Time ({units.times})"


def about(length: float, units: Units) -> str:
    """A computed length of time, to four digits."""
    return units.period(float(f"{length:.4g}"))


def quoted(states: Iterable[object]) -> str:
    """States as alternatives: "'a' or 'b'"."""
    names = [f"'{state}'" for state in states]
    if len(names) > MOST_NAMED:
        return f"one of {len(names):,} states"
    return " or ".join(names)


def from_start(start: str | Mapping[str, float]) -> str:
    return f"From '{start}'" if isinstance(start, str) else "From the starting mix"


def largest(values: pd.Series, most: int = MOST_NAMED) -> pd.Series:
    """The largest few, in their own order."""
    return values[values.abs().rank(method="first", ascending=False) <= most]


def in_states(values: pd.Series, form: Format = PERCENT) -> str:
    """The main figures as words: "40.7% in 'well' and 59.3% in 'ill'"."""
    named = largest(values[values > 0]) if values.any() else largest(values)
    parts = [f"{form.text(value)} in '{state}'" for state, value in named.items()]
    return sentence_list(parts + ["the rest elsewhere"] * (len(named) < int((values > 0).sum())))


def main_columns(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """At most `most` columns: those that rise highest, and the sum of the others."""
    if frame.shape[1] <= most:
        return frame
    kept = frame.columns.isin(largest(frame.max(), most - 1).index)
    others = frame.loc[:, ~kept].sum(axis=1).rename(f"the other {(~kept).sum():,} states")
    return pd.concat([frame.loc[:, kept], others], axis=1)


def by_time(
    key: str,
    caption: str,
    frame: pd.DataFrame,
    units: Units,
    form: Format = ROUNDED,
    headings: Mapping[str, str] | None = None,
    note: str = "",
    *,
    detail: bool = False,
) -> Table:
    """A table with a row for each time. A long one is folded away."""
    headings = {"time": time_heading(units), **(headings or {})}
    formats = dict.fromkeys(map(str, frame.columns), form) | {"time": NUMBER}
    return Table(key, caption, frame, formats, headings, note, detail or len(frame) > OPEN_ROWS)
