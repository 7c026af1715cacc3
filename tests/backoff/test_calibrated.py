from collections import Counter, defaultdict

import numpy as np
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.core._network import AlgebraicNetwork, initial_parameters
from spark_npmle.kinds.backoff.maths import _discounts
from spark_npmle.kinds.backoff.maths._discounts import (
    fitted_discounts,
    observed_discounts,
    small_counts,
)
from spark_npmle.kinds.backoff.maths._likelihood import log_likelihood
from spark_npmle.kinds.backoff.maths._words import START
from spark_npmle.kinds.backoff.steps import _held_out, _passes
from spark_npmle.kinds.backoff.steps._shard_counts import ShardGrams

from naive_backoff import WORDS, Arpa, exported, language, scored, text, trained
from support import write

pytestmark = pytest.mark.usefixtures("embedded")


def perplexity(tmp_path, lines, model="model"):
    return scored(tmp_path, lines, model)[0]["perplexity_of_seen"]


def test_it_beats_kneser_ney_on_new_text(tmp_path):
    lines, new = language(1, 3000), language(2, 1000)
    unknown = trained(tmp_path, lines, order=3, method="kneser-ney")["unseen_probability"]
    baseline = perplexity(tmp_path, new)
    model = trained(tmp_path, lines, order=3)
    assert perplexity(tmp_path, new) < 0.97 * baseline
    # None of the gain comes from starving the unknown word.
    assert model["unseen_probability"] == pytest.approx(unknown, rel=0.2)


def test_it_gains_on_a_query_log_with_counts(tmp_path):
    queries, random = np.array(language(1, 20_000)), np.random.default_rng(0)
    chances = 1 / np.arange(1, queries.size + 1)
    log, new = (random.choice(queries, n, p=chances / chances.sum()) for n in (10_000, 3000))
    counts = Counter(log.tolist())
    table = write(tmp_path / "log.parquet", {"query": list(counts), "n": list(counts.values())})
    options = {"count_column": "n", "tokenizer": "whitespace", "order": 3}
    for method in ("kneser-ney", "calibrated"):
        jobs.estimate(table, tmp_path / method, method=method, **options)
    assert perplexity(tmp_path, new, "calibrated") < perplexity(tmp_path, new, "kneser-ney")


@pytest.mark.filterwarnings("ignore:.*new to the model")
@pytest.mark.parametrize(("own", "size"), [(2000, 1000), (2000, 100), (150, 1000)])
def test_a_sample_of_other_text_is_predicted_better_but_is_not_counted(
    tmp_path, shard_size, own, size
):
    shard_size(2 * own)
    lines, new = language(1, own), language(3, 1000, grammar=1)
    sample = text(tmp_path / "sample.txt", [*language(2, size, grammar=1), "elsewhere <s> w1"])
    trained(tmp_path, lines, order=3, method="kneser-ney")
    baseline, counted = perplexity(tmp_path, new), Arpa(exported(tmp_path / "model").read_text())
    model = trained(tmp_path, lines, order=3, calibrate_on=sample)
    assert perplexity(tmp_path, new) < 0.85 * baseline
    assert (model["sample_tokens"] > 5 * size, model["calibration_tokens"] > 0) == (True, own > 150)
    arpa = Arpa(exported(tmp_path / "model").read_text())
    assert arpa.listed.keys() == counted.listed.keys()
    for context in [(), ("<s>",), *(arpa.known(line.split()[:2]) for line in lines[:5] + new[:5])]:
        assert sum(arpa.probability(context, word) for word in arpa.words) == pytest.approx(1, 1e-5)
    expected = [sum(arpa.log_probabilities(line.split())) for line in new[:20]]
    assert scored(tmp_path, new[:20])[1]["log_probability"] == pytest.approx(expected, rel=1e-6)


def test_a_corpus_goes_on_calibrating_on_its_sample(tmp_path):
    lines, new = language(1, 200), language(3, 200, grammar=1)
    sample, corpus = text(tmp_path / "sample.txt", language(2, 200, grammar=1)), tmp_path / "corpus"
    options = {"order": 2, "documents": "row", "calibrate_on": sample}
    trained(tmp_path, lines, **options)
    jobs.update(text(tmp_path / "1.txt", lines[:100]), corpus, "1", **WORDS, **options)
    sample.unlink()
    assert jobs.update(text(tmp_path / "2.txt", lines[100:]), corpus, "2", **WORDS)["sample_tokens"]
    assert perplexity(tmp_path, new, "corpus") == pytest.approx(perplexity(tmp_path, new), 1e-4)


@pytest.mark.parametrize(
    ("sample", "options", "message"),
    [
        (["w1"], {"method": "kneser-ney"}, "--calibrate-on does not apply to --method kneser-ney"),
        (["<s> </s>"], {}, "--calibrate-on has no symbols"),
    ],
)
def test_a_sample_that_cannot_be_used_is_refused(tmp_path, sample, options, message):
    with pytest.raises(InputError, match=message):
        trained(tmp_path, ["a"], order=2, calibrate_on=text(tmp_path / "s.txt", sample), **options)


