"""The section for a probabilistic analysis."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from carepath.economics import ProbabilisticComparison, ProbabilisticResult
from carepath.economics.evaluation import BEST, figure_name
from carepath.errors import listing
from carepath.reports.charts import uncertainty as charts
from carepath.reports.charts.economics import MOST_SERIES
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import MONEY, NUMBER, PERCENT, WHOLE, Format
from carepath.reports.sections.economics import Terms, comparison_table, finding
from carepath.reports.sections.sensitivity import Outcomes, with_unit

_MOST_INVALID = 1_000
_PRICES = 100
_BY_CELL = Format(digits=5, by_cell=True)
_ERROR = Format(digits=2, by_cell=True)
_ERROR_HEADING = {"monte_carlo_error": "Monte Carlo error"}


@dataclass(frozen=True)
class Sampling:
    """How the draws were made, and what to show of them."""

    seed: int
    level: float
    list_draws: bool
    fits: Sequence[str] = ()


def comparison_draws_section(
    result: ProbabilisticComparison,
    terms: Terms,
    outcomes: Outcomes,
    sampling: Sampling,
    *,
    top_price: float | None,
    groups: Mapping[str, Sequence[str]] | None,
) -> Section:
    """Mean results, the plane, acceptability and the value of information."""
    price, units, means = result.willingness_to_pay, terms.units, result.compare()
    headlines: list[Headline] = []
    summary, choices = f"On average over the draws: {finding(means, terms, None)}", {}
    if price is not None:
        leader, evpi = result.acceptability_frontier().iloc[0], result.evpi().iloc[0]
        choices[BEST] = str(leader["strategy"])
        summary = (
            f"At {terms.price(price)}, {leader['strategy']} has the most net benefit on average, "
            f"and is best in {PERCENT.text(leader['probability'])} of {len(result.costs):,} draws. "
            f"Removing all uncertainty would be worth {units.money(evpi['evpi'])} {terms.for_whom}."
        )
        headlines += [
            Headline(figure_name("acceptability", name), f"Chance that {name} is best", p, PERCENT)
            for name, p in result.acceptability().iloc[0].items()
        ]
        words = "Value of perfect information"
        headlines.append(Headline("evpi", words, evpi["evpi"], MONEY, units.currency))
    headlines.append(Headline("draws", "Draws", len(result.costs), WHOLE))
    blocks: list[Block] = [comparison_table(means, terms, "Incremental analysis of the means")]
    spread, first = result.summary(level=sampling.level), result.costs.columns[0]
    figures = [
        terms.headline(quantity, name, first if quantity.startswith("incremental") else None, 0)
        for quantity, name in spread.index
    ]
    blocks.append(_spread_table(spread, figures, sampling.level))
    headlines += _spread_headlines(spread.iloc[::-1], figures[::-1], sampling.level)
    if len(means) > 1:
        top = top_price or 2 * max(price or 0, means["icer"].fillna(0).max()) or 1.0
        blocks += [_plane(result, terms), *_by_price(result, terms, top)]
    if price is not None and len(means) > 1 and groups != {}:
        values = result.evppi(groups)
        blocks += _information(values, terms)
        if values["evppi"].iloc[0] > 2 * values["monte_carlo_error"].iloc[0]:
            summary += f" Research is worth most on {values.index[0]}."
    draws = {"cost": result.costs, "effect": result.effects}
    listed = [part.rename(columns=partial(figure_name, name)) for name, part in draws.items()]
    blocks += _draw_tables(result, listed, sampling)
    conventions = _conventions(outcomes, sampling, len(result.costs) + len(result.invalid))
    return Section(summary, blocks, headlines, result.notes, conventions, choices)


def _spread_table(table: pd.DataFrame, figures: Sequence[Headline], level: float) -> Table:
    headings = {
        "figure": "Figure",
        "base": "Base case",
        "mean": "Mean",
        "standard_deviation": "Standard deviation",
        "lower": f"{50 * (1 - level):g}%",
        "upper": f"{50 * (1 + level):g}%",
        **_ERROR_HEADING,
    }
    formats = {**dict.fromkeys(table, _BY_CELL), "monte_carlo_error": _ERROR}
    labels = pd.Index([with_unit(figure) for figure in figures], name="figure")
    return Table("summary", "Spread over the draws", table.set_axis(labels), formats, headings)


def _spread_headlines(
    table: pd.DataFrame, figures: Sequence[Headline], level: float
) -> Iterator[Headline]:
    """Each figure's mean and interval, under keys such as `mean.cost`."""
    ends = {"lower": f"{50 * (1 - level):g}% point", "upper": f"{50 * (1 + level):g}% point"}
    for figure, (_, row) in zip(figures, table.iterrows(), strict=True):
        for key, words in {"mean": "mean", **ends}.items():
            label = f"{figure.label}: {words}"
            yield replace(figure, key=f"{key}.{figure.key}", label=label, value=row[key])


