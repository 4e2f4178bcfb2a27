"""Reads YAML into lists, mappings and text that remember their line.

Every scalar stays text, so `no` and `01` keep their spelling; the schema decides what is a number.
The document is built from the parser's events, which lets the limits stop it early.
"""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, Self

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from carepath import limits
from carepath.errors import InputError, located

_MERGE = "<<"
_PASTED = {
    "\t": "Indent with spaces, not tabs.",
    "\xa0": "This line or the one before has a no-break space, as pasted text may. Retype it.",
    "```": "Remove the lines of backticks that came with pasted text.",
}
_EMPTY = ("", "~", "null")
_DIGITS_ROUND_COMMA = re.compile(r".*\d,\d[\d.]*%?")
_THOUSANDS = re.compile(r"(?:.*[^\w.])?[1-9]\d{0,2},\d{3}(?:\.\d+)?")


class Text(str):
    """A scalar of a study file."""

    file: str
    line: int

    @classmethod
    def at(cls, text: str, file: str, line: int) -> Self:
        made = cls(text)
        made.file, made.line = file, line
        return made

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


@dataclass
class _Open:
    """A list or mapping whose end has not come yet."""

    value: Any
    anchor: str | None
    size: int = 1
    depth: int = 1
    key: Text | None = None
    keys: dict[str, Text] = field(default_factory=dict)
    last: Any = None
    """The event of the latest scalar."""
    joined: str = ""
    """The latest two scalars, if only a comma lies between their digits."""
    thousands: str = ""
    spaced: bool = False


def read_yaml(text: str, file: str) -> Any:
    builder = _Builder(file)
    try:
        for event in YAML(typ="safe", pure=True).parse(text):
            with located(f"{file}, line {event.start_mark.line + 1}"):
                builder.take(event)
    except MarkedYAMLError as error:
        raise InputError(_syntax_problem(error, text, file)) from None
    except (YAMLError, AssertionError, OverflowError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        first_line = str(error).partition("\n")[0]
        raise InputError(f"{file}: not YAML text ({first_line}). Save it as UTF-8 text.") from None
    if builder.repeats:
        raise InputError(*builder.repeats)
    return builder.documents[0] if builder.documents else None


def _syntax_problem(error: MarkedYAMLError, text: str, file: str) -> str:
    mark = error.problem_mark or error.context_mark
    remedy = "Check the indentation and brackets, and quote text that holds : # { [ or a comma."
    nearby = "".join(text.split("\n")[max(mark.line - 1, 0) : mark.line + 1])
    remedy = next((cure for sign, cure in _PASTED.items() if sign in nearby), remedy)
    return f"{file}, line {mark.line + 1}: cannot read this as YAML ({error.problem}). {remedy}"


def _watch_commas(parent: _Open, event: Any) -> None:
    """Inside brackets, YAML cuts 1,500 or 0,5 in two. Refuse where that was plainly not meant."""
    last, parent.last = parent.last, event
    cut = parent.joined if isinstance(parent.value, dict) and not event.value else ""
    parent.joined = ""
    if last is not None and not last.style and not event.style:
        pair = f"{last.value[-40:]},{event.value[:40]}"
        if event.start_mark.index - last.end_mark.index > 1:
            parent.spaced = True
        elif _DIGITS_ROUND_COMMA.fullmatch(pair):
            parent.joined = pair
    if isinstance(parent.value, list):
        if _THOUSANDS.fullmatch(parent.joined):
            parent.thousands = parent.joined
        # [100,200] is two numbers, but [1,000] and [1,500, 2,500] are not what they seem.
        if parent.spaced or ",0" in parent.thousands:
            cut = parent.thousands
    if cut:
        raise InputError(
            f"Inside brackets, the comma cuts '{cut}' in two. Write a number with a decimal point "
            "and no thousands separator, or put a space after a comma between two values."
        )


class _Builder:
    def __init__(self, file: str) -> None:
        self.documents: list[Any] = []
        self.repeats: list[str] = []
        self._file = file
        self._open: list[_Open] = []
        self._anchors: dict[str, _Open] = {}
        self._size = 0

    def take(self, event: Any) -> None:
        if getattr(event, "ctag", None) is not None and str(event.tag) != "tag:yaml.org,2002:str":
            raise InputError("A study file takes no tags. Remove the '!', or quote the text.")
        if isinstance(event, events.ScalarEvent):
            self._count(1, 0)
            if self._open:
                _watch_commas(self._open[-1], event)
            self._add(_Open(self._scalar(event), event.anchor, depth=0))
        elif isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"*{event.anchor} has no finished &{event.anchor} before it.")
            known = self._anchors[event.anchor]
            self._count(known.size, known.depth)
            self._add(known)
        elif isinstance(event, events.CollectionStartEvent):
            self._count(1, 1)
            is_mapping = isinstance(event, events.MappingStartEvent)
            self._open.append(_Open({} if is_mapping else [], event.anchor))
        elif isinstance(event, events.CollectionEndEvent):
            self._add(self._open.pop())

    def _count(self, size: int, depth: int) -> None:
        self._size += size
        limits.YAML_VALUES.check(self._size, "With its aliases written out, the study")
        limits.YAML_DEPTH.check(len(self._open) + depth, "The study")

    def _scalar(self, event: Any) -> Text | None:
        parent = self._open[-1] if self._open else None
        is_key = parent is not None and isinstance(parent.value, dict) and parent.key is None
        if not event.style and event.value in _EMPTY and not (is_key and event.value):
            return None
        try:
            event.value.encode()
        except UnicodeEncodeError:
            raise InputError("This text has an escape that is no character. Remove it.") from None
        # Accents are stored in one way, as they are in the names of a table.
        text = unicodedata.normalize("NFC", event.value)
        return Text.at(text, self._file, event.start_mark.line + 1)

    def _add(self, item: _Open) -> None:
        if item.anchor:
            self._anchors[item.anchor] = item
        if not self._open:
            if self.documents and item.value is not None:
                raise InputError("A study file holds one study. Remove the '---' above this.")
            self.documents.append(item.value)
            return
        parent = self._open[-1]
        parent.size += item.size
        parent.depth = max(parent.depth, item.depth + 1)
        if isinstance(parent.value, list):
            parent.value.append(item.value)
        elif parent.key is None:
            self._start_entry(parent, item.value)
        else:
            self._end_entry(parent, parent.key, item.value)

    def _start_entry(self, parent: _Open, key: object) -> None:
        if not isinstance(key, Text):
            raise InputError("A key must be a name. Put it in quotes if it holds brackets.")
        if key in parent.keys:
            self.repeats.append(
                f"{key.place}: '{key}' is given again, after line {parent.keys[key].line}. "
                "Remove or rename one of them."
            )
        parent.key = parent.keys[key] = key

    def _end_entry(self, parent: _Open, key: Text, value: Any) -> None:
        parent.key = None
        if key != _MERGE:
            parent.value[key] = value
            return
        for merged in value if isinstance(value, list) else [value]:
            if not isinstance(merged, dict):
                raise InputError(f"'{_MERGE}' takes a mapping, such as an alias of one.")
            for name, entry in merged.items():
                parent.value.setdefault(name, entry)
