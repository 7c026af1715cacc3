"""Values of several lines, stray markers, and the calls of a model in memory."""

import json
import math
import warnings

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spark_npmle
from spark_npmle import InputError, InputWarning, jobs
from spark_npmle.kinds.backoff.steps import _scores

from naive_backoff import KneserNey, exported, language, scored, text, trained

pytestmark = [
    pytest.mark.usefixtures("embedded"),
    pytest.mark.filterwarnings("ignore:The counts give no", "ignore:.*new to the model"),
]

KN = {"method": "kneser-ney", "order": 3, "tokenizer": "whitespace"}
LINES = language(1, 200)
NAIVE = KneserNey(map(str.split, LINES), 3)


def documents(path, texts):
    return text(path, (json.dumps({"text": each}) for each in texts))


@pytest.fixture(scope="module")
def by_lines(tmp_path_factory):
    """A model of LINES, from documents that have five each."""
    folder = tmp_path_factory.mktemp("lines")
    texts = ["\r\n".join(LINES[at : at + 5]) + "\n\n" for at in range(0, len(LINES), 5)]
    source = documents(folder / "in.jsonl", texts)
    jobs.estimate(source, folder / "model", split_lines=True, engine="duckdb", **KN)
    return folder / "model"


@pytest.fixture(scope="module")
def held(by_lines):
    return spark_npmle.load(by_lines, in_memory=True)


LINE = st.lists(st.sampled_from(["w1", "w2", "w7", "new", " "]), max_size=4).map(" ".join)
DOCUMENT = st.tuples(st.sampled_from(["\n", "\r\n", "\r"]), st.lists(LINE, max_size=4))


@settings(max_examples=15)
@given(st.lists(DOCUMENT.map(lambda pair: pair[0].join(pair[1])), min_size=1, max_size=5))
def test_a_document_scores_as_the_sum_of_its_lines(by_lines, held, monkeypatch, texts):
    monkeypatch.setattr(_scores, "PART", 0)
    found = spark_npmle.load(by_lines).score(texts)
    assert found == held.score(texts)
    assert found.drop_columns(found.column_names[0]) == held.score(
        pa.table({"text": texts})
    ).drop_columns("text")
    for document, row in zip(texts, found.to_pylist(), strict=True):
        lines = list(filter(None, map(str.split, document.splitlines())))
        total, tokens = sum(map(NAIVE.log_probability, lines)), sum(map(len, lines))
        each = held.log_probabilities(document)
        assert (row["tokens"], each.size) == (tokens, tokens + len(lines))
        assert (row["log_probability"] or 0) == each.sum() == pytest.approx(total)
        assert row["perplexity"] == (pytest.approx(math.exp(-each.mean())) if lines else None)


def test_a_shard_scores_any_number_of_ngrams_a_part_at_a_time(tmp_path, by_lines, monkeypatch):
    sizes, score = [], _scores.shard_log_probabilities
    monkeypatch.setattr(_scores, "PART", 3000)
    monkeypatch.setattr(
        _scores, "shard_log_probabilities", lambda w, *rest: sizes.append(len(w)) or score(w, *rest)
    )
    found = spark_npmle.load(by_lines).score(["\n".join(LINES * 10), LINES[0]])
    each = [NAIVE.log_probability(line.split()) for line in LINES]
    assert found["log_probability"].to_pylist() == pytest.approx([10 * sum(each), each[0]])
    assert max(sizes) < sum(sizes) / 3


def test_rows_that_are_documents_keep_their_lines_together(tmp_path):
    source = documents(tmp_path / "in.jsonl", ["\n".join(language(1, 1500))])
    options = {"order": 2, "split_lines": True, "overwrite": True}
    assert jobs.estimate(source, tmp_path / "model", **options)["calibration_tokens"]
    model = jobs.estimate(source, tmp_path / "model", documents="row", **options)
    assert (model["sentences"], model["calibration_tokens"]) == (1500, 0)


def test_line_breaks_without_split_lines_draw_a_warning(tmp_path):
    source, model = documents(tmp_path / "in.jsonl", ["a\nb", "a\rb", "\nc\n"]), tmp_path / "model"
    uses = [
        lambda: jobs.estimate(source, model, **KN),
        lambda: jobs.score(source, model, tmp_path / "scores"),
        lambda: spark_npmle.load(model).score(["a\nb", "c\nd"]),
        lambda: spark_npmle.load(model, in_memory=True).score(pa.table({"text": ["a\nb"] * 2})),
    ]
    for use in uses:
        with pytest.warns(InputWarning, match="^2 of the values have several lines.*--split-lines"):
            use()
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        spark_npmle.load(model).score(["a b\n"])
    with pytest.raises(InputError, match="--split-lines does not apply"):
        jobs.estimate(source, tmp_path / "plain", split_lines=True)


