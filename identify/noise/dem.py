"""Detector error models as noise models: one binary channel for each distinct effect."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import TypeAlias

import stim

from qecid.identify import gf2
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.channels import Channels

Effect: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
"""The sorted detectors and observables that an error flips."""

_ERROR_LINE = re.compile(r"^error(?:\[([^\]]*)\])?\(([^)]*)\)(.*)$", re.MULTILINE)


def exact_decimal(number: float | str) -> Fraction:
    """The shortest decimal that Stim reads as this double: Stim prints 0.1 as 0.1000000000000000056."""
    return Fraction(repr(float(number)))


def error_lines(dem: stim.DetectorErrorModel) -> Iterator[tuple[str, str, str]]:
    """The tag, probability and targets of every error, unrolled, as text: far faster than Stim's objects."""
    for match in _ERROR_LINE.finditer(str(dem.flattened())):
        yield match[1] or "", match[2], match[3]


def effect_of(targets: str) -> Effect:
    """What `D0 D1 ^ D1 D2 L0` flips: its parts combine by XOR."""
    flipped: set[str] = set()
    for target in targets.split():
        if target in flipped:
            flipped.remove(target)
        else:
            flipped.add(target)
    detectors = sorted([int(target[1:]) for target in flipped if target[0] == "D"])
    return tuple(detectors), tuple(sorted([int(target[1:]) for target in flipped if target[0] == "L"]))


def effect_name(effect: Effect) -> str:
    return " ".join([f"D{d}" for d in effect[0]] + [f"L{o}" for o in effect[1]]) or "nothing"


def dem_noise(dem: stim.DetectorErrorModel) -> NoiseModel:
    """Errors with the same effect merge into one, which happens when an odd number of them do."""
    if dem.num_errors == 0:
        raise InputError("the detector error model has no errors. Add lines like `error(0.01) D0 D1`.")
    exact = cache(exact_decimal)
    merged: dict[Effect, Fraction] = {}
    for _, probability, targets in error_lines(dem):
        effect, rate = effect_of(targets), exact(probability)
        earlier = merged.get(effect)
        merged[effect] = rate if earlier is None else earlier + rate - 2 * earlier * rate
    effects = sorted(merged)
    channels = Channels()
    for effect in effects:
        name = effect_name(effect)
        channels.open(name)
        channels.add_error(name, merged[effect])
    detectors = gf2.from_supports([effect[0] for effect in effects], dem.num_detectors)
    observables = gf2.from_supports([effect[1] for effect in effects], dem.num_observables)
    return replace(channels.to_model("dem", detectors, observables), dem=dem)
