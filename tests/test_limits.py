"""Small inputs that would grow without bound, and mismatches with Stim and SciPy. Some are in tests/cases/limits."""

import bz2
import gzip
import io
import json
import os
import signal
import struct
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest
import stim
from conftest import ROOT

from qecid.estimator import read_shots
from qecid.identify import InputError, load
from qecid.model.stim_text import foreseen, merged_errors

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="caps on memory and these signals need Linux")
CAPPED = """
import json, resource, sys
from qecid.cli.app import run
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (100, 100))
for command in sys.argv[1:]:
    print(run("qecid", command.split()), file=sys.stderr)
"""


def archive(compression, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", compression) as opened:
        opened.writestr("h.npy", content)
    return bytearray(file.getvalue())


def dense_header():
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": (20000, 40000)})
    return file.getvalue()


def lying_bzip2():
    """A member that says that it holds 128 bytes."""
    data = archive(zipfile.ZIP_STORED, bz2.compress(bytes(1 << 20)))
    directory = data.rindex(b"PK\x01\x02")
    for method, size in ((8, 22), (directory + 10, directory + 24)):
        struct.pack_into("<H", data, method, zipfile.ZIP_BZIP2)
        struct.pack_into("<I", data, size, 128)
    return data


def surface(rounds, **noise):
    return str(stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=rounds, **noise))


ENDING = "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n"
RESETS = "R " + " ".join(map(str, range(1000))) + "\n"
WAIT = RESETS + "REPEAT 1000000 {\nTICK\n}\n" + ENDING
NESTED_WAIT = RESETS + "REPEAT 1000 {\nREPEAT 1000 {\nTICK\n}\n}\n" + ENDING
GROWING = {
    "verify quadratic.stim": ("REPEAT 100000 {\n" + ENDING + "}", "targets in its detector error model"),
    "verify flat.stim --noise gates": (ENDING * 30_000, "targets in its detector error model"),
    "verify quiet.stim": ("REPEAT 1000000 {\nM 0\nDETECTOR rec[-1]\n}\n" + ENDING, "links from measurements"),
    "verify mpp.stim": (
        "REPEAT 3000000 {\nMPP " + "*".join(f"Z{i}" for i in range(20000)) + "\n}\n" + ENDING,
        "operations",
    ),
    "verify gates.stim": ("REPEAT 2000000 {\nDEPOLARIZE2(0.1) 0 1\n}\n" + ENDING, "errors in its gates"),
    "verify wait.stim --add-noise 0.001": (WAIT, "or so errors in its gates"),
    "verify nested_wait.stim --add-noise 0.001 --leakage": (NESTED_WAIT, "or so errors in its gates"),
    "verify long.stim --tie-by parts": (surface(50_000, after_clifford_depolarization=0.001), "or so errors, and"),
    "verify ideal.stim --add-noise 0.001": (surface(30_000), "or so errors, and"),
    "design parts.stim --add-noise 0.001 --out extra": (surface(10_000), "or so errors in its gates"),
    "verify tag.dem": ("repeat 1000000 {\nerror[" + "a" * 10000 + "](0.001) D0\n}", "characters of tags"),
    "verify tag.stim": ("REPEAT 1000000 {\nX_ERROR[" + "a" * 10000 + "](0.001) 0\n}\n" + ENDING, "characters of tags"),
    "verify nested.stim": ("REPEAT() 1 {\n" * 100_000, "nested blocks"),
    "estimate far.stim --in m.01 --measurements": (ENDING.replace(" 0\n", " 400000\n"), "qubits to convert"),
    "verify dense.npz": (archive(zipfile.ZIP_DEFLATED, dense_header()), "800,000,000 entries"),
    "verify bz2.npz": (lying_bzip2(), "not compressed as NumPy does it"),
    "verify lzma.npz": (archive(zipfile.ZIP_LZMA, dense_header()), "not compressed as NumPy does it"),
    "verify endless.txt.gz": (gzip.compress(bytes(1 << 24), 1) * 70, "or more bytes"),
    "verify aliases.yaml": (
        "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)),
        "aliases",
    ),
    "verify deep.txt": ("[" * 100_000, "nested brackets"),
}


