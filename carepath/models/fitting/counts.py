"""Fit a discrete chain to counts of moves, or to visits one step apart.

The estimate is each count over its row's total, with Wilson's interval. With a Dirichlet prior α
it is the posterior mean (n_ij + α_ij) / Σ_j (n_ij + α_ij), with the beta distribution's
equal-tailed interval. Draws are Dirichlet(n + α) by row, so a move with no count and no prior
stays impossible.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from carepath.errors import InputError, listing
from carepath.models.arguments import confidence_level, finite_number
from carepath.models.discrete import DiscreteChain
from carepath.models.fitting.display import Displayed
from carepath.models.fitting.naming import move_name
from carepath.models.fitting.occupancy import Stays, read_times, round_times
from carepath.models.fitting.prevalence import prevalence_table
from carepath.models.fitting.records import Records
from carepath.models.fitting.steps import Steps, regular_steps
from carepath.models.fitting.transitions import Move, move_counts
from carepath.models.fitting.uncertainty import draws_table, normal_quantile, noted, seeded
from carepath.models.frames import from_by_to
from carepath.models.labels import Floats, Mask, States, pair_matrix, state_index, state_mask
from carepath.models.matrices import dense, square_matrix

_MOST_COUNT = 1e15


@dataclass(frozen=True, eq=False, repr=False)
class CountFit(Displayed):
    """Transition probabilities fitted by `fit_counts` or `fit_sequences`."""

    states: pd.Index
    level: float
    _counts: Floats
    _prior: Floats
    _allowed: Mask
    _absorbing: Mask
    _notes: tuple[str, ...] = ()
    _steps: Steps | None = None

    @property
    def counts(self) -> pd.DataFrame:
        """From by to: the moves that were seen."""
        return from_by_to(self._counts, self.states)

    @property
    def probabilities(self) -> pd.DataFrame:
        """From by to. The row of a state in `unobserved` is NaN."""
        return from_by_to(row_shares(self._weights), self.states)

    @property
    def unobserved(self) -> pd.Index:
        """States with no step out of them on record, no prior, and not declared absorbing."""
        return self.states[~self._weights.any(axis=1)]

    @property
    def chain(self) -> DiscreteChain:
        """The fitted chain. An error if any state is `unobserved`."""
        return noted(DiscreteChain(row_shares(self._complete_weights()), self.states), self.notes)

    @property
    def estimates(self) -> pd.DataFrame:
        """Each probability with its count, standard error and interval."""
        rows, columns = self._cells
        weights, totals = self._weights[rows, columns], self._weights.sum(axis=1)[rows]
        shares = row_shares(self._weights)[rows, columns]
        some = np.where(totals > 0, totals, np.nan)
        if self._prior.any():
            errors = np.sqrt(shares * (1 - shares) / (some + 1))
            lower, upper = _beta_interval(weights, some, self.level)
        else:
            errors = np.sqrt(shares * (1 - shares) / some)
            lower, upper = _wilson_interval(shares, some, self.level)
        table = {
            "from": self.states[rows],
            "to": self.states[columns],
            "count": self._counts[rows, columns],
            "estimate": shares,
            "standard_error": errors,
            "lower": np.where(totals > 0, lower, 0.0),
            "upper": np.where(totals > 0, upper, 1.0),
        }
        return pd.DataFrame(table).set_axis(self._names)

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the moves at the estimates."""
        seen = self._counts > 0
        return float(self._counts[seen] @ np.log(row_shares(self._weights)[seen]))

    @property
    def parameter_count(self) -> int:
        """The number of free probabilities in the rows that have counts."""
        return int(np.sum((self._allowed.sum(axis=1) - 1)[self._counts.any(axis=1)]))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * self.parameter_count - 2 * self.log_likelihood

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know."""
        seen, free = self._counts.sum(axis=1), ~self._absorbing
        has_prior = self._prior.any(axis=1)
        findings = (
            (
                free & (seen == 0) & ~has_prior,
                "No step out of {} is on record, so its probabilities are unknown.",
            ),
            (
                free & (seen == 0) & has_prior,
                "No step out of {} is on record, so its probabilities come from the prior alone.",
            ),
            (
                free & (seen > 0) & (seen == self._counts.diagonal()),
                "Nobody was seen to leave {}. If nobody can, list it in absorbing_states.",
            ),
        )
        found = [text.format(listing(self.states[at])) for at, text in findings if at.any()]
        return (*self._notes, *found)

    def prevalence(self, times: Iterable[float] | None = None) -> pd.DataFrame:
        """Observed against expected shares, by steps since the first visit and by state."""
        if self._steps is None:
            raise InputError("Prevalence needs the patients' histories. Fit to records instead.")
        visits, at = self._steps.visits, self._steps.at
        lengths = np.maximum(np.rint(np.diff(visits.time, prepend=0) / self._steps.length), 1)
        clock = np.cumsum(lengths)
        clock -= clock[visits.first][np.cumsum(visits.first) - 1]
        stays = Stays(
            visits.patient[at], clock[at], clock[at + 1], visits.state[at], visits.state[at + 1]
        )
        if times is None:
            times = np.unique(np.floor(round_times(0.0, stays.end.max(), 20)))

        def expected(start: Floats, steps: Floats) -> Floats:
            return np.asarray(self.chain.distribution(start, steps).to_numpy())

        return prevalence_table(stays, self.states, expected, read_times(times, 0.0), self.level)

    def draw_matrices(self, draws: int, *, seed: int = 0) -> Floats:
        """Transition matrices [draw, from, to] that reflect the uncertainty of the fit."""
        return draw_rows(self._complete_weights(), *seeded(draws, seed, self._counts.size))

    def draw_parameters(self, draws: int, *, seed: int = 0) -> pd.DataFrame:
        """The same draws, with a column for each row of `estimates`."""
        rows, columns = self._cells
        return draws_table(self.draw_matrices(draws, seed=seed)[:, rows, columns], self._names)

    def draw_chains(self, draws: int, *, seed: int = 0) -> list[DiscreteChain]:
        """The same draws as chains."""
        return [DiscreteChain(each, self.states) for each in self.draw_matrices(draws, seed=seed)]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = f"CountFit of {self._counts.sum():,.10g} steps"
        return heading, [self.probabilities, self.estimates]

    @property
    def _weights(self) -> Floats:
        return np.where(self._absorbing[:, None], self._allowed, self._counts + self._prior)

    @property
    def _cells(self) -> tuple[Any, ...]:
        return np.nonzero(self._allowed & ~self._absorbing[:, None])

    @property
    def _names(self) -> pd.Index:
        pairs = (self.states[at] for at in self._cells)
        return pd.Index([*map(move_name, *pairs)], name="parameter")

    def _complete_weights(self) -> Floats:
        if len(self.unobserved):
            raise InputError(
                f"No step out of {listing(self.unobserved)} is on record, so there is no chain "
                "without guessing. If it is final, list it in absorbing_states; or give a prior."
            )
        return self._weights


def fit_counts(
    counts: Any,
    states: Iterable[Hashable] | None = None,
    *,
    prior: Any = None,
    absorbing_states: States = (),
    level: float = 0.95,
) -> CountFit:
    """Estimate transition probabilities from counts of moves over one step.

    Args:
        counts: From by to: a DataFrame or an array. A DataFrame may leave out empty rows
            and columns, as `pandas.crosstab` does.
        states: Names of the states. The default is a DataFrame's labels, or else 0..n-1.
        prior: Counts to add to those seen: one number for every cell, or a table like `counts`.
        absorbing_states: States that nobody can leave.
        level: The confidence level of intervals.
    """
    values, index = read_counts(counts, states)
    absorbing = state_mask(index, absorbing_states, "absorbing_states", allow_empty=True)
    allowed = ~absorbing[:, None] | np.eye(len(index), dtype=bool)
    if (left := (values * ~allowed).any(axis=1)).any():
        raise InputError(
            f"{listing(index[left])} is in absorbing_states, but the counts show patients "
            "leaving it. Correct one or the other."
        )
    added = read_prior(prior, index, allowed & ~absorbing[:, None])
    notes = () if (values % 1 == 0).all() else ("Counts that are not whole act as weights.",)
    return CountFit(index, confidence_level(level), values, added, allowed, absorbing, notes)


def fit_sequences(
    records: Records | pd.DataFrame,
    transitions: Iterable[Move] | None = None,
    *,
    step: float | None = None,
    skip_irregular: bool = False,
    prior: Any = None,
    absorbing_states: States = (),
    level: float = 0.95,
) -> CountFit:
    """Estimate transition probabilities from visits that are one step apart.

    Args:
        records: `Records`, or a DataFrame with the columns id, time and state.
        transitions: The (from, to) pairs that can happen in one step; by default, all.
        step: The length of a step in the records' time; by default, the median gap.
        skip_irregular: Leave out gaps that differ from a step by over 15%, instead of refusing.
        prior: As for `fit_counts`.
        absorbing_states: States that nobody can leave.
        level: The confidence level of intervals.
    """
    steps = regular_steps(records, step, skip_irregular, transitions, absorbing_states)
    counts = move_counts(steps.visits, steps.at)
    added = read_prior(prior, steps.states, steps.allowed & ~steps.absorbing[:, None])
    level = confidence_level(level)
    fit = CountFit(steps.states, level, counts, added, steps.allowed, steps.absorbing)
    return replace(fit, _notes=steps.visits.notes, _steps=steps)


def read_counts(counts: Any, states: Iterable[Hashable] | None) -> tuple[Floats, pd.Index]:
    """A checked copy of a from-by-to table of counts, and its states."""
    if isinstance(counts, pd.DataFrame) and counts.index.is_unique and counts.columns.is_unique:
        states = None if states is None else state_index(states)
        counts = _squared(counts, states)
    matrix, index = square_matrix(counts, states, "The table of counts")
    values = dense(matrix)
    for row, column in np.argwhere(~((values >= 0) & (values <= _MOST_COUNT)))[:1]:
        raise InputError(
            f"The count of {move_name(index[row], index[column])} is {values[row, column]:g}. "
            f"Give a number from 0 to {_MOST_COUNT:g}."
        )
    totals = values.sum(axis=1)
    if (values % 1 != 0).any() and np.allclose(totals[totals > 0], 1, atol=0.02):
        raise InputError("The counts look like probabilities. Give the numbers of moves seen.")
    return values, index


def _squared(counts: pd.DataFrame, states: pd.Index | None) -> pd.DataFrame:
    """A cross-tabulation has no row for a final state, and no column for one never entered."""
    rows, columns = set(counts.index), set(counts.columns)
    if states is not None and rows | columns <= set(states):
        return counts.reindex(index=states, columns=states, fill_value=0)
    if rows < columns:
        return counts.reindex(counts.columns, fill_value=0)
    if columns < rows:
        return counts.reindex(columns=counts.index, fill_value=0)
    if states is None and rows != columns and rows & columns:
        raise InputError(
            f"The counts have no column for {listing(sorted(rows - columns, key=str))} and no row "
            f"for {listing(sorted(columns - rows, key=str))}. Correct the spelling, or if that is "
            "right, list all the states in states."
        )
    return counts


def read_prior(prior: Any, states: pd.Index, free: Mask) -> Floats:
    """The counts that a Dirichlet prior adds to the `free` cells."""
    if prior is None or np.isscalar(prior):
        each = 0.0 if prior is None else finite_number(prior, "prior", least=0)
        return np.where(free, each, 0.0)
    added = dense(pair_matrix(states, prior, "prior"))
    wrong = (added < 0) | ((added > 0) & ~free & ~np.eye(len(states), dtype=bool))
    for row, column in np.argwhere(wrong)[:1]:
        raise InputError(
            f"The prior for {move_name(states[row], states[column])} is {added[row, column]:g}. "
            "It must be 0 or more, and 0 for a move that the model forbids."
        )
    return np.where(free, added, 0.0)


def row_shares(weights: Floats) -> Floats:
    """Each row over its total; NaN where the total is 0."""
    totals = weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights / np.where(totals > 0, totals, np.nan), dtype=float)


def draw_rows(weights: Floats, draws: int, generator: np.random.Generator) -> Floats:
    """[draw, row, column], with each row Dirichlet in its positive weights."""
    drawn = np.zeros((draws, *weights.shape))
    for at, row in enumerate(weights):
        drawn[:, at, row > 0] = generator.dirichlet(row[row > 0], draws)
    return drawn


def _wilson_interval(shares: Floats, totals: Floats, level: float) -> tuple[Floats, Floats]:
    pull = normal_quantile(level) ** 2 / totals
    middle = (shares + pull / 2) / (1 + pull)
    margin = np.sqrt(pull * shares * (1 - shares) + pull**2 / 4) / (1 + pull)
    return np.where(shares == 0, 0, middle - margin), np.where(shares == 1, 1, middle + margin)


def _beta_interval(weights: Floats, totals: Floats, level: float) -> tuple[Floats, Floats]:
    certain = (weights == 0) | (weights >= totals)
    own, rest = np.where(certain, 1, weights), np.where(certain, 1, totals - weights)
    lower, upper = (
        np.where(certain, weights / totals, scipy.special.betaincinv(own, rest, tail))
        for tail in ((1 - level) / 2, (1 + level) / 2)
    )
    return lower, upper
