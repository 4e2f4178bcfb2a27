"""How far a population is from its target, and how long it takes to come near.

The gap is the largest relative error over the states, max |p_j / π_j − 1|. Under a chain that
holds π, each ratio p_j / π_j becomes an average of the ratios one step before, so the gap never
grows: a population that is once within 1% stays there. People in states that the target leaves
empty count as though they were all to enter its rarest state, which keeps that true.
"""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from carepath import limits
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats

_STRIDE = 64
_MOST_STRIDES = 12  # 64¹² steps, beyond which rounding hides whether the chain moves at all.


def gap(shares: Floats, target: Floats) -> Floats:
    """The gap of one distribution, or of each row of several."""
    wanted = target > 0
    errors = np.abs(shares[..., wanted] / target[wanted] - 1).max(axis=-1)
    return np.asarray(errors + shares[..., ~wanted].sum(axis=-1) / target[wanted].min())


def projected(chain: DiscreteChain, start: Floats, steps: int) -> Floats:
    """The distribution after some steps, which may be more than a horizon is allowed."""
    if steps <= limits.HORIZON.most:
        return np.asarray(chain.distribution(start, [steps]).to_numpy()[0])
    strides, rest = divmod(steps, _STRIDE)
    return projected(_coarser(chain), projected(chain, start, rest), strides)


def steps_to_target(chain: DiscreteChain, start: Floats, target: Floats, tolerance: float) -> float:
    """The first step at which the gap is within the tolerance; infinite if it never is."""
    if gap(start, target) <= tolerance:
        return 0.0
    return _last_outside(chain, start, target, tolerance, depth=0)[0] + 1


def _last_outside(
    chain: DiscreteChain, shares: Floats, target: Floats, tolerance: float, depth: int
) -> tuple[float, Floats]:
    """The last step outside the tolerance, and the shares then. Slow chains go in long strides."""
    matrix, size = chain.matrix, len(target)
    # Walk for as long as that is cheaper than the dense products that a longer stride needs.
    patience = size**3 / (10 * matrix.nnz + 100_000) if sp.issparse(matrix) else size / 4
    walked = 0.0
    while True:
        path = chain.distribution(shares, range(_STRIDE + 1)).to_numpy()
        within = gap(path[1:], target) <= tolerance
        if within.any():
            return walked + int(within.argmax()), path[within.argmax()]
        walked, shares = walked + _STRIDE, path[-1]
        if depth == _MOST_STRIDES:
            return math.inf, shares
        if walked >= patience:
            strides, shares = _last_outside(_coarser(chain), shares, target, tolerance, depth + 1)
            if math.isinf(strides):
                return math.inf, shares
            path = chain.distribution(shares, range(_STRIDE)).to_numpy()
            last = int(np.count_nonzero(gap(path[1:], target) > tolerance))
            return walked + strides * _STRIDE + last, path[last]


def _coarser(chain: DiscreteChain) -> DiscreteChain:
    matrix = chain.transition_matrix(_STRIDE)
    return DiscreteChain(matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix))
