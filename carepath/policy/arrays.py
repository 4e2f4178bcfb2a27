"""Builds the stored pairs from arrays laid out [action][from][to], or given pair by pair."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from carepath import limits
from carepath.errors import InputError
from carepath.models.labels import state_index
from carepath.models.matrices import row_sums
from carepath.policy import checks
from carepath.policy.pairs import Flags, Floats, Ints, Matrix, Pairs, offsets
from carepath.policy.stacking import Stack, stack


@dataclass(frozen=True, eq=False)
class Layout:
    """Which pairs exist, and what they are called."""

    states: pd.Index
    actions: pd.Index
    first: Ints
    action: Ints

    def describe(self, pair: int) -> str:
        state = self.states[int(np.searchsorted(self.first, pair, "right")) - 1]
        return f"state '{state}', action '{self.actions[int(self.action[pair])]}'"

    def describe_entry(self, matrix: Matrix, entry: int) -> str:
        pair, column = checks.entry_place(matrix, entry)
        return f"{self.describe(pair)}, next state '{self.states[column]}'"


Built = tuple[Layout, Pairs, tuple[str, ...]]
Amounts = tuple[Floats | None, Matrix | None]  # by pair, or else by transition


def from_arrays(
    transitions: Any,
    costs: Any,
    outcomes: Mapping[str, Any],
    states: Any,
    actions: Any,
    available: Any,
    rescale: bool,
) -> Built:
    """See `DecisionProcess`."""
    if isinstance(transitions, Mapping) and actions is None:
        actions = list(transitions)
    if isinstance(transitions, Mapping):
        transitions = _in_order(transitions, actions, "transitions")
    given = _listed(transitions, "transitions")
    if states is None:
        states = next((block.index for block in given if isinstance(block, pd.DataFrame)), None)
    count = _block(given[0], None, "transitions").shape[0]
    limits.STATES.check(count, "The model")
    state_names = state_index(states, count)
    blocks = [_block(block, state_names, "transitions") for block in given]
    action_names, codes = _action_codes(actions, state_names, len(blocks))
    columns = None if isinstance(actions, Mapping) else action_names
    offered = codes >= 0
    if available is not None:
        offered = offered & _availability(available, state_names, columns, len(blocks))
    layout = _layout(state_names, action_names, codes, offered)

    def read(amounts: Any, what: str) -> Amounts:
        return _amounts(amounts, what, state_names, columns, offered)

    named = {name: read(amounts, f"outcome '{name}'") for name, amounts in outcomes.items()}
    stacked = stack(blocks, offered)
    return _finish(
        layout, stacked, read(costs, "costs"), named, rescale, checks.row_tolerance(given)
    )


def from_pair_arrays(
    pair_states: Any,
    pair_actions: Any,
    transitions: Any,
    costs: Any,
    outcomes: Mapping[str, Any],
    states: Any,
    rescale: bool,
) -> Built:
    """See `DecisionProcess.from_pairs`."""
    if states is None and isinstance(transitions, pd.DataFrame):
        states = transitions.columns
    shape = _two_dimensional(transitions, "transitions").shape
    limits.STATES.check(shape[1], "The model")
    names = state_index(states, shape[1])
    owners, chosen = _pair_labels(pair_states, shape[0]), _pair_labels(pair_actions, shape[0])
    state = names.get_indexer(owners)
    action, action_names = pd.factorize(chosen)
    problems = checks.Problems()
    problems.add(state < 0, lambda row: f"Pair {row}: '{owners[row]}' is not among the states.")
    problems.add(action < 0, lambda row: f"Pair {row} has no action. Name one.")
    problems.raise_any()
    keys = state * len(action_names) + action
    in_order = bool((keys[1:] > keys[:-1]).all())
    if not in_order:
        problems.add(
            pd.Index(keys).duplicated(),
            lambda row: f"State '{owners[row]}', action '{chosen[row]}' is listed twice. Keep one.",
        )
    order = slice(None) if in_order else np.argsort(state, kind="stable")
    first = _offsets(np.bincount(state, minlength=len(names)), names, problems)
    layout = Layout(names, action_names, first, action[order])

    def rows(given: Any, what: str) -> Matrix:
        if isinstance(given, pd.DataFrame):
            given = given.iloc[:, checks.positions(names, given.columns, what)]
        matrix = _two_dimensional(given, what)
        if matrix.shape != shape:
            raise InputError(f"{what} has shape {matrix.shape}, but needs {shape}.")
        return matrix if in_order else matrix[order]

    def read(amounts: Any, what: str) -> Amounts:
        if scipy.sparse.issparse(amounts) or checks.numbers(amounts, what).ndim == 2:
            return None, stack([rows(amounts, what)]).matrix
        vector = checks.numbers(amounts, what)
        if vector.shape != shape[:1]:
            raise InputError(f"{what} needs one number for each of the {shape[0]:,} pairs.")
        return vector[order].copy(), None

    named = {name: read(amounts, f"outcome '{name}'") for name, amounts in outcomes.items()}
    stacked = stack([rows(transitions, "transitions")])
    tolerance = checks.row_tolerance([transitions])
    return _finish(layout, stacked, read(costs, "costs"), named, rescale, tolerance)


def _pair_labels(given: Any, count: int) -> pd.Index:
    try:
        index = pd.Index(given, tupleize_cols=False)
        if index.dtype == object:
            hash(tuple(index))
    except (TypeError, ValueError):
        index = pd.Index([])
    if len(index) != count:
        raise InputError(f"Name a state and an action for each of the {count:,} rows.")
    return index


def _finish(
    layout: Layout,
    stacked: Stack,
    costs: Amounts,
    outcomes: dict[str, Amounts],
    rescale: bool,
    tolerance: float,
) -> Built:
    """Check the numbers, and work out the expected amounts."""
    matrix, problems = stacked.matrix, checks.Problems()
    if not stacked.least >= 0 or not np.isfinite(stacked.sums.max()):
        flat = checks.entries(matrix)
        # A probability written as 1 − a − b can round to just below 0.
        flat[(flat < 0) & (flat > -1e-15)] = 0.0
        stacked = stack([matrix])
        matrix = stacked.matrix
        flat = checks.entries(matrix)
        problems.add(
            ~(flat >= 0) | (flat > 1e300),
            lambda entry: (
                f"{layout.describe_entry(matrix, entry)}: the probability is {flat[entry]:g}. "
                "Give a number from 0 to 1."
            ),
        )
    notes = checks.settle_rows(matrix, stacked.sums, rescale, layout.describe, problems, tolerance)
    _check_finite(costs, "the cost", layout, problems)
    for name, amounts in outcomes.items():
        _check_finite(amounts, f"outcome '{name}'", layout, problems)
    problems.raise_any()
    expected = {name: _expected(matrix, amounts) for name, amounts in outcomes.items()}
    pairs = Pairs(
        matrix,
        layout.first,
        layout.action,
        _expected(matrix, costs),
        costs[1],
        expected,
        transition_outcomes={name: each[1] for name, each in outcomes.items() if each[0] is None},
    )
    return layout, pairs, notes


def _check_finite(amounts: Amounts, what: str, layout: Layout, problems: checks.Problems) -> None:
    by_pair, by_transition = amounts
    flat = checks.entries(by_transition) if by_pair is None else by_pair

    def complaint(entry: int) -> str:
        place = (
            layout.describe_entry(by_transition, entry)
            if by_pair is None
            else layout.describe(entry)
        )
        hint = " To forbid an action, use available=." if np.isinf(flat[entry]) else ""
        return f"{place}: {what} is {flat[entry]:g}. Give a finite number.{hint}"

    problems.add(~np.isfinite(flat), complaint)


def _expected(matrix: Matrix, amounts: Amounts) -> Floats:
    if amounts[0] is not None:
        return amounts[0]
    by_transition: Matrix = amounts[1]
    for sparse, other in ((matrix, by_transition), (by_transition, matrix)):
        if scipy.sparse.issparse(sparse):
            return row_sums(sparse.multiply(other))
    expected: Floats = np.einsum("ij,ij->i", matrix, by_transition)
    return expected


def _listed(given: Any, what: str) -> list[Any]:
    """The matrix of each action."""
    stacked = isinstance(given, np.ndarray) and (
        given.ndim == 3 or (given.ndim == 1 and given.dtype == object)
    )
    if scipy.sparse.issparse(given) and given.ndim == 3:
        return [given[action] for action in range(given.shape[0])]
    if not (stacked or isinstance(given, list | tuple)) or not len(given):
        raise InputError(f"{what} must hold one matrix for each action: [action][from][to].")
    return list(given)


def _in_order(given: Mapping[Any, Any], actions: Any, what: str) -> list[Any]:
    if actions is None or isinstance(actions, Mapping):
        return _listed(None, what)
    keys, blocks = pd.Index(list(given), tupleize_cols=False), list(given.values())
    wanted = checks.labels(actions, len(keys), "actions")
    return [blocks[position] for position in checks.positions(wanted, keys, what)]


def _two_dimensional(given: Any, what: str) -> Matrix:
    sparse = scipy.sparse.issparse(given)
    ready = sparse and given.format == "csr" and given.dtype == np.float64
    if sparse and not ready:
        checks.numbers(np.zeros(0, given.dtype), what)
    matrix = given if sparse else checks.numbers(given, what)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"{what} has a part of shape {matrix.shape} where a matrix should be.")
    return scipy.sparse.csr_array(matrix, dtype=np.float64) if sparse and not ready else matrix


def _block(given: Any, states: pd.Index | None, what: str) -> Matrix:
    if isinstance(given, pd.DataFrame) and states is not None:
        rows = checks.positions(states, given.index, f"The rows of {what}")
        given = given.iloc[rows, checks.positions(states, given.columns, f"The header of {what}")]
    matrix = _two_dimensional(given, what)
    count = matrix.shape[0] if states is None else len(states)
    if matrix.shape != (count, count):
        raise InputError(
            f"{what} has a matrix of shape {matrix.shape}, but each action needs a square one "
            f"of the same size. The order is [action][from][to]."
        )
    return matrix


def _action_codes(actions: Any, states: pd.Index, width: int) -> tuple[pd.Index, Ints]:
    """The names of the actions, and which each matrix stands for in each state (-1: none)."""
    if not isinstance(actions, Mapping):
        codes = np.arange(width, dtype=np.int32)[None].repeat(len(states), axis=0)
        return checks.labels(actions, width, "actions"), codes
    keys, lists = pd.Index(list(actions), tupleize_cols=False), list(actions.values())
    known: dict[Any, int] = {}
    codes = np.full((len(states), width), -1, dtype=np.int32)
    for state, position in enumerate(checks.positions(states, keys, "actions")):
        own = lists[position]
        count = min(len(own), width) if isinstance(own, Sequence | np.ndarray) else width
        names = checks.labels(own, count, f"The action list of state '{states[state]}'")
        codes[state, :count] = [known.setdefault(name, len(known)) for name in names]
    return pd.Index(list(known), tupleize_cols=False), codes


def _by_state_and_action(given: Any, what: str, states: pd.Index, actions: pd.Index | None) -> Any:
    """Put a labelled table in the model's order."""
    if isinstance(given, pd.Series | pd.DataFrame):
        given = given.iloc[checks.positions(states, given.index, what)]
    if isinstance(given, pd.DataFrame):
        if actions is None:
            raise InputError(f"Where states name their own actions, give {what} as an array.")
        given = given.iloc[:, checks.positions(actions, given.columns, f"The header of {what}")]
    return given


