"""Functions of the rates, as `--ask` takes them.

An expression is a rational function of the rates and of the logarithms of eigenvalues. It is held as a tree whose
leaves are `Linear` sums and whose inner nodes are `Arithmetic` operations. `parse_questions` reads one from text:

    sum      = product { ("+" | "-") product }
    product  = factor { ("*" | "/") factor }
    factor   = ("+" | "-") factor | "(" sum ")" | NUMBER | function
    function = rate(NAME) | sum(PATTERN) | mean(PATTERN) | w(PATTERN)

`w(PATTERN)` is the sum of the attenuations of the matching rates, each of which is about twice its rate.
"""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qecid import limits
from qecid.errors import InputError, at_place, one_of, quoted
from qecid.files.reading import plain
from qecid.identify.attenuations import ChannelSpan, Form, eigenvalue_forms, logarithms_at, spans_of, uniform_of
from qecid.model.noise_model import NoiseModel, channels_of
from qecid.text import try_parse_number

# Expressions, their values and their derivatives


Values: TypeAlias = Sequence[Any] | Mapping[int, Any] | NDArray[np.float64]
"""Rates indexed by parameter. Only the parameters that an expression uses need be present."""


@dataclass(frozen=True)
class Linear:
    """The function constant + Σ c·θ − Σ c·ln λ. Its numbers are all exact, or all floats.

    Attributes:
        constant: The constant term.
        rates: The weight c of each rate θ, by parameter.
        logs: The weight c of −ln λ, by the eigenvalue λ.
    """

    constant: Any = 0
    rates: Mapping[int, Any] = field(default_factory=dict)
    logs: Mapping[Form, Any] = field(default_factory=dict)

    @property
    def is_constant(self) -> bool:
        """Whether the function depends on no rate."""
        return not (self.rates or self.logs)

    def times(self, factor: Any) -> "Linear":
        """Return this function multiplied by a number. `times(1.0)` turns its numbers into floats."""
        return linear_sum([(factor, self)])


@dataclass(frozen=True)
class Arithmetic:
    """A sum, product or quotient of two expressions that cannot be written as one `Linear`."""

    operator: Literal["+", "*", "/"]
    left: "Linear | Arithmetic"
    right: "Linear | Arithmetic"


Expression: TypeAlias = Linear | Arithmetic


def linear_sum(terms: Iterable[tuple[Any, Linear]]) -> Linear:
    """Return Σ factor × function over the pairs (factor, function), without the terms that cancel."""
    constant, rates, logs = 0, defaultdict[int, Any](int), defaultdict[Form, Any](int)
    for factor, term in terms:
        constant += factor * term.constant
        for parameter, weight in term.rates.items():
            rates[parameter] += factor * weight
        for form, weight in term.logs.items():
            logs[form] += factor * weight
    return Linear(constant, {p: c for p, c in rates.items() if c}, {form: c for form, c in logs.items() if c})


def leaves(expression: Expression) -> list[Linear]:
    """Return the linear functions of which an expression is built, from left to right."""
    return [expression] if isinstance(expression, Linear) else leaves(expression.left) + leaves(expression.right)


def parameters_of(expression: Expression) -> set[int]:
    """Return the parameters that occur in an expression, as rates or inside eigenvalues."""
    return {p for leaf in leaves(expression) for p in (*leaf.rates, *(p for form in leaf.logs for p, _ in form))}


def eigenvalue(form: Form, point: Values) -> Any:
    """Return the eigenvalue λ = 1 − Σ c·θ at the rates `point`, in their kind of number."""
    return 1 - sum(slope * point[parameter] for parameter, slope in form)


def evaluated(expression: Expression, of_leaf: Callable[[Linear], Any]) -> Any:
    """Evaluate an expression from the values that `of_leaf` gives its leaves: floats, fractions or intervals, say."""
    if isinstance(expression, Linear):
        return of_leaf(expression)
    left, right = evaluated(expression.left, of_leaf), evaluated(expression.right, of_leaf)
    return left + right if expression.operator == "+" else left * right if expression.operator == "*" else left / right


def float_value(expression: Expression, rates: Values) -> float | None:
    """Return an expression's value at `rates`, or None if it divides by zero, overflows or has a zero eigenvalue."""

    def of_leaf(leaf: Linear) -> float:
        terms = [weight * rates[parameter] for parameter, weight in leaf.rates.items()]
        return math.fsum(
            [leaf.constant, *terms, *(weight * minus_log_eigenvalue(form, rates) for form, weight in leaf.logs.items())]
        )

    try:
        value = float(evaluated(expression, of_leaf))
    except (ZeroDivisionError, ValueError, OverflowError):
        return None
    return value if math.isfinite(value) else None


def minus_log_eigenvalue(form: Form, rates: Values) -> float:
    """Return −ln|λ| for an eigenvalue at `rates`, accurately also for small rates. Raises ValueError if λ is zero."""
    loss = sum(slope.numerator * rates[parameter] / slope.denominator for parameter, slope in form)
    return -math.log1p(-loss) if loss < 1 else -math.log(loss - 1)


