import pytest

from carepath import InputError
from tests.study.tables.files import CLEAN, COLUMNS, ROWS, csv_text, decisions, sheet_of


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("Drug options, 2024\n\n" + CLEAN, "above the header: line 1 ('Drug options, 2024')"),
        ('"Best" drugs\nExported,2024-01-01\n' + CLEAN, "line 2 ('Exported, 2024-01-01')"),
        ("Move,,,Figures,\n" + CLEAN, "above the header"),
        ("a, b, c\nd, e, f\n" + csv_text(delimiter=";"), "above the header"),
        (CLEAN + "Total,,,2,2525.5\n", "a row of totals: line 6"),
        (CLEAN + ",,Grand total:,,9\n", "a row of totals"),
        (CLEAN + ",,,2,2525.5\n", "a row of totals"),
        (CLEAN + "Total,-,-,2,2526\n\nSource: made up, 2024\n", "below the table: line 8"),
        (CLEAN + "Total cost,,,,2525.5\n", "a row of totals"),
        (CLEAN + "Total,All,All,2,2525.5\n", "a row of totals"),
        (CLEAN + "All states,,,2,2525.5\n\nSource,Made up,2024\n", "below the table: line 8"),
        (CLEAN + "\nNotes\n1,In naira.\n2,Rounded.\n", "line 9"),
        (CLEAN + "\nPrepared by,the pharmacy\nDate,2024-01-05\n", "below the table"),
        (CLEAN + "Costs in naira\n", "below the table"),
        (CLEAN.replace("cost", '"Cost\n(₦)"'), "was read as 'cost'"),
        (CLEAN + "* estimated\n", "below the table"),
        (CLEAN + "\nNotes\nrounded\nchecked\n", "line 9 ('checked')"),
        (CLEAN + "\nCosts in naira, 2020 prices\n", "below the table"),
        (CLEAN + "All figures are made up.,,,,\n", "below the table"),
        ("```csv\n" + CLEAN + "```\n", "below the table"),
        (CLEAN.replace("\nill", "\n# from a trial\nill", 1), "comments: line 4"),
        (csv_text([*ROWS[:2], COLUMNS, *ROWS[2:]]), "repeats of the header: line 4"),
        (csv_text([[7, *row, "x"] for row in ROWS], ["", *COLUMNS, "Ward"]), "'Ward', 1 (no"),
        (CLEAN.replace("cost", "Cost (₦)"), "column 'Cost (₦)' was read as 'cost'"),
        (CLEAN.replace("wait,ill", "wait\0\0,ill"), "NUL"),
    ],
)
def test_what_surrounds_the_data_is_skipped_with_a_note(tmp_path, content, note):
    rows, notes = decisions(sheet_of(tmp_path, content))
    assert rows == ROWS
    assert note in notes


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize(
    "damaged",
    [
        "ill",
        "dead",
        "ill,café",
        "dead,none,dead",
        "dead,none,dead,1",
        "dead,none,dead,one,nil",
        "very ill indeed,new drug,very ill indeed,all,a lot",
        "ill;café;ill;0.5;25",
        "ill café ill 0.5 25",
        ",café,ill,0.5,25",
        ",,,0.5,25",
        "Total,café,,0.5,25",
        "Total hip replacement,,,1,25",
        "All clear,,,1,25",
        "Source,café,ill,0.5,",
        "dead none dead 1 0",
        "#REF!,,,,",
        "* ill,café,ill,0.5,",
    ],
)
def test_a_damaged_last_row_is_never_taken_for_a_note_or_a_total(tmp_path, gap, damaged):
    with pytest.raises(InputError, match=f"line {6 + len(gap)}"):
        decisions(sheet_of(tmp_path, f"{CLEAN}{gap}{damaged}\nNote: made up\n"))


def test_a_note_or_a_total_is_not_the_end_if_data_follows(tmp_path):
    for middle in ("Note: more below", "Total,,,2,2525.5"):
        with pytest.raises(InputError, match="line 6"):
            decisions(sheet_of(tmp_path, f"{CLEAN}{middle}\ndead,none,dead,1,0\n"))


