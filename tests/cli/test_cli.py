import json
import sys

import pyarrow.parquet as pq
import pytest

from spark_npmle import __version__
from spark_npmle.cli import main
from spark_npmle.cli._arguments import parse
from spark_npmle.cli._commands import COMMANDS
from spark_npmle.core.solver import _solver

from support import QUICK_JVM, ROOT, run, write

PROFILE = "count,symbols\n1,120\n2,40\n3,24\n9,2\n"


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "p.csv", PROFILE)
    return tmp_path


def test_fit_and_show_need_no_java(here):
    nowhere = {"JAVA_HOME": here / "nowhere"}
    fitted = run(
        "spark-npmle", "fit", "p.csv", "--output", "m", "--alphabet-size", "1e3", **nowhere
    )
    assert fitted.stdout.startswith("tokens       290\n")
    assert fitted.stderr == "Fitting npmle to a profile of 4 rows\n"
    shown = json.loads(run("spark-npmle", "show", "m", "--json", **nowhere).stdout)
    assert (shown["alphabet_size"], shown["symbols_seen"], shown["format_version"]) == (
        1000,
        186,
        3,
    )
    assert shown["probabilities_path"] is None


@pytest.mark.parametrize("version", [None, "1.7.0_80", "99.0.1"])
def test_missing_or_wrong_java_gets_a_one_line_cure(here, version):
    if version:
        write(here / "jdk/bin/java", f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2").chmod(
            0o755
        )
    process = run(
        "spark-npmle",
        "estimate",
        "p.csv",
        "--column",
        "count",
        "--output",
        "m",
        "--engine",
        "spark",
        JAVA_HOME=here / "jdk",
    )
    assert process.returncode == 2
    assert "install Java 17" in process.stderr.splitlines()[-1]
    assert "Traceback" not in process.stderr
    assert not (here / "m").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("estimat x", "invalid choice"),
        ("estimate --output m", "needs INPUT"),
        ("estimate p.csv", "needs --output"),
        ("estimate gone.txt --output m", "gone.txt does not exist"),
        ("estimate *.gz --output m", "matches no file"),
        ("estimate p.csv --output m --ngram 0", "--ngram must be"),
        ("estimate p.csv --output m --ngram two", "not a whole number"),
        ("estimate p.csv --output m --colum x", "--colum"),
        ("estimate p.csv --output m --config gone.toml", "gone.toml"),
        ("fit p.csv --output m --method laplace", "--alphabet-size"),
        ("show .", "neither a model nor a corpus"),
        ("vacuum --corpus c --keep 0", "--keep"),
        ("retract --corpus c --batch-id x", "no corpus"),
    ],
)
def test_bad_usage_exits_2_with_one_message_and_writes_nothing(here, capsys, line, message):
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.splitlines()[-1].startswith("error: ")
    assert message in err
    assert [entry.name for entry in here.iterdir()] == ["p.csv"]


def test_an_uncertified_fit_exits_1_and_is_not_published(here, capsys, monkeypatch):
    monkeypatch.setattr(_solver, "MAX_ROUNDS", 1)
    assert main(["fit", "p.csv", "--output", "m"]) == 1
    assert "not certified" in capsys.readouterr().err
    assert not (here / "m").exists()


def test_a_cut_table_says_what_its_probabilities_are_among(here, capsys):
    write(here / "cut.csv", "5,100\n6,60\n9,3\n")
    assert main(["fit", "cut.csv", "--output", "m"]) == 0
    assert "warning: The input looks cut" in capsys.readouterr().err
    assert main(["fit", "cut.csv", "--output", "m", "--overwrite", "--min-count", "5"]) == 0
    assert "among the listed symbols" in capsys.readouterr().out


def test_a_config_file_sets_any_flag_and_the_command_line_wins(here):
    config = 'inputs = ["a", "b"]\noutput = "m"\ncount-column = "n"\nno-header = true\nngram = 2\n'
    write(here / "job.toml", config + 'lowercase = true\nexclude = "x"\ncolumn = 1\n')
    _, values = parse(["estimate", "--config", "job.toml", "--ngram", "3", "--no-lowercase"])
    assert values == {
        "inputs": ("a", "b"),
        "output": "m",
        "count_column": "n",
        "header": False,
        "ngram": 3,
        "lowercase": False,
        "exclude": ("x",),
        "column": "1",
    }


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ('colum = "x"', "Did you mean column"),
        ('ngram = "2"', "whole number"),
        ("ngram =", "job.toml"),
    ],
)
def test_a_wrong_config_file_is_refused(here, capsys, config, message):
    write(here / "job.toml", config)
    assert main(["estimate", "p.csv", "--output", "m", "--config", "job.toml"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("path", sorted((ROOT / "conf").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_job_files_parse(path):
    name = path.name.split("-")[0]
    _, values = parse(
        [name, "--config", str(path), "input", *(["--batch-id", "1"] * (name == "update"))]
    )
    assert values["inputs"] == ("input",)


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_parses(name, capsys):
    with pytest.raises(SystemExit):
        main([name, "--help"])
    example = capsys.readouterr().out.splitlines()[-1].split()
    assert parse(example[1:])[0] is COMMANDS[name]


def test_the_version_is_printed():
    assert (
        run(sys.executable, "-m", "spark_npmle", "--version").stdout
        == f"spark-npmle {__version__}\n"
    )


def test_a_symbol_cannot_send_escape_codes_to_the_terminal(here, capsys):
    write(here / "a.txt", "a\x1b[31mb")
    assert main(["estimate", "a.txt", "--output", "m", "--tokenizer=none", "--engine=duckdb"]) == 0
    assert capsys.readouterr().out.endswith("a\\x1b[31mb\n")


@pytest.mark.java
def test_alone_a_refusal_from_an_executor_is_one_line_without_sparks_noise(here):
    write(here / "a.csv", "s,n\nx,1\ny,-2\n")
    process = run(
        "spark-npmle",
        "estimate",
        "a.csv",
        "--count-column",
        "n",
        "--output",
        "m",
        "--conf",
        QUICK_JVM,
    )
    assert process.returncode == 2
    assert [line.split()[0] for line in process.stderr.splitlines()] == [
        "Starting",
        "Counting",
        "error:",
    ]
    assert not (here / "m").exists()


@pytest.mark.java
def test_spark_submit_counts_hamlet(tmp_path, data):
    hamlet = data / "shakespeare" / "hamlet.txt"
    process = run(
        *("spark-submit", "--conf", QUICK_JVM, ROOT / "jobs" / "estimate.py", hamlet),
        *("--tokenizer", "strip-punctuation", "--output", tmp_path / "out"),
    )
    assert process.returncode == 0, process.stderr
    assert "tokens         29,474\nsymbols        4,691 seen" in process.stdout
    assert process.stdout.startswith("tokens")
    assert "strip-punctuation, lower-cased" in process.stdout
    assert "Counting 1 text file" in process.stderr
    assert "INFO" not in process.stderr.partition("Counting")[2]
    probabilities = pq.read_table(tmp_path / "out" / "probabilities")["probability"].to_numpy()
    unseen = json.loads((tmp_path / "out" / "model.json").read_text())["unseen_mass"]
    assert probabilities.sum() + unseen == pytest.approx(1, abs=1e-9)
