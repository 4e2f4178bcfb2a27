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
