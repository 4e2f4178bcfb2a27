"""Where a chain's patients are: `occupancy`, `long_run`, `open_population` and `simulation`."""

from __future__ import annotations

from functools import partial

from carepath.errors import InputError
from carepath.models.chain import Chain
from carepath.models.discrete import DiscreteChain
from carepath.models.population import OpenPopulation
from carepath.reports.document import Section
from carepath.reports.sections.chain_long_run import LongRun, long_run_section, steady_headlines
from carepath.reports.sections.chain_occupancy import (
    occupancy_section,
    population_section,
    share_headlines,
    simulation_section,
)
from carepath.study.chain_keys import (
    ChainAnalysisSpec,
    OverTimeSpec,
    StateSet,
    if_defined,
    optional_number,
)
from carepath.study.context import Context
from carepath.study.expressions import Expression
from carepath.study.registry import register
from carepath.study.scope import Scope
from carepath.study.spec import Number, Start

_MOST_STATES = 30


@register("occupancy")
class OccupancySpec(OverTimeSpec):
    """The share of patients in each state over time."""

    start: Start
    """The starting state, or the share of patients in each state."""
    start_time: Number | None = None
    """The time at which `start` holds. By default, 0."""
    transition_matrix: bool = False
    """Also give the chance of each state at the horizon, from every starting state."""

    def run(self, context: Context) -> Section:
        chain, start = self.chain(context), context.start(self.start)
        begin = optional_number(context, self.start_time) or 0
        times = self.listed_times(context, begin)
        follow = partial(chain.distribution, start, start_time=begin)
        matrix = None
        if self.transition_matrix:
            matrix = chain.transition_matrix(times[-1], start_time=begin)
        smooth = partial(follow, self.chart_times(context, begin))
        return occupancy_section(follow(times), smooth, start, context.units, matrix)

    def essentials(self, context: Context) -> Section:
        begin, end = optional_number(context, self.start_time) or 0, context.number(self.horizon)
        shares = self.chain(context).distribution(context.start(self.start), end, start_time=begin)
        return Section("", headlines=share_headlines(shares.iloc[0], context.units))


@register("long_run")
class LongRunSpec(ChainAnalysisSpec):
    """Classes, steady states, the cycle of seasons, absorption, stays and return times."""

    start: Start | None = None
    """The starting state or shares, for a chain whose long run depends on them."""

    def run(self, context: Context) -> Section:
        chain = self.chain(context)
        start = None if self.start is None else context.start(self.start)
        by_class = chain.steady_states() if start is None else None
        unique = by_class is None or len(by_class) == 1
        shares = chain.steady_state(start) if unique else None
        classes = if_defined(context, "the classes", chain.classes)
        constant = getattr(chain, "is_constant", True)
        settles = classes is not None and classes["recurrent"].all()
        cycle = returns = None
        if isinstance(chain, DiscreteChain) and unique:
            cycle = if_defined(context, "the limit cycle", partial(chain.limit_cycle, start))
        if constant and classes is not None and len(classes) <= _MOST_STATES:
            kept = classes.index[classes["recurrent"] & ~classes["absorbing"]]
            returns = {state: chain.return_time(state).mean for state in kept}
        found = LongRun(
            shares=shares,
            by_class=None if unique else by_class,
            classes=classes,
            cycle=cycle if cycle is not None and len(cycle) > 1 else None,
            absorption=None
            if settles
            else if_defined(context, "absorption", chain.absorption_probabilities),
            stays=chain.mean_stay() if constant else None,
            returns=returns,
        )
        return long_run_section(found, chain, context.units)

    def essentials(self, context: Context) -> Section:
        start = None if self.start is None else context.start(self.start)
        return Section("", headlines=steady_headlines(self.chain(context).steady_state(start)))


@register("open_population")
class OpenPopulationSpec(OverTimeSpec):
    """The numbers in each state when people keep arriving and leaving."""

    inflow: dict[str, Number]
    """The arrivals in each state per unit of time. Formulas may use `time`."""
    start: dict[str, Number] | None = None
    """The number in each state at time 0. By default there is nobody."""
    exits: StateSet | None = None
    """The absorbing states that are outside the population. By default, all of them."""

    def run(self, context: Context) -> Section:
        chain = self.chain(context)
        if not isinstance(chain, Chain):
            raise InputError("An open population needs a discrete or continuous Markov chain.")
        inflow = partial(_arrivals, context.scope, self.inflow)
        changing = any(map(context.scope.clocks, self.inflow.values()))
        population = OpenPopulation(chain, inflow if changing else inflow(0), exits=self.exits)
        start, times = context.numbers(self.start or {}), self.listed_times(context)
        steady = None
        if chain.is_constant and not changing:
            steady = if_defined(context, "the steady numbers", population.steady_state)
        return population_section(
            population.numbers(start, times),
            partial(population.numbers, start, self.chart_times(context)),
            population.exits,
            steady,
            population.expected_transitions(start, times[-1]),
            context.units,
        )


@register("simulation")
class SimulationSpec(OverTimeSpec):
    """Simulated patient histories, one row a visit, held against the exact shares.

    With `times`, patients are seen only then. Otherwise every step or jump is listed.
    """

    start: Start
    """The starting state, or the share of patients in each state."""
    patients: Number | None = None
    """How many patients to simulate. By default, 1,000."""
    seed: int = 0
    """The same seed gives the same histories."""

    def run(self, context: Context) -> Section:
        chain, start = self.chain(context), context.start(self.start)
        times = self.listed_times(context)
        visits = chain.simulate(
            start,
            times[-1],
            patients=1000 if self.patients is None else context.whole(self.patients),
            seed=self.seed,
            times=times if self.times else None,
        )
        exact = chain.distribution(start, times[-1]).iloc[0]
        return simulation_section(visits, exact, self.seed, context.units)


def _arrivals(scope: Scope, formulas: dict[str, Expression], time: float) -> dict[str, float]:
    return {state: scope.evaluate(formula, time=time) for state, formula in formulas.items()}
