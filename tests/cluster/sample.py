"""Small logs for the cluster's tests, and reading what a job stored without the product's help."""

import json
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# The options that choose each kind of model.
KINDS = {"plain": {}, "documents": {"documents": "row"}, "backoff": {"order": 3}}


def lines_of(seed):
    """Return 150 lines of accented words that follow Zipf's law."""
    random = np.random.default_rng(seed)
    return [
        " ".join(f"é{rank}" for rank in random.zipf(1.4, length))
        for length in random.integers(1, 12, 150)
    ]


def text_of(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def word_counts(lines):
    return Counter(" ".join(lines).split())


class LocalDirectory:
    """A directory on the local disk, with the methods of a `Bucket` or an `HdfsDirectory`."""

    def __init__(self, path):
        self.path = path

    def write(self, name, content):
        (self.path / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).write_bytes(content)

    def read(self, name):
        return (self.path / name).read_bytes()

    def files(self):
        found = [path for path in self.path.rglob("*") if path.is_file()]
        return sorted(str(path.relative_to(self.path)) for path in found)


def rows_of(place, directory):
    """Return the rows of the parquet files under a directory of a bucket, HDFS or the disk."""
    names = [n for n in place.files() if n.startswith(f"{directory}/") and n.endswith(".parquet")]
    assert names, f"{directory} has no parquet files"
    tables = [pq.read_table(pa.BufferReader(place.read(name))) for name in names]
    return [row for table in tables for row in table.to_pylist()]


def column_in(place, model, name):
    """Return a column of a model's `probabilities/`, by symbol."""
    rows = rows_of(place, f"{model}/probabilities")
    found = {row["symbol"]: row[name] for row in rows}
    assert len(found) == len(rows)
    return found


def counts_in(place, model):
    """Return a model's counts, less the marks that a language model adds to the words."""
    counts = column_in(place, model, "count")
    return {symbol: n for symbol, n in counts.items() if symbol not in ("<s>", "</s>", "<unk>")}


def latest_model(place, corpus):
    """Return the directory of a corpus's latest model, as its log names it."""
    entries = [name for name in place.files() if name.startswith(f"{corpus}/log/0")]
    return f"{corpus}/{json.loads(place.read(max(entries)))['model']}"
