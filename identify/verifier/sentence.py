"""A verdict as a sentence for a paper."""

import math

from qecid.identify.model import NoiseModel
from qecid.identify.records import point_text
from qecid.identify.text import counted, latex
from qecid.identify.verifier.answers import Answer
from qecid.identify.verifier.evidence import Evidence

_ANSWERS = {True: "can be learned", False: "cannot be learned", None: "is undecided"}


def verdict_in_latex(result: Evidence) -> str:
    """State the model and its verdict, then each answer, and then the ranges if they were asked for."""
    model, place = result.model, point_text(result.point, result.inputs, in_latex=True)
    verdict = "undecided" if result.verdict == "undecided" else result.verdict.replace("-", " ")
    verdict = f"locally {verdict}" if result.identifiable and result.global_uniqueness != "proved" else verdict
    claim = (
        "identifiability is undecided" if verdict == "undecided" else f"the error rates are {verdict} from syndromes"
    )
    count = latex.formula(f"{model.num_parameters:,}")
    rank = "" if result.rank is None else f": the Jacobian has rank {latex.formula(f'{result.rank:,}')} of {count}"
    sentence = f"For {_subject(model)}, with {model.assumptions.text(latex.typed)}, {claim} {place}{rank}."
    return "\n".join([sentence, *map(_answer, result.answers), *_ranges(result)])


def _answer(answer: Answer) -> str:
    text = f"{latex.typed(answer.expression)} {_ANSWERS[answer.learnable]}{' near these rates' * answer.is_local}"
    if answer.learnable and answer.value is not None:
        text += f", and is {latex.number(answer.value)}"
    is_one_value = answer.learnable and answer.low is not None and answer.low == answer.high
    if answer.sharp is not None and not is_one_value:
        low = latex.number(-math.inf if answer.low is None else answer.low)
        high = latex.number(math.inf if answer.high is None else answer.high)
        text += f"; at all rates with the same syndromes and positive eigenvalues it lies between {low} and {high}"
        text += "" if answer.sharp else " (these bounds are not proved sharp)"
    return text + "."


def _ranges(result: Evidence) -> list[str]:
    if result.ranges is None:
        return []
    if not result.ranges:
        return ["The syndromes allow each rate only one value, among rates with positive eigenvalues."]
    rows = [
        (latex.typed(one.name), latex.number(one.low), latex.number(one.high), "yes" if one.sharp else "not proved")
        for one in result.ranges
    ]
    return [
        "Among rates with positive eigenvalues, the syndromes confine those that cannot be learned to these ranges:",
        "",
        latex.tabular(["rate", "least", "greatest", "sharp"], rows),
    ]


def _subject(model: NoiseModel) -> str:
    name = f" {latex.typed(model.history.name)}" if model.history.name else ""
    if model.experiments:
        return f"the experiments{name} together"
    if model.code is not None:
        return f"the $[[{model.code.num_qubits},{model.code.num_logical_qubits}]]$ code{name}"
    return f"the {'model' if model.circuit is None else 'circuit'}{name} on {counted(model.num_detectors, 'detector')}"
