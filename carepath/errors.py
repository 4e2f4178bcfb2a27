"""The errors that carepath raises, and help with wording them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice


class InputError(ValueError):
    """The input cannot be used. Each argument is one problem, with its place and its remedy."""

    @property
    def problems(self) -> tuple[str, ...]:
        """Everything that was found wrong, one message each."""
        return tuple(str(problem) for problem in self.args)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class SolverError(RuntimeError):
    """A numerical method did not converge, or its answer failed the check that follows it."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` before every problem that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    remaining = iter(names)
    shown = ", ".join(f"'{name}'" for name in islice(remaining, most))
    left = sum(1 for _ in remaining)
    return f"{shown} and {left:,} more" if left else shown


def suggestion(name: object, known: Iterable[object]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = [str(choice) for choice in known]
    if not choices:
        return "There are none to choose from."
    folded = {choice.casefold(): choice for choice in choices[:10_000]}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], folded, n=1)
    if nearest:
        return f"Did you mean '{folded[nearest[0]]}'?"
    return f"Choose from {listing(choices)}."
