"""The section for the frontier of cost against effect over all policies."""

from __future__ import annotations

from functools import partial

import pandas as pd

from carepath.policy.tradeoffs.frontier import PolicyFrontier
from carepath.reports.charts import tradeoffs as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import MONEY, NUMBER, WHOLE, capitalised
from carepath.reports.sections.outcome_wording import (
    OPEN_ROWS,
    OutcomeWording,
    as_choices,
    quoted,
    spoken,
)

_MOST_POLICY_CELLS = 100_000


def frontier_section(
    found: PolicyFrontier, words: OutcomeWording, willingness_to_pay: float | None = None
) -> Section:
    best = None if willingness_to_pay is None else found.best_at(willingness_to_pay)
    sentences = [_extent(found, words)]
    headlines = [Headline("corners", "Policies on the frontier", len(found.corners), WHOLE)]
    blocks: list[Block] = [_corners_table(found, words, best), _chart(found, words, best)]
    cost, effect = found.cost_name, found.effect_name
    if best is not None and willingness_to_pay is not None:
        row, policy = found.corners.loc[best], found.policies.loc[best]
        sentences.append(
            f"At {words.units.money(willingness_to_pay)} for {_unit_of_effect(found)}, policy "
            f"{best} is best: {words.choices(quoted(policy))}."
        )
        headlines += [
            words.headline("cost", f"{spoken(cost)}, policy {best}", cost, row["cost"]),
            words.headline("effect", f"{spoken(effect)}, policy {best}", effect, row["effect"]),
        ]
        blocks += words.runs_table({"action": (f"Policy {best}", found.policy_by_step(best))})
    if (practice := found.current_practice) is not None:
        sentences.append(_practice(found, words, practice))
        averted = f"{spoken(effect)} {'averted' if found.lower_is_better else 'gained'}"
        headlines += [
            words.headline("saving", "Saving for the same effect", cost, practice["saving"]),
            words.headline("gain", f"{averted} for the same cost", effect, practice["gain"]),
        ]
        headings = {"cost": words.heading(cost), "effect": words.heading(effect)}
        headings |= {line.key: line.label for line in headlines[-2:]}
        caption = "Current practice against the frontier"
        blocks.append(Table("current_practice", caption, practice.to_frame().T, NUMBER, headings))
    conventions = words.conventions(
        Method="Each breakpoint is found by solving at the willingness to pay at which two known "
        "policies tie, until no policy lies beyond them. No grid is sampled.",
        Mixing="Splitting patients between neighbouring policies gives the points between them.",
    )
    choices = {} if best is None else as_choices(found.policies.loc[best])
    blocks += _look_up_tables(found, words)
    return Section(" ".join(sentences), blocks, headlines, found.notes, conventions, choices)


def _unit_of_effect(found: PolicyFrontier) -> str:
    return f"each unit of {spoken(found.effect_name)}{' averted' if found.lower_is_better else ''}"


def _extent(found: PolicyFrontier, words: OutcomeWording) -> str:
    def point(corner: pd.Series) -> str:
        return (
            f"{words.figure(found.cost_name, corner['cost'])} with "
            f"{words.amount(found.effect_name, corner['effect'])}"
        )

    corners = found.corners
    if len(corners) == 1:
        return f"One policy is both the cheapest and the most effective: {point(corners.iloc[0])}."
    icers = [words.units.money(icer) for icer in corners["icer"].iloc[[1, -1]]]
    steps = (
        f"The step costs {icers[0]}"
        if len(corners) == 2
        else f"Steps cost from {' to '.join(icers)}"
    )
    return (
        f"Of all policies, {len(corners):,} form the frontier{words.population}, from "
        f"{point(corners.iloc[0])} to {point(corners.iloc[-1])}. {steps} for "
        f"{_unit_of_effect(found)}."
    )


def _practice(found: PolicyFrontier, words: OutcomeWording, practice: pd.Series) -> str:
    room = []
    if practice["saving"]:
        room.append(f"as much effect for {words.figure(found.cost_name, practice['saving'])} less")
    if practice["gain"]:
        gain = words.amount(found.effect_name, practice["gain"])
        room.append(f"{gain} {'averted' if found.lower_is_better else 'gained'} at no more cost")
    if not room:
        return "Current practice is on the frontier."
    return f"Against current practice, the frontier offers {', or '.join(room)}."


def _corners_table(found: PolicyFrontier, words: OutcomeWording, best: int | None) -> Table:
    changes = dict.fromkeys(found.corners.index, "") | {1: "the cheapest policy"}
    for corner, rows in found.changes.reset_index().groupby("corner"):
        first = rows.iloc[0]
        when = f", {words.units.time} {first['step']}" if "step" in rows else ""
        more = f", and {len(rows) - 1:,} more" if len(rows) > 1 else ""
        changes[corner] = f"{first['after']} in {first['state']}{when}{more}"
    frame = found.corners.copy()
    frame.insert(0, "change", pd.Series(changes))
    headings = {
        "corner": "Policy",
        "change": "What it changes",
        "cost": words.heading(found.cost_name),
        "effect": words.heading(found.effect_name),
        "icer": words.units.priced("ICER"),
        "best_from": "Best from",
        "best_to": "Best to",
    }
    note = (
        f"ICERs, and the willingness to pay at which a policy is best, are for "
        f"{_unit_of_effect(found)}."
    )
    formats = dict.fromkeys(("cost", "icer", "best_from", "best_to"), MONEY)
    caption, bold = "The policies on the frontier", list(frame.index == best)
    return Table("corners", caption, frame, formats, headings, note, len(frame) > OPEN_ROWS, bold)


def _chart(found: PolicyFrontier, words: OutcomeWording, best: int | None) -> Chart:
    labels = words.heading(found.effect_name), words.heading(found.cost_name)
    draw = partial(charts.frontier_plane, found.corners, found.current_practice, best, *labels)
    return Chart("frontier", "The least cost at which each effect can be had", draw)


def _look_up_tables(found: PolicyFrontier, words: OutcomeWording) -> list[Table]:
    headings = {
        "corner": "Policy",
        "step": capitalised(words.units.time),
        "state": "State",
        "action": "Action now" if words.criterion.horizon else "Action",
        "before": "Before",
        "after": "After",
    }
    totals = found.totals.add_prefix("total.")
    headings |= words.outcome_headings(found.totals)
    # The first policy and the changes hold the same facts, for a fraction of the rows.
    shown = found.policies if found.policies.size <= _MOST_POLICY_CELLS else found.policies[:1]
    whose = "each policy" if len(shown) == len(found.policies) else "the cheapest policy"
    frames = {
        "policies": (f"The actions of {whose}", shown.stack().rename("action").to_frame()),
        "changes": ("What each policy changes from the one before", found.changes),
        "totals": ("Every outcome of each policy", totals),
    }
    return [Table(key, *each, NUMBER, headings, detail=True) for key, each in frames.items()]
