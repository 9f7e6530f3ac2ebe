"""Interruptions and failures end cleanly, and never with a code that reads as a verdict."""

import signal
import subprocess
import sys
import time
from functools import partial

import pytest
from conftest import installed

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses signals and /dev/full")

QECID = installed("qecid")
ENDLESS = [QECID, "sample", "steane", "--at", "0.01", "--shots", str(10**9)]


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_half_written_file(tmp_path, number):
    out = tmp_path / "shots.b8"
    out.write_text("precious")
    # Under nohup, or in the background of a shell, SIGINT is inherited as ignored.
    heeding = partial(signal.signal, number, signal.SIG_DFL)
    process = subprocess.Popen([*ENDLESS, "--out", out], stderr=subprocess.PIPE, text=True, preexec_fn=heeding)
    while process.poll() is None and sum(path.stat().st_size for path in tmp_path.iterdir()) < 1000:
        time.sleep(0.02)
    process.send_signal(number)
    assert (process.communicate()[1], process.returncode) == ("interrupted\n", 130)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


@pytest.mark.slow
@pytest.mark.parametrize("command", [ENDLESS, [QECID, "verify", "shor"], [QECID, "--help"]])
def test_a_closed_pipe(command):
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "code"), [("five-qubit >&-", 0), ("- <&-", 2)])
def test_closed_streams(arguments, code):
    assert subprocess.run(f"'{QECID}' verify {arguments}", shell=True, capture_output=True).returncode == code


def test_a_full_disk():
    with open("/dev/full", "w") as full:
        done = subprocess.run([QECID, "verify", "shor"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr


def test_a_file_that_cannot_grow_is_not_left_half_written(tmp_path):
    program = "import resource as r; from qecid.cli import main; r.setrlimit(r.RLIMIT_FSIZE, (9999, 9999)); main()"
    command = [sys.executable, "-B", "-c", program, "verify", "toric:9", "--certificate", tmp_path / "c.json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "c.json: cannot be written" in done.stderr


def test_an_unwritable_path(qecid, tmp_path):
    for path in (tmp_path / "missing" / "c.json", tmp_path):
        outcome = qecid("verify", "shor", "--certificate", path)
        assert (outcome.code, outcome.out, "cannot be written" in outcome.err) == (2, "", True)


@pytest.mark.slow
def test_an_internal_failure():
    program = "import qecid.identify as i; i.verify_sizes = None; from qecid.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", program, "verify", "shor"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (70, "")
    assert "bug" in done.stderr
