"""Every criterion, method, engine and fast path against enumeration of all policies."""

import itertools
import math
import os
from decimal import Decimal
from functools import cache

import numpy as np
import pytest

from carepath import InputError
from carepath.errors import SolverError
from carepath.policy import discounted, linear, pairs, progressive
from carepath.policy.solver import evaluate, solve
from tests.policy import enumeration
from tests.policy.enumeration import SHAPES, distance, model

SEEDS = range(int(os.environ.get("CAREPATH_BATTERY_SEEDS", "4")))
CRITERIA = {
    "discounted": {"discount_factor": 0.9},
    "total": {"criterion": "total"},
    "average": {"criterion": "average"},
}
METHODS = ("auto", "value_iteration", "policy_iteration", "modified_policy_iteration")
SOLVERS = [
    *itertools.product(CRITERIA, METHODS, ["native"]),
    *itertools.product(CRITERIA, ["value_iteration"], ["pymdptoolbox"]),
    ("discounted", "policy_iteration", "pymdptoolbox"),
]


def cases(shapes=SHAPES, ends=False):
    for shape, seed in itertools.product(shapes, SEEDS):
        yield model(shape, seed, ends), seed % 2 == 1, f"{shape} model, seed {seed}"


def solved(small, process, arguments, **how):
    """The solution, or None for a refusal in the two documented cases that doubles cannot prove."""
    try:
        return solve(process, **arguments, **how)
    except SolverError:
        size = float(max(map(abs, enumeration.optimum(small, arguments))))
        endless = size > 1e14 * np.abs(small.costs).max()
        patient = arguments.get("discount_factor", 0) > 1 - 1e-8
        if endless or (patient and enumeration.has_cancelling_cycle(small)):
            return None
        raise


def check(small, solution, arguments, case, tolerance=1e-6):
    best = enumeration.optimum(small, arguments)
    achieved = enumeration.values(small, tuple(solution.policy), arguments)
    assert distance(solution.values, best) <= solution.error_bound, case
    assert distance(solution.values, achieved) <= solution.error_bound, case
    if any("cancel" in note for note in solution.notes):
        assert solution.error_bound <= 1e-11 * np.abs(small.costs).max(), case
    else:
        assert solution.error_bound <= tolerance * solution.values.abs().max(), case


@pytest.mark.parametrize(("criterion", "method", "engine"), SOLVERS)
def test_values_and_policy_are_within_the_bound_of_the_optimum(criterion, method, engine):
    arguments = CRITERIA[criterion]
    # Undiscounted sweeps need about 1/p passes to notice a probability p.
    sweeping = criterion != "discounted" and method not in ("auto", "policy_iteration")
    shapes = [shape for shape in SHAPES if not (sweeping and shape == "tiny")]
    for small, sparse, case in cases(shapes, ends=criterion == "total"):
        process = small.process(sparse)
        if criterion == "total" and has_no_finite_total(small):
            with pytest.raises(InputError, match=r"The total .* state '\d'"):
                solve(process, **arguments, method=method, engine=engine)
            continue
        solution = solved(small, process, arguments, method=method, engine=engine)
        if solution is None:
            continue
        check(small, solution, arguments, case)
        assert solution.engine == engine
        assert method in ("auto", solution.method)
        if criterion == "average":
            exact = enumeration.bias(small, tuple(solution.policy))
            scale = max(np.abs(small.costs).max(), solution.bias.abs().max())
            assert distance(solution.bias, exact) <= 1e-6 * scale, case


@cache
def has_no_finite_total(small):
    best = enumeration.optimum(small, CRITERIA["total"])
    return max(map(abs, best)) > 1e100 or enumeration.has_cancelling_cycle(small)


@pytest.mark.parametrize("factor", [0, 0.999, 1 - 1e-7, 1 - 1e-13])
def test_any_discount_factor(factor):
    for small, sparse, case in cases():
        arguments = {"discount_factor": factor}
        if solution := solved(small, small.process(sparse), arguments):
            check(small, solution, arguments, case)


@pytest.mark.parametrize("tolerance", [0.3, 1e-2, 1e-13])
@pytest.mark.parametrize("method", ["value_iteration", "modified_policy_iteration"])
def test_the_bound_is_true_when_sweeps_stop_early_or_late(method, tolerance):
    arguments = {"discount_factor": 0.8}
    for small, sparse, case in cases():
        solution = solve(small.process(sparse), **arguments, method=method, tolerance=tolerance)
        check(small, solution, arguments, case, tolerance)


def test_a_tolerance_finer_than_floating_point_is_an_error():
    with pytest.raises(SolverError, match="tolerance"):
        solve(model("dense", 1).process(), discount_factor=0.9, tolerance=1e-19)


