"""Reading a decision table of 1.5 million rows, the size of the ICU sepsis model."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, interleaved
from carepath.study.tables import read_sheet

ROWS = 1_500_000


def _read(path: Path) -> None:
    table = read_sheet(path).table(("state", "action", "next_state", "probability", "cost"))
    table.labels("state", "next_state")
    table.labels("action")
    table.numbers("probability")
    table.numbers("cost")


def run() -> list[Measurement]:
    rng, row = np.random.default_rng(0), np.arange(ROWS)
    columns = {
        "state": row // 2100,
        "action": row // 84 % 25,
        "next_state": rng.integers(0, 716, ROWS),
        "probability": rng.random(ROWS) / 42,
        "cost": rng.integers(0, 2, ROWS),
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "transitions.csv"
        pd.DataFrame(columns).to_csv(path, index=False)
        ours, peer = interleaved(lambda: _read(path), lambda: pd.read_csv(path), repeats=3)
    detail = f"pandas.read_csv, which keeps no places and checks nothing, takes {peer:.2f} s"
    return [Measurement("Read a CSV file of 1.5 million rows", ours, "s", at_most=3, detail=detail)]
