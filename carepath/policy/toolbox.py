"""The second engine: pymdptoolbox finds the policy, and carepath evaluates and certifies it.

Its values are not used, since it stops on the span of their change and does not correct for that.
Its constructors make sparse matrices dense, refuse rows that are off by 3e-15 and fail on equal
costs, so each solver is built on a toy model and given the real one before it runs.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from carepath.errors import InputError, SolverError
from carepath.policy import native, structure, total
from carepath.policy.answer import MODIFIED, POLICY_ITERATION, VALUE_ITERATION, Answer, largest
from carepath.policy.criterion import Criterion
from carepath.policy.pairs import Ints, Pairs
from carepath.policy.process import DecisionProcess

_MOST_DENSE_STATES = 4_000
_SWEEPS = (200, 3_000, 50_000)
_MOST_IMPROVEMENTS = 100


@dataclass(frozen=True, eq=False)
class _Effort:
    method: str
    tolerance: float
    sweeps: int


@dataclass(frozen=True, eq=False)
class _Found:
    choices: list[Ints]
    method: str
    iterations: int


def certified(
    process: DecisionProcess, criterion: Criterion, method: str, tolerance: float
) -> Answer:
    """pymdptoolbox's policy, if it is proven optimal to within the tolerance."""
    best = native.optimum(process, criterion, "auto", tolerance / 8)
    answer = evaluated(process, criterion, method, tolerance, best)
    gap = largest(answer.values - best.values)
    answer = replace(answer, bound=max(answer.bound, gap + best.bound), floor=4 * best.floor)
    if answer.bound > max(tolerance * largest(answer.values), answer.floor):
        raise SolverError(
            f"pymdptoolbox cannot solve this model: after {answer.iterations:,} iterations its "
            f"policy is worse than the best by {gap:.6g}. Use engine 'native'."
        )
    return native.accept(answer, tolerance)


def evaluated(
    process: DecisionProcess, criterion: Criterion, method: str, tolerance: float, best: Answer
) -> Answer:
    """pymdptoolbox's policy, good or bad, with its true values.

    Its stopping rule is never met where states differ in gain, so it is given more sweeps only
    while its policy falls short of `best`.
    """
    method, tolerance = _method(process, criterion, method), tolerance / 8
    for sweeps in _SWEEPS:
        found = _search(process, criterion, _Effort(method, tolerance, sweeps))
        answer = _evaluate(process, criterion, found, tolerance)
        if criterion.horizon or found.iterations < sweeps:
            break
        if answer and largest(answer.values - best.values) <= answer.bound + best.bound:
            break
    if answer is None:
        raise SolverError(
            "pymdptoolbox cannot solve this model: its policy never ends. Use engine 'native'."
        )
    return answer


def _evaluate(
    process: DecisionProcess, criterion: Criterion, found: _Found, tolerance: float
) -> Answer | None:
    steps = [process._at(step) for step in range(len(found.choices))]
    chosen = [pairs.only(choice) for pairs, choice in zip(steps, found.choices, strict=True)]
    try:
        followed = process._with_pairs(chosen if criterion.horizon else chosen[0])
        answer = native.optimum(followed, criterion, "auto", tolerance)
    except InputError:
        return None
    offsets = np.array(found.choices) - [pairs.first[:-1] for pairs in steps]
    return replace(
        answer,
        choice=found.choices[0],
        offsets=offsets if criterion.horizon else None,
        method=found.method,
        iterations=found.iterations,
    )


def _method(process: DecisionProcess, criterion: Criterion, method: str) -> str:
    small = len(process.states) <= _MOST_DENSE_STATES
    if method == "auto":
        quick = criterion.name == "discounted" and len(process.states) <= 1_000
        return POLICY_ITERATION if quick else VALUE_ITERATION
    if method == MODIFIED or (method == POLICY_ITERATION and criterion.name != "discounted"):
        raise InputError(
            f"The engine 'pymdptoolbox' has no sound {method} for the {criterion.name} criterion. "
            "Use method 'auto', or engine 'native'."
        )
    if method == POLICY_ITERATION and not small:
        raise InputError(
            f"pymdptoolbox's policy iteration makes the model dense, so it is limited to "
            f"{_MOST_DENSE_STATES:,} states. Use method 'auto', or engine 'native'."
        )
    return method


