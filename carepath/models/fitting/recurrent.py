"""Fit the intensity ω of an event that can recur: log L = Σ log ω at events − ∫ ω at risk.

Poisson: ω = λ. Birth: ω = λ (initial + events so far). In their piecewise forms λ changes at given
times. Each estimate of λ is events over exposure, with exposure weighted by ω/λ. Renewal: ω is the
hazard of a law at the time since the last event, or since follow-up began.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.models.arguments import confidence_level, whole_number
from carepath.models.counting import BirthProcess, PoissonProcess, RenewalProcess
from carepath.models.fitting.display import Displayed
from carepath.models.fitting.durations import aic_of, fit_holding_time, ranked
from carepath.models.fitting.maximise import Maximum
from carepath.models.fitting.naming import counted
from carepath.models.fitting.rate_model import period_names, read_change_times
from carepath.models.fitting.records import Records, Visits, as_visits
from carepath.models.fitting.uncertainty import draws_table, poisson_interval, seeded
from carepath.models.labels import Floats, Mask, position, state_index

_RENEWAL_LAWS = ("weibull", "gamma", "lognormal")


@dataclass(frozen=True, eq=False)
class _Candidate:
    maximum: Maximum
    estimates: pd.DataFrame
    build: Callable[[Floats], Any]


@dataclass(frozen=True, eq=False, repr=False)
class RecurrentFit(Displayed):
    """The process that `fit_recurrent` chose, and how the others compare."""

    kind: str
    """The row of `comparison` that was chosen."""
    comparison: pd.DataFrame
    """Every process that was fitted, from the lowest AIC."""
    level: float
    notes: tuple[str, ...]
    _chosen: _Candidate

    @property
    def process(self) -> PoissonProcess | BirthProcess | RenewalProcess:
        """The fitted process."""
        built: PoissonProcess = self._chosen.build(self._chosen.estimates["estimate"].to_numpy())
        return built

    @property
    def estimates(self) -> pd.DataFrame:
        """The rates, or the waiting time's shape and scale, with standard errors and intervals."""
        return self._chosen.estimates.copy()

    @property
    def log_likelihood(self) -> float:
        """The maximised log likelihood."""
        return self._chosen.maximum.value

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return aic_of(self._chosen.maximum)

    def draw_parameters(self, draws: int, *, seed: int = 0) -> pd.DataFrame:
        """Sets of `estimates`, whose logarithms are drawn jointly from a normal distribution."""
        names = self._chosen.estimates.index
        return draws_table(
            np.exp(self._chosen.maximum.draw(*seeded(draws, seed, len(names)))), names
        )

    def draw_processes(self, draws: int, *, seed: int = 0) -> list[Any]:
        """The same draws as processes."""
        return [
            self._chosen.build(row) for row in self.draw_parameters(draws, seed=seed).to_numpy()
        ]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = f"RecurrentFit: {self.kind}, AIC = {self.aic:.3f}"
        return heading, [self.estimates, self.comparison]


