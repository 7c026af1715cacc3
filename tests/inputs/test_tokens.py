"""The Python tokenizer, against the naive one."""

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_npmle import InputError
from spark_npmle.text._options import TOKENIZERS, Tokenizing
from spark_npmle.text._tokenizers import ngrams, tokenize

import naive
from support import TEXTS

SPLITTERS = [name for name in TOKENIZERS if name not in ("names", "template")]


@settings(max_examples=150)
@given(st.lists(st.none() | TEXTS), st.sampled_from(SPLITTERS), st.booleans(), st.integers(1, 3))
def test_any_batch_gives_each_rows_naive_ngrams(rows, tokenizer, lowercase, n):
    sliced = pa.array(["before", *rows], pa.string())[1:]
    found = ngrams(tokenize(sliced, Tokenizing(tokenizer, lowercase)), n).to_pylist()
    tokens = [naive.tokens(row or "", tokenizer, lowercase) for row in rows]
    assert found == [[" ".join(t[i : i + n]) for i in range(len(t) - n + 1)] for t in tokens]


def test_a_lists_elements_are_symbols_or_one_text():
    rows = pa.array([["A b", None, " ", "c"], None, []])
    assert tokenize(rows, Tokenizing("none", False)).to_pylist() == [["A b", "c"], [], []]
    assert tokenize(rows, Tokenizing("words", True)).to_pylist() == [["a", "b", "c"], [], []]


def test_a_symbol_past_the_limit_is_refused_but_a_long_line_is_not():
    assert len(tokenize(pa.array(["ab " * 100_000]), Tokenizing("words", True))[0]) == 100_000
    with pytest.raises(InputError, match="100,000 characters"):
        tokenize(pa.array(["é" * 100_001]), Tokenizing("words", True))
