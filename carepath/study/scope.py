"""The values of a study's named parameters, each worked out when it is first needed."""

from __future__ import annotations

import graphlib
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from carepath.errors import InputError, suggestion
from carepath.study.expressions import Expression, number, unknown_name
from carepath.study.functions import FUNCTIONS
from carepath.study.problems import AlreadyReportedError

# Names whose values a model supplies as it runs.
CLOCKS = ("time", "age", "cycle", "cycle_length", "time_in_state", "cycle_in_state")


class Scope(Mapping[str, Any]):
    """Parameters and look-up tables by name. `variables` are further values, such as the time.

    `faulty` names parameters whose fault has been reported. A formula that needs one raises
    `AlreadyReportedError`, so that one slip is not told many times over.
    """

    def __init__(
        self,
        definitions: Mapping[str, Expression],
        lookups: Mapping[str, Callable[[Any], Any]],
        variables: Mapping[str, Any] | None = None,
        faulty: Collection[str] = (),
    ) -> None:
        self._faulty = set(faulty)
        self.definitions = definitions
        self.lookups = lookups
        self._known: dict[str, Any] = {**lookups, **(variables or {})}

    def __iter__(self) -> Iterator[str]:
        return iter({**self.definitions, **self._known})

    def __len__(self) -> int:
        return len({**self.definitions, **self._known})

    def __contains__(self, name: object) -> bool:
        return name in self._known or name in self.definitions

    def __getitem__(self, name: str) -> Any:
        # A stack in place of recursion, since a chain of parameters can be long.
        pending = [name]
        while name not in self._known:
            formula = self.definitions[pending[-1]]
            needs = [n for n in formula.names if n in self.definitions and n not in self._known]
            if needs:
                pending += needs
            else:
                self._known[pending.pop()] = formula(self._known)
        return self._known[name]

    def replacing(self, values: Mapping[str, float]) -> Scope:
        """The same parameters with some of them set, and the rest worked out afresh."""
        for name, value in values.items():
            if not isinstance(value, Real) or not abs(value) <= sys.float_info.max:
                raise InputError(f"The parameter '{name}' needs a finite number, not {value!r}.")
            if name not in self.definitions:
                raise InputError(
                    f"There is no parameter '{name}'. {suggestion(name, self.definitions)}"
                )
        changed = {name: number(values[name], self.definitions[name].place) for name in values}
        return Scope({**self.definitions, **changed}, self.lookups, faulty=self._faulty)

    def evaluate(self, formula: Expression, **variables: Any) -> Any:
        """A finite float, or an array if a variable is one."""
        if formula.constant is not None:
            return formula.constant
        self.check_names(formula, variables)
        if clocks := sorted(self.clocks(formula) - variables.keys()):
            raise formula.problem(
                f"'{formula.text}' changes with {clocks[0]}, which has no value here. "
                "Give one fixed number."
            )
        value = formula(Scope(self.definitions, self.lookups, variables) if variables else self)
        _check_finite(formula, value)
        return value

    def reads(self, formula: Expression) -> set[str]:
        """Every name that `formula` depends on, directly or through parameters."""
        found, pending = set(), list(formula.names)
        while pending:
            name = pending.pop()
            if name not in found:
                found.add(name)
                pending += self.definitions[name].names if name in self.definitions else ()
        return found

    def clocks(self, formula: Expression) -> set[str]:
        """The clocks that `formula` changes with."""
        return self.reads(formula) & set(CLOCKS)

    def check_names(self, formula: Expression, variables: Collection[str] = ()) -> None:
        if not self._faulty.isdisjoint(formula.names | formula.lookups):
            raise AlreadyReportedError
        unknown = [n for n in formula.names if n not in self.definitions and n not in CLOCKS]
        problems = [
            f"'{name}' is a look-up table. Give it a key, as in {name}(age)."
            if name in self.lookups
            else unknown_name(name, [*self.definitions, *variables])
            for name in sorted(set(unknown).difference(variables))
        ]
        problems += [
            f"'{name}' is not a function or a look-up table. "
            + suggestion(name, [*self.lookups, *FUNCTIONS])
            for name in sorted(formula.lookups - self.lookups.keys())
        ]
        if problems:
            raise InputError(*(f"{formula.place}: {problem}" for problem in problems))

    def problems(self) -> list[str]:
        """Check every parameter, each after those it needs, and mark the faulty ones."""
        needs = {name: sorted(formula.names) for name, formula in self.definitions.items()}
        problems = []
        while True:
            try:
                order = list(graphlib.TopologicalSorter(needs).static_order())
                break
            except graphlib.CycleError as error:
                circle = error.args[1][::-1]
                problems.append(
                    f"{self.definitions[circle[0]].place}: the parameters are circular: "
                    f"{' needs '.join(circle)}. Give one of them a value of its own."
                )
                self._faulty.update(circle)
                needs.update({name: [] for name in circle})
        changing = set(CLOCKS)
        for name in filter(self.definitions.__contains__, order):
            formula = self.definitions[name]
            try:
                self.check_names(formula)
                if changing.isdisjoint(formula.names):
                    _check_finite(formula, self[name])
                else:
                    changing.add(name)
            except (InputError, AlreadyReportedError) as error:
                problems += error.args
                self._faulty.add(name)
        return problems


def _check_finite(formula: Expression, value: Any) -> None:
    if not np.all(np.isfinite(value)):
        raise formula.problem(
            f"'{formula.text}' has no finite value. Look for a division by zero, the log or root "
            "of a negative number, a probability outside 0 to 1, or a look-up outside its table."
        )
