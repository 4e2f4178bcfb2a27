"""Fit the law of a holding time by maximum likelihood, with right censoring.

log L = Σ over completed stays of log f(t) + Σ over censored stays of log S(t). Every law has
SciPy's shape and scale: the log-normal's are σ and the median.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from carepath.errors import InputError, SolverError, suggestion
from carepath.models.arguments import confidence_level
from carepath.models.fitting.display import Displayed
from carepath.models.fitting.maximise import Maximum, maximise
from carepath.models.fitting.uncertainty import draws_table, log_scale_table, seeded
from carepath.models.labels import Floats, Mask, numbers

# Takes log(t / scale), which stays ended, and the shape. Gives each stay's log likelihood, but
# for the −log t of a density, and its derivatives in log shape and in log scale.
_Terms = Callable[[Floats, Mask, float], tuple[Floats, Floats, Floats]]


def _weibull(logs: Floats, ended: Mask, shape: float) -> tuple[Floats, Floats, Floats]:
    z = shape * logs
    hazard = np.exp(z)
    return (
        ended * (np.log(shape) + z) - hazard,
        ended * (1 + z) - z * hazard,
        shape * (hazard - ended),
    )


def _lognormal(logs: Floats, ended: Mask, shape: float) -> tuple[Floats, Floats, Floats]:
    z = logs / shape
    density, survival = -0.5 * (z**2 + np.log(2 * np.pi)), scipy.special.log_ndtr(-z)
    pull = np.where(ended, z, np.exp(density - survival))
    return np.where(ended, density - np.log(shape), survival), pull * z - ended, pull / shape


def _gamma(logs: Floats, ended: Mask, shape: float) -> tuple[Floats, Floats, Floats]:
    x = np.exp(logs)
    value = shape * logs - x - scipy.special.gammaln(shape)
    by_shape, by_scale = shape * (logs - scipy.special.digamma(shape)), x - shape
    # The survival function has no closed-form derivative in the shape: a five-point difference.
    nudge = 1e-3 / np.sqrt(1 + shape)
    shapes = shape * np.exp(nudge * np.arange(-2, 3))[:, None]
    survival = np.log(scipy.special.gammaincc(shapes, x[~ended]))
    by_shape[~ended] = np.array([1, -8, 0, 8, -1]) @ survival / (12 * nudge)
    by_scale[~ended] = np.exp(value[~ended] - survival[2])
    value[~ended] = survival[2]
    return value, by_shape, by_scale


_FAMILIES: dict[str, tuple[_Terms, str]] = {
    "exponential": (_weibull, "expon"),
    "weibull": (_weibull, "weibull_min"),
    "gamma": (_gamma, "gamma"),
    "lognormal": (_lognormal, "lognorm"),
}
FAMILIES = tuple(_FAMILIES)


@dataclass(frozen=True, eq=False, repr=False)
class HoldingTimeFit(Displayed):
    """The law with the lowest AIC among those that `fit_holding_time` tried."""

    family: str
    level: float
    _maxima: dict[str, Maximum]
    notes: tuple[str, ...] = ()

    @property
    def law(self) -> Any:
        """The fitted law, as a frozen `scipy.stats` distribution."""
        return self._law(np.exp(self._maxima[self.family].point))

    @property
    def estimates(self) -> pd.DataFrame:
        """The shape, if the law has one, and the scale, with standard errors and intervals."""
        maximum = self._maxima[self.family]
        size = len(maximum.point)
        names = pd.Index(["shape", "scale"][-size:], name="parameter")
        return log_scale_table(maximum.point, maximum.errors(np.eye(size)), self.level, names)

    @property
    def log_likelihood(self) -> float:
        """The maximised log likelihood."""
        return self._maxima[self.family].value

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return aic_of(self._maxima[self.family])

    @property
    def comparison(self) -> pd.DataFrame:
        """Every family that was fitted, best first."""
        with np.errstate(all="ignore"):  # SciPy works out higher moments on the way.
            means = {name: replace(self, family=name).law.mean() for name in self._maxima}
        return ranked(self._maxima, "family").assign(mean=pd.Series(means))

    def draw_parameters(self, draws: int, *, seed: int = 0) -> pd.DataFrame:
        """Sets of `estimates`, whose logarithms are drawn jointly from a normal distribution."""
        return draws_table(self._draw(*seeded(draws, seed, 2)), self.estimates.index)

    def _display(self) -> tuple[str, list[pd.DataFrame]]:
        heading = f"HoldingTimeFit: {self.family}, AIC = {self.aic:.3f}"
        return heading, [self.estimates, self.comparison]

    def _draw(self, draws: int, generator: np.random.Generator) -> Floats:
        return np.exp(self._maxima[self.family].draw(draws, generator))

    def _law(self, parameters: Floats) -> Any:
        family = getattr(scipy.stats, _FAMILIES[self.family][1])
        return family(*parameters[:-1].tolist(), scale=float(parameters[-1]))


def fit_holding_time(
    durations: ArrayLike,
    censored: ArrayLike | None = None,
    *,
    families: Iterable[str] = FAMILIES,
    level: float = 0.95,
) -> HoldingTimeFit:
    """Fit laws to lengths of stay, and choose among them by AIC.

    Args:
        durations: The length of each stay.
        censored: True for each stay that was still going on when follow-up ended.
        families: Any of "exponential", "weibull", "gamma" and "lognormal".
        level: The confidence level of intervals.
    """
    times, ended = _read_durations(durations, censored)
    maxima, notes = {}, []
    for family in read_families(families):
        try:
            maxima[family] = _fit_family(family, times, ended)
        except SolverError:
            notes.append(f"The stays are too few or too alike to fit a {family} law.")
    if not maxima:
        raise InputError(*(f"{note} Try an exponential one." for note in notes))
    best = min(maxima, key=lambda family: aic_of(maxima[family]))
    return HoldingTimeFit(best, confidence_level(level), maxima, tuple(notes))


def read_families(families: Iterable[str]) -> list[str]:
    """Known families, at least one."""
    several = isinstance(families, Iterable) and not isinstance(families, str)
    chosen: list[Any] = list(families) if several else [families]
    for family in chosen or [""]:
        if family not in FAMILIES:
            raise InputError(f"Unknown family '{family}'. {suggestion(family, FAMILIES)}")
    return chosen


def aic_of(maximum: Maximum) -> float:
    """Akaike's information criterion."""
    return 2 * len(maximum.point) - 2 * maximum.value


