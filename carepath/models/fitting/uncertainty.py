"""Intervals and seeded draws, in the same form for every fit."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd
import scipy

from carepath import limits
from carepath.models.arguments import whole_number
from carepath.models.labels import Floats

_Chain = TypeVar("_Chain")


class ChainFit(Protocol):
    """What every fit of a chain offers. With one seed, both kinds of draw agree."""

    @property
    def chain(self) -> Any:
        """The chain at the estimates."""

    @property
    def estimates(self) -> pd.DataFrame:
        """By parameter: estimate, standard_error, lower and upper."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the results should know."""

    def draw_parameters(self, draws: int, *, seed: int = 0) -> pd.DataFrame:
        """Parameter sets that reflect the uncertainty of the fit, one a row."""

    def draw_chains(self, draws: int, *, seed: int = 0) -> list[Any]:
        """The chain for each parameter set."""


def noted(chain: _Chain, notes: Iterable[str]) -> _Chain:
    """A chain that was just built, with its fit's notes, so that they reach every analysis."""
    vars(chain)["notes"] = (*notes, *vars(chain).get("notes", ()))
    return chain


def normal_quantile(level: float) -> float:
    """How many standard errors a two-sided interval reaches."""
    return NormalDist().inv_cdf(0.5 + level / 2)


def log_scale_table(logs: Floats, errors: Floats, level: float, index: pd.Index) -> pd.DataFrame:
    """Positive quantities with Wald intervals, from their logarithms' estimates and errors.

    An infinite error, the mark of a quantity that is not identified, gives 0 to infinity.
    """
    known = np.isfinite(errors)
    margin = normal_quantile(level) * np.where(known, errors, 0)
    with np.errstate(over="ignore", invalid="ignore"):
        columns = {
            "estimate": np.exp(logs),
            "standard_error": np.where(known, np.exp(logs) * errors, np.inf),
            "lower": np.where(known, np.exp(logs - margin), 0.0),
            "upper": np.where(known, np.exp(logs + margin), np.inf),
        }
    return pd.DataFrame(columns, index=index)


def poisson_interval(events: Floats, level: float) -> tuple[Floats, Floats]:
    """The exact (Garwood) interval for the mean of a count, which is proper for a count of 0."""
    lower = scipy.special.gammaincinv(np.maximum(events, 1), (1 - level) / 2)
    return np.where(events > 0, lower, 0.0), scipy.special.gammaincinv(events + 1, (1 + level) / 2)


def seeded(draws: int, seed: int, cells: int) -> tuple[int, np.random.Generator]:
    """The checked number of draws, each of `cells` numbers, and their source of randomness."""
    draws = whole_number(draws, "draws", least=1)
    limits.DRAWS.check(draws, "The sample")
    limits.ARRAY_CELLS.check(draws * cells, "The sample")
    return draws, np.random.default_rng(whole_number(seed, "seed", least=0))


def draws_table(values: Floats, names: pd.Index) -> pd.DataFrame:
    """Draw by parameter."""
    return pd.DataFrame(values, index=pd.RangeIndex(len(values), name="draw"), columns=names)
