from .from_records import FittedProcess, process_from_fit, process_from_records
from .process import DecisionProcess
from .solution import Evaluation, Solution
from .solver import CrossCheck, cross_check, evaluate, solve
from .tradeoffs.budgets import LimitedSolution, UnmixedPolicy, solve_with_limits
from .tradeoffs.doubt import Doubt
from .tradeoffs.frontier import PolicyFrontier, policy_frontier
from .tradeoffs.impossible import ImpossibleLimitsError
from .tradeoffs.limit_rows import OutcomeLimit
from .tradeoffs.objective import NetBenefit
from .tradeoffs.outcomes import OutcomesSolution, evaluate_outcomes, solve_outcomes
from .tradeoffs.thresholds import PriceThresholds, price_thresholds
from .tradeoffs.worst_case import WorstCaseSolution, solve_worst_case
from .treatments import process_from_chains

__all__ = [
    "CrossCheck",
    "DecisionProcess",
    "Doubt",
    "Evaluation",
    "FittedProcess",
    "ImpossibleLimitsError",
    "LimitedSolution",
    "NetBenefit",
    "OutcomeLimit",
    "OutcomesSolution",
    "PolicyFrontier",
    "PriceThresholds",
    "Solution",
    "UnmixedPolicy",
    "WorstCaseSolution",
    "cross_check",
    "evaluate",
    "evaluate_outcomes",
    "policy_frontier",
    "price_thresholds",
    "process_from_chains",
    "process_from_fit",
    "process_from_records",
    "solve",
    "solve_outcomes",
    "solve_with_limits",
    "solve_worst_case",
]
