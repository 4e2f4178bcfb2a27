"""Programs and files written for one release must keep working in the next.

The files in pinned/ may be added to, but never edited to make a test pass.
"""

import json
from pathlib import Path

import pytest

from carepath.study import read_results, run_study
from docs.write_references import references
from tests.surface import pinned_lines, surface_lines

ROOT = Path(__file__).parents[1]
VERSION_1 = ROOT / "tests" / "pinned" / "version-1"


def test_names_arguments_flags_and_study_keys_are_exactly_those_pinned():
    now, pinned = surface_lines(), pinned_lines()
    assert sorted(pinned - now) == [], "These were promised and are gone."
    assert sorted(now - pinned) == [], "If these are meant for good: python -m tests.surface"


def test_the_references_are_up_to_date():
    for name, text in references().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "python docs/write_references.py"


def test_stored_results_of_format_1_open_whole():
    stored = json.loads((VERSION_1 / "results.json").read_text("utf-8"))
    opened = read_results(VERSION_1 / "results.json")
    assert list(opened) == list(stored["analyses"])
    assert list(opened.inputs) == list(stored["inputs"])
    assert opened.files == {entry["name"]: entry["sha256"] for entry in stored["files"]}
    for name, analysis in stored["analyses"].items():
        result = opened[name]
        assert (result.summary, result.choices) == (analysis["summary"], analysis["choices"])
        assert (result.figures, list(result.notes)) == (analysis["figures"], analysis["notes"])
        for key, table in analysis["tables"].items():
            frame = result.tables[key].reset_index(drop=not table["label_columns"]).astype(object)
            assert list(frame.columns) == table["columns"]
            assert frame.where(frame.notna(), None).to_numpy().tolist() == table["rows"]


def test_a_study_of_version_1_gives_its_figures_under_the_same_keys(tmp_path):
    results = run_study(VERSION_1)
    # Each is worked out beside its analysis in the study.
    assert results["policy"].figures["value"] == pytest.approx(40)
    assert results["cost"].figures["mean"] == pytest.approx(50)
    assert results["comparison"].tables["comparison"]["icer"].max() == pytest.approx(500)

    stored = json.loads((VERSION_1 / "results.json").read_text("utf-8"))
    fresh = json.loads(results.write(tmp_path)[-1].read_text("utf-8"))
    assert fresh.keys() >= stored.keys()
    for name, before in stored["analyses"].items():
        now = fresh["analyses"][name]
        assert now.keys() >= before.keys()
        assert now["figures"].keys() >= before["figures"].keys()
        for key, table in before["tables"].items():
            assert now["tables"][key].keys() >= table.keys()
            assert set(now["tables"][key]["columns"]) >= set(table["columns"])
