import numpy as np
import pandas as pd
import pytest
from mdptoolbox import mdp

from carepath import InputError
from carepath.errors import SolverError
from carepath.policy import DecisionProcess, cross_check, evaluate, solve
from tests.policy.samples import (
    ACTIONS,
    BEST_DISCOUNTED,
    COSTS,
    FIRST_ALTERNATIVES_DISCOUNTED,
    PROBABILITIES,
    STATES,
    catarrh,
    from_rows,
)

FIRST = {state: actions[0] for state, actions in ACTIONS.items()}
SECOND = {state: actions[1] for state, actions in ACTIONS.items()}


def test_catarrh_over_five_days():
    # Abubakar (2004), Table 26, with its slip at two steps (2.85 for 2.63) corrected.
    solution = solve(catarrh(), horizon=5)
    assert solution.values.tolist() == pytest.approx([7.3142, 9.31276, 9.11204], rel=1e-13)
    assert solution.values_by_step.loc[3].tolist() == pytest.approx([2.63, 4.45, 4.16])
    assert solution.values_by_step.loc[5].tolist() == [0, 0, 0]
    assert solution.policy.to_dict() == SECOND
    mild = solution.policy_by_step["mild catarrh"]
    assert mild.tolist() == ["high-priced drugs"] * 4 + ["low-priced drugs"]
    assert solution.extra_costs_at(4)["extra_cost"].tolist() == pytest.approx(
        [0.2, 0, 0, 0.5, 0.9, 0]
    )
    assert np.array_equal(solution.chain.matrix_at(0), PROBABILITIES[1])
    assert np.array_equal(np.asarray(solution.chain.matrix_at(4))[1], PROBABILITIES[0, 1])


def test_catarrh_in_the_long_run():
    solution = solve(catarrh(), criterion="average")
    assert solution.gain.tolist() == pytest.approx([1.58] * 3, rel=1e-13)
    assert solution.policy.to_dict() == SECOND
    assert solution.chain.steady_state() @ solution.bias == pytest.approx(0, abs=1e-13)
    far = solve(catarrh(), horizon=100_000)
    assert far.values.tolist() == pytest.approx([158_000] * 3, abs=2)
    assert np.ptp(far.values - solution.bias) < 1e-9


@pytest.mark.parametrize("sign", [1, -1])
def test_extra_costs_are_losses_for_costs_and_rewards_alike(sign):
    process = DecisionProcess(PROBABILITIES, sign * COSTS, maximize=sign < 0)
    solution = solve(process, discount_factor=0.97)
    once = (PROBABILITIES[0] * (COSTS[0] + 0.97 * np.array(BEST_DISCOUNTED))).sum(axis=1)
    extra = solution.extra_costs.pivot(index="state", columns="action", values="extra_cost")
    assert extra[0].tolist() == pytest.approx(once - BEST_DISCOUNTED)
    assert extra[1].tolist() == [0, 0, 0]
    assert solution.ties.empty
    practice = evaluate(process, [0, 0, 0], discount_factor=0.97)
    saved = np.subtract(FIRST_ALTERNATIVES_DISCOUNTED, BEST_DISCOUNTED)
    assert solution.saving(practice).tolist() == pytest.approx(saved)
    with pytest.raises(InputError, match="same states and criterion"):
        solution.saving(evaluate(process, [0, 0, 0], discount_factor=0.9))


def test_an_action_that_worsens_the_long_run_has_an_endless_extra_cost():
    process = from_rows(
        ("ill", "neglect", "chronic", 0.5, 0),
        ("ill", "neglect", "well", 0.5, 0),
        ("ill", "treat", "well", 1, 9),
        ("well", "wait", "well", 1, 1),
        ("chronic", "wait", "chronic", 1, 3),
    )
    neglect = solve(process, criterion="average").extra_costs.iloc[0]
    assert (neglect["extra_gain"], neglect["extra_cost"]) == (1, np.inf)


def test_terminal_rewards_are_discounted_and_matched_by_label():
    process = from_rows(
        (1, "stay", 1, 1, 1), (1, "go", 0, 1, 0), (0, "stay", 0, 1, 0), maximize=True
    )
    solution = solve(process, horizon=2, discount_factor=0.5, terminal_costs={0: 8})
    assert solution.values.to_dict() == {1: 3, 0: 2}
    assert solution.policy_by_step[1].tolist() == ["stay", "go"]


def test_changing_a_result_does_not_change_the_solution():
    solution = solve(catarrh(), horizon=2)
    values, by_step = solution.values, solution.values_by_step
    values.iloc[0] = by_step.iloc[0, 0] = -1
    assert solution.values.iloc[0] == pytest.approx(2.63)