def _plane(result: ProbabilisticComparison, terms: Terms) -> Chart:
    def draw() -> object:
        effects, costs = (
            part.iloc[:, 1:MOST_SERIES].sub(part.iloc[:, 0], axis="index")
            for part in (result.effects, result.costs)
        )
        labels = (f"Extra {terms.effect}", terms.units.priced("Extra cost"))
        return charts.plane_cloud(effects, costs, result.willingness_to_pay, *labels)

    shown = min(len(result.costs), charts.MOST_POINTS)
    caption = f"Cost-effectiveness plane against {result.costs.columns[0]} ({shown:,} draws shown)"
    return Chart("plane", caption, draw)  # type: ignore[arg-type]


def _by_price(result: ProbabilisticComparison, terms: Terms, top: float) -> Iterator[Block]:
    from matplotlib.ticker import MaxNLocator

    price = result.willingness_to_pay
    round_prices = MaxNLocator(_PRICES, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top)
    prices = np.union1d(np.maximum(round_prices, 0), [] if price is None else [price]).tolist()
    chances, frontier = result.acceptability(prices), result.acceptability_frontier(prices)
    evpi, xlabel = result.evpi(prices), f"Willingness to pay ({terms.ratio_unit})"
    draw = partial(charts.acceptability_curves, chances, frontier, price, xlabel)
    caption = "Acceptability curves and frontier"
    yield Chart("acceptability", caption, draw)
    headings = {"willingness_to_pay": xlabel, **_ERROR_HEADING}
    yield Table("acceptability", "Chance of being best", chances, PERCENT, headings, detail=True)
    headings |= {"strategy": "Most mean net benefit", "probability": "Chance of being best"}
    yield Table("frontier", "Acceptability frontier", frontier, PERCENT, headings, detail=True)
    words = terms.units.priced("EVPI")
    caption = "Expected value of perfect information"
    yield Chart("evpi", caption, partial(charts.evpi_curve, evpi["evpi"], price, xlabel, words))
    yield Table("evpi", caption, evpi, MONEY, headings | {"evpi": words}, detail=True)


def _information(values: pd.DataFrame, terms: Terms) -> Iterator[Block]:
    words, caption = terms.units.priced("EVPPI"), "What it is worth to learn each parameter"
    worth = values[values["evppi"] > 0].head(charts.MOST_BARS)
    if len(worth):
        yield Chart("evppi", caption, partial(charts.evppi_bars, worth, words))
    headings = {"parameters": "Parameters", "evppi": words, **_ERROR_HEADING}
    note = "Estimated by regression. The values of separate parameters do not add up to the EVPI."
    formats = {"evppi": MONEY, "monte_carlo_error": _ERROR}
    yield Table(
        "evppi", caption, values, formats, headings, note, detail=len(values) > charts.MOST_BARS
    )


