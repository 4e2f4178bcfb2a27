"""Small inputs on which solvers are known to go wrong."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from mdptoolbox.example import forest

from carepath import InputError
from carepath.errors import SolverError
from carepath.policy import DecisionProcess, evaluate, solve, sweeping
from tests.policy.samples import PROBABILITIES, catarrh, from_rows

METHODS = ["auto", "value_iteration", "policy_iteration", "modified_policy_iteration"]
SOLVERS = [{"method": method} for method in METHODS] + [{"engine": "pymdptoolbox"}]
ENDLESS = [{"discount_factor": 0.95}, {"criterion": "average"}, {"criterion": "total"}]
every_solver = pytest.mark.parametrize("how", SOLVERS, ids=[*METHODS, "pymdptoolbox"])


@every_solver
@pytest.mark.parametrize("sparse", [False, True])
def test_the_forest_example(how, sparse):
    process = DecisionProcess(*forest(is_sparse=sparse), maximize=True)
    values = solve(process, discount_factor=0.96, **how).values
    assert values.tolist() == pytest.approx([74.6496, 78.1056, 82.1056], rel=1e-6)
    # Never cutting, the reward of 4 is earned with probability 0.81 from the third step on.
    patient = solve(process, discount_factor=0.999, **how).values
    assert patient[0] == pytest.approx(4 * 0.81 * 0.999**2 / 0.001, rel=1e-6)


@every_solver
@pytest.mark.parametrize("criterion", ENDLESS)
def test_every_cost_zero(how, criterion):
    solution = solve(DecisionProcess(PROBABILITIES, np.zeros((3, 2))), **criterion, **how)
    assert solution.values.tolist() == [0, 0, 0]
    assert solution.error_bound == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("criterion", ENDLESS)
def test_equally_good_actions_stop_at_once_and_show_as_ties(method, criterion):
    for seed in range(5):
        weights = np.random.default_rng(seed).random((4, 12, 12))
        weights[:, :, -1] = weights[:, :, :-1].sum(axis=2) / 9
        weights[:, -1] = np.eye(12)[-1]
        costs = np.append(np.full(11, 0.7), 0)
        process = DecisionProcess(weights / weights.sum(axis=2, keepdims=True), costs)
        once, again = (solve(process, **criterion, method=method) for _ in range(2))
        assert once.policy.equals(again.policy)
        assert once.extra_costs["tied"].all()
        assert len(once.ties) == 12 * 3
        if once.method == "policy_iteration":
            assert once.iterations == 1


@every_solver
def test_total_cost_until_absorption(how):
    process = DecisionProcess([[[0.5, 0.5], [0, 1]]], [[1], [0]])
    assert solve(process, criterion="total", **how).values.tolist() == [2, 0]


@every_solver
def test_a_periodic_chain(how):
    solution = solve(DecisionProcess([[[0, 1], [1, 0]]], [1, 0]), criterion="average", **how)
    assert solution.gain.tolist() == [0.5, 0.5]
    assert solution.bias.tolist() == [0.25, -0.25]


@every_solver
def test_two_absorbing_states(how):
    solution = solve(DecisionProcess([np.eye(2)], [1, 0]), criterion="average", **how)
    assert solution.gain.tolist() == [1, 0]


@every_solver
def test_a_state_that_pays_for_ever_is_named(how):
    process = from_rows(
        ("ill", "treat", "cured", 1, 5),
        ("cured", "wait", "cured", 1, 0),
        ("chronic", "wait", "chronic", 1, 1),
    )
    with pytest.raises(InputError, match="from state 'chronic' the costs"):
        solve(process, criterion="total", **how)


def test_ten_entries_of_a_tenth():
    process = DecisionProcess(np.full((1, 10, 10), 0.1), np.ones((10, 1)))
    assert solve(process, discount_factor=0.5).values.tolist() == pytest.approx([2] * 10)
    assert not process.notes


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "x", "a", 0.6, 1)], "state 'a', action 'x': the probabilities sum to 0.6"),
        ([("a", "x", "a", 1, np.nan)], "cost of state 'a', action 'x', next state 'a' is missing"),
        ([("a", "x", "a", 0.5, 1)] * 2, "state 'a', action 'x', next state 'a' is listed twice"),
    ],
)
def test_a_faulty_row_is_named(rows, message):
    with pytest.raises(InputError, match=message):
        from_rows(*rows)


@pytest.mark.parametrize("engine", ["native", "pymdptoolbox"])
def test_8000_sparse_states_take_a_few_megabytes(engine):
    here = np.arange(8_000)
    moves = [(np.ones(8_000), (here, np.minimum(here + step, 7_999))) for step in (1, 2)]
    matrices = [sp.csr_array(move, shape=(8_000, 8_000)) for move in moves]
    solve(catarrh(), criterion="average", engine=engine)  # so that imports are not counted
    tracemalloc.start()
    try:
        solution = solve(
            DecisionProcess(matrices, here < 7_999), discount_factor=0.9, engine=engine
        )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5e6
    assert solution.values[[0, 7_997]].tolist() == pytest.approx([10, 1], rel=1e-5)


@every_solver
def test_a_reward_beyond_a_free_cycle_is_really_collected(how):
    process = from_rows(
        ("a", "idle", "a", 1, 0),
        ("a", "walk", "b", 1, 0),
        ("b", "back", "a", 1, 0),
        ("b", "collect", "end", 1, 3),
        ("end", "stay", "end", 1, 0),
        maximize=True,
    )
    solution = solve(process, criterion="total", **how)
    assert solution.policy.tolist() == ["walk", "collect", "stay"]
    assert solution.values.tolist() == [3, 3, 0]


def test_staying_for_free_beats_paying_to_leave_and_is_noted():
    process = from_rows(("a", "leave", "z", 1, 1), ("a", "idle", "a", 1, 0), ("z", "x", "z", 1, 0))
    solution = solve(process, criterion="total")
    assert (solution.policy["a"], solution.values["a"]) == ("idle", 0)
    assert "From 'a' the policy goes on for ever at no cost" in solution.notes[0]


@pytest.mark.parametrize(("back", "message"), [(-2, "no limit"), (-1, "cancel")])
def test_cycles_that_gain_or_cancel_have_no_total(back, message):
    process = from_rows(
        ("a", "on", "b", 1, 1),
        ("b", "back", "a", 1, back),
        ("b", "leave", "z", 1, 0),
        ("z", "stay", "z", 1, 0),
    )
    with pytest.raises(InputError, match=message):
        solve(process, criterion="total")


def test_an_almost_free_cycle_is_not_a_way_out():
    process = from_rows(("a", "idle", "a", 1, 1e-20), ("a", "go", "z", 1, 1), ("z", "x", "z", 1, 0))
    solution = solve(process, criterion="total")
    assert (solution.policy["a"], solution.values["a"]) == ("go", 1)


@pytest.mark.parametrize("rare", [1e-9, 1e-17, 1e-100])
def test_tiny_probabilities_decide_the_choice(rare):
    blocks = [[[1 - chance, chance], [0, 1]] for chance in (rare, 2 * rare)]
    total = solve(DecisionProcess(blocks, [1, 0]), criterion="total")
    assert total.values[0] == pytest.approx(0.5 / rare, rel=1e-9)
    assert total.policy[0] == 1
    average = solve(DecisionProcess([np.eye(2), blocks[0]], [[1, 5], [0, 0]]), criterion="average")
    assert (average.policy[0], average.gain[0]) == (1, 0)


def test_groups_that_are_almost_cut_off():
    rare = 1e-12
    rows = [
        [0.5, 0.5 - rare, rare, 0],
        [1, 0, 0, 0],
        [3 * rare, 0, 0.5, 0.5 - 3 * rare],
        [0, 0, 1, 0],
    ]
    gain = solve(DecisionProcess([rows], [1, 1, 5, 5]), criterion="average").gain
    assert gain.tolist() == pytest.approx([0.75 * 1 + 0.25 * 5] * 4, rel=1e-9)


def test_a_large_price_is_worth_paying_once_for_a_better_long_run():
    process = from_rows(
        ("ill", "manage", "ill", 1, 2), ("ill", "cure", "well", 1, 1e6), ("well", "x", "well", 1, 1)
    )
    for method in METHODS:
        solution = solve(process, criterion="average", method=method)
        assert (solution.policy["ill"], solution.gain["ill"]) == ("cure", 1)
    assert solution.bias["ill"] == 1e6 - 1


def test_a_prohibitive_cost_does_not_spoil_the_bound():
    process = DecisionProcess([[[0.5, 0.5], [0, 1]]] * 2, [[1e30, 1], [0, 1e30]])
    for criterion in (*ENDLESS, {"horizon": 9}):
        assert solve(process, **criterion).error_bound < 1e-12


def test_a_long_line_of_states():
    # A fair walk from i to 0, held at n, takes i(2n + 1 - i) steps.
    last, here = 600, np.arange(601)
    walk = sp.lil_array(sp.diags_array([0.5, 0.5], offsets=[-1, 1], shape=(601, 601)))
    walk[0, :2], walk[last, last] = [1, 0], 0.5
    process = DecisionProcess([walk], here > 0)
    steps = here * (2 * last + 1 - here)
    assert solve(process, criterion="total").values.tolist() == pytest.approx(steps, rel=1e-9)
    assert solve(process, criterion="average").bias.tolist() == pytest.approx(steps, rel=1e-9)
    assert evaluate(DecisionProcess([walk], here == 0), {}, criterion="average").gain.min() == 1


def test_sweeps_that_cannot_finish_are_an_error(monkeypatch):
    with pytest.raises(SolverError, match="value_iteration did not converge"):
        solve(
            DecisionProcess([np.eye(2)], [1, 0]), discount_factor=1 - 1e-7, method="value_iteration"
        )
    monkeypatch.setattr(sweeping, "MOST_SWEEPS", 3)
    with pytest.raises(SolverError, match="did not converge"):
        solve(catarrh(), criterion="average", method="value_iteration")


@pytest.mark.parametrize("criterion", [{"horizon": 9}, {"discount_factor": 0.99}])
def test_overflow_is_an_error(criterion):
    with pytest.raises(SolverError, match="too large"):
        solve(DecisionProcess(PROBABILITIES, [1e308] * 3), **criterion)


@pytest.mark.parametrize("penalty", [1e9, 1e12, 1e15, 1e30])
def test_a_prohibitive_terminal_cost_that_can_be_avoided(penalty):
    wait, cure = [[0.7, 0.3], [0, 1]], [[0, 1], [0, 1]]
    process = DecisionProcess([wait, cure], [[0.1, 3], [0, 0]])
    solution = solve(process, horizon=3, terminal_costs=[penalty, 0])
    exact = 0.1 + 0.7 * (0.1 + 0.7 * 3)
    assert abs(solution.values[0] - exact) <= solution.error_bound <= 1e-6 * exact
    assert not solution.notes


@pytest.mark.parametrize("toll", [1e10, 1e14, 1e20])
def test_a_vast_toll_paid_once_does_not_blur_the_gain(toll):
    # The toll leads from a dear state to a pair that swap, at 0.1 and 0.5.
    moves = [np.eye(3)[[0, 2, 1]], np.eye(3)[[1, 0, 0]]]
    process = DecisionProcess(moves, [[0.7, toll], [0.1, 0.9], [0.5, 0.9]])
    solution = solve(process, criterion="average")
    assert np.abs(solution.gain - 0.3).max() <= solution.error_bound <= 1e-6 * 0.3
    assert not solution.notes
