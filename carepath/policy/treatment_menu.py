"""The treatments that records put on offer in each state, and what they cost."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from carepath.errors import InputError, listing, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.models.labels import ByState, Floats, Ints, Mask, Matrix, pair_matrix, state_vector
from carepath.models.matrices import dense
from carepath.policy.process import DecisionProcess

NO_CHOICE = "no choice"
FEW_OBSERVATIONS = 30


@dataclass(frozen=True, eq=False)
class Menu:
    """The state-treatment pairs on offer, in order of state. A final state has treatment -1."""

    observations: pd.DataFrame
    state: Ints
    treatment: Ints
    notes: tuple[str, ...]
    settings: Mapping[str, Any]

    @classmethod
    def of(cls, observations: pd.DataFrame, absorbing: Mask, least: int) -> Menu:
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

        notes = []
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
    ) -> Menu:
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

    def stated_costs(self, allowed: Mask) -> Matrix:
        """The cost of each `allowed` move, zeros included. A worst case can open no other move."""
        cells = allowed[self.state]
        costs = np.broadcast_to(self.settings["costs"].reshape(len(cells), -1), cells.shape)
        return scipy.sparse.csr_array((costs[cells], np.nonzero(cells)), shape=cells.shape)

    def rows(self, by_treatment: Floats) -> Floats:
        """[..., pair, next state] from [..., state, treatment, next state]."""
        rows = by_treatment[..., self.state, self.treatment, :]
        final = self.treatment < 0
        rows[..., final, :] = np.eye(rows.shape[-1])[self.state[final]]
        return rows

    def process(self, rows: Floats, kind: type[DecisionProcess] = DecisionProcess) -> Any:
        """The process with these rows, or with those of each step if they have a third axis."""
        if rows.ndim == 3:
            distinct, of_step = np.unique(rows, axis=0, return_inverse=True)
            parts = [self.process(each, kind) for each in distinct]
            return kind.by_step([parts[at] for at in of_step.ravel()])
        names = [*self.observations.columns.tolist(), NO_CHOICE]
        actions = [names[at] for at in self.treatment]
        return kind.from_pairs(self.observations.index[self.state], actions, rows, **self.settings)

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
