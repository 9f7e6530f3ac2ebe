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
    for folder, place in (("frontdoor", "qecid"), ("identify", "qecid/identify"), ("estimator", "qecid/estimator")):
        shutil.copytree(ROOT / folder, tmp_path / place, ignore=shutil.ignore_patterns("__pycache__"))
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
