import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from carepath import InputError
from carepath.models import DiscreteChain
from carepath.optimize import FlowLimits, Target, seek_steady_state
from tests.optimize import paper
from tests.optimize.independent import (
    gap_after,
    nearby_target,
    optimality_error,
    plain_optimum,
    random_matrix,
    steady_state,
)
from tests.optimize.paper import COMMUNITY, CONSULTANT, HOME, PRIMARY, REFERRALS, TARGET, TEACHING

METHODS = ["cvxpy", "newton"]
SEEDS = st.integers(0, 2**32 - 1)
DAILY = REFERRALS.chain.matrix.to_numpy()


def matrix_of(plan):
    matrix = plan.chain.matrix
    return matrix.toarray() if sp.issparse(matrix) else matrix.to_numpy()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("weights", "new_flows"), paper.OPTIMA)
def test_the_papers_four_optima(weights, new_flows, method):
    objective, matrix = paper.OPTIMA[weights, new_flows]
    plan = seek_steady_state(REFERRALS, TARGET, weights, new_flows, method=method)
    assert plan.objective == pytest.approx(objective, rel=1e-9)
    assert_allclose(matrix_of(plan), matrix, rtol=1e-7, atol=0)
    assert_allclose(steady_state(matrix_of(plan)), TARGET, rtol=1e-10)


@pytest.mark.parametrize("form", [np.array, sp.csr_array, pd.DataFrame])
def test_a_table_of_weights_on_any_form_of_chain(form):
    weights = np.square(paper.PERIODS)[:, None] * (1 - np.eye(5))
    plan = seek_steady_state(DiscreteChain(form(DAILY)), TARGET, form(weights))
    assert plan.objective == pytest.approx(paper.OPTIMA["periods", False][0], rel=1e-9)
    assert sp.issparse(plan.chain.matrix) == (form is sp.csr_array)


@pytest.mark.parametrize("form", [np.array, pd.DataFrame])
def test_closed_flows_need_no_weight(form):
    weights = np.where(DAILY > 0, 1.0, np.inf)
    plan = seek_steady_state(DiscreteChain(DAILY), TARGET, form(weights))
    assert plan.objective == pytest.approx(paper.OPTIMA["equal", False][0], rel=1e-9)
    with pytest.raises(InputError, match="infinite for '0' to '3'"):
        seek_steady_state(DiscreteChain(DAILY), TARGET, form(weights), np.array([[0, 3]]))


def test_labels_are_matched_in_any_order_and_are_never_positions():
    labels = [4, 3, 2, 1, 0]
    weights = pd.DataFrame(np.square(paper.PERIODS)[:, None] * (1 - np.eye(5)), labels, labels)
    target = pd.Series(TARGET, labels).sort_index()
    plan = seek_steady_state(DiscreteChain(DAILY, labels), target, weights.sort_index())
    assert_allclose(matrix_of(plan), paper.OPTIMA["periods", False][1], rtol=1e-7)
    assert list(plan.chain.states) == labels


@settings(max_examples=40)
@given(SEEDS, st.integers(2, 7), st.sampled_from(METHODS), st.booleans(), st.booleans())
def test_plans_meet_the_optimality_conditions(seed, size, method, new_flows, limited):
    rng = np.random.default_rng(seed)
    old = random_matrix(rng, size, density=0.6)
    target, weights = nearby_target(rng, old, 0.8), rng.uniform(0.1, 10, old.shape)
    moves = 1 - np.eye(size)
    lower = 0.02 * old * moves
    upper = np.where((old > 0) | new_flows, 1.0, 0.0)
    if limited:
        upper = np.minimum(upper, np.where(moves > 0, 1.2 * old + 0.01, 1))
    limits = FlowLimits(floors=lower, ceilings=np.where(moves * upper > 0, upper, np.nan))
    plan = seek_steady_state(
        DiscreteChain(old), target, weights, new_flows, limits=limits, method=method
    )
    new = matrix_of(plan)
    assert ((lower <= new + 1e-15) & (new <= upper + 1e-15)).all()
    assert_allclose(new.sum(axis=1), 1, rtol=1e-14)
    assert_allclose(steady_state(new), target, rtol=1e-9)
    assert plan.objective == pytest.approx((weights * (new - old) ** 2).sum(), rel=1e-9)
    assert optimality_error(old, new, target, weights, lower, upper) < 1e-8


