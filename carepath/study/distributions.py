"""The distributions of a study's parameters, alone and together."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy
from pydantic import model_validator

from carepath.errors import InputError, located, suggestion
from carepath.study.expressions import REST, Expression
from carepath.study.problems import AlreadyReportedError
from carepath.study.spec import Number, Spec

if TYPE_CHECKING:
    from carepath.study.context import Context

_MOMENTS = ("mean", "standard_error", "interval", "level")
_KEYS = {
    "beta": (*_MOMENTS, "events", "total"),
    "gamma": (*_MOMENTS, "events", "exposure"),
    "lognormal": (*_MOMENTS, "median", "log_standard_error"),
    "normal": _MOMENTS,
    "uniform": ("minimum", "maximum"),
}
# A value this far into a tail of its own distribution is probably a slip.
_TAIL = 0.005


class DistributionSpec(Spec):
    """How uncertain a parameter is. State it in one way: by standard error, interval or counts."""

    type: Literal["beta", "gamma", "lognormal", "normal", "uniform"]
    """`beta` suits probabilities and utilities, `gamma` costs and rates, `lognormal` ratios."""
    standard_error: Number | None = None
    """The standard error of the mean."""
    mean: Number | None = None
    """The mean that goes with `standard_error`. By default it is the parameter's value."""
    interval: tuple[Number, Number] | None = None
    """A confidence interval, as `[lower, upper]`."""
    level: Number | None = None
    """The confidence of the interval. The default is 95%."""
    events: Number | None = None
    """How many events were seen: out of `total` for beta, or in `exposure` for gamma."""
    total: Number | None = None
    """How many people were at risk."""
    exposure: Number | None = None
    """The time at risk."""
    log_standard_error: Number | None = None
    """For lognormal, the standard error of the logarithm."""
    median: Number | None = None
    """The median that goes with `log_standard_error`. By default it is the parameter's value."""
    minimum: Number | None = None
    """For uniform, the least value."""
    maximum: Number | None = None
    """For uniform, the greatest value."""

    @model_validator(mode="after")
    def _keys_suit_type(self) -> DistributionSpec:
        if odd := [key for key in self._given() if key not in _KEYS[self.type]]:
            raise InputError(
                f"a {self.type} distribution has no '{odd[0]}'. Use {', '.join(_KEYS[self.type])}."
            )
        if self.level is not None and self.interval is None:
            raise InputError("'level' belongs to an 'interval'. Add one, or remove it.")
        return self

    def _given(self) -> dict[str, Any]:
        return {key: value for key, value in self if value is not None and key != "type"}

    def describe(self) -> str:
        def shown(value: Expression | tuple[Expression, ...]) -> str:
            return (
                " to ".join(end.text for end in value) if isinstance(value, tuple) else value.text
            )

        parts = (f"{key.replace('_', ' ')} {shown(value)}" for key, value in self._given().items())
        return f"{self.type}: {', '.join(parts)}"

    def law(self, context: Context, value: float) -> Any:
        """The frozen scipy.stats law of a parameter whose base is `value`."""
        from carepath.economics import distributions

        given: dict[str, Any] = {
            key: [*map(context.number, entry)] if key == "interval" else context.number(entry)
            for key, entry in self._given().items()
        }
        if self.type == "uniform":
            if len(given) < 2 or given["minimum"] >= given["maximum"]:
                raise InputError("A uniform distribution needs a minimum, and a maximum above it.")
            return scipy.stats.uniform(given["minimum"], given["maximum"] - given["minimum"])
        if "standard_error" in given:
            given.setdefault("mean", value)
        if "log_standard_error" in given:
            given.setdefault("median", value)
        return getattr(distributions, self.type)(**given)


