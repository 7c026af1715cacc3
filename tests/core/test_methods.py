import numpy as np
import pytest
from nltk.probability import FreqDist, SimpleGoodTuringProbDist

from spark_npmle import InputError, Prior, Profile, fit

import naive
from support import load_profile

SMALL = Profile([0, 1, 2, 3, 9], [10, 6, 3, 2, 1])


def normalised(weights, profile=SMALL):
    return np.array(weights) / (profile.symbols @ weights)


@pytest.mark.parametrize(
    ("method", "options", "weights"),
    [
        ("empirical", {}, [0, 1, 2, 3, 9]),
        ("laplace", {}, [1, 2, 3, 4, 10]),
        ("krichevsky-trofimov", {}, [0.5, 1.5, 2.5, 3.5, 9.5]),
        ("add-constant", {"constant": 0.1}, [0.1, 1.1, 2.1, 3.1, 9.1]),
        ("good-turing", {}, [6 / 10, 2 * 3 / 6, 3 * 2 / 3, 0, 0]),
        ("modified-good-turing", {}, [7 / 10, 2 * 4 / 6, 3 * 3 / 3, 3, 9]),
        ("modified-good-turing", {"threshold": 1}, [7 / 10, 2 * 4 / 6, 2, 3, 9]),
        ("modified-good-turing", {"threshold": 3}, [7 / 10, 2 * 4 / 6, 3, 4 * 1 / 2, 9]),
    ],
)
def test_classical_methods_follow_their_formulas(method, options, weights):
    model = fit(SMALL, method, **options)
    assert model.probability(SMALL.counts) == pytest.approx(normalised(weights))
    assert model.gap is model.prior is None


@pytest.mark.parametrize("method", ["good-turing", "modified-good-turing", "simple-good-turing"])
def test_good_turings_unseen_mass_does_not_need_the_alphabets_size(method):
    opened = fit(Profile(SMALL.counts[1:], SMALL.symbols[1:]), method)
    assert opened.unseen_mass == pytest.approx(fit(SMALL, method).unseen_mass)


def test_good_turing_is_undefined_when_one_symbol_is_seen_four_times():
    with pytest.raises(InputError, match="undefined"):
        fit(Profile.from_counts([0, 0, 0, 4]), "good-turing")


def test_good_turing_gives_all_the_mass_to_the_unseen_when_two_are_seen_once():
    model = fit(Profile.from_counts([1, 1, 0, 0]), "good-turing")
    assert model.probability([0, 1]).tolist() == [0.5, 0]


def test_modified_good_turing_is_not_monotone_where_the_npmle_is():
    weights = np.arange(1, 10_001) ** -0.5
    counts = np.random.default_rng(0).poisson(15_000 * weights / weights.sum())
    profile = Profile.from_counts(counts)
    assert np.diff(fit(profile, "modified-good-turing").probability(profile.counts)).min() < 0
    assert np.diff(fit(profile, tau=0).probability(profile.counts)).min() >= 0


def test_simple_good_turing_gives_gales_values(data):
    profile = load_profile(data, "prosody")
    model = fit(profile, "simple-good-turing")
    assert model.unseen_mass == pytest.approx(0.003883244, rel=1e-6)
    # Gale's adjusted counts are from before the seen are scaled to 1 - unseen mass.
    expected = np.array([0.7628079, 1.706448, 2.679796, 3.663988, 4.653366, 7838.899])
    adjusted = model.probability([1, 2, 3, 4, 5, 7846]) * profile.tokens
    assert adjusted == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_simple_good_turing_agrees_with_nltk(seed):
    rng = np.random.default_rng(seed)
    frequencies = FreqDist(rng.zipf(1.3 + seed / 10, 20_000 * (seed + 1)).tolist())
    theirs = SimpleGoodTuringProbDist(frequencies)
    ours = fit(Profile.from_counts(list(frequencies.values())), "simple-good-turing")
    expected = [theirs.prob(symbol) for symbol, _ in frequencies.items()]
    assert ours.probability(list(frequencies.values())) == pytest.approx(expected, rel=1e-9)
    assert ours.unseen_mass == pytest.approx(theirs.prob("unseen"))


def test_simple_good_turing_needs_two_counts_for_its_line():
    with pytest.raises(InputError, match="two different counts"):
        fit(Profile([1], [5]), "simple-good-turing")


def test_conditional_shares_the_rare_tokens_by_their_own_npmle():
    rare = fit(Profile(SMALL.counts[:-1], SMALL.symbols[:-1]), tau=0)
    expected = [*(rare.probability([0, 1, 2, 3]) * 18 / 27), 9 / 27]
    model = fit(SMALL, "conditional", threshold=5, tau=0)
    assert model.probability(SMALL.counts) == pytest.approx(expected)


def test_conditional_above_every_count_is_the_npmle():
    expected = fit(SMALL).probability(SMALL.counts)
    assert fit(SMALL, "conditional").probability(SMALL.counts) == pytest.approx(expected)


TWO_ATOMS = Prior(np.array([2.0, 12.0]), np.array([0.5, 0.5]), min_count=0, tokens=7000)


def sample_of(atoms, size, seed=0):
    return np.random.default_rng(seed).poisson(np.repeat(atoms, size))


@pytest.mark.parametrize(
    ("scaling", "factor"), [("sample-size", 5.0), ("mean-count", 0.5), (None, 0.5)]
)
def test_pretrained_scales_the_atoms_and_applies_their_bayes_rule(scaling, factor):
    profile = Profile.from_counts(sample_of([1, 6], 5000))
    model = fit(profile, "pretrained", prior=TWO_ATOMS, scaling=scaling, tau=0)
    assert model.prior.atoms == pytest.approx(TWO_ATOMS.atoms * factor, rel=0.02)
    means = naive.posterior_mean([5, 8], model.prior)
    assert np.divide(*model.probability([5, 8])) == pytest.approx(np.divide(*means), rel=1e-3)


def test_pretrained_scales_by_mean_count_in_an_open_alphabet_too():
    counts = sample_of([1, 6], 5000)
    model = fit(Profile.from_counts(counts[counts > 0]), "pretrained", prior=TWO_ATOMS)
    assert model.prior.atoms == pytest.approx([1, 6], rel=0.02)
    assert model.unseen_mass == pytest.approx((np.exp(-1) + 6 * np.exp(-6)) / 7, rel=0.05)


def test_pretrained_gives_a_count_far_from_every_atom_its_frequency():
    profile = Profile.from_counts([*sample_of([2, 12], 5000), 300])
    model = fit(profile, "pretrained", prior=TWO_ATOMS)
    assert model.probability(300) == pytest.approx(300 / profile.tokens, rel=0.01)


def test_a_prior_from_a_cut_table_is_refused_for_rarer_symbols():
    cut = fit(Profile([5, 6, 9], [4, 3, 1]), min_count=5)
    with pytest.raises(InputError, match="cut at 5"):
        fit(SMALL, "pretrained", prior=cut)
