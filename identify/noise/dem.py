"""Detector error models as noise models: one binary channel for each distinct effect."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache
from math import exp, expm1, fsum, log1p, prod
from typing import TypeAlias

import stim

from qecid.identify import gf2
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.channels import Channels

Effect: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]
"""The sorted detectors and observables that an error flips."""

_HALF = Fraction(1, 2)
_MOST_MERGED_EXACTLY = 100
_ROUNDED = f"Where more than {_MOST_MERGED_EXACTLY} errors have one effect, their merged rate is rounded to 16 digits."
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
    members: defaultdict[Effect, list[Fraction]] = defaultdict(list)
    for _, probability, targets in error_lines(dem):
        members[effect_of(targets)].append(exact(probability))
    merged = {effect: _merge(rates) for effect, rates in members.items()}
    notes = (_ROUNDED,) if max(map(len, members.values())) > _MOST_MERGED_EXACTLY else ()
    effects = sorted(merged)
    channels = Channels()
    for effect in effects:
        name = effect_name(effect)
        channels.open(name)
        channels.add_error(name, merged[effect])
    detectors = gf2.from_supports([effect[0] for effect in effects], dem.num_detectors)
    observables = gf2.from_supports([effect[1] for effect in effects], dem.num_observables)
    return replace(channels.to_model("dem", detectors, observables), dem=dem, notes=notes)


def _merge(rates: list[Fraction]) -> Fraction:
    """The values 1 − 2p multiply. Rounding keeps a zero zero and all else non-zero, so it cannot change a rank."""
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
