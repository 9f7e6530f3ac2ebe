"""Rational functions of the rates and of the logarithms of eigenvalues."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qecid.identify.engines import Form

Values: TypeAlias = Sequence[Any] | Mapping[int, Any] | NDArray[np.float64]
"""A number for each parameter that is needed."""


@dataclass(frozen=True)
class Linear:
    """constant + Σ c·θ over `rates` − Σ c·ln λ over `logs`. The numbers are fractions, or all floats."""

    constant: Any = 0
    rates: Mapping[int, Any] = field(default_factory=dict)
    logs: Mapping[Form, Any] = field(default_factory=dict)

    @property
    def is_constant(self) -> bool:
        return not (self.rates or self.logs)

    def times(self, factor: Any) -> "Linear":
        return linear_sum([(factor, self)])


@dataclass(frozen=True)
class Operation:
    operator: Literal["+", "*", "/"]
    left: "Linear | Operation"
    right: "Linear | Operation"


Expression: TypeAlias = Linear | Operation


def linear_sum(terms: Iterable[tuple[Any, Linear]]) -> Linear:
    constant, rates, logs = 0, defaultdict[int, Any](int), defaultdict[Form, Any](int)
    for factor, term in terms:
        constant += factor * term.constant
        for parameter, weight in term.rates.items():
            rates[parameter] += factor * weight
        for form, weight in term.logs.items():
            logs[form] += factor * weight
    return Linear(constant, {p: c for p, c in rates.items() if c}, {form: c for form, c in logs.items() if c})


def leaves(expression: Expression) -> list[Linear]:
    return [expression] if isinstance(expression, Linear) else leaves(expression.left) + leaves(expression.right)


def parameters_of(expression: Expression) -> set[int]:
    return {p for leaf in leaves(expression) for p in (*leaf.rates, *(p for form in leaf.logs for p, _ in form))}


def eigenvalue(form: Form, point: Values) -> Any:
    return 1 - sum(slope * point[parameter] for parameter, slope in form)


def evaluated(expression: Expression, of_leaf: Callable[[Linear], Any]) -> Any:
    """In any kind of number that `of_leaf` gives."""
    if isinstance(expression, Linear):
        return of_leaf(expression)
    left, right = evaluated(expression.left, of_leaf), evaluated(expression.right, of_leaf)
    return left + right if expression.operator == "+" else left * right if expression.operator == "*" else left / right


def float_value(expression: Expression, rates: Values) -> float | None:
    """None where it divides by zero or an eigenvalue is zero."""

    def of_leaf(leaf: Linear) -> float:
        terms = [weight * rates[parameter] for parameter, weight in leaf.rates.items()]
        return math.fsum(
            [leaf.constant, *terms, *(weight * float_log(form, rates) for form, weight in leaf.logs.items())]
        )

    try:
        value = float(evaluated(expression, of_leaf))
    except (ZeroDivisionError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def float_log(form: Form, rates: Values) -> float:
    """−ln|λ|."""
    loss = sum(slope.numerator * rates[parameter] / slope.denominator for parameter, slope in form)
    return -math.log1p(-loss) if loss < 1 else -math.log(loss - 1)


def tangent(expression: Expression, of_leaf: Callable[[Linear], Any]) -> tuple[Any, Linear]:
    """The value, and a linear function with the same first derivatives."""
    if isinstance(expression, Linear):
        return of_leaf(expression), expression
    (a, left), (b, right) = tangent(expression.left, of_leaf), tangent(expression.right, of_leaf)
    if expression.operator == "+":
        return a + b, linear_sum([(1, left), (1, right)])
    if expression.operator == "*":
        return a * b, linear_sum([(b, left), (a, right)])
    return a / b, linear_sum([(1 / b, left), (-a / b**2, right)])


def float_tangent(expression: Expression, rates: Values) -> Linear | None:
    """None where the expression has no value."""
    if float_value(expression, rates) is None:
        return None
    return tangent(expression, lambda leaf: float_value(leaf, rates))[1].times(1.0)
