"""Semi-Markov, treated and converted chains, counting processes and epidemics in study files."""

from math import exp, log, sqrt

import pytest
from numpy.testing import assert_allclose

from carepath import InputError
from carepath.study import read_results, run_study
from tests.study.samples import EXAMPLES

MORTAL = "base: {type: discrete_chain, matrix: {a: {a: rest, b: 0.19}, b: {b: 1}}}"
DECAY = "base: {type: continuous_chain, rates: {a: {b: 0.5}, b: {}}}"
AT_TWO = "type: occupancy, start: a, horizon: 2"


@pytest.fixture
def run(tmp_path):
    """Runs one analysis of the model `m`, which may be built on `others`."""

    def results(model, analysis, *others):
        models = "".join(f"  {line}\n" for line in (f"m: {{{model}}}", *others))
        text = f"version: 1\nmodels:\n{models}analyses:\n  it: {{model: m, {analysis}}}\n"
        (tmp_path / "study.yaml").write_text(text, "utf-8")
        return run_study(tmp_path / "study.yaml")

    return results


def one_stay(law, key="holding_times"):
    return f"type: semi_markov_chain, jumps: {{a: {{b: 1}}, b: {{}}}}, {key}: {{a: {{{law}}}}}"


@pytest.mark.parametrize(
    ("law", "staying"),
    [
        ("type: exponential, mean: 4", exp(-0.5)),
        ("type: exponential, rate: 3, location: 1.5", exp(-1.5)),
        ("type: weibull, shape: 0.5, scale: 8", exp(-0.5)),
        ("type: weibull, percentiles: {4/2: 60%, 4: 80%}, location: 1", 0.4),
        ("type: gamma, shape: 2, scale: 1", 3 * exp(-2)),
        ("type: gamma, mean: 2, standard_deviation: sqrt(2)", 3 * exp(-2)),
        ("type: lognormal, shape: 3, scale: 2", 0.5),
        ("type: lognormal, mean: 4, standard_deviation: 4 * sqrt(3)", 0.5),
        ("type: uniform, scale: 4, location: 1", 0.75),
        ("type: fixed, mean: 2", 0),
        ("type: fixed, mean: 2, location: 0.5", 1),
        ("type: fisk, parameters: {c: 2, scale: 1}", 0.2),
        ("type: geom, parameters: {p: 0.5}", 0.25),
    ],
)
def test_each_way_to_write_a_law(run, law, staying):
    assert run(one_stay(law), AT_TWO)["it"].figures["share.a"] == pytest.approx(staying, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "base", "staying"),
    [
        (one_stay("b: {type: exponential, mean: 2}", "transition_times"), MORTAL, exp(-1)),
        (
            "type: treated_chain, model: base, prevention: {effectiveness: 50%, transitions: a}",
            MORTAL,
            0.905**2,
        ),
        (
            "type: treated_chain, model: base, cure: {effectiveness: 1, recovery: {a: b}}",
            MORTAL,
            0.62**2,
        ),
        (
            "type: treated_chain, model: base, longer_waiting: {effectiveness: 3, transitions: a}",
            DECAY,
            exp(-0.25),
        ),
        ("type: treated_chain, model: base, hazard_ratio: {a: {b: 0.5}}", MORTAL, 0.81),
        (
            "type: treated_chain, model: base, relative_risk: {a: 0.5}, period: 2",
            DECAY,
            (1 + exp(-1)) / 2,
        ),
        ("type: change_step, model: base, step: 1/4", MORTAL, 0.9),
        ("type: to_rates, model: base, step: 4", MORTAL, 0.9),
        ("type: to_probabilities, model: base, step: 3", DECAY, exp(-3)),
    ],
)
def test_derived_chains(run, model, base, staying):
    assert run(model, AT_TWO, base)["it"].figures["share.a"] == pytest.approx(staying)


def test_an_inexact_conversion_is_reported(run):
    swap = "base: {type: discrete_chain, matrix: {a: {b: 1}, b: {a: 1}}}"
    (note,) = run("type: change_step, model: base, step: 1/2", AT_TWO, swap).notes
    assert "largest difference in a probability is 0.5" in note


@pytest.mark.parametrize(
    ("analysis", "key", "expected"),
    [
        ("type: total_cost, start: a, state_costs: {a: 10}", "mean", 20),
        (
            "type: total_cost, start: a, horizon: 9, state_costs: {a: 3}",
            "standard_deviation",
            sqrt(12),
        ),
        ("type: expected_counts, start: a, horizon: 1", "count.a → b", 0.25),
        ("type: time_to_event, start: a, target: b, horizon: 3", "mean_given_arrival", 2),
    ],
)
def test_the_analyses_of_markov_chains_take_semi_markov_ones(run, analysis, key, expected):
    figures = run(one_stay("type: uniform, scale: 4"), analysis)["it"].figures
    assert figures[key] == pytest.approx(expected, rel=1e-6)


def test_a_policy_from_continuous_chains(run):
    results = run(
        "type: process_from_chains, review_interval: 2, treatments: {"
        "wait: {model: base, state_costs: {a: 10}}, "
        "drug: {model: quick, state_costs: {a: 10}, review_costs: 3, available: a}}",
        "type: policy, criterion: total, start: a",
        DECAY,
        "quick: {type: treated_chain, model: base, hazard_ratio: {a: 2}}",
    )
    assert results["it"].choices["a"] == "drug"
    assert 10 + 3 / (1 - exp(-2)) in map(pytest.approx, results["it"].figures.values())
    assert "one review, 2 steps" in results.notes[0]


