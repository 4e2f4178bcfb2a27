"""Cells and the parameters that they read.

A cell is a number, the name of a parameter, or a function of the mapping of parameters. Values
have up to three axes, (cycle, cycle in state, draw), and broadcast. A function is thus called
once for all cycles and draws, and the shape of its answer tells what it depends on. The second axis
may stop short, at the length of stay after which nothing changes.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from carepath import limits
from carepath.economics.checks import Floats, refuse_where
from carepath.errors import InputError, suggestion

Cell = float | str | Callable[[Mapping[str, Any]], ArrayLike]

CLOCKS = ("cycle", "time", "age", "cycle_in_state", "time_in_state", "cycle_length")
REST = "rest"


def is_rest(cell: object) -> bool:
    return isinstance(cell, str) and cell == REST


def placed(what: str, cell: object) -> str:
    """Words for a cell, with the place where it was written if it knows that."""
    return f"{what} ({cell.place})" if hasattr(cell, "place") else what


def years_at(cycles: ArrayLike, cycle_length: float) -> Floats:
    """The time after so many cycles. Whole years are exact, so that age bands turn on time."""
    years = np.asarray(cycles, dtype=float) * cycle_length
    whole: Floats = years.round()
    return np.asarray(np.where(np.abs(years - whole) < 1e-9, whole, years))


def clocks(horizon: int, cycle_length: float) -> dict[str, Any]:
    """The values of the clocks over `horizon` cycles."""
    cycle = np.arange(1.0, horizon + 1)[:, None, None]
    cycle_in_state = np.arange(1.0, horizon + 2)[None, :, None]
    return {
        "cycle": cycle,
        "time": years_at(cycle - 1, cycle_length),
        "cycle_in_state": cycle_in_state,
        "time_in_state": years_at(cycle_in_state - 1, cycle_length),
        "cycle_length": cycle_length,
        "age": _age,
    }


def _age(values: Mapping[str, Any]) -> Any:
    if "start_age" not in values:
        raise InputError("'age' needs the age at the start. Add a parameter named 'start_age'.")
    return values["start_age"] + values["time"]


@dataclass
class _Known:
    """A parameter's value, and every name that it was worked out from."""

    value: Any
    used: set[str]
    overrides: dict[str, tuple[int, ...]] = field(default_factory=dict)


