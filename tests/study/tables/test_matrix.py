import pickle

import numpy as np
import pytest

from carepath import InputError
from tests.study.tables.files import sheet_of, workbook

GRID = ",well,ill,dead\nwell,0.7,0.2,0.1\nill,0.3,0.5,0.2\ndead,0,0,1\n"
LONG = (
    "From,To,Probability\nwell,well,0.7\nwell,ill,0.2\nwell,dead,0.1\n"
    "ill,well,0.3\nill,ill,0.5\nill,dead,0.2\ndead,dead,1\n"
)
TRANSPOSED = ",well,ill,dead\nwell,0.7,0.3,0\nill,0.2,0.5,0\ndead,0.1,0.2,1\n"
EXPECTED = [[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0, 0, 1]]


def dense(matrix):
    array = np.zeros((len(matrix.states),) * 2)
    array[matrix.rows, matrix.columns] = matrix.cells
    return array.tolist()


def with_column(heading, *cells):
    lines = GRID.splitlines()
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, [heading, *cells], strict=True))


FORMS = {
    "grid": GRID,
    "long": LONG,
    "long, other names": LONG.replace("From,To,Probability", "state,next state,value"),
    "corner": "state" + GRID,
    "corner from": "from" + GRID,
    "no corner": GRID[1:],
    "no row names": "well,ill,dead\n0.7,0.2,0.1\n0.3,0.5,0.2\n0,0,1\n",
    "blanks and dashes": GRID.replace("0,0,1", ",-,1"),
    "columns in another order": ",dead,well,ill\nwell,0.1,0.7,0.2\nill,0.2,0.3,0.5\ndead,1,0,0\n",
    "title and notes": "Yearly moves\n\n" + GRID + "\nSource: made up\n",
    "totals": with_column("Total", 1, 1, 1) + "Total,1,0.7,1.3,3\n",
    "comments": with_column("Evidence", "a trial", "", "by definition"),
    "decimal commas": GRID.replace(",", ";").replace(".", ","),
    "per cent": ",well,ill,dead\nwell,70%,20%,10%\nill,30%,50%,20%\ndead,0%,0%,100%\n",
    "from and to": GRID.replace("\n", "\nfrom ", 3).replace(
        ",well,ill,dead", ",to well,to ill,to dead"
    ),
    "captions": ",,To,,\n,,well,ill,dead\nFrom,well,.7,.2,.1\n,ill,.3,.5,.2\n,dead,0,0,1\n",
    "headings in capitals": GRID.replace(",well,ill,dead", ",WELL,Ill,Dead"),
    "names on the right": "well,ill,dead,\n.7,.2,.1,well\n.3,.5,.2,ill\n0,0,1,dead\n",
    "numbered rows": "," + GRID.replace("\n", "\n9,", 3),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_forms_of_one_matrix(tmp_path, content):
    matrix = sheet_of(tmp_path, content).matrix()
    assert matrix.states == ("well", "ill", "dead")
    assert dense(matrix) == EXPECTED
    matrix.check_orientation(matrix.cells, "probability")


@pytest.mark.parametrize("corner", ["", "state"])
def test_numbered_states_are_not_confused_with_counts(tmp_path, corner):
    text = f"{corner},1,2,3\n1,2,3,1\n2,3,1,2\n3,1,2,3\n"
    matrix = sheet_of(tmp_path, text).matrix()
    assert matrix.states == ("1", "2", "3")
    assert dense(matrix) == [[2, 3, 1], [3, 1, 2], [1, 2, 3]]


def test_an_offset_grid_in_a_workbook_has_cells_for_places(tmp_path):
    rows = [["Moves"], [], [None, None, 1, "01"], [None, 1, 0.5, "rest"], [None, "01", None, 1]]
    sheet = sheet_of(tmp_path, workbook(About=[["Made up"]], P=rows))
    matrix = pickle.loads(pickle.dumps(sheet.matrix()))
    assert (matrix.states, matrix.cells) == (("1", "01"), [0.5, "rest", 1])
    assert matrix.place("1", "01") == matrix.entry_place(1) == "t.xlsx, sheet 'P', cell D4 (01)"
    assert matrix.place("01") == matrix.place("01", "1") == "t.xlsx, sheet 'P', row 5"


def test_an_absorbing_state_needs_no_row(tmp_path):
    matrix = sheet_of(tmp_path, GRID.removesuffix("dead,0,0,1\n")).matrix()
    assert dense(matrix) == [*EXPECTED[:2], [0, 0, 0]]
    assert "no row is given for 'dead'" in matrix.notes[0]


def test_a_row_of_formulas_after_a_gap_is_not_a_note(tmp_path):
    matrix = sheet_of(tmp_path, ",a,b,very ill\na,1,,\nb,,1,\n\nvery ill,,,1 - p - q\n").matrix()
    assert matrix.cells == [1, 1, "1 - p - q"]


def test_a_long_table_stays_sparse(tmp_path):
    text = "from,to,rate\n" + "".join(f"s{at},s{at + 1},2\n" for at in range(20_000))
    matrix = sheet_of(tmp_path, text).matrix()
    assert (len(matrix.states), len(matrix.cells), matrix.value) == (20_001, 20_000, "rate")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (LONG + "well,ill,0\n", "line 9: .*listed twice; it is also at t.csv, line 3"),
        (LONG.replace("Probability", "p"), "no column 'probability' or 'rate'"),
        (GRID.replace("\nill", "\nil"), "line 3: the row 'il' has no column.*mean 'ill'"),
        (GRID + "Ill,0,1,0\n", "differs from 'ill' only in case"),
        (GRID + "ill,0,1,0\n", "line 5, column 1: the state 'ill' is named twice"),
        (GRID.replace("\nill", "\n"), "line 3, column 1: the cell is empty"),
        (GRID.replace(",ill,", ",,"), "line 1, column 3: .*no heading"),
        (GRID.replace("0.5", "0,5"), "line 3: the row has 5 cells"),
        (GRID.replace("0.3,", ""), "line 3: the row has 3 cells"),
        (GRID.replace("0.5", "#REF!"), "line 3, column 'ill': .*spreadsheet error"),
        ("0.5,0.5\n0,1\n", "no matrix was found"),
        ("1,0,0\n0,1,0\n0,0,1\n", "no matrix was found"),
    ],
)
def test_a_faulty_matrix_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        sheet_of(tmp_path, content).matrix()


