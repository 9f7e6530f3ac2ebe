"""What an engine can do. Callers rely on these alone, and never on an engine's class or name."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from scipy import sparse

from qecid.estimator.numerics import Array, Floats, Quantities
from qecid.estimator.shots import Packed
from qecid.identify import NoiseModel

Chunks: TypeAlias = Callable[[], Iterable[Packed]]
"""Gives the shots anew each time that it is called."""
Decoder: TypeAlias = Callable[[Packed], Packed]
"""From packed detectors to packed observables."""
IMPOSSIBLE_SHOT = "a shot is impossible at these rates, because some are zero. Give every error a rate above zero."


@dataclass(frozen=True)
class Variances:
    """Shots times the variance of each of the `Quantities`, computed at `rates`."""

    rates: Floats
    per_shot: Floats
    freedom: int | None = None
    """The degrees of freedom of each, if they were sampled."""


@dataclass(frozen=True)
class Bound:
    """Shots times the least variance that an engine can reach, for each of the `Quantities`."""

    variances: Floats
    method: str
    description: str
    information: sparse.csr_array | None = None
    """Fisher's, of one shot, over all parameters."""
    errors: Floats | None = None
    """The Monte Carlo standard error of each variance; None if nothing was sampled."""
    is_exact: bool = False


class Engine(Protocol):
    """A model's likelihood, or a stand-in for it."""

    name: str
    """For reports only."""
    model: NoiseModel

    def summarise(self, chunks: Chunks) -> Any:
        """All that the engine needs of these shots."""

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        """From this many simulated shots, unless it can be exact."""

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        """Of the best fit to this many shots, if `rates` are true."""

    def tables(self, summary: Any, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """Any histograms in the summary, one a row, with the probabilities that `rates` give them."""


class ExactLikelihood(Engine, Protocol):
    """What EM needs."""

    has_histogram: bool
    """Whether a summary is an array of counts, which can be added and faded."""

    def expectation(self, summary: Any, rates: Floats, /, *, hard: bool = False) -> tuple[Floats, float]:
        """How often each error happened (if `hard`, in the likeliest explanations), and the log-likelihood."""


class ExactDecoding(Protocol):
    """What decoding by maximum likelihood needs."""

    def decoder(self, rates: Floats) -> Decoder:
        """The likeliest logical action for each shot."""
