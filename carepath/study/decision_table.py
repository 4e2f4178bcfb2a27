"""Turns a table of treatment options into a decision process."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carepath.errors import InputError
from carepath.policy.process import DecisionProcess
from carepath.study.tables import Table

REQUIRED = ("state", "action", "next_state", ("probability", "count"), ("cost", "reward"))
ReadNumbers = Callable[[str], NDArray[np.float64]]


def decision_frame(
    table: Table, numbers: ReadNumbers, outcomes: Sequence[str] = ()
) -> pd.DataFrame:
    """The table in the columns of `DecisionProcess.from_table`, with every column's faults."""
    if table.has("cost") and table.has("reward"):
        raise InputError(f"{table.name} has both a cost and a reward column. Keep one.")
    columns: dict[str, object] = {}
    problems: list[str] = []
    for names in (("state", "next_state"), ("action",)):
        try:
            columns.update(zip(names, table.labels(*names), strict=True))
        except InputError as error:
            problems += error.problems
    for name in filter(table.has, ("probability", "count", "cost", "reward", *outcomes)):
        try:
            columns["cost" if name == "reward" else name] = numbers(name)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return pd.DataFrame(columns, copy=False)


def decision_process(
    table: Table,
    frame: pd.DataFrame,
    *,
    outcomes: Sequence[str] = (),
    maximize: bool = False,
    rescale: bool = False,
) -> DecisionProcess:
    """The process of `frame`, some rows of `table`. A column called reward is maximised."""
    return DecisionProcess.from_table(
        frame,
        outcomes=outcomes,
        maximize=maximize or table.has("reward"),
        rescale=rescale,
        place=lambda row: table.place(int(frame.index[row])),
    )
