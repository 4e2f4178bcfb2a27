"""Splits text into cells: finds the delimiter, and refuses quotes that swallow rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from carepath import limits, progress
from carepath.errors import InputError
from carepath.study.tables.grid import Grid, GridBuilder
from carepath.study.tables.options import can_delimit
from carepath.study.tables.plain import split_plain

# Where two fit equally well, the earlier is the less likely to be part of a cell.
_DELIMITERS = "\t;|,"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n|\Z)', re.IGNORECASE)
_PIECE_CHARACTERS = 2**18
_BATCH_CELLS = 2**13
_LINE = limits.Limit(2**23, "characters", "Check that the file is a table, with a row a line.")


def split_text(text: str, name: str, delimiter: str | None) -> Grid:
    """The cells of a CSV file, whose lines all end in "\\n"."""
    notes = []
    if "\0" in text:
        text = text.replace("\0", " ")
        notes.append(f"{name}: NUL characters were read as spaces.")
    declared = _DECLARATION.match(text)
    if declared and can_delimit(declared[1]):
        delimiter = delimiter or declared[1]
        text = text[declared.end() :]
    delimiter = delimiter or _likeliest_delimiter(text)
    limits.ARRAY_CELLS.check(text.count(delimiter) + text.count("\n"), name)
    builder = _split_plain(text, name, delimiter) or _split_quoted(
        text, name, delimiter, strict=True
    )
    return replace(builder.grid(name, "text"), delimiter=delimiter, notes=tuple(notes))


def _likeliest_delimiter(text: str) -> str:
    """The delimiter that cuts the most lines into the same number of cells."""
    lines = [line for line in text[:_PIECE_CHARACTERS].split("\n")[:200] if line.strip()]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def fit(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in unquoted)
        # Two delimiters a line are better evidence than one, which prose often has.
        return max((rows * min(count, 2) for count, rows in counts.items()), default=0)

    best = max(_DELIMITERS, key=fit)
    return best if fit(best) else ","


def _pieces(text: str, name: str) -> Iterator[str]:
    """Runs of whole lines."""
    start = 0
    with progress.task(f"Reading {name}", len(text)) as advance:
        while start < len(text):
            end = text.find("\n", start + _PIECE_CHARACTERS) + 1 or len(text)
            _LINE.check(end - max(start, text.rfind("\n", start, end - 1)), f"A line of {name}")
            yield text[start:end]
            advance(end - start)
            start = end


def _split_plain(text: str, name: str, delimiter: str) -> GridBuilder | None:
    builder, line = GridBuilder(), 1
    for piece in _pieces(text, name):
        split = split_plain(piece, delimiter)
        if split is None:
            return None
        values, positions, lengths = split
        builder.add(values, positions, lengths, np.arange(line, line + len(lengths)))
        line += len(lengths)
    return builder


def _split_quoted(text: str, name: str, delimiter: str, *, strict: bool) -> GridBuilder:
    lines = chain.from_iterable(map(io.StringIO, _pieces(text, name)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    builder, line, batch = GridBuilder(), 1, 1
    try:
        while rows := list(islice(reader, batch)):
            if strict and reader.line_num - line + 1 == len(rows):
                builder.add_rows(rows, range(line, line + len(rows)))
            else:
                builder.add_rows(rows, _first_lines(rows, line, name, delimiter, strict))
            line = reader.line_num + 1
            batch = 1 + min(2 * batch, _BATCH_CELLS // (1 + len(rows[-1]))) if strict else 1
    except csv.Error:
        if strict:
            # Text after a closing quote is harmless, so long as no quote runs past its line.
            return _split_quoted(text, name, delimiter, strict=False)
        raise _runaway_quote(name, line) from None
    return builder


def _first_lines(
    rows: list[list[str]], line: int, name: str, delimiter: str, strict: bool
) -> Iterator[int]:
    """The line on which each row starts, when cells may hold line breaks."""
    for row in rows:
        yield line
        for cell in row:
            breaks = cell.count("\n")
            # Two stray quotes in one column enclose exactly a row's worth of delimiters a line.
            if breaks and (not strict or 0 < cell.count(delimiter) == breaks * (len(row) - 1)):
                raise _runaway_quote(name, line)
            line += breaks
        line += 1


def _runaway_quote(name: str, line: int) -> InputError:
    return InputError(
        f'{name}, line {line}: a quotation mark (") opens a cell and is not closed on that line, '
        "so the rows after it would be lost. Close it or remove it."
    )
