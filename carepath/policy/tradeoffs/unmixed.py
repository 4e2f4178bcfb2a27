"""The best policy within the limits that gives everybody in a state the same action.

The problem is NP-hard, and its answer need not be a corner of the frontier or a rounding of the
mixed optimum. It is searched by branch and bound on the linear program: where a solution mixes,
one branch keeps only its commonest action and the other bars it. No large constant enters, and the
long-run criterion needs no special case. Every candidate is evaluated before it is believed.

The effort is counted in programs and pivots, not in seconds, so the answer is the same every run.
The time limit is only for a solver that is stuck.
"""

from __future__ import annotations

import heapq
import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from carepath import progress
from carepath.policy.pairs import Flags, Floats, Ints
from carepath.policy.tradeoffs.constrained import MOST_SWAPS, Mixed, rounding
from carepath.policy.tradeoffs.program import (
    HIGHS_OPTIONS,
    NEGLIGIBLE,
    STUCK_SECONDS,
    Matrices,
    Program,
)

# A branch on a larger program takes longer, so it counts as one more for each of this many entries.
_ENTRIES_PER_BRANCH = 2_000
_WARM_PIVOTS, _COLD_PIVOTS = 200, 20_000


@dataclass(frozen=True, eq=False)
class Candidate:
    choice: Ints
    visits: Floats
    value: float


@dataclass(frozen=True, eq=False)
class Unmixed:
    """The best found, if any, and a value that no unmixed policy can beat."""

    best: Candidate | None
    bound: float
    proven: bool


def best_unmixed(program: Program, mixed: Mixed, branches: int) -> Unmixed:
    """Search the roundings of the mixed optimum, then near them, then everywhere if it is small."""
    floor = float(program.costs @ mixed.visits)
    precision = program.precision(mixed.visits, np.zeros(len(mixed.prices)))
    base, used = rounding(program, mixed)
    tree = _Tree(program, base, precision)
    for choice in (base, *(mixed.mixture.choices if mixed.mixture else ())):
        tree.consider(choice)
    bound, stages = floor, [(used, branches / 10), (_nearest(program, mixed, used), branches)]
    if program.is_small and not stages[-1][0].all():
        stages.append((np.ones(len(used), dtype=bool), branches))
    for allowed, effort in stages:
        if tree.ceiling <= floor or not effort or allowed.sum() == len(base):
            continue
        # A condensed program is quicker, but cannot see closed classes.
        whole = program.is_small and (allowed.all() or program.setting.criterion.name == "average")
        part = program.whole(allowed) if whole else program.condensed(base, allowed)
        if part is not None:
            unexplored = tree.search(part, effort)
            bound = max(bound, unexplored) if allowed.all() else bound
    if tree.ceiling <= bound:
        return Unmixed(tree.best, np.inf if tree.best is None else tree.best.value, True)
    return Unmixed(tree.best, bound, False)


