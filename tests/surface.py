"""The public surface as facts, found through public names alone, and what breaks a pinned fact.

The facts map a name, such as `spark_npmle.fit()` or `spark-npmle fit --tau`, to a JSON value.
To pin a release, run this file with that release on the path, and keep what it prints.
"""

import contextlib
import importlib
import inspect
import io
import json
import os
import re
import tempfile
from pathlib import Path
from unittest import mock

from pyspark.ml.param import Param
from pyspark.sql import SparkSession

import spark_npmle
from spark_npmle import InputError, Profile, cli, jobs, ml

from support import ROOT, frame, write

NAMESPACES = [f"spark_npmle{end}" for end in ("", ".spark", ".jobs", ".ml", ".lab", ".cli")]


def public_objects():
    """Yield each namespace's names in full, with what they stand for."""
    for namespace in map(importlib.import_module, NAMESPACES):
        for name in namespace.__all__:
            yield f"{namespace.__name__}.{name}", getattr(namespace, name)


def is_ours(thing):
    return thing.__module__.startswith("spark_npmle")


def own_members(cls):
    """Yield the constructor and the public members, but for those that another library defines."""
    names = {name for base in filter(is_ours, cls.__mro__) for name in vars(base)}
    for name in sorted(names):
        if name == "__init__" or not name.startswith("_"):
            yield name, getattr(cls, name)


def public_callables():
    """Yield each public function, method and constructor, by its full name."""
    for name, thing in public_objects():
        if inspect.isclass(thing):
            for member, value in own_members(thing):
                if member == "__init__":
                    yield name, thing
                elif inspect.isfunction(value) or inspect.ismethod(value):
                    yield f"{name}.{member}", value
        elif callable(thing):
            yield name, thing


def parameters_of(function):
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def signature_of(function):
    """Return the parameters as Python writes them, with `*` and `/`, and without annotations."""
    written, parameters = [], parameters_of(function)
    kinds = [each.kind.name for each in parameters]
    for place, each in enumerate(parameters):
        if kinds[place] == "KEYWORD_ONLY" and not any(word[0] == "*" for word in written):
            written.append("*")
        written.append(str(each.replace(annotation=each.empty)))
        if kinds[place] == "POSITIONAL_ONLY" and "POSITIONAL_ONLY" not in kinds[place + 1 :]:
            written.append("/")
    return written


def attributes_of(instance):
    return sorted(name for name in dir(instance) if not name.startswith("_"))


def options_of(function, *arguments):
    """Return the keywords that `**options` takes, which the refusal of another one lists."""
    try:
        function(*arguments, no_such_option=1)
    except InputError as error:
        return re.search(r"The (?:options|Params) are: (.*)\.", str(error))[1].split(", ")
    raise AssertionError(f"{function} takes an option that does not exist")


def python_facts():
    facts = {f"{name}()": signature_of(function) for name, function in public_callables()}
    for name, thing in public_objects():
        facts[name] = "class" if inspect.isclass(thing) else type(thing).__name__
        if inspect.isclass(thing):
            bases = [base for base in thing.__mro__ if not is_ours(base)]
            kept = {"Estimator", "Model", "MLReadable", "MLWritable"}
            facts[f"{name} bases"] = [
                b.__name__ for b in bases if b.__name__ in kept or b.__module__ == "builtins"
            ]
    model = spark_npmle.fit(Profile.from_counts([3, 1, 1, 2]))
    for each in (model, model.profile, model.prior, spark_npmle.estimate(["a", "b", "a"])):
        facts[f"spark_npmle.{type(each).__name__} attributes"] = attributes_of(each)
    facts["spark_npmle.ml.NpmleModel attributes"] = [
        name for name, _ in own_members(ml.NpmleModel) if name != "__init__"
    ]
    facts["spark_npmle.estimate options"] = options_of(spark_npmle.estimate, ["a"])
    for name in jobs.__all__:
        function = getattr(jobs, name)
        needed = [p for p in parameters_of(function) if p.default is p.empty][:-1]
        arguments = [1 if p.name == "keep" else "synthetic" for p in needed]
        facts[f"spark_npmle.jobs.{name} options"] = options_of(function, *arguments)
    return facts


def param_facts():
    estimator, facts = ml.NpmleEstimator(), {}
    for cls in (ml.NpmleEstimator, ml.NpmleModel):
        names = [name for name in dir(cls) if isinstance(getattr(cls, name), Param)]
        facts[f"spark_npmle.ml.{cls.__name__} Params"] = names
        accessors = [verb + n[0].upper() + n[1:] for n in names for verb in ("get", "set")]
        facts[f"spark_npmle.ml.{cls.__name__} accessors"] = [
            name for name in accessors if hasattr(cls, name)
        ]
    for param in estimator.params:
        default = estimator.getOrDefault(param) if estimator.hasDefault(param) else None
        written = repr(default).replace(estimator.uid, "UID")
        facts[f"spark_npmle.ml.NpmleEstimator.{param.name} default"] = written
    facts["spark_npmle.ml.NpmleEstimator options"] = options_of(ml.NpmleEstimator)
    return facts


