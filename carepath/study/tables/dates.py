"""Reads dates. Day and month are told apart by evidence or by a setting, never by a guess."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from carepath.errors import InputError
from carepath.study.tables.grid import Cell, Cells, shown
from carepath.study.tables.numerals import spreadsheet_fault
from carepath.study.tables.options import setting

Dates = NDArray[np.datetime64]

# The calendar module would give the names of whichever locale is in force.
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)?"
    r" ?(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)[.日]?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<month>[a-z]{3,9})\.?"
_ONE_READING = (
    _YEAR_FIRST,
    re.compile(r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"),
    re.compile(rf"{_DAY}[-/ ]?{_MONTH},?[-/ ]?(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH}[-/ ]{_DAY}(?:, ?|[-/ ])(?P<year>\d{{4}}|\d\d)"),
    re.compile(rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}"),
)
_LAST_SHORT_YEAR = 68
_SERIAL_ZERO = np.datetime64("1899-12-30", "us")


class Written(NamedTuple):
    """A date read with the day first and with the month first; None where there is no such day."""

    day_first: datetime | None
    month_first: datetime | None
    short_year: bool

    @property
    def order(self) -> str | None:
        """The order that this date proves, if it proves one."""
        if self.day_first and self.month_first:
            return None
        return "day-first" if self.day_first else "month-first"


def written_date(cell: Cell) -> Written | None:
    """The readings of a cell, or None if it is no date."""
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    clock = _CLOCK.search(text)
    text = text[: clock.start()] if clock else text
    if parts := _YEAR_LAST.fullmatch(text):
        first, _, second, year = parts.groups()
        readings = _moment(year, second, first, clock), _moment(year, first, second, clock)
    elif parts := next(filter(None, (form.fullmatch(text) for form in _ONE_READING)), None):
        year = parts["year"]
        moment = _moment(year, parts["month"], parts["day"], clock)
        readings = moment, moment
    else:
        return None
    return Written(*readings, short_year=len(year) == 2) if any(readings) else None


def _moment(year: str, month: str, day: str, clock: re.Match[str] | None) -> datetime | None:
    century = 0 if len(year) == 4 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
    try:
        date = datetime(century + int(year), _MONTHS.get(month) or int(month), int(day))
        if clock is None:
            return date
        hour, minute, second, half, sign, zone_hours, zone_minutes = clock.groups("")
        if half and int(hour) > 12:
            return None
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        zone = timedelta(hours=int(zone_hours or 0), minutes=int(zone_minutes or 0))
        seconds = timedelta(seconds=float(second.replace(",", ".") or 0))
        local = date.replace(hour=hours, minute=int(minute)) + seconds
        return local + zone if sign == "-" else local - zone
    except (ValueError, OverflowError):
        return None


def orders_proved(values: Iterable[Cell]) -> set[str]:
    """The orders of day and month of which `values` hold proof."""
    return {date.order for date in map(written_date, values) if date and date.order}


def read_dates(
    cells: Cells, order: str | None, orders_elsewhere: Callable[[], set[str]], blanks: set[int]
) -> tuple[Dates, list[str]]:
    """The date for each distinct value (NaT for those in `blanks`), and remarks on the reading."""
    found = {code: date for code, v in enumerate(cells.values) if (date := written_date(v))}
    proofs = {date.order: code for code, date in reversed(found.items()) if date.order}
    why = f"{setting('date_order')} says"
    remarks = []
    if order is None and proofs:
        order = min(proofs, key=proofs.__getitem__)
        why = f"{shown(cells.values[proofs[order]])} shows"
        remarks.append(f"dates were read {order}, as {why}")
    undecided = next((c for c, date in found.items() if date.day_first != date.month_first), None)
    if order is None and undecided is not None:
        orders = orders_elsewhere()
        if len(orders) != 1:
            raise _ambiguous(cells, undecided, found[undecided])
        order = orders.pop()
        remarks.append(f"dates were read {order}, as the table's other dates are")
    moments: list[datetime | None] = [None] * len(cells.values)
    faults = {}
    for code, cell in enumerate(cells.values):
        if date := found.get(code):
            moments[code] = date.month_first if order == "month-first" else date.day_first
            if moments[code] is None:
                faults[code] = (
                    f"{shown(cell)} is not a {order} date, which {why} these to be. "
                    "Write all the dates in one way."
                )
        elif code not in blanks:
            faults[code] = spreadsheet_fault(str(cell)) or (
                f"{shown(cell)} is not a date, though other cells of the column are. "
                "Write it as year-month-day, such as 2024-01-31."
            )
    cells.refuse(faults)
    if any(date.short_year for date in found.values()):
        remarks.append("years of two digits were read as 1969 to 2068")
    return np.array(moments, dtype="datetime64[us]"), remarks


def from_serials(days: NDArray[np.float64]) -> Dates:
    """The dates that a spreadsheet stores as these numbers."""
    return np.asarray(_SERIAL_ZERO + np.round(days * 86_400).astype("timedelta64[s]"))


def _ambiguous(cells: Cells, code: int, date: Written) -> InputError:
    return InputError(
        f"{cells.place(int(cells.first_positions()[code]))}: the date {shown(cells.values[code])} "
        f"is ambiguous, and no other date shows whether the day or the month comes first. Set "
        f"{setting('date_order', 'day-first')} to read {date.day_first:%Y-%m-%d}, or "
        f"{setting('date_order', 'month-first')} to read {date.month_first:%Y-%m-%d}."
    )
