"""What a symbol is, on both engines."""

import pyarrow.parquet as pq
import pytest
import regex
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import jobs
from spark_npmle.kinds.plain import _counts
from spark_npmle.text._options import TOKENIZERS
from spark_npmle.workflows import _input_counts

import naive
from support import TEXTS, column_of, counts, estimate, write

pytestmark = pytest.mark.usefixtures("engine")


@pytest.mark.parametrize(
    ("tokenizer", "ngram"),
    [
        *((name, 1) for name in TOKENIZERS if name not in ("names", "template")),
        ("words", 2),
        ("characters", 3),
    ],
)
@settings(max_examples=2)
@given(st.lists(TEXTS, min_size=60, max_size=60), st.booleans())
def test_any_unicode_text_is_counted_and_scored_as_the_naive_tokenizer_splits_it(
    tmp_path, tokenizer, ngram, lines, lowercase
):
    lines = [*lines, "one whole line", "one whole line"]
    path = write(tmp_path / "a.parquet", {"text": lines})
    options = {"tokenizer": tokenizer, "ngram": ngram, "lowercase": lowercase}
    assert counts(tmp_path, path, **options) == naive.count(lines, **options)
    jobs.score(path, tmp_path / "model", tmp_path / "out", unit="text", overwrite=True)
    scores = pq.read_table(tmp_path / "out").to_pydict()
    assert scores["tokens"] == [sum(naive.count([line], **options).values()) for line in lines]
    assert not any(scores["unseen_tokens"])


def test_joiners_stay_inside_a_word_and_what_cannot_be_seen_vanishes(tmp_path):
    lines = {
        "می\u200cروم क्\u200dषमा \u200cend\u200d": ["می\u200cروم", "क्\u200dषमा", "end"],
        "re\u00adport no\u2060break zero\u200bwidth": ["report", "nobreak", "zero", "width"],
        "\x1b[1;31mERROR\x1b[0m dis\x1b[Kk \x1b[2 qok\x1b(B\x1b[m": ["error", "disk", "ok"],
        "\x1b]8;;http://a.example/x\x1b\\link\x1b]8;;\x07 \x9b32mgreen": ["link", "green"],
    }
    path, words = write(tmp_path / "a.log", "\n".join(lines)), list(lines.values())
    assert counts(tmp_path, path) == {word: 1 for row in words for word in row}
    assert counts(tmp_path, path, ngram=2)["error disk"] == 1


def test_every_letter_of_unicode_is_one_whatever_the_engines_own_tables_say(tmp_path):
    signs = [chr(code) for code in range(0x100, 0x3_4000) if not 0xD800 <= code < 0xE000]
    # Stretches of one kind of character are long, so a sample of the ideographs will do.
    signs = [sign for sign in signs if sign < "\U0001f000" or ord(sign) % 32 == 0]
    lines = [f"x{sign}x" for sign in signs if not regex.match(r"\s|\p{Cf}", sign)]
    result = estimate(tmp_path, write(tmp_path / "a.txt", "\n".join(lines)), lowercase=False)
    cut = sum(not regex.match(r"[\p{L}\p{M}\p{N}\u2019]", line[1]) for line in lines)
    assert column_of(result, "count")["x"] == 2 * cut


def test_characters_are_tokens_and_a_run_of_white_space_is_one_mark(tmp_path):
    path = write(tmp_path / "a.txt", " Ab \t e\u0301😀\n\n")
    result = estimate(tmp_path, path, tokenizer="characters")
    assert column_of(result, "count") == dict.fromkeys("Ab▁é😀", 1)
    assert result["skipped"]["empty"] == 1


@pytest.mark.parametrize(
    "odd", [[], ["W1", " w2", None, "", "NEW", "SKIP"], [f"W{n}" for n in range(60)]], ids=len
)
def test_large_input_gives_the_same_counts_however_many_pieces_are_respelled(
    tmp_path, monkeypatch, odd
):
    monkeypatch.setattr(_input_counts, "LARGE_INPUT", 0)
    assert _counts._FEW_SHARE * 100 > 6
    values = [*(f"w{n % 100}" for n in range(150)), "skip", *odd]
    path = write(tmp_path / "a.parquet", {"w": values})
    result = estimate(tmp_path, path, lowercase=True, exclude="skip")
    expected = naive.count(filter(None, values), "none", lowercase=True)
    assert result["skipped"]["excluded"] == expected.pop("skip")
    assert result["skipped"]["empty"] == sum(not value for value in values)
    assert column_of(result, "count") == expected
