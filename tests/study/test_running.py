import hashlib
import re

import pandas as pd
import pytest

from carepath import InputError, SolverError
from carepath.study import check_study, run_study
from tests.study.samples import TREAT_OR_WAIT


def problems(path):
    with pytest.raises(InputError) as raised:
        check_study(path)
    return raised.value.problems


def test_a_policy_with_parameters_and_current_practice(write_study):
    path = write_study(TREAT_OR_WAIT)
    results = run_study(path)
    best = results["best"]
    assert best.figures == pytest.approx({"value": 40, "current_practice": 50, "saving": 10})
    assert best.choices == {"ill": "treat", "well": "none"}
    # One week of waiting, then treatment with probability 0.8: 10 + 0.8 × 40, less 40.
    assert best.tables["extra_costs"].loc[("ill", "wait"), "extra_cost"] == pytest.approx(2)
    assert "choose “treat” in ill. The expected cost is £40" in best.summary
    assert results.files == {"study.yaml": hashlib.sha256(path.read_bytes()).hexdigest()}


def test_parameters_can_be_replaced(write_study):
    best = run_study(write_study(TREAT_OR_WAIT), parameters={"price": 30})["best"]
    assert best.choices["ill"] == "wait"
    assert "already as good" in best.summary


def test_practice_and_start_from_files(write_study):
    study = TREAT_OR_WAIT.replace("{ill: wait}", "now.csv").replace(
        "start: ill", "start: {file: start.csv}"
    )
    now = "state,action,share\nill,wait,50%\nill,treat,50%\n"
    path = write_study(study, now=now, start="state,share\nill,0.7\nwell,0.3\n")
    figures = run_study(path)["best"].figures
    assert figures["current_practice"] == pytest.approx(0.7 * 15 / 0.35)


def test_costs_that_change_by_step_with_a_lookup_and_terminal_costs(write_study):
    path = write_study(
        """
        version: 1
        parameters: {fee: 2 * tariff(time)}
        lookups:
          tariff: {table: tariff.csv, key: from, value: price}
        models:
          m:
            type: decision_process
            steps: 3
            transitions:
              - {step: 0, state: a, action: pay, next_state: a, probability: 1, cost: fee}
              - {step: 2, state: a, action: pay more, next_state: a, probability: 1, cost: 7}
        analyses:
          p: {type: policy, model: m, horizon: 3, discount_factor: 1/2, terminal_costs: {a: 8}}
        """,
        tariff="from,price\n0,1\n1,5\n",
    )
    result = run_study(path)["p"]
    assert result.figures["value.a"] == pytest.approx(2 + 10 / 2 + 7 / 4 + 8 / 8)
    runs = result.tables["policy_by_step"].to_numpy().tolist()
    assert runs == [[0, 1, "pay"], [2, 2, "pay more"]]


@pytest.mark.parametrize("name", ["no", "NA", "None", "01", "1", "1.0", "true", "病気"])
def test_labels_keep_their_spelling(write_study, name):
    study = re.sub(r"\bill\b", name, TREAT_OR_WAIT)
    assert run_study(write_study(study))["best"].choices[name] == "treat"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "study.yaml").write_bytes(TREAT_OR_WAIT.replace("\n", "\r\n").encode(encoding))
    assert run_study(tmp_path)["best"].figures["value"] == pytest.approx(40)


