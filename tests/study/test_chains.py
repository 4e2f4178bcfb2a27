"""Chains and their analyses in study files."""

from math import exp, sqrt

import numpy as np
import pytest

from carepath import InputError
from carepath.study import read_results, run_study
from tests.study.samples import EXAMPLES

MORTAL = "{type: discrete_chain, matrix: {a: {a: rest, b: 0.2}, b: {b: 1}}}"
DECAY = "{type: continuous_chain, rates: {a: {b: 0.5}, b: {}}}"
FORK = "{type: continuous_chain, rates: {a: {b: 1, c: 3}, b: {}, c: {}}}"


@pytest.fixture
def study(tmp_path):
    """Runs one analysis of the model `m`. With `shown`, its report is also drawn and read back."""

    def run(model, analysis, others="", shown=False):
        path = tmp_path / "study.yaml"
        path.write_text(
            f"version: 1\nmodels:\n  m: {model}\n  {others}\n"
            f"analyses:\n  it: {{model: m, {analysis}}}\n",
            "utf-8",
        )
        results = run_study(path)
        if shown:
            stored = results.write(tmp_path / "out")[-1]
            assert read_results(stored)["it"].summary == results["it"].summary
        return results["it"]

    return run


@pytest.mark.parametrize(
    ("model", "left"),
    [
        (MORTAL, 0.8**4),
        ("{type: discrete_chain, matrix: {a: {a: 0.8}}, exit_state: b}", 0.8**4),
        (
            "{type: discrete_chain, matrix: {a: {a: 0.9, b: 0.1}, b: {b: 1}},"
            " changes: [{time: 1, matrix: {b: {b: 1}, a: {b: 0.5, a: 0.5}}}]}",
            0.9 * 0.5**3,
        ),
        (
            "{type: discrete_chain, steps: 4, matrix: {a: {a: rest, b: time / 10}, b: {b: 1}}}",
            0.9 * 0.8 * 0.7,
        ),
        (
            "{type: discrete_chain, seasons: {wet: {model: n, steps: 3},"
            " dry: {matrix: {b: {b: 1}, a: {b: 0.5, a: 0.5}}}}}",
            0.8**3 * 0.5,
        ),
        ("{type: closure, model: n, states: b, until: 3}", 0.8),
        (DECAY, exp(-2)),
        (
            "{type: continuous_chain, rates: {a: {b: 0.5}, b: {}},"
            " changes: [{time: 1.5, rates: {b: {}, a: {b: 0.1}}}]}",
            exp(-1),
        ),
        (
            "{type: continuous_chain, rates: {a: {b: time}, b: {}}, hold_after: 3,"
            " changes: [{time: 1, rates: {b: {}, a: {b: 1 / time}}}]}",
            exp(-1 / 2 - 1 / 3) / 3,
        ),
    ],
)
def test_every_kind_of_chain(study, model, left):
    found = study(model, "type: occupancy, start: a, horizon: 4", others=f"n: {MORTAL}")
    assert found.figures == pytest.approx({"share.a": left, "share.b": 1 - left})


def test_occupancy_from_a_later_time(study):
    keys = "start: a, start_time: 1, horizon: 3, times: [1.5], transition_matrix: true"
    tables = study(DECAY, f"type: occupancy, {keys}").tables
    assert tables["occupancy"]["a"].to_dict() == pytest.approx({1.5: exp(-0.25), 3: exp(-1)})
    assert tables["transition_matrix"].loc["a", "a"] == pytest.approx(exp(-1))


def test_a_large_chain_from_a_file(study, tmp_path):
    rows = "".join(f"s{k},s{(k + 1) % 2_100},1\n" for k in range(2_100))
    (tmp_path / "ring.csv").write_text("from,to,probability\n" + rows)
    ring = "{type: discrete_chain, matrix: ring.csv}"
    found = study(ring, "type: occupancy, start: s0, horizon: 50")
    assert found.summary == "From 's0', the shares at 50 steps are 100% in 's50'."
    assert found.tables["occupancy"].sum(axis=1).tolist() == [1] * 51
    counts = study(ring, "type: expected_counts, start: s0, horizon: 50")
    assert counts.tables["counts"]["expected"].tolist() == [1] * 50


def test_the_long_run_of_a_chain_that_alternates(study):
    model = "{type: continuous_chain, rates: {a: {b: 1}, b: {a: 3}}}"
    states = study(model, "type: long_run", shown=True).tables["states"]
    assert states["share"].tolist() == pytest.approx([0.75, 0.25])
    assert states["mean_return_time"].tolist() == pytest.approx([4 / 3, 4 / 3])


