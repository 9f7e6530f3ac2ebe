"""The answers to `--ask`: whether a function of the rates can be learned, and between which values it lies if not.

A function can be learned exactly when its gradient is orthogonal to the null space of the Jacobian at generic rates.
That is tested in fractions, at a random point. A function may hold logarithms of eigenvalues, which are not rational.
But logarithms of different eigenvalues obey no algebraic equation with the rates (Ax, 1971), so at the random point
they get random values too. "Not learnable" comes with twins on which the function provably differs, if any are found.

expressions.py parses the functions, ranges.py bounds them, and docs/theory.md has the arguments.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple, Self, cast

import numpy as np
from flint import arb, ctx, fmpq

from qecid.errors import InputError, TooLargeError, at_place, quoted
from qecid.identify import ranks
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
from qecid.identify.ranges import Interval, Ranges
from qecid.identify.ranks import UNKNOWN, Analysis
from qecid.identify.twins import Family, Twin, families_near, plain_point, twin_of
from qecid.model.noise_model import NoiseModel, Point, channels_of
from qecid.reports.verification_text import range_text
from qecid.text import to_flint

_TWINS_TRIED = 30
"""The most pairs of twins tried from one point. Trying more takes longer, and may find a pair where fewer find none."""
_PRECISION = 400
"""The bits of interval arithmetic. Too few could only fail to prove that twins differ, or that a divisor is not
zero.
"""


@dataclass(frozen=True)
class Answer:
    """The verdict on one expression of `ask`. All its numbers are None at generic rates.

    >>> from qecid import verify
    >>> (answer,) = verify("repetition:2", noise="x", at=0.1, ask="rate(q0:X)").answers
    >>> answer.learnable, answer.low, round(answer.high, 6)
    (False, 0.0, 0.18)
    """

    expression: str
    """The expression as it was written."""
    learnable: bool | None
    """Whether the syndromes determine its value, or None if that is undecided."""
    value: float | None = None
    """The expression's value at the given rates, or None if it is not defined there."""
    low: float | None = None
    high: float | None = None
    """No twin with positive eigenvalues lies outside `low` to `high`. An end is None where there is no bound."""
    sharp: bool | None = None
    """Whether twins reach both ends, or None if no range was found."""
    twin: Twin | None = None
    """Two sets of rates with the same syndromes, at which the expression differs."""
    reached: tuple[float, float] | None = None
    """The least and greatest value at any twin that was found."""
    is_local: bool = False
    """Whether the expression is only known to be learnable among nearby rates."""
    parsed: Expression = field(default_factory=Linear, repr=False, compare=False)
    family: Family | None = field(default=None, repr=False, compare=False)
    """The twins of `twin`, in the form that a certificate needs."""
    left_out: tuple[int, ...] = field(default=(), repr=False, compare=False)
    """At a point where the rank drops, the detectors without which the expression is learnable there."""
    is_local_by_leakage: bool = field(default=False, repr=False, compare=False)
    """Whether distant leak and seep are the only reason for `is_local`: with those held, no twin changes the value."""

    @property
    def is_fixed(self) -> bool:
        """Whether the expression has one value on all twins with positive eigenvalues and the same leak and seep."""
        return bool(self.learnable) and (not self.is_local or self.is_local_by_leakage)

    def to_json(self) -> dict[str, Any]:
        """Give the answer as an entry of `answers` in the JSON of `qecid verify`."""
        keys = "expression", "learnable", "is_local", "value", "low", "high", "sharp"
        others = {"reached": self.reached and list(self.reached), "twin": self.twin and self.twin.to_json()}
        return {key: getattr(self, key) for key in keys} | others

    def between(self, interval: Interval) -> Self:
        """Give a copy of the answer that has `interval` as its range."""
        low, high = (end if math.isfinite(end) else None for end in (interval.low, interval.high))
        return replace(self, low=low, high=high, sharp=interval.is_sharp, reached=interval.reached)

    def summary(self) -> str:
        """Write the expression and its outcome in one line."""
        return f"{self.expression}: {self.outcome()}"

    def outcome(self) -> str:
        """Say whether the expression is learnable, with its value or range if there is one."""
        span = None if self.sharp is None else range_text(self.low, self.high, self.sharp, self.reached)
        is_one_value = self.low is not None and self.low == self.high
        if self.learnable:
            text = "LEARNABLE near these rates" if self.is_local else "LEARNABLE"
            if self.value is not None:
                text += f", at {self.value:.6g}"
            return text + self._spread()
        text = "UNDECIDED" if self.learnable is None else "NOT LEARNABLE"
        if span:
            text += f", {span}"
        if self.learnable is False and is_one_value:
            text += ", but only while some rates are exactly zero"
        return text

    def _spread(self) -> str:
        """Write what follows a learnable value. An answer from shots has its 95% interval here instead."""
        if self.sharp is None or (self.low is not None and self.low == self.high):
            return ""
        return f"; distant rates with the same syndromes: {range_text(self.low, self.high, self.sharp, self.reached)}"


