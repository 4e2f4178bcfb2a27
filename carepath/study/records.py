"""What the parts of a study that read patient records have in common."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import pandas as pd

from carepath.errors import InputError, suggestion
from carepath.models.fitting.naming import natural_order
from carepath.models.fitting.records import DAYS, Records
from carepath.study.chain_keys import optional_number
from carepath.study.context import Context
from carepath.study.sources import TableSource
from carepath.study.spec import Label, Number, Spec

# Each state with the state or states that it can lead to.
Moves = dict[str, tuple[Label, ...] | Label]


def pairs_of(moves: Moves | None) -> list[tuple[str, str]] | None:
    """The (from, to) pairs, as the fitting functions take them."""
    if moves is None:
        return None
    return [
        (str(source), str(target))
        for source, targets in moves.items()
        for target in ((targets,) if isinstance(targets, str) else targets)
    ]


class RecordsSpec(Spec):
    """A table with one row a visit."""

    records: TableSource
    """One row a visit, in any order."""
    patient: Label = "id"
    """The column that identifies the patient."""
    time: Label = "time"
    """The column of times or dates."""
    state: Label = "state"
    """The column of states."""
    states: tuple[Label, ...] | None = None
    """All the states, in the order wanted for results."""
    origin: Label | None = None
    """A column with each patient's time zero. By default, dates count from the first visit."""
    time_unit: Literal["day", "week", "month", "year"] | None = None
    """What dates are turned into. By default it is the study's unit of time, or else years."""

    def read_records(
        self,
        context: Context,
        *,
        covariates: Collection[str] = (),
        categories: Mapping[str, str | None] | None = None,
    ) -> Records:
        """`categories` are columns to read as labels, each with the label to put first, if any."""
        categories = categories or {}
        clocks = [self.time, *([self.origin] if self.origin else [])]
        wanted = [self.patient, *clocks, self.state, *covariates, *categories]
        table = context.table(self.records, tuple(dict.fromkeys(wanted)))
        columns: dict[str, Any] = {name: table.times(name) for name in clocks}
        columns |= {
            name: table.labels(name)[0].astype(object) for name in (self.patient, self.state)
        }
        for name in {*covariates, *categories} - set(columns):
            if name in categories:
                values = table.labels(name, allow_blank=True)[0]
            else:
                values = table.covariate(name, allow_blank=True)
            is_labels = isinstance(values, pd.Categorical)
            columns[name] = _sorted(values, name, categories.get(name)) if is_labels else values
        return Records(
            pd.DataFrame(columns),
            patient=self.patient,
            time=self.time,
            state=self.state,
            time_unit=self.time_unit or _unit(context, dated=columns[self.time].dtype.kind == "M"),
            origin=self.origin,
            states=None if self.states is None else list(map(str, self.states)),
            place=table.place,
        )


class StepsSpec(RecordsSpec):
    """Visits that are one step apart."""

    step: Number | None = None
    """The length of a step in the records' time. By default it is the median gap."""
    skip_irregular: bool = False
    """Leave out gaps that differ from a step by over 15%, instead of refusing them."""
    absorbing_states: tuple[Label, ...] = ()
    """States that nobody can leave."""

    def step_arguments(self, context: Context) -> dict[str, Any]:
        return {
            "step": optional_number(context, self.step),
            "skip_irregular": self.skip_irregular,
            "absorbing_states": list(self.absorbing_states),
        }


def numbers_of(context: Context, formulas: Iterable[Number]) -> list[float]:
    return [context.number(formula) for formula in formulas]


def _unit(context: Context, *, dated: bool) -> str:
    unit = context.units.time.casefold().removesuffix("s")
    if dated and unit not in (*DAYS, "step"):
        raise InputError(
            f"Dates cannot be turned into the unit '{context.units.time}'. "
            "Set time_unit to day, week, month or year."
        )
    return unit if unit in DAYS else "year"


def _sorted(values: pd.Categorical, name: str, first: str | None) -> pd.Categorical:
    """Categories in an order that does not depend on the order of the rows."""
    order = natural_order(values.categories)
    if first is not None:
        if first not in order:
            raise InputError(f"The column '{name}' has no '{first}'. {suggestion(first, order)}")
        order.sort(key=lambda label: label != first)
    return values.reorder_categories(order)
