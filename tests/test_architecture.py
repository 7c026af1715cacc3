import ast
import importlib
import inspect
import re
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from spark_npmle import jobs
from spark_npmle.cli._commands import COMMANDS
from spark_npmle.kinds._table import KINDS

from support import ROOT

PACKAGE = ROOT / "src" / "spark_npmle"

# A part may import from itself and from the layers below it.
LAYERS = [
    {"_errors", "_version"},
    {"_options", "_progress"},
    {"core"},
    {"text", "render", "storage"},
    {"store"},
    {"inputs"},
    {"engines"},
    {"steps"},
    {"kinds"},
    {"workflows"},
    {"local", "spark"},
    {"lab", "ml"},
    {"jobs"},
    {"__init__"},
    {"cli"},
    {"__main__"},
]
INPUT_LAYERS = ["streams", "values", "tables", "formats", "discovery"]
LEVEL = {part: level for level, layer in enumerate(LAYERS) for part in layer}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}

# What has been released: names may be added, but never removed or changed.
PUBLIC = {
    "": "ConflictError ConvergenceError InputError InputWarning Model Prior Profile "
    "SymbolModel __version__ estimate fit load",
    ".spark": "Estimate estimate load",
    ".jobs": "estimate evaluate experiment export fit forecast import_ mix report retract score "
    "show update vacuum",
    ".ml": "NpmleEstimator NpmleModel",
    ".lab": "consecutive distribution frank_wolfe kl natural_oracle permutation_oracle pml "
    "pml_estimator sample separable_oracle",
    ".cli": "main run",
}


def imports(path, when_run=False):
    text = path.read_text()
    if when_run:
        text = re.sub(r"(?m)^if TYPE_CHECKING:\n(    .*\n|\n)*", "", text)
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(path, when_run=False):
    """The modules of this package that a file imports."""
    for name in imports(path, when_run):
        if name.startswith("spark_npmle."):
            inner = name.removeprefix("spark_npmle.")
            parent = inner.rpartition(".")[0]
            options = (inner, f"{inner}.__init__", parent, f"{parent}.__init__", "__init__")
            yield next(option for option in options if option in MODULES)


def test_imports_run_one_way():
    graph = {module: set(own_imports(path)) for module, path in MODULES.items()}
    assert "core._profile" in graph["core._model"]
    for module, targets in graph.items():
        here = module.split(".")[0]
        for there in {target.split(".")[0] for target in targets} - {here}:
            assert LEVEL[there] < LEVEL[here], f"{module} imports {there}"
    TopologicalSorter({m: set(own_imports(path, True)) for m, path in MODULES.items()}).prepare()


def test_the_folders_of_inputs_import_one_way_too():
    for module, path in MODULES.items():
        if module.startswith("inputs.") and module != "inputs.__init__":
            allowed = INPUT_LAYERS[: INPUT_LAYERS.index(module.split(".")[1]) + 1]
            used = {t.split(".")[1] for t in own_imports(path) if t.startswith("inputs.")}
            assert used <= set(allowed), module


def test_the_manual_shows_every_part_in_the_order_of_the_layers():
    tree = (ROOT / "docs" / "architecture.md").read_text().split("```text tree")[1].split("```")[0]
    shown = re.findall(r"(\w+)/", " ".join(re.findall(r"(?m)^((?:\w+/ )+)", tree)))
    assert set(shown) == {part for part in LEVEL if not part.startswith("_")}
    assert [LEVEL[part] for part in shown] == sorted(map(LEVEL.get, shown), reverse=True)


def test_only_the_kinds_name_a_kind_or_its_tables():
    shared = {"probabilities", "rule.parquet"}
    stored = [(*k.tables, *k.files, *k.sharded_directories) for k in KINDS.values()]
    names = {*KINDS, *(name for each in stored for name in each)} - shared
    # In these the word is no kind: a forecast is in tokens or documents, and a client backs off.
    same_word = dict.fromkeys(["core._forecast", "render._charts", "cli._summaries"], "documents")
    same_word["storage._object_store"] = "backoff"
    for module, path in MODULES.items():
        if module.startswith("kinds."):
            continue
        assert not [t for t in own_imports(path) if re.match(r"kinds\.[^_]", t)], module
        constants = {
            n.value for n in ast.walk(ast.parse(path.read_text())) if type(n) is ast.Constant
        }
        assert not constants & names - {same_word.get(module)}, module


