"""Treatment effects. Each returns a new chain of the same kind, and leaves the given one alone.

|                    | Discrete            | Continuous      | Semi-Markov               |
|--------------------|---------------------|-----------------|---------------------------|
| relative risk r    | probability × r     | rate × r        | chance of the jump × r    |
| hazard ratio r     | underlying rate × r | rate × r        | cause-specific hazard × r |
| waiting longer by k| probability / (1+k) | rate / (1+k)    | holding time × (1+k)      |

Prevention and cure are relative risks of 1 − k and 1 + k. Staying put takes the rest of a row.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.errors import InputError, listing
from carepath.models import semi_markov_effects
from carepath.models.arguments import finite_number
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.dynamics import Moves
from carepath.models.labels import Floats, Ints, Matrix, is_collection, is_state, position
from carepath.models.matrices import off_diagonal, row_sums, with_diagonal
from carepath.models.semi_markov import SemiMarkovChain

AnyChain: TypeAlias = DiscreteChain | ContinuousChain | SemiMarkovChain
_Chain = TypeVar("_Chain", bound=AnyChain)
Transitions: TypeAlias = Hashable | Iterable[Hashable]
"""A pair (from, to), or a state for all of its exits, or a list of these."""
Ratios: TypeAlias = Mapping[Any, Any] | pd.Series
"""`{(from, to): ratio}`, `{from: {to: ratio}}`, or `{from: ratio}` for all of a state's exits."""


def prevention(chain: _Chain, effectiveness: float, transitions: Transitions) -> _Chain:
    """The chain with the probabilities or rates of `transitions` multiplied by 1 − effectiveness.

    `transitions` is a pair (from, to), or a state for all of its exits, or a list of these.
    """
    share = _share(effectiveness)
    return _scaled(chain, _Factors.of(chain, _each(chain, transitions, 1 - share), "transitions"))


def cure(
    chain: _Chain, effectiveness: float, *, recovery: Transitions, setbacks: Transitions = ()
) -> _Chain:
    """The chain with `recovery` multiplied by 1 + effectiveness, and `setbacks` by 1 − that.

    Setbacks are such moves as relapse and death. Both are given as for `prevention`.
    """
    share = _share(effectiveness)
    changes = _each(chain, recovery, 1 + share) + _each(chain, setbacks, 1 - share)
    return _scaled(chain, _Factors.of(chain, changes, "recovery and setbacks"))


def relative_risk(chain: _Chain, ratios: Ratios, *, period: float | None = None) -> _Chain:
    """The chain with the probabilities of some moves multiplied by `ratios`.

    Give `{(from, to): ratio}`, or `{from: ratio}` for all of a state's exits. A continuous chain
    needs the `period` over which the risks were measured, and multiplies the chance that the move
    is the first one made within it.
    """
    factors = _Factors.of(chain, _listed(ratios), "ratios")
    if not isinstance(chain, ContinuousChain):
        if period is not None:
            raise InputError("period is for continuous chains. Here a risk is per step or jump.")
        return _scaled(chain, factors)
    if period is None:
        raise InputError(
            "A relative risk on a continuous chain needs the period over which it was measured. "
            "Give period, or use a hazard ratio."
        )
    return _mapped(chain, factors, partial(_risks_within, finite_number(period, "period", above=0)))


def hazard_ratio(chain: _Chain, ratios: Ratios) -> _Chain:
    """The chain with the hazards of some moves multiplied by `ratios`, as in `relative_risk`.

    A discrete row is read as competing rates that hold for one step, so a single exit of
    probability p becomes 1 − (1 − p)^ratio, and the other exits of a state shift a little.
    """
    factors = _Factors.of(chain, _listed(ratios), "ratios")
    if isinstance(chain, SemiMarkovChain):
        kernel = chain._engine.constant
        each = factors.at(kernel.source, kernel.target)
        changed = semi_markov_effects.with_hazard_ratios(kernel, each, chain.states)
        return factors.noted(chain._with(changed))
    return _mapped(chain, factors, _hazards if isinstance(chain, DiscreteChain) else _multiplied)


