"""Checks the answers in a certificate. Like checker.py, on which it builds, it uses only Python's standard library."""

from collections import defaultdict
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

from qecid.proofs import checker

_MODULUS = 2**61 - 1
_DIGITS = 120
_Interval: TypeAlias = tuple[Fraction, Fraction]
_Slopes: TypeAlias = dict[int, Fraction]


def check_answers(certificate: dict[str, Any]) -> list[str]:
    """Returns why each answer holds, or raises RejectedError. The rest of the certificate has been checked."""
    channels = checker.channels_in(certificate["model"])
    count = len(certificate["model"]["parameters"])
    at = None if certificate["at"] == "generic" else [checker.number(rate) for rate in certificate["at"]]
    try:
        return [_check_answer(answer, certificate["model"], channels, count, at) for answer in certificate["answers"]]
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise checker.RejectedError(f"an answer is missing a part or malformed ({type(error).__name__})") from None


def _check_answer(answer: dict[str, Any], model: dict[str, Any], channels: list[Any], count: int, at: Any) -> str:
    name, function, witness = answer["expression"], answer["function"], answer["witness"]
    if answer["learnable"] is None:
        return f"{name} is undecided"
    if witness["kind"] == "random-point":
        seeded = model | {"function": function}
        point = checker.hashed_point(seeded)
        rows = checker.jacobian_rows(channels, point)
        gradient = _tangent(function, point, checker.digest(seeded))[1]
        is_in_span = checker.rank([*rows, gradient], _MODULUS) == checker.rank(rows, _MODULUS)
        checker.need(answer["learnable"] is is_in_span, f"the gradient of {name} does not bear out its answer")
        relation = "is learnable: its gradient is" if is_in_span else "is not learnable: its gradient is not"
        return f"{name} {relation} a combination of the Jacobian's rows, at a point drawn from their hash"
    checker.need(answer["learnable"] is False, f"twins cannot show that {name} is learnable")
    checker.check_twins(channels, count, at, witness)
    (a_low, a_high), (b_low, b_high) = (
        _bounds(function, [checker.number(rate) for rate in witness[side]]) for side in "ab"
    )
    checker.need(a_high < b_low or b_high < a_low, f"{name} is not shown to differ between the twins")
    return f"{name} is not learnable: it differs between twins"


def _terms(leaf: dict[str, Any]) -> tuple[Fraction, _Slopes, list[tuple[Fraction, _Slopes]]]:
    def slopes(pairs: list[Any]) -> _Slopes:
        checker.need(
            all(type(p) is int and p >= 0 for p, _ in pairs) and len(dict(pairs)) == len(pairs), "a term is malformed"
        )
        return {parameter: checker.number(weight) for parameter, weight in pairs}

    logs = [(checker.number(weight), slopes(form)) for weight, form in leaf["logs"]]
    return checker.number(leaf["constant"]), slopes(leaf["rates"]), logs


def _tangent(function: Any, point: list[Fraction], seed: str) -> tuple[Fraction, _Slopes]:
    """The value and the gradient, where each distinct logarithm has a value drawn from the seed."""
    gradient: defaultdict[int, Fraction] = defaultdict(Fraction)
    if isinstance(function, dict):
        value, rates, logs = _terms(function)
        gradient |= rates
        value += sum(weight * point[parameter] for parameter, weight in rates.items())
        for weight, form in logs:
            value += weight * int(checker.digest([seed, sorted((p, str(c)) for p, c in form.items() if c)])[:16], 16)
            eigenvalue = 1 - sum(slope * point[parameter] for parameter, slope in form.items())
            for parameter, slope in form.items():
                gradient[parameter] += _small(weight * slope / eigenvalue)
        return _small(value), gradient
    operator, left, right = function
    (a, of_a), (b, of_b) = _tangent(left, point, seed), _tangent(right, point, seed)
    inverse = 1 / b if operator == "/" else Fraction(0)
    one = Fraction(1)
    value, by_a, by_b = {"+": (a + b, one, one), "*": (a * b, b, a), "/": (a * inverse, inverse, -a * inverse**2)}[
        operator
    ]
    return _small(value), {p: _small(by_a * of_a.get(p, Fraction(0)) + by_b * of_b.get(p, 0)) for p in {*of_a, *of_b}}


def _small(number: Fraction) -> Fraction:
    return Fraction(number.numerator * pow(number.denominator, -1, _MODULUS) % _MODULUS)


def _bounds(function: Any, point: list[Fraction]) -> _Interval:
    if isinstance(function, dict):
        value, rates, logs = _terms(function)
        value += sum(weight * point[parameter] for parameter, weight in rates.items())
        value -= sum(
            weight * _ln(abs(Fraction(1) - sum(c * point[p] for p, c in form.items()))) for weight, form in logs
        )
        error = sum((abs(weight) for weight, _ in logs), Fraction(0)) / 10 ** (_DIGITS - 10)
        return value - error, value + error
    operator, left, right = function
    a, b = _bounds(left, point), _bounds(right, point)
    if operator == "+":
        return a[0] + b[0], a[1] + b[1]
    checker.need(operator == "*" or (operator == "/" and b[0] * b[1] > 0), "the function divides by zero at a twin")
    values = [x * y if operator == "*" else x / y for x in a for y in b]
    return min(values), max(values)


@lru_cache(maxsize=4096)
def _ln(number: Fraction) -> Fraction:
    """Decimal's logarithm is correctly rounded, so the error is far below what `_bounds` allows."""
    context = Context(prec=_DIGITS)
    return Fraction(context.ln(Decimal(number.numerator))) - Fraction(context.ln(Decimal(number.denominator)))
