"""A law of time as a study writes it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import scipy

from carepath.errors import InputError, listing, suggestion
from carepath.models.arguments import finite_number
from carepath.models.holding_times import (
    exponential_from_mean,
    fixed_duration,
    weibull_from_percentiles,
)
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.spec import Number, Spec


def _lognormal(mean: float, standard_deviation: float) -> Any:
    spread = math.log1p((standard_deviation / mean) * (standard_deviation / mean))
    return scipy.stats.lognorm(math.sqrt(spread), scale=mean * math.exp(-spread / 2))


def _gamma(mean: float, standard_deviation: float) -> Any:
    ratio = mean / standard_deviation
    return scipy.stats.gamma(ratio * ratio, scale=standard_deviation / ratio)


# For each law, the sets of keys that fix it.
_FORMS: dict[str, dict[tuple[str, ...], Callable[..., Any]]] = {
    "exponential": {
        ("mean",): exponential_from_mean,
        ("rate",): lambda rate: exponential_from_mean(1 / rate),
    },
    "weibull": {("shape", "scale"): lambda k, scale: scipy.stats.weibull_min(k, scale=scale)},
    "gamma": {
        ("shape", "scale"): lambda k, scale: scipy.stats.gamma(k, scale=scale),
        ("mean", "standard_deviation"): _gamma,
    },
    "lognormal": {
        ("shape", "scale"): lambda k, scale: scipy.stats.lognorm(k, scale=scale),
        ("mean", "standard_deviation"): _lognormal,
    },
    "uniform": {("scale",): lambda scale: scipy.stats.uniform(scale=scale)},
    "fixed": {("mean",): fixed_duration},
}
_SIZES = ("mean", "standard_deviation", "rate", "shape", "scale")


class TimeLawSpec(Spec):
    """The law of a holding time or a waiting time."""

    type: str
    """`exponential`, `weibull`, `gamma`, `lognormal`, `uniform` or `fixed`; or, with `parameters`,
    the name of any law in scipy.stats."""
    mean: Number | None = None
    """The mean of an exponential, gamma or lognormal law, or the length of a fixed time."""
    standard_deviation: Number | None = None
    """With `mean`, for a gamma or lognormal law."""
    rate: Number | None = None
    """For an exponential law, in place of `mean`."""
    shape: Number | None = None
    """For a Weibull or gamma law; for a lognormal, the standard deviation of the logarithm."""
    scale: Number | None = None
    """With `shape`; for a lognormal this is the median. For a uniform law, its width."""
    percentiles: dict[Number, Number] | None = None
    """For a Weibull law: two times, each with the share who have left by then."""
    location: Number | None = None
    """A least time. It is added to the law that the other keys give; percentiles include it."""
    parameters: dict[str, Number] | None = None
    """The parameters of a scipy.stats law, under scipy's names."""

    def law(self, context: Context) -> Any:
        """A frozen scipy.stats law."""
        location = finite_number(optional_number(context, self.location) or 0, "location", least=0)
        sizes = {
            name: finite_number(context.number(formula), name, above=0)
            for name in _SIZES
            if (formula := getattr(self, name)) is not None
        }
        if self.parameters is not None and not (sizes or self.percentiles or self.location):
            return _from_scipy(self.type, context.numbers(self.parameters))
        if self.type not in _FORMS:
            raise InputError(
                f"'{self.type}' is not a law. {suggestion(self.type, _FORMS)} "
                "For a scipy.stats law, give only type and parameters."
            )
        if self.type == "weibull" and self.percentiles and not (sizes or self.parameters):
            shares = {context.number(t): context.number(p) for t, p in self.percentiles.items()}
            return weibull_from_percentiles(shares, location=location)
        forms = _FORMS[self.type]
        if tuple(sizes) not in forms or self.percentiles or self.parameters:
            ways = [" and ".join(keys) for keys in forms] + ["percentiles"] * (
                self.type == "weibull"
            )
            raise InputError(f"the {self.type} law needs {', or '.join(ways)}, and no other size.")
        law = forms[tuple(sizes)](*sizes.values())
        return law.dist(*law.args, **law.kwds, loc=location) if location else law


def _from_scipy(name: str, parameters: dict[str, float]) -> Any:
    kinds = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
    laws = {key: law for key, law in vars(scipy.stats).items() if isinstance(law, kinds)}
    if name not in laws:
        raise InputError(f"'{name}' is not a law in scipy.stats. {suggestion(name, laws)}")
    shapes = (laws[name].shapes or "").replace(",", " ").split()
    optional = ["loc", "scale"] if isinstance(laws[name], kinds[0]) else ["loc"]
    if not set(shapes) <= set(parameters) <= {*shapes, *optional}:
        needs = f"needs {listing(shapes)}, and " if shapes else ""
        raise InputError(f"the law {name} {needs}may have {listing(optional)}, as its parameters.")
    return laws[name](**{str(key): value for key, value in parameters.items()})
