"""What the client of a local Dask cluster spends as the shots grow. Two workers of one thread each."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import QECID, show, whole_process
from distributed import LocalCluster
from simulated import surface_code


def costs(folder: Path, address: str) -> Iterator[tuple[object, ...]]:
    circuit, source, events = surface_code(3, 3, 0.003), folder / "c.stim", folder / "s.b8"
    circuit.to_file(source)
    for turn, shots in enumerate((10**5, 10**5, 10**6, 10**7)):
        circuit.compile_detector_sampler(seed=1).sample_write(shots, filepath=str(events), format="b8")
        for command in ("estimate", "decode", "predict"):
            arguments = QECID, command, source, "--in", events, "--json"
            here, there = whole_process(*arguments), whole_process(*arguments, "--scheduler", address)
            if turn:  # the first runs compile or load the kernels
                yield command, shots, here.seconds, there.seconds, there.processor_seconds, there.megabytes


if __name__ == "__main__":
    local = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **local) as cluster,
        tempfile.TemporaryDirectory() as scratch,
    ):
        headings = ["command", "shots", "alone, s", "with the cluster, s", "the client's processor, s", "its MB"]
        show("Distance 3, 3 rounds", headings, sorted(costs(Path(scratch), cluster.scheduler_address)))
