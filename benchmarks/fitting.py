"""fit_panel beside R's msm, on the heart transplant records and on 20 jittered copies of them.

Each side times only its fit, standard errors included, after one to warm up. msm is tuned: it has
its own crude starting values, and the `fnscale` for each visit that was quickest of five tried on
cav. A ratio is given only if both reach the same likelihood.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, interleaved
from carepath.models import fit_panel

MOVES = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
COPIES = 20

_FIT_IN_R = """
library(msm)
arguments <- commandArgs(TRUE)
visits <- read.csv(arguments[1])
repeats <- as.integer(arguments[2])
start <- rbind(c(0, .25, 0, .25), c(.166, 0, .166, .166), c(0, .25, 0, .25), c(0, 0, 0, 0))
fit <- function(visits) msm(state ~ time, subject = id, data = visits, qmatrix = start,
                            gen.inits = TRUE, deathexact = 4,
                            control = list(fnscale = nrow(visits) / 14))
invisible(fit(visits[1:500, ]))
seconds <- numeric(repeats)
for (run in seq_len(repeats))
    seconds[run] <- system.time(fitted <- fit(visits))[["elapsed"]]
cat(median(seconds), format(fitted$minus2loglik, digits = 12))
"""


def run() -> list[Measurement]:
    has_msm = _in_r("library(msm)") is not None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "visits.csv"
        cav = _read_cav(path)
        if cav is None:
            print("fitting: needs cav.csv in CAREPATH_DATA, or R with msm.", file=sys.stderr)
            return []
        if not has_msm:
            print("fitting: R's msm (r-cran-msm) is missing, so no ratios.", file=sys.stderr)
        peer = path if has_msm else None
        return [
            _compare("cav", cav, peer, repeats=5, target=5),
            _compare(f"{COPIES} copies of cav", _copies(cav), peer, repeats=1, target=20),
        ]


def _compare(
    name: str, visits: pd.DataFrame, peer: Path | None, *, repeats: int, target: float
) -> Measurement:
    def fit() -> float:
        fitted = fit_panel(visits, MOVES, [4])
        assert not fitted.unidentified
        return -2 * fitted.log_likelihood

    (ours,) = interleaved(fit, repeats=max(repeats, 3))
    if peer is None:
        return Measurement(f"fit_panel, {name}", ours, "s", detail="msm is not installed")
    visits.to_csv(peer, index=False)
    printed = _in_r(_FIT_IN_R, peer, repeats)
    if printed is None:
        raise RuntimeError(f"msm failed on {name}.")
    theirs, their_deviance = map(float, printed.split())
    deviance = fit()
    if not -1e-6 < their_deviance - deviance < 1e-5 * deviance:
        raise RuntimeError(f"-2 log L is {deviance} here and {their_deviance} in msm, on {name}.")
    return Measurement(
        f"fit_panel against msm, {name}",
        theirs / ours,
        "times faster",
        at_least=target,
        detail=f"{ours:.3f} s against {theirs:.2f} s, {len(visits):,} visits",
    )


def _read_cav(scratch: Path) -> pd.DataFrame | None:
    path = Path(os.environ.get("CAREPATH_DATA", "")) / "cav.csv"
    if not path.is_file():
        path = scratch
        if _in_r("write.csv(msm::cav, commandArgs(TRUE)[1])", path) is None:
            return None
    cav = pd.read_csv(path).rename(columns={"PTNUM": "id", "years": "time"})
    return cav[["id", "time", "state"]]


def _copies(cav: pd.DataFrame) -> pd.DataFrame:
    """Each gap is stretched by up to 5%, so that no two intervals are alike."""
    copies = pd.concat([cav.assign(id=cav["id"] + 10**6 * copy) for copy in range(COPIES)])
    copies = copies.reset_index(drop=True)
    gaps = copies.groupby("id")["time"].diff().fillna(0)
    gaps *= np.random.default_rng(0).uniform(0.95, 1.05, len(gaps))
    return copies.assign(time=gaps.groupby(copies["id"]).cumsum())


def _in_r(code: str, *arguments: object) -> str | None:
    """What R prints, or None if R is missing or fails."""
    if shutil.which("Rscript") is None:
        return None
    command = ["Rscript", "-e", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return None if done.returncode else done.stdout
