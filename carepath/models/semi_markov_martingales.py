"""The covariances of a semi-Markov chain's counts less their compensators.

Where stays are continuous, no two jumps compete for one instant, and the covariance of two counts
is the expected number of jumps in both. Where a stay can end at exactly the age u, with the hazards
h and h′ for the two counts, each patient who reaches that age takes h h′ off the covariance.
"""

from __future__ import annotations

import math

import numpy as np

from carepath import limits
from carepath.models.labels import Floats
from carepath.models.semi_markov_engine import Engine
from carepath.models.times import interval_ends

_SAME_TIME = 1e-12


def martingale_covariance(
    engine: Engine, start: Floats, begin: float, end: float, paid: Floats, made: Floats
) -> Floats:
    """`paid` is [count, jump], and `made` the expected number of each jump in the window."""
    covariance: Floats = (paid * np.where(np.isfinite(made), made, 0)) @ paid.T
    ages, ending = _exact_ends(engine, end)
    if not len(ages):
        return covariance
    kernel = engine.constant
    waiting = ending + np.array([law.sf(ages) for law in kernel.laws])
    entered = _entered_by(engine, start, end, ages)
    if begin:
        entered = entered - _entered_by(engine, start, begin, ages)
    for state in np.unique(kernel.source[paid.any(axis=0)]):
        own = kernel.source == state
        chances, laws = kernel.probability[own], kernel.law[own]
        reaching = chances @ waiting[laws]
        hazards = (paid[:, own] * chances) @ ending[laws] / np.maximum(reaching, 1e-300)
        covariance -= (hazards * reaching * entered[:, state]) @ hazards.T
    np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
    return covariance


def _exact_ends(engine: Engine, end: float) -> tuple[Floats, Floats]:
    """The ages at which a stay may end exactly, and the chances of that, [law, age]."""
    laws = engine.kernel.laws
    if engine.whole_steps:
        longest = max((law.reach(0, min(end, limits.HORIZON.most)) for law in laws), default=0)
        ages = interval_ends(math.ceil(longest), discrete=True)
        return ages, np.array([-np.diff(law.sf(ages), prepend=1.0) for law in laws])
    atoms = {index: law.atoms(law.reach(0, end)) for index, law in enumerate(laws) if law.discrete}
    ages = np.unique(np.concatenate([[], *(times for times, _ in atoms.values())]))
    ages = ages[np.diff(ages, prepend=-1.0) > _SAME_TIME * ages]
    ending = np.zeros((len(laws), len(ages)))
    for index, (times, chances) in atoms.items():
        ending[index, np.searchsorted(ages, times, side="right") - 1] = chances
    return ages, ending


def _entered_by(engine: Engine, start: Floats, time: float, ages: Floats) -> Floats:
    """The stays [age, state] that begin early enough to reach each age by `time`."""
    kernel = engine.kernel
    limits.ARRAY_CELLS.check(len(ages) * kernel.size, "Lengths of stay by states")
    entered = np.zeros((len(ages), kernel.size))
    if math.isinf(time):
        early = np.ones(len(ages), dtype=bool)
        jumps = engine.lifetime(start > 0, 0.0)[0].flows(start)[1][None]
    else:
        early = ages <= time * (1 + _SAME_TIME)
        if not early.any():
            return entered
        left = time - ages[early]
        jumps = engine.flows(start, np.where(left > _SAME_TIME * time, left, 0), 0.0)[1]
    entered[early] = start + np.array([np.bincount(kernel.target, n, kernel.size) for n in jumps])
    return entered
