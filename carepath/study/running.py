"""Runs a study: parameters, then models, then each analysis."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

import pandas as pd

from carepath.errors import InputError
from carepath.reports.document import Report, Section, Table
from carepath.reports.formats import Units, capitalised
from carepath.study.context import Context, Settings
from carepath.study.definition import Study, read_study
from carepath.study.lookups import Lookup
from carepath.study.parameters import parameter_table
from carepath.study.problems import Problems, within
from carepath.study.results import StudyResults
from carepath.study.scope import Scope
from carepath.study.yaml_file import Text


def run_study(
    path: str | os.PathLike[str],
    *,
    parameters: Mapping[str, float] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    verify: bool = False,
) -> StudyResults:
    """Run every analysis of a study file, or raise one `InputError` with all that is wrong.

    `parameters` replaces the values of named parameters. `jobs` is the number of processes for
    probabilistic analyses (-1 for all cores), and `scheduler` the address of a Dask scheduler to
    use instead. `verify` cross-checks each policy with the second engine.
    """
    if not isinstance(jobs, Integral) or jobs == 0 or jobs < -1:
        raise InputError(f"jobs is {jobs!r}. Give a number of processes, or -1 for all cores.")
    if not isinstance(parameters, Mapping | pd.Series | None):
        raise InputError('parameters needs names with their values, as in {"price": 25}.')
    values = {} if parameters is None else dict(parameters.items())
    return _run(Path(path), values, Settings(jobs, scheduler, verify))


def check_study(path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Raise one `InputError` with all that is wrong with a study, or else return its notes.

    Some faults show only on solving, so every analysis is run, with few draws.
    """
    results = _run(Path(path), {}, Settings(checking=True))
    return (*results.notes, *(note for result in results.values() for note in result.notes))


def _run(path: Path, values: Mapping[str, float], settings: Settings) -> StudyResults:
    problems = Problems()
    study = read_study(path, problems)
    if not study.analyses and not problems.found:
        problems.add(f"{path.name} has no analyses. Add one under 'analyses'.")
    units = Units(**study.top.units.model_dump(exclude_none=True))
    bare = Context(study, Scope({}, {}), units, settings)
    context = dataclasses.replace(bare, scope=_scope(bare, values, problems))
    inputs: list[Table] = []
    for name in study.models:
        with problems.gathered():
            context.model(name, object)
            with within(name, "model"):
                inputs += context.model_spec(name).inputs(context, name)
    notes = context.notes
    sections = {}
    for name in study.analyses:
        with problems.gathered():
            sections[str(name)] = _section(context, name, notes)
    problems.raise_any()
    report = Report(
        title=study.top.title or path.resolve().stem,
        description=study.top.description,
        source=study.top.source,
        units=units,
        sections=sections,
        inputs=[*_listed_parts(study, context.scope), *inputs],
        files=dict(study.files.hashes),
        notes=notes,
    )
    return StudyResults(report, tuple(study.files.paths))


def _scope(context: Context, values: Mapping[str, float], problems: Problems) -> Scope:
    study = context.study
    lookups: dict[str, Lookup] = {}
    for name, table in study.lookups.items():
        with problems.gathered(), within(name, "look-up"):
            if table is not None:
                lookups[name] = table.build(context)
    formulas = {str(name): spec.value for name, spec in study.parameters.items() if spec}
    faulty = {*study.parameters, *study.lookups} - {*formulas, *lookups}
    scope = Scope(formulas, lookups, faulty=faulty).replacing(values)
    problems.add(*scope.problems())
    return scope


def _section(context: Context, name: Text, said_before: list[str]) -> Section:
    spec = context.analysis_spec(name)
    own = context.for_analysis(spec)
    with within(name, "analysis"):
        section = spec.run(own)
    notes = dict.fromkeys([*own.notes, *section.notes])
    return dataclasses.replace(
        section,
        type=spec.type_name,
        title=spec.title or capitalised(name),
        description=spec.description,
        notes=[note for note in notes if not any(said.endswith(note) for said in said_before)],
    )


def _listed_parts(study: Study, scope: Scope) -> list[Table]:
    tables = []
    if parameters := {str(name): spec for name, spec in study.parameters.items() if spec}:
        tables.append(parameter_table(parameters, scope, study.joint_distributions))
    rows = [
        (str(name), spec.type_name, spec.description, spec.source)
        for name, spec in study.models.items()
        if spec
    ]
    rows += [
        (str(name), "look-up", "", spec.source) for name, spec in study.lookups.items() if spec
    ]
    if rows:
        frame = pd.DataFrame(rows, columns=["name", "type", "description", "source"])
        frame = frame.loc[:, frame.ne("").any()]
        tables.append(Table("models", "Models", frame, headings={c: c.title() for c in frame}))
    return tables
