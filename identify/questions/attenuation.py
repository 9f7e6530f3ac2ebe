"""What `w(PATTERN)` means: the sum of the rates' attenuations, each of which is about twice its rate."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cache

from qecid.identify.channels import channels_of
from qecid.identify.engines import Channel, eigenvalue_forms, logarithms_at, spans_of, uniform_of
from qecid.identify.errors import InputError, quoted
from qecid.identify.model import NoiseModel
from qecid.identify.questions.expressions import Linear, linear_sum

# Pauli errors in the order of their channel, numbered so that they multiply by XOR.
_PAULI_NUMBERS = {3: (1, 2, 3), 15: tuple(range(1, 16))}


def attenuation_of(model: NoiseModel, parameters: list[int]) -> Linear:
    uniform = uniform_of(model)
    slopes = {p: uniform.slopes[p] for p in parameters if uniform.slopes[p]} if uniform else {}
    others = [parameter for parameter in parameters if parameter not in slopes]
    terms = []
    if others:
        channels = [spans_of(model)[index] for index in channels_of(model, others)]
        slopes |= _single_slopes(channels, others)
        terms = list(_within_channels(model, channels, set(others) - set(slopes)))
    # A rate with the one eigenvalue 1 − cθ has w = −(2/c) ln(1 − cθ).
    weight = cache(lambda slope: 2 / slope)
    lone = Linear(0, {}, {((parameter, slope),): weight(slope) for parameter, slope in slopes.items()})
    return linear_sum([(1, lone), *terms]) if terms else lone


def _single_slopes(channels: list[Channel], parameters: list[int]) -> dict[int, Fraction]:
    """For rates that are alone in their channels. One that no syndrome shows counts as a flip or as depolarizing."""
    seen, unseen, shared = defaultdict[int, set[Fraction]](set), defaultdict[int, set[Fraction]](set), set[int]()
    for channel in channels:
        if len(set(channel.parameters)) > 1:
            shared |= {*channel.parameters}
            continue
        seen[channel.parameters[0]] |= {form[0][1] for form, _ in eigenvalue_forms(channel)}
        unseen[channel.parameters[0]].add(Fraction(len(channel.divisors) + 1, channel.divisors[0]))
    slopes = {parameter: seen[parameter] or unseen[parameter] for parameter in parameters if parameter not in shared}
    return {parameter: found.pop() for parameter, found in slopes.items() if len(found) == 1}


def _within_channels(model: NoiseModel, channels: list[Channel], chosen: set[int]) -> Iterator[tuple[Fraction, Linear]]:
    """The channels' w(v) at the chosen errors' syndromes. A rate with many errors takes their mean."""
    exposure = defaultdict[int, Fraction](Fraction)
    for channel in channels:
        for parameter, divisor in zip(channel.parameters, channel.divisors, strict=True):
            exposure[parameter] += Fraction(1, divisor)
    for channel in channels:
        if chosen.isdisjoint(channel.parameters):
            continue
        weights = [1 / exposure[parameter] if parameter in chosen else Fraction(0) for parameter in channel.parameters]
        if _by_syndrome(channel, weights) is None and model.kind != "custom" and len(weights) in _PAULI_NUMBERS:
            # The syndromes do not tell these errors apart, but their Paulis do.
            channel = channel._replace(rows=tuple(range(len(weights) + 1)), syndromes=_PAULI_NUMBERS[len(weights)])
        if (by_syndrome := _by_syndrome(channel, weights)) is None:
            name = model.parameters[next(parameter for parameter in channel.parameters if parameter in chosen)]
            raise InputError(
                f"{quoted(name)} has no attenuation of its own, since it has no syndrome or shares one with another "
                "error of its channel. Take those together, or use sum()."
            )
        for syndrome, weight in by_syndrome.items():
            yield weight, Linear(0, {}, {form: power for power, form in logarithms_at(channel, syndrome)})


def _by_syndrome(channel: Channel, weights: list[Fraction]) -> dict[int, Fraction] | None:
    """None unless all errors with one syndrome have one weight, which is zero for no syndrome."""
    found = {0: Fraction(0)}
    if any(found.setdefault(s, weight) != weight for s, weight in zip(channel.syndromes, weights, strict=True)):
        return None
    return {syndrome: weight for syndrome, weight in found.items() if weight}
