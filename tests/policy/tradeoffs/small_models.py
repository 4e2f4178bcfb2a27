"""Small random models, and their answers by enumerating every policy with plain numpy."""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.optimize import linprog

from carepath.policy.process import DecisionProcess

CRITERIA = {
    "finite": {"horizon": 3, "discount_factor": 0.9},
    "discounted": {"discount_factor": 0.9},
    "average": {"criterion": "average"},
    "total": {"criterion": "total"},
}
NAMES = ("cost", "drugs", "health")

# Abubakar (2004), section 5.15, as [action][from][to], with costs in naira.
CATARRH = np.array(
    [
        [[0.6, 0.2, 0.2], [0.1, 0.6, 0.3], [0.1, 0.2, 0.7]],
        [[0.8, 0.1, 0.1], [0.6, 0.3, 0.1], [0.5, 0.4, 0.1]],
    ]
)
CATARRH_COSTS = 100.0 * np.array(
    [[[1, 1, 3], [2, 2, 3], [1, 2, 4]], [[1, 2, 2], [3, 2, 4], [3, 2, 1]]]
)


def catarrh():
    return DecisionProcess(
        CATARRH,
        CATARRH_COSTS,
        states=["none", "mild", "severe"],
        actions={"none": ["self", "doctor"], "mild": ["low", "high"], "severe": ["keep", "change"]},
        outcomes={"drugs": [[0, 150], [50, 300], [50, 400]], "days_ill": [0, 1, 1]},
    )


@dataclass
class Model:
    """`amounts` is [outcome][state][action]. States and actions are labelled out of order."""

    transitions: np.ndarray
    amounts: np.ndarray
    start: np.ndarray
    criterion: str
    sparse: bool = False

    @property
    def arguments(self):
        return CRITERIA[self.criterion]

    @property
    def states(self):
        return list(range(len(self.start), 0, -1))

    @property
    def actions(self):
        return list(range(len(self.transitions), 0, -1))

    @property
    def process(self):
        given = [scipy.sparse.csr_array(p) if self.sparse else p for p in self.transitions]
        return DecisionProcess(
            given,
            self.amounts[0],
            states=self.states,
            actions=self.actions,
            outcomes=dict(zip(NAMES[1:], self.amounts[1:], strict=True)),
        )

    def policies(self):
        """Every unmixed policy, as [policy][step][state], with one step if there is no horizon."""
        actions, states = self.transitions.shape[:2]
        steps = self.arguments.get("horizon", 1)
        every = itertools.product(range(actions), repeat=steps * states)
        return np.array(list(every)).reshape(-1, steps, states)

    def positions(self, labels):
        """A policy's labels as [step][state] positions."""
        return len(self.transitions) - np.atleast_2d(np.array(labels, dtype=int))

    def visits(self, shares, start=None, discount=None):
        """Uses of each [step][state][action], for shares laid out alike after any leading axes."""
        present = self.start if start is None else start
        discount = self.arguments.get("discount_factor", 1.0) if discount is None else discount
        chains = np.einsum("...tsa,asj->...tsj", shares, self.transitions)
        if self.criterion == "finite":
            visits = np.empty(shares.shape)
            for step in range(shares.shape[-3]):
                visits[..., step, :, :] = present[..., None] * shares[..., step, :, :]
                present = discount * np.einsum("...s,...sj->...j", present, chains[..., step, :, :])
            return visits
        identity = np.eye(len(present))
        if self.criterion == "average":
            stays = (identity + chains) / 2
            for _ in range(45):
                stays = stays @ stays
                stays /= stays.sum(axis=-1, keepdims=True)
        else:
            if self.criterion == "total":
                chains[..., -1, :] = 0
            stays = np.linalg.inv(identity - discount * chains)
        return (present @ stays)[..., None] * shares

    def shares(self, policies):
        return np.eye(len(self.transitions))[policies]

    def totals(self, shares, start=None):
        """Every outcome, in the last axis."""
        return np.einsum("...tsa,ksa->...k", self.visits(shares, start), self.amounts)

    def every_total(self):
        return self.totals(self.shares(self.policies()))


def random_model(seed, criterion):
    """Odd seeds give whole costs and few successors: ties, closed classes and unreached states."""
    rng = np.random.default_rng(seed)
    states, actions = (3, 2) if criterion == "finite" else (4, 3)
    weights = rng.random((actions, states, states))
    amounts = rng.random((3, states, actions)) * 10.0 ** rng.integers(-3, 7, (3, 1, 1))
    start = rng.dirichlet(np.ones(states))
    if seed % 2:
        kept = rng.random(weights.shape) + 0.3 * np.eye(states)
        weights = (kept >= np.minimum(kept.max(axis=2, keepdims=True), 0.9)).astype(float)
        amounts = rng.integers(0, 4, amounts.shape).astype(float)
        start = np.eye(states)[0]
    if criterion == "total":
        weights[:, :, -1] += 0.5
        weights[:, -1], amounts[:, -1] = np.eye(states)[-1], 0
    transitions = weights / weights.sum(axis=2, keepdims=True)
    return Model(transitions, amounts, start, criterion, sparse=seed % 3 == 0)


def best_mixture(costs, rows, bounds):
    """The least cost of any lottery over policies within the bounds; inf if there is none."""
    unit, units = np.abs(costs).max() or 1, np.abs(rows).max(axis=1) + 1e-9
    whole = np.ones((1, len(costs)))
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    found = linprog(costs / unit, rows / units[:, None], bounds / units, whole, [1], options=tight)
    assert found.status in (0, 2)
    return found.fun * unit if found.status == 0 else np.inf
