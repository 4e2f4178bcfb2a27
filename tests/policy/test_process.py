import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

from carepath import InputError
from carepath.policy import DecisionProcess, pairs, solve
from tests.policy.samples import (
    BEST_DISCOUNTED,
    COSTS,
    EXPECTED_COSTS,
    PROBABILITIES,
    STATES,
    catarrh,
    from_rows,
    table,
)

FORMS = {
    "array": lambda blocks: blocks,
    "lists": lambda blocks: blocks.tolist(),
    "mixed": lambda blocks: [blocks[0], sp.csc_array(blocks[1])],
    "csr_matrix": lambda blocks: [sp.csr_matrix(block) for block in blocks],
    "coo_array": lambda blocks: tuple(sp.coo_array(block) for block in blocks),
    "objects": lambda blocks: np.array([sp.csr_matrix(block) for block in blocks], dtype=object),
    "frames": lambda blocks: [pd.DataFrame(blocks[0]), pd.DataFrame(blocks[1]).iloc[::-1, ::-1]],
    "mapping": lambda blocks: dict(enumerate(blocks)),
}


def best_values(process):
    return solve(process, discount_factor=0.97).values.tolist()


@pytest.fixture(params=["numpy", "compiled"])
def either_route(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(pairs, "COMPILED_FROM", 0)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_array_gives_the_same_model(form):
    for costs in (EXPECTED_COSTS, sp.csr_array(EXPECTED_COSTS), COSTS, form(COSTS)):
        process = DecisionProcess(form(PROBABILITIES), costs)
        assert best_values(process) == pytest.approx(BEST_DISCOUNTED, rel=1e-12)


def test_costs_by_state_alone():
    process = DecisionProcess(PROBABILITIES, [1, 2, 3])
    assert solve(process, horizon=1).values.tolist() == [1, 2, 3]


def test_labelled_costs_are_matched_by_label():
    costs = pd.DataFrame(EXPECTED_COSTS, index=[2, 0, 1], columns=[1, 0]).sort_index()[[0, 1]]
    process = DecisionProcess(PROBABILITIES, costs, states=[2, 0, 1], actions=[1, 0])
    solution = solve(process, discount_factor=0.97)
    assert solution.values[2] == pytest.approx(BEST_DISCOUNTED[0])
    assert solution.policy.tolist() == [0, 0, 0]


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_the_callers_arrays_are_neither_changed_nor_shared(form):
    given, costs = [form([[0.499, 0.5], [0, 1.0]])], np.array([[1.0], [0.0]])
    process = DecisionProcess(given, costs, rescale=True)
    assert given[0][0, 0] == 0.499
    given[0][0, 0] = costs[0, 0] = 7
    assert solve(process, criterion="total").values[0] == pytest.approx(0.999 / 0.5)
    assert "0.999" in process.notes[0]


@pytest.mark.usefixtures("either_route")
def test_untidy_sparse_rows_mean_what_scipy_takes_them_to():
    untidy = sp.csr_array(([0.25, 0.5, 0.25, 0.0, 1.0], [1, 0, 1, 0, 1], [0, 3, 5]))
    rows = DecisionProcess([untidy], [[1], [0]]).to_table()
    assert rows[["state", "next_state", "probability"]].to_numpy().tolist() == [
        [0, 0, 0.5],
        [0, 1, 0.5],
        [1, 1, 1.0],
    ]


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_rows_of_unavailable_actions_are_not_read(form):
    blocks = [form([[0.5, 0.5], [0, 1.0]]), form([[np.nan, 0], [0, 1.0]])]
    process = DecisionProcess(blocks, [[1, np.nan], [3, 0]], available=[[1, 0], [1, 1]])
    assert solve(process, criterion="total").values.tolist() == [2, 0]


@pytest.mark.usefixtures("either_route")
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("bad", [-0.5, np.nan, np.inf])
def test_a_bad_probability_is_named(form, bad):
    with pytest.raises(InputError, match="state 'b', action 'x', next state 'a': the probab"):
        DecisionProcess([form([[1, 0], [bad, 1.5]])], [0, 0], states=["a", "b"], actions=["x"])


@pytest.mark.usefixtures("either_route")
def test_a_sparse_matrix_that_points_outside_itself():
    broken = sp.csr_array(([1.0, 1.0], [0, 9], [0, 1, 2]), shape=(2, 2))
    with pytest.raises(InputError, match="outside its shape"):
        DecisionProcess([broken], [0, 0])


def test_rounding_is_not_an_error():
    assert not DecisionProcess(PROBABILITIES.astype(np.float32), COSTS).notes
    rounded_below_zero = 1 - 0.9 - 0.1
    assert not DecisionProcess([[[0.9, 0.1, rounded_below_zero]] * 3], [1, 1, 1]).notes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": PROBABILITIES[0]}, r"\[action\]\[from\]\[to\]"),
        ({"transitions": PROBABILITIES.transpose(1, 0, 2)}, "square"),
        ({"transitions": []}, "one matrix for each action"),
        ({"transitions": None}, "one matrix for each action"),
        ({"transitions": [[[1, 0], [1]]]}, "equal length"),
        ({"transitions": PROBABILITIES.astype(complex)}, "only numbers"),
        ({"costs": EXPECTED_COSTS.T}, r"\(3, 2\)"),
        ({"costs": COSTS[:1]}, r"\(2, 3, 3\)"),
        ({"costs": "cheap"}, "only numbers"),
        ({"costs": None}, "shape"),
        ({"costs": EXPECTED_COSTS * [1, np.inf]}, "available="),
        ({"costs": pd.DataFrame(EXPECTED_COSTS, index=STATES)}, "has nothing for '0'"),
        ({"states": ["a", "b"]}, "2 names"),
        ({"states": ["a", "b", "a"]}, "'a'"),
        ({"actions": ["x", "x"]}, "repeats 'x'"),
        ({"actions": "xy"}, "list of names"),
        ({"actions": {0: ["x"], 1: ["x"], 2: ["x", "y", "z"]}}, "state '2' has 3 names"),
        ({"available": [[1, 1], [0, 0], [1, 1]]}, "State '1' has no action"),
        ({"available": [[1, 0.5]] * 3}, "True or False"),
        ({"outcomes": {"QALYs": [1, np.nan, 1]}}, "state '1', action '0': outcome 'QALYs'"),
        ({"outcomes": ["QALYs"]}, "map each name"),
        ({"maximize": "false"}, "True or False"),
    ],
)
def test_bad_arrays(changes, message):
    with pytest.raises(InputError, match=message):
        DecisionProcess(**({"transitions": PROBABILITIES, "costs": COSTS} | changes))


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_pairs_in_any_order(form):
    state, action = np.array([2, 0, 1, 0, 2, 1]), np.array([1, 1, 0, 0, 0, 1])
    for costs in (EXPECTED_COSTS[state, action], form(COSTS[action, state])):
        process = DecisionProcess.from_pairs(
            [STATES[at] for at in state],
            action,
            form(PROBABILITIES[action, state]),
            costs,
            states=STATES,
        )
        assert best_values(process) == pytest.approx(BEST_DISCOUNTED, rel=1e-12)


