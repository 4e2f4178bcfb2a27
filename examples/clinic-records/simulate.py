"""Writes simulated_visits.csv. Every patient and every rate here is made up."""

from pathlib import Path

import numpy as np
import pandas as pd

STATES = ["controlled", "partly controlled", "uncontrolled"]
TREATMENTS = ["reliever only", "inhaled steroid", "combination"]
# Per month, at age 45 on a reliever only.
WORSENING, IMPROVING = np.array([0.12, 0.15, 0]), np.array([0, 0.16, 0.12])
WORSENING_RATIO, IMPROVING_RATIO = [1, 0.55, 0.45], [1, 1.5, 2.4]
WORSENING_PER_YEAR_OF_AGE = 1.015
# Sicker patients tend to get stronger treatment.
PRESCRIBING = [[0.55, 0.35, 0.10], [0.25, 0.50, 0.25], [0.15, 0.40, 0.45]]
DAYS_IN_MONTH = 365.25 / 12


def state_after(months, state, treatment, age, random):
    while True:
        worse = WORSENING[state] * WORSENING_RATIO[treatment]
        worse *= WORSENING_PER_YEAR_OF_AGE ** (age - 45)
        better = IMPROVING[state] * IMPROVING_RATIO[treatment]
        months -= random.exponential(1 / (worse + better))
        if months < 0:
            return state
        state += 1 if random.random() < worse / (worse + better) else -1


def visits(patients=300, seed=1):
    random = np.random.default_rng(seed)
    for patient in range(1, patients + 1):
        date = np.datetime64("2021-01-04") + random.integers(365)
        age, state = random.integers(18, 76), random.choice(3, p=[0.25, 0.4, 0.35])
        for _ in range(random.integers(5, 13)):
            treatment = random.choice(3, p=PRESCRIBING[state])
            yield f"S{patient:03}", date, STATES[state], TREATMENTS[treatment], age
            days = random.integers(35, 150)
            state = state_after(days / DAYS_IN_MONTH, state, treatment, age, random)
            date += days


if __name__ == "__main__":
    table = pd.DataFrame(visits(), columns=["patient", "date", "asthma", "treatment", "age"])
    table.to_csv(Path(__file__).with_name("simulated_visits.csv"), index=False)
