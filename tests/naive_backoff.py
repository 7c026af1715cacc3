"""Interpolated modified Kneser-Ney from its definition, and what its tests share."""

import math
from collections import Counter, defaultdict

import numpy as np
import pyarrow.parquet as pq

from spark_npmle import jobs

from support import write

WORDS = {"format": "text", "tokenizer": "whitespace"}


class KneserNey:
    def __init__(self, sentences, order, prune=(0,), vocabulary=None, alphabet_size=0):
        self.order, self.raw, self.alphabet_size = order, Counter(), alphabet_size
        for sentence in filter(None, sentences):
            words = ("<s>", *sentence, "</s>")
            for end in range(2, len(words) + 1):
                self.raw.update(words[start:end] for start in range(max(end - order, 0), end))
        extensions = Counter(gram[1:] for gram in self.raw)
        self.followers = defaultdict(dict)
        for gram, raw in self.raw.items():
            is_raw = len(gram) == order or gram[0] == "<s>"
            self.followers[gram[:-1]][gram[-1]] = raw if is_raw else extensions[gram]
        self.thresholds = [*prune, *[prune[-1]] * order]
        common = {word for word in self.followers[()] if self.raw[word,] > self.thresholds[0]}
        self.words = {"<unk>", "</s>", *(vocabulary or common)}
        self.discounts = [self._discounts(length) for length in range(order)]

    def _discounts(self, length):
        rows = (row for context, row in self.followers.items() if len(context) == length)
        n = Counter(count for row in rows for count in row.values())
        if n[1] and n[2] and n[3]:
            y = n[1] / (n[1] + 2 * n[2])
            found = [k - (k + 1) * y * n[k + 1] / n[k] for k in (1, 2, 3)]
            if min(found) > 1e-9:
                return found
        return [0.5, 1.0, 1.5]

    def probability(self, context, word):
        uniform = 1 / max(len(self.words), self.alphabet_size)
        lower = self.probability(context[1:], word) if context else uniform
        row, length = self.followers.get(context, {}), len(context)
        kept = {
            each: count - self.discounts[length][min(count, 3) - 1]
            for each, count in row.items()
            if (
                self.raw[*context, each] > self.thresholds[length]
                if context
                else each in self.words
            )
        }
        total = sum(row.values())
        return (kept.get(word, 0) + (total - sum(kept.values())) * lower) / total if row else lower

    def log_probability(self, sentence):
        words = ("<s>", *(word if word in self.words else "<unk>" for word in sentence), "</s>")
        return sum(
            math.log(self.probability(words[max(at - self.order + 1, 0) : at], words[at]))
            for at in range(1, len(words))
        )


class Arpa:
    """A back-off model from the text of a tidy ARPA file, in dictionaries."""

    def __init__(self, content):
        rows = [line.split("\t") for line in content.splitlines() if "\t" in line]
        self.listed = {tuple(row[1].split(" ")): 10 ** float(row[0]) for row in rows}
        self.backoff = {tuple(row[1].split(" ")): 10 ** float(row[2]) for row in rows if row[2:]}
        self.words = {gram[0] for gram in self.listed if len(gram) == 1} - {"<s>"}

    def probability(self, context, word):
        if (*context, word) in self.listed or not context:
            return self.listed[(*context, word)]
        return self.backoff.get(context, 1) * self.probability(context[1:], word)

    def known(self, words):
        return tuple(word if (word,) in self.listed else "<unk>" for word in words)

    def log_probabilities(self, sentence):
        words = self.known(["<s>", *sentence, "</s>"])
        return [math.log(self.probability(words[:at], words[at])) for at in range(1, len(words))]


def exported(model):
    jobs.export(model, model.with_suffix(".arpa"), overwrite=True, engine="duckdb")
    return model.with_suffix(".arpa")


def language(seed, lines, words=300, grammar=0):
    """Return lines in which each word leans on the one before, and some words come in bursts."""
    grammar, random = np.random.default_rng(grammar), np.random.default_rng(seed)
    habits, result = grammar.zipf(1.3, (words, 4)) % words, []
    for line in range(lines):
        if line % 50 == 0:
            names = random.integers(words, 20 * words, 8)
        sentence = [0]
        for draw in random.random(random.integers(3, 12)):
            choices = habits[sentence[-1] % words] if draw < 0.6 else names
            sentence.append(random.choice(choices) if draw < 0.75 else random.zipf(1.2) % words)
        result.append(" ".join(f"w{word}" for word in sentence[1:]))
    return result


def text(path, lines):
    return write(path, "".join(f"{line}\n" for line in lines))


def trained(tmp_path, lines, **options):
    source = text(tmp_path / "train.txt", lines)
    return jobs.estimate(source, tmp_path / "model", overwrite=True, **WORDS | options)


def scored(tmp_path, lines, model="model", **options):
    """Return the summary of the lines' scores, and their columns."""
    source, output = text(tmp_path / "test.txt", lines), tmp_path / "scores"
    summary = jobs.score(source, tmp_path / model, output, overwrite=True, format="text", **options)
    return summary, pq.read_table(output).to_pydict()
