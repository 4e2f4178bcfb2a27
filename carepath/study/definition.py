"""A study file, read and checked against its schema."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field

from carepath.errors import InputError, suggestion
from carepath.study.distributions import JointDistributionSpec
from carepath.study.files import Files
from carepath.study.functions import FUNCTIONS
from carepath.study.lookups import LookupSpec
from carepath.study.parameters import ParameterSpec, check_name
from carepath.study.problems import Problems
from carepath.study.registry import AnalysisSpec, ModelSpec, UnitsSpec, analysis_types, model_types
from carepath.study.spec import Spec, SpecType, validate
from carepath.study.yaml_file import Text, read_yaml

VERSION = "1"
_Part = TypeVar("_Part")


class StudySpec(Spec):
    """The keys at the top of a study file."""

    version: Literal["1"]
    """The version of the study format."""
    title: str = ""
    """The heading of the report."""
    description: str = ""
    """Words for the reader of the report."""
    source: str = ""
    """Where the study's figures come from."""
    units: UnitsSpec = UnitsSpec()
    """The words for time and money."""
    parameters: dict[str, Any] | None = Field(default_factory=dict)
    """Named numbers and formulas."""
    joint_distributions: dict[str, Any] | None = Field(default_factory=dict)
    """Named sets of parameters that are drawn together."""
    lookups: dict[str, Any] | None = Field(default_factory=dict)
    """Named tables that formulas read by key."""
    models: dict[str, Any] | None = Field(default_factory=dict)
    """Named models, each with a `type`."""
    analyses: dict[str, Any] | None = Field(default_factory=dict)
    """Named analyses, each with a `type`, in the order of the report."""


@dataclass(frozen=True)
class Study:
    """The parts of a study, keyed by `Text`. A part that failed its schema is there as None."""

    top: StudySpec
    files: Files
    parameters: Mapping[Any, ParameterSpec | None]
    joint_distributions: Mapping[Any, JointDistributionSpec | None]
    lookups: Mapping[Any, LookupSpec | None]
    models: Mapping[Any, ModelSpec | None]
    analyses: Mapping[Any, AnalysisSpec | None]


def read_study(path: Path, problems: Problems) -> Study:
    """Read as much of the study as is sound, and add what is not to `problems`."""
    if path.is_dir():
        path /= "study.yaml"
    files = Files(path.parent)
    given = read_yaml(files.study_text(path), path.name)
    start = Text.at("the study", path.name, 1)
    _check_version(given, start)
    top = StudySpec(version="1")
    with problems.gathered():
        top = validate(StudySpec, given, start)

    def parts(key: str, read: Callable[[Text, Any], _Part]) -> dict[Text, _Part | None]:
        entries = given[key] if isinstance(given.get(key), dict) else {}
        found: dict[Text, _Part | None] = dict.fromkeys(entries)
        for name, entry in entries.items():
            with problems.gathered():
                found[name] = read(name, entry)
        return found

    parameters = parts("parameters", _parameter)
    return Study(
        top=top,
        files=files,
        parameters=parameters,
        joint_distributions=parts(
            "joint_distributions", lambda name, entry: validate(JointDistributionSpec, entry, name)
        ),
        lookups=parts("lookups", lambda name, entry: _lookup(name, entry, parameters)),
        models=parts("models", lambda name, entry: _typed(name, entry, model_types())),
        analyses=parts("analyses", lambda name, entry: _typed(name, entry, analysis_types())),
    )


def _check_version(given: Any, start: Text) -> None:
    if not isinstance(given, dict):
        raise InputError(
            f"{start.file} is not a study, which has the keys version, models and analyses. "
            "`carepath init` makes one to edit, and `carepath solve` takes a bare table."
        )
    version = given.get("version")
    if isinstance(version, Text) and version.isdecimal() and version.lstrip("0") > VERSION:
        raise InputError(
            f"{version.place}: this carepath reads studies of version {VERSION}, not {version}. "
            "Upgrade carepath, or correct the version."
        )


def _parameter(name: Text, entry: Any) -> ParameterSpec:
    check_name(name)
    return validate(ParameterSpec, entry, name)


def _lookup(name: Text, entry: Any, parameters: Mapping[Text, object]) -> LookupSpec:
    check_name(name)
    if name in parameters or name in FUNCTIONS:
        raise InputError(f"{name.place}: a parameter or function is called '{name}'. Rename this.")
    return validate(LookupSpec, entry, name)


def _typed(name: Text, entry: Any, kinds: Mapping[str, type[SpecType]]) -> SpecType:
    kind = entry.get("type") if isinstance(entry, dict) else None
    if not isinstance(kind, Text):
        raise InputError(f"{name.place}: '{name}' needs the key 'type', one of {', '.join(kinds)}.")
    if kind not in kinds:
        raise InputError(f"{kind.place}: '{kind}' is not a type here. {suggestion(kind, kinds)}")
    return validate(kinds[kind], {k: v for k, v in entry.items() if k != "type"}, name)