def test_merged_keys_give_way_to_those_written_out(write_study):
    study = TREAT_OR_WAIT.replace("best:", "best: &base") + "  other: {<<: *base, start: well}\n"
    assert run_study(write_study(study))["other"].figures["value"] == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("criterion:", "critrion:", r"line 21: 'critrion' is not a key.*mean 'criterion'"),
        ("model: illness", "modle: illness", r"line 20: 'modle' is not a key.*mean 'model'"),
        ("title:", "titel:", r"line 2: .*mean 'title'"),
        ("source:", "sorce:", r"line 5: .*mean 'source'"),
        ("type: policy", "type: polcy", r"line 19: .*mean 'policy'"),
        ("model: illness", "model: ilness", r"line 18, analysis 'best': .*mean 'illness'"),
        (
            "criterion: total",
            "criterion: totl",
            r"line 21: 'criterion' needs .*'total'.*not 'totl'",
        ),
        ("criterion: total", "horizon: 2.5", r"line 21: .*whole number"),
        ("criterion: total", "horizon: [1]", r"line 21: 'horizon' needs a number"),
        ("criterion: total", "horizon: 1e12", r"past the limit"),
        ("  cure: 0.5", "  cure: 0.5\n  cure: 0.6", r"line 7: 'cure' is given again, after line 6"),
        ("cure: 0.5", "cure: prise / 40", r"line 6: 'prise' .*mean 'price'"),
        ("cure: 0.5", "cure: cure / 2", r"line 6: .*circular: cure needs cure"),
        ("cure: 0.5", "cure: 1 / (price - 20)", r"line 6: .*no finite value"),
        ("cure: 0.5", "cure: 1.5", r"line 15.*sum to 1.5"),
        ("cure: 0.5", "cure: time / 9", r"line 14.*changes with time"),
        ("cure: 0.5", "cure: !!python/name:os.getcwd x", r"line 6: .*no tags"),
        ("0.2, 10]", "rest, 10]", r"line 13.*'rest' twice"),
        ("0.2, 10]", "min(0.2, 1), 10]", r"line 12: .*Quote a cell"),
        ("wait, ill, rest", "wait, ill, 0.4", r"line 12.*0\.6"),
        ("  cure", "\tcure", r"line 6: .*spaces, not tabs"),
        ("version: 1", "version: 2", r"line 1: .*Upgrade"),
        ("version: 1\n", "", r"needs the key 'version'"),
        ("{ill: wait}", "{ill: wiat}", r"current_practice.*mean 'wait'"),
        ("{ill: wait}", "gone.csv", r"gone.csv"),
    ],
)
def test_one_slip_gives_one_message_with_its_line(write_study, old, new, message):
    (problem,) = problems(write_study(TREAT_OR_WAIT.replace(old, new)))
    assert problem.startswith("study.yaml, line ")
    assert re.search(message, problem)


def test_every_slip_is_told_at_once(write_study):
    study = TREAT_OR_WAIT.replace("title", "titel").replace("0.2, 10", "0.2, ten")
    study = study.replace("start", "strat").replace("  cure: 0.5", "  cure: 0.5\n  a: b\n  b: a")
    lines = [int(re.search(r"line (\d+)", text)[1]) for text in problems(write_study(study))]
    assert sorted(lines) == [2, 7, 14, 24]


def test_a_long_chain_of_parameters(write_study):
    chain = "".join(f"  p{k}: p{k + 1} + 1\n" for k in range(1200))
    study = TREAT_OR_WAIT.replace("  cure: 0.5\n", f"  cure: p0 / 2400\n{chain}  p1200: 0\n")
    assert run_study(write_study(study))["best"].figures["value"] == pytest.approx(40)


def test_rescaling_is_reported(write_study):
    study = TREAT_OR_WAIT.replace("wait, ill, rest", "wait, ill, 0.79")
    study = study.replace("    transitions:", "    rescale: true\n    transitions:")
    (note,) = check_study(write_study(study))
    assert "illness" in note
    assert "0.99" in note


def test_parameters_may_be_a_series(write_study):
    best = run_study(write_study(TREAT_OR_WAIT), parameters=pd.Series({"price": 15}))["best"]
    assert best.figures["value"] == pytest.approx(30)


@pytest.mark.parametrize(
    "arguments", [{"parameters": [1]}, {"parameters": {"price": 10**400}}, {"jobs": "2"}]
)
def test_bad_arguments_are_input_errors(write_study, arguments):
    with pytest.raises(InputError):
        run_study(write_study(TREAT_OR_WAIT), **arguments)


def test_a_failed_computation_does_not_hide_bad_input(write_study, monkeypatch):
    def fail(*_, **__):
        raise SolverError("It did not converge.")

    monkeypatch.setattr("carepath.study.analyses.policy.solve", fail)
    with pytest.raises(SolverError, match="analysis 'best'"):
        check_study(write_study(TREAT_OR_WAIT))
    assert "mean 'title'" in problems(write_study(TREAT_OR_WAIT.replace("title", "titel")))[0]