def default_facts():
    """Return the value of each option that is left out, as a new corpus stores it."""
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        jobs.update(write(directory / "a.txt", "a b a"), directory / "c", "0", engine="duckdb")
        entry = json.loads(next((directory / "c" / "log").glob("*.json")).read_text())
    groups = {name: entry["settings"][name] for name in ("tokenizing", "modelling", "fitting")}
    groups["reading"] = entry["history"]["batches"][0]["reading"]
    return {
        f"default of {name}": repr(value)
        for group in groups.values()
        for name, value in group.items()
        if name not in ("words_version", "kind")
    }


def help_of(*command):
    """Return what `--help` prints, with no line wrapped."""
    with (
        mock.patch.dict(os.environ, COLUMNS="10000", NO_COLOR="1"),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        cli.main([*command, "--help"])
    return re.sub(r"\n {10,}", "  ", printed.getvalue().partition("\nexample:")[0])


def flag_facts(command, text):
    facts = {}
    for written, said in re.findall(r"^  (\S.*?)(?:  +(.*))?$", text, re.MULTILINE):
        for spelling in written.split(", "):
            flag, *values = spelling.split()
            name = f"{command} {flag}"
            if flag.startswith("-"):
                facts[name] = "several values" if "...]" in values else f"{len(values)} values"
            if choices := re.search(r"one of: (.*)", said):
                facts[f"{name} choices"] = choices[1].split(", ")
            if default := re.search(r"default: ([\w./-]+(?: \d+)*)(?:[),;]|$)", said):
                facts[f"{name} default"] = default[1]
            if "repeatable" in said:
                facts[f"{name} repeatable"] = True
    return facts


def command_facts():
    top = help_of()
    commands = re.findall(r"^    (\w+)", top, re.MULTILINE)
    facts = {"spark-npmle commands": commands} | flag_facts("spark-npmle", top)
    for name in commands:
        text = help_of(name)
        usage = re.match(rf"usage: spark-npmle {name} (.*) \[options\]", text)[1]
        facts[f"spark-npmle {name} positionals"] = usage.partition("--")[0].strip()
        facts[f"spark-npmle {name} requires"] = " ".join(sorted(re.findall(r"--\S+", usage)))
        facts |= flag_facts(f"spark-npmle {name}", text)
    return facts | {"scripts": sorted(path.name for path in (ROOT / "jobs").glob("*.py"))}


def facts_without_spark():
    return python_facts() | param_facts() | default_facts() | command_facts()


def facts_with_spark(spark):
    rows, estimate = frame(spark, w=["a", "b", "a"]), spark_npmle.spark.estimate
    return {
        "spark_npmle.spark.estimate options": options_of(estimate, rows),
        "spark_npmle.spark.Estimate attributes": attributes_of(estimate(rows)),
    }


def keeps_signature(old, new):
    """Return whether `new` is `old` with nothing but optional parameters added, none in the way."""
    by_position = next((i for i, word in enumerate(old) if word[0] == "*"), len(old))
    added = [word for word in new if word not in old]
    return (
        new[:by_position] == old[:by_position]
        and [word for word in new if word in old] == old
        and all("=" in word or word[0] == "*" for word in added)
        # A new parameter before `*words` would take the first of them.
        and all(old.index(w) == new.index(w) for w in old if re.match(r"\*\w", w))
    )


def broken(pinned, found):
    """Return a line for each pinned fact that no longer holds. A list of names may grow."""

    def holds(name, old, new):
        if name.endswith("()"):
            return keeps_signature(old, new)
        return set(old) <= set(new) if isinstance(old, list) else old == new

    return [
        f"{name} was {old}, and is {found.get(name, 'gone')}"
        for name, old in pinned.items()
        if name not in found or not holds(name, old, found[name])
    ]


def as_json(sections):
    """Return the facts with one on each line."""
    parts = []
    for title, facts in sections.items():
        lines = (f"    {json.dumps(name)}: {json.dumps(facts[name])}" for name in sorted(facts))
        parts.append(f'  "{title}": {{\n' + ",\n".join(lines) + "\n  }")
    return "{\n" + ",\n".join(parts) + "\n}"


if __name__ == "__main__":
    local = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    with local.config("spark.driver.host", "127.0.0.1").getOrCreate() as session:
        on_spark = facts_with_spark(session)
    print(as_json({"without Spark": facts_without_spark(), "with Spark": on_spark}))
