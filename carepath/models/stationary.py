"""Steady states and absorption, on plain arrays of probabilities or of rates.

Only the moves between different states matter to either, so the diagonal is never read. The steady
state of a closed class is proportional to the time spent in each state between two visits to one.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from carepath import limits
from carepath.errors import SolverError
from carepath.models.fundamental import Fundamental
from carepath.models.labels import Floats, Ints, Mask, Matrix
from carepath.models.matrices import off_diagonal, row_sums, submatrix
from carepath.models.structure import Classes, communicating_classes


def class_steady_states(matrix: Matrix, classes: Classes | None = None) -> Floats:
    """Each state's steady share of its own closed class; 0 for a transient state."""
    classes = classes or communicating_classes(matrix)
    recurrent = classes.recurrent
    moves = off_diagonal(submatrix(matrix, recurrent, recurrent))
    of_state = classes.of_state[recurrent]
    leaving = row_sums(moves)
    try:
        found = _between_visits(moves, of_state, row_sums(moves.T) / np.maximum(leaving, 1e-150))
    except SolverError:
        # Visits to the chosen state were too rare. A very long run shows a common one.
        stop = np.maximum(leaving, 1e-150)
        try:
            common = Fundamental(moves, stop * 1e-100).visits(np.ones(len(stop)))
        except SolverError:
            common = Fundamental(moves, stop * 1e-6).visits(np.ones(len(stop)))
        found = _between_visits(moves, of_state, common)
    outflow = found * leaving
    if np.abs(found @ moves - outflow).sum() > 1e-9 * outflow.sum():
        raise SolverError("The steady state failed its check: inflows and outflows differ.")
    shares = np.zeros(len(recurrent))
    shares[recurrent] = found
    return shares


def long_run_distribution(matrix: Matrix, start: Floats, classes: Classes | None = None) -> Floats:
    """The long-run share of time in each state, from the distribution `start`."""
    classes = classes or communicating_classes(matrix)
    shares = class_steady_states(matrix, classes)
    if classes.closed.sum() == 1:
        return shares
    arrivals = first_recurrent_state(matrix, start, classes.recurrent)
    return shares * np.bincount(classes.of_state, arrivals)[classes.of_state]


def first_recurrent_state(matrix: Matrix, start: Floats, recurrent: Mask) -> Floats:
    """The distribution of the first state reached that is in a closed class."""
    visits = Fundamental.within(matrix, ~recurrent).visits(start[~recurrent])
    arrivals = np.where(recurrent, start, 0.0)
    arrivals[recurrent] += np.maximum(visits, 0) @ submatrix(matrix, ~recurrent, recurrent)
    _check_certain(arrivals.sum() / start.sum())
    return arrivals


def absorption_probabilities(matrix: Matrix, classes: Classes | None = None) -> Floats:
    """The chance of ending in each closed class, state by class, in the classes' order."""
    classes = classes or communicating_classes(matrix)
    recurrent, count = classes.recurrent, int(classes.closed.sum())
    limits.ARRAY_CELLS.check(len(recurrent) * count, "The table of absorption probabilities")
    if count == 1:
        return np.ones((len(recurrent), 1))
    column = (np.cumsum(classes.closed) - 1)[classes.of_state]
    chances = np.zeros((len(recurrent), count))
    chances[recurrent, column[recurrent]] = 1
    entering = matrix[~recurrent] @ chances
    chances[~recurrent] = Fundamental.within(matrix, ~recurrent).totals(entering)
    _check_certain(chances.sum(axis=1))
    return np.clip(chances, 0, 1)


def _between_visits(moves: Matrix, of_state: Ints, merit: Floats) -> Floats:
    """Steady shares, from the time between visits to each class's state of highest merit."""
    order = np.argsort(-merit, kind="stable")
    anchor = np.zeros(len(merit), dtype=bool)
    anchor[order[np.unique(of_state[order], return_index=True)[1]]] = True
    setting_out = row_sums(sp.csr_array(submatrix(moves, anchor, ~anchor)).T)
    weights = np.ones(len(merit))
    weights[~anchor] = np.maximum(Fundamental.within(moves, ~anchor).visits(setting_out), 0)
    totals = np.bincount(of_state, weights)
    if not np.isfinite(totals).all():
        raise SolverError("The steady shares differ by more than a floating-point number can hold.")
    return weights / totals[of_state]


def _check_certain(totals: Floats | float) -> None:
    if not np.allclose(totals, 1, rtol=0, atol=1e-7):
        raise SolverError("The absorption probabilities failed their check: they do not sum to 1.")
