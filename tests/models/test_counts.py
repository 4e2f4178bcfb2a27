import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg

from carepath import InputError
from carepath.models.continuous import ContinuousChain
from carepath.models.discrete import DiscreteChain
from tests.models.chain_cases import (
    CAV_RATES,
    DRY,
    ILLNESS_DEATH,
    WET,
    YASHIN_START,
    either_form,
    every_path,
    random_rates,
    shares,
    small_chains,
)
from tests.models.yashin_tables import ILL_ROW, MISPRINTS, PRINTED


def yashin_chain(well_to_ill, ill_rows):
    rows = zip(well_to_ill, ill_rows, strict=True)
    return DiscreteChain.by_step([[[1 - p, p, 0], ill, [0, 0, 1]] for p, ill in rows], [1, 2, 3])


@pytest.mark.parametrize("table", [1, 2, 3])
def test_yashins_printed_tables(table):
    chain = DiscreteChain([[0.5, 0.5, 0], ILL_ROW[table], [0, 0, 1]], [1, 2, 3])
    for t in range(1, 12):
        now = chain.distribution(YASHIN_START, t - 1).iloc[0]
        counts = chain.expected_transitions(YASHIN_START, t).stack()
        found = {f"p{i}": share for i, share in now.items()}
        found |= {f"N{i}{j}": count for (i, j), count in counts.items()}
        found |= {f"T{i}": time for i, time in chain.time_in_states(YASHIN_START, t).items()}
        for name, row in PRINTED[table].items():
            printed = MISPRINTS.get((table, name, t), row[t - 1])
            assert 1000 * found[name] == pytest.approx(printed, abs=0.501), (name, t)


