"""Reads study files and tables, and runs their analyses."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from carepath.study.results import AnalysisResult, StudyResults, read_results
    from carepath.study.running import check_study, run_study

__all__ = ["AnalysisResult", "StudyResults", "check_study", "read_results", "run_study"]


def __getattr__(name: str) -> Any:
    # `carepath solve` needs only the table reader, and should not wait for pydantic.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "running" if name.endswith("_study") else "results"
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
