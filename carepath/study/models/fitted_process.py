"""Decision processes from patient records with a treatment column."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from carepath.errors import InputError
from carepath.policy.from_records import FittedProcess, process_from_fit, process_from_records
from carepath.reports import document
from carepath.reports.sections.decision_inputs import decision_inputs
from carepath.reports.sections.fits import observations_input
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.models.fits import (
    covariate_values,
    name_of,
    note_step,
    own_seed,
    rate_fit_named,
)
from carepath.study.records import Moves, StepsSpec, pairs_of
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number


class FittedProcessSpec(ModelSpec):
    """Treatments on record, and what they cost."""

    treatment: Label = "treatment"
    """The column with the treatment given from each visit until the next."""
    treatment_costs: dict[str, Number | dict[str, Number]] | None = None
    """For every treatment, its cost for a step: one number, or one for each state."""
    state_costs: dict[str, Number] | None = None
    """The cost of a step that starts in each state."""
    transition_costs: TableSource | None = None
    """The cost of each move over a step, from by to."""
    outcomes: dict[str, dict[str, Number]] | None = None
    """Other amounts to keep track of, such as QALYs: by name, for a step in each state."""
    maximize: bool = False
    """Treat the costs as rewards, and seek the most."""
    least_observations: int = 1
    """A treatment is offered in a state only with this many observations behind it."""

    def inputs(self, context: Context, name: str) -> Sequence[document.Table]:
        process = context.model(name, FittedProcess)
        return [observations_input(process, name), *decision_inputs(process, name, context.units)]

    def drawn(self, context: Context, draws: int, seed: int) -> list[Any]:
        """The process, once for each draw of its chances."""
        process = context.model(name_of(context, self), FittedProcess)
        return process.draw_processes(draws, seed=own_seed(context, self._fitted(context), seed))

    def _fitted(self, context: Context) -> ModelSpec:
        return self

    def _settings(self, context: Context) -> dict[str, Any]:
        def worked_out(given: Any) -> Any:
            if isinstance(given, dict):
                return {str(name): worked_out(value) for name, value in given.items()}
            return optional_number(context, given)

        moves = self.transition_costs and context.matrix(self.transition_costs, "cost")
        return {
            "treatment": self.treatment,
            "treatment_costs": worked_out(self.treatment_costs),
            "state_costs": worked_out(self.state_costs),
            "transition_costs": moves and moves.by_pair(context.scope),
            "outcomes": worked_out(self.outcomes),
            "maximize": self.maximize,
            "least_observations": self.least_observations,
        }


@register("process_from_records")
class ProcessFromRecordsSpec(FittedProcessSpec, StepsSpec):
    """A decision process, estimated from visits that are one step apart."""

    transitions: Moves | None = None
    """Each state with the other states that it can reach in one step. By default, all."""
    prior: Number | None = None
    """A count to add to every possible move: a Dirichlet prior."""

    def build(self, context: Context) -> FittedProcess:
        key = ("records", name_of(context, self))
        process = process_from_records(
            context.once(
                key, lambda: self.read_records(context, categories={self.treatment: None})
            ),
            pairs_of(self.transitions),
            prior=optional_number(context, self.prior),
            **self.step_arguments(context),
            **self._settings(context),
        )
        if self.time_unit is None:
            note_step(context, self, process._step_length)
        return process


@register("process_from_fit")
class ProcessFromFitSpec(FittedProcessSpec):
    """A decision process, from rates that were fitted with the treatment as a covariate."""

    model: str
    """The name of a `panel_fit` or an `exact_fit`."""
    review_interval: Number
    """The time between decisions, which is one step, in the fit's unit."""
    horizon: Number | None = None
    """The number of reviews, which is needed if the fit has `change_times`."""
    start_time: Number | None = None
    """With `change_times`, the time of the first review on the records' clock. By default, 0."""
    covariates: dict[str, Label] = {}  # noqa: RUF012
    """The patient's other covariates. Those left out are at the fit's reference."""

    def build(self, context: Context) -> FittedProcess:
        fit = rate_fit_named(context, self.model)
        if not isinstance(fit.reference.get(self.treatment, ""), str):
            raise InputError(
                f"The model '{self.model}' takes '{self.treatment}' for a quantity. "
                "Name one of the treatments under its reference_categories."
            )
        process = process_from_fit(
            fit,
            review_interval=context.number(self.review_interval),
            horizon=None if self.horizon is None else context.whole(self.horizon),
            start_time=optional_number(context, self.start_time) or 0.0,
            covariates=covariate_values(context, fit, self.covariates),
            **self._settings(context),
        )
        note_step(context, self, process._step_length)
        # The fit's own model has told its notes.
        vars(process)["notes"] = process.notes[len(fit.notes) :]
        return process

    def _fitted(self, context: Context) -> ModelSpec:
        return context.model_spec(self.model)