@pytest.mark.parametrize(
    ("model", "mean", "variance"),
    [
        ("type: poisson_process, rate: 3", 6, 6),
        ("type: poisson_process, rate: {0: 3, 1.5: 1}", 5, 5),
        ("type: poisson_process, rate: 1 / sqrt(time)", sqrt(8), sqrt(8)),
        ("type: birth_process, rate: log(2), initial: 5", 15, 60),
        ("type: renewal_process, waiting_time: {type: exponential, mean: 0.5}", 4, 4),
    ],
)
def test_counting_processes(run, model, mean, variance):
    figures = run(model, "type: expected_events, horizon: 2")["it"].figures
    assert (figures["mean"], figures["variance"]) == pytest.approx((mean, variance))


@pytest.mark.parametrize("start", ["susceptible: 5", "susceptible: 5, infected: 1", "infected: 1"])
@pytest.mark.parametrize("births", [0, 10])
def test_epidemics_without_a_peak_are_still_reported(run, tmp_path, start, births):
    model = f"type: sir, infection_rate: 0.01, recovery_rate: 0.1, births: {births}"
    result = run(model, f"type: epidemic, horizon: 9, start: {{{start}}}")["it"]
    assert result.figures["threshold"] == pytest.approx(10)
    assert "peaks at" not in result.summary


def test_states_named_like_columns(run, tmp_path):
    base = "base: {type: continuous_chain, rates: {time: {effectiveness: 1}, effectiveness: {}}}"
    model = "type: treated_chain, model: base, prevention: {effectiveness: 0, transitions: time}"
    results = run(
        model, "type: effectiveness, effectiveness: [0, 1], start: time, horizon: 1", base
    )
    stored = read_results(results.write(tmp_path / "out")[-1])
    assert stored["it"].figures["change.time"] == pytest.approx(100 * (1 - exp(-1)))


@pytest.mark.parametrize(
    ("model", "analysis", "message"),
    [
        (one_stay("type: weibul, shape: 1, scale: 1"), AT_TWO, "in 'a'.*Did you mean 'weibull'"),
        (one_stay("type: weibull, mean: 1"), AT_TWO, "needs shape and scale, or percentiles"),
        (one_stay("type: exponential, mean: -1"), AT_TWO, "mean is -1"),
        (one_stay("type: ttest_ind, parameters: {}"), AT_TWO, "not a law in scipy.stats"),
        (one_stay("type: fisk, parameters: {a: 1}"), AT_TWO, "needs 'c'"),
        ("type: treated_chain, model: base", AT_TWO, "Give an effect"),
        ("type: to_probabilities, model: base", AT_TWO, "needs a ContinuousChain"),
        (
            "type: treated_chain, model: base, hazard_ratio: {a: 2}",
            "type: effectiveness, effectiveness: [0, 1], start: a, horizon: 2",
            "no effectiveness to vary",
        ),
        (
            "type: treated_chain, model: base, prevention: {effectiveness: 0, transitions: a}",
            "type: effectiveness, effectiveness: [0, 50], start: a, horizon: 2",
            "At an effectiveness of 50.*negative probability",
        ),
    ],
)
def test_faults_are_named(run, model, analysis, message):
    with pytest.raises(InputError, match=f"study.yaml, line .*{message}"):
        run(model, analysis, MORTAL)


def test_the_leprosy_example():
    results = run_study(EXAMPLES / "leprosy" / "study.yaml")
    dead_by_year_12 = {
        "exponential": 0.20045248,
        "weibull": 0.08392659,
        "exponential in whole years": 0.18065668,
        "weibull in whole years": 0.08169944,
    }
    for name, dead in dead_by_year_12.items():
        assert results[name].tables["at_horizon"]["dead"].iloc[0] == pytest.approx(dead, abs=1e-7)
    table_17 = [0.2942810655, 0.441421628, 0.5856193304]
    assert_allclose(
        results["printed tables"].tables["at_horizon"]["recovered"], table_17, atol=5e-8
    )


def test_the_epidemic_example():
    results = run_study(EXAMPLES / "epidemic" / "study.yaml")
    closed, endemic = results["closed"].figures, results["open"].figures
    assert closed["never_infected"] == pytest.approx(6.904886687854171)
    assert closed["peak_infected"] == pytest.approx(800 + 200 * log(200 / 990))
    assert (endemic["endemic_infected"], endemic["period"]) == pytest.approx(
        (20, 201.2229726507833)
    )


def test_prevention_in_the_catarrh_example():
    results = run_study(EXAMPLES / "catarrh" / "study.yaml")
    first_day = results["prevention"].tables["shares"].xs(1, level="time")["no catarrh"]
    assert_allclose(first_day, [31 / 39, 0.8974358974358975, 0.9794871794871794, 0.997948717948718])
    last_day = results["prevention in continuous time"].tables["at_horizon"]["mild catarrh"]
    assert_allclose(last_day[[0, 0.99]], [0.47493179190313173, 0.3471786252324016])


def test_a_semi_markov_chain_can_be_closed(run):
    waiting = "base: {" + one_stay("type: exponential, mean: 1") + "}"
    results = run("type: closure, model: base, states: b, until: 0.5", AT_TWO, waiting)
    assert results["it"].figures["share.a"] == pytest.approx(exp(-1.5), abs=1e-6)
