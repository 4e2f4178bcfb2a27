"""The section for the best policy within limits."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from carepath.policy.tradeoffs.budgets import LimitedSolution
from carepath.reports.charts import tradeoffs as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import NUMBER, PERCENT, capitalised, sentence_list
from carepath.reports.sections.outcome_wording import (
    OPEN_ROWS,
    OutcomeWording,
    spoken,
)

_MOST_PRICES_NAMED = 3
_MOST_PERIOD_CHARTS = 4


def budget_section(
    found: LimitedSolution, words: OutcomeWording, curve: pd.DataFrame | None = None
) -> Section:
    """`curve` holds the corners of the best objective (`effect`) against a lone limit (`cost`)."""
    rules = _rules(found.shares["share"], "{}")
    by_step = (
        rules.unstack("state")[rules.index.unique("state")] if rules.index.nlevels > 1 else None
    )
    now = rules if by_step is None else by_step.iloc[0]
    unmixed = found.unmixed.policy_by_step if found.unmixed else None
    blocks: list[Block] = [
        *_groups_table(found),
        _policy_table(found, words, now),
        *words.runs_table(
            {"action": ("Best policy", by_step), "unmixed_action": ("Unmixed policy", unmixed)}
        ),
        _limits_table(found, words),
        _totals_table(found, words),
        *_charts(found, words, curve),
        _shares_table(found, words),
    ]
    conventions = words.conventions(
        Limits="They hold for expected amounts, not for each patient. A limit by period is on "
        "undiscounted amounts; any other is counted and discounted like the objective.",
        Method="A linear program in the expected uses of each action in each state.",
        Accuracy="The policy was evaluated afresh, and no policy within the limits is better by "
        f"more than {found.error_bound:.1e}.",
    )
    choices = {str(state): rule for state, rule in now.items()}
    summary = " ".join(
        [_recommendation(found, words), *_prices(found, words), *_loss(found, words)]
    )
    return Section(summary, blocks, _headlines(found, words), found.notes, conventions, choices)


def _rules(shares: pd.Series, form: str) -> pd.Series:
    """What is done at each state (and step), in words."""
    rules: dict[object, dict[object, float]] = {}
    places = shares.index.droplevel("action")
    for place, action, share in zip(
        places, shares.index.get_level_values("action"), shares, strict=True
    ):
        rules.setdefault(place, {})[action] = share
    texts = [_rule(each, form) for each in rules.values()]
    return pd.Series(texts, index=places.unique())


def _rule(shares: dict[object, float], form: str) -> str:
    if len(shares) == 1:
        return form.format(*shares)
    # The same decimals throughout, and enough for the smallest share, so that they add up.
    percent = replace(PERCENT, digits=2).suiting([min(shares.values())])
    if not percent.decimals:
        percent = PERCENT.suiting(shares.values())
    parts = (f"{form.format(action)} ({percent.text(share)})" for action, share in shares.items())
    return f"a mix of {sentence_list(parts)}"


def _recommendation(found: LimitedSolution, words: OutcomeWording) -> str:
    name, shares = found.objective_name, found.shares["share"]
    lead = (
        f"Within the limit{'s' if len(found.limits) > 1 else ''}, "
        f"{words.aim(name, found.maximize)}{words.population} is "
        f"{words.figure(name, found.objective)}."
    )
    if found.groups is not None:
        return f"{lead} Split the patients at the start into the {len(found.groups)} groups shown."
    now = shares.loc[0] if words.criterion.horizon else shares
    return f"{lead} {capitalised(words.choices(_rules(now, '“{}”')))}."


def _prices(found: LimitedSolution, words: OutcomeWording) -> list[str]:
    costly = found.limits[found.limits["shadow_price"] > 0]
    if costly.empty:
        return ["Easing a limit would gain nothing."]
    name, sentences = found.objective_name, []
    by_limit = costly.groupby(["outcome", "kind"], sort=False)
    if len(by_limit) > _MOST_PRICES_NAMED:
        return [f"Easing any of {len(by_limit)} limits would help; the shadow prices say how much."]
    for (outcome, kind), rows in by_limit:
        best = rows.loc[rows["shadow_price"].idxmax()]
        when = "" if pd.isna(best["period"]) else f" in period {best['period']}"
        when += ", where it does most good," if when and len(rows) > 1 else ""
        unit = words.units.money(1) if words.is_money(outcome) else "one unit"
        sentences.append(
            f"Allowing {unit} {'more' if kind == 'at_most' else 'less'} of {spoken(outcome)}{when} "
            f"{'adds' if found.maximize else 'saves'} {words.amount(name, best['shadow_price'])}."
        )
    return sentences


def _loss(found: LimitedSolution, words: OutcomeWording) -> list[str]:
    if found.unmixed is None or not (found.unmixed.loss or (found.shares["share"] < 1).any()):
        return []
    best = "best unmixed policy" if found.unmixed.proven else "best unmixed policy found"
    loss = found.unmixed.loss
    result = f"is worse by {words.amount(found.objective_name, loss)}" if loss else "is as good"
    return [f"The {best}, which treats everyone in a state alike, {result}."]


def _headlines(found: LimitedSolution, words: OutcomeWording) -> list[Headline]:
    name = found.objective_name
    headlines = [words.headline("objective", words.counted(name), name, found.objective)]
    whole = found.limits[found.limits["period"].isna()].groupby("outcome", sort=False)
    for outcome, price in whole["shadow_price"].max().items():
        label = f"Shadow price of {spoken(outcome)}, in {spoken(name)}"
        headlines.append(Headline(f"shadow_price.{outcome}", label, price))
    loss = found.unmixed.loss if found.unmixed else np.nan
    return [
        *headlines,
        words.headline("unmixed_loss", f"{spoken(name)}: loss if unmixed", name, loss),
    ]


def _policy_table(found: LimitedSolution, words: OutcomeWording, now: pd.Series) -> Table:
    frame = now.rename("action").to_frame()
    if found.unmixed:
        frame["unmixed_action"] = found.unmixed.policy
    headings = {"state": "State", "action": "Best policy", "unmixed_action": "Unmixed policy"}
    caption = "What to do in each state" + (" now" if words.criterion.horizon else "")
    mixes = found.groups is None and (found.shares["share"] < 1).any()
    note = "A share is of the patients then in the state, chosen afresh each time." if mixes else ""
    return Table("policy", caption, frame, NUMBER, headings, note, len(frame) > OPEN_ROWS)


def _groups_table(found: LimitedSolution) -> list[Table]:
    if found.groups is None:
        return []
    frame = found.groups.stack().rename("action").reset_index("share")
    headings = {
        "group": "Group",
        "state": "State",
        "share": "Share of patients",
        "action": "Action",
    }
    return [Table("groups", "The policy of each group", frame, {"share": PERCENT}, headings)]


def _limits_table(found: LimitedSolution, words: OutcomeWording) -> Table:
    headings = {
        "outcome": "Outcome",
        "period": "Period",
        "kind": "Kind",
        "bound": "Limit",
        "used": "Expected",
        "binding": "Reached",
        "shadow_price": "Gain if eased",
        "shadow_price_if_tightened": "Loss if tightened",
    }
    note = (
        f"The gain and the loss are in {spoken(found.objective_name)}, for one unit of the limit."
    )
    frame = found.limits.assign(kind=found.limits["kind"].map(spoken)).set_index("outcome")
    if frame["period"].isna().all():
        frame = frame.drop(columns="period")
    caption = f"The limits{words.population}, and their shadow prices"
    return Table("limits", caption, frame, NUMBER, headings, note, len(frame) > OPEN_ROWS)


def _totals_table(found: LimitedSolution, words: OutcomeWording) -> Table:
    policies = {"Best policy": found.totals}
    if found.unmixed:
        policies["Unmixed policy"] = found.unmixed.totals
    return words.totals_table(f"Every outcome{words.population}", policies)


def _shares_table(found: LimitedSolution, words: OutcomeWording) -> Table:
    visits = {"discounted": "Discounted uses", "average": f"Uses per {words.units.time}"}
    headings = {
        "step": capitalised(words.units.time),
        "state": "State",
        "action": "Action",
        "share": "Share of patients",
        "visits": visits.get(words.criterion.name, "Expected uses"),
    }
    caption = "The share of patients given each action"
    return Table("shares", caption, found.shares, {"share": PERCENT}, headings, detail=True)


def _charts(
    found: LimitedSolution, words: OutcomeWording, curve: pd.DataFrame | None
) -> list[Chart]:
    name, drawn = found.objective_name, []
    if curve is not None:
        limit = found.limits.iloc[0]
        labels = (words.heading(limit["outcome"], "Limit on {}"), words.heading(name))
        unmixed = found.unmixed.objective if found.unmixed and found.unmixed.loss else None
        draw = partial(
            charts.budget_curve, curve, limit["bound"], found.objective, unmixed, *labels
        )
        drawn.append(Chart("budget_curve", "The best that each budget can buy", draw))
    periodic = found.limits.dropna(subset="period").groupby("outcome", sort=False)
    for outcome, rows in list(periodic)[:_MOST_PERIOD_CHARTS]:
        # Limits with periods of different lengths share no axis, so the first is drawn.
        rows = rows.drop_duplicates(["kind", "period"])
        draw = partial(charts.limit_by_period, rows, words.heading(outcome))
        caption = f"{capitalised(spoken(outcome))} in each period, against its limit"
        drawn.append(Chart(f"by_period.{outcome}", caption, draw))
    uses = found.shares["visits"].groupby(level=["state", "action"], sort=False).sum()
    caption = "How each state's patients are treated" + (
        ", over the whole horizon" if words.criterion.horizon else ""
    )
    if uses.any():
        drawn.append(Chart("shares", caption, partial(charts.action_shares, uses[uses > 0])))
    return drawn
