import ast
import importlib
import inspect
from graphlib import TopologicalSorter

import pytest

from support import ROOT

PACKAGE = ROOT / "src" / "spark_npmle"

# A part may import from itself and from the layers below it.
LAYERS = [
    {"_errors", "_version"},
    {"_options", "_plotting", "_progress"},
    {"core"},
    {"store", "__init__"},
    {"inputs", "report"},
    {"spark", "lab"},
    {"jobs", "ml"},
    {"cli"},
    {"__main__"},
]
LEVEL = {part: level for level, layer in enumerate(LAYERS) for part in layer}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.rglob("*.py")
}

# What has been released: names may be added, but never removed or changed.
PUBLIC = {
    "": "ConflictError ConvergenceError InputError InputWarning Model Prior Profile "
    "__version__ fit",
    ".spark": "Estimate estimate",
    ".jobs": "estimate evaluate experiment fit report retract score show update vacuum",
    ".ml": "NpmleEstimator NpmleModel",
    ".lab": "consecutive distribution frank_wolfe kl natural_oracle permutation_oracle pml "
    "pml_estimator sample separable_oracle",
    ".cli": "main run",
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(path):
    """The modules of this package that a file imports."""
    for name in imports(path):
        if name.startswith("spark_npmle."):
            inner = name.removeprefix("spark_npmle.")
            parent = inner.rpartition(".")[0]
            options = (inner, f"{inner}.__init__", parent, f"{parent}.__init__", "__init__")
            yield next(option for option in options if option in MODULES)


def test_imports_run_one_way():
    graph = {module: set(own_imports(path)) for module, path in MODULES.items()}
    assert "core._solver" in graph["core._rule"]
    for module, targets in graph.items():
        here = module.split(".")[0]
        for there in {target.split(".")[0] for target in targets} - {here}:
            assert LEVEL[there] < LEVEL[here], f"{module} imports {there}"
    TopologicalSorter(graph).prepare()


def test_only_the_spark_side_imports_pyspark():
    users = {
        m.split(".")[0]
        for m, path in MODULES.items()
        if any(n.startswith("pyspark") for n in imports(path))
    }
    assert users == {"spark", "jobs", "ml"}


def test_only_file_access_and_the_session_reach_into_the_jvm():
    users = {module for module, path in MODULES.items() if "._jvm" in path.read_text()}
    assert users == {"store._hadoop", "spark._session"}


def test_every_module_but_the_namespaces_is_private():
    assert all(module.split(".")[-1].startswith("_") for module in MODULES)


@pytest.mark.parametrize(("suffix", "names"), PUBLIC.items())
def test_the_public_names_are_the_released_ones_and_are_documented(suffix, names):
    namespace, reference = importlib.import_module(f"spark_npmle{suffix}"), ROOT / "docs" / "api.md"
    assert sorted(namespace.__all__) == names.split()
    for name in names.split():
        assert name in reference.read_text()
        assert inspect.getdoc(getattr(namespace, name))
