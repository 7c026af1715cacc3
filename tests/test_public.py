"""What release 1564b78 made public stays. Later releases may add to it, and may take nothing.

`surface.py` wrote the fixture from that release. It is never rewritten.
"""

import inspect
import json
import re
import runpy

import pytest

import spark_npmle
from spark_npmle import cli, jobs, ml

import surface
from support import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::spark_npmle.InputWarning")

RELEASED = json.loads((ROOT / "tests" / "fixtures" / "public-1564b78.json").read_text())
PINNED = RELEASED["without Spark"]


def test_every_released_name_signature_option_param_and_flag_is_still_there():
    assert surface.broken(PINNED, surface.facts_without_spark()) == []


def test_the_dataframe_api_keeps_its_options_and_attributes(spark):
    assert surface.broken(RELEASED["with Spark"], surface.facts_with_spark(spark)) == []


def test_a_pipeline_finds_its_stages_under_the_names_that_were_saved():
    from spark_npmle.ml._stages import NpmleModel  # Pipelines of format 1 name this module.

    assert NpmleModel is ml.NpmleModel
    assert ml.NpmleModel.__module__ == ml.NpmleEstimator.__module__ == "spark_npmle.ml"


@pytest.mark.parametrize("name", PINNED["spark_npmle.ml.NpmleEstimator Params"])
def test_a_params_getter_gives_what_its_setter_took(name):
    values = {"tokenizer": "words", "method": "laplace", "scaling": "sample-size"}
    values |= {"lowercase": True, "exclude": ["a"], "prior": "model"}
    value, title = values.get(name, "c" if name.endswith("Col") else 3), name[0].upper() + name[1:]
    estimator = ml.NpmleEstimator()
    assert getattr(estimator, f"set{title}")(value) is estimator
    assert getattr(estimator, f"get{title}")() == estimator.getOrDefault(name) == value


@pytest.mark.parametrize("script", PINNED["scripts"])
def test_each_script_runs_the_command_of_its_name(script, monkeypatch):
    commands = []
    monkeypatch.setattr(cli, "run", lambda *words: commands.append(words))
    runpy.run_path(str(ROOT / "jobs" / script), run_name="__main__")
    assert commands == [(script.removesuffix(".py"),)]


@pytest.mark.parametrize(
    ("changed", "is_kept"),
    [
        (lambda a, b=1, *, c=2, d=3, **options: 0, True),
        (lambda a, b=1, new=0, *, c=2, d=3, **options: 0, True),
        (lambda a, b=1, *, c=2, new=0, d=3, **options: 0, True),
        (lambda a, *, c=2, d=3, **options: 0, False),
        (lambda a, b=1, *, c=2, d=3: 0, False),
        (lambda renamed, b=1, *, c=2, d=3, **options: 0, False),
        (lambda a, new=0, b=1, *, c=2, d=3, **options: 0, False),
        (lambda a, b=1, *, d=3, c=2, **options: 0, False),
        (lambda a, b=2, *, c=2, d=3, **options: 0, False),
        (lambda a, b, *, c=2, d=3, **options: 0, False),
        (lambda a, *, b=1, c=2, d=3, **options: 0, False),
        (lambda a, /, b=1, *, c=2, d=3, **options: 0, False),
        (lambda a, b=1, *, c=2, d=3, required, **options: 0, False),
    ],
)
def test_a_signature_may_gain_an_optional_argument_and_nothing_else(changed, is_kept):
    pinned = {"f()": ["a", "b=1", "*", "c=2", "d=3", "**options"]}
    assert (surface.broken(pinned, {"f()": surface.signature_of(changed)}) == []) == is_kept


def test_a_lost_name_and_a_changed_default_are_noticed(monkeypatch):
    monkeypatch.setattr(jobs, "__all__", [name for name in jobs.__all__ if name != "vacuum"])
    monkeypatch.delattr(ml.NpmleModel, "unseenMass")
    monkeypatch.setitem(spark_npmle.load.__kwdefaults__, "version", 1)
    lines = surface.broken(PINNED, surface.facts_without_spark())
    assert {line.partition(" was ")[0] for line in lines} == {
        "spark_npmle.jobs.vacuum",
        "spark_npmle.jobs.vacuum()",
        "spark_npmle.jobs.vacuum options",
        "spark_npmle.ml.NpmleModel attributes",
        "spark_npmle.load()",
    }


@pytest.mark.parametrize(
    ("old", "new", "noticed"),
    [
        ("  --tau ", "  --new N  more\n  --tau ", None),
        ("one of: text,", "one of: xml, text,", None),
        ("--tau ", "--weight ", "estimate --tau"),
        (", --no-header", "", "estimate --no-header"),
        ("--prune C [C ...]", "--prune C", "estimate --prune"),
        ("one of: text,", "one of:", "estimate --format choices"),
        ("default: auto", "default: spark", "estimate --engine default"),
        ("INPUT... ", "INPUT ", "estimate positionals"),
        (" [options]", " --new N [options]", "estimate requires"),
    ],
)
def test_a_command_may_gain_a_flag_or_a_choice_and_nothing_else(monkeypatch, old, new, noticed):
    help_of = surface.help_of
    assert old in help_of("estimate")
    monkeypatch.setattr(
        surface,
        "help_of",
        lambda *words: help_of(*words).replace(old, new if words == ("estimate",) else old),
    )
    pinned = {name: fact for name, fact in PINNED.items() if name.startswith("spark-npmle ")}
    names = [line.partition(" was ")[0] for line in surface.broken(pinned, surface.command_facts())]
    assert names[:1] == ([f"spark-npmle {noticed}"] if noticed else [])


def undocumented(function):
    """Return the arguments with no entry under `Args:`. A class may have them in `__init__`."""
    owners = [function, function.__init__] if inspect.isclass(function) else [function]
    text = "\n".join(inspect.cleandoc(owner.__doc__ or "") for owner in owners)
    section = "".join(re.findall(r"^Args:\n((?: +.*\n|\n)*)", text + "\n", re.MULTILINE))
    entries = re.findall(r"^    ([*\w][*\w, ]*):\s+\S", section, re.MULTILINE)
    named = re.findall(r"\w+", " ".join(entries))
    return [each.name for each in surface.parameters_of(function) if each.name not in named]


def test_an_argument_is_documented_only_by_an_entry_under_args():
    def example(a, b, c, d, *words, **options):
        """Do something with `c`.

        Args:
            a, b: The first two, which go with
                d: a word that only goes on from the line above.
            **options: The rest.

        Returns:
            words: Not an argument here.
        """

    assert undocumented(example) == ["c", "d", "words"]


def test_every_public_function_method_and_constructor_documents_its_arguments():
    missing = {name: undocumented(function) for name, function in surface.public_callables()}
    lines = [f"{name}: {', '.join(arguments)}" for name, arguments in missing.items() if arguments]
    assert not lines, "These have no entry under `Args:`\n" + "\n".join(lines)