def draws_section(result: ProbabilisticResult, outcomes: Outcomes, sampling: Sampling) -> Section:
    """Ranges for each figure, and how often each choice stays best."""
    blocks: list[Block] = []
    headlines, sentences, notes = [], [], list(result.notes)
    if len(result.base_choices):
        shares = result.choice_shares()
        kept = shares.loc[shares["base_case"], "share"].sort_values(kind="stable")
        same = result.choices.reindex(columns=result.base_choices.index) == result.base_choices
        whole = same.all(axis="columns").mean()
        (choice, option), least = kept.index[0], kept.iloc[0]
        sentences.append(
            f"Every choice of the base case stays best in {PERCENT.text(whole)} of "
            f"{len(same):,} draws."
        )
        if least < 1:
            sentences.append(
                f"The least certain is {option} for {choice}, at {PERCENT.text(least)}."
            )
        headlines.append(Headline("unchanged", "Draws with every choice unchanged", whole, PERCENT))
        headings = {
            "choice": "Choice",
            "option": "Option",
            "base_case": "Base case",
            "share": "Best in",
        }
        draw = partial(charts.kept_shares, kept.head(charts.MOST_BARS))
        blocks += [
            Table(
                "choices",
                "How often each option is best",
                shares,
                PERCENT,
                headings | _ERROR_HEADING,
            ),
            Chart("choices", "How often each choice stays best", draw),
        ]
    if outcomes.figure is not None:
        table, shown = result.summary(level=sampling.level), outcomes.shown
        table = table.loc[sorted(table.index, key=lambda name: name != shown.key)]
        row, figures = table.iloc[0], [outcomes.headlines[name] for name in table.index]
        mean, lower, upper = (outcomes.amount(row[key]) for key in ("mean", "lower", "upper"))
        sentences.append(
            f"{shown.label}: {mean} on average, and from {lower} to {upper} in "
            f"{PERCENT.text(sampling.level)} of draws."
        )
        headlines += _spread_headlines(table, figures, sampling.level)
        blocks.append(_spread_table(table, figures, sampling.level))
        if gaps := [name for name, each in result.figures.items() if not np.isfinite(each).all()]:
            notes.append(f"Some draws have no finite value for {listing(gaps)}, so it has no mean.")
        if np.isfinite(row[["base", "lower", "upper"]]).all():
            values, interval = result.figures[outcomes.figure], row[["lower", "upper"]]
            draw = partial(charts.spread, values, row["base"], interval, outcomes.axis)
            blocks.append(Chart("spread", f"{shown.label}, over the draws", draw))
    blocks += _draw_tables(result, [result.figures, result.choices], sampling)
    conventions = _conventions(outcomes, sampling, len(result.figures) + len(result.invalid))
    return Section(" ".join(sentences), blocks, headlines, notes, conventions)


def _draw_tables(
    result: ProbabilisticComparison | ProbabilisticResult,
    outcomes: Sequence[pd.DataFrame],
    sampling: Sampling,
) -> Iterator[Table]:
    headings = {"draw": "Draw", "reason": "Why it is impossible"}
    if len(result.invalid):
        cut = len(result.invalid) > _MOST_INVALID
        caption = "Draws that were left out" + (f": the first {_MOST_INVALID:,}" if cut else "")
        frame = result.invalid.head(_MOST_INVALID)
        yield Table("invalid_draws", caption, frame, NUMBER, headings, detail=True)
    if sampling.list_draws:
        frame = pd.concat([result.parameters, *outcomes], axis="columns")
        yield Table("draws", "Every draw", frame, NUMBER, headings, detail=True)


def _conventions(outcomes: Outcomes, sampling: Sampling, draws: int) -> dict[str, str]:
    made = (
        f"{draws:,} draws from seed {sampling.seed}. A Monte Carlo error is the standard error "
        "that comes from having only so many draws."
    )
    if sampling.fits:
        made += f" The estimates behind {listing(sampling.fits)} are drawn too."
    return {**outcomes.conventions, "Draws": made}
