"""Random chains, and checks on plans that share no code with the package."""

import numpy as np
import scipy.optimize


def random_matrix(rng, size, density=1.0):
    """An irreducible chain in which some people stay in every state."""
    cells = rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < density)
    states = np.arange(size)
    cells[states, (states + 1) % size] += 0.3
    cells[states, states] += 0.5
    return cells / cells.sum(axis=1, keepdims=True)


def steady_state(matrix):
    """By state reduction (Grassmann, Taksar and Heyman), which keeps rare states accurate."""
    cells = np.array(matrix, dtype=float)
    for last in range(len(cells) - 1, 0, -1):
        cells[:last, last] /= cells[last, :last].sum()
        cells[:last, :last] += np.outer(cells[:last, last], cells[last, :last])
    shares = np.ones(len(cells))
    for state in range(1, len(cells)):
        shares[state] = shares[:state] @ cells[:state, state]
    return shares / shares.sum()


def nearby_target(rng, matrix, spread=0.3):
    target = steady_state(matrix) * np.exp(rng.uniform(-spread, spread, len(matrix)))
    return target / target.sum()


def optimality_error(old, new, target, weights, lower, upper):
    """How far the gradient is from any combination of the active constraints' normals."""
    size = len(old)
    cells = np.eye(size * size)
    normals = np.hstack(
        [
            np.kron(target[:, None], np.eye(size)),
            np.kron(np.eye(size), np.ones((size, 1))),
            cells[:, (new <= lower + 1e-12).ravel()],
            -cells[:, (new >= upper - 1e-12).ravel()],
        ]
    )
    gradient = (2 * weights * (new - old)).ravel()
    either_sign = np.hstack([normals, -normals[:, : 2 * size]])
    return scipy.optimize.nnls(either_sign, gradient)[1] / np.linalg.norm(gradient)


def plain_optimum(old, target, more=lambda new: [], extra=lambda new: 0):
    """The program as the paper writes it, on the whole matrix, with zero flows kept at zero."""
    import cvxpy as cp

    new = cp.Variable(old.shape, nonneg=True)
    constraints = [cp.sum(new, axis=1) == 1, target @ new == target, new <= (old > 0), *more(new)]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(new - old) + extra(new)), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-12, tol_feas=1e-12)
    return problem.value, new.value


def gap_after(matrix, start, target, steps):
    shares = start @ np.linalg.matrix_power(np.asarray(matrix), int(steps))
    return np.abs(shares / target - 1).max()
