"""The order of labels, and the wording that fits share."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

from carepath.errors import InputError


def counted(number: int, noun: str) -> str:
    """A number with its noun: "1 visit", "2,846 visits"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def move_name(source: Hashable, target: Hashable) -> str:
    """How a transition is written in results and messages."""
    return f"{source} -> {target}"


def as_number(label: Hashable) -> float | None:
    """The number that a label stands for, if it is one or is written as one."""
    try:
        number = float(label)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return number if abs(number) < float("inf") else None


def natural_order(labels: Iterable[Hashable]) -> list[Hashable]:
    """Numbers by size, then words by alphabet: an order that does not depend on the rows."""
    spellings: dict[str, Hashable] = {}
    for label in labels:
        other = spellings.setdefault(" ".join(str(label).casefold().split()), label)
        if other != label:
            raise InputError(
                f"{other!r} and {label!r} differ only in case, spacing or type. "
                "Spell them alike, or make them clearly different."
            )

    def rank(label: Hashable) -> tuple[bool, float, str]:
        number = as_number(label)
        return number is None, number or 0.0, str(label).casefold()

    return sorted(spellings.values(), key=rank)
