"""Probabilistic analysis of the hip model, beside a plain NumPy loop and heormodel."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, interleaved, peak_megabytes
from carepath.economics import CohortModel, probabilistic_analysis
from carepath.reports.formats import Units
from carepath.study.context import Context, Settings
from carepath.study.definition import Problems, read_study
from carepath.study.distributions import study_distributions
from carepath.study.scope import Scope

ROOT = Path(__file__).parents[1]
DRAWS = 10_000
# The peers take the same time for each draw, so they are timed on fewer and scaled up.
PEER_DRAWS = 1_000
MOVES = np.arange(1, 61)
MORTALITY = np.array([0.0067, 0.0193, 0.0535, 0.1548])[
    np.searchsorted([65, 75, 85], 60 + MOVES, "right")
]
COST_WEIGHTS, QALY_WEIGHTS = 1.06 ** -np.arange(61.0), 1.015 ** -np.arange(61.0)
PRICES = (394.0, 579.0)


def hip() -> tuple[CohortModel, dict[str, Any]]:
    """The example's own model and distributions, with its formulas as the study gives them."""
    study = read_study(ROOT / "examples" / "hip-replacement", Problems())
    bare = Context(study, Scope({}, {}), Units(), Settings())
    lookups = {name: spec.build(bare) for name, spec in study.lookups.items() if spec}
    formulas = {name: spec.value for name, spec in study.parameters.items() if spec}
    context = Context(study, Scope(formulas, lookups), Units(), Settings())
    return context.model("hip", CohortModel), study_distributions(context)


def failure(p: Mapping[str, float], np1: int, move: Any) -> Any:
    scale = np.exp(p["constant"] + 60 * p["per_year_of_age"] + np1 * p["if_np1"])
    shape = np.exp(p["log_shape"])
    return 1 - np.exp(-scale * (move**shape - (move - 1) ** shape))


def amounts(p: Mapping[str, float]) -> tuple[Any, Any]:
    utilities = [0, p["primary_utility"], p["revision_utility"], p["revised_utility"], 0]
    return np.array([0, 0, p["revision_cost"], 0, 0]), np.array(utilities)


def matrix_by_matrix(p: Mapping[str, float], np1: int) -> Any:
    """Each cycle's matrix written out in its turn, as in a textbook's code."""
    for move, dies in zip(MOVES.tolist(), MORTALITY.tolist(), strict=True):
        fails, again, surgery = failure(p, np1, move), p["second_failure"], p["revision_death"]
        yield np.array(
            [
                [0, 1 - p["primary_death"], 0, 0, p["primary_death"]],
                [0, 1 - fails - dies, fails, 0, dies],
                [0, 0, 0, 1 - surgery - dies, surgery + dies],
                [0, 0, again, 1 - again - dies, dies],
                [0, 0, 0, 0, 1],
            ]
        )


def all_matrices(p: Mapping[str, float], np1: int) -> Any:
    """The matrices of all cycles at once: the best that a loop over draws can do."""
    matrices = np.zeros((60, 5, 5))
    matrices[:, :4, 4] = MORTALITY[:, None]
    matrices[:, 0, 4] = p["primary_death"]
    matrices[:, 2, 4] += p["revision_death"]
    matrices[:, 1, 2] = failure(p, np1, MOVES)
    matrices[:, 3, 2] = p["second_failure"]
    matrices[:, range(5), [1, 1, 3, 3, 4]] = 1 - matrices.sum(axis=2)
    return matrices


def numpy_loop(draws: pd.DataFrame, matrices: Callable[[Mapping[str, float], int], Any]) -> Any:
    """Costs and QALYs by (draw, strategy), one draw at a time."""
    totals = np.empty((2, len(draws), 2))
    for row, p in enumerate(draws.to_dict("records")):
        costs, utilities = amounts(p)
        for np1, price in enumerate(PRICES):
            trace = np.zeros((61, 5))
            trace[0, 0] = 1
            for time, matrix in enumerate(matrices(p, np1)):
                trace[time + 1] = trace[time] @ matrix
            totals[0, row, np1] = price + COST_WEIGHTS @ trace @ costs
            totals[1, row, np1] = QALY_WEIGHTS @ trace @ utilities
    return totals


def with_heormodel(draws: pd.DataFrame) -> Any:
    from heormodel.models import CohortSpec, MarkovModel

    def cohort(row: pd.Series, name: str) -> Any:
        p, np1 = row.to_dict(), int(name == "NP1")
        costs, utilities = amounts(p)
        costs[0] = PRICES[np1]
        # It has one discount rate, so the utilities carry the ratio of the two.
        qalys = np.outer(QALY_WEIGHTS / COST_WEIGHTS, utilities)
        return CohortSpec(all_matrices(p, np1), costs, qalys)

    engine = MarkovModel(
        states=list("abcde"),
        interventions=["Standard", "NP1"],
        transitions_and_rewards=cohort,
        n_cycles=60,
        discount_rate=0.06,
        cycle_correction="none",
    )
    table = engine.evaluate(draws.rename_axis("iteration")).data
    return np.array([table[name].unstack(0)[["Standard", "NP1"]] for name in ("cost", "qaly")])


def run() -> list[Measurement]:
    model, distributions = hip()

    def ours(draws: int = DRAWS) -> Any:
        return probabilistic_analysis(model, distributions, draws=draws, seed=1)

    few = ours(PEER_DRAWS)
    peers: dict[str, Callable[[], Any]] = {
        "a plain NumPy loop": lambda: numpy_loop(few.parameters, matrix_by_matrix),
        "a NumPy loop with all matrices built at once": lambda: numpy_loop(
            few.parameters, all_matrices
        ),
    }
    if importlib.util.find_spec("heormodel"):
        peers["heormodel"] = lambda: with_heormodel(few.parameters)
    for peer in peers.values():
        np.testing.assert_allclose(peer(), [few.costs, few.effects], rtol=1e-10)

    seconds, tenfold, *others = interleaved(ours, lambda: ours(10 * DRAWS), *peers.values())
    results = [Measurement("Hip model, 10,000 draws of both strategies", seconds, "s", at_most=1)]
    for name, taken in zip(peers, others, strict=True):
        scaled = taken * DRAWS / PEER_DRAWS
        detail = f"{seconds:.3f} s against {scaled:.2f} s, scaled from {PEER_DRAWS:,} draws"
        target = 30 if name == "a plain NumPy loop" else None
        results.append(
            Measurement(f"Speed over {name}", scaled / seconds, "×", target, detail=detail)
        )
    million = (
        f"import sys; sys.path.insert(0, {str(ROOT)!r})\n"
        "from benchmarks.economics import hip, probabilistic_analysis\n"
        "result = probabilistic_analysis(*hip(), draws=1_000_000)\n"
        "result.evpi(5000), result.evppi(willingness_to_pay=5000)"
    )
    return [
        *results,
        Measurement(
            "Time for ten times the draws",
            tenfold / seconds,
            "×",
            at_most=12,
            detail=f"{tenfold:.2f} s",
        ),
        Measurement(
            "Peak memory, a million draws with EVPPI", peak_megabytes(million), "MB", at_most=1000
        ),
    ]
