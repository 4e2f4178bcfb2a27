import math

import numpy as np
import pytest

from carepath.reports.document import Headline
from carepath.reports.formats import AS_GIVEN, MONEY, NUMBER, PERCENT, YEAR, Units


@pytest.mark.parametrize(
    ("form", "values", "expected"),
    [
        (NUMBER, [731.42, 931.276], ["731.420", "931.276"]),
        (NUMBER, [158.0, -50.5], ["158.0", "−50.5"]),
        (NUMBER, [1000, 3e-7, 0], ["1,000", "3e-07", "0"]),
        (NUMBER, [math.inf, math.nan, None, True], ["∞", "–", "", "yes"]),
        (MONEY, [1234.5, 2], ["1,234.50", "2.00"]),
        (MONEY, [151579.866], ["151,580"]),
        (MONEY, [0.00246346], ["0.00246346"]),
        (PERCENT, [0.2, 0.035], ["20.0%", "3.5%"]),
        (YEAR, [2031], ["2031"]),
        (AS_GIVEN, [5294, 0.0367022], ["5,294", "0.0367022"]),
    ],
)
def test_a_column_shares_its_decimals_and_hides_nothing(form, values, expected):
    fitted = form.fitted(values)
    assert [fitted.text(value) for value in values] == expected


def test_units_in_sentences():
    assert Units("day", "naira").money(731.42) == "731.42 naira"
    assert Units("day", "£").money(-5) == "−£5"
    assert [Units("day").period(days) for days in (1, 5)] == ["1 day", "5 days"]


@pytest.mark.parametrize(
    ("unit", "shown"),
    [("£ a QALY", ("−£40", "a QALY")), ("$", ("−$40", "")), ("naira", ("−40", "naira"))],
)
def test_a_currency_sign_leads_a_headline(unit, shown):
    assert Headline("cost", "Cost", np.float64(-40), MONEY, unit).with_unit == shown
