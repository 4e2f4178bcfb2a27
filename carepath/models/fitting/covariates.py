"""Covariates: columns of the records that multiply rates.

A numeric column enters as (value − reference) / its standard deviation, so its unit cannot matter
to the search. Its reference is its mean, or 0 for a column of zeros and ones. Any other column is
a set of categories, each compared with the first.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.models.fitting.naming import as_number, move_name, natural_order
from carepath.models.fitting.records import Visits
from carepath.models.fitting.transitions import Move, Transitions, read_moves
from carepath.models.labels import Floats, Ints

Effects: TypeAlias = Iterable[Hashable] | Mapping[Any, Iterable[Move] | None]
"""Columns that act on every transition, or a mapping from each to its transitions (None: all)."""

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class Covariate:
    """How one column is turned into numbers."""

    name: Hashable
    reference: Any
    scale: float = 1.0
    categories: tuple[Hashable, ...] = ()

    @property
    def terms(self) -> list[str]:
        """The name of each number that `encode` gives."""
        if self.categories:
            return [f"{self.name}={category}" for category in self.categories[1:]]
        return [str(self.name)]

    def encode(self, values: pd.Series) -> Floats:
        """Row by term. The reference value is all zeros."""
        if self.categories:
            codes = pd.Index(self.categories, dtype=object).get_indexer(values.astype(object))
            return np.eye(len(self.categories))[codes, 1:]
        return np.asarray((values.to_numpy(dtype=float)[:, None] - self.reference) / self.scale)

    def encode_one(self, value: Any) -> Floats:
        """The terms of a value that a user asks about."""
        if not self.categories:
            value = as_number(value)
            if value is None:
                raise InputError(f"The covariate '{self.name}' needs a finite number.")
        elif value not in self.categories:
            raise InputError(
                f"The records have no '{self.name}' of {value!r}. "
                f"{suggestion(value, self.categories)}"
            )
        return np.asarray(self.encode(pd.Series([value]))[0])


def read_covariate(visits: Visits, name: Hashable, at: Ints) -> tuple[Covariate, Floats]:
    """A column's encoding, and its terms at the visits `at`."""
    values = visits.filled(name, "covariate", at).infer_objects()
    if values.dtype.kind in "mMc":
        raise InputError(f"The covariate '{name}' must hold numbers or categories, not dates.")
    if values.nunique() == 1:
        raise InputError(
            f"The covariate '{name}' is '{values[0]}' for everyone who was followed up, "
            "so its effect cannot be estimated. Remove it."
        )
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(dtype=float)
        visits.refuse(
            at[~(np.abs(numbers) < 1e150)],
            lambda _: f"the covariate '{name}' is infinite. Give a number.",
        )
        if np.isin(numbers, (0, 1)).all():
            covariate = Covariate(name, 0.0)
        else:
            covariate = Covariate(name, float(numbers.mean()), float(numbers.std()))
    else:
        categories = _categories(visits, name, at, values)
        covariate = Covariate(name, categories[0], categories=tuple(categories))
    return covariate, covariate.encode(values)


def _categories(visits: Visits, name: Hashable, at: Ints, values: pd.Series) -> list[Hashable]:
    if isinstance(values.dtype, pd.CategoricalDtype):
        categories: list[Hashable] = values.cat.remove_unused_categories().cat.categories.tolist()
    else:
        categories = natural_order(values.unique())
        words = [category for category in categories if as_number(category) is None]
        # One stray word among ages must not turn every age into a category of its own.
        if len(categories) - len(words) > max(5, len(words)):
            visits.refuse(
                at[values.isin(words)],
                lambda _: f"the covariate '{name}' is not a number, as it is elsewhere. Give one.",
            )
            raise InputError(
                f"The covariate '{name}' holds numbers stored as text. "
                "Convert it to numbers, or to a categorical column if that is meant."
            )
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f"The covariate '{name}' has {len(categories):,} categories, each with its own "
            f"effect. Merge them into at most {_MOST_CATEGORIES}."
        )
    return categories


def read_effects(
    effects: Effects | None, transitions: Transitions, what: str
) -> dict[Hashable, list[int]]:
    """For each covariate, the positions of the transitions that it acts on."""
    if effects is None:
        return {}
    if isinstance(effects, str) or not isinstance(effects, Iterable):
        effects = [effects]
    if not isinstance(effects, Mapping):
        names = list(effects)
        if not all(map(pd.api.types.is_hashable, names)):
            raise InputError(f"{what} must list column names, or map each to its transitions.")
        effects = dict.fromkeys(names)
    pairs, found = transitions.pairs, {}
    for name, moves in effects.items():
        chosen = pairs if moves is None else read_moves(moves, f"{what}: '{name}'")
        for move in chosen:
            if move not in pairs:
                raise InputError(
                    f"{what}: '{name}' acts on {move_name(*move)}, which is not a transition. "
                    f"{suggestion(move_name(*move), transitions.names)}"
                )
        found[name] = [pairs.index(move) for move in chosen]
    return found
