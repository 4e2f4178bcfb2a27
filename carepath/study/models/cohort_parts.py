"""The parts of a `cohort` model in a study file."""

from __future__ import annotations

from collections.abc import Iterator

from pydantic import Field, model_validator

from carepath.errors import InputError
from carepath.study.context import Context
from carepath.study.expressions import Expression
from carepath.study.matrix_cells import Kind, MatrixCells
from carepath.study.sources import Source, TableSource
from carepath.study.spec import Label, Number, Spec


class PayoffSpec(Spec):
    """One category of cost, or one effect. States and moves that are left out have none."""

    per_year: dict[Label, Number] = Field(default_factory=dict)
    """The amount for a year in each state, such as a utility."""
    per_cycle: dict[Label, Number] = Field(default_factory=dict)
    """The amount for a cycle in each state."""
    per_transition: TableSource | None = None
    """The amount for each move, from one state to another."""
    on_entry: dict[Label, Number] = Field(default_factory=dict)
    """The amount for each arrival in a state from any other."""
    once: Number | None = None
    """The amount for everyone at the start. It is neither corrected nor discounted."""
    outcome: Label | None = None
    """For a policy, the outcome of the decision process to count, or `cost`."""


class WeightsSpec(Spec):
    """Your own counting rule."""

    weights: list[Number] | Number
    """A weight for each of the times 0 to `horizon`: a list, or a formula in `cycle`."""


class SubgroupSpec(Spec):
    """Part of the cohort."""

    weight: Number
    """Its share, or its number of people. The weights are scaled to sum to 1."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Its own values of parameters, such as `start_age`."""


class TreatmentSpec(Spec):
    """What a cohort model shares among its strategies, and what each may change."""

    start: Label | dict[Label, Number] | None = None
    """The state in which people begin, or a share for each state."""
    transitions: TableSource | None = None
    """The probability of each move in a cycle. A strategy's rows replace the shared ones."""
    model: str | None = None
    """In place of `transitions`, the name of a chain, a fit or a decision process."""
    time_unit: Number | None = None
    """The unit of time of that model, written like `cycle_length`. By default it is the study's."""
    policy: str | dict[Label, Label] | None = None
    """For a decision process, the name of a policy analysis, or the action in each state."""
    costs: dict[Label, PayoffSpec] = Field(default_factory=dict)
    """Categories of cost by name. A strategy's amounts replace the shared ones, cell by cell."""
    effects: dict[Label, PayoffSpec] = Field(default_factory=dict)
    """Effects by name, such as QALYs, life-years or events."""

    @model_validator(mode="after")
    def _one_source(self) -> TreatmentSpec:
        if self.transitions is not None and self.model is not None:
            raise InputError("give 'transitions' or 'model', not both.")
        return self

    def written(self, context: Context) -> Iterator[tuple[str, str, str]]:
        """(part, where, value) for everything here, as it was written."""
        if isinstance(self.start, dict):
            yield from (("start", str(state), share.text) for state, share in self.start.items())
        for key in ("start", "model", "policy"):
            if isinstance(getattr(self, key), str):
                yield key, "", str(getattr(self, key))
        if isinstance(self.policy, dict):
            yield from (
                ("policy", str(state), str(action)) for state, action in self.policy.items()
            )
        yield from (("probability", *cell) for cell in _moves(context, self.transitions))
        for name, payoff in (*self.costs.items(), *self.effects.items()):
            for key in ("per_year", "per_cycle", "on_entry"):
                part = f"{name}, {key.replace('_', ' ')}"
                yield from ((part, str(s), f.text) for s, f in getattr(payoff, key).items())
            moves = _moves(context, payoff.per_transition, "cost")
            yield from ((f"{name}, per transition", *cell) for cell in moves)
            if payoff.once is not None:
                yield f"{name}, once", "", payoff.once.text
            if payoff.outcome is not None:
                yield f"{name}, outcome", "", str(payoff.outcome)


class StrategySpec(TreatmentSpec):
    """One strategy: how it differs from what the model shares."""

    description: str = ""
    """Words for the reader of the report."""
    parameters: dict[str, Number] = Field(default_factory=dict)
    """Its own values of parameters. A formula may use the parameter's usual value by name."""

    def outcomes(self, shared: TreatmentSpec) -> tuple[dict[str, str], dict[str, str]]:
        """The outcome of a decision process behind each cost, and behind each effect."""
        costs, effects = (
            {str(name): str(p.outcome) for named in both for name, p in named.items() if p.outcome}
            for both in ((shared.costs, self.costs), (shared.effects, self.effects))
        )
        return costs, effects

    def follows_policy(self, shared: TreatmentSpec) -> bool:
        return self.policy is not None or any(self.outcomes(shared))

    def written(self, context: Context) -> Iterator[tuple[str, str, str]]:
        if self.description:
            yield "description", "", str(self.description)
        yield from (("parameter", str(name), f.text) for name, f in self.parameters.items())
        yield from super().written(context)


def matrix_of(context: Context, source: Source, kind: Kind = "probability") -> MatrixCells:
    # Written state by state, it may hold just some rows; the whole is checked later.
    return context.matrix(source, "value" if source.states else kind)


def _moves(
    context: Context, source: Source | None, kind: Kind = "probability"
) -> Iterator[tuple[str, str]]:
    for state, target, cell in matrix_of(context, source, kind).entries() if source else ():
        yield f"{state} → {target}", cell.text if isinstance(cell, Expression) else f"{cell:.10g}"