def _availability(given: Any, states: pd.Index, actions: pd.Index | None, width: int) -> Flags:
    marks = checks.numbers(_by_state_and_action(given, "available", states, actions), "available")
    if marks.shape != (len(states), width) or not np.isin(marks, (0, 1)).all():
        raise InputError(
            f"available must be True or False for each [state][action]: {(len(states), width)}."
        )
    return marks.astype(bool)


def _offsets(counts: Ints, states: pd.Index, problems: checks.Problems) -> Ints:
    problems.add(
        counts == 0,
        lambda state: (
            f"State '{states[state]}' has no action. Give it one; if nothing follows it, one "
            "that stays there with probability 1."
        ),
    )
    problems.raise_any()
    return offsets(counts)


def _layout(states: pd.Index, actions: pd.Index, codes: Ints, offered: Flags) -> Layout:
    if offered.all():
        first: Ints = np.arange(0, offered.size + 1, offered.shape[1])
        return Layout(states, actions, first, codes.ravel())
    first = _offsets(offered.sum(axis=1), states, checks.Problems())
    return Layout(states, actions, first, codes[offered])


def _amounts(
    given: Any, what: str, states: pd.Index, actions: pd.Index | None, offered: Flags
) -> Amounts:
    """Read amounts given by [state], by [state][action] or by [action][from][to]."""
    count, width = offered.shape
    if isinstance(given, Mapping):
        given = _in_order(given, actions, what)
    given = _by_state_and_action(given, what, states, actions)
    if scipy.sparse.issparse(given) and given.shape == offered.shape:
        given = given.toarray()
    if not _holds_matrices(given):
        given = checks.numbers(given, what)
        if given.shape == (count,):
            given = np.broadcast_to(given[:, None], offered.shape)
        if given.shape == offered.shape:
            return (given.flatten() if offered.all() else given[offered]), None
    shape = given.shape if hasattr(given, "shape") else (len(given),)
    if len(shape) == 2 or shape[:1] != (width,) or not _holds_matrices(given):
        raise InputError(
            f"{what} has shape {shape}. Give [state][action], of shape {offered.shape}, or "
            f"[action][from][to], of shape {(width, count, count)}."
        )
    blocks = [_block(block, states, what) for block in _listed(given, what)]
    return None, stack(blocks, offered).matrix


def _holds_matrices(given: Any) -> bool:
    if getattr(given, "ndim", 0) == 3:
        return True
    listed = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)
    return listed and len(given) > 0 and getattr(given[0], "ndim", 0) == 2
