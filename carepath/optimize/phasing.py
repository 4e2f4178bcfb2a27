"""Brings a plan in year by year.

Year k of a ramp of R years has its own least-change flows, whose steady state lies k / R of the
way from the start to the target. States that the target holds are then held in every year, which
a blend of the old and new matrices would not do. The population lags behind its flows, so the ramp
is shortened until a projection meets the date; below half of the time, the last flows are sped up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from carepath import progress
from carepath.errors import InputError
from carepath.models.labels import Floats
from carepath.optimize.flows import DAYS_A_YEAR
from carepath.optimize.goal import plan_from
from carepath.optimize.plan import Plan
from carepath.optimize.problem import Problem
from carepath.optimize.program import Optimum
from carepath.optimize.settling import gap, projected
from carepath.optimize.solving import attempts


def phased_plans(
    problem: Problem, target: Floats, least: Optimum, start: Floats, by: int, tolerance: float
) -> tuple[dict[int, Plan], list[str]]:
    """The plans by their first day, and notes. The last plan holds the target for good."""
    years = math.ceil(by / DAYS_A_YEAR)
    final_chain = problem.chain_with(least.cells[: problem.network.count])
    with progress.task("Phasing the plan") as advance:
        for ramp in _ramps(years):
            advance(1)
            plans = milestones(problem, target, start, ramp, tolerance)
            # A year with no flows of its own is covered by starting the next ones early.
            days = [0, *(year * DAYS_A_YEAR for year in plans)]
            shares = start
            for plan, length in zip(plans.values(), np.diff(days), strict=True):
                shares = projected(plan.chain, shares, int(length))
            left = by - days[-1]
            in_time = gap(projected(final_chain, shares, left), target) <= tolerance
            if plans and (in_time or ramp <= max(2, math.ceil(years / 2))):
                with suppress(InputError):
                    final = plan_from(problem, target, least, shares, left, tolerance)
                    phases = dict(zip(days, [*plans.values(), final], strict=True))
                    return phases, _notes(years, ramp, len(phases))
    final = plan_from(problem, target, least, start, by, tolerance)
    return {0: final}, ["No phased plan was found in the time given, so all flows change at once."]


def _ramps(years: int) -> Iterator[int]:
    """Lengths of ramp to try, longest first: closely spaced at first, and then by halves."""
    half, cut = math.ceil(years / 2), 0
    while years - cut > half:
        yield years - cut
        cut += 1 + cut // 4
    while half > 1:
        yield half
        half = math.ceil(half / 2)


def milestones(
    problem: Problem, target: Floats, start: Floats, ramp: int, tolerance: float
) -> dict[int, Plan]:
    """The plan for each year before the last, where the limits allow one."""
    plans = {}
    for year in range(1, ramp):
        milestone = start + (target - start) * year / ramp
        optimum = next(attempts(problem.program(milestone), "newton"))
        with suppress(InputError):
            if optimum is not None:
                plans[year] = plan_from(problem, milestone, optimum, start, None, tolerance)
    return plans


def _notes(years: int, ramp: int, phases: int) -> list[str]:
    notes = []
    if ramp < years:
        notes.append(
            f"The flows take their final values in year {ramp} of {years}, since the population "
            "needs the rest of the time to catch up with them."
        )
    if phases < ramp:
        notes.append(
            f"No flows within the limits reach the interim target of {ramp - phases} of the "
            "years. Those years take the flows of the next phase."
        )
    return notes
