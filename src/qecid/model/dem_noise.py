"""Noise as the independent errors of a detector error model, which is either given or found from a circuit.

Each distinct *effect*, meaning a set of flipped detectors and observables, becomes a channel with one error, whose rate
is named like `D0 D1 L0`. Independent errors with the same effect merge by 1 − 2p = Π (1 − 2pᵢ). `gate_noise` is the
finer alternative for a circuit, with a rate for each location.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import exp, expm1, fsum, log1p, prod

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import WITHOUT_EFFECT, gate_data, is_heralded, is_operation, operation_names
from qecid.model.stim_text import require_small_analysis
from qecid.text import counted, some_of

_ERROR_LINE = re.compile(r"\nerror(?:\[([^\]]*)\])?\(([^)]*)\)(.*)")
_DECLARATION = re.compile(r"\n((?:detector|logical_observable).*)")
_NEW_ERROR, _NEW_PART, _OBSERVABLE = -1, -2, -3
"""Negative tokens that mark an error, a `^` and an `L`, so that NumPy can read all targets as one list of numbers."""
_CHARACTERS_AT_A_TIME = 1 << 20
"""The text is parsed in pieces of about this size. Larger pieces would hold more temporary strings at once."""
_HALF = Fraction(1, 2)
_MOST_MERGED_EXACTLY = 100
"""Up to this many errors merge in exact fractions, whose digits grow with each. More are merged in floating point."""
_ROUNDED = f"Where more than {_MOST_MERGED_EXACTLY} errors have one effect, their merged rate is rounded to 16 digits."
NO_NOISE = "the circuit has no noise. Use --add-noise 0.001, or give its noisy version."
_APPROXIMATED = "Some exclusive errors have no exact independent form and were approximated; --noise gates is exact."
_GAUGE = (
    " If these are gauge detectors, which are meant to be random, give the circuit's detector error model: "
    "`stim analyze_errors --allow_gauge_detectors --in FILE.stim --out FILE.dem` writes it."
)
_HEAD = re.compile(r"\n *(\w+)(?:\[([^\]]*)\])?(?:\(([^)]*)\))?")
"""Captures the name, the tag and the arguments at the start of a line of Stim."""
_MOST_NAMED = 4
"""How many instructions a note names before it counts the rest."""


def dem_noise(dem: stim.DetectorErrorModel) -> NoiseModel:
    """Build the noise model of a detector error model.

    Errors with the same effect merge into one, which happens when an odd number of them do. The parameters are sorted
    by their effects, so the order of the lines does not matter.
    """
    if dem.num_errors == 0:
        raise InputError("the detector error model has no errors. Add lines like `error(0.01) D0 D1`.")
    num_detectors, num_observables = dem.num_detectors, dem.num_observables
    table = dem_table(dem, num_detectors, num_observables)
    effects = table.effects
    detectors, observables = effects[:, :num_detectors], effects[:, num_detectors:]
    exact = cache(exact_decimal)
    lines: defaultdict[tuple[bytes, bytes], list[int]] = defaultdict(list)
    for line, key in enumerate(zip(gf2.row_keys(detectors), gf2.row_keys(observables), strict=True)):
        lines[key].append(line)
    members, probabilities = [lines[key] for key in sorted(lines)], table.probabilities.tolist()
    firsts, count = np.array([group[0] for group in members]), len(members)
    names = tuple(effect_names(effects[firsts], num_detectors))
    return NoiseModel(
        parameters=names,
        rates=tuple(_merge([exact(probabilities[line]) for line in group]) for group in members),
        channel_names=names,
        channel_starts=np.arange(count + 1),
        error_parameter=np.arange(count),
        error_divisor=np.ones(count, np.int64),
        detectors=detectors[firsts],
        observables=observables[firsts],
        readout_flips=gf2.zeros(count, num_detectors),
        kind="dem",
        dem=dem,
        notes=(_ROUNDED,) if max(map(len, members)) > _MOST_MERGED_EXACTLY else (),
    )


def circuit_noise(circuit: stim.Circuit) -> NoiseModel:
    """Build the noise model of a circuit's detector error model.

    If some exclusive errors have no exact form as independent ones, Stim approximates them, and a note says so.
    """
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


def analyse(
    circuit: stim.Circuit, *, approximate: bool = False, is_size_known: bool = False
) -> stim.DetectorErrorModel:
    """Return a circuit's detector error model with its loops unrolled, turning Stim's failures into InputErrors.

    Args:
        circuit: A circuit with detectors.
        approximate: Lets Stim approximate exclusive errors by independent ones.
        is_size_known: Skips the check that the analysis is small enough, if the caller has made it.
    """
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


def exact_decimal(number: float | str) -> Fraction:
    """Return the shortest decimal that reads as this double, as a fraction.

    Stim prints 0.1 as 0.1000000000000000056.
    """
    return Fraction(repr(float(number)))


def effect_names(effects: gf2.Bits, num_detectors: int) -> list[str]:
    """Name each row of `effects` like `D0 D1 L0`. Its columns are the detectors and then the observables."""
    used, positions = np.unique(effects.indices, return_inverse=True)
    labels = np.array(
        [f"D{bit}" if bit < num_detectors else f"L{bit - num_detectors}" for bit in used.tolist()], object
    )
    words = labels[positions].tolist()
    return [" ".join(words[start:stop]) or "nothing" for start, stop in pairwise(effects.indptr.tolist())]


def _merge(rates: list[Fraction]) -> Fraction:
    """Return the probability p that an odd number of independent errors happen: 1 − 2p = Π (1 − 2pᵢ).

    Many rates are merged in floating point. That keeps 1 − 2p zero if it is zero and non-zero otherwise, so the
    rounding cannot change a rank. The logarithm is held above −700, near which a double would underflow to zero.
    """
    if len(rates) == 1:
        return rates[0]
    if _HALF in rates:
        return _HALF
    if len(rates) <= _MOST_MERGED_EXACTLY:
        return (1 - prod((1 - 2 * rate for rate in rates), start=Fraction(1))) / 2
    sign = -1 if sum(rate > _HALF for rate in rates) % 2 else 1
    logarithm = fsum(log1p(-2 * float(min(rate, 1 - rate))) for rate in rates)
    size = 1 + exact_decimal(expm1(logarithm)) if logarithm > -1 else exact_decimal(exp(max(logarithm, -700)))
    return (1 - sign * size) / 2


# A detector error model as arrays


@dataclass(frozen=True)
class DemTable:
    """The error lines of a detector error model as arrays, with loops unrolled and nothing merged."""

    tags: list[str]
    """Each error's tag, with Stim's escapes, or "" if it has none."""
    probabilities: NDArray[np.float64]
    """Shape (errors,): each error's probability."""
    parts: gf2.Bits
    """Shape (parts, detectors + observables): a row for each part of an error, where `^` separates the parts."""
    part_starts: gf2.Ints
    """Shape (errors + 1,): each error's first row in `parts`, and then the number of rows."""
    declarations: list[str]
    """The `detector` and `logical_observable` lines, as text."""

    @property
    def effects(self) -> gf2.Bits:
        """Shape (errors, detectors + observables): what each error flips, which is the XOR of its parts."""
        shape = len(self.tags), self.parts.shape[1]
        return gf2.reduced(
            sparse.csr_array((self.parts.data, self.parts.indices, self.parts.indptr[self.part_starts]), shape)
        )


