"""The recipes of docs/clusters.md, run as they are written, on machines that lack the package."""

import re
import shutil
import subprocess
import tarfile
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from spark_npmle import jobs

from cluster.rig.hdfs import HOME, HdfsDirectory
from cluster.rig.processes import HOST, PATIENCE, listening_addresses, running
from cluster.sample import (
    LocalDirectory,
    column_in,
    counts_in,
    latest_model,
    lines_of,
    text_of,
    word_counts,
)
from support import ROOT, run, write

LINES = lines_of(1)

# What a plain install has, and a submitted job does not need.
LEFT_OUT = {"pyspark", "tqdm"}


def recipe(name, page="clusters.md"):
    """Return the commands of the manual's block that is marked `sh NAME`."""
    text = (ROOT / "docs" / page).read_text()
    (commands,) = re.findall(rf"^```sh {name}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return commands


@pytest.fixture(scope="session")
def checkout(tmp_path_factory):
    """A copy of the project, in which the archive has been made."""
    directory = tmp_path_factory.mktemp("checkout")
    for name in ("src", "jobs", "conf"):
        shutil.copytree(ROOT / name, directory / name)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, directory)
    made = run("sh", "-ec", recipe("archive"), cwd=directory, PYTHONPATH=None)
    assert made.returncode == 0, made.stderr
    return directory


@pytest.fixture(scope="module")
def home(hdfs):
    """The user's home on HDFS, with the logs that the recipes name."""
    directory = HdfsDirectory(hdfs, HOME)
    for part in range(2):
        directory.write(f"logs/2026-12-21/{part}.txt", text_of(LINES[part::2]))
    return directory


def submit(commands, checkout, cluster, **variables):
    """Run a recipe, and return its exit code and output. Check the job's ports as it runs."""
    addresses = set()
    with running(checkout, "sh", "-ec", commands, **cluster.environment | variables) as job:
        for _ in range(PATIENCE):
            try:
                job.popen.wait(1)
                break
            except subprocess.TimeoutExpired:
                addresses |= listening_addresses([job, *cluster.processes])
        assert {address for address, _ in addresses} == {HOST}
        return job.popen.poll(), job.output()


def assert_same_as_a_local_run(home, corpus, tmp_path):
    logs = write(tmp_path / "logs.txt", text_of(LINES))
    jobs.estimate(logs, tmp_path / "model", order=3, engine="duckdb")
    model = latest_model(home, corpus)
    assert counts_in(home, model) == word_counts(LINES)
    expected = column_in(LocalDirectory(tmp_path), "model", "probability")
    assert column_in(home, model, "probability") == pytest.approx(expected)


def test_the_archive_has_the_package_and_what_it_requires_but_no_spark(checkout):
    with tarfile.open(checkout / "npmle.tar.gz") as archive:
        names = archive.getnames()
    assert not [name for name in names if name.endswith(".jar")]
    installed = re.findall(r"(?m)^\./([^/-]+)-([^/]+)\.dist-info$", "\n".join(names))
    versions = {canonicalize_name(name): version for name, version in installed}
    assert "spark-npmle" in versions
    assert not LEFT_OUT & versions.keys()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    for required in map(Requirement, project["dependencies"]):
        if required.name not in LEFT_OUT:
            assert versions[canonicalize_name(required.name)] in required.specifier


def test_the_python_of_the_machines_lacks_the_package(node_environment, tmp_path):
    for package in ("spark_npmle", "numpy"):
        tried = run("python3", "-c", f"import {package}", cwd=tmp_path, **node_environment)
        assert f"No module named '{package}'" in tried.stderr


def test_the_recipe_for_yarn_builds_a_language_model(checkout, yarn, home, tmp_path):
    code, output = submit(recipe("yarn"), checkout, yarn)
    assert code == 0, output[-2000:] + yarn.last_driver_log()[-4000:]
    assert_same_as_a_local_run(home, "queries", tmp_path)


def test_the_recipe_for_a_standalone_cluster_works_only_with_its_archive(
    checkout, standalone, hdfs, home, tmp_path
):
    variables = hdfs.environment | {"MASTER_URL": standalone.url}
    without_archive = re.sub(r"--archives \S+", "", recipe("standalone"))
    code, output = submit(without_archive, checkout, standalone, **variables)
    assert code == 2, output[-4000:]
    assert "on the executors (No module named" in output

    code, output = submit(recipe("standalone"), checkout, standalone, **variables)
    assert code == 0, output[-4000:]
    assert_same_as_a_local_run(home, "sentences", tmp_path)
