import numpy as np
import pytest
import scipy.sparse as sp

from carepath.errors import SolverError
from carepath.models.fundamental import Fundamental
from carepath.models.stationary import absorption_probabilities, class_steady_states


def scattered(size, rng):
    cells = (np.repeat(np.arange(size), 8), rng.integers(size, size=8 * size))
    return sp.csr_array((rng.random(8 * size), cells), shape=(size, size))


def progressive(size, rng):
    return sp.csr_array(sp.triu(scattered(size, rng) + scattered(size, rng)))


def banded(size, rng):
    offsets = [*range(-6, 0), *range(1, 7)]
    return sp.diags_array([rng.random(size - abs(k)) for k in offsets], offsets=offsets).tocsr()


def line(up, down):
    return sp.diags_array([up, down], offsets=[1, -1], format="csr")


@pytest.mark.parametrize("shape", [scattered, progressive, banded])
@pytest.mark.parametrize("size", [37, 3_000])
def test_it_solves_its_equations_from_both_sides(shape, size):
    rng = np.random.default_rng(1)
    moves, exits, known = shape(size, rng), rng.random(size) * 1e-3, rng.normal(size=size)
    system = sp.diags_array(moves.sum(axis=1) + exits) - moves
    fundamental = Fundamental(moves, exits)
    assert system @ fundamental.totals(known) == pytest.approx(known, abs=1e-8)
    assert fundamental.visits(known) @ system == pytest.approx(known, abs=1e-8)


@pytest.mark.parametrize(("size", "form"), [(60, sp.csr_array.toarray), (5_000, sp.csr_array)])
def test_every_steady_share_is_right_when_rates_span_thirty_powers_of_ten(size, form):
    rng = np.random.default_rng(2)
    wanted, flows = 10 ** rng.uniform(-15, 0, size), 10 ** rng.uniform(-15, 0, size - 1)
    found = class_steady_states(form(line(flows / wanted[:-1], flows / wanted[1:])))
    assert found == pytest.approx(wanted / wanted.sum(), rel=1e-11, abs=0)


@pytest.mark.parametrize("form", [sp.csr_array.toarray, sp.csr_array])
@pytest.mark.parametrize("order", [1, -1])
def test_steady_shares_may_underflow(form, order):
    # Geometric shares. The fast last state would be a tempting, and hopeless, one to start from.
    up, down = np.full(599, 0.01), np.ones(599)
    up[-1], down[-1] = 1e6, 1
    found = class_steady_states(form(line(up, down)[::order, ::order]))[::order]
    assert found[:100] == pytest.approx(0.99 * 0.01 ** np.arange(100), rel=1e-11, abs=0)


def test_a_large_system_that_is_beyond_reach_is_refused():
    with pytest.raises(SolverError, match="almost cut off"):
        Fundamental(scattered(8_000, np.random.default_rng(3)), np.full(8_000, 1e-13))


def test_a_long_fair_walk_ends_in_proportion_to_its_start():
    up, down = np.full(20_000, 0.5), np.full(20_000, 0.5)
    up[0] = down[-1] = 0
    found = absorption_probabilities(line(up, down))
    assert found[:, 1] == pytest.approx(np.linspace(0, 1, 20_001), abs=1e-12)