def dem_table(dem: stim.DetectorErrorModel, num_detectors: int, num_observables: int) -> DemTable:
    """Read a detector error model into arrays with columns for this many detectors and observables.

    This parses the model's text, which is far faster than going through Stim's objects.
    """
    text = f"\n{dem.flattened()}"
    tags, probabilities, tokens, declarations = [], [], [], []
    as_float = cache(float)  # Stim prints many digits, and few numbers differ
    for piece in _pieces(text):
        lines = _ERROR_LINE.findall(piece)
        tags += [tag for tag, _, _ in lines]
        probabilities.append(np.array([as_float(probability) for _, probability, _ in lines]))
        targets = "".join([f" {_NEW_ERROR}{targets}" for _, _, targets in lines])
        numbers = targets.replace("D", "").replace("^", str(_NEW_PART)).replace("L", f"{_OBSERVABLE} ")
        tokens.append(np.fromstring(numbers, np.int32, sep=" "))
        declarations += _DECLARATION.findall(piece)
    parts, part_starts = _parts(np.concatenate(tokens), num_detectors, num_observables)
    return DemTable(tags, np.concatenate(probabilities), parts, part_starts, declarations)


def _pieces(text: str) -> Iterator[str]:
    """Cut a text that starts with a line break into pieces that each start with one."""
    start = 0
    while (stop := text.find("\n", start + _CHARACTERS_AT_A_TIME)) > 0:
        yield text[start:stop]
        start = stop
    yield text[start:]


