"""`carepath solve`: from one table straight to its policy, without a study."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from carepath import __version__
from carepath.policy.solution import Solution
from carepath.policy.solver import CrossCheck, cross_check, solve
from carepath.reports.document import Section
from carepath.reports.formats import Units
from carepath.reports.results_json import json_value
from carepath.study.decision_table import REQUIRED, decision_frame, decision_process
from carepath.study.tables import TableOptions, read_sheet


@dataclass(frozen=True, eq=False)
class SolvedTable:
    solution: Solution
    check: CrossCheck | None
    notes: tuple[str, ...]

    def section(self) -> Section:
        from carepath.reports.sections.policy import policy_section

        return policy_section(self.solution, Units(), with_charts=False)

    def document(self) -> dict[str, Any]:
        """What `--json` prints."""
        solution = self.solution
        extra_costs: dict[str, dict[str, object]] = {}
        for row in solution.extra_costs.itertuples():
            extra_costs.setdefault(row.state, {})[row.action] = json_value(row.extra_cost)
        ties: dict[str, list[str]] = {}
        for row in solution.ties.itertuples():
            ties.setdefault(row.state, []).append(row.action)
        by_step = solution.policy_by_step
        return {
            "carepath_version": __version__,
            "criterion": solution.criterion,
            "horizon": solution.horizon,
            "discount_factor": solution.discount_factor,
            "maximize": solution._process.maximize,
            "policy": _by_state(solution.policy),
            "values": _by_state(solution.values),
            "gain": _by_state(solution.gain),
            "bias": _by_state(solution.bias),
            "policy_by_step": None if by_step is None else by_step.to_dict("records"),
            "extra_costs": extra_costs,
            "ties": ties,
            "error_bound": solution.error_bound,
            "method": solution.method,
            "engine": solution.engine,
            "verify": self.check
            and {"difference": float(self.check.difference), "agree": bool(self.check.agree)},
            "notes": list(self.notes),
        }


def solve_table(
    path: Path,
    options: TableOptions,
    *,
    maximize: bool,
    rescale: bool,
    verify: bool,
    tolerance: float,
    **how: Any,
) -> SolvedTable:
    """`how` holds further arguments of `solve`."""
    table = read_sheet(path, options).table(REQUIRED)
    frame = decision_frame(table, table.numbers)
    process = decision_process(table, frame, maximize=maximize, rescale=rescale)
    solution = solve(process, tolerance=tolerance, **how)
    check = cross_check(solution, tolerance=tolerance) if verify else None
    notes = (*table.notes, *solution.notes)
    if check:
        from carepath.reports.sections.policy import cross_check_sentence

        notes += (cross_check_sentence(check),)
    return SolvedTable(solution, check, notes)


def _by_state(values: pd.Series | None) -> dict[str, object] | None:
    return None if values is None else {state: json_value(cell) for state, cell in values.items()}
