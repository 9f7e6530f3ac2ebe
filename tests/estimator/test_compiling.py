"""The cache of compiled kernels."""

import os
import shutil
import subprocess
import sys

import numba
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
RUN = """
import sys
from qecid.estimator.caller import twice
print(twice(), 1 if "numba" not in sys.modules else len(twice.dispatcher().stats.cache_hits))
"""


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
    before = set(tmp_path.rglob("caller.*.nbc"))
    old = max((file.read_bytes() for file in before), key=len)
    assert result_and_cache_hits(3) == ["6", "0"]
    assert result_and_cache_hits(3) == ["6", "1"]
    after = set(tmp_path.rglob("caller.*.nbc"))
    assert (len(after), after & before) == (len(before), set())
    for damage in (lambda _: old, lambda _: b"", lambda data: data[:-9]):
        for file in tmp_path.rglob("caller.*.nbc"):
            file.write_bytes(damage(file.read_bytes()))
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
print("Vector(" in doubled_and_swapped.dispatcher().overloads.popitem()[1].type_annotation.annotate())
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


KINDS = """
import gc, pickle, sys, numpy as np
from qecid.estimator.numerics import kernel, numba_internals
{}

@kernel
def weighted(pair, factor):
    if factor == 0:
        raise ValueError("no factor")
    total = 0.0
    for place, value in enumerate(pair[0].copy().flat):
        total += (place + 1) * value * factor + pair[1]
    return total

@kernel
def filled(factor):
    return np.full(3, weighted((np.ones(2), 0), factor))

square = np.arange(16.0).reshape(4, 4)
cases = [(square, 2), (square.T, 2), (square[::2, ::2], 2), (square[1], 2), (square.astype(np.int16), 2), (square, 0.5)]
for values, factor in cases:
    assert weighted((values, 1), factor) == (np.arange(1, values.size + 1) * values.ravel() * factor + 1).sum()
assert pickle.loads(pickle.dumps(weighted)) is weighted
gc.collect()
print("numba" in sys.modules)
try:
    weighted((square, 1), 0)
except ValueError as error:
    print(error)
print(filled(2), weighted((square, 1), 2))
"""
# A traceback can do this too. LLVM's objects are then freed in any order.
LEFT_TO_THE_COLLECTOR = """
from qecid.estimator.numerics.kernel_files import KernelFiles

def save_in_a_cycle(*arguments, save=KernelFiles.save):
    frame = sys._getframe()
    save(*arguments)

KernelFiles.save = save_in_a_cycle
"""


@pytest.mark.skipif(sys.platform != "linux" or numba.version_info.short != (0, 68), reason="kernels need numba here")
def test_machine_code_runs_without_numba_and_only_on_arguments_like_its_own(tmp_path):
    def needs_numba(change="", **settings):
        (tmp_path / "program.py").write_text(KINDS.format(change))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), **settings}
        said = subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment, text=True)
        assert said.splitlines()[1:] == ["no factor", "[6. 6. 6.] 2736.0"]
        return said.startswith("True")

    assert needs_numba(LEFT_TO_THE_COLLECTOR)
    assert not needs_numba()
    assert needs_numba(NUMBA_DISABLE_JIT="1")
    assert needs_numba("numba_internals.EXTENSION_SUFFIXES.insert(0, '.moved')")
    assert needs_numba("import llvmlite.binding as llvm; llvm.address_of_symbol = lambda _: None")


def test_a_compilation_that_began_before_qecid_listened_still_ends():
    program = (
        "from numba.core import event; from qecid.estimator.numerics import vectors; "
        "vectors.aligned_empty.dispatcher(); event.end_event('numba:compile'); print('ended')"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "ended"
