"""The sample that --calibrate-on names: text that a model is fitted to predict, but not counted."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_npmle._errors import InputError
from spark_npmle.kinds.backoff.maths._words import Words, windows
from spark_npmle.kinds.backoff.steps._lines import sentence_texts
from spark_npmle.kinds.backoff.steps._sentences import Sentences, sentences_of
from spark_npmle.kinds.backoff.steps._word_counts import ids_of
from spark_npmle.text._options import Tokenizing

# Of a longer sample, this many tokens are used. Every task is sent them all.
MOST_SAMPLE_TOKENS = 200_000


@dataclass(frozen=True)
class TextSample:
    """A sample's sentences, at least one of which has a token."""

    sentences: Sentences

    @classmethod
    def of(cls, values: pa.Array, tokenizing: Tokenizing, split_lines: bool) -> "TextSample":
        """Tokenize a sample's values as `score` would, refusing a sample without tokens."""
        texts, _ = sentence_texts(values, tokenizing, split_lines)
        sentences = sentences_of(texts, tokenizing, lenient=True)
        if not sentences.tokens.size:
            raise InputError(
                "The sample of --calibrate-on has no symbols, as this model tokenises it."
            )
        return cls(sentences)

    @property
    def size(self) -> int:
        """The number of n-grams that are used: one for each token and each sentence's end."""
        found = self.sentences
        return min(found.tokens.size + int(np.count_nonzero(found.lengths)), MOST_SAMPLE_TOKENS)

    def ngrams(self, symbols: pa.Array, order: int) -> Words:
        """Return the n-grams that end at its tokens and sentences' ends, as ids in `symbols`."""
        found = self.sentences
        tokens = ids_of(found.symbols, symbols).take(found.tokens)
        words = windows(tokens, found.lengths[found.lengths > 0], order)
        if len(words) <= MOST_SAMPLE_TOKENS:
            return words
        # At random, since lines of one length would put every n-th token at one place in them.
        chosen = np.random.default_rng(0).choice(len(words), MOST_SAMPLE_TOKENS, replace=False)
        return words[np.sort(chosen)]
