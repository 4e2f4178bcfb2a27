"""The fast paths at sizes that reach them unaided, against plain textbook iteration."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import carepath
from benchmarks import workloads
from carepath import progress
from carepath.policy import DecisionProcess, discounted, linear, pairs, progressive, solve
from carepath.policy.kernels.graph import acyclic_order, components_in_order


def disease():
    return workloads.disease(20, 10, 6, seed=1)


def with_death(workload):
    matrices, costs = workload
    dying = sp.csr_array(np.full((len(costs), 1), 0.02))
    blocks = [[[0.98 * matrix, dying], [None, sp.eye_array(1)]] for matrix in matrices]
    return [sp.block_array(each, format="csr") for each in blocks], np.vstack([costs, 0 * costs[0]])


def sweep(workload, values, factor):
    matrices, costs = workload
    return costs + factor * np.column_stack([matrix @ values for matrix in matrices])


MODELS = {
    "dense": (lambda: workloads.dense_random(200, 3), "modified_policy_iteration"),
    "random": (lambda: workloads.sparse_random(1_000), "modified_policy_iteration"),
    "random, with death": (lambda: with_death(workloads.sparse_random(1_000)), None),
    "ageing": (disease, "value_iteration"),
    "ageing, renumbered": (lambda: workloads.renumbered(disease()), "value_iteration"),
    "small cycles": (
        lambda: workloads.renumbered(workloads.with_cycles(disease())),
        "value_iteration",
    ),
    "long cycles": (lambda: workloads.with_cycles(disease(), 80), None),
    "ring": (lambda: workloads.renumbered(workloads.birth_death(2_000)), "policy_iteration"),
    "ring, with death": (lambda: with_death(workloads.birth_death(2_000)), None),
}


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_discounted_values(monkeypatch, name, compiled):
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0 if compiled else np.inf)
    build, method = MODELS[name]
    workload = build()
    solution = solve(DecisionProcess(*workload), discount_factor=0.99)
    exact = solution.values.to_numpy()
    for _ in range(400):  # which removes 98% of any error
        exact = sweep(workload, exact, 0.99).min(axis=1)
    assert np.abs(solution.values - exact).max() <= solution.error_bound <= 1e-6 * exact.max()
    chosen = sweep(workload, exact, 0.99)[np.arange(len(exact)), solution.policy]
    assert (chosen - exact).max() <= 2 * solution.error_bound
    if compiled and method:
        assert solution.method == method
        assert solution.iterations == 1 or method != "value_iteration"


@pytest.mark.parametrize("name", ["dense", "random", "ageing", "ring"])
def test_every_step_of_a_finite_horizon(monkeypatch, name):
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0)
    workload = MODELS[name][0]()
    solution = solve(DecisionProcess(*workload), horizon=60)
    values, choices = solution.values_by_step.to_numpy(), solution.policy_by_step.to_numpy()
    exact = np.zeros(values.shape[1])
    for step in reversed(range(60)):
        each = sweep(workload, exact, 1.0)
        exact = each.min(axis=1)
        assert np.abs(values[step] - exact).max() <= solution.error_bound
        assert np.abs(each[np.arange(len(exact)), choices[step]] - exact).max() < 1e-9


@pytest.fixture
def all_large(monkeypatch):
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0)
    monkeypatch.setattr(discounted, "MANY", 0)


@pytest.mark.parametrize("compiled", [False, True])
def test_the_undiscounted_criteria_on_an_ageing_model(request, compiled):
    if compiled:
        request.getfixturevalue("all_large")
    workload = workloads.renumbered(workloads.disease(20, 6, 4))
    exact = np.zeros(len(workload[1]))
    for _ in range(21):
        exact = sweep(workload, exact, 1.0).min(axis=1)
    process = DecisionProcess(*workload)
    assert np.allclose(solve(process, criterion="total").values, exact, rtol=1e-12)
    assert np.allclose(solve(process, criterion="average").bias, exact, rtol=1e-12)
    assert (solve(process, criterion="total").method == "value_iteration") == compiled


@pytest.mark.usefixtures("all_large")
@pytest.mark.parametrize(("source", "target"), [(2, 1), (2, 50), (50, 3)])
def test_one_rare_move_that_only_a_later_action_makes(source, target):
    onward = np.eye(200, k=1)
    onward[-1, -1] = 1
    other = onward.copy()
    other[source] = np.eye(200)[target]
    costs = np.tile([1.0, 2.0], (200, 1))
    costs[source, 1] = -50
    workload = [sp.csr_array(onward), sp.csr_array(other)], costs
    exact = np.zeros(200)
    for _ in range(400):
        exact = sweep(workload, exact, 0.9).min(axis=1)
    solution = solve(DecisionProcess(*workload), discount_factor=0.9)
    assert np.abs(solution.values - exact).max() <= solution.error_bound


@pytest.mark.usefixtures("all_large")
def test_staying_put_with_a_chance_rounded_above_one():
    leave, stay = sp.csr_array([[0.0, 1], [0, 1]]), sp.csr_array([[1 + 2.0**-52, 0], [0, 1]])
    solution = solve(DecisionProcess([leave, stay], [[5, 1], [0, 0]]), criterion="total")
    assert solution.values.tolist() == [5, 0]


def test_death_stays_at_zero_when_a_long_horizon_is_cut_short():
    solution = solve(DecisionProcess([[[0.5, 0.5], [0, 1]]], [1, 0]), horizon=200)
    assert not solution.values_by_step[1].any()
    assert abs(solution.values[0] - 2) <= solution.error_bound


def random_graphs():
    random = np.random.default_rng(0)
    for count in random.integers(1, 60, 40):
        yield sp.csr_array(random.random((count, count)) < random.uniform(0.3, 3) / count)


def test_components_match_scipy_and_follow_all_that_they_lead_to():
    for graph in random_graphs():
        spans, columns = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32)
        order, starts = components_in_order(spans, columns, 100)
        count, theirs = sp.csgraph.connected_components(graph, connection="strong")
        ours = np.empty(len(order), dtype=int)
        ours[order] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        assert len(starts) - 1 == len(set(zip(ours, theirs, strict=True))) == count
        source, target = graph.nonzero()
        assert (ours[source] >= ours[target]).all()
        peeled = acyclic_order(spans, columns)
        assert (len(peeled) == len(order)) == (count == len(order))
        if count == len(order):
            assert (np.argsort(peeled)[source] >= np.argsort(peeled)[target]).all()


def test_elimination_within_any_envelope(monkeypatch):
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0)
    for graph in random_graphs():
        count = graph.shape[0]
        weights = graph.toarray() + np.eye(count)
        matrix, costs = weights / weights.sum(axis=1, keepdims=True), np.arange(count) - 3.0
        stored = pairs.Pairs(
            sp.csr_array(matrix), np.arange(count + 1), np.zeros(count, int), costs
        )
        found = linear.plan_elimination(stored, 0.9).values(np.arange(count))
        assert np.allclose(found, np.linalg.solve(np.eye(count) - 0.9 * matrix, costs), rtol=1e-11)


def test_a_long_solve_reports_its_progress(monkeypatch):
    monkeypatch.setattr(pairs, "COMPILED_FROM", 0)
    monkeypatch.setattr(progressive, "_STATES_BETWEEN_REPORTS", 250)
    done = []

    @contextmanager
    def display(_description, total):
        yield lambda amount: done.append(amount / total)

    with progress.shown_on(display):
        solution = solve(DecisionProcess(*workloads.with_cycles(disease())), discount_factor=0.9)
    assert solution.iterations == 1
    assert len(done) == 5
    assert sum(done) == pytest.approx(1)


def test_small_models_load_no_compiler_and_kernels_run_with_nowhere_to_cache(tmp_path):
    shutil.copytree(
        Path(carepath.__file__).parent,
        tmp_path / "carepath",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # A file in the place of each cache folder cannot be written into, even by the superuser.
    blocked = tmp_path / "carepath/policy/kernels/__pycache__"
    blocked.touch()
    code = """
import sys, scipy.sparse
from carepath.policy import DecisionProcess, pairs, solve
for arguments in ({"horizon": 3}, {"discount_factor": 0.5}, {"criterion": "total"}):
    solve(DecisionProcess([scipy.sparse.eye_array(3)], [0, 0, 0]), **arguments)
assert not {"numba", "cvxpy", "matplotlib"} & set(sys.modules)
pairs.COMPILED_FROM = 0
print(len(DecisionProcess([scipy.sparse.eye_array(3)], [0, 0, 0]).to_table()))
from carepath.policy.kernels.interleave import copy_rows
assert copy_rows.signatures and copy_rows.stats.cache_path is None
"""
    caches = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=os.environ | caches, capture_output=True
    )
    assert done.stdout.strip() == b"3", done.stderr
    assert done.returncode == 0, done.stderr


def test_compiled_kernels_are_kept_for_the_next_run():
    assert components_in_order.stats.cache_path is not None
