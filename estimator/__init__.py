"""Sampling, fitting, decoding, planning and tracking."""

from typing import TYPE_CHECKING

from qecid.estimator.numerics import set_threads
from qecid.estimator.shots import ShotsLike, read_shots
from qecid.identify.doors import on_first_use

if TYPE_CHECKING:
    from qecid.estimator.across_lengths import AcrossLengths
    from qecid.estimator.decoding import decode, sinter_decoders
    from qecid.estimator.designing import design
    from qecid.estimator.estimation import estimate
    from qecid.estimator.experiments import reproduce
    from qecid.estimator.planning import plan
    from qecid.estimator.prediction import predict
    from qecid.estimator.result import Estimate
    from qecid.estimator.sampling import sample
    from qecid.estimator.tracking import track
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "AcrossLengths": "across_lengths",
            "Estimate": "result",
            "decode": "decoding",
            "design": "designing",
            "estimate": "estimation",
            "plan": "planning",
            "predict": "prediction",
            "reproduce": "experiments",
            "sample": "sampling",
            "sinter_decoders": "decoding",
            "track": "tracking",
        },
    )

SHARED_PARTS = ("designing", "export", "inference", "numerics", "outcomes", "page_extras", "pages", "result", "shots")
"""What the command line may import, besides the public names. No part of it is public."""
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
