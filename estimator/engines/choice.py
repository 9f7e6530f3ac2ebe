"""The one place that picks an engine. Each table lists engines in order of preference, with when they suit."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

from qecid.errors import TooLargeError
from qecid.estimator.engines.enumeration import (
    Enumeration,
    can_enumerate_with_observables,
    is_quick_to_enumerate,
    is_quick_to_enumerate_with_observables,
)
from qecid.estimator.engines.protocols import ExactDecoding, ExactLikelihood
from qecid.estimator.engines.tree import Tree, is_tree
from qecid.estimator.engines.variable_elimination import VariableElimination
from qecid.estimator.numerics.compiling import Floats
from qecid.model.noise_model import NoiseModel

Suits: TypeAlias = Callable[[NoiseModel], bool]
_LIKELIHOODS: tuple[tuple[Callable[[NoiseModel], ExactLikelihood], Suits], ...] = (
    (Tree, is_tree),
    (Enumeration, is_quick_to_enumerate),
)
_DECODERS: tuple[tuple[Callable[[NoiseModel], ExactDecoding], Suits], ...] = (
    (Tree, is_tree),
    (Enumeration, is_quick_to_enumerate_with_observables),
    (VariableElimination, lambda _: True),
    (Enumeration, can_enumerate_with_observables),
)


def exact_likelihood(model: NoiseModel, *, at_any_cost: bool = False) -> ExactLikelihood | None:
    """The first exact engine that is quick for this model, or None where windows are the better way.

    Exact engines know only the Pauli errors of a single target. For such a model, `at_any_cost` gives an engine
    however slow, or raises TooLargeError.
    """
    if model.is_joint or model.leakage:
        return None
    for build, suits in _LIKELIHOODS:
        if suits(model):
            with suppress(TooLargeError):
                return build(model)
    return Enumeration(model) if at_any_cost else None


def exact_error_rate(model: NoiseModel, rates: Floats) -> float | None:
    """The logical error rate of the maximum-likelihood decoder, or None unless all syndromes can be listed quickly."""
    return Enumeration(model).logical_error_rate(rates) if is_quick_to_enumerate_with_observables(model) else None


def exact_decoding(model: NoiseModel) -> ExactDecoding:
    """The first engine that decodes this model quickly, or else the first that can at all. Raises TooLargeError."""
    slow, refusals = [], []
    for build, suits in _DECODERS:
        try:
            if suits(model):
                slow.append(build(model))
                if slow[-1].is_quick:
                    return slow[-1]
        except TooLargeError as refusal:
            refusals.append(refusal)
    if not slow:
        raise refusals[-1]
    return slow[0]