def longer_waiting(chain: _Chain, effectiveness: float, transitions: Transitions) -> _Chain:
    """The chain in which the mean wait for each of `transitions` grows by 1 + effectiveness.

    The effectiveness may be above 1, and between −1 and 0 it shortens the wait.
    """
    growth = 1 + finite_number(effectiveness, "effectiveness", above=-1)
    if isinstance(chain, SemiMarkovChain):
        factors = _Factors.of(chain, _each(chain, transitions, growth), "transitions")
        kernel = chain._engine.constant
        each = factors.at(kernel.source, kernel.target)
        changed = semi_markov_effects.with_longer_stays(kernel, each)
        return factors.noted(chain._with(changed))
    return _scaled(chain, _Factors.of(chain, _each(chain, transitions, 1 / growth), "transitions"))


@dataclass(frozen=True, eq=False)
class _Factors:
    """A factor for every move: its own if it has one, otherwise that of its state."""

    states: pd.Index
    by_state: Floats
    by_pair: pd.Series
    """Indexed by from × states + to."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, chain: AnyChain, changes: list[tuple[Any, Any]], what: str) -> _Factors:
        states = _states(chain)
        if not changes:
            raise InputError(f"{what}: name at least one move, as a pair (from, to).")
        given: dict[tuple[int, ...], float] = {}
        for key, factor in changes:
            pair = not is_state(states, key) and isinstance(key, tuple | list) and len(key) == 2
            place = tuple(position(states, state, what) for state in (key if pair else [key]))
            name = "' to '".join(str(states[at]) for at in place)
            if place in given:
                raise InputError(f"{what}: '{name}' is named twice. Give it one effect.")
            if pair and place[0] == place[1]:
                raise InputError(
                    f"{what}: '{name}' is not a move. Staying put takes the rest of the row, so "
                    "change the exits instead."
                )
            given[place] = finite_number(factor, f"The ratio for '{name}'", least=0)
        by_state, by_pair = np.ones(len(states)), {}
        for place, factor in given.items():
            if len(place) == 1:
                by_state[place[0]] = factor
            else:
                by_pair[place[0] * len(states) + place[1]] = factor
        return cls(states, by_state, pd.Series(by_pair, dtype=float), _never_made(chain, given))

    def at(self, sources: Ints, targets: Ints) -> Floats:
        own = self.by_pair.reindex(sources.astype(np.int64) * len(self.states) + targets).to_numpy()
        return np.where(np.isnan(own), self.by_state[sources], own)

    def noted(self, changed: _Chain) -> _Chain:
        vars(changed).update(notes=changed.notes + self.notes)
        return changed


def _states(chain: object) -> pd.Index:
    if not isinstance(chain, AnyChain):
        raise InputError(
            f"A treatment effect needs a chain, not {type(chain).__name__}. "
            "Give a DiscreteChain, ContinuousChain or SemiMarkovChain."
        )
    return chain.states


def _never_made(chain: AnyChain, places: Iterable[tuple[int, ...]]) -> tuple[str, ...]:
    if isinstance(chain, ContinuousChain) and any(map(callable, chain._dynamics.pieces)):
        return ()
    possible = off_diagonal(chain._possible_moves())
    exits = row_sums(possible)
    idle = [at for at in places if not (possible[at] if len(at) == 2 else exits[at])]
    names = listing("' to '".join(str(chain.states[at]) for at in place) for place in idle)
    return (f"The chain never moves from {names}, so the effect there is idle.",) if idle else ()


def _share(effectiveness: object) -> float:
    share = finite_number(effectiveness, "effectiveness", least=0)
    if share > 1:
        raise InputError(
            f"effectiveness is {share:g}, which would leave a negative probability. "
            "Give a share from 0 to 1, as 0.5 for 50%."
        )
    return share


def _each(chain: AnyChain, transitions: Any, factor: float) -> list[tuple[Any, Any]]:
    states = _states(chain)
    pair = isinstance(transitions, tuple) and len(transitions) == 2
    pair = pair and all(is_state(states, x) or not isinstance(x, tuple | list) for x in transitions)
    single = not is_collection(transitions)
    chosen = [transitions] if pair or single or is_state(states, transitions) else transitions
    return [(key, factor) for key in chosen]


def _listed(ratios: Ratios) -> list[tuple[Any, Any]]:
    if not isinstance(ratios, Mapping | pd.Series):
        raise InputError("ratios must map moves to numbers, as in {('well', 'ill'): 0.7}.")
    changes: list[tuple[Any, Any]] = []
    for key, value in ratios.items():
        nested = isinstance(value, Mapping)
        changes += [((key, to), x) for to, x in value.items()] if nested else [(key, value)]
    return changes


def _scaled(chain: _Chain, factors: _Factors) -> _Chain:
    if not isinstance(chain, SemiMarkovChain):
        return _mapped(chain, factors, _multiplied)
    kernel = chain._engine.constant
    moves = kernel.probability * factors.at(kernel.source, kernel.target)
    moves *= kernel.source != kernel.target
    _rest(row_sums(kernel.matrix(moves)), chain.states)
    changed = semi_markov_effects.with_probabilities(kernel, moves)
    return factors.noted(chain._with(changed))


_Rule: TypeAlias = Callable[[Moves, Floats, pd.Index], Floats]
"""New weights for a matrix's moves, given a factor for each."""