@settings(max_examples=25)
@given(SEEDS, st.integers(1, 9), st.sampled_from([None, "relative"]), st.booleans())
def test_asking_for_the_present_steady_state_changes_nothing(seed, size, weights, new_flows):
    old = random_matrix(np.random.default_rng(seed), size, density=0.5)
    plan = seek_steady_state(DiscreteChain(old), steady_state(old), weights, new_flows)
    assert_allclose(matrix_of(plan), old, rtol=1e-14)
    assert (plan.objective, plan.time_to_target, len(plan.binding)) == (0, 0, 0)


@pytest.mark.parametrize(("size", "density"), [(40, 1.0), (210, 0.02)])
def test_the_structured_path_agrees_with_plain_cvxpy_on_large_programs(size, density):
    import cvxpy as cp

    rng = np.random.default_rng(size)
    old = random_matrix(rng, size, density)
    target = nearby_target(rng, old)
    rows, columns = np.nonzero(old)
    cells, present = cp.Variable(len(rows)), old[rows, columns]
    each = np.arange(len(rows))
    constraints = [
        sp.csr_array((np.ones(len(rows)), (rows, each))) @ cells == 1,
        sp.csr_array((target[rows] / target[columns], (columns, each))) @ cells == 1,
        cells >= 0,
        cp.abs(cells - present)[rows != columns] <= 0.4 * present[rows != columns],
    ]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(cells - present)), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
    limits = FlowLimits(max_relative_change=0.4)
    plan = seek_steady_state(DiscreteChain(old), target, limits=limits, method="newton")
    assert plan.objective == pytest.approx(problem.value, rel=1e-8)
    assert_allclose(matrix_of(plan)[rows, columns], cells.value, atol=1e-6)
    assert_allclose(steady_state(matrix_of(plan)), target, rtol=1e-9)
    assert "max_relative_change" in set(plan.binding["limit"])


def test_a_ring_too_large_for_dense_algebra():
    # Each state has one way out, so π_i x_i is one flux f; minimising over f has a closed form.
    size = 3_100
    states = np.arange(size)
    ring = sp.csr_array((np.full(size, 0.2), (states, (states + 1) % size)))
    target = 1 + 0.3 * np.sin(states)
    target /= target.sum()
    plan = seek_steady_state(DiscreteChain(ring + 0.8 * sp.eye_array(size)), target)
    flux = 0.2 * (1 / target).sum() / (1 / target**2).sum()
    assert_allclose(plan.chain.matrix[states, (states + 1) % size], flux / target, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1e-3, 1e-6, 1e-10])
