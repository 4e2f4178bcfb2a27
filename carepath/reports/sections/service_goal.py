"""The part of a service plan's report that belongs to one goal."""

from __future__ import annotations

from functools import partial

import pandas as pd

from carepath.optimize.flows import DAYS_A_YEAR
from carepath.reports.charts.service import flow_heat_map
from carepath.reports.document import Block, Chart, Paragraph, Table
from carepath.reports.formats import AS_GIVEN, PERCENT, PROBABILITY, ROUNDED, Format, Units
from carepath.reports.sections.service_cases import Goal, duration

FLOW_HEADINGS = {"from": "From", "to": "To", "period": "Period (days)"}
_MOST_OPEN_ROWS = 40
_SHARE = Format(digits=4, percent=True, by_cell=True)
_FIGURES = Format(digits=4, by_cell=True)
_WEIGHTS = {
    "equal": "every cell of the daily matrix, staying included, counts alike",
    "relative": "each flow's change counts as a part of its present size",
    "periods": "each flow's change counts in the period over which it was observed",
    "table": "each cell of the daily matrix has the weight that the study gives it",
}


def goal_sentence(name: str, goal: Goal) -> str:
    plan = goal.plan
    near = f"within {PERCENT.text(plan.final.tolerance)} of its target"
    if not plan.time_to_target:
        return f"'{name}' is {near} from the start."
    return f"'{name}' comes {near} in {duration(plan.time_to_target)}."


def goal_convention(goal: Goal) -> str:
    return f"The least weighted sum of squared changes, where {_WEIGHTS[goal.weights]}."


def goal_blocks(name: str, goal: Goal, units: Units) -> list[Block]:
    final, changes = goal.plan.final, goal.plan.final.changes
    headings = {"old": "Now", "new": "Planned", "change": "Change"}
    blocks: list[Block] = [
        Paragraph(_account(name, goal, units)),
        _target(name, goal),
        Table(
            f"{name}.changes",
            f"'{name}': share of each state's people who move in a period, largest change first",
            changes,
            dict.fromkeys(headings, PROBABILITY) | {"relative_change": PERCENT, "period": AS_GIVEN},
            FLOW_HEADINGS | headings | {"relative_change": "Relative change"},
            note="A share above 1 means more moves in the period than there are people at one time."
            if (changes["new"] > 1).any()
            else "",
            detail=len(changes) > _MOST_OPEN_ROWS,
        ),
    ]
    if changes["change"].any():
        draw = partial(flow_heat_map, changes, final.target.index)
        blocks.append(Chart(f"{name}.changes", f"'{name}': how each flow changes", draw))
    if len(binding := final.binding):
        blocks.append(
            Table(
                f"{name}.binding",
                f"'{name}': limits that bind",
                binding,
                {"value": AS_GIVEN, "shadow_price": _FIGURES},
                FLOW_HEADINGS
                | {"limit": "Limit", "value": "Value", "shadow_price": "Shadow price"},
                note="The shadow price is the fall in the objective for each unit by which the "
                "limit is loosened. A closed flow is held at 0; nobody stays in an emptied state.",
                detail=len(binding) > _MOST_OPEN_ROWS,
            )
        )
    if len(goal.plan.phases) > 1:
        schedule = goal.plan.schedule.rename(columns=lambda day: f"year_{day // DAYS_A_YEAR + 1}")
        years = {column: column.replace("year_", "Year ") for column in schedule.columns}
        caption = f"'{name}': the flows from the start of each year"
        blocks.append(
            Table(
                f"{name}.schedule", caption, schedule, ROUNDED, FLOW_HEADINGS | years, detail=True
            )
        )
    return blocks


def _account(name: str, goal: Goal, units: Units) -> str:
    plan, final = goal.plan, goal.plan.final
    changes = final.changes["change"]
    phases = f", in {len(plan.phases)} yearly phases" if len(plan.phases) > 1 else ""
    whose = "" if goal.group is None else f" of '{goal.group}'"
    words = (
        f"{goal_sentence(name, goal)} It changes {(changes != 0).sum():,} of {len(changes):,} "
        f"flows{whose}{phases}, with an objective of {_FIGURES.text(final.objective)}."
    )
    if goal.by is not None:
        gap = "under 0.001%" if plan.gap < 1e-5 else Format(digits=2, percent=True).text(plan.gap)
        words += f" Projected to {duration(goal.by)}, the furthest state is {gap} from its target."
    if final.referral_cost is not None:
        words += f" At the target, referrals{whose} cost {units.money(final.referral_cost)} a year."
    return words


def _target(name: str, goal: Goal) -> Table:
    people = goal.plan.forecast.people
    day = int(people.index[-1]) if goal.by is None else goal.by
    start, projected = (people.loc[at] / people.loc[at].sum() for at in (0, day))
    frame = pd.DataFrame({"start": start, "target": goal.plan.target, "projected": projected})
    headings = {"start": "At the start", "target": "Target", "projected": f"After {duration(day)}"}
    return Table(
        f"{name}.target",
        f"'{name}': share of the population in each state",
        frame.rename_axis("state"),
        _SHARE,
        headings | {"state": "State"},
        detail=len(frame) > _MOST_OPEN_ROWS,
    )
