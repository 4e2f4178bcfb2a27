"""The tables that describe a policy."""

from __future__ import annotations

import numpy as np
import pandas as pd

from carepath.policy.solution import Evaluation, Solution
from carepath.reports.document import Table
from carepath.reports.formats import NUMBER
from carepath.reports.sections import schedule
from carepath.reports.sections.policy_wording import Wording

_OPEN_ROWS = 60


def alternatives(solution: Solution) -> pd.DataFrame:
    """The actions not chosen, by state and action, with each state's best first."""
    extra = solution.extra_costs
    others = extra[~extra["chosen"]].drop(columns="chosen")
    others = others.assign(extra_cost=others["extra_cost"].mask(others["tied"], 0.0))
    position = solution._process.states.get_indexer(others["state"])
    keys = [others[name] for name in ("extra_cost", "extra_gain") if name in others]
    return others.iloc[np.lexsort((*keys, position))].set_index(["state", "action"])


def policy_table(words: Wording, others: pd.DataFrame, practice: Evaluation | None) -> Table:
    solution = words.solution
    frame = pd.DataFrame({"action": solution.policy, "value": solution.values})
    if solution.bias is not None:
        frame["bias"] = solution.bias
    runners_up = others.groupby(level="state", sort=False).head(1).reset_index("action")
    frame["runner_up"] = runners_up["action"].astype(object).reindex(frame.index, fill_value="")
    frame["extra_cost"] = runners_up["extra_cost"]
    if practice is not None:
        frame["current_practice"] = practice.values
        frame["saving"] = savings(solution, practice)
    if (counts := solution._process._pairs.counts) is not None:
        frame["observations"] = counts[solution._choice]
    headings = {
        "state": "State",
        "action": "Best action now" if solution.horizon else "Best action",
        "value": words.value(f"Expected {words.noun}"),
        "bias": words.total("Bias"),
        "runner_up": "Runner-up",
        "extra_cost": words.extra,
        "current_practice": words.value("Current practice"),
        "saving": words.value("Improvement" if words.maximize else "Saving"),
        "observations": "Observations",
    }
    return Table("policy", "The best action in each state", frame, NUMBER, headings)


def savings(solution: Solution, practice: Evaluation) -> pd.Series:
    """The saving by state; a difference within the two error bounds is none."""
    saved = solution.saving(practice)
    return saved.mask(saved.abs() <= solution.error_bound + practice.error_bound, 0.0)


def alternatives_table(words: Wording, others: pd.DataFrame) -> Table:
    headings = {
        "state": "State",
        "action": "Alternative",
        "extra_cost": words.extra,
        "tied": "Ties with the best",
        "extra_gain": words.value("Long-run loss"),
    }
    note = "The loss from taking the alternative once, now, and following the policy afterwards."
    if np.isinf(others["extra_cost"]).any():
        note += " It is infinite where that one choice changes the long run for good."
    caption = "How much worse each alternative is"
    detail = not 0 < len(others) <= _OPEN_ROWS
    return Table("extra_costs", caption, others, NUMBER, headings, note, detail)


def schedule_table(words: Wording) -> Table | None:
    """Each state's action over runs of steps. It is for look-up only where no choice changes."""
    by_step = words.solution.policy_by_step
    if by_step is None:
        return None
    policies = {"action": ("Best action", by_step)}
    return schedule.schedule_table(policies, words.units, "The best action")
