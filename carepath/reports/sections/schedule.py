"""The table of what one or more policies do, step by step."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from carepath.reports.document import Table
from carepath.reports.formats import NUMBER, Units


def schedule_table(
    policies: Mapping[str, tuple[str, pd.DataFrame]], units: Units, caption: str
) -> Table:
    """Each state's runs of steps in which no policy changes. If none ever does, it is for look-up.

    `policies` maps each column's key to its heading, and to its actions by step and state.
    """
    frames = {key: frame for key, (_, frame) in policies.items()}
    actions = {key: frame.to_numpy().T for key, frame in frames.items()}
    some = next(iter(frames.values()))
    opens = np.zeros(some.shape[::-1], dtype=bool)
    opens[:, 0] = True
    for each in actions.values():
        opens[:, 1:] |= each[:, 1:] != each[:, :-1]
    state, first = np.nonzero(opens)
    columns = {"first_step": first, "last_step": (np.roll(first, -1) - 1) % len(some)}
    columns |= {key: each[state, first] for key, each in actions.items()}
    step = units.time
    headings = {"state": "State", "first_step": f"From {step}", "last_step": f"To {step}"}
    headings |= {key: heading for key, (heading, _) in policies.items()}
    return Table(
        "policy_by_step",
        f"{caption}, {step} by {step}",
        pd.DataFrame(columns, index=some.columns[state]),
        NUMBER,
        headings,
        f"{step.capitalize()} 0 is now.",
        not first.any(),
    )
