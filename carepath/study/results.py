"""A study's results in Python, fresh from a run or read back from results.json."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.reports.document import Headline, Report, Section, Table
from carepath.reports.formats import Units
from carepath.reports.output import write_together
from carepath.reports.page import fragment_html, page_html
from carepath.reports.results_json import FORMAT_VERSION, json_text, results_document
from carepath.reports.workbook import workbook_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INFINITE = {"Infinity": math.inf, "-Infinity": -math.inf}


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisResult:
    """What one analysis found. It shows as its report section in a notebook."""

    _section: Section

    @property
    def summary(self) -> str:
        """The finding in plain words."""
        return self._section.summary

    @property
    def figures(self) -> dict[str, float]:
        """The headline figures by key."""
        return self._section.figures

    @property
    def choices(self) -> dict[str, str]:
        """What the analysis decided, such as the action in each state."""
        return dict(self._section.choices)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table by key, at full precision."""
        return {key: table.frame.copy() for key, table in self._section.tables.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was repaired, assumed or found doubtful."""
        return tuple(self._section.notes)

    @property
    def conventions(self) -> dict[str, str]:
        """How the figures were counted, by topic."""
        return dict(self._section.conventions)

    @property
    def charts(self) -> tuple[str, ...]:
        """The keys that `chart` takes. Results read from a file have none."""
        return tuple(self._section.charts)

    def chart(self, key: str) -> Figure:
        """One of the report's charts, as a matplotlib figure."""
        if key not in self._section.charts:
            raise InputError(f"There is no chart '{key}'. {suggestion(key, self.charts)}")
        return self._section.charts[key].draw()

    def __repr__(self) -> str:
        return f"<AnalysisResult: {self.summary}>"

    def _repr_html_(self) -> str:
        return fragment_html([self._section])


@dataclass(frozen=True, eq=False, repr=False)
class StudyResults(Mapping[str, AnalysisResult]):
    """The result of each analysis of a study, by name."""

    _report: Report
    _paths: tuple[Path, ...] = ()

    @property
    def title(self) -> str:
        """The study's title."""
        return self._report.title

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or repaired as the models were read."""
        return tuple(self._report.notes)

    @property
    def inputs(self) -> dict[str, pd.DataFrame]:
        """The tables of parameters and models that the report lists."""
        return {table.key: table.frame.copy() for table in self._report.inputs}

    @property
    def files(self) -> dict[str, str]:
        """The SHA-256 hash of each input file."""
        return dict(self._report.files)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write report.html, results.xlsx and results.json: all three, or none."""
        files = {
            "report.html": page_html(self._report).encode(),
            "results.xlsx": workbook_bytes(self._report),
            "results.json": json_text(results_document(self._report)).encode(),
        }
        return write_together(Path(folder), files, inputs=self._paths)

    def __getitem__(self, name: str) -> AnalysisResult:
        return AnalysisResult(self._report.sections[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._report.sections)

    def __len__(self) -> int:
        return len(self._report.sections)

    def __repr__(self) -> str:
        return f"<StudyResults of {self.title!r}: {list(self)}>"

    def _repr_html_(self) -> str:
        return fragment_html(self._report.sections.values(), self._report.notes)


def read_results(path: str | os.PathLike[str]) -> StudyResults:
    """Open a results.json written by this or any earlier release."""
    try:
        stored = json.loads(Path(path).read_bytes())
        newer = stored["format_version"] > FORMAT_VERSION
        report = None if newer else _report(stored)
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"{path} is not a whole results.json. Run the study again.") from None
    if report is None:
        raise InputError(f"{path} was written by a later carepath. Upgrade to open it.")
    return StudyResults(report, (Path(path).absolute(),))


def _report(stored: Mapping[str, Any]) -> Report:
    return Report(
        title=stored["title"],
        description=stored["description"],
        source=stored["source"],
        units=Units(**stored["units"]),
        sections={name: _section(part) for name, part in stored["analyses"].items()},
        inputs=[_table(key, part) for key, part in stored["inputs"].items()],
        files={entry["name"]: entry["sha256"] for entry in stored["files"]},
        notes=stored["notes"],
    )


def _section(stored: Mapping[str, Any]) -> Section:
    same = ("type", "title", "description", "summary", "choices", "notes", "conventions")
    return Section(
        blocks=[_table(key, part) for key, part in stored["tables"].items()],
        headlines=[Headline(key, key, _number(value)) for key, value in stored["figures"].items()],
        **{name: stored[name] for name in same},
    )


def _number(cell: Any) -> Any:
    return math.nan if cell is None else _INFINITE.get(cell, cell)


def _table(key: str, stored: Mapping[str, Any]) -> Table:
    labels = stored["label_columns"]
    columns = [[row[at] for row in stored["rows"]] for at in range(len(stored["columns"]))]
    for at, cells in enumerate(columns):
        if at >= labels and not any(isinstance(_number(cell), str | bool) for cell in cells):
            columns[at] = [_number(cell) for cell in cells]
    frame = pd.DataFrame(dict(enumerate(columns)))
    if labels:
        frame = frame.set_index(list(range(labels)))
        frame.index.names = stored["columns"][:labels]
    frame.columns = stored["columns"][labels:]
    return Table(key, stored["caption"], frame)