def ranked(maxima: dict[str, Maximum], kind: str) -> pd.DataFrame:
    """Fits to the same data, from the lowest AIC."""
    rows = {name: (len(each.point), each.value, aic_of(each)) for name, each in maxima.items()}
    table = pd.DataFrame.from_dict(rows, "index", columns=["parameters", "log_likelihood", "aic"])
    table["aic_above_best"] = table["aic"] - table["aic"].min()
    return table.sort_values("aic", kind="stable").rename_axis(kind)


def _read_durations(durations: ArrayLike, censored: ArrayLike | None) -> tuple[Floats, Mask]:
    times = numbers(durations, "durations")
    labels = [given.index for given in (durations, censored) if isinstance(given, pd.Series)]
    if len(labels) == 2 and not labels[0].equals(labels[1]):
        raise InputError("durations and censored have different row labels. Align them.")
    flags = np.zeros(times.shape) if censored is None else numbers(censored, "censored")
    if times.ndim != 1 or flags.shape != times.shape or not np.isin(flags, (0, 1)).all():
        raise InputError("Give a list of durations, and True or False in censored for each.")
    ended = flags == 0
    for at in np.flatnonzero(~(np.isfinite(times) & ((times > 0) | ((times == 0) & ~ended))))[:1]:
        raise InputError(f"The duration at position {at} is {times[at]:g}. It must be above 0.")
    if not ended.any():
        raise InputError("No stay was seen to end, so its length cannot be estimated.")
    return times[times > 0], ended[times > 0]


def _fit_family(family: str, times: Floats, ended: Mask) -> Maximum:
    logs, terms = np.log(times), _FAMILIES[family][0]
    events, jacobian = float(ended.sum()), float(logs[ended].sum())
    log_mean = float(np.log(times.sum() / events))
    if family == "exponential":
        return Maximum(np.array([log_mean]), -events * (log_mean + 1), np.array([[events]]))
    # Unless some stay outlasts the shortest that ended, a spike there has unbounded likelihood.
    if logs.max() - logs[ended].min() < 1e-9:
        raise SolverError(family)

    def likelihood(point: Floats) -> tuple[float, Floats]:
        with np.errstate(all="ignore"):
            value, *slopes = (x.sum() for x in terms(logs - point[1], ended, np.exp(point[0])))
        if not np.isfinite([value, *slopes]).all():
            return -np.inf, np.zeros(2)
        return float(value) - jacobian, np.array(slopes)

    return maximise(likelihood, np.array([0.0, log_mean]))