@dataclass(frozen=True)
class RateRange:
    """The values that the syndromes allow one rate. `low`, `high`, `sharp` and `reached` are as in `Answer`."""

    name: str
    low: float
    high: float
    sharp: bool
    reached: tuple[float, float] | None = None


def verdict_on(answers: Iterable[Answer]) -> str:
    """Sum up answers as a verdict: one that is not learnable decides, and then one that is undecided."""
    outcomes = {one.learnable for one in answers}
    return "not-identifiable" if False in outcomes else "undecided" if None in outcomes else "identifiable"


class Grounds(NamedTuple):
    """All that the answers about one model rest on. Every point here has a rate for each parameter of `model`."""

    model: NoiseModel
    analysis: Analysis
    """The analysis of the model without its leakage, whose twins are twins at any leak and seep."""
    generic: ranks.NullSpace | None
    """The null space at generic rates, or None if it was not found."""
    point: Point | None
    """The rates that are asked about, or None for generic rates."""
    here: ranks.NullSpace | None
    """The null space at `point`, or None if it was not found."""
    families: Sequence[Family]
    """The twins that prove the verdict at `point`."""


def answer(question: Question, grounds: Grounds) -> Answer:
    """Decide whether an expression is learnable, and look for twins if not. `with_range` adds the range."""
    expression, generic, point = question.expression, grounds.generic, grounds.point
    found = Answer(question.text, None, parsed=expression)
    with at_place(f"--ask {quoted(question.text)}"):
        _exact_gradient(expression, ranks.random_point(grounds.model))  # refuses a division by zero
    if generic is not None:
        moving = changing_vector(expression, generic)
        family = _twins_that_differ(expression, grounds, moving) if moving else None
        found = replace(found, learnable=moving is None, family=family)
    if point is not None:
        value = float_value(expression, {p: float(point[p]) for p in parameters_of(expression)})
        found = _at_the_point(replace(found, value=value), grounds, point)
    return replace(found, twin=twin_of(grounds.model, found.family))


def with_range(found: Answer, ranges: Ranges | None) -> Answer:
    """Add the least and greatest value over all twins to an answer at a point. `ranges` is None if it has none."""
    if found.is_fixed:
        return found if found.value is None else found.between(Interval(found.value, found.value, True))
    if ranges is None:
        return found
    interval = evaluated(found.parsed, lambda leaf: ranges.of(leaf).interval)
    is_pinned = interval.is_point and interval.is_sharp
    return found.between(Interval(found.value, found.value, True) if is_pinned and found.value else interval)


