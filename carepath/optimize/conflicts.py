"""Explains limits that no plan can meet: which conflict, and the least loosening that works.

A linear program lets every limit give way, and minimises the sum of the amounts, each relative to
the flow or the budget that it limits. It always has a solution, since closing every flow balances
any target. The limits with a multiplier at its optimum cannot all hold (Farkas's lemma).

In a large network the fault usually lies with a few states that cannot balance even alone. The
program is first solved for those only. That asks less, so if its loosening works, it is the least.
And where only the budget is in the way, it alone gives, which leaves a least-cost flow problem.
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
from carepath.optimize.newton import solve_by_newton
from carepath.optimize.problem import Problem
from carepath.optimize.program import Program

_NEGLIGIBLE = 1e-9
_MOST_NAMED = 8
_MANY_FLOWS = 2_000
_MOST_ROUNDS = 4
_SUSPECTS_A_ROUND = 25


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
    everywhere = np.ones(len(target), dtype=bool)
    if program.network.count <= _MANY_FLOWS:
        return _conflict_among(problem, program, everywhere)
    if problem.budget is not None and _can_be_met(replace(problem, budget=None).program(target)):
        return _conflict_among(problem, program, everywhere, budget_only=True)
    return _local_conflict(problem, program) or _conflict_among(problem, program, everywhere)


def _can_be_met(program: Program) -> bool:
    return bool((program.lower <= program.upper).all() and solve_by_newton(program))


def _local_conflict(problem: Problem, program: Program) -> Conflict | None:
    """The conflict, if loosening the limits for the worst few states is enough for all."""
    suspects, loosened, conflict = np.zeros(len(program.target), dtype=bool), program, None
    for _ in range(_MOST_ROUNDS):
        imbalance = _imbalance(loosened)
        worst = np.argsort(-imbalance)[:_SUSPECTS_A_ROUND]
        if not imbalance.any():
            return conflict if conflict and _can_be_met(loosened) else None
        suspects[worst[imbalance[worst] > 0]] = True
        if (conflict := _conflict_among(problem, program, suspects)) is None:
            return None
        loosened = conflict.loosened.program(program.target)
    return None


def _imbalance(program: Program) -> Floats:
    """The part of each state's least traffic, in or out, that the other way cannot match."""
    network, target, count = program.network, program.target, program.network.count
    least, most = program.lower[:count], np.minimum(program.upper[:count], 1.0)
    least_out = target * np.maximum(network.leaving(least), program.lower[count:])
    most_out = target * np.minimum(network.leaving(most), program.upper[count:])
    lowest = np.maximum(network.arriving(least, target), least_out)
    excess = lowest - np.minimum(network.arriving(most, target), most_out)
    return np.asarray(np.maximum(excess / (lowest + 1e-300) - _NEGLIGIBLE, 0.0))


def _conflict_among(
    problem: Problem, program: Program, balanced: Mask, *, budget_only: bool = False
) -> Conflict | None:
    """The conflict when only the `balanced` states must hold their share."""
    sizes = np.maximum(program.present, program.lower)
    sizes = np.where(sizes > 0, sizes, program.scales())
    sources, destinations = program.network.cells
    touched = balanced[sources] | balanced[destinations]
    blocks = [_bound_rows(bound, sizes, touched) for bound in problem.bounds]
    if len(program.side_limits):
        blocks.append(_budget_row(program, sizes, problem.cost_scale))
    solved = _least_loosening(program, sizes, blocks, balanced, budget_only)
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
            at_odds.insert(0, f"the budget of {budget:,.6g}")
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


def _bound_rows(bound: Bound, sizes: Floats, touched: Mask) -> _Rows:
    below = np.flatnonzero((bound.lower > 0) & touched[bound.cells])
    above = np.flatnonzero(np.isfinite(bound.upper) & touched[bound.cells])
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
    program: Program, sizes: Floats, blocks: list[_Rows], balanced: Mask, budget_only: bool
) -> tuple[Floats, list[Floats], list[Mask]] | None:
    """The unknowns, each limit's loosening, and which rows conflict; None if none need give."""
    equations = program.equations()[0][np.tile(balanced, 2)] @ sp.diags_array(sizes)
    largest = abs(equations).max(axis=1).toarray().ravel()
    equations = sp.diags_array(1 / np.where(largest > 0, largest, 1.0)) @ equations
    slack = sp.block_diag([block.slack for block in blocks], format="csr")
    slacks, count = slack.shape[1], program.network.count
    upper = np.concatenate([np.full(count, np.inf), 1 / sizes[count:], np.full(slacks, np.inf)])
    if budget_only:
        upper[len(sizes) : -1] = 0.0
    hard = count > _MANY_FLOWS and balanced.all() and not budget_only
    result = scipy.optimize.linprog(
        np.concatenate([np.zeros(len(sizes)), np.ones(slacks)]),
        A_ub=sp.hstack([sp.vstack([block.cells for block in blocks]), -slack]),
        b_ub=np.concatenate([block.limits for block in blocks]),
        A_eq=sp.hstack([equations, sp.csr_array((equations.shape[0], slacks))]),
        b_eq=np.zeros(equations.shape[0]),
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
        method="highs-ipm" if hard else "highs",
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
