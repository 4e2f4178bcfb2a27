"""The leprosy model of Abubakar (2004), sections 5.7 to 5.12."""

from scipy import stats

from carepath.models.holding_times import exponential_from_mean
from carepath.models.semi_markov import SemiMarkovChain

STATES = ["under treatment", "recovered", "relapsed", "dead"]
JUMPS = [[0.4, 0.3, 0.2, 0.1], [0, 0.6, 0.4, 0], [0.6, 0.3, 0.1, 0], [0, 0, 0, 1]]
LAWS = {
    "exponential": [*map(exponential_from_mean, [3, 2, 2]), None],
    "weibull": [
        stats.weibull_min(1.6, scale=10.5),
        stats.weibull_min(1.4, scale=2.6),
        stats.weibull_min(0.81, scale=2.2),
        None,
    ],
}


def leprosy(laws="weibull", **options):
    return SemiMarkovChain(JUMPS, LAWS[laws], STATES, **options)
