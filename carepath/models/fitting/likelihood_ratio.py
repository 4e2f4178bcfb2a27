"""Likelihood-ratio tests: equal matrices, the order of a chain, and nested rate models.

The first two are sums of tests of independence. Given the present state, the next one should not
depend on the group, or on the state before: G = 2 Σ n ln(n / expected). Each table gives
(rows − 1)(columns − 1) degrees of freedom, counting only rows and columns that are not empty.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from carepath.errors import InputError, located
from carepath.models.arguments import whole_number
from carepath.models.fitting.counts import CountFit, read_counts
from carepath.models.fitting.naming import natural_order
from carepath.models.fitting.rate_fit import RateFit
from carepath.models.fitting.records import Records
from carepath.models.fitting.steps import regular_steps
from carepath.models.fitting.transitions import Move
from carepath.models.labels import Floats, States


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """A small `p_value` is evidence against `hypothesis`."""

    hypothesis: str
    statistic: float
    degrees_of_freedom: int
    p_value: float
    notes: tuple[str, ...] = ()


def homogeneity_test(
    groups: Mapping[Any, Any] | Records | pd.DataFrame,
    *,
    by: Hashable | None = None,
    step: float | None = None,
    skip_irregular: bool = False,
    absorbing_states: States = (),
) -> LikelihoodRatioTest:
    """Test whether seasons or groups share one transition matrix.

    Args:
        groups: A mapping from each group to its counts (from by to) or its `CountFit`; or
            records, with `by`.
        by: The column of the records that gives the group, at the start of each step.
        step: As for `fit_sequences`.
        skip_irregular: As for `fit_sequences`.
        absorbing_states: As for `fit_sequences`.
    """
    notes: tuple[str, ...] = ()
    if isinstance(groups, Mapping):
        cells = _grouped_counts(groups)
    elif by is None:
        raise InputError("Give a mapping from each group to its counts, or records and `by`.")
    else:
        steps = regular_steps(groups, step, skip_irregular, None, absorbing_states)
        visits, at, notes = steps.visits, steps.at, steps.visits.notes
        group = visits.filled(by, "group", at)
        natural_order(group.unique())
        cells = pd.DataFrame(
            {"given": visits.state[at], "row": group, "column": visits.state[at + 1], "count": 1}
        )
    if cells["row"].nunique() < 2:
        raise InputError("The test needs moves in at least two groups.")
    return _independence("All groups share one transition matrix", cells, notes)


def order_test(
    records: Records | pd.DataFrame,
    order: int = 1,
    *,
    step: float | None = None,
    skip_irregular: bool = False,
    absorbing_states: States = (),
) -> LikelihoodRatioTest:
    """Test whether the last `order` states predict the next as well as the last `order` + 1.

    Order 1 is the Markov property; order 0 says that successive states are independent. The
    other arguments are as for `fit_sequences`.
    """
    order = whole_number(order, "order", least=0)
    steps = regular_steps(records, step, skip_irregular, None, absorbing_states)
    at, states = steps.at, steps.visits.state
    at = at[: -order or None][at[order:] - at[: -order or None] == order]
    if not len(at):
        raise InputError(f"The test needs {order + 2} visits in a row, which no patient has.")
    given = np.zeros(len(at), dtype=np.intp)
    for lag in range(1, order + 1):
        given = pd.factorize(given * len(steps.states) + states[at + lag])[0]
    cells = pd.DataFrame(
        {"given": given, "row": states[at], "column": states[at + order + 1], "count": 1}
    )
    hypothesis = {
        0: "The next state does not depend on the present one",
        1: "The next state depends on the present one alone",
    }.get(order, f"The next state depends on the last {order} alone")
    return _independence(hypothesis, cells, steps.visits.notes)


def nested_test(simpler: RateFit, fuller: RateFit) -> LikelihoodRatioTest:
    """Test whether the extra covariates or change times of `fuller` are needed.

    Both must be fitted to the same records, and `simpler` must be a special case of `fuller`.
    """
    if not (isinstance(simpler, RateFit) and isinstance(fuller, RateFit)):
        raise InputError("This test compares two fits of rates, to panel data or to exact times.")
    if not _same_records(simpler, fuller):
        raise InputError(
            "The two fits differ in their records, or in which moves are timed exactly, "
            "so their likelihoods cannot be compared."
        )
    if fuller.parameter_count <= simpler.parameter_count or not _nested(simpler, fuller):
        raise InputError(
            "The first fit is not a special case of the second. Give the simpler one first, "
            "or compare the two by AIC."
        )
    notes = []
    if fuller.unidentified or _moves(simpler) != _moves(fuller):
        notes.append(
            "Some parameters are not identified, or are tested at a rate of 0, "
            "so the p-value is likely to be too large."
        )
    return _concluded(
        "The simpler model is enough",
        2 * (fuller.log_likelihood - simpler.log_likelihood),
        fuller.parameter_count - simpler.parameter_count,
        notes,
    )


def _moves(fit: RateFit) -> set[Move]:
    return set(fit._model.transitions.pairs)


def _same_records(first: RateFit, second: RateFit) -> bool:
    def seen(fit: RateFit) -> tuple[object, ...]:
        visits, exact = fit._evidence.visits, fit._evidence.exact
        labels = [visits.states[state] for state in visits.state]
        return visits.time.tolist(), labels, None if exact is None else set(fit.states[exact])

    return seen(first) == seen(second)


def _nested(simpler: RateFit, fuller: RateFit) -> bool:
    """Whether the fuller model can give every set of log rates that the simpler one can."""
    if not _moves(simpler) <= _moves(fuller):
        return False
    if not set(simpler._model.change_times) <= set(fuller._model.change_times):
        return False
    small, large = simpler._evidence.legs, fuller._evidence.legs
    # Each leg of the fuller model lies within one leg of the simpler model.
    opens = np.concatenate(([True], large.closes[:-1]))
    within = np.cumsum(opens | np.isin(large.start, simpler._model.change_times)) - 1
    ours, theirs = np.unique([small.pattern[within], large.pattern], axis=1)
    moves = [fuller._model.transitions.pairs.index(m) for m in simpler._model.transitions.pairs]
    # A combination in general position lies in the span only if every one does.
    generic: Floats = np.random.default_rng(0).normal(size=simpler.parameter_count)
    wanted = np.zeros((len(theirs), len(_moves(fuller))))
    wanted[:, moves] = simpler._model.log_rates(small.features[ours], generic)
    counted = np.isin(np.arange(wanted.shape[1]), moves) * np.ones_like(wanted)
    features, model = large.features[theirs], fuller._model
    nearest = np.linalg.lstsq(
        model.information(features, counted), model.gradient(features, wanted)
    )
    return bool(
        np.allclose(
            model.log_rates(features, np.asarray(nearest[0], float)) * counted, wanted, atol=1e-6
        )
    )


def _grouped_counts(groups: Mapping[Any, Any]) -> pd.DataFrame:
    cells: list[tuple[Hashable, int, Hashable, float]] = []
    shared: set[Hashable] | None = None
    for number, (name, given) in enumerate(groups.items()):
        with located(f"Group '{name}'"):
            counts, states = read_counts(
                given.counts if isinstance(given, CountFit) else given, None
            )
            shared = set(states) if shared is None else shared
            if not (shared <= set(states) or shared >= set(states)):
                raise InputError("its states differ from the first group's. Name them alike.")
        cells += [(states[i], number, states[j], counts[i, j]) for i, j in np.argwhere(counts)]
    return pd.DataFrame(cells, columns=["given", "row", "column", "count"])


def _independence(
    hypothesis: str, cells: pd.DataFrame, notes: Iterable[str]
) -> LikelihoodRatioTest:
    """Within each value of given, test that row and column are independent."""
    cells = cells.groupby(["given", "row", "column"], sort=False, observed=True).sum().reset_index()

    def total(*keys: str) -> pd.Series:
        return cells.groupby(list(keys), sort=False, observed=True)["count"].transform("sum")

    expected = total("given", "row") * total("given", "column") / total("given")
    sizes = cells.groupby("given", sort=False)[["row", "column"]].nunique()
    freedom = int((sizes - 1).prod(axis=1).sum())
    if not freedom:
        raise InputError("The moves on record are too few or too alike to test. Give more.")
    notes = list(notes)
    tested = sizes.index[(sizes > 1).all(axis=1)]
    ample = np.sum((expected >= 5) & cells["given"].isin(tested))
    if ample < 0.8 * sizes.loc[tested].prod(axis=1).sum():
        notes.append("Over a fifth of the expected counts are below 5, so the p-value is rough.")
    statistic = 2 * float(np.sum(cells["count"] * np.log(cells["count"] / expected)))
    return _concluded(hypothesis, statistic, freedom, notes)


def _concluded(
    hypothesis: str, statistic: float, freedom: int, notes: Iterable[str]
) -> LikelihoodRatioTest:
    statistic = max(float(statistic), 0.0)
    p_value = float(scipy.special.chdtrc(freedom, statistic))
    return LikelihoodRatioTest(hypothesis, statistic, freedom, p_value, tuple(notes))
