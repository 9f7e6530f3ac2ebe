"""From shots to logical flips."""

from qecid.estimator.decoders.budget import BudgetSums, budget_sums
from qecid.estimator.decoders.choice import ChosenDecoder, choose_decoder
from qecid.estimator.decoders.error_rates import (
    checked_rounds,
    clopper_pearson,
    interval_of_mean_risk,
    per_round,
    per_round_line,
)
from qecid.estimator.decoders.fit_error import Simulated, with_fit_error
from qecid.estimator.decoders.lengths import Counted, RoundFit, fit_lengths
from qecid.estimator.decoders.tally import DecodingJob, Tally, Truths

__all__ = [
    "BudgetSums",
    "ChosenDecoder",
    "Counted",
    "DecodingJob",
    "RoundFit",
    "Simulated",
    "Tally",
    "Truths",
    "budget_sums",
    "checked_rounds",
    "choose_decoder",
    "clopper_pearson",
    "fit_lengths",
    "interval_of_mean_risk",
    "per_round",
    "per_round_line",
    "with_fit_error",
]
