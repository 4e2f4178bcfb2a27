"""Limits on outcomes, and the rows of the linear program that they become."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from carepath.errors import InputError, located
from carepath.models.arguments import finite_number, whole_number
from carepath.policy.pairs import Floats, Ints, Matrix
from carepath.policy.tradeoffs.objective import Outcome, describe, read_weights
from carepath.policy.tradeoffs.setting import Setting


@dataclass(frozen=True)
class OutcomeLimit:
    """A budget, or any other bound on the expected amount of an outcome.

    Args:
        outcome: An outcome's name, or several names to add up.
        at_most: The most allowed.
        at_least: The least allowed.
        period: With a horizon, hold the limit afresh in each run of this many steps: 12 for a
            yearly limit on a monthly model. Such amounts are not discounted, and each bound may
            be a list with one figure for each period. Without `period` the limit is on the whole
            outcome, counted and discounted as the objective is.
    """

    outcome: Outcome
    _: KW_ONLY
    at_most: float | Sequence[float] | None = None
    at_least: float | Sequence[float] | None = None
    period: int | None = None


@dataclass(frozen=True, eq=False)
class LimitRows:
    """The limits as `rows` @ visits ≤ `bounds`, with `signs` of −1 where the user said at least.

    `table` describes each row. `owner` is shared by the rows that came from one bound.
    """

    rows: Matrix
    bounds: Floats
    signs: Floats
    owner: Ints
    table: pd.DataFrame
    notes: tuple[str, ...]


def read_limits(setting: Setting, given: Any) -> LimitRows:
    rows, tables, notes = [], [], []
    for limit in _listed(given):
        weights = read_weights(setting.process, limit.outcome, "limits")
        with located(f"The limit on '{describe(weights)}'"):
            period = _period(setting, limit.period)
            whole = period is None
            amounts = setting.amounts(weights, discounted=whole, terminal=whole)
            row = np.zeros(len(amounts), dtype=int) if period is None else setting.step // period
            count = int(row[-1]) + 1
            sides = _sides(limit, None if whole else count)
        if period and (short := len(setting.steps) % period):
            notes.append(
                f"The last period of the limit on '{describe(weights)}' has only {short} of "
                f"{period} steps, and is given the whole of its limit."
            )
        for kind, bounds in sides.items():
            signed = amounts if kind == "at_most" else -amounts
            rows.append(scipy.sparse.csr_array((signed, (row, np.arange(len(row))))))
            periods = pd.array([None] if whole else range(1, count + 1), dtype="Int64")
            columns = {"outcome": describe(weights), "period": periods, "kind": kind}
            tables.append(pd.DataFrame(columns | {"bound": bounds}))
    table = pd.concat(tables, ignore_index=True)
    signs = np.where(table["kind"] == "at_most", 1.0, -1.0)
    owner = np.repeat(np.arange(len(tables)), [len(part) for part in tables])
    matrix = scipy.sparse.vstack(rows, format="csr")
    return LimitRows(matrix, signs * table["bound"].to_numpy(), signs, owner, table, tuple(notes))


def _listed(given: Any) -> list[OutcomeLimit]:
    if isinstance(given, Mapping | pd.Series):
        given = [OutcomeLimit(name, at_most=bound) for name, bound in given.items()]
    elif isinstance(given, OutcomeLimit):
        given = [given]
    usable = isinstance(given, list | tuple) and all(isinstance(x, OutcomeLimit) for x in given)
    if not usable or not given:
        raise InputError(
            "Give at least one limit: a mapping from each outcome to the most allowed, "
            "or a list of OutcomeLimit."
        )
    return list(given)


def _period(setting: Setting, given: Any) -> int | None:
    if given is None:
        return None
    if setting.criterion.horizon is None:
        raise InputError("a limit for each period needs a horizon. Give one, or limit the whole.")
    period = whole_number(given, "period", least=1)
    if period > setting.criterion.horizon:
        raise InputError(
            f"its period of {period:,} steps is longer than the horizon. Lengthen the horizon, "
            "or limit the whole."
        )
    return period


def _sides(limit: OutcomeLimit, periods: int | None) -> dict[str, Floats]:
    sides = {}
    for kind, given in (("at_most", limit.at_most), ("at_least", limit.at_least)):
        if given is None:
            continue
        listed = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1
        figures: list[Any] = list(given) if listed else [given] * (periods or 1)  # type: ignore[arg-type]
        if listed and periods is None:
            raise InputError(f"{kind} is a list, so say how long each period is.")
        if len(figures) != (periods or 1):
            raise InputError(
                f"{kind} has {len(figures)} figures, but the horizon has {periods} periods. "
                "Give one for each, or a single figure for all."
            )
        sides[kind] = np.array([finite_number(figure, kind) for figure in figures])
    if not sides:
        raise InputError("give at_most, at_least or both.")
    if len(sides) == 2 and (sides["at_least"] > sides["at_most"]).any():
        raise InputError("at_least is above at_most. Swap them.")
    return sides
