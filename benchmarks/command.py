"""`carepath solve` as a whole process: on three states, and on the ICU sepsis table."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, interleaved

_CATARRH = Path(__file__).parents[1] / "examples" / "catarrh" / "treatments.csv"


def _python(*arguments: object) -> Callable[[], object]:
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def _timed(name: str, table: Path, most: float, repeats: int, *flags: str) -> Measurement:
    ours, peer = interleaved(
        _python("-m", "carepath", "solve", table, *flags),
        _python("-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", table),
        repeats=repeats,
    )
    detail = f"{ours / peer:.1f} times a process that only reads the table with pandas"
    return Measurement(name, ours, "s", at_most=most, detail=detail)


def _write_sepsis(source: Path, table: Path) -> None:
    data = np.load(source)
    chances = data["tx_mat"]
    moves = np.nonzero(chances)
    frame = pd.DataFrame(dict(zip(("state", "action", "next_state"), moves, strict=True)))
    frame.assign(probability=chances[moves], reward=data["r_mat"][moves]).to_csv(table, index=False)


def run() -> list[Measurement]:
    found = [_timed("3 states", _CATARRH, 1, 7, "--horizon", "5")]
    source = Path(os.environ.get("CAREPATH_DATA", "."), "icu_sepsis.npz")
    if not source.is_file():
        print("Sepsis is left out: CAREPATH_DATA has no icu_sepsis.npz.", file=sys.stderr)
        return found
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "sepsis.csv")
        _write_sepsis(source, table)
        found.append(_timed("Sepsis, 1.5 million rows", table, 15, 3, "--criterion", "total"))
    return found
