"""The little that the driver collects: the profile, what was skipped, and the top symbols."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np

from spark_npmle._errors import InputError, warn
from spark_npmle.core._profile import Profile
from spark_npmle.engines._frames import Frame
from spark_npmle.engines._protocol import Engine
from spark_npmle.steps._counts import EMPTY, EXCLUDED, UNKNOWN
from spark_npmle.steps._recipe import Recipe

TOP_SYMBOLS = 10

# Singletons that are this share of the tokens, and this many, suggest values that are no symbols.
_NEARLY_ALL = 0.9
_MANY = 100


@dataclass(frozen=True)
class Tally:
    """The profile of the symbols that are kept, and how much was skipped."""

    profile: Profile
    # For each reason to skip: how many tokens, and how many distinct symbols.
    tokens: Counter[str]
    symbols: Counter[str]

    @property
    def rows(self) -> int:
        """The number of distinct symbols that were not skipped, including those with count zero."""
        return int(self.profile.symbols.sum())

    @property
    def skipped(self) -> dict[str, int]:
        """The number of tokens that were skipped, by reason."""
        return {reason: self.tokens[reason] for reason in (EMPTY, EXCLUDED, UNKNOWN)}


def tally(engine: Engine, counts: Frame) -> Tally:
    """Collect how many symbols have each count, and how many tokens and symbols were skipped.

    `counts` has a row for each symbol, with its `count` and in `skipped` the reason why it is left
    out, or null. Skipped symbols are totalled by reason, and are not in the profile.
    """
    rows = engine.collect(counts.group_by("skipped", "count").agg(symbols=nw.len()))
    tokens: Counter[str] = Counter()
    symbols: Counter[str] = Counter()
    for row in rows:
        if row["skipped"] is not None:
            tokens[row["skipped"]] += row["count"] * row["symbols"]
            symbols[row["skipped"]] += row["symbols"]
    kept = [(row["count"], row["symbols"]) for row in rows if row["skipped"] is None]
    table = np.array(kept, np.int64).reshape(-1, 2)
    return Tally(Profile(table[:, 0], table[:, 1]), tokens, symbols)


def check_tally(engine: Engine, found: Tally, counts: Frame, recipe: Recipe) -> None:
    """Refuse counts that no model can be made of, and warn of those that look unintended.

    It raises InputError if there are no tokens, or symbols outside --vocabulary without
    --drop-unknown. It warns if --exclude matched nothing, if zeros close the alphabet, or if whole
    values are the symbols and nearly all occur just once.
    """
    if found.symbols[UNKNOWN] and not recipe.drop_unknown:
        outside = counts.filter(nw.col("skipped") == UNKNOWN)
        examples = ", ".join(repr(row["symbol"][:40]) for row in _commonest(engine, outside, 5))
        raise InputError(
            f"{found.symbols[UNKNOWN]:,} symbols of the input are not in --vocabulary, such as "
            f"{examples}. Add them to it, or give --drop-unknown."
        )
    if not found.profile.tokens:
        reasons = sorted(found.tokens.items())
        skipped = ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in reasons)
        raise InputError(
            f"There are no symbols in the input{f' (skipped: {skipped})' if skipped else ''}. "
            "Check --column, --tokenizer and --ngram."
        )
    if recipe.tokenizing.exclude and not found.symbols[EXCLUDED]:
        warn("--exclude matched no symbol of the input.")
    fitting, zeros = recipe.fitting, int(found.profile.symbols_with(0))
    if zeros and not (recipe.has_vocabulary or fitting.alphabet_size or fitting.min_count > 1):
        warn_of_zero_counts(zeros)
    singletons, tokens = int(found.profile.symbols_with(1)), found.profile.tokens
    if recipe.tokenizing.keeps_bytes and singletons > max(_NEARLY_ALL * tokens, _MANY):
        warn(
            "Nearly every value occurs just once, and each is taken as one symbol. If they are "
            "sentences, give a --tokenizer; if the rows are aggregated, --count-column."
        )


def warn_of_zero_counts(zeros: int) -> None:
    """Warn that so many symbols with a count of zero have closed the alphabet."""
    warn(
        f"{zeros:,} symbol(s) have a count of zero, so the table is taken to list every symbol "
        "that exists, and no others will be forecast. If there may be others, give "
        "--open-alphabet, which ignores such rows. If not, "
        "--alphabet-size or --vocabulary silences this."
    )


def top_symbols(engine: Engine, probabilities: Frame, profile: Profile) -> list[dict[str, Any]]:
    """Return the rows of the commonest symbols.

    The profile says how large their counts must be, which lets the engine skip nearly all others.
    """
    enough = int(np.searchsorted(np.cumsum(profile.symbols[::-1]), TOP_SYMBOLS))
    least = max(int(profile.counts[::-1][min(enough, profile.counts.size - 1)]), 1)
    return _commonest(engine, probabilities.filter(nw.col("count") >= least), TOP_SYMBOLS)


def _commonest(engine: Engine, counts: Frame, number: int) -> list[dict[str, Any]]:
    """Collect this number of rows with the highest counts. Ties go by symbol."""
    return engine.collect(counts.sort("count", "symbol", descending=[True, False]).head(number))
