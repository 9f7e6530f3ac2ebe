"""Every file format of shots."""

from qecid.estimator.shots.formats.counts import FROM_COUNTS
from qecid.estimator.shots.formats.layout import Layout, Packed, chunk_size, pack, unpack
from qecid.estimator.shots.formats.readers import (
    count_of_fixed_size,
    from_array,
    read_shot_file,
    rechunked,
    shot_format,
)
from qecid.estimator.shots.formats.records import shots_in_record
from qecid.estimator.shots.formats.writers import ShotWriter

__all__ = [
    "FROM_COUNTS",
    "Layout",
    "Packed",
    "ShotWriter",
    "chunk_size",
    "count_of_fixed_size",
    "from_array",
    "pack",
    "read_shot_file",
    "rechunked",
    "shot_format",
    "shots_in_record",
    "unpack",
]
