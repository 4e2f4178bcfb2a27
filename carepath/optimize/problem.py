"""Turns a chain, a target, weights and limits into the program that the solvers take."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath import limits as size_limits
from carepath.errors import InputError, listing, suggestion
from carepath.models.arguments import finite_number
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats, Ints, Matrix, numbers, pair_matrix
from carepath.models.structure import communicating_classes
from carepath.optimize.bounds import Bound, FlowLimits, opened_by_floors, read_bounds, tightest
from carepath.optimize.flows import (
    ByFlow,
    Flow,
    flow_names,
    given_cells,
    is_number,
    listed_flows,
    values_at,
)
from carepath.optimize.program import Network, Program
from carepath.optimize.referrals import Periods, Referrals, moves_of, refilled

Weights: TypeAlias = Literal["equal", "relative", "periods"] | ByFlow | None
NewFlows: TypeAlias = bool | Iterable[Flow]

_NUMBERS_A_FLOW = 20  # About how many arrays of the flows' length a solve holds at once.


@dataclass(frozen=True, eq=False)
class Problem:
    """All of a goal but its target. Vectors have an entry for each of the program's unknowns.

    `move_costs` is the cost of each flow less that of staying, which is in `stay_costs`. The
    budget is in the planner's units, which are `cost_scale` times those of a person and a step.
    """

    chain: DiscreteChain
    step: str
    sparse: bool
    network: Network
    present: Floats
    periods: Floats
    weights: Floats
    change_costs: Floats
    bounds: list[Bound]
    move_costs: Floats | None
    stay_costs: Floats
    budget: float | None
    cost_scale: float = 1.0

    @property
    def states(self) -> pd.Index:
        return self.chain.states

    def program(self, target: Floats) -> Program:
        """The program for one target."""
        lower, upper = tightest(self.bounds, self.network)
        _close_one_way_flows(self.network, target, lower, upper)
        rows, limits = np.zeros((0, self.network.count)), np.zeros(0)
        if self.budget is not None and self.move_costs is not None:
            rows = (target[self.network.source] * self.move_costs)[None]
            limits = np.array([self.budget / self.cost_scale - target @ self.stay_costs])
        terms = (self.present, self.weights, self.change_costs, lower, upper, rows, limits)
        return Program(self.network, target, *terms)

    def referral_cost(self, flows: Floats, shares: Floats) -> float | None:
        if self.move_costs is None:
            return None
        moving = shares[self.network.source] * flows
        return self.cost_scale * float(moving @ self.move_costs + shares @ self.stay_costs)

    def chain_with(self, flows: Floats) -> DiscreteChain:
        """The chain that has these flows, sparse if the present one is."""
        moves = self.network.matrix(flows)
        return refilled(moves if self.sparse else moves.toarray(), self.states)

    def in_periods(self, cells: Floats) -> Floats:
        """The unknowns as the planner gives them: shares in their periods, and shares staying."""
        shares = cells * self.periods
        shares[self.network.count :] = 1 - shares[self.network.count :]
        return shares


def read_problem(
    chain: DiscreteChain | Referrals,
    weights: Weights,
    new_flows: NewFlows,
    limits: FlowLimits | None,
    change_costs: float | ByFlow | None,
    transition_costs: ByFlow | None,
) -> Problem:
    """Check the arguments that `seek_steady_state` and `plan_service` share."""
    if isinstance(chain, Referrals):
        periods, step, chain = chain._periods, "day", chain.chain
    elif isinstance(chain, DiscreteChain) and chain.is_constant:
        periods, step = Periods(np.ones(len(chain.states))), "step"
    else:
        raise InputError(
            "Goal seeking needs Referrals, or a DiscreteChain with one matrix for every step; "
            f"this is {'a chain that varies' if isinstance(chain, DiscreteChain) else type(chain)}."
        )
    limits = FlowLimits() if limits is None else limits
    if not isinstance(limits, FlowLimits):
        raise InputError(f"limits must be a FlowLimits, not {type(limits).__name__}.")
    states, moves = chain.states, moves_of(chain)
    network = _network(states, moves, new_flows, opened_by_floors(states, limits))
    flows = values_at(moves, network.source, network.destination)
    present = np.concatenate([flows, network.leaving(flows)])
    steps = periods.at(*network.cells)
    problem = Problem(
        chain=chain,
        step=step,
        sparse=sp.issparse(moves),
        network=network,
        present=present,
        periods=steps,
        weights=_weights(weights, states, network, present, steps),
        change_costs=_change_costs(change_costs, states, network) * steps,
        bounds=read_bounds(limits, states, network, present, steps),
        move_costs=None,
        stay_costs=np.zeros(len(states)),
        budget=None if limits.budget is None else finite_number(limits.budget, "budget"),
    )
    if network.count and not (problem.weights.any() or problem.change_costs.any()):
        raise InputError("Every weight is 0, so no plan is better than another. Weigh some flows.")
    if transition_costs is None:
        if problem.budget is not None:
            raise InputError("A budget needs transition_costs: the cost of each referral.")
        return problem
    costs = pair_matrix(states, transition_costs, "transition_costs")
    staying = costs.diagonal().copy()
    moving = values_at(costs, network.source, network.destination) - staying[network.source]
    return replace(problem, move_costs=moving, stay_costs=staying)


def _network(
    states: pd.Index, moves: Matrix, new_flows: NewFlows, floored: tuple[Ints, Ints]
) -> Network:
    size = len(states)
    if isinstance(new_flows, bool | np.bool_):
        if new_flows:
            size_limits.ARRAY_CELLS.check(_NUMBERS_A_FLOW * size**2, "Opening every flow")
            return Network(size, *np.nonzero(~np.eye(size, dtype=bool)))
        new_flows = ()
    opened = [listed_flows(states, new_flows, "new_flows"), floored]
    keys = np.concatenate([sources * size + destinations for sources, destinations in opened])
    if not len(keys) and not sp.issparse(moves):
        return Network(size, *np.nonzero(moves))
    sources, destinations = moves.nonzero()
    keys = np.union1d(keys, sources.astype(np.intp) * size + destinations)
    return Network(size, *np.divmod(keys[keys // size != keys % size], size))


def _weights(
    weights: Weights, states: pd.Index, network: Network, present: Floats, periods: Floats
) -> Floats:
    count = network.count
    if weights is None or isinstance(weights, str):
        names = ("equal", "relative", "periods")
        if weights not in (None, *names):
            raise InputError(f"There are no weights '{weights}'. {suggestion(weights, names)}")
        if weights in (None, "equal"):
            return np.ones(len(present))
        units = 1 / periods[:count] if weights == "periods" else _sizes(network, present[:count])
        return np.concatenate([1 / units**2, np.zeros(network.size)])
    if isinstance(weights, Mapping | pd.Series):
        return _spread(weights, "weights", states, network, default=1.0)
    if isinstance(weights, pd.DataFrame) and weights.shape != (len(states), len(states)):
        raise InputError(f"weights needs a row and a column for each of {listing(states)}.")
    if not sp.issparse(weights):
        # A table such as 1 / Q² is infinite just where flows are closed and need no weight.
        cells = np.nan_to_num(numbers(weights, "weights"), nan=-1.0, posinf=-1.0, neginf=-1.0)
        labelled = isinstance(weights, pd.DataFrame)
        weights = pd.DataFrame(cells, weights.index, weights.columns) if labelled else cells  # type: ignore[union-attr]
    table = values_at(pair_matrix(states, weights, "weights"), *network.cells)
    if (unusable := table < 0).any():
        at_fault = flow_names(states, *(ends[unusable] for ends in network.cells))
        raise InputError(
            f"weights is negative, missing or infinite for {at_fault}. Give 0 or more, or lock a "
            "flow that must not change."
        )
    return table


def _sizes(network: Network, flows: Floats) -> Floats:
    """What a change is relative to: the flow, or for a new one the least flow from its state."""
    is_open = flows > 0
    least = np.full(network.size, np.inf)
    np.minimum.at(least, network.source[is_open], flows[is_open])
    least[np.isinf(least)] = flows[is_open].min() if is_open.any() else 1.0
    return np.maximum(np.where(is_open, flows, least[network.source]), 1e-100)


def _change_costs(costs: float | ByFlow | None, states: pd.Index, network: Network) -> Floats:
    if costs is None or is_number(costs):
        each = 0.0 if costs is None else finite_number(costs, "change_costs", least=0)
        return np.concatenate([np.full(network.count, each), np.zeros(network.size)])
    return _spread(costs, "change_costs", states, network, default=0.0)


def _spread(
    values: ByFlow, what: str, states: pd.Index, network: Network, default: float
) -> Floats:
    sources, destinations, amounts = given_cells(states, values, what)
    cells = network.find(sources, destinations)
    spread = np.full(network.count + network.size, default)
    spread[cells[cells >= 0]] = amounts[cells >= 0]
    return spread


def _close_one_way_flows(network: Network, target: Floats, lower: Floats, upper: Floats) -> None:
    """Close exactly the flows that nobody could come back from, as any steady state must."""
    count = network.count
    occupied = target[network.source] > 0
    usable = occupied & (upper[:count] > 0)
    if count == network.size * (network.size - 1) and usable.all():
        return
    of_state = communicating_classes(network.matrix(usable.astype(float))).of_state
    upper[:count][occupied & (of_state[network.source] != of_state[network.destination])] = 0.0
