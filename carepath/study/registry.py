"""The kinds of model and analysis that a study can name under `type`.

Each is a class in `study/models` or `study/analyses` with the `@register` decorator. Every module
in those two packages is imported when the first study is read.
"""

from __future__ import annotations

import functools
import importlib
import pkgutil
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, TypeVar

from carepath.reports.document import Section, Table
from carepath.study.spec import Label, Spec

if TYPE_CHECKING:
    from carepath.study.context import Context


class UnitsSpec(Spec):
    """The words used for time and money. They label results and convert nothing."""

    time: str | None = None
    """One step of a discrete model, or the unit of a continuous one, such as `day`."""
    currency: str | None = None
    """The unit of costs, such as `naira` or `£`."""
    money_outcomes: tuple[Label, ...] | None = None
    """The outcomes of a decision process, beside its cost, that are amounts of money, such as
    `drug_cost`."""


class ModelSpec(Spec):
    """What every model has."""

    type_name: ClassVar[str]

    description: str = ""
    """Words for the reader of the report."""
    source: str = ""
    """Where the model's figures come from."""

    @abstractmethod
    def build(self, context: Context) -> object:
        """The validated model. Its `notes`, if it has any, go into the report."""

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        """Tables that show the model called `name` in the report's list of inputs."""
        return ()


class AnalysisSpec(Spec):
    """What every analysis has."""

    type_name: ClassVar[str]

    title: str = ""
    """The heading in the report. By default it is the name of the analysis."""
    description: str = ""
    """Words for the reader of the report."""
    units: UnitsSpec | None = None
    """Units for this analysis, where they differ from the study's."""

    @abstractmethod
    def run(self, context: Context) -> Section:
        """The result, as people will read it."""

    def essentials(self, context: Context) -> Section:
        """At least the headlines and choices of `run`, for analyses that repeat this one."""
        return self.run(context)


_MODELS: dict[str, type[ModelSpec]] = {}
_ANALYSES: dict[str, type[AnalysisSpec]] = {}
Registered = TypeVar("Registered", bound=type[ModelSpec] | type[AnalysisSpec])


def register(type_name: str) -> Callable[[Registered], Registered]:
    """Make a model or analysis class available to studies as `type: <type_name>`."""

    def add(kind: Registered) -> Registered:
        kinds = _MODELS if issubclass(kind, ModelSpec) else _ANALYSES
        if type_name in kinds:
            raise ValueError(f"The type {type_name!r} is registered twice.")
        kind.type_name = type_name
        kinds[type_name] = kind  # type: ignore[assignment]
        return kind

    return add


def model_types() -> Mapping[str, type[ModelSpec]]:
    _import_all()
    return dict(sorted(_MODELS.items()))


def analysis_types() -> Mapping[str, type[AnalysisSpec]]:
    _import_all()
    return dict(sorted(_ANALYSES.items()))


@functools.cache
def _import_all() -> None:
    for name in ("carepath.study.models", "carepath.study.analyses"):
        for module in pkgutil.iter_modules(importlib.import_module(name).__path__, f"{name}."):
            importlib.import_module(module.name)
