"""A Markov decision process: in each state, a choice of actions with chances and costs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from carepath.errors import InputError, listing
from carepath.policy import arrays, checks
from carepath.policy import table as long_table
from carepath.policy.pairs import Floats, Pairs


@dataclass(frozen=True, init=False, eq=False, repr=False)
class DecisionProcess:
    """States, the actions open in each, where each action leads and what it costs.

    Args:
        transitions: Probabilities [action][from][to]: an array, a list of dense or sparse
            matrices or DataFrames, or a mapping from action to matrix. Sparse stays sparse.
        costs: The cost of one step, as [state][action], as [action][from][to], or as [state].
        states: Names of the states. The default is a DataFrame's labels, or else 0..n-1.
        actions: Names of the actions, or a mapping from each state to its own list of names,
            one for each matrix in turn. A shorter list leaves the later matrices unused there.
        available: True or False by [state][action]. Rows of unavailable actions are not read.
        outcomes: Other amounts to keep track of, by name, each shaped like `costs`.
        maximize: Treat `costs` as rewards, and seek the most.
        rescale: Divide rows that do not sum to 1 by their sum, and say so in `notes`.
    """

    states: pd.Index
    actions: pd.Index
    maximize: bool
    notes: tuple[str, ...]
    _pairs: Pairs
    _steps: tuple[Pairs, ...]

    def __init__(
        self,
        transitions: Any,
        costs: Any,
        *,
        states: Iterable[Any] | None = None,
        actions: Iterable[Any] | Mapping[Any, Sequence[Any]] | None = None,
        available: Any = None,
        outcomes: Mapping[str, Any] | None = None,
        maximize: bool = False,
        rescale: bool = False,
    ) -> None:
        rescale = checks.flag(rescale, "rescale")
        named = _named(outcomes)
        built = arrays.from_arrays(transitions, costs, named, states, actions, available, rescale)
        self._fill(built, maximize)

    @classmethod
    def from_table(
        cls,
        table: pd.DataFrame,
        *,
        outcomes: Sequence[str] = (),
        maximize: bool = False,
        rescale: bool = False,
        place: Callable[[int], str] | None = None,
    ) -> DecisionProcess:
        """Build from the columns state, action, next_state, probability (or count) and cost.

        States and actions keep the order in which they first appear. `outcomes` names further
        columns to keep. `place` turns a row's position into words for an error, such as "line 7".
        """
        if not isinstance(outcomes, list | tuple) or not all(isinstance(n, str) for n in outcomes):
            raise InputError("outcomes must be a list of column names.")
        built = long_table.from_table(table, list(outcomes), checks.flag(rescale, "rescale"), place)
        return cls.__new__(cls)._fill(built, maximize)

    @classmethod
    def from_pairs(
        cls,
        pair_states: Iterable[Any],
        pair_actions: Iterable[Any],
        transitions: Any,
        costs: Any,
        *,
        states: Iterable[Any] | None = None,
        outcomes: Mapping[str, Any] | None = None,
        maximize: bool = False,
        rescale: bool = False,
    ) -> DecisionProcess:
        """Build from one row for each state-action pair, in any order.

        `pair_states` and `pair_actions` name each row's state and action. `transitions` is
        [pair][to], dense or sparse, with its columns in the order of `states`. `costs` and each
        of `outcomes` are [pair] or [pair][to].
        """
        rescale = checks.flag(rescale, "rescale")
        built = arrays.from_pair_arrays(
            pair_states, pair_actions, transitions, costs, _named(outcomes), states, rescale
        )
        return cls.__new__(cls)._fill(built, maximize)

    @classmethod
    def by_step(
        cls, processes: Sequence[DecisionProcess] | Iterator[DecisionProcess]
    ) -> DecisionProcess:
        """Join processes over the same states, one for each step from the first.

        Chances, costs and the actions on offer may all change. The result has a finite horizon
        of at most as many steps as there are processes.
        """
        parts = list(processes) if isinstance(processes, Sequence | Iterator) else []
        if not parts or not all(isinstance(part, cls) and not part._steps for part in parts):
            raise InputError("by_step needs a list of decision processes, one for each step.")
        head = parts[0]
        names = dict.fromkeys(name for part in parts for name in part.actions)
        actions = pd.Index(list(names), tupleize_cols=False)
        aligned: dict[int, Pairs] = {}
        notes: list[str] = []
        for step, part in enumerate(parts):
            if id(part) in aligned:
                continue
            if part.maximize != head.maximize:
                raise InputError(f"Step {step} and step 0 differ in maximize. Make them agree.")
            if set(part.outcomes) != set(head.outcomes):
                raise InputError(
                    f"Step {step} has the outcomes [{listing(part.outcomes)}], but step 0 has "
                    f"[{listing(head.outcomes)}]. Give every step the same ones."
                )
            order = checks.positions(head.states, part.states, f"Step {step}")
            aligned[id(part)] = part._pairs.renumbered(order, actions.get_indexer(part.actions))
            notes += [f"Step {step}: {note}" for note in part.notes]
        steps = tuple(aligned[id(part)] for part in parts)
        return head._changed(actions=actions, notes=tuple(notes), _pairs=steps[0], _steps=steps)

    @property
    def outcomes(self) -> tuple[str, ...]:
        """The names of the outcomes that the process carries beside its costs."""
        return tuple(self._pairs.outcomes)

    @property
    def steps(self) -> int | None:
        """How many steps a process from `by_step` covers; None if it never changes."""
        return len(self._steps) or None

    def to_table(self) -> pd.DataFrame:
        """Every possible transition, in the columns that `from_table` reads.

        Each outcome has a column. A process that changes by step has a first column, step.
        """
        if not self._steps:
            return long_table.to_table(self._pairs, self.states, self.actions)
        tables = [long_table.to_table(pairs, self.states, self.actions) for pairs in self._steps]
        joined = pd.concat(dict(enumerate(tables)), names=["step"])
        return joined.reset_index("step").reset_index(drop=True)

    def __repr__(self) -> str:
        steps = f", {self.steps:,} steps" if self._steps else ""
        return (
            f"DecisionProcess({len(self.states):,} states, {len(self.actions):,} actions, "
            f"{len(self._pairs.costs):,} state-action pairs{steps}, maximize={self.maximize})"
        )

    def _fill(self, built: arrays.Built, maximize: bool) -> DecisionProcess:
        layout, pairs, notes = built
        vars(self).update(
            states=layout.states,
            actions=layout.actions,
            maximize=checks.flag(maximize, "maximize"),
            notes=notes,
            _pairs=pairs,
            _steps=(),
        )
        return self

    def _changed(self, **fields: Any) -> DecisionProcess:
        changed = copy.copy(self)
        vars(changed).update(fields)
        return changed

    def _at(self, step: int) -> Pairs:
        return self._steps[step] if self._steps else self._pairs

    def _with_pairs(self, pairs: Pairs | Sequence[Pairs]) -> DecisionProcess:
        """The same labels over other pairs, or a list of them by step. Nothing is checked."""
        steps = () if isinstance(pairs, Pairs) else tuple(pairs)
        return self._changed(_pairs=steps[0] if steps else pairs, _steps=steps)

    def _with_costs(
        self, costs: Floats | Callable[[Pairs], Floats], *, maximize: bool = False
    ) -> DecisionProcess:
        """The same process with other costs by pair: a vector, or a function of a step's pairs."""

        def recosted(pairs: Pairs) -> Pairs:
            return pairs.with_costs(costs(pairs) if callable(costs) else costs)

        steps = [recosted(pairs) for pairs in self._steps]
        return self._with_pairs(steps or recosted(self._pairs))._changed(maximize=maximize)


def _named(outcomes: Any) -> Mapping[str, Any]:
    if outcomes is None:
        return {}
    if not isinstance(outcomes, Mapping) or not all(isinstance(name, str) for name in outcomes):
        raise InputError("outcomes must map each name to amounts shaped like the costs.")
    return outcomes
