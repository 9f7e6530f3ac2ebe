"""Compiled kernels and their cache: no process may ever run machine code that is older than its source."""

import ast
import importlib
import os
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT
from numba.core import event

from qecid.estimator.numerics.compiling import kernel
from qecid.progress import running_stages

MODULE = """
from qecid.estimator.numerics.compiling import kernel
import hook

FACTOR = {}

@kernel
def factor():
    return FACTOR

@kernel
def twice():
    return 2 * factor()
"""
REPORT = "import module; print(module.twice(), len(module.twice.stats.cache_hits))"
UPGRADE = "import shutil; shutil.copy('upgraded.py', 'module.py')"


@pytest.fixture
def run(tmp_path):
    """Runs a program beside a module whose kernel gives 2, or 60 after an upgrade that changes only a constant."""
    (tmp_path / "module.py").write_text(MODULE.format(1))
    (tmp_path / "upgraded.py").write_text(MODULE.format(30))
    (tmp_path / "hook.py").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "home"), "HOME": str(tmp_path / "home")}

    def run_program(program):
        command = [sys.executable, "-B", "-c", program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    return run_program


@pytest.mark.slow
def test_an_upgrade_between_the_import_and_the_first_call(run):
    assert run(f"import module; {UPGRADE}; {REPORT}") == ["2", "0"]
    assert run(REPORT) == ["60", "0"]
    assert run(REPORT) == ["60", "1"]


@pytest.mark.slow
def test_an_upgrade_during_the_import(run, tmp_path):
    """Python has read the old file, and numba then stamps the cache with the new one."""
    (tmp_path / "hook.py").write_text(UPGRADE)
    assert run(REPORT) == ["2", "0"]
    assert run(REPORT) == ["60", "0"]


@pytest.mark.slow
def test_an_upgrade_whose_first_process_wrote_its_index_but_not_its_code(run, tmp_path):
    """This happens if a process is killed between writing the two cache files, or an old one writes the code last."""
    assert run(REPORT) == ["2", "0"]
    old = {path: path.read_bytes() for path in tmp_path.rglob("*.nbc")}
    assert old and run(f"{UPGRADE}; {REPORT}") == ["60", "0"]
    for path, code in old.items():
        path.write_bytes(code)
    assert run(REPORT) == ["60", "1"]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows keeps the user's cache elsewhere")
def test_no_cache_folder_can_be_written(run, tmp_path):
    """A file in the way stops even root."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run(REPORT) == ["2", "0"]
    assert not list(tmp_path.rglob("*.nbc"))


def foreign_names(source):
    """The names from other files that a file's kernels depend on, directly or through its constants and functions."""
    tree, imported, defined = ast.parse(source), set(), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.level or node.module.startswith("qecid")):
            imported |= {alias.asname or alias.name for alias in node.names}
        elif isinstance(node, ast.Import):
            imported |= {alias.asname or "qecid" for alias in node.names if alias.name.startswith("qecid")}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[node.name] = node
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            stored = [one for one in ast.walk(node) if isinstance(getattr(one, "ctx", None), ast.Store)]
            defined |= {one.id: node for one in stored if isinstance(one, ast.Name)}
    # Kernels, and the functions that numba's extension API puts into them.
    waiting = [
        node
        for node in defined.values()
        if any(
            ast.unparse(one).startswith(("kernel", "overload", "intrinsic"))
            for one in getattr(node, "decorator_list", [])
        )
    ]
    used = set()
    while waiting:
        names = {one.id for one in ast.walk(waiting.pop()) if isinstance(one, ast.Name)} - used
        used |= names
        waiting += [defined[name] for name in names if name in defined]
    return (used & imported) - {"kernel", "Array", "Floats"}


FILES_WITH_KERNELS = [path for path in sorted((ROOT / "estimator").rglob("*.py")) if "\n@kernel\n" in path.read_text()]


@pytest.mark.parametrize("path", FILES_WITH_KERNELS, ids=lambda path: path.name)
def test_a_kernels_callees_constants_and_named_tuples_are_in_its_own_file(path):
    assert foreign_names(path.read_text()) == set()


@pytest.mark.parametrize(
    "definitions",
    [
        "@kernel\ndef f(): return other()",
        "@kernel\ndef f(cover: other): return cover.first",
        "A = other.SIZE\nB = 2 * A\n@kernel\ndef f(): return B",
        "def g(): return other()\n@kernel\ndef f(): return g()",
    ],
)
def test_that_rule_catches_each_way_to_depend_on_another_file(definitions):
    assert foreign_names(f"from qecid.somewhere import other, unused\n{definitions}") == {"other"}


def test_compiling_shows_as_a_stage(write, tmp_path, monkeypatch):
    seen = []

    class Witness(event.Listener):
        def on_start(self, _):
            seen.extend(stage.name for stage in running_stages())

        def on_end(self, _):
            pass

    write("never_compiled.py", MODULE.format(1).replace("import hook", ""))
    monkeypatch.syspath_prepend(tmp_path)
    with event.install_listener("numba:compile", Witness()):
        assert importlib.import_module("never_compiled").twice() == 2
    assert seen[0].startswith("compiling") and not running_stages()


def test_a_compilation_that_began_before_qecid_listened_still_ends():
    event.end_event("numba:compile")
    assert not running_stages()


def test_infinities_keep_their_meaning():
    @kernel
    def is_finite(numerator, denominator):
        return abs(numerator / denominator) < np.inf

    assert [is_finite(1.0, 2.0), is_finite(1.0, 0.0), is_finite(0.0, 0.0)] == [True, False, False]
