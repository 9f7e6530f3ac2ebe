"""What an exact engine must offer, and the Cramér-Rao bound that all of them share.

Callers rely on `ExactLikelihood` and `ExactDecoding` alone, and never on an engine's class or name. To add an engine,
implement either one and list it in `choice.py`.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.estimator.engines.windows import Information
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap
from qecid.estimator.shots.store import Parts
from qecid.files.shot_layout import Packed
from qecid.model.noise_model import NoiseModel

IMPOSSIBLE_SHOT = "a shot is impossible at these rates, because some are zero. Give every error a rate above zero."


@dataclass(frozen=True)
class Variances:
    """The variance of each of the `Quantities`, computed at `rates`. They are per shot: divide by the number of
    shots.
    """

    rates: Floats
    per_shot: Floats
    freedom: int | None = None
    """The degrees of freedom of the variances if they were sampled, and None if they are exact."""
    unbounded: Floats | None = None
    """If scores were given, each quantity after one Fisher-scoring step from `rates` that ignores all bounds.

    A best fit keeps every rate at zero or above. So where many true rates are zero, each is fitted a little too high on
    average, and the others make up for it. This estimate has no such bias, and `per_shot` is its variance.
    """
    of_leakage: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """Shots times the covariance of the leakage and seepage rates."""
    by_short_bursts: sparse.csr_array = field(default_factory=lambda: sparse.csr_array((0, 0)))
    """How each quantity falls if bursts of one round, which the fit took for Pauli errors, are leakage after all.

    The shape is (quantities, leakage and seepage rates). Only qubits whose short bursts are hidden have entries.
    """
    information: Information | None = None
    """For windows, the information at `rates`, with which another fit can start."""


MeanScores: TypeAlias = Callable[[Floats], Floats]
"""From rates to the score of each, ∂ln L/∂θ, averaged over the shots of a fit."""


@dataclass(frozen=True)
class Bound:
    """The least variance per shot that an engine can reach, for each of the `Quantities`."""

    variances: Floats
    method: str
    description: str
    information: sparse.csr_array | None = None
    """The Fisher information of one shot, over all parameters."""
    errors: Floats | None = None
    """The Monte Carlo standard error of each variance; None if nothing was sampled."""
    is_exact: bool = False
    rough: Floats | None = None
    """An approximation to each variance that owes nothing to the sampling, if the engine has one."""


class Decisions(NamedTuple):
    """What a decoder says about some shots. Only an exact decoder gives risks and a likelihood."""

    predictions: Packed
    risks: Floats | None = None
    """For each shot, the probability that its prediction is wrong."""
    log_likelihood: float | None = None
    discarded: Array | None = None
    """For each shot, whether a sinter decoder gave up on it."""


Decoder: TypeAlias = Callable[[Packed], Decisions]


def risks_of(weights: Floats) -> Floats:
    """One minus the largest share in each row. It is summed from the others, so that a tiny risk keeps its digits."""
    others = np.maximum(weights, 0)
    others[np.arange(len(weights)), weights.argmax(axis=1)] = 0
    risks: Floats = others.sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    return risks


def joined(parts: Iterable[Decisions]) -> Decisions:
    """Join the decisions for consecutive pieces of the shots."""
    predictions, risks, logs, _ = zip(*parts, strict=True)
    if risks[0] is None:
        return Decisions(np.concatenate(predictions))
    return Decisions(np.concatenate(predictions), np.concatenate(risks), sum(logs))


class ExactLikelihood(Protocol):
    """The exact likelihood of one experiment without leakage, as EM, `plan` and `track` need it."""

    name: str
    """The engine's name, for reports only."""
    model: NoiseModel

    @property
    def map_for_check(self) -> AttenuationMap | None:
        """The attenuations for the model check, or None where the check would cost far more than a fit."""

    def summarise(self, shots: Parts, /) -> Any:
        """Reduce the shots to all that the engine needs of them."""

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        """The Cramér-Rao bound. If the engine cannot compute it exactly, it simulates `samples` shots."""

    def variances(
        self, quantities: Quantities, rates: Floats, shots: float, scores: MeanScores | None = None
    ) -> Variances:
        """The variances of the best fit to this many shots, if `rates` are true."""

    def tables(self, summary: Any, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """Yield any histograms in the summary, one in each row, with the probabilities that `rates` predict."""

    has_histogram: bool
    """Whether a summary is an array of counts, which can be added and faded."""

    def expectation(self, summary: Any, rates: Floats, /, *, hard: bool = False) -> tuple[Floats, float]:
        """The E step: the expected count of each error given the shots, and the log-likelihood.

        If `hard`, errors are counted in each shot's likeliest explanation alone.
        """


class ExactDecoding(Protocol):
    """What decoding by maximum likelihood needs."""

    is_quick: bool
    """Whether this decoder is quick enough to be the default, in place of matching."""

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        """A decoder that predicts the likeliest logical action. It may leave out risks unless they are asked for."""


PARTIAL = ", without the weakest correlations"
"""Ends the description of a bound whose information was cut into blocks."""


def least_variances(blocks: list[Floats], stacks: list[gf2.Ints], quantities: Quantities, rates: Floats) -> Floats:
    """The Cramér-Rao bound ∇fᵀ I⁻¹ ∇f for each quantity f.

    The information I is block diagonal, and blocks of equal size are stacked. `blocks[k]` has shape (blocks, n, n), and
    `stacks[k]`, with shape (blocks, n), holds the parameters of each.
    """
    inverses = [_inverses(block, quantities.free[stack]) for block, stack in zip(blocks, stacks, strict=True)]
    of_rates = np.zeros(len(rates))
    for inverse, stack in zip(inverses, stacks, strict=True):
        of_rates[stack] = np.diagonal(inverse, axis1=1, axis2=2)
    gradients = quantities.gradients(rates)[len(rates) :]
    if not gradients.shape[0]:
        return of_rates
    return np.append(of_rates, gradients.multiply(gradients @ block_matrix(inverses, stacks, len(rates))).sum(axis=1))


def variances_and_step(
    blocks: list[Floats], stacks: list[gf2.Ints], quantities: Quantities, rates: Floats, scores: MeanScores | None
) -> Variances:
    """The Cramér-Rao variances. With `scores`, also the quantities after the unbounded step I⁻¹ · scores."""
    variances = least_variances(blocks, stacks, quantities, rates)
    if scores is None:
        return Variances(rates, variances)
    step, at_rates = np.zeros(len(rates)), scores(rates)
    for block, stack in zip(blocks, stacks, strict=True):
        step[stack] = np.einsum("bij,bj->bi", _inverses(block, quantities.free[stack]), at_rates[stack])
    return Variances(rates, variances, unbounded=quantities.values(rates) + quantities.gradients(rates) @ step)


def block_matrix(blocks: list[Floats], stacks: list[gf2.Ints], size: int) -> sparse.csr_array:
    """Assemble stacked blocks, as `least_variances` takes them, into one sparse matrix."""
    values = np.concatenate([block.ravel() for block in blocks])
    columns = np.concatenate([np.repeat(stack.astype(np.int32), stack.shape[1], axis=0).ravel() for stack in stacks])
    starts = np.cumsum(np.concatenate([[0], *(np.full(stack.size, stack.shape[1]) for stack in stacks)]))
    order = np.argsort(np.concatenate([stack.ravel() for stack in stacks]))
    return sparse.csr_array((values, columns, starts), (size, size))[order]


def _inverses(blocks: Floats, is_free: NDArray[np.bool_]) -> Floats:
    """Invert each block over its free parameters.

    A direction without information gets a huge variance. A pseudo-inverse would give it zero, which looks precise.
    """
    scale = is_free / np.sqrt(np.maximum(np.diagonal(blocks, axis1=1, axis2=2), 1e-12))
    scales = scale[:, :, None] * scale[:, None, :]
    diagonal = np.where(is_free, 1e-12, 1)[:, :, None] * np.eye(blocks.shape[1])
    inverses: Floats = scales * np.linalg.inv(blocks * scales + diagonal)
    return inverses
