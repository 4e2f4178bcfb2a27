"""Reads numbers as people write them.

Most numbers can be read in only one way: 0,5 and 1.234,5 have a decimal comma, 1,234,567 has
none. Only the likes of 1,234 and 1.234 have two readings. The other numbers of the column decide
between them, or else those of the table; failing that the user must.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from carepath.study.tables.grid import Cell, Cells, Floats, shown
from carepath.study.tables.options import setting

UNCALCULATED = "#UNCALCULATED!"

_SPREADSHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-ZÀ-Ý¡¿][A-ZÀ-Ý/0_]+[!?]|##+)|Err:\d{3}")
_CURRENCY = (
    r"(?:[A-Z]{0,2}[$£¤¥֏؋৳฿៛\u20a0-\u20c0﷼円元]|zł|Kč|Ft|Fr\.|kr\.?|Rs\.?|Rp\.?|KSh|Ksh|FCFA|"
    r"AED|ARS|BDT|CLP|COP|ILS|MAD|MWK|MYR|RON|RWF|SAR|TWD|UAH|VND|ZMW|"
    r"AUD|BRL|CAD|CHF|CNY|CZK|DKK|EGP|ETB|EUR|GBP|GHS|HKD|HUF|IDR|INR|JPY|KES|KRW|MXN|NGN|NOK|"
    r"NZD|PHP|PKR|PLN|RUB|SEK|SGD|THB|TRY|TZS|UGX|USD|XAF|XOF|ZAR)"
)
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY})? ?(?P<late_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?(?:[.,]-{1,2}|\.)?)(?:[eE](?P<exponent>[+-]?\d{1,4}))?"
    rf" ?(?P<after>%|‰|{_CURRENCY})?",
    re.ASCII,
)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*{lakhs})(?:[{mark}]\d*)?"
    )
    for mark, group, lakhs in ((".", ",", r"|[1-9]\d?(?:,\d\d)+,\d{3}"), (",", ".", ""))
}
_FRACTION = re.compile(r"(-?)(?:(\d{1,15}) (?=\d\d?/\d\d?$))?(\d{1,15}) ?/ ?(\d{1,15})", re.ASCII)
_TWO_READINGS = re.compile(r"\n[+-]?[1-9]\d{0,2}\.\d{3}(?=\n)")
_PLAIN_BYTES = b"0123456789.eE+-\n"
_PLAIN_FORMS = str.maketrans(
    {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}
    | {chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)}
    | dict.fromkeys("\xa0\u2009\u202f\u3000", " ")
    | {"−": "-", "–": "-", "’": "'", "⁄": "/", "٫": ".", "·": ".", "￥": "¥", "￡": "£"}
    | {c: " " + unicodedata.normalize("NFKC", c).replace("⁄", "/") for c in "¼½¾⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"}
)
# After one of these, as in £1,200, a comma before three digits separates thousands.
_POINT_CURRENCIES = frozenset("£$₦₹¥")
_SHIFTS = {"%": 2, "‰": 3}
_MARK_NAMES = {".": "point", ",": "comma"}


class Numeral(NamedTuple):
    """What a text is worth with a decimal point and with a decimal comma; None if ill-formed."""

    with_point: float | None
    with_comma: float | None
    unit: str = ""

    @property
    def mark(self) -> str | None:
        """The decimal mark that this number proves, if it proves one."""
        return "," if self.with_point is None else "." if self.with_comma is None else None


@dataclass(frozen=True)
class Convention:
    """What is known about the numbers of a run of cells from outside it."""

    decimal: str | None
    point_is_usual: bool
    marks_elsewhere: Callable[[], set[str]] = set
    percentages: bool = False
    has_setting: bool = True


@dataclass(frozen=True)
class Numbers:
    """The number for each distinct value of a run of cells: NaN for blanks and other text."""

    values: Floats
    faults: dict[int, str] = field(default_factory=dict)
    decimal_comma: bool = False


def numeral(cell: Cell) -> Numeral | None:
    """The readings of a cell, or None if it is no number."""
    if not isinstance(cell, str):
        return Numeral(cell, cell)
    if len(cell) > 400:
        return None
    text = cell if cell.isascii() else cell.translate(_PLAIN_FORMS).strip()
    dressed = _DRESSED.fullmatch(text)
    if dressed is None:
        return _fraction(text)
    sign, before, late_sign, digits, exponent, after = dressed.groups("")
    if (sign and late_sign) or (before and after):
        return None
    digits = digits.rstrip("-")  # A price of 100,- has no cents.
    power = int(exponent or 0) - _SHIFTS.get(after, 0)
    readings: list[float | None] = []
    for mark, group in (".,", ",."):
        bare = digits.replace(group, "").replace("'", "").replace(" ", "").replace(",", ".")
        fits = _DIGITS[mark].fullmatch(digits) and not (exponent and group in digits)
        readings.append(float(f"{sign or late_sign}{bare}e{power}") if fits else None)
    with_point, with_comma = readings
    if with_point is None and with_comma is None:
        return None
    if with_point is not None and "," in digits and before in _POINT_CURRENCIES:
        with_comma = None
    return Numeral(with_point, with_comma, before or after)


def _fraction(text: str) -> Numeral | None:
    fraction = _FRACTION.fullmatch(text)
    if fraction is None or int(fraction[4]) == 0:
        return None
    value = int(fraction[2] or 0) + int(fraction[3]) / int(fraction[4])
    return Numeral(-value, -value) if fraction[1] else Numeral(value, value)


def marks_proved(values: Iterable[Cell]) -> set[str]:
    """The decimal marks of which `values` hold proof."""
    return {number.mark for number in map(numeral, values) if number and number.mark}


def spreadsheet_fault(text: str) -> str | None:
    """What to say of a cell that holds a spreadsheet's error in place of a value."""
    if text == UNCALCULATED:
        return "the formula has no saved value. Open the workbook in Excel and save it again."
    if _SPREADSHEET_ERROR.fullmatch(text):
        return f"the cell holds the spreadsheet error {text}. Mend the formula behind it."
    return None


