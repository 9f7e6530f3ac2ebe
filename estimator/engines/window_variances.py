"""The variances of a fit through windows."""

from collections.abc import Callable, Iterator, Sized
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qecid.errors import InputError
from qecid.estimator.engines.protocols import Bound, Variances
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.linear import solve_columns
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, AttenuationMap
from qecid.model.noise_model import NoiseModel

_FEWEST_BATCHES, _MOST_BATCHES = 64, 512
_SOLVED_DIRECTLY = 1200
_NUMBERS_AT_ONCE = 1 << 21
# Directions that the syndromes cannot see get this share of information, which keeps the equations solvable.
_RIDGE = 1e-7
# The floor is itself sampled, and should not lift a variance that the batches know well.
_FLOOR = 0.8


class Information(NamedTuple):
    """How one shot's mean scores fall as the rates rise."""

    rates: Floats
    apply: Callable[[Array], Array]
    """To columns, in their own precision."""
    diagonal: Floats
    """Roughly."""
    of_attenuations: Floats
    """The diagonal for those."""

    def as_matrix(self) -> Floats:
        identity = np.eye(len(self.rates))
        return np.hstack([self.apply(identity[:, start : start + 64]) for start in range(0, len(identity), 64)])


class Scores(Protocol):
    """An engine whose estimate is where its scores vanish."""

    model: NoiseModel
    latest_information: Information | None

    @property
    def attenuation_map(self) -> AttenuationMap: ...

    def scores(self, histograms: Any, rates: Floats) -> Floats: ...

    def batch_scores(self, shots: Any, rates: Floats, batches: int) -> Array: ...

    def information(self, rates: Floats) -> Information: ...


class Summary(Protocol):
    """What such an engine keeps of its shots."""

    @property
    def shots(self) -> float: ...


def num_batches(engine: Scores) -> int:
    """Each variance is itself uncertain by √(2/batches). Few rates allow many batches."""
    is_small = (
        engine.model.num_parameters <= _SOLVED_DIRECTLY and len(engine.attenuation_map) * _MOST_BATCHES <= 1 << 24
    )
    return _MOST_BATCHES if is_small else _FEWEST_BATCHES


def sandwich_variances(
    engine: Scores,
    shots: Sized,
    quantities: Quantities,
    rates: Floats,
    adjusted: Callable[[Array], Array] = lambda scores: scores,
    mean_scores: Floats | None = None,
    restraint: Floats | float = 0,
) -> Variances:
    """How far random batches of `shots` would move each quantity, with scores `adjusted` for other unknowns.

    `mean_scores` are those of the fitted shots at `rates`, for the unbounded estimate. `restraint` is added to the
    diagonal of one shot's information, for a fit whose rates cannot move far.
    """
    batches, gradients = num_batches(engine), quantities.gradients(rates)
    scores = adjusted(engine.batch_scores(shots, rates, batches))
    information = engine.information(rates)
    rare = _RareErrors(engine.attenuation_map, rates, information.of_attenuations, restraint)
    squares = sum(np.sum(np.square(gradients @ moves), axis=1) for moves in _moves(information, rare, scores))
    sampled = squares * batches / (batches - 1) / len(shots)
    # Batches say little about an error that was hardly seen.
    variances = np.maximum(sampled, _FLOOR * rare.variances(gradients, batches))
    if mean_scores is None:
        return Variances(rates, variances, batches - 1)
    (step,) = _moves(information, rare, mean_scores[:, None])
    return Variances(rates, variances, batches - 1, quantities.values(rates) + gradients @ step[:, 0])


def simulated_bound(engine: Scores, draw: Callable[[], Sized], quantities: Quantities, rates: Floats) -> Bound:
    if (engine.attenuation_map.rate_map.to_channels @ rates).max() > LARGEST_TOTAL:
        raise InputError("this model is planned through windows, which need each channel's total below 1/2.")
    found = sandwich_variances(engine, shots := draw(), quantities, rates)
    description = (
        f"not Cramér-Rao, which is lower: what windows reach without a prior, on {len(shots):,} simulated shots"
    )
    return sampled_by_windows(engine, found, quantities, len(shots), description)


def sampled_by_windows(engine: Scores, found: Variances, quantities: Quantities, shots: int, description: str) -> Bound:
    """The variances that batches of this many shots gave, with their own errors and an approximation without any."""
    information, gradients = engine.latest_information, quantities.gradients(found.rates)
    assert information is not None
    rare = _RareErrors(engine.attenuation_map, found.rates, information.of_attenuations)
    if len(found.rates) <= _SOLVED_DIRECTLY:
        # A window's scores have its information as their covariance, and those of different windows nearly so.
        matrix = information.as_matrix()
        responses = np.linalg.solve((matrix + np.diag(rare.ridge)).T, gradients.T.toarray())
        rough = np.einsum("ij,ij->j", responses, matrix @ responses)
    else:
        rough = rare.variances(gradients, _MOST_BATCHES)
    # A sampled variance errs by the scatter among the batches, and by that of the number of errors that were drawn.
    one_event = abs(gradients).multiply(1 / engine.attenuation_map.rate_map.exposure).max(axis=1).toarray().ravel()
    rough = np.maximum(rough, 1e-300)
    relative = np.sqrt(2 / (num_batches(engine) - 1) + one_event**2 / (shots * rough))
    return Bound(
        found.per_shot, "windows", description, errors=relative * np.maximum(found.per_shot, rough), rough=rough
    )


def _moves(information: Information, rare: "_RareErrors", scores: Array) -> Iterator[Array]:
    """information⁻¹ · scores, some columns at a time."""
    count, batches = scores.shape
    if count <= _SOLVED_DIRECTLY:
        yield np.linalg.solve(information.as_matrix() + np.diag(rare.ridge), scores)
        return
    ridge, width = rare.ridge[:, None].astype(rare.precision), batches if scores.size <= _NUMBERS_AT_ONCE else 16
    for start in range(0, batches, width):
        right: Array = scores[:, start : start + width].astype(rare.precision)
        yield solve_columns(lambda x: information.apply(x) + ridge * x, rare.solve, right)


class _RareErrors:
    """The information if the attenuations' scores were uncorrelated, as they are while errors rarely meet."""

    def __init__(
        self, attenuation_map: AttenuationMap, rates: Floats, by_syndrome: Floats, restraint: Floats | float = 0
    ) -> None:
        self._roots = sparse.diags_array(np.sqrt(by_syndrome)) @ attenuation_map.derivatives(rates)
        self._diagonal = self._roots.power(2).sum(axis=0) + 1e-9
        self.ridge = _RIDGE * self._diagonal + restraint
        self._factors = None
        self.precision = np.float64 if attenuation_map.has_shared_syndromes else np.float32
        """Directions that the syndromes cannot see need the digits."""
        if attenuation_map.has_shared_syndromes:
            from scipy.sparse.linalg import splu  # slow to import

            matrix = (self._roots.T @ self._roots + sparse.diags_array(self.ridge)).tocsc()
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def solve(self, right: Floats) -> Floats:
        if self._factors is None:
            scaled: Floats = right / (self._diagonal + self.ridge)[:, None].astype(right.dtype)
            return scaled
        return np.ascontiguousarray(self._factors.solve(right))

    def variances(self, gradients: sparse.csr_array, probes: int) -> Floats:
        if self._factors is None:
            separate: Floats = gradients.power(2) @ (self._diagonal / (self._diagonal + self.ridge) ** 2)
            return separate
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._roots.shape[0], probes))
        sampled: Floats = np.mean((gradients @ self.solve(self._roots.T @ signs)) ** 2, axis=1)
        return sampled
