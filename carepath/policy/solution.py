"""Results with labels: the values of a given policy, and the optimal policy with its evidence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.notebook import result_html
from carepath.policy import average
from carepath.policy.answer import Answer, largest
from carepath.policy.criterion import Criterion
from carepath.policy.pairs import Floats, Ints, Matrix, Pairs
from carepath.policy.process import DecisionProcess

if TYPE_CHECKING:
    from carepath.models.discrete import DiscreteChain


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What a policy costs, or earns, from each state. `evaluate` returns one."""

    _process: DecisionProcess
    _criterion: Criterion
    _answer: Answer

    @property
    def criterion(self) -> str:
        """One of "finite", "discounted", "total" and "average"."""
        return self._criterion.name

    @property
    def horizon(self) -> int | None:
        """The number of steps, if it is finite."""
        return self._criterion.horizon

    @property
    def discount_factor(self) -> float:
        """The weight of each step relative to the one before; 1 if nothing is discounted."""
        return self._criterion.discount

    @property
    def values(self) -> pd.Series:
        """The expected cost by state: with all steps to go, or a step in the long run."""
        return self._by_state(self._answer.values, "value")

    @property
    def gain(self) -> pd.Series | None:
        """The long-run cost a step, by state. None unless the criterion is "average"."""
        return None if self._answer.bias is None else self._by_state(self._answer.values, "gain")

    @property
    def bias(self) -> pd.Series | None:
        """What a start in each state adds, in all, to steps × gain. None unless "average"."""
        return None if self._answer.bias is None else self._by_state(self._answer.bias, "bias")

    @property
    def error_bound(self) -> float:
        """A proven bound on the error of every one of `values`, rounding included."""
        return float(self._answer.bound)

    @property
    def values_by_step(self) -> pd.DataFrame | None:
        """The cost still to come, step by state, from 0 to the horizon. None without one."""
        if self._answer.values_by_step is None:
            return None
        return self._by_step(self._signed(self._answer.values_by_step))

    @property
    def notes(self) -> tuple[str, ...]:
        """What the reader of the result should know."""
        return (*self._process.notes, *self._answer.notes)

    @cached_property
    def chain(self) -> DiscreteChain:
        """The chain that the policy induces. It changes by step where the policy or model does."""
        from carepath.models.discrete import DiscreteChain  # slow to import, and seldom needed

        made: dict[tuple[Pairs, bytes], Matrix] = {}
        matrices = []
        for step in range(self.horizon or 1):
            pairs, choice = self._process._at(step), self._choice_at(step)
            key = (pairs, choice.tobytes())
            if key not in made:
                made[key] = pairs.matrix[choice]
            matrices.append(made[key])
        if len(made) == 1:
            return DiscreteChain(matrices[0], self._process.states)
        return DiscreteChain.by_step(matrices, self._process.states)

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._summary()!r}"

    def _repr_html_(self) -> str:
        return result_html(self._heading(), self._summary(), notes=self.notes)

    def _heading(self) -> str:
        steps = f", {self.horizon:,} step{'s' * (self.horizon > 1)}" if self.horizon else ""
        factor = f", discount factor {self.discount_factor}" if self.discount_factor < 1 else ""
        return (
            f"{type(self).__name__} ({self.criterion}{steps}{factor}; "
            f"error at most {self.error_bound:.1e})"
        )

    def _summary(self) -> pd.DataFrame:
        columns = [self.values] if self.bias is None else [self.gain, self.bias]
        return pd.concat(columns, axis=1)

    @property
    def _choice(self) -> Ints:
        return self._answer.choice

    @property
    def _choices(self) -> Ints:
        return np.array([self._choice_at(step) for step in range(self.horizon or 1)])

    def _choice_at(self, step: int) -> Ints:
        if self._answer.offsets is None:
            return self._answer.choice
        choice: Ints = self._process._at(step).first[:-1] + self._answer.offsets[step]
        return choice

    def _signed(self, amounts: Floats) -> Floats:
        """A new array in the user's sign, without negative zeros."""
        return 0.0 - amounts if self._process.maximize else 0.0 + amounts

    def _by_state(self, amounts: Floats, name: str) -> pd.Series:
        index = self._process.states.rename("state")
        return pd.Series(self._signed(amounts), index=index, name=name, copy=False)

    def _by_step(self, cells: Any) -> pd.DataFrame:
        index, columns = (
            pd.RangeIndex(len(cells), name="step"),
            self._process.states.rename("state"),
        )
        return pd.DataFrame(cells, index=index, columns=columns, copy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Evaluation):
    """The best policy, its values and how much worse each alternative is. `solve` returns one.

    `error_bound` holds twice over: `values` are that close to the optimum, and that close to
    what `policy` really achieves.
    """

    engine: str

    @property
    def method(self) -> str:
        """The method that was used; never "auto"."""
        return self._answer.method

    @property
    def iterations(self) -> int:
        """How many times the method chose actions afresh."""
        return self._answer.iterations

    @property
    def policy(self) -> pd.Series:
        """The action to take in each state; with a horizon, at the first step."""
        actions = self._process.actions.take(self._process._pairs.action[self._choice])
        return pd.Series(actions, index=self._process.states.rename("state"), name="action")

    @property
    def policy_by_step(self) -> pd.DataFrame | None:
        """The action to take, step by state, from step 0. None without a horizon."""
        if self.horizon is None:
            return None
        codes = [
            self._process._at(step).action[self._choice_at(step)] for step in range(self.horizon)
        ]
        return self._by_step(self._process.actions.to_numpy()[np.array(codes)])

    @property
    def extra_costs(self) -> pd.DataFrame:
        """Every action's extra cost over the best, at the first step. See `extra_costs_at`."""
        return self.extra_costs_at(0)

    @property
    def ties(self) -> pd.DataFrame:
        """The rows of `extra_costs` for actions that are not chosen, but are as good."""
        extra = self.extra_costs
        return extra[extra["tied"] & ~extra["chosen"]].reset_index(drop=True)

    def extra_costs_at(self, step: int) -> pd.DataFrame:
        """The cost of taking each action once at `step`, and following the policy afterwards.

        There is a row for each state and action. `extra_cost` is the loss against the chosen
        action, so it is never negative, even for rewards. `chosen` marks the policy, and `tied`
        the actions that the error bound cannot tell from another best one.

        For the average criterion, `extra_gain` is the rise in the long-run cost a step. Where
        that is not 0 the loss never ends, and `extra_cost` is infinite.
        """
        whole = isinstance(step, int | np.integer) and not isinstance(step, bool)
        if not whole or not 0 <= step < (self.horizon or np.inf):
            last = f" to {self.horizon - 1:,}" if self.horizon else ""
            raise InputError(f"step is {step!r}, but must be a whole number from 0{last}.")
        pairs, choice = self._process._at(step), self._choice_at(step)
        extra, doubt, more = self._losses(pairs.with_costs(self._signed(pairs.costs)), choice, step)
        best = extra <= doubt
        columns = {
            "state": self._process.states.take(pairs.state),
            "action": self._process.actions.take(pairs.action),
            "extra_cost": np.maximum(extra, 0.0),
            "chosen": np.arange(len(extra)) == choice[pairs.state],
            "tied": best & (np.bincount(pairs.state, best) > 1)[pairs.state],
        }
        return pd.DataFrame(columns | more)

    def saving(self, other: Evaluation) -> pd.Series:
        """How much better this policy is than another, such as current practice, by state."""
        if not (
            isinstance(other, Evaluation)
            and other._process.states.equals(self._process.states)
            and other._process.maximize == self._process.maximize
            and (other.criterion, other.horizon) == (self.criterion, self.horizon)
            and other.discount_factor == self.discount_factor
            and np.array_equal(other._criterion.terminal, self._criterion.terminal)
        ):
            raise InputError("Evaluate the other policy on the same states and criterion.")
        saved = other._answer.values - self._answer.values
        return pd.Series(saved, index=self._process.states.rename("state"), name="saving")

    def _losses(
        self, pairs: Pairs, choice: Ints, step: int
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        """Each pair's loss against the chosen one, the doubt in it, and any further columns."""
        answer = self._answer
        later = answer.values if answer.bias is None else answer.bias
        if answer.values_by_step is not None:
            later = answer.values_by_step[step + 1]
        ahead = pairs.lookahead(later, self.discount_factor)
        chosen = ahead[choice][pairs.state]
        extra = ahead - chosen
        doubt = 2 * answer.bound + 8 * pairs.rounding * (largest(later) + np.abs(chosen))
        extra[np.abs(extra) <= pairs.rounding * np.abs(chosen)] = 0.0
        if answer.bias is None:
            return extra, doubt, {}
        noise = answer.bound + 16 * pairs.rounding * largest(answer.values)
        rise = np.maximum(average.gain_changes(pairs, answer.values, noise), 0.0)
        rise[choice] = 0.0
        return np.where(rise > 0, np.inf, extra), doubt, {"extra_gain": rise}

    def _summary(self) -> pd.DataFrame:
        return pd.concat([self.policy, super()._summary()], axis=1)