def test_a_long_run_that_depends_on_the_start(study):
    found = study(FORK, "type: long_run", shown=True)
    assert "2 closed classes" in found.summary
    assert found.tables["absorption"].loc["a"].to_dict() == {"b": 0.25, "c": 0.75}
    assert study(FORK, "type: long_run, start: a").figures["share.c"] == 0.75


def test_counts_over_a_window(study):
    keys = "type: expected_counts, start: a, since: 1, horizon: 2.5, patients: 100"
    tables, p = study(DECAY, keys).tables, exp(-0.5) - exp(-1.25)
    assert tables["counts"].loc["a → b"].tolist() == pytest.approx(
        [p, p * (1 - p), sqrt(p * (1 - p)), 100 * p, 10 * sqrt(p * (1 - p))]
    )
    assert tables["by_time"].loc[2.5].tolist() == pytest.approx([p, 2 * p, 1.5 - 2 * p])


@pytest.mark.parametrize("model", ["{a: {a: 1}}", "{a: {b: 1}, b: {a: 1}}"])
def test_counts_that_are_absent_or_endless(study, model):
    model = f"{{type: discrete_chain, matrix: {model}}}"
    found = study(model, "type: expected_counts, start: a", shown=True)
    assert np.isinf(found.tables["states"]["time"]).all()
    assert np.isinf(found.tables["counts"]["expected"]).all()


def test_cost_and_its_parts(study):
    keys = "state_costs: {a: 3}, transition_costs: {a: {b: 4}}, discount_rate: 0.5, long_run: true"
    found = study(DECAY, f"type: total_cost, start: a, {keys}")
    # The discount at the move, U, is uniform, and the cost is 6 (1 − U) + 4 U.
    wanted = {"mean": 5, "standard_deviation": 2 / sqrt(12), "long_run": 0}
    assert found.figures == pytest.approx(wanted)
    assert found.tables["items"]["cost"].tolist() == pytest.approx([3, 2])


def test_an_event_that_can_be_missed(study):
    found = study(FORK, "type: time_to_event, start: a, target: b, horizon: 0.5")
    assert found.figures == pytest.approx(
        {"first_passage": (1 - exp(-2)) / 4, "mean_given_arrival": 0.25}
    )
    assert "25% ever arrive" in found.summary


def test_an_impossible_condition_is_left_out_with_a_note(study):
    model = "{type: discrete_chain, matrix: {a: {b: 1}, b: {c: 1}, c: {c: 1}}}"
    found = study(model, "type: time_to_event, start: a, target: c, avoid: b, until: 2, horizon: 4")
    assert found.tables["cumulative"]["taboo_closed"].tolist() == [0, 0, 0, 1]
    assert "pre_conditioned" not in found.tables["taboo"]
    assert any("probability zero" in note for note in found.notes)


def test_length_of_stay(study):
    found = study(MORTAL, "type: length_of_stay, states: a, horizon: 3")
    wanted = {"ended": 1 - 0.8**3, "mean": 5, "standard_deviation": sqrt(20)}
    assert found.figures == pytest.approx(wanted)


def test_an_open_population(study):
    found = study(DECAY, "type: open_population, inflow: {a: 5}, horizon: 2", shown=True)
    assert found.figures == pytest.approx(
        {"population": 10 * (1 - exp(-1)), "steady_population": 10}
    )
    rising = study(MORTAL, "type: open_population, inflow: {a: time}, start: {a: 5}, horizon: 2")
    assert rising.figures == pytest.approx({"population": 5 * 0.64 + 1})


def test_simulation(study):
    tables = study(
        DECAY, "type: simulation, start: a, horizon: 2, patients: 400", shown=True
    ).tables
    simulated, exact, error = tables["shares"].loc["a"]
    assert exact == pytest.approx(exp(-1))
    assert abs(simulated - exact) < 4 * error
    assert tables["visits"]["id"].nunique() == 400


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("{type: discrete_chain}", "either matrix"),
        ("{type: discrete_chain, matrix: {a: {a: 0.6}}}", "from 'a' sum to 0.6"),
        ("{type: discrete_chain, matrix: {a: {a: 1 + 0 * time}}}", "Add steps"),
        ("{type: discrete_chain, matrix: {a: {a: 1}}, steps: 2}", "hold_last"),
        ("{type: discrete_chain, matrix: {a: {a: 1}}, steps: 1e12}", "past the limit"),
        (
            "{type: discrete_chain, seasons: {x: {matrix: {a: {a: 1}}}, y: {matrix: {b: {b: 1}}}}}",
            "Season 'y': Not every matrix has 'a', 'b'",
        ),
        ("{type: continuous_chain, rates: {a: {b: 1 - time}, b: {}}}", "At time 1"),
    ],
)
def test_faults_are_placed(study, model, message):
    with pytest.raises(InputError, match=f"line .*{message}"):
        study(model, "type: occupancy, start: a, horizon: 4")


