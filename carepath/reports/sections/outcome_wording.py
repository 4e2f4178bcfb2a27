"""Words and small tables shared by the sections that weigh several outcomes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from carepath.policy.criterion import Criterion
from carepath.policy.tradeoffs.objective import NetBenefit, Outcome, describe
from carepath.reports.document import Headline, Table
from carepath.reports.formats import MONEY, NUMBER, Format, Units, capitalised, sentence_list
from carepath.reports.sections.policy_wording import MOST_NAMED
from carepath.reports.sections.schedule import schedule_table

OPEN_ROWS = 60


@dataclass(frozen=True, eq=False)
class OutcomeWording:
    """`money` names the outcomes that are amounts of money.

    `without_choice` holds the states that have one action, of which there is nothing to say.
    """

    units: Units
    criterion: Criterion
    money: frozenset[str] = frozenset()
    patients: float = 1
    terminal: bool = False
    without_choice: frozenset[object] = frozenset()
    net_benefit: NetBenefit | None = None

    def valuing(self, net_benefit: NetBenefit) -> OutcomeWording:
        return replace(self, net_benefit=net_benefit, money=self.money | {"net benefit"})

    def is_money(self, name: str) -> bool:
        """In a sum, the other terms are weighted into the unit of any that has no weight."""
        return name in self.money or not self.money.isdisjoint(
            name.replace(" − ", " + ").split(" + ")
        )

    def format(self, name: str) -> Format:
        return MONEY if self.is_money(name) else NUMBER

    def unit(self, name: str) -> str:
        return ((self.units.currency if self.is_money(name) else "") + self._rate).strip()

    def heading(self, name: str, text: str = "{}") -> str:
        """`text` around the outcome's name, with its unit."""
        heading, unit = capitalised(text.format(spoken(name))), self.unit(name)
        return f"{heading} ({unit})" if unit else heading

    def figure(self, name: str, value: float) -> str:
        """An amount, with the currency if it is money."""
        return (self.units.money(value) if self.is_money(name) else NUMBER.text(value)) + self._rate

    def amount(self, name: str, value: float) -> str:
        """An amount that says what it is of: "30 naira of drug cost", "2.5 days ill"."""
        if self.is_money(name):
            return f"{self.units.money(value)} of {spoken(name)}{self._rate}"
        return f"{NUMBER.text(value)} {spoken(name)}{self._rate}"

    def headline(self, key: str, label: str, name: str, value: float) -> Headline:
        return Headline(key, capitalised(label), value, self.format(name), self.unit(name))

    def counted(self, name: str) -> str:
        """An outcome as the criterion counts it, such as "discounted cost over 5 days"."""
        criterion = self.criterion
        noun = f"discounted {spoken(name)}" if criterion.discount < 1 else spoken(name)
        if criterion.horizon:
            return f"{noun} over {self.units.period(criterion.horizon)}"
        return {"average": f"long-run {noun}", "total": f"total {noun}"}.get(criterion.name, noun)

    def aim(self, name: str, maximize: bool) -> str:
        return f"the {'highest' if maximize else 'lowest'} {self.counted(name)}"

    @property
    def population(self) -> str:
        return "" if self.patients == 1 else f" for {NUMBER.text(self.patients)} patients"

    def choices(self, policy: pd.Series) -> str:
        """What to do, given the action in each state."""
        policy = policy[[state not in self.without_choice for state in policy.index]]
        if not 0 < len(policy) <= MOST_NAMED:
            return "follow the policy table"
        named = sentence_list(f"{action} in {state}" for state, action in policy.items())
        return f"choose {named}" + (" at first" if self.criterion.horizon else "")

    def conventions(self, **more: str) -> dict[str, str]:
        step, factor = self.units.time, self.criterion.discount
        counting = {
            "finite": f"From {step} 0 (now) to {step} {(self.criterion.horizon or 1) - 1:,}"
            + (", with terminal amounts at the horizon." if self.terminal else "."),
            "discounted": f"Every {step}, without end.",
            "total": "Everything until absorption.",
            "average": f"Amounts per {step} in the long run.",
        }
        alike = f"A factor of {factor:.10g} per {step}, for all outcomes alike."
        found = {
            "Counting": counting[self.criterion.name],
            "Discounting": alike if factor < 1 else "None.",
        }
        if benefit := self.net_benefit:
            found["Net benefit"] = (
                f"{'−' if benefit.lower_is_better else ''}"
                f"{self.units.money(benefit.willingness_to_pay)} × {_term(benefit.effect)} "
                f"− {_term(benefit.cost)}."
            )
        return found | more

    def totals_table(self, caption: str, policies: Mapping[str, pd.Series]) -> Table:
        """A row for each policy and a column for each outcome, which has its own unit."""
        frame = pd.DataFrame(policies).T.rename_axis("policy")
        headings = {"policy": "Policy"} | self.outcome_headings(frame)
        formats = {f"total.{name}": self.format(name) for name in frame}
        return Table("totals", caption, frame.add_prefix("total."), formats, headings)

    def outcome_headings(self, totals: pd.DataFrame) -> dict[str, str]:
        """The prefix keeps an outcome's name from clashing with another column's."""
        return {f"total.{name}": self.heading(name) for name in totals}

    def runs_table(self, policies: Mapping[str, tuple[str, pd.DataFrame | None]]) -> list[Table]:
        """Policies by step, each with its key and heading, over the runs in which none changes."""
        given = {key: (text, frame) for key, (text, frame) in policies.items() if frame is not None}
        if not given:
            return []
        table = schedule_table(given, self.units, "The actions")
        return [replace(table, detail=True) if len(table.frame) > OPEN_ROWS else table]

    @property
    def _rate(self) -> str:
        return f" per {self.units.time}" if self.criterion.name == "average" else ""


def spoken(name: str) -> str:
    return name.replace("_", " ")


def quoted(policy: pd.Series) -> pd.Series:
    return policy.map(lambda action: f"“{action}”")


def as_choices(policy: pd.Series) -> dict[str, str]:
    return {str(state): str(action) for state, action in policy.items()}


def _term(outcome: Outcome) -> str:
    names = [outcome] if isinstance(outcome, str) else outcome
    text = spoken(describe(names if isinstance(names, Mapping) else dict.fromkeys(names, 1)))
    return f"({text})" if len(names) > 1 else text