def test_a_long_name_without_its_number_is_not_a_note(tmp_path):
    table = sheet_of(tmp_path, "state,cost\nwell,1\nSevere heart failure,\n").table(COLUMNS[::4])
    with pytest.raises(InputError, match="line 3, column 'cost': the cell is empty"):
        table.numbers("cost")


@pytest.mark.parametrize(("last", "rows", "note"), [(30, 2, "skipped"), (45, 3, "read as data")])
def test_a_whole_row_named_total_is_judged_by_its_sum(tmp_path, last, rows, note):
    table = sheet_of(tmp_path, f"state,cost\na,10\nb,20\nTotal,{last}\n").table(COLUMNS[::4])
    assert len(table) == rows
    assert note in table.notes[0]


def test_states_may_be_named_like_notes_and_totals(tmp_path):
    rows = [["Source", "a", "Total", 1, 5], ["Total", "a", "Note", 1, 5], ["Note", "a", "x", 1, 0]]
    assert decisions(sheet_of(tmp_path, csv_text(rows)))[0] == rows


def test_a_row_of_units_is_named(tmp_path):
    with pytest.raises(InputError, match=r"line 2: .*row of units"):
        decisions(sheet_of(tmp_path, csv_text([["", "", "", "%", "NGN"], *ROWS])))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("probability", "probabilty", "no column 'probability'. If it is 'probabilty'"),
        ("cost", "cost (£000)", "read as they stand"),
        ("action", "State", "columns 1 and 2 are both headed 'state'"),
        ("action", "drug", "no column 'action'. The header has 'state', 'drug'"),
    ],
)
def test_a_faulty_header_is_explained(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        decisions(sheet_of(tmp_path, "Title\n" + CLEAN.replace(old, new)))


def test_columns_can_go_by_the_users_names(tmp_path):
    text = csv_text(header=["From", "Drug", "State", "probability", "cost"])
    columns = {"state": "from", "action": "drug", "next_state": "state"}
    assert decisions(sheet_of(tmp_path, text, columns=columns)) == (ROWS, "")
    with pytest.raises(InputError, match="Did you mean 'action'"):
        decisions(sheet_of(tmp_path, CLEAN, columns={"acton": "action"}))


def test_a_published_life_table(tmp_path):
    text = "Life table, made up\nage;lx;Lx\n0;1000,0;995,5\n1;991,0;990,5\nSource: none, 2024\n"
    table = sheet_of(tmp_path, text, columns={"alive": "Lx"}).table(("age", "alive"))
    assert table.numbers("alive").tolist() == [995.5, 990.5]


def test_alternatives_and_optional_columns(tmp_path):
    sheet = sheet_of(tmp_path, "count,state,cots\n3,a,1\n")
    table = sheet.table(("state", ("probability", "count")), ("cost",))
    assert table.columns == ("state", "count")
    assert not table.has("cost")
    assert "if column 'cots' is 'cost'" in table.notes[-1]


def test_an_optional_column_that_the_user_named_must_be_there(tmp_path):
    with pytest.raises(InputError, match="no column 'Price'"):
        sheet_of(tmp_path, "state,x\na,1\n", columns={"cost": "Price"}).table(["state"], ["cost"])


def test_header_row_chooses_between_headers(tmp_path):
    text = csv_text([["old", "old", "old", 1, 1]]) + "\n" + CLEAN
    assert decisions(sheet_of(tmp_path, text, header_row=4))[0] == ROWS
    with pytest.raises(InputError, match="row 3 is empty"):
        sheet_of(tmp_path, text, header_row=3)


def test_a_second_table_below_is_not_joined_to_the_first(tmp_path):
    with pytest.raises(InputError, match=r"line 7: .*second table"):
        decisions(sheet_of(tmp_path, CLEAN + "\n" + CLEAN))
