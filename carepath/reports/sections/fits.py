"""Sections for fitted models: estimates, the evidence behind them, and goodness of fit."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from carepath.errors import listing
from carepath.models.fitting import (
    CountFit,
    RateFit,
    RecurrentFit,
    SemiMarkovFit,
    StateProbabilities,
)
from carepath.models.fitting.naming import counted
from carepath.models.fitting.records import Visits
from carepath.policy.from_records import FittedProcess
from carepath.policy.treatment_menu import FEW_OBSERVATIONS
from carepath.reports.charts import fits as charts
from carepath.reports.document import Block, Chart, Headline, Section, Table
from carepath.reports.formats import (
    NUMBER,
    PERCENT,
    PROBABILITY,
    WHOLE,
    Format,
    Units,
    capitalised,
    sentence_list,
)

_ESTIMATE = Format(digits=4, by_cell=True)
_CRITERION = Format(decimals=3)
_INTERVAL_COLUMNS = ("estimate", "standard_error", "lower", "upper")
_OPEN_ROWS = 60
_PREVALENCE = (
    "Observed shares are Aalen-Johansen estimates, which allow for patients who leave follow-up. "
    "Expected shares follow the model from the observed ones at the first visit."
)
_WALD = "Wald intervals on the log scale, from the observed information."


def estimates_section(
    fit: RateFit | CountFit | SemiMarkovFit | RecurrentFit,
    units: Units,
    times: Sequence[float] | None = None,
) -> Section:
    """Any fit's section. `times` are those of the prevalence table."""
    if isinstance(fit, RateFit):
        return _rates_section(fit, units, times)
    if isinstance(fit, CountFit):
        return _counts_section(fit, times)
    if isinstance(fit, SemiMarkovFit):
        return _semi_markov_section(fit, units, times)
    return _recurrent_section(fit, units)


def shares_section(shares: StateProbabilities, units: Units) -> Section:
    """Aalen-Johansen estimates."""
    parts = {
        "probability": shares.probabilities,
        "standard_error": shares.standard_errors,
        "lower": shares.lower,
        "upper": shares.upper,
        "at_risk": shares.at_risk,
    }
    frame = pd.DataFrame({name: table.stack() for name, table in parts.items()})
    last = shares.probabilities.sort_index().iloc[-1]
    named = last.nlargest(6)
    listed = sentence_list(f"{PERCENT.text(share)} in '{state}'" for state, share in named.items())
    formats = dict.fromkeys(list(parts)[:-1], PROBABILITY)
    headings = _headings(shares.level, probability="Probability", time=f"Time ({units.times})")
    caption = "The share of patients in each state"
    table = Table("probabilities", caption, frame, formats, headings, "", len(frame) > _OPEN_ROWS)
    blocks: list[Block] = [table]
    if len(last) <= charts.MOST_PANELS and len(shares.probabilities) > 1:
        observed = frame.rename(columns={"probability": "observed"})
        draw = partial(charts.prevalence_panels, observed, headings["time"], shares.level)
        blocks.insert(0, Chart("probabilities", f"{caption}, over time", draw))
    when = units.period(last.name)
    return Section(
        summary=f"At {when}, the estimated shares of patients are {listed}.",
        blocks=blocks,
        headlines=[
            Headline(f"probability.{state}", f"In '{state}' at {when}", share, PERCENT)
            for state, share in last.items()
        ],
        notes=shares.notes,
        conventions={
            "Estimate": "Aalen-Johansen. Tied moves count together, and before censorings.",
            "Intervals": "On the logit scale, with infinitesimal-jackknife standard errors.",
        },
    )


def observations_input(process: FittedProcess, name: str) -> Table:
    """How many observations stand behind each treatment, among a report's inputs."""
    return replace(
        _observations(process), key=f"{name}.observations", caption=f"Observations behind '{name}'"
    )


def observations_table(process: FittedProcess, policy: pd.Series) -> Table:
    """The same beside a policy, with its choices in bold."""
    table = _observations(process)
    chosen = [bool(policy[state] == treatment) for state, treatment in table.frame.index]
    return replace(
        table,
        frame=table.frame.assign(chosen=chosen),
        headings={**table.headings, "chosen": "Chosen"},
        emphasised=chosen,
    )


def _observations(process: FittedProcess) -> Table:
    frame = process.observations.stack().rename("observations").to_frame()
    frame = frame[frame.groupby(level="state")["observations"].transform("any")]
    headings = {"state": "State", "treatment": "Treatment", "observations": "Observations"}
    note = (
        "An observation is a visit in that state, on that treatment, that was followed by another. "
        f"Treat a choice with under {FEW_OBSERVATIONS} with caution."
    )
    caption = "The observations behind each choice"
    return Table("observations", caption, frame, WHOLE, headings, note, len(frame) > _OPEN_ROWS)


