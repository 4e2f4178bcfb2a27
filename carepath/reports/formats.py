"""How numbers and units are shown to people. Stored numbers always keep full precision."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real

import numpy as np

_MOST_DECIMALS = 9
_SCIENTIFIC_FROM = 1e15


@dataclass(frozen=True)
class Format:
    """Shows a column to one number of decimals, enough for `digits` of its largest value.

    Decimals that are zero all the way down are left off, and `decimals` overrides the choice.
    With `by_cell`, each value has its own decimals, for a column of unlike quantities.
    """

    digits: int = 6
    decimals: int | None = None
    percent: bool = False
    grouped: bool = True
    cents: bool = False
    by_cell: bool = False

    def fitted(self, values: Iterable[object]) -> Format:
        """The format for a column of `values`."""
        return self if self.by_cell else self.suiting(values)

    def suiting(self, values: Iterable[object]) -> Format:
        if self.decimals is not None:
            return self
        sizes = np.abs([float(value) for value in values if isinstance(value, Real)])
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)] * (100 if self.percent else 1)
        return Format(self.digits, self._decimals_for(sizes), self.percent, self.grouped)

    def _decimals_for(self, sizes: np.ndarray) -> int:
        if sizes.size == 0 or sizes.max() >= _SCIENTIFIC_FROM:
            return 0
        whole_digits = 1 + math.floor(math.log10(sizes.max()))
        decimals = min(max(self.digits - whole_digits, 0), _MOST_DECIMALS)
        in_cents = self.cents and sizes.max() >= 1
        if in_cents:
            decimals = 2 if decimals else 0
        rounded, step = np.round(sizes, decimals), 2 if in_cents else 1
        if not rounded.any():
            return _MOST_DECIMALS
        while decimals and np.array_equal(np.round(sizes, decimals - step), rounded):
            decimals -= step
        return decimals

    def text(self, value: object) -> str:
        """One cell as text. A value too small for its column is never shown as zero."""
        if value is None:
            return ""
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, Real):
            return str(value)
        number = float(value) * (100 if self.percent else 1)
        if math.isnan(number):
            return "–"
        if math.isinf(number):
            return "∞" if number > 0 else "−∞"
        decimals = self.suiting([value]).decimals or 0
        size = abs(number)
        if size and (round(size, decimals) == 0 or size >= _SCIENTIFIC_FROM):
            digits = f"{size:.2g}"
        else:
            digits = f"{size:{',' if self.grouped else ''}.{decimals}f}"
        return ("−" if number < 0 else "") + digits + ("%" if self.percent else "")

    def for_excel(self) -> str:
        """The number format of a spreadsheet cell, once the format is fitted."""
        pattern = "#,##0" if self.grouped else "0"
        fraction = "." + "0" * self.decimals if self.decimals else ""
        return pattern + fraction + ("%" if self.percent else "")


NUMBER = Format()
AS_GIVEN = Format(digits=7, by_cell=True)
ROUNDED = Format(digits=4)
MONEY = Format(cents=True)
PROBABILITY = Format(digits=4)
PERCENT = Format(digits=3, percent=True)
WHOLE = Format(decimals=0)
YEAR = Format(grouped=False)


@dataclass(frozen=True)
class Units:
    """The words for one step of time and for money, as they appear in text and on charts."""

    time: str = "step"
    currency: str = ""
    money_outcomes: tuple[str, ...] = ()

    @property
    def times(self) -> str:
        """The plural of the time unit."""
        return self.time if self.time.endswith("s") else f"{self.time}s"

    def period(self, length: float) -> str:
        """A length of time in words, such as "5 days"."""
        if self.time[:1].isdigit():
            return f"{NUMBER.text(length)} × {self.time}"
        return f"{NUMBER.text(length)} {self.time if length == 1 else self.times}"

    def money(self, amount: float) -> str:
        """An amount in words, such as "731.42 naira" or "£731.42"."""
        if len(self.currency) == 1 and not self.currency.isalpha():
            return ("−" if amount < 0 else "") + self.currency + MONEY.text(abs(amount))
        return f"{MONEY.text(amount)} {self.currency}".rstrip()

    def priced(self, heading: str) -> str:
        """A heading for amounts of money, such as "Cost (naira)"."""
        return f"{heading} ({self.currency})" if self.currency else heading


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this leaves the rest alone, so "extra QALYs" keeps its capitals."""
    return text[:1].upper() + text[1:]


def sentence_list(items: Iterable[object]) -> str:
    """Items as they are listed in a sentence: "a, b and c"."""
    *most, last = [str(item) for item in items] or [""]
    return f"{', '.join(most)} and {last}" if most else last
