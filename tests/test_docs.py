"""Runs the examples in the docs, and checks their links.

A page's Python blocks run in order in one empty folder, and each YAML block that starts with
`version: 1` is checked as a study. A comment on the line before a block changes this: `not run`,
`needs FILE` for a published data set, or `file: NAME` to save the block under that name.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from carepath.study import check_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@each_page
def test_examples_run(page, tmp_path, monkeypatch, reference_data, command):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for marker, language, code in BLOCK.findall(page.read_text("utf-8")):
        if marker.startswith("needs "):
            shutil.copy(reference_data(marker.removeprefix("needs ")), tmp_path)
        if marker.startswith("file: "):
            Path(marker.removeprefix("file: ")).write_text(code, "utf-8")
        elif marker == "not run":
            continue
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "yaml" and code.startswith("version: 1"):
            Path("block.yaml").write_text(code, "utf-8")
            check_study("block.yaml")
        elif language == "console":
            typed, *shown = code.splitlines()
            status, out, err = command(*shlex.split(typed.removeprefix("$ carepath ")))
            assert (status == 0) == ("error:" not in code)
            assert " ".join(" ".join(shown).split()) in " ".join((err + out).split())


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
