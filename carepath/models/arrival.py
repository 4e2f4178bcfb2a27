"""First arrivals, on plain arrays.

Two absorbing states are added after the others. A move into the target goes to the first instead,
and a move into a taboo state to the second. The original target and taboo states are then occupied
only at the start, which is why the state at time 0 never counts as a visit.

For the moments of the time T to arrive, let N be the fundamental matrix of the states that can
still arrive and h their chance of doing so. E[T; arrives] = N h, and N N h is E[T²/2; arrives] in
continuous time and E[T (T + 1)/2; arrives] in whole steps.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from carepath.models.dynamics import Amount, Dynamics, Moves
from carepath.models.fundamental import Fundamental
from carepath.models.labels import Floats, Mask, Matrix
from carepath.models.matrices import row_sums, submatrix
from carepath.models.results import Passage
from carepath.models.structure import reachable


@dataclass(frozen=True, eq=False)
class Walk:
    """What happens in each interval to those still clear at its beginning."""

    events: Floats
    staying_clear: Floats
    last: Floats
    """The distribution of those still clear at the end; all 0 if there are none."""

    def unconditional(self) -> Floats:
        """The events as shares of all who set out."""
        return np.asarray(self.events * np.cumprod(np.append(1.0, self.staying_clear[:-1])))

    def log_clear(self) -> float:
        """The logarithm of the chance of staying clear throughout."""
        return float(np.log(self.staying_clear).sum()) if self.staying_clear.all() else -math.inf


def walk(
    dynamics: Dynamics,
    shares: Floats,
    begin: float,
    ends: Floats,
    target: Mask,
    avoid: Mask,
    watched: Mask | None = None,
) -> Walk:
    """Follow `shares` through the intervals. An event is an arrival, or being in `watched`."""
    stopped = _stopped(dynamics, target, avoid)
    shares = np.append(shares, [0.0, 0.0])
    events, staying_clear = np.zeros(len(ends)), np.zeros(len(ends))
    for interval, end in enumerate(ends.tolist()):
        shares, begin = stopped.sweep(shares, begin, end), end
        events[interval] = shares[-2] + (0 if watched is None else shares[:-2] @ watched)
        shares[-2:] = 0
        # Rescaling keeps a hazard exact long after the chance of being clear has underflowed.
        staying_clear[interval] = clear = shares.sum()
        if clear:
            shares /= clear
    return Walk(events, staying_clear, shares[:-2])


def passage(dynamics: Dynamics, shares: Floats, there: float, target: Mask, avoid: Mask) -> Passage:
    """The time to enter `target` from `shares`, with a further share `there` arriving at once."""
    stopped, size = _stopped(dynamics, target, avoid), len(shares) + 2
    shares = np.append(shares, [there, 0.0])
    tail = stopped.tail(0)
    time, matrix = tail.time, tail.unrolled()
    arrived = np.arange(matrix.shape[0]) % size == size - 2

    # Before the tail, the time spent having arrived is time − T.
    early = stopped.moments(shares, 0, time, 0.0, [Amount(arrived[:size].astype(float))])
    waited, waited_squared = early.mean[0], early.covariance[0, 0] + early.mean[0] ** 2
    shares = tail.entered(stopped.sweep(shares, 0, time))

    reached, hopeful = reachable(matrix, shares > 0), reachable(matrix.T, arrived)
    inside = reached & hopeful & ~arrived
    fundamental = Fundamental.within(matrix, inside)
    chances = fundamental.totals(row_sums(submatrix(matrix, inside, arrived)))
    spent = fundamental.visits(shares[inside])
    certain = bool(hopeful[reached].all())
    probability = 1.0 if certain else min(float(shares[inside] @ chances + shares[size - 2]), 1.0)
    if not probability > 0:
        return Passage(0.0, math.inf, math.nan, math.nan)

    late = float(spent @ chances)
    with np.errstate(over="ignore"):
        late_squared = 2 * float(spent @ fundamental.totals(chances)) - late * dynamics.discrete
    beyond = float(late - waited) / probability
    variance = float(late_squared + waited_squared) / probability - beyond * beyond
    mean = time + beyond
    return Passage(probability, mean if certain else math.inf, mean, max(variance, 0.0))


def _stopped(dynamics: Dynamics, target: Mask, avoid: Mask) -> Dynamics:
    return dynamics.changed(partial(_stop, target=target, avoid=avoid, discrete=dynamics.discrete))


def _stop(matrix: Matrix, target: Mask, avoid: Mask, discrete: bool) -> Matrix:
    moves, size = Moves.of(matrix), len(target)
    arriving, lost = target[moves.targets], avoid[moves.targets]
    if not discrete:
        # In continuous time only an entry counts, not a move within the set.
        arriving &= ~target[moves.sources]
        lost &= ~avoid[moves.sources]
    targets = np.where(arriving, size, np.where(lost, size + 1, moves.targets))
    diagonal = (
        np.append(np.zeros(size), [1, 1]) if discrete else np.append(matrix.diagonal(), [0, 0])
    )
    if sp.issparse(matrix):
        cells = (moves.weights, (moves.sources, targets))
        return sp.csr_array(sp.csr_array(cells, (size + 2, size + 2)) + sp.diags_array(diagonal))
    stopped = np.diag(diagonal)
    np.add.at(stopped, (moves.sources, targets), moves.weights)
    return stopped
