"""Explains limits that no plan can meet: which conflict, and the least loosening that works.

A linear program lets every limit give way, and minimises the sum of the amounts, each relative to
the flow or the budget that it limits. It always has a solution, since closing every flow balances
any target. The limits with a multiplier at its optimum cannot all hold (Farkas's lemma).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy
import scipy.sparse as sp

from carepath.models.labels import Floats, Ints, Mask, Matrix
from carepath.optimize.bounds import Bound
from carepath.optimize.flows import flow_name
from carepath.optimize.problem import Problem
from carepath.optimize.program import Program

_NEGLIGIBLE = 1e-9
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Conflict:
    """The explanation, and the problem with its limits loosened as the explanation says."""

    message: str
    loosened: Problem


def find_conflict(problem: Problem, target: Floats) -> Conflict | None:
    """None if the limits can all be met."""
    program = problem.program(target)
    if not problem.bounds and not len(program.side_limits):
        return None
    sizes = np.maximum(program.present, program.lower)
    sizes = np.where(sizes > 0, sizes, program.scales())
    blocks = [_bound_rows(bound, sizes) for bound in problem.bounds]
    if len(program.side_limits):
        blocks.append(_budget_row(program, sizes, problem.cost_scale))
    solved = _least_loosening(program, sizes, blocks)
    if solved is None:
        return None
    cells, amounts, multipliers = solved
    at_odds, remedies, bounds = [], [], []
    for bound, block, amount, used in zip(
        problem.bounds, blocks, amounts, multipliers, strict=False
    ):
        entries = np.unique(block.entries[used])
        at_odds += [bound.describe(entry, problem.network, problem.states) for entry in entries]
        words, looser = _loosened(problem, bound, amount, cells)
        remedies += words
        bounds.append(looser)
    budget = problem.budget
    if budget is not None:
        if multipliers[-1].any():
            at_odds.append(f"the budget of {budget:,.6g}")
        if amounts[-1].any():
            budget = _rounded(budget + amounts[-1][0], up=True)
            remedies.append(f"raise the budget to {budget:,.10g}")
    message = (
        f"No flows can hold the target within the limits. In conflict with it: {_some(at_odds)}. "
        f"The least relaxation that works: {_some(remedies)}."
    )
    return Conflict(message, replace(problem, bounds=bounds, budget=budget))


@dataclass(frozen=True, eq=False)
class _Rows:
    """`cells` · z − `slack` · t ≤ `limits`, where t · `units` is the loosening of each limit."""

    cells: Matrix
    slack: Matrix
    limits: Floats
    units: Floats
    entries: Ints


def _bound_rows(bound: Bound, sizes: Floats) -> _Rows:
    below, above = np.flatnonzero(bound.lower > 0), np.flatnonzero(np.isfinite(bound.upper))
    entries = np.concatenate([below, above])
    signs = np.concatenate([-np.ones(len(below)), np.ones(len(above))])
    size, rows = sizes[bound.cells], np.arange(len(entries))
    units = np.divide(size, bound.rate, out=np.ones(len(size)), where=bound.rate > 0)
    owner = np.arange(len(units))
    if bound.shared:
        units, owner = np.array([np.median(units)]), np.zeros_like(owner)
    give = (units[owner] * bound.rate / size)[entries]
    return _Rows(
        sp.csr_array((signs, (rows, bound.cells[entries])), shape=(len(rows), len(sizes))),
        sp.csr_array((give, (rows, owner[entries])), shape=(len(rows), len(units))),
        signs * np.concatenate([bound.lower[below], bound.upper[above]]) / size[entries],
        units,
        entries,
    )


def _budget_row(program: Program, sizes: Floats, cost_scale: float) -> _Rows:
    row = np.append(program.side_rows[0], np.zeros(program.network.size)) * sizes
    size = float(np.abs(row).sum() or abs(program.side_limits[0]) or 1.0)
    return _Rows(
        sp.csr_array(row[None] / size),
        sp.csr_array([[1.0]]),
        program.side_limits / size,
        np.array([size * cost_scale]),
        np.zeros(1, dtype=np.intp),
    )


def _least_loosening(
    program: Program, sizes: Floats, blocks: list[_Rows]
) -> tuple[Floats, list[Floats], list[Mask]] | None:
    """The unknowns, each limit's loosening, and which rows conflict; None if none need give."""
    equations = program.equations()[0] @ sp.diags_array(sizes)
    largest = abs(equations).max(axis=1).toarray().ravel()
    equations = sp.diags_array(1 / np.where(largest > 0, largest, 1.0)) @ equations
    slack = sp.block_diag([block.slack for block in blocks], format="csr")
    slacks, count = slack.shape[1], program.network.count
    upper = np.concatenate([np.full(count, np.inf), 1 / sizes[count:], np.full(slacks, np.inf)])
    result = scipy.optimize.linprog(
        np.concatenate([np.zeros(len(sizes)), np.ones(slacks)]),
        A_ub=sp.hstack([sp.vstack([block.cells for block in blocks]), -slack]),
        b_ub=np.concatenate([block.limits for block in blocks]),
        A_eq=sp.hstack([equations, sp.csr_array((equations.shape[0], slacks))]),
        b_eq=np.zeros(equations.shape[0]),
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
        method="highs-ipm" if count > 5_000 else "highs",
        options={"primal_feasibility_tolerance": _NEGLIGIBLE / 10},
    )
    if not result.success or result.x[len(sizes) :].max() <= _NEGLIGIBLE:
        return None
    gives = np.where(result.x[len(sizes) :] > _NEGLIGIBLE, result.x[len(sizes) :], 0.0)
    amounts = np.split(gives, np.cumsum([len(block.units) for block in blocks])[:-1])
    used = result.ineqlin.marginals < -_NEGLIGIBLE
    return (
        result.x[: len(sizes)] * sizes,
        [amount * block.units for amount, block in zip(amounts, blocks, strict=True)],
        np.split(used, np.cumsum([len(block.limits) for block in blocks])[:-1]),
    )


