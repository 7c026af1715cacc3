"""A log that is appended to is read up to its last whole line. Any other change is refused."""

import itertools
import json
import threading
import time

import pytest

from spark_npmle import InputError, jobs
from spark_npmle.workflows import _estimate, _input_counts

from support import column_of, estimate, write


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def change_while_counting(monkeypatch, change):
    """Make a change each time that a scan has been opened, which is after the listing."""
    open_scan = _input_counts.open_scan

    def changing(*arguments):
        change()
        return open_scan(*arguments)

    monkeypatch.setattr(_input_counts, "open_scan", changing)


@pytest.mark.parametrize(
    ("engine", "scan"),
    [("duckdb", "auto"), ("spark", "jvm"), ("spark", "native")],
    indirect=["engine"],
)
def test_a_line_that_was_half_written_is_left_out(tmp_path, monkeypatch, engine, scan):
    log = write(tmp_path / "in" / "live.log", "a b\r\nb c\nhal")
    write(tmp_path / "in" / "old.log", "a z")
    change_while_counting(monkeypatch, lambda: append(log, "f\nnew hal"))
    result = estimate(tmp_path, tmp_path / "in", scan=scan)
    assert column_of(result, "count") == {"a": 2, "b": 2, "c": 1, "z": 1}
    assert result["input"]["bytes"] == len("a b\r\nb c\n" + "a z")


@pytest.mark.parametrize("change", ["shrinks", "is rotated", "is emptied and refilled"])
def test_any_other_change_is_refused_before_the_fit(tmp_path, monkeypatch, change):
    log = write(tmp_path / "live.log", "a b\nb c\n")
    changes = {
        "shrinks": lambda: write(log, "a b\n"),
        "is rotated": lambda: write(tmp_path / "new", "a b\nb c\nd\n").replace(log),
        "is emptied and refilled": lambda: write(log, "x y\nz z\nz z\n"),
    }
    change_while_counting(monkeypatch, changes[change])
    monkeypatch.setattr(_estimate, "fit_counts", None)
    with pytest.raises(InputError, match=r"live\.log changed"):
        estimate(tmp_path, log, engine="duckdb")


@pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")
def test_a_corpus_holds_exactly_the_whole_lines_within_the_size_that_it_reports(tmp_path):
    log, stop = write(tmp_path / "live.jsonl", '{"w": "first"}\n' * 3), threading.Event()

    def keep_writing():
        for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
            line = json.dumps({"w": f"w{number % 50}"}) + "\n"
            for part in (line[:7], line[7:]):
                append(log, part)
                time.sleep(0.0005)

    writer = threading.Thread(target=keep_writing)
    writer.start()
    try:
        results = [jobs.update(log, tmp_path / str(n), "day", engine="duckdb") for n in range(4)]
        scored = jobs.score(log, tmp_path / "0", tmp_path / "scores", engine="duckdb")
    finally:
        stop.set()
        writer.join()
    for result in results:
        read = log.read_bytes()[: result["input"]["bytes"]]
        assert read.endswith(b"\n")
        assert result["tokens"] == read.count(b"\n")
    assert scored["rows"] >= results[-1]["tokens"] > results[0]["tokens"]