@pytest.mark.parametrize(
    ("states", "actions", "message"),
    [
        ([0, 0], ["x", "x"], "listed twice"),
        ([0, 0], ["x", "y"], "State '1' has no action"),
        ([0, 5], ["x", "x"], "'5' is not among"),
        ([0], ["x"], "each of the 2 rows"),
        ([[0], [1]], ["x", "x"], "Name a state and an action"),
    ],
)
def test_bad_pairs(states, actions, message):
    with pytest.raises(InputError, match=message):
        DecisionProcess.from_pairs(states, actions, np.eye(2), [0, 0])


def test_a_shuffled_table_keeps_the_model_and_the_order_first_seen():
    rows = catarrh(outcomes={"double": 2 * COSTS}).to_table().sample(frac=1, random_state=1)
    for given in (rows, rows.astype(dict.fromkeys(["state", "action", "next_state"], "category"))):
        process = DecisionProcess.from_table(given, outcomes=["double"])
        assert process.states.tolist() == list(dict.fromkeys(rows["state"]))
        assert process.actions.tolist() == list(dict.fromkeys(rows["action"]))
        values = solve(process, discount_factor=0.97).values
        assert values[STATES].tolist() == pytest.approx(BEST_DISCOUNTED, rel=1e-12)
        again = process.to_table()
        assert again["double"].tolist() == (2 * again["cost"]).tolist()


