import os
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference_data():
    """Finds a published data set by file name, and skips the test where it is absent."""

    def find(name):
        folder = os.environ.get("CAREPATH_DATA")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"set CAREPATH_DATA to a folder that holds {name}")
        return Path(folder) / name

    return find


@pytest.fixture
def write_study(tmp_path):
    """Writes a study, and any files beside it, and returns its path."""

    def write(text, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(textwrap.dedent(content).lstrip(), "utf-8")
        path = tmp_path / "study.yaml"
        path.write_text(textwrap.dedent(text).lstrip(), "utf-8")
        return path

    return write


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs the carepath command in this process, and returns its status and both outputs."""
    from carepath.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["carepath", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return (stopped.value.code, *capsys.readouterr())

    return run
