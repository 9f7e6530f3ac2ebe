"""Checks a certificate with Python's integers and fractions alone. It imports nothing from the rest of qecid.

Copy this file anywhere and run `python checker.py CERTIFICATE`. It exits with 0 if the certificate proves all that it
says, 1 if not, 2 if it cannot be read, and 3 if it says "undecided".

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
"""Its parameter, the divisor of that rate, and the detectors that it flips."""
Channel: TypeAlias = list[Error]
Point: TypeAlias = list[Fraction]
Slopes: TypeAlias = dict[int, Fraction]
Interval: TypeAlias = tuple[Fraction, Fraction]

FORMAT = "qecid-certificate"
VERSIONS = (1, 2, 3, 4)
MAX_BITS = 14
MAX_DIGITS = 200_000
_DIGITS = 120
_MOST_SHOWN = 30
_HELD = -1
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
_CHANNELS_OF_A_QUBIT = {"pauli": ["XYZ"], "depolarizing": ["XYZ"], "xz": ["X", "Z"], "x": ["X"], "z": ["Z"]}
_NOISE_WORDS = {kind: kind for kind in (*_CHANNELS_OF_A_QUBIT, "custom")} | {"independent": "dem", "gate": "gates"}
_NOTHING_ASSUMED: dict[str, Any] = {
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
_COUNTS = re.compile(
    r"""(?: \[\[(?P<qubits>[0-9]+),(?P<logical>[0-9]+)\]\]\ code,\ (?P<checks>N)\ checks?
            (?:\ \((?P<independent>N)\ independent\))? (?:,\ (?P<gauge>N)\ gauge\ qubits?)?
            (?:,\ (?P<repeat>N)\ rounds? (?P<final>\ and\ a\ perfect\ one)?)?
          | (?:(?P<experiments>N)\ experiments?\ with\ )? (?P<detectors>N)\ detectors?,\ N\ observables? )
        ;\ (?P<noise>[a-z]+ | one-\ and\ two-qubit | one-\ to\ (?P<weight>N)-qubit) (?P<misreads>\ and\ measurement)?
        \ noise:\ (?P<errors>N)\ errors?\ in\ (?P<channels>N)\ channels?,\ (?P<rates>N)\ rates?
    """.replace("N", "[0-9]+(?:,[0-9]{3})*"),
    re.VERBOSE,
)
"""The `read` of a certificate's `about`."""


class RejectedError(Exception):
    """The certificate does not prove its verdict."""


def need(condition: object, otherwise: str) -> None:
    if not condition:
        raise RejectedError(otherwise)


def _only(part: dict[str, Any], keys: str, where: str) -> None:
    """A key that is not checked could say anything, and a reader would take it as proved."""
    for key in sorted(part.keys() - set(keys.split())):
        raise RejectedError(f"{where} has the key {key!r}, which this checker does not know and cannot confirm")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """If a key is given twice, a reader may see one value while the other is checked."""
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return dict(pairs)


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def check(certificate: dict[str, Any]) -> str:
    """Returns why the verdict holds, or raises RejectedError."""
    reason = check_verdict(certificate)
    check_description(certificate)
    content = {key: value for key, value in certificate.items() if key != "sha256"}
    need(certificate.get("sha256") == digest(content), "it was changed after it was written: the checksum differs")
    return reason


def check_verdict(certificate: dict[str, Any]) -> str:
    try:
        return _check_witness(certificate)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ZeroDivisionError) as error:
        raise RejectedError(f"a part of it is missing or malformed ({type(error).__name__}: {error})") from None


def check_description(certificate: dict[str, Any]) -> None:
    """Rejects any key that is unknown, and an `about` that the certificate's own model contradicts."""
    try:
        _check_keys(certificate)
        if certificate["format_version"] >= 3:
            _check_about(certificate["about"], certificate["model"], certificate["format_version"])
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise RejectedError(f"a part of it is missing or malformed ({type(error).__name__}: {error})") from None


