"""A decision process from patient records that say which treatment was given.

From regular visits, each state and treatment has the shares of its own next states. From a fit of
rates with the treatment as a covariate, a treatment's matrix is exp(Q step). Either way, a
treatment is offered only in the states where the records show it being used.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from carepath import limits
from carepath.errors import InputError, listing, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.models.fitting.counts import draw_rows, read_prior, row_shares
from carepath.models.fitting.naming import natural_order
from carepath.models.fitting.rate_fit import RateFit
from carepath.models.fitting.records import Records, Visits
from carepath.models.fitting.steps import regular_steps
from carepath.models.fitting.transitions import Move
from carepath.models.fitting.uncertainty import seeded
from carepath.models.labels import (
    ByState,
    Floats,
    Ints,
    Mask,
    States,
    pair_matrix,
    state_vector,
)
from carepath.models.matrices import dense
from carepath.policy.process import DecisionProcess

CONFOUNDING = (
    "Treatment effects from observational records may be confounded: patients who got one "
    "treatment may differ from those who got another in ways that the records do not show."
)
NO_CHOICE = "no choice"
FEW_OBSERVATIONS = 30
_MOST_TREATMENTS = 1_000


class FittedProcess(DecisionProcess):
    """A `DecisionProcess` that knows how much evidence stands behind it."""

    _observations: pd.DataFrame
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
    menu = _Menu.of(observations, steps.absorbing, least_observations)
    menu = menu.priced(treatment_costs, state_costs, transition_costs, outcomes, maximize)
    added = read_prior(prior, steps.states, steps.allowed & ~steps.absorbing[:, None])
    weights = menu.rows(counts + added[:, None, :])
    process = menu.fitted(row_shares(weights), visits.notes, _DrawnCounts(menu, weights))
    seen = np.where(menu.treatment < 0, 0.0, menu.rows(counts).sum(axis=1))
    vars(process)["_pairs"] = replace(process._pairs, counts=seen)
    return process


def process_from_fit(
    fit: RateFit,
    *,
    review_interval: float,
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
    patient; those left out are at the fit's reference. The rest is as for `process_from_records`.
    """
    if not isinstance(fit, RateFit):
        raise InputError("Give the result of fit_panel or fit_exact, or use process_from_records.")
    step = finite_number(review_interval, "review_interval", above=0)
    if treatment not in list(fit.reference):
        raise InputError(
            f"The fit has no covariate '{treatment}', so every treatment would work alike. "
            "Add it to the fit's covariates."
        )
    if fit._model.periods > 1:
        raise InputError("A decision process needs rates that stay the same. Remove change_times.")
    fit._model.features_at(covariates)
    patient = dict({} if covariates is None else covariates)
    if treatment in patient:
        raise InputError(f"'{treatment}' is what the policy chooses, so it cannot be fixed.")
    visits, size, absorbing = (
        fit._evidence.visits,
        len(fit.states),
        fit._model.transitions.absorbing,
    )
    at = visits.followed[np.isin(visits.state[visits.followed], np.flatnonzero(~absorbing))]
    treatments, given = _treatments(visits, treatment, at)
    counts = np.zeros((size, len(treatments)))
    np.add.at(counts, (visits.state[at], given), 1)
    menu = _Menu.of(_tabled(counts, fit.states, treatments), absorbing, least_observations)
    menu = menu.priced(treatment_costs, state_costs, transition_costs, outcomes, maximize)
    drawn = _DrawnRates(menu, fit, step, [{**patient, treatment: each} for each in treatments])
    return menu.fitted(drawn.rows(fit._maximum.point), fit.notes, drawn)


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


