"""What a probabilistic analysis shows.

With net benefit B(d, θ) for strategy d and parameters θ, the acceptability of d is the share of
draws in which it has the most net benefit, and EVPI = E max B(d, θ) − max E B(d, θ). A Monte Carlo
error is the standard error that comes from having only so many draws.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from carepath import progress
from carepath.economics.checks import Floats, is_list
from carepath.economics.comparison import chosen, compare_strategies, most_benefit
from carepath.economics.information import conditional_means, value_of_choosing
from carepath.errors import InputError, suggestion
from carepath.models.arguments import confidence_level, finite_number
from carepath.notebook import result_html

Prices = float | Sequence[float] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class _Draws:
    parameters: pd.DataFrame
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    invalid: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ProbabilisticResult(_Draws):
    """`parameters`, `figures` and `choices` by draw, and the base case that they vary around.

    `invalid` lists the draws that were left out, each with its reason and its parameters.
    `groups` names the parameters that were drawn together.
    """

    figures: pd.DataFrame
    choices: pd.DataFrame
    base_figures: pd.Series
    base_choices: pd.Series

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each figure's base value, mean, spread, central interval and Monte Carlo error."""
        rows = [_described(column.to_numpy(), level) for _, column in self.figures.items()]
        table = pd.DataFrame(rows, self.figures.columns.rename("figure"), _SUMMARY, dtype=float)
        table.insert(0, "base", self.base_figures)
        return table

    def choice_shares(self) -> pd.DataFrame:
        """For each choice, the share of draws in which each option is taken."""
        draws = len(self.choices)
        rows = []
        for choice in dict.fromkeys([*self.base_choices.index, *self.choices.columns]):
            base = self.base_choices.get(choice)
            taken = self.choices[choice].value_counts() if choice in self.choices else {}
            counts = {**({} if base is None else {base: 0}), **taken}
            rows += [(choice, option, option == base, n / draws) for option, n in counts.items()]
        table = pd.DataFrame(rows, columns=["choice", "option", "base_case", "share"])
        table["monte_carlo_error"] = _share_error(table["share"].astype(float), draws)
        return table.set_index(["choice", "option"])

    def __repr__(self) -> str:
        return f"<ProbabilisticResult of {len(self.figures):,} draws>"

    def _repr_html_(self) -> str:
        tables = [table for table in (self.summary(), self.choice_shares()) if len(table)]
        return result_html(f"Over {len(self.figures):,} draws", *tables, notes=self.notes)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ProbabilisticComparison(_Draws):
    """`costs` and `effects` by draw and strategy, with the `parameters` of each draw.

    `invalid` lists the draws that were left out, each with its reason and its parameters.
    `groups` names the parameters that were drawn together. Methods use `willingness_to_pay` unless
    they are given another. To analyse draws made elsewhere, build one from the three tables.
    """

    costs: pd.DataFrame
    effects: pd.DataFrame
    willingness_to_pay: float | None = None

    def __post_init__(self) -> None:
        names = ("costs", "effects", "parameters")
        costs, effects, parameters = (_numbers(getattr(self, name), name) for name in names)
        if not (costs.index.equals(effects.index) and costs.index.equals(parameters.index)):
            raise InputError("costs, effects and parameters must list the same draws, in order.")
        if set(costs.columns) != set(effects.columns) or len(costs) < 2 or costs.empty:
            raise InputError("Give costs and effects for the same strategies, in 2 or more draws.")
        for name, table in zip(names, (costs, effects[costs.columns], parameters), strict=True):
            object.__setattr__(self, name, table)

    def compare(self, *, willingness_to_pay: float | None = None) -> pd.DataFrame:
        """`compare_strategies` on the mean costs and effects."""
        price = self.willingness_to_pay if willingness_to_pay is None else willingness_to_pay
        return compare_strategies(self.costs.mean(), self.effects.mean(), willingness_to_pay=price)

    def summary(self, *, level: float = 0.95) -> pd.DataFrame:
        """Mean, spread, central interval and Monte Carlo error by figure and strategy.

        Increments are over the first strategy, draw by draw.
        """
        totals = {"cost": self.costs.to_numpy(), "effect": self.effects.to_numpy()}
        if self.willingness_to_pay is not None:
            totals["net_benefit"] = self._benefit(self.willingness_to_pay)
        strategies = list(enumerate(self.costs.columns))
        rows = {
            (n, s): _described(t[:, at], level) for n, t in totals.items() for at, s in strategies
        }
        for name, total in totals.items():
            for at, strategy in strategies[1:]:
                rows[f"incremental_{name}", strategy] = _described(
                    total[:, at] - total[:, 0], level
                )
        index = pd.MultiIndex.from_tuples(rows, names=["figure", "strategy"])
        return pd.DataFrame(list(rows.values()), index, _SUMMARY)

    def acceptability(self, willingness_to_pay: Prices = None) -> pd.DataFrame:
        """The chance that each strategy is best, at each price. Ties share a draw equally."""
        prices = self._prices(willingness_to_pay)
        costs, effects = np.asfortranarray(self.costs), np.asfortranarray(self.effects)
        rows = []
        for price in prices:
            best = most_benefit(costs, effects, price)
            rows.append((best / best.sum(axis=1, keepdims=True)).mean(axis=0))
        return pd.DataFrame(rows, prices, self.costs.columns)

    def acceptability_frontier(self, willingness_to_pay: Prices = None) -> pd.DataFrame:
        """The `strategy` of most mean net benefit at each price, and the chance that it is best."""
        chances = self.acceptability(willingness_to_pay)
        means = (self.costs.mean().to_numpy(), self.effects.mean().to_numpy())
        best = chosen(*means, chances.index.to_numpy()[:, None])
        chance = chances.to_numpy()[np.arange(len(best)), best]
        error = _share_error(chance, len(self.costs))
        table = {"strategy": chances.columns[best], "probability": chance, _SUMMARY[-1]: error}
        return pd.DataFrame(table, chances.index)

    def evpi(self, willingness_to_pay: Prices = None) -> pd.DataFrame:
        """The expected value of perfect information at each price, with its Monte Carlo error."""
        prices = self._prices(willingness_to_pay)
        rows = [value_of_choosing(self._benefit(price)) for price in prices]
        return pd.DataFrame(rows, prices, ["evpi", _SUMMARY[-1]])

    def evppi(
        self,
        groups: Mapping[str, Sequence[str]] | None = None,
        *,
        willingness_to_pay: float | None = None,
    ) -> pd.DataFrame:
        """The expected value of learning each group of parameters, by regression, largest first.

        By default each parameter is a group, or each set that was drawn together.
        """
        prices = self._prices(willingness_to_pay)
        if len(prices) != 1:
            raise InputError("Give evppi one willingness_to_pay.")
        benefit = self._benefit(prices[0])
        if groups is None:
            groups = self.groups or {name: [name] for name in self.parameters}
        if not isinstance(groups, Mapping):
            raise InputError("groups must map the name of each group to a list of parameters.")
        rows = {}
        with progress.task("Valuing information", len(groups)) as advance:
            for group, members in groups.items():
                known = self.parameters[self._members(members)].to_numpy()
                rows[group] = value_of_choosing(benefit, conditional_means(known, benefit))
                advance(1)
        index = pd.Index(list(rows), name="parameters")
        table = pd.DataFrame(list(rows.values()), index, ["evppi", _SUMMARY[-1]], dtype=float)
        return table.sort_values("evppi", ascending=False, kind="stable")

    def _members(self, members: Any) -> list[str]:
        names: list[str] = []
        for name in members if is_list(members) or isinstance(members, set) else [members]:
            if name not in self.parameters and name not in self.groups:
                known = dict.fromkeys([*self.groups, *self.parameters])
                raise InputError(f"'{name}' was not drawn. {suggestion(name, known)}")
            names += [name] if name in self.parameters else self.groups[name]
        return list(dict.fromkeys(names))

    def _benefit(self, price: float) -> Floats:
        # Column order makes reductions over a few strategies several times faster.
        return np.asfortranarray(price * self.effects.to_numpy() - self.costs.to_numpy())

    def _prices(self, given: Any) -> pd.Index:
        given = self.willingness_to_pay if given is None else given
        if given is None:
            raise InputError("Give a willingness_to_pay, the price of one unit of effect.")
        listed = given if is_list(given) else [given]
        prices = [finite_number(price, "willingness_to_pay", least=0) for price in listed]
        return pd.Index(prices, name="willingness_to_pay", dtype=float)

    def __repr__(self) -> str:
        return f"<ProbabilisticComparison of {list(self.costs)} in {len(self.costs):,} draws>"

    def _repr_html_(self) -> str:
        return result_html(f"Over {len(self.costs):,} draws", self.summary(), notes=self.notes)


_SUMMARY = ["mean", "standard_deviation", "lower", "upper", "monte_carlo_error"]


def _described(values: Floats, level: float) -> list[float]:
    tail = (1 - confidence_level(level)) / 2
    with np.errstate(invalid="ignore"):
        # Measured from one of the values, so that a figure which never moves has no spread at all.
        spread = (values - values[0]).std(ddof=1)
        lower, upper = np.quantile(values, [tail, 1 - tail])
        return [values.mean(), spread, lower, upper, spread / np.sqrt(len(values))]


def _share_error(share: Any, draws: int) -> Any:
    return np.sqrt(np.maximum(share * (1 - share), 0) / draws)


def _numbers(table: Any, what: str) -> pd.DataFrame:
    try:
        numbers = pd.DataFrame(table).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a table of numbers, with a row for each draw.") from None
    if numbers.columns.has_duplicates:
        raise InputError(f"{what} has two columns of one name. Give each its own.")
    for name, column in numbers.items():
        if not np.isfinite(column).all():
            raise InputError(f"{what}: '{name}' is not a finite number in every draw. Check it.")
    return numbers
