"""Answers that are more than one number, shared by every kind of chain."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class TotalCost:
    """The mean and variance of one patient's total cost."""

    mean: float
    variance: float
    notes: tuple[str, ...] = ()

    @property
    def standard_deviation(self) -> float:
        """How far one patient's cost typically lies from the mean."""
        return math.sqrt(self.variance)


@dataclass(frozen=True)
class Passage:
    """The chance of ever arriving, and the time that it takes.

    `mean` is infinite if the target can be missed. The moments given arrival are NaN if it cannot
    be reached.
    """

    probability: float
    mean: float
    mean_given_arrival: float
    variance_given_arrival: float
