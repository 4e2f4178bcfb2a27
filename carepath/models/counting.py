"""Counting processes: how many times an event recurs, on average and with what variance.

With Λ(t) the integral of the rate up to t, a Poisson count has mean and variance Λ. A birth process
from n₀ has n₀(e^Λ − 1) events on average, with variance n₀ e^Λ (e^Λ − 1). A renewal process is a
semi-Markov model of one state, and is solved as one.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from carepath.errors import InputError, SolverError, located
from carepath.models.arguments import finite_number, whole_number
from carepath.models.holding_times import read_law
from carepath.models.labels import Floats
from carepath.models.renewal import solve_in_time
from carepath.models.renewal_lattice import Kernel
from carepath.models.renewal_questions import Costs, Discounting
from carepath.models.times import check_times, time_index

Rate: TypeAlias = float | Mapping[float, float] | Callable[[float], float]
"""A number, a function of time, or the rate from each time on, such as `{0: 2.0, 30: 0.5}`."""

_PIECES = 200
"""A function is integrated in at least this many pieces, so that a brief surge is not missed."""


@dataclass(frozen=True)
class PoissonProcess:
    """Events that come at `rate`, however many there have been.

    The rate is a number, a function of time, or the rate from each time on: `{0: 2.0, 30: 0.5}`.
    """

    rate: Rate

    def __post_init__(self) -> None:
        vars(self).update(rate=_checked(self.rate))

    def expected_events(self, times: ArrayLike) -> pd.DataFrame:
        """The `mean` and `variance` of the number of events by each time."""
        asked = check_times(times, discrete=False)
        mean = _cumulative(self.rate, asked)
        return _table(asked, mean, mean)


@dataclass(frozen=True)
class BirthProcess:
    """A Yule process: each of the `initial` cases, and each new one, adds events at `rate`.

    The rate is given as for `PoissonProcess`.
    """

    rate: Rate
    _: KW_ONLY
    initial: int = 1

    def __post_init__(self) -> None:
        initial = whole_number(self.initial, "initial", least=1)
        vars(self).update(rate=_checked(self.rate), initial=initial)

    def expected_events(self, times: ArrayLike) -> pd.DataFrame:
        """The `mean` and `variance` of the number of new events by each time."""
        asked = check_times(times, discrete=False)
        growth = _cumulative(self.rate, asked)
        if (vast := growth + np.log(float(self.initial)) > 350).any():
            raise InputError(
                f"By time {asked[vast].min():g} the count is too large to compute. "
                "Check the rate's unit, or ask about earlier times."
            )
        mean = self.initial * np.expm1(growth)
        return _table(asked, mean, mean * np.exp(growth))


@dataclass(frozen=True)
class RenewalProcess:
    """Events whose clock restarts after each one, and at time 0.

    `waiting_time` is the frozen `scipy.stats` law of the time from one event to the next.
    """

    waiting_time: Any
    _: KW_ONLY
    tolerance: float = 1e-6
    _kernel: Kernel = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        with located("waiting_time"):
            law = read_law(self.waiting_time)
        only = np.zeros(1, dtype=np.intp)
        vars(self).update(
            tolerance=finite_number(self.tolerance, "tolerance", least=1e-10),
            _kernel=Kernel(1, only, only, np.ones(1), only, (law,)),
        )

    def expected_events(self, times: ArrayLike) -> pd.DataFrame:
        """The `mean` and `variance` of the number of events by each time.

        The result's `attrs["error_estimate"]` estimates the largest relative error.
        """
        asked = check_times(times, discrete=False)
        count = Costs(self._kernel, np.ones(1), Discounting(), np.zeros((1, 1)), np.ones((1, 1)))
        found, error = solve_in_time(count, np.append(asked, 0.0), self.tolerance)
        table = _table(asked, *np.maximum(found[:, :-1], 0))
        table.attrs["error_estimate"] = error
        return table


def _table(times: Floats, mean: Floats, variance: Floats) -> pd.DataFrame:
    return pd.DataFrame({"mean": mean, "variance": variance}, time_index(times, discrete=False))


def _checked(rate: Rate) -> Rate:
    if callable(rate):
        return rate
    if not isinstance(rate, Mapping | pd.Series):
        return finite_number(rate, "rate", least=0)
    pieces = {
        finite_number(time, "A time in rate", least=0): finite_number(
            level, f"The rate from time {time}", least=0
        )
        for time, level in rate.items()
    }
    if 0 not in pieces:
        raise InputError("rate must begin at time 0, as in {0: 2.0, 30: 0.5}.")
    return dict(sorted(pieces.items()))


def _cumulative(rate: Rate, times: Floats) -> Floats:
    if isinstance(rate, Mapping):
        starts, levels = np.array(list(rate.items())).T
        piece = np.searchsorted(starts, times, side="right") - 1
        before = np.append(0.0, np.cumsum(np.diff(starts) * levels[:-1]))
        return np.asarray(before[piece] + (times - starts[piece]) * levels[piece])
    if not callable(rate):
        return rate * times
    edges = np.union1d(times, np.linspace(0, times.max(initial=0), _PIECES + 1))

    def checked(time: float) -> float:
        return finite_number(rate(time), f"The rate at time {time:g}", least=0)

    with warnings.catch_warnings():
        # The error is judged below, against the whole and not each piece.
        warnings.simplefilter("ignore", scipy.integrate.IntegrationWarning)
        parts = [
            scipy.integrate.quad(checked, first, last, epsabs=0, epsrel=1e-11, limit=200)
            for first, last in pairwise(edges)
        ]
    totals, errors = np.cumsum([(0.0, 0.0), *parts], axis=0).T
    if (np.diff(totals) < 0).any() or errors[-1] > 1e-7 * totals[-1]:
        raise SolverError("The rate could not be integrated. Check that its integral is finite.")
    return np.asarray(totals[np.searchsorted(edges, times)])
