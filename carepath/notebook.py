"""How a result shows itself in a notebook: a heading, its main tables, and its notes."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd

_MOST_ROWS, _MOST_COLUMNS = 40, 20
# Without these classes, Jupyter typesets whatever stands between two dollar signs.
LITERAL = "tex2jax_ignore mathjax_ignore"


def result_html(heading: str, *tables: pd.DataFrame | pd.Series, notes: Iterable[str] = ()) -> str:
    """What a result's `_repr_html_` returns. Every argument is plain text, and stays so."""
    parts = [f"<p><strong>{escape(heading)}</strong></p>"]
    parts += [
        pd.DataFrame(table).to_html(max_rows=_MOST_ROWS, max_cols=_MOST_COLUMNS, na_rep="–")
        for table in tables
    ]
    parts += [f"<p>Note: {escape(note)}</p>" for note in notes]
    return f'<div class="{LITERAL}">{"".join(parts)}</div>'
