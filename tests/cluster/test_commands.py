"""Every command, for every kind of model, on real HDFS and S3, beside a run on the local disk."""

import gzip
from dataclasses import dataclass

import pyarrow as pa
import pytest

from spark_npmle import InputError, jobs
from spark_npmle.engines import _native
from spark_npmle.engines.spark.readers import _python_reader
from spark_npmle.inputs.discovery import _splits

from cluster.sample import (
    KINDS,
    LocalDirectory,
    column_in,
    counts_in,
    latest_model,
    lines_of,
    rows_of,
    text_of,
    word_counts,
)

# Each way to a store: the fixture that gives an empty place there, the URI's scheme, the engine.
ROUTES = {
    "hdfs": ("hdfs_directory", "hdfs", "spark"),
    "s3a": ("bucket", "s3a", "spark"),
    "s3": ("bucket", "s3", "duckdb"),
}

MONDAY, TUESDAY, NEW = lines_of(1), lines_of(2), lines_of(3)
LOGS = {
    "logs/monday.txt": text_of(MONDAY),
    "logs/tuesday é+50%.txt.gz": gzip.compress(text_of(TUESDAY)),
    "new.txt": text_of(NEW),
}


@dataclass(frozen=True)
class Site:
    """A place that holds the logs, and the way that jobs reach it."""

    place: object
    root: str
    options: dict

    def __truediv__(self, name):
        return f"{self.root}/{name}"


@pytest.fixture(params=ROUTES)
def remote(request):
    fixture, scheme, engine = ROUTES[request.param]
    place = request.getfixturevalue(fixture)
    session = {"spark": request.getfixturevalue("spark")} if engine == "spark" else {}
    for name, content in LOGS.items():
        place.write(name, content)
    return Site(place, place.uri(scheme), {"engine": engine, **session})


@pytest.fixture
def local(tmp_path):
    place = LocalDirectory(tmp_path)
    for name, content in LOGS.items():
        place.write(name, content)
    return Site(place, str(tmp_path), {"engine": "duckdb"})


def assert_same_model(remote, local, model_of, lines):
    """Check the model that `model_of(place)` names against the lines, and the local run's."""
    there, here = [(site.place, model_of(site.place)) for site in (remote, local)]
    assert counts_in(*there) == word_counts(lines)
    assert column_in(*there, "count") == column_in(*here, "count")
    assert column_in(*there, "probability") == pytest.approx(column_in(*here, "probability"))


def scores_in(site):
    rows = rows_of(site.place, "scores")
    assert len(rows) == len(NEW)
    return sorted(row["log_probability"] for row in rows)


def arpa_numbers(site):
    """Return the exported log-probability and back-off weight of each n-gram."""
    rows = [line.split("\t") for line in site.place.read("model.arpa").decode().splitlines()]
    return {(row[1], i): float(n) for row in rows if row[1:] for i, n in enumerate(row[::2])}


def top_level(site):
    return {name.partition("/")[0] for name in site.place.files()} - {"logs", "new.txt"}


@pytest.mark.parametrize("kind", KINDS)
def test_a_model_is_estimated_scored_with_reported_and_exported_as_locally(remote, local, kind):
    for site in (remote, local):
        jobs.estimate(site / "logs", site / "model", **KINDS[kind], **site.options)
        jobs.score(site / "new.txt", site / "model", site / "scores", **site.options)
        jobs.report(site / "model", site / "report.html", **site.options)
    assert_same_model(remote, local, lambda _: "model", MONDAY + TUESDAY)
    assert scores_in(remote) == pytest.approx(scores_in(local))
    page = remote.place.read("report.html").decode()
    assert page.rstrip().endswith("</html>")
    assert f"{word_counts(MONDAY + TUESDAY).total():,}" in page

    if kind == "backoff":
        for site in (remote, local):
            jobs.export(site / "model", site / "model.arpa", **site.options)
        assert ("é1 é1 é1", 0) in arpa_numbers(remote)
        assert arpa_numbers(remote) == pytest.approx(arpa_numbers(local), abs=1e-5)
    else:
        with pytest.raises(InputError, match="no language model"):
            jobs.export(remote / "model", remote / "model.arpa", **remote.options)
    assert top_level(remote) == top_level(local)  # No draft or scratch file is left.


