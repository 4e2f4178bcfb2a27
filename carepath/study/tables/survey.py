"""Looks through the XML of an .xlsx file before calamine reads it.

calamine lays a sheet out as a full rectangle, so its size must be known beforehand. It also gives
a blank for an error and for a formula that was never calculated, and a blank can pass for a zero.
"""

from __future__ import annotations

import io
import posixpath
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from xml.parsers import expat

from carepath import limits
from carepath.errors import InputError
from carepath.study.tables.numerals import UNCALCULATED

_SHARED_TEXT = "xl/sharedstrings.xml"


@dataclass
class Survey:
    """The extent of the values in a worksheet, and the cells that show an error or no value."""

    shared_lengths: Sequence[int] = ()
    top: int = 2**40
    left: int = 2**40
    bottom: int = -1
    right: int = -1
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    formulas: int = 0
    zero_formulas: list[tuple[int, int]] = field(default_factory=list)
    shared_characters: int = 0
    _row: int = -1
    _column: int = -1
    _type: str = ""
    _in_value: bool = False

    @property
    def area(self) -> int:
        return max(0, self.bottom - self.top + 1) * max(0, self.right - self.left + 1)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._in_value = tag == "v"
        if tag == "c":
            self._move_to(attributes.get("r"))
            self._type = attributes.get("t", "")
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
        elif tag in ("v", "is", "f"):
            if not self.top <= self._row <= self.bottom:
                self.top, self.bottom = min(self.top, self._row), max(self.bottom, self._row)
            if not self.left <= self._column <= self.right:
                self.left, self.right = min(self.left, self._column), max(self.right, self._column)
            if tag == "f" and self._type not in ("str", "inlineStr"):
                self.faults[self._row, self._column] = UNCALCULATED
                self.formulas += 1

    def text(self, text: str) -> None:
        if not self._in_value or not (text := text.strip()):
            return
        cell = self._row, self._column
        if self._type == "e":
            self.faults[cell] = text
        elif self._type == "s":
            self.shared_characters += self.shared_lengths[int(text)]
        elif self.faults.pop(cell, None) and text == "0":
            self.zero_formulas.append(cell)

    def _move_to(self, reference: str | None) -> None:
        if reference is None:
            self._column += 1
            return
        letters = reference.rstrip("0123456789")
        self._row, self._column = int(reference[len(letters) :]) - 1, _column_number(letters)


@lru_cache(maxsize=2**14)
def _column_number(letters: str) -> int:
    if not (letters.isalpha() and len(letters) <= 3):
        raise ValueError(f"{letters} is not a column")
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


class Package:
    """The parts of an .xlsx file."""

    def __init__(self, data: bytes, name: str) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        parts = self._archive.infolist()
        limits.WORKBOOK_BYTES.check(sum(part.file_size for part in parts), name)
        self._parts = {part.filename.replace("\\", "/").lower(): part for part in parts}
        if "xl/workbook.xml" not in self._parts:
            raise InputError(f"{name} is not an .xlsx workbook. Save it as .xlsx or as CSV.")
        # The sizes above are only what the archive claims; the checksums hold it to them.
        if self._archive.testzip() is not None:
            raise zipfile.BadZipFile(name)
        targets = {
            link["Id"]: link["Target"]
            for link in self._elements("xl/_rels/workbook.xml.rels", "Relationship")
        }
        self._sheets = {
            sheet["name"]: posixpath.normpath(posixpath.join("/xl", targets[sheet["id"]]))[1:]
            for sheet in self._elements("xl/workbook.xml", "sheet")
            if sheet.get("id") in targets
        }

        self._shared_lengths = self._measure_shared_text()
        self._never_calculated = any(
            settings.get("fullCalcOnLoad") in ("1", "true")
            for settings in self._elements("xl/workbook.xml", "calcPr")
        )

    def survey(self, title: str) -> Survey:
        survey = Survey(self._shared_lengths)
        self._parse(self._sheets[title], survey.start, survey.text)
        # Libraries that write formulas without calculating them save 0 as the value of each.
        if self._never_calculated and len(survey.zero_formulas) == survey.formulas:
            survey.faults.update(dict.fromkeys(survey.zero_formulas, UNCALCULATED))
        return survey

    def _measure_shared_text(self) -> list[int]:
        """The length of each text that cells refer to. calamine copies it for every one."""
        lengths = [0]

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.rpartition(":")[2] == "si":
                lengths.append(0)
            elif int(attributes.get("uniqueCount", 0)) > limits.SHEET_CELLS.most:
                raise ValueError("calamine would reserve room for this many texts")

        def text(text: str) -> None:
            lengths[-1] += len(text)

        if _SHARED_TEXT in self._parts:
            self._parse(_SHARED_TEXT, start, text)
        return lengths[1:]

    def _elements(self, part: str, wanted: str) -> list[dict[str, str]]:
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.rpartition(":")[2] == wanted:
                found.append({key.rpartition(":")[2]: value for key, value in attributes.items()})

        self._parse(part, start)
        return found

    def _parse(
        self,
        part: str,
        start: Callable[[str, dict[str, str]], None],
        text: Callable[[str], None] | None = None,
    ) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = start, text
        parser.EntityDeclHandler = _refuse_entity
        with self._archive.open(self._parts[part.lower()]) as stream:
            parser.ParseFile(stream)


def _refuse_entity(*_: object) -> None:
    raise ValueError("a workbook declares no entities")
