"""Analyses of fits and of records: estimates, tests, and the shares of patients in each state."""

from __future__ import annotations

import pandas as pd

from carepath.errors import InputError, located
from carepath.models.fitting import (
    aalen_johansen,
    fit_counts,
    homogeneity_test,
    nested_test,
    order_test,
)
from carepath.reports.document import Section
from carepath.reports.sections import fit_tests, fits
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.models.fits import fit_named, rate_fit_named
from carepath.study.records import Moves, RecordsSpec, StepsSpec, numbers_of, pairs_of
from carepath.study.registry import AnalysisSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number, Start


@register("estimates")
class EstimatesSpec(AnalysisSpec):
    """A fitted model's estimates with their intervals, and how well it fits the records."""

    model: str
    """The name of a fitted model."""
    times: tuple[Number, ...] | None = None
    """When to compare observed and expected prevalence, counted from the first visit."""

    def run(self, context: Context) -> Section:
        times = None if self.times is None else numbers_of(context, self.times)
        return fits.estimates_section(fit_named(context, self.model), context.units, times)


@register("homogeneity_test")
class HomogeneityTestSpec(AnalysisSpec, StepsSpec):
    """Whether seasons or groups share one transition matrix."""

    counts: dict[str, TableSource] | None = None
    """Each group with its counts of moves, from by to. Give this or `records`."""
    records: TableSource | None = None  # type: ignore[assignment]
    """One row a visit, with visits one step apart."""
    by: Label | None = None
    """The column of the records that gives the group, at the start of each step."""

    def run(self, context: Context) -> Section:
        if self.counts is None:
            if self.records is None or self.by is None:
                raise InputError("Give counts for each group, or else records and by.")
            records = self.read_records(context, categories={self.by: None})
            test = homogeneity_test(records, by=self.by, **self.step_arguments(context))
            return fit_tests.likelihood_ratio_section(test)
        if spare := sorted(self.model_fields_set & {*StepsSpec.model_fields, "by"}):
            raise InputError(f"'{spare[0]}' is for records, and not for counts. Remove it.")
        groups = {}
        for name, source in self.counts.items():
            cells = context.matrix(source, "count")
            with located(f"counts: '{name}'"):
                groups[str(name)] = fit_counts(cells.values(context.scope), cells.states)
        by_group = {name: fit.probabilities for name, fit in groups.items()}
        return fit_tests.likelihood_ratio_section(
            homogeneity_test(groups), pd.concat(by_group, names=["group"])
        )


@register("order_test")
class OrderTestSpec(AnalysisSpec, StepsSpec):
    """Whether earlier states help to predict the next one, given the latest."""

    order: int = 1
    """How many states are taken to be enough. 1 is the Markov property."""

    def run(self, context: Context) -> Section:
        test = order_test(self.read_records(context), self.order, **self.step_arguments(context))
        return fit_tests.likelihood_ratio_section(test)


@register("nested_test")
class NestedTestSpec(AnalysisSpec):
    """Whether the extra covariates or change times of one fit are needed."""

    simpler: str
    """The name of a `panel_fit` or an `exact_fit`."""
    fuller: str
    """The name of a fit to the same records, with more in it."""

    def run(self, context: Context) -> Section:
        named = {name: rate_fit_named(context, name) for name in (self.simpler, self.fuller)}
        test = nested_test(named[self.simpler], named[self.fuller])
        return fit_tests.nested_section(test, named)


@register("aalen_johansen")
class AalenJohansenSpec(AnalysisSpec, RecordsSpec):
    """The share of patients in each state over time, from exact times and with no model."""

    times: tuple[Number, ...] | None = None
    """When to estimate. By default, round times across the follow-up."""
    start: Start | None = None
    """A state, or a share for each. By default, the patients' own states at `start_time`."""
    start_time: Number | None = None
    """When `start` holds. By default, the earliest time in the records."""
    transitions: Moves | None = None
    """If given, any other move in the records is an error."""
    level: float = 0.95
    """The confidence level of intervals."""

    def run(self, context: Context) -> Section:
        shares = aalen_johansen(
            self.read_records(context),
            None if self.times is None else numbers_of(context, self.times),
            start=None if self.start is None else context.start(self.start),
            start_time=optional_number(context, self.start_time),
            transitions=pairs_of(self.transitions),
            level=self.level,
        )
        return fits.shares_section(shares, context.units)
