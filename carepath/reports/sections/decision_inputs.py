"""A decision process as it is listed among a report's inputs."""

from __future__ import annotations

import pandas as pd

from carepath.policy.process import DecisionProcess
from carepath.reports.document import Table
from carepath.reports.formats import MONEY, Units

_MOST_TRANSITIONS = 5_000
_OPEN_TRANSITIONS = 40


def decision_inputs(process: DecisionProcess, name: str, units: Units) -> list[Table]:
    """Every transition, or for a large process just its size; the files' hashes identify it."""
    count = sum(pairs.sparse.nnz for pairs in process._steps or [process._pairs])
    if count > _MOST_TRANSITIONS:
        sizes = {"states": len(process.states), "actions": len(process.actions)}
        frame = pd.DataFrame([sizes | {"transitions": count}])
        headings = {column: column.capitalize() for column in frame}
        note = "The transitions are too many to list."
        return [Table(f"{name}.size", f"Size of '{name}'", frame, headings=headings, note=note)]
    frame = process.to_table()
    headings = {column: column.replace("_", " ").capitalize() for column in frame}
    headings |= {outcome: outcome for outcome in process.outcomes}
    headings["cost"] = "Reward" if process.maximize else units.priced("Cost")
    return [
        Table(
            f"{name}.transitions",
            f"Transitions of '{name}'",
            frame,
            {"cost": MONEY},
            headings,
            detail=count > _OPEN_TRANSITIONS,
        )
    ]
