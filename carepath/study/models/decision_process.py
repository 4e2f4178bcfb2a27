"""`type: decision_process`: a table of the treatment options in each state."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from carepath import limits
from carepath.errors import InputError, located
from carepath.policy.process import DecisionProcess
from carepath.reports import document
from carepath.reports.sections.decision_inputs import decision_inputs
from carepath.study.context import Context
from carepath.study.decision_table import REQUIRED, decision_frame, decision_process
from carepath.study.expressions import parse
from carepath.study.matrix_cells import Kind, fill_rest
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number
from carepath.study.tables import Table


@register("decision_process")
class DecisionProcessSpec(ModelSpec):
    """The actions open in each state, where each leads, and what it costs."""

    transitions: TableSource
    """Columns `state`, `action`, `next_state`, `probability` (or `count`) and `cost` (or `reward`,
    which is maximised). Cells may hold formulas, and one probability of an action may be `rest`."""
    outcomes: tuple[Label, ...] = ()
    """Further columns to keep, such as QALYs."""
    maximize: bool = False
    """Treat the costs as rewards, and seek the most."""
    rescale: bool = False
    """Divide rounded probabilities by their sum, and report it."""
    steps: Number | None = None
    """For a process that changes: how many steps it covers. Formulas may then use `time` (0 at the
    first step), and a `step` column may give the step from which each set of rows holds."""

    def build(self, context: Context) -> DecisionProcess:
        table = context.table(self.transitions, (*REQUIRED, *self.outcomes), ("step",))
        if self.steps is None and not table.has("step"):
            return self._process(context, table, np.ones(len(table), dtype=bool))
        firsts = table.numbers("step") if table.has("step") else np.zeros(len(table))
        if firsts.min() != 0 or (firsts % 1).any():
            raise InputError(f"{table.name}: steps are whole numbers from 0. Number the first 0.")
        steps = int(firsts.max()) + 1 if self.steps is None else context.whole(self.steps)
        if steps <= firsts.max():
            raise InputError(f"steps is {steps}, which leaves rows of the table unused. Raise it.")
        limits.HORIZON.check(steps, "steps")
        limits.ARRAY_CELLS.check(steps * len(table), "The table at every step")
        processes = []
        for step in range(steps):
            with located(f"step {step}"):
                rows = firsts == firsts[firsts <= step].max()
                processes.append(self._process(context, table, rows, time=step, cycle=step + 1))
        return DecisionProcess.by_step(processes)

    def inputs(self, context: Context, name: str) -> Sequence[document.Table]:
        return decision_inputs(context.model(name, DecisionProcess), name, context.units)

    def _process(
        self, context: Context, table: Table, rows: NDArray[np.bool_], **clocks: float
    ) -> DecisionProcess:
        def numbers(name: str) -> NDArray[np.float64]:
            cells = table.cells(name)
            wanted = np.flatnonzero(rows).tolist()
            formulas = [
                parse(cell, table.place(row, name)) if isinstance(cell := cells[row], str) else cell
                for row in wanted
            ]
            kind: Kind = "probability" if name == "probability" else "value"
            values = np.zeros(len(table))
            values[rows] = fill_rest(formulas, _pairs(table)[rows], context.scope, kind, **clocks)
            return values

        frame = decision_frame(table, numbers, self.outcomes)[rows]
        settings = {"maximize": self.maximize, "rescale": self.rescale}
        return decision_process(table, frame, outcomes=self.outcomes, **settings)


def _pairs(table: Table) -> NDArray[np.intp]:
    """A number for each row's state and action."""
    (states,), (actions,) = table.labels("state"), table.labels("action")
    keys = states.codes.astype(np.int64) * len(actions.categories) + actions.codes
    return np.asarray(pd.factorize(keys)[0])
