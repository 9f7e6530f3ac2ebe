"""Damaged files give our own error or a result, and oversized ones are refused before any work."""

import contextlib
import io
import json
import os
import subprocess
import sys
from random import Random

import numpy as np
import pytest
from code_forms import random_code, written
from conftest import ROOT
from hypothesis import given
from hypothesis import strategies as st

from qecid.estimator import read_shots
from qecid.files.shot_files import ShotWriter
from qecid.files.shot_layout import ShotLayout, pack
from qecid.identify import InputError, load, verify
from qecid.proofs import certify, check

EXAMPLES = ROOT / "examples"
TARGETS = sorted(path.name for path in EXAMPLES.iterdir() if not path.name.startswith(("shots", "rates", "README")))
PIECES = [
    b"",
    b"\0",
    b"\xff",
    b"\n",
    b" ",
    b"-",
    b"0",
    b"1",
    b"99999999999",
    b"e",
    b"[",
    b"}",
    b'"',
    b",",
    b"^",
    b".",
    b"\xc3\xa9",
]


@st.composite
def damaged(draw, data):
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data = data[:start] + draw(st.sampled_from(PIECES)) + data[start + draw(st.sampled_from([0, 1, 1, 5, 10**6])) :]
    return data


def result_or_our_error(read):
    """Anything else that is raised fails the test."""
    try:
        assert read() is not None
    except InputError as error:
        assert len(str(error)) > 20


@pytest.mark.slow
@pytest.mark.parametrize("name", TARGETS)
@given(st.data())
def test_targets(write, name, data):
    path = write(name, data.draw(damaged((EXAMPLES / name).read_bytes())))
    result_or_our_error(
        lambda: load(path, noise="gates" if name.endswith(".stim") and data.draw(st.booleans()) else None)
    )


@given(st.integers(0, 10**6), st.data())
def test_codes_in_any_form(write, seed, data):
    random = Random(seed)
    name, content, _ = written(random_code(random), random)
    if ".mat" not in name or seed % 8 == 0:  # each of those starts a process
        result_or_our_error(lambda: load(write(name, data.draw(damaged(content)))))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rates.json", "rates.csv"])
@given(st.data())
def test_rates(write, name, data):
    path = write(name, data.draw(damaged((EXAMPLES / name).read_bytes())))
    result_or_our_error(lambda: verify("repetition:3", noise="x", at=path))


@pytest.mark.slow
@pytest.mark.parametrize("file_format", ["01", "b8", "r8", "ptb64", "hits", "dets", "npy", "csv", "json"])
@given(st.data())
def test_shots(write, file_format, data):
    file = io.BytesIO()
    if file_format == "json":
        file.write(b'{"0101": 12, "0000": 7}')
    else:
        ShotWriter(file, ShotLayout("D", 4), file_format, 64).write(
            pack(np.random.default_rng(0).random((64, 4)) < 0.3)
        )
    path = write(f"shots.{file_format}", data.draw(damaged(file.getvalue())))
    result_or_our_error(lambda: read_shots(load("five-qubit"), path))


@pytest.mark.slow
@given(st.data())
def test_certificates(write, data):
    original = certify(verify("surface:2", noise="xz"))
    text = data.draw(damaged(json.dumps(original).encode()))
    with contextlib.suppress(InputError):
        assert not check(write("c.json", text)) or json.loads(text.replace(b"\0", b"")) == original


HUGE_NPY = io.BytesIO()
np.lib.format.write_array_header_1_0(HUGE_NPY, {"descr": "|u1", "fortran_order": False, "shape": (10**12, 0)})
OVERSIZED = {
    "a.dem": "repeat 1000000000000 {\nerror(0.1) D0\nshift_detectors 1\n}",
    "b.dem": "error(0.1) D0\nrepeat 1000000000000 {\n}",
    "c.dem": "error(0.1) D1000000000000",
    "d.dem": "repeat 4294967296 {\nrepeat 4294967296 {\nerror(0.1) D0\n}\n}",
    "a.stim": "REPEAT 1000000000000 {\nX_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n}",
    "b.stim": "M(0.1) 16000000\nDETECTOR rec[-1]",
    "c.stim": "REPEAT 1 {\n" * 100_000,
    "a.mtx": "%%MatrixMarket matrix coordinate integer general\n1000000000000 7 1\n1 1 1",
    "b.mtx": "%%MatrixMarket matrix array integer general\n900000 900000\n1",
    "a.alist": "1000000000000 7\n1 1\n1",
    "a.txt": "X0*X1000000000000",
    "a.toml": 'code = "steane"\n[channels.a]\n' + "".join(f'"X0{" " * n}" = 0\n' for n in range(4097)),
    "a.npy": HUGE_NPY.getvalue(),
}
CAPPED = """
import resource, sys
from qecid.cli.app import run
resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
print(*(run("qecid", ["verify", target]) for target in sys.argv[1:]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_oversized_input_is_refused_under_a_cap_on_memory(write):
    names = ["five-qubit^40", "five-qubit^" + "9" * 50, "toric:100000", "hamming:40", "repetition:" + "9" * 30]
    targets = [*names, *(write(name, content) for name, content in OVERSIZED.items())]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", CAPPED, *targets], capture_output=True, text=True, env=environment)
    assert done.stdout.split() == ["2"] * len(targets)
    assert done.stderr.count("too large") == len(targets)
