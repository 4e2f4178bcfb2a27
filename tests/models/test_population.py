import numpy as np
import pytest

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from carepath.models.population import OpenPopulation
from tests.models.chain_cases import either_form


@either_form
def test_a_ward_fills_to_arrivals_times_stay(form):
    ward = OpenPopulation(
        ContinuousChain(form([[-0.25]]), ["ward"], exit_state="home"), {"ward": 5}
    )
    now = ward.numbers({"ward": 2}, [3]).loc[3]
    assert now["ward"] == pytest.approx(20 - 18 * np.exp(-0.75))
    assert now.sum() == pytest.approx(2 + 5 * 3)
    assert ward.steady_state().to_dict() == pytest.approx({"ward": 20})
    assert ward.expected_transitions({"ward": 2}, 3).loc["ward", "home"] == pytest.approx(
        now["home"]
    )
    assert ward.time_in_states({"ward": 20}, 7, since=3)["ward"] == pytest.approx(80)


def test_a_growing_inflow():
    ward = OpenPopulation(ContinuousChain([[0, 1], [0, 0]]), lambda t: [1000 * t, 0])
    assert ward.numbers(None, 2).loc[2, 0] == pytest.approx(1000 * (1 + np.exp(-2)), rel=1e-9)
    assert ward.time_in_states(None, 2)[0] == pytest.approx(1000 * (1 - np.exp(-2)), rel=1e-9)


@either_form
def test_arrivals_in_a_step_are_counted_at_its_end(form):
    chain = DiscreteChain(form([[0.5, 0.25], [0, 0.8]]), ["a", "b"], exit_state="left")
    numbers = OpenPopulation(chain, lambda step: {"a": 8 * (step + 1)}).numbers({"a": 4}, [1, 2])
    assert numbers.to_numpy() == pytest.approx(np.array([[10, 1, 1], [21, 3.3, 3.7]]))
    assert OpenPopulation(chain, {"a": 8}).steady_state().tolist() == pytest.approx([16, 20])


def test_a_population_with_no_way_out_has_no_steady_state():
    chain = DiscreteChain([[0.5, 0.5], [0.5, 0.5]], ["a", "b"])
    with pytest.raises(InputError, match="nobody leaves from 'a', 'b'"):
        OpenPopulation(chain, {"a": 1}).steady_state()
    with pytest.raises(InputError, match="come back from 'b'"):
        OpenPopulation(chain, {"a": 1}, exits="b")