def _check_keys(certificate: dict[str, Any]) -> None:
    version, model = certificate["format_version"], certificate["model"]
    need(certificate["format"] == FORMAT and type(version) is int and version in VERSIONS, "its format is unknown")
    later = " answers" * (version >= 2) + " about" * (version >= 3)
    _only(certificate, "format format_version verdict at witness model sha256" + later, "the certificate")
    _only(model, "parameters channels", "the model")
    names = model["parameters"]
    need(_is_list(names, str) and len(set(names)) == len(names), "each rate must have a name of its own")
    for _, _, flips in (error for channel in model["channels"] for error in channel):
        need(_is_list(flips, int) and len(set(flips)) == len(flips), "an error lists a detector twice")
        need(min(flips, default=0) >= 0, "a detector has a negative number")
    _check_witness_keys(certificate["witness"], model, _WITNESS_KEYS)
    need(certificate["at"] == "generic" or "point" not in certificate["witness"], "it gives two points")
    need(_is_list(certificate.get("answers", []), dict), "the answers must be a list")
    for answer in certificate.get("answers", ()):
        _only(answer, "expression learnable function witness", "an answer")
        need(type(answer["expression"]) is str, "an expression must be text")
        _check_witness_keys(answer["witness"], model, _WITNESS_KEYS | {"random-point": "without"})
        _check_function_keys(answer["function"], len(names))


def _is_list(value: Any, kind: type) -> bool:
    return type(value) is list and all(type(item) is kind for item in value)


def _check_witness_keys(witness: dict[str, Any], model: dict[str, Any], known: dict[str, str]) -> None:
    need(witness["kind"] in known, "the kind of witness is unknown")
    _only(witness, "kind " + known[witness["kind"]], "a witness")
    for key, among in (("moving", "parameters"), ("parameters", "parameters"), ("context", "channels")):
        listed = witness.get(key, [])
        is_inside = _is_list(listed, int) and all(0 <= index < len(model[among]) for index in listed)
        need(is_inside, f"a witness's {key!r} must list {among} of the model")
    need(_is_list(witness.get("without", []), int), "a witness's 'without' must list detectors")


def _check_function_keys(function: Any, count: int) -> None:
    if isinstance(function, dict):
        _only(function, "constant rates logs", "a function")
        _, rates, logs = _terms(function)
        forms = [rates, *(form for _, form in logs)]
        need(all(p < count for form in forms for p in form), "a function has a rate that the model lacks")
    else:
        operator, left, right = function
        need(operator in ("+", "*", "/"), "a function has an unknown operator")
        _check_function_keys(left, count)
        _check_function_keys(right, count)


def _check_about(about: dict[str, Any], model: dict[str, Any], version: int) -> None:
    """The counts must be the model's, and each thing that `about` says twice must be said alike."""
    known = "name read noise tie_by add_noise weight repeat final_round stabilizers sha256"
    _only(about, known + " assumptions" * (version >= 4), "its `about`")
    need(type(about["name"]) is str and _is_list(about["tie_by"], str), "its name and its keys to tie by must be text")
    need(about["sha256"] is None or re.fullmatch("[0-9a-f]{64}", about["sha256"]), "its target's hash is malformed")
    read = _COUNTS.fullmatch(about["read"])
    if read is None:
        raise RejectedError("its `about` has a `read` that this checker does not know and cannot confirm")
    said = {key: int(text.replace(",", "")) for key, text in read.groupdict().items() if text and text[0].isdigit()}
    channels = _channels_in(model)
    errors = [error for channel in channels for error in channel]
    for what, count in (("rates", len(model["parameters"])), ("channels", len(channels)), ("errors", len(errors))):
        need(said[what] == count, f"it says that it is about {said[what]:,} {what}, but its model has {count:,}")

    kind, is_code = "pairs" if "-qubit" in read["noise"] else _NOISE_WORDS[read["noise"]], "qubits" in said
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
    _only(assumed, " ".join(["noise", *_NOTHING_ASSUMED]), "its assumptions")
    for key, default in _NOTHING_ASSUMED.items():
        need(key == "add_noise" or type(assumed[key]) is type(default), f"the {key} of its assumptions is malformed")
    is_circuit, is_built_in = assumed["noise"] in ("dem", "gates"), assumed["noise"] in _CHANNELS_OF_A_QUBIT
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
    for key in sorted(_NOTHING_ASSUMED.keys() - may_differ - {"ties"}):
        need(assumed[key] == _NOTHING_ASSUMED[key], f"the {key} of its assumptions cannot apply to such a target")
    need(assumed["within"] in ("checks", "all", "listed"), "it is unknown where its heavier errors lie")
    need((assumed["within"] == "listed") == bool(assumed["pairs"]), "it must list pairs just if it says that it does")
    for one in assumed["experiments"]:
        _check_assumptions(one)


