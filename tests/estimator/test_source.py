"""Stim's decomposition, when another process finds it."""

import os
import sys

import pytest
import stim

import qecid
from qecid.estimator.decoders import decomposition as source
from qecid.estimator.decoders.decomposition import finding_source_meanwhile
from qecid.estimator.decoders.error_models import error_model

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks for it")


@pytest.fixture
def model():
    qecid.set_threads(2)
    kind = "surface_code:rotated_memory_x"
    yield qecid.load(stim.Circuit.generated(kind, distance=3, rounds=4, after_clifford_depolarization=0.00123456789))
    qecid.set_threads(None)


@pytest.mark.parametrize("fails", ["here", "there", "to start"])
def test_either_process_alone_gives_the_same_file(model, fails, monkeypatch):
    alone, here, analyse = error_model(model, model.float_rates).text(), os.getpid(), source._source

    def in_one_process(model):
        assert (os.getpid() == here) != (fails == "here")
        return analyse(model)

    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(source, "_source", in_one_process)
    if fails == "to start":
        monkeypatch.setattr(os, "fork", refuse)
    with finding_source_meanwhile(model):
        assert error_model(model, model.float_rates).text() == alone


def test_work_that_is_not_needed_leaves_no_process_and_no_open_file(model, monkeypatch):
    started, start, files = [], source._start, os.listdir("/proc/self/fd")
    monkeypatch.setattr(source, "_start", lambda model: started.append(start(model)) or started[0])
    with pytest.raises(KeyboardInterrupt), finding_source_meanwhile(model):
        raise KeyboardInterrupt
    with pytest.raises(ChildProcessError):
        os.waitpid(started[0][0], os.WNOHANG)
    assert len(os.listdir("/proc/self/fd")) <= len(files)
