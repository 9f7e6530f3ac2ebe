"""From shots to rates with intervals: EM, Fisher scoring, pair formulas and priors."""

from qecid.estimator.fitting.em import EM, Fit
from qecid.estimator.fitting.few_shots import bias_warnings
from qecid.estimator.fitting.fitters import Fitter, Fitting, WindowFitter, choose_fitter
from qecid.estimator.fitting.followers import Follower, choose_follower
from qecid.estimator.fitting.intervals import reference_rates
from qecid.estimator.fitting.joint import JointFitter
from qecid.estimator.fitting.outcome import Outcome, fit_with_intervals
from qecid.estimator.fitting.prior import Prior
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.fitting.settings import Settings, checked_settings
from qecid.estimator.fitting.standouts import Standout, standouts
from qecid.estimator.fitting.start import Start, choose_start, expected_rates
from qecid.estimator.fitting.stored_errors import StoredErrors, says_enough

__all__ = [
    "EM",
    "Fit",
    "Fitter",
    "Fitting",
    "Follower",
    "JointFitter",
    "Outcome",
    "Prior",
    "Settings",
    "Standout",
    "Start",
    "StoredErrors",
    "WindowFitter",
    "bias_warnings",
    "checked_settings",
    "choose_fitter",
    "choose_follower",
    "choose_start",
    "expected_rates",
    "fit_windows",
    "fit_with_intervals",
    "reference_rates",
    "says_enough",
    "standouts",
]
