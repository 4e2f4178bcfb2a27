"""Changing the time step: between rates and probabilities, and from one step length to another.

Converting a matrix cell by cell ignores competing exits and patients who move twice in a step.
The exact conversions are P = exp(Q t), Q = log(P) / t and a matrix power. The last two may have no
valid answer, and then the nearest valid one is given with its error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial, reduce
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import scipy

from carepath import limits
from carepath.errors import InputError
from carepath.models import matrix_roots
from carepath.models.arguments import finite_number, whole_number
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.labels import Floats, Matrix, numbers
from carepath.models.matrices import dense
from carepath.models.matrix_roots import EXACT, Nearest
from carepath.models.steps import Steps
from carepath.notebook import result_html

_Converted = TypeVar("_Converted", DiscreteChain, ContinuousChain)
_MOST_PARTS = 1_000
_ROOT_STATES = limits.Limit(1_000, "states", "Build a chain this large from rates instead.")


@dataclass(frozen=True, eq=False)
class Conversion(Generic[_Converted]):
    """A chain on another clock.

    `error` is the largest difference between a probability that was given and the one that `chain`
    implies over the same time.
    """

    chain: _Converted
    error: float

    @property
    def exact(self) -> bool:
        """Whether the error is no more than rounding."""
        return self.error <= EXACT

    @property
    def notes(self) -> tuple[str, ...]:
        """The chain's notes, which say so if the conversion is not exact."""
        return self.chain.notes

    def _repr_html_(self) -> str:
        accuracy = "exact" if self.exact else f"with an error of {self.error:.3g}"
        return result_html(f"Conversion, {accuracy}") + self.chain._repr_html_()


def rate_to_probability(rate: Any, time: float = 1.0) -> Any:
    """The chance of an event within `time` at a constant rate, for a number, array or Series.

    This is for a single exit. For a whole chain, use `to_probabilities`.
    """
    rates = numbers(rate, "rate")
    if not (rates >= 0).all():
        raise InputError(f"A rate must be 0 or more, not {rates[~(rates >= 0)].flat[0]:g}.")
    return _like(rate, -np.expm1(-rates * finite_number(time, "time", above=0)))


def probability_to_rate(probability: Any, time: float = 1.0) -> Any:
    """The constant rate that gives an event this chance within `time`.

    This is for a single exit. For a whole chain, use `to_rates`.
    """
    chances = numbers(probability, "probability")
    if not (valid := (chances >= 0) & (chances < 1)).all():
        raise InputError(
            f"No rate gives the probability {chances[~valid].flat[0]:g}. "
            "It must be at least 0 and below 1."
        )
    return _like(probability, -np.log1p(-chances) / finite_number(time, "time", above=0))


def to_probabilities(
    chain: ContinuousChain, step: float = 1.0, *, horizon: int | None = None
) -> DiscreteChain:
    """A continuous chain as it is seen every `step` units of time. This is always exact.

    Rates that never stop changing need a `horizon`, the number of steps to cover.
    """
    if not isinstance(chain, ContinuousChain):
        raise InputError("to_probabilities needs a ContinuousChain. For steps, use change_step.")
    length, flow = finite_number(step, "step", above=0), chain._dynamics
    settles = not callable(flow.pieces[-1])
    count = math.ceil(max(flow.breaks, default=0) / length) + 1 if settles else None
    if horizon is not None and (count is None or count > whole_number(horizon, "horizon", least=1)):
        count, settles = whole_number(horizon, "horizon", least=1), False
    if count is None:
        raise InputError("These rates keep changing. Give a horizon, as a number of steps.")
    limits.HORIZON.check(count, "The changing rates")
    limits.ARRAY_CELLS.check(count * len(chain.states) ** 2, "The matrices of probabilities")
    matrices = [
        np.maximum(dense(flow.transitions(k * length, (k + 1) * length)), 0) for k in range(count)
    ]
    stepped = DiscreteChain.by_step(matrices, chain.states, hold_last=settles)
    return stepped._fill(chain.states, chain.notes, stepped._dynamics)


def to_rates(chain: DiscreteChain, step: float = 1.0) -> Conversion[ContinuousChain]:
    """The continuous chain that a discrete one is a view of, if one step lasts `step`."""
    length, steps = finite_number(step, "step", above=0), _steps(chain, "to_rates")
    if steps.loop is not None and steps.loop < len(steps.order) - 1:
        raise InputError("Seasons that repeat for ever have no rates here. Use change_step.")
    found = [matrix_roots.nearest_rates(_small(matrix)) for matrix in steps.matrices]
    rates = [found[which].matrix / length for which in steps.order]
    flowing = ContinuousChain.piecewise(rates, length * np.arange(1, len(rates)), chain.states)
    error = max(each.error for each in found)
    notes = chain.notes + _inexact(error, "rates give", "rates were")
    if steps.loop is None:
        notes += (f"The last step's rates go on after time {length * len(rates):g}.",)
    return Conversion(flowing._fill(chain.states, notes, flowing._dynamics), error)