def _search(process: DecisionProcess, criterion: Criterion, effort: _Effort) -> _Found:
    steps = native.minimising(process, criterion.horizon)
    pairs = steps[0]
    if criterion.horizon:
        return _backwards(steps, criterion, process.maximize)
    if criterion.name == "total":
        # Left to itself it would circle among free states for ever, where leaving ties with that.
        problem = total.shortest_path(pairs, process.states)
        found = _endless(problem.collapsed.pairs, criterion, effort)
        whole = structure.expand(pairs, problem.free, problem.collapsed, found.choices[0])
        return replace(found, choices=[whole])
    return _endless(pairs, criterion, effort)


def _endless(pairs: Pairs, criterion: Criterion, effort: _Effort) -> _Found:
    method = effort.method
    if criterion.name == "average":
        solver = _solver("RelativeValueIteration")
    else:
        solver = _solver("PolicyIteration" if method == POLICY_ITERATION else "ValueIteration", 0.5)
    slots = _load(solver, pairs, criterion.discount, aperiodic=criterion.name == "average")
    solver.V = np.zeros(pairs.state_count)
    solver.policy = np.zeros(pairs.state_count, dtype=int)
    sizes = np.abs(pairs.costs[pairs.costs != 0])
    scale = float(np.quantile(sizes, 0.1, method="lower")) if len(sizes) else 1.0
    solver.epsilon = solver.thresh = effort.tolerance * scale * max(1 - criterion.discount, 1e-3)
    affordable = min(effort.sweeps, max(1_000, 10**10 // pairs.matrix.size))
    solver.max_iter = _MOST_IMPROVEMENTS if method == POLICY_ITERATION else affordable
    solver.run()
    return _Found(
        [slots[np.array(solver.policy), np.arange(pairs.state_count)]], method, solver.iter
    )


def _backwards(steps: list[Pairs], criterion: Criterion, maximize: bool) -> _Found:
    rewards = criterion.terminal if maximize else -criterion.terminal
    choices: list[Ints] = []
    constant = len(set(steps)) == 1
    for pairs in steps[:1] if constant else reversed(steps):
        length, count = len(steps) if constant else 1, pairs.state_count
        solver = _solver("FiniteHorizon", 0.5, length)
        slots = _load(solver, pairs, criterion.discount, aperiodic=False)
        solver.V = np.zeros((count, length + 1))
        solver.V[:, length] = rewards
        solver.policy = np.zeros((count, length), dtype=int)
        solver.run()
        rewards = solver.V[:, 0]
        choices.extend(slots[solver.policy.T[::-1], np.arange(count)])
    return _Found(choices[::-1], VALUE_ITERATION, len(steps))


def _solver(name: str, *arguments: float) -> Any:
    from mdptoolbox import mdp

    return getattr(mdp, name)(np.eye(2)[None], np.array([[0.0], [1.0]]), *arguments)


def _load(solver: Any, pairs: Pairs, discount: float, *, aperiodic: bool) -> Ints:
    """Give the solver the model. Returns the pair behind each [action][state] of it."""
    # It wants the same number of actions everywhere, so a state with fewer repeats its last.
    width = int(np.diff(pairs.first).max())
    slots: Ints = np.minimum(pairs.first[:-1] + np.arange(width)[:, None], pairs.first[1:] - 1)
    matrices = [pairs.matrix[rows] for rows in slots]
    if aperiodic:
        eye = np.eye if pairs.is_dense else scipy.sparse.eye_array
        matrices = [(matrix + eye(pairs.state_count)) / 2 for matrix in matrices]
    solver.P = tuple(m if pairs.is_dense else scipy.sparse.csr_matrix(m) for m in matrices)
    solver.R = tuple(-pairs.costs[slots])
    solver.S, solver.A, solver.discount = pairs.state_count, width, discount
    return slots
