import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal

from carepath import InputError
from carepath.models.epidemic import SIR

START = {"susceptible": 990, "infected": 10}
CLOSED, OPEN = SIR(0.0005, 0.1), SIR(0.0005, 0.1, births=2)


def test_the_closed_model_matches_its_closed_forms():
    assert CLOSED.threshold == pytest.approx(200)
    assert CLOSED.reproduction_number(START) == pytest.approx(4.95)
    assert CLOSED.final_size(START).never_infected == pytest.approx(6.904886687854171, rel=1e-12)
    assert CLOSED.peak(START).infected == pytest.approx(480.1224846838803, rel=1e-9)
    end = CLOSED.trajectory(START, [2000, 0])
    assert_allclose(end, [[6.904886687854171, 0, 993.095113312146], [990, 10, 0]], atol=1e-7)


def test_the_time_of_the_peak_matches_quadrature():
    def pace(s):
        return 1 / (0.0005 * s * (1000 - s + 200 * math.log(s / 990)))

    assert CLOSED.peak(START).time == pytest.approx(integrate.quad(pace, 200, 990)[0], rel=1e-8)


def test_the_open_model_settles_with_the_stated_waves():
    level = OPEN.endemic_level()
    assert (level.susceptible, level.infected) == pytest.approx((200, 20))
    assert (level.decay_rate, level.period) == pytest.approx((0.005, 201.2229726507833))
    times = np.arange(0, 700, 0.05)
    waves = OPEN.trajectory([200, 20.001, 0], times)["infected"].to_numpy() - 20
    first, second = signal.find_peaks(waves)[0][:2]
    assert times[second] - times[first] == pytest.approx(level.period, abs=0.1)
    assert waves[second] / waves[first] == pytest.approx(math.exp(-0.005 * level.period), rel=1e-3)


def test_without_waves_the_slower_decay_shows():
    model = SIR(0.01, 0.1, births=10)
    level = model.endemic_level()
    assert level.period == math.inf
    assert level.decay_rate == pytest.approx(-np.linalg.eigvals([[-1, -0.1], [1, 0]]).max())
    peak = model.peak([20, 1, 0])
    assert (peak.time, peak.infected) == (math.inf, pytest.approx(100))


@pytest.mark.parametrize("start", [START, [0, 1, 0], [50, 300, 0], [200, 5, 0], [200, 20, 0]])
def test_the_open_peak_is_the_highest_point_of_the_trajectory(start):
    highest = OPEN.trajectory(start, np.arange(0, 1000, 0.05))["infected"].max()
    assert OPEN.peak(start).infected == pytest.approx(highest, rel=1e-5)


def test_no_epidemic_below_the_threshold_or_without_cases():
    assert CLOSED.peak([150, 10, 0]).time == 0
    assert CLOSED.final_size([990, 0, 0]).new_infections == 0
    assert CLOSED.final_size([100, 1e-9, 0]).new_infections == pytest.approx(1e-9, rel=1e-6)
    assert OPEN.trajectory([990, 0, 5], 10).to_numpy().tolist() == [[1010, 0, 5]]


def test_one_case_in_a_nation_returns_from_a_deep_trough():
    model = SIR(3 / 6e7, 0.2, births=2000)
    infected = model.trajectory([6e7, 1, 0], np.arange(0, 6000.0))["infected"]
    assert 0 < infected.min() < 1e-60
    assert infected.iloc[2000:].max() > 1e4


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: SIR(-1, 0.1), "infection_rate"),
        (lambda: SIR(1, 0), "recovery_rate"),
        (lambda: OPEN.final_size(START), "no final size"),
        (CLOSED.endemic_level, "no endemic level"),
        (lambda: CLOSED.peak({"infectd": 1}), "Did you mean 'infected'"),
        (lambda: CLOSED.trajectory(START, [-1]), "0 or more"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


def test_an_absurd_rate_is_refused_at_once():
    with pytest.raises(InputError, match="births is 1e"):
        SIR(0.001, 0.1, births=1e300)
    with pytest.raises(InputError, match="number of people"):
        SIR(0.001, 0.1).peak([1e300, 1, 0])
    with pytest.raises(InputError, match="last time"):
        SIR(0.001, 0.1).trajectory([990, 10, 0], 1e-300)