@pytest.mark.parametrize("engine", ["native", "pymdptoolbox"])
def test_finite_horizon_against_every_sequence_of_policies(engine):
    for small, sparse, case in cases():
        policies = list(small.policies())
        horizon = min(4, int(math.log(150, len(policies) + 1)))
        terminal = np.linspace(-1, 2, len(small.costs)) * np.abs(small.costs).max()
        outcomes = [[Decimal(amount) for amount in terminal]]
        for _ in range(horizon):
            outcomes = [
                enumeration.step_back(small, policy, 0.95, later)
                for policy, later in itertools.product(policies, outcomes)
            ]
        solution = solve(
            small.process(sparse),
            horizon=horizon,
            discount_factor=0.95,
            terminal_costs=terminal,
            engine=engine,
        )
        best = [small.best(each) for each in zip(*outcomes, strict=True)]
        assert distance(solution.values, best) <= solution.error_bound, case
        check_steps(small, solution, terminal, case)


def check_steps(small, solution, terminal, case):
    """The choices at each step achieve the values, and no other choice at any step does better."""
    achieved = best = [Decimal(amount) for amount in terminal]
    width, factor = small.costs.shape[1], solution.discount_factor
    for choices in solution.policy_by_step.to_numpy()[::-1]:
        achieved = enumeration.step_back(small, choices, factor, achieved)
        each = [enumeration.step_back(small, [a] * len(best), factor, best) for a in range(width)]
        best = [
            small.best(each[action][state] for action in np.flatnonzero(offered))
            for state, offered in enumerate(small.available)
        ]
    assert distance(solution.values, achieved) <= solution.error_bound, case
    assert distance(solution.values, best) <= solution.error_bound, case


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(("factor", "tolerance"), [(1, 1e-6), (0.7, 0.5)])
def test_long_horizons_with_their_short_cuts(monkeypatch, compiled, factor, tolerance):
    if compiled:
        monkeypatch.setattr(pairs, "COMPILED_FROM", 0)
    for small, sparse, case in cases():
        process = small.process(sparse)
        solution = solve(process, horizon=50, discount_factor=factor, tolerance=tolerance)
        check_steps(small, solution, np.zeros(len(small.costs)), case)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("route", ["ordered", "sweeps", "elimination", "krylov"])
def test_the_routes_for_large_models(monkeypatch, compiled, route):
    monkeypatch.setattr(discounted, "SMALL", 0)
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0 if compiled else math.inf)
    if route != "ordered":
        monkeypatch.setattr(progressive, "solve_in_order", lambda *_: None)
        monkeypatch.setattr(linear, "planning_time", lambda _: math.inf if route == "sweeps" else 0)
        monkeypatch.setattr(linear, "sweep_time", lambda _: 1e9 if route == "elimination" else 1e-9)
    arguments = {"discount_factor": 0.99}
    for small, sparse, case in cases():
        solution = solve(small.process(sparse or route == "ordered"), **arguments)
        check(small, solution, arguments, case)


@pytest.mark.parametrize("criterion", ["total", "average"])
def test_the_undiscounted_routes_for_large_models(monkeypatch, criterion):
    monkeypatch.setattr(discounted, "MANY", 0)
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0)
    arguments = CRITERIA[criterion]
    for small, _, case in itertools.chain(cases(ends=True), cases(["sparse", "absorbing"])):
        if criterion == "total" and has_no_finite_total(small):
            with pytest.raises(InputError, match="The total"):
                solve(small.process(True), **arguments)
        elif solution := solved(small, small.process(True), arguments):
            check(small, solution, arguments, case)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_a_randomised_policy_is_worth_its_averaged_chain(criterion):
    arguments = CRITERIA[criterion]
    for small, sparse, case in cases(["dense", "sparse", "absorbing"], ends=criterion == "total"):
        shares = np.random.default_rng(0).random(small.costs.shape) * small.available
        shares /= shares.sum(axis=1, keepdims=True)
        chain = np.einsum("sa,ast->st", shares, small.transitions)[None]
        costs = (shares * small.costs).sum(axis=1, keepdims=True)
        averaged = enumeration.Model(chain, costs, np.ones(costs.shape, bool), small.maximize)
        exact = enumeration.optimum(averaged, arguments)
        if max(map(abs, exact)) > 1e100:
            with pytest.raises(InputError, match="Under this policy: The total is not finite"):
                evaluate(small.process(sparse), shares, **arguments)
        else:
            found = evaluate(small.process(sparse), shares, **arguments)
            assert distance(found.values, exact) <= 1e-12 * np.abs(small.costs).max(), case
