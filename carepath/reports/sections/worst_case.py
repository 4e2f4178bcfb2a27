"""The section for the policy that is best in the worst case."""

from __future__ import annotations

from functools import partial
from numbers import Real

import numpy as np
import pandas as pd

from carepath.policy.tradeoffs.doubt import Doubt
from carepath.policy.tradeoffs.worst_case import WorstCaseSolution
from carepath.reports.charts import tradeoffs as charts
from carepath.reports.document import Block, Chart, Section, Table
from carepath.reports.formats import NUMBER, PROBABILITY, sentence_list
from carepath.reports.sections.outcome_wording import (
    OPEN_ROWS,
    OutcomeWording,
    as_choices,
    quoted,
    spoken,
)
from carepath.reports.sections.policy_wording import MOST_NAMED

_CASES = {
    "worst": "Cautious policy, worst case",
    "expected": "Cautious policy, expected",
    "ordinary_worst": "Ordinary optimum, worst case",
    "ordinary_expected": "Ordinary optimum, expected",
}
_MOST_DRAWN = 12


def worst_case_section(
    found: WorstCaseSolution, doubt: Doubt, words: OutcomeWording, start: pd.Series | None = None
) -> Section:
    name, values = found.objective_name, found.values
    overall = values.mean() if start is None else start @ values
    if start is None and len(values) <= MOST_NAMED:
        worst = values["worst"]
        lines = {f"worst.{state}": (f"Worst case, from {state}", x) for state, x in worst.items()}
        result = sentence_list(f"{words.figure(name, x)} from {at}" for at, x in worst.items())
    else:
        lines = {key: (label, overall[key]) for key, label in _CASES.items()}
        whose = "averaged over starting states" if start is None else "from the given start"
        result = f"{words.figure(name, overall['worst'])}, {whose}"
    summary = (
        f"For {words.aim(name, found.maximize)} in the worst case, "
        f"{words.choices(quoted(found.policy))}. The worst case is then {result}. "
        + _comparison(found, words, overall, averaged=start is None)
    )
    by_step = {
        "action": ("Cautious policy", found.policy_by_step),
        "ordinary_action": ("Ordinary optimum", found.ordinary_policy_by_step),
    }
    blocks: list[Block] = [
        _policy_table(found, words),
        *words.runs_table(by_step),
        _chart(found, words),
        _probabilities_table(found, words),
    ]
    conventions = words.conventions(
        **{
            "Doubt": _described(doubt),
            "Worst case": "Every row takes its worst probabilities at once, and may do so afresh "
            f"each {words.units.time}. Each policy meets its own worst case.",
            "Accuracy": f"The worst case is within {found.error_bound:.1e} of its best.",
        }
    )
    headlines = [words.headline(key, label, name, x) for key, (label, x) in lines.items()]
    return Section(summary, blocks, headlines, found.notes, conventions, as_choices(found.policy))


def _comparison(
    found: WorstCaseSolution, words: OutcomeWording, overall: pd.Series, *, averaged: bool
) -> str:
    gaps = (
        overall[["ordinary_worst", "expected"]] - overall[["worst", "ordinary_expected"]].values
    ).abs()
    protection, premium = np.where(gaps > 1e-10 * overall.abs().max(), gaps, 0)
    if not protection:
        return "The ordinary optimum is as safe, so there is no call for more caution."
    name = found.objective_name
    return (
        f"{'Averaged over starting states, that' if averaged else 'That'} is "
        f"{words.figure(name, protection)} better than the ordinary optimum's worst case, and "
        f"gives up {words.figure(name, premium) if premium else 'nothing'} if the probabilities "
        "are as given."
    )


def _policy_table(found: WorstCaseSolution, words: OutcomeWording) -> Table:
    frame = found.values.copy()
    frame.insert(0, "action", found.policy)
    frame.insert(3, "ordinary_action", found.ordinary_policy)
    now = " now" if words.criterion.horizon else ""
    headings = {
        "state": "State",
        "action": f"Cautious action{now}",
        "worst": "Worst case",
        "expected": "Expected",
        "ordinary_action": f"Ordinary action{now}",
        "ordinary_worst": "Its worst case",
        "ordinary_expected": "Its expected",
    }
    caption = words.heading(
        found.objective_name, "The cautious policy and the ordinary optimum: {}"
    )
    form = words.format(found.objective_name)
    return Table("policy", caption, frame, form, headings, detail=len(frame) > OPEN_ROWS)


def _chart(found: WorstCaseSolution, words: OutcomeWording) -> Chart:
    values, caption = found.values, f"From the expected {spoken(found.objective_name)} to the worst"
    if len(values) > _MOST_DRAWN:
        at_stake = [
            (values["ordinary_worst"] - values[case]).abs()
            for case in ("ordinary_expected", "worst")
        ]
        values = values.iloc[np.lexsort(at_stake)[::-1][:_MOST_DRAWN]]
        caption += f": the {_MOST_DRAWN} starting states where caution matters most"
    draw = partial(charts.worst_case_ranges, values, words.heading(found.objective_name))
    return Chart("worst_case", caption, draw)


def _probabilities_table(found: WorstCaseSolution, words: OutcomeWording) -> Table:
    headings = {
        "state": "State",
        "action": "Action",
        "next_state": "Next state",
        "given": "As given",
        "lower": "Lowest",
        "upper": "Highest",
        "worst": "In the worst case",
    }
    when = f", in the first {words.units.time}" if words.criterion.horizon else ""
    caption = f"The probabilities of the cautious actions{when}"
    return Table("probabilities", caption, found.probabilities, PROBABILITY, headings, detail=True)


def _described(doubt: Doubt) -> str:
    if doubt._level is not None:
        shape = "An L1 ball" if doubt._kind == "ball" else "Clopper–Pearson intervals"
        scope = "for all rows at once" if doubt._joint else "for each row alone"
        level = NUMBER.text(100 * doubt._level)
        return f"{shape} from the counts behind each row, at {level}% confidence {scope}."
    if doubt._kind == "listed":
        return "The listed probabilities may lie anywhere in their intervals."
    size = NUMBER.text(doubt._size) if isinstance(doubt._size, Real) else "the figure for its row"
    if doubt._kind == "ball":
        return f"The sizes of the changes in a row may add up to {size}."
    return f"Each probability may move by {size}, staying between 0 and 1."
