"""What a report holds, apart from the medium that shows it.

An analysis describes its result once, as a `Section`. The terminal, HTML, Excel and JSON writers
all read that, so they cannot disagree.
"""

from __future__ import annotations

import math
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from carepath.reports.formats import NUMBER, Format, Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Headline:
    """One figure that a reader should see first. `key` names it in results.json."""

    key: str
    label: str
    value: float
    format: Format = NUMBER
    unit: str = ""

    @property
    def text(self) -> str:
        return self.format.text(self.value)

    @property
    def with_unit(self) -> tuple[str, str]:
        """The figure and the words after it. A currency sign goes before the digits."""
        sign, _, rest = self.unit.partition(" ")
        if len(sign) != 1 or unicodedata.category(sign) != "Sc" or not math.isfinite(self.value):
            return self.text, self.unit
        minus = "−" if self.value < 0 else ""
        return minus + sign + self.format.text(abs(self.value)), rest


@dataclass(frozen=True)
class Paragraph:
    """Plain text; no markup is read in it."""

    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """A table of results. `key` and the frame's column names are what results.json stores.

    Named index levels become the first columns; an unnamed index is left out. `headings` gives
    people other words for a column. `detail` marks a table for look-up, which the terminal leaves
    out and the page folds. `emphasised` marks rows, in order, to be shown in bold.
    """

    key: str
    caption: str
    frame: pd.DataFrame
    formats: Format | Mapping[str, Format] = NUMBER
    headings: Mapping[str, str] = field(default_factory=dict)
    note: str = ""
    detail: bool = False
    emphasised: Sequence[bool] = ()

    @property
    def label_columns(self) -> int:
        """How many of the leading columns come from the index."""
        return len(self._named_levels)

    @property
    def _named_levels(self) -> list[int]:
        return [at for at, name in enumerate(self.frame.index.names) if name is not None]

    @property
    def names(self) -> list[str]:
        levels = [name for name in self.frame.index.names if name is not None]
        return [str(name) for name in (*levels, *self.frame.columns)]

    @property
    def titles(self) -> list[str]:
        # A state called "time" is not the time column before it, and keeps its own name.
        seen: set[str] = set()
        titles = []
        for name in self.names:
            titles.append(name if name in seen else self.headings.get(name, name))
            seen.add(name)
        return titles

    def columns(self, most_rows: int | None = None) -> list[list[object]]:
        """The cells column by column, as plain Python values, with None where one is missing."""
        frame = self.frame.iloc[:most_rows]
        index = frame.index
        parts = [index.get_level_values(at) for at in self._named_levels]
        parts += [frame.iloc[:, position] for position in range(frame.shape[1])]
        return [
            [None if cell is pd.NA or cell is pd.NaT else cell for cell in part.tolist()]
            for part in parts
        ]

    def fitted_formats(self, columns: list[list[object]]) -> list[Format]:
        """The format of each of `columns`, with its decimals chosen."""
        if isinstance(self.formats, Format):
            labels = self.label_columns
            chosen = [NUMBER] * labels + [self.formats] * (len(columns) - labels)
        else:
            chosen = [self.formats.get(name, NUMBER) for name in self.names]
        return [form.fitted(cells) for form, cells in zip(chosen, columns, strict=True)]


@dataclass(frozen=True)
class Chart:
    """A chart that is drawn only when it is shown. `key` names it from Python."""

    key: str
    caption: str
    draw: Callable[[], Figure]


Block = Paragraph | Table | Chart


@dataclass(frozen=True, eq=False)
class Section:
    """The result of one analysis, as people read it.

    `summary` is the finding in plain words. `notes` are things that were repaired, assumed or
    found doubtful. `conventions` say how the figures were counted. `choices` holds what the
    analysis decided, such as the action in each state. The study fills in the last three fields.
    """

    summary: str
    blocks: Sequence[Block] = ()
    headlines: Sequence[Headline] = ()
    notes: Sequence[str] = ()
    conventions: Mapping[str, str] = field(default_factory=dict)
    choices: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    description: str = ""
    type: str = ""

    def __post_init__(self) -> None:
        for kind in (Table, Chart, Headline):
            parts: tuple[Any, ...] = (*self.blocks, *self.headlines)
            keys = Counter(part.key for part in parts if isinstance(part, kind))
            if repeated := [key for key, count in keys.items() if count > 1]:
                raise ValueError(f"Two parts of one section have the key {repeated[0]!r}.")

    @property
    def tables(self) -> dict[str, Table]:
        return {block.key: block for block in self.blocks if isinstance(block, Table)}

    @property
    def charts(self) -> dict[str, Chart]:
        return {block.key: block for block in self.blocks if isinstance(block, Chart)}

    @property
    def figures(self) -> dict[str, float]:
        return {headline.key: float(headline.value) for headline in self.headlines}


@dataclass(frozen=True, eq=False)
class Report:
    """A whole study's results. `files` maps each input's name to its SHA-256 hash."""

    title: str
    sections: Mapping[str, Section]
    units: Units = field(default_factory=Units)
    description: str = ""
    source: str = ""
    inputs: Sequence[Table] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
