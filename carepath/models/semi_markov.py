"""Semi-Markov models: the next state is drawn from a matrix, and the stay from any law.

With p the jumps, F the holding times and S_i the chance of no jump yet, the chance of being in j
at time t after entering i solves the renewal equation

    φ_ij(t) = δ_ij S_i(t) + Σ_k p_ik ∫₀ᵗ φ_kj(t − u) dF_ik(u).

In the long run only the mean stays μ matter: the model then agrees with the continuous Markov
chain whose rates are p_ij / μ_i.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from carepath import limits
from carepath.errors import InputError, listing
from carepath.models import simulation
from carepath.models.accrual import refuse_endless
from carepath.models.arguments import finite_number
from carepath.models.continuous import ContinuousChain
from carepath.models.dynamics import Amount, Moves
from carepath.models.frames import MOST_SHOWN, from_by_to
from carepath.models.labels import ByState, Floats, Mask, Matrix, Start, start_vector
from carepath.models.matrices import off_diagonal, with_diagonal
from carepath.models.renewal_lifetime import Lifetime
from carepath.models.semi_markov_engine import Engine
from carepath.models.semi_markov_jumps import read_kernel
from carepath.models.semi_markov_martingales import martingale_covariance
from carepath.models.semi_markov_passage import SemiMarkovPassage
from carepath.models.structure import communicating_classes
from carepath.models.times import Window, check_time, check_times, interval_ends, time_index
from carepath.models.totals import Totals
from carepath.notebook import result_html


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SemiMarkovChain(Totals, SemiMarkovPassage):
    """A chain in which the time spent in a state can follow any law.

    Every question starts from the moment of entering the starting state. A jump may return to the
    same state, which restarts its clock; such jumps are the diagonal of `expected_transitions`.

    Args:
        jumps: The chance of each next state, from by to: a DataFrame, array or sparse matrix.
        holding_times: A frozen `scipy.stats` law for each state, in a list or by state, with None
            for a state that absorbs. For laws by transition, give `{state: {next_state: law}}` or
            `{(state, next_state): law}`; each is the law of the stay given that next state.
        states: The default is a DataFrame's labels, or else 0 to n − 1.
        whole_steps: Round each stay up to a whole number of steps, and count as a discrete chain.
        tolerance: The error allowed in continuous time: absolute for probabilities, relative for
            larger counts, times and costs.
        rescale: Divide each row of `jumps` by its sum, and say so in `notes`.
    """

    states: pd.Index
    """The states' labels, in the order of the rows and columns."""
    notes: tuple[str, ...]
    """What was done to the input, such as rescaling."""
    _engine: Engine

    def __init__(
        self,
        jumps: Any,
        holding_times: Any,
        states: Iterable[Hashable] | None = None,
        *,
        whole_steps: bool = False,
        tolerance: float = 1e-6,
        rescale: bool = False,
    ) -> None:
        if not isinstance(whole_steps, bool | np.bool_):
            raise InputError(f"whole_steps must be True or False, not {whole_steps!r}.")
        tolerance = finite_number(tolerance, "tolerance", least=1e-10)
        kernel, index, notes = read_kernel(jumps, holding_times, states, rescale=rescale)
        instant = np.array([law.sf(0.0) < 1 - 1e-9 for law in kernel.laws], dtype=bool)[kernel.law]
        if whole_steps and instant.any():
            where = listing(index[np.unique(kernel.source[instant])])
            notes += (f"Stays of no time in {where} count as one step.",)
        engine = Engine(kernel, bool(whole_steps), tolerance)
        vars(self).update(states=index, notes=notes, _engine=engine)

    @property
    def whole_steps(self) -> bool:
        """Whether stays are rounded up to whole steps."""
        return self._engine.whole_steps

    @property
    def jumps(self) -> pd.DataFrame:
        """The chance of each next state, from by to."""
        jumps = self._engine.constant.jumps
        staying = jumps.diagonal() + self._engine.kernel.absorbing
        return from_by_to(with_diagonal(jumps, staying), self.states)

    @property
    def holding_times(self) -> pd.DataFrame:
        """A row for each jump: from, to, its probability, the law of the stay, and its mean."""
        kernel = self._engine.kernel
        names = np.array([str(law) for law in kernel.laws], dtype=object)
        columns = {
            "from": self.states[kernel.source],
            "to": self.states[kernel.target],
            "probability": kernel.probability,
            "law": names[kernel.law],
            "mean": self._engine.mean_holding_times(),
        }
        return pd.DataFrame(columns, copy=True)

    def distribution(
        self, start: Start, times: ArrayLike, *, start_time: float = 0
    ) -> pd.DataFrame:
        """The chance of each state at each time, time by state.

        The result's `attrs["error_estimate"]` estimates its largest error.
        """
        origin = check_time(start_time, "start_time", discrete=self.whole_steps)
        asked = check_times(times, discrete=self.whole_steps)
        if (asked < origin).any():
            raise InputError(f"times must not come before start_time, which is {origin:g}.")
        engine = self._engine.begun_at(origin)
        shares, error = engine.occupancy(start_vector(self.states, start), asked - origin)
        found = pd.DataFrame(shares, time_index(asked, discrete=self.whole_steps), self._by_state())
        found.attrs["error_estimate"] = error
        return found

    def first_jump(self, start: Start, times: ArrayLike) -> pd.DataFrame:
        """The chance that the first jump has been made by each time, and led to each state.

        This is p·F(t). It ignores every later jump, so it is not the `distribution`.
        """
        kernel, asked = self._engine.constant, check_times(times, discrete=self.whole_steps)
        limits.ARRAY_CELLS.check(len(asked) * kernel.size, "Times by states")
        weights = start_vector(self.states, start)[kernel.source] * kernel.probability
        chances = np.zeros((len(asked), kernel.size))
        for law in np.unique(kernel.law[weights > 0]):
            left = kernel.laws[law].cdf(asked) * ((asked > 0) | (not self.whole_steps))
            own = weights * (kernel.law == law)
            chances += np.outer(left, np.bincount(kernel.target, own, kernel.size))
        return pd.DataFrame(chances, time_index(asked, discrete=self.whole_steps), self._by_state())

    def transition_matrix(self, horizon: float = 1, *, start_time: float = 0) -> pd.DataFrame:
        """The chance of each state at time `horizon`, after entering each state at `start_time`."""
        end = check_time(horizon, "horizon", discrete=self.whole_steps)
        limits.ARRAY_CELLS.check(len(self.states) ** 2, "The transition matrix")
        rows = [self.distribution(state, end, start_time=start_time) for state in self.states]
        found = from_by_to(np.vstack(rows), self.states)
        found.attrs["error_estimate"] = max(row.attrs["error_estimate"] for row in rows)
        return found

    def classes(self) -> pd.DataFrame:
        """For each state: its communicating class, and whether it is recurrent or absorbing."""
        return self._markov(timed=False).classes()

    def absorbing_states(self) -> pd.Index:
        """The states that are never left."""
        return self._markov(timed=False).absorbing_states()

    def absorption_probabilities(self) -> pd.DataFrame:
        """The chance of ending in each absorbing state or closed class, from each state."""
        return self._markov(timed=False).absorption_probabilities()

    def steady_state(self, start: Start | None = None) -> pd.Series:
        """The long-run share of time in each state. Several closed classes need a `start`."""
        return self._markov(timed=True).steady_state(start)

    def steady_states(self) -> pd.DataFrame:
        """The steady state of each closed class, class by state, named by its first state."""
        return self._markov(timed=True).steady_states()

    def long_run_cost(
        self,
        state_costs: ByState | None = None,
        transition_costs: object = None,
        *,
        start: Start | None = None,
    ) -> float:
        """The cost per unit of time in the long run. `start` is as in `steady_state`."""
        kernel = self._engine.kernel
        by_state, by_jump = self._arrays([self._costs(state_costs, transition_costs)[0]])
        stays = kernel.by_source(self._engine.mean_holding_times())
        paid = kernel.by_source(by_jump[0]) / np.where(kernel.absorbing, 1.0, stays)
        return float(self.steady_state(start).to_numpy() @ (by_state[0] + paid))

    def simulate(
        self,
        start: Start,
        horizon: float,
        *,
        patients: int = 1000,
        seed: int = 0,
        times: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Histories with the columns id, time and state; with `times`, a row at each of them.

        In whole steps there is a row at every step. In continuous time there is one at time 0, one
        at each jump (also to the same state), and one at the horizon for the unabsorbed.
        """
        end = check_time(horizon, "horizon", discrete=self.whole_steps)
        if times is None and self.whole_steps:
            times = np.append(0, interval_ends(end, discrete=True))
        current, rng = simulation.first_states(start_vector(self.states, start), patients, seed)
        if times is None:
            return simulation.visits_table(*self._engine.histories(current, end, rng), self.states)
        seen = simulation.visit_times(times, end, discrete=self.whole_steps)
        simulation.check_rows(len(current) * len(seen))
        ids, jumped, positions = self._engine.histories(current, seen[-1], rng)
        # Fixed stays that add up to a visit's time may pass it by a rounding error.
        visits = simulation.panel(ids, jumped * (1 - 1e-12), positions, seen, self.states)
        return visits.astype({"time": np.int64}) if self.whole_steps else visits

    def __repr__(self) -> str:
        clock = ", whole steps" if self.whole_steps else ""
        return f"SemiMarkovChain({len(self.states):,} states: {listing(self.states)}{clock})"

    def _repr_html_(self) -> str:
        small = not self._engine.kernel.changes and len(self.states) <= MOST_SHOWN
        return result_html(repr(self), *([self.holding_times] if small else []), notes=self.notes)

    @property
    def _discrete(self) -> bool:
        return self.whole_steps

    def _possible_moves(self) -> Matrix:
        return self._engine.kernel.jumps

    def _markov(self, *, timed: bool) -> ContinuousChain:
        """A Markov chain with the same jumps; if `timed`, with the same long run too."""
        kernel = self._engine.constant
        moves, stays = kernel.source != kernel.target, np.ones(kernel.size)
        if timed:
            matters = communicating_classes(kernel.jumps).recurrent & (kernel.by_source(moves) > 0)
            stays[matters] = kernel.by_source(self._engine.mean_holding_times())[matters]
            self._refuse_infinite(np.isinf(stays), "mean, so there is no steady state")
        rates = kernel.matrix(kernel.probability / stays[kernel.source])
        return ContinuousChain(off_diagonal(rates), self.states)

    def _accrued(self, start: Start, window: Window) -> tuple[Floats, Matrix]:
        spent, jumps = self._flows(start_vector(self.states, start), window)
        return spent, self._engine.kernel.matrix(jumps)

    def _flows(self, shares: Floats, window: Window) -> tuple[Floats, Floats]:
        """The time in each state and the number of each jump."""
        engine = self._engine.begun_at(window.origin)
        times = np.array([window.begin, window.end]) - window.origin
        spent, jumps = engine.flows(shares, times[np.isfinite(times)], window.decay)
        later = spent[-1], jumps[-1]
        if math.isinf(window.end):
            lifetime, endless = engine.lifetime(shares > 0, window.decay)
            later = lifetime.flows(shares)
            later[0][endless] = later[1][endless[engine.kernel.source]] = np.inf
        # A window from the start includes the jumps that end a stay of no time.
        earlier = jumps[0] if times[0] else 0
        return np.maximum(later[0] - spent[0], 0), np.maximum(later[1] - earlier, 0)

    def _martingales(self, shares: Floats, window: Window, amounts: Sequence[Amount]) -> Floats:
        paid, made = self._arrays(amounts)[1], self._flows(shares, window)[1]
        refuse_endless(self.states, self._engine.kernel.source[np.isinf(made) & paid.any(axis=0)])
        begin, end = window.begin - window.origin, window.end - window.origin
        return martingale_covariance(self._engine, shares, begin, end, paid, made)

    def _accumulated(self, start: Start, times: Floats, decay: float) -> tuple[Floats, Floats]:
        """Discounted time in states [time, state] and moves [time, from, to] up to each time."""
        kernel = self._engine.kernel
        limits.ARRAY_CELLS.check(len(times) * kernel.size**2, "Times by pairs of states")
        asked = check_times(times, discrete=self.whole_steps)
        spent, jumps = self._engine.flows(start_vector(self.states, start), asked, decay)
        counts = np.zeros((len(asked), kernel.size, kernel.size))
        np.add.at(counts.transpose(1, 2, 0), (kernel.source, kernel.target), jumps.T)
        return spent, counts

    def _moments(
        self, shares: Floats, window: Window, amounts: Sequence[Amount]
    ) -> tuple[Floats, Floats]:
        since, costs = window.begin - window.origin, self._arrays(amounts)
        if window.end < math.inf:
            span = window.end - window.origin
            engine = self._engine.begun_at(window.origin)
            means, covariance = engine.moments(shares, since, span, window.decay, costs)
        elif since:
            raise InputError(
                "A semi-Markov model has a lifetime variance only from the start. "
                "Leave out since, or give a long horizon."
            )
        else:
            lifetime = self._lifetime(shares > 0, window.decay, costs, order=2)
            means, covariance = lifetime.moments(shares, *costs)
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        return means, covariance

    def _values(self, window: Window, amount: Amount) -> Floats:
        costs, everywhere = self._arrays([amount]), np.ones(len(self.states), dtype=bool)
        if math.isinf(window.end):
            return np.asarray(self._lifetime(everywhere, window.decay, costs, 1).means(*costs)[0])
        span, values = np.array([window.end - window.origin]), []
        engine = self._engine.begun_at(window.origin)
        for state in self.states:
            spent, jumps = engine.flows(start_vector(self.states, state), span, window.decay)
            values.append(spent[0] @ costs[0][0] + jumps[0] @ costs[1][0])
        return np.array(values)

    def _lifetime(
        self, possible: Mask, decay: float, costs: tuple[Floats, Floats], order: int
    ) -> Lifetime:
        """Lifetime totals, once it is sure that the costs have finite moments of this order."""
        kernel = self._engine.kernel
        lifetime, endless = self._engine.lifetime(possible, decay)
        timed = costs[0].any(axis=0)
        paying = timed | (kernel.by_source(np.abs(costs[1]).sum(axis=0)) > 0)
        refuse_endless(self.states, np.flatnonzero(paying & endless))
        unbounded = kernel.by_source(np.isinf(lifetime.stays(order))) > 0
        lacks = "mean" if order == 1 else "variance"
        self._refuse_infinite(timed & unbounded, f"{lacks}, so the lifetime total has none")
        return lifetime

    def _refuse_infinite(self, unbounded: Mask, consequence: str) -> None:
        if unbounded.any():
            raise InputError(
                f"The holding time in {listing(self.states[unbounded])} has no finite "
                f"{consequence}. Ask about a finite horizon, or use a law with a lighter tail."
            )

    def _arrays(self, amounts: Sequence[Amount]) -> tuple[Floats, Floats]:
        """The amounts as [amount, state] and [amount, jump]."""
        kernel = self._engine.kernel
        moves = Moves(kernel.source, kernel.target, kernel.probability, kernel.size)
        return np.array([amount.in_state for amount in amounts]), moves.paid(amounts)
