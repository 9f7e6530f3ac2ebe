"""Every file format of shots."""

from qecid.estimator.shots.formats.counts import FROM_COUNTS, REVERSED
from qecid.estimator.shots.formats.layout import Layout, Packed, RoundSizes, chunk_size, pack, unpack
from qecid.estimator.shots.formats.readers import (
    ROWS_TO_JUDGE_BY,
    count_of_fixed_size,
    from_pieces,
    read_shot_file,
    rechunked,
    shot_format,
)
from qecid.estimator.shots.formats.records import shots_in_record
from qecid.estimator.shots.formats.writers import ShotWriter

__all__ = [
    "FROM_COUNTS",
    "REVERSED",
    "ROWS_TO_JUDGE_BY",
    "Layout",
    "Packed",
    "RoundSizes",
    "ShotWriter",
    "chunk_size",
    "count_of_fixed_size",
    "from_pieces",
    "pack",
    "read_shot_file",
    "rechunked",
    "shot_format",
    "shots_in_record",
    "unpack",
]
