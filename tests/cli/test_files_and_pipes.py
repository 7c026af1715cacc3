"""Results in one file, standard input and output, and what --overwrite may delete."""

import csv
import gzip
import io
import json
import os
import sys

import pyarrow.parquet as pq
import pytest

from spark_npmle import InputWarning, jobs
from spark_npmle.cli import main
from spark_npmle.storage import _runs

from support import write

NAMES = "w\nb\n=1+1\nb\n-5\n@x\nb\n-5\n"


@pytest.fixture
def say(tmp_path, monkeypatch, capfd):
    """Run a command line in a directory that has `t.csv`. Return its code, output and messages."""
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "t.csv", NAMES)

    def say(line, piped=""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped.encode())))
        code = main([*line.split(), *([] if "--engine" in line else ["--engine", "duckdb"])])
        return code, *capfd.readouterr()

    assert say("estimate t.csv --column w --output m")[0] == 0
    return say


def test_a_table_is_exported_likeliest_first_and_no_cell_of_csv_is_a_formula(say, tmp_path, engine):
    with pytest.warns(InputWarning, match="2 value.*apostrophe"):
        jobs.export(tmp_path / "m", tmp_path / "m.csv")
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text().splitlines()))
    assert [row["symbol"] for row in rows] == ["b", "-5", "'=1+1", "'@x"]
    jobs.score(tmp_path / "t.csv", tmp_path / "m", tmp_path / "s.jsonl")
    scored = list(map(json.loads, (tmp_path / "s.jsonl").read_text().splitlines()))
    assert [row["w"] for row in scored] == NAMES.split()[1:]
    assert scored[0]["probability"] == float(rows[0]["probability"])
    assert sorted(each.name for each in tmp_path.iterdir()) == ["m", "m.csv", "s.jsonl", "t.csv"]


def test_the_other_formats_keep_the_symbols_and_replace_only_our_own_files(say, tmp_path):
    for name in ("m.parquet", "m.jsonl.gz", "m.csv"):
        assert [say(f"export m --output {name}{more}")[0] for more in ("", "", " --overwrite")] == [
            0,
            2,
            0,
        ]
    rows = pq.read_table("m.parquet").to_pylist()
    assert rows == list(
        map(json.loads, gzip.decompress((tmp_path / "m.jsonl.gz").read_bytes()).splitlines())
    )
    assert rows == list(map(json.loads, say("export m --output -")[1].splitlines()))
    assert rows[2]["symbol"] == "=1+1"
    assert say("export m --output t.csv --overwrite")[0] == 2
    assert (tmp_path / "t.csv").read_text() == NAMES


def test_a_pipe_is_read_and_scores_are_printed_without_the_summary(say, tmp_path):
    code, printed, said = say("score - --model m --line-numbers --output -", "b\nnew\n")
    rows = list(map(json.loads, printed.splitlines()))
    assert [(r["file"], r["line"], r["unseen_tokens"]) for r in rows] == [
        ("standard input", 1, 0),
        ("standard input", 2, 1),
    ]
    assert (code, "perplexity" in said) == (0, True)
    assert json.loads(say("update - --corpus c --batch-id 1 --json", "a b a")[1])["tokens"] == 3
    assert "batch '1'" in say("update - --corpus c --batch-id 2", "b a a")[2]
    assert (
        "line 2 of standard input"
        in say("estimate - --format jsonl --output o", '{"w": 1}\n{\n')[2]
    )


@pytest.mark.parametrize(
    ("line", "code", "word"),
    [
        ("estimate t.csv --output -", 2, "export"),
        ("update t.csv --corpus - --batch-id 1", 2, "standard output"),
        ("estimate t.csv --output o.csv", 0, "export"),
        ("estimate t.csv --column w --column w --output o", 2, "--column is given twice"),
        ("show m --version 1 --version 2", 2, "--version is given twice"),
    ],
)
def test_a_likely_slip_is_refused_or_warned_of(say, tmp_path, line, code, word):
    found, _, said = say(line)
    assert (found, word in said, (tmp_path / "-").exists()) == (code, True, False)


def test_a_directorys_other_files_can_be_ignored_and_a_corpus_remembers_them(say, tmp_path):
    write(tmp_path / "log/auth.log", "a b a\n")
    write(tmp_path / "log/wtmp", b"\7\0\0\0" * 96)
    write(tmp_path / "log/journal/1/system", b"\0" * 9)
    (tmp_path / "log/dangling").symlink_to("nowhere")
    assert "--ignore" in say("estimate log --output o")[2]
    assert (
        say("update log --corpus c --batch-id 1 --ignore ?tmp --ignore journal --ignore dangling")[
            0
        ]
        == 0
    )
    write(tmp_path / "log/auth.log", "c\n")
    assert json.loads(say("update log --corpus c --batch-id 2 --json")[1])["tokens"] == 4


def test_a_vocabulary_with_ids_draws_a_warning_until_its_column_is_named(say, tmp_path):
    write(tmp_path / "words.txt", '<eps> 0\n" 1\nb 2\n-5 3\n')
    line = "estimate t.csv --column w --vocabulary words.txt --drop-unknown --output o --overwrite"
    assert "--vocabulary-column 1" in say(line)[2]
    _, printed, said = say(line + " --vocabulary-column 1 --json")
    assert (json.loads(printed)["alphabet_size"], "warning" in said) == (4, False)
    write(tmp_path / "words.txt", "@x\nB\n")
    assert "86% of the tokens" in say(line)[2]


@pytest.mark.parametrize(
    "mine", [".git/HEAD", ".env", "probabilities/notes.txt", "profile/mine.parquet", "counts"]
)
def test_overwrite_deletes_only_what_we_wrote(say, tmp_path, mine):
    write(tmp_path / "m" / mine, "mine")
    code, _, said = say("estimate t.csv --output m --overwrite")
    assert (code, mine.split("/")[0] in said, (tmp_path / "m" / mine).read_text()) == (
        2,
        True,
        "mine",
    )


def test_a_replaced_output_keeps_its_permissions(say, tmp_path):
    write(tmp_path / "m/probabilities/.DS_Store", "")
    say("export m --output m.csv")
    for name, mode, line in (("m", 0o2750, "estimate t.csv"), ("m.csv", 0o600, "export m")):
        (tmp_path / name).chmod(mode)
        assert say(f"{line} --output {name} --overwrite")[0] == 0
        assert (tmp_path / name).stat().st_mode & 0o7777 == mode


def test_what_a_run_elsewhere_left_is_named_and_at_last_removed(say, tmp_path):
    run = f"20200101T000000-{'0' * 8}-1-abcdef"
    assert _runs.RUN_NAME.fullmatch(run)
    left = write(tmp_path / f".m.staging-{run}" / "shared" / "spill", bytes(2 << 20))
    assert "another machine" in say("estimate t.csv --output m --overwrite")[2]
    os.utime(left, (0, 0))
    say("estimate t.csv --output m --overwrite")
    assert not left.parent.parent.exists()


def test_help_leads_with_the_few_flags_that_most_people_need(capsys):
    with pytest.raises(SystemExit):
        main(["estimate", "--help"])
    first = capsys.readouterr().out.split("more options")[0].split("options:")[1]
    flags = [line.split()[0] for line in first.splitlines() if line.startswith("  --")]
    assert flags == ["--output", "--column", "--count-column", "--tokenizer", "--method", "--order"]
