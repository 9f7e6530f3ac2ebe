"""Detector error models as noise models: one binary channel for each distinct effect."""

from collections import defaultdict
from fractions import Fraction
from functools import cache
from itertools import pairwise
from math import exp, expm1, fsum, log1p, prod

import numpy as np
import stim

from qecid.identify import gf2
from qecid.identify.errors import InputError
from qecid.identify.model import NoiseModel
from qecid.identify.noise.error_lines import dem_table

_HALF = Fraction(1, 2)
_MOST_MERGED_EXACTLY = 100
_ROUNDED = f"Where more than {_MOST_MERGED_EXACTLY} errors have one effect, their merged rate is rounded to 16 digits."


def exact_decimal(number: float | str) -> Fraction:
    """The shortest decimal that Stim reads as this double: Stim prints 0.1 as 0.1000000000000000056."""
    return Fraction(repr(float(number)))


def dem_noise(dem: stim.DetectorErrorModel) -> NoiseModel:
    """Errors with the same effect merge into one, which happens when an odd number of them do."""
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


def effect_names(effects: gf2.Bits, num_detectors: int) -> list[str]:
    """For rows over the detectors and then the observables."""
    used, positions = np.unique(effects.indices, return_inverse=True)
    labels = np.array(
        [f"D{bit}" if bit < num_detectors else f"L{bit - num_detectors}" for bit in used.tolist()], object
    )
    words = labels[positions].tolist()
    return [" ".join(words[start:stop]) or "nothing" for start, stop in pairwise(effects.indptr.tolist())]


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
