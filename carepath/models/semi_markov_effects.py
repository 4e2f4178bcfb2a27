"""Treatment effects on a semi-Markov process. Each takes one factor for every jump.

A jump i→j has the cause-specific hazard p_ij f_ij(t) / S_i(t). Where a state has one law,
multiplying these by r_j gives the jumps p_ij r_j / R and the survival S_i^R, with R = Σ p_ij r_j.
Where the laws differ by transition there is no closed form, and the new laws are tabulated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from carepath.errors import InputError, located
from carepath.models.holding_times import HoldingTime
from carepath.models.labels import Floats, Mask, Matrix
from carepath.models.renewal_lattice import Kernel

# Log-odds of still waiting, dense in the middle and reaching a survival of 1e-290.
_LOG_ODDS = -np.sinh(np.linspace(-4.1, 7.2, 24_000))


def with_probabilities(kernel: Kernel, probability: Floats) -> Kernel:
    """New chances of changing state, with the jump back to the same state taking the rest.

    Where there is no such jump, an averted move becomes one, after the stay that it would end.
    """
    moves = kernel.source != kernel.target
    leaving = np.bincount(kernel.source, probability * moves, kernel.size)
    rest = np.where(leaving < 1 - 1e-14, 1 - leaving, 0.0)[kernel.source]
    returns = kernel.by_source(~moves)[kernel.source] > 0
    averted = np.maximum(kernel.probability - probability, 0)
    claim = np.where(returns, kernel.probability * ~moves, averted)
    claims = np.bincount(kernel.source, claim, kernel.size)[kernel.source]
    staying = rest * claim / np.where(claims > 0, claims, 1)
    both = np.concatenate([probability * moves, staying])
    source = np.tile(kernel.source, 2)
    target = np.concatenate([kernel.target, kernel.source])
    doubled = Kernel(kernel.size, source, target, both, np.tile(kernel.law, 2), kernel.laws)
    return doubled.only(both > 0).in_order()


def with_closed(kernel: Kernel, closed: Mask, instead: Matrix) -> Kernel:
    """Each jump into `closed` ends the same stay, but leads where its row of `instead` says."""
    blocked = closed[kernel.target] & ~closed[kernel.source]
    others = scipy.sparse.coo_array(instead[kernel.source[blocked]])
    jump = np.append(np.flatnonzero(~blocked), np.flatnonzero(blocked)[others.row])
    target = np.append(kernel.target[~blocked], others.col)
    chances = kernel.probability[jump] * np.append(np.ones((~blocked).sum()), others.data)
    distinct, place = np.unique(
        np.c_[kernel.source[jump], target, kernel.law[jump]], axis=0, return_inverse=True
    )
    source, target, law = distinct.T
    merged = np.bincount(place.ravel(), chances).astype(float)
    return Kernel(kernel.size, source, target, merged, law, kernel.laws)


def with_longer_stays(kernel: Kernel, factors: Floats) -> Kernel:
    """The stay before each jump multiplied by its factor."""
    return _relawed(kernel, factors, "stretch")


def with_hazard_ratios(kernel: Kernel, ratios: Floats, states: pd.Index) -> Kernel:
    """The cause-specific hazard of each jump multiplied by its ratio."""
    total = kernel.by_source(ratios)[kernel.source]
    probability = kernel.probability * ratios / np.where(total > 0, total, 1)
    powers = np.ones(len(ratios))
    law, laws = kernel.law.copy(), list(kernel.laws)
    for state in np.unique(kernel.source[(ratios != 1) & (total > 0)]):
        own = np.flatnonzero(kernel.source == state)
        if len(set(law[own])) == 1:
            powers[own] = total[own]
            continue
        with located(f"The hazard ratios in '{states[state]}'"):
            given = [kernel.laws[index] for index in kernel.law[own]]
            probability[own], tabulated = _tabulate(given, kernel.probability[own], ratios[own])
        law[own] = len(laws) + np.arange(len(own))
        laws += tabulated
    changed = replace(kernel, probability=probability, law=law, laws=tuple(laws))
    return _relawed(changed, powers, "power").only(probability > 0)


def _relawed(kernel: Kernel, factors: Floats, change: str) -> Kernel:
    kinds, law = np.unique(np.c_[kernel.law, factors], axis=0, return_inverse=True)
    laws = tuple(kernel.laws[int(old)].changed(**{change: factor}) for old, factor in kinds)
    return replace(kernel, law=law.ravel(), laws=laws)


def _tabulate(
    laws: list[HoldingTime], chances: Floats, ratios: Floats
) -> tuple[Floats, list[HoldingTime]]:
    if any(law.discrete for law in laws):
        raise InputError(
            "a fixed or discrete holding time beside other laws has no hazard to multiply. "
            "Use a relative risk."
        )
    quantiles = np.concatenate([law.isf(scipy.special.expit(_LOG_ODDS)) for law in laws])
    times = np.unique(np.append(quantiles[np.isfinite(quantiles)], [x.support()[0] for x in laws]))
    times = times[(times < 1e100) & (np.diff(times, prepend=-1.0) > 1e-100 + 1e-13 * times)]
    waiting = np.array([chance * law.sf(times) for chance, law in zip(chances, laws, strict=True)])
    leaving = np.maximum(-np.diff(waiting), 0)
    # Within each short interval, the causes share the hazard in fixed proportions.
    shares = ratios[:, None] * leaving / np.maximum(leaving.sum(axis=0), 1e-305)
    hazard = np.maximum(-np.diff(np.log(np.maximum(waiting.sum(axis=0), 1e-300))), 0)
    hazard *= shares.sum(axis=0)
    survival = np.exp(-np.append(0.0, np.cumsum(hazard)))
    if survival[-1] > 1e-8:
        raise InputError(
            f"a share of {survival[-1]:.2g} would stay there almost for ever, which a holding "
            "time cannot express. Use a relative risk, or one law for the whole state."
        )
    ended = -survival[:-1] * np.expm1(-hazard) * shares / np.maximum(shares.sum(axis=0), 1e-305)
    to_come = np.c_[np.cumsum(ended[:, ::-1], axis=1)[:, ::-1], np.zeros(len(laws))]
    tabulated = [
        HoldingTime(Tabulated.through(times, row / row[0], law), False) if row[0] else law
        for row, law in zip(to_come, laws, strict=True)
    ]
    return to_come[:, 0] / to_come[:, 0].sum(), tabulated


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A law given by its survival at many times, with the methods that `HoldingTime` needs."""

    times: Floats
    survival: Floats
    curve: Any
    ends: tuple[float, float]

    @classmethod
    def through(cls, times: Floats, survival: Floats, like: HoldingTime) -> Tabulated:
        with np.errstate(all="ignore"):
            curve = scipy.interpolate.PchipInterpolator(times, survival)
        return cls(times, survival, curve, like.support())

    def support(self) -> tuple[float, float]:
        return self.ends

    def sf(self, times: ArrayLike) -> Floats:
        inside = np.clip(times, self.times[0], self.times[-1])
        return np.where(inside < self.times[-1], self.curve(inside), 0.0)

    def logsf(self, times: ArrayLike) -> Floats:
        return np.asarray(np.log(np.maximum(self.sf(times), 0)))

    def isf(self, shares: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(shares), self.survival[::-1], self.times[::-1]))

    def mean(self) -> float:
        return float(self.curve.integrate(self.times[0], self.times[-1]) + self.times[0])

    def var(self) -> float:
        middles = (self.times[1:] + self.times[:-1]) / 2
        return float((middles - self.mean()) ** 2 @ -np.diff(self.survival))