def tangent(expression: Expression, of_leaf: Callable[[Linear], Any]) -> tuple[Any, Linear]:
    """Differentiate an expression by the sum, product and quotient rules. `of_leaf` gives each leaf's value.

    Returns:
        The expression's value, and a `Linear` with the same first derivatives there. Its constant means nothing.
    """
    if isinstance(expression, Linear):
        return of_leaf(expression), expression
    (a, left), (b, right) = tangent(expression.left, of_leaf), tangent(expression.right, of_leaf)
    if expression.operator == "+":
        return a + b, linear_sum([(1, left), (1, right)])
    if expression.operator == "*":
        return a * b, linear_sum([(b, left), (a, right)])
    return a / b, linear_sum([(1 / b, left), (-a / b**2, right)])


def float_tangent(expression: Expression, rates: Values) -> Linear | None:
    """Return a `Linear` in floats with the expression's first derivatives at `rates`, or None if it has no value."""
    if float_value(expression, rates) is None:
        return None
    return tangent(expression, lambda leaf: float_value(leaf, rates))[1].times(1.0)


# The meaning of `w(PATTERN)`


_PAULI_NUMBERS = {3: (1, 2, 3), 15: tuple(range(1, 16))}
"""The Paulis of a one- or two-qubit channel in their order, numbered so that they multiply by XOR."""


def attenuation_of(model: NoiseModel, parameters: list[int]) -> Linear:
    """Return the sum of the attenuations of these parameters, which is what `w(PATTERN)` means.

    A rate with the single eigenvalue 1 − cθ has w = −(2/c) ln(1 − cθ). Any other takes its channel's attenuation at its
    error's syndrome.

    Raises:
        InputError: If a rate has no attenuation apart from that of another error of its channel.
    """
    whole, model = model, model.without_leakage
    if of_leakage := [whole.parameters[p] for p in parameters if p >= model.num_parameters]:
        raise InputError(
            f"{quoted(of_leakage[0])} is a rate of leakage, and only Pauli errors have an attenuation w(). "
            "Use rate() or sum() for it, or a narrower pattern."
        )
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


def _single_slopes(channels: list[ChannelSpan], parameters: list[int]) -> dict[int, Fraction]:
    """Return c for each of `parameters` that is alone in its channels and has the single eigenvalue 1 − cθ.

    A rate that no syndrome shows gets the c of a flip or of depolarizing noise, by its number of errors.
    """
    seen, unseen, shared = defaultdict[int, set[Fraction]](set), defaultdict[int, set[Fraction]](set), set[int]()
    for channel in channels:
        if len(set(channel.parameters)) > 1:
            shared |= {*channel.parameters}
            continue
        seen[channel.parameters[0]] |= {form[0][1] for form, _ in eigenvalue_forms(channel)}
        unseen[channel.parameters[0]].add(Fraction(len(channel.divisors) + 1, channel.divisors[0]))
    slopes = {parameter: seen[parameter] or unseen[parameter] for parameter in parameters if parameter not in shared}
    return {parameter: found.pop() for parameter, found in slopes.items() if len(found) == 1}


def _within_channels(
    model: NoiseModel, channels: list[ChannelSpan], chosen: set[int]
) -> Iterator[tuple[Fraction, Linear]]:
    """Yield pairs (weight, w(v)) at the syndromes of the chosen rates. A rate with many errors takes their mean."""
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


def _by_syndrome(channel: ChannelSpan, weights: list[Fraction]) -> dict[int, Fraction] | None:
    """Turn the weights of a channel's errors into the non-zero weights of its local syndromes.

    Returns None if errors with the same syndrome differ in weight, or if an error without a syndrome has a weight.
    """
    found = {0: Fraction(0)}
    if any(found.setdefault(s, weight) != weight for s, weight in zip(channel.syndromes, weights, strict=True)):
        return None
    return {syndrome: weight for syndrome, weight in found.items() if weight}


# The parser


_FUNCTIONS = ("rate", "sum", "mean", "w")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?%?")
_MOST_NESTED = 50
"""The deepest nesting of parentheses and signs. The parser recurses, and must stay within Python's stack."""
_MOST_OPERATIONS = 200
"""The most `Arithmetic` nodes in one expression. Evaluating it recurses too."""
_LARGEST = 10**100
"""The largest size of a weight, and the inverse of the smallest. This leaves room in the range of floats."""


@dataclass(frozen=True)
class Question:
    """One `--ask`: the `text` as the user wrote it, and the `expression` that it stands for."""

    text: str
    expression: Expression


def parse_questions(model: NoiseModel, ask: str | Iterable[str] | None) -> list[Question]:
    """Read one expression, several or none, with the names of `model`'s rates.

    Raises:
        InputError: If a text is malformed or names no rate. The message quotes the text.

    >>> from qecid import load
    >>> (question,) = parse_questions(load("repetition:2", noise="x"), "3 * mean(q*)")
    >>> question.expression.rates
    {0: Fraction(3, 2), 1: Fraction(3, 2)}
    """
    questions = []
    for text in [ask] if isinstance(ask, str) else map(str, ask or ()):
        with at_place(f"--ask {quoted(text)}"):
            questions.append(Question(text, _Parser(model, plain(text).replace("×", "*")).whole()))
    return questions


