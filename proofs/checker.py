"""Checks a certificate with Python's integers and fractions alone. It imports nothing from the rest of qecid.

Copy this file anywhere and run `python checker.py CERTIFICATE`. It exits with 0 if the certificate proves all that it
says, 1 if not, 2 if it cannot be read, and 3 if it says "undecided".

A model is a list of independent channels. Channel i does at most one of its errors e, with probability θₑ, and the
error flips the detectors s(e). For a parity check a on the syndrome S, the channel has the eigenvalue

    λᵢ(a) = 1 − 2 Σₑ θₑ [a·s(e) odd],        and        E[(−1)^(a·S)] = Πᵢ λᵢ(a).

These expectations fix the distribution of S. The rates are identifiable if the Jacobian J of that distribution has full
rank. They are not if there are *twins*, different rates with the same distribution, arbitrarily close to them, or if
the rank is deficient everywhere. A certificate holds a *witness* of one of these, and this file confirms it.

The file repeats some of qecid's mathematics on purpose, so that a fault there cannot confirm itself.
docs/certificates.md gives the format, and why each kind of witness proves its verdict.
"""

import gzip
import hashlib
import json
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import combinations, compress, product
from math import comb, prod
from operator import xor
from pathlib import Path
from typing import Any, TypeAlias

Error: TypeAlias = tuple[int, int, frozenset[int]]
"""An error's parameter, its divisor, and the detectors that it flips. Its probability is rate / divisor."""
Channel: TypeAlias = list[Error]
Point: TypeAlias = list[Fraction]
"""One rate for each parameter."""
Slopes: TypeAlias = dict[int, Fraction]
"""A linear form in the rates, or a row of the Jacobian, as {parameter: coefficient}."""
Interval: TypeAlias = tuple[Fraction, Fraction]

FORMAT = "qecid-certificate"
VERSIONS = (1, 2, 3, 4)
MAX_BITS = 14
"""No span of more than 2^MAX_BITS syndromes is listed. This bounds the time and memory for one group of channels."""
MAX_DIGITS = 200_000
"""The most digits that a number may have. Exact null vectors can pass Python's default limit of 4,300."""
_LOG_DIGITS = 120
"""The significant digits of each logarithm. More would separate closer values, and take longer."""
_MOST_SHOWN = 30
"""The most terms of a sum that `formula` writes out."""
_HELD = -1
"""A key that is no parameter. It holds the part of an eigenvalue that comes from rates which do not move."""
MOST_LETTERS = 100_000
"""A certificate lists a code's stabilizers unless they have more letters than this."""
_WITNESS_KEYS = {
    "none": "",
    "full-rank": "modulus point",
    "counting": "parameters",
    "random-point": "null_vector",
    "within-channels": "a b moving context",
    "scaling": "a b moving context",
    "line": "a b context",
    "mirror": "a b context",
}
"""The keys that each kind of witness may have, besides `kind`."""
_QUBIT_CHANNELS = {"pauli": ["XYZ"], "depolarizing": ["XYZ"], "xz": ["X", "Z"], "x": ["X"], "z": ["Z"]}
"""For each built-in kind of noise, the channels on one qubit, each as the letters of its errors."""
_NOISE_WORDS = {kind: kind for kind in (*_QUBIT_CHANNELS, "custom")} | {"independent": "dem", "gate": "gates"}
"""The kind of noise that each word in a `read` stands for."""
_DEFAULT_ASSUMPTIONS: dict[str, Any] = {
    "weight": 1,
    "within": "checks",
    "pairs": [],
    "measurement_noise": False,
    "repeat": 1,
    "final_round": False,
    "levels": 1,
    "add_noise": None,
    "tie_by": [],
    "ties": [],
    "leakage": None,
    "experiments": [],
}
"""The value of each assumption when no flag sets it."""
_READ_PATTERN = re.compile(
    r"""(?: \[\[(?P<qubits>[0-9]+),(?P<logical>[0-9]+)\]\]\ code,\ (?P<checks>N)\ checks?
            (?:\ \((?P<independent>N)\ independent\))? (?:,\ (?P<gauge>N)\ gauge\ qubits?)?
            (?:,\ (?P<repeat>N)\ rounds? (?P<final>\ and\ a\ perfect\ one)?)?
          | (?:(?P<experiments>N)\ experiments?\ with\ )? (?P<detectors>N)\ detectors?,\ N\ observables? )
        ;\ (?P<noise>[a-z]+ | one-\ and\ two-qubit | one-\ to\ (?P<weight>N)-qubit) (?P<misreads>\ and\ measurement)?
        \ noise:\ (?P<errors>N)\ errors?\ in\ (?P<channels>N)\ channels?,\ (?P<rates>N)\ rates?
    """.replace("N", "[0-9]+(?:,[0-9]{3})*"),
    re.VERBOSE,
)
"""The sentence `read` in a certificate's `about`. N stands for a count, with commas between thousands."""


class RejectedError(Exception):
    """The certificate does not prove its verdict."""


# Entry points


def check(certificate: dict[str, Any]) -> str:
    """Check a certificate's verdict, description and checksum. Return why the verdict holds, or raise RejectedError.

    The answers to `--ask` are left to `check_answers`.
    """
    reason = check_verdict(certificate)
    check_description(certificate)
    content = {key: value for key, value in certificate.items() if key != "sha256"}
    need(certificate.get("sha256") == digest(content), "it was changed after it was written: the checksum differs")
    return reason


def check_verdict(certificate: dict[str, Any]) -> str:
    """Check that the witness proves the verdict for the stored model. Return why, or raise RejectedError."""
    try:
        return _check_witness(certificate)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise RejectedError(f"a part of it is missing or malformed ({type(error).__name__}: {error})") from None


def check_description(certificate: dict[str, Any]) -> None:
    """Raise RejectedError for any unknown key, and for an `about` that the certificate's own model contradicts."""
    try:
        _check_keys(certificate)
        if certificate["format_version"] >= 3:
            _check_about(certificate["about"], certificate["model"], certificate["format_version"])
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise RejectedError(f"a part of it is missing or malformed ({type(error).__name__}: {error})") from None


