"""`type: one_way`, `two_way`, `threshold` and `probabilistic`, each of another analysis."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from carepath import limits
from carepath.economics import (
    ProbabilisticComparison,
    find_thresholds,
    one_way_sensitivity,
    probabilistic_analysis,
    two_way_sensitivity,
)
from carepath.economics.sampling import draw_count, parameter_groups
from carepath.economics.sensitivity import spaced
from carepath.errors import InputError, listing
from carepath.models.arguments import confidence_level
from carepath.reports.document import Section
from carepath.reports.sections.probabilistic import (
    Sampling,
    comparison_draws_section,
    draws_section,
)
from carepath.reports.sections.sensitivity import (
    one_way_section,
    threshold_section,
    two_way_section,
)
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.distributions import base_value, marginal_law, quantile, study_distributions
from carepath.study.drawn_fits import StudyFits, fits_behind
from carepath.study.expressions import Expression
from carepath.study.registry import register
from carepath.study.repeats import RepeatSpec
from carepath.study.spec import Number

Range = tuple[Number, Number]
_CHECKED_DRAWS, _CHECKED_TOGETHER, _CHECKED_POINTS = 25, 2_000, 3
_MOST_LISTED = 100_000


@register("one_way")
class OneWaySpec(RepeatSpec):
    """Each parameter at the two ends of its range in turn, as a tornado chart."""

    parameters: list[str] | dict[str, Range | None] | None = None
    """The parameters to vary, as a list or each with its `[low, high]`. A parameter's own range is
    its `low` and `high`, or else the middle 95% of its distribution.
    The default is all that have one, but for those that have only a joint distribution."""

    def run(self, context: Context) -> Section:
        ranges = _ranges(context, self.parameters)
        subject = self.subject(context, ranges)
        result = one_way_sensitivity(subject.model, ranges, parameters=subject.parameters)
        return one_way_section(result, self._shown(subject, result.figures))


@register("two_way")
class TwoWaySpec(RepeatSpec):
    """Two parameters together over a grid, with the decision at each pair of values."""

    parameters: list[str] | dict[str, Range | None]
    """The two parameters, as a list or each with its `[low, high]`."""
    points: int = Field(default=21, ge=2, le=1001)
    """How many values each takes."""
    whole_numbers: list[str] = Field(default_factory=list)
    """Those of the two that take only whole numbers, such as a horizon."""

    def run(self, context: Context) -> Section:
        ranges = _ranges(context, self.parameters)
        if len(ranges) != 2 or any(low >= high for low, high in ranges.values()):
            raise InputError("Name exactly two parameters, each with its low below its high.")
        subject = self.subject(context, ranges)
        points = _CHECKED_POINTS if context.settings.checking else self.points
        if stray := [name for name in self.whole_numbers if name not in ranges]:
            raise InputError(f"whole_numbers lists {listing(stray)}. Name {listing(ranges)} only.")
        values = {
            name: spaced(*ends, points, name in self.whole_numbers).tolist()
            for name, ends in ranges.items()
        }
        result = two_way_sensitivity(subject.model, values, parameters=subject.parameters)
        first, second = (base_value(context, name) for name in ranges)
        return two_way_section(result, self._shown(subject, result.figures), (first, second))


@register("threshold")
class ThresholdSpec(RepeatSpec):
    """The values of a parameter, such as a price, at which the decision flips."""

    parameter: str
    """The parameter to vary."""
    low: Number | None = None
    """Where the search starts. The default is the low end of the parameter's own range."""
    high: Number | None = None
    """Where the search ends. The default is the high end of the parameter's own range."""
    target: Number | None = None
    """Find where `figure` crosses this value, in place of where the decision flips."""
    points: int = Field(default=21, ge=2, le=10_001)
    """How many values are scanned before each change is narrowed down."""
    whole_numbers: bool = False
    """Try only whole numbers, as for a horizon. A threshold is the first after the change."""

    def run(self, context: Context) -> Section:
        name = str(self.parameter)
        low, high = _range(context, name, self.low, self.high)
        subject = self.subject(context, [name])
        target = optional_number(context, self.target)
        if target is not None and subject.outcomes.figure is None:
            raise InputError(f"The analysis '{self.analysis}' has no figure to meet a target.")
        result = find_thresholds(
            subject.model,
            name,
            low,
            high,
            parameters=subject.parameters,
            figure=None if target is None else subject.outcomes.figure,
            target=target or 0.0,
            points=self.points,
            whole_numbers=self.whole_numbers,
        )
        outcomes = self._shown(subject, result.figures) if target is None else subject.outcomes
        return threshold_section(
            result, outcomes, base_value(context, name), target, self.whole_numbers
        )


