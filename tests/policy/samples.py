"""Models that several test files use."""

import numpy as np
import pandas as pd

from carepath.policy import DecisionProcess

# Abubakar (2004), section 5.15. Costs are in units of 100 naira.
STATES = ["no catarrh", "mild catarrh", "severe catarrh"]
ACTIONS = {
    "no catarrh": ["self care", "see a doctor"],
    "mild catarrh": ["low-priced drugs", "high-priced drugs"],
    "severe catarrh": ["keep drugs", "change drugs"],
}
PROBABILITIES = np.array(
    [
        [[0.6, 0.2, 0.2], [0.1, 0.6, 0.3], [0.1, 0.2, 0.7]],
        [[0.8, 0.1, 0.1], [0.6, 0.3, 0.1], [0.5, 0.4, 0.1]],
    ]
)
COSTS = np.array([[[1, 1, 3], [2, 2, 3], [1, 2, 4]], [[1, 2, 2], [3, 2, 4], [3, 2, 1]]], float)
EXPECTED_COSTS = np.array([[1.4, 1.2], [2.3, 2.8], [3.3, 2.4]])
# Found by solving the linear equations of each of the eight policies, with a factor of 0.97.
BEST_DISCOUNTED = [52.16631927212576, 54.151430934656766, 53.94398676592228]
FIRST_ALTERNATIVES_DISCOUNTED = [83.81542822091059, 85.87076168115551, 87.50474860926009]


def catarrh(**options):
    return DecisionProcess(PROBABILITIES, COSTS, states=STATES, actions=ACTIONS, **options)


def table(*rows, weight="probability"):
    return pd.DataFrame(rows, columns=["state", "action", "next_state", weight, "cost"])


def from_rows(*rows, **options):
    return DecisionProcess.from_table(table(*rows), **options)
