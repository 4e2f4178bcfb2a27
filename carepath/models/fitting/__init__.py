"""Fit models to patient records."""

from carepath.models.fitting.counts import CountFit, fit_counts, fit_sequences
from carepath.models.fitting.durations import HoldingTimeFit, fit_holding_time
from carepath.models.fitting.exact import fit_exact
from carepath.models.fitting.likelihood_ratio import (
    LikelihoodRatioTest,
    homogeneity_test,
    nested_test,
    order_test,
)
from carepath.models.fitting.occupancy import StateProbabilities, aalen_johansen
from carepath.models.fitting.panel import fit_panel
from carepath.models.fitting.rate_fit import RateFit
from carepath.models.fitting.records import Records
from carepath.models.fitting.recurrent import RecurrentFit, fit_recurrent
from carepath.models.fitting.semi_markov import SemiMarkovFit, fit_semi_markov
from carepath.models.fitting.uncertainty import ChainFit

__all__ = [
    "ChainFit",
    "CountFit",
    "HoldingTimeFit",
    "LikelihoodRatioTest",
    "RateFit",
    "Records",
    "RecurrentFit",
    "SemiMarkovFit",
    "StateProbabilities",
    "aalen_johansen",
    "fit_counts",
    "fit_exact",
    "fit_holding_time",
    "fit_panel",
    "fit_recurrent",
    "fit_semi_markov",
    "fit_sequences",
    "homogeneity_test",
    "nested_test",
    "order_test",
]
