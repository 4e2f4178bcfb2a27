"""The settings that settle what a file leaves open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from carepath.errors import InputError, suggestion

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("day-first", "month-first"),
    "rows_are": ("from", "to"),
    "similar_labels": ("merge", "separate"),
}
_DELIMITER_NAMES = {
    "tab": "\t",
    "\\t": "\t",
    "comma": ",",
    "semicolon": ";",
    "space": " ",
    "pipe": "|",
}
# Dates and matrices are read only in studies, so their settings have no flags.
_FLAGS = frozenset({"sheet", "encoding", "delimiter", "decimal", "header_row", "similar_labels"})


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. Each setting is needed only where the file is ambiguous."""

    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    header_row: int | None = None
    columns: Mapping[str, str] | None = None
    rows_are: str | None = None
    similar_labels: str | None = None

    def __post_init__(self) -> None:
        problems = [
            f"`{key}` cannot be '{getattr(self, key)}'. {suggestion(getattr(self, key), choices)}"
            for key, choices in _CHOICES.items()
            if getattr(self, key) not in (None, *choices)
        ]
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
            object.__setattr__(self, "delimiter", delimiter)
            if not can_delimit(delimiter):
                problems.append(
                    f"`delimiter` cannot be {delimiter!r}. Give one sign, such as ';', or 'tab'."
                )
        if self.header_row is not None and self.header_row < 1:
            problems.append("`header_row` counts from 1, as the rows of a spreadsheet do.")
        if problems:
            raise InputError(*problems)
        if self.columns is not None:
            object.__setattr__(self, "columns", dict(self.columns))


def can_delimit(character: str) -> bool:
    """Whether `character` can stand between the cells of a line."""
    return len(character) == 1 and not character.isalnum() and character not in '"\r\n\0'


def setting(key: str, value: str | None = None) -> str:
    """A setting as a remedy names it: the key in a study, and the flag where there is one."""
    in_study = f"`{key}`" if value is None else f"`{key}: {value}`"
    if key not in _FLAGS:
        return in_study
    flag = "--" + key.replace("_", "-")
    return f"{in_study} ({flag})" if value is None else f"{in_study} ({flag} {value})"
