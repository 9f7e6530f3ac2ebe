"""Shots: reading and simulating them, keeping them, and counting what they show."""

from qecid.estimator.shots.census import Census, take_census
from qecid.estimator.shots.formats import Layout, Packed, ShotWriter, chunk_size, pack, rechunked, shot_format, unpack
from qecid.estimator.shots.pairs import (
    PairCounts,
    by_detector,
    count_common,
    joined_pairs,
    over_shards,
    pairs_to_watch,
    random_batches,
)
from qecid.estimator.shots.reading import (
    UNKNOWN_OBSERVABLES,
    ReadOptions,
    ShotOptions,
    paired,
    read_bits,
    read_shots,
    require_source,
    stream_shots,
)
from qecid.estimator.shots.simulation import sample_chunks, simulated_shots
from qecid.estimator.shots.store import Chunk, Shots
from qecid.estimator.shots.timeline import Timeline

__all__ = [
    "UNKNOWN_OBSERVABLES",
    "Census",
    "Chunk",
    "Layout",
    "Packed",
    "PairCounts",
    "ReadOptions",
    "ShotOptions",
    "ShotWriter",
    "Shots",
    "Timeline",
    "by_detector",
    "chunk_size",
    "count_common",
    "joined_pairs",
    "over_shards",
    "pack",
    "paired",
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
    "take_census",
    "unpack",
]
