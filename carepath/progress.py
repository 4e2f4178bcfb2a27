"""Lets long computations report progress without knowing who, if anyone, is watching."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("progress_display", default=None)


@contextmanager
def task(description: str, total: float | None = None) -> Iterator[Advance]:
    """Yield a function to call with each amount of work done, out of `total` if that is known."""
    display = _display.get()
    if display is None:
        yield lambda _amount: None
    else:
        with display(description, total) as advance:
            yield advance


@contextmanager
def shown_on(display: Display | None) -> Iterator[None]:
    """Send the progress of tasks started in the block to `display`; None hides it."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