@pytest.mark.parametrize(
    ("ill_rows", "onsets", "deaths", "time_well"),
    [
        ([[0.1, 0.1, 0.8]] * 11, 0.924785090368, 0.999417553408, 1.71973257152),
        ([[0.1, 0.8, 0.1]] * 11, 1.335610888576, 0.581545555648, 2.24532704064),
        (
            [[0.6 - k // 2 / 10, 0.2, 0.2 + k // 2 / 10] for k in range(11)],
            1.959648482816,
            0.96315730688,
            3.22619799424,
        ),
    ],
)
def test_yashins_tables_4_to_6_as_his_theorem_gives_them(ill_rows, onsets, deaths, time_well):
    chain = yashin_chain([0.5, 0.5, 0.6, 0.6, 0.7, 0.7, 0.8, 0.8, 0.9, 0.9, 0.9], ill_rows)
    counts = chain.expected_transitions(YASHIN_START, 11)
    assert (counts.loc[1, 2], counts.loc[2, 3]) == pytest.approx((onsets, deaths), rel=1e-11)
    assert chain.time_in_states(YASHIN_START, 11)[1] == pytest.approx(time_well, rel=1e-11)


@either_form
def test_covariances_of_table_1_after_8_steps(form):
    chain = DiscreteChain(form(ILLNESS_DEATH), [1, 2, 3])
    counts = chain.count_covariance(YASHIN_START, 8)
    assert list(counts) == ["1 → 2", "2 → 1", "2 → 3"]
    assert counts.to_numpy()[np.triu_indices(3)] == pytest.approx(
        [0.9025420261, 0.8276428281, -0.1912257565, 1.1507269627, -0.3007339517, 0.1870292880]
    )
    martingales = chain.martingale_covariance(YASHIN_START, 8)
    assert martingales.to_numpy()[np.triu_indices(3)] == pytest.approx(
        [1.15844994, 0, 0, 0.3984965472, -0.1992482736, 0.2241543078]
    )


@settings(max_examples=40)
@given(small_chains(), st.integers(0, 1), st.integers(0, 2), st.sampled_from([1, 0.8]))
def test_counts_and_costs_match_path_enumeration(case, start_time, wait, factor):
    chain, matrices, start, rng = case
    size, window = len(start), {"start_time": start_time, "since": start_time + wait}
    paths, chances = every_path(start, matrices[start_time:])
    before, after = paths[:, wait:-1], paths[:, wait + 1 :]

    in_state, on_move = rng.normal(size=size), rng.normal(size=(size, size))
    costs = (in_state[before] + on_move[before, after]) @ factor ** np.arange(wait, 5 - start_time)
    found = chain.total_cost(start, 5, in_state, on_move, discount_factor=factor, **window)
    assert found.mean == pytest.approx(chances @ costs)
    assert found.variance == pytest.approx(np.cov(costs, aweights=chances, ddof=0), abs=1e-12)
    if not wait:
        values = chain.expected_costs(
            5, in_state, on_move, discount_factor=factor, start_time=start_time
        )
        assert values @ start == pytest.approx(chances @ costs)

    events = [
        (before == 0) & (after == 1),
        (before != 1) & (after == 1),
        (before < 2) & (after == 0),
    ]
    counts = np.array([*events, before == 1]).sum(axis=2)
    pairs = [(0, 1), (None, 1), ([0, 1], 0)]
    means = [
        chain.expected_transitions(start, 5, **window).loc[0, 1],
        chain.expected_entries(start, 5, **window)[1],
        chain.expected_count(start, 5, source=[0, 1], destination=0, **window),
        chain.time_in_states(start, 5, **window)[1],
    ]
    assert means == pytest.approx(counts @ chances)
    departures = ((before == 0) & (after != 0)).sum(axis=1) @ chances
    assert chain.expected_departures(start, 5, **window)[0] == pytest.approx(departures)
    found = chain.count_covariance(start, 5, pairs, time_in=1, **window).to_numpy()
    assert found == pytest.approx(np.cov(counts, aweights=chances, ddof=0), abs=1e-12)

    steps, moves = np.array(matrices[start_time + wait :]), [(0, 0), (0, 1), (1, 0)]
    noise = [((before == i) * ((after == j) - steps[:, i, j])).sum(axis=1) for i, j in moves]
    found = chain.martingale_covariance(start, 5, moves, **window).to_numpy()
    assert found == pytest.approx(np.cov(noise, aweights=chances, ddof=0), abs=1e-12)


@either_form
@pytest.mark.parametrize("discount", [0, 0.3])
def test_continuous_cost_matches_the_backward_moment_equations(form, discount):
    rng = np.random.default_rng(4)
    pieces, start = [random_rates(rng, 4) for _ in range(2)], shares(rng.random(4))
    in_state, on_move = rng.normal(size=4), rng.normal(size=(4, 4)) * (1 - np.eye(4))

    def slope(_, both, rates):
        first, second = np.split(both, 2)
        accruing = np.diag(in_state) + rates * on_move
        squares = 2 * accruing @ first + (rates * on_move**2).sum(axis=1)
        return np.append(
            accruing.sum(axis=1) + rates @ first - discount * first,
            squares + rates @ second - 2 * discount * second,
        )

    both = np.zeros(8)
    for rates, span in [(pieces[1], 2), (pieces[0], 0.5)]:
        solved = integrate.solve_ivp(slope, (0, span), both, args=(rates,), rtol=1e-11, atol=1e-12)
        both = solved.y[:, -1]
    at_since, weight = start @ linalg.expm(pieces[0] * 0.25), np.exp(-discount * 0.25)
    mean, square = weight * at_since @ both[:4], weight**2 * at_since @ both[4:]

    chain = ContinuousChain.piecewise([form(rates) for rates in pieces], [1])
    found = chain.total_cost(
        start, 3, in_state, on_move, start_time=0.25, since=0.5, discount_rate=discount
    )
    assert (found.mean, found.variance) == pytest.approx((mean, square - mean**2), rel=1e-8)


@either_form
def test_competing_exits(form):
    chain = ContinuousChain(form([[0, 1, 2], [0, 0, 0], [0, 0, 0]]))
    assert chain.expected_entries(0).tolist() == pytest.approx([0, 1 / 3, 2 / 3])
    assert chain.expected_transitions(0, np.inf).loc[0].tolist() == pytest.approx([0, 1 / 3, 2 / 3])
    for horizon in (0.4, None):
        p = np.array([1, 2]) / 3 * (1 - np.exp(-3 * (horizon or np.inf)))
        found = chain.count_covariance(0, horizon).to_numpy()
        assert found == pytest.approx(np.diag(p) - np.outer(p, p))
        assert chain.martingale_covariance(0, horizon).to_numpy() == pytest.approx(np.diag(p))


OTHER = [[0.7, 0.1, 0.2], [0.3, 0.3, 0.4], [0, 0, 1]]
MORTAL = {
    "constant": DiscreteChain(OTHER),
    "seasonal": DiscreteChain.seasonal([ILLNESS_DEATH, OTHER], lengths=[2, 1]),
    "held": DiscreteChain.by_step([ILLNESS_DEATH] * 4 + [OTHER], hold_last=True),
    "continuous": ContinuousChain([[0, 1, 0.2], [0.5, 0, 1], [0, 0, 0]]),
    "piecewise": ContinuousChain.piecewise(
        [[[0, 1, 0], [2, 0, 0], [0, 0, 0]], [[0, 1, 0.2], [0.5, 0, 1], [0, 0, 0]]], [3]
    ),
}


@pytest.mark.parametrize("chain", MORTAL.values(), ids=MORTAL)
@pytest.mark.parametrize("factor", [1, 0.9])
def test_a_lifetime_is_the_limit_of_long_horizons(chain, factor):
    costs = {"state_costs": [1, 4, 0], "transition_costs": {(0, 1): 3, (1, 2): -2}}
    costs["discount_factor"] = factor
    life, long = (chain.total_cost(YASHIN_START, end, since=1, **costs) for end in (None, 250))
    assert (life.mean, life.variance) == pytest.approx((long.mean, long.variance), rel=1e-9)
    life, long = (chain.expected_costs(end, **costs).tolist() for end in (None, 250))
    assert life == pytest.approx(long)
    for question in (chain.count_covariance, chain.martingale_covariance, chain.expected_entries):
        life, long = (question(YASHIN_START, end, since=1).to_numpy() for end in (None, 250))
        assert life == pytest.approx(long, abs=1e-10)


@either_form
def test_what_never_ends_is_infinite_or_refused(form):
    chain = DiscreteChain(form([[0, 1, 0], [0, 0.5, 0.5], [0, 1, 0]]), list("abc"))
    assert chain.expected_entries("a").tolist() == [0, np.inf, np.inf]
    assert chain.expected_transitions("a").loc["a"].tolist() == [0, 1, 0]
    assert chain.total_cost("a", state_costs={"a": 5}).mean == 5
    with pytest.raises(InputError, match="growing in 'c'"):
        chain.total_cost("a", state_costs={"c": 1})
    with pytest.raises(InputError, match="growing in 'b'"):
        chain.martingale_covariance("a")


@pytest.mark.parametrize("chain", [DiscreteChain(ILLNESS_DEATH), MORTAL["continuous"]])
def test_a_large_fixed_cost_does_not_disturb_the_variance(chain):
    small, large = (chain.total_cost(0, 40, np.array([0, 1, 0]) + fixed) for fixed in (0, 1e8))
    assert large.variance == pytest.approx(small.variance, rel=1e-6)


def test_long_run_cost():
    assert DiscreteChain([[0, 1], [1, 0]]).long_run_cost([1, 0]) == 0.5
    assert DiscreteChain(np.eye(2)).long_run_cost([1, 0], start=0) == 1
    alternating = ContinuousChain([[0, 1], [3, 0]])
    assert alternating.long_run_cost([0, 8], {(0, 1): 4}) == pytest.approx(8 / 4 + 4 * 3 / 4)
    seasons, costs = DiscreteChain.seasonal([shares(WET), shares(DRY)]), ([0, 1, 5], {(0, 2): 9})
    late = seasons.total_cost(0, 102, *costs, since=100).mean
    assert seasons.long_run_cost(*costs) == pytest.approx(late / 2)


def test_a_cost_that_cannot_be_paid_is_noted():
    cost = ContinuousChain(CAV_RATES).total_cost(0, 5, transition_costs={(1, 1): 9})
    assert cost.mean == 0
    assert "('1') are never paid" in cost.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"since": 6}, "in that order"),
        ({"since": 1, "start_time": 2}, "in that order"),
        ({"discount_rate": 0.03}, "give discount_factor"),
        ({"discount_factor": 3}, "at most 1"),
        ({"state_costs": {"sick": 1}}, "'sick' is not a state"),
        ({"state_costs": [1e200, 0, 0]}, "too large"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        DiscreteChain(ILLNESS_DEATH).total_cost(0, 5, **arguments)