def check_answers(certificate: dict[str, Any]) -> list[str]:
    """Return why each answer to `--ask` holds, or raise RejectedError. The rest must have been checked already."""
    try:
        return [_check_answer(certificate, answer) for answer in certificate.get("answers", ())]
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise RejectedError(f"an answer is missing a part or malformed ({type(error).__name__})") from None


def is_undecided(certificate: dict[str, Any]) -> bool:
    """Return whether a certificate is undecided. Like `qecid verify`, this goes by the answers if there are any."""
    verdicts = [answer["learnable"] for answer in certificate.get("answers", ())]
    return None in verdicts if verdicts else bool(certificate["verdict"] == "undecided")


# Reading a certificate's parts


def need(condition: object, otherwise: str) -> None:
    """Reject the certificate, with the reason `otherwise`, unless the condition holds."""
    if not condition:
        raise RejectedError(otherwise)


def _need_known_keys(part: dict[str, Any], keys: str, where: str) -> None:
    """Reject `part` if it has a key that is not among the words of `keys`. `where` names the part.

    A key that is not checked could say anything, and a reader would take it as proved.
    """
    if unknown := part.keys() - set(keys.split()):
        raise RejectedError(
            f"{where} has the key {min(unknown)!r}, which this checker does not know and cannot confirm"
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build a JSON object, and refuse a repeated key: a reader might see one value while the other is checked."""
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)


def digest(content: Any) -> str:
    """Return the SHA-256 of `content` in hexadecimal, written as JSON with sorted keys and no spaces."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _is_list(value: Any, kind: type) -> bool:
    """Return whether `value` is a list of items of exactly this type, so that `true` does not pass for an integer."""
    return type(value) is list and all(type(item) is kind for item in value)


def _channels_in(model: dict[str, Any]) -> list[Channel]:
    """Return the channels of a certificate's `model`, with each error's detectors as a set."""
    return [[(p, d, frozenset(flips)) for p, d, flips in channel] for channel in model["channels"]]


def number(text: str) -> Fraction:
    """Read an exact fraction like `-1/3`. Decimals and exponents are rejected."""
    need(re.fullmatch("-?[0-9]+(/[0-9]+)?", text), "a number is not written as a fraction")
    return Fraction(text)


def _read_point(rates: list[str], channels: list[Channel], count: int) -> Point:
    """Read `count` rates, and reject them unless they are valid probabilities in every channel."""
    need(isinstance(rates, list) and len(rates) == count, "a point must give one rate for each parameter")
    point = [number(rate) for rate in rates]
    need(all(0 <= rate <= 1 for rate in point), "a rate is not between 0 and 1")
    need(all(sum(point[p] / d for p, d, _ in channel) <= 1 for channel in channels), "a channel's rates sum past 1")
    return point


# The description: known keys, and an `about` that fits the model


def _check_keys(certificate: dict[str, Any]) -> None:
    """Check the format, and that every part has only known keys with values of the right shape."""
    version, model = certificate["format_version"], certificate["model"]
    need(certificate["format"] == FORMAT and type(version) is int and version in VERSIONS, "its format is unknown")
    keys = "format format_version verdict at witness model sha256"
    if version >= 2:
        keys += " answers"
    if version >= 3:
        keys += " about"
    _need_known_keys(certificate, keys, "the certificate")
    _need_known_keys(model, "parameters channels", "the model")
    names = model["parameters"]
    need(_is_list(names, str) and len(set(names)) == len(names), "each rate must have a name of its own")
    for _, _, flips in (error for channel in model["channels"] for error in channel):
        need(_is_list(flips, int) and len(set(flips)) == len(flips), "an error lists a detector twice")
        need(min(flips, default=0) >= 0, "a detector has a negative number")
    _check_witness_keys(certificate["witness"], model, _WITNESS_KEYS)
    need(certificate["at"] == "generic" or "point" not in certificate["witness"], "it gives two points")
    need(_is_list(certificate.get("answers", []), dict), "the answers must be a list")
    for answer in certificate.get("answers", ()):
        _need_known_keys(answer, "expression learnable function witness", "an answer")
        need(type(answer["expression"]) is str, "an expression must be text")
        _check_witness_keys(answer["witness"], model, _WITNESS_KEYS | {"random-point": "without"})
        _check_function_keys(answer["function"], len(names))


def _check_witness_keys(witness: dict[str, Any], model: dict[str, Any], known: dict[str, str]) -> None:
    """Check that a witness has only the keys that `known` gives its kind, and lists only what the model has."""
    need(witness["kind"] in known, "the kind of witness is unknown")
    _need_known_keys(witness, "kind " + known[witness["kind"]], "a witness")
    for key, among in (("moving", "parameters"), ("parameters", "parameters"), ("context", "channels")):
        listed = witness.get(key, [])
        is_inside = _is_list(listed, int) and all(0 <= index < len(model[among]) for index in listed)
        need(is_inside, f"a witness's {key!r} must list {among} of the model")
    need(_is_list(witness.get("without", []), int), "a witness's 'without' must list detectors")


def _check_function_keys(function: Any, count: int) -> None:
    """Check that a function has only known keys and operators, and only parameters below `count`."""
    if isinstance(function, dict):
        _need_known_keys(function, "constant rates logs", "a function")
        _, rates, logs = _read_terms(function)
        forms = [rates, *(form for _, form in logs)]
        need(all(p < count for form in forms for p in form), "a function has a rate that the model lacks")
    else:
        operator, left, right = function
        need(operator in ("+", "*", "/"), "a function has an unknown operator")
        _check_function_keys(left, count)
        _check_function_keys(right, count)


def _check_about(about: dict[str, Any], model: dict[str, Any], version: int) -> None:
    """Check that the counts in `about` are the model's, and that all that it says twice it says alike."""
    known = "name read noise tie_by add_noise weight repeat final_round stabilizers sha256"
    if version >= 4:
        known += " assumptions"
    _need_known_keys(about, known, "its `about`")
    need(type(about["name"]) is str and _is_list(about["tie_by"], str), "its name and its keys to tie by must be text")
    need(about["sha256"] is None or re.fullmatch("[0-9a-f]{64}", about["sha256"]), "its target's hash is malformed")
    read = _READ_PATTERN.fullmatch(about["read"])
    if read is None:
        raise RejectedError("its `about` has a `read` that this checker does not know and cannot confirm")
    said = {key: int(text.replace(",", "")) for key, text in read.groupdict().items() if text and text[0].isdigit()}
    channels = _channels_in(model)
    errors = [error for channel in channels for error in channel]
    for what, count in (("rates", len(model["parameters"])), ("channels", len(channels)), ("errors", len(errors))):
        need(said[what] == count, f"it says that it is about {said[what]:,} {what}, but its model has {count:,}")

    kind = "pairs" if "-qubit" in read["noise"] else _NOISE_WORDS[read["noise"]]
    is_code = "qubits" in said
    facts: dict[str, Any] = {
        "weight": said.get("weight", 2 if kind == "pairs" else 1),
        "repeat": said.get("repeat", 1),
        "final_round": bool(read["final"]),
    }
    for key, value in (facts | {"noise": kind}).items():
        is_alike = about.get(key, value) == value and (is_code or key == "noise" or key not in about)
        need(is_alike, f"the {key} of its `about` does not fit what it says was read")
    detectors = said["checks"] * (facts["repeat"] + facts["final_round"]) if is_code else said["detectors"]
    need(all(d < detectors for *_, flips in errors for d in flips), f"its model has more than {detectors:,} detectors")
    is_circuit = kind in ("dem", "gates")
    may_be_any = "experiments" in said or kind == "custom"
    need(may_be_any or is_code != is_circuit, "its kind of noise does not fit its kind of target")
    need(kind != "dem" or all(len(c) == 1 for c in channels), "its errors are not independent, as it says")
    _check_added_noise(about["add_noise"], is_circuit)
    if version >= 4:
        assumed = about["assumptions"]
        _check_assumptions(assumed)
        need(len(assumed["experiments"]) == said.get("experiments", 0), "it gives two numbers of experiments")
        if assumed["experiments"]:
            kinds = {"pairs" if one["weight"] > 1 else one["noise"] for one in assumed["experiments"]}
            facts = {"noise": kinds.pop() if len(kinds) == 1 else "custom"}
            need(kind == facts["noise"], "the noise of its experiments does not fit what it says was read")
        else:
            facts |= {key: about[key] for key in ("tie_by", "add_noise")} | ({} if kind == "pairs" else {"noise": kind})
            facts |= {} if kind == "custom" else {"measurement_noise": bool(read["misreads"])}
        for key, value in facts.items():
            need(assumed[key] == value, f"the {key} of its assumptions does not fit the rest of its `about`")
    is_listed = is_code and said["qubits"] * said["checks"] <= MOST_LETTERS
    need(is_listed == ("stabilizers" in about), "it must list the stabilizers of a small code, and of nothing else")
    if is_listed:
        _check_stabilizers(about, said)
    if is_listed and kind != "custom":
        _check_noise_on_code(about, model, facts | {"noise": kind, "measurement_noise": bool(read["misreads"])})


def _check_added_noise(rate: Any, is_circuit: bool) -> None:
    is_a_rate = type(rate) in (int, float) and 0 <= rate <= 1
    need(rate is None or (is_circuit and is_a_rate), "its added noise must be a rate, and on a circuit")


def _check_assumptions(assumed: dict[str, Any]) -> None:
    """Check that each assumption is well formed, and has its default unless it applies to this kind of target."""
    _need_known_keys(assumed, " ".join(["noise", *_DEFAULT_ASSUMPTIONS]), "its assumptions")
    for key, default in _DEFAULT_ASSUMPTIONS.items():
        need(key == "add_noise" or type(assumed[key]) is type(default), f"the {key} of its assumptions is malformed")
    is_circuit, is_built_in = assumed["noise"] in ("dem", "gates"), assumed["noise"] in _QUBIT_CHANNELS
    _check_added_noise(assumed["add_noise"], is_circuit)
    need(min(assumed["weight"], assumed["repeat"], assumed["levels"]) >= 1, "a count in its assumptions is below 1")
    need(all(_is_list(pair, int) and len(pair) == 2 for pair in assumed["pairs"]), "a pair is malformed")
    patterns = [listed for ties in assumed["ties"] for listed in ties.values()]
    need(all(_is_list(listed, str) for listed in (assumed["tie_by"], *patterns)), "a tie is malformed")
    if assumed["experiments"]:
        may_differ = {"experiments"}
    elif is_circuit:
        may_differ = {"add_noise", "tie_by"}
    else:
        need(is_built_in or assumed["noise"] == "custom", "its kind of noise is unknown")
        may_differ = {"measurement_noise", "repeat", "final_round", "levels", "tie_by"}
        may_differ |= {"weight", "within", "pairs"} if is_built_in and assumed["weight"] > 1 else set()
    for key in sorted(_DEFAULT_ASSUMPTIONS.keys() - may_differ - {"ties"}):
        need(assumed[key] == _DEFAULT_ASSUMPTIONS[key], f"the {key} of its assumptions cannot apply to such a target")
    need(assumed["within"] in ("checks", "all", "listed"), "it is unknown where its heavier errors lie")
    need((assumed["within"] == "listed") == bool(assumed["pairs"]), "it must list pairs just if it says that it does")
    for one in assumed["experiments"]:
        _check_assumptions(one)


def _check_stabilizers(about: dict[str, Any], said: dict[str, int]) -> None:
    """Check that the stabilizers have the stated hash, commute, and make a code with the counts in `said`."""
    stabilizers, n = about["stabilizers"], said["qubits"]
    fits = _is_list(stabilizers, str) and all(len(one) == n and set(one) <= set("IXYZ") for one in stabilizers)
    need(fits and len(stabilizers) == said["checks"], "its stabilizers do not fit the stated size of its code")
    rows = [
        [q for q in range(n) if one[q] in "XY"] + [n + q for q in range(n) if one[q] in "YZ"] for one in stabilizers
    ]
    need(about["sha256"] == hashlib.sha256(repr(rows).encode()).hexdigest(), "its stabilizers do not have their hash")
    # Elimination over GF(2) gives a basis of the stabilizers, each as an integer of X bits and then Z bits.
    pivots: dict[int, int] = {}
    for row in rows:
        bits = sum(1 << column for column in row)
        while bits and bits.bit_length() in pivots:
            bits ^= pivots[bits.bit_length()]
        pivots |= {bits.bit_length(): bits} if bits else {}
    # Two Paulis commute if one has an even overlap with the other, once that has its X and Z halves swapped.
    for one, other in combinations(pivots.values(), 2):
        need(not _is_odd(one, other >> n | other % 2**n << n), "its stabilizers do not commute")
    counts = said.get("independent", said["checks"]), n - said["logical"] - said.get("gauge", 0)
    need(counts == (len(pivots), len(pivots)), "its stabilizers do not leave the stated number of logical qubits")


def _check_noise_on_code(about: dict[str, Any], model: dict[str, Any], facts: dict[str, Any]) -> None:
    """Build the stated noise on the stated stabilizers, and check that the model has those errors in that order.

    `facts` holds the noise, weight, rounds and measurement noise that `about` states.
    """
    stabilizers, assumed = about["stabilizers"], about.get("assumptions")
    checks, rounds = len(stabilizers), facts["repeat"]
    stored = _channels_in(model)
    in_a_round = len(stored) // rounds
    if assumed:
        choices = [(assumed["noise"], assumed["within"], assumed["pairs"])]
    else:
        # Version 3 does not say which noise lies under heavier errors, nor where those lie.
        kinds = list(_QUBIT_CHANNELS) if facts["noise"] == "pairs" else [facts["noise"]]
        choices = [(kind, within, None) for kind in kinds for within in ("checks", "all", "listed")]
    for kind, within, pairs in choices:
        built = _data_channels(stabilizers, kind, facts["weight"], within, pairs, stored[:in_a_round])
        data = len(built)
        built += [[(f"m{check}", 1, frozenset([check]))] for check in range(checks * facts["measurement_noise"])]
        if not data or len(built) * rounds != len(stored):
            continue
        is_same = True
        for index, channel in enumerate(stored):
            turn, place = divmod(index, in_a_round)
            # A detector is the change of a reading, so a misread check flips it in the next round too.
            turns = [turn, turn + 1] if place >= data and turn + 1 < rounds + facts["final_round"] else [turn]
            expected = [(d, {t * checks + check for t in turns for check in flips}) for _, d, flips in built[place]]
            is_same &= [(divisor, set(flips)) for _, divisor, flips in channel] == expected
            is_same &= [error[0] for error in channel] == [error[0] for error in stored[place]]
        if is_same:
            names = [name for channel in built for name, _, _ in channel]
            given = [model["parameters"][p] for channel in stored[:in_a_round] for p, _, _ in channel]
            is_untied = assumed and not assumed["ties"] and not assumed["tie_by"]
            need(not is_untied or names == given, "it states no tie, but its rates are not named after their errors")
            return
    raise RejectedError("its model is not the noise that its `about` states, on the stabilizers that it lists")


def _data_channels(
    stabilizers: list[str], kind: str, weight: int, within: str, pairs: list[list[int]] | None, stored: list[Channel]
) -> list[list[tuple[str, int, frozenset[int]]]]:
    """Build the channels on a code's qubits in one round, with each error as (name, divisor, syndrome).

    The single-qubit channels of `kind` come first. Each error on 2 to `weight` qubits follows as a channel of its own:
    within a check, on any qubits or on the listed `pairs`, as `within` says. The result is empty if the channels cannot
    be those of `stored`, the model's first round.
    """
    qubits = range(len(stabilizers[0]))
    flipped = {
        (q, letter): frozenset(check for check, one in enumerate(stabilizers) if one[q] not in ("I", letter))
        for q in qubits
        for letter in "XYZ"
    }
    is_shared = kind == "depolarizing"
    channels = [
        [(f"q{q}" if is_shared else f"q{q}:{letter}", 3 if is_shared else 1, flipped[q, letter]) for letter in letters]
        for q in qubits
        for letters in _QUBIT_CHANNELS[kind]
    ]
    sets: list[tuple[int, ...]] = []
    if within == "listed" and pairs is None:
        # Version 3 does not list its pairs. XX, XY, XZ, YX, … differ by the Paulis of one qubit, which finds it.
        by_syndromes = {(flipped[q, "X"], flipped[q, "Z"]): q for q in qubits}
        for start in range(len(channels), len(stored) - 8, 9):
            xx, xy, xz, yx, _, _, zx = (channel[0][2] for channel in stored[start : start + 7])
            pair = by_syndromes.get((yx ^ zx, xx ^ yx), -1), by_syndromes.get((xy ^ xz, xx ^ xy), -1)
            if -1 in pair or xx != flipped[pair[0], "X"] ^ flipped[pair[1], "X"]:
                break
            sets.append(pair)
    elif within == "listed":
        sets = [tuple(pair) for pair in pairs or ()]
    else:
        regions = {tuple(q for q in qubits if within == "all" or one[q] != "I") for one in stabilizers}
        for size in range(2, min(weight, len(qubits)) + 1):
            if max(comb(len(region), size) for region in regions) * 3**size > len(stored):
                return []
            sets += sorted({members for region in regions for members in combinations(region, size)})
    if max(map(len, sets), default=1) != weight or sum(3 ** len(members) for members in sets) > len(stored):
        return []
    for members in sets:
        for error in product(*([(q, letter) for letter in "XYZ"] for q in members)):
            name = " ".join(f"q{q}:{letter}" for q, letter in error)
            channels.append([(name, 1, reduce(xor, (flipped[part] for part in error)))])
    return channels


# The verdict's witness


def _check_witness(certificate: dict[str, Any]) -> str:
    """Check the model, the point and the witness, and return why the verdict holds.

    - `full-rank`: J has full rank at the point. For generic rates, full rank at any one point is enough.
    - `counting`: some rates outnumber the syndromes that their channels span, so the rank is nowhere full.
    - `random-point`: J has a null vector at a point that the writer could not choose. By the Schwartz-Zippel lemma the
      rank is then nowhere full, except with the stated probability.
    - Any other kind but `none` holds twins; see `_check_twins`.
    """
    count = len(certificate["model"]["parameters"])
    channels = _channels_in(certificate["model"])
    errors = [error for channel in channels for error in channel]
    need(all(type(n) is int for p, d, flips in errors for n in (p, d, *flips)), "the model must hold whole numbers")
    need(count and {p for p, _, _ in errors} == set(range(count)), "the errors and the parameters do not match")
    need(all(divisor > 0 for _, divisor, _ in errors), "a divisor is not positive")
    at = None if certificate["at"] == "generic" else _read_point(certificate["at"], channels, count)
    witness, kind = certificate["witness"], certificate["witness"]["kind"]
    verdict = {"full-rank": "identifiable", "none": "undecided"}.get(kind, "not-identifiable")
    need(certificate["verdict"] == verdict, f"a witness of kind {kind!r} cannot prove this verdict")

    if kind == "none":
        return "it claims nothing"
    if kind == "full-rank":
        rows = jacobian_rows(channels, _read_point(witness["point"], channels, count) if at is None else at)
        need(rank(rows, witness["modulus"]) == count, "the Jacobian does not have full rank")
        return "the Jacobian has full rank"
    if kind == "counting":
        crowd = set(witness["parameters"])
        reached = {v for channel in _channels_with(channels, crowd) for v in _span([channel]) if v}
        need(crowd <= set(range(count)) and len(crowd) > len(reached), "the parameters do not outnumber the syndromes")
        return f"{len(crowd)} rates act through only {len(reached)} syndromes"
    if kind == "random-point":
        vector = [number(entry) for entry in witness["null_vector"]]
        rows = jacobian_rows(channels, hashed_point(certificate["model"]))
        need(len(vector) == count and any(vector), "the null vector is zero or of the wrong length")
        need(not any(sum(x * vector[p] for p, x in row.items()) for row in rows), "it is not a null vector")
        return f"a point drawn from the model's hash has a null vector; by chance, below {count * len(channels)}/2^64"
    return _check_twins(channels, count, at, witness)


def _check_twins(channels: list[Channel], count: int, at: Point | None, witness: dict[str, Any]) -> str:
    """Check that a witness's `a` and `b` are twins from a family that comes arbitrarily close, and return why.

    `count` is the number of parameters, and `at` is None for generic rates. The witness's `context` lists unchanged
    channels whose zero eigenvalues may hide the twins' difference.
    """
    a, b = (_read_point(witness[side], channels, count) for side in "ab")
    changed = {p for p in range(count) if a[p] != b[p]}
    need(changed, "the twins are the same rates")
    if witness["kind"] == "within-channels":
        for channel in _channels_with(channels, changed):
            need(
                _parity_expectations([channel], a) == _parity_expectations([channel], b),
                "the twins differ in some channel",
            )
        return "no channel's syndromes change along a line through any rates"
    moving = changed | set(witness.get("moving", ()))
    touched = _channels_with(channels, moving)
    # Channels outside the witness stay as they are, and adding the same noise to both twins keeps them twins.
    context = [channels[index] for index in sorted(set(witness["context"])) if index >= 0]
    need(not _channels_with(context, moving), "the context must stay as it is")
    if witness["kind"] == "scaling":
        _check_scaling(touched, context, moving, at, a, b)
        return "eigenvalues trade factors between the twins, and by any smaller amount too"
    need(witness["kind"] in ("line", "mirror"), "the kind of witness is unknown")
    centre = a if witness["kind"] == "line" else [(x + y) / 2 for x, y in zip(a, b, strict=True)]
    need(centre == at, "the twins do not close in on the point")
    # Both sides are polynomials in t, of degree at most the number of channels that change.
    for t in range(1, len(touched) + 1):
        sides = [[c + t * (x - c) for c, x in zip(centre, twin, strict=True)] for twin in (a, b)]
        need(
            _parity_expectations(touched + context, sides[0]) == _parity_expectations(touched + context, sides[1]),
            "the twins differ",
        )
    return "twins close in on the point along a straight line"


def _check_scaling(
    touched: list[Channel], context: list[Channel], moving: set[int], at: Point | None, a: Point, b: Point
) -> None:
    """Check twins whose eigenvalues trade factors: Πᵢ λᵢ(a) is the same at the rates `a` and `b` for every check.

    If the distinct eigenvalues can be set independently, any power of their ratios gives twins too, wherever the rates
    outside `moving` are as in `a`. `touched` holds the channels with a moving rate.
    """
    held = {p for channel in touched + context for p, _, _ in channel} - moving
    need(all(at is not None and at[p] == a[p] for p in held), "the twins hold a rate at another value than the point")
    need(all(sum(a[p] / d for p, d, _ in c if p in held) < 1 for c in touched), "the moving rates have no room")
    tables = _seen_eigenvalues(touched, context, a)
    distinct = set()
    for slopes in (slopes for table in tables for slopes in table):
        form = {p: slope for p, slope in slopes.items() if p in moving}
        if form:
            form[_HELD] = sum((slope * a[p] for p, slope in slopes.items() if p in held), Fraction(0))
            distinct.add(frozenset(form.items()))
    linear_parts = [{p: slope for p, slope in form if p != _HELD} for form in distinct]
    need(rank(linear_parts, 2**61 - 1) == len(distinct), "the eigenvalues cannot be set independently")

    def ratios(by_check: list[Slopes]) -> list[Fraction]:
        pairs = [(_eigenvalue(slopes, a), _eigenvalue(slopes, b)) for slopes in by_check]
        need(all(x == y or x * y > 0 for x, y in pairs), "an eigenvalue changes sign between the twins")
        return [y / x if x else Fraction(1) for x, y in pairs]

    own_ratios = [ratios(table) for table in tables]
    need(any(ratio != 1 for values in own_ratios for ratio in values), "no eigenvalue differs between the twins")
    if context:
        need(all(prod(column) == 1 for column in zip(*own_ratios, strict=True)), "the twins differ")
        return
    # exp(W(v)), raised to a whole power, must be the same for both twins.
    totals: defaultdict[frozenset[int], Fraction] = defaultdict(lambda: Fraction(1))
    largest = max(map(len, own_ratios))
    for channel, values in zip(touched, own_ratios, strict=True):
        for syndrome, v in _span([channel]).items():
            factor = prod(1 / ratio if _is_odd(check, v) else ratio for check, ratio in enumerate(values))
            totals[syndrome] *= factor ** (largest // len(values)) if v else 1
    need(all(total == 1 for total in totals.values()), "the twins differ")


def _seen_eigenvalues(touched: list[Channel], context: list[Channel], point: Point) -> list[list[Slopes]]:
    """Return the eigenvalues of each touched channel that show in the syndromes, as [channel][check].

    With a context, these are at the checks on the joint span where no channel of the context has a zero eigenvalue.
    """
    if not context:
        return [_eigenvalue_slopes([channel])[0] for channel in touched]
    tables = _eigenvalue_slopes(touched + context)
    is_seen = [all(_eigenvalue(s, point) for s in column) for column in zip(*tables[len(touched) :], strict=True)]
    return [list(compress(table, is_seen)) for table in tables[: len(touched)]]


# Eigenvalues, the Jacobian and its rank


def hashed_point(model: dict[str, Any]) -> Point:
    """Draw rates from the hash of `model`, so that the writer of a certificate cannot choose them.

    Each rate is one of 2^64 values. No channel's total reaches 1/2, so every eigenvalue is positive.
    """
    seed, denominator = digest(model), 2**65 * max(map(len, model["channels"])) + 1
    return [Fraction(int(digest([seed, p])[:16], 16) + 1, denominator) for p in range(len(model["parameters"]))]


def jacobian_rows(channels: list[Channel], point: Point) -> list[Slopes]:
    """Return rows that have the same null space as the Jacobian J at `point`.

    Up to a constant factor, the row of a syndrome v ≠ 0 is the derivative of the sum of attenuations

        W(v) = Σᵢ (2/|Vᵢ|) Σₐ (−1)^(a·v) ln|λᵢ(a)|,

    over the channels whose span Vᵢ holds v. If an eigenvalue is zero there is no logarithm, and the rows are the
    derivatives of Πᵢ λᵢ(a) instead, which needs the joint span of all channels.
    """
    rows: defaultdict[object, Slopes] = defaultdict(lambda: defaultdict(Fraction))
    for channel in channels:
        # At zero rates every eigenvalue is 1, and an error adds only to the row of its own syndrome.
        if not any(point[p] for p, _, _ in channel):
            for p, divisor, syndrome in channel:
                rows[syndrome][p] += Fraction(1, divisor)
            continue
        span, by_check = _span([channel]), _eigenvalue_slopes([channel])[0]
        values = [_eigenvalue(slopes, point) for slopes in by_check]
        if not all(values):
            return list(_transformed_jacobian(channels, point))
        for p in {p for p, _, _ in channel}:
            column = _hadamard([slopes.get(p, 0) / value for slopes, value in zip(by_check, values, strict=True)])
            for syndrome, v in span.items():
                rows[syndrome][p] += column[v] / len(span)
    return [row for syndrome, row in rows.items() if syndrome]


def _transformed_jacobian(channels: list[Channel], point: Point) -> Iterator[Slopes]:
    """Yield the row ∂ Πᵢ λᵢ(a) / ∂θ for each check a. These rows are the Walsh-Hadamard transform of J."""
    for column in zip(*_eigenvalue_slopes(channels), strict=True):
        values = [_eigenvalue(slopes, point) for slopes in column]
        row: Slopes = defaultdict(Fraction)
        nonzero = prod(value for value in values if value)
        for slopes, value in zip(column, values, strict=True):
            # By the product rule, a channel contributes only if no other channel's eigenvalue is zero.
            if values.count(Fraction(0)) == (1 if value == 0 else 0):
                for p, slope in slopes.items():
                    row[p] += slope * nonzero / (value or 1)
        yield row


def rank(rows: Iterable[Slopes], modulus: int) -> int:
    """Return a lower bound on the rank of rational rows, by elimination modulo `modulus`.

    The modulus need not be prime. Each pivot is inverted, so it is a unit and the pivots' minor is not zero. A pivot or
    denominator without an inverse raises ValueError.
    """
    need(type(modulus) is int and modulus > 1, "the modulus must be a whole number above 1")
    pivots: dict[int, dict[int, int]] = {}
    for exact in sorted(rows, key=len):
        row = {p: r for p, x in exact.items() if (r := x.numerator * pow(x.denominator, -1, modulus) % modulus)}
        while row and (lead := max(row)) in pivots:
            factor = row[lead]
            row |= {p: (row.get(p, 0) - factor * x) % modulus for p, x in pivots[lead].items()}
            row = {p: x for p, x in row.items() if x}
        if row:
            inverse = pow(row[max(row)], -1, modulus)
            pivots[max(row)] = {p: x * inverse % modulus for p, x in row.items()}
    return len(pivots)


def _span(channels: list[Channel]) -> dict[frozenset[int], int]:
    """Map every sum of the channels' syndromes to a number, such that the numbers add by XOR as the syndromes do."""
    span: dict[frozenset[int], int] = {frozenset(): 0}
    for _, _, syndrome in (error for channel in channels for error in channel):
        if syndrome not in span:
            need(len(span) < 2**MAX_BITS, f"checking it would list more than 2^{MAX_BITS} syndromes")
            span |= {old ^ syndrome: len(span) + index for old, index in span.items()}
    return span


def _eigenvalue_slopes(channels: list[Channel]) -> list[list[Slopes]]:
    """Return λᵢ(a) − 1 = −2 Σₑ θₑ [a·s(e) odd] as linear forms [channel i][check a], on the channels' joint span."""
    span = _span(channels)
    tables: list[list[Slopes]] = [[{} for _ in span] for _ in channels]
    for channel, table in zip(channels, tables, strict=True):
        for p, divisor, syndrome in channel:
            for check, slopes in enumerate(table):
                if _is_odd(check, span[syndrome]):
                    slopes[p] = slopes.get(p, 0) - Fraction(2, divisor)
    return tables


def _parity_expectations(channels: list[Channel], point: Point) -> list[Fraction]:
    """Return E[(−1)^(a·S)] = Πᵢ λᵢ(a) for every check a. Together these fix the distribution of the syndrome S."""
    columns = zip(*_eigenvalue_slopes(channels), strict=True)
    return [prod((_eigenvalue(slopes, point) for slopes in column), start=Fraction(1)) for column in columns]


def _eigenvalue(slopes: Slopes, point: Point) -> Fraction:
    """Return the eigenvalue 1 + Σ slope × rate at `point`."""
    return sum((slope * point[p] for p, slope in slopes.items()), Fraction(1))


def _hadamard(values: list[Fraction]) -> list[Fraction]:
    """Return the Walsh-Hadamard transform Σₐ (−1)^(a·v) values[a] for each v. The length is a power of two."""
    if len(values) == 1:
        return values
    pairs = list(zip(_hadamard(values[: len(values) // 2]), _hadamard(values[len(values) // 2 :]), strict=True))
    return [x + y for x, y in pairs] + [x - y for x, y in pairs]


def _is_odd(check: int, syndrome: int) -> bool:
    return (check & syndrome).bit_count() % 2 == 1


def _channels_with(channels: list[Channel], parameters: set[int]) -> list[Channel]:
    return [channel for channel in channels if any(p in parameters for p, _, _ in channel)]


# Answers to `--ask`


def _check_answer(certificate: dict[str, Any], answer: dict[str, Any]) -> str:
    """Check one answer, and return why it holds.

    Its witness is either a test of the function's gradient, or twins on which the function provably differs.
    """
    model, name, function, witness = certificate["model"], answer["expression"], answer["function"], answer["witness"]
    channels, count = _channels_in(model), len(model["parameters"])
    at = None if certificate["at"] == "generic" else _read_point(certificate["at"], channels, count)
    if answer["learnable"] is None:
        # Version 2 gave every answer a witness.
        is_bare = witness["kind"] == ("random-point" if certificate["format_version"] == 2 else "none")
        need(is_bare, f"{name} is called undecided, but its witness is for an answer")
        return f"{name} is undecided"
    if answer["learnable"] is False and at is not None and witness.get("a") != certificate["at"]:
        need(not _is_stationary(model, function, channels, at), f"{name} is not shown to move at this very point")
    if witness["kind"] == "random-point":
        return _check_gradient(certificate, answer, channels, at)
    need(answer["learnable"] is False, f"a witness of kind {witness['kind']!r} cannot show that {name} is learnable")
    _check_twins(channels, count, at, witness)
    (a_low, a_high), (b_low, b_high) = (
        _value_bounds(function, _read_point(witness[side], channels, count)) for side in "ab"
    )
    need(a_high < b_low or b_high < a_low, f"{name} is not shown to differ between the twins")
    return f"{name} is not learnable: it differs between twins"


def _check_gradient(
    certificate: dict[str, Any], answer: dict[str, Any], channels: list[Channel], at: Point | None
) -> str:
    """Check an answer by the rule that a function is learnable exactly if its gradient is in the row space of J.

    The point and the prime both come from the hash, so that a writer can aim at neither. "Learnable" carries over to
    given rates only if the rank there is the generic one, on all detectors but those in the witness's `without`.
    """
    name, function, left_out = answer["expression"], answer["function"], set(answer["witness"].get("without", ()))
    seeded = certificate["model"] | {"function": function, "at": certificate["at"], "without": sorted(left_out)}
    channels = [[(p, divisor, flips - left_out) for p, divisor, flips in channel] for channel in channels]
    point, prime = hashed_point(seeded), _hashed_prime(seeded)
    rows, gradient = jacobian_rows(channels, point), _value_and_gradient(function, point, digest(seeded), prime)[1]
    generic_rank = rank(rows, prime)
    is_in_span = rank([*rows, gradient], prime) == generic_rank
    need(answer["learnable"] is is_in_span, f"the gradient of {name} does not bear out its answer")
    need(is_in_span or not left_out, f"fewer detectors cannot show that {name} is not learnable")
    if is_in_span and at is not None:
        old = " Version 2 did not look at the point: verify it again." if certificate["format_version"] == 2 else ""
        is_regular = rank(jacobian_rows(channels, at), prime) == generic_rank
        need(is_regular, f"the witness of {name} holds at generic rates, but the rank drops at this point.{old}")
        _value_bounds(function, at)
    relation = "is learnable: its gradient is" if is_in_span else "is not learnable: its gradient is not"
    return f"{name} {relation} a combination of the Jacobian's rows, at a point drawn from their hash"


def _is_stationary(model: dict[str, Any], function: Any, channels: list[Channel], at: Point) -> bool:
    """Return whether the rank at `at` is generic, and the function is constant to first order along the twins there.

    Equal rates can cause that even for a function that is not learnable at generic rates.
    """
    seeded = model | {"function": function, "at": list(map(str, at))}
    prime = _hashed_prime(seeded)
    try:
        _value_bounds(function, at)
        rows, gradient = jacobian_rows(channels, at), _value_and_gradient(function, at, digest(seeded), prime)[1]
    except (RejectedError, ArithmeticError):  # it is not smooth here, or the point is too singular to follow
        return False
    found = rank(rows, prime)
    return found == rank([*rows, gradient], prime) == rank(jacobian_rows(channels, hashed_point(seeded)), prime)


def _hashed_prime(content: Any) -> int:
    """Draw a probable prime of 96 bits from the hash of `content`.

    A composite number of that size passes these Fermat tests with a probability below 2^-40.
    """
    candidate = int(digest(["prime", content])[:24], 16) | 1 << 95 | 1
    while any(pow(base, candidate - 1, candidate) != 1 for base in (2, 3, 5, 7, 11, 13, 17, 19)):
        candidate += 2
    return candidate


def _read_terms(leaf: dict[str, Any]) -> tuple[Fraction, Slopes, list[tuple[Fraction, Slopes]]]:
    """Read a sum as its constant, its weights on the rates, and pairs (weight, c) for each −ln(1 − Σ c·θ)."""

    def slopes(pairs: list[Any]) -> Slopes:
        need(all(type(p) is int and p >= 0 for p, _ in pairs) and len(dict(pairs)) == len(pairs), "a term is malformed")
        return {parameter: number(weight) for parameter, weight in pairs}

    logs = [(number(weight), slopes(form)) for weight, form in leaf["logs"]]
    return number(leaf["constant"]), slopes(leaf["rates"]), logs


def _value_and_gradient(function: Any, point: Point, seed: str, prime: int) -> tuple[Fraction, Slopes]:
    """Return a function's value and gradient at `point`, modulo `prime`.

    Logarithms of distinct eigenvalues obey no algebraic equation with the rates, so each gets a value of its own that
    is drawn from `seed`. Their derivatives are exact.
    """
    gradient: defaultdict[int, Fraction] = defaultdict(Fraction)
    if isinstance(function, dict):
        value, rates, logs = _read_terms(function)
        gradient |= rates
        value += sum(weight * point[parameter] for parameter, weight in rates.items())
        for weight, form in logs:
            value += weight * int(digest([seed, sorted((p, str(c)) for p, c in form.items() if c)])[:16], 16)
            eigenvalue = 1 - sum(slope * point[parameter] for parameter, slope in form.items())
            for parameter, slope in form.items():
                gradient[parameter] += _modulo(weight * slope / eigenvalue, prime)
        return _modulo(value, prime), gradient
    operator, left, right = function
    (a, of_a), (b, of_b) = _value_and_gradient(left, point, seed, prime), _value_and_gradient(right, point, seed, prime)
    inverse = 1 / b if operator == "/" else Fraction(0)
    one = Fraction(1)
    # Each rule gives the value, and its derivatives by the left and the right operand.
    rules = {"+": (a + b, one, one), "*": (a * b, b, a), "/": (a * inverse, inverse, -a * inverse**2)}
    value, by_a, by_b = rules[operator]
    return _modulo(value, prime), {
        p: _modulo(by_a * of_a.get(p, Fraction(0)) + by_b * of_b.get(p, 0), prime) for p in {*of_a, *of_b}
    }


def _modulo(exact: Fraction, prime: int) -> Fraction:
    """Reduce a fraction modulo a prime, which keeps the numbers short."""
    return Fraction(exact.numerator * pow(exact.denominator, -1, prime) % prime)


def _value_bounds(function: Any, point: Point) -> Interval:
    """Return fractions below and above a function's true value at `point`, by interval arithmetic."""
    if isinstance(function, dict):
        value, rates, logs = _read_terms(function)
        value += sum(weight * point[parameter] for parameter, weight in rates.items())
        value -= sum(
            weight * _ln(abs(Fraction(1) - sum(c * point[p] for p, c in form.items()))) for weight, form in logs
        )
        error = sum((abs(weight) for weight, _ in logs), Fraction(0)) / 10 ** (_LOG_DIGITS - 10)
        return value - error, value + error
    operator, left, right = function
    a, b = _value_bounds(left, point), _value_bounds(right, point)
    if operator == "+":
        return a[0] + b[0], a[1] + b[1]
    need(operator == "*" or (operator == "/" and b[0] * b[1] > 0), "the function divides by zero at a twin")
    values = [x * y if operator == "*" else x / y for x in a for y in b]
    return min(values), max(values)


@lru_cache(maxsize=4096)
def _ln(exact: Fraction) -> Fraction:
    """Return ln of a positive fraction. Decimal rounds correctly, so the error is far below what `_value_bounds`
    allows.
    """
    context = Context(prec=_LOG_DIGITS)
    return Fraction(context.ln(Decimal(exact.numerator))) - Fraction(context.ln(Decimal(exact.denominator)))


# Running this file alone


def formula(function: Any, names: list[str]) -> str:
    """Write a function out with the rates' `names`. Long sums are cut short."""
    if not isinstance(function, dict):
        return f"({formula(function[1], names)}) {function[0]} ({formula(function[2], names)})"
    constant, rates, logs = _read_terms(function)
    terms = [str(constant)] if constant else []
    terms += [f"{weight} [{names[p]}]" for p, weight in rates.items()]
    terms += [f"{-w} ln(1{''.join(f' - {c} [{names[p]}]' for p, c in form.items())})" for w, form in logs]
    if len(terms) > _MOST_SHOWN:
        terms = [*terms[:_MOST_SHOWN], "..."]
    return " + ".join(terms) or "0"


def main(arguments: list[str]) -> int:
    """Check the certificate in the file that `arguments` names, which may be gzipped. Return the exit code."""
    sys.set_int_max_str_digits(MAX_DIGITS)
    try:
        (path,) = arguments
        data = Path(path).read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
        certificate = json.loads(data, object_pairs_hook=_without_repeats)
        if certificate["format"] != FORMAT or certificate["format_version"] not in VERSIONS:
            raise ValueError("its format is unknown here; one for every size needs family_checker.py")
    except (OSError, ValueError, KeyError, TypeError, EOFError, RecursionError) as error:
        print(f"usage: python checker.py CERTIFICATE ({error})", file=sys.stderr)
        return 2
    try:
        lines = [f"Valid     {certificate.get('verdict')}: {check(certificate)}"]
        for reason, answer in zip(check_answers(certificate), certificate.get("answers", ()), strict=True):
            # Only qecid can read an expression, so this shows what was proved.
            written = formula(answer["function"], certificate["model"]["parameters"])
            lines += [f"Valid     {reason}", f"          where that stands for {written}"]
        if "about" in certificate:
            lines.append("Note      its `about` fits this model, but only `qecid check` with the target can confirm it")
    except RejectedError as rejection:
        print(f"Rejected  {ascii(str(rejection))[1:-1]}")
        return 1
    print("\n".join(line if line.isprintable() and line.isascii() else ascii(line)[1:-1] for line in lines))
    return 3 if is_undecided(certificate) else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
