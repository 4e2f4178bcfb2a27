"""results.json: every figure at full precision, with what is needed to trace it to its inputs."""

from __future__ import annotations

import datetime
import json
import math
from typing import Any

import numpy as np

from carepath import __version__
from carepath.reports.document import Report, Section, Table

FORMAT_VERSION = 1


def results_document(report: Report) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "carepath_version": __version__,
        "title": report.title,
        "description": report.description,
        "source": report.source,
        "units": {"time": report.units.time, "currency": report.units.currency},
        "files": [{"name": name, "sha256": digest} for name, digest in report.files.items()],
        "notes": list(report.notes),
        "inputs": {table.key: _table(table) for table in report.inputs},
        "analyses": {name: _section(section) for name, section in report.sections.items()},
    }


def json_text(document: object) -> str:
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def json_value(cell: object) -> object:
    """A cell as strict JSON, which has no NaN (null here) and no infinity (a string here)."""
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float) and not math.isfinite(cell):
        return None if math.isnan(cell) else ("Infinity" if cell > 0 else "-Infinity")
    if cell is None or isinstance(cell, str | int | float):
        return cell
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)


def _section(section: Section) -> dict[str, Any]:
    return {
        "type": section.type,
        "title": section.title,
        "description": section.description,
        "summary": section.summary,
        "figures": {key: json_value(value) for key, value in section.figures.items()},
        "choices": {str(key): str(choice) for key, choice in section.choices.items()},
        "tables": {key: _table(table) for key, table in section.tables.items()},
        "notes": list(section.notes),
        "conventions": dict(section.conventions),
    }


def _table(table: Table) -> dict[str, Any]:
    return {
        "caption": table.caption,
        "columns": table.names,
        "label_columns": table.label_columns,
        "rows": [[json_value(cell) for cell in row] for row in zip(*table.columns(), strict=True)],
    }
