"""The kinds of value that service planning adds to a study: times with units, numbers by flow."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

from carepath.errors import InputError
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.study.context import Context
from carepath.study.expressions import Expression, parse
from carepath.study.sources import Source, read_source
from carepath.study.yaml_file import Text

_DAYS = {"day": 1, "week": 7, "month": DAYS_A_YEAR / 12, "quarter": DAYS_A_YEAR / 4}
_DAYS["year"] = DAYS_A_YEAR
_WITH_UNIT = re.compile(rf"(?:(.*?[\d\s)]))?({'|'.join(_DAYS)})s?", re.DOTALL)
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}")
_LIKE_A_FILE = re.compile(r".*\.[a-z][a-z0-9]{1,3}", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Time:
    """A length of time or a date. `unit` is in days, and None where no unit was written."""

    text: Text
    amount: Expression | datetime.date
    unit: float | None = None

    def length(self, context: Context) -> float:
        """In days, which is also the unit of a plain number."""
        if isinstance(self.amount, datetime.date):
            raise self._problem("is a date. Give a length of time, such as '3 months'.")
        return context.number(self.amount) * (self.unit or 1)

    def date(self) -> datetime.date:
        if not isinstance(self.amount, datetime.date):
            raise self._problem("is not a date. Write it as year-month-day, such as 2027-04-01.")
        return self.amount

    def day(self, context: Context, start_date: Time | None) -> int:
        """The nearest whole day from the start."""
        if isinstance(self.amount, datetime.date):
            if start_date is None:
                raise self._problem("is a date, so the analysis needs a start_date. Add one.")
            days = float((self.amount - start_date.date()).days)
        else:
            days = self.length(context)
            if days and self.unit is None:
                raise self._problem(
                    f"needs a unit. Write '{self.text} years' or '{self.text} days'."
                )
        if not 0 <= days < 1e15:
            raise self._problem("is before the start, or far too late. Correct it.")
        return round(days)

    def _problem(self, words: str) -> InputError:
        return InputError(f"{self.text.place}: '{self.text}' {words}")


def _read_time(given: Any) -> Time:
    if not isinstance(given, Text):
        raise InputError("give a length of time, such as '10 years', or a date.")
    if _LIKE_A_DATE.fullmatch(given):
        try:
            return Time(given, datetime.date.fromisoformat(given))
        except ValueError:
            raise InputError(
                f"write the date '{given}' as year-month-day, such as 2027-04-01."
            ) from None
    if found := _WITH_UNIT.fullmatch(given):
        return Time(given, parse(found[1] or "1", given.place), _DAYS[found[2]])
    return Time(given, parse(given, given.place))


def _names_a_file(given: Any) -> bool:
    return isinstance(given, Text) and bool(_LIKE_A_FILE.fullmatch(given))


def _read_by_flow(given: Any) -> Expression | Source:
    if isinstance(given, Text) and not _names_a_file(given):
        return parse(given, given.place)
    return read_source(given)


def _read_weights(given: Any) -> str | Source:
    return (
        str(given) if isinstance(given, Text) and not _names_a_file(given) else read_source(given)
    )


def _read_periods(given: Any) -> Time | Source | dict[str, Any]:
    if isinstance(given, dict) and not _names_a_file(given.get("file")):
        return {
            state: {to: _read_time(time) for to, time in row.items()}
            if isinstance(row, dict)
            else _read_time(row)
            for state, row in given.items()
        }
    is_time = isinstance(given, Text) and not _names_a_file(given)
    return _read_time(given) if is_time else read_source(given)


def _schema(title: str, *types: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["string", *types], "title": title})


When = Annotated[Time, PlainValidator(_read_time), _schema("time", "number")]
NumberByFlow = Annotated[
    Expression | Source,
    PlainValidator(_read_by_flow),
    _schema("number or table", "number", "array", "object"),
]
NameOrTable = Annotated[
    str | Source, PlainValidator(_read_weights), _schema("name or table", "array", "object")
]
PeriodsGiven = Annotated[
    Time | Source | dict[str, Any],
    PlainValidator(_read_periods),
    _schema("time, times by state, or table", "number", "array", "object"),
]


def by_flow(context: Context, given: Expression | Source) -> Any:
    """One number, or a number for each pair of states that was given."""
    if isinstance(given, Source):
        return context.matrix(given, "value").by_pair(context.scope)
    return context.number(given)


def by_state(context: Context, given: Expression | Mapping[str, Expression]) -> Any:
    """One number, or a number for each state that was given."""
    return context.numbers(given) if isinstance(given, Mapping) else context.number(given)


def period_days(context: Context, given: Time | Source | dict[str, Any], states: list[str]) -> Any:
    """Periods as `Referrals` takes them. Some states may have one, and others one for each flow."""
    if isinstance(given, Source):
        return by_flow(context, given)
    if isinstance(given, Time):
        return given.length(context)
    if not any(isinstance(row, dict) for row in given.values()):
        return {state: time.length(context) for state, time in given.items()}
    return {
        (state, to): time.length(context)
        for state, row in given.items()
        for to, time in (row if isinstance(row, dict) else dict.fromkeys(states, row)).items()
    }
