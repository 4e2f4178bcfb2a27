"""Sections on where patients are over time: exactly, in an open population, and simulated."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from carepath.reports.charts import chains as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import NUMBER, PERCENT, PROBABILITY, ROUNDED, WHOLE, YEAR, Units
from carepath.reports.sections import chain_wording as words
from carepath.reports.sections.chain_inputs import MOST_COLUMNS, cells, matrix_table

Curves = Callable[[], pd.DataFrame]
"""Gives the figures at many times. It is called only if the chart is drawn."""


def occupancy_section(
    shares: pd.DataFrame,
    smooth: Curves,
    start: str | Mapping[str, float],
    units: Units,
    matrix: pd.DataFrame | None = None,
) -> Section:
    """`shares` is time by state; `matrix` leads from its first time to its last."""
    end, last = units.period(shares.index[-1]), shares.iloc[-1]
    caption = "Share of patients in each state"
    blocks: list[Block] = [
        _chart("occupancy", caption, smooth, "Share of patients", units, percent=True),
        *_state_tables("occupancy", caption, shares, units),
    ]
    if matrix is not None:
        title = f"Chance of each state at {end}, by starting state"
        blocks.append(matrix_table("transition_matrix", title, matrix, PROBABILITY))
    error = shares.attrs.get("error_estimate")
    return Section(
        f"{words.from_start(start)}, the shares at {end} are {words.in_states(last)}.",
        blocks,
        share_headlines(words.largest(last), units),
        conventions={"Accuracy": f"The estimated error is {error:.0e}."} if error else {},
    )


def share_headlines(shares: pd.Series, units: Units) -> list[Headline]:
    """The name of `shares` is their time."""
    end = units.period(shares.name)
    return [
        Headline(f"share.{state}", f"In '{state}' at {end}", share, PERCENT)
        for state, share in shares.items()
    ]


def population_section(
    numbers: pd.DataFrame,
    smooth: Curves,
    exits: pd.Index,
    steady: pd.Series | None,
    moves: pd.DataFrame,
    units: Units,
) -> Section:
    """`numbers` is time by state, and `moves` are the expected transitions up to its last time."""
    end, last = units.period(numbers.index[-1]), numbers.iloc[-1].drop(exits)
    summary = f"At {end} the population is {ROUNDED.text(last.sum())}"
    summary += f": {words.in_states(last, ROUNDED)}." if len(last) > 1 else "."
    headlines = [Headline("population", f"Population at {end}", last.sum(), ROUNDED)]
    states = last.to_frame("number").rename_axis("state")
    if steady is not None:
        summary += f" It settles at {ROUNDED.text(steady.sum())}."
        headlines.append(Headline("steady_population", "When settled", steady.sum(), ROUNDED))
        states["steady_number"] = steady
    headings = {"state": "State", "number": f"At {end}", "steady_number": "When settled"}
    caption = "Expected number in each state"
    flows = {"from": "From", "to": "To", "expected": "Expected number"}
    blocks: list[Block] = [
        _chart("numbers", caption, lambda: smooth().drop(columns=exits), "People", units),
        Table("states", caption, states, ROUNDED, headings, detail=len(states) > words.OPEN_ROWS),
        *_state_tables("numbers", "Numbers over time", numbers, units),
        Table(
            "transitions",
            f"Moves up to {end}",
            cells(moves).to_frame("expected"),
            ROUNDED,
            flows,
            detail=True,
        ),
    ]
    exits_hold = f"The figures for {words.quoted(exits)} are all who have left that way so far."
    return Section(
        summary, blocks, headlines, conventions={"Exits": exits_hold} if len(exits) else {}
    )


def simulation_section(visits: pd.DataFrame, exact: pd.Series, seed: int, units: Units) -> Section:
    """`exact` is the true distribution at the horizon, and its name is that time."""
    last = visits.groupby("id")["state"].last()
    simulated = last.value_counts(normalize=True).reindex(exact.index, fill_value=0.0)
    error = np.sqrt(exact.clip(0, 1) * (1 - exact.clip(0, 1)) / len(last))
    frame = pd.DataFrame({"simulated": simulated, "exact": exact, "standard_error": error})
    headings = {name: name.replace("_", " ").capitalize() for name in ("state", *frame)}
    end = units.period(exact.name)
    return Section(
        f"Of {len(last):,} simulated patients, the shares at {end} are "
        f"{words.in_states(simulated)}.",
        [
            Table("shares", f"Shares at {end}", frame, PROBABILITY, headings),
            Table(
                "visits",
                "Simulated visits",
                visits,
                {"id": YEAR, "time": NUMBER},
                {"id": "Patient", "time": words.time_heading(units), "state": "State"},
                detail=True,
            ),
        ],
        [
            Headline("patients", "Patients", len(last), WHOLE),
            Headline("visits", "Visits", len(visits), WHOLE),
        ],
        conventions={"Seed": f"The seed {seed} always gives these histories."},
    )


def _chart(
    key: str, caption: str, smooth: Curves, ylabel: str, units: Units, *, percent: bool = False
) -> Chart:
    return Chart(
        key,
        caption,
        lambda: charts.over_time(
            words.main_columns(smooth(), charts.MOST_LINES),
            words.time_heading(units),
            ylabel,
            percent=percent,
        ),
    )


def _state_tables(key: str, caption: str, frame: pd.DataFrame, units: Units) -> list[Table]:
    """Time by state. With too many states for that, all of them are also listed at the end."""
    tables = [words.by_time(key, caption, words.main_columns(frame, MOST_COLUMNS), units)]
    if frame.shape[1] > MOST_COLUMNS:
        last = frame.iloc[-1].rename_axis("state").to_frame("value")
        title, headings = (
            f"Every state at {units.period(frame.index[-1])}",
            {"state": "State", "value": "Value"},
        )
        tables.append(Table("at_horizon", title, last, ROUNDED, headings, detail=True))
    return tables
