"""A model, its functions and the evidence about them, in the form that the checker reads."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from qecid.identify import NoiseModel, Verification, gf2
from qecid.identify.channels import channels_of
from qecid.identify.engines import null_space_at_zero, singular_channels
from qecid.identify.model import Point
from qecid.identify.questions import Expression, Linear
from qecid.identify.text import exact_text, from_flint
from qecid.identify.verifier import Analysis, Answer, Family, ranks
from qecid.proofs import checker

_MODULI = (2**61 - 1, 2**127 - 1, 2**521 - 1)


def model_to_json(model: NoiseModel) -> dict[str, Any]:
    columns = model.error_parameter.tolist(), model.error_divisor.tolist(), gf2.supports(model.detectors)
    errors = [list(error) for error in zip(*columns, strict=True)]
    return {
        "parameters": list(model.parameters),
        "channels": [errors[channel.start : channel.stop] for channel in model.channels],
    }


def answer_witnesses(model: NoiseModel, answer: Answer) -> Iterator[dict[str, Any]]:
    """Candidates, the simplest first."""
    if answer.learnable is None:
        yield {"kind": "none"}
        return
    if (family := answer.family) and family.is_everywhere and family.kind == "line":
        yield _twin_witness(family, []) | {"kind": "within-channels"}
    elif family:
        yield from (_twin_witness(family, context) for context in _contexts(model, family.a, family))
    yield {"kind": "random-point"} | ({"without": list(answer.left_out)} if answer.left_out else {})


def function_to_json(expression: Expression) -> Any:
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
    return [exact_text(rate) for rate in point]


def verdict_witnesses(
    result: Verification, model_json: dict[str, Any], point: Point | None
) -> Iterator[dict[str, Any]]:
    """Candidates, the simplest first."""
    model = result.model
    if result.verdict == "undecided":
        yield {"kind": "none"}
    elif result.identifiable:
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
            vector = min(ranks.null_space_at(model, checker.hashed_point(model_json), "auto").basis, key=len)
            entries = [from_flint(vector[p]) if p in vector else Fraction(0) for p in range(model.num_parameters)]
            yield {"kind": "random-point", "null_vector": point_to_json(entries)}


def _twin_witness(family: Family, context: list[int]) -> dict[str, Any]:
    moving = {"moving": family.moving} if family.kind == "scaling" else {}
    return {
        "kind": family.kind,
        "a": point_to_json(family.a),
        "b": point_to_json(family.b),
        **moving,
        "context": context,
    }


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
