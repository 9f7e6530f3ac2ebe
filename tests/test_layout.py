"""Imports run down the layers and through the doors, without cycles, and every folder is a package."""

import ast
import graphlib
import importlib
import subprocess
import sys

import numba
import pytest
import stim
from conftest import ROOT

# Each part may use only the lines below its own. docs/architecture.md explains them.
LAYERS = {
    (): ["cli", "proofs estimator", "identify"],
    ("cli",): [
        "app",
        "commands",
        "outputs",
        "options terminal exits startup watchdog",
        "progress parsing",
    ],
    ("estimator",): [
        "experiments",
        "estimation designing",
        "result",
        "page_extras setting_up",
        "decoding",
        "prediction planning tracking sampling",
        "several across_lengths leakage",
        "pages",
        "outcomes",
        "fitting decoders",
        "export",
        "checking",
        "inference",
        "shots",
        "numerics",
    ],
    ("estimator", "inference"): ["choice shares", "joint", "enumeration sweep tree windows", "cramer_rao", "protocols"],
    ("identify",): [
        "verifying",
        "sizes leakage",
        "verifier exact memory changes",
        "questions",
        "engines targets pages",
        "building",
        "rates",
        "formats",
        "noise",
        "channels",
        "model",
        "records gate_names",
        "codes operations",
        "gf2 text",
        "doors limits pair_formulas progress walsh",
        "errors",
    ],
}
PACKAGE = ROOT / "src/qecid"
FILES = {
    tuple(part for part in path.relative_to(PACKAGE).with_suffix("").parts if part != "__init__"): path
    for package in ("identify", "proofs", "estimator", "cli")
    for path in (PACKAGE / package).rglob("*.py")
}
FOLDERS = {module for module, path in FILES.items() if path.name == "__init__.py"}


def imports():
    """(importer, imported module, name) for every import within qecid, wherever it stands in its file."""
    for module, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("qecid.") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("qecid")):
                assert not node.level, path
                yield from ((module, tuple(node.module.split(".")[1:]), alias.name) for alias in node.names)


def edges():
    return {(module, (*source, name) if (*source, name) in FILES else source) for module, source, name in imports()}


def loaded(package):
    return importlib.import_module(".".join(["qecid", *package]))


@pytest.mark.parametrize("folder", LAYERS, ids=lambda folder: "/".join(folder) or "top")
def test_imports_run_down_the_layers(folder):
    depth, level = len(folder), {part: row for row, line in enumerate(LAYERS[folder]) for part in line.split()}
    inside = {module: module[depth] for module in FILES if module[:depth] == folder and module != folder}
    assert set(inside.values()) == set(level)
    pairs = [(a, b) for a, b in edges() if a in inside and b in inside and inside[a] != inside[b]]
    assert pairs
    assert [(a, b) for a, b in pairs if level[inside[a]] >= level[inside[b]]] == []


def test_others_touch_only_what_a_folder_offers():
    for module, source, name in imports():
        assert not name.startswith("_"), (module, name)
        path = (*source, name)
        for depth in range(1, len(path)):
            folder = path[:depth]
            if folder not in FOLDERS or module[:depth] == folder:
                continue
            is_offered = source == folder and name in loaded(folder).__all__
            assert is_offered or path[depth] in getattr(loaded(folder), "SHARED_PARTS", ()), (module, path)


def test_every_name_that_a_folder_offers_can_be_had():
    for package in map(loaded, FOLDERS):
        assert [name for name in getattr(package, "__all__", ()) if not hasattr(package, name)] == []
        assert set(getattr(package, "__all__", ())) <= set(dir(package))


def test_no_module_imports_itself_through_others():
    pairs = edges()
    graph = {module: {b for a, b in pairs if a == module} for module in FILES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(FILES)


def test_no_code_reaches_into_another_files_private_attributes():
    for path in FILES.values():
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        uses = [node for node in nodes if isinstance(node, ast.Attribute) and node.attr.startswith("_")]
        on_self = {node.attr for node in uses if getattr(node.value, "id", "") == "self"}
        foreign = {node.attr for node in uses if not node.attr.startswith("__")} - on_self
        assert foreign <= {"_exit", "_replace", "_repr_mimebundle_"} or path.name == "numba_internals.py", path


def test_every_folder_is_a_package():
    assert {module[:-1] for module in FILES if module not in FOLDERS} <= FOLDERS


@pytest.mark.parametrize(
    "program",
    ["import qecid; qecid.verify('shor')", "from qecid.cli.app import run; run('qecid', ['verify', 'shor'])"],
)
def test_verify_loads_no_slow_library(program):
    names = subprocess.check_output([sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"], text=True)
    assert {"numba", "sympy", "matplotlib", "networkx", "hypothesis", "flint"} & set(names.split()) == {"flint"}


@pytest.mark.skipif(sys.platform != "linux" or numba.version_info.short != (0, 68), reason="kernels need numba here")
def test_a_plain_fit_loads_no_slow_library(tmp_path):
    circuit = stim.Circuit.generated(
        "repetition_code:memory", distance=5, rounds=9, before_measure_flip_probability=0.05
    )
    circuit.to_file(tmp_path / "c.stim")
    circuit.compile_detector_sampler(seed=0).sample_write(9000, filepath=str(tmp_path / "s.b8"), format="b8")
    program = "from qecid.cli.app import run; import sys; print(run('qecid', sys.argv[1:]), *sys.modules)"
    command = [sys.executable, "-c", program, "estimate", "c.stim", "--in", "s.b8", "--out", "fit.dem"]
    # The first run may have to compile.
    said = [subprocess.check_output(command, cwd=tmp_path, text=True) for _ in range(2)]
    code, *names = said[-1].splitlines()[-1].split()
    assert code == "0"
    assert not {"numba", "sympy", "matplotlib", "networkx", "flint", "qecid.identify.verifier"} & set(names)
