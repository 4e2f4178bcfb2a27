"""A goal as a planner says it, and the shares of the population that it stands for."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing
from carepath.models.labels import (
    ROUNDING,
    ByState,
    Floats,
    Mask,
    States,
    state_mask,
    state_vector,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """A goal for some states only. Each state may be named once.

    The states in `take_from` give up or receive the difference, in proportion to their size, and
    all others hold their share. Without `take_from`, every state that is not named does so.
    """

    shares: Mapping[Any, float] = field(default_factory=dict)
    """The share of the population wanted in a state."""
    scale: Mapping[Any, float] = field(default_factory=dict)
    """What to multiply a state's starting share by; 2 doubles it."""
    people: Mapping[Any, float] = field(default_factory=dict)
    """The number of people wanted in a state. This needs `plan_service`."""
    resources: Mapping[str, float | Mapping[Any, float]] = field(default_factory=dict)
    """The amount of a resource to be needed, in all or by state. This needs `plan_service`."""
    hold: States = ()
    """States that keep their starting share."""
    take_from: States = ()
    """States that make up the difference."""


def named(states: pd.Index, values: Mapping[Any, float], what: str) -> tuple[Mask, Floats]:
    """Which states a mapping names, and its numbers."""
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{what} must map states to numbers, not be {values!r}.")
    vector = state_vector(states, values, what, signed=False)
    return state_mask(states, list(values.keys()), what, allow_empty=True), vector


def full_target(states: pd.Index, target: ByState) -> Floats:
    """The shares of a target that is given for every state."""
    if isinstance(target, str | bytes) or not isinstance(target, Iterable):
        raise InputError(f"target must give a share for each state, or be a Target: {target!r}.")
    shares = state_vector(states, target, "target", signed=False)
    whole = abs(shares.sum() - 1) <= ROUNDING
    if not whole and isinstance(target, Mapping | pd.Series) and len(target) < len(states):
        left_out = states[~named(states, target, "target")[0]]
        raise InputError(
            f"target has no share for {listing(left_out)}. Give every state one, or use "
            "Target(shares=...) to set some states only."
        )
    if not whole:
        raise InputError(f"target sums to {shares.sum():.10g}, not 1. Give shares that sum to 1.")
    return np.asarray(shares / shares.sum())


def partial_target(
    states: pd.Index,
    target: Target,
    start: Floats,
    more: Iterable[tuple[Mask, Floats]] = (),
    usual: Floats | None = None,
) -> Floats:
    """The shares that a `Target` stands for. `more` is its people and resources, as shares.

    States that it gives no number begin from their `usual` shares, by default those at the start.
    """
    scaled, factors = named(states, target.scale, "scale")
    if (nobody := scaled & (start == 0) & (factors != 1)).any():
        raise InputError(
            f"Nobody starts in {listing(states[nobody])}, so there is nothing to scale. "
            "Give the share wanted there, or another start."
        )
    held = state_mask(states, target.hold, "hold", allow_empty=True)
    givers = state_mask(states, target.take_from, "take_from", allow_empty=True)
    parts = [
        named(states, target.shares, "shares"),
        (scaled, factors * start),
        (held, start),
        *more,
    ]
    mentions = sum((mask.astype(int) for mask, _ in parts), givers.astype(int))
    if (mentions > 1).any():
        raise InputError(
            f"The target names {listing(states[mentions > 1])} more than once. "
            "Give each state one goal."
        )
    shares = (start if usual is None else usual).copy()
    for mask, values in parts:
        shares[mask] = values[mask]
    if not givers.any():
        givers = mentions == 0
    left, present = 1 - shares[~givers].sum(), shares[givers].sum()
    if left < -ROUNDING or (present == 0 and left > ROUNDING):
        raise InputError(_unbalanced(states[givers], 1 - left))
    if present > 0:
        shares[givers] *= max(left, 0.0) / present
    return np.asarray(shares / shares.sum())


def _unbalanced(givers: Iterable[Hashable], total: float) -> str:
    names = listing(givers)
    if not names:
        return (
            f"The target fixes every state, and their shares sum to {total:.10g}, not 1. "
            "Leave a state free to make up the difference."
        )
    if total > 1:
        return (
            f"The target needs {total:.4%} of the population even with nobody left in {names}. "
            "Ask for less, or take from more states."
        )
    return (
        f"The target leaves {1 - total:.4%} of the population to {names}, where nobody starts. "
        "Give the share wanted there."
    )
