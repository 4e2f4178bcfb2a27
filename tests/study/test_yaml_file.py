import pytest

from carepath import InputError
from carepath.study import run_study
from carepath.study.yaml_file import read_yaml
from tests.study.samples import TREAT_OR_WAIT

CHAIN = """
    version: 1
    models:
      m: {{type: discrete_chain, matrix: {matrix}}}
    analyses:
      c: {{type: total_cost, model: m, start: {start}, horizon: 2, state_costs: {{{start}: 8}}}}
"""


@pytest.mark.parametrize(
    "value",
    ["[90,000]", "[1,500, 2,500]", "[a, 1,500]", "{a: 1,500}", "{a: 0,5, b: 1}", "{a: 2 * 1,000}"],
)
def test_a_number_that_its_comma_cuts_in_two_is_refused(value):
    with pytest.raises(InputError, match=r"line 2: .*cuts"):
        read_yaml(f"x: 1\ny: {value}", "study.yaml")


@pytest.mark.parametrize(
    ("value", "length"),
    [
        ("[100,200,300]", 3),
        ("[0,6, 12]", 3),
        ("[001,002]", 2),
        ("{1: 5,2: 6}", 2),
        ("['1,000']", 1),
    ],
)
def test_commas_between_values_need_no_space(value, length):
    assert len(read_yaml(value, "study.yaml")) == length


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ("value: 20", "value:20", "needs a space"),
        ("{ill: wait}", "{ill:wait}", "needs a space"),
        ("value: 20", "value: £20", "bare number"),
    ],
)
def test_slips_of_typing_are_named(write_study, old, new, remedy):
    with pytest.raises(InputError, match=remedy):
        run_study(write_study(TREAT_OR_WAIT.replace(old, new)))


@pytest.mark.parametrize(("name", "start"), [("e\u0301", "e\u0301"), ("a  b", "a b")])
def test_a_matrix_in_a_study_tidies_its_names_as_a_file_does(write_study, name, start):
    matrix = f"{{{name}: {{{name}: 0.5, x: 0.5}}, x: {{x: 1}}}}"
    results = run_study(write_study(CHAIN.format(matrix=matrix, start=start)))
    assert "costs 12 " in results["c"].summary


def test_a_file_whose_name_has_a_decomposed_accent(write_study):
    files = {"e\u0301": "from,to,probability\na,a,1\n"}
    path = write_study(CHAIN.format(matrix="e\u0301.csv", start="a"), **files)
    assert "costs 16 " in run_study(path)["c"].summary
