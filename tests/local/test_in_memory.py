"""A model in memory answers exactly as the same model on disk does."""

import datetime
import decimal
import random
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import InputError, jobs
from spark_npmle.text._one_value import string_tokenizer
from spark_npmle.text._options import TOKENIZERS, Tokenizing
from spark_npmle.text._tokenizers import ngrams, token_places, tokenize

from support import ROOT, write

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

WORDS = ["the", "The", "a", "cat", "sat", "don't", "café", "ΟΔΟΣ", "İz", "猫", "x1", "b,", "w1"]
ODD = [*" \t\n\x00\x1c\xa0\ufeff\xad\u200d\u0338\u0301'’“—=<_-.😀", "cafe\u0301", "\x1b[1m", "new"]
ODD += ["\x1b]0;a b\x07", "\x9b1m", "<unk>", "\U00011f04"]
PIECES = st.sampled_from([f"{word} " for word in WORDS] * 3 + WORDS + ODD)
TEXTS = st.lists(PIECES, max_size=12).map("".join)
SYMBOLS = st.lists(st.sampled_from(WORDS + ODD), max_size=2).map("".join)

LANGUAGE = {"order": 3, "method": "kneser-ney"}
OPTIONS = {
    **{f"plain, {name}": {"tokenizer": name} for name in TOKENIZERS},
    **{f"language, {name}": {"tokenizer": name, **LANGUAGE} for name in TOKENIZERS},
    "bigrams": {"tokenizer": "words", "ngram": 2},
    "bigrams of lists": {"ngram": 2, "lowercase": True},
    "excluded": {"tokenizer": "words", "exclude": ["The", "new"]},
    "closed": {"tokenizer": "whitespace", "vocabulary": [*WORDS[:5], "new"]},
    "nothing for the unseen": {"tokenizer": "words", "method": "empirical"},
    "documents": {"tokenizer": "words", "documents": "row"},
    "pruned": {"tokenizer": "whitespace", **LANGUAGE, "order": 5, "prune": [1, 1, 2]},
    "closed language": {"tokenizer": "words", "order": 2, "vocabulary": [*WORDS[:5], "new"]},
}
FIXTURES = ["format-1/model", "format-1/corpus", "format-2/plain/vocabulary-corpus"]
FIXTURES += ["format-2/documents/spark-model", "format-2/backoff/spark-model"]
FIXTURES += ["format-2/backoff/corpus"]


def lines(count, seed=1):
    draw = random.Random(seed)
    weights = [1 / rank for rank in range(1, len(WORDS) + 1)]
    return [draw.choices(WORDS, weights, k=draw.randint(1, 9)) for _ in range(count)]


def train(directory, vocabulary=None, **options):
    rows = write(directory / "train.parquet", {"words": [*lines(300), ["once"], ["only"]]})
    if vocabulary:
        listed = write(directory / "vocabulary.txt", "\n".join(vocabulary))
        options |= {"vocabulary": listed, "drop_unknown": True}
    jobs.estimate(rows, directory / "model", engine="duckdb", **options)
    return directory / "model"


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    """Gives a model by its name, on disk and in memory."""
    made = {}

    def get(name):
        if name not in made:
            path = ROOT / "tests" / "fixtures" / name
            if name in OPTIONS:
                path = train(tmp_path_factory.mktemp("memory"), **OPTIONS[name])
            made[name] = spark_npmle.load(path), spark_npmle.load(path, in_memory=True)
        return made[name]

    return get


def outcome(method, *arguments, **keywords):
    """What a call gives or why it is refused, in a form that shows every type and every bit."""
    try:
        result = method(*arguments, **keywords)
    except InputError as error:
        return str(error)
    if isinstance(result, pa.Table):
        return str(result.schema), repr(result.to_pylist())
    return type(result), result.dtype, repr(result.tolist())


def assert_same(models, method, *arguments, **keywords):
    expected, found = (outcome(getattr(each, method), *arguments, **keywords) for each in models)
    assert found == expected
    return found


