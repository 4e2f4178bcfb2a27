"""Splits text into cells: finds the delimiter, and refuses quotes that swallow rows."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby, islice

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
    # Each way of splitting gives None for text that needs the next, more tolerant one.
    for split in (_split_plain, _split_quoted, partial(_split_quoted, strict=False)):
        with progress.task(f"Reading {name}", len(text)) as advance:
            if builder := split(_pieces(text, name, advance), name, delimiter):
                break
    assert builder is not None
    return replace(builder.grid(name, "text"), delimiter=delimiter, notes=tuple(notes))


def _likeliest_delimiter(text: str) -> str:
    """The delimiter of the longest run of lines. A decimal comma's run lacks the header."""
    sample = re.sub(r'"[^"\n]*"|(?<=[,;])\t', "", text[:_PIECE_CHARACTERS])
    lines = [line for line in sample.split("\n") if line.strip()][:200]

    def fit(delimiter: str) -> int:
        counts = [line.count(delimiter) for line in lines]
        return _longest_run(counts) + _longest_run(map(bool, counts))

    best = max(_DELIMITERS, key=fit)
    return best if fit(best) else ","


def _longest_run(counts: Iterable[int]) -> int:
    return max((len(list(run)) for count, run in groupby(counts) if count), default=0)


def _pieces(text: str, name: str, advance: progress.Advance) -> Iterator[str]:
    """Runs of whole lines."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE_CHARACTERS) + 1 or len(text)
        length = end - max(start, text.rfind("\n", start, end - 1))
        limits.LINE_LENGTH.check(length, f"A line of {name}")
        yield text[start:end]
        advance(end - start)
        start = end


def _split_plain(pieces: Iterator[str], name: str, delimiter: str) -> GridBuilder | None:
    builder, line = GridBuilder(), 1
    for piece in pieces:
        split = split_plain(piece, delimiter)
        if split is None:
            return None
        values, positions, lengths = split
        builder.add(values, positions, lengths, np.arange(line, line + len(lengths)))
        line += len(lengths)
    return builder


def _split_quoted(
    pieces: Iterator[str], name: str, delimiter: str, *, strict: bool = True
) -> GridBuilder | None:
    """Unless `strict`, text may follow a closing quote, but no quote may run past its line."""
    lines = chain.from_iterable(map(io.StringIO, pieces))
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
            return None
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
