"""The lookup form of a language model, against dictionaries and against KenLM."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import jobs
from spark_npmle.kinds.backoff.maths._index import ngram_index
from spark_npmle.kinds.backoff.maths._perfect_hash import perfect_hash

from naive_backoff import language, trained


@pytest.mark.parametrize("size", [1, 2, 3, 100, 4095, 4096, 50_000])
def test_every_key_has_a_slot_of_its_own(size):
    keys = np.unique(np.random.default_rng(size).integers(0, 2**64, size, np.uint64))
    table = perfect_hash(keys)
    slots = set(table.slots(keys).tolist())
    assert len(slots) == size
    assert slots <= set(range(int(table.size)))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 1000),
    order=st.integers(2, 6),
    size=st.sampled_from([1, 20, 250, 260, 17_000]),
    is_nested=st.booleans(),
)
def test_words_back_off_as_defined_even_if_ngrams_lack_their_endings(seed, order, size, is_nested):
    random = np.random.default_rng(seed)
    unigrams, lengths = random.random(4), range(1, order + 1)
    grams = {tuple(random.integers(0, 4, n).tolist()) for n in lengths for _ in range(12)}
    if is_nested:
        grams = {gram[start:] for gram in grams for start in range(len(gram))}
    probability = {gram: random.random() for gram in grams if len(gram) > 1}
    backoff = {gram: random.random() for gram in grams if len(gram) < order}
    if not is_nested:
        backoff[(0,) * (order - 1)] = 0.5

    def defined(gram):
        if len(gram) == 1:
            return unigrams[gram[0]]
        return probability.get(gram) or backoff.get(gram[:-1], 1) * defined(gram[1:])

    def parts(table):
        return [(np.array([gram], np.int32), np.array([value])) for gram, value in table.items()]

    words = random.integers(0, 4, order + size).tolist()
    expected = [defined(tuple(words[start : start + order])) for start in range(1, size + 1)]
    index = ngram_index(unigrams, order, parts(probability), parts(backoff))
    assert index.is_nested or not is_nested
    np.testing.assert_allclose(np.exp(index.log_probabilities(words)), expected, rtol=1e-12)


@pytest.mark.usefixtures("embedded")
@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
@pytest.mark.parametrize(
    "options", [{"order": 5, "method": "kneser-ney"}, {"order": 3, "prune": [0, 1, 1]}]
)
def test_a_model_of_many_shards_scores_in_memory_as_kenlm_does(tmp_path, shard_size, options):
    kenlm = pytest.importorskip("kenlm")
    lines = language(1, 1500)
    shard_size(len(lines))
    assert trained(tmp_path, lines, **options)["shards"] > 1
    jobs.export(tmp_path / "model", tmp_path / "model.arpa")
    reader, asked = kenlm.Model(str(tmp_path / "model.arpa")), lines[:50] + language(2, 200)
    expected = pytest.approx([reader.score(line) * math.log(10) for line in asked], rel=1e-5)
    model = spark_npmle.load(tmp_path / "model", in_memory=True)
    assert model.score(asked)["log_probability"].to_pylist() == expected
    assert [model.score([line])["log_probability"][0].as_py() for line in asked] == expected
    assert model.score(asked) == spark_npmle.load(tmp_path / "model").score(asked)
