"""The charts of a policy's section, and the figures behind them."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import pandas as pd

from carepath.models.matrices import dense
from carepath.policy.solution import Solution
from carepath.policy.solver import evaluate
from carepath.reports.charts import diagram
from carepath.reports.charts import policy as charts
from carepath.reports.document import Block, Chart, Table
from carepath.reports.sections.policy_wording import Wording

_SHORTEST, _LONGEST = 20, 200
_MOST_CELLS = 5_000_000
_MOST_STORED_CELLS = 20_000


def horizon_blocks(words: Wording) -> list[Block]:
    solution, units = words.solution, words.units
    values = _values_by_horizon(solution)
    caption = f"Expected {words.noun} of this policy, by horizon"
    xlabel = f"Horizon ({units.times})"
    if solution.horizon:
        caption = f"{'Highest' if words.maximize else 'Lowest'} expected {words.noun} by horizon"
    if solution._process.steps:
        xlabel = f"{units.times.capitalize()} left until the horizon"
    draw = partial(charts.cost_by_horizon, values, xlabel, words.total(f"Expected {words.noun}"))
    blocks: list[Block] = [Chart("cost_by_horizon", caption, draw)]
    if values.size <= _MOST_STORED_CELLS:
        headings = {"horizon": xlabel}
        blocks.append(Table("values_by_horizon", caption, values, headings=headings, detail=True))
    return blocks


def _values_by_horizon(solution: Solution) -> pd.DataFrame:
    values = solution.values_by_step
    if values is None:
        values = _first_steps(solution)
    return values.iloc[::-1].reset_index(drop=True).rename_axis(index="horizon", columns=None)


def _first_steps(solution: Solution) -> pd.DataFrame:
    """The totals of an endless policy, for as many steps as it takes to show their course."""
    process, factor = solution._process, solution.discount_factor
    steps = _SHORTEST if solution.criterion == "average" else _LONGEST
    if 0 < factor < 1:
        steps = min(max(math.ceil(math.log(0.01) / math.log(factor)), _SHORTEST), _LONGEST)
    steps = max(min(steps, _MOST_CELLS // len(process.states)), 1)
    followed = evaluate(process, solution.policy, horizon=steps, discount_factor=factor)
    values = pd.DataFrame(followed.values_by_step)
    if solution.criterion == "average":
        return values
    short = (values - solution.values).abs().max(axis=1) > 0.002 * solution.values.abs().max()
    return values.iloc[-max(int(short.sum()) + 2, 6) :]


def extra_cost_chart(words: Wording, others: pd.DataFrame) -> Chart:
    extra = others["extra_cost"]
    if len(extra) <= charts.MOST_BARS:
        draw = partial(charts.extra_cost_bars, extra, words.extra)
        return Chart("extra_costs", "The loss from each alternative, taken once", draw)
    runners_up = extra.groupby(level="state", sort=False).min()
    draw = partial(charts.extra_cost_spread, runners_up, f"{words.extra}: the runner-up")
    return Chart("extra_costs", "How close the runner-up comes", draw)


def diagram_chart(words: Wording, start: pd.Series | None) -> Chart:
    solution = words.solution
    states, matrix = solution._process.states, solution._process._pairs.matrix[solution._choice]
    caption = f"Where patients go in one {words.units.time} under this policy"
    if solution.horizon:
        caption = f"Where patients go in the first {words.units.time} under this policy"
    shown = np.arange(len(states))
    if len(states) > diagram.MOST_STATES:
        everyone = pd.Series(1 / len(states), index=states)
        steps = min(solution.horizon or _SHORTEST, _SHORTEST)
        time = solution.chain.time_in_states(everyone if start is None else start, steps)
        shown = np.sort(np.argsort(-time.to_numpy(), kind="stable")[: diagram.MOST_STATES])
        caption += f": the {len(shown)} most occupied of {len(states):,} states"
    moves = pd.DataFrame(dense(matrix[shown][:, shown]), states[shown], states[shown])
    if left_out := diagram.arrows_left_out(moves):
        caption += f" (the {left_out} smallest moves are not drawn)"
    draw = partial(diagram.state_diagram, moves, solution.policy.iloc[shown].to_dict())
    return Chart("state_diagram", caption, draw)
