"""The two sources of n-grams, text and a corpus's stored counts, read in one form."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import narwhals as nw
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Ints
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._mapper import Mapper
from spark_npmle.kinds.backoff.maths._words import MARKERS, UNKNOWN, Words, windows
from spark_npmle.kinds.backoff.steps._folds import assign_documents, by_line
from spark_npmle.kinds.backoff.steps._lines import count_several_lines
from spark_npmle.kinds.backoff.steps._sentences import dictionary_encode, sentences_of
from spark_npmle.steps import _counts as reasons
from spark_npmle.text._options import Tokenizing
from spark_npmle.text._tokenizers import as_texts

# An n-gram has a space between its words, in which "%" is "%25" and a space "%20".
COUNTS = pa.schema({"ngram": pa.string(), "document": pa.int64(), "count": pa.int64()})


SEVERAL_LINES, NOT_NFC = "several_lines", "not_nfc"


@dataclass(frozen=True)
class Occurrences:
    """N-grams of the top order, as places in `symbols`, each `count` times in a `document`."""

    symbols: pa.Array
    words: Words
    document: Words
    count: Ints
    skipped: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class GramSource:
    """A source of n-grams: a frame, and the function that finds them in a chunk of its rows."""

    frame: Frame
    read: Callable[[pa.Table], Occurrences]
    order: int
    # Counts the values of a chunk that call for a warning, by SEVERAL_LINES and NOT_NFC.
    remarks: Callable[[pa.Table], dict[str, int]] = lambda table: {}


def from_text(
    rows: Frame,
    order: int,
    tokenizing: Tokenizing,
    *,
    by_row: bool,
    split_lines: bool,
    vocabulary: pa.Array | None,
    drop_unknown: bool,
) -> GramSource:
    """Return a source of the n-grams in rows of text.

    Args:
        rows: The text in `value`, its `weight`, and perhaps its document's hash in `content`.
        order: The number of words in an n-gram.
        tokenizing: How the text is split into words.
        by_row: Whether each row is a document of its own.
        split_lines: Whether each line of a row is a sentence.
        vocabulary: The words that are allowed, or None for all.
        drop_unknown: Whether other words count as <unk>. If not, they raise InputError.
    """

    def read(table: pa.Table) -> Occurrences:
        """Tokenize a chunk of rows, and return its n-grams with their documents and counts.

        Words outside the vocabulary become <unk> with `drop_unknown`, and otherwise raise
        InputError. The result also counts those words, and the empty rows that were skipped.
        """
        if split_lines:
            table = by_line(table, tokenizing, by_row)
        weights = table["weight"].to_numpy()
        kept, documents, shares = assign_documents(table, weights, by_row)
        found = sentences_of(table["value"].take(kept).combine_chunks(), tokenizing)
        tokens, lengths = found.tokens, found.lengths
        skipped = {reasons.EMPTY: int(shares[lengths == 0].sum()), reasons.UNKNOWN: 0}
        used = (lengths > 0) & (shares > 0)
        if not shares.all():
            tokens = tokens[np.repeat(used, lengths)]
        lengths, documents, shares = lengths[used], documents[used], shares[used]
        if vocabulary is not None:
            unknown = ~pc.is_in(found.symbols, vocabulary).to_numpy(zero_copy_only=False)
            unknown[: len(MARKERS)] = False
            outside = unknown[tokens]
            if outside.any() and not drop_unknown:
                raise InputError(
                    f"The symbol {found.symbols[tokens[outside][0]].as_py()[:60]!r} is not in the "
                    "--vocabulary. Add it, or give --drop-unknown to count such symbols as <unk>."
                )
            skipped[reasons.UNKNOWN] = int(np.repeat(shares, lengths)[outside].sum())
            tokens = np.where(outside, UNKNOWN, tokens)
        document, count = np.repeat(documents, lengths + 1), np.repeat(shares, lengths + 1)
        return Occurrences(found.symbols, windows(tokens, lengths, order), document, count, skipped)

    def remarks(table: pa.Table) -> dict[str, int]:
        """Count the values whose line breaks are ignored, and those with a word that NFC alters."""
        values = table["value"].combine_chunks()
        return {
            SEVERAL_LINES: 0 if split_lines else count_several_lines(values, tokenizing),
            NOT_NFC: _count_not_nfc(values) if tokenizing.normalize else 0,
        }

    return GramSource(rows.with_columns(nw.col("weight").cast(nw.Int64)), read, order, remarks)


def _count_not_nfc(values: pa.Array) -> int:
    """Return how many of the values have a word that is not in Unicode's normal form C."""
    texts = as_texts(values)
    unusual = texts.filter(pc.invert(pc.string_is_ascii(texts))).to_pylist()
    is_nfc = partial(unicodedata.is_normalized, "NFC")
    return sum(not is_nfc(text) and not all(map(is_nfc, text.split())) for text in unusual)


def from_counts(counts: Frame, order: int) -> GramSource:
    """Return a source of the n-grams in a stored table of counts, as `as_counts` makes it."""

    def read(table: pa.Table) -> Occurrences:
        """Split a chunk of stored n-grams into words, and return them with their counts."""
        words = pc.split_pattern(table["ngram"].combine_chunks(), " ").flatten()
        symbols, places = dictionary_encode(words, MARKERS)
        symbols = pc.replace_substring(pc.replace_substring(symbols, "%20", " "), "%25", "%")
        document = table["document"].to_numpy().astype(np.int32)
        return Occurrences(symbols, places.reshape(-1, order), document, table["count"].to_numpy())

    return GramSource(counts, read, order)


def as_counts(mapper: Mapper, source: GramSource) -> Frame:
    """Return a table of how often each n-gram of the top order occurs in each document."""
    read = source.read

    def as_strings(table: pa.Table) -> pa.Table:
        """Return a chunk's n-grams as strings, each with its document and count.

        The words are joined by spaces. Within a word, "%" is written "%25" and a space "%20".
        """
        found = read(table)
        symbols = pc.replace_substring(pc.replace_substring(found.symbols, "%", "%25"), " ", "%20")
        ngrams = pc.binary_join_element_wise(*(symbols.take(each) for each in found.words.T), " ")
        return pa.table([ngrams, found.document.astype(np.int64), found.count], schema=COUNTS)

    return summed(mapper.map_rows(source.frame, as_strings, COUNTS))


def summed(counts: Frame) -> Frame:
    """Add up `count` over the rows that agree in all other columns, and drop totals of zero."""
    keys = [name for name in counts.columns if name != "count"]
    totals = counts.group_by(keys).agg(nw.col("count").sum().cast(nw.Int64))
    return totals.filter(nw.col("count") != 0)
