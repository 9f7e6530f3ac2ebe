"""The values that a function takes over all valid rates, with positive eigenvalues, that give the same syndromes."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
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

_SHARP_WITHIN = 1e-7


@dataclass(frozen=True)
class Interval:
    """With arithmetic that holds every result. It stays sharp while one side of each operation is a point."""

    low: float
    high: float
    is_sharp: bool = False
    reached: tuple[float, float] | None = None
    """The least and greatest value at any twin that was found."""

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

    @property
    def is_point(self) -> bool:
        return math.isclose(self.low, self.high, rel_tol=10 * _SHARP_WITHIN)

    def _from(self, values: list[float], other: "Interval") -> "Interval":
        return Interval(
            min(values), max(values), self.is_sharp and other.is_sharp and (self.is_point or other.is_point)
        )


@dataclass(frozen=True)
class Range:
    """Of a linear function, with the extremes of its negative and of itself."""

    interval: Interval
    negated_low: Extreme
    high: Extreme


class Ranges:
    def __init__(self, model: NoiseModel, rates: Floats, movable: Collection[int], *, is_fit: bool = False) -> None:
        """Every twin must agree on all rates that are not `movable`. For a fit, each end says how it would move."""
        self._listed = rates.tolist()
        self._components = components_of(model, movable) if movable else []
        self._component_of = np.full(model.num_parameters, -1)
        for number, component in enumerate(self._components):
            self._component_of[component.parameters] = number
        self._uniform = cache(lambda number: UniformExtremes(self._components[number], rates, with_choices=is_fit))
        self._curved = cache(lambda number: CurvedExtremes(self._components[number], rates, with_choices=is_fit))

    def of_rates(self, parameters: Sequence[int]) -> list[Range]:
        # The greatest values come first, since their solutions show that most other rates can be zero.
        with stage("finding ranges", 2 * len(parameters)) as advance:
            highs, lows = ([advance(self._maximum(Linear(0.0, {p: sign}))) for p in parameters] for sign in (1.0, -1.0))
        return [_range(low, high, self._listed[p]) for p, low, high in zip(parameters, lows, highs, strict=True)]

    def of(self, function: Linear) -> Range:
        low, high = (self._maximum(function.times(sign)) for sign in (-1.0, 1.0))
        return _range(low, high, float_value(function, self._listed))

    def _maximum(self, function: Linear) -> Extreme:
        rates, logs = defaultdict[int, dict[int, float]](dict), defaultdict[int, dict[Form, float]](dict)
        for parameter, weight in function.rates.items():
            rates[int(self._component_of[parameter])][parameter] = weight
        for form, weight in function.logs.items():
            logs[int(self._component_of[form[0][0]])][form] = weight
        parts = [self._within(number, Linear(0.0, rates[number], logs[number])) for number in {*rates, *logs}]
        value = sum(part.value for part in parts)
        if all(weight < 0 for weight in function.logs.values()):  # each rate lies between 0 and 1
            value = min(value, sum(max(weight, 0) for weight in function.rates.values()))
        return Extreme(
            function.constant + value,
            function.constant + sum(part.reached for part in parts),
            parts[0].follower if len(parts) == 1 else linear_sum((1.0, part.follower) for part in parts),
            tuple(choice for part in parts for choice in part.choices),
        )

    def _within(self, number: int, function: Linear) -> Extreme:
        if number < 0:
            value = float_value(function, self._listed)
            return Extreme(math.inf, -math.inf) if value is None else Extreme(value, value, function)
        component = self._components[number]
        if not component.forms and len(component.parameters) == 1:
            return unseen_maximum(component, function)
        if component.is_uniform and self._uniform(number).takes(function):
            return self._uniform(number).maximum(function)
        return self._curved(number).maximum(function)


def _range(negated_low: Extreme, high: Extreme, value: float | None) -> Range:
    """The given rates are a twin too, whatever the rounding."""
    own = [] if value is None else [value]
    inner = min(0.0 - negated_low.reached, *own, math.inf), max(high.reached, *own, -math.inf)
    outer = min(0.0 - negated_low.value, *own, math.inf), max(high.value, *own, -math.inf)
    tolerance = _SHARP_WITHIN * max((abs(end) for end in outer if math.isfinite(end)), default=0)
    is_sharp = all(a == b or abs(a - b) <= tolerance for a, b in zip(inner, outer, strict=True))
    reached = (max(inner[0], outer[0]), min(inner[1], outer[1])) if all(map(math.isfinite, inner)) else None
    return Range(Interval(*outer, is_sharp, reached), negated_low, high)
