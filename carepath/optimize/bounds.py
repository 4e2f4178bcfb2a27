"""The planner's limits on flows, and the bounds on the program's unknowns that they stand for."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.models.arguments import finite_number
from carepath.models.labels import Floats, Ints, Mask
from carepath.optimize.flows import ByFlow, Flow, flow_name, given_cells, is_number, listed_flows
from carepath.optimize.program import Network

_ABSURD = 1e9  # A share can pass 1 in a long period, but a floor this high is only a slip.
_WORDS = {
    "locked": "the lock on",
    "floors": "the floor of {:.6g} under",
    "ceilings": "the ceiling of {:.6g} on",
    "max_change": "the max_change of {:.6g} for",
    "max_relative_change": "the max_relative_change of {:.6g} for",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class FlowLimits:
    """What a plan may not do.

    Shares are in each flow's observed period for `Referrals`, and in one step for a chain. One
    number applies to every flow. The pair (state, state) stands for staying in that state.
    """

    locked: Iterable[Flow] = ()
    """Flows that keep their present share."""
    floors: float | ByFlow = field(default_factory=dict)
    """The least share. A floor opens a closed flow that it names; one number opens none."""
    ceilings: float | ByFlow = field(default_factory=dict)
    """The greatest share."""
    max_change: float | ByFlow = field(default_factory=dict)
    """The most by which a share may rise or fall."""
    max_relative_change: float | ByFlow = field(default_factory=dict)
    """The same, as a part of the present share; 0.5 allows half to one and a half times it."""
    budget: float | None = None
    """The most that moves may cost at the target: a person a step, or a year for a service."""

    def __post_init__(self) -> None:
        # A plan in phases reads the limits many times, which would exhaust an iterator.
        locked = self.locked.tolist() if isinstance(self.locked, np.ndarray) else self.locked
        if isinstance(locked, Iterable):
            object.__setattr__(self, "locked", tuple(locked))


@dataclass(frozen=True, eq=False)
class Bound:
    """One kind of limit on some of the unknowns.

    `given` is in the planner's units, and `lower` and `upper` in the program's. Loosening `given`
    by 1 moves them outwards by `rate`. A `shared` limit was given as one number for all flows.
    """

    kind: str
    cells: Ints
    given: Floats
    lower: Floats
    upper: Floats
    rate: Floats
    shared: bool

    def describe(self, entry: int, network: Network, states: pd.Index) -> str:
        flow = flow_name(states, *network.ends(int(self.cells[entry])))
        return f"{_WORDS[self.kind].format(self.given[entry])} {flow}"


def opened_by_floors(states: pd.Index, limits: FlowLimits) -> tuple[Ints, Ints]:
    """The flows that are named with a floor above zero."""
    floors = {} if is_number(limits.floors) else limits.floors
    sources, destinations, amounts = given_cells(states, floors, "floors")
    return sources[amounts > 0], destinations[amounts > 0]


def read_bounds(
    limits: FlowLimits, states: pd.Index, network: Network, present: Floats, periods: Floats
) -> list[Bound]:
    """Every limit that was given. `present` and `periods` have an entry for each unknown."""
    bounds = []
    for kind in _WORDS:
        values = getattr(limits, kind)
        if kind == "locked":
            cells = np.unique(network.find(*listed_flows(states, values, kind)))
            given = np.zeros(len(cells))
        elif is_number(values):
            flows = present[: network.count]
            cells = np.flatnonzero(flows > 0) if kind == "floors" else np.arange(len(flows))
            given = np.full(len(cells), finite_number(values, kind, least=0))
        elif isinstance(values, Mapping) and not values:
            continue
        elif values is None or isinstance(values, str | bool):
            raise InputError(f"{kind} is {values!r}. Give one number, or a number for some flows.")
        else:
            sources, destinations, given = given_cells(states, values, kind)
            cells = network.find(sources, destinations)
        # A flow that stays closed meets every limit but a floor, and a floor has opened it.
        cells, given = cells[cells >= 0], given[cells >= 0]
        if (given > _ABSURD).any() and kind == "floors":
            raise InputError(f"floors has a share of {given.max():g}. Write 2% as 0.02.")
        if len(cells):
            staying = cells >= network.count
            ends = _ends(kind, given, present[cells], periods[cells], staying)
            bounds.append(Bound(kind, cells, given, *ends, shared=is_number(values)))
    return bounds


def _ends(
    kind: str, given: Floats, present: Floats, periods: Floats, staying: Mask
) -> tuple[Floats, Floats, Floats]:
    """The lower ends, the upper ends, and the rate at which they move as the limit is loosened."""
    if kind in ("floors", "ceilings"):
        # The unknown behind staying is the outflow, so a floor there is a ceiling on it.
        end = np.where(staying, 1 - given, given) / periods
        below = staying != (kind == "floors")
        return np.where(below, end, -np.inf), np.where(below, np.inf, end), 1 / periods
    rate = present if kind == "max_relative_change" else 1 / periods
    return present - given * rate, present + given * rate, rate


def tightest(bounds: Iterable[Bound], network: Network) -> tuple[Floats, Floats]:
    """The lower and upper bound of each unknown. No more than everyone can leave a state."""
    lower = np.zeros(network.count + network.size)
    upper = np.concatenate([np.full(network.count, np.inf), np.ones(network.size)])
    for bound in bounds:
        lower[bound.cells] = np.maximum(lower[bound.cells], bound.lower)
        upper[bound.cells] = np.minimum(upper[bound.cells], bound.upper)
    # A floor at a locked flow's own share differs from it by rounding.
    crossed = (lower > upper) & (lower <= upper * (1 + 1e-12))
    lower[crossed] = upper[crossed]
    return lower, upper
