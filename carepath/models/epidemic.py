"""The SIR model of an infection that leaves those who recover immune.

With infection rate β, recovery rate γ and b new susceptibles a unit of time,

    dS/dt = b − βSI,     dI/dt = βSI − γI,     dR/dt = γI.

Infections grow while S is above the threshold γ/β. If b = 0, I + S − (γ/β) ln S is constant, which
gives the peak and the final size. If b > 0, the model settles at S = γ/β and I = b/γ, and small
departures from there follow x″ + (βb/γ) x′ + βb x = 0.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from carepath.errors import InputError, SolverError
from carepath.models.arguments import finite_number
from carepath.models.labels import ByState, Floats, state_vector
from carepath.models.times import check_times

_STATES = ("susceptible", "infected", "recovered")
_MOST_EVALUATIONS = 2_000_000
_SMALLEST, _LARGEST = 1e-30, 1e15


@dataclass(frozen=True)
class Peak:
    """The most people infected at once, and when. A level only ever approached has time inf."""

    time: float
    infected: float


@dataclass(frozen=True)
class FinalSize:
    """How a closed epidemic ends. `new_infections` leaves out those infected at the start."""

    never_infected: float
    new_infections: float


@dataclass(frozen=True)
class EndemicLevel:
    """Where an open epidemic settles.

    Small waves around it shrink by exp(−`decay_rate`·t) and repeat every `period`, which is
    infinite if the level is approached without waves.
    """

    susceptible: float
    infected: float
    decay_rate: float
    period: float


@dataclass(frozen=True)
class SIR:
    """An epidemic among susceptible, infected and recovered people.

    New infections arise at `infection_rate` × susceptible × infected, so a contact rate must be
    divided by the size of the population. `births` is the number of new susceptibles a unit of
    time; with none, the model is closed. Every `start` gives numbers of people, as in
    `{"susceptible": 990, "infected": 10}`.
    """

    infection_rate: float
    recovery_rate: float
    _: KW_ONLY
    births: float = 0.0

    def __post_init__(self) -> None:
        vars(self).update(
            infection_rate=finite_number(self.infection_rate, "infection_rate", above=0),
            recovery_rate=finite_number(self.recovery_rate, "recovery_rate", above=0),
            births=finite_number(self.births, "births", least=0),
        )
        for name, rate in vars(self).items():
            _check_size(rate, name)

    @property
    def threshold(self) -> float:
        """The number of susceptibles above which infections grow."""
        return self.recovery_rate / self.infection_rate

    def reproduction_number(self, start: ByState) -> float:
        """The infections that one case causes at the start."""
        return _people(start)[0] / self.threshold

    def trajectory(self, start: ByState, times: ArrayLike) -> pd.DataFrame:
        """The number of people, time by state."""
        susceptible, infected, recovered = _people(start)
        labels = check_times(times, discrete=False)
        at, position = np.unique(labels, return_inverse=True)
        people = np.tile([susceptible, infected, recovered], (len(at), 1))
        if infected == 0:
            people[:, 0] += self.births * at
        elif (later := at > 0).any():
            _check_size(at[-1], "The last time")
            path = self._integrate(susceptible, infected, at[-1], t_eval=at[later]).y
            people[later] = np.c_[np.maximum(path[0], 0), np.exp(path[1]), recovered + path[2]]
        everyone = susceptible + infected + recovered + self.births * at
        if not np.allclose(people.sum(axis=1), everyone, rtol=1e-7, atol=0):
            raise SolverError("The epidemic failed its check: the population is not conserved.")
        return pd.DataFrame(people[position], pd.Index(labels, name="time"), list(_STATES))

    def peak(self, start: ByState) -> Peak:
        """The highest number infected at once. In an open model later waves are lower."""
        susceptible, infected, _ = _people(start)
        threshold = self.threshold
        if infected == 0 or (susceptible <= threshold and not self.births):
            return Peak(0.0, infected)
        level = self.births / self.recovery_rate

        def turning(_time: float, state: Floats) -> float:
            return float(state[0] - threshold)

        def unsettled(_time: float, state: Floats) -> float:
            away = abs(state[1] - math.log(level)) if level else 1.0
            return float(abs(state[0] / threshold - 1) + away - 1e-8)

        if unsettled(0.0, np.array([susceptible, math.log(infected)])) <= 0:
            return Peak(0.0, infected)
        vars(turning).update(terminal=True, direction=-1)
        vars(unsettled).update(terminal=True)
        end = 1e18 / self.recovery_rate
        path = self._integrate(susceptible, infected, end, events=[turning, unsettled])
        if len(path.t_events[0]):
            wave = Peak(float(path.t[-1]), math.exp(path.y[1, -1]))
        else:
            wave = Peak(math.inf, level)
        return wave if wave.infected > infected else Peak(0.0, infected)

    def final_size(self, start: ByState) -> FinalSize:
        """Who has and has not been infected once a closed epidemic is over."""
        if self.births:
            raise InputError(
                "With births the epidemic never ends, so it has no final size. "
                "Ask for its endemic level, or set births to 0."
            )
        susceptible, infected, _ = _people(start)
        if infected == 0:
            return FinalSize(susceptible, 0.0)

        def still_infected(log_exposure: float) -> float:
            exposure = math.exp(log_exposure)
            return (infected - susceptible * math.expm1(-exposure)) / exposure - self.threshold

        low, high = (
            math.log(n) - math.log(self.threshold) for n in (infected, infected + susceptible)
        )
        exposure = math.exp(scipy.optimize.brentq(still_infected, low - 1, high + 1, xtol=1e-15))
        return FinalSize(susceptible * math.exp(-exposure), -susceptible * math.expm1(-exposure))

    def endemic_level(self) -> EndemicLevel:
        """Where an open epidemic settles, and how it gets there."""
        if not self.births:
            raise InputError(
                "Without births the infection dies out, so it has no endemic level. "
                "Give births, or ask for the final size."
            )
        stiffness = self.infection_rate * self.births
        damping = stiffness / self.recovery_rate / 2
        gap = stiffness - damping**2
        # Without waves there are two rates of decay, and the slower is the one that shows.
        decay_rate = damping if gap > 0 else stiffness / (damping + math.sqrt(-gap))
        period = 2 * math.pi / math.sqrt(gap) if gap > 0 else math.inf
        return EndemicLevel(self.threshold, self.births / self.recovery_rate, decay_rate, period)

    def _integrate(self, susceptible: float, infected: float, end: float, **options: Any) -> Any:
        """Follows ln I, so that the troughs between waves keep their accuracy however deep."""
        evaluations = 0

        def change(_time: float, state: Floats) -> tuple[float, float, float]:
            nonlocal evaluations
            evaluations += 1
            if evaluations > _MOST_EVALUATIONS:
                raise SolverError("The epidemic has too many waves to follow. Shorten the horizon.")
            ill = math.exp(min(state[1], 300.0))
            force = self.infection_rate * state[0]
            return self.births - force * ill, force - self.recovery_rate, self.recovery_rate * ill

        small = 1e-14 * min(self.threshold, susceptible + infected)
        path = scipy.integrate.solve_ivp(
            change,
            (0.0, end),
            [susceptible, math.log(infected), 0.0],
            method="LSODA",
            rtol=1e-12,
            atol=[small, 1e-12, small],
            **options,
        )
        if not path.success:
            raise SolverError(f"The epidemic's equations could not be solved: {path.message}")
        return path


def _people(start: ByState) -> tuple[float, float, float]:
    susceptible, infected, recovered = state_vector(pd.Index(_STATES), start, "start", signed=False)
    if not susceptible + infected + recovered:
        raise InputError("start has nobody in it. Give the numbers susceptible and infected.")
    _check_size(susceptible + infected + recovered, "The number of people")
    return float(susceptible), float(infected), float(recovered)


def _check_size(number: float, what: str) -> None:
    if number and not _SMALLEST <= number <= _LARGEST:
        raise InputError(
            f"{what} is {number:g}, outside {_SMALLEST:g} to {_LARGEST:g}. Check its unit."
        )
