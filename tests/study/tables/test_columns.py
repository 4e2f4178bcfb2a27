import math

import numpy as np
import pytest

from carepath import InputError
from tests.study.tables.files import column_of, sheet_of


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["0.5", "-1e-3", "+2", ".25", "7."], [0.5, -0.001, 2, 0.25, 7]),
        (["0,5", "1,234", "1,5E-3"], [0.5, 1.234, 0.0015]),
        (["1,234.5", "1,234", "12,34,567"], [1234.5, 1234, 1234567]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234,567", "1.234"], [1234567, 1.234]),
        (["1\xa0234,5", "2\u202f000", "3 000"], [1234.5, 2000, 3000]),
        (["1’234.5"], [1234.5]),
        (["₦1,200.50", "-₦5", "₦ -6", "7"], [1200.5, -5, -6, 7]),
        (["12,50 €", "1.200 €"], [12.5, 1200]),
        (["100,- €", "1.200,-"], [100, 1200]),
        (["Fr. 1'200.–", "Fr. 5.50"], [1200, 5.5]),
        (["GH₵1,200.50"], [1200.5]),
        (["£1,200", "1,500"], [1200, 1500]),
        (["NGN 40", "50 NGN"], [40, 50]),
        (["7%", "0.7 %", "2‰"], [0.07, 0.007, 0.002]),
        (["1/3", "-1 / 4", "1 1/2", "½", "2¼"], [1 / 3, -0.25, 1.5, 0.5, 2.25]),
        (["０．５", "−2", "٣", "0·25"], [0.5, -2, 3, 0.25]),
    ],
)
def test_numbers_as_people_write_them(tmp_path, cells, expected):
    assert column_of(tmp_path, cells).numbers("x").tolist() == expected


@pytest.mark.parametrize(
    ("cell", "delimiter", "with_point", "with_comma"),
    [("1,234", ",", 1234, 1.234), ("1,234", "\t", 1234, 1.234), ("1.234", ";", 1.234, 1234)],
)
def test_a_number_with_two_readings_needs_the_setting(
    tmp_path, cell, delimiter, with_point, with_comma
):
    def read(**options):
        return column_of(tmp_path, ["5", cell], delimiter=delimiter, **options).numbers("x")[1]

    with pytest.raises(InputError, match=r"line 3, column 'x': .* is ambiguous.*--decimal"):
        read()
    assert (read(decimal="."), read(decimal=",")) == (with_point, with_comma)


def test_a_comma_separated_file_has_decimal_points_unless_shown_otherwise(tmp_path):
    assert column_of(tmp_path, ["1.234"], delimiter=",").numbers("x")[0] == 1.234
    with pytest.raises(InputError, match="ambiguous"):
        sheet_of(tmp_path, 'p,x\n"0,5",1.234\n').table(("p", "x")).numbers("x")


@pytest.mark.parametrize(("probability", "cost"), [("0,5", 1200), ("0.5", 1.2)])
def test_other_columns_settle_the_decimal_mark(tmp_path, probability, cost):
    table = sheet_of(tmp_path, f"p;x\n{probability};1.200\n").table(("p", "x"))
    assert table.numbers("x")[0] == cost
    assert bool(table.notes) == (cost == 1200)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("", "empty"),
        ("nan", "not a number"),
        ("inf", "not a number"),
        ("1e999", "too large"),
        ("1_000", "not a number"),
        ("10²", "not a number"),
        ("1/0", "not a number"),
        ("1 2", "not a number"),
        ("1,2,3", "not a number"),
        ("5 mg", "Remove the unit 'mg'"),
        ("1,50", "not a number with a decimal point, as '£0.5' is written"),
        ("$5", "one currency"),
        ("#DIV/0!", "spreadsheet error"),
    ],
)
def test_a_bad_number_is_named_with_its_place(tmp_path, cell, message):
    with pytest.raises(InputError, match=f"t.csv, line 3, column 'x': .*{message}"):
        column_of(tmp_path, ["£0.5", cell]).numbers("x")