def _loosened(
    problem: Problem, bound: Bound, amounts: Floats, cells: Floats
) -> tuple[list[str], Bound]:
    """What to do to one kind of limit, in round figures that are on the safe side."""
    words, amounts = [], amounts.copy()
    old, new = problem.in_periods(problem.present), problem.in_periods(cells)
    for entry in np.flatnonzero(amounts).tolist():
        cell, given = int(bound.cells[entry]), float(bound.given[entry])
        if bound.kind == "locked":
            value = _rounded(new[cell], up=new[cell] > old[cell])
            flow = flow_name(problem.states, *problem.network.ends(cell))
            words.append(f"unlock {flow}, which must go from {old[cell]:.6g} to {value:.6g}")
            amounts[entry] = abs(value - old[cell])
            continue
        up = bound.kind != "floors"
        value = max(_rounded(given + (amounts[entry] if up else -amounts[entry]), up=up), 0.0)
        limit = bound.describe(entry, problem.network, problem.states)
        words.append(
            f"{'raise' if up else 'lower'} {bound.kind if bound.shared else limit} to {value:.6g}"
        )
        amounts[entry] = abs(value - given)
    moved = amounts * bound.rate
    return words, replace(bound, lower=bound.lower - moved, upper=bound.upper + moved)


def _rounded(value: float, *, up: bool) -> float:
    """To four figures, and strictly past the value, so that the new limit leaves some room."""
    if abs(value) < 1e-300:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(abs(value))) - 3)
    units = math.floor(value / unit + 1e-4) + 1 if up else math.ceil(value / unit - 1e-4) - 1
    return float(f"{units * unit:.6g}")


def _some(parts: list[str]) -> str:
    left = len(parts) - _MOST_NAMED
    return "; ".join(parts[:_MOST_NAMED]) + (f"; and {left:,} more" if left > 0 else "")
