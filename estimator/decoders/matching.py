"""Decoding by PyMatching, and whether matching suits the model."""

import re
from typing import Any

import numpy as np
import stim
from scipy import sparse

from qecid.estimator.export import ErrorModel, error_model
from qecid.estimator.inference import Decisions
from qecid.estimator.numerics import Floats
from qecid.estimator.shots import Packed, pack, unpack
from qecid.identify import InputError, NoiseModel, gf2
from qecid.identify.errors import MissingExtraError, quoted, require_extra

_ERRORS_TRIED = 2000
# Of the probability of all errors. A sound graph loses only errors that are rarer than some pair of others.
_TOLERATED_LOSS = 0.01


class HyperedgeError(InputError):
    """The model has an error that matching cannot take."""


class LikelyErrorError(InputError):
    """The model has a rate above 1/2, which only plain matching can take."""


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
                "away, so a better decoder may make far fewer mistakes. Try --method ml or bposd."
            )

    def __call__(self, packed: Packed) -> Decisions:
        try:
            predictions: Packed = self._matching.decode_batch(
                packed, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=self._correlated
            )
        except ValueError as error:
            raise InputError(
                "no errors with a rate above zero can cause one of the shots. Give every error such a rate. "
                f"PyMatching says: {error}"
            ) from None
        return Decisions(predictions)

    def _share_of_lone_errors_lost(self, errors: ErrorModel) -> float:
        """How much more often matching fails on one error alone than taking the likeliest error of its syndrome."""
        detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
        syndromes = gf2.numbered(gf2.row_keys(detectors))
        totals = np.bincount(syndromes, errors.chances * (np.diff(detectors.indptr) > 0))
        if not totals.any():
            return 0.0
        # Evenly spaced along the cumulative probability, so that each stands for the same share of it.
        marks = (np.arange(_ERRORS_TRIED) + 0.5) / _ERRORS_TRIED * totals.sum()
        chosen, times = np.unique(np.searchsorted(np.cumsum(totals), marks), return_counts=True)
        order = np.argsort(syndromes, kind="stable")
        starts, flips = np.searchsorted(syndromes[order], np.arange(len(totals) + 1)), gf2.row_keys(observables)
        predictions = self(pack(detectors[order[starts[chosen]]].toarray())).predictions
        predicted = gf2.row_keys(sparse.csr_array(unpack(predictions, observables.shape[1])))
        lost = 0.0
        for index, weight, key in zip(chosen, times, predicted, strict=True):
            options = {flips[error]: errors.chances[error] for error in order[starts[index] : starts[index + 1]]}
            lost += weight * (max(options.values()) - options.get(key, 0)) / totals[index]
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
    is_large = np.diff(errors.split.parts[:, : errors.num_detectors].indptr)[errors.split.members] > 2
    if is_large.any():
        unsplit = errors.name(int(np.searchsorted(errors.split.starts, is_large.argmax(), side="right")) - 1)
        raise HyperedgeError(
            f"matching needs errors that split into edges, and {quoted(unsplit)} does not. "
            "Use a decoder for hyperedges: --method bposd, after `pip install ldpc`, or --method MODULE:NAME."
        )


def _require_finite_weights(errors: ErrorModel, *, correlated: bool) -> None:
    likeliest = int(errors.chances.argmax())
    name, chance = quoted(errors.name(likeliest)), errors.chances[likeliest]
    if chance >= 1:
        raise InputError(f"{name} has rate 1, and matching has no weight for that. Use --method ml, or a rate below 1.")
    if correlated and chance > 0.5:
        raise LikelyErrorError(
            f"{name} has rate {chance:g}, and correlated matching takes none above 1/2. Use --method matching."
        )
