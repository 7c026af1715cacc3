"""Models by groups and time: their loss on the next period of five public logs, and their cost.

python benchmarks/groups.py accuracy [both] [time] [groups] [--earlier N] [--logs NAME...]
python benchmarks/groups.py speed [--events N] [--engine duckdb|spark]
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from scipy.optimize import minimize
from scipy.sparse import csr_array

from spark_npmle import InputWarning, jobs

from harness import COMMAND, data, measure, table

LOGS = {
    "flights": "week",
    "retail": "month",
    "collegemsg": "week",
    "babynames": "year",
    "plants": "year",
}
TESTED = 4


def counts_of(name):
    """The count of each period, group and symbol, without the last period, which is cut short."""
    query = """select date_trunc(?, time)::timestamp as time, "group", symbol,
        sum(count)::bigint as count from read_parquet(?) group by all order by all"""
    found = duckdb.execute(query, [LOGS[name], str(data() / "events" / f"{name}.parquet")]).df()
    return found[found.time < found.time.max()]


def splits_of(name, mode, earlier):
    """Counts to learn from, each with counts to predict. `earlier` leaves out the last periods."""
    counts = counts_of(name)
    times = np.unique(counts.time)
    times = times[: times.size - earlier]
    if mode == "time":
        counts = counts.groupby(["time", "symbol"], as_index=False)["count"].sum().assign(group="")
    if mode != "groups":
        return [(counts[counts.time < t], counts[counts.time == t]) for t in times[-TESTED:]]
    pairs = counts[counts.time <= times[-1]].groupby(["group", "symbol"], as_index=False)["count"]
    pairs = pairs.sum().assign(time=times[0])
    held = np.random.default_rng(earlier).binomial(pairs["count"], 0.1)
    parts = pairs.assign(count=pairs["count"] - held), pairs.assign(count=held)
    return [tuple(part[part["count"] > 0] for part in parts)]


class PitmanYor:
    """The two-level rule on decayed counts, ready to be tried with any parameters on one split."""

    def __init__(self, past, future):
        ages = np.unique(-past.time.to_numpy().astype(np.int64), return_inverse=True)[1]
        pair, pairs = pd.factorize(pd.MultiIndex.from_frame(past[["group", "symbol"]]))
        (self.group, groups), (self.symbol, symbols) = (
            pd.factorize(pairs.get_level_values(level)) for level in (0, 1)
        )
        self.counts = csr_array((past["count"].to_numpy(float), (pair, ages)))
        self.future = future["count"].to_numpy(float)
        self.asked = (
            pairs.get_indexer(pd.MultiIndex.from_frame(future[["group", "symbol"]])),
            groups.get_indexer(future.group),
            symbols.get_indexer(future.symbol),
        )

    def loss(self, half_life, discount, strength, top_discount, top_strength, is_grouped):
        c = self.counts @ 0.5 ** (np.arange(self.counts.shape[1]) / half_life)
        t = np.minimum(c, 1)
        top = np.bincount(self.symbol, t if is_grouped else c)
        top_t = np.minimum(top, 1)
        q = np.append(top - top_discount * top_t, top_strength + top_discount * top_t.sum())
        pair, group, symbol = self.asked
        p = q[symbol] / q.sum()
        if is_grouped:
            spare = np.append(strength + discount * np.bincount(self.group, t), 1)
            whole = np.append(np.bincount(self.group, c) + strength, 1)
            p = (np.append(c - discount * t, 0)[pair] + spare[group] * p) / whole[group]
        return -self.future @ np.log(p + 1e-300)


def rival(splits, mode):
    """The least log-loss of the Pitman-Yor rule, with its parameters tuned on these very splits."""
    rules = [PitmanYor(*split) for split in splits]
    tokens = sum(future["count"].sum() for _, future in splits)

    def loss(x, is_grouped):
        x = np.exp(np.clip(x, -20, 20))
        parameters = x[0], x[1] / (1 + x[1]), x[2], x[3] / (1 + x[3]), x[4], is_grouped
        return sum(rule.loss(*parameters) for rule in rules) / tokens

    # With time alone it is the better of the population's rule, and both levels with one group.
    levels = [False, True] if mode == "time" else [True]
    starts = [[half_life, 0, 1, 0, 1] for half_life in (0, 2.5)]
    return min(minimize(loss, x, (level,), tol=1e-5).fun for x in starts for level in levels)


def predicted(work, past, future, name, mode):
    """The future's rows with their scores, and with their groups' shares of new symbols."""
    for file, rows in (("past", past), ("future", future)):
        rows.to_parquet(work / f"{file}.parquet", index=False)
    options = {} if mode == "time" else {"group_column": "group"}
    options |= {} if mode == "groups" else {"time_column": "time", "period": LOGS[name]}
    shared = {"column": "symbol", "engine": "duckdb", "overwrite": True}
    model = jobs.estimate(
        work / "past.parquet", work / "m", count_column="count", **options, **shared
    )
    jobs.score(work / "future.parquet", work / "m", work / "s", prefix="_", **shared)
    rows = pq.read_table(work / "s").to_pandas().assign(backoff=1.0, unseen_mass=1.0)
    if mode != "time":
        groups = pq.read_table(work / "m" / "groups").to_pandas().set_index("group")
        for column in ("backoff", "unseen_mass"):
            rows[column] = rows.group.map(groups[column]).fillna(1.0)
    # The symbols that are new to the whole log are one class.
    return rows.assign(p=rows._probability.where(rows._seen, rows.backoff * model["unseen_mass"]))


def accuracy(work, mode, names, earlier):
    def row(name):
        splits, start = splits_of(name, mode, earlier), time.process_time()
        rows = pd.concat([predicted(work, *split, name, mode) for split in splits])
        seconds = (time.process_time() - start) / len(splits)

        def mean(values):
            return np.average(values, weights=rows["count"])

        ours, theirs = mean(-np.log(rows.p)), rival(splits, mode)
        new = f"{mean(~rows._seen_in_group):.3f}, {mean(rows.unseen_mass):.3f}"
        return (
            *(name, f"{theirs:.3f}", f"{ours:.3f}", f"{theirs - ours:+.3f}"),
            "" if mode == "time" else new,
            *(f"{mean(rows._p_value <= level):.2%}" for level in (0.01, 0.001)),
            f"{seconds:.1f}",
        )

    header = (mode, "Pitman-Yor", "ours", "gain", "new: observed, predicted", "p ≤ 0.01")
    table((*header, "p ≤ 0.001", "processor seconds"), map(row, names))


def write_events(directory, events):
    """Two weeks of a log: a group for 100 events, a pair for 5, and one group with a fifth of all.

    Each group draws from its own list of symbols, favouring the first. The lists draw from 200,000
    symbols, favouring the first too.
    """
    random, groups, symbols = np.random.default_rng(0), events // 100, 200_000
    names = [
        pa.array([f"{word}{n:07}" for n in range(size)])
        for word, size in (("host-", groups), ("/page/", symbols))
    ]
    directory.mkdir()
    for day in range(14):
        size = events // 14 + (day < events % 14)
        group = np.where(random.random(size) < 0.2, 0, random.integers(1, groups, size))
        own = (23 * random.random(size) ** 2.2).astype(np.int64)
        draw = np.sin((group * 23 + own) * 12.9898) * 43758.5453 % 1
        symbol = symbols ** np.where(group == 0, random.random(size), draw**0.8)
        seconds = (20_000 + day) * 86_400 + np.sort(random.integers(0, 86_400, size))
        columns = {
            "time": pa.array(seconds, pa.timestamp("s")),
            "host": names[0].take(group),
            "page": names[1].take(symbol.astype(np.int64) - 1),
        }
        pq.write_table(pa.table(columns), directory / f"{day:02}.parquet", row_group_size=1 << 17)


BARE = {
    "duckdb": """import sys, duckdb
