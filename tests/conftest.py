import os
import sys
from functools import cache, partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from spark_npmle import InputError, jobs
from spark_npmle.engines.spark._session import check_java, start_session

from support import ROOT, run

pytest.register_assert_rewrite("contracts")

# These need servers. They run only when named, as `./dev test-cluster` does.
collect_ignore = ["cluster"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@cache
def why_no_java():
    try:
        check_java()
    except InputError as error:
        return str(error)
    return None


def pytest_sessionstart():
    if os.environ.get("SPARK_NPMLE_REQUIRE_SPARK") and why_no_java():
        pytest.exit(f"Spark's tests may not be skipped here. {why_no_java()}", returncode=1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark what needs Java. Of two workers, one has the Spark session, and the other the rest."""
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        in_session = "spark" in item.fixturenames or parameters.get("engine") == "spark"
        item.add_marker(pytest.mark.xdist_group("spark" if in_session else "rest"))
        if in_session:
            item.add_marker(pytest.mark.java)
        if item.get_closest_marker("java") and why_no_java():
            item.add_marker(pytest.mark.skip(reason="it needs Spark, and there is no Java"))


def pytest_terminal_summary(terminalreporter):
    if why_no_java():
        terminalreporter.write_sep("!", "Spark was NOT tested", yellow=True)
        terminalreporter.write_line(why_no_java())


@pytest.fixture(params=["duckdb", "spark"])
def engine(request, monkeypatch):
    """Each engine's name in turn. Meanwhile the jobs that read logs run on it by default."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    for name in ("estimate", "update", "retract", "score", "export"):
        monkeypatch.setattr(jobs, name, partial(getattr(jobs, name), engine=request.param))
    return request.param


@pytest.fixture(scope="session")
def data():
    """The directory of public data sets that docs/development.md describes."""
    directory = os.environ.get("SPARK_NPMLE_DATA")
    if not directory:
        pytest.skip("SPARK_NPMLE_DATA does not name the directory of real data")
    return Path(directory).resolve()


@pytest.fixture(scope="session")
def spark():
    """One session for the whole run, tuned for many tiny queries."""
    conf = {
        "spark.master": "local[2]",
        "spark.driver.memory": "2g",
        "spark.driver.extraJavaOptions": "-XX:+UseSerialGC -XX:TieredStopAtLevel=1 "
        "-XX:ReservedCodeCacheSize=256m",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.codegen.aggregate.fastHashMap.capacityBit": "10",
        "spark.sql.codegen.cache.maxEntries": "2000",
    }
    session = start_session(conf, verbose=False)
    yield session
    session.stop()


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    directory = tmp_path_factory.mktemp("dist")
    built = run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", directory, ROOT)
    assert built.returncode == 0, built.stderr
    return next(directory.glob("*.whl"))
