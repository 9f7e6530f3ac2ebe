"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys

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


def test_an_upgrade_leaves_no_old_code_in_a_kernel_whose_own_file_is_unchanged(tmp_path):
    for folder, place in (("frontdoor", "qecid"), ("identify", "qecid/identify"), ("estimator", "qecid/estimator")):
        shutil.copytree(ROOT / folder, tmp_path / place, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "qecid/estimator/caller.py").write_text(CALLER)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def result_and_cache_hits(value):
        (tmp_path / "qecid/estimator/callee.py").write_text(CALLEE.format(value))
        return subprocess.check_output([sys.executable, "-c", RUN], env=environment, text=True).split()

    assert result_and_cache_hits(1) == ["2", "0"]
    assert result_and_cache_hits(3) == ["6", "0"]
    assert result_and_cache_hits(3) == ["6", "1"]