@register("probabilistic")
class ProbabilisticSpec(RepeatSpec):
    """Another analysis repeated over draws of every parameter that has a distribution."""

    draws: Number | None = None
    """How many draws. The default is 1,000."""
    seed: int = Field(default=0, ge=0)
    """The same seed gives the same draws, on any number of workers."""
    fits: list[str] | None = None
    """The fitted models whose estimates are drawn too. The default is all that are used."""
    invalid_draws: Literal["stop", "exclude"] = "stop"
    """What to do when draws give an impossible model. Excluded draws are counted and listed."""
    level: Number | None = None
    """The share of draws that an interval holds. The default is 95%."""
    highest_willingness_to_pay: Number | None = None
    """Where the acceptability and EVPI curves end. By default, at twice the highest ICER."""
    evppi: bool | dict[str, list[str]] = True
    """Named groups of parameters to value, or `false`. By default each distribution is valued."""
    list_draws: bool = False
    """Put every draw, with its parameters and results, into the workbook and results.json."""

    def run(self, context: Context) -> Section:
        laws = study_distributions(context)
        varied = [name for group in parameter_groups(laws).values() for name in group]
        named = fits_behind(context, self.analysis) if self.fits is None else self.fits
        subject = self.subject(context, varied, fits=bool(named))
        if named:
            fits = StudyFits(context.with_parameters({}), tuple(map(str, named)))
            laws[fits.name] = fits
        draws = draw_count(1000 if self.draws is None else context.whole(self.draws))
        if self.list_draws:
            limits.Limit(_MOST_LISTED, "draws", "Use fewer, or Python.").check(draws, "list_draws")
        level = confidence_level(0.95 if self.level is None else context.number(self.level))
        settings = context.settings
        if settings.checking:
            draws = min(draws, _CHECKED_DRAWS if callable(subject.model) else _CHECKED_TOGETHER)
        result: Any = probabilistic_analysis(
            subject.model,  # type: ignore[arg-type]
            laws,
            draws=draws,
            seed=self.seed,
            parameters=subject.parameters,
            invalid_draws=self.invalid_draws,
            jobs=settings.jobs,
            scheduler=settings.scheduler,
        )
        sampling = Sampling(self.seed, level, self.list_draws, tuple(map(str, named)))
        if subject.terms is None or not isinstance(result, ProbabilisticComparison):
            return draws_section(result, self._shown(subject, result.figures), sampling)
        top = optional_number(context, self.highest_willingness_to_pay)
        if top is not None and top <= 0:
            raise InputError("highest_willingness_to_pay must be above zero.")
        groups = {True: None, False: {}}[self.evppi] if isinstance(self.evppi, bool) else self.evppi
        return comparison_draws_section(
            result, subject.terms, subject.outcomes, sampling, top_price=top, groups=groups
        )


def _ranges(
    context: Context, given: list[str] | Mapping[str, tuple[Expression, Expression] | None] | None
) -> dict[str, tuple[float, float]]:
    if given is None:
        parameters = context.study.parameters.items()
        given = [name for name, p in parameters if p and (p.low or p.high or p.distribution)]
        if not given:
            raise InputError("No parameter has a range. Give some a 'low' and a 'high'.")
        joint = filter(None, context.study.joint_distributions.values())
        if tied := [name for spec in joint for name in spec.names if name not in given]:
            context.note(
                f"Not varied, as they move together with others: {listing(tied)}. To vary one "
                "alone, list it under 'parameters', or give it a 'low' and a 'high'."
            )
    listed = dict.fromkeys(given) if isinstance(given, list) else given
    return {
        str(name): _range(context, name, *(ends or (None, None))) for name, ends in listed.items()
    }


def _range(
    context: Context, name: str, low: Expression | None, high: Expression | None
) -> tuple[float, float]:
    """The ends that are given, or else the parameter's own, or else its distribution's."""
    base_value(context, name)
    spec = context.study.parameters[name]
    assert spec is not None
    ends = (low or spec.low, high or spec.high)
    law = None if all(ends) else marginal_law(context, name)
    if law is None and not all(ends):
        raise InputError(f"'{name}' has no range. Give it both a 'low' and a 'high'.")
    lower, upper = (
        context.number(end) if end else quantile(law, tail)
        for end, tail in zip(ends, (0.025, 0.975), strict=True)
    )
    return lower, upper
