"""Goodness of fit: the observed against the expected share of patients in each state.

Time runs from each patient's first visit. The observed shares are Aalen-Johansen estimates, so
those who leave follow-up alive are not outnumbered by the dead, who never leave. Between two
visits of panel data, a move is placed half way.

The expected shares start from the observed ones at time 0 and follow the fitted model. Where rates
differ between patients, those out of a state are averaged over the patients in it at the time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from carepath.models.fitting.occupancy import Stays, read_times, round_times, state_shares
from carepath.models.fitting.rate_model import Legs, RateModel
from carepath.models.fitting.records import Visits
from carepath.models.labels import Floats, Mask

_WINDOWS = 60


def prevalence_table(
    stays: Stays,
    states: pd.Index,
    expected: Callable[[Floats, Floats], Floats],
    times: Floats,
    level: float,
) -> pd.DataFrame:
    """By time and state. `expected(start, times)` gives the model's shares, time by state."""
    shares, _, lower, upper, at_risk = state_shares(
        stays, len(states), 0.0, np.append(times, 0.0), None, level
    )
    columns = {
        "observed": shares[:-1],
        "lower": lower[:-1],
        "upper": upper[:-1],
        "expected": expected(shares[-1], times),
        "at_risk": at_risk[:-1],
    }
    index = pd.MultiIndex.from_product([times, states], names=["time", "state"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def since_first_visit(visits: Visits) -> Visits:
    """The same visits, with each patient's clock starting at 0."""
    entry = visits.time[visits.first][np.cumsum(visits.first) - 1]
    return replace(visits, time=visits.time - entry)


def chosen_times(visits: Visits, times: Iterable[float] | None) -> Floats:
    """The user's times, or round ones for as long as a tenth of the patients remain."""
    if times is not None:
        return read_times(times, 0.0)
    ends = visits.time[np.roll(visits.first, -1)]
    return round_times(0.0, float(np.quantile(ends[ends > 0], 0.9)), 20)


def rate_prevalence(
    visits: Visits,
    legs: Legs,
    exact: Mask | None,
    model: RateModel,
    rates: Floats,
    times: Iterable[float] | None,
    level: float,
) -> pd.DataFrame:
    """The table for a continuous chain with `rates` [pattern, transition]."""
    transitions = model.transitions
    size = len(transitions.states)
    shifted = since_first_visit(visits)
    entry = (visits.time - shifted.time)[legs.visit]
    start, end = legs.start - entry, legs.end - entry
    # A censored state shows that the patient was still followed: the last known state stands.
    known = np.maximum.accumulate(np.where(visits.state < size, np.arange(len(visits.state)), 0))
    shifted = replace(shifted, state=visits.state[known])
    whole = Stays.between(shifted)
    stays = whole if exact is None else _moving_half_way(whole, exact)
    in_state = shifted.state[legs.visit]

    def average_rates(since: float, until: float) -> Floats:
        overlap = np.maximum(np.minimum(end, until) - np.maximum(start, since), 0)
        if not overlap.any():
            overlap = (end == end.max()).astype(float)
        time = np.bincount(legs.pattern * size + in_state, overlap, len(rates) * size)
        weights = time.reshape(-1, size)[:, transitions.sources]
        everyone = np.bincount(legs.pattern, overlap, len(rates))[:, None]
        weights = np.where(weights.any(axis=0), weights, everyone)
        return np.asarray((weights * rates).sum(axis=0) / weights.sum(axis=0))

    def expected(initial: Floats, at: Floats) -> Floats:
        edges = np.concatenate([np.linspace(0, end.max(), _WINDOWS), model.change_times - entry[0]])
        edges = np.unique(edges[edges >= 0])
        averages = np.array([*map(average_rates, edges, [*edges[1:], np.inf])])
        grid = np.union1d(edges, at)
        window = np.searchsorted(edges, grid[:-1], "right") - 1
        shares = [initial]
        for step in scipy.linalg.expm(
            transitions.matrices(averages[window] * np.diff(grid)[:, None])
        ):
            shares.append(shares[-1] @ step)
        return np.array(shares)[np.searchsorted(grid, at)]

    return prevalence_table(
        stays, transitions.states, expected, chosen_times(shifted, times), level
    )


def _moving_half_way(stays: Stays, exact: Mask) -> Stays:
    unseen = (stays.source != stays.target) & ~exact[stays.target]
    middle = np.where(unseen, (stays.start + stays.end) / 2, stays.end)
    return Stays(
        np.concatenate([stays.patient, stays.patient[unseen]]),
        np.concatenate([stays.start, middle[unseen]]),
        np.concatenate([middle, stays.end[unseen]]),
        np.concatenate([stays.source, stays.target[unseen]]),
        np.concatenate([stays.target, stays.target[unseen]]),
    )
