"""Simulated records, and a slow likelihood that shares no code with the package."""

import numpy as np
import pandas as pd
import scipy.linalg

ILLNESS = {("well", "ill"): 0.3, ("ill", "well"): 0.4, ("well", "dead"): 0.1, ("ill", "dead"): 0.3}


def records(*histories):
    """Records from one list of (time, state) for each patient."""
    rows = [(f"P{at}", *visit) for at, history in enumerate(histories, 1) for visit in history]
    return pd.DataFrame(rows, columns=["id", "time", "state"])


def simulate(rates, patients, seed, *, horizon=5.0, gap=1.0, exact=(), ratios=None, later=None):
    """Histories from the first state. With gap=None, every move is recorded at its time.

    `ratios` multiply rates where the covariate x is 1; `later` is (time, factor for all rates).
    """
    random, rows = np.random.default_rng(seed), []
    change, factor = later or (np.inf, 1.0)
    for patient in range(patients):
        x, times, states = patient % 2, [0.0], [next(iter(rates))[0]]
        clock = 0.0
        while exits := {
            move[1]: rate * (ratios or {}).get(move, 1) ** x
            for move, rate in rates.items()
            if move[0] == states[-1]
        }:
            waits = {state: random.exponential(1 / rate) for state, rate in exits.items()}
            state = min(waits, key=waits.get)
            clock += waits[state]
            time = clock if clock < change else change + (clock - change) / factor
            if time > horizon:
                break
            times.append(time)
            states.append(state)
        if gap is None:
            seen = times + [horizon] * bool(exits)
        else:
            seen = np.cumsum([0, *random.uniform(0.5 * gap, 1.5 * gap, int(2 * horizon / gap))])
            seen = [*seen[seen < horizon], horizon]
            if states[-1] in exact:
                seen = [time for time in seen if time < times[-1]] + [times[-1]]
        rows += [(patient, t, states[np.searchsorted(times, t, "right") - 1], x) for t in seen]
    return pd.DataFrame(rows, columns=["id", "time", "state", "x"])


def plain_log_likelihood(table, rates, exact=(), meanings=None):
    """Visit by visit, with SciPy's matrix exponential. `rates` maps (from, to) to a rate."""
    states = list(dict.fromkeys(state for move in rates for state in move))
    matrix = np.zeros((len(states), len(states)))
    for (source, target), rate in rates.items():
        matrix[states.index(source), states.index(target)] = rate
    matrix -= np.diag(matrix.sum(axis=1))
    total = 0.0
    for _, history in table.groupby("id"):
        chances = np.array([state == history["state"].iloc[0] for state in states], dtype=float)
        for gap, seen in zip(np.diff(history["time"]), history["state"].iloc[1:], strict=True):
            chances = chances @ scipy.linalg.expm(matrix * gap)
            if seen in exact:
                chances = chances @ matrix
            chances = chances * [state in (meanings or {}).get(seen, [seen]) for state in states]
        total += np.log(chances.sum())
    return total
