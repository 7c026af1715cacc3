import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

from spark_npmle import ConvergenceError, Prior, Profile, fit
from spark_npmle.core._poisson import log_kernel_at_cut, log_peak, log_poisson
from spark_npmle.core._prior import posterior_mean
from spark_npmle.core.solver import _solver
from spark_npmle.core.solver._quadrature import condense
from spark_npmle.core.solver._solver import solve
from spark_npmle.core.solver._tolerances import LARGE_PROFILE

import naive
from support import load_profile


@pytest.mark.parametrize(("k", "m"), [(4, 3), (10, 2), (1000, 7), (50, 40)])
def test_one_symbol_seen_gives_the_papers_two_atoms(k, m):
    b = optimize.brentq(lambda b: (m - b) - b / np.expm1(b), 1e-6, m)
    epsilon = 1 / (k * -np.expm1(-b))
    prior = solve(Profile([0, m], [k - 1, 1]), cut=0).prior
    assert prior.atoms == pytest.approx([0, b], abs=1e-6)
    assert prior.weights == pytest.approx([1 - epsilon, epsilon], rel=1e-6)


@pytest.mark.parametrize(("zeros", "ones"), [(7, 3), (1, 1), (1, 999), (10**6, 5)])
def test_counts_of_zero_and_one_give_a_single_atom_at_the_mean(zeros, ones):
    prior = solve(Profile([0, 1], [zeros, ones]), cut=0).prior
    assert prior.atoms == pytest.approx([ones / (zeros + ones)], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "cut", "expected", "tolerance"),
    [
        ("thyrion", 0, -5340.70346, 1e-5),
        ("thai", 0, -1553.81018, 1e-5),
        ("prosody", 0, -1007.69710, 2e-5),
        ("dickens", 0, -139475.6918, 2e-4),
        ("twitter", 0, -14950756.279, 1e-3),
        ("prosody", 1, -945.48051, 2e-5),
        ("dickens", 1, -132397.6905, 2e-4),
        ("twitter", 1, -12791286.114, 1e-3),
    ],
)
def test_log_likelihoods_are_the_known_ones(data, name, cut, expected, tolerance):
    profile = load_profile(data, name)
    solution = solve(profile, cut)
    assert solution.log_likelihood == pytest.approx(expected, abs=tolerance, rel=0)
    assert naive.log_likelihood(profile, solution.prior) == pytest.approx(
        expected, abs=tolerance, rel=0
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("prosody", [0.6733, 1.6761, 2.7702]),
        ("dickens", [0.7033, 1.7405, 2.7955]),
        ("twitter", [0.4941, 1.3938, 2.3920]),
    ],
)
def test_open_posterior_means_are_the_known_ones(data, name, expected):
    prior = solve(load_profile(data, name), cut=1).prior
    assert posterior_mean(prior, np.array([1, 2, 3])) == pytest.approx(expected, abs=1e-4)


def test_thyrions_claims_have_the_known_posterior_means(data):
    prior = solve(load_profile(data, "thyrion"), cut=0).prior
    expected = [0.16799, 0.36283, 0.53019, 1.2565, 2.2038, 2.5053, 2.5538, 2.5606]
    assert posterior_mean(prior, np.arange(8)) == pytest.approx(expected, rel=1e-4)


def test_the_thai_children_have_the_known_four_atoms(data):
    prior = solve(load_profile(data, "thai"), cut=0).prior
    assert prior.atoms == pytest.approx([0.14339, 2.81728, 8.16417, 16.1558], rel=1e-4)
    assert prior.weights == pytest.approx([0.19693, 0.479975, 0.269258, 0.0538363], rel=1e-4)


@pytest.mark.parametrize("cut", [0, 1])
def test_dickens_has_no_twin_atoms_and_a_dense_search_confirms_its_gap(data, cut):
    profile = load_profile(data, "dickens")
    solution = solve(profile, cut)
    assert np.diff(np.sqrt(solution.prior.atoms)).min() > 0.2
    assert solution.prior.atoms.size <= 152
    assert naive.gap(profile, solution.prior) == pytest.approx(solution.gap, abs=1e-8)


rows = st.dictionaries(
    st.integers(0, 12) | st.integers(0, 600),
    st.integers(1, 9) | st.integers(1, 10**9),
    min_size=1,
    max_size=25,
)


@settings(max_examples=120)
@given(rows, st.sampled_from([0, 0, 1, 1, 2, 5, 100]), st.sampled_from([1e-6, 1e-6, 1.0]))
def test_a_dense_search_finds_the_gap_that_is_reported(rows, cut, tolerance):
    profile = Profile([count + cut for count in rows], list(rows.values()))
    solution = solve(profile, cut, tolerance)
    assert solution.gap <= tolerance
    assert naive.gap(profile, solution.prior) == pytest.approx(solution.gap, abs=1e-8)
    assert solution.prior.weights.sum() == pytest.approx(1)


