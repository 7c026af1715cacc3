"""The text of an ARPA file, as KenLM and SRILM read it."""

import gzip
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import InputError
from spark_npmle.core._arrays import Floats
from spark_npmle.kinds.backoff.maths._words import Words
from spark_npmle.storage._location import Location

FOOTER = b"\n\\end\\\n"

# KenLM takes this for another spelling of <unk>.
CAPITAL_UNKNOWN = "<UNK>"

# By custom, the logarithm that stands for the probability 0 of <s>.
_NEVER = 1e-99


def is_arpa(file: Location) -> bool:
    """Say whether a file, compressed or not, begins as an ARPA file does."""
    try:
        with file.open() as stream:
            text = gzip.GzipFile(fileobj=stream) if file.name.endswith(".gz") else stream
            start = text.read(64)
    except (OSError, EOFError):
        return False
    return start.lstrip().startswith(b"\\data\\")


def check_symbols(symbols: pa.Array) -> None:
    """Refuse symbols with white space or NUL, which a reader of ARPA files would split."""
    spaced = symbols.filter(pc.match_substring_regex(symbols, r"[\s\v\x00]"))
    if len(spaced):
        raise InputError(
            f"An ARPA file cannot hold a symbol with white space or NUL in it, and this model has "
            f"{len(spaced):,}, such as {spaced[0].as_py()[:60]!r}. Replace it in the input, or "
            "estimate with a --tokenizer that splits there."
        )


def header(sizes: Sequence[int]) -> bytes:
    """Return the start of an ARPA file, which lists the number of n-grams of each order."""
    counts = (f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
    return f"\\data\\\n{''.join(counts)}".encode()


def section(order: int) -> bytes:
    """Return the heading of one order's n-grams in an ARPA file."""
    return f"\n\\{order}-grams:\n".encode()


def lines(symbols: pa.Array, words: Words, probability: Floats, backoff: Floats | None) -> bytes:
    """Return an ARPA line for each n-gram: log-probability, words and log back-off weight.

    `words` has a row of indices into `symbols` for each. The top order has no `backoff`.
    """
    spelled = [symbols.take(np.ascontiguousarray(column)) for column in words.T]
    fields = [_logarithms(probability), pc.binary_join_element_wise(*spelled, " ")]
    fields += [] if backoff is None else [_logarithms(backoff)]
    rows = pc.binary_join_element_wise(*fields, "\t").cast(pa.large_string())
    ended = pa.concat_arrays([rows, pa.array([""], rows.type)])
    whole = pa.LargeListArray.from_arrays([0, len(rows) + 1], ended)
    text: bytes = pc.binary_join(whole, pa.scalar("\n", rows.type))[0].as_buffer().to_pybytes()
    return text


def _logarithms(values: Floats) -> pa.Array:
    """Return base-10 logarithms as text, with just the digits that a 32-bit float needs."""
    return pa.array(np.log10(np.where(values > 0, values, _NEVER)).astype(np.float32)).cast(
        pa.string()
    )