duckdb.sql(f"set memory_limit = '3GB'; set temp_directory = '{sys.argv[2]}.tmp'")
duckdb.sql("set preserve_insertion_order = false")
duckdb.sql(f'''copy (select time::date as day, host, page, count(*) as count
    from '{sys.argv[1]}/*.parquet' group by all) to '{sys.argv[2]}' (format parquet)''')""",
    "spark": """import sys
from pyspark.sql import SparkSession, functions as F
spark = SparkSession.builder.config("spark.driver.memory", "3g").getOrCreate()
rows = spark.read.parquet(sys.argv[1])
rows.groupBy(F.to_date("time").alias("day"), "host", "page").count().write.parquet(sys.argv[2])""",
}


def speed(work, events, engine):
    write_events(work / "log", events)
    bare = measure(sys.executable, "-c", BARE[engine], work / "log", work / "bare")
    flags = ["--column", "page", "--group-column", "host", "--time-column", "time"]
    # What each would take by default on a machine of 4 GB: a quarter for us, and most for DuckDB.
    flags += ["--memory", "1GB"] if engine == "duckdb" else ["--conf", "spark.driver.memory=3g"]
    ours = measure(
        *COMMAND, "estimate", work / "log", *flags, "--engine", engine, "--output", work / "m"
    )
    model = jobs.show(work / "m")
    sizes = f"{events:,}", f"{model['groups']['number']:,}", f"{model['groups']['pairs']:,}"
    costs = f"{bare.seconds:.1f}", f"{ours.seconds:.1f}", f"{ours.seconds / bare.seconds:.2f}"
    header = ("engine", "events", "groups", "pairs", "bare count, s", "estimate, s", "ratio", "MB")
    table(header, [(engine, *sizes, *costs, f"{ours.megabytes:,.0f}")])
    print("\nSeconds by stage:", model["timings"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=["accuracy", "speed"])
    parser.add_argument("modes", nargs="*", default=["both", "time", "groups"])
    parser.add_argument("--earlier", type=int, default=0, help="leave out the last N periods")
    parser.add_argument("--logs", nargs="+", default=list(LOGS), choices=LOGS)
    parser.add_argument("--events", type=int, default=100_000_000)
    parser.add_argument("--engine", default="duckdb", choices=BARE)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    with tempfile.TemporaryDirectory() as scratch:
        if asked.part == "speed":
            speed(Path(scratch), asked.events, asked.engine)
        for each in asked.modes if asked.part == "accuracy" else ():
            accuracy(Path(scratch), each, asked.logs, asked.earlier)
