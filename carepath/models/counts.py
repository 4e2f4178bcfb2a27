"""Counts and costs of Markov chains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from carepath import limits
from carepath.errors import listing
from carepath.models import accrual
from carepath.models.chain import Chain
from carepath.models.dynamics import Amount, accrual_rates
from carepath.models.labels import ByState, Floats, Matrix, Start, start_vector
from carepath.models.matrices import dense
from carepath.models.times import Window
from carepath.models.totals import Totals


class CountQuestions(Chain, Totals):
    """`Totals`, from a chain's dynamics."""

    def long_run_cost(
        self,
        state_costs: ByState | None = None,
        transition_costs: object = None,
        *,
        start: Start | None = None,
    ) -> float:
        """The cost per unit of time in the long run. `start` is as in `steady_state`."""
        amount = self._costs(state_costs, transition_costs)[0]
        tail = self._dynamics.tail(0)
        phases = zip(self._long_run(start, tail), tail.cycle, strict=True)
        return float(sum(shares @ accrual_rates(matrix, [amount])[0] for shares, matrix in phases))

    @property
    def _discrete(self) -> bool:
        return self._dynamics.discrete

    def _accrued(self, start: Start, window: Window) -> tuple[Floats, Matrix]:
        return accrual.time_and_moves(self._dynamics, start_vector(self.states, start), window)

    def _accumulated(self, start: Start, times: Floats, decay: float) -> tuple[Floats, Floats]:
        """Discounted time in states [time, state] and moves [time, from, to] up to rising times."""
        size = len(self.states)
        limits.ARRAY_CELLS.check(len(times) * size * size, "Times by pairs of states")
        spent, counts = np.zeros((len(times), size)), np.zeros((len(times), size, size))
        shares, begin = start_vector(self.states, start), 0.0
        for row, end in enumerate(times):
            window = Window(begin, begin, end, decay)
            spent[row], moved = accrual.time_and_moves(self._dynamics, shares, window)
            counts[row] = dense(moved)
            shares, begin = self._dynamics.sweep(shares, begin, end, decay), end
        return spent.cumsum(axis=0), counts.cumsum(axis=0)

    def _moments(
        self, shares: Floats, window: Window, amounts: Sequence[Amount]
    ) -> tuple[Floats, Floats]:
        return accrual.moments(self._dynamics, shares, window, amounts, self.states)

    def _possible_by(self, time: float) -> Matrix:
        first, *others = self._dynamics.listed(time)
        return sum(others, first)

    def _martingales(self, shares: Floats, window: Window, amounts: Sequence[Amount]) -> Floats:
        return accrual.martingale_covariance(self._dynamics, shares, window, amounts, self.states)

    def _values(self, window: Window, amount: Amount) -> Floats:
        return accrual.values(self._dynamics, window, amount, self.states)

    def _unpaid(self, transition_costs: Matrix) -> tuple[str, ...]:
        staying = self.states[transition_costs.diagonal() != 0]
        if self._discrete or staying.empty:
            return ()
        return (
            "In continuous time no state moves to itself, so the transition costs on the "
            f"diagonal ({listing(staying)}) are never paid.",
        )