class Scope(Mapping[str, Any]):
    """Parameters, worked out when first read.

    Later layers override earlier ones, and an override that names itself reads the layer below.
    Scopes made by `overridden` share each value that their overrides do not touch.
    """

    def __init__(
        self, layers: Sequence[Mapping[str, Any]], *, horizon: int = 1, draws: int = 1
    ) -> None:
        self.horizon, self.draws = horizon, draws
        self._layers = tuple(layers)
        self._known: dict[tuple[str, int], list[_Known]] = {}
        self._open: list[tuple[str, int, set[str]]] = []
        self._cell_sizes = {0}

    @property
    def top(self) -> Mapping[str, Any]:
        """The layer that overrides all the others."""
        return self._layers[-1]

    def overridden(self, layer: Mapping[str, Cell]) -> Scope:
        scope = Scope((*self._layers, layer), horizon=self.horizon, draws=self.draws)
        scope._known, scope._cell_sizes = self._known, self._cell_sizes
        return scope

    def __iter__(self) -> Iterator[str]:
        return iter({name: None for layer in self._layers for name in layer})

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        if self._open:
            self._open[-1][2].add(str(name))
        return any(name in layer for layer in self._layers)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __getitem__(self, name: str) -> Any:
        definitions = [layer[name] for layer in self._layers if name in layer]
        if not definitions:
            raise InputError(f"There is no parameter '{name}'. {suggestion(name, self)}")
        depth = len(definitions) - 1
        if self._open and self._open[-1][0] == name:
            depth = max(self._open[-1][1] - 1, 0)
        known = self._recall(name, depth) or self._work_out(name, depth, definitions[depth])
        if self._open:
            used = self._open[-1][2]
            used.update(known.used)
            if used & {"cycle", "time"} and used & {"cycle_in_state", "time_in_state"}:
                check_tunnel((self.horizon, self.horizon + 1))
        return known.value

    def _sources(self, name: str) -> tuple[int, ...]:
        return tuple(id(layer) for layer in self._layers if name in layer)

    def _recall(self, name: str, depth: int) -> _Known | None:
        for known in self._known.get((name, depth), ()):
            if all(self._sources(used) == layers for used, layers in known.overrides.items()):
                return known
        return None

    def _work_out(self, name: str, depth: int, definition: Any) -> _Known:
        trail = [entry[:2] for entry in self._open]
        if (name, depth) in trail:
            circle = [entry[0] for entry in trail[trail.index((name, depth)) :]]
            raise InputError(
                f"The parameters are defined in a circle: {' → '.join([*circle, name])}. "
                "Give one of them a number."
            )
        used = {name}
        self._open.append((name, depth, used))
        try:
            value = self._evaluate(definition, f"Parameter '{name}'")
        finally:
            self._open.pop()
        known = _Known(value, used, {each: self._sources(each) for each in used})
        self._known.setdefault((name, depth), []).append(known)
        return known

    def _evaluate(self, cell: Any, what: str) -> Floats:
        if isinstance(cell, str):
            return self[cell]  # type: ignore[no-any-return]
        try:
            with np.errstate(all="ignore"):
                answer = cell(self) if callable(cell) else cell
            value = np.asarray(answer, dtype=float).view()
        except InputError:
            raise
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(
                f"{what} does not give a number: {error}. A function is given arrays, so use "
                "NumPy in it: np.exp for math.exp, and np.where for if."
            ) from error
        stays = min(value.shape[1], self.horizon + 1) if value.ndim == 3 else self.horizon + 1
        full = (self.horizon, max(stays, 1), self.draws)
        fits = zip(reversed(value.shape), reversed(full), strict=False)
        if value.ndim > 3 or any(size not in (1, whole) for size, whole in fits):
            raise InputError(
                f"{what} gives an array of shape {value.shape}. For a value that changes with "
                "time, work it out from the parameter 'cycle'."
            )
        value.flags.writeable = False
        return value

    def cell(self, cell: Cell, what: str, *, at_end: bool = False) -> Floats:
        """A cell's value by (cycle, cycle in state, draw); axes that it ignores have length 1.

        `at_end` says that it also applies to the people at the end of each cycle.
        """
        what = placed(what, cell)
        self._open.append(("", 0, set()))
        try:
            value = self._evaluate(cell, what)
        except RecursionError:
            raise InputError(
                f"{what} rests on too long a chain of parameters. Merge some."
            ) from None
        finally:
            self._open.pop()
        value = value.reshape((1,) * (3 - value.ndim) + value.shape)
        if value.shape[2] == self.draws:
            self._cell_sizes.add(value[..., 0].size)
        if not np.isfinite(value).all():
            refuse_where(
                ~np.isfinite(value) & reachable(value, at_end),
                lambda at: f"{what} is {value[at]}{when(value, at)}. It must be a finite number.",
            )
            value = np.where(np.isfinite(value), value, 0.0)
        return value

    def fixed(self, cell: Cell, what: str) -> Floats:
        """The value, by draw, of a cell that may not change with time."""
        value = self.cell(cell, what)
        if value.shape[:2] != (1, 1):
            raise InputError(f"{what} depends on a clock, but it must not change with time.")
        return value[0, 0]  # type: ignore[no-any-return]

    def unread(self, layer: Mapping[str, Cell]) -> list[str]:
        """The names in a layer that no scope of this family has read from it."""
        read = {
            name
            for (name, depth), entries in self._known.items()
            if any(known.overrides[name][depth] == id(layer) for known in entries)
        }
        return [name for name in layer if name not in read]

    def numbers_held(self) -> int:
        """How many numbers one draw takes: in the parameters, and in the largest cell."""
        values = (known.value for entries in self._known.values() for known in entries)
        return sum(int(np.prod(value.shape[:-1])) for value in values) + max(self._cell_sizes)


def check_tunnel(shape: tuple[int, ...]) -> None:
    """Refuse an array by cycle and length of stay, of which several are held at once."""
    limits.ARRAY_CELLS.check(
        8 * math.prod(shape), "What changes with both the cycle and the time in a state"
    )


def reachable(value: Floats, at_end: bool = False) -> Any:
    """False where nobody can yet have been so long in a state."""
    cycles, stays, _ = value.shape
    return True if cycles == 1 else np.tri(cycles, stays, int(at_end), dtype=bool)[:, :, None]


def when(value: Floats, at: tuple[int, ...]) -> str:
    """Words for the time of an entry in a cell's value."""
    cycle = f" in cycle {at[0] + 1}" if value.shape[0] > 1 else ""
    return cycle + (f" when cycle_in_state is {at[1] + 1}" if value.shape[1] > 1 else "")


def shortened(value: Floats) -> Floats:
    """The value up to the length of stay after which it no longer changes."""
    if value.shape[1] == 1:
        return value
    changes = np.flatnonzero((value[:, 1:] != value[:, :-1]).any(axis=(0, 2)))
    return value[:, : changes[-1] + 2 if changes.size else 1]


def lengthened(value: Floats, stays: int) -> Floats:
    """Undo `shortened`, so that the value broadcasts against `stays` lengths of stay."""
    if value.shape[1] in (1, stays):
        return value
    return value[:, np.minimum(np.arange(stays), value.shape[1] - 1)]


def trimmed(values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The values up to the length of stay after which none of them changes.

    Arithmetic on them then spans the tunnel, where it would span the whole horizon squared.
    """
    short = {name: shortened(value) for name, value in values.items() if value.ndim == 3}
    stays = max((value.shape[1] for value in short.values()), default=1)
    return {**values, **{name: lengthened(value, stays) for name, value in short.items()}}