class JointDistributionSpec(Spec):
    """Parameters that are drawn together."""

    type: Literal["dirichlet", "correlated"]
    """`dirichlet` for probabilities that sum to 1; `correlated` for any others."""
    counts: dict[str, Number] | None = None
    """For dirichlet, the count behind each parameter, and behind `rest` if the row has one."""
    parameters: list[str] | None = None
    """For correlated, the parameters, in the order of the matrix."""
    correlation: Number | list[list[Number]] | None = None
    """One number for every pair, or a matrix. Each parameter keeps its own `distribution`."""
    covariance: list[list[Number]] | None = None
    """The covariance matrix of normal parameters, whose values are their means."""
    source: str = ""
    """Where the figures come from."""

    @model_validator(mode="after")
    def _keys_suit_type(self) -> JointDistributionSpec:
        given = {key for key, value in self if value is not None} - {"type", "source"}
        if self.type == "dirichlet" and given != {"counts"}:
            raise InputError("a dirichlet distribution takes 'counts', and nothing else.")
        forms = ({"parameters", "correlation"}, {"parameters", "covariance"})
        if self.type == "correlated" and given not in forms:
            raise InputError("give 'parameters', and either 'correlation' or 'covariance'.")
        if len(set(self.names)) < len(self.names):
            raise InputError("a parameter is listed twice. List each one once.")
        size = len(self.names)
        for matrix in (self.correlation, self.covariance):
            if isinstance(matrix, list) and {len(matrix), *map(len, matrix)} != {size}:
                raise InputError(f"the matrix needs {size} rows of {size} numbers.")
        return self

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.counts or self.parameters or () if name != REST]

    def describe(self, name: str, group: str) -> str:
        """How one of the parameters is drawn."""
        if self.counts is not None:
            return f"dirichlet: count {self.counts[name].text} in {group}"
        if self.covariance is not None:
            at = self.names.index(name)
            return f"normal: variance {self.covariance[at][at].text} ({group})"
        return f"correlated in {group}"

    def alone(self, context: Context, name: str) -> Any:
        """The law of one of the parameters, if it varies and has no distribution of its own."""
        if self.counts is not None:
            counts = context.numbers(self.counts)
            shapes = (counts[name], sum(counts.values()) - counts[name])
            return scipy.stats.beta(*shapes) if min(shapes) > 0 else None
        if self.covariance is None:
            return None
        at = self.names.index(name)
        variance = context.number(self.covariance[at][at])
        return scipy.stats.norm(base_value(context, name), variance**0.5) if variance > 0 else None

    def joint(self, context: Context, laws: dict[str, Any]) -> Any:
        """The joint distribution. It takes out of `laws` the distributions that it ties."""
        from carepath.economics.sampling import correlated, dirichlet

        values = {name: base_value(context, name) for name in self.names}
        if self.counts is not None:
            joint = dirichlet(context.numbers(self.counts))
            for name, value in values.items():
                if (law := self.alone(context, name)) is not None:
                    _note_if_far(context, name, value, law)
            return joint
        if self.covariance is not None:
            return correlated(values, covariance=_matrix(context, self.covariance))
        if bare := [name for name in self.names if name not in laws]:
            raise InputError(
                f"'{bare[0]}' needs a distribution of its own, and can be in only one joint one."
            )
        tied = {name: laws.pop(name) for name in self.names}
        return correlated(tied, _matrix(context, self.correlation))


def _matrix(context: Context, given: Any) -> Any:
    if isinstance(given, Expression):
        return context.number(given)
    return [[context.number(cell) for cell in row] for row in given]


def base_value(context: Context, name: str) -> float:
    """The value of a parameter that is to be varied."""
    known = context.study.parameters
    if name not in known:
        raise InputError(f"There is no parameter '{name}'. {suggestion(name, known)}")
    if known[name] is None:
        raise AlreadyReportedError
    return context.number(context.scope.definitions[name])


def own_law(context: Context, name: str) -> Any:
    """The distribution written under a parameter, if it has one."""
    spec = context.study.parameters[name]
    if spec is None or spec.distribution is None:
        return None
    value = base_value(context, name)
    with located(f"{spec.value.place}, parameter '{name}'"):
        law = spec.distribution.law(context, value)
    _note_if_far(context, name, value, law)
    return law


def marginal_law(context: Context, name: str) -> Any:
    """A parameter's own distribution, or else its part of a joint one, if it has either."""
    joint = (s for s in context.study.joint_distributions.values() if s and name in s.names)
    laws = (own_law(context, name), *(spec.alone(context, name) for spec in joint))
    return next((law for law in laws if law is not None), None)


def study_distributions(context: Context) -> dict[str, Any]:
    """Every distribution of the study, as `probabilistic_analysis` takes them."""
    laws: dict[str, Any] = {}
    faults: list[InputError] = []
    for name in context.study.parameters:
        try:
            if (law := own_law(context, name)) is not None:
                laws[str(name)] = law
        except InputError as error:
            faults.append(error)
    if faults:
        raise InputError(*(problem for fault in faults for problem in fault.problems))
    for name, spec in context.study.joint_distributions.items():
        if spec is None:
            raise AlreadyReportedError
        with located(f"{name.place}, joint distribution '{name}'"):
            if name in context.study.parameters:
                raise InputError("A parameter has this name too. Rename one of them.")
            laws[str(name)] = spec.joint(context, laws)
    return laws


def quantile(law: Any, share: float) -> float:
    """It may be infinite, which is refused where it is used."""
    with np.errstate(all="ignore"):
        return float(law.ppf(share))


def _note_if_far(context: Context, name: str, value: float, law: Any) -> None:
    low, high = quantile(law, _TAIL), quantile(law, 1 - _TAIL)
    if value < low or value > high:
        context.note(
            f"The value of '{name}', {value:g}, lies outside the middle 99% of its own "
            f"distribution, {low:.4g} to {high:.4g}. Check both."
        )
