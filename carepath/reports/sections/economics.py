"""The sections for a comparison of strategies and for a budget impact."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import pandas as pd

from carepath.economics import BudgetImpact, CohortResult, compare_strategies
from carepath.economics.evaluation import BEST, figure_name
from carepath.reports.charts import economics as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import (
    MONEY,
    NUMBER,
    PERCENT,
    ROUNDED,
    Units,
    capitalised,
    sentence_list,
)

_MOST_PANELS = 8
_MOST_BARS = 30
_MOST_NAMED = 4


@dataclass(frozen=True)
class Terms:
    """The words for money and for the effect that strategies are compared on."""

    units: Units
    effect: str
    cohort_size: float = 1.0

    @property
    def for_whom(self) -> str:
        return (
            "a person" if self.cohort_size == 1 else f"for {NUMBER.text(self.cohort_size)} people"
        )

    @property
    def per_effect(self) -> str:
        plural = self.effect.endswith("s") and not self.effect.endswith(("ss", "us", "is"))
        return f"per {self.effect[:-1]}" if plural else f"per unit of {self.effect}"

    @property
    def ratio_unit(self) -> str:
        return f"{self.units.currency} {self.per_effect}".strip()

    def price(self, amount: float) -> str:
        return f"{self.units.money(amount)} {self.per_effect}"

    def headline(self, quantity: str, strategy: str, other: str | None, value: float) -> Headline:
        words, form, unit = {
            "cost": ("Cost", MONEY, self.units.currency),
            "effect": (capitalised(self.effect), NUMBER, ""),
            "net_benefit": ("Net benefit", MONEY, self.units.currency),
            "incremental_cost": ("Extra cost", MONEY, self.units.currency),
            "incremental_effect": (f"Extra {self.effect}", NUMBER, ""),
            "incremental_net_benefit": ("Extra net benefit", MONEY, self.units.currency),
            "icer": ("ICER", MONEY, self.ratio_unit),
        }[quantity]
        label = f"{words}, {strategy}" + ("" if other is None else f" against {other}")
        return Headline(figure_name(quantity, strategy, other), label, value, form, unit)

    def every_headline(self, strategies: Sequence[str]) -> Iterator[Headline]:
        """The words for each figure that a sensitivity analysis of these strategies can have."""
        totals = ("cost", "effect", "net_benefit")
        for strategy in strategies:
            yield from (self.headline(quantity, strategy, None, 0) for quantity in totals)
        for other, strategy in combinations(strategies, 2):
            for quantity in (*(f"incremental_{total}" for total in totals), "icer"):
                yield self.headline(quantity, strategy, other, 0)


def counting_conventions(result: CohortResult) -> dict[str, str]:
    return dict(
        zip(("Horizon", "Counting", "Discounting", "Timing"), result.conventions, strict=True)
    )


def cost_effectiveness_section(result: CohortResult, units: Units, *, subgroups: bool) -> Section:
    """Totals and their breakdowns, after the incremental analysis if there is an effect."""
    terms, totals = Terms(units, result.effect or ""), result.totals()
    strategies = list(totals.index)
    headlines: list[Headline] = []
    blocks: list[Block] = []
    cheapest = totals["cost"].idxmin()
    choices = {BEST: str(cheapest)} if result.effect is None else {}
    summary = f"{cheapest} costs the least: {units.money(totals['cost'].min())}."
    if result.effect is not None:
        table = result.compare()
        summary = finding(table, terms, result.willingness_to_pay)
        for name, row in table.dropna(subset="icer").iterrows():
            earlier, later = sorted([name, row["compared_with"]], key=strategies.index)
            headlines.append(terms.headline("icer", later, earlier, row["icer"]))
        if "best" in table:
            choices[BEST] = str(next(name for name in strategies if table.loc[name, "best"]))
        labels = (capitalised(terms.effect), units.priced("Cost"))
        blocks += [
            comparison_table(table, terms, "Incremental analysis"),
            Chart(
                "plane", "Cost-effectiveness plane", partial(charts.frontier_plane, table, *labels)
            ),
        ]
    for name in strategies:
        headlines.append(terms.headline("cost", name, None, totals.loc[name, "cost"]))
        if result.effect is not None:
            headlines.append(terms.headline("effect", name, None, totals.loc[name, result.effect]))
    blocks += _breakdowns(result, units, subgroups)
    blocks += _traces(result, strategies)
    return Section(summary, blocks, headlines, result.notes, counting_conventions(result), choices)


def finding(table: pd.DataFrame, terms: Terms, price: float | None) -> str:
    """An incremental analysis in a few sentences."""
    frontier, steps = table[table["on_frontier"]], table.dropna(subset="icer")
    money, first = terms.units.money, table.iloc[0]
    if len(table) == 1:
        gives = f"{ROUNDED.text(first['effect'])} {terms.effect}"
        return f"{first.name} costs {money(first['cost'])} and gives {gives}."
    if steps.empty and len(frontier) == 1:
        return f"{frontier.index[0]} dominates: no other strategy costs less or achieves more."
    if steps.empty:
        return f"{sentence_list(frontier.index)} tie: no strategy costs less or achieves more."
    sentences = []
    if price is not None:
        best = table.index[table["best"]]
        verb = "has" if len(best) == 1 else "have"
        sentences.append(
            f"At {terms.price(price)}, {sentence_list(best)} {verb} the most net benefit."
        )
    sentences += [
        f"{name} adds {ROUNDED.text(row['incremental_effect'])} {terms.effect} to "
        f"{row['compared_with']} for {money(row['incremental_cost'])} more, "
        f"which is {terms.price(row['icer'])}."
        for name, row in steps.head(_MOST_NAMED).iterrows()
    ]
    beaten = table.index[~table["on_frontier"]]
    if 0 < len(beaten) <= _MOST_NAMED:
        sentences += [f"{name} is {table.loc[name, 'status']}." for name in beaten]
    return " ".join(sentences)


def comparison_table(table: pd.DataFrame, terms: Terms, caption: str) -> Table:
    priced = terms.units.priced
    headings = {
        "strategy": "Strategy",
        "cost": priced("Cost"),
        "effect": capitalised(terms.effect),
        "incremental_cost": priced("Extra cost"),
        "incremental_effect": f"Extra {terms.effect}",
        "icer": f"ICER ({terms.ratio_unit})",
        "net_monetary_benefit": priced("Net benefit"),
        "status": "Status",
    }
    rivals = table.loc[table["status"] == "dominated", "compared_with"].head(_MOST_BARS)
    beaten = [f"{name} is dominated by {rival}." for name, rival in rivals.items()]
    money = ("cost", "incremental_cost", "icer", "net_monetary_benefit")
    return Table(
        "comparison",
        caption,
        table[[column for column in headings if column in table]],
        dict.fromkeys(money, MONEY),
        headings,
        note=" ".join(["Each ICER is against the next cheaper strategy on the frontier.", *beaten]),
        emphasised=list(table["best"]) if "best" in table else (),
    )


def _breakdowns(result: CohortResult, units: Units, subgroups: bool) -> Iterator[Block]:
    def table(key: str, caption: str, frame: pd.DataFrame, detail: bool = True) -> Table:
        headings = {name: capitalised(str(name)) for name in (*frame.index.names, *frame.columns)}
        headings |= {"cost": units.priced("Cost"), "icer": "ICER"}
        formats = {"cost": MONEY, "icer": MONEY, "share": PERCENT}
        return Table(key, caption, frame, formats, headings, detail=detail)

    both = {"discounted": result.totals(), "undiscounted": result.totals(discounted=False)}
    yield table("totals", "Totals", pd.concat(both, names=["basis"]).swaplevel(), detail=False)
    categories = result.by_category()
    if categories.shape[1] > 1:
        caption = units.priced("Discounted cost by category")
        headings = {name: capitalised(str(name)) for name in ("strategy", *categories)}
        yield Table("by_category", caption, categories, MONEY, headings)
        draw = partial(charts.category_bars, categories.head(_MOST_BARS), units.priced("Cost"))
        yield Chart("by_category", "Where the money goes", draw)
    if subgroups:
        caption = "Discounted totals for one person in each subgroup"
        yield table("by_subgroup", caption, _with_subgroup_icers(result), detail=False)
    for by, frame in (("state", result.by_state()), ("year", result.by_year())):
        yield table(f"by_{by}", f"Discounted totals by {by}", frame, len(frame) > _MOST_BARS)
    plain = result.by_year(discounted=False)
    yield table("by_year_undiscounted", "Undiscounted totals by year", plain)


def _with_subgroup_icers(result: CohortResult) -> pd.DataFrame:
    table = result.by_subgroup().swaplevel()
    parts = []
    for _, part in table.groupby(level="subgroup", sort=False):
        if result.effect is not None:
            ranked = compare_strategies(part["cost"], part[result.effect]).reindex(part.index)
            part = pd.concat([part, ranked[["icer", "status"]]], axis="columns")
        parts.append(part)
    return pd.concat(parts)


def _traces(result: CohortResult, strategies: Sequence[str]) -> Iterator[Block]:
    traces = {name: result.trace(name) for name in strategies}
    ledger = result._ledger
    by_year = {name: traces[name].set_axis(ledger.times) for name in strategies[:_MOST_PANELS]}
    ylabel = "Share of the cohort" if ledger.cohort_size == 1 else "People"
    caption = "The cohort over time" + (
        f", for the first {_MOST_PANELS} strategies" if len(traces) > _MOST_PANELS else ""
    )
    yield Chart("trace", caption, partial(charts.trace_lines, by_year, ylabel))
    frame = pd.concat(traces, names=["strategy"], sort=False).fillna(0.0)
    headings = {"strategy": "Strategy", "cycle": "Cycle"}
    caption = f"{ylabel} in each state after each cycle"
    yield Table("trace", caption, frame, NUMBER, headings, detail=True)


def budget_section(impact: BudgetImpact, result: CohortResult, units: Units) -> Section:
    """The change in spending, year by year."""
    by_year, priced = impact.by_year, units.priced
    total, peak = by_year["impact"].sum(), by_year["impact"].abs().idxmax()
    span = f"{len(by_year)} years" if len(by_year) > 1 else "one year"
    change = "adds {} to" if total >= 0 else "saves {} of"
    summary = (
        f"Over {span} the change {change.format(units.money(abs(total)))} the "
        f"{units.money(by_year['current_cost'].sum())} that current practice would cost. "
        f"The impact is largest in year {peak}: {units.money(by_year.loc[peak, 'impact'])}."
    )
    headlines = [Headline("impact", f"Budget impact over {span}", total, MONEY, units.currency)]
    headlines += [
        Headline(f"impact.{year}", f"Year {year}", amount, MONEY, units.currency)
        for year, amount in by_year["impact"].items()
    ]
    headings = {
        "year": "Year",
        "new_patients": "New patients",
        "current_cost": priced("Current practice"),
        "new_cost": priced("With the change"),
        "impact": priced("Impact"),
        "cumulative_impact": priced("Cumulative"),
    }
    formats = {name: MONEY for name in by_year if name != "new_patients"}
    categories, year = impact.by_category, {"year": "Year"}
    draw = partial(charts.impact_bars, categories, priced("Change in spending"))
    blocks: list[Block] = [
        Table("by_year", "Budget impact by year", by_year, formats, headings),
        Chart("by_year", "Change in spending by year", draw),
        Table("by_category", priced("Impact by category"), categories, MONEY, year, detail=True),
        Table(
            "patients",
            "Patients starting each strategy",
            impact.patients,
            NUMBER,
            year,
            detail=True,
        ),
    ]
    conventions = {
        "Patients": "New patients start at the beginning of a year, and keep their strategy.",
        "Counting": counting_conventions(result)["Counting"],
        "Discounting": "A budget is not discounted.",
    }
    return Section(summary, blocks, headlines, impact.notes, conventions)
