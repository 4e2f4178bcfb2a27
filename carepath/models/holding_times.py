"""Laws of the time spent in a state.

A Weibull law with location c passes through two percentiles (t₁, p₁) and (t₂, p₂) when

    shape = ln(H₂ / H₁) / ln((t₂ − c) / (t₁ − c)),   scale = (t₁ − c) / H₁^(1/shape),

where H = −ln(1 − p). This is Dubey's estimator.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from carepath import limits
from carepath.errors import InputError, SolverError
from carepath.models.antiderivative import antiderivative
from carepath.models.arguments import finite_number
from carepath.models.labels import Floats

_NEGLIGIBLE = 1e-12
_STEPS_SUMMED = 200_000


def exponential_from_mean(mean: float) -> Any:
    """The exponential law with this mean, as a frozen `scipy.stats` law."""
    return scipy.stats.expon(scale=finite_number(mean, "The mean holding time", above=0))


def weibull_from_percentiles(percentiles: Mapping[float, float], *, location: float = 0.0) -> Any:
    """The Weibull law through two percentiles, as a frozen `scipy.stats` law.

    `percentiles` maps a time to the share who have left by then: `{7: 0.4, 10: 0.6}` reads
    "40% by year 7 and 60% by year 10". Nobody leaves before `location`.
    """
    location = finite_number(location, "The location", least=0)
    if not isinstance(percentiles, Mapping) or len(percentiles) != 2:
        raise InputError(
            "Give two percentiles, each a time and the share who have left by then, "
            "such as {7: 0.4, 10: 0.6}."
        )
    (early, few), (late, many) = sorted(
        (
            finite_number(time, "The time of a percentile", above=location),
            finite_number(share, f"The share who have left by time {time}", above=0),
        )
        for time, share in percentiles.items()
    )
    if max(few, many) >= 1:
        raise InputError(
            f"A share who have left is {max(few, many):g}. Give it below 1, as 0.4 for 40%."
        )
    if many <= few or late == early:
        raise InputError(
            f"The share who have left must grow with time, but it is {few:g} by {early:g} "
            f"and {many:g} by {late:g}."
        )
    hazard = -math.log1p(-few)
    shape = math.log(-math.log1p(-many) / hazard) / math.log((late - location) / (early - location))
    log_scale = math.log(early - location) - math.log(hazard) / shape
    if abs(log_scale) > 600:
        raise InputError("The two shares are too close together to fix a Weibull law.")
    return scipy.stats.weibull_min(shape, loc=location, scale=math.exp(log_scale))


def fixed_duration(duration: float) -> Any:
    """The law of a stay that always lasts `duration`, such as a course of treatment."""
    return scipy.stats.rv_discrete(
        values=([finite_number(duration, "The duration", above=0)], [1.0])
    )()


@dataclass(frozen=True, eq=False)
class HoldingTime:
    """A `scipy.stats` law with its times multiplied by `stretch` and its hazard by `power`."""

    law: Any
    discrete: bool
    stretch: float = 1.0
    power: float = 1.0

    def changed(self, *, stretch: float = 1.0, power: float = 1.0) -> HoldingTime:
        return replace(self, stretch=self.stretch * stretch, power=self.power * power)

    def __str__(self) -> str:
        if self._listed is not None and len(self._listed) == 1:
            return f"fixed at {self._listed[0] * self.stretch:.6g}"
        if hasattr(self.law, "kwds"):
            given = [_shown(value) for value in self.law.args]
            given += [f"{k}={_shown(value)}" for k, value in self.law.kwds.items() if np.any(value)]
            name = f"{self.law.dist.name}({', '.join(given)})"
        else:
            name = type(self.law).__name__
        factors = {"time": self.stretch, "hazard": self.power}
        return name + "".join(f", {what} × {by:.6g}" for what, by in factors.items() if by != 1)

    def support(self) -> tuple[float, float]:
        low, high = self.law.support()
        return max(float(low), 0.0) * self.stretch, float(high) * self.stretch

    def sf(self, times: ArrayLike) -> Floats:
        """The chance that the stay lasts longer than each time."""
        own = np.asarray(times, dtype=float) / self.stretch
        if self.discrete:
            own = own * (1 + _NEGLIGIBLE)
            if self._listed is None:
                # Not every discrete law is constant between its whole numbers.
                low = float(self.law.support()[0])
                own = low + np.floor(own - low) + (low % 1 and 1e-9)
        if self.power == 1:
            return np.clip(self._call("sf", "ccdf", own), 0, 1)
        # A small power brings back a tail that is too thin for the survival itself to hold.
        logarithm = np.minimum(self._call("logsf", "logccdf", own), 0)
        if self.power < 0.025 and np.isinf(logarithm[own < self.law.support()[1]]).any():
            raise SolverError(
                f"The tail of {self} is beyond floating-point numbers. "
                "Use a relative risk for so strong an effect, or a Weibull law."
            )
        return np.asarray(np.exp(self.power * logarithm))

    def cdf(self, times: ArrayLike) -> Floats:
        """The chance that the stay is over by each time."""
        return 1 - self.sf(times)

    def isf(self, shares: ArrayLike) -> Floats:
        """The time at which each share is still waiting."""
        if self._listed is not None:
            # scipy would look these up one at a time.
            listed = self._listed * self.stretch
            places = np.searchsorted(-self.sf(listed[:-1]), -np.asarray(shares, dtype=float))
            return np.asarray(np.maximum(listed[places], 0))
        own = np.asarray(shares, dtype=float) ** (1 / self.power)
        times = np.array(np.maximum(self._call("isf", "iccdf", own), 0.0) * self.stretch)
        if self.power < 1 and (lost := own < 1e-300).any():
            start = self._call("isf", "iccdf", np.array(1e-300)) * self.stretch
            low, high, wanted = start / 2, start * 2.0**60, np.asarray(shares)[lost]
            for _ in range(60):
                middle = np.sqrt(low) * np.sqrt(high)
                early = self.sf(middle) > wanted
                low, high = np.where(early, middle, low), np.where(early, high, middle)
            times[lost] = high
        return times

    def mean(self) -> float:
        """The mean stay, which may be infinite."""
        return self.moment(1)

    def atoms(self, end: float) -> tuple[Floats, Floats]:
        """The times up to `end` that a discrete law takes, and their probabilities."""
        if self._listed is not None:
            times = self._listed * self.stretch
        else:
            low = self.support()[0]
            last = self.reach(1, end)
            limits.ARRAY_CELLS.check(10 * (last - low) / self.stretch, "A discrete holding time")
            times = low + self.stretch * np.arange(max((last - low) // self.stretch + 2, 0))
        times = times[times <= end * (1 + _NEGLIGIBLE)]
        masses = -np.diff(self.sf(times), prepend=1.0)
        return times[masses > 0], masses[masses > 0]

    def moment(self, order: int, *, rate: float = 0.0, whole_steps: bool = False) -> float:
        """The mean of the stay, discounted at `rate`, raised to `order` (1 or 2)."""
        plain = self._plain_moment(order) if rate == 0 and self.power == 1 else None
        low = self.support()[0]
        already_whole = self.discrete and self._listed is None and self.stretch == 1 and low >= 1
        rounded = whole_steps and not (already_whole and low.is_integer())
        if plain is not None and (not rounded or math.isinf(plain)):
            return plain
        end = self.reach(order, 45 / rate if rate else math.inf)
        if math.isinf(end) and plain is None:
            return math.inf
        if self.discrete:
            times, masses = self.atoms(end)
            times, masses = np.append(times, end), np.append(masses, self.sf(end))
            times = np.maximum(np.ceil(times * (1 - _NEGLIGIBLE)), 1) if whole_steps else times
            return float(annuity(times, rate) ** order @ masses)
        if not whole_steps:
            return self._integral(order, rate, 0.0, end, shift=0.0)
        steps = np.arange(math.ceil(min(end, _STEPS_SUMMED)) + 1.0)
        head = float(np.diff(annuity(steps, rate) ** order) @ self.sf(steps[:-1]))
        if end <= _STEPS_SUMMED:
            return head
        # So far out, rounding up adds half a step on average.
        cut = _STEPS_SUMMED - 0.5
        if math.isfinite(end):
            return head + self._integral(order, rate, cut, end, shift=0.5)
        orders = range(1, order + 1)
        return head + sum(self._plain_moment(k) - self._integral(k, 0, 0, cut, 0) for k in orders)

    def reach(self, order: int, limit: float) -> float:
        """A time beyond which the tail adds nothing to the moment of this order, up to `limit`."""
        typical = float(self.isf(0.25)) or self.stretch
        # scipy may sum a discrete law term by term, so it is not asked about vast times.
        for doublings in range(22 if self.discrete and self._listed is None else 240):
            growth = 2.0**doublings
            if typical * growth >= limit or self.sf(typical * growth) * growth**order < 1e-15:
                return min(typical * growth, limit)
        return limit

    def _call(self, name: str, newer_name: str, values: Floats) -> Floats:
        """scipy's newer kind of law has other names for its methods."""
        method = getattr(self.law, name, None) or getattr(self.law, newer_name)
        with np.errstate(all="ignore"):
            return np.asarray(method(values), dtype=float)

    def _integral(self, order: int, rate: float, first: float, last: float, shift: float) -> float:
        def slope(offsets: Floats) -> Floats:
            times = first + offsets + shift
            growth = order * annuity(times, rate) ** (order - 1) * np.exp(-rate * times)
            return np.asarray(growth * self.sf(first + offsets))

        # A heavy tail spans more orders of magnitude than one set of panels does.
        total, span = 0.0, max(float(self.isf(0.5)), first) * 1e3
        while first < last:
            width = min(span, last - first)
            corners = [corner - first for corner in self.support()]
            total += float(antiderivative(slope, width, corners)(np.array([width]))[0])
            first, span = first + width, span * 1e3
        return total

    def _plain_moment(self, order: int) -> float:
        with np.errstate(all="ignore"):
            value = float(self.law.mean())
            if order == 2:
                spread = self.law.var() if hasattr(self.law, "var") else self.law.variance()
                value = value**2 + float(spread)
        return value * self.stretch**order if value >= 0 else math.inf

    @cached_property
    def _listed(self) -> Floats | None:
        values = getattr(getattr(self.law, "dist", self.law), "xk", None)
        if values is None:
            return None
        return np.asarray(values - values[0] + self.law.support()[0], dtype=float)


