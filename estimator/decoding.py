"""`decode`: the likeliest logical action of each shot, and the logical error rate."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv

from qecid.estimator.decoders import MatchingDecoder
from qecid.estimator.inference import Decoder, exact_decoding
from qecid.estimator.numerics import Floats, float_rates
from qecid.estimator.shots import UNKNOWN_OBSERVABLES, Layout, Packed, chunk_size, paired, read_bits, read_shots, unpack
from qecid.identify import InputError, NoiseModel, TooLargeError, limits, load
from qecid.identify.errors import one_of
from qecid.identify.rates import Rates
from qecid.identify.targets import LoadOptions
from qecid.identify.text import ShownAsReport

METHODS = ("auto", "ml", "matching", "correlated")


@dataclass(frozen=True, repr=False)
class Decoding(ShownAsReport):
    """Predicted logical flips; and, where the true ones were given, how often they were wrong."""

    model: NoiseModel
    method: str
    shots: int
    mistakes: int | None
    packed_predictions: Packed
    warnings: tuple[str, ...] = ()

    @property
    def predictions(self) -> NDArray[np.bool_]:
        """One row a shot, one column an observable."""
        return unpack(self.packed_predictions, self.model.num_observables).view(bool)

    @property
    def logical_error_rate(self) -> float | None:
        return None if self.mistakes is None else self.mistakes / self.shots

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% Clopper-Pearson interval of the logical error rate."""
        return None if self.mistakes is None else clopper_pearson(self.mistakes, self.shots)

    def __repr__(self) -> str:
        return f"<Decoding: {self.shots:,} shots by {self.method}, {self.mistakes} mistakes>"

    def __str__(self) -> str:
        lines = [f"Read        {self.model.describe()}; {self.shots:,} shots", f"Decoder     {self.method}"]
        if self.interval:
            low, high = self.interval
            rate = f"logical error rate {self.logical_error_rate:.4g}, 95% interval {low:.4g} to {high:.4g}"
            lines.append(f"Mistakes    {self.mistakes:,}: {rate}")
        return "\n".join(lines)

    def to_json(self) -> dict[str, Any]:
        keys = "method", "shots", "mistakes", "logical_error_rate", "interval"
        fields = {key: getattr(self, key) for key in keys}
        return {"format_version": 1, "read": self.model.describe(), **fields, "warnings": list(self.warnings)}


def decode(
    target: object = None,
    shots: Any = None,
    *,
    at: Rates | None = None,
    method: str = "auto",
    observables: Any = None,
    observables_format: str | None = None,
    **options: Unpack[LoadOptions],
) -> Decoding:
    """Decodes shots with the rates `at`.

    Args:
        target, options: As for `load`.
        shots: Anything that `read_shots` takes or returns.
        method: `ml` is exact maximum likelihood, for small models and concatenated codes. `matching` and `correlated`
            use PyMatching. `auto` is `ml` where it can be, else `correlated`.
        observables, observables_format: The true logical flips, as a file or array, unless `shots` holds them.

    >>> from qecid.estimator import sample
    >>> shots = sample("five-qubit", at="13/300", shots=100_000, seed=1)
    >>> round(decode("five-qubit", shots, at="13/300").logical_error_rate, 2)
    0.13
    """
    model = load(target, **options)
    if model.num_observables == 0:
        raise InputError("the model has no logical observables, so there is nothing to decode.")
    method, decoder, warnings = make_decoder(model, float_rates(model, at), one_of(method, METHODS, "decoding method"))
    shots = read_shots(model, shots)
    size = chunk_size(model.num_detectors)
    chunks = shots.chunks(size)
    if observables is not None:
        truths = read_bits(observables, Layout("L", model.num_observables), observables_format, size)
        chunks = paired(shots.packed(size), truths, "observables")
    predictions, mistakes = [], []
    for detectors, truth in chunks:
        predictions.append(decoder(detectors))
        if truth.shape[1]:
            mistakes.append(int((predictions[-1] != truth).any(axis=1).sum()))
    total = sum(mistakes) if mistakes else None
    if total is None and UNKNOWN_OBSERVABLES in shots.notes:
        warnings.append(UNKNOWN_OBSERVABLES)
    return Decoding(model, method, len(shots), total, np.concatenate(predictions), tuple(warnings))


def clopper_pearson(mistakes: int, shots: int) -> tuple[float, float]:
    low = betaincinv(mistakes, shots - mistakes + 1, 0.025) if mistakes else 0
    high = betaincinv(mistakes + 1, shots - mistakes, 0.975) if mistakes < shots else 1
    return float(low), float(high)


def make_decoder(model: NoiseModel, rates: Floats, method: str) -> tuple[str, Decoder, list[str]]:
    """The method taken, its decoder, and warnings."""
    if method in ("auto", "ml"):
        if engine := exact_decoding(model):
            return "ml", engine.decoder(rates), []
        if method == "ml":
            raise TooLargeError(
                f"too large for maximum likelihood: there are more than {limits.EXACT_BITS} independent detectors and "
                "observables. Use --method correlated or --method matching."
            )
    matching = MatchingDecoder(model, rates, correlated=method != "matching")
    return "matching" if method == "matching" else "correlated", matching, matching.warnings