@pytest.mark.parametrize("cell", ["2024-11-12", "1/3/2024", "3-Jan", "10-20", "(500)", "n/a"])
def test_text_that_only_looks_like_arithmetic_is_not_evaluated(tmp_path, cell):
    with pytest.raises(InputError, match="line 2"):
        column_of(tmp_path, [cell]).numbers("x", evaluate=lambda text, place: 0)
    with pytest.raises(InputError, match="line 2"):
        column_of(tmp_path, [cell]).cells("x")


def test_other_text_is_evaluated_or_handed_on(tmp_path):
    table = column_of(tmp_path, ["1-0.3", "50%", "N500", "1-0.3", ""])
    asked = {}
    numbers = table.numbers("x", blank=9, evaluate=lambda *call: len(asked.setdefault(*call)) * 0)
    assert numbers.tolist() == [0, 0.5, 0, 0, 9]
    assert asked == {"1-0.3": "t.csv, line 2, column 'x'", "N500": "t.csv, line 4, column 'x'"}
    assert table.cells("x", blank=0.0) == ["1-0.3", 0.5, "N500", "1-0.3", 0.0]


def test_problems_come_together_and_are_capped(tmp_path):
    with pytest.raises(InputError) as raised:
        column_of(tmp_path, ["?"] * 500).numbers("x")
    assert len(raised.value.problems) == 11
    assert "490 more" in raised.value.problems[-1]


def test_na_may_be_missing_but_is_never_zero(tmp_path):
    table = column_of(tmp_path, ["1", "NA"])
    assert math.isnan(table.numbers("x", blank=math.nan)[1])
    with pytest.raises(InputError, match="'NA' is not a number"):
        table.numbers("x", blank=0)


def test_a_heading_in_per_cent(tmp_path):
    table = column_of(tmp_path, ["25", "75%"], heading="X (%)")
    assert table.numbers("x").tolist() == [0.25, 0.75]
    assert "read as percentages" in table.notes[-1]
    with pytest.raises(InputError, match="may be proportions already"):
        column_of(tmp_path, ["0.25", "0.75"], heading="X (%)").numbers("x")


def test_labels_stay_as_written(tmp_path):
    names = ["NA", "None", "no", "1", "01", "nan", "TRUE", "1e3", "健康", "مريض", "=1+1", "-"]
    (labels,) = column_of(tmp_path, names).labels("x")
    assert list(labels) == list(labels.categories) == names


@pytest.mark.parametrize(
    ("first", "second"),
    [("ill", "Ill"), ("stage 1", "stage1"), ("a b", "a_b"), ("ill", "ｉｌｌ"), ("1", "1.0")],
)
def test_two_spellings_of_a_label_are_caught_across_columns(tmp_path, first, second):
    def read(**options):
        table = sheet_of(tmp_path, f"a,b\n{first},{second}\n", **options).table(("a", "b"))
        return list(table.labels("a", "b")[1].categories), table.notes

    with pytest.raises(InputError, match=r"line 2, column 'b': .*similar_labels"):
        read()
    names, (note,) = read(similar_labels="merge")
    assert names == [first]
    assert "was read as" in note
    names, (note,) = read(similar_labels="separate")
    assert names == [first, second]
    assert "kept separate" in note


@pytest.mark.parametrize("cells", [["very ill", "very\xa0 ill"], ["very  ill", "very ill"]])
def test_runs_of_spaces_are_merged_with_a_note(tmp_path, cells):
    table = column_of(tmp_path, cells)
    assert list(table.labels("x")[0]) == ["very ill"] * 2
    assert "was read as 'very ill'" in table.notes[0]


@pytest.mark.parametrize("cell", ["", "\x1b[31mred", "#REF!"])
def test_unusable_labels(tmp_path, cell):
    with pytest.raises(InputError, match="line 3") as raised:
        column_of(tmp_path, ["a", cell]).labels("x")
    assert "\x1b" not in str(raised.value)


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31", "2024-02-03"],
        ["2024/1/31", "2024.02.03"],
        ["31/01/2024", "03/02/2024"],
        ["1/31/2024", "2/3/2024"],
        ["31.01.24", "3.2.24"],
        ["31 Jan 2024", "3rd February 2024"],
        ["Wed, January 31, 2024", "03FEB2024"],
        ["31-Jan-24", "2024年2月3日"],
        ["20240131", "20240203"],
        ["2024-01-31T01:00:00+01:00", "2024-02-03 12:00 AM"],
    ],
)
def test_dates_in_the_usual_spellings(tmp_path, cells):
    expected = np.array(["2024-01-31", "2024-02-03"], dtype="datetime64[D]")
    np.testing.assert_array_equal(column_of(tmp_path, cells).times("x"), expected)


