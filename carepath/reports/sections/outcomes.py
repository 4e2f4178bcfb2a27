"""The section for the best policy under one objective, with all its outcomes."""

from __future__ import annotations

from functools import partial

import pandas as pd

from carepath.policy.tradeoffs.outcomes import OutcomesSolution
from carepath.reports.charts import tradeoffs as charts
from carepath.reports.document import Block, Chart, Section, Table
from carepath.reports.formats import NUMBER, sentence_list
from carepath.reports.sections.outcome_wording import (
    OPEN_ROWS,
    OutcomeWording,
    as_choices,
    quoted,
    spoken,
)


def outcomes_section(
    found: OutcomesSolution,
    words: OutcomeWording,
    start: pd.Series | None = None,
    practice: pd.DataFrame | None = None,
) -> Section:
    """`practice` holds the outcomes of current practice, by starting state."""
    name, states = found.objective_name, found.outcomes.index
    weights = pd.Series(1 / len(states), states) if start is None else start
    weights = words.patients * weights
    whose = "averaged over starting states" if start is None else "from the given start"
    totals = weights @ found.outcomes
    policies = {"Best policy": totals}
    if practice is not None:
        policies["Current practice"] = weights @ practice
    drawn = pd.DataFrame(policies).rename(index=words.heading)
    if practice is not None:
        policies["Difference"] = totals - policies["Current practice"]
    value = float(weights @ found.solution.values)
    headlines = [words.headline("objective", words.counted(name), name, value)]
    headlines += [
        words.headline(f"total.{outcome}", spoken(outcome), outcome, total)
        for outcome, total in totals.items()
        if outcome != name
    ]
    amounts = sentence_list(words.amount(*each) for each in totals.items())
    summary = (
        f"For {words.aim(name, found.maximize)}, {words.choices(quoted(found.policy))}. "
        f"Expect {amounts}{words.population}, {whose}."
    )
    caption = f"Every outcome{words.population}, {whose}"
    blocks: list[Block] = [
        _policy_table(found, words),
        *words.runs_table({"action": ("Best action", found.solution.policy_by_step)}),
        words.totals_table(caption, policies),
        Chart("outcomes", "The outcomes side by side", partial(charts.outcome_bars, drawn)),
    ]
    accuracy = f"The objective is proven to be within {found.solution.error_bound:.1e} of its best."
    conventions = words.conventions(Accuracy=accuracy)
    return Section(summary, blocks, headlines, found.notes, conventions, as_choices(found.policy))


def _policy_table(found: OutcomesSolution, words: OutcomeWording) -> Table:
    frame = found.outcomes.add_prefix("total.")
    frame.insert(0, "action", found.policy)
    frame.insert(1, "objective", found.solution.values)
    headings = words.outcome_headings(found.outcomes) | {
        "state": "State",
        "action": "Best action now" if words.criterion.horizon else "Best action",
        "objective": words.heading(found.objective_name, "Objective: {}"),
    }
    caption = "The best action, and the outcomes for a patient who starts in each state"
    return Table("policy", caption, frame, NUMBER, headings, detail=len(frame) > OPEN_ROWS)
