import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from carepath import InputError
from carepath.models.fitting import (
    Records,
    aalen_johansen,
    fit_exact,
    fit_panel,
    fit_recurrent,
    fit_semi_markov,
    fit_sequences,
)
from tests.models.fitting.histories import ILLNESS, records, simulate

ONE_WAY = [("well", "ill"), ("ill", "dead")]
SOUND = [(0, "well"), (1, "ill"), (2.5, "dead")]


def test_own_column_names_in_any_row_order_give_the_same_fit():
    table = simulate(ILLNESS, 60, seed=0, exact=["dead"])
    mixed = table.sample(frac=1, random_state=0).set_axis(["who", "when", "how", "x"], axis=1)
    untouched = mixed.copy()
    own = Records(mixed, patient="who", time="when", state="how")
    assert_frame_equal(
        fit_panel(own, ILLNESS, "dead").rates, fit_panel(table, ILLNESS, "dead").rates
    )
    assert_frame_equal(mixed, untouched)
    assert (own.patients, own.visits) == (60, len(table))


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime(["2020-02-20", "2020-03-05"]),
        pd.to_datetime(["2020-02-20", "2020-03-05"]).tz_localize("Africa/Lagos"),
        [datetime.date(2020, 2, 20), datetime.date(2020, 3, 5)],
        ["2020-02-20", "2020-03-05"],
        pd.to_timedelta([3, 17], unit="D"),
    ],
)
def test_dates_become_the_chosen_unit(times):
    table = pd.DataFrame({"id": 1, "time": times, "state": ["a", "b"]})
    fit = fit_exact(Records(table, time_unit="week"))
    assert fit.exposure["exposure"].tolist() == pytest.approx([2])
    assert fit.notes[0].startswith("Time is in weeks")


def test_an_origin_column_sets_the_clock():
    table = records([(2010, "a"), (2014, "b")], [(2000, "a"), (2003, "b")])
    table["born"] = [1950, 1950, 1939, 1939]
    fit = fit_exact(Records(table, origin="born"), change_times=[62])
    assert fit.exposure["exposure"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([(0, "well"), (0, "ill")], r"Patient P2, row 4: two states at one time \(0.0\).* row 3"),
        (
            [(0, "well"), (1, "dead"), (2, "ill")],
            "Patient P2, row 5: a visit after 'dead' at row 4",
        ),
        ([(0, "well"), (1, "dead"), (2, "dead")], "Patient P2, row 5: a visit after 'dead'"),
        ([(0, "ill"), (1, "well")], "Patient P2, row 4: .* no way from 'ill' at row 3 to 'well'"),
        ([(0, "well"), (1, "sick")], "Patient P2, row 4: the state 'sick' is not one of"),
        ([(0, "well"), (1, None)], "Patient P2, row 4: the state 'state' is blank"),
        ([(0, "well"), (np.nan, "ill")], "Patient P2, row 4: the time 'time' is blank"),
        ([(0, "well"), (np.inf, "ill")], "Patient P2, row 4: cannot read the time 'inf'"),
        ([(0, "well"), ("01/02/2020", "ill")], "Patient P2, row 4: cannot read the time"),
        ([(0, "well"), (1, "Ill ")], "'ill' and 'Ill ' differ only in case"),
    ],
)
@pytest.mark.parametrize(
    "fit", [lambda t: fit_panel(t, ONE_WAY, "dead"), lambda t: fit_exact(t, ONE_WAY)]
)
def test_errors_name_the_patient_and_row(fit, history, message):
    with pytest.raises(InputError, match=message):
        fit(records(SOUND, history))


def test_errors_can_name_the_line_of_a_file():
    table = records([(1, "ill"), (0, "well"), (1, "well")])
    with pytest.raises(InputError, match=r"Patient P1, line 4: .* at line 2"):
        Records(table, place=lambda row: f"line {row + 2}")


def test_a_missing_column_suggests_the_setting():
    with pytest.raises(InputError, match=r"no column 'time'.*Did you mean 'times'"):
        Records(records(SOUND).rename(columns={"time": "times"}))


def test_repeated_rows_and_single_visits_are_told():
    fit = fit_exact(records([*SOUND, SOUND[1]], [(0, "well")]))
    assert fit.exposure["events"].tolist() == [1, 1]
    assert "1 row that repeated another" in fit.notes[0]
    assert "no follow-up, for 1 patient" in fit.notes[1]


def test_a_repeated_visit_that_disagrees_is_refused():
    table = records([*SOUND, SOUND[1]]).assign(dose=[1, 2, 3, 4])
    with pytest.raises(
        InputError, match=r"row 3: the same visit .* row 1, with a different 'dose'"
    ):
        Records(table)


def test_states_keep_the_order_given():
    order = ["ill", "dead", "well"]
    assert fit_exact(Records(records(SOUND), states=order), ONE_WAY).states.tolist() == order


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.sampled_from([0, 1, 2, 3.5, 1e6]), st.sampled_from("abc")),
        max_size=7,
        unique_by=lambda row: row[:2],
    )
)
def test_any_small_records_give_a_fit_or_an_input_error(rows):
    table = pd.DataFrame(rows, columns=["id", "time", "state"])
    for fit in (
        lambda: fit_panel(table, [("a", "b"), ("b", "c")], ["c"]).estimates,
        lambda: fit_exact(table).estimates,
        lambda: fit_sequences(table, skip_irregular=True).estimates,
        lambda: fit_semi_markov(table, families=["exponential"]).estimates,
        lambda: fit_recurrent(table, "a").estimates,
        lambda: aalen_johansen(table),
    ):
        try:
            result = fit()
        except InputError as error:
            result = error.problems
        assert result is not None


def test_calendar_periods_are_times():
    months = pd.period_range("2021-01", periods=3, freq="M")
    table = pd.DataFrame({"id": 1, "time": months, "state": ["a", "a", "b"]})
    assert fit_exact(Records(table, time_unit="day")).exposure["exposure"].tolist() == [31 + 28]


@pytest.mark.parametrize("sequences", [None, pd.DataFrame([[1, 2]])])
def test_sequences_must_be_lists(sequences):
    with pytest.raises(InputError, match="a list of states for each patient"):
        Records.from_sequences(sequences)
