"""The five rules of docs/architecture.md, "The rules", and what a command may load."""

import ast
import graphlib
import subprocess
import sys

import pytest
from conftest import ROOT

BASICS = {"errors", "limits", "progress", "text", "gf2"}
ORDER = [BASICS, {"model"}, {"files"}, {"reports"}, {"identify"}, {"estimator"}, {"proofs"}, {"cli"}]
LEVEL = {part: level for level, parts in enumerate(ORDER) for part in parts}

PACKAGE = ROOT / "src/qecid"
FILES = {
    tuple(part for part in path.relative_to(PACKAGE).with_suffix("").parts if part != "__init__"): path
    for part in LEVEL
    for path in [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]
}
FOLDERS = {module for module, path in FILES.items() if path.name == "__init__.py"}


def nodes_that_run(node):
    """Every node of a syntax tree, except those under `if TYPE_CHECKING`."""
    if not (isinstance(node, ast.If) and getattr(node.test, "id", "") == "TYPE_CHECKING"):
        yield node
        for child in ast.iter_child_nodes(node):
            yield from nodes_that_run(child)


def imports():
    """(importer, imported module, name) for every import within qecid that runs, at the top or in a function."""
    for module, path in FILES.items():
        for node in nodes_that_run(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("qecid.") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("qecid")):
                assert not node.level, path
                source = tuple(node.module.split(".")[1:])
                for alias in node.names:
                    yield module, (*source, alias.name) if (*source, alias.name) in FILES else source, alias.name


def test_every_part_of_the_package_has_a_place_in_the_order():
    assert {path.stem for path in PACKAGE.iterdir() if not path.name.startswith(("_", "py."))} == set(LEVEL)


@pytest.mark.slow
def test_a_part_imports_only_the_parts_before_it():
    across = [(a, b) for a, b, _ in imports() if b and a[0] != b[0] and not {a[0], b[0]} <= BASICS]
    assert len(across) > 100
    assert [(a, b) for a, b in across if LEVEL[a[0]] <= LEVEL[b[0]]] == []


@pytest.mark.slow
def test_no_module_imports_itself_through_others():
    graph = {module: set() for module in FILES}
    for module, source, _ in imports():
        graph[module].add(source)
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(FILES)


@pytest.mark.slow
def test_what_starts_with_an_underscore_stays_in_its_file():
    assert [(module, name) for module, _, name in imports() if name.startswith("_") and name != "__version__"] == []
    for path in FILES.values():
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        uses = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]
        own = {node.attr for node in uses if getattr(node.value, "id", "") == "self"}
        own |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        foreign = {node.attr for node in uses if not node.attr.startswith("__")} - own
        # These are documented parts of os, NamedTuple and IPython.
        assert foreign <= {"_exit", "_replace", "_asdict", "_fields", "_repr_mimebundle_"}, path


@pytest.mark.slow
def test_every_file_says_what_it_is_for_and_every_folder_is_a_package():
    assert [path for path in FILES.values() if not ast.get_docstring(ast.parse(path.read_text("utf-8")))] == []
    assert {module[:-1] for module in FILES if len(module) > 1} <= FOLDERS


@pytest.mark.slow
@pytest.mark.parametrize(
    "program",
    ["import qecid; qecid.verify('shor')", "from qecid.cli.app import run; run('qecid', ['verify', 'shor'])"],
)
def test_verify_loads_no_slow_library(program):
    names = subprocess.check_output([sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"], text=True)
    assert {"numba", "sympy", "matplotlib", "networkx", "hypothesis", "flint"} & set(names.split()) == {"flint"}
