"""The layering of docs/architecture.md, and the other rules that keep the source readable."""

import ast
import graphlib
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import pytest
import torch

import torchsponge as ts

SOURCE = Path(ts.__file__).parent
# A package may import only those of the rows above its own.
LAYERS = [
    {"diagnostics", "option_types"},
    {"support", "native", "_compat"},
    {"linalg"},
    {"algorithms", "graph"},
    {"spectral", "io", "datasets"},
    {"results"},
    {"cluster"},
    {"nn"},
    {"series", "pairs", "predict", "integrations", "experiments"},
    {"track"},
    {"plot"},
    {"cli"},
    {"__main__"},
]
# Other packages take the names of these from the package, or from one of its families.
EXPORTING = ("linalg", "algorithms", "graph", "spectral", "results", "cluster")
# The top level names everything, to load it on first use. So do the former names of modules.
NAMING_ALL = ("", "_compat.aliases")


def name_of(path):
    return ".".join(
        part for part in path.relative_to(SOURCE).with_suffix("").parts if part != "__init__"
    )


PATHS = {name_of(path): path for path in SOURCE.rglob("*.py")}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in PATHS.items()}


def imports_in(tree):
    """Our modules that it imports anywhere, or names in a string, as `import_module` takes them."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("torchsponge."):
            module = node.module.removeprefix("torchsponge.")
            for alias in node.names:
                yield f"{module}.{alias.name}" if f"{module}.{alias.name}" in PATHS else module
        elif isinstance(node, ast.Import):
            names = (alias.name.partition(".") for alias in node.names)
            yield from (module for top, _, module in names if top == "torchsponge" and module)
        elif isinstance(node, ast.Constant) and "." in str(node.value):
            yield from {str(node.value).removeprefix("torchsponge.")} & (PATHS.keys() - {""})


IMPORTS = {name: set(imports_in(tree)) for name, tree in TREES.items() if name not in NAMING_ALL}


def package_of(module):
    return module.partition(".")[0]


def test_imports_by_string_are_seen():
    code = 'import_module("torchsponge.nn.models"); TASKS = {"a": ("cluster.recipe", "f")}'
    assert set(imports_in(ast.parse(code))) == {"nn.models", "cluster.recipe"}


def test_packages_import_only_from_lower_layers():
    layer = {package: row for row, packages in enumerate(LAYERS) for package in packages}
    for module, imported in IMPORTS.items():
        own = package_of(module)
        for other in imported:
            assert package_of(other) == own or layer[package_of(other)] < layer[own], (
                module,
                other,
            )


def test_no_modules_import_each_other_in_a_circle():
    # The one circle: the operators look a task up by its name when they run, long after import.
    eager = {module: imported for module, imported in IMPORTS.items() if module != "nn.tasks"}
    assert len(list(graphlib.TopologicalSorter(eager).static_order())) >= len(eager)


def test_the_algorithms_know_no_model_recipe_or_option():
    for module in (module for module in IMPORTS if package_of(module) == "algorithms"):
        assert set(map(package_of, IMPORTS[module])) <= {
            "algorithms",
            "linalg",
            "support",
            "native",
        }
        assert "Options" not in PATHS[module].read_text("utf-8")


def test_outsiders_import_what_a_package_exports():
    for module, imported in IMPORTS.items():
        for other in imported:
            if package_of(other) in EXPORTING and package_of(other) != package_of(module):
                assert PATHS[other].name == "__init__.py", (module, other)


def test_the_policy_of_clustering_is_small_and_shallow():
    policy = {module for module in IMPORTS if package_of(module) == "cluster"}

    @cache
    def level(module):
        return 1 + max(map(level, IMPORTS[module] & policy), default=0)

    assert max(map(level, policy)) <= 8
    assert sum(len(PATHS[module].read_text("utf-8").splitlines()) for module in policy) <= 4000


def test_files_are_short_and_class_names_unique():
    assert not [name for name, path in PATHS.items() if path.read_text("utf-8").count("\n") > 500]
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_one_file_uses_the_private_parts_of_torch():
    users = [name for name, path in PATHS.items() if "torch._C" in path.read_text("utf-8")]
    assert users == ["linalg.torch_internals"]


@pytest.mark.parametrize("method", ["cluster", "analyze"])
@pytest.mark.parametrize("options", [{}, {"refine": "modularity"}], ids=str)
def test_the_eigensolve_is_shallow_and_below_no_refinement(method, options, monkeypatch):
    stacks, lobpcg = [], torch.lobpcg

    def spy(*arguments, **keywords):
        frame, modules = sys._getframe(), []
        while frame := frame.f_back:
            modules.append(frame.f_globals["__name__"])
        stacks.append([module for module in modules if module.startswith("torchsponge.")])
        return lobpcg(*arguments, **keywords)

    monkeypatch.setattr(torch, "lobpcg", spy)
    getattr(ts.SPONGE(10, **options), method)(ts.ssbm(1200, 10, 0.1, 0.05))
    assert stacks and max(map(len, stacks)) <= 16
    assert not any("refine" in module for stack in stacks for module in stack)
