"""`certify` writes a certificate of a verdict, and `check` hands one to the independent checker.

A certificate lets a reader confirm a verdict without trusting the rank engines. checker.py checks one for a single
model, and family_checker.py one for every size of a code. A certificate is never returned before its checker has
accepted it. docs/certificates.md gives the formats.
"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
    """Whether a certificate proves its verdict, and why or why not. The result is true exactly if it is `valid`.

    Attributes:
        valid: Whether the certificate proves all that it says, and is about the target if one was given.
        verdict: The verdict that it proves, or None if it was rejected.
        reason: Why the verdict holds, or why the certificate was rejected.
        read: What the certificate holds, in words: its numbers of rates and channels, or of cases.
        answers: Why each answer to `ask` in it holds.
        about: The given target, in words. Without a target, this is what the certificate says it is about, which for
            one model is unconfirmed. Certificates before version 3 say nothing.
        is_about_the_target: True if a target was given and the certificate is valid for it, and otherwise None.
        is_undecided: Whether the certificate leaves its verdict, or one of its answers, undecided.
        statement: The theorem in words, if the certificate is for every size of a family.
        notes: Remarks on how the given target was read.

    >>> result = check(certify("five-qubit"), "five-qubit")
    >>> result.verdict, result.reason, result.is_about_the_target
    ('identifiable', 'the Jacobian has full rank', True)
    """

    valid: bool
    verdict: str | None
    reason: str
    read: str = ""
    answers: tuple[str, ...] = ()
    about: str | None = None
    is_about_the_target: bool | None = None
    is_undecided: bool = False
    statement: str | None = None
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.valid

    def to_json(self) -> dict[str, Any]:
        """Return the dictionary that `qecid check --json` prints.

        >>> check(certify("five-qubit")).to_json()["read"]
        '15 rates in 5 channels, at generic rates'
        """
        keys = "read", "about", "is_about_the_target", "valid", "verdict", "statement", "reason"
        return {"format_version": 1, **{key: getattr(self, key) for key in keys}, "answers": list(self.answers)}


def certify(result: Verification | Theorem | Target | None = None, **options: Unpack[VerifyOptions]) -> dict[str, Any]:
    """Write a certificate of a verdict, and of its answers to `ask`.

    Args:
        result: What `verify` returned for one model or for every size; or a target to verify first.
        **options: The keywords of `verify`, if `result` is a target.

    Returns:
        The certificate as a dictionary, ready for `json.dump`. It has passed the checker.

    Raises:
        InputError: If the target is a table of sizes, or has leakage.
        TooLargeError: If the checker can follow no witness, which can happen at rates with zero eigenvalues.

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
    return _certify_every_size(found) if isinstance(found, Theorem) else _certify_one_model(cast(Verification, found))


def check(
    certificate: dict[str, Any] | FilePath,
    target: Target | None = None,
    *,
    at: Rates | None = None,
    ask: str | Iterable[str] | None = None,
    **options: Unpack[LoadOptions],
) -> CertificateCheck:
    """Check a certificate without the rank engines.

    Args:
        certificate: A dictionary from `certify`, or the path of a file that holds one.
        target: If given, the certificate must also be about this target.
        at: The rates at which the certificate must hold, as for `verify`.
        ask: Expressions that the certificate must answer, as for `verify`.
        **options: The keywords of `load`, as `verify` had them.

    Returns:
        A `CertificateCheck`. A certificate that proves nothing raises no error: its `valid` is False.

    Raises:
        InputError: If the input is no certificate at all or of an unknown version, or if the target cannot be read.

    >>> certificate = certify("steane")
    >>> check(certificate).valid, check(certificate | {"verdict": "not-identifiable"}).valid
    (True, False)
    >>> check(certificate, "steane").valid, check(certificate, "steane", noise="xz").valid
    (True, False)
    """
    document = _read_certificate(certificate)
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
            reason = checker.check(document)
            answers = checker.check_answers(document)
            check_expressions(document)
            check_name(document)
            if model is not None:
                check_target(document, model, at, ask)
    except checker.RejectedError as rejection:
        return CertificateCheck(False, None, str(rejection))
    stored = document["model"]
    named = document.get("about") if model is None else about(model)
    place = "generic rates" if document["at"] == "generic" else "one point"
    return CertificateCheck(
        valid=True,
        verdict=document["verdict"],
        reason=reason,
        read=f"{len(stored['parameters']):,} rates in {len(stored['channels']):,} channels, at {place}",
        answers=tuple(answers),
        about=about_text(named) if named else None,
        is_about_the_target=has_target or None,
        is_undecided=checker.is_undecided(document),
        notes=model.notes if model else (),
    )


def certificate_text(certificate: dict[str, Any]) -> str:
    """Write a certificate as JSON with one line for each key, so that the verdict shows at the top of a large file."""
    return (
        "{\n" + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in certificate.items()) + "\n}\n"
    )


# Writing certificates


def _certify_every_size(theorem: Theorem) -> dict[str, Any]:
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


def _certify_one_model(result: Verification) -> dict[str, Any]:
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
        answers = [_certify_answer(result, answer, claim | {"model": model}) for answer in result.answers]
    certificate = claim | {"witness": witness} | ({"answers": answers} if answers else {}) | {"model": model}
    with _long_integers():
        checker.check_description(certificate)
    return certificate | {"sha256": checker.digest(certificate)}


def _certify_answer(result: Verification, answer: Answer, certificate: dict[str, Any]) -> dict[str, Any]:
    """Write one entry of `answers`. `certificate` holds the model and the point that the checker needs."""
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
    """Return the first witness that `checked` does not reject. `claim` says what they are for, in the error if none
    is.
    """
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


# Reading and checking certificates


def _check_every_size(document: dict[str, Any], target: Target | None, options: dict[str, Any]) -> CertificateCheck:
    """Check a family's certificate, and that it is about `target` with `options` if those are given."""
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
    return CertificateCheck(
        valid=True,
        verdict=document["verdict"],
        reason=reason,
        read=read,
        about=claim.text(),
        is_about_the_target=has_target or None,
        statement=claim.statement(document["cases"]),
    )


def _read_certificate(certificate: dict[str, Any] | FilePath) -> dict[str, Any]:
    """Read a certificate from its file if need be. Raise InputError unless a checker knows its format and version."""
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
            return _read_certificate(document if isinstance(document, dict) else {})
    reader = next((one for one in (checker, family_checker) if certificate.get("format") == one.FORMAT), None)
    if reader is None:
        raise InputError("this is not a certificate. Write one with `qecid verify TARGET --certificate FILE`.")
    if certificate.get("format_version") not in reader.VERSIONS:
        raise InputError(f"format_version {quoted(certificate.get('format_version'))} is unknown here. Upgrade qecid.")
    return certificate


@contextmanager
def _long_integers() -> Iterator[None]:
    """Raise Python's limit on the digits of an integer in text to the checker's, for a while. Zero means no limit."""
    before = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(before and max(before, checker.MAX_DIGITS))
    try:
        yield
    finally:
        sys.set_int_max_str_digits(before)
