"""Chains and processes that are fitted to records or counts. Any analysis can use them."""

from __future__ import annotations

import zlib
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Literal, TypeVar

from carepath.errors import InputError, suggestion
from carepath.models.fitting import (
    CountFit,
    RateFit,
    RecurrentFit,
    SemiMarkovFit,
    fit_counts,
    fit_exact,
    fit_panel,
    fit_recurrent,
    fit_semi_markov,
    fit_sequences,
)
from carepath.models.fitting.durations import FAMILIES
from carepath.models.fitting.steps import SLACK
from carepath.reports.formats import Units
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.expressions import parse
from carepath.study.records import Moves, RecordsSpec, StepsSpec, numbers_of, pairs_of
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number

_Fit = TypeVar("_Fit")
Effects = tuple[Label, ...] | dict[str, Literal["all"] | Moves]
Family = Literal["exponential", "weibull", "gamma", "lognormal"]


class FitSpec(ModelSpec):
    """A model that is estimated from data."""

    level: float = 0.95
    """The confidence level of intervals."""

    @abstractmethod
    def fit(self, context: Context) -> Any:
        """The fit, which analyses of its estimates read."""

    def build(self, context: Context) -> object:
        return self.fit(context).chain

    def drawn(self, context: Context, draws: int, seed: int) -> list[Any]:
        """The model, once for each draw of its estimates."""
        return list(self.fit(context).draw_chains(draws, seed=own_seed(context, self, seed)))

    def _once(self, context: Context, make: Callable[[], _Fit], *depends_on: object) -> _Fit:
        """Sensitivity analyses rebuild every model many times, but the records do not change."""
        return context.once(("fit", name_of(context, self), *depends_on), make)


def own_seed(context: Context, fitted: ModelSpec, seed: int) -> int:
    """Different fits draw independently; models that are made from one fit draw together."""
    return zlib.crc32(f"{seed} {name_of(context, fitted)}".encode())


def name_of(context: Context, model: ModelSpec) -> str:
    return next(str(name) for name, spec in context.study.models.items() if spec is model)


def note_step(context: Context, model: ModelSpec, length: float) -> None:
    """Reports count a model's steps in the study's unit of time, which may not be their length."""
    name, unit = name_of(context, model), context.units.time
    users = [spec for spec in context.study.analyses.values() if getattr(spec, "model", "") == name]
    unnamed = any(spec and not (spec.units and spec.units.time) for spec in users)
    if unnamed and unit != Units().time and abs(length - 1) > SLACK:
        context.note(
            f"Model '{name}': One step is {length:.4g} units of the records' time, and results "
            f"call it one {unit}. If that is wrong, give each of its analyses a unit of its own, "
            "such as units: {time: review}."
        )


def fit_named(context: Context, name: str) -> Any:
    """The fit behind the model `name`."""
    spec = context.model_spec(name)
    context.model(name, object)
    if not isinstance(spec, FitSpec):
        raise InputError(
            f"The model '{name}' is of type {spec.type_name}, which is not fitted to data. "
            "Name a model such as a panel_fit."
        )
    return spec.fit(context)


def rate_fit_named(context: Context, name: str) -> RateFit:
    fit = fit_named(context, name)
    if not isinstance(fit, RateFit):
        raise InputError(f"The model '{name}' must be a panel_fit or an exact_fit.")
    return fit


def covariate_values(context: Context, fit: RateFit, given: dict[str, str]) -> dict[str, Any]:
    """A patient's covariates: labels for categories, and formulas worked out for the rest."""
    numeric = {each.name for each in fit._model.covariates if not each.categories}
    return {
        name: context.number(parse(text, f"covariates: '{name}'")) if name in numeric else text
        for name, text in given.items()
    }


@register("count_fit")
class CountFitSpec(FitSpec):
    """A discrete chain, estimated from counts of moves over one step."""

    counts: TableSource
    """The moves seen, from by to."""
    prior: Number | None = None
    """A count to add to every cell: a Dirichlet prior."""
    absorbing_states: tuple[Label, ...] = ()
    """States that nobody can leave."""

    def fit(self, context: Context) -> CountFit:
        cells = context.matrix(self.counts, "count")
        return fit_counts(
            cells.values(context.scope),
            cells.states,
            prior=optional_number(context, self.prior),
            absorbing_states=list(self.absorbing_states),
            level=self.level,
        )


@register("sequence_fit")
class SequenceFitSpec(FitSpec, StepsSpec):
    """A discrete chain, estimated from visits that are one step apart."""

    transitions: Moves | None = None
    """Each state with the other states that it can reach in one step. By default, all."""
    prior: Number | None = None
    """A count to add to every possible move: a Dirichlet prior."""

    def fit(self, context: Context) -> CountFit:
        settings = self.step_arguments(context)
        settings["prior"] = optional_number(context, self.prior)

        def make() -> CountFit:
            records = self.read_records(context)
            return fit_sequences(records, pairs_of(self.transitions), level=self.level, **settings)

        return self._once(context, make, settings["step"], settings["prior"])

    def build(self, context: Context) -> object:
        fit = self.fit(context)
        if fit._steps is not None and self.time_unit is None:
            note_step(context, self, fit._steps.length)
        return fit.chain