def _rates_section(fit: RateFit, units: Units, times: Sequence[float] | None) -> Section:
    rates, ratios, per_time = fit.rates, fit.hazard_ratios, f"Rate per {units.time}"
    values = [
        f"{name} = {value if isinstance(value, str) else _ESTIMATE.text(value)}"
        for name, value in fit.reference.items()
    ]
    note = f"For {sentence_list(values)}." if values else ""
    blocks: list[Block] = [
        _intervals("rates", "Transition rates", rates, fit.level, per_time, note)
    ]
    if len(ratios):
        note = "What the rate is multiplied by: per unit, or against the first category or period."
        blocks.append(
            _intervals("hazard_ratios", "Hazard ratios", ratios, fit.level, "Hazard ratio", note)
        )
    if 0 < len(ratios) <= charts.MOST_INTERVALS:
        draw = partial(charts.interval_plot, ratios, "Hazard ratio", ratios=True)
        blocks.append(Chart("hazard_ratios", f"Hazard ratios, with {_level(fit.level)}", draw))
    prevalence = fit.prevalence(times)
    blocks += _prevalence_blocks(prevalence, units.times, fit.level)
    exposure, conventions = fit.exposure, {"Intervals": _WALD, "Prevalence": _PREVALENCE}
    if exposure is None:
        blocks.append(_counts_table(fit.counts, "States at one visit and at the next"))
        conventions["Prevalence"] += " A move between two visits is placed half way."
    else:
        frame = exposure.reset_index(drop=True)
        headings = _headings(fit.level, estimate=per_time, exposure=f"At risk ({units.times})")
        formats, note = dict.fromkeys(_INTERVAL_COLUMNS, _ESTIMATE), "Exact Poisson intervals."
        blocks.append(Table("exposure", "Events and time at risk", frame, formats, headings, note))
    sentences = [
        f"Fitted {counted(fit.parameter_count, 'parameter')} to {_size(fit._evidence.visits)}."
    ]
    if fit.unidentified:
        sentences.append(f"The records do not identify {listing(fit.unidentified, most=4)}.")
    return Section(
        summary=" ".join([*sentences, _agreement(prevalence, units.period)]),
        blocks=blocks,
        headlines=[*_size_headlines(fit._evidence.visits), *_criteria(fit)],
        notes=fit.notes,
        conventions=conventions,
    )


def _counts_section(fit: CountFit, times: Sequence[float] | None) -> Section:
    steps = float(fit.counts.to_numpy().sum())
    estimates, caption = fit.estimates, "Transition probabilities over one step"
    blocks: list[Block] = [
        _intervals("probabilities", caption, estimates, fit.level, "Probability")
    ]
    if len(estimates) <= charts.MOST_INTERVALS:
        draw = partial(charts.interval_plot, estimates, "Probability over one step")
        blocks.append(Chart("probabilities", f"Probabilities, with {_level(fit.level)}", draw))
    summary = f"Estimated the probabilities from {NUMBER.text(steps)} observed steps."
    conventions = {"Intervals": "Posterior, equal-tailed." if fit._prior.any() else "Wilson's."}
    if fit._steps is not None:
        prevalence = fit.prevalence(times)
        blocks += _prevalence_blocks(prevalence, "steps", fit.level)
        summary += " " + _agreement(prevalence, Units().period)
        conventions["Prevalence"] = _PREVALENCE
    headlines = [Headline("steps", "Observed steps", steps), *_criteria(fit)]
    return Section(summary, blocks, headlines, fit.notes, conventions)


def _semi_markov_section(
    fit: SemiMarkovFit, units: Units, times: Sequence[float] | None
) -> Section:
    level, prevalence = fit.jumps.level, fit.prevalence(times)
    laws = pd.concat(
        {(state, each.family): each.estimates for state, each in fit.holding_times.items()},
        names=["state", "family"],
    ).reset_index()
    note = f"Scales are in {units.times}. A lognormal law's scale is its median."
    blocks = [
        _intervals("holding_times", "The law of each stay", laws, level, "Estimate", note),
        _intervals("jumps", "Where stays end", fit.jumps.estimates, level, "Probability"),
        _comparison(fit.comparison, "The laws that were tried", mean=f"Mean ({units.times})"),
        *_prevalence_blocks(prevalence, units.times, level),
    ]
    families = {str(state): each.family for state, each in fit.holding_times.items()}
    best = sentence_list(f"{family} in {state}" for state, family in families.items())
    return Section(
        summary=f"In {_size(fit._visits)}, the best laws for the length of a stay are {best}. "
        + _agreement(prevalence, units.period),
        blocks=blocks,
        headlines=[*_size_headlines(fit._visits), *_criteria(fit)],
        notes=fit.notes,
        conventions={"Intervals": f"{_WALD} Wilson's for jumps.", "Prevalence": _PREVALENCE},
        choices=families,
    )


