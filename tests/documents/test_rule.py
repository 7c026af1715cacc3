"""What the rule gains and loses, against the distributions that the documents were drawn from."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_documents import BY_USER, ZIPF, as_table, drawn, rows_of
from scipy import stats

from spark_npmle import InputWarning, Profile, fit, jobs
from spark_npmle.kinds.documents.maths._baseline import shuffled_rates, shuffled_unseen

from support import estimate, write

pytestmark = pytest.mark.filterwarnings("ignore:Too few documents", "ignore:The input looks cut")


def by_user(tmp_path, documents, **options):
    table = as_table(tmp_path / "in.parquet", documents)
    return estimate(tmp_path, table, engine="duckdb", **BY_USER, **options)


def gain(result):
    """Thousandths of a nat below the plain rule's true log-loss, and the true unseen mass."""
    rows = rows_of(result)
    counts, _, ours = map(np.array, zip(*rows.values(), strict=True))
    truth = ZIPF[[int(word[1:]) for word in rows]]
    plain, unseen = fit(Profile.from_counts(counts), result["method"]), 1 - truth.sum()
    on_seen = truth @ np.log(ours / plain.probability(counts))
    return 1000 * (on_seen + unseen * np.log(result["unseen_mass"] / plain.unseen_mass)), unseen


def test_bursty_documents_gain_and_evaluate_says_how_much(tmp_path):
    result = by_user(tmp_path, drawn([2000] * 60, seed=0, concentration=500))
    gained, unseen = gain(result)
    assert gained > 30
    assert result["unseen_mass"] == pytest.approx(unseen, rel=0.1)
    assert result["documents"]["plain_unseen_mass"] < unseen / 3
    found = jobs.evaluate(tmp_path / "model", splits=2)["documents"]
    assert 1000 * found["gain"] == pytest.approx(gained, rel=0.15)
    assert found["observed_unseen_mass"] == pytest.approx(unseen, rel=0.1)


LENGTHS = {
    "two": [8000] * 2,
    "three": [5000] * 3,
    "five": [3000] * 5,
    "a thousandfold": [30, 300, 1000, 3000, 10_000, 20_000, 30_000],
    "a giant": [50_000] + [50] * 30,
    "many lines": [5] * 600,
}


@pytest.mark.parametrize("lengths", LENGTHS.values(), ids=LENGTHS)
def test_shuffled_documents_lose_nothing_and_bursty_ones_gain(tmp_path, lengths):
    assert gain(by_user(tmp_path, drawn(lengths, 1), method="smoothed"))[0] > -0.1
    bursty = drawn(lengths, 2, concentration=min(lengths) + 10)
    assert gain(by_user(tmp_path, bursty, method="smoothed"))[0] > 1


def test_one_document_gives_the_plain_rule_and_says_so(tmp_path):
    with pytest.warns(InputWarning, match="the input has 1, .* 100% of the weight"):
        result = by_user(tmp_path, drawn([500], 0, concentration=50))
    counts, _, ours = zip(*rows_of(result).values(), strict=True)
    plain = fit(Profile.from_counts(counts))
    assert ours == pytest.approx(plain.probability(counts), rel=1e-12)
    assert result["unseen_mass"] == plain.unseen_mass
    assert jobs.evaluate(tmp_path / "model", splits=2)["documents"] is None


def test_a_closed_alphabet_shares_the_unseen_mass_as_the_truth_does(tmp_path):
    documents = list(drawn([2000] * 40, seed=3, concentration=500))
    vocabulary = write(tmp_path / "all.txt", "\n".join(f"w{k}" for k in range(ZIPF.size)))
    result = by_user(tmp_path, documents, vocabulary=vocabulary)
    unseen = {int(word[1:]): p for word, (n, _, p) in rows_of(result).items() if not n}
    assert list(unseen.values()) == pytest.approx([result["unseen_probability"]] * len(unseen))
    assert sum(unseen.values()) == pytest.approx(ZIPF[list(unseen)].sum(), rel=0.1)
    sized = by_user(tmp_path, documents, alphabet_size=ZIPF.size)
    assert sized["unseen_probability"] == pytest.approx(result["unseen_probability"])


COUNTS = st.one_of(st.integers(1, 4), st.sampled_from([100, 10**6, 10**13]))


@settings(max_examples=10)
@given(
    st.lists(st.dictionaries(st.sampled_from("abcdefgh"), COUNTS, min_size=1), min_size=1),
    st.sampled_from([None, 8, 1000]),
)
def test_probabilities_are_positive_and_sum_to_one(tmp_path, documents, alphabet_size):
    result = by_user(tmp_path, documents, alphabet_size=alphabet_size)
    probabilities = [p for _, _, p in rows_of(result).values()]
    assert min(probabilities) > 0
    assert sum(probabilities) + result["unseen_mass"] == pytest.approx(1, abs=1e-9)


def test_symbols_that_never_recur_in_another_document_leave_nearly_all_to_the_unseen(tmp_path):
    documents = [Counter({f"id{d}-{k}": 20 + k for k in range(3)}) for d in range(200)]
    result = by_user(tmp_path, documents)
    assert result["documents"]["plain_unseen_mass"] < 1e-3
    assert 0.99 < result["unseen_mass"] < 1


@pytest.mark.parametrize("share", [1e-9, 0.02, 0.5, 0.97])
def test_the_shuffled_forecast_is_the_sum_over_every_binomial_split(share):
    profile = Profile([0, 1, 2, 3, 7, 30, 31, 900], [5, 400, 150, 70, 20, 3, 2, 1])
    left_out, kept, unseen = np.ones(45), np.ones(45), 0.0
    for count, symbols in itertools.islice(zip(profile.counts, profile.symbols, strict=True), 1, 9):
        unseen += symbols * count * share**count
        for burst in range(count):
            chance = symbols * stats.binom.pmf(burst, count, share)
            left_out[round(6 * np.log(count - burst))] += chance * burst / share
            kept[round(6 * np.log(count - burst))] += chance * (count - burst) / (1 - share)
    assert shuffled_rates(profile, share, np.arange(45)) == pytest.approx(left_out / kept)
    assert shuffled_unseen(profile, share) == pytest.approx(unseen / share / profile.tokens)


def test_new_plays_are_predicted_better_than_by_the_plain_rule(tmp_path, data):
    plays = sorted((data / "shakespeare").iterdir())
    summaries = []
    for options in ({}, {"documents": "file"}):
        training = [play for play in plays if play not in plays[::5]]
        model = estimate(tmp_path, training, engine="duckdb", **options)
        output = tmp_path / f"scores{len(options)}"
        found = jobs.score(plays[::5], tmp_path / "model", output, engine="duckdb")
        as_one_class = np.log(model["unseen_probability"] / model["unseen_mass"])
        found["loss"] = found["cross_entropy"] + found["unseen_rate"] * as_one_class
        summaries.append(found)
    plain, ours = summaries
    assert ours["predicted_unseen_mass"] == pytest.approx(ours["unseen_rate"], rel=0.15)
    assert plain["predicted_unseen_mass"] < 0.7 * plain["unseen_rate"]
    assert ours["loss"] < plain["loss"] - 0.005
