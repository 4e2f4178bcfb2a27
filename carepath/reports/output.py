"""Writes a set of files whole or not at all."""

from __future__ import annotations

import os
import secrets
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from carepath.errors import InputError


def write_together(
    folder: Path, files: Mapping[str, bytes], *, inputs: Collection[Path] = ()
) -> list[Path]:
    """Put `files` in `folder`. If anything fails, what was there before is left as it was."""
    targets = {folder / name: content for name, content in files.items()}
    token = secrets.token_hex(4)
    drafts = {path: path.with_name(f".{path.name}.{token}.new") for path in targets}
    backups = {path: path.with_name(f".{path.name}.{token}.old") for path in targets}
    at = folder
    try:
        _refuse_to_replace(targets, inputs)
        for at, content in targets.items():
            at.parent.mkdir(parents=True, exist_ok=True)
            _write_to_disk(drafts[at], content)
        at = folder
        _swap(drafts, backups)
    except OSError as error:
        raise InputError(
            f"{at}: cannot write ({error.strerror or error}). Earlier results are unchanged. Close "
            "any program that has them open, free some space, or choose another folder."
        ) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()
    return list(targets)


def _refuse_to_replace(targets: Collection[Path], inputs: Collection[Path]) -> None:
    for path in targets:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Move it, or choose another output folder.")
        if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
            raise InputError(
                f"{path} is an input of this study and would be overwritten. "
                "Rename it, or choose another output folder."
            )


def _write_to_disk(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _swap(drafts: Mapping[Path, Path], backups: Mapping[Path, Path]) -> None:
    """Move every draft into place; on any failure or interrupt, move the old files back."""
    try:
        for path, draft in drafts.items():
            if os.path.lexists(path):
                path.replace(backups[path])
            draft.replace(path)
    except BaseException:
        for path, draft in drafts.items():
            if os.path.lexists(backups[path]):
                backups[path].replace(path)
            elif not draft.exists():
                path.unlink(missing_ok=True)
        raise
    for backup in backups.values():
        with suppress(OSError):
            backup.unlink()
