"""What a model or an analysis can ask of its study: numbers, tables and other models."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from carepath import limits
from carepath.errors import InputError, suggestion
from carepath.reports.formats import Units
from carepath.study.expressions import Expression, parse
from carepath.study.matrix_cells import Kind, MatrixCells
from carepath.study.problems import AlreadyReportedError, within
from carepath.study.registry import AnalysisSpec, ModelSpec
from carepath.study.scope import Scope
from carepath.study.sources import Source
from carepath.study.tables import Table
from carepath.study.yaml_file import Text

if TYPE_CHECKING:
    from carepath.study.definition import Study

_Model = TypeVar("_Model")
_Part = TypeVar("_Part")
_BUILDING = object()


@dataclass(frozen=True)
class Settings:
    """How to run. While `checking`, an analysis should do as little as will show a fault."""

    jobs: int = 1
    scheduler: str | None = None
    verify: bool = False
    checking: bool = False


@dataclass(frozen=True, eq=False)
class Context:
    """A study with values for its parameters. Each model is built once, when first asked for."""

    study: Study
    scope: Scope
    units: Units
    settings: Settings
    _models: dict[str, Any] = field(default_factory=dict)
    _given_models: Mapping[str, object] = field(default_factory=dict)
    _notes: list[str] = field(default_factory=list)
    _tables: list[Table] = field(default_factory=list)
    # What was read does not depend on the parameters, so contexts of one study share it.
    _read: dict[tuple[Any, ...], Any] = field(default_factory=dict)

    def number(self, formula: Expression) -> float:
        return float(self.scope.evaluate(formula))

    def whole(self, formula: Expression) -> int:
        value = self.number(formula)
        if abs(value - round(value)) > 1e-9:
            raise formula.problem(f"'{formula.text}' must be a whole number, but is {value:g}.")
        return round(value)

    def numbers(self, formulas: Mapping[str, Expression]) -> dict[str, float]:
        return {name: self.number(formula) for name, formula in formulas.items()}

    def start(self, given: str | Mapping[str, Expression]) -> str | dict[str, float]:
        """A starting state or distribution, as chains take it."""
        return given if isinstance(given, str) else self.numbers(given)

    def table(
        self,
        source: Source,
        required: Sequence[str | tuple[str, ...]] = (),
        optional: Sequence[str] = (),
    ) -> Table:
        """A table with these columns. Its notes reach the report."""
        key = (source, tuple(required), tuple(optional))
        table = self.once(key, lambda: source.sheet(self.study.files).table(required, optional))
        self._tables.append(table)
        return table

    def column(self, table: Table, name: str, *, blank: float | None = None) -> NDArray[np.float64]:
        """A column of numbers, any of which may be a formula."""
        return table.numbers(name, blank=blank, evaluate=self.cell)

    def cell(self, text: str, place: str) -> float:
        return self.number(parse(text, place))

    def matrix(self, source: Source, kind: Kind) -> MatrixCells:
        """A matrix of formulas; `.values(context.scope)` works it out."""

        def read() -> MatrixCells:
            found = source.sheet(self.study.files).matrix(value=tuple({kind: 0, "value": 0}))
            return MatrixCells.of(found, kind, source.states)

        cells = self.once((source, kind), read)
        self.note(*cells.read.notes)
        return cells

    def once(self, key: tuple[Any, ...], make: Callable[[], _Part]) -> _Part:
        """What `make` gives, kept for the whole run. It must not depend on the parameters."""
        if key not in self._read:
            self._read[key] = make()
        return cast("_Part", self._read[key])

    def model(self, name: str, kind: type[_Model] | tuple[type[_Model], ...]) -> _Model:
        """The model called `name`, which must be of `kind`."""
        spec = self.model_spec(name)
        if name not in self._models:
            self._build(next(key for key in self.study.models if key == name), spec)
        built = self._models[name]
        if built is _BUILDING:
            raise InputError(f"The model '{name}' is built from itself. Base it on another one.")
        if isinstance(built, Exception):
            raise built
        if not isinstance(built, kind):
            raise InputError(
                f"The model '{name}' is of type {spec.type_name}, which cannot be used here. "
                "Name a model of another type."
            )
        return built

    def model_spec(self, name: str) -> ModelSpec:
        return _part(self.study.models, name, "model")

    def analysis_spec(self, name: str) -> AnalysisSpec:
        return _part(self.study.analyses, name, "analysis")

    def note(self, *notes: str) -> None:
        """Tell the reader of something that was repaired, assumed or skipped."""
        self._notes.extend(notes)

    @property
    def notes(self) -> list[str]:
        read = [note for table in self._tables for note in table.notes]
        return list(dict.fromkeys([*read, *self._notes]))

    def for_analysis(self, spec: AnalysisSpec) -> Context:
        """The same models, with the analysis's units and a fresh list of notes."""
        units = spec.units.model_dump(exclude_none=True) if spec.units else {}
        return replace(self, units=replace(self.units, **units), _notes=[], _tables=[])

    def with_parameters(
        self, values: Mapping[str, float], models: Mapping[str, object] | None = None
    ) -> Context:
        """The study with other values; its models are built afresh, but for those in `models`."""
        scope, given = self.scope.replacing(values), {**self._given_models, **(models or {})}
        return replace(
            self, scope=scope, _models=dict(given), _given_models=given, _notes=[], _tables=[]
        )

    def _build(self, name: Text, spec: ModelSpec) -> None:
        waiting = sum(model is _BUILDING for model in self._models.values())
        limits.MODEL_DEPTH.check(waiting + 1, f"Building '{name}' for the models based on it")
        self._models[name] = _BUILDING
        try:
            with within(name, "model"):
                built = self._models[name] = spec.build(self)
        except Exception as error:
            self._models[name] = error
            raise
        self.note(*(f"Model '{name}': {note}" for note in getattr(built, "notes", ())))


def _part(parts: Mapping[str, _Part | None], name: str, kind: str) -> _Part:
    if name not in parts:
        raise InputError(f"There is no {kind} '{name}'. {suggestion(name, parts)}")
    part = parts[name]
    if part is None:
        raise AlreadyReportedError
    return part
