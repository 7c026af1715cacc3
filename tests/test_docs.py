"""The manual's examples. Blocks marked `sh` or `python` are run, in order, page by page.

A block marked `sh cluster`, `sh data` or the like needs more than a checkout, so only its syntax
and its flags are checked.
"""

import re
import shlex
import shutil

import pytest
from pyspark.sql import SparkSession

from spark_npmle._options import flag
from spark_npmle.cli import main
from spark_npmle.cli._arguments import _options_of, parse
from spark_npmle.cli._commands import COMMANDS

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w+) ?(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(code):
    for line in code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        job = next((i for i, word in enumerate(words) if re.fullmatch(r"jobs/\w+\.py", word)), None)
        if words[:1] == ["spark-npmle"]:
            yield words[1:]
        elif job is not None:
            yield [words[job][5:-3], *words[job + 1 :]]


def uses_spark(page):
    """The guide's commands run on Spark too, which they choose where its session is active."""
    run = "".join(code for kind, needs, code in blocks(page) if kind != "text" and not needs)
    return page.name == "guide.md" or bool(re.search(r"pyspark|--engine spark|jobs[./]", run))


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A directory like a clone's, as the working one of Python and of any Spark that is active."""
    for directory in ("examples", "conf"):
        shutil.copytree(ROOT / directory, tmp_path / directory)
    monkeypatch.chdir(tmp_path)
    if (spark := SparkSession.getActiveSession()) is None:
        yield
        return
    hadoop = spark._jvm.org.apache.hadoop.fs
    disk = hadoop.FileSystem.get(spark._jsc.hadoopConfiguration())
    before = disk.getWorkingDirectory()
    disk.setWorkingDirectory(hadoop.Path(str(tmp_path)))
    yield
    disk.setWorkingDirectory(before)


def run_examples(page):
    namespace = {}
    for language, needs, code in blocks(page):
        if language == "python":
            program = compile(code, page.name, "exec")
            if not needs:
                exec(program, namespace)
        elif language == "sh":
            for words in commands(code):
                assert parse(words) if needs else main(words) == 0, words


@pytest.mark.parametrize("page", [p for p in PAGES if not uses_spark(p)], ids=lambda p: p.name)
@pytest.mark.usefixtures("checkout")
def test_the_examples_run(page):
    run_examples(page)


@pytest.mark.parametrize("page", list(filter(uses_spark, PAGES)), ids=lambda p: p.name)
@pytest.mark.usefixtures("spark", "checkout")
def test_the_examples_run_with_spark(page):
    run_examples(page)


@each_page
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]


def test_the_reference_has_every_flag_and_the_readme_every_page():
    reference = (ROOT / "docs" / "cli.md").read_text()
    for command in COMMANDS.values():
        for name in _options_of(command).keys() - command.positional.keys():
            assert re.search(rf"({flag(name)}|{flag('no_' + name)})[ `\]\n]", reference), name
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