def change_step(chain: DiscreteChain, step: float) -> Conversion[DiscreteChain]:
    """The same chain with steps `step` times as long: `1 / 12` turns years into months.

    A chain that changes by step or season can have its steps split equally, or joined.
    """
    length, steps = finite_number(step, "step", least=1e-9), _steps(chain, "change_step")
    ratio = Fraction(length).limit_denominator(_MOST_PARTS)
    simple = abs(ratio - Fraction(length)) <= 1e-12 * length
    if chain.is_constant:
        power = _power(steps.constant, ratio if simple else length)
        changed, error = Steps((power.matrix,)), power.error
    elif simple and ratio.numerator == 1:
        changed, error = _split(steps, ratio.denominator)
    elif simple and ratio.denominator == 1:
        changed, error = _joined(steps, ratio.numerator), 0.0
    else:
        raise InputError(
            f"A chain that changes by step needs a step such as 1/12 or 5, not {length:g}."
        )
    notes = chain.notes + _inexact(error, "matrix for this step gives", "matrix was")
    stepped = DiscreteChain.__new__(DiscreteChain)._fill(chain.states, notes, changed)
    return Conversion(stepped.map_matrices(lambda matrix: matrix), error)


def _like(given: Any, values: Floats) -> Any:
    if isinstance(given, pd.Series):
        return pd.Series(values, given.index)
    if isinstance(given, pd.DataFrame):
        return pd.DataFrame(values, given.index, given.columns)
    return values if np.ndim(values) else float(values)


def _steps(chain: object, asker: str) -> Steps:
    if not isinstance(chain, DiscreteChain):
        raise InputError(f"{asker} needs a DiscreteChain. For rates, use to_probabilities.")
    return chain._dynamics


def _small(matrix: Matrix) -> Floats:
    _ROOT_STATES.check(matrix.shape[0], "A chain to be given a shorter step")
    return dense(matrix)


def _inexact(error: float, gives: str, was: str) -> tuple[str, ...]:
    if error <= EXACT:
        return ()
    return (
        f"No valid {gives} the original probabilities exactly. The nearest valid {was} used, "
        f"and the largest difference in a probability is {error:.3g}.",
    )


def _power(matrix: Matrix, power: Fraction | float) -> Nearest:
    limits.HORIZON.check(float(power), "step")
    whole = Steps((matrix,)).transitions(0, math.floor(power))
    part = power % 1
    if not part:
        return Nearest(whole, 0.0)
    given, whole = _small(matrix), dense(whole)
    if isinstance(part, Fraction):
        root = matrix_roots.nearest_root(given, part.denominator)
        found = Nearest(np.linalg.matrix_power(root.matrix, part.numerator), root.error)
    else:
        rates = matrix_roots.nearest_rates(given)
        found = Nearest(np.maximum(scipy.linalg.expm(rates.matrix * part), 0), rates.error)
    one_root = isinstance(power, Fraction) and power.numerator == 1
    if found.error > EXACT and not one_root:
        exact = matrix_roots.principal_power(given, float(power))
        if exact is not None:
            return Nearest(exact, 0.0)
    return Nearest(whole @ found.matrix, found.error)


def _split(steps: Steps, parts: int) -> tuple[Steps, float]:
    limits.HORIZON.check(parts * len(steps.order), "The chain with shorter steps")
    roots = list(map(partial(_power, power=Fraction(1, parts)), steps.matrices))
    order = tuple(np.repeat(steps.order, parts).tolist())
    loop = None if steps.loop is None else steps.loop * parts
    if steps.loop == len(steps.order) - 1:
        loop = len(order) - 1
    return Steps(tuple(root.matrix for root in roots), order, loop), max(r.error for r in roots)


def _joined(steps: Steps, length: int) -> Steps:
    if steps.loop is None:
        count, left_over = divmod(len(steps.order), length)
        loop = None
        if left_over:
            raise InputError(
                f"The chain's {len(steps.order)} steps do not divide into groups of {length}. "
                "Add matrices, or set hold_last."
            )
    else:
        cycle, loop = len(steps.order) - steps.loop, math.ceil(steps.loop / length)
        count = loop + cycle // math.gcd(cycle, length)
    limits.HORIZON.check(count * length, "The chain with longer steps")
    groups = (range(k * length, (k + 1) * length) for k in range(count))
    matrices = tuple(reduce(lambda a, b: a @ b, map(steps.at, group)) for group in groups)
    return Steps(matrices, tuple(range(count)), loop)