def _nearest(program: Program, mixed: Mixed, used: Flags) -> Flags:
    """The `used` options, and those nearest to being used where patients go."""
    setting = program.setting
    reached = setting.by_point(mixed.visits)[setting.options.state] > NEGLIGIBLE
    nearest = np.lexsort((mixed.priced.regret, ~reached, used))
    wider = used.copy()
    wider[nearest[: MOST_SWAPS // 2]] = True
    return wider


class _Tree:
    def __init__(self, program: Program, elsewhere: Ints, precision: float) -> None:
        self._program, self._elsewhere, self._precision = program, elsewhere, precision
        self.best: Candidate | None = None

    @property
    def ceiling(self) -> float:
        """A branch matters only if its value is below this."""
        return np.inf if self.best is None else self.best.value - self._precision

    def consider(self, choice: Ints) -> float:
        """Evaluate a policy and keep it if it is the best. Its value is inf past a limit."""
        setting = self._program.setting
        visits = setting.visits(setting.shares(choice))
        value = float(self._program.costs @ visits) if self._program.permits(visits) else np.inf
        if value < self.ceiling:
            self.best = Candidate(choice, visits, value)
        return value

    def search(self, part: Matrices, effort: float) -> float:
        """Search a program. Returns the least value that an unexplored branch could have."""
        relaxation = _Relaxation(part, len(self._program.costs))
        allowed = np.bincount(part.options, minlength=len(self._program.costs)) > 0
        order = itertools.count()
        waiting: list[tuple[float, int, tuple[int, ...]]] = [(-np.inf, next(order), ())]
        doubtful, dive = np.inf, None
        with progress.task("Searching unmixed policies", effort) as advance:
            while (dive or waiting) and relaxation.effort < effort:
                bound, _, barred = dive or heapq.heappop(waiting)
                dive, before = None, relaxation.effort
                if bound >= self.ceiling:
                    continue
                value, flows = relaxation.solve(barred, self.ceiling)
                advance(relaxation.effort - before)
                if value >= self.ceiling:
                    continue
                branches = None if flows is None else self._branches(value, flows, allowed, barred)
                if branches is None:
                    doubtful = min(doubtful, max(bound, value))
                elif branches:
                    dive = (value, next(order), branches[0])
                    heapq.heappush(waiting, (value, next(order), branches[1]))
        return min([doubtful, *(branch[0] for branch in (dive, *waiting[:1]) if branch)])

    def _branches(
        self, value: float, flows: Floats, allowed: Flags, barred: tuple[int, ...]
    ) -> list[tuple[int, ...]] | None:
        """The options barred in each branch; no branches if settled, None if it cannot be."""
        options = self._program.setting.options
        least, commonest = options.best(-flows)
        minority = self._program.setting.by_point(flows) + least
        point = int(minority.argmax())
        if minority[point] <= NEGLIGIBLE:
            choice = np.where(least < -NEGLIGIBLE, commonest, self._elsewhere)
            return [] if self.consider(choice) <= value + self._precision else None
        kept = int(commonest[point])
        rivals = range(options.first[point], options.first[point + 1])
        return [(*barred, *(at for at in rivals if at != kept and allowed[at])), (*barred, kept)]


class _Relaxation:
    """The program held in HiGHS, so that each branch starts from the basis of the last."""

    def __init__(self, part: Matrices, count: int) -> None:
        import highspy

        matrix = scipy.sparse.vstack([part.balance, part.rows], format="csc")
        model = highspy.HighsLp()
        model.num_row_, model.num_col_ = matrix.shape
        model.col_cost_, model.offset_ = part.costs, part.offset
        model.col_lower_ = np.zeros(len(part.costs))
        model.col_upper_ = np.full(len(part.costs), np.inf)
        model.row_lower_ = np.append(part.entering, np.full(len(part.bounds), -np.inf))
        model.row_upper_ = np.append(part.entering, part.bounds)
        model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
        model.a_matrix_.value_ = matrix.data
        self._solver, self._status = highspy.Highs(), highspy.HighsModelStatus
        for name, setting in {"output_flag": False, **HIGHS_OPTIONS}.items():
            self._solver.setOptionValue(name, setting)
        self._solver.passModel(model)
        self._options, self._count = part.options, count
        self._closed = np.zeros(len(part.options), dtype=bool)
        self._weight = 1 + (matrix.nnz + count / 4) / _ENTRIES_PER_BRANCH
        self.effort = 0.0

    def solve(self, barred: tuple[int, ...], ceiling: float) -> tuple[float, Floats | None]:
        """The least value and its flows by option: inf if not below `ceiling`, −inf if unknown."""
        marked = np.zeros(self._count, dtype=bool)
        marked[list(barred)] = True
        closed = marked[self._options]
        changed = np.flatnonzero(closed != self._closed).astype(np.int32)
        upper = np.where(closed[changed], 0.0, np.inf)
        self._solver.changeColsBounds(len(changed), changed, np.zeros(len(changed)), upper)
        self._closed = closed
        solver, known = self._solver, self._status
        solver.setOptionValue("objective_bound", float(ceiling))
        for pivots in (_WARM_PIVOTS, _COLD_PIVOTS):
            solver.setOptionValue("simplex_iteration_limit", pivots)
            solver.setOptionValue("time_limit", solver.getRunTime() + STUCK_SECONDS)
            solver.run()
            info, status = solver.getInfo(), solver.getModelStatus()
            value, taken = info.objective_function_value, max(info.simplex_iteration_count, 0)
            self.effort += self._weight * (1 + taken / 20)
            if status == known.kOptimal:
                found = np.where(closed, 0, np.maximum(solver.getSolution().col_value, 0))
                return value, np.bincount(self._options, found, self._count).astype(float)
            if status != known.kObjectiveBound:
                # Such a run can end on a basis so near singular that the next one never returns.
                solver.clearSolver()
                self.effort += 3 * self._weight
            if status in (known.kObjectiveBound, known.kInfeasible, known.kUnboundedOrInfeasible):
                return np.inf, None
        return -np.inf, None
