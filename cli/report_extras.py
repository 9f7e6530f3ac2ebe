"""What a report on a circuit's gates shows unasked, where it takes only seconds: ranges and an error budget."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from qecid.cli import terminal
from qecid.estimator import Estimate, predict
from qecid.estimator.inference import exact_decoding
from qecid.estimator.numerics import RateMap
from qecid.estimator.prediction import Prediction
from qecid.identify import InputError, NoiseModel, TooLargeError
from qecid.identify.errors import MissingExtraError

_MOST_RATES_FOR_RANGES = 2500
_MOST_DETECTORS_FOR_A_BUDGET = 1000
_SIMULATED_DETECTORS = 20_000_000
_MATCHED_EVENTS = 1_000_000
_HOW = "Save the fit with --out, then run `qecid predict --at FILE --budget --report PAGE` on the same target."


def has_quick_ranges(model: NoiseModel) -> bool:
    return model.kind == "gates" and model.num_parameters <= _MOST_RATES_FOR_RANGES


def without_ranges(result: Estimate) -> Estimate:
    """So that asking for a report changes no other output."""
    return replace(result, rates=tuple(r if r.identifiable else replace(r, low=None, high=None) for r in result.rates))


def page_with_extras(result: Estimate) -> str:
    from qecid.cli.html import estimate_page

    try:
        budget = quick_budget(result)
    except Exception as failure:
        budget = f"It failed: {failure!r}. {_HOW}"
        terminal.tell(f"warning: the report has no error budget. {budget}")
    return estimate_page(result, budget)


def quick_budget(result: Estimate) -> Prediction | str | None:
    """The budget at the fitted rates, or why there is none."""
    model = result.model
    if model.kind != "gates" or not model.num_observables:
        return None
    if model.num_detectors > _MOST_DETECTORS_FOR_A_BUDGET:
        return f"It takes long for a circuit of this size. {_HOW}"
    method = "correlated"
    with suppress(TooLargeError):
        method = "ml" if exact_decoding(model).is_quick else method
    shots = min(_SIMULATED_DETECTORS // model.num_detectors, 200_000)
    if method == "correlated":
        events = RateMap(model).detection_rates(np.array(list(result.values.values()))).sum()
        shots = min(shots, int(_MATCHED_EVENTS / max(events, 1)))
    try:
        return predict(model, shots, at=dict(result.values), method=method, budget=True)
    except (InputError, MissingExtraError) as refusal:
        return f"It needs a quick decoder, but {refusal} {_HOW}"
