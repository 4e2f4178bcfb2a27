"""When no policy keeps the limits: the least change that would do."""

from __future__ import annotations

import decimal

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.policy.pairs import Floats
from carepath.policy.tradeoffs.constrained import Search
from carepath.policy.tradeoffs.limit_rows import LimitRows

_DIGITS = 7
_OUT_OF_SCALE = 1e9


class ImpossibleLimitsError(InputError):
    """No policy keeps all the limits.

    Attributes:
        limits: A row for each limit (and period), with `needed`: the nearest bound that some
            policy can keep while the other limits stay as they are, or NaN if there is none.
            The bounds of all a limit's periods move by the same amount. `needed_together` is
            the nearest that can be kept if all the limits give way in proportion.
    """

    limits: pd.DataFrame


def impossible(search: Search, limits: LimitRows) -> ImpossibleLimitsError:
    units, needed = search.program.units, np.empty(len(limits.bounds))
    owners = [limits.owner == owner for owner in np.unique(limits.owner)]
    for own in owners:
        unit = units[own].min()
        needed[own] = limits.bounds[own] + unit * search.least_stretch(own * unit / units)
    _refuse_out_of_scale(limits, needed)
    together = needed
    if len(owners) > 1:
        together = limits.bounds + units * search.least_stretch(np.ones(len(units)))
    remedies = [_remedy(limits, own, needed) for own in owners if not np.isnan(needed[own][0])]
    if len(owners) == 1:
        message = f"No policy keeps this limit. The nearest that would do is {remedies[0]}."
    elif remedies:
        message = (
            "No policy keeps all the limits. With the others unchanged, the nearest that would "
            f"do is {'; or '.join(remedies)}."
        )
    else:
        all_of_them = "; and ".join(_remedy(limits, own, together) for own in owners)
        message = (
            "No policy keeps all the limits, and easing only one is not enough. Eased in "
            f"proportion, the nearest that would do are {all_of_them}."
        )
    error = ImpossibleLimitsError(message)
    error.limits = limits.table.assign(
        needed=limits.signs * needed, needed_together=limits.signs * together
    )
    return error


def _refuse_out_of_scale(limits: LimitRows, needed: Floats) -> None:
    """`needed` is a bound plus a step back, which leaves no digits if the bound is vast."""
    scale = np.fmax(np.abs(needed), abs(limits.rows).max())
    if (vast := np.flatnonzero((scale > 0) & (-limits.bounds > _OUT_OF_SCALE * scale))).size:
        row = limits.table.iloc[vast[0]]
        raise InputError(
            f"The limit of {row['bound']:g} on '{row['outcome']}' is far beyond what any policy "
            "gives. Check its sign and its unit."
        )


def _remedy(limits: LimitRows, own: np.ndarray, needed: Floats) -> str:
    first, sign = limits.table[own].iloc[0], limits.signs[own][0]
    figures = [f"{sign * _rounded_up(bound) + 0.0:,.{_DIGITS + 8}g}" for bound in needed[own]]
    given = f" (not {first['bound']:,.15g})"
    if len(set(figures)) == 1:
        amount = figures[0] + ("" if pd.isna(first["period"]) else " in each period") + given
    else:
        amount = f"{' / '.join(figures)} by period"
    return f"'{first['outcome']}' {first['kind'].replace('_', ' ')} {amount}"


def _rounded_up(bound: float) -> float:
    """Few enough digits to type in, and on the side that works."""
    without_noise = decimal.Decimal(f"{bound:.11g}")
    return float(decimal.Context(_DIGITS, decimal.ROUND_CEILING).plus(without_noise))
