"""A verdict as a sentence for a paper."""

from qecid.identify.model import NoiseModel
from qecid.identify.text import counted, latex
from qecid.identify.verifier.evidence import Evidence

_ANSWERS = {True: "can be learned", False: "cannot be learned", None: "is undecided"}


def verdict_in_latex(result: Evidence) -> str:
    model, rates = result.model, set((result.point or {}).values())
    place = "at the given rates" if result.point else "at generic rates"
    place = f"with every rate at ${rates.pop()}$" if len(rates) == 1 else place
    verdict = "undecided" if result.verdict == "undecided" else result.verdict.replace("-", " ")
    verdict = f"locally {verdict}" if result.identifiable and result.global_uniqueness != "proved" else verdict
    claim = (
        "identifiability is undecided" if verdict == "undecided" else f"the error rates are {verdict} from syndromes"
    )
    count = latex.formula(f"{model.num_parameters:,}")
    rank = "" if result.rank is None else f": the Jacobian has rank {latex.formula(f'{result.rank:,}')} of {count}"
    answers = (
        f"\n{latex.typed(one.expression)} {_ANSWERS[one.learnable]}{' near these rates' * one.is_local}."
        for one in result.answers
    )
    return f"For {_subject(model)}, with {_noise(model)}, {claim} {place}{rank}.{''.join(answers)}"


def _subject(model: NoiseModel) -> str:
    name = f" {latex.typed(model.history.name)}" if model.history.name else ""
    if model.experiments:
        return f"the experiments{name} together"
    if model.code is not None:
        return f"the $[[{model.code.num_qubits},{model.code.num_logical_qubits}]]$ code{name}"
    return f"the {'model' if model.circuit is None else 'circuit'}{name} on {counted(model.num_detectors, 'detector')}"


def _noise(model: NoiseModel) -> str:
    history = model.history
    if history.on_a_code is not None:
        noise = history.on_a_code._replace(rounds=model.rounds).text()
    else:
        noise = {"dem": "independent errors", "gates": "gate noise"}.get(model.kind, "its own noise")
    by_keys = f"by {', '.join(history.keys)}" if history.keys else ""
    ties = " and ".join(filter(None, (by_keys, "by name" * bool(history.ties))))
    return noise + f", tied {ties}" * bool(ties)
