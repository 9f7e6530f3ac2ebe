"""Sampling, fitting, decoding, planning and tracking."""

from qecid.estimator.decoding import decode, sinter_decoders
from qecid.estimator.designing import design
from qecid.estimator.estimation import estimate
from qecid.estimator.numerics.parallel import set_threads
from qecid.estimator.planning import plan
from qecid.estimator.prediction import predict
from qecid.estimator.reproducing import reproduce
from qecid.estimator.results.estimate import Estimate
from qecid.estimator.results.logical_errors import AcrossLengths
from qecid.estimator.sampling import sample
from qecid.estimator.shots.reading import ShotsLike, read_shots
from qecid.estimator.tracking import track

__all__ = [
    "AcrossLengths",
    "Estimate",
    "ShotsLike",
    "decode",
    "design",
    "estimate",
    "plan",
    "predict",
    "read_shots",
    "reproduce",
    "sample",
    "set_threads",
    "sinter_decoders",
    "track",
]