def test_the_answer_does_not_depend_on_the_time_step(step, method):
    moves = 1 - np.eye(5)
    plan = seek_steady_state(
        DiscreteChain(np.eye(5) + step * (DAILY - np.eye(5))), TARGET, method=method
    )
    objective, matrix = paper.OPTIMA["equal", False]
    assert plan.objective == pytest.approx(objective * step**2, rel=1e-9, abs=0)
    assert_allclose(matrix_of(plan) * moves, step * moves * matrix, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rare", [1e-6, 1e-12])
def test_rare_states_are_met_as_exactly_as_common_ones(rare, method):
    old = np.array([[0.9 - rare, 0.1, rare], [0.2, 0.8 - rare, rare], [0.3, 0.2, 0.5]])
    target = np.array([0.6, 0.4 - 5 * rare, 5 * rare])
    plan = seek_steady_state(DiscreteChain(old), target, "relative", method=method)
    assert_allclose(steady_state(matrix_of(plan)), target, rtol=1e-9)


@pytest.mark.parametrize("weights", [None, "relative"])
def test_a_common_state_can_be_made_rare(weights):
    old = random_matrix(np.random.default_rng(0), 4)
    target = np.array([0.5, 0.3, 0.2 - 1e-11, 1e-11])
    plan = seek_steady_state(DiscreteChain(old), target, weights)
    assert_allclose(steady_state(matrix_of(plan)), target, rtol=1e-9)


def test_relative_weights_on_two_states_match_the_closed_form():
    # With a = 0.1 u and b = 0.3 v, balance at (½, ½) needs u = 3v; the least (u−1)² + (v−1)²
    # has v = 0.4.
    plan = seek_steady_state(DiscreteChain([[0.9, 0.1], [0.3, 0.7]]), [0.5, 0.5], "relative")
    assert_allclose(matrix_of(plan), [[0.88, 0.12], [0.12, 0.88]], rtol=1e-12)
    assert plan.objective == pytest.approx(0.2**2 + 0.6**2)


def test_a_flow_of_weight_zero_takes_all_the_change():
    chain = DiscreteChain([[0.9, 0.1], [0.3, 0.7]], ["a", "b"])
    plan = seek_steady_state(chain, [0.5, 0.5], {("a", "b"): 0, ("a", "a"): 0})
    assert_allclose(matrix_of(plan), [[0.7, 0.3], [0.3, 0.7]], rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_cost_of_change_matches_plain_cvxpy_and_leaves_flows_untouched(method):
    import cvxpy as cp

    rng = np.random.default_rng(3)
    old, moves = random_matrix(rng, 5), 1 - np.eye(5)
    target = nearby_target(rng, old)
    value, matrix = plain_optimum(
        old, target, extra=lambda new: 0.1 * cp.sum(cp.multiply(moves, cp.abs(new - old)))
    )
    plan = seek_steady_state(DiscreteChain(old), target, change_costs=0.1, method=method)
    assert plan.objective == pytest.approx(value, rel=1e-8)
    assert plan.change_cost == pytest.approx(0.1 * (moves * abs(matrix - old)).sum(), rel=1e-5)
    assert (plan.changes["change"] == 0).sum() == (abs(matrix - old) * moves < 1e-7).sum() - 5 > 0


def test_only_the_new_flows_listed_are_opened():
    plan = seek_steady_state(REFERRALS, TARGET, new_flows=[(HOME, COMMUNITY)])
    assert plan.chain.matrix.loc[HOME, COMMUNITY] > 0 == plan.chain.matrix.loc[HOME, TEACHING]
    assert np.isnan(plan.changes.loc[(HOME, COMMUNITY), "relative_change"])


def test_changes_are_in_the_observed_periods_with_the_largest_first():
    plan = seek_steady_state(REFERRALS, TARGET)
    changes = plan.changes
    assert changes.index[0] == (PRIMARY, COMMUNITY)
    assert changes.iloc[0]["new"] == pytest.approx(91.25 * 0.01343195283)
    assert changes.loc[(HOME, PRIMARY), ["period", "old"]].tolist() == pytest.approx([365, 0.035])
    assert changes["change"].abs().is_monotonic_decreasing
    assert f"'{PRIMARY}' to '{HOME}'" in plan.notes[0]


def test_the_time_to_the_target_is_the_first_step_within_one_percent():
    plan = seek_steady_state(REFERRALS, TARGET, start=paper.START)
    before, at = (
        gap_after(matrix_of(plan), paper.START, TARGET, plan.time_to_target + d) for d in (-1, 0)
    )
    assert at <= 0.01 < before


@pytest.mark.parametrize("flow", [0.1, 1e-4, 1e-9])
def test_the_time_to_the_target_on_two_states_matches_the_closed_form(flow):
    # Both new flows are 2 × flow, so a gap of ½ shrinks by 1 − 4 × flow a step.
    chain = DiscreteChain([[1 - flow, flow], [3 * flow, 1 - 3 * flow]])
    steps = np.ceil(np.log(0.01 / 0.5) / np.log1p(-4 * flow))
    assert seek_steady_state(chain, [0.5, 0.5]).time_to_target == pytest.approx(steps, rel=1e-6)


def test_a_plan_far_slower_than_the_present_flows_says_so():
    chain = DiscreteChain([[0.9, 0.1], [0.3, 0.7]])
    assert not seek_steady_state(chain, [0.5, 0.5]).notes
    plan = seek_steady_state(chain, [0.5, 0.5], limits=FlowLimits(ceilings=1e-3))
    # ½ × 0.998ⁿ passes 1% at step 1,955, and 1 × 0.6ⁿ at step 10.
    assert "1,955 steps to reach the target" in plan.notes[-1]
    assert "come back from it in 10." in plan.notes[-1]
    assert "1,955 steps" in plan._repr_html_()


class TestTargets:
    def test_shares_that_sum_to_one_leave_the_other_states_empty(self):
        chain = DiscreteChain(np.tile([0.5, 0.3, 0.2], (3, 1)), list("abc"))
        assert_array_equal(seek_steady_state(chain, {"b": 0.5, "a": 0.5}).target, [0.5, 0.5, 0])

    def test_double_primary_care_and_take_it_from_those_not_in_care(self):
        for target in (
            Target(scale={PRIMARY: 2}, take_from=HOME),
            Target(scale={PRIMARY: 2}, hold=[CONSULTANT, COMMUNITY, TEACHING]),
        ):
            plan = seek_steady_state(REFERRALS, target, start=paper.START)
            assert_allclose(plan.target, TARGET, rtol=1e-13)

    def test_states_not_named_share_the_rest_in_proportion(self):
        chain = DiscreteChain(np.tile([0.5, 0.3, 0.2], (3, 1)), list("abc"))
        plan = seek_steady_state(chain, Target(shares={"c": 0.6}))
        assert_allclose(plan.target, [0.25, 0.15, 0.6])

    def test_a_state_can_be_emptied(self):
        old = random_matrix(np.random.default_rng(1), 4)
        target = np.array([0.5, 0.3, 0.2, 0])
        plan = seek_steady_state(DiscreteChain(old), target)
        assert plan.objective == pytest.approx(plain_optimum(old, target)[0], rel=1e-8)
        assert_array_equal(matrix_of(plan)[:3, 3], 0)
        late = steady_state(old) @ np.linalg.matrix_power(matrix_of(plan), int(plan.time_to_target))
        assert_allclose(late, target, atol=0.005)

    @pytest.mark.parametrize(
        ("target", "message"),
        [
            ([0.5, 0.5], "each of the 5 states"),
            ([0.5, 0.2, 0.1, 0.05, 0.05], "sums to 0.9"),
            ([1.1, -0.1, 0, 0, 0], "negative for 'primary care'"),
            ([np.nan, 1, 0, 0, 0], "missing"),
            ({HOME: 0.9}, "no share for 'primary care'"),
            (None, "a share for each state"),
            (Target(scale={"primary": 2}), "Did you mean 'primary care'"),
            (Target(scale={PRIMARY: 2}, hold=[PRIMARY]), "more than once"),
            (Target(scale={PRIMARY: 2}, take_from=CONSULTANT), "even with nobody left"),
            (Target(scale={PRIMARY: 2}, hold=[HOME, *paper.STATES[2:]]), "fixes every state"),
            (Target(people={PRIMARY: 10}), "plan_service"),
        ],
    )
    def test_bad_targets(self, target, message):
        with pytest.raises(InputError, match=message):
            seek_steady_state(REFERRALS, target)


class TestTargetsThatAreNeverReached:
    # The ring 0 → 1 → 2 → 0 with a way back from 2 to 1. Changes between 1 and 2 are dear, and
    # closing the ring brings those two flows nearest to balance.
    RING = DiscreteChain([[0.9, 0.1, 0], [0, 0.99, 0.01], [0.01, 0.5, 0.49]])
    WEIGHTS = {(2, 1): 1e3, (1, 2): 1e3, (0, 0): 0, (1, 1): 0, (2, 2): 0}  # noqa: RUF012

    @pytest.mark.parametrize("method", METHODS)
    def test_an_optimum_that_cuts_the_network_is_refused_until_a_floor_keeps_it_whole(self, method):
        arguments = (self.RING, [0.2, 0.4, 0.4], self.WEIGHTS)
        with pytest.raises(InputError, match=r"never reached.*'0' to '1'.*floor"):
            seek_steady_state(*arguments, method=method)
        plan = seek_steady_state(*arguments, limits=FlowLimits(floors=1e-4), method=method)
        assert_allclose(steady_state(matrix_of(plan)), arguments[1], rtol=1e-9)

    def test_a_state_that_nobody_leaves_needs_new_flows(self):
        chain = DiscreteChain([[0.9, 0.1], [0, 1]], ["well", "ill"])
        with pytest.raises(InputError, match=r"never reached.*new_flows"):
            seek_steady_state(chain, [0.5, 0.5])
        plan = seek_steady_state(chain, [0.5, 0.5], new_flows=True)
        assert_allclose(matrix_of(plan), [[0.95, 0.05], [0.05, 0.95]])

    def test_the_identity_holds_every_target_but_reaches_only_its_start(self):
        chain = DiscreteChain(np.eye(2))
        for options in ({}, {"new_flows": True}, {"start": [0.5, 0.5]}):
            with pytest.raises(InputError, match="never reached"):
                seek_steady_state(chain, [0.3, 0.7], **options)
        assert seek_steady_state(chain, [0.3, 0.7], start=[0.3, 0.7]).objective == 0

    def test_a_state_to_be_emptied_must_have_a_way_out(self):
        with pytest.raises(InputError, match="nobody would leave"):
            seek_steady_state(DiscreteChain([[0.9, 0.1], [0, 1]]), [1, 0])

    def test_a_cycle_is_refused_until_some_people_stay(self):
        swap = DiscreteChain([[0, 1], [1, 0]])
        with pytest.raises(InputError, match="cycle of 2 steps"):
            seek_steady_state(swap, [0.5, 0.5])
        plan = seek_steady_state(swap, [0.5, 0.5], limits=FlowLimits(floors={(0, 0): 0.1}))
        assert_allclose(matrix_of(plan), [[0.1, 0.9], [0.9, 0.1]])


def test_an_inaccurate_solve_is_never_returned(monkeypatch):
    from dataclasses import replace

    from carepath.optimize import solving

    exact = solving.solve_by_newton

    def sloppy(program, guess):
        optimum = exact(program, guess)
        return replace(optimum, cells=optimum.cells * np.linspace(1, 1.0001, len(optimum.cells)))

    monkeypatch.setattr(solving, "solve_by_newton", sloppy)
    with pytest.raises(InputError, match="accurately"):
        seek_steady_state(REFERRALS, TARGET)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "relativ"}, "Did you mean 'relative'"),
        ({"weights": -np.ones((5, 5))}, "negative"),
        ({"weights": np.zeros((5, 5))}, "Every weight is 0"),
        ({"weights": np.ones((4, 4))}, "5 by 5"),
        ({"weights": np.full((5, 5), np.nan)}, "missing"),
        ({"weights": 2}, "5 by 5"),
        ({"new_flows": "yes"}, "pairs"),
        ({"new_flows": None}, "pairs"),
        ({"limits": {"floors": 0.1}}, "FlowLimits"),
        ({"limits": FlowLimits(locked=(HOME, PRIMARY))}, "pairs"),
        ({"limits": FlowLimits(floors={(HOME, PRIMARY): -1})}, "negative"),
        ({"limits": FlowLimits(floors=1e300)}, "floors has a share of 1e"),
        ({"limits": FlowLimits(ceilings="low")}, "ceilings"),
        ({"limits": FlowLimits(budget=1)}, "needs transition_costs"),
        ({"change_costs": -1}, "at least 0"),
        ({"method": "fast"}, "no method"),
        ({"by": 0}, "at least 1"),
        ({"tolerance": 1}, "below 1"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        seek_steady_state(REFERRALS, TARGET, **options)


@pytest.mark.parametrize("chain", [DAILY, DiscreteChain.seasonal([DAILY, np.eye(5)])])
def test_goal_seeking_needs_one_constant_chain(chain):
    with pytest.raises(InputError, match="one matrix for every step"):
        seek_steady_state(chain, TARGET)