def _at_the_point(generic: Answer, grounds: Grounds, point: Point) -> Answer:
    """Carry an answer for generic rates over to `point`, as far as that can be proved.

    Where the rank is the generic one, it is so nearby too, and what is generically learnable is learnable here. Where
    it drops, twins may refute that, or the detectors away from the trouble may prove it.
    """
    expression, here = generic.parsed, grounds.here
    undecided = replace(generic, learnable=None, family=None)
    if grounds.generic is None:
        return undecided
    is_smooth = _is_smooth(expression, point)
    is_regular = here is not None and here.rank == grounds.generic.rank and is_smooth
    if not generic.learnable:
        # Equal rates can keep it constant along the twins of this very point, though not of its neighbours.
        is_constant = here is not None and is_regular and not changing_vector(expression, here)
        is_refuted_here = generic.family is not None and generic.family.a == tuple(point)
        return undecided if is_constant and not is_refuted_here else generic
    if is_regular:
        return generic
    for family in grounds.families:
        if _differs(expression, family):
            return replace(generic, learnable=False, family=family)
    # The test without some detectors knows only the Pauli channels, so it proves nothing beside leakage.
    if is_smooth and grounds.model.leakage is None:
        for left_out in _troubled_detectors(grounds.model, point, here):
            if _is_learnable_without(left_out, expression, grounds.model, point):
                return replace(generic, left_out=left_out)
    return undecided


def changing_vector(expression: Expression, null_space: ranks.NullSpace) -> Row | None:
    """Find the shortest basis vector along which an expression changes, or None if there is none."""
    if not null_space.basis:
        return None
    gradient = _exact_gradient(expression, null_space.point)
    shortest_first = sorted(null_space.basis, key=len)
    return next((v for v in shortest_first if sum(x * gradient.get(p, 0) for p, x in v.items())), None)


def _is_smooth(expression: Expression, point: Point) -> bool:
    """Try to prove that no eigenvalue and no divisor in an expression is zero at `point`."""
    with ctx.workprec(_PRECISION):
        return bool(_enclosed(expression, point).is_finite())


def _troubled_detectors(model: NoiseModel, point: Point, here: ranks.NullSpace | None) -> Iterator[tuple[int, ...]]:
    """Propose detectors to leave out where the rank drops.

    First come those of the channels with a zero eigenvalue; then also those of all rates that a null vector moves.
    """
    channels: list[int] = []
    with suppress(TooLargeError):
        channels += singular_channels(model, point)
    in_doubt = here.moved if here else set()
    for troubled in filter(None, (channels, channels + channels_of(model, in_doubt))):
        yield tuple(np.unique(model.detectors[np.isin(model.error_channel, troubled)].indices).tolist())


def _is_learnable_without(detectors: tuple[int, ...], expression: Expression, model: NoiseModel, point: Point) -> bool:
    """Try to prove an expression learnable at `point` without `detectors`. More detectors can only tell more."""
    rest = Analysis(
        replace(model, detectors=model.detectors[:, ~np.isin(range(model.num_detectors), detectors)]), "auto"
    )
    try:
        generic = rest.null_space_at(ranks.random_point(model))
        return rest.null_space_at(point).rank == generic.rank and not changing_vector(expression, generic)
    except UNKNOWN:
        return False


def _exact_gradient(expression: Expression, point: Point) -> Row:
    """Differentiate an expression at a random `point`, giving the logarithm of each eigenvalue a random value."""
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


def _twins_that_differ(expression: Expression, grounds: Grounds, moving: Row) -> Family | None:
    """Look for twins on which an expression differs, among those that move the parameters of the null vector
    `moving`.
    """
    structure, model, point = grounds.analysis.structure, grounds.model, grounds.point
    if structure is None:
        return None
    starts = [plain_point(model)] if point is None else [point, plain_point(model)]
    # Equal rates can hide a difference, so the last start has none.
    for start in (*starts, None):
        at = start or [rate * (50 + index % 47) / 100 for index, rate in enumerate(starts[-1])]
        for family in islice(families_near(structure, at, set(moving)), _TWINS_TRIED):
            if _differs(expression, family):
                return family
    return None


def _differs(expression: Expression, family: Family) -> bool:
    """Try to prove, by interval arithmetic, that an expression has different values at two twins."""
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
    """Evaluate an expression as an interval that is sure to hold its exact value."""

    def of_leaf(leaf: Linear) -> arb:
        total = arb(to_flint(Fraction(leaf.constant + sum(weight * point[p] for p, weight in leaf.rates.items()))))
        logs = (arb(to_flint(abs(eigenvalue(form, point)))).log() * to_flint(c) for form, c in leaf.logs.items())
        return total - sum(logs, arb(0))

    return cast(arb, evaluated(expression, of_leaf))