@pytest.mark.parametrize("name", [*OPTIONS, *FIXTURES])
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(), texts=st.lists(TEXTS, min_size=5, max_size=15))
def test_texts_and_lists_get_the_same_scores_together_and_alone(both, name, seed, texts):
    disk, memory = both(name)
    own = disk.probabilities["symbol"].to_pylist()[3:20]
    draw = random.Random(seed)
    texts = [*texts, *map(" ".join, lines(20, seed)), *own, " ".join(own * 30), ""]
    texts += ["".join(draw.choices([*WORDS, *ODD, *" " * 20], k=9)) for _ in range(60)]
    texts.append(None)
    expected = disk.score(texts, unit="text")
    assert memory.score(texts, unit="text").equals(expected, check_metadata=True)
    for row, text in enumerate(texts[:-1]):
        assert memory.score([text], unit="text").equals(expected.slice(row, 1), check_metadata=True)
    lists = [text and text.split(" ") for text in texts if text != ""] + [[], [None, "a"]]
    assert isinstance(assert_same((disk, memory), "score", lists), tuple)


@pytest.mark.parametrize("name", [*OPTIONS, *FIXTURES])
@settings(max_examples=3, phases=[Phase.generate])
@given(symbols=st.lists(SYMBOLS, min_size=1, max_size=3))
def test_symbols_get_the_same_probabilities_or_the_same_refusal(both, name, symbols):
    models = both(name)
    own = models[0].probabilities["symbol"].to_pylist()[:5]
    assert_same(models, "probability", symbols[0])
    assert_same(models, "score", [*own, *symbols], unit="symbol")
    assert_same(models, "probability", [*own, *symbols, "", None])


@pytest.mark.parametrize("tokenizer", TOKENIZERS)
@given(
    texts=st.lists(TEXTS | st.text(max_size=8), min_size=1, max_size=6),
    lowercase=st.booleans(),
    n=st.integers(1, 3),
    version=st.integers(1, 2),
)
def test_one_string_is_tokenised_as_a_batch_is(tokenizer, texts, lowercase, n, version):
    tokenizing = Tokenizing(tokenizer, lowercase, n, words_version=version)
    expected = ngrams(tokenize(pa.array(texts), tokenizing), 1 if tokenizing.is_whole else n)
    assert [list(string_tokenizer(tokenizing)(text)) for text in texts] == expected.to_pylist()


USUAL = pa.table(
    {
        "words": pa.array(["the cat", None], pa.large_string()),
        "a.b": pa.array(["x", None], pa.string_view()),
        "small": pa.array([1, None], pa.uint8()),
        "large": pa.array([2**63, 0], pa.uint64()),
        "real": pa.array([float("nan"), 1], pa.float32()),
        "flag": [True, None],
        "bytes": [b"\xff", None],
        "day": [datetime.date(2020, 1, 2), None],
        "time": [datetime.datetime(2020, 1, 2), None],
        "lists": pa.array([[[1.5]], None], pa.large_list(pa.list_(pa.float64()))),
    },
    metadata={"of": "the caller"},
)
UNUSUAL = {
    "words": pa.array(["the", "cat"]).dictionary_encode(),
    "nothing": [None, None],
    "money": [decimal.Decimal("1.50"), None],
    "zoned": pa.array([0, 1], pa.timestamp("ms", "Asia/Tokyo")),
    "nested": [{"a": "cat"}, None],
}
REQUIRED = pa.schema([pa.field("words", pa.string(), nullable=False)], metadata={"a": "b"})
CALLS = {
    "usual types": (USUAL, {}),
    "unusual types": (pa.table(UNUSUAL), {}),
    "a field of a struct": (pa.table(UNUSUAL), {"column": "nested.a", "prefix": "p."}),
    "no nulls allowed": (pa.table({"words": ["a"]}, REQUIRED), {}),
    "metadata": (pa.table({"words": ["a"]}, metadata={"a": "b"}), {}),
    "no rows": (USUAL.slice(0, 0), {}),
    "chunks": (pa.concat_tables([USUAL, USUAL.slice(0, 0), USUAL.slice(1)]), {}),
    "pandas": (pd.DataFrame({"Words": ["a", None], "n": [1, 2]}), {"column": "words"}),
    "a column with no name": (pa.table({"words": ["a"], "": [1]}), {}),
    "an empty list": ([], {}),
    "only nulls": ([None], {}),
    "numbers": ([1, 2], {}),
    "a tuple": (("a", "cat"), {"prefix": "model_"}),
    "an array": (np.array(["a", "cat"]), {}),
    "markers": (["<s> the <unk> </s>", "<s> </s>", "a < b", "qzxjunknownqzxj"], {}),
    "a marker inside": (["a </s> cat"], {}),
    "a bare string": ("cat", {}),
    "mixed types": (["a", 1], {}),
    "a surrogate": (["\ud800"], {}),
    "bad bytes": ([b"\xff"], {}),
    "too long": (["a" * 100_001], {}),
    "no such column": (["a"], {"column": "other"}),
    "no such unit": (["a"], {"unit": "line"}),
    "which column": (pa.table({"a": ["a"], "b": ["b"]}), {}),
    "a clash": (pa.table({"words": ["a"], "Log_Probability": [1]}), {}),
    "twins": (pa.table({"words": ["a"], "n": [1], "N": [2]}), {}),
    "no spelling": (USUAL, {"column": "time"}),
}


