"""Priors on the rates, as pseudo-counts."""

from dataclasses import dataclass

import numpy as np

from qecid.estimator.arrays import Shares
from qecid.estimator.compute import Floats


@dataclass(frozen=True)
class Prior:
    """The log-density Σ counts·ln θ − Σ penalty·θ + Σ nones·ln(1 − a channel's total)."""

    counts: Floats
    penalty: Floats
    nones: Floats

    @staticmethod
    def dirichlet(shares: Shares, centre: Floats, strength: float) -> "Prior":
        """As if `strength` more shots had shown every error at exactly its rate in `centre`."""
        counts = strength * shares.by_parameter(shares.chances(centre))
        return Prior(counts, np.zeros_like(counts), strength * shares.nones(centre))

    @staticmethod
    def gamma(shares: Shares, shapes: Floats, penalty: Floats) -> "Prior":
        return Prior(shapes, penalty, np.zeros(shares.model.num_channels))

    def log_density(self, shares: Shares, rates: Floats) -> float:
        logs = weighted_logs(self.counts, rates) + weighted_logs(self.nones, shares.nones(rates))
        return logs - float(self.penalty @ rates)

    def pull_down(self, shares: Shares, rates: Floats) -> Floats:
        """The gradient of the log-density is counts/θ minus this."""
        per_channel = self.nones / np.maximum(shares.nones(rates), 1e-300)
        pull: Floats = self.penalty + shares.of_parameters @ per_channel
        return pull


def weighted_logs(weights: Floats, values: Floats) -> float:
    """Σ weight·ln value, where a weight of zero makes a value of zero harmless."""
    with np.errstate(divide="ignore"):
        return float(weights[weights > 0] @ np.log(values[weights > 0]))
