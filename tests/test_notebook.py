import pandas as pd

from carepath.notebook import result_html


def test_users_text_stays_text_and_notes_show():
    index = pd.Index(["<u>"], name="<s>")
    shown = result_html("<b>", pd.Series(["<i>"], index, name="<a>"), notes=["<q>"])
    for tag in "usbiaq":
        assert f"<{tag}>" not in shown
        assert f"&lt;{tag}&gt;" in shown


def test_a_large_table_is_cut():
    shown = result_html("Large", pd.DataFrame(0, index=range(700), columns=range(700)))
    assert shown.count("<td") < 1000
