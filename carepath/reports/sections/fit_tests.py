"""Sections for likelihood-ratio tests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from carepath.models.fitting import LikelihoodRatioTest, RateFit
from carepath.reports.document import Block, Headline, Section, Table
from carepath.reports.formats import PROBABILITY, WHOLE, Format, capitalised

_STATISTIC = Format(decimals=4)
_P_VALUE = Format(digits=3)
_SIGNIFICANT = 0.05


def likelihood_ratio_section(
    test: LikelihoodRatioTest, by_group: pd.DataFrame | None = None
) -> Section:
    """`by_group` holds each group's probabilities, by group and from, with a column for each to."""
    claim = test.hypothesis[0].lower() + test.hypothesis[1:]
    verdict = "evidence" if test.p_value < _SIGNIFICANT else "no clear evidence"
    freedom = f"{test.degrees_of_freedom} degree{'s' * (test.degrees_of_freedom != 1)} of freedom"
    p_value = "p < 0.0001" if test.p_value < 1e-4 else f"p = {test.p_value:.2g}"
    blocks: list[Block] = []
    if by_group is not None:
        frame = by_group.rename(columns="to {}".format).rename_axis(columns=None)
        headings = {name: capitalised(name) for name in ("group", "from", *frame)}
        caption = "Each group's transition probabilities"
        blocks.append(Table("probabilities", caption, frame, PROBABILITY, headings))
    return Section(
        summary=f"There is {verdict} against the hypothesis that {claim} "
        f"(G = {test.statistic:,.4f}, {freedom}, {p_value}).",
        blocks=blocks,
        headlines=[
            Headline("statistic", "Likelihood-ratio statistic G", test.statistic, _STATISTIC),
            Headline("degrees_of_freedom", "Degrees of freedom", test.degrees_of_freedom, WHOLE),
            Headline("p_value", "p-value", test.p_value, _P_VALUE),
        ],
        notes=test.notes,
        conventions={
            "Test": "G is compared with the chi-squared distribution, and p below 0.05 is called "
            "evidence. A large p does not prove the hypothesis."
        },
    )


def nested_section(test: LikelihoodRatioTest, fits: Mapping[str, RateFit]) -> Section:
    """The test between two fits, with their likelihoods side by side."""
    rows = [(fit.parameter_count, -2 * fit.log_likelihood, fit.aic) for fit in fits.values()]
    columns = {"parameters": "Parameters", "minus_2_log_likelihood": "−2 log L", "aic": "AIC"}
    frame = pd.DataFrame(rows, pd.Index(list(fits), name="model"), list(columns))
    table = Table("models", "The two fits", frame, headings={"model": "Model", **columns})
    return replace(likelihood_ratio_section(test), blocks=[table])
