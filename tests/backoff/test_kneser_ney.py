import gzip
import math

import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import InputError, InputWarning, jobs

from naive_backoff import KneserNey, language, scored, text, trained
from support import write

pytestmark = [
    pytest.mark.usefixtures("embedded"),
    pytest.mark.filterwarnings("ignore:The counts give no", "ignore:.*new to the model"),
]

KN = {"method": "kneser-ney"}
SENTENCES = st.lists(st.sampled_from([*"aaaaabbbccdefg", "<unk>"]), max_size=8)


@settings(max_examples=15)
@given(
    corpus=st.lists(SENTENCES, min_size=3, max_size=40).filter(any),
    order=st.integers(2, 10),
    prune=st.lists(st.sampled_from([0, 0, 1, 2]), min_size=1, max_size=2).map(sorted),
    size=st.sampled_from([10, 40, 1000]),
)
def test_it_equals_the_definition(tmp_path, shard_size, corpus, order, prune, size):
    shard_size(size)
    trained(tmp_path, map(" ".join, corpus), order=order, prune=prune, **KN)
    asked = [*filter(None, corpus), *([*each[::-1], "z", "a"] for each in corpus)]
    _, rows = scored(tmp_path, map(" ".join, asked))
    naive = KneserNey(corpus, order, prune)
    assert rows["log_probability"] == pytest.approx(list(map(naive.log_probability, asked)), 1e-9)


def test_the_discounts_and_the_summary_follow_their_formulas(tmp_path, shard_size):
    shard_size(100)
    lines, asked = language(1, 400), language(2, 30)
    model, naive = trained(tmp_path, lines, order=3, **KN), KneserNey(map(str.split, lines), 3)
    assert model["discounts"] == [pytest.approx(each) for each in naive.discounts]
    assert [0.5, 1.0, 1.5] not in model["discounts"]
    assert model["ngrams"][1:] == [sum(len(gram) == n for gram in naive.raw) for n in (2, 3)]

    summary, rows = scored(tmp_path, [*asked, "", "<s> </s>"])
    logs = [naive.log_probability(line.split()) for line in asked]
    sizes = [len(line.split()) for line in asked]
    unseen = [len([word for word in line.split() if word not in naive.words]) for line in asked]
    assert (rows["tokens"], rows["unseen_tokens"]) == ([*sizes, 0, 0], [*unseen, 0, 0])
    assert rows["log_probability"][-2:] == rows["perplexity"][-2:] == [None, None]
    assert rows["perplexity"][0] == pytest.approx(math.exp(-logs[0] / (sizes[0] + 1)))
    assert summary["perplexity"] == pytest.approx(math.exp(-sum(logs) / (sum(sizes) + 30)))
    assert summary["perplexity_of_seen"] < summary["perplexity"]
    assert not summary["is_lower_bound"]


@pytest.mark.parametrize(
    ("corpus", "order", "of_seen", "of_all"),
    [("queries", 3, 84.788, None), ("queries", 5, 82.388, 123.210)],
)
def test_it_gives_the_perplexities_of_lmplz(tmp_path, data, corpus, order, of_seen, of_all):
    train, test = (
        gzip.decompress((data / "lm" / corpus / f"{part}.txt.gz").read_bytes()).decode().split("\n")
        for part in ("train", "test")
    )
    trained(tmp_path, train, order=order, **KN)
    summary, _ = scored(tmp_path, test)
    assert summary["perplexity_of_seen"] == pytest.approx(of_seen, rel=5e-4)
    assert of_all is None or summary["perplexity"] == pytest.approx(of_all, rel=5e-4)


def test_an_alphabet_size_spreads_the_uniform_share_over_that_many_words(tmp_path):
    lines, asked = language(1, 200), language(2, 20)
    model = trained(tmp_path, lines, order=3, alphabet_size=50_000, **KN)
    naive = KneserNey(map(str.split, lines), 3, alphabet_size=50_000)
    expected = [naive.log_probability(line.split()) for line in asked]
    assert scored(tmp_path, asked)[1]["log_probability"] == pytest.approx(expected)
    unigrams = pq.read_table(tmp_path / "model" / "probabilities")["probability"].to_pylist()
    unlisted = 50_000 - (len(unigrams) - 1)
    assert sum(unigrams) + unlisted * model["unseen_probability"] == pytest.approx(1)
    with pytest.raises(InputError, match=r"--alphabet-size is 9, but the input has \d+ symbols"):
        trained(tmp_path, lines, order=3, alphabet_size=9)


