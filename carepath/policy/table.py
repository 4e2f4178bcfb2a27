"""Reads and writes a decision process as a long table, one row for each transition."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from carepath import limits
from carepath.errors import InputError, listing, suggestion
from carepath.policy import checks
from carepath.policy.arrays import Built, Layout
from carepath.policy.pairs import Floats, Ints, Matrix, Pairs, offsets

COLUMNS = ("state", "action", "next_state", "probability", "count", "cost")


def from_table(
    table: pd.DataFrame, outcomes: Sequence[str], rescale: bool, place: checks.Describe | None
) -> Built:
    """See `DecisionProcess.from_table`."""
    weight = _weight_column(table, outcomes)
    where = place or (lambda row: f"Row {table.index[row]}")
    problems = checks.Problems()
    state, states = _coded(table, "state", where, problems)
    action, actions = _coded(table, "action", where, problems)
    target, targets = _coded(table, "next_state", where, problems)
    amounts = {name: _amounts(table, name, where, problems) for name in ("cost", *outcomes)}
    weights = _amounts(table, weight, where, problems)
    problems.add(
        (weights < 0) & np.isfinite(weights),
        lambda row: f"{where(row)}: the {weight} is {weights[row]:g}. It cannot be negative.",
    )
    if min(state.min(), action.min(), target.min()) < 0:
        problems.raise_any()
    limits.STATES.check(len(states), "The table")
    column, width = _next_states(target, targets, states, where, problems)

    seen, keys = pd.factorize(state * len(actions) + action)
    by_state = np.argsort(keys // len(actions), kind="stable")
    pair = np.argsort(by_state)[seen]
    first = np.searchsorted(keys[by_state] // len(actions), np.arange(len(states) + 1))
    layout = Layout(states, actions, first, keys[by_state] % len(actions))
    cells = pair * width + column
    order = np.argsort(cells, kind="stable")
    starts = offsets(np.bincount(pair))
    problems.add(
        np.flatnonzero(np.diff(cells[order]) == 0),
        lambda at: (
            f"{where(int(order[at + 1]))}: {layout.describe(pair[order[at]])}, next state "
            f"'{targets[target[order[at]]]}' is listed twice (also {where(int(order[at]))}). "
            "Keep one row."
        ),
    )

    def spread(values: Floats) -> Matrix:
        kind = np.int32 if max(len(order), width) < 2**31 else np.int64
        parts = (values[order], column[order].astype(kind), starts.astype(kind))
        return scipy.sparse.csr_array(parts, shape=(len(keys), width))

    def describe(row: int) -> str:
        return f"{where(int(order[starts[row] : starts[row + 1]].min()))}: {layout.describe(row)}"

    matrix, totals, notes = (
        spread(weights),
        np.bincount(pair, weights).astype(np.float64),
        tuple[str, ...](),
    )
    if weight == "probability":
        notes = checks.settle_rows(
            matrix, totals, rescale, describe, problems, checks.row_tolerance([table[weight]])
        )
    else:
        problems.add(
            (totals == 0) | (totals > 1e300),
            lambda row: (
                f"{describe(row)}: the counts sum to {totals[row]:g}, so they give no "
                "probabilities. Add what was observed, or leave the action out of this state."
            ),
        )
    problems.raise_any()
    if weight == "count":
        checks.divide_rows(matrix, totals)
    expected = {
        name: _expected(matrix.data, values[order], starts) for name, values in amounts.items()
    }
    matrix.eliminate_zeros()
    pairs = Pairs(
        matrix,
        first,
        layout.action,
        expected["cost"],
        spread(amounts["cost"]),
        {name: expected[name] for name in outcomes},
        totals if weight == "count" else None,
        transition_outcomes={
            name: spread(amounts[name])
            for name in outcomes
            if (amounts[name] != expected[name][pair]).any()
        },
    )
    return layout, pairs, notes


def to_table(pairs: Pairs, states: pd.Index, actions: pd.Index) -> pd.DataFrame:
    """See `DecisionProcess.to_table`."""
    cells = pairs.sparse.tocoo()

    def amounts(by_pair: Floats, by_transition: Matrix | None) -> Any:
        return by_pair[cells.row] if by_transition is None else by_transition[cells.row, cells.col]

    columns = {
        "state": states.take(pairs.state[cells.row]),
        "action": actions.take(pairs.action[cells.row]),
        "next_state": states.take(cells.col),
        "probability": cells.data,
        "cost": amounts(pairs.costs, pairs.transition_costs),
    }
    named = {
        name: amounts(each, pairs.transition_outcomes.get(name))
        for name, each in pairs.outcomes.items()
        if name not in columns
    }
    return pd.DataFrame(columns | named, copy=True)


def _weight_column(table: Any, outcomes: Sequence[str]) -> str:
    """Check the columns, and say which of them weighs the next states."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("The table must be a pandas DataFrame, with a row for each transition.")
    weights = [name for name in ("probability", "count") if name in table.columns]
    needed = ["state", "action", "next_state", *(weights or ["probability"]), "cost", *outcomes]
    spare = [name for name in table.columns if name not in needed]
    problems = [
        f"The table has no column '{name}'. " + (suggestion(name, spare) if spare else "Add it.")
        for name in needed
        if name not in table.columns
    ]
    if repeated := [name for name in table.columns[table.columns.duplicated()] if name in needed]:
        problems.append(f"The table has more than one column {listing(repeated)}. Keep one.")
    if len(weights) == 2:
        problems.append("The table has both 'probability' and 'count'. Keep one.")
    if not len(table):
        problems.append("The table has no rows. Give one for each transition.")
    if problems:
        raise InputError(*problems)
    return weights[0]


