"""The section on a chain's structure and its long run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from carepath.models.chain import Chain
from carepath.models.discrete import DiscreteChain
from carepath.reports.charts import diagram
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import PERCENT, PROBABILITY, ROUNDED, Units
from carepath.reports.sections import chain_wording as words
from carepath.reports.sections.chain_inputs import MOST_COLUMNS, matrix_table


@dataclass(frozen=True, eq=False)
class LongRun:
    """What is known of a chain's long run. `by_class` stands in for `shares` without a start."""

    shares: pd.Series | None
    by_class: pd.DataFrame | None
    classes: pd.DataFrame | None
    cycle: pd.DataFrame | None
    absorption: pd.DataFrame | None
    stays: pd.Series | None
    returns: Mapping[Any, float] | None


def long_run_section(found: LongRun, chain: object, units: Units) -> Section:
    blocks: list[Block] = [_states_table(found, units)]
    if found.cycle is not None:
        cycle = words.main_columns(found.cycle, MOST_COLUMNS)
        caption = "Long-run shares at the beginning of each step of the cycle"
        headings, long = {"season": "Season", "step": "Step"}, len(cycle) > words.OPEN_ROWS
        blocks.append(Table("limit_cycle", caption, cycle, PROBABILITY, headings, detail=long))
    if found.by_class is not None:
        caption = "Steady state of each closed class, named by its first state"
        blocks.append(matrix_table("steady_states", caption, found.by_class, PROBABILITY))
    if found.absorption is not None and found.absorption.shape[1] > 1:
        caption = "Chance of ending in each absorbing state or closed class"
        blocks.append(matrix_table("absorption", caption, found.absorption, PROBABILITY))
    return Section(
        _summary(found),
        blocks + _diagram(chain, units),
        [] if found.shares is None else steady_headlines(words.largest(found.shares)),
        conventions={
            "Classes": "States in one class can reach each other. A recurrent class is never left.",
            "Return": "A return time runs from one entry to the next; but in a discrete Markov "
            "chain a step that stays put is a return too.",
        },
    )


def steady_headlines(shares: pd.Series) -> list[Headline]:
    return [
        Headline(f"share.{state}", f"Long-run share in '{state}'", share, PERCENT)
        for state, share in shares.items()
    ]


def _summary(found: LongRun) -> str:
    if found.shares is None:
        assert found.by_class is not None
        return (
            f"The long run depends on the start: there are {len(found.by_class):,} closed classes, "
            "which are never left."
        )
    if (found.shares > 0).sum() == 1:
        return f"In the end everybody is in '{found.shares.idxmax()}'."
    summary = f"In the long run the shares are {words.in_states(found.shares)}."
    if found.cycle is not None:
        swing = 100 * (found.cycle.max() - found.cycle.min())
        summary += (
            f" These are averages over a cycle of {len(found.cycle):,} steps, in which "
            f"'{swing.idxmax()}' varies most, by {swing.max():.2g} percentage points."
        )
    return summary


def _states_table(found: LongRun, units: Units) -> Table:
    columns = {
        "share": found.shares,
        "mean_stay": found.stays,
        "mean_return_time": pd.Series(found.returns) if found.returns else None,
    }
    parts = [part.rename(name) for name, part in columns.items() if part is not None]
    parts += [] if found.classes is None else [found.classes]
    frame = pd.concat(parts or [pd.DataFrame()], axis=1).rename_axis("state")
    headings = {name: name.capitalize() for name in ("state", *frame)} | {
        "share": "Long-run share",
        "mean_stay": f"Mean stay ({units.times})",
        "mean_return_time": f"Mean return time ({units.times})",
    }
    return Table("states", "The states", frame, ROUNDED, headings, detail=len(frame) > MOST_COLUMNS)


def _diagram(chain: Any, units: Units) -> list[Block]:
    if not isinstance(chain, Chain) or not chain.is_constant:
        return []
    if len(chain.states) > diagram.MOST_STATES:
        return []
    discrete = isinstance(chain, DiscreteChain)
    matrix = chain._shown(chain._dynamics.constant)
    caption = f"{'Chances' if discrete else 'Rates'} per {units.time}"
    if hidden := diagram.arrows_left_out(matrix):
        caption += f", without the {hidden} smallest"
    return [Chart("diagram", caption, partial(diagram.state_diagram, matrix, rates=not discrete))]
