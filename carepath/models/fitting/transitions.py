"""The moves that a model allows, checked against the records."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from carepath import limits
from carepath.errors import InputError
from carepath.models.fitting.naming import as_number, move_name, natural_order
from carepath.models.fitting.records import Visits
from carepath.models.labels import Floats, Ints, Mask, state_index

Move: TypeAlias = tuple[Hashable, Hashable]


@dataclass(frozen=True, eq=False)
class Transitions:
    """Allowed moves between different states, as positions in `states`."""

    states: pd.Index
    sources: Ints
    targets: Ints

    @property
    def pairs(self) -> list[Move]:
        """The moves, by label."""
        return list(zip(self.states[self.sources], self.states[self.targets], strict=True))

    @property
    def names(self) -> list[str]:
        """The moves as they are written in results."""
        return [move_name(*pair) for pair in self.pairs]

    @property
    def number(self) -> Ints:
        """From by to: each move's position in this list, or -1 where it is not allowed."""
        number = np.full((len(self.states),) * 2, -1, dtype=np.intp)
        number[self.sources, self.targets] = np.arange(len(self.sources))
        return number

    @property
    def absorbing(self) -> Mask:
        """Whether each state has no way out."""
        return ~np.isin(np.arange(len(self.states)), self.sources)

    def matrices(self, rates: Floats) -> Floats:
        """Rate matrices [..., from, to] from the rate of each move [..., move]."""
        size = len(self.states)
        limits.ARRAY_CELLS.check(rates[..., 0].size * size**2, "The set of rate matrices")
        matrices = np.zeros((*rates.shape[:-1], size, size))
        matrices[..., self.sources, self.targets] = rates
        matrices[..., np.arange(size), np.arange(size)] = -matrices.sum(axis=-1)
        return matrices


def read_moves(moves: Iterable[Move], what: str) -> list[Move]:
    """Distinct (from, to) pairs of different states."""
    if isinstance(moves, str) or not isinstance(moves, Iterable):
        raise InputError(f"{what} must be a list of (from, to) pairs, not {moves!r}.")
    pairs: dict[Move, None] = {}
    for move in moves:
        pair = tuple(move) if isinstance(move, tuple | list | np.ndarray) else ()
        if len(pair) != 2 or not pd.api.types.is_hashable(pair):
            raise InputError(f"{what}: {move!r} is not a pair of states. Write (from, to).")
        if pair[0] == pair[1]:
            raise InputError(
                f"{what}: {move_name(*pair)} is not a move. Staying is always allowed: remove it."
            )
        if pair in pairs:
            raise InputError(f"{what}: {move_name(*pair)} is listed twice. List it once.")
        pairs[pair] = None
    if not pairs:
        raise InputError(f"{what} is empty. List at least one (from, to) pair.")
    return list(pairs)


def allowed_transitions(
    visits: Visits, moves: Iterable[Move], extra: Sequence[Hashable] = ()
) -> tuple[Transitions, Visits]:
    """The model's moves, and the visits renumbered to its states followed by `extra` labels."""
    pairs = read_moves(moves, "transitions")
    named = list(dict.fromkeys(pair[end] for end in (0, 1) for pair in pairs))
    if visits.ordered:
        order = [state for state in visits.states if state in named]
        named = order + [state for state in named if state not in order]
    elif all(as_number(state) is not None for state in named):
        named = natural_order(named)
    states = state_index(named)
    for label in extra:
        if label in named:
            raise InputError(f"'{label}' is both a state and a censored state. Rename one.")
    sources, targets = (
        np.array([named.index(pair[end]) for pair in pairs], dtype=np.intp) for end in (0, 1)
    )
    remedy = "Correct it, or add its transitions to the model."
    return Transitions(states, sources, targets), visits.among([*states.tolist(), *extra], remedy)


def direct_transitions(
    visits: Visits, moves: Iterable[Move] | None, *, ends_at_death: bool = True
) -> tuple[Transitions, Visits]:
    """The same, for records that show every move. Without `moves`, those seen are allowed."""
    at = visits.intervals()
    if moves is None:
        sources, targets = np.nonzero(move_counts(visits, at))
        moved = sources != targets
        return Transitions(state_index(visits.states), sources[moved], targets[moved]), visits
    transitions, visits = allowed_transitions(visits, moves)
    if ends_at_death:
        refuse_visits_after(visits, transitions.absorbing)
    before, after = visits.state[at], visits.state[at + 1]
    refuse_moves(visits, at[(before != after) & (transitions.number[before, after] < 0)] + 1)
    return transitions, visits


def move_counts(visits: Visits, at: Ints) -> Floats:
    """From by to: how often each state at the visits `at` was followed by each other."""
    size = len(visits.states)
    limits.ARRAY_CELLS.check(size**2, f"A table of moves between {size:,} states")
    cells = visits.state[at] * size + visits.state[at + 1]
    return np.bincount(cells, minlength=size**2).reshape(size, size).astype(float)


def refuse_visits_after(visits: Visits, final: Mask) -> None:
    """Nothing may follow a state that ends a history."""
    at = visits.followed
    visits.refuse(
        at[np.isin(visits.state[at], np.flatnonzero(final))] + 1,
        lambda late: (
            f"a visit after '{visits.label(late - 1)}' at {visits.line(late - 1)}, "
            "which ends a history. Correct the time, or remove the row."
        ),
    )


def refuse_moves(visits: Visits, arrivals: Ints) -> None:
    """Report visits that the model cannot reach from the one before."""
    visits.refuse(
        arrivals,
        lambda at: (
            f"the model allows no way from '{visits.label(at - 1)}' at "
            f"{visits.line(at - 1)} to '{visits.label(at)}'. "
            "Correct the records, or add to the transitions."
        ),
    )
