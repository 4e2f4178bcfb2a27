"""Gathers and places the problems of a study, so that they can all be told at once."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from carepath.errors import InputError, SolverError
from carepath.study.yaml_file import Text


class AlreadyReportedError(Exception):
    """Something cannot be worked out because of a fault elsewhere, which has its own message."""


@dataclass
class Problems:
    found: dict[str, None] = field(default_factory=dict)

    def add(self, *problems: str) -> None:
        self.found.update(dict.fromkeys(problems))

    @contextmanager
    def gathered(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(*error.problems)
        except (AlreadyReportedError, SolverError):
            # Bad input is told first: mending it may cure a failed computation too.
            if not self.found:
                raise

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


@contextmanager
def within(name: Text, kind: str) -> Iterator[None]:
    """Say which part of the study a problem belongs to, and its line unless one is given."""

    def placed(problem: str) -> str:
        if problem.startswith(f"{name.file}, line"):
            return problem
        return f"{name.place}, {kind} '{name}': {problem}"

    try:
        yield
    except InputError as error:
        raise InputError(*map(placed, error.problems)) from None
    except SolverError as error:
        raise SolverError(placed(str(error))) from error
