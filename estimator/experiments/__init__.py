"""The paper's numerical experiments on the concatenated five-qubit code."""

from qecid.estimator.experiments.run import reproduce

__all__ = ["reproduce"]
