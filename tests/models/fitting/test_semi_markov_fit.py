import numpy as np
import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.models.fitting import fit_exact, fit_semi_markov
from tests.models.fitting.histories import ILLNESS, records, simulate


def test_exponential_stays_are_the_markov_fit():
    table = simulate(ILLNESS, 100, seed=0, gap=None)
    semi, markov = (
        fit_semi_markov(table, ILLNESS, families=["exponential"]),
        fit_exact(table, ILLNESS),
    )
    assert semi.log_likelihood == pytest.approx(markov.log_likelihood)
    assert semi.aic == pytest.approx(markov.aic)
    assert_allclose(semi.prevalence([1, 3]), markov.prevalence([1, 3]), atol=1e-5)


def test_recovers_a_weibull_stay_under_censoring():
    random = np.random.default_rng(1)
    stays, ends = 5 * random.weibull(3, 800), random.choice(["home", "dead"], 800, p=[0.8, 0.2])
    table = records(
        *(
            [(0, "ward"), (min(stay, 6), end if stay < 6 else "ward")]
            for stay, end in zip(stays, ends, strict=True)
        )
    )
    fit = fit_semi_markov(table, level=0.99)
    found = fit.estimates.loc[["ward -> home", "ward: weibull shape", "ward: weibull scale"]]
    assert (found["lower"].lt([0.8, 3, 5]) & found["upper"].gt([0.8, 3, 5])).all()
    assert fit.comparison.index[0] == ("ward", "weibull")
    drawn, chain = fit.draw_parameters(2, seed=3).iloc[1], fit.draw_chains(2, seed=3)[1]
    still_in = np.exp(-((4 / drawn["ward: weibull scale"]) ** drawn["ward: weibull shape"]))
    assert chain.distribution("ward", [4]).loc[4, "ward"] == pytest.approx(still_in, abs=1e-5)


def test_a_repeated_state_continues_the_stay_and_the_first_can_be_skipped():
    table = records([(0, "a"), (1, "a"), (4, "b"), (5, "a"), (7, "b"), (9, "b")])
    whole, later = (
        fit_semi_markov(table, families=["exponential"], skip_first_stay=skip).holding_times
        for skip in (False, True)
    )
    assert [whole["a"].law.mean(), whole["b"].law.mean()] == pytest.approx([3, 3])
    assert later["a"].law.mean() == pytest.approx(2)


def test_a_state_whose_stays_never_ended_is_not_guessed():
    with pytest.raises(InputError, match="No stay in 'b' was seen to end"):
        fit_semi_markov(records([(0, "a"), (1, "b"), (2, "b")]), [("a", "b"), ("b", "a")])
