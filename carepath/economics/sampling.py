"""Draws of parameters, alone or together.

Each entry of a set of distributions has its own stream, seeded by the seed and by its name.
Adding, removing or reordering entries leaves the draws of the others as they were.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from carepath import limits
from carepath.economics.cells import REST
from carepath.economics.checks import Floats, as_dict
from carepath.economics.distributions import Law
from carepath.errors import InputError, listing, located
from carepath.models.arguments import finite_number, whole_number


@dataclass(frozen=True, eq=False)
class Joint:
    """Parameters that are drawn together. `draw` gives an array by (draw, name)."""

    names: tuple[str, ...]
    draw: Callable[[int, np.random.Generator], Floats]


def dirichlet(counts: Mapping[str, float]) -> Joint:
    """Probabilities that sum to 1, such as a row of a matrix, from a count for each parameter.

    A count named "rest" is for the cell of the row that is written as "rest".
    """
    named = as_dict(counts, "The counts", "parameter to count")
    sizes = np.array([finite_number(n, f"The count of '{k}'", least=0) for k, n in named.items()])
    if np.count_nonzero(sizes) < 2:
        raise InputError("A Dirichlet distribution needs at least two counts above zero.")
    seen, kept = sizes > 0, np.array([name != REST for name in named])

    def draw(draws: int, generator: np.random.Generator) -> Floats:
        shares = np.zeros((draws, len(sizes)))
        shares[:, seen] = generator.dirichlet(sizes[seen], draws)
        return shares[:, kept]

    return Joint(tuple(name for name in named if name != REST), draw)


def correlated(
    distributions: Mapping[str, Law], correlation: Any = None, *, covariance: Any = None
) -> Joint:
    """Parameters that keep their own distributions but vary together (a Gaussian copula).

    `correlation` is a matrix, labelled or in the order of the parameters, or one number for every
    pair. It is that of the normal scores, so normal parameters have exactly this correlation.
    For the coefficients of a regression, give their means in place of distributions, and their
    `covariance` matrix.
    """
    laws = as_dict(distributions, "The distributions", "parameter to distribution")
    if len(laws) < 2 or (correlation is None) == (covariance is None):
        raise InputError("Give two or more parameters, and either a correlation or a covariance.")
    names = tuple(laws)
    if covariance is None:
        matrix = _square(correlation, names, "correlation")
        for name, law in laws.items():
            _check_law(name, law)
        if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9):
            raise InputError("The diagonal of a correlation matrix must be 1.")
    else:
        matrix = _square(covariance, names, "covariance")
        if (np.diag(matrix) <= 0).any():
            raise InputError("The variances on the diagonal of a covariance must be above zero.")
        spreads = np.sqrt(np.diag(matrix))
        matrix = matrix / np.outer(spreads, spreads)
        laws = {
            name: scipy.stats.norm(finite_number(mean, f"The mean of '{name}'"), spread)
            for (name, mean), spread in zip(laws.items(), spreads, strict=True)
        }
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9):
        raise InputError(f"The matrix for {listing(names)} is not symmetric. Check its entries.")
    strengths, axes = np.linalg.eigh(matrix)
    if strengths[0] < -1e-9:
        raise InputError(
            f"The correlations of {listing(names)} cannot all hold at once (an eigenvalue is "
            f"{strengths[0]:.3g}). Check their signs, or give them to more digits."
        )
    # The symmetric root is unique, so the draws do not depend on the signs of the eigenvectors.
    root = (axes * np.sqrt(np.maximum(strengths, 0))) @ axes.T

    def draw(draws: int, generator: np.random.Generator) -> Floats:
        scores = np.einsum("dk,kn->dn", generator.standard_normal((draws, len(names))), root)
        for column, law in zip(scores.T, laws.values(), strict=True):
            column[:] = law.ppf(np.clip(scipy.special.ndtr(column), 1e-300, 1 - 1e-16))
        return scores  # type: ignore[no-any-return]

    return Joint(names, draw)


def _square(given: Any, names: tuple[str, ...], what: str) -> Floats:
    if isinstance(given, pd.DataFrame):
        if not set(given.index) == set(given.columns) == set(names):
            raise InputError(f"Label the rows and columns of the {what} with {listing(names)}.")
        given = given.loc[list(names), list(names)]
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.array([])
    if matrix.ndim == 0 and what == "correlation":
        matrix = np.where(np.eye(len(names), dtype=bool), 1.0, matrix)
    if matrix.shape != (len(names),) * 2 or not np.isfinite(matrix).all():
        raise InputError(f"The {what} must be {len(names)} rows of {len(names)} numbers.")
    return matrix


def _check_law(name: str, law: Law) -> None:
    if not (hasattr(law, "dist") and hasattr(law, "rvs")):
        raise InputError(
            f"'{name}' needs a distribution, such as beta(mean=0.2, standard_error=0.05) or a "
            f"frozen scipy.stats law, not {type(law).__name__}."
        )
    if np.ndim(law.support()[0]) or np.isnan(law.support()).any():
        raise InputError(f"The distribution of '{name}' has impossible parameters. Check them.")


def stream(seed: int, name: str) -> np.random.Generator:
    """The random numbers of the entry called `name`."""
    key = int.from_bytes(hashlib.sha256(str(name).encode()).digest()[:16])
    return np.random.default_rng([whole_number(seed, "seed", least=0), key])


def draw_count(draws: Any) -> int:
    count = whole_number(draws, "draws", least=2)
    limits.DRAWS.check(count, "The analysis")
    return count


def parameter_groups(distributions: Mapping[str, Any]) -> dict[str, tuple[str, ...]]:
    """The parameters that each entry draws."""
    groups: dict[str, tuple[str, ...]] = {}
    drawn: set[str] = set()
    for key, entry in as_dict(distributions, "distributions", "name to distribution").items():
        if isinstance(entry, Joint):
            groups[key] = entry.names
        elif isinstance(entry, pd.DataFrame):
            groups[key] = tuple(as_dict(entry, f"The table '{key}'", "parameter to draws"))
        else:
            _check_law(key, entry)
            groups[key] = (key,)
        if twice := drawn.intersection(groups[key]):
            raise InputError(f"{listing(sorted(twice))} has two distributions. Remove one.")
        drawn.update(groups[key])
    return groups


def draw_parameters(distributions: Mapping[str, Any], draws: int, seed: int) -> pd.DataFrame:
    """A row for each draw, from 1, and a column for each parameter."""
    groups = parameter_groups(distributions)
    names = [name for group in groups.values() for name in group]
    limits.ARRAY_CELLS.check(draws * len(names), "The table of draws")
    table = np.empty((len(names), draws))
    row = 0
    for key, group in groups.items():
        entry, generator = distributions[key], stream(seed, key)
        with located(f"The draws of '{key}'"), np.errstate(all="ignore"):
            if isinstance(entry, Joint):
                values = entry.draw(draws, generator).T
            elif isinstance(entry, pd.DataFrame):
                values = _ready_made(entry, draws).T
            else:
                values = entry.rvs(size=draws, random_state=generator)
            if not np.isfinite(values).all():
                raise InputError("Some are not finite numbers. Narrow the distribution.")
        table[row : row + len(group)] = values
        row += len(group)
    index = pd.RangeIndex(1, draws + 1, name="draw")
    return pd.DataFrame(table.T, index=index, columns=names, copy=False)


def _ready_made(table: pd.DataFrame, draws: int) -> Floats:
    if len(table) != draws:
        raise InputError(
            f"The table has {len(table):,} rows. Set draws to that, or give {draws:,}."
        )
    try:
        return table.to_numpy(dtype=float)  # type: ignore[no-any-return]
    except (TypeError, ValueError):
        raise InputError("The table must hold numbers only.") from None
