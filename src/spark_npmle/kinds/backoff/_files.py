"""Exchanging language models with other programs, as ARPA files: `import` and `export`."""

import gzip
import unicodedata
from collections.abc import Iterator
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from spark_npmle._errors import warn
from spark_npmle.engines._protocol import Work
from spark_npmle.inputs.streams._files import InputFile
from spark_npmle.kinds._kind import Fitted
from spark_npmle.kinds.backoff._arpa_text import CAPITAL_UNKNOWN
from spark_npmle.kinds.backoff._metadata import (
    IMPORTED,
    as_fitted,
    language_model,
    text_options,
    word_profile,
)
from spark_npmle.kinds.backoff._options import FLAG
from spark_npmle.kinds.backoff.maths._words import MARKERS, UNKNOWN
from spark_npmle.kinds.backoff.steps._arpa_file import arpa_pieces
from spark_npmle.kinds.backoff.steps._import import imported
from spark_npmle.steps._recipe import Recipe
from spark_npmle.store._json import JsonObject

# The highest order that KenLM reads, unless it is built for more.
_KENLM_MAX_ORDER = 6

# The tokenizers that drop some of a text's punctuation.
_DROP_PUNCTUATION = ("words", "strip-punctuation", "names", "template")


def from_arpa(work: Work, file: InputFile, recipe: Recipe) -> Fitted:
    """Return the language model in an ARPA file, which is to tokenise text as the recipe says."""
    mapper = work.engine.mapper("import")
    with work.progress.stage("import", f"Importing {file}"):
        model, ngrams = imported(mapper, file)
    details = {
        "method": IMPORTED,
        "modelling": recipe.stored()["modelling"] | {"order": model.order},
        "symbols_seen": len(model.symbols) - len(MARKERS),
        "unseen_mass": float(model.probability[UNKNOWN]),
        "changed_by_nfc": False,
    }
    return as_fitted(mapper, model, ngrams, word_profile(model.counts), details)


def arpa_content(work: Work, fitted: Fitted, name: str) -> Iterator[bytes]:
    """Yield the model as an ARPA file, which is compressed if its name ends in `.gz`."""
    sizes = fitted.metadata["ngrams"]
    pack = partial(gzip.compress, compresslevel=3, mtime=0) if name.endswith(".gz") else bytes
    with work.progress.stage("export", f"Exporting {sum(sizes):,} n-grams"):
        model = language_model(work.engine, fitted)
        yield from arpa_pieces(work.engine.mapper(FLAG), model, sizes, pack)
    for warning in _warnings_for_kenlm(fitted.metadata, model.symbols):
        warn(warning)


def _warnings_for_kenlm(metadata: JsonObject, symbols: pa.Array) -> Iterator[str]:
    """Yield a warning for each reason that KenLM would not score raw text as the model does."""
    if (order := metadata["order"]) > _KENLM_MAX_ORDER:
        yield (
            f"To read a model of order {order}, KenLM must be built with KENLM_MAX_ORDER={order} "
            f"or more. Its default is {_KENLM_MAX_ORDER}."
        )
    if pc.index(symbols, CAPITAL_UNKNOWN).as_py() >= 0:
        yield (
            f"This model has the word {CAPITAL_UNKNOWN}, which KenLM takes for <unk>, so it will "
            "give unknown words wrong scores. Spell it <unk>, or rename it, and estimate again."
        )
    if steps := list(_preparation(metadata, symbols)):
        yield (
            "KenLM takes text as it is, so it will find words unknown that this model knows. "
            f"Prepare its text as the model does: {'; '.join(steps)}. Or estimate with "
            "--tokenizer whitespace --no-normalize, which needs no preparation."
        )


def _preparation(metadata: JsonObject, symbols: pa.Array) -> Iterator[str]:
    """Yield each change that a model makes to the spelling of words, as an instruction."""
    tokenizing, is_changed = text_options(metadata)[0], metadata.get("changed_by_nfc")
    if tokenizing.lowercase:
        yield "put it in lower case"
    if tokenizing.tokenizer in _DROP_PUNCTUATION:
        yield f"drop its punctuation and split it, as --tokenizer {tokenizing.tokenizer} does"
    if is_changed:
        yield "put it in Unicode's normal form NFC"
    elif is_changed is None and tokenizing.normalize and _may_come_from_nfc(symbols):
        yield "put it in Unicode's normal form NFC, if it is not in that already"


def _may_come_from_nfc(symbols: pa.Array) -> bool:
    """Say whether a symbol has an accent or another mark, so that NFC may have changed it.

    No more can be told of a corpus, whose stored counts do not show how its text was spelled.
    """
    unusual = symbols.filter(pc.invert(pc.string_is_ascii(symbols)))
    has_marks = pc.any(pc.match_substring_regex(unusual, r"\p{M}")).as_py()
    return has_marks or not all(unicodedata.is_normalized("NFD", s) for s in unusual.to_pylist())