def _parts(tokens: NDArray[np.int32], num_detectors: int, num_observables: int) -> tuple[gf2.Bits, gf2.Ints]:
    """Turn the stream of targets and marks into the `parts` and `part_starts` of a DemTable."""
    tokens[np.flatnonzero(tokens == _OBSERVABLE) + 1] += num_detectors
    tokens = tokens[tokens != _OBSERVABLE]
    marks = np.flatnonzero(tokens < 0)
    columns = tokens[tokens >= 0]
    starts = np.append(marks - np.arange(len(marks)), len(columns))
    parts = sparse.csr_array(
        (np.ones(len(columns), np.uint8), columns, starts), (len(marks), num_detectors + num_observables)
    )
    return gf2.reduced(parts), np.append(np.flatnonzero(tokens[marks] == _NEW_ERROR), len(marks))


# Notes on what is ignored in a circuit


def ignored_in(circuit: stim.Circuit, *, has_gate_rates: bool) -> list[str]:
    """Return notes on everything in a circuit that its model ignores.

    That is `I_ERROR` and `II_ERROR`, tags on operations, heralds that no detector reads, and noise at rate 0. The last
    is not ignored if `has_gate_rates`, which means `--noise gates`.
    """
    heads = _heads(circuit)
    without_effect = [_spelled(name, tag) for name, tag, _ in heads if name in WITHOUT_EFFECT]
    # The tags of added noise name operations, and say nothing new.
    tagged = [
        _spelled(name, tag) for name, tag, _ in heads if tag and is_operation(name) and tag not in operation_names()
    ]
    at_zero = [name for name, _, rates in heads if _is_channel(name) and not any(map(float, rates.split(",")))]
    notes = []
    if without_effect:
        notes.append(f"Ignored, as in Stim: {_listed(without_effect)}. Loss, leakage and the like are no Pauli noise.")
    if tagged:
        notes.append(
            f"Tags on operations are ignored, as in Stim, so these act as if they had none: {_listed(tagged)}."
        )
    if at_zero and not has_gate_rates:
        notes.append(f"Noise at rate 0 is left out ({_listed(at_zero)}). With --noise gates it has rates too.")
    if any(is_heralded(name) for name, _, _ in heads) and (unused := _unused_heralds(circuit)):
        notes.append(f"Ignored: {counted(unused, 'herald')} that no detector reads.")
    return notes


def has_heralds(circuit: stim.Circuit) -> bool:
    """Return whether the circuit has a heralded noise channel."""
    return any(is_heralded(name) for name, _, _ in _heads(circuit))


def _heads(circuit: stim.Circuit) -> list[tuple[str, str, str]]:
    """Return the distinct triples of name, tag and arguments among a circuit's instructions, as text."""
    return list(dict.fromkeys(_HEAD.findall(f"\n{circuit}")))


def _is_channel(name: str) -> bool:
    return bool(gate_data(name).is_noisy_gate) and not is_operation(name) and name not in WITHOUT_EFFECT


def _spelled(name: str, tag: str) -> str:
    return f"{name}[{tag[:30]}]" if tag else name


def _listed(names: list[str]) -> str:
    return some_of(list(dict.fromkeys(names)), _MOST_NAMED)


def _unused_heralds(circuit: stim.Circuit) -> int:
    """Count the heralds that no `rec[]` target refers to."""
    unused, results = set[int](), 0
    for instruction in circuit.flattened():
        if is_heralded(instruction.name):
            unused.update(range(results, results + instruction.num_measurements))
        elif gate_data(instruction.name).takes_measurement_record_targets:
            targets = instruction.targets_copy()
            unused -= {results + target.value for target in targets if target.is_measurement_record_target}
        results += instruction.num_measurements
    return len(unused)