def _mapped(chain: _Chain, factors: _Factors, rule: _Rule) -> _Chain:
    assert not isinstance(chain, SemiMarkovChain)
    discrete = isinstance(chain, DiscreteChain)
    changed = chain.map_matrices(partial(_changed, factors, rule, discrete))
    return factors.noted(cast("_Chain", changed))


def _changed(factors: _Factors, rule: _Rule, discrete: bool, matrix: Matrix) -> Matrix:
    moves = Moves.of(off_diagonal(matrix))
    each = factors.at(moves.sources, moves.targets)
    touched = np.bincount(moves.sources, each != 1, moves.size) > 0
    weights = np.where(touched[moves.sources], rule(moves, each, factors.states), moves.weights)
    changed = moves.as_matrix(weights, sparse=sp.issparse(matrix))
    if not discrete:
        return changed
    rest = _rest(row_sums(changed), factors.states)
    return with_diagonal(changed, np.where(touched, rest, matrix.diagonal()))


def _rest(leaving: Floats, states: pd.Index) -> Floats:
    if (over := leaving > 1 + 1e-12).any():
        raise InputError(
            f"With this effect the chances of leaving {listing(states[over])} come to "
            f"{leaving.max():.6g}, which leaves a negative chance of staying. "
            "Use a smaller effect, or a hazard ratio."
        )
    return np.where(leaving < 1 - 1e-15, 1 - leaving, 0.0)


def _multiplied(moves: Moves, factors: Floats, _states: pd.Index) -> Floats:
    return moves.weights * factors


def _hazards(moves: Moves, factors: Floats, _states: pd.Index) -> Floats:
    leaving, weighted = _total(moves, moves.weights), _total(moves, moves.weights * factors)
    weighted = np.where(weighted > 0, weighted, 1.0)
    with np.errstate(divide="ignore"):
        rate = -np.log1p(-np.where(leaving > 1 - 1e-15, 1.0, leaving))
    return np.asarray(-np.expm1(-rate * weighted / leaving) * moves.weights * factors / weighted)


def _risks_within(period: float, moves: Moves, factors: Floats, states: pd.Index) -> Floats:
    rate = _total(moves, moves.weights)
    risks = -np.expm1(-rate * period) * moves.weights / rate * factors
    leaving = _total(moves, risks)
    touched = _total(moves, 1.0 * (factors != 1)) > 0
    if (certain := touched & (leaving >= 1)).any():
        where = listing(states[moves.sources[certain]].unique())
        raise InputError(
            f"With this effect the risk of leaving {where} "
            f"within the period is {leaving[certain].max():.6g}, which no rate gives. "
            "Use a smaller effect, or a hazard ratio."
        )
    leaving = np.where(touched & (leaving > 0), leaving, 0.5)
    return np.asarray(-np.log1p(-leaving) / period * risks / leaving)


def _total(moves: Moves, weights: Floats) -> Floats:
    """For each move, the sum of `weights` over the moves from its state."""
    return np.bincount(moves.sources, weights, moves.size).astype(float)[moves.sources]
