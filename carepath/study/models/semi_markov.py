"""`type: semi_markov_chain`: a chain whose stays follow any law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from carepath.errors import located
from carepath.models.semi_markov import SemiMarkovChain
from carepath.reports.document import Table
from carepath.reports.sections.semi_markov import chain_inputs
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.laws import TimeLawSpec
from carepath.study.registry import ModelSpec, register
from carepath.study.sources import TableSource
from carepath.study.spec import Number


@register("semi_markov_chain")
class SemiMarkovChainSpec(ModelSpec):
    """A chain in which the time spent in a state can follow any law."""

    jumps: TableSource
    """The chance of each next state, from by to. A jump to the same state restarts its clock."""
    holding_times: dict[str, TimeLawSpec] | None = None
    """The law of the stay in each state. Leave out the states that absorb."""
    transition_times: dict[str, dict[str, TimeLawSpec]] | None = None
    """From by to: the law of the stay given that next state, in place of the state's own."""
    whole_steps: bool = False
    """Round each stay up to a whole number of steps. By default, time is continuous."""
    tolerance: Number | None = None
    """The error allowed in continuous time. The default is 1e-6."""
    rescale: bool = False
    """Divide rounded rows of `jumps` by their sum, and report it."""

    def build(self, context: Context) -> SemiMarkovChain:
        cells = context.matrix(self.jumps, "probability")
        laws: dict[Any, Any] = {}
        for state, spec in (self.holding_times or {}).items():
            with located(f"The holding time in '{state}'"):
                laws[str(state)] = spec.law(context)
        for state, row in (self.transition_times or {}).items():
            for target, spec in row.items():
                with located(f"The holding time from '{state}' to '{target}'"):
                    laws[str(state), str(target)] = spec.law(context)
        tolerance = optional_number(context, self.tolerance)
        return SemiMarkovChain(
            cells.values(context.scope),
            laws,
            cells.states,
            whole_steps=self.whole_steps,
            tolerance=1e-6 if tolerance is None else tolerance,
            rescale=self.rescale,
        )

    def inputs(self, context: Context, name: str) -> Sequence[Table]:
        return chain_inputs(context.model(name, SemiMarkovChain), name, context.units)
