"""Any input gives a result or an InputError, within bounded memory."""

import contextlib
import csv
import io
import math
import subprocess
import sys
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from carepath import InputError
from carepath.study.tables import TableOptions, inline_sheet
from carepath.study.tables.delimited import split_text
from tests.study.tables.files import (
    CLEAN,
    COLUMNS,
    ROWS,
    column_of,
    saved,
    sheet_of,
    with_part_changed,
    workbook,
)

AWKWARD = [
    *["", "", " ", "a", "b", "A", "from", "to", "from a", "to a", "value", "value (%)", "Total"],
    *["0", "1", "2", "0.5", "0,5", "1,234", "1.234", "1e999", "1e308", "1/0", "5%", "$1", "£1"],
    *[
        "-",
        "1-4",
        "NA",
        "#N/A",
        "Note: x",
        "* y",
        "(1)",
        "1/2/2024",
        "13/2/24",
        "0001-01-01 0:00+09",
    ],
    *['"', "\0", "\n", ";", "\u2003", "\u200b", "\x1c", "."],
]
cells = st.sampled_from(AWKWARD)
headers = st.sampled_from([["from", "to", "value"], ["", "a", "b"], ["a", "b"], ["1", "2"], []])
tables = st.builds(
    lambda header, rows: [header, *rows],
    headers,
    st.lists(st.lists(cells, min_size=3, max_size=3) | st.lists(cells, max_size=4), max_size=5),
)
options = st.fixed_dictionaries(
    {},
    optional={
        "decimal": st.sampled_from(".,"),
        "header_row": st.integers(1, 2),
        "rows_are": st.just("to"),
        "similar_labels": st.sampled_from(["merge", "separate"]),
    },
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any")


def read_in_every_way(open_sheet):
    with contextlib.suppress(InputError):
        sheet = open_sheet()
        with contextlib.suppress(InputError):
            matrix = sheet.matrix()
            assert len(matrix.rows) == len(matrix.columns) == len(matrix.cells)
            assert all(isinstance(cell, str) or math.isfinite(cell) for cell in matrix.cells)
            assert all(matrix.place(state, state) for state in matrix.states)
        table = sheet.table([("from", "a", "state")], ["to", "b", "value", "cost"])
        for column in table.columns:
            for read in (table.cells, table.times, table.covariate, table.band_starts):
                with contextlib.suppress(InputError):
                    assert len(read(column)) == len(table)
            with contextlib.suppress(InputError):
                assert all(map(math.isfinite, table.numbers(column, blank=0)))
            with contextlib.suppress(InputError):
                assert all(isinstance(label, str) and label for label in table.labels(column)[0])


@settings(max_examples=200)
@given(tables, st.sampled_from(",;\t"), options)
def test_any_cells(folder, rows, delimiter, chosen):
    text = "\n".join(map(delimiter.join, rows))
    read_in_every_way(lambda: sheet_of(folder, text, **chosen))
    read_in_every_way(lambda: inline_sheet(rows, name="s", options=TableOptions(**chosen)))


@given(st.binary(max_size=12), st.integers(0, len(CLEAN)), st.sampled_from(["utf-8", "utf-16"]))
def test_any_bytes_in_a_text_file(folder, noise, at, encoding):
    data = CLEAN.encode(encoding)
    read_in_every_way(lambda: sheet_of(folder, data[:at] + noise + data[at:]))


WORKBOOK = saved(workbook(Data=[COLUMNS, *ROWS]))


@settings(max_examples=60)
@given(
    st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/sharedStrings.xml"]),
    st.floats(0, 1),
    st.sampled_from([b"", b"9", b"99999999999", b"Z", b"<", b'"', b"\xff"]),
)
def test_any_damage_to_a_workbook(folder, part, share, noise):
    def damage(xml):
        at = int(share * len(xml))
        return xml[:at] + noise + xml[at + 1 :]

    read_in_every_way(lambda: sheet_of(folder, with_part_changed(WORKBOOK, part, damage)))


texts = st.text("ab é,", max_size=3) | st.sampled_from(
    ["a" * 8, "a" * 9, "a" * 8 + "b", "a" * 70, "a" * 69 + "b", 'say "a"', "a\nb"]
)


@given(st.lists(st.lists(texts, min_size=1, max_size=4), max_size=8), st.sampled_from([0, 1]))
def test_what_the_csv_module_writes_is_read_back(rows, quoting):
    stream = io.StringIO()
    csv.writer(stream, quoting=quoting, lineterminator="\n").writerows(rows)
    grid = split_text(stream.getvalue(), "f", ",")
    trimmed = [[cell.strip() for cell in row] for row in rows]
    assert [grid.row(at) for at in range(len(grid))] == [row for row in trimmed if any(row)]


@given(
    st.lists(st.integers(-(10**10), 10**10), min_size=1, max_size=4),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.sampled_from([0, 2, 3]),
)
def test_a_formatted_number_is_read_rightly_or_called_ambiguous(folder, wholes, marks, places):
    numbers = [whole / 10**places for whole in wholes]
    written = [f"{x:,.{places}f}".translate(str.maketrans(",.", marks)) for x in numbers]
    assert column_of(folder, written, decimal=marks[1]).numbers("x").tolist() == numbers
    try:
        outcome = column_of(folder, written).numbers("x").tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == numbers or "is ambiguous" in outcome


CAPPED = """
import resource, sys
from carepath import InputError
from carepath.study.tables import read_sheet

used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 250 * 2**20,) * 2)
for path in sys.argv[1:]:
    try:
        print(len(read_sheet(path).table(("state", "cost"))), "rows")
    except InputError as error:
        print(error.problems[0])
    if path.endswith("tiny.csv"):
        print(sorted({"pydantic", "python_calamine"} & set(sys.modules)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_huge_inputs_are_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "tiny.csv").write_text("state,cost\na,1\n")
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(2**31)
    (tmp_path / "line.csv").write_text("," * 10**7)
    (tmp_path / "ragged.csv").write_text("state,cost\n" + "a,1\n" * 10**5 + "," * 10**5 + "x\n")
    book = workbook(Data=[COLUMNS, *ROWS])
    book["Data"]["XFD1048576"] = "stray"
    book.save(tmp_path / "stray.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED, True, 1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(513):
            part.write(bytes(2**20))
    expected = {
        "tiny.csv": "1 rows\n[]",
        "huge.csv": "2,147,483,648 bytes, past the limit",
        "line.csv": "characters, past the limit",
        "ragged.csv": "line 100002",
        "stray.xlsx": "17,179,869,184 cells, past the limit",
        "packed.xlsx": "unpacked bytes, past the limit",
    }
    command = [sys.executable, "-c", CAPPED, *(str(tmp_path / name) for name in expected)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [part for part in expected.values() if part not in output] == []
