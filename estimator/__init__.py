"""Sampling, fitting, decoding, planning and tracking."""

from qecid.estimator.decoding import decode
from qecid.estimator.experiments.run import reproduce
from qecid.estimator.fitting import estimate
from qecid.estimator.planning import plan
from qecid.estimator.result import Estimate
from qecid.estimator.sampling import sample
from qecid.estimator.shots import read_shots
from qecid.estimator.tracking import track

__all__ = ["Estimate", "decode", "estimate", "plan", "read_shots", "reproduce", "sample", "track"]
