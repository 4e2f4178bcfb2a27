"""The Aalen-Johansen estimate of the share of patients in each state, which assumes no model.

p(t) = p(0) Π_{u ≤ t} (I + dA(u)), where dA_jl(u) is the share of those at risk in j who move to l
at time u. Tied moves count together, and before censorings at the same time.

Standard errors are the infinitesimal jackknife's: the root sum of squares of each patient's
influence on p(t). They hold even if the process is not Markov. Influences are carried from one
requested time to the next, so the work grows with the records, not with patients times events.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from carepath import limits
from carepath.errors import InputError
from carepath.models.arguments import confidence_level
from carepath.models.fitting.records import Records, Visits, as_visits
from carepath.models.fitting.transitions import Move, direct_transitions
from carepath.models.fitting.uncertainty import normal_quantile
from carepath.models.labels import Floats, Ints, Start, numbers, start_vector
from carepath.notebook import result_html


@dataclass(frozen=True, eq=False)
class StateProbabilities:
    """Estimated shares of patients in each state. Every table is time by state."""

    probabilities: pd.DataFrame
    standard_errors: pd.DataFrame
    lower: pd.DataFrame
    upper: pd.DataFrame
    at_risk: pd.DataFrame
    """The patients under observation in each state, just before each time."""
    level: float
    notes: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        parts = {"probability": self.probabilities, "standard_error": self.standard_errors}
        return result_html("Aalen-Johansen estimates", pd.concat(parts, axis=1), notes=self.notes)


@dataclass(frozen=True, eq=False)
class Stays:
    """Spells under observation in `source`, which end with a move to `target` if that differs."""

    patient: Ints
    start: Floats
    end: Floats
    source: Ints
    target: Ints

    @classmethod
    def between(cls, visits: Visits) -> Stays:
        """One stay from each visit to the next."""
        at = visits.intervals()
        times, states = visits.time, visits.state
        return cls(visits.patient[at], times[at], times[at + 1], states[at], states[at + 1])


def aalen_johansen(
    records: Records | pd.DataFrame,
    times: Iterable[float] | None = None,
    *,
    start: Start | None = None,
    start_time: float | None = None,
    transitions: Iterable[Move] | None = None,
    level: float = 0.95,
) -> StateProbabilities:
    """Estimate the share of patients in each state from the exact times of all moves.

    Args:
        records: As for `fit_exact`: a row that repeats the state ends follow-up.
        times: When to estimate; by default, round times across the follow-up.
        start: A state or a distribution; by default, that of the patients at `start_time`.
        start_time: When `start` holds; by default, the earliest time in the records.
        transitions: If given, any other move in the records is an error.
        level: The confidence level of intervals, which are formed on the logit scale.
    """
    level = confidence_level(level)
    allowed, visits = direct_transitions(as_visits(records), transitions)
    stays = Stays.between(visits)
    first, last = stays.start.min(), stays.end.max()
    origin = first if start_time is None else float(read_times([start_time], first)[0])
    wanted = round_times(origin, last, 50) if times is None else read_times(times, origin)
    notes = list(visits.notes)
    if wanted.max() > last:
        notes.append(f"Follow-up ends at time {last:g}. Later estimates only repeat that one.")
    if start is None:
        present = np.sum((stays.start <= origin) & (origin < stays.end))
        if 2 * present < len(np.unique(stays.patient[stays.end > origin])):
            notes.append(
                f"Only {present:,} of the patients were under observation at time {origin:g}, "
                "and the starting shares rest on them. Consider a later start_time."
            )
    initial = None if start is None else start_vector(allowed.states, start)
    tables = state_shares(stays, len(allowed.states), origin, wanted, initial, level)
    index, columns = pd.Index(wanted, name="time"), allowed.states.rename("state")
    shares, errors, lower, upper, at_risk = (pd.DataFrame(x, index, columns) for x in tables)
    return StateProbabilities(shares, errors, lower, upper, at_risk, level, tuple(notes))


def read_times(times: Iterable[float], earliest: float) -> Floats:
    """Times that a user asks about, in the order given."""
    wanted = numbers(list(times) if isinstance(times, Iterable) else times, "times").ravel()
    if not len(wanted) or not np.all((wanted >= earliest) & np.isfinite(wanted)):
        raise InputError(f"Give finite times, at or after the start of follow-up ({earliest:g}).")
    limits.HORIZON.check(len(wanted), "The list of times")
    return wanted


def round_times(first: float, last: float, most: int) -> Floats:
    """Up to `most` steps of 1, 2 or 5 times a power of ten, from `first` towards `last`."""
    if last <= first:
        return np.array([first])
    power = int(np.floor(np.log10((last - first) / most)))
    step = next(n * 10.0**power for n in (1, 2, 5, 10) if n * 10.0**power * most >= last - first)
    steps = np.arange(int((last - first) / step + 1e-9) + 1)
    return np.asarray(first + np.round(step * steps, 1 - power))


def state_shares(
    stays: Stays, size: int, origin: float, times: Floats, initial: Floats | None, level: float
) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """Time by state: the shares, their standard errors, two bounds, and the numbers at risk."""
    limits.ARRAY_CELLS.check(len(times) * size, "The table of shares")
    influence = np.zeros((stays.patient.max() + 1, size))
    if initial is None:
        present = (stays.start <= origin) & (origin < stays.end)
        if not present.any():
            raise InputError(f"Nobody was under observation at time {origin:g}. Start elsewhere.")
        began = np.eye(size)[stays.source[present]]
        initial = began.mean(axis=0)
        influence[stays.patient[present]] = (began - initial) / len(began)
    product = _Product(stays, size, origin, initial)
    shares, errors = np.empty((2, len(times), size))
    done = 0
    for row in np.argsort(times):
        until = int(np.searchsorted(product.times, times[row], "right"))
        if until > done:
            influence = product.carry(influence, done, until)
        shares[row], errors[row] = product.shares[until], np.linalg.norm(influence, axis=0)
        done = until
    shares = np.clip(shares, 0, 1)
    at_risk = _at_risk(stays, size, np.where(times > origin, times, np.nextafter(origin, np.inf)))
    inside = np.clip(shares, 1e-12, 1 - 1e-12)
    margin = normal_quantile(level) * errors / (inside * (1 - inside))
    lower, upper = (
        np.where(shares == inside, scipy.special.expit(scipy.special.logit(inside) + by), shares)
        for by in (-margin, margin)
    )
    return shares, errors, lower, upper, at_risk


def _at_risk(stays: Stays, size: int, times: Floats) -> Ints:
    def before(edges: Floats, state: int) -> Ints:
        return np.searchsorted(np.sort(edges[stays.source == state]), times, "left")

    return np.column_stack([before(stays.start, j) - before(stays.end, j) for j in range(size)])


class _Product:
    """The product integral, with one factor for each time at which anyone moves."""

    def __init__(self, stays: Stays, size: int, origin: float, initial: Floats) -> None:
        self._stays = stays
        self._moved = moved = (stays.source != stays.target) & (stays.end > origin)
        self.times = np.unique(stays.end[moved])
        limits.ARRAY_CELLS.check(3 * len(self.times) * size**2, "The Aalen-Johansen estimate")
        # A stay is at risk for the factors from `_enters` up to, but not including, `_leaves`.
        self._enters = np.searchsorted(self.times, stays.start, "right")
        self._leaves = np.searchsorted(self.times, stays.end, "right")
        at_risk = np.maximum(_at_risk(stays, size, self.times), 1)
        moves = np.zeros((len(self.times), size, size))
        np.add.at(moves, (self._leaves[moved] - 1, stays.source[moved], stays.target[moved]), 1)
        moves[:, np.arange(size), np.arange(size)] = at_risk - moves.sum(axis=2)
        self._factors = moves / at_risk[:, :, None]
        self.shares = np.empty((len(self.times) + 1, size))
        self.shares[0] = initial
        for k, factor in enumerate(self._factors):
            self.shares[k + 1] = self.shares[k] @ factor
        self._weights = self.shares[:-1] / at_risk

    def carry(self, influence: Floats, first: int, last: int) -> Floats:
        """Each patient's influence after factor `last` − 1, from that before factor `first`."""
        stays, size = self._stays, influence.shape[1]
        onward = np.empty((last - first + 1, size, size))
        onward[-1] = np.eye(size)
        for k in range(last - first - 1, -1, -1):
            onward[k] = self._factors[first + k] @ onward[k + 1]
        influence = np.asarray(influence @ onward[0])
        weights = self._weights[first:last]
        expected = np.zeros_like(onward)
        np.cumsum(weights[:, :, None] * (onward[:-1] - onward[1:]), axis=0, out=expected[1:])
        open_ = np.flatnonzero((self._enters < last) & (self._leaves > first))
        source, target = stays.source[open_], stays.target[open_]
        enters = np.maximum(self._enters[open_], first) - first
        leaves = np.minimum(self._leaves[open_], last) - first
        moved = self._moved[open_] & (self._leaves[open_] <= last)
        own = onward[leaves, target] - onward[leaves, source]
        own *= (moved * weights[leaves - 1, source])[:, None]
        own -= expected[leaves, source] - expected[enters, source]
        np.add.at(influence, stays.patient[open_], own)
        return influence