def _coded(
    table: pd.DataFrame, name: str, where: checks.Describe, problems: checks.Problems
) -> tuple[Ints, pd.Index]:
    """A column's labels as codes, numbered in the order first seen."""
    try:
        codes, found = pd.factorize(table[name])
    except TypeError:
        raise InputError(f"The column '{name}' must hold names or numbers.") from None
    problems.add(codes < 0, lambda row: f"{where(row)}: the {name} is missing. Fill it in.")
    return codes.astype(np.int64, copy=False), pd.Index(found.tolist(), tupleize_cols=False)


def _amounts(
    table: pd.DataFrame, name: str, where: checks.Describe, problems: checks.Problems
) -> Floats:
    given = table[name]
    if given.dtype.kind in "cmM":
        raise InputError(f"The column '{name}' must hold real numbers.")
    values: Floats = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)

    def complaint(row: int) -> str:
        shown = "missing (NaN)" if pd.isna(given.iloc[row]) is True else f"'{given.iloc[row]}'"
        move = ", ".join(
            f"{column.replace('_', ' ')} '{table[column].iloc[row]}'" for column in COLUMNS[:3]
        )
        return f"{where(row)}: the {name} of {move} is {shown}. Give a finite number."

    problems.add(~np.isfinite(values), complaint)
    return values


def _next_states(
    target: Ints,
    targets: pd.Index,
    states: pd.Index,
    where: checks.Describe,
    problems: checks.Problems,
) -> tuple[Ints, int]:
    """Each row's column and their number. Unknown states get spare ones, so checks can go on."""
    columns: Ints = states.get_indexer(targets)
    unknown = np.flatnonzero(columns < 0)

    def complaint(code: int) -> str:
        name, hint = targets[code], suggestion(targets[code], states)
        return (
            f"{where(int(np.argmax(target == code)))}: next state '{name}' has no rows of its own. "
            + (f"{hint} " if hint.startswith("Did") else "")
            + f"If nothing follows it, add a row from '{name}' to '{name}' with any action, "
            "probability (or count) 1 and cost 0."
        )

    problems.add(unknown, complaint)
    columns[unknown] = len(states) + np.arange(len(unknown))
    return columns[target], len(states) + len(unknown)


def _expected(probabilities: Floats, amounts: Floats, starts: Ints) -> Floats:
    """Each pair's mean amount; exactly that amount where all its rows agree."""
    least = np.minimum.reduceat(amounts, starts[:-1])
    alike = least == np.maximum.reduceat(amounts, starts[:-1])
    return np.where(alike, least, np.add.reduceat(probabilities * amounts, starts[:-1]))
