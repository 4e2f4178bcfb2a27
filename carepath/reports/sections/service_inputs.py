"""A service as it is listed among a report's inputs."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy.sparse as sp

from carepath.optimize import AgeGroups, Service
from carepath.optimize.referrals import flow_index
from carepath.reports.document import Table
from carepath.reports.formats import AS_GIVEN, MONEY, Units
from carepath.reports.sections.service_goal import FLOW_HEADINGS


def service_inputs(service: Service, name: str, units: Units) -> list[Table]:
    start = service.start.rename_axis("state")
    shares = {"start": start, "people": start * service.population}
    tables = [
        Table(
            f"{name}.referrals",
            f"Referrals of '{name}'",
            service.referrals.flows,
            AS_GIVEN,
            FLOW_HEADINGS | {"share": "Share in a period", "daily": "Share in a day"},
            detail=True,
        ),
        Table(
            f"{name}.start",
            f"Population of '{name}' at the start",
            pd.DataFrame(shares),
            headings={"state": "State", "start": "Share", "people": "People"},
            note=f"It grows by {service.growth_rate:.4%} a year." if service.growth_rate else "",
            detail=True,
        ),
    ]
    needs = service._needs
    if len(needs.state):
        columns = ("per_person", "per_entry", "unit_cost")
        headings = {"resource": "Resource", "state": "State", "per_person": "For each person"}
        headings |= {"per_entry": "For each entry a year", "unit_cost": units.priced("Cost a year")}
        frame = pd.DataFrame({column: getattr(needs, column) for column in columns}, needs.labels)
        caption = f"Resources of '{name}'"
        tables.append(Table(f"{name}.resources", caption, frame, AS_GIVEN, headings, detail=True))
    if service._transition_costs is not None:
        cells = sp.coo_array(service._transition_costs)
        frame = pd.DataFrame({"cost": cells.data}, flow_index(service.states, cells.row, cells.col))
        headings = FLOW_HEADINGS | {"cost": units.priced("Cost")}
        caption = f"Cost of each move in '{name}'"
        tables.append(
            Table(f"{name}.transition_costs", caption, frame, MONEY, headings, detail=True)
        )
    return tables


def age_group_inputs(ages: AgeGroups, name: str) -> list[Table]:
    rows = {
        (label, state): [group.years or np.nan, group.birth_rate, rate]
        for label, group in ages.groups.items()
        for state, rate in pd.Series(group.death_rate).items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["group", "state"])
    headings = {"years": "Years of age", "birth_rate": "Birth rate", "death_rate": "Death rate"}
    frame = pd.DataFrame(list(rows.values()), index, list(headings))
    note = f"{ages.births:,.10g} more people join the first group each year." if ages.births else ""
    headings |= {"group": "Age group", "state": "State"}
    return [
        Table(f"{name}.groups", f"Age groups of '{name}'", frame, AS_GIVEN, headings, note, True)
    ]