def _recurrent_section(fit: RecurrentFit, units: Units) -> Section:
    best, note = fit.comparison.index[0], f"Time is in {units.times}."
    summary = f"Of the processes tried, '{best}' fits the times of the events best by AIC."
    if best != fit.kind:
        summary += f" The study uses '{fit.kind}', as it asks."
    estimates = fit.estimates.reset_index()
    return Section(
        summary=summary,
        blocks=[
            _intervals(
                "estimates", f"Estimates for '{fit.kind}'", estimates, fit.level, "Estimate", note
            ),
            _comparison(fit.comparison, "The processes that were tried", kind="Process"),
        ],
        headlines=_criteria(fit),
        notes=fit.notes,
        conventions={"Intervals": _WALD if "renewal" in fit.kind else "Exact Poisson intervals."},
        choices={"process": fit.kind},
    )


def _headings(level: float, **own: str) -> dict[str, str]:
    plain = "from to period covariate transition state family parameter parameters count events"
    headings = {name: name.capitalize() for name in [*plain.split(), "observed", "expected"]}
    bounds = {end: f"{end.capitalize()} {100 * level:g}%" for end in ("lower", "upper")}
    return headings | bounds | {"standard_error": "Standard error", "at_risk": "Followed"} | own


def _level(level: float) -> str:
    return f"{100 * level:g}% intervals"


def _intervals(
    key: str, caption: str, frame: pd.DataFrame, level: float, estimate: str, note: str = ""
) -> Table:
    formats = dict.fromkeys(_INTERVAL_COLUMNS, PROBABILITY if "count" in frame else _ESTIMATE)
    headings = _headings(level, estimate=estimate)
    return Table(key, caption, frame.reset_index(drop=True), formats, headings, note)


def _comparison(frame: pd.DataFrame, caption: str, **own: str) -> Table:
    words = {"log_likelihood": "Log likelihood", "aic": "AIC", "aic_above_best": "Above the best"}
    formats = dict.fromkeys(words, Format(decimals=2)) | {"mean": _ESTIMATE}
    best = (frame["aic_above_best"] == 0).tolist()
    note = "A lower AIC is better; within about 2, the data hardly tell two apart."
    headings = _headings(0.95, **words, **own)
    return Table("comparison", caption, frame, formats, headings, note, emphasised=best)


def _counts_table(counts: pd.DataFrame, caption: str) -> Table:
    frame = counts[counts.any(axis=1)].rename(columns="to {}".format).rename_axis(columns=None)
    headings = {name: capitalised(name) for name in ("from", *frame)}
    return Table("counts", caption, frame, WHOLE, headings, detail=len(frame) > 12)


def _prevalence_blocks(table: pd.DataFrame, times: str, level: float) -> list[Block]:
    caption, xlabel = "Observed and expected prevalence", f"Time since the first visit ({times})"
    formats = dict.fromkeys(("observed", "lower", "upper", "expected"), PERCENT)
    headings = _headings(level, time=f"Time ({times})")
    blocks: list[Block] = [Table("prevalence", caption, table, formats, headings, detail=True)]
    if table.index.get_level_values("state").nunique() <= charts.MOST_PANELS:
        draw = partial(charts.prevalence_panels, table, xlabel, level)
        blocks.insert(0, Chart("prevalence", caption, draw))
    return blocks


def _agreement(prevalence: pd.DataFrame, period: Callable[[float], str]) -> str:
    gaps = np.abs(prevalence["observed"] - prevalence["expected"])
    time, state = gaps.idxmax()
    open_ = prevalence[prevalence["lower"] < prevalence["upper"]]
    if open_.empty:
        return "The records are too few to compare observed with expected prevalence."
    inside = int(open_["expected"].between(open_["lower"], open_["upper"]).sum())
    return (
        f"Expected prevalence lies within the interval of the observed in {inside} of "
        f"{counted(len(open_), 'comparison')}; the widest gap is {100 * gaps.max():.1f} "
        f"percentage points (state '{state}', at {period(time)})."
    )


def _size(visits: Visits) -> str:
    return f"{counted(len(visits.row), 'visit')} of {counted(int(visits.first.sum()), 'patient')}"


def _size_headlines(visits: Visits) -> list[Headline]:
    return [
        Headline("patients", "Patients", int(visits.first.sum()), WHOLE),
        Headline("visits", "Visits", len(visits.row), WHOLE),
    ]


def _criteria(fit: RateFit | CountFit | SemiMarkovFit | RecurrentFit) -> list[Headline]:
    return [
        Headline(
            "minus_2_log_likelihood", "−2 log likelihood", -2 * fit.log_likelihood, _CRITERION
        ),
        Headline("aic", "AIC", fit.aic, _CRITERION),
    ]
