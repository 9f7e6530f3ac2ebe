"""Decoding by PyMatching, and whether matching suits the model."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import stim

from qecid.estimator.export import ErrorModel, error_model
from qecid.estimator.numerics import Floats
from qecid.estimator.shots import Packed, pack
from qecid.identify import InputError, NoiseModel, gf2
from qecid.identify.errors import MissingExtraError, quoted, require_extra
from qecid.identify.noise import Effect, effect_name

_ERRORS_TRIED = 2000
# Of the probability of all errors. A sound graph loses only errors that are rarer than some pair of others.
_TOLERATED_LOSS = 0.01


class MatchingDecoder:
    def __init__(self, model: NoiseModel, rates: Floats, *, correlated: bool) -> None:
        pymatching = _pymatching()
        self._model, self._correlated = model, correlated
        errors = error_model(model, rates)
        _require_edges(errors)
        _require_finite_weights(errors, correlated=correlated)
        try:
            dem = stim.DetectorErrorModel(errors.text())
            self._matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
        except ValueError as error:
            raise InputError(f"PyMatching cannot load the model: {error}") from None
        self.warnings = []
        if (loss := self._share_of_lone_errors_lost(errors)) > _TOLERATED_LOSS:
            self.warnings.append(
                f"Matching suits this model badly: it fails on {loss:.1%} of single errors that their syndromes give "
                "away, so a better decoder may make far fewer mistakes. Use one for hyperedges."
            )

    def __call__(self, packed: Packed) -> Packed:
        try:
            predictions: Packed = self._matching.decode_batch(
                packed, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=self._correlated
            )
        except ValueError as error:
            raise InputError(
                "no errors with a rate above zero can cause one of the shots. Give every error such a rate. "
                f"PyMatching says: {error}"
            ) from None
        return predictions

    def _share_of_lone_errors_lost(self, errors: ErrorModel) -> float:
        """How much more often matching fails on one error alone than taking the likeliest error of its syndrome."""
        by_syndrome: defaultdict[tuple[int, ...], dict[tuple[int, ...], float]] = defaultdict(dict)
        for (detectors, observables), chance in errors.chances.items():
            if detectors and chance > 0:
                by_syndrome[detectors][observables] = chance
        if not by_syndrome:
            return 0.0
        syndromes = list(by_syndrome)
        totals = np.array([sum(by_syndrome[syndrome].values()) for syndrome in syndromes])
        # Evenly spaced along the cumulative probability, so that each stands for the same share of it.
        marks = (np.arange(_ERRORS_TRIED) + 0.5) / _ERRORS_TRIED * totals.sum()
        chosen, times = np.unique(np.searchsorted(np.cumsum(totals), marks), return_counts=True)
        shots = gf2.from_supports([syndromes[index] for index in chosen], self._model.num_detectors)
        lost = 0.0
        for index, weight, prediction in zip(chosen, times, self(pack(shots.toarray())), strict=True):
            options = by_syndrome[syndromes[index]]
            predicted = tuple(np.flatnonzero(np.unpackbits(prediction, bitorder="little")).tolist())
            lost += weight * (max(options.values()) - options.get(predicted, 0)) / totals[index]
        return float(lost) / _ERRORS_TRIED


def _pymatching() -> Any:
    pymatching = require_extra("pymatching", "matching")
    # 2.3.0 ends the process with a segmentation fault on some graphs.
    if [int(number) for number in re.findall("[0-9]+", pymatching.__version__)[:3]] < [2, 3, 1]:
        raise MissingExtraError(
            f"this needs PyMatching 2.3.1 or later, not {pymatching.__version__}. Run `pip install -U pymatching`."
        )
    return pymatching


def _require_edges(errors: ErrorModel) -> None:
    """PyMatching would pass over a hyperedge without a word."""
    unsplit: Effect | None = next((e for e, parts in errors.parts.items() if any(len(p[0]) > 2 for p in parts)), None)
    if unsplit:
        raise InputError(
            f"matching needs errors that split into edges, and {quoted(effect_name(unsplit))} does not. "
            "Write the model with `qecid estimate --out fitted.dem`, and use a decoder for hyperedges."
        )


def _require_finite_weights(errors: ErrorModel, *, correlated: bool) -> None:
    effect = max(errors.chances, key=errors.chances.__getitem__)
    name, chance = quoted(effect_name(effect)), errors.chances[effect]
    if chance >= 1:
        raise InputError(f"{name} has rate 1, and matching has no weight for that. Use --method ml, or a rate below 1.")
    if correlated and chance > 0.5:
        raise InputError(
            f"{name} has rate {chance:g}, and correlated matching takes none above 1/2. Use --method matching or ml."
        )
