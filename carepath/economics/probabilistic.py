"""Probabilistic analysis: a model evaluated at many draws of its uncertain parameters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from carepath import limits, progress
from carepath.economics.checks import as_dict
from carepath.economics.chunks import run_chunks
from carepath.economics.cohort import CohortModel
from carepath.economics.draw_results import ProbabilisticComparison, ProbabilisticResult
from carepath.economics.evaluation import SEPARATE_SETS, Batch, Evaluator, Model, Values, joined
from carepath.economics.sampling import draw_count, draw_parameters, parameter_groups, stream
from carepath.economics.sensitivity import unread_notes
from carepath.errors import InputError

InvalidDraws = Literal["stop", "exclude"]


@overload
def probabilistic_analysis(
    model: CohortModel | Callable[[Values], CohortModel], distributions: Values, **options: Any
) -> ProbabilisticComparison: ...


@overload
def probabilistic_analysis(
    model: Callable[[Values], Mapping[Any, Any]], distributions: Values, **options: Any
) -> ProbabilisticResult: ...


def probabilistic_analysis(  # type: ignore[misc]
    model: Model,
    distributions: Values,
    *,
    draws: int = 1000,
    seed: int = 0,
    parameters: Values | None = None,
    invalid_draws: InvalidDraws = "stop",
    jobs: int = 1,
    scheduler: str | None = None,
) -> ProbabilisticComparison | ProbabilisticResult:
    """Evaluate a model at `draws` sets of parameters.

    `model` is a `CohortModel`, which takes many draws at once, or a function of the parameters,
    whose base values are `parameters`. A function that returns a `CohortModel` also gives a
    `ProbabilisticComparison`. One that returns a mapping of figures (numbers) and choices
    (anything else) gives a `ProbabilisticResult`.

    `distributions` maps each parameter to its law. An entry may instead be `dirichlet(...)`,
    `correlated(...)` or a DataFrame of ready-made draws, under a name for the group. It may also
    be a fit, and the function is then given a drawn chain under that name.

    Draws that give an impossible model stop the analysis, or with `invalid_draws="exclude"` are
    left out and listed. `jobs` is the number of processes (-1 for all cores), and `scheduler` the
    address of a Dask scheduler to use instead. Neither of them changes the result.
    """
    draws = draw_count(draws)
    if invalid_draws not in ("stop", "exclude"):
        raise InputError(f"invalid_draws is {invalid_draws!r}. Choose 'stop' or 'exclude'.")
    entries = as_dict(distributions, "distributions", "name to distribution")
    if not entries:
        raise InputError("Nothing is uncertain. Give at least one parameter a distribution.")
    fits = {name: entry for name, entry in entries.items() if hasattr(entry, "draw_chains")}
    if fits and isinstance(model, CohortModel):
        raise InputError("To draw from a fit, give a function that builds the model from a chain.")
    laws = {name: entry for name, entry in entries.items() if name not in fits}
    groups = parameter_groups(laws)
    base = {} if parameters is None else as_dict(parameters, "parameters", "name to value")
    evaluator = Evaluator(model, {**{name: fit.chain for name, fit in fits.items()}, **base})
    names = [name for group in groups.values() for name in group]
    evaluator.check_names(names)
    notes = unread_notes(evaluator, names)
    limits.ARRAY_CELLS.check(draws * evaluator.base.figures.size, "The table of results")

    table = draw_parameters(laws, draws, seed)
    columns = {name: table[name].to_numpy() for name in names}
    size = evaluator.chunk_size(columns)
    seeds = {name: stream(seed, name).integers(2**62, size=-(-draws // size)) for name in fits}
    chunks = (
        _Chunk(
            {name: column[first : first + size] for name, column in columns.items()},
            {name: int(each[first // size]) for name, each in seeds.items()},
            min(size, draws - first),
        )
        for first in range(0, draws, size)
    )
    answers = run_chunks(_Work(evaluator, fits), chunks, jobs=jobs, scheduler=scheduler)
    batch = joined(_reported(answers, draws))
    for name, fit in fits.items():
        drawn = _fit_parameters(name, fit, seeds[name], draws).set_axis(table.index)
        groups |= {name: tuple(drawn.columns)} if drawn.shape[1] else {}
        table = pd.concat([table, drawn], axis="columns")

    invalid = table.iloc[list(batch.invalid)].copy()
    invalid.insert(0, "reason", list(batch.invalid.values()), allow_duplicates=True)
    if batch.invalid:
        notes.append(_invalid_note(invalid, draws, invalid_draws))
        table = table.drop(index=invalid.index)
    shared = {"parameters": table, "groups": groups, "invalid": invalid, "notes": tuple(notes)}
    return _result(evaluator, batch, table.index, shared)


@dataclass(frozen=True)
class _Chunk:
    values: Values
    fit_seeds: Mapping[str, int]
    draws: int


@dataclass(frozen=True)
class _Work:
    """What a worker is sent. Chains are drawn there, so that few are in memory at once."""

    evaluator: Evaluator
    fits: Mapping[str, Any]

    def __call__(self, chunk: _Chunk) -> Batch:
        chains = {
            name: fit.draw_chains(chunk.draws, seed=chunk.fit_seeds[name])
            for name, fit in self.fits.items()
        }
        return self.evaluator({**chunk.values, **chains})


def _fit_parameters(name: str, fit: Any, seeds: Any, draws: int) -> pd.DataFrame:
    """The estimates behind the chains that the workers drew."""
    parts = [
        fit.draw_parameters(min(SEPARATE_SETS, draws - chunk * SEPARATE_SETS), seed=int(seed))
        for chunk, seed in enumerate(seeds)
    ]
    return pd.concat(parts).rename(columns=lambda column: f"{name}: {column}")


def _reported(batches: Iterator[Batch], draws: int) -> Iterator[Batch]:
    with progress.task("Running draws", draws) as advance:
        for batch in batches:
            advance(len(batch.figures) + len(batch.invalid))
            yield batch


def _invalid_note(invalid: pd.DataFrame, draws: int, choice: InvalidDraws) -> str:
    count = f"{len(invalid):,} of the {draws:,} draws gave an impossible model"
    first = f"In draw {invalid.index[0]:,}: {invalid.iloc[0, 0]}"
    if draws - len(invalid) < 2:
        raise InputError(f"{count}. {first}")
    if choice == "stop":
        raise InputError(
            f"{count}. {first} Choose distributions that keep the model valid, such as a "
            "Dirichlet for a row, or set invalid_draws to 'exclude' to leave these draws out."
        )
    return f"{count} and were left out, which narrows the stated distributions. {first}"


def _result(
    evaluator: Evaluator, batch: Batch, index: pd.Index, shared: Mapping[str, Any]
) -> ProbabilisticComparison | ProbabilisticResult:
    if evaluator.cohort is None:
        figures, choices = (frame.set_axis(index) for frame in evaluator.frames(batch))
        base_figures, base_choices = (frame.iloc[0] for frame in evaluator.frames(evaluator.base))
        return ProbabilisticResult(
            figures=figures,
            choices=choices,
            base_figures=base_figures.rename(None),
            base_choices=base_choices.rename(None),
            **shared,
        )
    if np.ptp(batch.figures[:, -1]):
        raise InputError("The willingness to pay changes between draws. Give it a fixed value.")
    strategies = pd.Index(list(evaluator.cohort.strategies), name="strategy", tupleize_cols=False)
    costs, effects = (
        pd.DataFrame(part, index=index, columns=strategies)
        for part in np.hsplit(batch.figures[:, :-1], 2)
    )
    price = evaluator.cohort.willingness_to_pay
    return ProbabilisticComparison(costs=costs, effects=effects, willingness_to_pay=price, **shared)
