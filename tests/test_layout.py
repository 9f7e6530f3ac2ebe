"""Imports run one way, and every folder is installed."""

import re
import subprocess
import sys
import tomllib

import pytest
from conftest import ROOT

MAY_IMPORT = {
    "identify": {"identify"},
    "proofs": {"proofs", "identify"},
    "estimator": {"estimator", "identify"},
    "cli": {"cli", "proofs", "estimator", "identify"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    for path in (ROOT / package).rglob("*.py"):
        imported = re.findall(
            r"(?m)^\s*(?:from|import) (?:qecid(?:\.| import )|(?=\.))([\w.]?\w*)", path.read_text("utf-8")
        )
        assert set(imported) <= MAY_IMPORT[package], path


def test_every_folder_is_a_listed_package():
    folders = {path.parent.relative_to(ROOT) for package in MAY_IMPORT for path in (ROOT / package).rglob("*.py")}
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {".".join(["qecid", *folder.parts]) for folder in folders} == set(listed)


def test_verify_loads_no_slow_library():
    program = "import sys; from qecid.cli.app import run; run('qecid', ['verify', 'shor']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert {"numba", "sympy", "matplotlib", "networkx", "hypothesis", "flint"} & set(loaded) == {"flint"}