@pytest.mark.parametrize(("order", "month"), [("day-first", "02"), ("month-first", "03")])
def test_day_and_month_are_never_guessed(tmp_path, order, month):
    cells = ["01/01/2024", "03/02/2024"]
    with pytest.raises(InputError, match=r"line 3, .*ambiguous.*date_order: day-first"):
        column_of(tmp_path, cells).times("x")
    assert str(column_of(tmp_path, cells, date_order=order).times("x")[1])[5:7] == month


def test_another_column_of_dates_can_show_the_order(tmp_path):
    table = sheet_of(tmp_path, "a,b\n03/02/2024,13/02/2024\n").table(("a", "b"))
    assert table.times("a")[0] == np.datetime64("2024-02-03")


@pytest.mark.parametrize(
    ("cell", "message"),
    [("01/31/2024", "not a day-first"), ("30/02/2024", "not a date"), ("7", "not a date")],
)
def test_a_bad_date_is_named(tmp_path, cell, message):
    with pytest.raises(InputError, match=f"line 3, .*{message}"):
        column_of(tmp_path, ["31/01/2024", cell]).times("x")


def test_times_may_be_numbers_or_missing(tmp_path):
    table = column_of(tmp_path, ["0", "1,5", ""])
    np.testing.assert_array_equal(table.times("x", allow_blank=True), [0, 1.5, np.nan])
    with pytest.raises(InputError, match=r"line 4, .*missing"):
        table.times("x")


def test_serial_numbers_are_dates_under_a_heading_that_says_so(tmp_path):
    table = column_of(tmp_path, ["45322.5"], heading="Visit date", columns={"x": "Visit date"})
    assert table.times("x")[0] == np.datetime64("2024-01-31T12:00")
    table = column_of(tmp_path, ["45322.5"])
    assert table.times("x")[0] == 45322.5
    assert "could be a spreadsheet's serial dates" in table.notes[0]


def test_age_bands_are_read_as_their_lower_ends(tmp_path):
    table = column_of(tmp_path, ["<1 year", "1-4", "5 to 9", "10", "11–84", "85+"])
    assert table.band_starts("x").tolist() == [0, 1, 5, 10, 11, 85]
    with pytest.raises(InputError, match=r"line 2, .*'0-4' is followed by .* starts at 10"):
        column_of(tmp_path, ["0-4", "10 and over"]).band_starts("x")


def test_a_covariate_is_numbers_or_labels(tmp_path):
    assert column_of(tmp_path, ["0", "1,5"]).covariate("x").tolist() == [0, 1.5]
    table = column_of(tmp_path, ["F", "M", "NA"])
    assert list(table.covariate("x")) == ["F", "M", "NA"]
    assert "'NA' is a category" in table.notes[0]
    assert list(column_of(tmp_path, ["40-49", "50-59"]).covariate("x")) == ["40-49", "50-59"]
    table = column_of(tmp_path, ["1", "2", "3+"])
    assert list(table.covariate("x")) == ["1", "2", "3+"]
    assert "read as categories" in table.notes[0]


@pytest.mark.parametrize("slip", ["4O", "NA", "", "#N/A"])
def test_a_slip_does_not_turn_ages_into_categories(tmp_path, slip):
    with pytest.raises(InputError, match="line 8"):
        column_of(tmp_path, [*range(40, 46), slip]).covariate("x")


def test_a_point_before_three_digits_of_euros_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="ambiguous"):
        column_of(tmp_path, ["€1.200"], delimiter=",").numbers("x")
    assert column_of(tmp_path, ["€1.200"], delimiter=",", decimal=",").numbers("x")[0] == 1200
    assert column_of(tmp_path, ["€1.200", "€0.5"], delimiter=",").numbers("x")[0] == 1.2
