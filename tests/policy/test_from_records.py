import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import fit_exact
from carepath.policy.from_records import process_from_fit, process_from_records
from carepath.policy.solver import solve
from carepath.policy.tradeoffs.doubt import Doubt
from carepath.policy.tradeoffs.worst_case import solve_worst_case

COSTS = {"treatment_costs": {"drug": 3, "rest": 0}, "state_costs": {"ill": 10}}


def visits(counts):
    """Two visits for each counted (state, treatment, next state)."""
    moves = [move for move, count in counts.items() for _ in range(count)]
    rows = [(at, 0, state, given) for at, (state, given, _) in enumerate(moves)]
    rows += [(at, 1, after, None) for at, (*_, after) in enumerate(moves)]
    return pd.DataFrame(rows, columns=["id", "time", "state", "treatment"])


TABLE = visits(
    {
        ("ill", "drug", "well"): 32,
        ("ill", "drug", "ill"): 8,
        ("ill", "rest", "well"): 4,
        ("ill", "rest", "ill"): 6,
        ("well", "rest", "well"): 45,
        ("well", "rest", "ill"): 5,
    }
)


def test_from_records_to_a_policy():
    process = process_from_records(TABLE, **COSTS)
    solution = solve(process, criterion="average")
    assert solution.policy.to_dict() == {"ill": "drug", "well": "rest"}
    assert_allclose(solution.gain, 13 * 0.1 / (0.1 + 0.8))
    assert process.observations.to_numpy().tolist() == [[40, 10], [0, 50]]
    told = " ".join(process.notes)
    assert "may be confounded" in told
    assert "Not offered (never observed): 'drug in well'" in told
    assert "Under 30 observations stand behind 'rest in ill'" in told


def test_a_treatment_with_too_little_behind_it_is_withheld():
    process = process_from_records(TABLE, least_observations=20, **COSTS)
    assert process.to_table().query("state == 'ill'")["action"].unique().tolist() == ["drug"]
    with pytest.raises(InputError, match="No treatment has 45 or more observations in 'ill'"):
        process_from_records(TABLE, least_observations=45, **COSTS)


def test_final_states_and_every_kind_of_cost():
    table = visits({("ill", "drug", "dead"): 1, ("ill", "drug", "ill"): 3})
    with pytest.raises(InputError, match="observations in 'dead'"):
        process_from_records(table, state_costs={"ill": 1})
    process = process_from_records(
        table,
        absorbing_states=["dead"],
        treatment_costs={"drug": {"ill": 2}},
        state_costs={"ill": 1},
        transition_costs={("ill", "dead"): 100},
        outcomes={"months": {"ill": 1}},
    )
    assert solve(process, criterion="total").values["ill"] == pytest.approx(4 * 3 + 100)
    assert process.outcomes == ("months",)
    assert "Time in 'dead' costs nothing" in process.notes[-1]


def test_draws_vary_the_chances_around_the_estimates():
    process = pickle.loads(pickle.dumps(process_from_records(TABLE, **COSTS)))
    drawn = [each._pairs.matrix[0, 1] for each in process.draw_processes(200, seed=1)]
    assert np.mean(drawn) == pytest.approx(0.8, abs=0.015)
    assert np.std(drawn) == pytest.approx(np.sqrt(0.8 * 0.2 / 41), rel=0.15)


def test_from_a_fit_of_rates():
    table = TABLE.query("id < 50")
    process = process_from_fit(
        fit_exact(table, covariates=["treatment"]), review_interval=2, **COSTS
    )
    cured = process.to_table().query("state == 'ill' and next_state == 'well'")["probability"]
    assert_allclose(cured, 1 - np.exp(-2 * np.array([32 / 40, 4 / 10])))
    assert process.observations.loc["ill"].tolist() == [40, 10]
    first, second = (solve(each, horizon=3).values["ill"] for each in process.draw_processes(2))
    assert first != second


def test_rates_that_change_give_a_process_that_changes():
    # The drug cures at a rate of 1/3 before time 2, and of 1/4 afterwards. Rest is half as good.
    stays = [(0, 1, "well"), (0, 6, "well")]
    rows = [(at, *x) for at, (a, b, end) in enumerate(stays) for x in ((a, "ill"), (b, end))]
    drug = pd.DataFrame(rows, columns=["id", "time", "state"]).assign(treatment="drug")
    rest = drug.assign(id=drug["id"] + 2, treatment="rest")
    uncured = rest.assign(id=rest["id"] + 2, state="ill")
    table = pd.concat([drug, rest, uncured])
    fit = fit_exact(table, covariates=["treatment"], change_times=[2])

    def cured(process):
        return process.to_table().query("state == 'ill' and next_state == 'well'")["probability"]

    process = process_from_fit(fit, review_interval=1.5, horizon=3, **COSTS)
    hazards = np.outer([1.5 / 3, 0.5 / 3 + 1 / 4, 1.5 / 4], [1, 0.5]).ravel()
    assert_allclose(cured(process), 1 - np.exp(-hazards))
    assert "may be confounded" in " ".join(process.notes)
    assert [each.steps for each in process.draw_processes(2)] == [3, 3]
    later = process_from_fit(fit, review_interval=1.5, start_time=2, **COSTS)
    assert later.steps is None
    assert_allclose(cured(later), 1 - np.exp(-hazards[-2:]))
    with pytest.raises(InputError, match="Give the process a horizon"):
        process_from_fit(fit, review_interval=1, **COSTS)


def test_treatments_coded_as_numbers_are_pointed_out():
    table = TABLE.query("id < 50").assign(treatment=lambda t: t["id"] % 3)
    fit = fit_exact(table, covariates=["treatment"])
    process = process_from_fit(fit, review_interval=1, state_costs={"ill": 1})
    assert "takes 'treatment' for a quantity" in process.notes[0]


def test_the_worst_case_opens_unseen_moves_but_not_forbidden_ones():
    table = visits({("a", "x", "a"): 9, ("b", "x", "b"): 5, ("b", "x", "c"): 5})
    process = process_from_records(table, [("a", "b"), ("b", "c")], state_costs={"b": 1, "c": 9})
    found = solve_worst_case(process, Doubt.from_counts(level=0.9, joint=False), horizon=2)
    assert found.probabilities.loc["a", "x"].index.tolist() == ["a", "b"]
    assert found.values.loc["a", "worst"] == pytest.approx(np.sqrt(2 * np.log(20) / 9) / 2)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "Give treatment_costs"),
        ({"treatment_costs": {"drug": 1}}, "no cost for 'rest'"),
        ({"treatment_costs": {"drugs": 1, "rest": 0}}, "Did you mean 'drug'"),
        ({"treatment": "therapy", **COSTS}, "no column 'therapy'"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        process_from_records(TABLE, **settings)


def test_a_fit_without_the_treatment_is_refused():
    with pytest.raises(InputError, match="no covariate 'treatment'"):
        process_from_fit(fit_exact(TABLE), review_interval=1, **COSTS)