def fit_recurrent(
    records: Records | pd.DataFrame,
    event: Hashable,
    *,
    kind: str | None = None,
    change_times: Iterable[float] = (),
    initial: int = 1,
    level: float = 0.95,
) -> RecurrentFit:
    """Fit Poisson, birth and renewal processes to the times of an event, and compare them by AIC.

    Args:
        records: Each patient's first row starts follow-up, and the last one ends it.
        event: The state of the rows that are events, such as "admitted".
        kind: The process to use, instead of the best: "poisson", "birth", "weibull_renewal",
            "gamma_renewal", "lognormal_renewal", "piecewise_poisson" or "piecewise_birth".
        change_times: Times at which the piecewise processes change their rate.
        initial: The birth process's size before the first event.
        level: The confidence level of intervals.
    """
    level, initial = confidence_level(level), whole_number(initial, "initial", least=1)
    visits = as_visits(records)
    at = visits.intervals()
    happened = visits.state == position(state_index(visits.states), event, "event")
    if not happened[at + 1].any():
        raise InputError(f"'{event}' never follows a patient's first row, which starts follow-up.")
    changes = read_change_times(change_times, visits)
    notes = [*visits.notes, *_notes(visits, happened)]
    happened = happened & ~visits.first
    so_far = pd.Series(happened).groupby(visits.patient).cumsum().to_numpy()
    candidates = {}
    for name, weights, build in (
        ("poisson", np.ones(len(at)), PoissonProcess),
        ("birth", initial + so_far[at], partial(BirthProcess, initial=initial)),
    ):
        fit = partial(_proportional, visits, happened, weights, build, level)
        candidates[name] = fit(changes[:0])
        if len(changes):
            candidates[f"piecewise_{name}"] = fit(changes)
    waiting = np.cumsum(visits.first | happened)[at]
    waits = pd.DataFrame({"time": np.diff(visits.time)[at], "ended": happened[at + 1]})
    waits = waits.groupby(waiting).sum()
    for family in _RENEWAL_LAWS:
        try:
            candidates[f"{family}_renewal"] = _renewal(waits, family, level)
        except InputError:
            notes.append(f"The events are too few or too even to fit a {family} renewal process.")
    comparison = ranked({name: each.maximum for name, each in candidates.items()}, "kind")
    kind = comparison.index[0] if kind is None else kind
    if kind not in list(candidates):
        remedy = "Give change_times." if "piecewise" in str(kind) and not len(changes) else ""
        raise InputError(
            f"No '{kind}' process was fitted. {remedy or suggestion(kind, candidates)}"
        )
    return RecurrentFit(kind, comparison, level, tuple(notes), candidates[kind])


def _notes(visits: Visits, happened: Mask) -> list[str]:
    notes = []
    if opening := int(np.sum(happened & visits.first)):
        notes.append(f"Not counted: {counted(opening, 'event')} at the start of follow-up.")
    if closing := int(np.sum(happened & ~visits.first & np.roll(visits.first, -1))):
        notes.append(
            f"Follow-up stops at an event for {counted(closing, 'patient')}. If it went on, add a "
            "row for its end, or the rate will be too high."
        )
    return notes


def _proportional(
    visits: Visits,
    happened: Mask,
    weights: Floats,
    process: Callable[[Any], Any],
    level: float,
    changes: Floats,
) -> _Candidate:
    at = visits.followed
    start, end, ended = visits.time[at], visits.time[at + 1], happened[at + 1]
    edges = np.concatenate(([-np.inf], changes, [np.inf]))
    exposure = np.array(
        [weights @ (np.clip(end, *span) - np.clip(start, *span)) for span in pairwise(edges)]
    )
    names = pd.Index([f"rate {name}".strip() for name in period_names(changes)], name="parameter")
    if not exposure.all():
        raise InputError(
            f"Nobody was followed for the {names[exposure == 0][0]}. Move the change times."
        )
    events = np.bincount(np.searchsorted(changes, end[ended], "left"), minlength=len(exposure))
    with np.errstate(divide="ignore"):
        logs = np.log(events / exposure)
    value = events[events > 0] @ (logs[events > 0] - 1) + np.log(weights[ended]).sum()
    lower, upper = poisson_interval(events.astype(float), level)
    columns = {"estimate": events, "standard_error": events**0.5, "lower": lower, "upper": upper}

    def build(rates: Floats) -> Any:
        return process(dict(zip([0.0, *changes], rates, strict=True)) if len(changes) else rates[0])

    estimates = pd.DataFrame(columns, names).div(exposure, axis=0)
    return _Candidate(Maximum(logs, float(value), np.diag(events.astype(float))), estimates, build)


def _renewal(waits: pd.DataFrame, family: str, level: float) -> _Candidate:
    fit = fit_holding_time(waits["time"], waits["ended"] == 0, families=[family], level=level)
    return _Candidate(fit._maxima[family], fit.estimates, lambda at: RenewalProcess(fit._law(at)))
