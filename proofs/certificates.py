"""Writes certificates, and hands them to the independent checker."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Unpack, cast

from qecid.errors import InputError, TooLargeError, at_place, quoted
from qecid.files.rates import Rates
from qecid.files.reading import FilePath, file_name, read_text, without_repeats
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.answers import Answer
from qecid.identify.sizes import has_letter, is_table, refuse_sizes_among_experiments
from qecid.identify.table import VerdictTable
from qecid.identify.theorem import FamilyClaim, Theorem, read_claim
from qecid.identify.verification import Verification
from qecid.identify.verifying import VerifyOptions, verify_sizes
from qecid.model.noise_model import refuse_leakage
from qecid.progress import stage
from qecid.proofs import checker, family_checker
from qecid.proofs.witnesses import (
    SAME_FLAGS,
    about,
    about_text,
    answer_witnesses,
    check_expressions,
    check_name,
    check_target,
    function_to_json,
    model_to_json,
    point_to_json,
    verdict_witnesses,
)
from qecid.text import counted


@dataclass(frozen=True)
class CertificateCheck:
    """Whether a certificate proves its verdict, and why or why not."""

    valid: bool
    verdict: str | None
    reason: str
    read: str = ""
    answers: tuple[str, ...] = ()
    """Why each answer in it holds."""
    about: str | None = None
    """The given target; or without one, what the certificate says it is about, which for one model is unconfirmed.
    Certificates before version 3 say nothing."""
    is_about_the_target: bool | None = None
    """None unless a target was given."""
    is_undecided: bool = False
    statement: str | None = None
    """For every size of a family, the theorem."""
    notes: tuple[str, ...] = ()
    """How the given target was read."""

    def __bool__(self) -> bool:
        return self.valid

    def to_json(self) -> dict[str, Any]:
        keys = "read", "about", "is_about_the_target", "valid", "verdict", "statement", "reason"
        return {"format_version": 1, **{key: getattr(self, key) for key in keys}, "answers": list(self.answers)}


def certify(result: Verification | Theorem | Target | None = None, **options: Unpack[VerifyOptions]) -> dict[str, Any]:
    """A certificate of a verdict, ready for `json.dump`. It has passed the checker.

    Args:
        result, options: What `verify` returned; or a target, and the keywords of `verify`.

    >>> certificate = certify("shor")
    >>> certificate["verdict"], certificate["witness"]["kind"]
    ('not-identifiable', 'scaling')
    """
    if isinstance(result, VerdictTable) or is_table(result, options.get("weight"), options.get("repeat")):
        raise InputError("a certificate is about one model, or a letter for every size, and not about a table.")
    if not isinstance(result, Verification | Theorem):
        found = verify_sizes(result, **options)
    elif options:
        raise InputError(f"{next(iter(options))}= belongs to `verify`. Give it there, or give `certify` the target.")
    else:
        found = result
    return _of_every_size(found) if isinstance(found, Theorem) else _of_one_model(cast(Verification, found))


def _of_every_size(theorem: Theorem) -> dict[str, Any]:
    written = theorem.to_json()
    certificate = {
        "format": family_checker.FORMAT,
        "format_version": family_checker.VERSIONS[-1],
        "claim": theorem.claim.to_json(),
        **{key: written[key] for key in ("verdict", "bounds", "cases")},
    }
    certificate["sha256"] = checker.digest(certificate)
    with stage("checking each size"):
        family_checker.check(certificate)
    return certificate


def _of_one_model(result: Verification) -> dict[str, Any]:
    refuse_leakage(result.model, "--certificate")
    point = None if result.point is None else list(result.point.values())
    claim = {
        "format": checker.FORMAT,
        "format_version": checker.VERSIONS[-1],
        "about": about(result.model),
        "verdict": result.verdict,
        "at": "generic" if point is None else point_to_json(point),
    }
    model = model_to_json(result.model)
    with _long_integers():
        witness = _first_accepted(
            verdict_witnesses(result, model, point),
            lambda witness: checker.check_verdict(claim | {"witness": witness, "model": model}),
            f"the verdict is {result.verdict}",
        )
        answers = [_certified(result, answer, claim | {"model": model}) for answer in result.answers]
    certificate = claim | {"witness": witness} | ({"answers": answers} if answers else {}) | {"model": model}
    with _long_integers():
        checker.check_description(certificate)
    return certificate | {"sha256": checker.digest(certificate)}


def _certified(result: Verification, answer: Answer, certificate: dict[str, Any]) -> dict[str, Any]:
    claim = {
        "expression": answer.expression,
        "learnable": answer.learnable,
        "function": function_to_json(answer.parsed),
    }
    witness = _first_accepted(
        answer_witnesses(result.model, answer),
        lambda witness: checker.check_answers(certificate | {"answers": [claim | {"witness": witness}]}),
        answer.summary(),
    )
    return claim | {"witness": witness}


def _first_accepted(
    witnesses: Iterable[dict[str, Any]], checked: Callable[[Any], object], claim: str
) -> dict[str, Any]:
    failure = "no witness was found"
    for witness in witnesses:
        try:
            checked(witness)
        except checker.RejectedError as rejection:
            failure = str(rejection)
        else:
            return witness
    raise TooLargeError(
        f"{claim}, but the checker cannot follow that at this point ({failure}). "
        "Certify at rates without zero eigenvalues, or leave out --certificate."
    )


def check(
    certificate: dict[str, Any] | FilePath,
    target: Target | None = None,
    *,
    at: Rates | None = None,
    ask: str | Iterable[str] | None = None,
    **options: Unpack[LoadOptions],
) -> CertificateCheck:
    """Checks a certificate, or the file that holds one, without the rank engines.

    Args:
        target, at, ask, options: As for `verify`. With a target, the certificate must also be about it.

    >>> certificate = certify("steane")
    >>> check(certificate).valid, check(certificate | {"verdict": "not-identifiable"}).valid
    (True, False)
    >>> check(certificate, "steane").valid, check(certificate, "steane", noise="xz").valid
    (True, False)
    """
    document = _opened(certificate)
    refuse_sizes_among_experiments(target)
    has_target = target is not None or bool(options) or at is not None or bool(ask)
    if document["format"] == family_checker.FORMAT:
        return _check_every_size(document, target, {"at": at, "ask": ask, **options})
    if has_letter(target):
        return CertificateCheck(False, None, "it is about one model, and the target stands for every size")
    model = load(target, **options) if has_target else None
    if model is not None:
        refuse_leakage(model, "check")
    try:
        with _long_integers():
            reason, answers = checker.check(document), checker.check_answers(document)
            check_expressions(document)
            check_name(document)
            if model is not None:
                check_target(document, model, at, ask)
    except checker.RejectedError as rejection:
        return CertificateCheck(False, None, str(rejection))
    stored, named = document["model"], document.get("about") if model is None else about(model)
    place = "generic rates" if document["at"] == "generic" else "one point"
    return CertificateCheck(
        True,
        document["verdict"],
        reason,
        f"{len(stored['parameters']):,} rates in {len(stored['channels']):,} channels, at {place}",
        tuple(answers),
        about_text(named) if named else None,
        has_target or None,
        checker.is_undecided(document),
        notes=model.notes if model else (),
    )


def _check_every_size(document: dict[str, Any], target: Target | None, options: dict[str, Any]) -> CertificateCheck:
    has_target = target is not None or any(value is not None for value in options.values())
    if has_target and not has_letter(target):
        load(target, **{key: value for key, value in options.items() if key not in ("at", "ask")})
        return CertificateCheck(False, None, "it is about every size of a family. Give the target with its letter")
    if has_target and read_claim(str(target), options).to_json() != document.get("claim"):
        return CertificateCheck(False, None, f"it is about another family or noise. {SAME_FLAGS}")
    try:
        with stage("checking each size"):
            reason = family_checker.check(document)
    except family_checker.RejectedError as rejection:
        return CertificateCheck(False, None, str(rejection))
    read = f"every size, in {counted(len(document['cases']), 'case')}"
    claim = FamilyClaim.from_json(document["claim"])
    found = CertificateCheck(True, document["verdict"], reason, read, (), claim.text(), has_target or None)
    return replace(found, statement=claim.statement(document["cases"]))


def _opened(certificate: dict[str, Any] | FilePath) -> dict[str, Any]:
    if not isinstance(certificate, dict):
        with at_place(file_name(certificate)):
            text = read_text(certificate)
            try:
                # Decimals must stay numbers, as they were when the checksum was made.
                document = json.loads(text, object_pairs_hook=without_repeats)
            except InputError:
                raise
            except (ValueError, RecursionError) as error:
                raise InputError(f"not valid JSON: {error}.") from None
            return _opened(document if isinstance(document, dict) else {})
    reader = next((one for one in (checker, family_checker) if certificate.get("format") == one.FORMAT), None)
    if reader is None:
        raise InputError("this is not a certificate. Write one with `qecid verify TARGET --certificate FILE`.")
    if certificate.get("format_version") not in reader.VERSIONS:
        raise InputError(f"format_version {quoted(certificate.get('format_version'))} is unknown here. Upgrade qecid.")
    return certificate


def certificate_text(certificate: dict[str, Any]) -> str:
    """JSON with one line for each key, so that the verdict shows at the top of a large file."""
    return (
        "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in certificate.items()) + "\n}\n"
    )


@contextmanager
def _long_integers() -> Iterator[None]:
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(before and max(before, checker.MAX_DIGITS))
    try:
        yield
    finally:
        sys.set_int_max_str_digits(before)
