"""Draws of a study's fitted models.

A draw is a seed that the context carries, and not a finished chain, so that a strategy which sets
its own covariates or prices still sees the same draw of the estimates.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError
from carepath.study.context import Context
from carepath.study.models.fits import FitSpec, own_seed
from carepath.study.problems import within

# Kept among the context's models, under a key that no model in a file can have.
_KEY = "\0draw"


@dataclass(frozen=True)
class FitDraw:
    models: tuple[str, ...]
    seed: int


def rebuilt(context: Context, values: Mapping[str, float], draw: FitDraw | None = None) -> Context:
    """The study with other values, and its fits at `draw` or at the draw that it already has."""
    draw = draw or context._given_models.get(_KEY)  # type: ignore[assignment]
    plain = replace(context, _given_models={}).with_parameters(values)
    if draw is None:
        return plain
    specs: dict[str, Any] = {name: plain.model_spec(name) for name in draw.models}
    models = {name: spec.drawn(plain, 1, draw.seed)[0] for name, spec in specs.items()}
    return plain.with_parameters({}, {**models, _KEY: draw})


@dataclass(frozen=True)
class StudyFits:
    """Some fitted models, in the form in which `probabilistic_analysis` draws from a fit."""

    context: Context
    models: tuple[str, ...]
    chain: None = None

    def __post_init__(self) -> None:
        for name in self.models:
            if not hasattr(self.context.model_spec(name), "drawn"):
                raise InputError(f"The model '{name}' is not a fit. Leave it out of 'fits'.")

    @property
    def name(self) -> str:
        """What the drawn estimates are called, as a group."""
        return "estimates of " + ", ".join(self._estimated() or self.models)

    def draw_chains(self, draws: int, *, seed: int) -> list[FitDraw]:
        seeds = np.random.default_rng(seed).integers(2**62, size=draws)
        return [FitDraw(self.models, int(each)) for each in seeds]

    def draw_parameters(self, draws: int, *, seed: int) -> pd.DataFrame:
        seeds = [draw.seed for draw in self.draw_chains(draws, seed=seed)]
        parts = [pd.DataFrame(index=range(draws))]
        for name, spec in self._estimated().items():
            fit, own = spec.fit(self.context), [own_seed(self.context, spec, s) for s in seeds]
            rows = pd.concat([fit.draw_parameters(1, seed=each) for each in own], ignore_index=True)
            parts.append(rows.add_prefix(f"{name}, ") if len(self._estimated()) > 1 else rows)
        return pd.concat(parts, axis="columns")

    def _estimated(self) -> dict[str, FitSpec]:
        """The fits with estimates of their own, which the drawn models are or are made from."""
        names = [getattr(self.context.model_spec(name), "model", name) for name in self.models]
        specs = {str(name): self.context.model_spec(name) for name in names}
        return {
            name: spec
            for name, spec in specs.items()
            if isinstance(spec, FitSpec) and hasattr(spec.fit(self.context), "draw_parameters")
        }


def as_its_own(context: Context, analysis: str) -> AbstractContextManager[None]:
    """Word a repeated analysis's faults as it does itself, so that they are told only once."""
    return within(next(name for name in context.study.analyses if name == analysis), "analysis")


def fits_behind(context: Context, analysis: str) -> tuple[str, ...]:
    """The fitted models that an analysis reads, directly or through other models."""
    fitted = [str(name) for name, spec in context.study.models.items() if hasattr(spec, "drawn")]
    spec = context.analysis_spec(analysis)
    if not fitted or hasattr(spec, "analysis"):
        return ()
    with as_its_own(context, analysis):
        # The study's own models first: one that is faulty has been reported under its own name.
        spec.essentials(context.for_analysis(spec))
    fresh = context.for_analysis(spec).with_parameters({})
    spec.essentials(fresh)
    return tuple(name for name in fitted if name in fresh._models)
