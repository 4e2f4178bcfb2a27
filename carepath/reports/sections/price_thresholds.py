"""The section for the prices at which options enter or leave the policy."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from carepath.policy.tradeoffs.thresholds import PriceThresholds
from carepath.reports.charts import tradeoffs as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import NUMBER, capitalised
from carepath.reports.sections.outcome_wording import (
    OPEN_ROWS,
    OutcomeWording,
    as_choices,
    spoken,
)

_MOST_BARS = 24


def thresholds_section(
    found: PriceThresholds, words: OutcomeWording, price: str | None = None
) -> Section:
    """`price` is the outcome that holds the prices, if one was named."""
    table, measure = found.table, price or found.objective_name
    money = words.is_money(measure)
    unit = words.units.currency if money else spoken(measure)
    per_use = f"{unit} per {words.units.time}".strip()
    reachable = table[np.isfinite(table["change"])]
    sentences, headlines = [], []
    for used, key, label, verb in (
        (
            True,
            "least_rise",
            "Least rise that ends an option",
            "leaves the policy if its price rises",
        ),
        (False, "least_cut", "Least cut that admits one", "enters the policy if its price falls"),
    ):
        sizes = reachable.loc[reachable["in_policy"] == used, "change"].abs()
        headlines.append(Headline(key, label, sizes.min(), words.format(measure), per_use))
        if len(sizes):
            size = words.units.money(sizes.min()) if money else f"{NUMBER.text(sizes.min())} {unit}"
            by = f"by {size} a {words.units.time}" if sizes.min() else "at all"
            sentences.append(f"{_option(sizes.idxmin())} {verb} {by}.")
    summary = "No change of price would alter the policy."
    if sentences:
        aim = words.aim(found.objective_name, found.maximize)
        summary = f"For {aim}, these are the closest calls. " + " ".join(sentences)
    blocks: list[Block] = [_table(table, words, per_use)]
    if len(reachable):
        closest = reachable.iloc[
            np.sort(reachable["change"].abs().to_numpy().argsort()[:_MOST_BARS])
        ]
        caption = "How far each price is from changing the policy"
        if len(closest) < len(reachable):
            caption += f": the closest {_MOST_BARS}"
        draw = partial(charts.threshold_bars, closest, f"Change in price ({per_use})")
        blocks.append(Chart("thresholds", caption, draw))
    meaning = "One price changes at a time, and the whole policy is chosen afresh."
    if words.criterion.horizon:
        meaning += f" An option is in the policy if it is used in any {words.units.time}."
    conventions = words.conventions(Thresholds=meaning)
    return Section(summary, blocks, headlines, found.notes, conventions, as_choices(found.policy))


def _option(key: object) -> str:
    return f"“{key[1]}” in {key[0]}" if isinstance(key, tuple) else f"“{key}”"


def _table(table: pd.DataFrame, words: OutcomeWording, per_use: str) -> Table:
    headings = {
        "state": "State",
        "action": "Action",
        "in_policy": "In the policy",
        "change": "Change in price",
        "price": "Price now",
        "threshold_price": "Threshold price",
        "rival": "Swaps with",
        "where": "In state",
        "step": f"At {words.units.time}",
    }
    note = "An option is used while its price is below the threshold."
    if np.isinf(table["change"]).any():
        note += " An infinite change means that no price would move it."
    if "threshold_price" in table and (table["threshold_price"] < 0).any():
        note += " One with a threshold below 0 would not be used even if it were free."
    caption = capitalised(f"the price at which each option enters or leaves the policy ({per_use})")
    return Table("thresholds", caption, table, NUMBER, headings, note, len(table) > OPEN_ROWS)
