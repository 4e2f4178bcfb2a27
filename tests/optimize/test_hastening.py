import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

from carepath import InputError
from carepath.models import DiscreteChain
from carepath.optimize import FlowLimits, hastening, seek_steady_state
from tests.optimize import paper
from tests.optimize.independent import gap_after, nearby_target, random_matrix, steady_state


def two_states(flow):
    return DiscreteChain([[1 - flow, flow], [3 * flow, 1 - 3 * flow]])


@pytest.mark.parametrize(("flow", "by"), [(1e-3, 200), (1e-9, 200_000_000)])
def test_two_states_meet_a_date_with_about_the_least_change(flow, by):
    # The gap is ½ (1 − 2x)ⁿ when both flows are x.
    least = -np.expm1(np.log(0.01 / 0.5) / by) / 2
    plan = seek_steady_state(two_states(flow), [0.5, 0.5], by=by)
    assert least <= plan.chain.matrix.iloc[0, 1] <= 1.002 * least
    assert plan.time_to_target <= by
    assert "the flows change more" in plan.notes[0]


def test_a_state_is_emptied_by_a_date_with_about_the_least_change():
    # Half start there, and count twice in the gap: as missing from one state and left in the other.
    plan = seek_steady_state(DiscreteChain(np.full((2, 2), 0.5)), [1, 0], by=3)
    least = 1 - 0.01 ** (1 / 3)
    assert least <= plan.chain.matrix.iloc[1, 0] <= 1.005 * least


def test_a_date_that_the_least_change_meets_changes_nothing():
    plan = seek_steady_state(paper.REFERRALS, paper.TARGET, start=paper.START, by=3650)
    assert plan.objective == pytest.approx(paper.OPTIMA["equal", False][0], rel=1e-9)


@pytest.mark.parametrize(("weights", "by"), [("equal", 30), ("periods", 365), ("relative", 180)])
def test_the_papers_goal_by_an_early_date(weights, by):
    plan = seek_steady_state(paper.REFERRALS, paper.TARGET, weights, start=paper.START, by=by)
    assert 0.009 < gap_after(plan.chain.matrix, paper.START, paper.TARGET, by) <= 0.01


def test_the_change_is_near_that_of_a_general_nonlinear_solver():
    rng = np.random.default_rng(2)
    old = 0.9 * np.eye(3) + 0.1 * random_matrix(rng, 3)
    start, target = steady_state(old), nearby_target(rng, old, 0.6)
    plan = seek_steady_state(DiscreteChain(old), target, by=15)

    def errors(cells):
        return start @ np.linalg.matrix_power(cells.reshape(3, 3), 15) / target - 1

    best = scipy.optimize.minimize(
        lambda cells: ((cells - old.ravel()) ** 2).sum(),
        old.ravel(),
        bounds=[(0, 1)] * 9,
        constraints=[
            {"type": "eq", "fun": lambda cells: cells.reshape(3, 3).sum(axis=1) - 1},
            {"type": "eq", "fun": lambda cells: (target @ cells.reshape(3, 3) - target)[1:]},
            {"type": "ineq", "fun": lambda cells: 0.01 - np.append(errors(cells), -errors(cells))},
        ],
        options={"ftol": 1e-12},
    )
    assert best.success
    assert plan.objective == pytest.approx(best.fun, rel=0.01)


def test_a_sparse_network_meets_a_date():
    rng = np.random.default_rng(0)
    old = 0.8 * np.eye(80) + 0.2 * random_matrix(rng, 80, density=0.05)
    target = nearby_target(rng, old)
    chain = DiscreteChain(sp.csr_array(old))
    by = int(0.6 * seek_steady_state(chain, target, method="newton").time_to_target)
    plan = seek_steady_state(chain, target, by=by, method="newton")
    assert gap_after(plan.chain.matrix.toarray(), steady_state(old), target, by) <= 0.01


def test_a_date_is_met_even_where_the_tangents_stall(monkeypatch):
    monkeypatch.setattr(hastening._Search, "by_tangents", lambda self, trial, advance: trial)
    rng = np.random.default_rng(0)
    old = 0.95 * np.eye(40) + 0.05 * random_matrix(rng, 40, density=0.1)
    target = nearby_target(rng, old)
    plan = seek_steady_state(DiscreteChain(old), target, by=40)
    assert 0.009 < gap_after(plan.chain.matrix, steady_state(old), target, 40) <= 0.01


def test_a_date_opens_flows_where_the_least_change_would_cut_the_network():
    plan = seek_steady_state(DiscreteChain(np.eye(2)), [0.3, 0.7], new_flows=True, start=0, by=50)
    assert gap_after(plan.chain.matrix, np.array([1, 0]), [0.3, 0.7], 50) <= 0.01


def test_a_date_out_of_reach_says_how_near_one_can_get():
    # At the ceiling the gap is ½ × 0.99ⁿ: 18.3% at step 100, and first under 1% at step 390.
    with pytest.raises(InputError, match=r"No plan.*by step 100.*18\.3% away.*by step 39[01]"):
        seek_steady_state(two_states(1e-3), [0.5, 0.5], limits=FlowLimits(ceilings=0.005), by=100)
