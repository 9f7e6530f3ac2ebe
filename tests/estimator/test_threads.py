import os
import subprocess
import sys

import pytest

from qecid import InputError, estimate, sample, set_threads
from qecid.estimator.numerics import parallel as threads


@pytest.fixture(autouse=True)
def defaults(monkeypatch):
    for name in ("QECID_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    yield
    monkeypatch.undo()
    set_threads(None)


def test_a_setting_goes_before_the_variables(monkeypatch):
    for name, text, expected in (
        ("OMP_NUM_THREADS", "5,2", 5),
        ("NUMBA_NUM_THREADS", "many", 5),
        ("QECID_NUM_THREADS", "7", 7),
    ):
        monkeypatch.setenv(name, text)
        assert threads.num_threads() == expected
    set_threads(3)
    assert threads.num_threads() == 3
    with pytest.raises(InputError, match="from 1 to"):
        set_threads(0)


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 64),
        ({"cpu.max": "max 100000\n"}, 64),
        ({"cpu.max": "250000 100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
    ],
)
def test_a_containers_quota(tmp_path, monkeypatch, files, expected):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(threads, "_CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: set(range(64)), raising=False)
    assert threads.num_threads() == expected


@pytest.mark.slow
def test_the_limit_reaches_linear_algebra_that_is_imported_later():
    program = (
        "import qecid, threadpoolctl; qecid.set_threads(1); import scipy.sparse.linalg; "
        "print(max(library['num_threads'] for library in threadpoolctl.threadpool_info()))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "1"


def test_results_do_not_depend_on_the_number_of_threads():
    shots, results = sample("toric:4", noise="x", at=0.02, shots=3000, seed=1), []
    for count in (1, 3):
        set_threads(count)
        results.append(estimate("toric:4", shots, noise="x", method="windows").rates)
    assert [rate.estimate for rate in results[0]] == pytest.approx([rate.estimate for rate in results[1]], rel=1e-9)


@pytest.mark.parametrize("count", [1, 2, 7])
def test_ranges_keep_their_order_may_nest_and_pass_on_a_failure(count):
    set_threads(count)

    def nested(start, stop):
        return [start + inner for inner in threads.over_ranges(lambda first, _: first, stop - start, stop - start)]

    assert [one for piece in threads.over_ranges(nested, 100, 9) for one in piece] == list(range(100))
    for failing in range(8):
        with pytest.raises(ZeroDivisionError):
            threads.over_ranges(lambda start, _, failing=failing: 1 / (start - failing), 8)
    assert not hasattr(threads._this_thread, "is_in_pool")
