"""What a certificate holds: the model, what it is about, and the witnesses, in the form that checker.py reads.

Nothing here decides whether a witness is good. The functions propose candidates, and certificates.py keeps the first
that the checker accepts. The `check_…` functions confirm what the stand-alone checker cannot, because it needs qecid's
readers: that a certificate is about a given target, and that its functions are what their expressions say.
docs/certificates.md gives the format.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import reduce
from typing import Any, get_args

import numpy as np

from qecid import gf2
from qecid.errors import InputError, quoted
from qecid.files.rates import Rates, own_point, resolve_point
from qecid.identify import ranks
from qecid.identify.answers import Answer
from qecid.identify.expressions import Expression, Linear, parse_questions
from qecid.identify.jacobians import null_space_at_zero, singular_channels
from qecid.identify.ranks import Analysis
from qecid.identify.twins import Family
from qecid.identify.verification import Verification
from qecid.model.built_in_codes import built_in_code, is_built_in
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import NoiseModel, Point, channels_of
from qecid.model.records import Assumptions, Kind
from qecid.model.stim_text import exact_source
from qecid.proofs import checker
from qecid.proofs.checker import MOST_LETTERS, need
from qecid.text import exact_text, from_flint

_LONGEST_NAME = 200
"""The length at which `load` cuts off a target's name. So long a name may be incomplete, and is not looked up."""
SAME_FLAGS = "Give the targets, in their order, and the flags that `verify` had"
"""The remedy that ends each message about a certificate that does not fit its target."""
_MODULI = (2**61 - 1, 2**127 - 1, 2**521 - 1)
"""Mersenne primes to try in turn for a `full-rank` witness, in case one divides a minor or a denominator."""


# Models, functions and rates in the checker's form


def model_to_json(model: NoiseModel) -> dict[str, Any]:
    """Write a model as the names of its `parameters`, and `channels` of errors [parameter, divisor, detectors]."""
    columns = model.error_parameter.tolist(), model.error_divisor.tolist(), gf2.supports(model.detectors)
    errors = [list(error) for error in zip(*columns, strict=True)]
    return {
        "parameters": list(model.parameters),
        "channels": [errors[channel.start : channel.stop] for channel in model.channels],
    }


def function_to_json(expression: Expression) -> Any:
    """Write an expression as [operator, left, right], or as a sum of a `constant`, `rates` and `logs`."""
    if not isinstance(expression, Linear):
        return [expression.operator, function_to_json(expression.left), function_to_json(expression.right)]
    return {
        "constant": exact_text(Fraction(expression.constant)),
        "rates": [[parameter, exact_text(weight)] for parameter, weight in expression.rates.items()],
        "logs": [
            [exact_text(weight), [[p, exact_text(c)] for p, c in form]] for form, weight in expression.logs.items()
        ],
    }


def point_to_json(point: Point) -> list[str]:
    """Write each rate as an exact fraction in text, like `1/100`."""
    return [exact_text(rate) for rate in point]


# Candidate witnesses


def verdict_witnesses(
    result: Verification, model_json: dict[str, Any], point: Point | None
) -> Iterator[dict[str, Any]]:
    """Yield candidate witnesses for a verdict, the simplest first.

    Args:
        result: The verification to certify.
        model_json: Its model as `model_to_json` wrote it, from whose hash the checker draws its random point.
        point: The rates at which the verdict holds, or None for generic rates.
    """
    model = result.model
    if result.verdict == "undecided":
        yield {"kind": "none"}
    elif result.identifiable:
        # Full rank at any one point proves it for generic rates. Zero is the cheapest point, if it will do.
        place = {}
        if point is None:
            place["point"] = point_to_json(
                ranks.random_point(model) if null_space_at_zero(model) else ranks.zero_point(model)
            )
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
            vector = min(analysis.null_space_at(checker.hashed_point(model_json)).basis, key=len)
            entries = [from_flint(vector[p]) if p in vector else Fraction(0) for p in range(model.num_parameters)]
            yield {"kind": "random-point", "null_vector": point_to_json(entries)}


def answer_witnesses(model: NoiseModel, answer: Answer) -> Iterator[dict[str, Any]]:
    """Yield candidate witnesses for one answer to `--ask`: twins if there are any, and then the test of its
    gradient.
    """
    if answer.learnable is None:
        yield {"kind": "none"}
        return
    if (family := answer.family) and family.is_everywhere and family.kind == "line":
        yield _twin_witness(family, []) | {"kind": "within-channels"}
    elif family:
        yield from (_twin_witness(family, context) for context in _contexts(model, family.a, family))
    yield {"kind": "random-point"} | ({"without": list(answer.left_out)} if answer.left_out else {})


