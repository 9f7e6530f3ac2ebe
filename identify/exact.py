"""The paper's M, J and J̃ for small models, as exact tables by syndrome."""

from fractions import Fraction

from qecid.identify.engines import dense
from qecid.identify.model import NoiseModel
from qecid.identify.rates import Rates, resolve_point


def syndrome_distribution(model: NoiseModel, *, at: Rates | None = None) -> dict[str, Fraction]:
    """M(θ): the probability of each syndrome that the errors span, with bit 0 leftmost.

    >>> from qecid.identify import load
    >>> syndrome_distribution(load("repetition:2", noise="x"), at=0.1)
    {'0': Fraction(41, 50), '1': Fraction(9, 50)}
    """
    return dict(zip(syndrome_names(model), dense.distribution(model, resolve_point(model, at)), strict=True))


def jacobian(model: NoiseModel, *, at: Rates | None = None, logarithmic: bool = False) -> dict[str, list[Fraction]]:
    """The rows of J = ∂P[S]/∂θ, or with `logarithmic` those of J̃ = ∂ ln P[S]/∂θ where P[S] > 0.

    >>> from qecid.identify import load
    >>> jacobian(load("repetition:2", noise="x"), at=0.1)["1"]
    [Fraction(4, 5), Fraction(4, 5)]
    """
    names, point = syndrome_names(model), resolve_point(model, at)
    rows = dense.score_matrix(model, point) if logarithmic else dict(enumerate(dense.jacobian(model, point)))
    return {names[number]: row for number, row in rows.items()}


def syndrome_names(model: NoiseModel) -> list[str]:
    """Each syndrome as text, in the dense engine's order."""
    return [(row + ord("0")).tobytes().decode() for row in dense.syndrome_space(model).bits(model)]