def _check_stabilizers(about: dict[str, Any], said: dict[str, int]) -> None:
    """The stabilizers must be those of the hash, and make a code with the stated numbers of qubits."""
    stabilizers, n = about["stabilizers"], said["qubits"]
    fits = _is_list(stabilizers, str) and all(len(one) == n and set(one) <= set("IXYZ") for one in stabilizers)
    need(fits and len(stabilizers) == said["checks"], "its stabilizers do not fit the stated size of its code")
    rows = [
        [q for q in range(n) if one[q] in "XY"] + [n + q for q in range(n) if one[q] in "YZ"] for one in stabilizers
    ]
    need(about["sha256"] == hashlib.sha256(repr(rows).encode()).hexdigest(), "its stabilizers do not have their hash")
    pivots: dict[int, int] = {}
    for row in rows:
        bits = sum(1 << column for column in row)
        while bits and bits.bit_length() in pivots:
            bits ^= pivots[bits.bit_length()]
        pivots |= {bits.bit_length(): bits} if bits else {}
    for one, other in combinations(pivots.values(), 2):
        need(not _odd(one, other >> n | other % 2**n << n), "its stabilizers do not commute")
    counts = said.get("independent", said["checks"]), n - said["logical"] - said.get("gauge", 0)
    need(counts == (len(pivots), len(pivots)), "its stabilizers do not leave the stated number of logical qubits")