def _twin_witness(family: Family, context: list[int]) -> dict[str, Any]:
    """Write a family's twins as a witness, with the channels in `context` to hide their difference."""
    moving = {"moving": family.moving} if family.kind == "scaling" else {}
    return {
        "kind": family.kind,
        "a": point_to_json(family.a),
        "b": point_to_json(family.b),
        **moving,
        "context": context,
    }


def _contexts(model: NoiseModel, point: Point, family: Family) -> Iterator[list[int]]:
    """Yield ever larger contexts for a family of twins, starting with the empty one.

    Some twins agree only because other channels have zero eigenvalues, which hide their difference. The checker must
    list the joint span of all channels that it is given, so the nearest such channels are added one at a time. The
    limit on their number is a generous multiple of the bits that the checker can list.
    """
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


# What a certificate is about. The checker alone can read neither a target nor an expression.


def about(model: NoiseModel) -> dict[str, Any]:
    """Describe a model's target for a certificate's `about`: its name, counts, assumptions and hash."""
    code, history = model.code, model.history
    name = history.name or "a target without a name"
    # A file may be called `steane` and hold any code.
    is_a_file = any(os.path.basename(path) == name.partition("^")[0] for path in history.files)
    found: dict[str, Any] = {"name": f"./{name}" if is_a_file and is_built_in(name) else name, "read": model.counts()}
    found |= {"noise": model.kind, "tie_by": list(history.keys), "add_noise": history.added and history.added[1]}
    if code is not None:
        found |= {"weight": history.weight, "repeat": model.rounds.noisy, "final_round": model.rounds.has_final}
    if code is not None and code.num_checks * code.num_qubits <= MOST_LETTERS:
        found["stabilizers"] = list(code.stabilizers)
    return found | {"assumptions": model.assumptions.to_json(), "sha256": _fingerprint(model)}


def about_text(named: dict[str, Any]) -> str:
    """Put a certificate's `about` in words. Before version 4 it holds only some of the assumptions."""
    if "assumptions" in named:
        return f"{named['name']}: {named['read']}; with {Assumptions.from_json(named['assumptions']).text()}"
    changes = Assumptions(named["noise"], add_noise=named["add_noise"], tie_by=named["tie_by"]).changes()
    text = f"{named['name']}: {named['read']}"
    return f"{text}; with {', '.join(changes)}" if changes else text


def check_target(
    certificate: dict[str, Any], model: NoiseModel, at: Rates | None, ask: str | Iterable[str] | None
) -> None:
    """Raise `checker.RejectedError` unless a certificate is about this model, these rates and these questions.

    `at` and `ask` are as for `verify`. If `at` is None and the target has no rates of its own, any point will do.
    """
    stored, own = certificate["model"], model_to_json(model)
    need(stored["parameters"] == own["parameters"], f"its rates are not this target's. {SAME_FLAGS}")
    need(stored["channels"] == own["channels"], f"its errors have other syndromes than this target's. {SAME_FLAGS}")
    if "about" in certificate:
        _check_about_fits(certificate, model)
    is_generic = isinstance(at, str) and at.lower() == "generic"
    point = None
    if not is_generic:
        point = own_point(model) if at is None else resolve_point(model, at)
    if point is not None or is_generic:
        place = "generic" if point is None else point_to_json(point)
        need(certificate["at"] == place, f"it holds at other rates than these. {SAME_FLAGS}, with its --at")
    answered = [_in_order(answer["function"]) for answer in certificate.get("answers", ())]
    for question in parse_questions(model, ask):
        need(_in_order(function_to_json(question.expression)) in answered, f"it does not answer {question.text}")


def check_expressions(certificate: dict[str, Any]) -> None:
    """Raise `checker.RejectedError` unless each answer's function is what its expression says."""
    if not certificate.get("answers"):
        return
    named = certificate.get("about")
    stated = named.get("noise") if isinstance(named, dict) else None
    # Before version 3 the kind was not stored. Only these read an expression differently.
    kinds: list[Any] = [stated] if stated in get_args(Kind) else ["gates", "custom"]
    models = [_model_in(certificate["model"], kind) for kind in kinds]
    for answer in certificate["answers"]:
        meanings = []
        for model in models:
            with suppress(InputError):
                (question,) = parse_questions(model, str(answer["expression"]))
                meanings.append(_in_order(function_to_json(question.expression)))
        need(_in_order(answer["function"]) in meanings, f"the function that it proves is not {answer['expression']}")


