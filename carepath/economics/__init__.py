"""Strategies, their costs and effects, and how sure we can be of them."""

from carepath.economics.budget import BudgetImpact, budget_impact
from carepath.economics.cohort import CohortModel
from carepath.economics.cohort_result import CohortResult
from carepath.economics.comparison import compare_strategies
from carepath.economics.distributions import beta, gamma, lognormal, normal
from carepath.economics.draw_results import ProbabilisticComparison, ProbabilisticResult
from carepath.economics.probabilistic import probabilistic_analysis
from carepath.economics.sampling import correlated, dirichlet
from carepath.economics.sensitivity import (
    OneWayResult,
    ThresholdResult,
    TwoWayResult,
    find_thresholds,
    one_way_sensitivity,
    two_way_sensitivity,
)
from carepath.economics.strategy import Payoff, Strategy, Subgroup

__all__ = [
    "BudgetImpact",
    "CohortModel",
    "CohortResult",
    "OneWayResult",
    "Payoff",
    "ProbabilisticComparison",
    "ProbabilisticResult",
    "Strategy",
    "Subgroup",
    "ThresholdResult",
    "TwoWayResult",
    "beta",
    "budget_impact",
    "compare_strategies",
    "correlated",
    "dirichlet",
    "find_thresholds",
    "gamma",
    "lognormal",
    "normal",
    "one_way_sensitivity",
    "probabilistic_analysis",
    "two_way_sensitivity",
]
