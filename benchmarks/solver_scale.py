"""The disease model at a million states: peak memory, and time against a tenth of the size."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks import workloads
from benchmarks.harness import Measurement, interleaved, peak_megabytes
from carepath.policy import DecisionProcess, solve

# The model is loaded, not generated, so that the generator's own scratch arrays are not counted.
_LOAD_AND_SOLVE = """
import numpy, scipy.sparse
from carepath.policy import DecisionProcess, solve
costs = numpy.load({folder!r} + "/costs.npy")
matrices = [scipy.sparse.load_npz({folder!r} + f"/{{a}}.npz") for a in range(costs.shape[1])]
solution = solve(DecisionProcess(matrices, costs), discount_factor=0.97)
solution.values, solution.policy
"""


def run() -> list[Measurement]:
    matrices, costs = workloads.disease(100, 100, 100)
    small, large = DecisionProcess(*workloads.disease(50, 50, 40)), DecisionProcess(matrices, costs)
    short, long = interleaved(
        lambda: solve(small, discount_factor=0.97), lambda: solve(large, discount_factor=0.97)
    )
    given = sum(m.data.nbytes + m.indices.nbytes + m.indptr.nbytes for m in matrices) / 1e6
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "costs.npy"), costs)
        for action, matrix in enumerate(matrices):
            scipy.sparse.save_npz(Path(folder, f"{action}.npz"), matrix, compressed=False)
        peak = peak_megabytes(_LOAD_AND_SOLVE.format(folder=folder))
    return [
        Measurement(
            "A million states: peak memory of the whole process, input included",
            peak / given,
            "× the sparse arrays",
            at_most=3,
            detail=f"{peak:,.0f} MB for {given:,.0f} MB",
        ),
        Measurement(
            "A million states: time to solve (about ten is in proportion)",
            long / short,
            "× that of 100,000",
            at_most=13,
            detail=f"{long * 1e3:,.0f} ms against {short * 1e3:,.1f} ms",
        ),
    ]
