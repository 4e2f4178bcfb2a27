"""Fit a semi-Markov chain to histories in which every move is timed.

Each state has one law for the length of a stay, whatever state comes next. The likelihood then
falls into two parts: the jump probabilities are the shares of the stays that ended, and each
state's law is fitted to all its stays, censored or not.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing, located
from carepath.models.arguments import confidence_level
from carepath.models.fitting.counts import CountFit, draw_rows, row_shares
from carepath.models.fitting.display import Displayed
from carepath.models.fitting.durations import (
    FAMILIES,
    HoldingTimeFit,
    fit_holding_time,
    read_families,
)
from carepath.models.fitting.occupancy import Stays
from carepath.models.fitting.prevalence import chosen_times, prevalence_table, since_first_visit
from carepath.models.fitting.records import Records, Visits, as_visits
from carepath.models.fitting.transitions import Move, direct_transitions
from carepath.models.fitting.uncertainty import draws_table, noted, seeded
from carepath.models.labels import Floats, Mask, positions
from carepath.models.semi_markov import SemiMarkovChain


@dataclass(frozen=True, eq=False, repr=False)
class SemiMarkovFit(Displayed):
    """Jump probabilities and holding times fitted by `fit_semi_markov`."""

    jumps: CountFit
    """Where stays ended."""
    holding_times: Mapping[Hashable, HoldingTimeFit]
    """How long they lasted, for each state that can be left."""
    notes: tuple[str, ...]
    _visits: Visits

    @property
    def states(self) -> pd.Index:
        """The states, in the order of every table."""
        return self.jumps.states

    @property
    def chain(self) -> SemiMarkovChain:
        """The fitted chain, with each state's best law."""
        laws = {state: fit.law for state, fit in self.holding_times.items()}
        return noted(self._chain(row_shares(self.jumps._weights), laws), self.notes)

    @property
    def estimates(self) -> pd.DataFrame:
        """The jump probabilities, and then each law's parameters, with intervals."""
        laws = [
            fit.estimates.rename(index=f"{state}: {fit.family} ".__add__)
            for state, fit in self.holding_times.items()
        ]
        return pd.concat([self.jumps.estimates[laws[0].columns], *laws])

    @property
    def comparison(self) -> pd.DataFrame:
        """By state and family: every law that was fitted, best first."""
        tables = {state: fit.comparison for state, fit in self.holding_times.items()}
        return pd.concat(tables, names=["state"])

    @property
    def log_likelihood(self) -> float:
        """The maximised log likelihood, comparable with that of `fit_exact`."""
        laws = self.holding_times.values()
        return self.jumps.log_likelihood + sum(fit.log_likelihood for fit in laws)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return self.jumps.aic + sum(fit.aic for fit in self.holding_times.values())

    def prevalence(self, times: Iterable[float] | None = None) -> pd.DataFrame:
        """Observed against expected shares of patients, by time since the first visit and state."""
        visits = since_first_visit(self._visits)

        def expected(start: Floats, at: Floats) -> Floats:
            return np.asarray(self.chain.distribution(start, at).to_numpy())

        wanted = chosen_times(visits, times)
        return prevalence_table(
            Stays.between(visits), self.states, expected, wanted, self.jumps.level
        )

    def draw_parameters(self, draws: int, *, seed: int = 0) -> pd.DataFrame:
        """Sets of `estimates`: Dirichlet jumps, and log-normal parameters of the chosen laws."""
        jumps, laws = self._draw(draws, seed)
        rows, columns = self.jumps._cells
        return draws_table(np.hstack([jumps[:, rows, columns], *laws]), self.estimates.index)

    def draw_chains(self, draws: int, *, seed: int = 0) -> list[SemiMarkovChain]:
        """The same draws as chains."""
        jumps, laws = self._draw(draws, seed)
        fits = list(zip(self.holding_times.items(), laws, strict=True))
        return [
            self._chain(matrix, {state: fit._law(drawn[at]) for (state, fit), drawn in fits})
            for at, matrix in enumerate(jumps)
        ]

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = f"SemiMarkovFit: AIC = {self.aic:.3f}"
        return heading, [self.estimates, self.comparison]

    def _draw(self, draws: int, seed: int) -> tuple[Floats, list[Floats]]:
        draws, generator = seeded(draws, seed, len(self.states) ** 2)
        jumps = draw_rows(self.jumps._weights, draws, generator)
        return jumps, [fit._draw(draws, generator) for fit in self.holding_times.values()]

    def _chain(self, jumps: Floats, laws: Mapping[Hashable, Any]) -> SemiMarkovChain:
        return SemiMarkovChain(jumps, [laws.get(state) for state in self.states], self.states)


