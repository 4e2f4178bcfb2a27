"""Rates that depend on the period and on covariates.

log q_m = α_{m,period} + Σ β_{m,term} x_term for transition m, where a shared effect has one β
for several transitions. Covariates keep their value from one visit until the next. Follow-up is
cut into legs over which the rates are constant, and legs with the same period and covariates
share one pattern, whose rates are computed once.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from carepath import limits
from carepath.errors import InputError, suggestion
from carepath.models.fitting.covariates import Covariate, Effects, read_covariate, read_effects
from carepath.models.fitting.records import Visits
from carepath.models.fitting.transitions import Transitions
from carepath.models.labels import Floats, Ints, Mask, numbers

_MOST_PARAMETERS = 1_000


@dataclass(frozen=True)
class Effect:
    """One β: a covariate's term, the transition that it acts on or "shared", and its unit."""

    term: str
    transition: str
    scale: float


@dataclass(frozen=True, eq=False)
class RateModel:
    """The parameters: the α by period and transition, and then the β."""

    transitions: Transitions
    change_times: Floats
    covariates: tuple[Covariate, ...]
    effects: tuple[Effect, ...]
    slots: Ints
    """Feature by transition: the parameter that multiplies it, or -1. Periods come first."""

    @property
    def periods(self) -> int:
        """The number of periods, each with its own rates."""
        return len(self.change_times) + 1

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.slots.max()) + 1

    def log_rates(self, features: Floats, parameters: Floats) -> Floats:
        """[..., pattern, transition] from features [pattern, feature] and parameters [..., p]."""
        return np.asarray(features @ np.where(self.slots < 0, 0.0, parameters[..., self.slots]))

    def gradient(self, features: Floats, by_log_rate: Floats) -> Floats:
        """A derivative in the parameters, from one in the log rates."""
        by_slot = (features.T @ by_log_rate).ravel()
        return np.asarray(np.bincount(self.slots.ravel() + 1, by_slot, self.size + 1)[1:], float)

    def information(self, features: Floats, events: Floats) -> Floats:
        """The information in `events` [pattern, transition] that were timed exactly."""
        total = np.zeros((self.size, self.size))
        for slots, weights in zip(self.slots.T, events.T, strict=True):
            used = features[:, slots >= 0]
            total[np.ix_(slots[slots >= 0], slots[slots >= 0])] += (used.T * weights) @ used
        return total

    def features_at(self, values: Mapping[Any, Any] | None) -> Floats:
        """Period by feature, for given covariate values; the others are at their reference."""
        if values is not None and not hasattr(values, "items"):
            raise InputError("covariates must map names to values, as in {'age': 60}.")
        given = {} if values is None else dict(values.items())
        known = [covariate.name for covariate in self.covariates]
        for name in given:
            if name not in known:
                raise InputError(f"The fit has no covariate '{name}'. {suggestion(name, known)}")
        terms = [each.encode_one(given.get(each.name, each.reference)) for each in self.covariates]
        return np.hstack([np.eye(self.periods), *(np.tile(x, (self.periods, 1)) for x in terms)])


@dataclass(frozen=True, eq=False)
class Legs:
    """Stretches of follow-up with constant rates, in the order of the visits."""

    visit: Ints
    """The latest visit at the start of the leg."""
    start: Floats
    end: Floats
    closes: Mask
    """Whether the leg ends at a visit, not at a change time."""
    pattern: Ints
    features: Floats
    """Pattern by feature."""


def build_rate_model(
    visits: Visits,
    transitions: Transitions,
    covariates: Effects | None,
    shared_covariates: Effects | None,
    change_times: Iterable[float],
) -> tuple[RateModel, Legs]:
    """The model's parameters, and the follow-up in the form that its likelihood needs."""
    at = visits.intervals()
    changes = read_change_times(change_times, visits)
    separate = read_effects(covariates, transitions, "covariates")
    shared = read_effects(shared_covariates, transitions, "shared_covariates")
    read = [read_covariate(visits, name, at) for name in {**separate, **shared}]
    model = _with_parameters(transitions, changes, [each for each, _ in read], separate, shared)
    terms = np.hstack([np.empty((len(at), 0)), *(values for _, values in read)])
    return model, _cut(visits, at, changes, terms)


def period_names(changes: Floats) -> list[str]:
    """How each period is written in results; an empty name if there is only one."""
    if not len(changes):
        return [""]
    return [f"before {changes[0]:.10g}", *(f"from {change:.10g}" for change in changes)]


