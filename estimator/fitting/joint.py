"""Fits several experiments at once."""

from collections.abc import Iterable, Sequence

from qecid.estimator.fitting.em import Fit
from qecid.estimator.fitting.fitters import WindowFitter, start_through_windows
from qecid.estimator.fitting.prior import Prior
from qecid.estimator.fitting.scoring import fit_windows
from qecid.estimator.fitting.settings import Settings
from qecid.estimator.fitting.start import Start, expected_rates
from qecid.estimator.inference import JointHistograms, JointWindows, Variances
from qecid.estimator.numerics import Array, Floats, Quantities
from qecid.estimator.shots import Parts
from qecid.identify import InputError, NoiseModel


class JointFitter:
    method = inference = "windows"
    is_biased = False

    def __init__(self, model: NoiseModel, shots: Sequence[Parts], settings: Settings) -> None:
        if settings.method not in ("auto", "windows"):
            raise InputError(
                f"several experiments are fitted through windows, not by {settings.method}. Leave --method out."
            )
        self.engine = JointWindows(model, expected_rates(model) if settings.init is None else settings.init)
        self.parts = [WindowFitter(engine, own) for engine, own in zip(self.engine.parts, shots, strict=True)]
        self._histograms, self._shots = JointHistograms([part.histograms for part in self.parts]), sum(map(len, shots))

    def start(self, settings: Settings, detection_rates: Floats) -> Start:
        return start_through_windows(self.engine.model, settings, detection_rates)

    def fit(self, start: Floats, prior: Prior | None, iterations: int | None) -> Fit:
        prior = prior or Prior.dirichlet(self.engine.attenuation_map.rate_map, start, 0)
        return fit_windows(self.engine, self._histograms, start, prior, iterations)

    def best_fit(self, start: Floats) -> Fit:
        return self.fit(start, None, None)

    def variances(self, quantities: Quantities, rates: Floats) -> Variances:
        pairs: Iterable[tuple[int, tuple[WindowFitter, Array]]] = enumerate(
            zip(self.parts, self.engine.positions, strict=True)
        )
        shots = [part.shots_for_variances(rates[positions], seed) for seed, (part, positions) in pairs]
        return self.engine.variances(shots, self._shots, quantities, rates, self.mean_scores(rates))

    def mean_scores(self, rates: Floats) -> Floats:
        return self.engine.scores(self._histograms, rates) / self._shots

    def log_likelihood(self, rates: Floats) -> float | None:
        return None
