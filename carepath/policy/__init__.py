"""Decision processes, and the policies that cost least."""

from carepath.policy.process import DecisionProcess
from carepath.policy.solution import Evaluation, Solution
from carepath.policy.solver import CrossCheck, cross_check, evaluate, solve

__all__ = [
    "CrossCheck",
    "DecisionProcess",
    "Evaluation",
    "Solution",
    "cross_check",
    "evaluate",
    "solve",
]
