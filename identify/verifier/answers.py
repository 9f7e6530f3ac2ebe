"""Whether a function of the rates can be learned, and between which values it lies if not.

It can be learned exactly when its gradient is orthogonal to the null space at generic rates. Logarithms of different
eigenvalues obey no algebraic equation with the rates (Ax, 1971), so at the random point they get random values too.
"""

import math
import random
from collections import defaultdict
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import Any, Self, cast

from flint import arb, ctx, fmpq

from qecid.identify.engines import Form, Row
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.model import Point
from qecid.identify.questions import (
    Expression,
    Interval,
    Linear,
    Question,
    eigenvalue,
    evaluated,
    float_value,
    parameters_of,
    tangent,
)
from qecid.identify.text import to_flint
from qecid.identify.verifier import ranks
from qecid.identify.verifier.analysis import Analysis
from qecid.identify.verifier.twins import Family, Twin, families_near, twin_of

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
    sharp: bool | None = None
    """Whether twins are proved to reach both ends, and none to pass them."""
    twin: Twin | None = None
    """Two sets of rates with the same syndromes on which it differs."""
    parsed: Expression = field(default_factory=Linear, repr=False, compare=False)
    family: Family | None = field(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        keys = "expression", "learnable", "value", "low", "high", "sharp"
        return {key: getattr(self, key) for key in keys} | {"twin": self.twin and self.twin.to_json()}

    def between(self, interval: Interval) -> Self:
        low, high = (end if math.isfinite(end) else None for end in (interval.low, interval.high))
        return replace(self, low=low, high=high, sharp=interval.is_sharp)

    def summary(self) -> str:
        verdict = {True: "LEARNABLE", False: "NOT LEARNABLE", None: "UNDECIDED"}[self.learnable]
        if self.learnable and self.value is not None:
            spread = "" if self.low == self.high else f", 95%: {range_text(self.low, self.high, sharp=True)}"
            return f"{self.expression}: {verdict}, at {self.value:.6g}{spread}"
        known = "" if self.sharp is None else f", {range_text(self.low, self.high, sharp=self.sharp)}"
        return f"{self.expression}: {verdict}{known}"


@dataclass(frozen=True)
class RateRange:
    name: str
    low: float
    high: float
    sharp: bool


def range_text(low: float | None, high: float | None, *, sharp: bool, digits: int = 6) -> str:
    ends = "-∞" if low is None else f"{low:.{digits}g}", "∞" if high is None else f"{high:.{digits}g}"
    return f"{ends[0]} to {ends[1]}" + ("" if sharp else " (not proved sharp)")


def answer(
    question: Question, analysis: Analysis, point: Point | None, special: tuple[set[int], Family | None] | None
) -> Answer:
    """Without any range. At a point where the rank drops, `special` has the rates in doubt and any twins."""
    expression, generic = question.expression, analysis.generic
    with at_place(f"--ask {quoted(question.text)}"):
        at = (
            generic.point
            if isinstance(generic, ranks.NullSpace) and generic.basis
            else ranks.random_point(analysis.model)
        )
        gradient = _exact_gradient(expression, at)
    learnable, family = None, None
    if isinstance(generic, ranks.NullSpace):
        moving = next(
            (v for v in sorted(generic.basis, key=len) if sum(x * gradient.get(p, 0) for p, x in v.items())), None
        )
        learnable = moving is None
        family = None if moving is None else _twins_that_differ(expression, analysis, point, moving)
    if learnable and special and not parameters_of(expression).isdisjoint(special[0]):
        family = special[1] if special[1] and _differs(expression, special[1]) else None
        learnable = False if family else None
    value = None if point is None else float_value(expression, {p: float(point[p]) for p in parameters_of(expression)})
    return Answer(
        question.text,
        learnable,
        value,
        twin=twin_of(analysis.model, family),
        parsed=expression,
        family=family,
    )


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

    def value_at(point: Point) -> arb:
        def of_leaf(leaf: Linear) -> arb:
            total = arb(to_flint(Fraction(leaf.constant + sum(weight * point[p] for p, weight in leaf.rates.items()))))
            logs = (
                arb(to_flint(abs(eigenvalue(form, point)))).log() * to_flint(weight)
                for form, weight in leaf.logs.items()
            )
            return total - sum(logs, arb(0))

        return cast(arb, evaluated(expression, of_leaf))

    if isinstance(expression, Linear):  # terms that do not move would only take time
        moving = set(family.moving)
        rates = {parameter: weight for parameter, weight in expression.rates.items() if parameter in moving}
        expression = Linear(
            0, rates, {f: weight for f, weight in expression.logs.items() if any(p in moving for p, _ in f)}
        )
    with ctx.workprec(_PRECISION):
        difference = value_at(family.a) - value_at(family.b)
        return bool(difference > 0 or difference < 0)
