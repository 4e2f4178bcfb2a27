"""Makes any analysis of a study into a model that can be run at other values of its parameters."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from carepath.economics import CohortModel
from carepath.economics.evaluation import Model, figure_name
from carepath.errors import InputError, suggestion
from carepath.reports.document import Headline
from carepath.reports.sections.economics import Terms, counting_conventions
from carepath.reports.sections.sensitivity import Outcomes
from carepath.study.analyses.economics import CostEffectivenessSpec
from carepath.study.context import Context
from carepath.study.distributions import base_value
from carepath.study.drawn_fits import FitDraw, as_its_own, rebuilt
from carepath.study.models.cohort import CohortSpec
from carepath.study.registry import AnalysisSpec

# A figure that moves by less than this share of its size moves by a solver's rounding alone.
_STILL = 1e-9


@dataclass(frozen=True)
class Subject:
    """What is repeated. `terms` is None unless it compares strategies."""

    model: Model
    parameters: Mapping[str, float] | None
    outcomes: Outcomes
    terms: Terms | None = None


class RepeatSpec(AnalysisSpec):
    """What the analyses that repeat another one share."""

    analysis: str
    """The name of the analysis to repeat: a comparison, a policy, a service plan or any other."""
    figure: str | None = None
    """The key of the figure to show, as in results.json. For a comparison the default is the
    extra net benefit between the two best strategies; otherwise it is the first that moves."""

    def subject(self, context: Context, varied: Collection[str], *, fits: bool = False) -> Subject:
        """The analysis as a model of the `varied` parameters and, with `fits`, of their draws."""
        spec = context.analysis_spec(self.analysis)
        if isinstance(spec, RepeatSpec):
            raise InputError(
                f"The analysis '{self.analysis}' repeats another itself. "
                f"Name that one, '{spec.analysis}'."
            )
        own = context.for_analysis(spec)
        bases = {name: _Unchanged(base_value(context, name)) for name in varied}
        rerun = _Rerun(own.with_parameters({}), spec)
        with as_its_own(context, self.analysis):
            model = spec.cohort(own) if isinstance(spec, CostEffectivenessSpec) else None
            result = model.run() if model is not None and model.effect else None
            section = spec.essentials(own) if result is None else None
        if section is not None:
            if not section.headlines and not section.choices:
                raise InputError(
                    f"The analysis '{self.analysis}' has no figure or choice to follow."
                )
            headlines = {headline.key: headline for headline in section.headlines}
            figure = self._figure(headlines, next(iter(headlines), None))
            return Subject(rerun.outcomes, bases, Outcomes(headlines, figure, own.units, {}))

        assert isinstance(spec, CostEffectivenessSpec)
        assert model is not None
        assert result is not None
        terms = Terms(own.units, str(model.effect), model.cohort_size)
        headlines = {h.key: h for h in terms.every_headline(list(model.strategies))}
        if model.willingness_to_pay is None:
            headlines = {k: h for k, h in headlines.items() if "net_benefit" not in k.split(".")[0]}
        figure = self._figure(headlines, _deciding_figure(model, result.compare()))
        outcomes = Outcomes(headlines, figure, own.units, counting_conventions(result))
        if not fits and _takes_arrays(context, spec, varied):
            return Subject(model, None, outcomes, terms)
        return Subject(rerun.cohort, bases, outcomes, terms)

    def _shown(self, subject: Subject, figures: pd.DataFrame) -> Outcomes:
        """The outcomes, showing by default a figure that is not the same in all of `figures`."""
        if self.figure is not None or subject.terms is not None:
            return subject.outcomes
        moves = figures.max() - figures.min() > _STILL * figures.abs().max()
        return replace(
            subject.outcomes, figure=next(iter(figures.columns[moves]), subject.outcomes.figure)
        )

    def _figure(self, headlines: Mapping[str, Headline], default: str | None) -> str | None:
        if self.figure is not None and self.figure not in headlines:
            raise InputError(
                f"There is no figure '{self.figure}'. {suggestion(self.figure, headlines)}"
            )
        return default if self.figure is None else str(self.figure)


def _deciding_figure(model: CohortModel, table: Any) -> str:
    """The figure that the decision turns on: between the two best, or the last step's ICER."""
    names = list(model.strategies)
    if len(names) == 1:
        return figure_name("cost", names[0])
    if model.willingness_to_pay is None:
        steps = table["compared_with"][table["icer"].notna()]
        # Where one strategy dominates, a ratio would be negative or have no value.
        quantity, pair = "incremental_cost", table.index[:2]
        if len(steps):
            quantity, pair = "icer", [steps.index[-1], steps.iloc[-1]]
    else:
        quantity, pair = "incremental_net_benefit", table["net_monetary_benefit"].nlargest(2).index
    earlier, later = sorted(pair, key=names.index)
    return figure_name(quantity, later, earlier)


def _takes_arrays(context: Context, spec: CostEffectivenessSpec, varied: Collection[str]) -> bool:
    """Whether the model as built can take all the values at once, with nothing built again."""
    cohort = context.model_spec(spec.model)
    fixed = cohort.built_from(context) if isinstance(cohort, CohortSpec) else None
    priced = context.scope.reads(spec.willingness_to_pay) if spec.willingness_to_pay else set()
    return fixed is not None and (fixed | priced).isdisjoint(varied)


class _Unchanged(float):
    """A base value. The parameter keeps its formula, so it follows any other that is varied."""


@dataclass(frozen=True)
class _Rerun:
    context: Context
    spec: AnalysisSpec

    def _context(self, values: Mapping[str, Any]) -> Context:
        draw = next((value for value in values.values() if isinstance(value, FitDraw)), None)
        changes = {
            name: value
            for name, value in values.items()
            if not isinstance(value, _Unchanged | FitDraw | None)
        }
        return rebuilt(self.context, changes, draw)

    def outcomes(self, values: Mapping[str, Any]) -> dict[Any, Any]:
        section = self.spec.essentials(self._context(values))
        # A choice may be named like a figure, so a clash keeps the figure and renames the choice.
        figures = section.figures
        return figures | {
            f"{k} (choice)" if k in figures else k: v for k, v in section.choices.items()
        }

    def cohort(self, values: Mapping[str, Any]) -> CohortModel:
        assert isinstance(self.spec, CostEffectivenessSpec)
        return self.spec.cohort(self._context(values))