def fit_semi_markov(
    records: Records | pd.DataFrame,
    transitions: Iterable[Move] | None = None,
    *,
    families: Iterable[str] | Mapping[Any, Iterable[str]] = FAMILIES,
    skip_first_stay: bool = False,
    level: float = 0.95,
) -> SemiMarkovFit:
    """Estimate where patients go next, and the law of how long they stay.

    Args:
        records: As for `fit_exact`: a row that repeats the state continues the same stay.
        transitions: The (from, to) pairs that can happen; by default, those in the records.
        families: The laws to choose among by AIC, or a mapping from state to its own choice.
        skip_first_stay: Leave out each patient's first stay, if it began before the first row.
        level: The confidence level of intervals.
    """
    level = confidence_level(level)
    moves, visits = direct_transitions(as_visits(records), transitions)
    states, size = moves.states, len(moves.states)
    stays, first = _whole_stays(visits)
    kept = (stays.end > stays.start) & ~(first & bool(skip_first_stay))
    ended = kept & (stays.source != stays.target)
    counts = np.zeros((size, size))
    np.add.at(counts, (stays.source[ended], stays.target[ended]), 1)
    if (unseen := ~moves.absorbing & ~counts.any(axis=1)).any() or not ended.any():
        raise InputError(
            f"No stay in {listing(states[unseen] if unseen.any() else states)} was seen to end, "
            "so its length cannot be estimated. Remove its transitions, or give more records."
        )
    if isinstance(families, Mapping):
        positions(states, families, "families")
    else:
        families = dict.fromkeys(states, read_families(families))
    notes, fits = list(visits.notes), {}
    for at in np.flatnonzero(~moves.absorbing):
        own, state = kept & (stays.source == at), states.tolist()[at]
        with located(f"State '{state}'"):
            fits[state] = fit_holding_time(
                (stays.end - stays.start)[own],
                ~ended[own],
                families=families.get(state, FAMILIES),
                level=level,
            )
        notes += [f"State '{state}': {note}" for note in fits[state].notes]
    if len(stuck := np.unique(stays.source[kept & moves.absorbing[stays.source]])):
        notes.append(f"Nobody was seen to leave {listing(states[stuck])}, so it is absorbing.")
    notes.append(
        "Each patient's first stay is left out."
        if skip_first_stay
        else "Each patient's first stay is taken to begin at the first row."
    )
    allowed = (moves.number >= 0) | np.diag(moves.absorbing)
    jumps = CountFit(states, level, counts, np.zeros_like(counts), allowed, moves.absorbing)
    return SemiMarkovFit(jumps, fits, tuple(notes), visits)


def _whole_stays(visits: Visits) -> tuple[Stays, Mask]:
    """One stay for each run of rows in the same state, and whether it is its patient's first."""
    begins = np.flatnonzero(visits.first | (np.diff(visits.state, prepend=-1) != 0))
    following = np.append(begins[1:], len(visits.state))
    ends = following - np.append(visits.first[begins[1:]], True)
    times, states = visits.time, visits.state
    stays = Stays(visits.patient[begins], times[begins], times[ends], states[begins], states[ends])
    return stays, visits.first[begins]