@pytest.mark.parametrize("tokenizer", ["whitespace", "words"])
def test_markers_inside_a_row_and_overlong_tokens_are_scored_as_unknown(tmp_path, tokenizer):
    trained(tmp_path, LINES, **KN | {"tokenizer": tokenizer})
    asked = ["w1 <s> w2 </s> w1", f"<s> w1 {'x' * 100_001} w2 new w1 </s>"]
    expected = pytest.approx([NAIVE.log_probability(["w1", "?", "w2", "?", "w1"])] * 2)
    rows, held = scored(tmp_path, asked)[1], spark_npmle.load(tmp_path / "model", in_memory=True)
    assert (rows["unseen_tokens"], rows["log_probability"]) == ([2, 2], expected)
    assert held.score(asked)["log_probability"].to_pylist() == expected
    assert [held.log_probabilities(line).sum() for line in asked] == expected


@pytest.mark.parametrize(
    "context", ["", "w1", "w9 new", LINES[0], LINES[1][:5], "w1 w2\n", "w1\nw2"]
)
def test_next_words_agree_with_a_search_of_the_whole_vocabulary(held, context):
    words = [w if w in NAIVE.words else "<unk>" for w in context.split("\n")[-1].split()]
    expected = {word: NAIVE.probability(("<s>", *words)[-2:], word) for word in NAIVE.words}
    everything = held.next_words(context, k=10**6)
    assert dict(everything) == pytest.approx(expected)
    assert [p for _, p in everything] == pytest.approx(sorted(expected.values(), reverse=True))
    assert [held.next_words(context, k) for k in (0, 1, 10)] == [everything[:k] for k in (0, 1, 10)]


def test_a_model_of_characters_predicts_what_follows_a_space(tmp_path):
    trained(tmp_path, ["ab cd"] * 3, **KN | {"tokenizer": "characters"})
    model = spark_npmle.load(tmp_path / "model", in_memory=True)
    assert [model.next_words(start, 1)[0][0] for start in ("ab", "ab ")] == ["▁", "c"]


def test_lists_of_tokens_are_texts_and_other_things_are_refused(held):
    assert np.array_equal(held.log_probabilities(["w1", "w2"]), held.log_probabilities("w1 w2"))
    assert held.next_words(["w1", "w2"]) == held.next_words("w1 w2")
    for wrong in (None, 5, [1], "\ud800\n"):
        with pytest.raises(InputError, match="one text"):
            held.log_probabilities(wrong)
    with pytest.raises(InputError, match="k must be"):
        held.next_words("w1", -1)


def sentencepiece_file(folder):
    library = pytest.importorskip("sentencepiece")
    options = {"model_prefix": str(folder / "pieces"), "vocab_size": 60, "minloglevel": 2}
    library.SentencePieceTrainer.train(sentence_iterator=iter(LINES), num_threads=1, **options)
    processor = library.SentencePieceProcessor(model_file=str(folder / "pieces.model"))
    return folder / "pieces.model", processor.encode_as_pieces


def hugging_face_file(folder):
    library = pytest.importorskip("tokenizers")
    pieces = ["<unk>", "▁", "w", "▁w", "▁w1", *"0123456789", "12", "20"]
    vocabulary = [[piece, -1.0] for piece in pieces]
    spaces = {"type": "Metaspace", "replacement": "▁", "prepend_scheme": "always", "split": True}
    model = {"type": "Unigram", "unk_id": 0, "vocab": vocabulary}
    settings = json.dumps({"version": "1.0", "pre_tokenizer": spaces, "model": model})
    tokenizer = library.Tokenizer.from_str(settings).compile()
    return text(folder / "tokenizer.json", [settings]), tokenizer.tokenize


@pytest.mark.parametrize("make", [sentencepiece_file, hugging_face_file])
def test_documents_in_subwords_score_as_their_library_and_kenlm_do_line_by_line(tmp_path, make):
    file, pieces = make(tmp_path)
    source, model = documents(tmp_path / "in.jsonl", ["\n".join(LINES)]), tmp_path / "model"
    jobs.estimate(
        source, model, order=4, method="kneser-ney", tokenizer_file=file, split_lines=True
    )
    file.unlink()
    reader = pytest.importorskip("kenlm").Model(str(exported(model)))
    texts = ["\n".join(language(seed, 5)) for seed in range(3)] + [
        "W1 <b> caf\u00e9\n\n  w2  \u6c34 "
    ]
    theirs = [
        sum(
            reader.score(" ".join(pieces(line))) * math.log(10) for line in each.split("\n") if line
        )
        for each in texts
    ]
    for loaded in (spark_npmle.load(model), spark_npmle.load(model, in_memory=True)):
        assert loaded.score(texts)["log_probability"].to_pylist() == pytest.approx(theirs, 1e-5)
