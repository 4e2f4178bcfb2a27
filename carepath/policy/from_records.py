"""A decision process from patient records that say which treatment was given.

From regular visits, each state and treatment has the shares of its own next states. From a fit of
rates with the treatment as a covariate, a treatment's matrix is exp(Q step), or a product of these
where the rates change within a step. Either way, a treatment is offered only in the states where
the records show it being used.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import scipy

from carepath import limits
from carepath.errors import InputError
from carepath.models.arguments import finite_number, whole_number
from carepath.models.fitting.counts import draw_rows, read_prior, row_shares
from carepath.models.fitting.naming import natural_order
from carepath.models.fitting.rate_fit import RateFit
from carepath.models.fitting.records import Records, Visits
from carepath.models.fitting.steps import regular_steps
from carepath.models.fitting.transitions import Move
from carepath.models.fitting.uncertainty import seeded
from carepath.models.labels import ByState, Floats, Ints, Mask, States
from carepath.policy.process import DecisionProcess
from carepath.policy.treatment_menu import Menu

CONFOUNDING = (
    "Treatment effects from observational records may be confounded: patients who got one "
    "treatment may differ from those who got another in ways that the records do not show."
)
_MOST_TREATMENTS = 1_000


class FittedProcess(DecisionProcess):
    """A `DecisionProcess` that knows how much evidence stands behind it."""

    _observations: pd.DataFrame
    _absorbing: Mask
    _step_length: float
    _draw: Callable[[int, int], list[DecisionProcess]]

    @property
    def observations(self) -> pd.DataFrame:
        """State by treatment: the visits in that state, on that treatment, with a next visit."""
        return self._observations.copy()

    def draw_processes(self, draws: int, *, seed: int = 0) -> list[DecisionProcess]:
        """Processes whose chances reflect the uncertainty of the fit. Costs stay the same."""
        return self._draw(draws, seed)


def process_from_records(
    records: Records | pd.DataFrame,
    transitions: Iterable[Move] | None = None,
    *,
    treatment: Hashable = "treatment",
    treatment_costs: Mapping[Any, Any] | None = None,
    state_costs: ByState | None = None,
    transition_costs: Any = None,
    outcomes: Mapping[str, ByState] | None = None,
    maximize: bool = False,
    least_observations: int = 1,
    step: float | None = None,
    skip_irregular: bool = False,
    prior: Any = None,
    absorbing_states: States = (),
) -> FittedProcess:
    """Estimate a decision process from visits that are one step apart.

    Args:
        records: `Records`, or a DataFrame with the columns id, time, state and treatment.
        transitions: As for `fit_sequences`, as are the last four arguments.
        treatment: The column with the treatment given from each visit until the next.
        treatment_costs: For every treatment, its cost for a step: one number, or one by state.
        state_costs: The cost of a step that starts in each state.
        transition_costs: The cost of each move over a step, from by to.
        outcomes: Other amounts to keep track of, such as QALYs: by name, for a step in each state.
        maximize: Treat the costs as rewards, and seek the most.
        least_observations: A treatment is offered in a state only with this many behind it.
    """
    steps = regular_steps(records, step, skip_irregular, transitions, absorbing_states)
    visits, size = steps.visits, len(steps.states)
    at = steps.at[~steps.absorbing[visits.state[steps.at]]]
    treatments, given = _treatments(visits, treatment, at)
    limits.ARRAY_CELLS.check(len(treatments) * size**2, "The table of moves by treatment")
    counts = np.zeros((size, len(treatments), size))
    np.add.at(counts, (visits.state[at], given, visits.state[at + 1]), 1)
    observations = _tabled(counts.sum(axis=2), steps.states, treatments)
    menu = Menu.of(observations, steps.absorbing, least_observations)
    menu = menu.priced(treatment_costs, state_costs, transition_costs, outcomes, maximize)
    added = read_prior(prior, steps.states, steps.allowed & ~steps.absorbing[:, None])
    weights = menu.rows(counts + added[:, None, :])
    process = _fitted(menu, row_shares(weights), visits.notes, _DrawnCounts(menu, weights))
    seen = np.where(menu.treatment < 0, 0.0, menu.rows(counts).sum(axis=1))
    pairs = replace(process._pairs, counts=seen)
    if not steps.allowed[~steps.absorbing].all():
        pairs = replace(pairs, transition_costs=menu.stated_costs(steps.allowed))
    vars(process).update(_pairs=pairs, _step_length=steps.length)
    return process


def process_from_fit(
    fit: RateFit,
    *,
    review_interval: float,
    horizon: int | None = None,
    start_time: float = 0.0,
    treatment: Hashable = "treatment",
    covariates: Mapping[Any, Any] | None = None,
    treatment_costs: Mapping[Any, Any] | None = None,
    state_costs: ByState | None = None,
    transition_costs: Any = None,
    outcomes: Mapping[str, ByState] | None = None,
    maximize: bool = False,
    least_observations: int = 1,
) -> FittedProcess:
    """A decision process from rates that were fitted with the treatment as a covariate.

    `review_interval` is the length of a step, in the records' unit. `covariates` describes the
    patient; those left out are at the fit's reference. If the rates have change times, `horizon`
    is the number of reviews, and `start_time` is the time of the first on the records' clock.
    The rest is as for `process_from_records`.
    """
    if not isinstance(fit, RateFit):
        raise InputError("Give the result of fit_panel or fit_exact, or use process_from_records.")
    step = finite_number(review_interval, "review_interval", above=0)
    if treatment not in list(fit.reference):
        raise InputError(
            f"The fit has no covariate '{treatment}', so every treatment would work alike. "
            "Add it to the fit's covariates."
        )
    spent = _time_in_periods(fit, step, horizon, start_time)
    fit._model.features_at(covariates)
    patient = dict({} if covariates is None else covariates)
    if treatment in patient:
        raise InputError(f"'{treatment}' is what the policy chooses, so it cannot be fixed.")
    visits, absorbing = fit._evidence.visits, fit._model.transitions.absorbing
    at = visits.followed[np.isin(visits.state[visits.followed], np.flatnonzero(~absorbing))]
    treatments, given = _treatments(visits, treatment, at)
    counts = np.zeros((len(fit.states), len(treatments)))
    np.add.at(counts, (visits.state[at], given), 1)
    menu = Menu.of(_tabled(counts, fit.states, treatments), absorbing, least_observations)
    menu = menu.priced(treatment_costs, state_costs, transition_costs, outcomes, maximize)
    drawn = _DrawnRates(menu, fit, spent, [{**patient, treatment: each} for each in treatments])
    notes = list(fit.notes)
    (coding,) = (each for each in fit._model.covariates if each.name == treatment)
    if not coding.categories and len(treatments) > 2:
        notes.append(
            f"The fit takes '{treatment}' for a quantity, such as a dose, with the same effect for "
            "each unit. If its numbers are only codes, make it a categorical column and fit again."
        )
    process = _fitted(menu, drawn.rows(fit._maximum.point), notes, drawn)
    vars(process).update(_step_length=step)
    return process


def _treatments(visits: Visits, column: Hashable, at: Ints) -> tuple[pd.Index, Ints]:
    given = visits.filled(column, "treatment", at)
    if not 0 < given.nunique() <= _MOST_TREATMENTS:
        raise InputError(
            f"The column '{column}' holds {given.nunique():,} different treatments. "
            f"Give from 1 to {_MOST_TREATMENTS:,}."
        )
    if isinstance(given.dtype, pd.CategoricalDtype):
        names = given.cat.remove_unused_categories().cat.categories.tolist()
    else:
        names = natural_order(given.unique().tolist())
    treatments = pd.Index(names, tupleize_cols=False, name="treatment")
    return treatments, treatments.get_indexer(given.astype(object))


def _tabled(counts: Floats, states: pd.Index, treatments: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(counts.astype(int), states.rename("state"), treatments)


def _fitted(
    menu: Menu,
    rows: Floats,
    notes: Iterable[str],
    draw: Callable[[int, int], list[DecisionProcess]],
) -> FittedProcess:
    process: FittedProcess = menu.process(rows, FittedProcess)
    vars(process).update(
        _absorbing=menu.treatment[np.unique(menu.state, return_index=True)[1]] < 0,
        notes=(*notes, CONFOUNDING, *menu.notes, *process.notes),
        _observations=menu.observations,
        _draw=draw,
    )
    return process


def _time_in_periods(fit: RateFit, step: float, horizon: Any, start_time: Any) -> Floats:
    """[period], or with a horizon [step, period]: how long each set of rates holds in a step."""
    changes = fit._model.change_times
    start = finite_number(start_time, "start_time")
    if horizon is None:
        if len(changes) and start < changes[-1]:
            raise InputError(
                f"The fitted rates change until time {changes[-1]:g}. Give the process a horizon "
                "(the number of reviews), or a start_time from then on."
            )
        return np.asarray(step * np.eye(len(changes) + 1)[-1])
    horizon = whole_number(horizon, "horizon", least=1)
    limits.HORIZON.check(horizon, "The horizon")
    limits.ARRAY_CELLS.check(horizon * (len(changes) + 2), "The rates at every review")
    edges = np.concatenate(([-np.inf], changes, [np.inf]))
    spent = np.diff(np.clip(edges - (start + step * np.arange(horizon))[:, None], 0, step))
    return spent if len(changes) else np.asarray(spent[0])


@dataclass(frozen=True, eq=False)
class _DrawnCounts:
    menu: Menu
    weights: Floats

    def __call__(self, draws: int, seed: int) -> list[DecisionProcess]:
        drawn = draw_rows(self.weights, *seeded(draws, seed, self.weights.size))
        return [self.menu.process(rows) for rows in drawn]


@dataclass(frozen=True, eq=False)
class _DrawnRates:
    menu: Menu
    fit: RateFit
    spent: Floats
    patients: list[dict[Any, Any]]

    def rows(self, parameters: Floats) -> Floats:
        """[..., pair, next state], with an axis of steps before the pairs if `spent` has one."""
        steps = np.atleast_2d(self.spent)
        sets = parameters[..., 0].size * len(steps) * len(self.patients)
        limits.ARRAY_CELLS.check(sets * len(self.fit.states) ** 2, "The chances at every review")
        spans, of_step = np.unique(steps, axis=0, return_inverse=True)
        rates = np.stack([self.fit._matrices(parameters, each) for each in self.patients], axis=-4)
        matrices = np.stack([_over(rates, span) for span in spans], axis=-4).swapaxes(-3, -2)
        # Rounding can leave a chance of 0 a hair below it.
        rows = self.menu.rows(row_shares(np.maximum(matrices, 0)))
        return rows.take(of_step.reshape(self.spent.shape[:-1]), axis=-3)

    def __call__(self, draws: int, seed: int) -> list[DecisionProcess]:
        return [self.menu.process(rows) for rows in self.rows(self.fit._draw(draws, seed))]


def _over(rates: Floats, lengths: Floats) -> Floats:
    """The chances of moving, when the rates [..., period, from, to] hold in turn for `lengths`."""
    parts = [scipy.linalg.expm(rates[..., at, :, :] * lengths[at]) for at in lengths.nonzero()[0]]
    return np.asarray(reduce(np.matmul, parts))
