"""From shots to logical flips."""

from qecid.estimator.decoders.matching import MatchingDecoder

__all__ = ["MatchingDecoder"]