def test_one_document_leaves_nothing_to_hold_out(tmp_path):
    assert (
        trained(tmp_path, language(1, 1500), order=2, documents="file")["calibration_tokens"] == 0
    )


def test_updates_by_documents_come_to_the_model_of_one_run(tmp_path):
    lines, new = language(1, 3000), language(2, 500)
    lines = [line + "\n" * (at % 50 == 49) for at, line in enumerate(lines)]
    options = {"order": 3, "documents": "block"}
    assert trained(tmp_path, lines, **options)["calibration_tokens"]
    for name, part in (("late", lines[1000:]), ("early", lines[:1000])):
        jobs.update(
            text(tmp_path / "part.txt", part), tmp_path / "corpus", name, **WORDS, **options
        )
    assert perplexity(tmp_path, new, "corpus") == pytest.approx(perplexity(tmp_path, new), 0.005)


def test_fitted_discounts_agree_with_a_large_profile_and_answer_where_it_gives_none(monkeypatch):
    monkeypatch.setattr(_discounts, "_PLENTY", np.inf)
    random = np.random.default_rng(0)
    profile = small_counts(random.poisson(random.pareto(1.0, 2_000_000) / 5).astype(float))
    assert fitted_discounts(profile) == pytest.approx(observed_discounts(profile), abs=0.03)
    for counts in ([], [1, 1], [9, 9, 20], [1, 3, 3, 4, 4, 4, 4, 4]):
        profile = small_counts(np.array(counts, float))
        assert observed_discounts(profile) is None
        assert all(0 < taken < count for count, taken in enumerate(fitted_discounts(profile), 1))


def test_the_gradient_is_the_slope_of_the_likelihood(tmp_path, monkeypatch):
    parts = []
    monkeypatch.setattr(_held_out, "calibrate", lambda found, *_: parts.extend(found) or [])
    trained(tmp_path, language(1, 1500), order=3)
    tables, random = parts[0].tables, np.random.default_rng(0)
    shares = random.dirichlet(np.ones(parts[0].weights.size))
    starts = [initial_parameters(table.features.shape[1], random) for table in tables]
    ends = np.cumsum([start.size for start in starts])
    point = np.concatenate(starts) / 5 + random.normal(0, 0.05, ends[-1])

    def at(parameters):
        networks = list(map(AlgebraicNetwork.of, np.split(parameters, ends[:-1])))
        return log_likelihood(networks, tables, shares, 1e-3)

    for start, end in zip([0, *ends], ends, strict=False):
        step = np.zeros(point.size)
        step[start:end] = random.normal(0, 1e-6, end - start)
        change = (at(point + step)[0] - at(point - step)[0]) / 2
        assert at(point)[1] @ step == pytest.approx(change, rel=1e-3, abs=1e-14)


def test_counts_and_spreads_are_exact_in_every_subset_though_words_are_split(
    tmp_path, monkeypatch, shard_size
):
    shard_size(300)
    seen, count_shards = {}, _passes.count_shards

    def spy(mapper, source, word_counts, plan):
        counted = count_shards(mapper, source, word_counts, plan)
        found = mapper.gather(
            counted.shards, 1, lambda shard: (shard.read(plan.ngrams), ShardGrams(plan, shard))
        )
        seen.update(plan=plan, unigrams=counted.unigrams, shards=list(found))
        return counted

    monkeypatch.setattr(_passes, "count_shards", spy)
    trained(tmp_path, language(1, 600), order=3, documents="row")
    plan, records = seen["plan"], np.concatenate([each for each, _ in seen["shards"]])
    assert plan.sharding.parts.max() > 2
    for subset in (0, len(plan.folds)):
        documents = defaultdict(list)
        kept = records[records["document"] % 10 != (plan.folds[-1] if subset else -1)]
        for words, document, _ in kept.tolist():
            for start in range(3):
                documents[tuple(words[start:])].append(document)
        unigrams = seen["unigrams"][subset]
        found = {
            (word,): pair
            for word, pair in enumerate(zip(unigrams.raw, unigrams.spread, strict=True))
        }
        for _, contents in seen["shards"]:
            for grams, counts in zip(contents.orders, contents.counts(subset), strict=True):
                words = map(tuple, grams.words(np.arange(grams.word.size)))
                found |= zip(words, zip(counts.raw, counts.spread, strict=True), strict=True)
        expected = {gram: (len(each), len(set(each))) for gram, each in documents.items()}
        assert {gram: pair for gram, pair in found.items() if pair[0]} == expected
        extensions = Counter(gram[1:] for gram in documents if len(gram) == 3)
        for _, contents in seen["shards"]:
            bigrams, counts = contents.orders[0], contents.counts(subset)[0]
            words = list(map(tuple, bigrams.words(np.arange(bigrams.word.size))))
            adjusted = [found[gram][0] if gram[0] == START else extensions[gram] for gram in words]
            assert counts.adjusted.tolist() == adjusted
