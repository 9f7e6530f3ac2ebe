"""Shots: reading and simulating them, keeping them, and counting what they show."""

from qecid.estimator.shots.census import Census, take_census
from qecid.estimator.shots.formats import (
    FROM_COUNTS,
    Layout,
    Packed,
    ShotWriter,
    chunk_size,
    pack,
    rechunked,
    shot_format,
    unpack,
)
from qecid.estimator.shots.pairs import (
    PairCounts,
    add_common,
    by_byte,
    by_detector,
    joined_pairs,
    pairs_to_watch,
    random_batches,
)
from qecid.estimator.shots.reading import (
    UNKNOWN_OBSERVABLES,
    ReadOptions,
    ShotOptions,
    ShotsLike,
    notes_on_idle_options,
    read_bits,
    read_shots,
    require_source,
    stream_shots,
)
from qecid.estimator.shots.remote import as_workers_see_it, opened_shots
from qecid.estimator.shots.simulation import Simulation, sample_chunks, simulated_shots
from qecid.estimator.shots.states import StateTally
from qecid.estimator.shots.store import Chunk, Held, Parts, Rows, Shard, Shots, ShotSource, numbered_shards, summed
from qecid.estimator.shots.timeline import Timeline

__all__ = [
    "FROM_COUNTS",
    "UNKNOWN_OBSERVABLES",
    "Census",
    "Chunk",
    "Held",
    "Layout",
    "Packed",
    "PairCounts",
    "Parts",
    "ReadOptions",
    "Rows",
    "Shard",
    "ShotOptions",
    "ShotSource",
    "ShotWriter",
    "Shots",
    "ShotsLike",
    "Simulation",
    "StateTally",
    "Timeline",
    "add_common",
    "as_workers_see_it",
    "by_byte",
    "by_detector",
    "chunk_size",
    "joined_pairs",
    "notes_on_idle_options",
    "numbered_shards",
    "opened_shots",
    "pack",
    "pairs_to_watch",
    "random_batches",
    "read_bits",
    "read_shots",
    "rechunked",
    "require_source",
    "sample_chunks",
    "shot_format",
    "simulated_shots",
    "stream_shots",
    "summed",
    "take_census",
    "unpack",
]