def check_name(certificate: dict[str, Any]) -> bool:
    """Reject a certificate that names a built-in code but is about another. Return whether it is about that code."""
    named = certificate.get("about")
    if not named or len(named["name"]) >= _LONGEST_NAME or " experiment" in named["read"]:
        return False
    try:
        code = built_in_code(named["name"])
    except InputError:
        return False
    is_same = named["sha256"] == _fingerprint_of_code(code)
    is_same &= named.get("assumptions", {}).get("levels", code.levels) == code.levels
    # Version 3 wrote the name of a file called `steane` as it did the built-in code's, whose checks may differ.
    may_be_a_file = certificate["format_version"] == 3 and ":" not in named["name"]
    may_be_a_file &= named["read"].startswith(f"[[{code.num_qubits},{code.num_logical_qubits}]]")
    need(is_same or may_be_a_file, f"it names {quoted(named['name'])}, but its checks are not those of that code")
    return bool(is_same)


def _check_about_fits(certificate: dict[str, Any], model: NoiseModel) -> None:
    """Check that all that `about` says is true of the target, though the flags may be spelled in another way."""
    named = certificate["about"]
    assumed = named.get("assumptions")
    if assumed and assumed["ties"] != model.assumptions.to_json()["ties"]:
        with suppress(InputError):
            tied = reduce(NoiseModel.tied, assumed["ties"], model.history.before_ties or model)
            model = tied if model_to_json(tied) == certificate["model"] else model
    own = about(model)
    # Version 3 called the errors of several experiments "one- and two-qubit" at any weight.
    is_vague = not assumed and model.is_joint
    read = {re.sub("one- .*-qubit", "", one["read"]) if is_vague else one["read"] for one in (named, own)}
    is_same = named["sha256"] == own["sha256"] and len(read) == 1
    need(is_same, f"it has this target's model, but names another target: {quoted(named['name'])}")
    said = assumed or {key: named[key] for key in ("tie_by", "add_noise")}
    true = own["assumptions"] if assumed else own
    # In a small code, different choices of these can give one model, and the checker has confirmed the stated one.
    confirmed = {"within", "pairs"} if "stabilizers" in named else set()
    confirmed |= {"levels"} if check_name(certificate) else set()
    for key in said:
        need(key in confirmed or said[key] == true[key], f"what it says of {key!r} is not so here. {SAME_FLAGS}")


def _fingerprint(model: NoiseModel) -> str | None:
    """Hash a code's checks, or a circuit with its loops unrolled, or the hashes of several experiments.

    A detector error model gets None, since the certificate's model says all that there is to it.
    """
    if model.is_joint:
        return hashlib.sha256(repr([_fingerprint(one.model) for one in model.experiments]).encode()).hexdigest()
    if model.code is not None:
        return _fingerprint_of_code(model.code)
    if model.circuit is None:
        return None
    return hashlib.sha256(exact_source(model.circuit.flattened()).encode()).hexdigest()


def _fingerprint_of_code(code: StabilizerCode) -> str:
    return hashlib.sha256(repr(gf2.supports(code.check_matrix)).encode()).hexdigest()


def _in_order(function: Any) -> Any:
    """Sort the terms of a function in JSON, so that two spellings of one sum compare equal."""
    if isinstance(function, dict):
        return {key: sorted(value, key=repr) if isinstance(value, list) else value for key, value in function.items()}
    return [_in_order(part) for part in function] if isinstance(function, list) else function


def _model_in(stored: dict[str, Any], kind: Kind) -> NoiseModel:
    """Rebuild as much of a `NoiseModel` from a certificate's model as is needed to parse expressions."""
    errors = [error for channel in stored["channels"] for error in channel]
    numbers = {detector: n for n, detector in enumerate(sorted({d for *_, flips in errors for d in flips}))}
    need(all(divisor < 2**62 for _, divisor, _ in errors), "a divisor is too large")
    detectors = gf2.from_supports([{numbers[d] for d in flips} for *_, flips in errors], len(numbers))
    channels = [channel for channel in stored["channels"] if channel]
    return NoiseModel(
        parameters=tuple(map(str, stored["parameters"])),
        rates=(None,) * len(stored["parameters"]),
        channel_names=("",) * len(channels),
        channel_starts=np.cumsum([0, *map(len, channels)]),
        error_parameter=np.array([parameter for parameter, _, _ in errors]),
        error_divisor=np.array([divisor for _, divisor, _ in errors]),
        detectors=detectors,
        observables=gf2.zeros(len(errors), 0),
        readout_flips=gf2.zeros(*detectors.shape),
        kind=kind,
    )