def test_a_notebook_shows_names_as_text():
    solution = solve(from_rows(("<b>", "<i>", "<b>", 1, 1)), horizon=1)
    assert "&lt;i&gt;" in solution._repr_html_()
    assert "<b>" not in solution._repr_html_()
    assert "finite, 1 step;" in repr(solution)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say what to optimise"),
        ({"horizon": 0}, "1 or more"),
        ({"horizon": 2.5}, "whole number"),
        ({"horizon": True}, "Give a number"),
        ({"horizon": 10**12}, "past the limit"),
        ({"horizon": 3, "criterion": "average"}, "one or the other"),
        ({"horizon": 3, "method": "policy_iteration"}, "does not apply"),
        ({"horizon": 3, "terminal_costs": {"no cattarh": 1}}, "Did you mean 'no catarrh'"),
        ({"discount_factor": 1}, "'total' or 'average'"),
        ({"discount_factor": 3}, "from 0 to 1"),
        ({"discount_factor": np.nan}, "finite number"),
        ({"discount_factor": 0.9, "criterion": "total"}, "undiscounted"),
        ({"discount_factor": 0.9, "terminal_costs": [1, 1, 1]}, "give a horizon"),
        ({"criterion": "averge"}, "Did you mean 'average'"),
        ({"horizon": 3, "method": "value iteration"}, "Did you mean 'value_iteration'"),
        ({"horizon": 3, "engine": "mdptoolbox"}, "Did you mean 'pymdptoolbox'"),
        ({"horizon": 3, "tolerance": 0}, "above 0"),
        (
            {"criterion": "average", "method": "policy_iteration", "engine": "pymdptoolbox"},
            "no sound",
        ),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(catarrh(), **arguments)


@pytest.mark.parametrize(
    "policy",
    [
        FIRST,
        pd.Series(FIRST).iloc[::-1],
        list(FIRST.values()),
        {state: {action: 1} for state, action in FIRST.items()},
        pd.get_dummies(pd.Series(FIRST)).iloc[::-1],
        np.eye(6)[[0, 2, 4]],
    ],
)
def test_every_form_of_policy(policy):
    values = evaluate(catarrh(), policy, discount_factor=0.97).values
    assert values.tolist() == pytest.approx(FIRST_ALTERNATIVES_DISCOUNTED, rel=1e-12)


def test_a_policy_that_changes_by_step():
    best = solve(catarrh(), horizon=5)
    again = evaluate(catarrh(), best.policy_by_step, horizon=5)
    assert again.values.tolist() == pytest.approx([7.3142, 9.31276, 9.11204])
    half = {state: dict.fromkeys(actions, 0.5) for state, actions in ACTIONS.items()}
    mixed = evaluate(catarrh(), [FIRST, half], horizon=2)
    assert mixed.values.iloc[0] == pytest.approx(1.4 + 0.6 * 1.3 + 0.2 * 2.55 + 0.2 * 2.85)
    assert np.allclose(mixed.chain.matrix_at(1), PROBABILITIES.mean(axis=0))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (FIRST | {"no catarrh": "keep drugs"}, "state 'no catarrh' has no action 'keep drugs'"),
        (FIRST | {"gone": "self care"}, "'gone' is not a state"),
        ({"no catarrh": "self care"}, "no action for 'mild catarrh', 'severe catarrh'"),
        (FIRST | {"no catarrh": {"self care": 0.7}}, "sum to 0.7"),
        (FIRST | {"no catarrh": {"self care": 2, "see a doctor": -1}}, "from 0 to 1"),
        ([FIRST] * 3, "covers 3 steps"),
        (np.ones((3, 2)) / 2, r"need \(3, 6\)"),
        (STATES[:2], "each of the 3 states"),
        ("self care", "mapping from state to action"),
    ],
)
def test_bad_policies(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(catarrh(), policy, horizon=2)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("FiniteHorizon", {"horizon": 4}),
        ("PolicyIteration", {"discount_factor": 0.9}),
        ("ValueIteration", {"discount_factor": 0.9, "method": "value_iteration"}),
        ("RelativeValueIteration", {"criterion": "average"}),
    ],
)
def test_the_second_engine_is_really_used_and_never_trusted(monkeypatch, name, arguments):
    ours = solve(catarrh(), **arguments)
    assert cross_check(ours).agree
    assert cross_check(solve(catarrh(), **arguments, engine="pymdptoolbox")).agree
    monkeypatch.setattr(getattr(mdp, name), "run", lambda solver: setattr(solver, "iter", 1))
    with pytest.raises(SolverError, match="pymdptoolbox cannot solve this model"):
        solve(catarrh(), **arguments, engine="pymdptoolbox")
    if "method" not in arguments:
        check = cross_check(ours)
        assert not check.agree
        assert check.table["pymdptoolbox_action"].to_dict() == FIRST
        lost = evaluate(catarrh(), FIRST, **arguments).values - ours.values
        assert check.difference == pytest.approx(lost.max())


def test_icu_sepsis(reference_data):
    # Choudhary, Gupta and Thomas (2024) print 0.88, 0.78 and 0.78; these are the exact figures.
    with np.load(reference_data("icu_sepsis.npz")) as data:
        arrays = [data[name].transpose(1, 0, 2) for name in ("tx_mat", "r_mat")]
        start, clinicians = data["d_0"], data["expert_policy"]
    process = DecisionProcess(*arrays, maximize=True)
    solution = solve(process, criterion="total")
    assert solution.values @ start == pytest.approx(0.8751416996, abs=1e-10)
    for policy, survival in [
        (solution.policy, 0.8751416996),
        (clinicians, 0.7818448903),
        (np.full((716, 25), 1 / 25), 0.7800709046),
    ]:
        values = evaluate(process, policy, criterion="total").values
        assert values @ start == pytest.approx(survival, abs=1e-10)


def test_a_notebook_shows_notes_and_the_verdict_of_a_cross_check():
    process = DecisionProcess([[[0.5, 0.49], [0, 1]]], [1, 0], rescale=True)
    solution = solve(process, horizon=2)
    assert "Rescaled" in solution._repr_html_()
    assert "The engines agree" in cross_check(solution)._repr_html_()
