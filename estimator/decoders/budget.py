"""Which rates cause the logical errors.

With the decoder held fixed, θ ∂P/∂θ is the covariance of "the shot failed" with the score θ ∂ln P(errors)/∂θ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qecid.estimator.decoders.choice import ChosenDecoder
from qecid.estimator.decoders.tally import Tally, failures
from qecid.estimator.numerics import Floats, RateMap
from qecid.estimator.shots import Simulation
from qecid.identify import NoiseModel


@dataclass
class BudgetSums:
    """Over simulated shots, of each rate's score U and its square: in row 0 over all, and in row 1 over failed ones."""

    tally: Tally
    scores: Floats
    squares: Floats

    def __iadd__(self, other: "BudgetSums") -> "BudgetSums":
        self.tally += other.tally
        self.scores += other.scores
        self.squares += other.squares
        return self

    def shares(self) -> tuple[Floats, Floats]:
        """The mean of (failed − P)(U − Ū) for each rate, and its standard error."""
        shots, failed = self.tally.shots, self.tally.mistakes or 0
        rate, mean = failed / shots, self.scores[0] / shots
        shares = (self.scores[1] - failed * mean) / shots
        of_all = self.squares[0] - shots * mean**2
        of_failed = self.squares[1] - 2 * mean * self.scores[1] + failed * mean**2
        variances = ((1 - 2 * rate) * of_failed + rate**2 * of_all) / shots - shares**2
        # One more failure keeps a rate that was never to blame from seeming known.
        return shares, np.sqrt(np.maximum(variances, 0) / shots + 1 / shots**2)


def budget_sums(decoder: ChosenDecoder, simulation: Simulation, starts: range) -> BudgetSums:
    scores = _scores_of_errors(simulation.model, simulation.rates)
    total = BudgetSums(Tally(), np.zeros((2, scores.shape[1])), np.zeros((2, scores.shape[1])))
    for start in starts:
        (detectors, observables), happened = simulation.draw_with_errors(start)
        decisions = decoder.decide(detectors)
        has_failed = failures(decisions, observables)
        by_shot, weights = happened @ scores, np.stack([np.ones(len(has_failed)), has_failed])
        total += BudgetSums(Tally.of(decisions, observables), weights @ by_shot, weights @ by_shot.power(2))
    return total


def _scores_of_errors(model: NoiseModel, rates: Floats) -> sparse.csr_array:
    """[error, rate]: what it adds to the score, against its channel doing nothing. A constant changes no covariance."""
    rate_map, errors = RateMap(model), np.arange(model.num_errors)
    of_nothing = sparse.csr_array(
        rate_map.to_channels * rates / np.maximum(rate_map.no_error_probabilities(rates), 1e-12)[:, None]
    )
    of_rate = sparse.csr_array(
        (np.ones(model.num_errors), (errors, model.error_parameter)), (model.num_errors, len(rates))
    )
    scores = of_rate + of_nothing[model.error_channel]
    return sparse.vstack([scores, sparse.eye_array(len(rates))], "csr") if model.leakage else scores
