"""A process under one criterion, as the flat list of options that the searches work on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from carepath import limits
from carepath.errors import InputError, listing
from carepath.models.arguments import finite_number
from carepath.models.labels import start_vector
from carepath.models.structure import reachable
from carepath.policy.criterion import Criterion, read_criterion
from carepath.policy.pairs import Flags, Floats, Ints, Pairs, offsets
from carepath.policy.process import DecisionProcess
from carepath.policy.structure import end_components
from carepath.policy.tradeoffs.dynamics import Average, Discounted, Dynamics, Finite, Optimum
from carepath.policy.tradeoffs.objective import (
    Weights,
    outcome_names,
    read_terminals,
    weighted,
    weighted_terminal,
)

# Below this many cells, dense arithmetic is quicker than the overhead of sparse.
_DENSE_CELLS = 40_000


@dataclass(frozen=True, eq=False)
class Setting:
    """Options and points run step by step, and within a step as the process stores them."""

    process: DecisionProcess
    criterion: Criterion
    terminals: Mapping[str, Floats]
    start: Floats
    patients: float

    @classmethod
    def read(
        cls,
        process: DecisionProcess,
        horizon: Any,
        discount_factor: Any,
        criterion: Any,
        terminal_costs: Any,
    ) -> Setting:
        """Check the criterion. Until `starting` is called, every state counts alike."""
        read = read_criterion(process, horizon, discount_factor, criterion)
        terminals = read_terminals(process, read, terminal_costs)
        count = len(process.states)
        return cls(process, read, terminals, np.full(count, 1 / count), 1.0)

    def starting(self, start: Any, patients: Any) -> Setting:
        return replace(
            self,
            start=start_vector(self.process.states, start),
            patients=finite_number(patients, "patients", above=0),
        )

    @cached_property
    def steps(self) -> tuple[Pairs, ...]:
        given = [self.process._at(step) for step in range(self.criterion.horizon or 1)]
        options = sum(len(pairs.costs) for pairs in given)
        limits.ARRAY_CELLS.check(8 * options, "Searching every action, state and step")
        quick = {
            pairs: replace(pairs, matrix=pairs.matrix.toarray())
            for pairs in set(given)
            if not pairs.is_dense and np.prod(pairs.matrix.shape) <= _DENSE_CELLS
        }
        return tuple(quick.get(pairs, pairs) for pairs in given)

    @cached_property
    def first(self) -> Ints:
        """Where each step's options begin."""
        return offsets(np.array([len(pairs.costs) for pairs in self.steps]))

    @cached_property
    def options(self) -> Pairs:
        """The grouping of options into points; its `state` is the point, and it has no matrix."""
        counts = np.concatenate([np.diff(pairs.first) for pairs in self.steps])
        action = np.concatenate([pairs.action for pairs in self.steps])
        return Pairs(None, offsets(counts), action, np.zeros(len(action)))

    @cached_property
    def step(self) -> Ints:
        """The step of each option."""
        return self.options.state // len(self.start)

    @cached_property
    def live(self) -> Flags:
        """The states from which some outcome can still accrue. The rest, like death, are ends."""
        accrues = np.any(list(self.terminals.values()), axis=0)
        moves = None
        for pairs in set(self.steps):
            counted = np.any([pairs.costs, *pairs.outcomes.values()], axis=0)
            accrues[pairs.state[counted]] = True
            own = pairs.mixing(np.ones(len(counted))) @ pairs.sparse
            moves = own if moves is None else moves + own
        assert moves is not None
        return reachable(moves.T, accrues)

    @cached_property
    def dynamics(self) -> Dynamics:
        name, pairs = self.criterion.name, self.steps[0]
        if name == "finite":
            return Finite(self.steps, self.first)
        if name == "average":
            return Average(pairs)
        if name == "discounted":
            return Discounted(pairs, self.criterion.discount, np.ones(len(self.start), dtype=bool))
        self.refuse_endless(end_components(pairs, self.live[pairs.state]).of_state >= 0)
        return Discounted(pairs, 1.0, self.live)

    def refuse_endless(self, trapped: Flags) -> None:
        if trapped.any():
            raise InputError(
                "Here the criterion 'total' needs every policy to end, but a patient can stay for "
                f"ever among {listing(self.process.states[trapped])}. "
                "Give a horizon or a discount_factor."
            )

    def amounts(
        self, weights: Weights, *, discounted: bool = True, terminal: bool = True
    ) -> Floats:
        """What a visit to each option adds to a weighted sum of outcomes, for all the patients."""
        own = {pairs: weighted(pairs, weights) for pairs in set(self.steps)}
        amounts = np.concatenate([own[pairs] for pairs in self.steps])
        if self.criterion.horizon and terminal:
            at_end = self.criterion.discount * weighted_terminal(self.terminals, weights)
            amounts[self.first[-2] :] += self.steps[-1].matrix @ at_end
        if self.criterion.horizon and discounted:
            amounts *= self.criterion.discount**self.step
        return self.patients * amounts

    def optimum(
        self, costs: Floats, allowed: Flags | None = None, near: Ints | None = None
    ) -> Optimum:
        return self.dynamics.optimum(costs, allowed, near)

    def shares(self, choice: Ints) -> Floats:
        """The shares of a policy that does not mix."""
        shares = np.zeros(len(self.step))
        shares[choice] = 1
        return shares

    def visits(self, shares: Floats) -> Floats:
        return self.dynamics.visits(shares, self.start)

    def by_point(self, amounts: Floats) -> Floats:
        """The sum over each point's options."""
        return np.add.reduceat(amounts, self.options.first[:-1])

    @cached_property
    def _outcomes(self) -> Floats:
        return np.array([self.amounts({name: 1}) for name in outcome_names(self.process)])

    def totals(self, visits: Floats) -> pd.Series:
        """Every outcome of a policy with these visits."""
        names = pd.Index(outcome_names(self.process), name="outcome")
        return pd.Series(self._outcomes @ visits + 0.0, index=names, name="total")

    def policy(self, choice: Ints) -> pd.Series:
        """The action in each state, at the first step if there is a horizon."""
        actions = self.process.actions.take(self.options.action[choice[: len(self.start)]])
        return pd.Series(actions, index=self.process.states.rename("state"), name="action")

    def policy_by_step(self, choice: Ints) -> pd.DataFrame | None:
        """The action at each step in each state; None without a horizon."""
        if not self.criterion.horizon:
            return None
        actions = self.process.actions.to_numpy()[self.options.action[choice]]
        return pd.DataFrame(
            actions.reshape(self.criterion.horizon, -1),
            index=pd.RangeIndex(self.criterion.horizon, name="step"),
            columns=self.process.states.rename("state"),
        )

    def labels(self, options: Ints) -> pd.MultiIndex:
        """The state and action of some options, after the step if there is a horizon."""
        step, state = np.divmod(self.options.state[options], len(self.start))
        index = pd.MultiIndex(
            levels=[range(len(self.steps)), self.process.states, self.process.actions],
            codes=[step, state, self.options.action[options]],
            names=["step", "state", "action"],
        )
        return index if self.criterion.horizon else index.droplevel("step")
