import numpy as np
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import fit_recurrent
from tests.models.fitting.histories import records

TABLE = records([(0, "start"), (1, "fall"), (3, "fall"), (6, "end")], [(0, "start"), (4, "end")])


def test_poisson_and_birth_rates_have_closed_forms():
    poisson, birth = (fit_recurrent(TABLE, "fall", kind=kind) for kind in ("poisson", "birth"))
    assert poisson.process.rate == pytest.approx(2 / 10)
    assert poisson.log_likelihood == pytest.approx(2 * np.log(0.2) - 2)
    assert birth.process.rate == pytest.approx(2 / (1 + 2 * 2 + 3 * 3 + 4))
    assert birth.log_likelihood == pytest.approx(np.log(1 / 9) + np.log(2 / 9) - 2)


def test_piecewise_rates():
    fit = fit_recurrent(TABLE, "fall", kind="piecewise_poisson", change_times=[2])
    assert_allclose(fit.estimates["estimate"], [1 / 4, 1 / 6])
    assert fit.process.expected_events([5])["mean"].iloc[0] == pytest.approx(2 / 4 + 3 / 6)
    drawn, process = fit.draw_parameters(1, seed=2).iloc[0], fit.draw_processes(1, seed=2)[0]
    assert process.expected_events([2])["mean"].iloc[0] == pytest.approx(2 * drawn.iloc[0])


@pytest.mark.parametrize(
    ("kind", "wait", "truth"),
    [
        ("birth", lambda random, so_far: random.exponential(1 / (0.2 * (1 + so_far))), [0.2]),
        ("weibull_renewal", lambda random, _: 2 * random.weibull(3), [3, 2]),
    ],
)
def test_recovers_the_process(kind, wait, truth):
    random, histories = np.random.default_rng(0), []
    for _ in range(200):
        history = [(0, "start")]
        while (time := history[-1][0] + wait(random, len(history) - 1)) < 8:
            history.append((time, "event"))
        histories.append([*history, (8, "end")])
    fit = fit_recurrent(records(*histories), "event", level=0.99)
    assert fit.kind == kind
    assert (fit.estimates["lower"].lt(truth) & fit.estimates["upper"].gt(truth)).all()


def test_follow_up_that_stops_at_an_event_is_told():
    fit = fit_recurrent(records([(0, "fall"), (2, "fall")]), "fall", kind="poisson")
    assert fit.process.rate == 0.5
    assert "1 event at the start" in fit.notes[0]
    assert "stops at an event for 1 patient" in fit.notes[1]


def test_unknown_names():
    with pytest.raises(InputError, match="Did you mean 'fall'"):
        fit_recurrent(TABLE, "falls")
    with pytest.raises(InputError, match="Give change_times"):
        fit_recurrent(TABLE, "fall", kind="piecewise_birth")
