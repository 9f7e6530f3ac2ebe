"""The paper's experiments: their numbers, resuming, and a real local cluster."""

import os
import signal
from dataclasses import replace

import pytest
from distributed import Client, LocalCluster

from qecid.estimator import reproduce
from qecid.estimator import reproducing as figures
from qecid.estimator import reproducing as run


@pytest.fixture(autouse=True)
def small_figures(monkeypatch):
    for name, figure in figures.QUICK.items():
        sizes = {"runs": 9, "iterations": (0, 1, 5), "levels": figure.levels[:2], "shots": figure.shots[:2]}
        monkeypatch.setitem(figures.QUICK, name, replace(figure, reference_shots=20_000, **sizes))


@pytest.mark.slow
def test_the_figures_show_the_papers_findings(qecid, tmp_path):
    tables = qecid("reproduce", "--quick", "--out", tmp_path, "--json").json["figures"]

    def value(name, **wanted):
        (row,) = [row for row in tables[name] if wanted.items() <= row.items()]
        return row["value"]

    for level, medians in ((2, [0.16, 0.105, 0.093]), (3, [0.11, 0.04, 0.029])):
        found = [value("logical-error", level=level, method="EM", iteration=n) for n in (0, 1, 5)]
        assert found == pytest.approx(medians, rel=0.2)
    assert value("logical-error", level=3, method="hard EM", iteration=5) > 1.1 * found[-1]
    assert value("mse-by-level", level=1, method="Cramér-Rao bound") == pytest.approx(0.1009036e-3)
    regularised, plain = (value("data-size", shots=100, method=m, iteration=5) for m in ("regularised EM", "EM"))
    assert regularised < plain
    soft, hard = (value("measurement-noise", alpha=200, method=m, iteration=5) for m in ("EM", "hard EM"))
    assert soft < hard
    for name in tables:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) == 1 + len(tables[name])


@pytest.mark.slow
def test_an_interrupted_run_resumes(tmp_path, monkeypatch):
    def interrupt(name, done, total):
        if done == 7:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        reproduce("data-size", out=tmp_path / "cut", quick=True, progress=interrupt)
    with (tmp_path / "cut/checkpoint.jsonl").open("a") as file:
        file.write('{"format_version": 1, "task": {"al')
    whole = reproduce("data-size", out=tmp_path / "whole", quick=True)
    ran, run_task = [], run.run_task
    monkeypatch.setattr(run, "run_task", lambda task: ran.append(task) or run_task(task))
    for _ in range(2):
        assert reproduce("data-size", out=tmp_path / "cut", quick=True) == whole
    assert len(ran) == 19 - 7


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    expected = reproduce("mse-by-level", out=tmp_path / "here", quick=True)
    with LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **settings) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(name, done, total):
            if done == 3:
                os.kill(victims.pop(), signal.SIGKILL)

        address = cluster.scheduler_address
        assert (
            reproduce("mse-by-level", out=tmp_path / "there", quick=True, scheduler=address, progress=kill_one)
            == expected
        )
        assert not victims