@pytest.mark.parametrize(
    "analysis",
    [
        "type: occupancy, start: a, horizon: 3",
        "type: long_run",
        "type: expected_counts, start: a, since: 1, horizon: 3",
        "type: total_cost, start: a, horizon: 3, state_costs: {b: 2}, long_run: true",
        "type: time_to_event, start: a, target: c, horizon: 3",
        "type: length_of_stay, states: [a, b], start: a, horizon: 3",
    ],
)
def test_a_semi_markov_model_with_exponential_stays_is_the_markov_chain(study, analysis):
    markov = study("{type: continuous_chain, rates: {a: {b: 2}, b: {c: 1}, c: {a: 0.5}}}", analysis)
    semi = study(
        "{type: semi_markov_chain, jumps: {a: {b: 1}, b: {c: 1}, c: {a: 1}}, holding_times: "
        "{a: {type: exponential, mean: 0.5}, b: {type: exponential, mean: 1},"
        " c: {type: exponential, mean: 2}}}",
        analysis,
    )
    assert semi.figures == pytest.approx(markov.figures, abs=1e-5)


def test_a_fault_in_a_file_has_its_line(study, tmp_path):
    (tmp_path / "grid.csv").write_text("from,a,b\na,0.5,0.5\nb,0.1,0.2\n")
    with pytest.raises(InputError, match=r"grid\.csv, line 3.*from 'b' sum to 0\.3"):
        study("{type: discrete_chain, matrix: grid.csv}", "type: long_run")


def test_catarrh_example():
    """Abubakar (2004), sections 5.3 and 5.4, worked out exactly."""
    results = run_study(EXAMPLES / "catarrh")
    cycle = results["cycle of seasons"].tables["limit_cycle"]
    assert cycle["severe catarrh"].tolist() == pytest.approx([0.429769980629, 0.385165201434])
    share = results["continuous time"].figures["share.mild catarrh"]
    assert share == pytest.approx(0.474931791903)


def test_illness_death_example():
    """Yashin (1982), Table 1, worked out exactly."""
    results = run_study(EXAMPLES / "illness-death")
    wanted = {"onsets": 3.00437980348, "recoveries": 2.629486780656, "deaths": 0.328685847582}
    assert results["counts"].tables["counts"]["expected"].to_dict() == pytest.approx(wanted)
    # The recoveries before death are geometric, with odds of 8 to 1.
    lifetime = results["lifetime"].tables["counts"]
    assert lifetime.loc["recoveries", ["expected", "variance"]].tolist() == pytest.approx([8, 72])


def test_contraception_example():
    results = run_study(EXAMPLES / "contraception")
    matrix = results.inputs["women.matrix"]
    programme = matrix.copy()
    turned_away = programme["ineffective"] * (programme.index != "ineffective")
    programme["ineffective"] -= turned_away
    programme["moderate"] += 0.6 * turned_away
    programme["effective"] += 0.4 * turned_away
    power = np.linalg.matrix_power
    figures = results["delivery"].figures
    assert figures["first_passage"] == pytest.approx(power(matrix, 48)[0, -1])
    assert figures["taboo_closed"] == pytest.approx(
        (power(programme, 12) @ power(matrix, 36))[0, -1]
    )


def test_formulas_of_time_with_parameters_and_a_surge(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_text(
        """
version: 1
parameters: {base: 0.02, slope: base / 2, ageing: slope * time}
models:
  m:
    type: continuous_chain
    rates: {a: {a: rest, b: base + ageing + 10 * (4.2 < time < 4.25)}, b: {}}
    changes: [{time: 8, rates: {b: {}, a: {b: 1 / time}}}]
analyses:
  it: {type: occupancy, model: m, start: a, horizon: 16, times: [16]}
""",
        "utf-8",
    )
    staying = exp(-(0.16 + 0.32 + 0.5)) / 2
    assert run_study(path)["it"].figures["share.a"] == pytest.approx(staying, abs=1e-8)
