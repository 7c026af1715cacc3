"""Made-up logs with groups and times, and a model's tables read without the package."""

import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

MONDAY = datetime.datetime(2024, 1, 1)
BOTH = {"column": "word", "group_column": "host", "time_column": "time"}


def day(number):
    return MONDAY + datetime.timedelta(days=int(number))


def events(days=6, hosts=8, size=60, seed=0):
    """Each host favours words of its own, and the favourites move on each day. One host is null."""
    random = np.random.default_rng(seed)
    when = np.repeat(np.arange(days), size)
    host = random.integers(hosts, size=when.size)
    word = random.zipf(1.6, when.size) % 40 + (random.random(when.size) < 0.7) * (3 * host + when)
    return pa.table(
        {
            "time": [day(each) for each in when],
            "host": [f"hôte-number-{each}" if each else None for each in host],
            "word": [f"w{each}" for each in word],
        }
    )


def log_of(rows):
    """From triples of a day's number, a host and a word."""
    days, hosts, words = zip(*rows, strict=True)
    return pa.table({"time": list(map(day, days)), "host": hosts, "word": words})


class Tables:
    def __init__(self, result):
        directory = Path(result["probabilities_path"]).parent

        def rows(name):
            return (
                pq.read_table(directory / name).to_pylist() if (directory / name).exists() else []
            )

        self.unseen_mass = result["unseen_mass"]
        self.population = {row["symbol"]: row["probability"] for row in rows("probabilities")}
        self.pairs = {(row["group"], row["symbol"]): row["probability"] for row in rows("pairs")}
        self.counts = {(row["group"], row["symbol"]): row["count"] for row in rows("pairs")}
        self.groups = {row.pop("group"): row for row in rows("groups")}

    def distribution(self, group):
        """Every listed symbol's probability in a group, and that of all the others together."""
        backoff = self.groups[group]["backoff"] if group in self.groups else 1
        listed = {s: self.pairs.get((group, s), backoff * q) for s, q in self.population.items()}
        return listed, backoff * self.unseen_mass

    def p_value(self, group, symbol):
        listed, unseen = self.distribution(group)
        return unseen + sum(p for p in listed.values() if p <= listed.get(symbol, 0))

    def assert_same(self, other):
        assert self.counts == other.counts
        assert self.population == pytest.approx(other.population, rel=1e-9)
        assert self.pairs == pytest.approx(other.pairs, rel=1e-9)
        assert self.groups.keys() == other.groups.keys()
        for name, row in self.groups.items():
            assert row == pytest.approx(other.groups[name], rel=1e-9)
