"""What a certificate is about: its target, and its expressions. The checker alone can read neither."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, get_args

import numpy as np

from qecid.identify import InputError, NoiseModel, gf2
from qecid.identify.errors import quoted
from qecid.identify.questions import parse_questions
from qecid.identify.rates import Rates, own_point, resolve_point
from qecid.identify.records import Kind
from qecid.identify.text import exact_source
from qecid.proofs.checker import need
from qecid.proofs.witnesses import function_to_json, model_to_json, point_to_json

_MOST_LETTERS = 100_000
SAME_FLAGS = "Give the targets, in their order, and the flags that `verify` had"


def about(model: NoiseModel) -> dict[str, Any]:
    code, history = model.code, model.history
    found: dict[str, Any] = {"name": history.name or "a target without a name", "read": model.describe()}
    found |= {"noise": model.kind, "tie_by": list(history.keys), "add_noise": history.added and history.added[1]}
    if code is not None:
        found |= {"weight": history.weight, "repeat": model.rounds.noisy, "final_round": model.rounds.has_final}
    if code is not None and code.num_checks * code.num_qubits <= _MOST_LETTERS:
        found["stabilizers"] = list(code.stabilizers)
    return found | {"sha256": _fingerprint(model)}


def check_target(
    certificate: dict[str, Any], model: NoiseModel, at: Rates | None, ask: str | Iterable[str] | None
) -> None:
    stored, own, named = certificate["model"], model_to_json(model), certificate.get("about")
    need(stored["parameters"] == own["parameters"], f"its rates are not this target's. {SAME_FLAGS}")
    need(stored["channels"] == own["channels"], f"its errors have other syndromes than this target's. {SAME_FLAGS}")
    if isinstance(named, dict):
        is_same = (named.get("sha256"), named.get("read")) == (_fingerprint(model), model.describe())
        need(is_same, f"it has this target's model, but names another target: {quoted(named.get('name'))}")
    is_generic = isinstance(at, str) and at.lower() == "generic"
    point = None if is_generic else own_point(model) if at is None else resolve_point(model, at)
    if point is not None or is_generic:
        place = "generic" if point is None else point_to_json(point)
        need(certificate["at"] == place, f"it holds at other rates than these. {SAME_FLAGS}, with its --at")
    answered = [_in_order(answer["function"]) for answer in certificate.get("answers", ())]
    for question in parse_questions(model, ask):
        need(_in_order(function_to_json(question.expression)) in answered, f"it does not answer {question.text}")


def check_expressions(certificate: dict[str, Any]) -> None:
    """Each answer's function must be what its expression says."""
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


def _fingerprint(model: NoiseModel) -> str | None:
    """Of the checks, or of the circuit with its loops unrolled. A detector error model has only its model."""
    if model.experiments:
        return hashlib.sha256(repr([_fingerprint(one.model) for one in model.experiments]).encode()).hexdigest()
    if model.code is not None:
        return hashlib.sha256(repr(gf2.supports(model.code.check_matrix)).encode()).hexdigest()
    return (
        None if model.circuit is None else hashlib.sha256(exact_source(model.circuit.flattened()).encode()).hexdigest()
    )


def _in_order(function: Any) -> Any:
    if isinstance(function, dict):
        return {key: sorted(value, key=repr) if isinstance(value, list) else value for key, value in function.items()}
    return [_in_order(part) for part in function] if isinstance(function, list) else function


def _model_in(stored: dict[str, Any], kind: Kind) -> NoiseModel:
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