def _check_noise_on_code(about: dict[str, Any], model: dict[str, Any], facts: dict[str, Any]) -> None:
    """Builds the stated noise on the stated stabilizers. The model must have the same errors, in the same order."""
    stabilizers, assumed = about["stabilizers"], about.get("assumptions")
    checks, rounds = len(stabilizers), facts["repeat"]
    stored = _channels_in(model)
    in_a_round = len(stored) // rounds
    if assumed:
        choices = [(assumed["noise"], assumed["within"], assumed["pairs"])]
    else:
        # Version 3 does not say which noise lies under heavier errors, nor where those lie.
        kinds = list(_CHANNELS_OF_A_QUBIT) if facts["noise"] == "pairs" else [facts["noise"]]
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
    """The errors on a code's qubits in one round, each with its name, divisor and syndrome.

    The result is empty if they cannot be those of `stored`, the model's first round.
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
        for letters in _CHANNELS_OF_A_QUBIT[kind]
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


def _channels_in(model: dict[str, Any]) -> list[Channel]:
    return [[(p, d, frozenset(flips)) for p, d, flips in channel] for channel in model["channels"]]


def _check_witness(certificate: dict[str, Any]) -> str:
    count = len(certificate["model"]["parameters"])
    channels = _channels_in(certificate["model"])
    errors = [error for channel in channels for error in channel]
    need(all(type(n) is int for p, d, flips in errors for n in (p, d, *flips)), "the model must hold whole numbers")
    need(count and {p for p, _, _ in errors} == set(range(count)), "the errors and the parameters do not match")
    need(all(divisor > 0 for _, divisor, _ in errors), "a divisor is not positive")
    at = None if certificate["at"] == "generic" else _point(certificate["at"], channels, count)
    witness, kind = certificate["witness"], certificate["witness"]["kind"]
    verdict = {"full-rank": "identifiable", "none": "undecided"}.get(kind, "not-identifiable")
    need(certificate["verdict"] == verdict, f"a witness of kind {kind!r} cannot prove this verdict")

    if kind == "none":
        return "it claims nothing"
    if kind == "full-rank":
        rows = jacobian_rows(channels, _point(witness["point"], channels, count) if at is None else at)
        need(rank(rows, witness["modulus"]) == count, "the Jacobian does not have full rank")
        return "the Jacobian has full rank"
    if kind == "counting":
        crowd = set(witness["parameters"])
        reached = {v for channel in _touched(channels, crowd) for v in _span([channel]) if v}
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
    a, b = (_point(witness[side], channels, count) for side in "ab")
    changed = {p for p in range(count) if a[p] != b[p]}
    need(changed, "the twins are the same rates")
    if witness["kind"] == "within-channels":
        for channel in _touched(channels, changed):
            need(_transform([channel], a) == _transform([channel], b), "the twins differ in some channel")
        return "no channel's syndromes change along a line through any rates"
    moving = changed | set(witness.get("moving", ()))
    touched = _touched(channels, moving)
    # Channels outside the witness stay as they are, and adding the same noise to both twins keeps them twins.
    context = [channels[index] for index in sorted(set(witness["context"])) if index >= 0]
    need(not _touched(context, moving), "the context must stay as it is")
    if witness["kind"] == "scaling":
        _check_scaling(touched, context, moving, at, a, b)
        return "eigenvalues trade factors between the twins, and by any smaller amount too"
    need(witness["kind"] in ("line", "mirror"), "the kind of witness is unknown")
    centre = a if witness["kind"] == "line" else [(x + y) / 2 for x, y in zip(a, b, strict=True)]
    need(centre == at, "the twins do not close in on the point")
    # Both sides are polynomials in t, of degree at most the number of channels that change.
    for t in range(1, len(touched) + 1):
        sides = [[c + t * (x - c) for c, x in zip(centre, twin, strict=True)] for twin in (a, b)]
        need(_transform(touched + context, sides[0]) == _transform(touched + context, sides[1]), "the twins differ")
    return "twins close in on the point along a straight line"


def _check_scaling(
    touched: list[Channel], context: list[Channel], moving: set[int], at: Point | None, a: Point, b: Point
) -> None:
    """If the distinct eigenvalues are independent, any power of their ratios gives twins anywhere in the slice."""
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
            factor = prod(1 / ratio if _odd(check, v) else ratio for check, ratio in enumerate(values))
            totals[syndrome] *= factor ** (largest // len(values)) if v else 1
    need(all(total == 1 for total in totals.values()), "the twins differ")


def _seen_eigenvalues(touched: list[Channel], context: list[Channel], point: Point) -> list[list[Slopes]]:
    """Each touched channel's eigenvalues. With a context, those at the joint checks where it has no zero."""
    if not context:
        return [_slopes([channel])[0] for channel in touched]
    tables = _slopes(touched + context)
    is_seen = [all(_eigenvalue(s, point) for s in column) for column in zip(*tables[len(touched) :], strict=True)]
    return [list(compress(table, is_seen)) for table in tables[: len(touched)]]


def hashed_point(model: dict[str, Any]) -> Point:
    """Small rates that the writer of a certificate cannot choose."""
    seed, denominator = digest(model), 2**65 * max(map(len, model["channels"])) + 1
    return [Fraction(int(digest([seed, p])[:16], 16) + 1, denominator) for p in range(len(model["parameters"]))]


def jacobian_rows(channels: list[Channel], point: Point) -> list[Slopes]:
    """Rows with the null space of J: the derivatives of W(v), or with a zero eigenvalue those of Π λ_i(a)."""
    rows: defaultdict[object, Slopes] = defaultdict(lambda: defaultdict(Fraction))
    for channel in channels:
        if not any(point[p] for p, _, _ in channel):
            for p, divisor, syndrome in channel:
                rows[syndrome][p] += Fraction(1, divisor)
            continue
        span, by_check = _span([channel]), _slopes([channel])[0]
        values = [_eigenvalue(slopes, point) for slopes in by_check]
        if not all(values):
            return list(_transformed_jacobian(channels, point))
        for p in {p for p, _, _ in channel}:
            column = _hadamard([slopes.get(p, 0) / value for slopes, value in zip(by_check, values, strict=True)])
            for syndrome, v in span.items():
                rows[syndrome][p] += column[v] / len(span)
    return [row for syndrome, row in rows.items() if syndrome]