class RateFitSpec(FitSpec, RecordsSpec):
    """A continuous chain with covariates."""

    covariates: Effects = ()
    """Columns that multiply the rates, with an effect for each transition: a list, or each column
    with `all` or the transitions that it acts on."""
    shared_covariates: Effects = ()
    """The same, with one effect for all of a column's transitions."""
    reference_categories: dict[str, Label] = {}  # noqa: RUF012
    """For a column of categories, the one that the others are compared with. Naming a column of
    numbers here makes them categories."""
    change_times: tuple[Number, ...] = ()
    """Times at which all rates may change."""

    @abstractmethod
    def _fit(self, records: Any, **settings: Any) -> RateFit: ...

    def fit(self, context: Context) -> RateFit:
        changes = numbers_of(context, self.change_times)
        columns = [*self.covariates, *self.shared_covariates]
        for name in self.reference_categories:
            if name not in columns:
                raise InputError(
                    f"reference_categories: '{name}' is not a covariate. "
                    + suggestion(name, columns)
                )

        def make() -> RateFit:
            return self._fit(
                self.read_records(
                    context, covariates=columns, categories=self.reference_categories
                ),
                covariates=_effects(self.covariates),
                shared_covariates=_effects(self.shared_covariates),
                change_times=changes,
                level=self.level,
            )

        return self._once(context, make, *changes)


@register("panel_fit")
class PanelFitSpec(RateFitSpec):
    """A continuous chain, estimated from the states seen at irregular visits."""

    transitions: Moves
    """Each state with the states that it can move to in an instant."""
    exact_states: tuple[Label, ...] = ()
    """Final states, such as death, whose time of entry is recorded exactly."""
    censored_states: dict[str, tuple[Label, ...]] = {}  # noqa: RUF012
    """Labels in the records that stand for one of several states."""

    def _fit(self, records: Any, **settings: Any) -> RateFit:
        censored = {str(label): list(states) for label, states in self.censored_states.items()}
        moves, exact = pairs_of(self.transitions) or [], list(self.exact_states)
        return fit_panel(records, moves, exact, censored_states=censored, **settings)


@register("exact_fit")
class ExactFitSpec(RateFitSpec):
    """A continuous chain, estimated from the exact times of all moves."""

    transitions: Moves | None = None
    """Each state with the states that it can move to. By default, the moves in the records."""

    def _fit(self, records: Any, **settings: Any) -> RateFit:
        return fit_exact(records, pairs_of(self.transitions), **settings)


@register("chain_from_fit")
class ChainFromFitSpec(ModelSpec):
    """The chain that a fit gives for a particular patient or treatment."""

    model: str
    """The name of a `panel_fit` or an `exact_fit`."""
    covariates: dict[str, Label]
    """A value for each covariate. Those left out are at the fit's reference."""

    def build(self, context: Context) -> object:
        fit = rate_fit_named(context, self.model)
        chain = fit.chain_at(covariate_values(context, fit, self.covariates))
        vars(chain)["notes"] = ()  # The fit's own model has told them.
        return chain

    def drawn(self, context: Context, draws: int, seed: int) -> list[Any]:
        """The chain once for each draw of the fit's estimates."""
        fit = rate_fit_named(context, self.model)
        values = covariate_values(context, fit, self.covariates)
        return fit.draw_chains(
            draws, seed=own_seed(context, context.model_spec(self.model), seed), covariates=values
        )


@register("semi_markov_fit")
class SemiMarkovFitSpec(FitSpec, RecordsSpec):
    """A semi-Markov chain, estimated from the exact times of all moves."""

    transitions: Moves | None = None
    """Each state with the states that it can move to. By default, the moves in the records."""
    families: tuple[Family, ...] | dict[str, tuple[Family, ...] | Family] | None = None
    """The laws to choose among by AIC, for all states or for each. By default, all four."""
    skip_first_stay: bool = False
    """Leave out each patient's first stay, if it began before the first row."""

    def fit(self, context: Context) -> SemiMarkovFit:
        def make() -> SemiMarkovFit:
            return fit_semi_markov(
                self.read_records(context),
                pairs_of(self.transitions),
                families=FAMILIES if self.families is None else self.families,
                skip_first_stay=self.skip_first_stay,
                level=self.level,
            )

        return self._once(context, make)


@register("recurrent_fit")
class RecurrentFitSpec(FitSpec, RecordsSpec):
    """A Poisson, birth or renewal process, estimated from the times of an event that recurs."""

    event: Label
    """The state of the rows that are events. A patient's first and last rows bound follow-up."""
    kind: str | None = None
    """The process to use, such as `poisson` or `weibull_renewal`. By default, the best by AIC."""
    change_times: tuple[Number, ...] = ()
    """Times at which the piecewise processes change their rate."""
    initial: int = 1
    """The birth process's size before the first event."""

    def fit(self, context: Context) -> RecurrentFit:
        changes = numbers_of(context, self.change_times)

        def make() -> RecurrentFit:
            return fit_recurrent(
                self.read_records(context),
                self.event,
                kind=self.kind,
                change_times=changes,
                initial=self.initial,
                level=self.level,
            )

        return self._once(context, make, *changes)

    def build(self, context: Context) -> object:
        return self.fit(context).process

    def drawn(self, context: Context, draws: int, seed: int) -> list[Any]:
        return self.fit(context).draw_processes(draws, seed=own_seed(context, self, seed))


def _effects(given: Effects) -> dict[str, list[tuple[str, str]] | None]:
    if isinstance(given, tuple):
        return dict.fromkeys(map(str, given))
    return {str(name): None if moves == "all" else pairs_of(moves) for name, moves in given.items()}