@pytest.mark.parametrize("kind", KINDS)
def test_a_corpus_is_updated_retracted_from_and_vacuumed_as_locally(remote, local, kind):
    def latest(place):
        return latest_model(place, "corpus")

    for site in (remote, local):
        for day, path in [("monday", "logs/monday.txt"), ("tuesday", "logs/tuesday*")]:
            jobs.update(site / path, site / "corpus", day, **KINDS[kind], **site.options)
    assert_same_model(remote, local, latest, MONDAY + TUESDAY)

    for site in (remote, local):
        jobs.retract(site / "corpus", "monday", **site.options)
        vacuumed = jobs.vacuum(site / "corpus", keep=1, **site.options)
        assert vacuumed["versions_kept"] == [3]
    assert_same_model(remote, local, latest, TUESDAY)

    # One log entry, its model and Tuesday's batch are all that is left.
    left = [name.split("/")[1:] for name in remote.place.files() if name.startswith("corpus/")]
    mark = [["log", f"_oldest-{3:020}"]] if remote.root.startswith("s3") else []
    assert [parts for parts in left if parts[0] != "data"] == [["log", f"{3:020}.json"], *mark]
    kept = {tuple(parts[1:3]) for parts in left if parts[0] == "data"}
    assert sorted(name for _, name in kept) == ["batch", "model-3"]


def test_a_model_is_replaced_only_with_overwrite(remote):
    jobs.estimate(remote / "logs", remote / "model", **remote.options)
    with pytest.raises(InputError, match="--overwrite"):
        jobs.estimate(remote / "new.txt", remote / "model", **remote.options)
    assert counts_in(remote.place, "model") == word_counts(MONDAY + TUESDAY)
    jobs.estimate(remote / "new.txt", remote / "model", overwrite=True, **remote.options)
    assert counts_in(remote.place, "model") == word_counts(NEW)
    assert top_level(remote) == {"model"}


def test_an_output_where_the_user_may_not_write_is_refused_in_one_line(hdfs, hdfs_directory, spark):
    hdfs_directory.write("new.txt", text_of(NEW))
    with pytest.raises((InputError, PermissionError), match=r"(?i)permission") as refusal:
        jobs.estimate(f"{hdfs_directory.uri()}/new.txt", f"{hdfs.uri}/model", spark=spark)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("remote", ["hdfs", "s3a"], indirect=True)
def test_a_task_streams_a_large_file_by_itself(remote, monkeypatch):
    monkeypatch.setattr(_python_reader, "LARGEST_HANDED_OVER", 0)
    monkeypatch.setattr(_python_reader, "_remote_tasks", None)
    remote.place.write("logs.zst", pa.compress(text_of(MONDAY), "zstd", asbytes=True))
    jobs.estimate(remote / "logs.zst", remote / "model", **remote.options)
    assert counts_in(remote.place, "model") == word_counts(MONDAY)


@pytest.mark.parametrize("remote", ["s3a"], indirect=True)
def test_a_native_scan_reads_s3_with_the_keys_that_s3a_has(remote, monkeypatch):
    monkeypatch.setattr(_native, "SMALLEST_INPUT", 0)
    monkeypatch.setattr(_splits, "SMALLEST_SPLIT", 1)
    result = jobs.estimate(remote / "logs", remote / "model", **remote.options)
    assert result["scan"] == "native"
    assert counts_in(remote.place, "model") == word_counts(MONDAY + TUESDAY)


@pytest.mark.parametrize("remote", ["hdfs"], indirect=True)
def test_hdfs_is_scanned_natively_only_when_that_is_asked_for(remote, monkeypatch):
    monkeypatch.setattr(_native, "SMALLEST_INPUT", 0)
    for asked, expected in [("auto", "jvm"), ("native", "native")]:
        result = jobs.estimate(remote / "logs", remote / asked, scan=asked, **remote.options)
        assert result["scan"] == expected
        assert counts_in(remote.place, asked) == word_counts(MONDAY + TUESDAY)
