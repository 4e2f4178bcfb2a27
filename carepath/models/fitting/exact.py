"""Fit a continuous chain to histories in which every move is timed.

log L = Σ over moves of log q − Σ over time at risk of q: a Poisson likelihood with exposure.
Without covariates its maximum is events over exposure, in each period.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.models.arguments import confidence_level
from carepath.models.fitting.covariates import Effects
from carepath.models.fitting.maximise import maximise
from carepath.models.fitting.rate_fit import Evidence, RateFit
from carepath.models.fitting.rate_model import build_rate_model, crude_start, events_and_exposure
from carepath.models.fitting.records import Records, as_visits
from carepath.models.fitting.transitions import Move, direct_transitions
from carepath.models.labels import Floats


def fit_exact(
    records: Records | pd.DataFrame,
    transitions: Iterable[Move] | None = None,
    *,
    covariates: Effects | None = None,
    shared_covariates: Effects | None = None,
    change_times: Iterable[float] = (),
    level: float = 0.95,
) -> RateFit:
    """Estimate transition rates from the exact times of all moves.

    A patient's first row starts follow-up. Each later row is either a move at that very time, or
    repeats the state: to end follow-up (censoring), or to change a covariate.

    Args:
        records: `Records`, or a DataFrame with the columns id, time and state.
        transitions: The (from, to) pairs that can happen; by default, those in the records.
        covariates: As for `fit_panel`.
        shared_covariates: As for `fit_panel`.
        change_times: Times at which all rates may change.
        level: The confidence level of intervals.
    """
    level = confidence_level(level)
    allowed, visits = direct_transitions(as_visits(records), transitions)
    if not len(allowed.sources):
        raise InputError("No patient ever changes state. List the transitions that could happen.")
    if transitions is None:
        at = visits.followed
        stuck = np.unique(visits.state[at][allowed.absorbing[visits.state[at]]])
        visits = visits.noting(
            *(
                f"Patients were followed in '{visits.states[state]}' but none left it, "
                "so the chain has no way out of it."
                for state in stuck
            )
        )
    model, legs = build_rate_model(visits, allowed, covariates, shared_covariates, change_times)
    events, exposure = events_and_exposure(model, visits, legs)

    def likelihood(parameters: Floats) -> tuple[float, Floats]:
        log_rates = model.log_rates(legs.features, parameters)
        expected = exposure * np.exp(np.minimum(log_rates, 300))
        value = float(np.sum(events * log_rates - expected))
        return value, model.gradient(legs.features, events - expected)

    maximum = maximise(likelihood, *crude_start(model, legs, events, exposure))
    informed = legs.features[:, : model.periods].T @ exposure > 0
    return RateFit(model, maximum, Evidence(visits, legs, None, informed), level)
