"""Seeded small models, and their optimum from every policy in turn, to 300 digits.

Nothing here shares code or method with the solvers. The undiscounted criteria are limits of the
discounted one, taken with a discount so near 1 that the difference is below 1e-25.
"""

import itertools
from dataclasses import dataclass
from decimal import Decimal, localcontext
from functools import cache

import numpy as np
import scipy.sparse

from carepath.policy.process import DecisionProcess

SHAPES = ("dense", "sparse", "deterministic", "progressive", "absorbing", "tied", "free", "tiny")
NEGLIGIBLE = Decimal("1e-25")


@dataclass(frozen=True, eq=False)
class Model:
    transitions: np.ndarray
    costs: np.ndarray
    available: np.ndarray
    maximize: bool

    def process(self, sparse=False):
        matrices = self.transitions
        if sparse:
            matrices = [scipy.sparse.csr_array(matrix) for matrix in matrices]
        return DecisionProcess(
            matrices, self.costs, available=self.available, maximize=self.maximize
        )

    def policies(self):
        return itertools.product(*(np.flatnonzero(row).tolist() for row in self.available))

    def best(self, values):
        return max(values) if self.maximize else min(values)


@cache
def model(shape, seed, ends=False):
    """A model of 1 to 5 states. With `ends`, the last is absorbing and free."""
    rng = np.random.default_rng([SHAPES.index(shape), seed])
    count = int(rng.choice([1, 2, 3, 4, 4, 5, 5]))
    width = int(rng.integers(2, 4)) if count < 5 else 2
    weights = _weights(shape, rng, width, count)
    costs = rng.random((count, width)) - rng.choice([0, 0, 0.3, 1])
    if shape in ("tied", "free", "deterministic"):
        costs = rng.integers(-(seed % 3 == 0), 3, (count, width)).astype(float)
    if shape == "free":
        costs *= rng.random((count, width)) < 0.5
    if ends:
        weights[:, -1], costs[-1] = np.eye(count)[-1], 0
    maximize = bool(rng.random() < 0.4)
    available = rng.random((count, width)) < 0.85
    available[np.arange(count), rng.integers(0, width, count)] = True
    costs *= rng.choice([1, 1, 2.0**-30, 2.0**30]) * (-1 if maximize else 1)
    return Model(weights / weights.sum(axis=2, keepdims=True), costs, available, maximize)


def _weights(shape, rng, width, count):
    size = (width, count, count)
    one_move = np.eye(count)[rng.integers(0, count, size[:2])]
    weights = rng.random(size)
    if shape == "dense":
        return weights
    if shape == "deterministic":
        return one_move
    if shape == "progressive":
        return np.triu(weights * (rng.random(size) < 0.7) + 0.1 * np.eye(count))
    if shape in ("tied", "free"):
        return one_move + np.eye(count)[rng.integers(0, count, size[:2])]
    if shape == "tiny":
        return one_move + (weights < 0.4) * 10.0 ** rng.integers(-9, 0, size)
    weights = one_move + weights * (rng.random(size) < 0.3)
    if shape == "absorbing":
        weights[:, :2] = np.eye(count)[:2]
    return weights


def _row(model, state, action):
    row = [Decimal(chance) for chance in model.transitions[action, state]]
    row[state] += 1 - sum(row)
    return row


@cache
def discounted(model, policy, loss):
    """The values of a policy when each step counts for `1 - loss` of the one before."""
    count = len(policy)
    with localcontext(prec=300):
        system = [
            [(state == to) - (1 - loss) * p for to, p in enumerate(_row(model, state, action))]
            + [Decimal(model.costs[state, action])]
            for state, action in enumerate(policy)
        ]
        for pivot, row in itertools.product(range(count), repeat=2):
            if row != pivot:
                factor = system[row][pivot] / system[pivot][pivot]
                system[row] = [
                    x - factor * y for x, y in zip(system[row], system[pivot], strict=True)
                ]
        return [system[state][-1] / system[state][state] for state in range(count)]


def gain(model, policy):
    with localcontext(prec=300):
        return [value.scaleb(-140) for value in discounted(model, policy, Decimal("1e-140"))]


def bias(model, policy):
    with localcontext(prec=300):
        values = discounted(model, policy, Decimal("1e-90"))
        return [v - g.scaleb(90) for v, g in zip(values, gain(model, policy), strict=True)]


def values(model, policy, arguments):
    if arguments.get("criterion") == "average":
        return gain(model, policy)
    if arguments.get("criterion") == "total":
        return discounted(model, policy, Decimal("1e-140"))
    with localcontext(prec=300):
        return discounted(model, policy, 1 - Decimal(arguments["discount_factor"]))


def optimum(model, arguments):
    each = [values(model, policy, arguments) for policy in model.policies()]
    return [model.best(by_policy) for by_policy in zip(*each, strict=True)]


def step_back(model, policy, discount, later):
    with localcontext(prec=60):
        return [
            Decimal(model.costs[state, action])
            + Decimal(discount)
            * sum(p * v for p, v in zip(_row(model, state, action), later, strict=True))
            for state, action in enumerate(policy)
        ]


def has_cancelling_cycle(model):
    """Whether some policy circles for ever through amounts that are not 0 but average to 0."""
    sizes = Model(model.transitions, np.abs(model.costs), model.available, False)
    return any(
        abs(net) < Decimal("1e-14") * gross and gross > NEGLIGIBLE
        for policy in model.policies()
        for net, gross in zip(gain(model, policy), gain(sizes, policy), strict=True)
    )


def distance(found, exact):
    """The largest error of the floats `found`, less what the limits themselves leave out."""
    return max(abs(Decimal(x) - y) for x, y in zip(found, exact, strict=True)) - NEGLIGIBLE
