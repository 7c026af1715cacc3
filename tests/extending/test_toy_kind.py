"""A new kind of model, with a column, a table and a score of its own, and no edit under src/.

It predicts by how many hosts use a symbol, so that one noisy host cannot make a symbol likely.
"""

from collections import Counter
from dataclasses import dataclass, replace

import narwhals as nw
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_npmle import InputError, jobs
from spark_npmle._options import option
from spark_npmle.inputs.values._columns import Role
from spark_npmle.kinds._kind import Counts, Kind, SizedFrame
from spark_npmle.kinds._table import KINDS
from spark_npmle.kinds._views import top_symbols_table, usual_summary
from spark_npmle.kinds.plain._kind import PLAIN
from spark_npmle.steps._counts import count_pieces, summed, with_reasons, without_skipped
from spark_npmle.steps._frames import row_count, union
from spark_npmle.steps._tally import tally

from contracts.kinds import FIRST, SECOND, KindContract, log
from support import write

PAIRS = pa.schema({"symbol": pa.string(), "host": pa.string(), "count": pa.int64()})


@dataclass(frozen=True)
class HostOptions:
    """Kind of model"""

    host_column: str | None = option(None, str, "count each symbol once a host", metavar="C")


def roles(modelling):
    return [Role("host", "--host-column", column=modelling["host_column"], is_scored=True)]


def as_counts(engine, pairs, recipe):
    """Sum the rows of each symbol and host, and tally the symbols' totals."""
    pairs = engine.cached(summed(engine, pairs, ["host"]).filter(nw.col("count") > 0))
    totals = tally(engine, with_reasons(summed(engine, pairs), recipe.tokenizing))
    kept = without_skipped(with_reasons(pairs, recipe.tokenizing)).select(PAIRS.names)
    return Counts(SizedFrame(kept, row_count(engine, kept)), totals)


def count(work, rows, recipe):
    pieces = count_pieces(work.engine, rows.frames, recipe.tokenizing, ["host"])
    return as_counts(work.engine, work.engine.symbols(pieces, recipe.tokenizing), recipe)


def merge(work, change, recipe):
    parts = [frame.with_columns(count=0 - nw.col("count")) for frame in change.removed]
    parts += [change.last.tables["pairs"].frame] if change.last else []
    parts += [] if change.added is None else [change.added]
    return as_counts(work.engine, union(parts), recipe), None


def fit(work, counts, recipe):
    """Fit the plain model to each symbol's number of hosts, and keep the pairs beside it."""
    hosts = counts.table.frame.group_by("symbol").agg(count=nw.len())
    found = tally(work.engine, with_reasons(hosts, recipe.tokenizing))
    plain = PLAIN.fit(work, Counts(SizedFrame(hosts, found.rows), found), recipe)
    metadata = plain.metadata | {"tokens": counts.tally.profile.tokens, "pairs": counts.table.rows}
    return replace(plain, metadata=metadata, tables={**plain.tables, "pairs": counts.table})


def score(engine, fitted, inputs, unit):
    """Score as the plain model does, and add how often this row's host has used its symbol."""
    pairs = fitted.tables["pairs"].frame.rename({"symbol": "value", "count": "on_host"})
    joined = [rows.join(pairs, on=["value", "host"], how="left") for rows in inputs]
    scored = PLAIN.score(engine, fitted, joined, unit)
    return replace(scored, names=[*scored.names, "on_host"])


HOSTS = Kind(
    name="hosts",
    title="model by hosts",
    flag="--host-column",
    options=[HostOptions],
    is_chosen=lambda modelling: modelling.get("host_column") is not None,
    roles=roles,
    count=count,
    merge=merge,
    fit=fit,
    score=score,
    units=["symbol"],
    batch=PAIRS,
    tables={**PLAIN.tables, "pairs": PAIRS},
    files=PLAIN.files,
    summary=lambda model: usual_summary(model) | {"pairs": str(model["pairs"])},
    report=lambda stored: [top_symbols_table(stored.metadata)],
)


@pytest.fixture(autouse=True)
def _its_row_in_the_table(monkeypatch):
    monkeypatch.setitem(KINDS, HOSTS.name, HOSTS)


class TestHosts(KindContract):
    name, options, offers = "hosts", {"host_column": "host"}, set()

    def expected_counts(self, rows):
        return Counter(word for word, _ in set(rows))


@pytest.mark.usefixtures("engine")
def test_readers_and_score_carry_its_column_in_any_format(tmp_path):
    lines = "".join(f'{{"word": "{word}", "host": "{host}"}}\n' for word, host in FIRST)
    model = tmp_path / "model"
    jobs.estimate(write(tmp_path / "a.jsonl", lines), model, host_column="host")
    new = write(tmp_path / "b.parquet", {"word": ["a", "a", "b"], "host": ["x", "y", "y"]})
    jobs.score(new, model, tmp_path / "out")
    assert pq.read_table(tmp_path / "out")["on_host"].to_pylist() == [2, 1, None]


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (SECOND, {"host_column": "machine"}, 'no column "machine".*Choose one with --host-column'),
        ([("a", " ")], {"host_column": "host"}, "has a row with no value for --host-column"),
        (SECOND, {"host_column": "host", "order": 2}, "--order does not apply to a model by hosts"),
    ],
)
def test_refusals_name_its_flag(rows, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        jobs.estimate(log(tmp_path / "a.csv", rows), tmp_path / "m", engine="duckdb", **options)
