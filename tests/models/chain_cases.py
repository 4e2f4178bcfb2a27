"""Chains that several test files use, and slow, obvious ways to get their answers."""

from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import strategies as st

from carepath.models.discrete import DiscreteChain

either_form = pytest.mark.parametrize(
    "form",
    [lambda m: np.array(m, float), lambda m: sp.csr_array(np.array(m, float))],
    ids=["dense", "sparse"],
)

# Yashin (1982), Table 1.
ILLNESS_DEATH = [[0.5, 0.5, 0], [0.8, 0.1, 0.1], [0, 0, 1]]
YASHIN_START = [0.8, 0.2, 0]

# Abubakar (2004), chapter 5.
WET = np.array([[19, 1, 2], [2, 9, 4], [1, 2, 7]])
DRY = np.array([[12, 2, 3], [6, 6, 7], [1, 2, 8]])
CATARRH_RATES = [[0, 1 / 3, 1 / 5], [1 / 4, 0, 1 / 11], [1 / 2, 1 / 4, 0]]

# The yearly rates that R's msm 1.7 fits to the heart transplant data of Sharples et al. (2003).
CAV_RATES = [
    [0, 0.127874246436278, 0, 0.0424853660426743],
    [0.225101601894162, 0, 0.342595648305152, 0.0402659871138892],
    [0, 0.130623845491053, 0, 0.306459593095537],
    [0, 0, 0, 0],
]


def shares(counts):
    return counts / counts.sum(axis=-1, keepdims=True)


def random_matrix(rng, size, zeros=0.3):
    weights = rng.random((size, size)) * (rng.random((size, size)) > zeros)
    weights[np.arange(size), rng.integers(size, size=size)] += 0.2
    return shares(weights)


def random_rates(rng, size):
    rates = 2 * random_matrix(rng, size)
    return rates - np.diag(rates.sum(axis=1))


@st.composite
def small_chains(draw, steps=5):
    """A chain of any timing and storage, the matrix of each step, a start and a generator."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size = draw(st.integers(2, 4))
    form = draw(st.sampled_from([np.array, sp.csr_array]))
    timing = draw(st.sampled_from(["constant", "seasonal", "by step"]))
    count = {"constant": 1, "seasonal": 2, "by step": steps}[timing]
    matrices = [random_matrix(rng, size) for _ in range(count)]
    build = DiscreteChain.by_step if timing == "by step" else DiscreteChain.seasonal
    chain = build([form(matrix) for matrix in matrices])
    return chain, [matrices[k % count] for k in range(steps)], shares(rng.random(size)), rng


def every_path(start, matrices):
    """All paths, path by time, and the probability of each."""
    paths = np.array(list(product(range(len(start)), repeat=len(matrices) + 1)))
    chances = np.asarray(start)[paths[:, 0]]
    for step, matrix in enumerate(matrices):
        chances = chances * matrix[paths[:, step], paths[:, step + 1]]
    return paths, chances
