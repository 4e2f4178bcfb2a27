import errno
import os
from pathlib import Path

import pytest

from carepath import InputError
from carepath.reports.output import write_together

OLD = {"a": b"old a", "c": b"old c"}
NEW = {"a": b"new a", "b": b"new b", "c": b"new c"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def failing_once(real, at_call, error):
    calls = iter(range(100))

    def stand_in(*arguments):
        if next(calls) == at_call:
            raise error
        return real(*arguments)

    return stand_in


def test_new_files_replace_old_ones(tmp_path):
    write_together(tmp_path, OLD)
    write_together(tmp_path, NEW)
    assert contents(tmp_path) == NEW


@pytest.mark.parametrize("at_call", range(3))
def test_a_full_disk_leaves_earlier_results(tmp_path, monkeypatch, at_call):
    write_together(tmp_path, OLD)
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr(os, "fsync", failing_once(os.fsync, at_call, full))
    with pytest.raises(InputError, match="No space left"):
        write_together(tmp_path, NEW)
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("at_call", range(5))
@pytest.mark.parametrize(
    ("error", "raised"),
    [(PermissionError(errno.EACCES, "in use"), InputError), (KeyboardInterrupt, KeyboardInterrupt)],
)
def test_a_locked_file_or_an_interrupt_leaves_earlier_results(
    tmp_path, monkeypatch, at_call, error, raised
):
    write_together(tmp_path, OLD)
    monkeypatch.setattr(Path, "replace", failing_once(Path.replace, at_call, error))
    with pytest.raises(raised):
        write_together(tmp_path, NEW)
    assert contents(tmp_path) == OLD


def test_an_input_is_never_overwritten(tmp_path):
    write_together(tmp_path, OLD)
    with pytest.raises(InputError, match="is an input"):
        write_together(tmp_path, NEW, inputs=[tmp_path / ".." / tmp_path.name / "c"])
    assert contents(tmp_path) == OLD
