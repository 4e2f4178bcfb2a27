"""`type: policy`: the best action in each state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

from carepath.errors import located
from carepath.policy.from_records import CONFOUNDING, FittedProcess
from carepath.policy.solution import Evaluation, Solution
from carepath.policy.solver import cross_check, evaluate, solve
from carepath.reports.document import Section
from carepath.reports.sections.fits import observations_table
from carepath.reports.sections.policy import policy_essentials, policy_section
from carepath.study.context import Context
from carepath.study.criteria import CriterionSpec, Practice, practice_policy
from carepath.study.registry import register
from carepath.study.spec import Number


@register("policy")
class PolicySpec(CriterionSpec):
    """The best action in each state, its cost, and how much worse each alternative is."""

    terminal_costs: dict[str, Number] | None = None
    """What each state costs at the horizon."""
    current_practice: Practice | None = None
    """What is done now: an action, or a share for each action, by state. It may also be a table
    with the columns `state`, `action` and, for a mix, `share`."""
    method: Literal["auto", "value_iteration", "policy_iteration", "modified_policy_iteration"] = (
        "auto"
    )
    """How to solve."""
    engine: Literal["native", "pymdptoolbox"] = "native"
    """Which program finds the policy."""
    tolerance: float = 1e-6
    """The largest error allowed, as a share of the largest value."""
    verify: bool = False
    """Also solve with the other engine, and report the difference."""

    def run(self, context: Context) -> Section:
        solution, practice = self.solution(context), self._practice(context)
        verify = self.verify or context.settings.verify
        section = policy_section(
            solution,
            context.units,
            start=self.start_weights(context),
            practice=practice,
            check=cross_check(solution, tolerance=self.tolerance) if verify else None,
        )
        if isinstance(process := self.process(context), FittedProcess):
            return _with_observations(section, process, solution)
        return section

    def essentials(self, context: Context) -> Section:
        solution, practice = self.solution(context), self._practice(context)
        return policy_essentials(solution, context.units, self.start_weights(context), practice)

    def solution(self, context: Context) -> Solution:
        shared = self._arguments(context)
        return solve(self.process(context), method=self.method, engine=self.engine, **shared)

    def _arguments(self, context: Context) -> dict[str, Any]:
        shared = self.criterion_arguments(context)
        shared["tolerance"] = self.tolerance
        if self.terminal_costs is not None:
            shared["terminal_costs"] = context.numbers(self.terminal_costs)
        return shared

    def _practice(self, context: Context) -> Evaluation | None:
        if self.current_practice is None:
            return None
        policy = practice_policy(self.current_practice, context)
        with located("current_practice"):
            return evaluate(self.process(context), policy, **self._arguments(context))


def _with_observations(section: Section, process: FittedProcess, solution: Solution) -> Section:
    """Show what a policy from records rests on, right after the policy itself."""
    policy, *others = section.blocks
    blocks = [policy, observations_table(process, solution.policy), *others]
    return replace(section, blocks=blocks, summary=f"{section.summary} {CONFOUNDING}")
