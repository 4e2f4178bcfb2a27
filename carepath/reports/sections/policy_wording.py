"""The recommendation, and the conventions behind it, in plain words."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from carepath.policy.solution import Solution
from carepath.reports.formats import MONEY, NUMBER, Units, sentence_list

MOST_NAMED = 5


@dataclass(frozen=True)
class Wording:
    """The words for one solution's amounts, which may be costs or rewards."""

    solution: Solution
    units: Units

    @property
    def maximize(self) -> bool:
        return self.solution._process.maximize

    @property
    def noun(self) -> str:
        return "reward" if self.maximize else "cost"

    @property
    def unit(self) -> str:
        """The unit of the values, which for the average criterion are rates."""
        currency = "" if self.maximize else self.units.currency
        rate = f" per {self.units.time}" if self.solution.criterion == "average" else ""
        return (currency + rate).strip()

    @property
    def objective(self) -> str:
        solution = self.solution
        noun = f"discounted {self.noun}" if solution.discount_factor < 1 else self.noun
        if solution.horizon:
            return f"{noun} over {self.units.period(solution.horizon)}"
        return {"average": f"long-run {noun}", "total": f"total {noun}"}.get(
            solution.criterion, noun
        )

    @property
    def extra(self) -> str:
        return "Reward lost" if self.maximize else self.units.priced("Extra cost")

    def total(self, text: str) -> str:
        """A heading for totals."""
        return text if self.maximize else self.units.priced(text)

    def value(self, text: str) -> str:
        """A heading for values."""
        return f"{text} ({self.unit})" if self.unit else text

    def amount(self, value: float) -> str:
        text = NUMBER.text(value) if self.maximize else self.units.money(value)
        return f"{text} per {self.units.time}" if self.solution.criterion == "average" else text

    def recommendation(self, choosing: pd.Series) -> str:
        """`choosing` is the policy in the states that have more than one action."""
        aim = f"For the {'highest' if self.maximize else 'lowest'} {self.objective}"
        if choosing.empty:
            return "Each state has just one action, so there is nothing to choose."
        if len(choosing) <= MOST_NAMED:
            choices = [f"“{action}” in {_state(state)}" for state, action in choosing.items()]
            return f"{aim}, choose {sentence_list(choices)}."
        counts = choosing.value_counts()
        uses = [f"“{action}” in {count:,}" for action, count in counts.iloc[:3].items()]
        if len(counts) > 3:
            uses.append(f"other actions in {counts.iloc[3:].sum():,}")
        return (
            f"{aim}, follow the policy table. Of the {len(choosing):,} states with a choice, "
            f"it takes {sentence_list(uses)}."
        )

    def outcome(self, values: pd.Series, overall: float | None) -> str:
        lead = f"The expected {self.noun} is"
        if overall is not None:
            return f"{lead} {self.amount(overall)} from the given start."
        if is_level(values):
            return f"{lead} {self.amount(values.iloc[0])}, whatever the starting state."
        if len(values) <= MOST_NAMED:
            parts = [f"{self.amount(value)} from {_state(at)}" for at, value in values.items()]
            return f"{lead} {sentence_list(parts)}."
        return f"{lead} {self._range(values)}."

    def saving(self, savings: pd.Series, overall: float | None) -> str:
        if not savings.any():
            return "Current practice is already as good."
        verb = "gains" if self.maximize else "saves"
        size = self._range(savings) if overall is None else self.amount(overall)
        return f"Against current practice this {verb} {size}."

    def conventions(self) -> dict[str, str]:
        solution, step = self.solution, self.units.time
        counted = {
            "finite": f"Each {step}'s {self.noun} is counted once, from {step} 0 (now) to {step} "
            f"{(solution.horizon or 1) - 1:,}.",
            "discounted": f"Every {step} is counted, without end.",
            "total": "Everything is counted, undiscounted, until absorption.",
            "average": f"The {self.noun} per {step} in the long run (the gain). The bias is what "
            "a start in each state adds to the total.",
        }
        found = {"Counting": counted[solution.criterion]}
        if solution._criterion.terminal.any():
            found["Counting"] += f" A terminal {self.noun} is added at the horizon."
        factor = solution.discount_factor
        found["Discounting"] = (
            f"A factor of {factor:.10g} per {step}; the first {step} is not discounted."
            if factor < 1
            else "None."
        )
        found["Method"] = (
            f"{solution.method.replace('_', ' ').capitalize()}, with the {solution.engine} engine."
        )
        found["Accuracy"] = (
            f"Every value is proven to be within {solution.error_bound:.1e} of the optimum."
        )
        return found

    def _range(self, values: pd.Series) -> str:
        if is_level(values):
            return self.amount(values.iloc[0])
        low = (NUMBER if self.maximize else MONEY).text(values.min())
        return f"between {low} and {self.amount(values.max())}, depending on the starting state"


def is_level(values: pd.Series) -> bool:
    """Whether the values are the same to more digits than are shown."""
    return bool(np.ptp(values.to_numpy()) <= 1e-7 * values.abs().max())


def _state(name: object) -> str:
    """A bare number or code reads badly in a sentence."""
    text = str(name)
    return text if len(text) > 2 and any(sign.isalpha() for sign in text) else f"state {text}"
