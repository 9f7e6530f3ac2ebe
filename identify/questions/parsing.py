"""Reads what `ask` takes: numbers, + - * /, parentheses, and rate(), sum(), mean() and w() of names."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

from qecid.identify import limits
from qecid.identify.errors import InputError, at_place, one_of, quoted
from qecid.identify.model import NoiseModel
from qecid.identify.questions.attenuation import attenuation_of
from qecid.identify.questions.expressions import Expression, Linear, Operation, leaves, linear_sum
from qecid.identify.text import plain, try_parse_number

_FUNCTIONS = ("rate", "sum", "mean", "w")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?%?")
_MOST_NESTED = 50
_MOST_OPERATIONS = 200
_LARGEST = 10**100


@dataclass(frozen=True)
class Question:
    text: str
    expression: Expression


def parse_questions(model: NoiseModel, ask: str | Iterable[str] | None) -> list[Question]:
    questions = []
    for text in [ask] if isinstance(ask, str) else map(str, ask or ()):
        with at_place(f"--ask {quoted(text)}"):
            questions.append(Question(text, _Parser(model, plain(text).replace("×", "*")).whole()))
    return questions


class _Parser:
    def __init__(self, model: NoiseModel, text: str) -> None:
        self._model, self._text, self._position = model, text, 0
        self._depth = self._operations = 0

    def whole(self) -> Expression:
        expression = self._sum()
        if self._next():
            raise self._expected("+, -, * or /")
        for leaf in leaves(expression):
            numbers = leaf.constant, *leaf.rates.values(), *leaf.logs.values()
            if any(number and not Fraction(1, _LARGEST) <= abs(number) <= _LARGEST for number in numbers):
                raise InputError("its numbers must lie between 1e-100 and 1e100 in size. Scale it.")
        return expression

    def _next(self) -> str:
        while self._text[self._position : self._position + 1].isspace():
            self._position += 1
        return self._text[self._position : self._position + 1]

    def _take(self, symbols: str) -> str:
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
            if isinstance(term, Operation):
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
        """Up to the parenthesis that closes the function, or between quotes."""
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

    def _operation(self, operator: Literal["+", "*", "/"], left: Expression, right: Expression) -> Operation:
        self._operations += 1
        limits.require(self._operations, _MOST_OPERATIONS, "products and quotients of rates", "Simplify it.")
        return Operation(operator, left, right)
