import json
import math

import pandas as pd
import pytest

from carepath import InputError, __version__
from carepath.reports.document import Headline, Report, Section, Table
from carepath.study import StudyResults, read_results, run_study
from tests.study.samples import TREAT_OR_WAIT


def test_results_come_back_whole_and_at_full_precision(tmp_path):
    index = pd.MultiIndex.from_tuples([("a", 1), ("Infinity", 2)], names=["state", "step"])
    columns = {"x": [1 / 3, math.inf], "y": [math.nan, -1e-300], "ok": [True, False], "n": [1, 2]}
    frame = pd.DataFrame(columns, index=index)
    section = Section("Words.", [Table("t", "T", frame)], [Headline("h", "H", -math.inf)], ["Note"])
    StudyResults(Report("Title", {"one": section})).write(tmp_path)

    stored = json.loads((tmp_path / "results.json").read_text(), parse_constant=pytest.fail)
    assert stored["carepath_version"] == __version__
    back = read_results(tmp_path / "results.json")["one"]
    pd.testing.assert_frame_equal(back.tables["t"], frame, check_exact=True)
    assert (back.summary, back.figures, back.notes) == ("Words.", {"h": -math.inf}, ("Note",))


@pytest.mark.parametrize(
    ("text", "remedy"), [("{", "again"), ("[]", "again"), ('{"format_version": 99}', "Upgrade")]
)
def test_other_files_are_refused(tmp_path, text, remedy):
    (tmp_path / "results.json").write_text(text)
    with pytest.raises(InputError, match=remedy):
        read_results(tmp_path / "results.json")


def test_charts_and_notebook_display(write_study):
    results = run_study(write_study(TREAT_OR_WAIT))
    figure = results["best"].chart("cost_by_horizon")
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Horizon (weeks)", "Expected cost (£)")
    assert axes.lines[0].get_ydata()[:4] == pytest.approx([0, 20, 30, 35])
    assert figure._repr_svg_().startswith("<svg")
    assert "The best action in each state" in results._repr_html_()
    with pytest.raises(InputError, match="mean 'state_diagram'"):
        results["best"].chart("diagram")


def test_a_notebook_shows_the_studys_notes_and_users_text_as_text():
    section = Section("From $1 to $2 <b>")
    shown = StudyResults(Report("T", {"one": section}, notes=["Skipped <i>"]))._repr_html_()
    assert all(part in shown for part in ("Skipped &lt;i&gt;", "$2 &lt;b&gt;", "mathjax_ignore"))


def test_a_state_named_like_the_time_column_keeps_its_name(tmp_path):
    frame = pd.DataFrame({"time": [0.5]}, index=pd.Index([3], name="time"))
    table = Table("t", "T", frame, headings={"time": "Time (days)"})
    assert table.titles == ["Time (days)", "time"]
    stored = StudyResults(Report("T", {"one": Section("Words.", [table])})).write(tmp_path)[2]
    pd.testing.assert_frame_equal(read_results(stored)["one"].tables["t"], frame)


def test_an_input_is_safe_after_a_change_of_folder(write_study, tmp_path, monkeypatch):
    write_study(TREAT_OR_WAIT).rename(tmp_path / "results.json")
    monkeypatch.chdir(tmp_path)
    results = run_study("results.json")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(InputError, match="is an input"):
        results.write(tmp_path)
