"""Priors on the rates, as pseudo-counts."""

from dataclasses import dataclass

import numpy as np

from qecid.estimator.numerics import Floats, RateMap

_LARGEST_BARRIER = 0.1


@dataclass(frozen=True)
class Prior:
    """The log-density Σ counts·ln θ − Σ penalty·θ + Σ no_errors·ln(1 − a channel's total)."""

    counts: Floats
    penalty: Floats
    no_errors: Floats

    @staticmethod
    def dirichlet(rate_map: RateMap, centre: Floats, strength: float) -> "Prior":
        """As if `strength` more shots had shown every error at exactly its rate in `centre`."""
        counts = strength * rate_map.by_parameter(rate_map.error_probabilities(centre))
        return Prior(counts, np.zeros_like(counts), strength * rate_map.no_error_probabilities(centre))

    @staticmethod
    def gamma(rate_map: RateMap, shapes: Floats, penalty: Floats) -> "Prior":
        return Prior(shapes, penalty, np.zeros(rate_map.model.num_channels))

    def log_density(self, rate_map: RateMap, rates: Floats) -> float:
        logs = weighted_logs(self.counts, rates) + weighted_logs(self.no_errors, rate_map.no_error_probabilities(rates))
        return logs - float(self.penalty @ rates)

    def pull_down(self, rate_map: RateMap, rates: Floats) -> Floats:
        """The gradient of the log-density is counts/θ minus this."""
        per_channel = self.no_errors / np.maximum(rate_map.no_error_probabilities(rates), 1e-300)
        pull: Floats = self.penalty + rate_map.from_channels @ per_channel
        return pull


def barrier_counts(expected_counts: Floats) -> float:
    """A fraction of a count keeps each rate above zero, which turns that bound into a smooth barrier."""
    return float(np.clip(expected_counts.mean() / 100, 0.01 / len(expected_counts), _LARGEST_BARRIER))


def weighted_logs(weights: Floats, values: Floats) -> float:
    """Σ weight·ln value, where a weight of zero makes a value of zero harmless."""
    with np.errstate(divide="ignore"):
        return float(weights[weights > 0] @ np.log(values[weights > 0]))