@pytest.mark.parametrize("name", ["plain, words", "language, words"])
@pytest.mark.parametrize("call", CALLS)
def test_any_data_get_the_same_columns_and_types_or_the_same_refusal(both, name, call):
    data, keywords = CALLS[call]
    assert_same(both(name), "score", data, **keywords)
    if not keywords:
        assert_same(both(name), "probability", data)


@pytest.mark.parametrize("call", ["markers", "a marker inside"])
def test_markers_mean_the_same_where_the_tokenizer_keeps_them_whole(both, call):
    assert_same(both("language, whitespace"), "score", CALLS[call][0])


@pytest.mark.parametrize("name", ["plain, words", "pruned"])
def test_it_outlives_its_directory_and_threads_may_share_it(tmp_path, name):
    path, texts = train(tmp_path, **OPTIONS[name]), list(map(" ".join, lines(200, seed=2)))
    disk, memory = spark_npmle.load(path), spark_npmle.load(path, in_memory=True)
    expected, table = disk.score(texts), disk.probabilities

    def agrees(start):
        size, prefix = (1, 5, 100)[start % 3], f"p{start % 40}_"
        found = memory.score(texts[start : start + size], prefix=prefix)
        assert found.column_names[1] == f"{prefix}tokens"
        return found.rename_columns(expected.column_names).equals(expected.slice(start, size))

    shutil.rmtree(path)
    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(agrees, range(200)))
    train(tmp_path, tokenizer="characters")
    assert memory.score(texts).equals(expected)
    assert (memory.probabilities, memory.summary) == (table, disk.summary)


def test_a_model_with_no_symbols_or_a_missing_table_is_refused_when_it_is_loaded(tmp_path):
    jobs.fit(ROOT / "examples" / "profile.csv", tmp_path / "rule")
    with pytest.raises(InputError) as refusal:
        spark_npmle.load(tmp_path / "rule", in_memory=True)
    assert str(refusal.value) == outcome(spark_npmle.load(tmp_path / "rule").probability, "a")
    shutil.rmtree(train(tmp_path, **LANGUAGE) / "contexts")
    with pytest.raises(InputError, match="is damaged"):
        spark_npmle.load(tmp_path / "model", in_memory=True)


@pytest.mark.parametrize("tokenizer", TOKENIZERS)
@settings(max_examples=30)
@given(rows=st.lists(st.none() | TEXTS, max_size=5), as_lists=st.booleans())
def test_places_among_the_symbols_spell_the_same_tokens(tokenizer, rows, as_lists):
    values, tokenizing = pa.array(rows, pa.string()), Tokenizing(tokenizer, True)
    if as_lists:
        values = pa.array([row.split(" ") if row else None for row in rows], pa.list_(pa.string()))
    expected = tokenize(values, tokenizing).to_pylist()
    symbols, places, lengths = token_places(values, tokenizing)
    assert symbols.take(places).to_pylist() == [token for row in expected for token in row]
    assert lengths.tolist() == list(map(len, expected))
