import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from carepath.models.fitting.exponentials import carry

RATES = {
    "repeated eigenvalues": [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [0, 0, 0, 0]],
    "complex eigenvalues": [[-2, 2, 0, 0], [0, -2, 2, 0], [0, 0, -2, 2], [2, 0, 0, -2]],
    "stiff": [[-900, 900, 0, 0], [1, -1.1, 0.1, 0], [0, 0, -0.01, 0.01], [0, 0, 0, 0]],
}


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("name", RATES)
def test_values_and_derivatives_match_scipy(name, shared):
    random = np.random.default_rng(0)
    lengths = np.array([1e-3, 0.4, 3.0, 20.0])
    each = np.multiply.outer(np.ones(4) if shared else [1, 2, 0.5, 1], RATES[name])
    before, after = random.random((2, 4, 4))
    reached, backward = carry(before, each[:1] if shared else each, lengths)
    derivative, earlier = backward(after)

    matrices = scipy.linalg.expm(each * lengths[:, None, None])
    frechet = np.array(
        [
            scipy.linalg.expm_frechet(rates.T * t, t * np.outer(a, b))[1]
            for rates, t, a, b in zip(each, lengths, before, after, strict=True)
        ]
    )
    assert_allclose(reached, np.einsum("si,sij->sj", before, matrices), rtol=1e-9, atol=1e-15)
    assert_allclose(earlier, np.einsum("sij,sj->si", matrices, after), rtol=1e-9)
    wanted = frechet.sum(axis=0, keepdims=True) if shared else frechet
    assert_allclose(derivative, wanted, rtol=1e-8, atol=1e-14)


def test_tiny_probabilities_keep_their_digits():
    rates = np.array([RATES["repeated eigenvalues"]], dtype=float)
    for length in (1e-9, 100.0, 400.0):
        reached, _ = carry(np.eye(4)[:1], rates, np.array([length]))
        assert reached[0, 2] == pytest.approx(length**2 / 2 * np.exp(-length), rel=1e-11, abs=0)
