"""A drug budget on the ageing disease model, with its shadow price and best unmixed policy."""

from __future__ import annotations

import time

import numpy as np

from benchmarks.harness import Measurement
from benchmarks.workloads import disease
from carepath.policy import DecisionProcess, evaluate_outcomes, solve_outcomes, solve_with_limits

AGES, SEVERITIES, SIDE_EFFECTS = 25, 20, 20
DISCOUNT_FACTOR = 0.97


def run() -> list[Measurement]:
    transitions, costs = disease(AGES, SEVERITIES, SIDE_EFFECTS)
    doses = np.tile(np.linspace(0, 1, costs.shape[1]), (len(costs), 1))
    doses[-1] = 0
    youngest = np.arange(len(costs)) < SEVERITIES * SIDE_EFFECTS
    start = youngest / youngest.sum()
    criterion = {"discount_factor": DISCOUNT_FACTOR}
    unlimited = solve_outcomes(
        DecisionProcess(transitions, costs, outcomes={"doses": doses}), **criterion
    )
    budget = unlimited.totals(start)["doses"] / 2

    started = time.perf_counter()
    process = DecisionProcess(transitions, costs, outcomes={"doses": doses})
    found = solve_with_limits(process, "cost", {"doses": budget}, start=start, **criterion)
    seconds = time.perf_counter() - started

    totals = start @ evaluate_outcomes(process, found.policy, tolerance=1e-9, **criterion)
    miss = max(abs(totals["doses"] / budget - 1), abs(totals["cost"] / found.objective - 1))
    loss = found.unmixed.loss / found.objective if found.unmixed else np.nan
    detail = f"half the doses of the unlimited optimum; the unmixed policy loses {loss:.0e} of it"
    return [
        Measurement(f"Budget, {len(costs):,} states", seconds, "s", at_most=30, detail=detail),
        Measurement("Budget, difference from a fresh evaluation", miss, "relative", at_most=1e-7),
    ]
