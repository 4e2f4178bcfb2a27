"""A decision process from one chain for each treatment.

A treatment is chosen at each review and kept until the next. In between, the patient follows that
treatment's chain, which gives the period's probabilities and its expected cost.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath import limits
from carepath.errors import InputError, listing, located, suggestion
from carepath.models.arguments import finite_number, whole_number
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats, Matrix, pair_matrix, state_mask, state_vector
from carepath.models.matrices import dense, scale_rows, submatrix
from carepath.models.times import check_time
from carepath.policy.process import DecisionProcess

_MarkovChain = DiscreteChain | ContinuousChain


def process_from_chains(
    chains: Mapping[Any, _MarkovChain],
    state_costs: Mapping[Any, Any] | None = None,
    transition_costs: Mapping[Any, Any] | None = None,
    *,
    review_costs: Mapping[Any, Any] | None = None,
    review_interval: float | None = None,
    outcomes: Mapping[str, Mapping[Any, Any]] | None = None,
    available: Mapping[Any, Any] | None = None,
    discount_factor: float | None = None,
    discount_rate: float | None = None,
    horizon: int | None = None,
    maximize: bool = False,
) -> DecisionProcess:
    """A decision process whose actions are treatments, and whose step is one review interval.

    Args:
        chains: A discrete or continuous chain for each treatment, all on the same states.
        state_costs: For each treatment, its costs per unit of time in each state.
        transition_costs: For each treatment, its costs per move, as in `total_cost`.
        review_costs: For each treatment, what choosing it costs at once, by state or as one number.
        review_interval: The time between decisions. Continuous chains need it; for discrete ones it
            is a number of steps, by default 1.
        outcomes: Other amounts to keep track of, by name, each given like `state_costs`.
        available: For each treatment that is restricted, the states in which it may be chosen.
        discount_factor: Discounts costs within a period, per step or unit of the chains' time.
            Solve with this factor to the power `review_interval`.
        discount_rate: The same as a continuous rate, for continuous chains.
        horizon: The number of reviews, which is needed if a chain changes with time.
        maximize: Treat the amounts as rewards, and seek the most.
    """
    first = _first_chain(chains)
    interval = _interval(first, review_interval)
    given = {
        "state_costs": state_costs,
        "transition_costs": transition_costs,
        "review_costs": review_costs,
        "available": available,
    }
    settings = [_by_treatment(value, chains, name, first.states) for name, value in given.items()]
    treatments: dict[Hashable, _Treatment] = {}
    for name, chain in chains.items():
        with located(f"Treatment '{name}'"):
            own = (setting.get(name) for setting in settings)
            treatments[name] = _Treatment.of(chain, first.states, *own)
    discounting = {"discount_factor": discount_factor, "discount_rate": discount_rate}

    if not isinstance(outcomes, Mapping | None):
        raise InputError("outcomes must map each name to amounts given like state_costs.")
    measured = {
        name: _measured(chains, _by_treatment(amounts, chains, name, first.states), name)
        for name, amounts in (outcomes or {}).items()
    }

    def period(number: int) -> DecisionProcess:
        begin, end = number * interval, (number + 1) * interval
        parts = [each.over(begin, end, discounting) for each in treatments.values()]
        return DecisionProcess(
            [matrix for matrix, _, _ in parts],
            _cost_table(parts),
            states=first.states,
            actions=list(treatments),
            available=np.column_stack([each.offered for each in treatments.values()]),
            outcomes={
                name: _cost_table([each.over(begin, end, discounting) for each in group])
                for name, group in measured.items()
            },
            maximize=maximize,
        )

    process = _over_time(period, chains, horizon)
    notes = [
        f"Treatment '{name}': {note}" for name, each in treatments.items() for note in each.notes
    ]
    return process._changed(notes=(*notes, *process.notes))


@dataclass(frozen=True, eq=False)
class _Treatment:
    """Costs are in the order of the chain's own states; `order` puts results in the common one."""

    chain: _MarkovChain
    order: Any
    state_costs: Floats
    transition_costs: Matrix | None
    review_costs: Floats
    offered: Any
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        chain: _MarkovChain,
        states: pd.Index,
        state_costs: Any = None,
        transition_costs: Any = None,
        review_costs: Any = None,
        available: Any = None,
    ) -> _Treatment:
        own = chain.states
        if len(odd := own.symmetric_difference(states, sort=False)):
            raise InputError(
                f"its chain and the first one differ in the states {listing(odd)}. "
                "Give every chain the same states."
            )
        offered = np.ones(len(states), dtype=bool)
        if available is not None:
            offered = state_mask(states, available, "available")
        in_state = _by_state(own, state_costs, "state_costs")
        on_move = None
        if transition_costs is not None:
            on_move = pair_matrix(own, transition_costs, "transition_costs")
        notes = chain.notes + chain._costs(in_state, on_move)[1]
        at_once = _by_state(own, review_costs, "review_costs")
        return cls(chain, own.get_indexer(states), in_state, on_move, at_once, offered, notes)

    def over(
        self, begin: float, end: float, discounting: Mapping[str, Any]
    ) -> tuple[Matrix, Floats, Matrix | None]:
        """One period's probabilities, its expected costs, and its costs by move if known."""
        chain, order = self.chain, self.order
        moves = chain._dynamics.transitions(begin, end)
        expected = chain.expected_costs(
            end, self.state_costs, self.transition_costs, start_time=begin, **discounting
        )
        by_move = None
        if isinstance(chain, DiscreteChain) and end - begin == 1:
            by_move = submatrix(self._paid_by_move(moves), order, order)
        costs = expected.to_numpy() + self.review_costs
        return submatrix(moves, order, order), costs[order], by_move

    def _paid_by_move(self, moves: Matrix) -> Matrix:
        possible = sp.csr_array(moves > 0) if sp.issparse(moves) else np.ones(moves.shape)
        paid = scale_rows(1.0 * possible, self.state_costs + self.review_costs)
        if self.transition_costs is None:
            return paid
        return paid + (sp.csr_array if sp.issparse(moves) else dense)(self.transition_costs)


