"""Fit a continuous chain to visits at irregular times, where moves between visits go unseen."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from carepath.errors import InputError, SolverError, listing
from carepath.models.arguments import confidence_level
from carepath.models.fitting.covariates import Effects
from carepath.models.fitting.maximise import Likelihood, Maximum, maximise, scout
from carepath.models.fitting.naming import counted
from carepath.models.fitting.panel_likelihood import PanelLegs, PanelLikelihood
from carepath.models.fitting.rate_fit import Evidence, RateFit
from carepath.models.fitting.rate_model import (
    Legs,
    RateModel,
    build_rate_model,
    crude_start,
    events_and_exposure,
)
from carepath.models.fitting.records import Records, Visits, as_visits
from carepath.models.fitting.transitions import (
    Move,
    Transitions,
    allowed_transitions,
    refuse_moves,
    refuse_visits_after,
)
from carepath.models.labels import Floats, Mask, States, state_mask

# Visits cannot tell a rate of this many moves between them from an infinite one.
_MOST_MOVES_PER_GAP = 1e4
# A maximum that leaves a parameter open may not be the only one, so the search starts again from
# scattered points. The sparser the records, the likelier another peak and the cheaper a restart.
_LEAST_RESTARTS, _MOST_RESTARTS, _RESTARTED_LEGS = 3, 16, 2_000


def fit_panel(
    records: Records | pd.DataFrame,
    transitions: Iterable[Move],
    exact_states: States = (),
    *,
    covariates: Effects | None = None,
    shared_covariates: Effects | None = None,
    change_times: Iterable[float] = (),
    censored_states: Mapping[Any, States] | None = None,
    level: float = 0.95,
) -> RateFit:
    """Estimate transition rates by maximum likelihood from states seen at visits.

    No starting values or scaling are needed. The likelihood is conditional on each patient's
    first state, so a history may begin and end at any time.

    Args:
        records: `Records`, or a DataFrame with the columns id, time and state.
        transitions: The (from, to) pairs that can happen in an instant. A patient may make
            several of them between two visits.
        exact_states: Final states, such as death, whose time of entry is recorded exactly.
        covariates: Columns that multiply the rates, with an effect for each transition: a list
            of names, or a mapping from each name to the transitions that it acts on.
        shared_covariates: The same, with one effect for all of a covariate's transitions.
        change_times: Times at which all rates may change.
        censored_states: Labels in the records that stand for one of several states, as in
            `{"alive": ["mild", "severe"]}`.
        level: The confidence level of intervals.
    """
    level = confidence_level(level)
    if not isinstance(censored_states, Mapping | None):
        raise InputError("censored_states must map each label to the states that it may mean.")
    censored = dict(censored_states or {})
    allowed, visits = allowed_transitions(as_visits(records), transitions, list(censored))
    exact = _exact_states(allowed, exact_states)
    meanings = _meanings(allowed, censored)
    refuse_visits_after(visits, exact)
    visits = _from_first_known_state(visits, len(allowed.states))
    reach = _reach(allowed)
    _refuse_impossible(visits, meanings, reach)
    model, legs = build_rate_model(visits, allowed, covariates, shared_covariates, change_times)
    panel = _panel_legs(visits, legs, meanings, exact)
    # The rates out of a state that nobody can have been in leave no trace on the likelihood.
    period = legs.features[:, : model.periods].argmax(axis=1)[legs.pattern]
    seen = np.zeros((model.periods, len(meanings)), dtype=bool)
    seen[period, visits.state[legs.visit]] = True
    informed = (seen @ meanings @ reach)[:, allowed.sources]
    maxima = _maxima(model, visits, legs, panel)
    if maxima[-1].value > maxima[0].value + 0.01:
        visits = visits.noting(
            "The likelihood has more than one peak. The estimates are at the highest that was "
            "found, and their intervals ignore the others. Consider a simpler model."
        )
    return RateFit(model, maxima[-1], Evidence(visits, legs, exact, informed), level)


def _exact_states(allowed: Transitions, exact_states: States) -> Mask:
    exact = state_mask(allowed.states, exact_states, "exact_states", allow_empty=True)
    if (exact & ~allowed.absorbing).any():
        raise InputError(
            f"exact_states: {listing(allowed.states[exact & ~allowed.absorbing])} can be left, "
            "but only final states such as death can be exact. "
            "If every move is timed exactly, fit to exact times instead."
        )
    return exact


def _meanings(allowed: Transitions, censored: Mapping[Any, States]) -> Mask:
    """Label by state: what each state, and then each censored state, may stand for."""
    rows = list(np.eye(len(allowed.states), dtype=bool))
    for label, states in censored.items():
        rows.append(state_mask(allowed.states, states, f"censored_states: '{label}'"))
    return np.array(rows)


def _from_first_known_state(visits: Visits, size: int) -> Visits:
    known = visits.state < size
    if known[visits.first].all():
        return visits
    kept = pd.Series(known).groupby(visits.patient).cummax().to_numpy()
    return visits.only(
        kept,
        f"Left out {counted(int(np.sum(~kept)), 'visit')} with a censored state before the "
        "patient's first known state, on which the likelihood is conditional.",
    )


def _reach(allowed: Transitions) -> Mask:
    """From by to: whether any number of moves, or none, leads there."""
    reach = np.eye(len(allowed.states), dtype=bool) | (allowed.number >= 0)
    for _ in range(len(reach).bit_length()):
        reach = reach @ reach
    return reach


def _refuse_impossible(visits: Visits, meanings: Mask, reach: Mask) -> None:
    at = visits.intervals()
    possible = meanings[visits.state]
    # A censored state can only be one that the visits before it allow.
    waiting = at[visits.state[at + 1] >= len(reach)]
    while len(waiting):
        ready = waiting[np.diff(waiting, prepend=-2) > 1]
        possible[ready + 1] &= possible[ready] @ reach
        waiting = np.setdiff1d(waiting, ready, assume_unique=True)
    reachable = (possible[at] @ reach & possible[at + 1]).any(axis=1)
    refuse_moves(visits, at[~reachable & possible[at].any(axis=1)] + 1)


def _panel_legs(visits: Visits, legs: Legs, meanings: Mask, exact: Mask) -> PanelLegs:
    size = len(exact)
    before, after = visits.state[legs.visit], visits.state[legs.visit + 1]
    opens = np.concatenate(([True], legs.closes[:-1]))
    return PanelLegs(
        source=np.where(opens & (before < size), before, -1),
        length=legs.end - legs.start,
        pattern=legs.pattern,
        possible=meanings[after] | ~legs.closes[:, None],
        exact=legs.closes & np.isin(after, np.flatnonzero(exact)),
    )


def _maxima(model: RateModel, visits: Visits, legs: Legs, panel: PanelLegs) -> list[Maximum]:
    """The peaks that the search met, each higher than the last."""
    at = visits.followed
    short_gap = np.quantile(visits.time[at + 1] - visits.time[at], 0.1)
    ceiling = float(np.log(_MOST_MOVES_PER_GAP / short_gap))
    likelihood = _in_parameters(PanelLikelihood(panel), model, legs.features, ceiling)
    start, curvature = crude_start(model, legs, *events_and_exposure(model, visits, legs))
    baselines = np.arange(model.size) < model.size - len(model.effects)

    def peak_above(point: Floats) -> Maximum:
        maximum = maximise(likelihood, point, curvature)
        return _open_at_ceiling(maximum, model, legs.features, ceiling)

    found: list[Maximum] = []
    with suppress(SolverError):
        found.append(peak_above(start))
        if not found[0].flat_directions:
            return found
    restarts = min(max(_RESTARTED_LEGS // len(legs.start), _LEAST_RESTARTS), _MOST_RESTARTS)
    scatter = np.random.default_rng(0).normal(size=(restarts, model.size))
    scatter *= np.where(baselines, np.linspace(1, 4, restarts)[:, None], 0.3)
    for shift in scatter:
        point, value = scout(likelihood, start + shift, curvature)
        if value > (found[-1].value + 1e-6 if found else -np.inf):
            with suppress(SolverError):
                found.append(peak_above(point))
    # The last resort is slow rates, under which no long stay is too unlikely to compute.
    return found or [peak_above(start + np.log(1e-3) * baselines)]


def _in_parameters(
    by_matrix: PanelLikelihood, model: RateModel, features: Floats, ceiling: float
) -> Likelihood:
    """The likelihood of the parameters, with a penalty only on log rates above `ceiling`."""
    sources, targets = model.transitions.sources, model.transitions.targets

    def likelihood(parameters: Floats) -> tuple[float, Floats]:
        log_rates = model.log_rates(features, parameters)
        excess = np.maximum(log_rates - ceiling, 0)
        rates = np.exp(log_rates - excess * (excess > 10))
        value, slope = by_matrix(model.transitions.matrices(rates))
        by_log_rate = rates * (slope[:, sources, targets] - slope[:, sources, sources])
        if excess.max() > 10:
            value = -np.inf
        return value - np.sum(excess**3) / 3, model.gradient(features, by_log_rate - excess**2)

    return likelihood


def _open_at_ceiling(
    maximum: Maximum, model: RateModel, features: Floats, ceiling: float
) -> Maximum:
    """A rate that only the penalty holds back is not identified: take away that information."""
    held = model.log_rates(features, maximum.point) > ceiling
    if not held.any():
        return maximum
    along = scipy.linalg.orth(model.information(features, held.astype(float)), rcond=1e-10)
    # What would have to move with such a rate, to keep a ratio, is set free with it.
    spread = maximum.spread @ along
    known = along @ np.linalg.pinv(spread.T @ spread) @ along.T
    return replace(maximum, information=maximum.information - known)
