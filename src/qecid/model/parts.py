"""The part of a device that each error of a noise model describes, named alike in every round.

For gate noise, a part is an operation or an idle qubit, which `circuit_parts` finds. A detector error model has no
gates, so there a part is a *place*, like `(2,4)+0 (4,4)+1 L0`: where an error's detectors are, how long after the
earliest of them each comes, and which observables flip. See "Tying by parts" in docs/circuits.md.
"""

import math
import re
from collections import defaultdict
from typing import TypeAlias

import numpy as np

from qecid import gf2
from qecid.model.circuit_parts import SHORT_WAIT, Placed
from qecid.model.gate_noise import gate_of
from qecid.model.noise_model import NoiseModel
from qecid.model.rounds import Coordinates, coordinates_of

_Round: TypeAlias = dict[str, set[str]]
"""The errors that start in one round: for each one's detectors as a place, the observables that may go with them."""

_DEEPEST_END = 3
"""The most rounds, after the first or before the last, whose errors get rates of their own.

Without this cap, one very long error would leave no inner rounds to tie.
"""
_SHARED_BY_LIKE_ROUNDS = 0.75
"""The fraction of their errors that two rounds must share to be of one kind.

It is below 1 because a fit may have dropped a few errors. A much lower value would tie rounds that really differ.
"""
_WHEN = re.compile(r"(.*?)(?: (?:(?:first|last)([+-][0-9]+)?|(like first\+[0-9]+)))?")
"""Splits a part's name into its place, its offset from an end, and its kind of inner round."""


# Gate noise


def device_parts(model: NoiseModel) -> list[Placed]:
    """Return the part of the device for each of a gate model's `locations`, in all its experiments."""
    if not model.is_joint:
        return (model.history.untied or model).noise_parts
    # What is a short wait in one experiment is of that kind in all, so here every such part says so.
    together = (placed for one in model.experiments for placed in device_parts(one.model))
    return [
        one._replace(part=one.part._replace(during=SHORT_WAIT)) if one.part.is_short_wait else one for one in together
    ]


def gates_of_parameters(model: NoiseModel) -> list[str]:
    """Return the kind of each rate of a gate model, by which reports group the rates.

    If the rates are tied by parts, it is the kind of part, like `CZ`. Otherwise it is the noise instruction, like
    `DEPOLARIZE2`. Leakage and seepage rates are of the kind `leakage`.
    """
    is_by_parts = "parts" in model.history.keys
    kinds = [one.part.kind for one in device_parts(model)] if is_by_parts else [one.gate for one in model.locations]
    plain = kinds_of_parameters(model.without_leakage, kinds)
    return plain + ["leakage"] * (model.num_parameters - len(plain))


def kinds_of_parameters(model: NoiseModel, kinds: list[str]) -> list[str]:
    """Return the kind of each rate, given the kind of each location. A rate whose locations differ gets `several`."""
    names = sorted(set(kinds))
    numbers = {name: number for number, name in enumerate(names)}
    of_errors = np.repeat([numbers[kind] for kind in kinds], [len(location.paulis) for location in model.locations])
    of_parameters = np.zeros(model.num_parameters, int)
    of_parameters[model.error_parameter] = of_errors
    of_parameters[model.error_parameter[of_parameters[model.error_parameter] != of_errors]] = len(names)
    return [(*names, "several")[number] for number in of_parameters.tolist()]


# Errors that recur in every round


def same_in_each_round(model: NoiseModel) -> gf2.Ints:
    """Return a number for each parameter, shared by the parameters that differ only by a shift in time."""
    if model.kind == "gates":
        return gf2.numbered([gate_of(name) for name in model.parameters])
    numbers = np.arange(model.num_parameters)
    if coordinates := coordinates_of(model):
        numbers[model.error_parameter] = gf2.numbered_rows(coordinates.shifted(model.detectors)[0])[0]
    return numbers


def place_names(model: NoiseModel, coordinates: Coordinates) -> list[str]:
    """Name each error by its place, like `(2,4)+0 (4,4)+1 L0`: its detectors' positions and delays."""
    return [_joined(*pair) for pair in zip(*_detectors_and_observables(model, coordinates), strict=True)]


def part_names(model: NoiseModel, coordinates: Coordinates) -> list[str]:
    """Name each error by its place, followed by `first`, `first+1`, `last-1` or `last` if it is near an end.

    Detectors are missing beyond the ends, so errors merge there that elsewhere do not. That reaches as far in as the
    longest error. Inner rounds that differ, as in a periodic schedule, are named after the first of their kind, like
    `like first+4`.
    """
    spots, observables = _detectors_and_observables(model, coordinates)
    times, has_detectors = coordinates.times, np.diff(model.detectors.indptr) > 0
    moments, starts = np.searchsorted(times, coordinates.time_of), model.detectors.indptr[:-1][has_detectors]
    if not len(starts):
        return place_names(model, coordinates)
    firsts, lasts = (end.reduceat(moments[model.detectors.indices], starts) for end in (np.minimum, np.maximum))
    depth, errors = min(int((lasts - firsts).max()), _DEEPEST_END), np.flatnonzero(has_detectors).tolist()
    rounds: dict[int, _Round] = {first: defaultdict(set) for first in range(depth + 1, len(times) - 1 - depth)}
    for error, first in zip(errors, firsts.tolist(), strict=True):
        if first in rounds:
            rounds[first][spots[error]].add(observables[error])
    kinds, whens = _kinds_of_rounds(rounds), [""] * model.num_errors
    for error, first, left in zip(errors, firsts.tolist(), (len(times) - 1 - lasts).tolist(), strict=True):
        if min(first, left) > depth:
            whens[error] = kinds[first]
        else:
            whens[error] = f"first+{first}".removesuffix("+0") if first <= left else f"last-{left}".removesuffix("-0")
    return [_joined(*words) for words in zip(spots, observables, whens, strict=True)]


def place_and_depth(part: str) -> tuple[str, float]:
    """Split a name from `part_names` into its place and its distance in rounds from the nearer end.

    The distance is infinite for an inner round.
    """
    match = _WHEN.fullmatch(part)
    assert match is not None
    return match[1], math.inf if match[1] == part or match[3] else abs(int(match[2] or 0))


def _detectors_and_observables(model: NoiseModel, coordinates: Coordinates) -> tuple[list[str], list[str]]:
    """Return the two halves of each error's place as text: its detectors, and its observables."""
    shifted, labels = coordinates.shifted(model.detectors)
    return (
        [" ".join([labels[spot] for spot in row]) for row in gf2.supports(shifted)],
        [" ".join([f"L{observable}" for observable in row]) for row in gf2.supports(model.observables)],
    )


def _joined(*words: str) -> str:
    return " ".join(filter(None, words)) or "nothing"


def _kinds_of_rounds(rounds: dict[int, _Round]) -> dict[int, str]:
    """Return the words that end the names in each inner round. They are empty for the first kind of round."""
    examples, kinds = list[int](), dict[int, str]()
    for number, errors in rounds.items():
        example = next((known for known in examples if _are_alike(rounds[known], errors)), number)
        if example == number:
            examples.append(number)
        kinds[number] = "" if example == examples[0] else f"like first+{example}"
    return kinds


def _are_alike(one: _Round, other: _Round) -> bool:
    """Return whether two rounds have mostly the same errors.

    A fit may have dropped a few errors, but the same detectors must come with the same observables.
    """
    shared = one.keys() & other.keys()
    is_enough = len(shared) >= _SHARED_BY_LIKE_ROUNDS * max(len(one), len(other))
    return is_enough and all(one[spots] == other[spots] for spots in shared)
