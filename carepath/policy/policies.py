"""Reads a policy that the user gives, as the share of each state's patients on each pair."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from carepath.errors import InputError, listing, located, suggestion
from carepath.models import labels
from carepath.policy import checks
from carepath.policy.pairs import Floats, Ints, Pairs
from carepath.policy.process import DecisionProcess

_FORMS = (
    "Give the policy as a mapping from state to action, as shares by [state][action], "
    "or as a list of these with one for each step."
)


def read_policy(process: DecisionProcess, policy: Any, horizon: int | None) -> list[Floats]:
    """The shares by pair at each step; one vector if there is no horizon."""
    rules = _by_step(process, policy)
    if rules is None:
        shares = {}
        for step in range(min(horizon or 1, process.steps or 1)):
            shares[process._at(step)] = _shares_at(process, policy, step, bool(process.steps))
        return [shares[process._at(step)] for step in range(horizon or 1)]
    if horizon != len(rules):
        raise InputError(
            f"The policy covers {len(rules):,} steps. Give that horizon, or a policy for each step."
        )
    return [_shares_at(process, rule, step, True) for step, rule in enumerate(rules)]


def following(process: DecisionProcess, shares: list[Floats]) -> DecisionProcess:
    """The process with no choice left but to follow the shares."""
    made: dict[tuple[Pairs, int], Pairs] = {}
    steps = []
    for step, each in enumerate(shares):
        pairs = process._at(step)
        if (pairs, id(each)) not in made:
            used = np.flatnonzero(each)
            unmixed = len(used) == pairs.state_count
            made[pairs, id(each)] = pairs.only(used) if unmixed else pairs.mixed(each)
        steps.append(made[pairs, id(each)])
    return process._with_pairs(steps if len(made) > 1 else steps[0])


def _by_step(process: DecisionProcess, policy: Any) -> list[Any] | None:
    """The rule for each step, or None if the policy is a single rule."""
    if isinstance(policy, pd.DataFrame):
        named_actions = not all(pd.api.types.is_numeric_dtype(kind) for kind in policy.dtypes)
        if policy.index.name == "step" or (
            named_actions and policy.columns.isin(process.states).all()
        ):
            if policy.index.name == "step" and not policy.index.is_monotonic_increasing:
                raise InputError("The policy's steps are out of order. Sort them from the first.")
            return [rule for _, rule in policy.iterrows()]
    elif isinstance(policy, np.ndarray) and policy.ndim == 3:
        return list(policy)
    elif isinstance(policy, list | tuple) and policy:
        head = policy[0]
        if isinstance(head, Mapping | pd.Series) or getattr(head, "ndim", 0) == 2:
            return list(policy)
    return None


def _shares_at(process: DecisionProcess, rule: Any, step: int, name_step: bool) -> Floats:
    with located(f"The policy at step {step}" if name_step else "The policy"):
        return _shares(process, process._at(step), *_entries(process, rule))


def _entries(process: DecisionProcess, rule: Any) -> tuple[Ints, pd.Index, Floats]:
    """The state's position, the action's name and the share, for each entry of a rule."""
    states = process.states
    if isinstance(rule, list | tuple | np.ndarray):
        rule = _labelled(process, rule)
    if isinstance(rule, pd.DataFrame):
        rows = labels.positions(states, labels.state_index(rule.index), "its rows")
        columns = checks.labels(rule.columns, rule.shape[1], "its header")
        shares = labels.numbers(rule, "its shares")
        row, column = np.nonzero(shares)
        return rows[row], columns.take(column), shares[row, column]
    if isinstance(rule, pd.Series) and not any(isinstance(each, Mapping) for each in rule.array):
        rows = labels.positions(states, labels.state_index(rule.index), "its states")
        return rows, _names(rule.tolist()), np.ones(len(rule))
    if not isinstance(rule, Mapping | pd.Series):
        raise InputError(_FORMS)
    listed = [
        (state, action, share)
        for state, choice in rule.items()
        for action, share in (choice.items() if isinstance(choice, Mapping) else [(choice, 1)])
    ]
    rows = labels.positions(states, [entry[0] for entry in listed], "its states")
    shares = labels.numbers([entry[2] for entry in listed], "its shares")
    if shares.ndim != 1:
        raise InputError(_FORMS)
    return rows, _names([entry[1] for entry in listed]), shares


def _labelled(process: DecisionProcess, rule: Any) -> Any:
    """A list of actions, or an array of shares, in the order of the model's states and actions."""
    count, width = len(process.states), len(process.actions)
    if getattr(rule, "ndim", 1) == 0 or len(rule) != count:
        raise InputError(f"it needs an entry for each of the {count:,} states. {_FORMS}")
    if isinstance(rule[0], Hashable) and (
        not isinstance(rule[0], tuple) or rule[0] in process.actions
    ):
        return pd.Series(list(rule), index=process.states)
    shares = labels.numbers(rule, "its shares")
    if shares.shape != (count, width):
        raise InputError(f"its shares have shape {shares.shape}, but need {(count, width)}.")
    return pd.DataFrame(shares, index=process.states, columns=process.actions)


def _names(actions: list[Any]) -> pd.Index:
    if not all(pd.api.types.is_hashable(action) for action in actions):
        raise InputError(_FORMS)
    return pd.Index(actions, tupleize_cols=False)


def _shares(
    process: DecisionProcess, pairs: Pairs, rows: Ints, actions: pd.Index, given: Floats
) -> Floats:
    states, problems = process.states, checks.Problems()
    found = pairs.find(rows, process.actions.get_indexer(actions))

    def unknown(entry: int) -> str:
        own = pairs.action[pairs.first[rows[entry]] : pairs.first[rows[entry] + 1]]
        hint = suggestion(actions[entry], process.actions.take(own))
        return f"state '{states[rows[entry]]}' has no action '{actions[entry]}'. {hint}"

    problems.add((found < 0) & (given != 0), unknown)
    problems.add(
        ~((given >= 0) & (given <= 1 + labels.ROUNDING)),
        lambda entry: (
            f"the share of '{actions[entry]}' in state '{states[rows[entry]]}' is "
            f"{given[entry]:g}. Give a number from 0 to 1."
        ),
    )
    problems.raise_any()
    shares = np.zeros(len(pairs.costs))
    shares[found[found >= 0]] = given[found >= 0]
    sums = np.add.reduceat(shares, pairs.first[:-1])
    left_out = np.flatnonzero(sums == 0)
    if undecided := [state for state in left_out if not _no_real_choice(pairs, int(state))]:
        raise InputError(f"it has no action for {listing(states[undecided])}. Choose one for each.")
    shares[pairs.first[left_out]] = sums[left_out] = 1.0
    problems.add(
        np.abs(sums - 1) > labels.ROUNDING,
        lambda state: f"the shares in state '{states[state]}' sum to {sums[state]:.10g}, not 1.",
    )
    problems.raise_any()
    return shares / sums[pairs.state]


def _no_real_choice(pairs: Pairs, state: int) -> bool:
    """Whether all the state's actions are the same, as they often are for death."""
    start, stop = pairs.first[state : state + 2]
    if stop - start == 1:
        return True
    if any(np.ptp(amounts[start:stop]) for amounts in (pairs.costs, *pairs.outcomes.values())):
        return False
    return not abs(pairs.matrix[start + 1 : stop] - pairs.matrix[start : stop - 1]).sum()
