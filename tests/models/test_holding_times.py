import math

import pytest
from scipy import special, stats

from carepath import InputError
from carepath.models.holding_times import exponential_from_mean, read_law, weibull_from_percentiles


@pytest.mark.parametrize(
    ("percentiles", "shape", "scale"),
    [  # Abubakar (2004), section 3.12.
        ({7: 0.4, 10: 0.6}, 1.6382014779309404, 10.548139060558622),
        ({3: 0.7, 2: 0.5}, 1.361744003128224, 2.617701989482908),
        ({2: 0.6, 4: 0.8}, 0.8126795908811312, 2.227142077733836),
    ],
)
def test_weibull_from_two_percentiles(percentiles, shape, scale):
    law = weibull_from_percentiles(percentiles)
    assert (law.args[0], law.kwds["scale"]) == pytest.approx((shape, scale), rel=1e-12)


def test_a_weibull_with_a_location_still_meets_its_percentiles():
    law = weibull_from_percentiles({7: 0.4, 10: 0.6}, location=5)
    assert law.cdf([5, 7, 10]) == pytest.approx([0, 0.4, 0.6])


@pytest.mark.parametrize(
    ("percentiles", "location", "message"),
    [
        ({7: 0.4}, 0, "two percentiles"),
        ({7: 0.6, 10: 0.4}, 0, "must grow with time"),
        ({7: 40, 10: 60}, 0, "0.4 for 40%"),
        ({7: 0, 10: 0.6}, 0, "above 0"),
        ({7: 0.4, 10: 0.6}, 7, "above 7"),
    ],
)
def test_bad_percentiles(percentiles, location, message):
    with pytest.raises(InputError, match=message):
        weibull_from_percentiles(percentiles, location=location)


def test_exponential_from_a_mean():
    assert exponential_from_mean(4).sf(4) == pytest.approx(1 / math.e)
    with pytest.raises(InputError, match="above 0"):
        exponential_from_mean(0)


def test_moments_of_changed_laws():
    weibull = read_law(stats.weibull_min(0.4, loc=1)).changed(stretch=2, power=3)
    assert weibull.mean() == pytest.approx(2 * stats.weibull_min(0.4, 1, 3**-2.5).mean(), rel=1e-9)
    heavy = read_law(stats.lomax(3)).changed(power=0.5)
    assert heavy.mean() == pytest.approx(2, rel=1e-9)
    assert heavy.moment(2) == math.inf
    assert read_law(stats.geom(0.1)).changed(power=2).mean() == pytest.approx(1 / 0.19)
    faint = read_law(stats.expon()).changed(power=0.001)
    assert faint.sf(2000) == pytest.approx(math.exp(-2))
    assert faint.isf([0.9, math.exp(-2)]) == pytest.approx([-1000 * math.log(0.9), 2000])
    barely = read_law(stats.lomax(1.1))
    assert barely.moment(1, whole_steps=True) == pytest.approx(special.zeta(1.1), rel=1e-9)
    slow = read_law(stats.expon(scale=1e5))
    assert slow.moment(1, whole_steps=True) == pytest.approx(-1 / math.expm1(-1e-5), rel=1e-10)
