"""The result of fitting rates: estimates, what they leave open, chains and draws."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing
from carepath.models.arguments import finite_number
from carepath.models.continuous import ContinuousChain
from carepath.models.fitting.display import Displayed
from carepath.models.fitting.maximise import Maximum
from carepath.models.fitting.prevalence import rate_prevalence
from carepath.models.fitting.rate_model import Legs, RateModel, events_and_exposure, period_names
from carepath.models.fitting.records import Visits
from carepath.models.fitting.transitions import move_counts
from carepath.models.fitting.uncertainty import (
    draws_table,
    log_scale_table,
    noted,
    poisson_interval,
    seeded,
)
from carepath.models.frames import from_by_to
from carepath.models.labels import Floats, Mask, state_index

# A rate that would give fewer events than this in all the follow-up is a maximum at zero.
_NO_EVENTS = 1e-6
_WIDE_INTERVAL = 1_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """The records behind a fit."""

    visits: Visits
    legs: Legs
    exact: Mask | None
    """The states whose entry is timed exactly; None if every move is."""
    informed: Mask
    """Period by transition: whether anyone can have been at risk of it."""


@dataclass(frozen=True, eq=False, repr=False)
class RateFit(Displayed):
    """Transition rates fitted by `fit_panel` or `fit_exact`.

    Rates are per unit of the records' time. Intervals are Wald intervals on the log scale, from
    the observed information. A parameter that the records do not identify is named in
    `unidentified` and has the interval 0 to infinity.
    """

    _model: RateModel
    _maximum: Maximum
    _evidence: Evidence
    level: float

    @property
    def states(self) -> pd.Index:
        """The states, in the order of every table and array."""
        return self._model.transitions.states

    @property
    def log_likelihood(self) -> float:
        """The maximised log likelihood, given each patient's first state."""
        return float(self._maximum.value)

    @property
    def parameter_count(self) -> int:
        """The number of parameters, identified or not."""
        return self._model.size

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better, among fits to the same records."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def reference(self) -> dict[Hashable, Any]:
        """The covariate values behind `chain` and `rates`: means, zeros and first categories."""
        return {covariate.name: covariate.reference for covariate in self._model.covariates}

    @property
    def counts(self) -> pd.DataFrame:
        """From by to: how often each state at one visit was followed by each at the next."""
        visits = self._evidence.visits
        return from_by_to(move_counts(visits, visits.followed), state_index(visits.states)).astype(
            int
        )

    @property
    def chain(self) -> ContinuousChain:
        """The fitted chain, with covariates at `reference`."""
        return self.chain_at()

    def chain_at(self, covariates: Mapping[Any, Any] | None = None) -> ContinuousChain:
        """The chain for a patient with these covariates. Those left out are at `reference`."""
        return noted(self._chain(self._matrices(self._maximum.point, covariates)), self.notes)

    @property
    def rates(self) -> pd.DataFrame:
        """Each rate with its standard error and interval, with covariates at `reference`."""
        return self.rates_at()

    def rates_at(self, covariates: Mapping[Any, Any] | None = None) -> pd.DataFrame:
        """The same table for a patient with these covariates."""
        model, features = self._model, self._model.features_at(covariates)
        contrasts = model.log_rates(features, np.eye(model.size)).reshape(model.size, -1).T
        logs = self._zeroed(contrasts @ self._maximum.point)
        logs[~self._evidence.informed.ravel()] = np.nan
        errors = np.where(np.isfinite(logs), self._maximum.errors(contrasts), np.inf)
        labels = self._rate_labels()
        return labels.join(log_scale_table(logs, errors, self.level, labels.index))

    @property
    def hazard_ratios(self) -> pd.DataFrame:
        """What each covariate multiplies a rate by, per unit or against the first category.

        With change times, each later period is compared with the first as well.
        """
        model = self._model
        names, identity = model.transitions.names, np.eye(model.size)
        rows = [
            (effect.term, effect.transition, identity[at] / effect.scale, identity[at])
            for at, effect in enumerate(model.effects, start=model.size - len(model.effects))
        ]
        for slots, change in zip(model.slots[1:], model.change_times, strict=False):
            for move, name in enumerate(names):
                against_first = identity[slots[move]] - identity[move]
                rows.append((f"time from {change:.10g}", name, against_first, against_first))
        index = pd.Index([f"{row[0]}: {row[1]}" for row in rows], name="parameter", dtype=str)
        per_unit, standard = (
            np.array([row[at] for row in rows]).reshape(-1, model.size) for at in (2, 3)
        )
        # Whether an effect is identified is judged per standard deviation, whatever its unit.
        errors = self._maximum.errors(standard) * np.abs(per_unit).max(axis=1)
        labels = pd.DataFrame([row[:2] for row in rows], index, ["covariate", "transition"])
        table = log_scale_table(per_unit @ self._maximum.point, errors, self.level, index)
        return labels.join(table)

    @property
    def estimates(self) -> pd.DataFrame:
        """Every parameter: the rates at `reference`, and then the covariates' hazard ratios."""
        return self._estimates.copy()

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the logarithms of `estimates`. Rows of the unidentified are NaN."""
        spread = self._maximum.spread / self._scales
        known = np.isfinite(self._estimates["standard_error"].to_numpy())
        values = np.where(np.outer(known, known), spread.T @ spread, np.nan)
        return pd.DataFrame(values, self._estimates.index, self._estimates.index)

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The parameters that the records do not determine, or put at zero."""
        return tuple(self._estimates.index[np.isinf(self._estimates["standard_error"])])

    @property
    def exposure(self) -> pd.DataFrame | None:
        """For exact times: events, time at risk and their ratio, with exact Poisson intervals."""
        if self._evidence.exact is not None:
            return None
        legs = self._evidence.legs
        events, time = (
            (legs.features[:, : self._model.periods].T @ by_pattern).ravel()
            for by_pattern in events_and_exposure(self._model, self._evidence.visits, legs)
        )
        lower, upper = poisson_interval(events, self.level)
        at_risk = np.where(time > 0, time, np.nan)
        return self._rate_labels().assign(
            events=events.astype(int),
            exposure=time,
            estimate=events / at_risk,
            lower=lower / at_risk,
            upper=upper / at_risk,
        )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know."""
        table, notes = self._estimates, list(self._evidence.visits.notes)
        open_ = np.isinf(table["standard_error"])
        unseen, zero = table["estimate"].isna(), open_ & (table["estimate"] == 0)
        wide = ~open_ & (np.log(_WIDE_INTERVAL) < self._widths)
        for which, text in (
            (unseen, "Not identified, since nobody was at risk: {}."),
            (zero, "The records fit best with a rate of 0 for {}, which has no Wald interval."),
            (
                open_ & ~unseen & ~zero,
                "Not identified by these records: {}. Very different values fit just as well, so "
                "do not rely on the estimate. Remove it, or share one effect between transitions.",
            ),
            (wide, "Poorly determined, with an interval that spans over a thousandfold: {}."),
        ):
            if which.any():
                notes.append(text.format(listing(table.index[which], most=30)))
        if open_.any():
            notes.append(
                "Draws and intervals take what is not identified as fixed, so they understate "
                "the doubt."
            )
        return tuple(notes)

    def prevalence(self, times: Iterable[float] | None = None) -> pd.DataFrame:
        """Observed against expected shares of patients, by time since the first visit and state."""
        evidence, model = self._evidence, self._model
        rates = np.exp(model.log_rates(evidence.legs.features, self._maximum.point))
        return rate_prevalence(
            evidence.visits, evidence.legs, evidence.exact, model, rates, times, self.level
        )

    def draw_parameters(self, draws: int, *, seed: int = 0) -> pd.DataFrame:
        """Sets of `estimates`, whose logarithms are drawn jointly from a normal distribution."""
        logs = self._draw(draws, seed) / self._scales
        baselines = self._evidence.informed.size
        logs[:, :baselines] = self._zeroed(logs[:, :baselines])
        logs[:, np.flatnonzero(~self._evidence.informed)] = np.nan
        with np.errstate(over="ignore"):
            return draws_table(np.exp(logs), self._estimates.index)

    def draw_rates(
        self,
        draws: int,
        *,
        seed: int = 0,
        covariates: Mapping[Any, Any] | None = None,
        time: float = 0.0,
    ) -> Floats:
        """The same draws as rate matrices [draw, from, to], in force at `time`."""
        period = np.searchsorted(self._model.change_times, finite_number(time, "time"), "right")
        return self._matrices(self._draw(draws, seed), covariates)[:, period]

    def draw_chains(
        self, draws: int, *, seed: int = 0, covariates: Mapping[Any, Any] | None = None
    ) -> list[ContinuousChain]:
        """The same draws as chains."""
        return [self._chain(each) for each in self._matrices(self._draw(draws, seed), covariates)]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = f"RateFit: -2 log L = {-2 * self.log_likelihood:.3f}, AIC = {self.aic:.3f}"
        return heading, [self._estimates]

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        parts = [self.rates]
        if self._model.effects:
            parts.append(self.hazard_ratios.iloc[: len(self._model.effects)])
        return pd.concat([part[["estimate", "standard_error", "lower", "upper"]] for part in parts])

    @property
    def _scales(self) -> Floats:
        scales = [effect.scale for effect in self._model.effects]
        return np.concatenate([np.ones(self._evidence.informed.size), scales])

    @property
    def _widths(self) -> Floats:
        """The width of each 95% interval on the log scale, per standard deviation."""
        return 3.92 * self._maximum.errors(np.eye(self._model.size))

    def _rate_labels(self) -> pd.DataFrame:
        model = self._model
        labels = pd.DataFrame(model.transitions.pairs * model.periods, columns=["from", "to"])
        names = model.transitions.names
        if model.periods > 1:
            periods = period_names(model.change_times)
            labels["period"] = np.repeat(periods, len(names))
            names = [f"{name} {period}" for period in periods for name in names]
        return labels.set_axis(pd.Index(names, name="parameter"))

    def _zeroed(self, log_rates: Floats) -> Floats:
        legs = self._evidence.legs
        least = np.log(_NO_EVENTS / np.sum(legs.end - legs.start))
        return np.where(log_rates < least, -np.inf, log_rates)

    def _draw(self, draws: int, seed: int) -> Floats:
        return self._maximum.draw(*seeded(draws, seed, self._model.slots.size))

    def _matrices(self, parameters: Floats, covariates: Mapping[Any, Any] | None) -> Floats:
        """[..., period, from, to] from parameters [..., parameter]."""
        if not self._evidence.informed.all():
            unseen = self._rate_labels().index[~self._evidence.informed.ravel()]
            raise InputError(
                f"Nobody in the records was at risk of {listing(unseen)}, so there is no chain "
                "without guessing. Remove the transition, or move the change times."
            )
        logs = self._model.log_rates(self._model.features_at(covariates), parameters)
        if logs.max() > 300:
            raise InputError("These covariates are far outside the records. Check their units.")
        return self._model.transitions.matrices(np.exp(self._zeroed(logs)))

    def _chain(self, matrices: Floats) -> ContinuousChain:
        if len(matrices) == 1:
            return ContinuousChain(matrices[0], self.states)
        return ContinuousChain.piecewise(list(matrices), self._model.change_times, self.states)
