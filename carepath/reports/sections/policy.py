"""The section for an optimal policy."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from carepath.policy.solution import Evaluation, Solution
from carepath.policy.solver import CrossCheck
from carepath.reports.document import Block, Headline, Section
from carepath.reports.formats import MONEY, NUMBER, Units, capitalised
from carepath.reports.sections import policy_charts, policy_tables
from carepath.reports.sections.policy_wording import MOST_NAMED, Wording, is_level


def policy_essentials(
    solution: Solution,
    units: Units,
    start: pd.Series | None = None,
    practice: Evaluation | None = None,
) -> Section:
    """Only the headline figures and the choices."""
    words, values = Wording(solution, units), solution.values
    form = NUMBER if words.maximize else MONEY
    what = capitalised(words.objective)
    figures = {}
    if start is not None or (solution.criterion == "average" and is_level(values)):
        weights = pd.Series(1 / len(values), values.index) if start is None else start
        figures["value"] = (what, weights @ values)
        if practice is not None:
            figures["current_practice"] = ("Under current practice", weights @ practice.values)
            label = "Improvement" if words.maximize else "Saving"
            figures["saving"] = (label, weights @ policy_tables.savings(solution, practice))
    elif len(values) <= MOST_NAMED:
        figures = {f"value.{at}": (f"{what}, from {at}", value) for at, value in values.items()}
    else:
        figures["value"] = (f"{what}, mean over starting states", values.mean())
    return Section(
        summary="",
        headlines=[Headline(key, *figure, form, words.unit) for key, figure in figures.items()],
        choices={str(state): str(action) for state, action in solution.policy.items()},
    )


def policy_section(
    solution: Solution,
    units: Units,
    *,
    start: pd.Series | None = None,
    practice: Evaluation | None = None,
    check: CrossCheck | None = None,
    with_charts: bool = True,
) -> Section:
    """`start` weighs the states, `practice` is what is done now, and `check` a second opinion."""
    words, others = Wording(solution, units), policy_tables.alternatives(solution)
    schedule = policy_tables.schedule_table(words)
    blocks: list[Block] = [policy_tables.policy_table(words, others, practice)]
    blocks += [schedule] if schedule else []
    blocks += policy_charts.horizon_blocks(words) if with_charts else []
    blocks.append(policy_tables.alternatives_table(words, others))
    if with_charts and len(others):
        blocks.append(policy_charts.extra_cost_chart(words, others))
    if with_charts:
        blocks.append(policy_charts.diagram_chart(words, start))
    essentials = policy_essentials(solution, units, start, practice)
    overall = essentials.figures if start is not None else {}
    sentences = [_recommendation(words, others, changes=bool(schedule and not schedule.detail))]
    sentences.append(words.outcome(solution.values, overall.get("value")))
    if practice is not None:
        saved = policy_tables.savings(solution, practice)
        sentences.append(words.saving(saved, overall.get("saving")))
    return replace(
        essentials,
        summary=" ".join(sentences),
        blocks=blocks,
        notes=[*solution.notes, *([cross_check_sentence(check)] if check else [])],
        conventions=words.conventions(),
    )


def cross_check_sentence(check: CrossCheck) -> str:
    size = f"differ by at most {check.difference:.1e}" if check.difference else "are the same"
    verdict = "agree" if check.agree else "DISAGREE"
    return f"The native engine and pymdptoolbox {verdict}: the values of their policies {size}."


def _recommendation(words: Wording, others: pd.DataFrame, *, changes: bool) -> str:
    policy = words.solution.policy
    text = words.recommendation(policy[policy.index.isin(others.index.get_level_values("state"))])
    if changes:
        text += " These are the choices for now; some change later on."
    if tied := others[others["tied"]].index.get_level_values("state").nunique():
        text += f" In {tied:,} state{'s' if tied > 1 else ''} another action is just as good."
    return text