@pytest.mark.parametrize(
    ("content", "kind"), [(TRANSPOSED, "probability"), (",a,b\na,-2,1\nb,2,-1\n", "rate")]
)
def test_a_transposed_grid_is_reported_with_its_setting(tmp_path, content, kind):
    matrix = sheet_of(tmp_path, content).matrix()
    with pytest.raises(InputError, match=r"looks transposed.*`rows_are: to`"):
        matrix.check_orientation(matrix.cells, kind)
    turned = sheet_of(tmp_path, content, rows_are="to").matrix()
    turned.check_orientation(turned.cells, kind)
    assert dense(turned) == np.transpose(dense(matrix)).tolist()


def test_the_setting_is_refused_for_a_grid_that_is_the_right_way_round(tmp_path):
    matrix = sheet_of(tmp_path, GRID, rows_are="to").matrix()
    with pytest.raises(InputError, match="not transposed"):
        matrix.check_orientation(matrix.cells, "probability")


@pytest.mark.parametrize("heading", ["Check", "Sum of row"])
def test_a_column_that_checks_the_row_sums_is_not_a_state(tmp_path, heading):
    matrix = sheet_of(tmp_path, f",a,b,{heading}\na,0.5,0.5,1\nb,0,1,1\n").matrix()
    assert list(matrix.states) == ["a", "b"]
    assert heading in matrix.notes[0]
