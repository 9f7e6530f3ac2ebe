"""From shots to logical flips."""

from qecid.estimator.decoders.budget import BudgetSums, budget_sums
from qecid.estimator.decoders.choice import ChosenDecoder, choose_decoder
from qecid.estimator.decoders.error_rates import (
    any_of,
    bounded_per_round,
    checked_rounds,
    clopper_pearson,
    each_of,
    independent_observables,
    interval_of_mean_risk,
    lines_on_each,
    per_round,
    per_round_each,
    per_round_lines,
)
from qecid.estimator.decoders.fit_error import FitError, Simulated
from qecid.estimator.decoders.lengths import Counted, RoundFit, fit_lengths
from qecid.estimator.decoders.tally import DecodingJob, Tally, Truths

__all__ = [
    "BudgetSums",
    "ChosenDecoder",
    "Counted",
    "DecodingJob",
    "FitError",
    "RoundFit",
    "Simulated",
    "Tally",
    "Truths",
    "any_of",
    "bounded_per_round",
    "budget_sums",
    "checked_rounds",
    "choose_decoder",
    "clopper_pearson",
    "each_of",
    "fit_lengths",
    "independent_observables",
    "interval_of_mean_risk",
    "lines_on_each",
    "per_round",
    "per_round_each",
    "per_round_lines",
]