def _measured(
    chains: Mapping[Any, _MarkovChain], amounts: Mapping[Any, Any], outcome: str
) -> list[_Treatment]:
    """The treatments with an outcome's amounts in place of their costs."""
    if lacking := [name for name in chains if name not in amounts]:
        raise InputError(f"The outcome '{outcome}' is not given for {listing(lacking)}. Add it.")
    states = next(iter(chains.values())).states
    with located(f"The outcome '{outcome}'"):
        return [_Treatment.of(chain, states, amounts[name]) for name, chain in chains.items()]


def _cost_table(parts: list[tuple[Matrix, Floats, Matrix | None]]) -> Any:
    """Costs by move where all have them, since a worst case needs them; else by pair."""
    if all(by_move is not None for _, _, by_move in parts):
        return [by_move for _, _, by_move in parts]
    return np.column_stack([expected for _, expected, _ in parts])


def _by_state(states: pd.Index, costs: Any, what: str) -> Floats:
    if np.isscalar(costs):
        return np.full(len(states), finite_number(costs, what))
    return state_vector(states, costs, what)


def _first_chain(chains: Mapping[Any, _MarkovChain]) -> _MarkovChain:
    if not isinstance(chains, Mapping) or not chains:
        raise InputError("chains must map each treatment's name to its chain.")
    first = next(iter(chains.values()))
    for name, chain in chains.items():
        if not isinstance(chain, _MarkovChain):
            raise InputError(
                f"Treatment '{name}' is a {type(chain).__name__}. A decision needs discrete "
                "or continuous Markov chains, in which the state at a review is all that matters. "
                "Other models can be compared as whole strategies."
            )
        if isinstance(chain, DiscreteChain) != isinstance(first, DiscreteChain):
            raise InputError(
                f"Treatment '{name}' and the first one mix discrete and continuous chains. "
                "Convert one kind with to_probabilities or to_rates."
            )
    return first


def _interval(chain: _MarkovChain, given: float | None) -> float:
    discrete = isinstance(chain, DiscreteChain)
    if given is None and not discrete:
        raise InputError("Continuous chains need a review_interval, the time between decisions.")
    interval = finite_number(1 if given is None else given, "review_interval", above=0)
    return check_time(interval, "review_interval", discrete=discrete)


def _by_treatment(
    given: Any, chains: Mapping[Any, _MarkovChain], what: str, states: pd.Index
) -> Mapping[Any, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping | pd.DataFrame | pd.Series):
        raise InputError(f"{what} must be a mapping with an entry for each treatment.")
    by_name = dict(given.items())
    for name in by_name:
        if name not in chains:
            remedy = suggestion(name, chains)
            if name in states:
                remedy = f"Give {what} under each treatment's name."
            raise InputError(f"{what}: '{name}' is not a treatment. {remedy}")
    return by_name


def _over_time(
    period: Callable[[int], DecisionProcess],
    chains: Mapping[Any, _MarkovChain],
    horizon: int | None,
) -> DecisionProcess:
    changing = [name for name, chain in chains.items() if not chain.is_constant]
    if not changing:
        return period(0)
    if horizon is None:
        raise InputError(
            f"The chains of {listing(changing)} change with time. "
            "Give a horizon, the number of reviews."
        )
    reviews = whole_number(horizon, "horizon", least=1)
    limits.HORIZON.check(reviews, "horizon")
    return DecisionProcess.by_step(map(period, range(reviews)))