def test_counts_that_give_no_discounts_get_the_fallback_and_a_warning(tmp_path):
    with pytest.warns(InputWarning, match="no Kneser-Ney discounts at order 1, 2"):
        assert trained(tmp_path, ["a b"], order=2, **KN)["discounts"] == [[0.5, 1.0, 1.5]] * 2


def test_a_count_column_weighs_a_row_as_its_repeats_would(tmp_path):
    lines, weights = [*language(1, 40), "never seen", ""], [*range(1, 41), 0, 7]
    table = write(tmp_path / "log.parquet", {"query": lines, "n": weights})
    options = {"count_column": "n", "tokenizer": "whitespace", "order": 3, **KN}
    model = jobs.estimate(table, tmp_path / "model", **options)
    repeated = [line.split() for line, n in zip(lines, weights, strict=True) for _ in range(n)]
    assert (model["tokens"], model["skipped"]["empty"]) == (sum(map(len, repeated)), 7)
    expected = [KneserNey(repeated, 3).log_probability(line.split()) for line in lines[-4:-1]]
    assert scored(tmp_path, lines[-4:-1])[1]["log_probability"] == pytest.approx(expected)


def test_a_vocabulary_lists_unseen_words_and_makes_others_unknown(tmp_path):
    lines, listed = ["a b x", "b a y a"], text(tmp_path / "words.txt", ["a", "b", "c", "<unk>"])
    with pytest.raises(InputError, match="'x' is not in the --vocabulary"):
        trained(tmp_path, lines, order=2, vocabulary=listed, **KN)
    model = trained(tmp_path, lines, order=2, vocabulary=listed, drop_unknown=True, **KN)
    assert (model["tokens"], model["skipped"]["outside_vocabulary"]) == (7, 2)
    naive = KneserNey([["a", "b", "<unk>"], ["b", "a", "<unk>", "a"]], 2, vocabulary="abc")
    _, rows = scored(tmp_path, ["c a", "b x"])
    assert rows["unseen_tokens"] == [0, 1]
    assert rows["log_probability"] == pytest.approx(list(map(naive.log_probability, ["ca", "bx"])))


@pytest.mark.parametrize(
    ("tokenizer", "tokens"),
    [
        ("whitespace", ["a", "<unk>", "b"]),
        ("words", ["a", "<unk>", "b"]),
        ("characters", ["a", "▁", "<unk>", "▁", "b"]),
    ],
)
def test_markers_are_recognised_before_tokenising(tmp_path, tokenizer, tokens):
    lines = ["<s> a <unk> b </s>", "a <unk> b"]
    trained(tmp_path, lines, order=3, tokenizer=tokenizer, **KN)
    _, rows = scored(tmp_path, lines)
    assert rows["tokens"] == [len(tokens)] * 2
    expected = KneserNey([tokens] * 2, 3).log_probability(tokens)
    assert rows["log_probability"] == pytest.approx([expected] * 2)
    with pytest.raises(InputError, match="has </s> inside it"):
        trained(tmp_path, ["a </s> b"], order=3, tokenizer=tokenizer, **KN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ngram": 2}, "--order and --ngram exclude each other"),
        ({"exclude": "a"}, "--exclude does not apply"),
        ({"prune": [1, 0]}, "that never fall"),
        ({"prune": [0, 0, 1]}, "up to 2 thresholds"),
        ({"min_count": 9}, "does not apply to a language model"),
        ({"method": "npmle"}, "--order takes --method"),
        ({}, "no row holds a symbol"),
    ],
)
def test_what_makes_no_language_model_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        trained(tmp_path, [" ", "<s> </s>"], order=2, **options)
