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

# By custom, the logarithm that stands for the probability 0 of <s>.
_NEVER = 1e-99


def is_arpa(file: Location) -> bool:
    """Say whether a file, compressed or not, begins as an ARPA file does."""
    try:
        with file.open() as stream:
            start = (gzip.GzipFile(fileobj=stream) if file.name.endswith(".gz") else stream).read(
                64
            )
    except (OSError, EOFError):
        return False
    return start.lstrip().startswith(b"\\data\\")


def check_symbols(symbols: pa.Array) -> None:
    """Refuse symbols that a reader would take for two."""
    spaced = symbols.filter(pc.match_substring_regex(symbols, r"[\s\v\x00]"))
    if len(spaced):
        raise InputError(
            f"An ARPA file cannot hold a symbol with white space or NUL in it, and this model has "
            f"{len(spaced):,}, such as {spaced[0].as_py()[:60]!r}. Replace it in the input, or "
            "estimate with a --tokenizer that splits there."
        )


def header(sizes: Sequence[int]) -> bytes:
    counts = (f"ngram {order}={size}\n" for order, size in enumerate(sizes, 1))
    return f"\\data\\\n{''.join(counts)}".encode()


def section(order: int) -> bytes:
    return f"\n\\{order}-grams:\n".encode()


def lines(symbols: pa.Array, words: Words, probability: Floats, backoff: Floats | None) -> bytes:
    """Return a line for each n-gram. Those of the top order have no back-off weights."""
    spelled = [symbols.take(np.ascontiguousarray(column)) for column in words.T]
    fields = [_logarithms(probability), pc.binary_join_element_wise(*spelled, " ")]
    fields += [] if backoff is None else [_logarithms(backoff)]
    rows = pc.binary_join_element_wise(*fields, "\t").cast(pa.large_string())
    ended = pa.concat_arrays([rows, pa.array([""], rows.type)])
    whole = pa.LargeListArray.from_arrays([0, len(rows) + 1], ended)
    text: bytes = pc.binary_join(whole, pa.scalar("\n", rows.type))[0].as_buffer().to_pybytes()
    return text


def _logarithms(values: Floats) -> pa.Array:
    """Return the shortest decimals that give the 32-bit floats which readers keep."""
    return pa.array(np.log10(np.maximum(values, _NEVER)).astype(np.float32)).cast(pa.string())
