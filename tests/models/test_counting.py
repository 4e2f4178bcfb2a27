import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from carepath import InputError
from carepath.errors import SolverError
from carepath.models.continuous import ContinuousChain
from carepath.models.counting import BirthProcess, PoissonProcess, RenewalProcess
from carepath.models.holding_times import fixed_duration


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        (2, [8, 0, 2]),
        ({3: 0.5, 0: 2}, [6.5, 0, 2]),
        (lambda t: 2 if t < 3.1234 else 0, [6.2468, 0, 2]),
        (lambda t: 0.3 * t**-0.7, [4**0.3, 0, 1]),
        (
            lambda t: 1 + math.sin(40 * t),
            [4 + (1 - math.cos(160)) / 40, 0, 1 + (1 - math.cos(40)) / 40],
        ),
    ],
)
def test_poisson_counts(rate, expected):
    found = PoissonProcess(rate).expected_events([4, 0, 1])
    assert_allclose(found, np.transpose([expected, expected]), rtol=1e-7)


@pytest.mark.parametrize("rate", [0.4, lambda t: 0.4 * t])
def test_births_match_a_chain_of_counts(rate):
    counts = np.arange(3, 120)
    shares = ContinuousChain(np.diag(0.4 * counts[:-1], 1)).distribution(0, 2).iloc[0]
    mean = shares @ (counts - 3)
    found = BirthProcess(rate, initial=3).expected_events(2).iloc[0]
    assert_allclose(found, [mean, shares @ (counts - 3 - mean) ** 2], rtol=1e-8)


@pytest.mark.parametrize(("shape", "location"), [(0.3, 0), (1, 0), (4, 0), (0.5, 1)])
def test_renewals_match_sums_of_gamma_laws(shape, location):
    times, events = np.array([0, 0.01, 1, 2, 7.7, 60]), np.arange(1, 900)[:, None]
    reached = stats.gamma.cdf(times - events * location, events * shape)
    mean = reached.sum(axis=0)
    variance = ((2 * events - 1) * reached).sum(axis=0) - mean**2
    found = RenewalProcess(stats.gamma(shape, loc=location)).expected_events(times)
    assert_allclose(found, np.transpose([mean, variance]), rtol=1e-6, atol=1e-9)


def test_regular_events_do_not_vary():
    found = RenewalProcess(fixed_duration(0.1)).expected_events([0.05, 0.3, 7.25])
    assert_allclose(found, [[0, 0], [3, 0], [72, 0]], atol=1e-9)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: PoissonProcess(-1), "at least 0"),
        (lambda: PoissonProcess({1: 2}), "begin at time 0"),
        (lambda: PoissonProcess(lambda t: 1 - t).expected_events(2), "The rate at time 1"),
        (lambda: BirthProcess(1, initial=0), "initial"),
        (lambda: BirthProcess(1).expected_events(1000), "too large"),
        (lambda: RenewalProcess(3), "waiting_time: 3 is not a law"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("power", [-1, -1.5])
def test_a_rate_with_no_finite_integral_is_refused(power):
    with pytest.raises(SolverError):
        PoissonProcess(lambda t: t**power).expected_events(1)