class _Parser:
    """A recursive-descent parser for the grammar at the top of this file. It folds all that is linear into one leaf."""

    def __init__(self, model: NoiseModel, text: str) -> None:
        self._model, self._text, self._position = model, text, 0
        self._depth = self._operations = 0

    def whole(self) -> Expression:
        """Parse the whole text."""
        expression = self._sum()
        if self._next():
            raise self._expected("+, -, * or /")
        for leaf in leaves(expression):
            numbers = leaf.constant, *leaf.rates.values(), *leaf.logs.values()
            if any(number and not Fraction(1, _LARGEST) <= abs(number) <= _LARGEST for number in numbers):
                raise InputError("its numbers must lie between 1e-100 and 1e100 in size. Scale it.")
        return expression

    def _next(self) -> str:
        """Skip white space, and return the next character without taking it. At the end it is empty."""
        while self._text[self._position : self._position + 1].isspace():
            self._position += 1
        return self._text[self._position : self._position + 1]

    def _take(self, symbols: str) -> str:
        """Take and return the next character if it is one of `symbols`. Otherwise return the empty string."""
        symbol = self._next()
        if not symbol or symbol not in symbols:
            return ""
        self._position += 1
        return symbol

    def _expected(self, what: str) -> InputError:
        found = quoted(self._text[self._position :]) if self._next() else "the end"
        return InputError(f"expected {what} at character {self._position + 1}, found {found}.")

    def _sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._take("+-"):
            terms.append(self._product() if sign == "+" else self._negated(self._product()))
        total: Expression = linear_sum((1, term) for term in terms if isinstance(term, Linear))
        for term in terms:
            if isinstance(term, Arithmetic):
                total = term if total == Linear() else self._operation("+", total, term)
        return total

    def _product(self) -> Expression:
        left = self._factor()
        while symbol := self._take("*/"):
            right = self._factor()
            if symbol == "/" and right == Linear():
                raise InputError("it divides by zero.")
            if isinstance(left, Linear) and isinstance(right, Linear) and right.is_constant:
                left = left.times(right.constant if symbol == "*" else 1 / Fraction(right.constant))
            elif isinstance(left, Linear) and isinstance(right, Linear) and left.is_constant and symbol == "*":
                left = right.times(left.constant)
            else:
                left = self._operation("*" if symbol == "*" else "/", left, right)
        return left

    def _factor(self) -> Expression:
        self._depth += 1
        limits.require(self._depth, _MOST_NESTED, "nested parentheses or signs", "Simplify it.")
        if sign := self._take("+-"):
            factor = self._factor() if sign == "+" else self._negated(self._factor())
        elif self._take("("):
            factor = self._sum()
            if not self._take(")"):
                raise self._expected("a closing parenthesis")
        elif (match := _NUMBER.match(self._text, self._position)) and (
            number := try_parse_number(match[0])
        ) is not None:
            self._position, factor = match.end(), Linear(number)
        else:
            factor = self._function()
        self._depth -= 1
        return factor

    def _function(self) -> Linear:
        match = re.compile(r"(\w+)\s*\(\s*").match(self._text, self._position)
        if not match:
            raise self._expected("a number, rate(NAME), sum(PATTERN), mean(PATTERN) or w(PATTERN)")
        function, self._position = one_of(match[1], _FUNCTIONS, "function"), match.end()
        name = self._name()
        if function == "w":
            parts = [name] if name in self._model.index else name.split(" or ")
            return attenuation_of(self._model, sorted({p for part in parts for p in self._model.matching(part)}))
        parameters = self._model.matching(name)
        if function == "rate" and len(parameters) > 1:
            raise InputError(f"{quoted(name)} matches {len(parameters):,} rates. Name one, or use sum() or mean().")
        return Linear(0, dict.fromkeys(parameters, Fraction(1, len(parameters) if function == "mean" else 1)))

    def _name(self) -> str:
        """Take a name or pattern, which ends at the function's closing parenthesis or stands between quotes."""
        if match := re.compile(r"""(["'])(.*?)\1\s*\)""").match(self._text, self._position):
            self._position = match.end()
            return match[2]
        depth = 1
        for end in range(self._position, len(self._text)):
            depth += {"(": 1, ")": -1}.get(self._text[end], 0)
            if depth == 0:
                name, self._position = self._text[self._position : end], end + 1
                return name.strip()
        self._position = len(self._text)
        raise self._expected("a closing parenthesis")

    def _negated(self, expression: Expression) -> Expression:
        if isinstance(expression, Linear):
            return expression.times(-1)
        return self._operation("*", Linear(Fraction(-1)), expression)

    def _operation(self, operator: Literal["+", "*", "/"], left: Expression, right: Expression) -> Arithmetic:
        self._operations += 1
        limits.require(self._operations, _MOST_OPERATIONS, "products and quotients of rates", "Simplify it.")
        return Arithmetic(operator, left, right)
