"""Whether a function of the rates can be learned, and between which values it lies if not.

It can be learned exactly when its gradient is orthogonal to the null space at generic rates. Logarithms of different
eigenvalues obey no algebraic equation with the rates (Ax, 1971), so at the random point they get random values too.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple, Self, cast

import numpy as np
from flint import arb, ctx, fmpq

from qecid.errors import InputError, TooLargeError, at_place, quoted
from qecid.identify import ranks
from qecid.identify.analysis import UNKNOWN, Analysis
from qecid.identify.attenuations import Form
from qecid.identify.elimination import Row
from qecid.identify.expressions import (
    Expression,
    Linear,
    Question,
    eigenvalue,
    evaluated,
    float_value,
    parameters_of,
    tangent,
)
from qecid.identify.jacobians import singular_channels
from qecid.identify.ranges import Interval
from qecid.identify.twins import Family, Twin, families_near, twin_of
from qecid.model.noise_model import NoiseModel, Point, channels_of
from qecid.reports.verification_text import range_text
from qecid.text import to_flint

_TWINS_TRIED = 30
_PRECISION = 400


@dataclass(frozen=True)
class Answer:
    """To one expression. The numbers are None at generic rates, and an end is None where there is no bound."""

    expression: str
    learnable: bool | None
    """None if undecided."""
    value: float | None = None
    low: float | None = None
    high: float | None = None
    """No twin with positive eigenvalues passes these."""
    sharp: bool | None = None
    """Whether twins reach both."""
    twin: Twin | None = None
    """Two sets of rates with the same syndromes on which it differs."""
    reached: tuple[float, float] | None = None
    """The least and greatest value at any twin that was found."""
    is_local: bool = False
    """Whether it is only known to be learnable among nearby rates."""
    parsed: Expression = field(default_factory=Linear, repr=False, compare=False)
    family: Family | None = field(default=None, repr=False, compare=False)
    left_out: tuple[int, ...] = field(default=(), repr=False, compare=False)
    """At a point where the rank drops, the detectors without which it is learnable there."""

    def to_json(self) -> dict[str, Any]:
        keys = "expression", "learnable", "is_local", "value", "low", "high", "sharp"
        others = {"reached": self.reached and list(self.reached), "twin": self.twin and self.twin.to_json()}
        return {key: getattr(self, key) for key in keys} | others

    def between(self, interval: Interval) -> Self:
        low, high = (end if math.isfinite(end) else None for end in (interval.low, interval.high))
        return replace(self, low=low, high=high, sharp=interval.is_sharp, reached=interval.reached)

    def summary(self) -> str:
        if self.learnable:
            at = "" if self.value is None else f", at {self.value:.6g}"
            return f"{self.expression}: LEARNABLE{' near these rates' * self.is_local}{at}{self._spread()}"
        known = "" if self.sharp is None else f", {range_text(self.low, self.high, self.sharp, self.reached)}"
        if self.learnable is False and self.low is not None and self.low == self.high:
            known += ", but only while some rates are exactly zero"
        return f"{self.expression}: {'UNDECIDED' if self.learnable is None else 'NOT LEARNABLE'}{known}"

    def _spread(self) -> str:
        if self.sharp is None or self.low == self.high is not None:
            return ""
        return f"; distant rates with the same syndromes: {range_text(self.low, self.high, self.sharp, self.reached)}"


@dataclass(frozen=True)
class RateRange:
    name: str
    low: float
    high: float
    sharp: bool
    reached: tuple[float, float] | None = None


class AtPoint(NamedTuple):
    point: Point
    null_space: ranks.NullSpace | None
    family: Family | None
    """The twins that prove the verdict there."""


def answer(question: Question, analysis: Analysis, at: AtPoint | None) -> Answer:
    """Without any range."""
    expression, generic = question.expression, analysis.generic
    found = Answer(question.text, None, parsed=expression)
    with at_place(f"--ask {quoted(question.text)}"):
        _exact_gradient(expression, ranks.random_point(analysis.model))  # refuses a division by zero
    if isinstance(generic, ranks.NullSpace):
        moving = _moving_vector(expression, generic) if generic.basis else None
        family = _twins_that_differ(expression, analysis, at.point if at else None, moving) if moving else None
        found = replace(found, learnable=moving is None, family=family)
    if at is not None:
        value = float_value(expression, {p: float(at.point[p]) for p in parameters_of(expression)})
        found = _at_the_point(replace(found, value=value), analysis, at)
    return replace(found, twin=twin_of(analysis.model, found.family))


def _at_the_point(generic: Answer, analysis: Analysis, at: AtPoint) -> Answer:
    """Where the rank is the generic one, it is so nearby too, and what is generically learnable is so here."""
    expression, undecided = generic.parsed, replace(generic, learnable=None, family=None)
    is_regular = at.null_space is not None and at.null_space.rank == analysis.generic_rank
    is_smooth = _is_smooth(expression, at.point)
    if generic.learnable is False:
        # Equal rates can keep it still along the twins of this very point, though not of its neighbours.
        is_still = at.null_space and is_regular and is_smooth and not _moving_vector(expression, at.null_space)
        return undecided if is_still and not (generic.family and generic.family.a == tuple(at.point)) else generic
    if generic.learnable is None or (is_regular and is_smooth):
        return generic
    if at.family and _differs(expression, at.family):
        return replace(generic, learnable=False, family=at.family)
    for left_out in _troubled_detectors(analysis.model, at) if is_smooth else ():
        if _is_learnable_without(left_out, expression, analysis.model, at.point):
            return replace(generic, left_out=left_out)
    return undecided


def _moving_vector(expression: Expression, null_space: ranks.NullSpace) -> Row | None:
    """The shortest null vector along which it changes."""
    gradient = _exact_gradient(expression, null_space.point)
    shortest_first = sorted(null_space.basis, key=len)
    return next((v for v in shortest_first if sum(x * gradient.get(p, 0) for p, x in v.items())), None)


def _is_smooth(expression: Expression, point: Point) -> bool:
    """Whether no eigenvalue in it is zero, and provably no divisor."""
    with ctx.workprec(_PRECISION):
        return bool(_enclosed(expression, point).is_finite())


def _troubled_detectors(model: NoiseModel, at: AtPoint) -> Iterator[tuple[int, ...]]:
    """Those of the channels with a zero eigenvalue; then also those of all rates that a null vector touches."""
    channels: list[int] = []
    with suppress(TooLargeError):
        channels += singular_channels(model, at.point)
    in_doubt = {parameter for vector in (at.null_space.basis if at.null_space else ()) for parameter in vector}
    for troubled in filter(None, (channels, channels + channels_of(model, in_doubt))):
        yield tuple(np.unique(model.detectors[np.isin(model.error_channel, troubled)].indices).tolist())


def _is_learnable_without(detectors: tuple[int, ...], expression: Expression, model: NoiseModel, point: Point) -> bool:
    """What the other detectors tell, all of them tell."""
    rest = Analysis(
        replace(model, detectors=model.detectors[:, ~np.isin(range(model.num_detectors), detectors)]), "auto"
    )
    try:
        generic = rest.null_space_at(ranks.random_point(model))
        return rest.null_space_at(point).rank == generic.rank and not _moving_vector(expression, generic)
    except UNKNOWN:
        return False


def _exact_gradient(expression: Expression, point: Point) -> Row:
    generator = random.Random(1)
    logs = defaultdict[Form, Fraction](lambda: Fraction(generator.getrandbits(ranks.RANDOM_BITS)))

    def of_leaf(leaf: Linear) -> Fraction:
        total = sum((weight * point[parameter] for parameter, weight in leaf.rates.items()), Fraction(leaf.constant))
        return Fraction(total + sum(weight * logs[form] for form, weight in leaf.logs.items()))

    try:
        linear = expression if isinstance(expression, Linear) else tangent(expression, of_leaf)[1]
    except ZeroDivisionError:
        raise InputError("it divides by zero.") from None
    gradient: Row = defaultdict(fmpq, {parameter: to_flint(weight) for parameter, weight in linear.rates.items()})
    for form, weight in linear.logs.items():
        slopes = [(parameter, to_flint(slope)) for parameter, slope in form]
        factor = to_flint(weight) / (1 - sum(slope * to_flint(point[parameter]) for parameter, slope in slopes))
        for parameter, slope in slopes:
            gradient[parameter] += factor * slope
    return gradient


def _twins_that_differ(expression: Expression, analysis: Analysis, point: Point | None, moving: Row) -> Family | None:
    structure, model = analysis.structure, analysis.model
    if structure is None:
        return None
    starts = [ranks.plain_point(model)] if point is None else [point, ranks.plain_point(model)]
    # Equal rates can hide a difference, so the last start has none.
    for start in (*starts, None):
        at = start or [rate * (50 + index % 47) / 100 for index, rate in enumerate(starts[-1])]
        for family in islice(families_near(structure, at, set(moving)), _TWINS_TRIED):
            if _differs(expression, family):
                return family
    return None


def _differs(expression: Expression, family: Family) -> bool:
    """True only with a proof, by interval arithmetic."""
    if isinstance(expression, Linear):  # terms that do not move would only take time
        moving = set(family.moving)
        rates = {parameter: weight for parameter, weight in expression.rates.items() if parameter in moving}
        expression = Linear(
            0, rates, {f: weight for f, weight in expression.logs.items() if any(p in moving for p, _ in f)}
        )
    with ctx.workprec(_PRECISION):
        difference = _enclosed(expression, family.a) - _enclosed(expression, family.b)
        return bool(difference > 0 or difference < 0)


def _enclosed(expression: Expression, point: Point) -> arb:
    def of_leaf(leaf: Linear) -> arb:
        total = arb(to_flint(Fraction(leaf.constant + sum(weight * point[p] for p, weight in leaf.rates.items()))))
        logs = (arb(to_flint(abs(eigenvalue(form, point)))).log() * to_flint(c) for form, c in leaf.logs.items())
        return total - sum(logs, arb(0))

    return cast(arb, evaluated(expression, of_leaf))
