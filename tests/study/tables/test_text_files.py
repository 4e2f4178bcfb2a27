import codecs
import hashlib
import pickle

import pytest

from carepath import InputError
from carepath.study.tables import TableOptions, decode_text, inline_sheet, read_sheet
from tests.study.tables.files import CLEAN, COLUMNS, ROWS, csv_text, decisions, sheet_of

SAME_WITHOUT_A_NOTE = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16, big end": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16, no mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "separate accents": CLEAN.replace("é", "e\u0301"),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": csv_text(delimiter=";"),
    "tabs": csv_text(delimiter="\t"),
    "bars": csv_text(delimiter="|"),
    "padding": csv_text(delimiter=" ,\xa0"),
    "aligned with tabs": csv_text(delimiter=",\t"),
    "declared": "sep=:\n" + csv_text(delimiter=":"),
    "quoted": csv_text([[f'"{cell}"' for cell in row] for row in ROWS]),
    "padded quotes": csv_text([[f' "{cell}" ' for cell in row] for row in ROWS]),
    "blank rows": "\n,,\n" + CLEAN.replace("\nill", "\n  \n,,,,\nill") + ",,,,\n\n",
    "blank columns": "".join(f",{line},\n" for line in csv_text(delimiter=",,").splitlines()),
    "stray last comma": CLEAN.replace("1300", "1300,"),
    "headings": csv_text(header=[" STATE", "Action ", "Next  state", "Probability:", "cost"]),
    "order": csv_text([row[::-1] for row in ROWS], COLUMNS[::-1]),
}


@pytest.mark.parametrize("content", SAME_WITHOUT_A_NOTE.values(), ids=SAME_WITHOUT_A_NOTE)
def test_ways_of_saving_give_the_clean_result(tmp_path, content):
    assert decisions(sheet_of(tmp_path, content)) == (ROWS, "")


@pytest.mark.parametrize(
    ("page", "word"), [("cp1252", "café"), ("cp1251", "покой"), ("gbk", "观察"), ("cp932", "経過")]
)
def test_a_code_page_is_offered_but_never_guessed(tmp_path, page, word):
    data = CLEAN.replace("café", word).encode(page)
    with pytest.raises(InputError, match=rf"t\.csv, line 4: .*'{word}' in {page}.*--encoding"):
        sheet_of(tmp_path, data)
    assert decisions(sheet_of(tmp_path, data, encoding=page))[0][2][1] == word


def test_one_stray_byte_in_utf8_is_not_blamed_on_a_code_page(tmp_path):
    with pytest.raises(InputError, match=r"line 6: .*though the text before it is"):
        sheet_of(tmp_path, CLEAN.encode() + b"ill,th\xe9,ill,1,0\n")


def test_a_mark_outranks_the_setting():
    assert decode_text("é\r\n".encode("utf-16"), "f", encoding="cp1252") == "é\n"


def test_no_setting_is_offered_for_a_file_that_has_none():
    with pytest.raises(InputError, match=r"study\.yaml, line 2: .* save the file as UTF-8\.$"):
        decode_text(b"a: 1\nb: \xa3", "study.yaml", has_setting=False)


@pytest.mark.parametrize("encoding", ["klingon", "hex", "zlib", "undefined", "a\0b"])
def test_an_unusable_encoding_is_named(encoding):
    with pytest.raises(InputError, match="such as utf-8"):
        decode_text(b"a", "f", encoding=encoding)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        (csv_text([]), "no rows of data"),
        (bytes(range(256)) * 4, "not a text file"),
        ("<html><table>", "web page"),
        (csv_text(delimiter=" "), "--delimiter"),
        (CLEAN.partition("\n")[2], "no header row was found"),
        (CLEAN.replace("1300", "1,300"), 'line 4: the row has 6 cells.*"1,200"'),
        (CLEAN.replace("wait,ill", '"wait,ill'), "line 3: a quotation mark"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        decisions(sheet_of(tmp_path, content))


@pytest.mark.parametrize("remarks", [['"a', "b", "c", "d"], ["a", '"', '"', "d"]])
def test_stray_quotes_in_an_unused_column_do_not_swallow_rows(tmp_path, remarks):
    rows = [[*row, remark] for row, remark in zip(ROWS, remarks, strict=True)]
    with pytest.raises(InputError, match="quotation mark"):
        sheet_of(tmp_path, csv_text(rows, [*COLUMNS, "remark"]))


@pytest.mark.parametrize("last", ["remark", ""])
def test_a_split_number_cannot_hide_in_an_empty_last_column(tmp_path, last):
    text = csv_text([[*row, ""] for row in ROWS], [*COLUMNS, last]).replace("1300", "1,300")
    with pytest.raises(InputError, match="line 4: the row has 7 cells"):
        decisions(sheet_of(tmp_path, text))


def test_places_count_blank_lines_and_line_breaks_in_cells(tmp_path):
    table = sheet_of(tmp_path, 'sep=,\n\nA,B\n"two\nlines",1\n\nz,2\n').table(("a", "b"))
    assert [table.place(0), table.place(1, "b")] == ["t.csv, line 4", "t.csv, line 7, column 'B'"]


@pytest.mark.parametrize("label", ["s", '"s, t"', '"s ""t"""'])
def test_a_file_of_many_pieces_keeps_its_rows_and_places(tmp_path, label):
    size = 30_000
    text = "a,b\n" + "".join(f"{label},{row}.25\n" for row in range(size))
    table = sheet_of(tmp_path, text).table(("a", "b"))
    assert table.numbers("b").tolist() == [row + 0.25 for row in range(size)]
    assert len(table.labels("a")[0].categories) == 1
    assert table.place(size - 1) == f"t.csv, line {size + 1}"
    assert table.notes == ()


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "drugs.csv").touch()
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'drugs\.csv'"):
        read_sheet(tmp_path / "drug.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_sheet(tmp_path)


def test_a_sheet_has_the_hash_of_its_file_and_can_be_pickled(tmp_path):
    sheet = pickle.loads(pickle.dumps(sheet_of(tmp_path, CLEAN)))
    assert sheet.sha256 == hashlib.sha256(CLEAN.encode()).hexdigest()
    assert decisions(sheet)[0] == ROWS


@pytest.mark.parametrize(
    "options",
    [{"decimal": ";"}, {"date_order": "dmy"}, {"delimiter": "ab"}, {"header_row": 0}],
)
def test_settings_are_checked(options):
    with pytest.raises(InputError, match=next(iter(options))):
        TableOptions(**options)


def test_every_inline_row_is_data_and_has_its_line_in_the_study():
    rows = [["state", "cost"], ["a", "1.250"], ["Total", "1.250"], ["Note: b", None]]
    table = inline_sheet(rows, name="study.yaml", lines=[7, 8, 9, 12]).table(("state", "cost"))
    assert table.numbers("cost", blank=0).tolist() == [1.25, 1.25, 0]
    assert table.place(2) == "study.yaml, line 12"
