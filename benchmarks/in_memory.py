"""Small calls to a model in memory, beside KenLM's Python module, which must be installed.

python benchmarks/in_memory.py [DIRECTORY]

The models are of lm/wikitext2: Kneser-Ney of order 5, which KenLM reads from our export, and a
plain one. The sentences are its test text, cut into runs of 20 words. Each time is the least CPU
time of several rounds, in which the two sides take turns. A DIRECTORY keeps the models for the
next run.
"""

import gzip
import re
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import kenlm
import numpy as np

import spark_npmle
from spark_npmle import jobs

from harness import REPEATS, data, table

SENTENCES, WORDS = 3000, 20


def build(work):
    train = data() / "lm" / "wikitext2" / "train.txt.gz"
    options = {"format": "text", "engine": "duckdb", "overwrite": True}
    jobs.estimate(train, work / "plain", **options)
    jobs.estimate(
        train, work / "model", tokenizer="whitespace", order=5, method="kneser-ney", **options
    )
    jobs.export(work / "model", work / "model.arpa", engine="duckdb")


def sentences():
    words = gzip.decompress((data() / "lm" / "wikitext2" / "test.txt.gz").read_bytes()).split()
    starts = range(0, SENTENCES * WORDS, WORDS)
    return [b" ".join(words[start : start + WORDS]).decode() for start in starts]


def seconds(function, arguments):
    start = time.process_time()
    for argument in arguments:
        function(argument)
    return time.process_time() - start


def row(name, calls, ours, theirs):
    rounds = [(seconds(*ours), seconds(*theirs)) for _ in range(5 * REPEATS)]
    our_time, their_time = np.min(rounds, axis=0) * 1e6 / calls
    return name, f"{our_time:,.1f}", f"{their_time:,.1f}", f"{our_time / their_time:.2f}"


def loaded(path):
    """Return the model in memory, the seconds that took, and the bytes that it holds."""
    start = time.process_time()
    spark_npmle.load(path, in_memory=True)
    spent = time.process_time() - start
    tracemalloc.start()
    model = spark_npmle.load(path, in_memory=True)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return model, spent, held + model.probabilities.nbytes, peak


def main(work):
    if not (work / "model.arpa").exists():
        build(work)
    (model, *of_model), (plain, *of_plain) = loaded(work / "model"), loaded(work / "plain")
    peer, lines = kenlm.Model(str(work / "model.arpa")), sentences()
    expected = np.log(10) * np.array([peer.score(line) for line in lines])
    np.testing.assert_allclose(model.score(lines)["log_probability"], expected, rtol=1e-5)

    symbols = [word for word in " ".join(lines).split() if word.isalpha()][:SENTENCES]
    short = [" ".join(line.split()[:5]) for line in lines]
    findall, singly = re.compile(r"\w+").findall, [[line] for line in lines]
    cases = [
        ("one sentence; kenlm.Model.score", SENTENCES, (model.score, singly), (peer.score, lines)),
        ("3,000 at once; its loop", 1, (model.score, [lines]), (peer.score, lines)),
        ("one symbol; findall, 5 words", SENTENCES, (plain.probability, symbols), (findall, short)),
    ]
    table(("work; peer", "µs", "the peer's µs", "ratio"), (row(*case) for case in cases))
    sizes = [
        ("n-grams", sum(model.summary["ngrams"]), *of_model),
        ("symbols", len(plain.probabilities), *of_plain),
    ]
    table(
        ("model", "CPU seconds to load", "bytes each", "bytes each at the peak, without Arrow's"),
        (
            (f"{size:,} {name}", f"{spent:.1f}", f"{held / size:.0f}", f"{peak / size:.0f}")
            for name, size, spent, held, peak in sizes
        ),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