def test_readers_and_engines_know_no_role_by_name():
    for module, path in MODULES.items():
        if module.startswith(("inputs.", "engines.", "steps.", "workflows.")):
            assert not re.search(r"\"document\"|document.column", path.read_text()), module


def test_nothing_goes_around_the_storages():
    around = re.compile(
        r"(?<![\w.])(?<!def )(open|Path)\(|\bshutil\.|\bos\.(path|[a-z]+dirs?|scandir)"
    )
    found = {m for m, path in MODULES.items() if around.search(path.read_text())}
    assert {module for module in found if not module.startswith("storage.")} == {
        "cli._arguments",  # The config file, which may be a pipe.
        "engines.duckdb._mapper",  # Scratch space, which is local by definition.
        "engines.duckdb._session",  # The machine's limits on memory.
        "engines.spark._session",  # Where Spark and Java are installed.
    }


def test_no_two_classes_share_a_name_and_no_module_is_named_for_an_activity():
    trees = [ast.parse(path.read_text()) for path in MODULES.values()]
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert names.most_common(1)[0][1] == 1, names.most_common(3)
    assert not [module for module in MODULES if module.endswith("ing")]


def importers(library):
    """The directories, or top-level modules, that import a library when they run."""
    return {
        module.rpartition(".")[0] or module
        for module, path in MODULES.items()
        if any(name.split(".")[0] == library for name in imports(path, when_run=True))
    }


@pytest.mark.parametrize(
    ("library", "parts"),
    [
        ("duckdb", {"engines.duckdb", "engines.duckdb.readers"}),
        # spark-submit's standard error lies in `engines` itself, which imports Spark late.
        # So does the JVM that a task starts to reach Hadoop by.
        (
            "pyspark",
            {"engines", "engines.spark", "engines.spark.readers", "ml", "spark", "storage"},
        ),
    ],
)
def test_only_an_engine_and_its_public_faces_import_its_library(library, parts):
    assert importers(library) == parts


def test_the_core_and_the_kinds_maths_need_only_numpy_and_scipy():
    core = [path for module, path in MODULES.items() if re.match(r"core\.|.*\.maths\.", module)]
    libraries = {name.split(".")[0] for path in core for name in imports(path)}
    assert libraries - sys.stdlib_module_names == {"numpy", "scipy", "spark_npmle"}


def test_steps_and_jobs_know_no_engine_and_neither_engine_knows_the_other():
    for module, path in MODULES.items():
        known = {t.split(".")[1] for t in own_imports(path) if re.match(r"engines\.[^_]", t)}
        if module.startswith(("steps.", "kinds.", "workflows.", "jobs.", "cli.")):
            assert not known, module
            assert not re.search(r"to_native|engine\.name\s*(==|!=|in\b)", path.read_text()), module
        elif re.match(r"engines\.[^_]", module):
            assert known <= {module.split(".")[1]}, module


def test_each_function_of_jobs_is_a_command():
    assert {name.rstrip("_"): getattr(jobs, name) for name in jobs.__all__} == {
        name: command.run for name, command in COMMANDS.items()
    }


def test_only_file_access_and_the_spark_engine_reach_into_the_jvm():
    users = {module for module, path in MODULES.items() if "._jvm" in path.read_text()}
    assert {m for m in users if not m.startswith("engines.")} == {"storage._hadoop"}


def test_every_module_but_the_namespaces_is_private():
    assert all(module.split(".")[-1].startswith("_") for module in MODULES)


@pytest.mark.parametrize(("suffix", "names"), PUBLIC.items())
def test_the_public_names_are_the_released_ones_and_are_documented(suffix, names):
    namespace, reference = importlib.import_module(f"spark_npmle{suffix}"), ROOT / "docs" / "api.md"
    assert sorted(namespace.__all__) == names.split()
    for name in names.split():
        assert name in reference.read_text()
        assert inspect.getdoc(getattr(namespace, name))
