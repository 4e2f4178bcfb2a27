"""Scenarios: flows that are scaled or set from a given day."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp

from carepath.errors import InputError, located, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.models.labels import Matrix, position
from carepath.optimize.referrals import Referrals, refilled

Schedule: TypeAlias = dict[int, list[Matrix]]
"""Each age group's daily moves, keyed in order by the day from which they apply."""


@dataclass(frozen=True)
class FlowChange:
    """A change to one flow, by `scale` or by `share`. Those who stay make up the difference."""

    source: Hashable
    """The state that people leave."""
    destination: Hashable
    """The state that they enter."""
    _: KW_ONLY
    scale: float | None = None
    """What to multiply the flow by, as it stands on that day."""
    share: float | None = None
    """The new share, in the period over which the flow was observed."""
    since: int = 0
    """The day from which the change applies."""
    groups: Iterable[str] | None = None
    """The age groups to which it applies; by default all."""

    def __post_init__(self) -> None:
        with located(str(self)):
            if self.source == self.destination:
                raise InputError("staying is what the flows leave over. Change a flow out of it.")
            if (self.scale is None) == (self.share is None):
                raise InputError("give either scale or share.")
            what = "share" if self.scale is None else "scale"
            object.__setattr__(self, what, finite_number(getattr(self, what), what, least=0))
            object.__setattr__(self, "since", whole_number(self.since, "since", least=0))
        if self.groups is not None:
            many = isinstance(self.groups, Iterable) and not isinstance(self.groups, str)
            object.__setattr__(self, "groups", tuple(self.groups) if many else (self.groups,))

    def __str__(self) -> str:
        return f"The change from '{self.source}' to '{self.destination}'"


def scheduled(referrals: Mapping[str | None, Referrals], changes: list[FlowChange]) -> Schedule:
    """Apply changes in order of their days. A service without age groups has the key None."""
    moves = {name: group._moves for name, group in referrals.items()}
    schedule = {0: list(moves.values())}
    for change in sorted(changes, key=lambda change: change.since):
        with located(str(change)):
            chosen = _chosen_groups(change, referrals)
            changed = {name: _changed(referrals[name], moves[name], change) for name in chosen}
            if change.scale is not None and not any(was for _, was in changed.values()):
                raise InputError("that flow is closed, so scaling it does nothing. Give a share.")
        moves |= {name: matrix for name, (matrix, _) in changed.items()}
        schedule[change.since] = list(moves.values())
    for day, matrices in schedule.items():
        for (name, group), matrix in zip(referrals.items(), matrices, strict=True):
            if matrix is not group._moves:
                with located(f"From day {day:,}" + ("" if name is None else f" in '{name}'")):
                    refilled(matrix, group.states)
    return schedule


def _chosen_groups(change: FlowChange, groups: Mapping[str | None, Referrals]) -> list[str | None]:
    if change.groups is None:
        return list(groups)
    known = [name for name in groups if name is not None]
    for name in change.groups:
        if name not in known:
            raise InputError(f"there is no age group '{name}'. {suggestion(name, known)}")
    if not change.groups:
        raise InputError("groups is empty. Name some, or leave it out to change them all.")
    return list(change.groups)


def _changed(referrals: Referrals, moves: Matrix, change: FlowChange) -> tuple[Matrix, float]:
    """The new moves, and what the flow was."""
    cell = tuple(position(referrals.states, end) for end in (change.source, change.destination))
    old = float(moves[cell])
    if change.share is None:
        new = old * (change.scale or 0.0)
    else:
        new = change.share / float(referrals._periods.at(*np.array(cell)[:, None])[0])
    edited = moves.tolil(copy=True) if sp.issparse(moves) else moves.copy()
    edited[cell] = new
    return (sp.csr_array(edited) if sp.issparse(moves) else edited), old