@given(rows, st.sampled_from([0, 1, 5]))
@settings(max_examples=40)
def test_the_posterior_mean_is_the_naive_one_at_any_count(rows, cut):
    prior = solve(Profile([count + cut for count in rows], list(rows.values())), cut).prior
    counts = np.arange(cut + 1, 900, 7)
    expected = naive.posterior_mean(counts, prior)
    assert posterior_mean(prior, counts) == pytest.approx(expected, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("large", [3 * 10**9, 10**12])
@pytest.mark.parametrize("cut", [0, 1])
def test_huge_counts_beside_small_ones_are_certified(large, cut):
    width = int(large**0.5)
    near = [large, large + width, large + 3 * width, large + 4 * width]
    profile = Profile([1, 2, 3, *near], [50, 20, 5, 1, 2, 1, 1])
    solution = solve(profile, cut)
    thetas = [*solution.prior.atoms, *(large + width * np.linspace(-2, 6, 81))]
    highest = max(naive.exact_gradient(profile, solution.prior, theta) for theta in thetas)
    assert highest == pytest.approx(1, abs=1e-6)
    assert solution.gap <= 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_nearly_pure_poisson_is_never_fitted_worse_than_by_one_atom(seed):
    counts = np.random.default_rng(seed).poisson([0.5, 3, 40][seed % 3], 10 ** (3 + seed // 2))
    one_atom = stats.poisson.logpmf(counts, counts.mean()).sum()
    assert solve(Profile.from_counts(counts), cut=0).log_likelihood >= one_atom - 1e-6


@pytest.mark.parametrize("count", [1, 7, 99, 100, 10**6, 10**12])
def test_the_kernel_keeps_its_digits_at_any_count(count):
    theta = count + 1.5 * count**0.5
    with mpmath.workdps(50):
        exact = count * mpmath.log(theta) - theta - mpmath.loggamma(count + 1)
    assert log_poisson(count, theta) + log_peak(count) == pytest.approx(float(exact), abs=1e-9)


@pytest.mark.parametrize("cut", [1, 2, 100, 10**5])
def test_the_truncated_kernel_is_right_far_below_the_cut_too(cut):
    thetas = np.maximum(cut - cut**0.5 * np.array([1e9, 30, 6, 3.8, 3.6, 1, -2]), 1e-9)
    exact = [-float(mpmath.log(mpmath.hyp1f1(1, cut + 1, t, maxterms=10**6))) for t in thetas]
    assert log_kernel_at_cut(thetas, cut) + log_peak(cut) == pytest.approx(exact, abs=1e-9)


def test_a_fit_that_misses_its_tolerance_says_so(monkeypatch):
    monkeypatch.setattr(_solver, "MAX_ROUNDS", 1)
    with pytest.raises(ConvergenceError, match="not certified"):
        fit(Profile([0, 1, 2, 3, 7], [7840, 1317, 239, 42, 1]))


def test_the_dense_search_does_see_a_bad_prior():
    profile = Profile([0, 5], [1, 1])
    assert naive.gap(profile, Prior(np.array([2.5]), np.array([1.0]), 0, 5)) > 1


def solve_as(size, profile, cut, tolerance=1e-6):
    """Solve by the steps for a "large" profile or for a "small" one, whatever its size."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_solver, "LARGE_PROFILE", {"large": 0, "small": np.inf}[size])
        return solve(profile, cut, tolerance)


def crowded_profile(seed, cut):
    """Runs of consecutive counts, whose numbers of symbols are level, ragged or spiked."""
    random = np.random.default_rng(seed)
    runs = [start + np.arange(random.integers(12, 200)) for start in random.integers(0, 1500, 3)]
    counts = cut + np.concatenate([np.arange(random.integers(40)), *runs])
    digits = random.choice([0.5, 3, 12]) * random.random(counts.size) ** random.choice([1, 30])
    return Profile(counts, (10**digits).astype(int))


def gap_from_nearby_counts(profile, prior):
    """`naive.gap` for many rows: D(theta) sums only the counts within 6 of sqrt(theta)."""
    y, roots = profile.counts, np.sqrt(profile.counts)
    parts = np.array_split(y, 50)
    marginal = np.concatenate([naive.log_marginal(part, prior) for part in parts])
    terms = np.log(profile.symbols / profile.symbols.sum()) - marginal - special.gammaln(y + 1)

    def gradient(root):
        near, theta = slice(*np.searchsorted(roots, [root - 6, root + 6])), root**2
        seen = -np.expm1(-theta) if prior.min_count else 1
        return np.exp(terms[near] + y[near] * np.log(theta) - theta).sum() / seen

    grid = np.arange(1e-9, roots[-1] + 2, 0.02)
    values = np.array([gradient(root) for root in grid])
    inner = values[1:-1]
    searches = [
        optimize.minimize_scalar(
            lambda step, top=top: -gradient(top + step),
            bounds=(-0.02, 0.02),
            options={"xatol": 1e-7},
        )
        for top in grid[1:-1][(inner > values[:-2]) & (inner >= values[2:]) & (inner > 0.99)]
    ]
    return max([values.max(), *(-search.fun for search in searches)]) - 1


def test_a_large_profile_has_the_gap_it_reports_and_the_likelihood_of_a_fit_to_all_rows():
    counts = np.random.default_rng(0).poisson(1e8 / np.arange(1500, 10**6))
    counts = np.concatenate([counts, np.random.default_rng(1).geometric(2e-4, 400_000) - 1])
    profile = Profile.from_counts(counts[counts > 0])
    assert profile.counts.size > LARGE_PROFILE
    solution, whole = solve(profile, cut=1), solve_as("small", profile, cut=1)
    assert solution.gap <= 1e-6
    assert gap_from_nearby_counts(profile, solution.prior) == pytest.approx(solution.gap, abs=1e-9)
    assert solution.log_likelihood == pytest.approx(whole.log_likelihood, abs=0.01, rel=0)
    assert posterior_mean(solution.prior, profile.counts) == pytest.approx(
        posterior_mean(whole.prior, profile.counts), rel=1e-3
    )


@pytest.mark.parametrize(
    ("name", "cut", "expected"), [("dickens", 0, -139475.6918), ("dickens", 1, -132397.6905)]
)
def test_the_steps_for_large_profiles_reach_the_known_log_likelihoods(data, name, cut, expected):
    profile = load_profile(data, name)
    prior = solve_as("large", profile, cut).prior
    assert naive.log_likelihood(profile, prior) == pytest.approx(expected, abs=2e-4, rel=0)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 5, 100]), st.sampled_from([1e-6, 1e-6, 1.0]))
def test_a_dense_search_finds_the_gap_that_is_reported_after_condensing(seed, cut, tolerance):
    profile = crowded_profile(seed, cut)
    solution = solve_as("large", profile, cut, tolerance)
    assert solution.gap <= tolerance
    assert naive.gap(profile, solution.prior) == pytest.approx(solution.gap, abs=1e-8)


@pytest.mark.parametrize("margin", [40.0, 0.0], ids=["nearby atoms", "all atoms"])
def test_a_fit_to_wrongly_condensed_rows_is_caught_and_refitted(monkeypatch, margin):
    calls = []

    def wrong_at_first(counts, weights, cut):
        calls.append(cut)
        error = np.where((len(calls) == 1) & (counts > 900), 1.01, 1)
        return condense(counts, weights * error, cut)

    monkeypatch.setattr(_solver, "condense", wrong_at_first)
    monkeypatch.setattr(_solver, "REFIT_MARGIN", margin)
    profile = Profile.from_counts(np.random.default_rng(0).geometric(0.004, 20_000))
    solution = solve_as("large", profile, cut=1)
    assert len(calls) == 3  # For the fit, for the check that fails, and for the second check.
    assert naive.gap(profile, solution.prior) <= 1e-6


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0, 1, 100]))
def test_condensing_keeps_every_weighted_sum_of_poisson_probabilities(seed, cut):
    profile = crowded_profile(seed, cut)
    counts, weights = condense(profile.counts.astype(float), profile.symbols.astype(float), cut)
    theta = np.arange(0.1, 45, 0.1) ** 2

    def sums(y, w):
        return w @ np.exp(np.outer(y, np.log(theta)) - theta - special.gammaln(y + 1)[:, None])

    expected = sums(profile.counts, profile.symbols)
    assert sums(counts, weights) == pytest.approx(expected, rel=0, abs=1e-11 * expected.max())


def test_condensing_leaves_ten_rows_of_the_two_thousand_around_a_million():
    counts = np.arange(1000**2, 1001**2, dtype=float)
    nodes, weights = condense(counts, np.ones_like(counts), cut=0)
    places, shares = np.polynomial.legendre.leggauss(10)
    assert nodes == pytest.approx(counts.mean() + places * counts.size / 2, abs=0.1, rel=0)
    assert weights == pytest.approx(shares * counts.size / 2, rel=1e-3)


def test_a_large_fit_that_misses_its_tolerance_says_so(monkeypatch):
    monkeypatch.setattr(_solver, "MAX_ROUNDS", 1)
    profile = Profile.from_counts(np.random.default_rng(0).geometric(0.004, 20_000))
    with pytest.raises(ConvergenceError, match="not certified"):
        solve_as("large", profile, cut=1)
