"""Records in which each patient is seen once a step."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.models.arguments import finite_number
from carepath.models.fitting.naming import counted
from carepath.models.fitting.records import Records, Visits, as_visits
from carepath.models.fitting.transitions import Move, direct_transitions, refuse_moves
from carepath.models.labels import Floats, Ints, Mask, States, state_mask

# Calendar months differ by a tenth, and a weekly visit may be a day late.
SLACK = 0.15


@dataclass(frozen=True, eq=False)
class Steps:
    """The pairs of visits that are one step apart."""

    visits: Visits
    at: Ints
    """The first visit of each pair."""
    length: float
    states: pd.Index
    allowed: Mask
    """From by to: the cells that the model allows."""
    absorbing: Mask


def regular_steps(
    records: Records | pd.DataFrame,
    step: float | None,
    skip_irregular: bool,
    transitions: Iterable[Move] | None = None,
    absorbing_states: States = (),
) -> Steps:
    """Find the steps, and refuse or leave out the gaps of any other length."""
    moves, visits = direct_transitions(as_visits(records), transitions, ends_at_death=False)
    size = len(moves.states)
    absorbing = state_mask(moves.states, absorbing_states, "absorbing_states", allow_empty=True)
    allowed = np.ones((size, size), dtype=bool)
    if transitions is not None:
        allowed, absorbing = moves.number >= 0, absorbing | moves.absorbing
    allowed = allowed & ~absorbing[:, None] | np.eye(size, dtype=bool)
    at = visits.followed
    refuse_moves(visits, at[~allowed[visits.state[at], visits.state[at + 1]]] + 1)
    gaps = visits.time[at + 1] - visits.time[at]
    ending = absorbing[visits.state[at + 1]]
    if step is None:
        length = float(np.quantile(gaps if ending.all() else gaps[~ending], 0.5, method="lower"))
    else:
        length = finite_number(step, "step", above=0)
    regular = np.abs(gaps - length) <= SLACK * length
    early = ~regular & ending & (gaps < length)
    irregular = ~regular & ~early & ~absorbing[visits.state[at]]
    if not skip_irregular:
        visits.refuse(
            at[irregular] + 1,
            lambda late: (
                f"this visit is {visits.time[late] - visits.time[late - 1]:g} after the "
                f"last, but a step is {length:g}. Fit irregular visits as panel data, "
                "or set skip_irregular to leave such gaps out."
            ),
        )
    if not (regular | early).any():
        raise InputError(f"No two visits are a step of {length:g} apart. Check the step's unit.")
    notes = _notes(length, gaps[regular], int(early.sum()), int(irregular.sum()))
    if step is None and length != 1:
        notes.insert(0, f"A step is {length:g} units of time, the usual gap between visits.")
    return Steps(
        visits.noting(*notes), at[regular | early], length, moves.states, allowed, absorbing
    )


def _notes(length: float, gaps: Floats, early: int, skipped: int) -> list[str]:
    notes = []
    if not np.allclose(gaps, length, rtol=1e-6, atol=0):
        notes.append(f"Gaps from {gaps.min():g} to {gaps.max():g} all count as one step.")
    if early:
        notes.append(f"Counted {counted(early, 'early end')} in a final state as one step each.")
    if skipped:
        notes.append(f"Left out {counted(skipped, 'gap')} not one step long.")
    return notes
