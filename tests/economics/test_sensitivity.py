import numpy as np
import pytest

from carepath import InputError
from carepath.economics import (
    CohortModel,
    Subgroup,
    find_thresholds,
    one_way_sensitivity,
    two_way_sensitivity,
)
from tests.economics.cohorts import drug_model, gain, mortal

BENEFIT = "incremental_net_benefit.drug vs usual"


def test_tornado_against_the_closed_form():
    ranges = {"idle": (0, 2), "price": (500, 3000), "ratio": (0.4, 0.6)}
    result = one_way_sensitivity(drug_model(), ranges)
    table = result.tornado(BENEFIT)
    assert list(table.index) == ["price", "ratio", "idle"]
    expected = [1000 * gain(ratio=ratio) - 1000 for ratio in (0.4, 0.6)]
    assert table.loc["ratio", ["at_low", "at_high"]].tolist() == pytest.approx(expected)
    assert result.base_figures["icer.drug vs usual"] == pytest.approx(1000 / gain())
    changes = result.changes().to_numpy().tolist()
    assert changes == [["price", "high", 3000, "best strategy", "drug", "usual"]]
    assert result.notes == ("Varying 'idle' changes nothing in this model.",)


def test_a_function_may_change_the_structure_of_a_cohort_model():
    result = one_way_sensitivity(
        lambda p: drug_model(horizon=p["years"]), {"years": (1, 2)}, parameters={"years": 2}
    )
    assert result.figures["effect.usual"].tolist() == pytest.approx([1, 1.8])


def test_two_way_grid_leaves_impossible_pairs_blank():
    result = two_way_sensitivity(drug_model(), {"dies": [0.2, 0.8], "ratio": [0.5, 2]})
    expected = [[gain(), gain(ratio=2)], [gain(dies=0.8), np.nan]]
    np.testing.assert_allclose(result.grid("incremental_effect.drug vs usual"), expected)
    assert result.grid("best strategy").loc[0.2].tolist() == ["drug", "usual"]
    assert "1 of the 4 pairs" in result.notes[0]


def test_the_price_at_which_the_decision_flips():
    (row,) = find_thresholds(drug_model(), "price", 0, 10_000).thresholds.itertuples()
    assert (row.value, row.below, row.above) == (
        pytest.approx(1000 * gain(), rel=1e-10),
        "drug",
        "usual",
    )


def test_two_flips_between_neighbouring_points_are_both_found():
    def model(p):
        return {"plan": "abc"[int(p["x"] > 0.41) + int(p["x"] > 0.42)]}

    found = find_thresholds(model, "x", 0, 1, parameters={"x": 0}, points=2).thresholds
    assert found["value"].tolist() == pytest.approx([0.41, 0.42])


def test_a_figure_meets_its_target_and_an_icers_pole_is_no_crossing():
    figure, target = "icer.drug vs usual", 1000 / gain(ratio=0.7)
    result = find_thresholds(
        drug_model(), "ratio", 0.33, 1.5, figure=figure, target=target, points=9
    )
    assert result.thresholds["value"].tolist() == pytest.approx([0.7])
    assert "no value near ratio = 1" in result.notes[0]


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda m: one_way_sensitivity(m, {"prise": (1, 2)}), "Did you mean 'price'"),
        (lambda m: one_way_sensitivity(m, {"dies": (0.1, 2)}), "range of 'dies'. At 2: Strategy"),
        (lambda m: one_way_sensitivity(m, {"dies": (0.3, 0.1)}), "low end first"),
        (lambda m: one_way_sensitivity(m, {"dies": (0.1, 0.3)}).tornado("x"), "no figure"),
        (lambda m: two_way_sensitivity(m, {"dies": [0.1]}), "exactly two"),
        (
            lambda m: find_thresholds(drug_model(willingness_to_pay=None), "price", 0, 1),
            "no choice",
        ),
    ],
)
def test_bad_requests(run, words):
    with pytest.raises(InputError, match=words):
        run(drug_model())


def test_strategies_that_differ_by_rounding_have_no_threshold_and_no_icer():
    same = {"a": mortal("x"), "b": mortal(lambda p: p["x"] / 3 * 0.3 * 10)}
    model = CohortModel(
        same, horizon=30, counting="end", parameters={"x": 0.1}, willingness_to_pay=1
    )
    found = find_thresholds(model, "x", 0.01, 0.9)
    assert found.figures["incremental_effect.b vs a"].any()
    assert found.thresholds.empty
    assert found.figures["icer.b vs a"].isna().all()


def test_a_notebook_shows_the_notes():
    model, ends = drug_model(), {"idle": (0, 2), "price": (0, 2000)}
    results = [
        one_way_sensitivity(model, ends),
        two_way_sensitivity(model, ends),
        find_thresholds(model, "idle", 0, 2),
    ]
    assert all("changes nothing" in result._repr_html_() for result in results)


def test_a_subgroup_that_a_varied_parameter_does_not_reach_is_noted():
    groups = {
        "fixed": Subgroup(1, {"dies": 0.3}),
        "scaled": Subgroup(1, {"dies": lambda p: 2 * p["dies"]}),
        "varied too": Subgroup(1, {"dies": "ratio"}),
    }
    ranges = {"dies": (0.1, 0.3), "ratio": (0.4, 0.6)}
    (note,) = one_way_sensitivity(drug_model(subgroups=groups), ranges).notes
    assert "does not reach 'fixed', where" in note
