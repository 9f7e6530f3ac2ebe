"""Circuits at the level of their detector error model."""

import re
from dataclasses import replace

import stim

from qecid.identify import limits
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.circuit_size import require_small_analysis
from qecid.identify.noise.dem import dem_noise

NO_NOISE = "the circuit has no noise. Use --add-noise 0.001, or give its noisy version."
_APPROXIMATED = "Some exclusive errors have no exact independent form and were approximated; --noise gates is exact."
_GAUGE = (
    " If these are gauge detectors, which are meant to be random, give the circuit's detector error model: "
    "`stim analyze_errors --allow_gauge_detectors --in FILE.stim --out FILE.dem` writes it."
)


def analyse(
    circuit: stim.Circuit, *, approximate: bool = False, is_size_known: bool = False
) -> stim.DetectorErrorModel:
    """Stim's error analysis, with its failures as short messages."""
    if circuit.num_detectors == 0:
        raise InputError("the circuit has no detectors. Add DETECTOR instructions to say which parities are checked.")
    try:
        if not is_size_known:
            require_small_analysis(circuit)
        dem = circuit.detector_error_model(flatten_loops=True, approximate_disjoint_errors=approximate)
        limits.require(dem.num_errors, limits.ERRORS, "errors", "Use fewer rounds.")
        return dem
    except InputError:
        raise
    except (ValueError, IndexError) as error:
        message = str(error)
    if "non-deterministic" in message:
        culprits = sorted(set(re.findall(r"\b[DL][0-9]+\b", message)))
        raise InputError(
            f"{', '.join(culprits[:10])}: non-deterministic even without noise. A detector or observable must be a "
            "parity of measurements that is fixed in the noiseless circuit: check its rec[] targets and the resets."
            + ("" if any(culprit.startswith("L") for culprit in culprits) else _GAUGE)
        )
    raise InputError(f"Stim cannot analyse the circuit: {' '.join(message.split())}")


def circuit_noise(circuit: stim.Circuit) -> NoiseModel:
    notes = []
    try:
        dem = analyse(circuit)
    except InputError as error:
        if "approximate_disjoint_errors" not in str(error):
            raise
        dem = analyse(circuit, approximate=True, is_size_known=True)
        notes.append(_APPROXIMATED)
    if dem.num_errors == 0:
        if circuit == circuit.without_noise():
            raise InputError(NO_NOISE)
        raise InputError("the circuit has no noise that flips a detector or observable. Try --noise gates to see why.")
    model = dem_noise(dem)
    return replace(model, circuit=circuit, notes=(*notes, *model.notes))
