"""The files of one study. Each is read once, and its hash is kept for the results."""

from __future__ import annotations

import hashlib
import os
import unicodedata
from pathlib import Path

from carepath import limits
from carepath.study.tables import Sheet, TableOptions, decode_text, read_bytes, read_sheet


class Files:
    def __init__(self, folder: Path) -> None:
        self.hashes: dict[str, str] = {}
        self.paths: list[Path] = []
        self._folder = folder
        self._sheets: dict[tuple[str, str], Sheet] = {}

    def study_text(self, path: Path) -> str:
        data = read_bytes(path, str(path), limits.STUDY_BYTES)
        self._record(path.name, path, hashlib.sha256(data).hexdigest())
        return decode_text(data, path.name, has_setting=False)

    def sheet(self, name: str, options: TableOptions) -> Sheet:
        key = (name, repr(options))
        if key not in self._sheets:
            # A study written on Windows should open anywhere.
            path = self._folder / name.replace("\\", "/")
            # The study's text has composed accents, and the file's own name may not.
            decomposed = self._folder / unicodedata.normalize("NFD", name.replace("\\", "/"))
            if not os.path.lexists(path) and os.path.lexists(decomposed):
                path = decomposed
            self._sheets[key] = read_sheet(path, options, name=name)
            self._record(name, path, self._sheets[key].sha256)
        return self._sheets[key]

    def _record(self, name: str, path: Path, sha256: str) -> None:
        self.hashes[name] = sha256
        self.paths.append(path.absolute())