def _transformed_jacobian(channels: list[Channel], point: Point) -> Iterator[Slopes]:
    for column in zip(*_slopes(channels), strict=True):
        values = [_eigenvalue(slopes, point) for slopes in column]
        row: Slopes = defaultdict(Fraction)
        nonzero = prod(value for value in values if value)
        for slopes, value in zip(column, values, strict=True):
            for p, slope in slopes.items() if values.count(Fraction(0)) == (value == 0) else ():
                row[p] += slope * nonzero / (value or 1)
        yield row


def rank(rows: Iterable[Slopes], modulus: int) -> int:
    """A lower bound on the rank, for any modulus: each pivot is a unit, so their minor is not zero."""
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
    """Every sum of the channels' syndromes, numbered so that the numbers add by XOR."""
    span: dict[frozenset[int], int] = {frozenset(): 0}
    for _, _, syndrome in (error for channel in channels for error in channel):
        if syndrome not in span:
            need(len(span) < 2**MAX_BITS, f"checking it would list more than 2^{MAX_BITS} syndromes")
            span |= {old ^ syndrome: len(span) + index for old, index in span.items()}
    return span


def _slopes(channels: list[Channel]) -> list[list[Slopes]]:
    """λ_i(a) − 1 as a linear form in the rates, for each channel i and each check a on their joint span."""
    span = _span(channels)
    tables: list[list[Slopes]] = [[{} for _ in span] for _ in channels]
    for channel, table in zip(channels, tables, strict=True):
        for p, divisor, syndrome in channel:
            for slopes in (slopes for check, slopes in enumerate(table) if _odd(check, span[syndrome])):
                slopes[p] = slopes.get(p, 0) - Fraction(2, divisor)
    return tables


def _transform(channels: list[Channel], point: Point) -> list[Fraction]:
    """E[(−1)^(a·S)] for every check a, which fixes the distribution of S."""
    columns = zip(*_slopes(channels), strict=True)
    return [prod((_eigenvalue(slopes, point) for slopes in column), start=Fraction(1)) for column in columns]


def _eigenvalue(slopes: Slopes, point: Point) -> Fraction:
    return sum((slope * point[p] for p, slope in slopes.items()), Fraction(1))


