"""The values that a function takes over all valid rates, with positive eigenvalues, that give the same syndromes."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from qecid.identify.engines import Form
from qecid.identify.model import NoiseModel
from qecid.identify.progress import stage
from qecid.identify.questions.components import components_of
from qecid.identify.questions.curved import CurvedExtremes
from qecid.identify.questions.expressions import Linear, float_value, linear_sum
from qecid.identify.questions.extremes import Extreme, UniformExtremes, unseen_maximum
from qecid.identify.questions.programs import Floats


@dataclass(frozen=True)
class Interval:
    """With arithmetic that holds every result. It stays sharp while one side of each operation is a point."""

    low: float
    high: float
    is_sharp: bool = False

    def __add__(self, other: "Interval") -> "Interval":
        return self._from([self.low + other.low, self.high + other.high], other)

    def __mul__(self, other: "Interval") -> "Interval":
        return self._from(
            [a * b if a and b else 0.0 for a in (self.low, self.high) for b in (other.low, other.high)], other
        )

    def __truediv__(self, other: "Interval") -> "Interval":
        if other.low < 0 < other.high or other.low == other.high == 0:
            return Interval(-math.inf, math.inf)
        ends = 1 / other.high if other.high else -math.inf, 1 / other.low if other.low else math.inf
        return self * Interval(*ends, other.is_sharp)

    def _from(self, values: list[float], other: "Interval") -> "Interval":
        has_point = any(math.isclose(side.low, side.high, rel_tol=1e-9) for side in (self, other))
        return Interval(min(values), max(values), self.is_sharp and other.is_sharp and has_point)


@dataclass(frozen=True)
class Range:
    """Of a linear function. Each end comes with a learnable function that changes with the syndromes as it does."""

    interval: Interval
    low: Linear
    high: Linear


class Ranges:
    def __init__(
        self, model: NoiseModel, rates: Floats, unidentifiable: Collection[int], *, is_connected: bool
    ) -> None:
        """`is_connected` says that the rates with one syndrome distribution are known to form one piece."""
        self._rates, self._listed, self._is_connected = rates, rates.tolist(), is_connected
        self._components = components_of(model, unidentifiable) if unidentifiable else []
        self._component_of = np.full(model.num_parameters, -1)
        for number, component in enumerate(self._components):
            self._component_of[component.parameters] = number
        self._uniform = cache(lambda number: UniformExtremes(self._components[number], rates))
        self._curved = cache(lambda number: CurvedExtremes(self._components[number], rates))

    def of_rates(self, parameters: Sequence[int]) -> list[Range]:
        # The greatest values come first, since their solutions show that most other rates can be zero.
        with stage("finding ranges", 2 * len(parameters)) as advance:
            highs, lows = ([advance(self._maximum(Linear(0.0, {p: sign}))) for p in parameters] for sign in (1.0, -1.0))
        found = [self._range(low, high, self._listed[p]) for p, low, high in zip(parameters, lows, highs, strict=True)]
        return [
            replace(one, interval=replace(one.interval, low=max(one.interval.low, 0), high=min(one.interval.high, 1)))
            for one in found
        ]

    def of(self, function: Linear) -> Range:
        low, high = (self._maximum(function.times(sign)) for sign in (-1.0, 1.0))
        return self._range(low, high, float_value(function, self._listed))

    def _range(self, negated_low: Extreme, high: Extreme, value: float | None) -> Range:
        low, is_sharp = 0.0 - negated_low.value, negated_low.is_sharp and high.is_sharp and self._is_connected
        ends = (low, high.value) if value is None else (min(low, value), max(high.value, value))
        return Range(Interval(*ends, is_sharp), negated_low.follower.times(-1.0), high.follower)

    def _maximum(self, function: Linear) -> Extreme:
        rates, logs = defaultdict[int, dict[int, float]](dict), defaultdict[int, dict[Form, float]](dict)
        for parameter, weight in function.rates.items():
            rates[int(self._component_of[parameter])][parameter] = weight
        for form, weight in function.logs.items():
            logs[int(self._component_of[form[0][0]])][form] = weight
        parts = [self._within(number, Linear(0.0, rates[number], logs[number])) for number in {*rates, *logs}]
        value = function.constant + sum(part.value for part in parts)
        follower = parts[0].follower if len(parts) == 1 else linear_sum((1.0, part.follower) for part in parts)
        return Extreme(value, all(part.is_sharp for part in parts), follower)

    def _within(self, number: int, function: Linear) -> Extreme:
        if number < 0:
            value = float_value(function, self._listed)
            return Extreme(math.inf, False) if value is None else Extreme(value, True, function)
        component = self._components[number]
        if not component.forms and len(component.parameters) == 1:
            return unseen_maximum(component, function)
        if component.is_uniform and self._uniform(number).takes(function):
            return self._uniform(number).maximum(function)
        return self._curved(number).maximum(function)