@dataclass(frozen=True, eq=False)
class _Menu:
    """The state-treatment pairs on offer, in order of state. A final state has treatment -1."""

    observations: pd.DataFrame
    state: Ints
    treatment: Ints
    notes: tuple[str, ...]
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, observations: pd.DataFrame, absorbing: Mask, least: int) -> _Menu:
        least = whole_number(least, "least_observations", least=1)
        counts = observations.to_numpy()
        offered = counts >= least
        if (empty := ~absorbing & ~offered.any(axis=1)).any():
            raise InputError(
                f"No treatment has {least} or more observations in "
                f"{listing(observations.index[empty])}, so what follows there is unknown. "
                "If the state is final, say so; otherwise merge it with another."
            )

        def pairs(which: Mask) -> str:
            states, names = observations.axes
            return listing(f"{names[action]} in {states[at]}" for at, action in np.argwhere(which))

        notes = [CONFOUNDING]
        if (withheld := ~offered & ~absorbing[:, None]).any():
            reason = "never observed" if least == 1 else f"under {least} observations"
            notes.append(f"Not offered ({reason}): {pairs(withheld)}.")
        if (thin := offered & (counts < FEW_OBSERVATIONS)).any():
            notes.append(f"Under {FEW_OBSERVATIONS} observations stand behind {pairs(thin)}.")
        state, column = np.nonzero(np.column_stack([absorbing, offered]))
        return cls(observations, state, column - 1, tuple(notes), {})

    def priced(
        self,
        treatment_costs: Mapping[Any, Any] | None,
        state_costs: ByState | None,
        transition_costs: Any,
        outcomes: Mapping[str, ByState] | None,
        maximize: bool,
    ) -> _Menu:
        if treatment_costs is None and state_costs is None and transition_costs is None:
            raise InputError("Give treatment_costs, state_costs or transition_costs.")
        if not isinstance(outcomes, Mapping | None):
            raise InputError("outcomes must map each name to an amount for each state.")
        states = self.observations.index.rename(None)
        by_state = state_vector(states, state_costs, "state_costs")
        costs = by_state[self.state] + self._treatment_costs(treatment_costs)
        notes, final = self.notes, self.state[self.treatment < 0]
        if not maximize and len(free := final[by_state[final] <= 0]):
            notes += (
                f"Time in {listing(states[free])} costs nothing, so a minimum-cost policy gains "
                "by reaching it. If that is a bad outcome, give it a cost or weigh health too.",
            )
        if transition_costs is not None:
            by_move = dense(pair_matrix(states, transition_costs, "transition_costs"))
            costs = costs[:, None] + by_move[self.state]
        amounts = {
            name: state_vector(states, values, f"outcomes: '{name}'")[self.state]
            for name, values in (outcomes or {}).items()
        }
        settings = {"costs": costs, "states": states, "outcomes": amounts, "maximize": maximize}
        return replace(self, notes=notes, settings=settings)

    def rows(self, by_treatment: Floats) -> Floats:
        """[..., pair, next state] from [..., state, treatment, next state]."""
        rows = by_treatment[..., self.state, self.treatment, :]
        final = self.treatment < 0
        rows[..., final, :] = np.eye(rows.shape[-1])[self.state[final]]
        return rows

    def process(self, rows: Floats, kind: type[DecisionProcess] = DecisionProcess) -> Any:
        names = [*self.observations.columns.tolist(), NO_CHOICE]
        actions = [names[at] for at in self.treatment]
        return kind.from_pairs(self.observations.index[self.state], actions, rows, **self.settings)

    def fitted(
        self, rows: Floats, notes: Iterable[str], draw: Callable[[int, int], list[DecisionProcess]]
    ) -> FittedProcess:
        process: FittedProcess = self.process(rows, FittedProcess)
        vars(process).update(
            notes=(*notes, *self.notes, *process.notes), _observations=self.observations, _draw=draw
        )
        return process

    def _treatment_costs(self, given: Mapping[Any, Any] | None) -> Floats:
        states, treatments = self.observations.axes
        costs = np.zeros((len(states), len(treatments) + 1))
        if given is not None:
            if not hasattr(given, "items"):
                raise InputError("treatment_costs must map each treatment to its cost for a step.")
            for name in dict(given.items()):
                if name not in treatments:
                    raise InputError(
                        f"treatment_costs: the records have no treatment {name!r}. "
                        f"{suggestion(name, treatments)}"
                    )
            for at in np.unique(self.treatment[self.treatment >= 0]):
                name = treatments[at]
                if name not in given:
                    raise InputError(f"treatment_costs has no cost for '{name}'. Give one, even 0.")
                what = f"treatment_costs: '{name}'"
                if isinstance(given[name], Mapping | pd.Series):
                    costs[:, at] = state_vector(states, given[name], what)
                else:
                    costs[:, at] = finite_number(given[name], what)
        return np.asarray(costs[self.state, self.treatment])


@dataclass(frozen=True, eq=False)
class _DrawnCounts:
    menu: _Menu
    weights: Floats

    def __call__(self, draws: int, seed: int) -> list[DecisionProcess]:
        drawn = draw_rows(self.weights, *seeded(draws, seed, self.weights.size))
        return [self.menu.process(rows) for rows in drawn]


@dataclass(frozen=True, eq=False)
class _DrawnRates:
    menu: _Menu
    fit: RateFit
    step: float
    patients: list[dict[Any, Any]]

    def rows(self, parameters: Floats) -> Floats:
        rates = [self.fit._matrices(parameters, each)[..., 0, :, :] for each in self.patients]
        matrices = [scipy.linalg.expm(each * self.step) for each in rates]
        # Rounding can leave a chance of 0 a hair below it.
        return self.menu.rows(row_shares(np.maximum(np.stack(matrices, axis=-2), 0)))

    def __call__(self, draws: int, seed: int) -> list[DecisionProcess]:
        return [self.menu.process(rows) for rows in self.rows(self.fit._draw(draws, seed))]
