"""Decoding by PyMatching."""

import re
from typing import Any

import numpy as np
import stim

from qecid.estimator.export import ErrorModel
from qecid.estimator.inference import Decisions
from qecid.estimator.shots import Packed
from qecid.identify import InputError
from qecid.identify.errors import MissingExtraError, quoted, require_extra


class HyperedgeError(InputError):
    """The model has an error that matching cannot take."""


class LikelyErrorError(InputError):
    """The model has a rate above 1/2, which only plain matching can take."""


class MatchingDecoder:
    def __init__(self, errors: ErrorModel, *, correlated: bool) -> None:
        pymatching = _pymatching()
        self._correlated = correlated
        _require_edges(errors)
        _require_finite_weights(errors, correlated=correlated)
        try:
            dem = stim.DetectorErrorModel(errors.text())
            self._matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
        except ValueError as error:
            raise InputError(f"PyMatching cannot load the model: {error}") from None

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
