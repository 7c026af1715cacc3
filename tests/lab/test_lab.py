from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from spark_npmle import InputError, Profile, fit, lab
from spark_npmle.lab._distributions import DISTRIBUTIONS

import naive
from support import load_profile

tiny_counts = st.lists(st.integers(0, 6), min_size=2, max_size=5).filter(any).map(np.array)


def relabellings(truth, counts):
    orders = np.array(list(permutations(truth)))
    return orders, np.prod(orders**counts, axis=1)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_each_distribution_is_one(name):
    truth = lab.distribution(name, 100, np.random.default_rng(0))
    assert truth.sum() == pytest.approx(1)
    assert truth.min() > 0


def test_step_and_zipf_have_the_papers_shapes():
    assert lab.distribution("step", 4, None) * 8 == pytest.approx([1, 1, 3, 3])
    assert lab.distribution("zipf-1", 3, None) * 11 == pytest.approx([6, 3, 2])


def test_the_three_samplings_differ_as_they_should():
    random, truth = np.random.default_rng(0), np.full(50, 0.02)
    assert lab.sample(truth, 400, random, "multinomial").sum() == 400
    assert np.std([lab.sample(truth, 400, random).sum() for _ in range(500)]) == pytest.approx(
        20, rel=0.1
    )
    assert lab.consecutive(np.array([0, 1, 0, 2]), 3).tolist() == [2, 1, 0]


def test_the_oracles_follow_their_definitions():
    truth, counts = np.array([0.5, 0.3, 0.1, 0.1]), np.array([3, 1, 1, 0])
    assert lab.natural_oracle(truth, counts) == pytest.approx([0.5, 0.2, 0.2, 0.1])
    chances = stats.poisson.pmf(counts[:, None], 5 * truth)
    means = chances @ truth / chances.sum(axis=1)
    assert lab.separable_oracle(truth, counts, 5) == pytest.approx(means / means.sum())
    assert lab.kl(truth, np.full(4, 0.25)) == pytest.approx(np.log(4) - stats.entropy(truth))


@given(tiny_counts, st.integers(0, 100))
def test_the_permutation_oracle_agrees_with_brute_force(counts, seed):
    truth = np.random.default_rng(seed).dirichlet(np.ones(counts.size))
    orders, likelihoods = relabellings(truth, counts)
    expected = likelihoods @ orders / likelihoods.sum()
    assert lab.permutation_oracle(truth, counts) == pytest.approx(expected)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 6), min_size=3, max_size=4).filter(any).map(np.array))
def test_no_point_of_a_grid_is_likelier_than_the_pml(counts):
    grid = [
        p for p in product(range(25), repeat=counts.size) if sum(p) == 24 and sorted(p) == list(p)
    ]
    best = max(relabellings(np.array(point) / 24, counts)[1].sum() for point in grid)
    assert relabellings(lab.pml(counts), counts)[1].sum() >= best * (1 - 1e-5)


def test_the_pml_of_a_a_b_is_a_fair_coin():
    assert lab.pml(np.array([2, 1, 0])) == pytest.approx([0.5, 0.5, 0], abs=1e-4)
    assert lab.pml_estimator(np.array([2, 1])) == pytest.approx([0.5, 0.5], abs=1e-4)


def test_the_limits_on_size_are_stated():
    with pytest.raises(InputError, match="at most 18"):
        lab.permutation_oracle(np.full(19, 1 / 19), np.ones(19, int))
    with pytest.raises(InputError, match="at most 10"):
        lab.pml(np.ones(11, int))
    with pytest.raises(InputError, match="20,000"):
        lab.frank_wolfe(Profile([20_001], [1]))


def assert_fast_solver_is_no_worse(profile):
    symbols = int(profile.symbols.sum())
    fast = naive.log_likelihood(profile, fit(profile, alphabet_size=symbols).prior)
    reference = naive.log_likelihood(profile, lab.frank_wolfe(profile))
    assert fast >= reference - 1e-6 * symbols
    return (fast - reference) / symbols


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
@settings(max_examples=40)
@given(st.dictionaries(st.integers(0, 80), st.integers(1, 500), min_size=2, max_size=15))
def test_the_fast_solver_is_never_below_frank_wolfe(rows):
    assert_fast_solver_is_no_worse(Profile(list(rows), list(rows.values())))


@pytest.mark.parametrize("name", ["thyrion", "thai", "butterfly"])
def test_on_published_tables_frank_wolfe_comes_close_from_below(data, name):
    assert assert_fast_solver_is_no_worse(load_profile(data, name)) < 1e-4
