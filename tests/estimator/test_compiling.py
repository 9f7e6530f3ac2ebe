"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

CALLER = """
from qecid.estimator.callee import value
from qecid.estimator.numerics import kernel

@kernel
def twice():
    return 2 * value()
"""
CALLEE = """
from qecid.estimator.numerics import kernel

@kernel
def value():
    return {}
"""
RUN = "from qecid.estimator.caller import twice; print(twice(), len(twice.stats.cache_hits))"


@pytest.fixture
def result_and_cache_hits(tmp_path):
    shutil.copytree(ROOT / "src/qecid", tmp_path / "qecid", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "qecid/estimator/caller.py").write_text(CALLER)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {
        "PYTHONPATH": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "1",
        "XDG_CACHE_HOME": str(tmp_path / "home"),
    }

    def run(value):
        (tmp_path / "qecid/estimator/callee.py").write_text(CALLEE.format(value))
        return subprocess.check_output([sys.executable, "-c", RUN], env=environment, text=True).split()

    return run


def test_an_upgrade_leaves_no_old_code_in_a_kernel_whose_own_file_is_unchanged(result_and_cache_hits, tmp_path):
    assert result_and_cache_hits(1) == ["2", "0"]
    (file,) = tmp_path.rglob("caller.*.nbc")
    old = file.read_bytes()
    assert result_and_cache_hits(3) == ["6", "0"]
    assert result_and_cache_hits(3) == ["6", "1"]
    (file,) = tmp_path.rglob("caller.*.nbc")
    for damaged in (old, b"", file.read_bytes()[:-9]):
        file.write_bytes(damaged)
        assert result_and_cache_hits(3) == ["6", "0"]


def test_a_cache_that_cannot_be_written(result_and_cache_hits, tmp_path):
    """A file in the way stops even root."""
    (tmp_path / "qecid/estimator/__pycache__").touch()
    assert [result_and_cache_hits(1), result_and_cache_hits(1)] == [["2", "0"], ["2", "1"]]
    shutil.rmtree(tmp_path / "home")
    (tmp_path / "home").touch()
    assert result_and_cache_hits(1) == ["2", "0"]


TRANSFORM = """
import sys, numpy as np
from numba.core import compiler
{}
from qecid.estimator.numerics import kernel, vectors

@kernel
def doubled_and_swapped(values):
    vectors.store(values, 0, vectors.swapped(vectors.load(values, 0), 1) * vectors.repeated(2.0))

doubled_and_swapped(values := np.arange(8.0))
print(values.tolist() == [2, 0, 6, 4, 10, 8, 14, 12])
print("Vector(" in doubled_and_swapped.overloads.popitem()[1].type_annotation.annotate())
"""


@pytest.mark.parametrize(
    ("removal", "is_in_registers"),
    [
        ("", True),
        ("del compiler.CompileResult._reduce", True),
        ("import llvmlite.ir; del llvmlite.ir.VectorType", False),
    ],
)
def test_kernels_work_without_numbas_private_parts(removal, is_in_registers, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    (tmp_path / "program.py").write_text(TRANSFORM.format(removal))
    said = subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment, text=True)
    assert said.split() == ["True", str(is_in_registers)]
    assert bool(list(tmp_path.rglob("*.nbc"))) == ("_reduce" not in removal)