@pytest.mark.slow
@on_linux
def test_what_would_grow_is_refused_under_a_cap_on_memory(write, tmp_path):
    write("m.01", "0\n1\n")
    for command, (content, _) in GROWING.items():
        write(command.split()[1], content if isinstance(content, str) else bytes(content))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", CAPPED, *GROWING]
    said = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=tmp_path).stderr.splitlines()
    assert said[1::2] == ["2"] * len(GROWING)
    assert [cause for (_, cause), line in zip(GROWING.values(), said[0::2], strict=True) if cause not in line] == []


@pytest.mark.parametrize("rounds", [200, 1001])
def test_a_foreseen_size_is_a_close_lower_bound(rounds):
    circuit = stim.Circuit(surface(rounds, after_clifford_depolarization=0.001))
    errors = circuit.detector_error_model(flatten_loops=True).num_errors
    assert 0.95 * errors < foreseen(circuit, merged_errors) <= errors


@pytest.mark.slow
@on_linux
def test_a_signal_ends_the_process_inside_a_library():
    program = (
        "import qecid.cli, qecid.cli.app\n"
        "qecid.cli.app.run = lambda *_: print(flush=True) or sum(range(10**13))\n"
        "qecid.cli.main()"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.terminate()
            assert process.wait(60) == -signal.SIGKILL
        finally:
            process.kill()


@pytest.fixture
def cases(monkeypatch):
    monkeypatch.chdir(ROOT / "tests/cases/limits")


@pytest.mark.slow
def test_spaces_in_a_tag_are_no_targets(write):
    assert load(write("a.dem", "repeat 60000 {\nerror[" + "a " * 1000 + "](0.001) D0\n}")).num_errors == 1


@pytest.mark.slow
def test_counts_of_more_than_64_mib(write):
    path = write("counts.json", " " * (65 << 20) + json.dumps({"01": 5, "10": 2}))
    assert len(read_shots(load("repetition:3"), path)) == 7


@pytest.mark.parametrize("name", ["repeat_parens.stim", "cr.stim"])
def test_gates_are_those_that_stim_sees(cases, name):
    flat = stim.Circuit.from_file(name).flattened()
    assert load(name, noise="gates").num_errors == sum(len(i.targets_copy()) for i in flat if i.name == "X_ERROR")


@pytest.mark.parametrize("ending", ["b8", "b8.gz"])
def test_its_own_shots_are_read(cases, qecid, tmp_path, ending):
    path = tmp_path / f"x.{ending}"
    assert qecid("sample", "many_observables.dem", "--shots", 5000, "--seed", 1, "--out", path).code == 0
    assert len(read_shots(load("many_observables.dem"), path)) == 5000
    assert len(gzip.decompress(path.read_bytes()) if ending.endswith("gz") else path.read_bytes()) == 10_000


def test_a_tag_is_kept(cases, qecid, tmp_path):
    qecid("estimate", "tag.dem", "--in", "one.01", "--out", tmp_path / "t.dem")
    assert "[5–10µs “a”]" in (tmp_path / "t.dem").read_text("utf-8")


def test_rates_that_stim_accepts_as_summing_to_one(cases, qecid):
    assert qecid("sample", "sum.stim", "--noise", "gates", "--shots", 1).code == 0


def test_matrix_market_as_scipy_would_misread_it(cases):
    assert load(hz="plus.mtx").code.stabilizers == ["ZZ"]
    with pytest.raises(InputError, match="announces 6 entries but 4 follow"):
        load("cut.mtx")


@pytest.mark.parametrize(
    ("name", "method", "cause"), [("high", "correlated", "above 1/2"), ("certain", "matching", "rate 1")]
)
def test_rates_that_matching_cannot_take(cases, qecid, name, method, cause):
    said = qecid("decode", f"{name}.dem", "--in", "two.01", "--method", method).err
    assert cause in said and "Use --method" in said


@pytest.mark.slow
def test_output_in_a_narrow_encoding(cases):
    command = [sys.executable, "-m", "qecid", "estimate", "repetition:3", "--noise", "x", "--in", "-"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    said = subprocess.run(
        command, input=b"00\n" * 90 + b"01\n10\n11\n" * 12, capture_output=True, env=environment
    ).stdout
    assert "chi² per cell" in said.decode("cp1252")
