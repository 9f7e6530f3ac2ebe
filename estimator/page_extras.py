"""What a report on a device shows unasked, where it takes only seconds: ranges and an error budget."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from qecid.estimator.inference import exact_decoding
from qecid.estimator.numerics import RateMap
from qecid.estimator.outcomes import Fitted
from qecid.identify import InputError, NoiseModel, TooLargeError
from qecid.identify.errors import MissingExtraError

if TYPE_CHECKING:
    from qecid.estimator.prediction import Prediction

_MOST_RATES_FOR_RANGES = 2500
_MOST_DETECTORS_FOR_A_BUDGET = 1000
_SIMULATED_DETECTORS = 20_000_000
_MATCHED_EVENTS = 1_000_000
_HOW = "Save the fit with --out, then run `qecid predict --at FILE --budget --report PAGE` on the same target."


def has_quick_ranges(model: NoiseModel) -> bool:
    return model.kind == "gates" and not model.leakage and model.num_parameters <= _MOST_RATES_FOR_RANGES


def quick_budget(result: Fitted) -> "Prediction | str | None":
    """The budget at the fitted rates, or why there is none."""
    from qecid.estimator.prediction import predict

    model, rates = result.model, np.array([rate.estimate for rate in result.rates])
    if model.code is not None or not model.num_observables:
        return None
    if model.experiments:  # the first is the memory that others were added to
        model, rates = model.members[0].model, rates[model.members[0].positions]
    if model.num_detectors > _MOST_DETECTORS_FOR_A_BUDGET:
        return f"It takes long for a circuit of this size. {_HOW}"
    method = "correlated"
    with suppress(TooLargeError):
        method = "ml" if exact_decoding(model).is_quick else method
    shots = min(_SIMULATED_DETECTORS // model.num_detectors, 200_000)
    if method == "correlated":
        events = RateMap(model).detection_rates(rates).sum()
        shots = min(shots, int(_MATCHED_EVENTS / max(events, 1)))
    try:
        return predict(model, shots, at=rates, method=method, budget=True)
    except (InputError, MissingExtraError) as refusal:
        return f"{_HOW} Its usual decoder does not serve here: {refusal}"
    except Exception as failure:  # it is an extra, and must not cost the page
        return f"It failed: {failure!r}. {_HOW}"
