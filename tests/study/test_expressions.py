import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from carepath import InputError
from carepath.study.expressions import parse
from carepath.study.lookups import Lookup
from carepath.study.scope import Scope


def value(text, **names):
    return Scope({}, {}).evaluate(parse(text, "here"), **names)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1/3", 1 / 3),
        ("=2 + 3*4", 14),
        ("2^3^2", 512),
        ("-2**2", -4),
        ("007", 7),
        ("3.5%", 0.035),
        ("1e-3", 0.001),
        ("−1 × 2", -2),
        ("if(1 < 2 <= 2, 10, 20)", 10),
        ("10 if (1 = 2) else 20", 20),
        ("not (1 <> 1) and (0 or 3)", 1),
        ("(1 > 0) + (2 > 0)", 2),
        ("min(3, 1, 2) + max(1, 5) + mod(7, 4)", 9),
        ("ln(exp(2)) + log10(1000)", 5),
        ("expit(logit(0.3))", 0.3),
        ("rate_to_probability(0.1, 2)", 1 - math.exp(-0.2)),
        ("rate_to_probability(1e-20)", 1e-20),
        ("probability_to_rate(0.5, 5)", math.log(2) / 5),
        ("convert_probability(0.19, 2, 1)", 0.1),
        ("apply_hazard_ratio(0.1, 2)", 0.19),
        ("apply_odds_ratio(0.2, 4)", 0.5),
        ("if(0, 1/0, 4)", 4),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-14, abs=0)


def test_names_may_be_python_keywords_or_in_any_script():
    assert value("lambda * µ + 价格", **{"lambda": 2, "µ": 3, "价格": 4}) == 10


def test_arrays_broadcast_after_pickling():
    formula = pickle.loads(pickle.dumps(parse("if(time < 2, price, 0)", "here")))
    found = formula({"time": np.arange(3), "price": np.array([[1], [2]])})
    assert found.tolist() == [[1, 1, 0], [2, 2, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "().__class__",
        "x.real",
        "[1, 2][0]",
        "(lambda: 1)()",
        "(x for x in y)",
        "open(1)",
        "exp(1)(2)",
        "exp(*x)",
        "1 // 2",
        "1, 2",
        "10 % 3",
        "",
        "1e999",
        "9^9^9^9",
        "1/0",
        "max(sqrt(-1), 0)",
        "if(log(-1) > 0, 1, 2)",
        "rate_to_probability(-1)",
        "exp(1, 2)",
        "1 - rest",
        "-" * 500 + "1",
        "(" * 900 + "1" + ")" * 900,
        "1+" * 2000 + "1",
    ],
    ids=lambda text: text[:30],
)
def test_anything_else_is_refused_at_its_place(text):
    with pytest.raises(InputError, match=r"^here: "):
        value(text, x=1.0)


def test_a_thousands_separator_gets_its_own_remedy():
    with pytest.raises(InputError, match="no thousands separator"):
        value("1,000")


PIECES = [*"+-*/^()<>=,.%x 019e", "if", "else", "not", "and", "exp(", "min(", "rest", "**", "٣"]


@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=9).map("".join)))
def test_any_text_gives_a_finite_number_or_an_input_error(text):
    try:
        found = value(text, x=2.0)
    except InputError:
        return
    assert math.isfinite(found)


@pytest.mark.parametrize(
    ("between", "expected"),
    [
        ("band", [math.nan, 1, 1, 3, 3]),
        ("linear", [math.nan, 1, 2, 3, math.nan]),
        ("exact", [math.nan, 1, math.nan, 3, math.nan]),
    ],
)
def test_lookups_between_and_beyond_their_rows(between, expected):
    table = Lookup(np.array([40.0, 50.0]), np.array([1.0, 3.0]), between)
    np.testing.assert_allclose(table(np.array([39, 40, 45, 50 - 1e-13, 60])), expected)
