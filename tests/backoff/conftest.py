from functools import partial

import pytest

from spark_npmle import jobs
from spark_npmle.kinds.backoff.maths import _shards


@pytest.fixture
def embedded(monkeypatch):
    """For what does not depend on the engine: the jobs run on DuckDB."""
    for name in ("estimate", "update", "retract", "score", "export", "import_", "mix"):
        monkeypatch.setattr(jobs, name, partial(getattr(jobs, name), engine="duckdb"))


@pytest.fixture
def shard_size(monkeypatch):
    """Sets the size of shards, so that a small text has several, and common words are split."""
    monkeypatch.setattr(_shards, "SIZE_PER_ROOT", 0)
    return partial(monkeypatch.setattr, _shards, "SMALLEST")