def _shown(parameter: object) -> str:
    return f"{parameter:.6g}" if isinstance(parameter, float) else str(parameter)


def annuity(times: ArrayLike, rate: float) -> Floats:
    """The present value of one a unit of time, from 0 to each time."""
    spans = np.asarray(times, dtype=float)
    return np.asarray(-np.expm1(-rate * spans) / rate) if rate else spans


def read_law(law: object) -> HoldingTime:
    """Check that `law` is one fully specified law of a time that cannot be negative."""
    if isinstance(law, HoldingTime):
        return law
    given: Any = law
    if not all(hasattr(law, name) for name in ("support", "cdf", "mean")):
        raise InputError(
            f"{law!r:.60} is not a law of time. Give a frozen scipy.stats law, such as "
            "weibull_min(1.6, scale=10), or exponential_from_mean(3) or fixed_duration(3)."
        )
    try:
        low = np.asarray(given.support()[0], dtype=float)
    except TypeError:
        raise InputError(
            "The law has no parameters yet. Call it with them, as in weibull_min(1.6, scale=10)."
        ) from None
    if low.ndim or np.isnan(low):
        raise InputError(
            "The law's parameters are not valid. Give one number for each, with a positive "
            "scale and shape."
        )
    discrete = hasattr(given, "pmf") and (
        not hasattr(given, "ccdf") or bool(given.pmf(given.median()) > 0)
    )
    if low < 0 and (negative := float(given.cdf(-1e-9 if discrete else 0.0))) > 1e-9:
        raise InputError(
            f"The law gives a negative time with probability {negative:.3g}. "
            "Use a law of positive times, such as a gamma, or truncate this one."
        )
    holding = HoldingTime(law, discrete)
    if not holding.sf(0.0) > 0:
        raise InputError("The law gives no time at all. Use a law of positive times.")
    return holding
