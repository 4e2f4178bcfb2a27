"""The one reader of tables: CSV files, Excel workbooks, and tables written in a study.

`read_sheet` and `inline_sheet` give raw cells. `Sheet.table` and `Sheet.matrix` find the data among
them. What is skipped or inferred goes into notes; what is ambiguous is refused, with the setting
that settles it.
"""

from carepath.study.tables.matrix import Matrix
from carepath.study.tables.options import TableOptions
from carepath.study.tables.sheet import Sheet, inline_sheet, read_sheet
from carepath.study.tables.table import Table
from carepath.study.tables.text import decode_text, read_bytes

__all__ = [
    "Matrix",
    "Sheet",
    "Table",
    "TableOptions",
    "decode_text",
    "inline_sheet",
    "read_bytes",
    "read_sheet",
]
