"""The circuits to add to an experiment, so that every rate can be learned."""

from qecid.estimator.designing.design import design
from qecid.estimator.designing.result import make_folder

__all__ = ["design", "make_folder"]