def read_numbers(cells: Cells, convention: Convention) -> Numbers:
    """Read every value that is a number."""
    return _read_plain(cells.values, convention) or _read_dressed(cells, convention)


def _read_plain(values: list[Cell], convention: Convention) -> Numbers | None:
    """The quick way, for bare numbers that share a decimal mark. None if they are not that."""
    if convention.percentages or set(map(type, values)) != {str}:
        return None
    texts = cast("list[str]", values.copy())
    if has_blank := "" in texts:
        texts[texts.index("")] = "nan"
    joined = "\n" + "\n".join(texts) + "\n"
    mark = convention.decimal or ("," if "," in joined else ".")
    if mark == ",":
        if "." in joined:
            return None
        joined = joined.replace(",", ".")
    if joined.encode().translate(None, _PLAIN_BYTES) != b"nan" * has_blank:
        return None
    # A number that starts with "0." proves the mark.
    if not convention.decimal and "\n0." not in joined and _TWO_READINGS.search(joined):
        return None
    try:
        plain = texts if mark == "." else (text.replace(",", ".") for text in texts)
        numbers = np.fromiter(map(float, plain), dtype=float, count=len(texts))
    except ValueError:
        return None
    if np.isinf(numbers).any():
        return None
    return Numbers(numbers, decimal_comma=mark == "," and "." in joined)


def _read_dressed(cells: Cells, convention: Convention) -> Numbers:
    found = {code: number for code, v in enumerate(cells.values) if (number := numeral(v))}
    proofs = {number.mark: code for code, number in reversed(found.items()) if number.mark}
    mark = convention.decimal or min(proofs, key=proofs.__getitem__, default=None)
    if mark is None and any(number.with_point != number.with_comma for number in found.values()):
        mark = _mark_from_outside(cells, found, convention)
    currency = next((n.unit for n in found.values() if n.unit and n.unit not in _SHIFTS), "")
    values, faults = np.full(len(cells.values), np.nan), {}
    for code, number in found.items():
        value = number.with_comma if mark == "," else number.with_point
        cell = cells.values[code]
        if value is None:
            witness = None if convention.decimal else cells.values[proofs[str(mark)]]
            faults[code] = _other_mark(cell, str(mark), witness)
        elif mark is None and number.with_point != number.with_comma:
            faults[code] = _two_readings(cell, number, convention.has_setting)
        elif number.unit not in ("", currency, *_SHIFTS):
            faults[code] = (
                f"{shown(cell)} is in {number.unit}, but earlier amounts are in {currency}. "
                "Give them all in one currency."
            )
        elif not math.isfinite(value):
            faults[code] = f"{shown(cell)} is too large to calculate with. Check the exponent."
        else:
            values[code] = value / 100 if convention.percentages and not number.unit else value
    uses_mark = any(number.with_point != number.with_comma for number in found.values())
    return Numbers(values, faults, decimal_comma=mark == "," and uses_mark)


def _mark_from_outside(
    cells: Cells, found: dict[int, Numeral], convention: Convention
) -> str | None:
    marks = convention.marks_elsewhere()
    # €1.200 is far likelier to be 1200 than to be priced to a tenth of a cent.
    doubtful = any(
        "," in str(cells.values[code]) or number.unit not in {"", *_SHIFTS, *_POINT_CURRENCIES}
        for code, number in found.items()
    )
    if convention.point_is_usual and not doubtful:
        marks = marks | {"."}
    return next(iter(marks)) if len(marks) == 1 else None


def _two_readings(cell: Cell, number: Numeral, has_setting: bool) -> str:
    problem = f"{shown(cell)} is ambiguous, as its mark may separate decimals or thousands."
    if not has_setting:
        return f"{problem} Write numbers with a decimal point, and nothing between thousands."
    point, comma = setting("decimal", '"."'), setting("decimal", '","')
    return (
        f"{problem} Set {point} to read {number.with_point:g}, "
        f"or {comma} to read {number.with_comma:g}."
    )


def _other_mark(cell: Cell, mark: str, witness: Cell | None) -> str:
    why = f"{setting('decimal')} asks for" if witness is None else f"{shown(witness)} is written"
    return (
        f"{shown(cell)} is not a number with a decimal {_MARK_NAMES[mark]}, as {why}. "
        "Write all the numbers in one way."
    )