def _hadamard(values: list[Fraction]) -> list[Fraction]:
    if len(values) == 1:
        return values
    pairs = list(zip(_hadamard(values[: len(values) // 2]), _hadamard(values[len(values) // 2 :]), strict=True))
    return [x + y for x, y in pairs] + [x - y for x, y in pairs]


def _odd(check: int, syndrome: int) -> bool:
    return (check & syndrome).bit_count() % 2 == 1


def _touched(channels: list[Channel], parameters: set[int]) -> list[Channel]:
    return [channel for channel in channels if any(p in parameters for p, _, _ in channel)]


def number(text: str) -> Fraction:
    need(re.fullmatch("-?[0-9]+(/[0-9]+)?", text), "a number is not written as a fraction")
    return Fraction(text)


def _point(rates: list[str], channels: list[Channel], count: int) -> Point:
    need(isinstance(rates, list) and len(rates) == count, "a point must give one rate for each parameter")
    point = [number(rate) for rate in rates]
    need(all(0 <= rate <= 1 for rate in point), "a rate is not between 0 and 1")
    need(all(sum(point[p] / d for p, d, _ in channel) <= 1 for channel in channels), "a channel's rates sum past 1")
    return point


def check_answers(certificate: dict[str, Any]) -> list[str]:
    """Returns why each answer holds, or raises RejectedError. The rest of the certificate has been checked."""
    try:
        return [_check_answer(certificate, answer) for answer in certificate.get("answers", ())]
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError) as error:
        raise RejectedError(f"an answer is missing a part or malformed ({type(error).__name__})") from None


def _check_answer(certificate: dict[str, Any], answer: dict[str, Any]) -> str:
    model, name, function, witness = certificate["model"], answer["expression"], answer["function"], answer["witness"]
    channels, count = _channels_in(model), len(model["parameters"])
    at = None if certificate["at"] == "generic" else _point(certificate["at"], channels, count)
    if answer["learnable"] is None:
        # Version 2 gave every answer a witness.
        is_bare = witness["kind"] == ("random-point" if certificate["format_version"] == 2 else "none")
        need(is_bare, f"{name} is called undecided, but its witness is for an answer")
        return f"{name} is undecided"
    if answer["learnable"] is False and at is not None and witness.get("a") != certificate["at"]:
        need(not _is_still(model, function, channels, at), f"{name} is not shown to move at this very point")
    if witness["kind"] == "random-point":
        return _check_gradient(certificate, answer, channels, at)
    need(answer["learnable"] is False, f"a witness of kind {witness['kind']!r} cannot show that {name} is learnable")
    _check_twins(channels, count, at, witness)
    (a_low, a_high), (b_low, b_high) = (_bounds(function, _point(witness[side], channels, count)) for side in "ab")
    need(a_high < b_low or b_high < a_low, f"{name} is not shown to differ between the twins")
    return f"{name} is not learnable: it differs between twins"


def _check_gradient(
    certificate: dict[str, Any], answer: dict[str, Any], channels: list[Channel], at: Point | None
) -> str:
    """At a point and modulo a prime that both come from the hash, so that a writer can aim at neither."""
    name, function, left_out = answer["expression"], answer["function"], set(answer["witness"].get("without", ()))
    seeded = certificate["model"] | {"function": function, "at": certificate["at"], "without": sorted(left_out)}
    channels = [[(p, divisor, flips - left_out) for p, divisor, flips in channel] for channel in channels]
    point, prime = hashed_point(seeded), _hashed_prime(seeded)
    rows, gradient = jacobian_rows(channels, point), _tangent(function, point, digest(seeded), prime)[1]
    generic_rank = rank(rows, prime)
    is_in_span = rank([*rows, gradient], prime) == generic_rank
    need(answer["learnable"] is is_in_span, f"the gradient of {name} does not bear out its answer")
    need(is_in_span or not left_out, f"fewer detectors cannot show that {name} is not learnable")
    if is_in_span and at is not None:
        old = " Version 2 did not look at the point: verify it again." * (certificate["format_version"] == 2)
        is_regular = rank(jacobian_rows(channels, at), prime) == generic_rank
        need(is_regular, f"the witness of {name} holds at generic rates, but the rank drops at this point.{old}")
        _bounds(function, at)
    relation = "is learnable: its gradient is" if is_in_span else "is not learnable: its gradient is not"
    return f"{name} {relation} a combination of the Jacobian's rows, at a point drawn from their hash"


def _is_still(model: dict[str, Any], function: Any, channels: list[Channel], at: Point) -> bool:
    """Whether equal rates keep it constant, to first order, along the twins of a point where the rank is generic."""
    seeded = model | {"function": function, "at": list(map(str, at))}
    prime = _hashed_prime(seeded)
    try:
        _bounds(function, at)
        rows, gradient = jacobian_rows(channels, at), _tangent(function, at, digest(seeded), prime)[1]
    except (RejectedError, ArithmeticError):  # it is not smooth here, or the point is too singular to follow
        return False
    found = rank(rows, prime)
    return found == rank([*rows, gradient], prime) == rank(jacobian_rows(channels, hashed_point(seeded)), prime)


def _hashed_prime(content: Any) -> int:
    """Of 96 bits. A composite number of that size passes these tests of Fermat's with a chance below 2^-40."""
    candidate = int(digest(["prime", content])[:24], 16) | 1 << 95 | 1
    while any(pow(base, candidate - 1, candidate) != 1 for base in (2, 3, 5, 7, 11, 13, 17, 19)):
        candidate += 2
    return candidate


def _terms(leaf: dict[str, Any]) -> tuple[Fraction, Slopes, list[tuple[Fraction, Slopes]]]:
    def slopes(pairs: list[Any]) -> Slopes:
        need(all(type(p) is int and p >= 0 for p, _ in pairs) and len(dict(pairs)) == len(pairs), "a term is malformed")
        return {parameter: number(weight) for parameter, weight in pairs}

    logs = [(number(weight), slopes(form)) for weight, form in leaf["logs"]]
    return number(leaf["constant"]), slopes(leaf["rates"]), logs


def _tangent(function: Any, point: Point, seed: str, prime: int) -> tuple[Fraction, Slopes]:
    """The value and the gradient, where each distinct logarithm has a value drawn from the seed."""
    gradient: defaultdict[int, Fraction] = defaultdict(Fraction)
    if isinstance(function, dict):
        value, rates, logs = _terms(function)
        gradient |= rates
        value += sum(weight * point[parameter] for parameter, weight in rates.items())
        for weight, form in logs:
            value += weight * int(digest([seed, sorted((p, str(c)) for p, c in form.items() if c)])[:16], 16)
            eigenvalue = 1 - sum(slope * point[parameter] for parameter, slope in form.items())
            for parameter, slope in form.items():
                gradient[parameter] += _small(weight * slope / eigenvalue, prime)
        return _small(value, prime), gradient
    operator, left, right = function
    (a, of_a), (b, of_b) = _tangent(left, point, seed, prime), _tangent(right, point, seed, prime)
    inverse = 1 / b if operator == "/" else Fraction(0)
    one = Fraction(1)
    value, by_a, by_b = {"+": (a + b, one, one), "*": (a * b, b, a), "/": (a * inverse, inverse, -a * inverse**2)}[
        operator
    ]
    return _small(value, prime), {
        p: _small(by_a * of_a.get(p, Fraction(0)) + by_b * of_b.get(p, 0), prime) for p in {*of_a, *of_b}
    }


def _small(exact: Fraction, prime: int) -> Fraction:
    return Fraction(exact.numerator * pow(exact.denominator, -1, prime) % prime)


def _bounds(function: Any, point: Point) -> Interval:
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
    need(operator == "*" or (operator == "/" and b[0] * b[1] > 0), "the function divides by zero at a twin")
    values = [x * y if operator == "*" else x / y for x in a for y in b]
    return min(values), max(values)


@lru_cache(maxsize=4096)
def _ln(exact: Fraction) -> Fraction:
    """Decimal's logarithm is correctly rounded, so the error is far below what `_bounds` allows."""
    context = Context(prec=_DIGITS)
    return Fraction(context.ln(Decimal(exact.numerator))) - Fraction(context.ln(Decimal(exact.denominator)))


def formula(function: Any, names: list[str]) -> str:
    """A function written out, with long sums cut short."""
    if not isinstance(function, dict):
        return f"({formula(function[1], names)}) {function[0]} ({formula(function[2], names)})"
    constant, rates, logs = _terms(function)
    terms = [str(constant)] * bool(constant) + [f"{weight} [{names[p]}]" for p, weight in rates.items()]
    terms += [f"{-w} ln(1{''.join(f' - {c} [{names[p]}]' for p, c in form.items())})" for w, form in logs]
    return " + ".join(terms[:_MOST_SHOWN] + ["..."] * (len(terms) > _MOST_SHOWN)) or "0"


def is_undecided(certificate: dict[str, Any]) -> bool:
    """As `qecid verify` judges: by the answers, if there are any."""
    verdicts = [answer["learnable"] for answer in certificate.get("answers", ())]
    return None in verdicts if verdicts else bool(certificate["verdict"] == "undecided")


def main(arguments: list[str]) -> int:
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
