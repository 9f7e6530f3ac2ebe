"""Writes certificates, and hands them to the independent checker."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qecid.identify import InputError, NoiseModel, TooLargeError, Verification, gf2
from qecid.identify.engines import null_space_at_zero, singular_channels
from qecid.identify.errors import at_place, quoted
from qecid.identify.model import Point, channels_of
from qecid.identify.questions import Expression, Linear
from qecid.identify.text import FilePath, exact_text, file_name, from_flint, parse_json, read_text
from qecid.identify.verifier import Analysis, Answer, Family, ranks
from qecid.proofs import checker
from qecid.proofs.answer_checker import check_answers

FORMAT = "qecid-certificate"
# Version 2 adds `answers`. A checker that knows only version 1 must not pass over them.
_VERSIONS = (1, 2)
_MODULI = (2**61 - 1, 2**127 - 1, 2**521 - 1)
_MAX_DIGITS = 200_000


@dataclass(frozen=True)
class CertificateCheck:
    """Whether a certificate proves its verdict, and why or why not."""

    valid: bool
    verdict: str | None
    reason: str
    read: str = ""
    answers: tuple[str, ...] = ()
    """Why each answer in it holds."""

    def __bool__(self) -> bool:
        return self.valid

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": 1,
            "read": self.read,
            "valid": self.valid,
            "verdict": self.verdict,
            "reason": self.reason,
            "answers": list(self.answers),
        }


def certify(result: Verification) -> dict[str, Any]:
    """A certificate of the verdict, ready for `json.dump`. It has passed `check`.

    >>> from qecid.identify import verify
    >>> certificate = certify(verify("shor"))
    >>> certificate["verdict"], certificate["witness"]["kind"]
    ('not-identifiable', 'scaling')
    """
    point = None if result.point is None else list(result.point.values())
    model = _model_to_json(result.model)
    failure = "no witness was found"
    for witness in _witnesses(result, model, point):
        certificate = {
            "format": FORMAT,
            "format_version": 2 if result.answers else 1,
            "verdict": result.verdict,
            "at": "generic" if point is None else _texts(point),
            "witness": witness,
            **({"answers": [_answer_to_json(answer) for answer in result.answers]} if result.answers else {}),
            "model": model,
        }
        certificate["sha256"] = checker.digest(certificate)
        if outcome := check(certificate):
            return certificate
        failure = outcome.reason
    raise TooLargeError(
        f"the verdict is {result.verdict}, but the checker cannot follow it at this point ({failure}). "
        "Certify at rates without zero eigenvalues, or leave out --certificate."
    )


def check(certificate: dict[str, Any] | FilePath) -> CertificateCheck:
    """Checks a certificate, or the file that holds one, without the rank engines.

    >>> from qecid.identify import verify
    >>> certificate = certify(verify("steane"))
    >>> check(certificate).valid, check(certificate | {"verdict": "not-identifiable"}).valid
    (True, False)
    """
    if not isinstance(certificate, dict):
        with at_place(file_name(certificate)):
            document = parse_json(read_text(certificate))
            return check(document if isinstance(document, dict) else {})
    if certificate.get("format") != FORMAT:
        raise InputError("this is not a certificate. Write one with `qecid verify TARGET --certificate FILE`.")
    if certificate.get("format_version") not in _VERSIONS:
        raise InputError(f"format_version {quoted(certificate.get('format_version'))} is unknown here. Upgrade qecid.")
    try:
        with _long_integers():
            reason = checker.check(certificate)
            answers = check_answers(certificate) if "answers" in certificate else []
    except checker.RejectedError as rejection:
        return CertificateCheck(False, None, str(rejection))
    model = certificate["model"]
    place = "generic rates" if certificate["at"] == "generic" else "one point"
    read = f"{len(model['parameters']):,} rates in {len(model['channels']):,} channels, at {place}"
    return CertificateCheck(True, certificate["verdict"], reason, read, tuple(answers))


def certificate_text(certificate: dict[str, Any]) -> str:
    """JSON with one line for each key, so that the verdict shows at the top of a large file."""
    return (
        "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in certificate.items()) + "\n}\n"
    )


@contextmanager
def _long_integers() -> Iterator[None]:
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(before and max(before, _MAX_DIGITS))
    try:
        yield
    finally:
        sys.set_int_max_str_digits(before)


def _model_to_json(model: NoiseModel) -> dict[str, Any]:
    columns = model.error_parameter.tolist(), model.error_divisor.tolist(), gf2.supports(model.detectors)
    errors = [list(error) for error in zip(*columns, strict=True)]
    return {
        "parameters": list(model.parameters),
        "channels": [errors[channel.start : channel.stop] for channel in model.channels],
    }


def _answer_to_json(answer: Answer) -> dict[str, Any]:
    witness: dict[str, Any] = {"kind": "random-point"}
    if family := answer.family:
        witness = _twin_witness(family, [])
        if family.is_everywhere and family.kind == "line":
            witness["kind"] = "within-channels"
    learnable = answer.learnable
    return {
        "expression": answer.expression,
        "learnable": learnable,
        "function": _function(answer.parsed),
        "witness": witness,
    }


def _function(expression: Expression) -> Any:
    if not isinstance(expression, Linear):
        return [expression.operator, _function(expression.left), _function(expression.right)]
    return {
        "constant": exact_text(Fraction(expression.constant)),
        "rates": [[parameter, exact_text(weight)] for parameter, weight in expression.rates.items()],
        "logs": [
            [exact_text(weight), [[p, exact_text(c)] for p, c in form]] for form, weight in expression.logs.items()
        ],
    }


def _texts(point: Point) -> list[str]:
    return [exact_text(rate) for rate in point]


def _witnesses(result: Verification, model_json: dict[str, Any], point: Point | None) -> Iterator[dict[str, Any]]:
    """Candidates, the simplest first."""
    model = result.model
    if result.verdict == "undecided":
        yield {"kind": "none"}
    elif result.identifiable:
        place = {}
        if point is None:
            place["point"] = _texts(ranks.random_point(model) if null_space_at_zero(model) else ranks.zero_point(model))
        yield from ({"kind": "full-rank", "modulus": modulus, **place} for modulus in _MODULI)
    else:
        analysis = Analysis(model, "auto")
        if analysis.twin_dimension and analysis.structure and analysis.distant_family:
            witness = _twin_witness(analysis.distant_family, [])
            yield witness | {"kind": "within-channels"} if analysis.structure.kernel else witness
        if analysis.excess:
            yield {"kind": "counting", "parameters": ranks.outnumbering_parameters(model)[1]}
        if result.family and point:
            yield from (_twin_witness(result.family, context) for context in _contexts(model, point, result.family))
        if result.generic_rank is not None and result.generic_rank < model.num_parameters:
            vector = min(ranks.null_space_at(model, checker.hashed_point(model_json), "auto").basis, key=len)
            entries = [from_flint(vector[p]) if p in vector else Fraction(0) for p in range(model.num_parameters)]
            yield {"kind": "random-point", "null_vector": _texts(entries)}


def _twin_witness(family: Family, context: list[int]) -> dict[str, Any]:
    moving = {"moving": family.moving} if family.kind == "scaling" else {}
    return {"kind": family.kind, "a": _texts(family.a), "b": _texts(family.b), **moving, "context": context}


def _contexts(model: NoiseModel, point: Point, family: Family) -> Iterator[list[int]]:
    """No other channel, then ever more of the nearest ones with zero eigenvalues, which hide the twins' difference."""
    context: list[int] = []
    yield context
    touched = channels_of(model, family.moving)
    flips = gf2.supports(model.detectors)
    detectors = {
        i: {d for error in model.channels[i] for d in flips[error]}
        for i in (*touched, *singular_channels(model, point))
    }
    covered = {detector for index in touched for detector in detectors.pop(index)}
    while detectors and len(context) < 4 * checker.MAX_BITS:
        nearest = min(detectors, key=lambda i: (covered.isdisjoint(detectors[i]), len(detectors[i] - covered)))
        covered |= detectors.pop(nearest)
        context = [*context, nearest]
        yield context