def read_change_times(given: Iterable[float], visits: Visits) -> Floats:
    """Distinct times within follow-up, in order."""
    first, last = visits.time[visits.followed].min(), visits.time[visits.followed + 1].max()
    listed = list(given) if isinstance(given, Set | Iterator) else given
    changes = np.sort(numbers(() if given is None else listed, "change_times").ravel())
    for change in changes:
        if not max(first, 0) < change < last:
            raise InputError(
                f"change_times: {change:g} is not within follow-up, which runs from "
                f"{max(first, 0):g} to {last:g}. Give times in between, in the records' unit."
            )
    if (np.diff(changes) == 0).any():
        raise InputError("change_times lists a time twice. List each once.")
    return changes


def _with_parameters(
    transitions: Transitions,
    changes: Floats,
    covariates: list[Covariate],
    separate: Mapping[Hashable, list[int]],
    shared: Mapping[Hashable, list[int]],
) -> RateModel:
    names = transitions.names
    baselines = (len(changes) + 1) * len(names)
    slots = list(np.arange(baselines).reshape(-1, len(names)))
    effects: list[Effect] = []
    for covariate in covariates:
        alone, together = separate.get(covariate.name, []), shared.get(covariate.name, [])
        if both := set(alone) & set(together):
            raise InputError(
                f"'{covariate.name}' acts on {names[min(both)]} in both covariates and "
                "shared_covariates. Choose one."
            )
        groups = [([move], names[move]) for move in alone]
        groups += [(together, "shared")] if together else []
        for term in covariate.terms:
            slots.append(np.full(len(names), -1))
            for moves, name in groups:
                slots[-1][moves] = baselines + len(effects)
                effects.append(Effect(term, name, covariate.scale))
    if baselines + len(effects) > _MOST_PARAMETERS:
        raise InputError(
            f"The model has {baselines + len(effects):,} parameters, past the limit of "
            f"{_MOST_PARAMETERS:,}. Use fewer transitions, covariates or change times."
        )
    return RateModel(transitions, changes, tuple(covariates), tuple(effects), np.array(slots))


def _cut(visits: Visits, at: Ints, changes: Floats, terms: Floats) -> Legs:
    start, end = visits.time[at], visits.time[at + 1]
    first, last = np.searchsorted(changes, start, "right"), np.searchsorted(changes, end, "left")
    pieces = last - first + 1
    periods = len(changes) + 1
    limits.ARRAY_CELLS.check(pieces.sum() * (periods + terms.shape[1]), "The follow-up")
    interval = np.repeat(np.arange(len(at)), pieces)
    period = np.arange(len(interval)) - np.repeat(np.cumsum(pieces) - pieces - first, pieces)
    kind = np.zeros(len(at), dtype=np.intp)
    kinds = terms[:1]
    if terms.shape[1]:
        kinds, kind = np.unique(terms, axis=0, return_inverse=True)
    used, pattern = np.unique(kind.ravel()[interval] * periods + period, return_inverse=True)
    edges = np.concatenate(([-np.inf], changes, [np.inf]))
    return Legs(
        visit=at[interval],
        start=np.maximum(start[interval], edges[period]),
        end=np.minimum(end[interval], edges[period + 1]),
        closes=period == last[interval],
        pattern=pattern,
        features=np.hstack([np.eye(periods)[used % periods], kinds[used // periods]]),
    )


def events_and_exposure(model: RateModel, visits: Visits, legs: Legs) -> tuple[Floats, Floats]:
    """Pattern by transition: moves seen and time at risk, as if each visit timed its move."""
    transitions, patterns = model.transitions, len(legs.features)
    size, moves = len(transitions.states), len(transitions.sources)
    before, after = visits.state[legs.visit], visits.state[legs.visit + 1]
    known = before < size
    time = np.bincount(
        (legs.pattern * size + before)[known], (legs.end - legs.start)[known], patterns * size
    )
    seen = np.flatnonzero(legs.closes & known & (after < size))
    move = transitions.number[before[seen], after[seen]]
    events = np.bincount((legs.pattern[seen] * moves + move)[move >= 0], minlength=patterns * moves)
    return (
        events.reshape(patterns, moves).astype(float),
        time.reshape(patterns, size)[:, transitions.sources].astype(float),
    )


def crude_start(
    model: RateModel, legs: Legs, events: Floats, exposure: Floats
) -> tuple[Floats, Floats]:
    """Starting values from events over exposure, with no effects, and the curvature there."""
    typical_gap = np.mean(legs.end - legs.start)
    rates = (events.sum(axis=0) + 0.5) / (exposure.sum(axis=0) + typical_gap)
    start = np.concatenate([np.tile(np.log(rates), model.periods), np.zeros(len(model.effects))])
    return start, model.information(legs.features, rates * exposure) + 0.5 * np.eye(model.size)
