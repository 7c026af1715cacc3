"""What users install, in new environments that have none of the tests' own packages."""

import json
import os
import shutil
import venv
from collections import Counter

import pyspark

from cluster.rig.nodes import SMALL_SPARK
from cluster.sample import KINDS, LocalDirectory, counts_in, lines_of, text_of, word_counts
from cluster.test_recipes import recipe
from packing import SIGNED, UNSIGNED, zipped
from support import ROOT, json_of, run, write

CODECS = SIGNED | UNSIGNED | {".zip": lambda content: zipped({"a.txt": content})}

# One process, so that Spark starts once. The codecs are read once for each engine.
PROGRAM = """
import json, sys
from spark_npmle import jobs

kinds, settings = map(json.loads, sys.argv[1:])
for engine, options in {"duckdb": {}, "spark": {"conf": settings}}.items():
    jobs.estimate("packed", f"{engine}/codecs", engine=engine, **options)
    for kind, modelling in kinds.items():
        jobs.estimate("a.txt", f"{engine}/{kind}", engine=engine, **modelling)
"""


def new_environment(directory):
    """Make a Python that has only pip, and return the variables that choose it and no other."""
    venv.create(directory, symlinks=True, with_pip=True)
    path = f"{directory}/bin:{os.environ['PATH']}"
    unset = ("PYTHONPATH", "SPARK_HOME", "PYSPARK_PYTHON", "SPARK_CONNECT_MODE_ENABLED")
    return {"PATH": path, "PIP_NO_COMPILE": "0", **dict.fromkeys(unset)}


def test_the_wheel_alone_runs_each_kind_and_codec_on_both_engines(wheel, tmp_path):
    variables, python = new_environment(tmp_path / "env"), tmp_path / "env" / "bin" / "python"
    installed = run(python, "-m", "pip", "install", "--no-compile", wheel, **variables)
    assert installed.returncode == 0, installed.stderr
    work, lines = tmp_path / "work", lines_of(1)
    write(work / "a.txt", text_of(lines))
    for number, (suffix, pack) in enumerate(CODECS.items()):
        write(work / "packed" / f"{number}{suffix}", pack(text_of([f"word{number} all"])))

    settings = [f"{key}={value}" for key, value in SMALL_SPARK.items()]
    program = write(work / "program.py", PROGRAM)
    done = run(python, program, json.dumps(KINDS), json.dumps(settings), cwd=work, **variables)
    assert done.returncode == 0, done.stderr[-3000:]
    assert "Warning" not in done.stderr
    place = LocalDirectory(work)
    each = Counter(f"word{number}" for number in range(len(CODECS)))
    for engine in ("duckdb", "spark"):
        assert counts_in(place, f"{engine}/codecs") == each + Counter(all=len(CODECS))
        for kind in KINDS:
            assert counts_in(place, f"{engine}/{kind}") == word_counts(lines)
            assert json.loads(place.read(f"{engine}/{kind}/model.json"))["engine"] == engine


def test_the_recipe_keeps_a_platforms_own_pyspark_which_then_runs_on_connect(connect, tmp_path):
    variables, tools = new_environment(tmp_path / "env"), tmp_path / "env" / "bin"
    checkout, lines = tmp_path / "checkout", lines_of(1)
    shutil.copytree(ROOT / "src", checkout / "src")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, checkout)
    commands = f"pip install pyspark-client=={pyspark.__version__}\n"
    made = run("sh", "-ec", commands + recipe("beside", "connect.md"), cwd=checkout, **variables)
    assert made.returncode == 0, made.stderr[-3000:]
    listed = json_of(run(tools / "pip", "list", "--format", "json", **variables))
    names = {package["name"].replace("_", "-") for package in listed}
    assert names & {"pyspark", "pyspark-client", "py4j"} == {"pyspark-client"}

    write(tmp_path / "a.zst", CODECS[".zst"](text_of(lines)))
    words = (
        tools / "spark-npmle",
        "estimate",
        "a.zst",
        "--order",
        2,
        "--json",
        "--output",
        "model",
    )
    refused = run(*words, "--engine", "spark", cwd=tmp_path, **variables)
    assert (refused.returncode, "Give --remote" in refused.stderr) == (2, True), refused.stderr
    done = run(*words, cwd=tmp_path, SPARK_REMOTE=connect.url, **variables)
    assert json_of(done)["engine"] == "spark"
    assert counts_in(LocalDirectory(tmp_path), "model") == word_counts(lines)