def test_counts_become_probabilities():
    rows = table((1, "x", 1, 30, 1), (1, "x", 0, 10, 1), (0, "y", 0, 2, 0), weight="count")
    assert solve(DecisionProcess.from_table(rows), criterion="total").values[1] == 4
    with pytest.raises(InputError, match="state '0', action 'y': the counts sum to 0"):
        DecisionProcess.from_table(rows.assign(count=[1, 1, 0]))


def test_a_tables_problems_are_reported_together_with_their_lines():
    rows = table(
        ("well", "wait", "well", 0.6, 1),
        ("ill", "treat", "Well", 0.5, None),
        ("ill", "treat", "ill", 0.25, 2),
        ("ill", "treat", "ill", 0.25, "dear"),
    )
    with pytest.raises(InputError) as caught:
        DecisionProcess.from_table(rows, place=lambda row: f"line {row + 2}")
    starts = [
        "line 3: the cost of state 'ill', action 'treat', next state 'Well' is missing",
        "line 5: the cost of state 'ill', action 'treat', next state 'ill' is 'dear'",
        "line 3: next state 'Well' has no rows of its own. Did you mean 'well'?",
        "line 5: state 'ill', action 'treat', next state 'ill' is listed twice (also line 4)",
        "line 2: state 'well', action 'wait': the probabilities sum to 0.6",
    ]
    for problem, start in zip(caught.value.problems, starts, strict=True):
        assert problem.startswith(start)


def test_many_problems_are_counted_not_listed():
    with pytest.raises(InputError, match="990 more") as caught:
        from_rows(*((state, "x", state, 0.5, 0) for state in range(1_000)))
    assert len(caught.value.problems) == 11


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.rename(columns={"cost": "Costs"}), "Did you mean 'Costs'"),
        (lambda rows: rows.assign(count=1), "both"),
        (lambda rows: rows.iloc[:0], "no rows"),
        (lambda rows: rows.assign(action=None), "Row 0: the action is missing"),
        (lambda rows: rows.assign(probability=-1), "cannot be negative"),
        (lambda rows: rows.to_dict(), "DataFrame"),
    ],
)
def test_bad_tables(change, message):
    with pytest.raises(InputError, match=message):
        DecisionProcess.from_table(change(table(("a", "x", "a", 1, 0))))


def test_steps_are_matched_by_label_and_may_offer_other_actions():
    early = from_rows(("a", "stay", "a", 1, 1), ("a", "go", "b", 1, 4), ("b", "stay", "b", 1, 0))
    late = from_rows(("b", "rest", "b", 1, 2), ("a", "stay", "a", 1, 10))
    process = DecisionProcess.by_step([early, early, late])
    for engine in ("native", "pymdptoolbox"):
        solution = solve(process, engine=engine)
        assert solution.values.to_dict() == {"a": 6, "b": 2}
        assert solution.policy_by_step["b"].tolist() == ["stay", "stay", "rest"]
    assert solve(process, horizon=2).values["a"] == 2
    assert process.to_table()["step"].tolist() == [0, 0, 0, 1, 1, 1, 2, 2]
    for arguments in ({"horizon": 4}, {"criterion": "average"}):
        with pytest.raises(InputError, match="horizon"):
            solve(process, **arguments)
    with pytest.raises(InputError, match="Step 1 has nothing for 'b'"):
        DecisionProcess.by_step([early, from_rows(("a", "stay", "a", 1, 1))])
