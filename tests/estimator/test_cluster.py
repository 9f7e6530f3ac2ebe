"""Every cluster here is one that the test starts, on this machine."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import stim
from conftest import installed
from distributed import Client, LocalCluster

from qecid import InputError, decode, estimate, load, predict, sample
from qecid.estimator.engines.window_cover import count_patterns
from qecid.estimator.numerics import parallel as clusters
from qecid.estimator.shots.reading import ShotReader, opened_shots
from qecid.estimator.shots.store import InMemoryShots

CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory",
    distance=5,
    rounds=6,
    after_clifford_depolarization=0.02,
    before_measure_flip_probability=0.02,
)
SHOTS = 64 * 313


def local_cluster(workers, **settings):
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        n_workers=workers,
        host="127.0.0.1",
        dashboard_address=None,
        threads_per_worker=1,
        scheduler_kwargs=scheduler,
        silence_logs=60,
        **settings,
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture(scope="module")
def events():
    return CIRCUIT.compile_detector_sampler(seed=1).sample(SHOTS, separate_observables=True)


def written(path, bits):
    if path.suffix == ".npy":
        np.save(path, bits)
    else:
        stim.write_shot_data_file(data=bits, path=path, format=path.suffix[1:], num_measurements=bits.shape[1])
    return path


@pytest.mark.slow
def test_workers_read_ranges_and_files_themselves_and_change_no_number(client, events, tmp_path, monkeypatch):
    detectors, observables = events
    here = estimate(CIRCUIT, detectors)
    assert estimate(CIRCUIT, detectors, scheduler=client).to_json() == here.to_json()
    decoded = decode(CIRCUIT, detectors, observables=observables, confidence=True)
    predicted = predict(CIRCUIT, detectors, budget=True, samples=5000)

    monkeypatch.setattr(ShotReader, "chunks", lambda *arguments: pytest.fail("the client read shots"))
    pieces = np.split(detectors, [1, 70, 9001])
    sources = [written(tmp_path / f"all.{ending}", detectors) for ending in ("b8", "01", "npy", "ptb64", "r8")]
    sources.append([written(tmp_path / f"{index}.b8", piece) for index, piece in enumerate(pieces)])
    flips = written(tmp_path / "flips.01", observables)
    for source in sources:
        assert estimate(CIRCUIT, source, scheduler=client).to_json() == here.to_json()
        there = decode(CIRCUIT, source, observables=flips, confidence=True, scheduler=client)
        assert there.mistakes == decoded.mistakes
        assert (there.predictions == decoded.predictions).all()
        assert there.confidences == pytest.approx(decoded.confidences, abs=1e-8)
    there = predict(CIRCUIT, sources[0], budget=True, samples=5000, scheduler=client)
    assert there.logical_error_rate == pytest.approx(predicted.logical_error_rate)
    assert [row.share for row in there.budget] == pytest.approx([row.share for row in predicted.budget])


@pytest.mark.slow
def test_leakage_on_a_cluster(client, events, tmp_path):
    path = written(tmp_path / "events.b8", events[0])
    here, there = (estimate(CIRCUIT, path, leakage=True, scheduler=scheduler) for scheduler in (None, client))
    assert there.values == pytest.approx(here.values, rel=1e-4)
    assert there.leakage.total.stderr == pytest.approx(here.leakage.total.stderr, rel=0.3)


def test_several_experiments_on_a_cluster(client, events, tmp_path):
    paths = [written(tmp_path / f"{index}.b8", piece) for index, piece in enumerate(np.split(events[0], [5000]))]
    here, there = (estimate([CIRCUIT] * 2, paths, scheduler=scheduler) for scheduler in (None, client))
    assert there.to_json() == here.to_json()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["five-qubit", "five-qubit^3"])
def test_em_and_its_errors_on_a_cluster(client, tmp_path, target):
    path = written(tmp_path / "shots.b8", sample(target, at=0.03, shots=5000, seed=2).detectors)
    here, there = (estimate(target, path, iterations=4, scheduler=scheduler) for scheduler in (None, client))
    for field in ("estimate", "stderr"):
        expected = [getattr(rate, field) for rate in here.rates]
        assert [getattr(rate, field) for rate in there.rates] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_a_worker_that_is_killed_in_its_task_changes_nothing(client, events, tmp_path):
    path, mark = written(tmp_path / "all.b8", events[0]), tmp_path / "killed"

    class KillsOnce:
        """Unpickled on a worker, it counts events; the first to come ends its own process."""

        def __reduce__(self):
            return dies_once_then_counts, (str(mark),)

    with opened_shots(load(CIRCUIT), path, {}, client) as shots:
        assert sum(shots.each_part(KillsOnce(), "counting")) == events[0].sum()
    assert mark.exists()


def dies_once_then_counts(mark):
    with suppress(FileExistsError):
        os.mkdir(mark)
        os.kill(os.getpid(), signal.SIGKILL)
    return lambda shards: sum(int(np.bitwise_count(shard.detectors).sum()) for shard in shards)


def test_bad_files_get_one_line(client, events, tmp_path, qecid):
    CIRCUIT.to_file(tmp_path / "c.stim")
    damaged = written(tmp_path / "all.01", events[0])
    text = damaged.read_text()
    damaged.write_text(text[:-9] + "2" + text[-8:])
    for path, words in ((tmp_path / "none.b8", "workers see no such file"), (damaged, f"{SHOTS}")):
        done = qecid("estimate", tmp_path / "c.stim", "--in", path, "--scheduler", client.scheduler.address)
        assert (done.code, done.err.count("\n")) == (2, 1)
        assert words in done.err.replace(",", "")


@contextmanager
def running(*command, **options):
    with subprocess.Popen(
        [installed(command[0]), *map(str, command[1:])], stderr=subprocess.PIPE, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.slow
def test_no_workers_and_a_lost_scheduler_get_one_line(events, tmp_path, monkeypatch):
    monkeypatch.setattr(clusters, "_SECONDS_FOR_WORKERS", 0.3)
    local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    with running("dask", "scheduler", "--port", 0, "--scheduler-file", tmp_path / "s.json", *local) as scheduler:
        with Client(scheduler_file=str(tmp_path / "s.json"), set_as_default=False) as watcher:
            address = watcher.scheduler.address
        with pytest.raises(InputError, match="has no workers"):
            estimate(CIRCUIT, events[0], scheduler=address)
        endless = "predict", "steane", "--at", 0.01, "--shots", 10**12, "--scheduler", address
        with running("dask", "worker", address, "--no-nanny", *local, cwd=tmp_path):
            with Client(address, set_as_default=False) as watcher:
                watcher.wait_for_workers(1)
            with running("qecid", *endless) as command:
                with Client(address, set_as_default=False) as watcher:
                    while command.poll() is None and not any(watcher.processing().values()):
                        time.sleep(0.1)
                scheduler.terminate()
                lines = command.communicate(timeout=60)[1].decode().splitlines()
    assert (command.returncode, len(lines)) == (2, 1), lines
    assert "was lost" in lines[0]


@pytest.mark.slow
def test_counts_do_not_wrap_past_2_to_the_32():
    class Repeated(InMemoryShots):
        """Each of four parts stands for 2^22 times its shots."""

        def __len__(self):
            return super().__len__() << 24

        def each_part(self, function, doing):
            (part,) = super().each_part(function, doing)
            return (part * part.dtype.type(1 << 22) for _ in range(4))

    packed = np.array([[0]] * 999 + [[3]], np.uint8)
    histograms = count_patterns(np.array([[0, 1]]), Repeated(packed))
    assert histograms.in_full().tolist() == [[999 << 24, 0, 0, 1 << 24]]
