"""The paper's M, J and J̃ for small models, as exact tables by syndrome."""

from fractions import Fraction
from typing import Unpack

from qecid.identify.engines import dense
from qecid.identify.model import NoiseModel, refuse_leakage
from qecid.identify.rates import Rates, resolve_point
from qecid.identify.targets import LoadOptions, load


def syndrome_distribution(
    model: object = None, *, at: Rates | None = None, **options: Unpack[LoadOptions]
) -> dict[str, Fraction]:
    """M(θ): the probability of each syndrome that the errors span, with bit 0 leftmost.

    `model` is any target, and `options` are as for `load`.

    >>> syndrome_distribution("repetition:2", noise="x", at=0.1)
    {'0': Fraction(41, 50), '1': Fraction(9, 50)}
    """
    model = load(model, **options)
    refuse_leakage(model, "syndrome_distribution")
    return dict(zip(syndrome_names(model), dense.distribution(model, resolve_point(model, at)), strict=True))


def jacobian(
    model: object = None, *, at: Rates | None = None, logarithmic: bool = False, **options: Unpack[LoadOptions]
) -> dict[str, list[Fraction]]:
    """The rows of J = ∂P[S]/∂θ, or with `logarithmic` those of J̃ = ∂ ln P[S]/∂θ where P[S] > 0.

    `model` is any target, and `options` are as for `load`.

    >>> jacobian("repetition:2", noise="x", at=0.1)["1"]
    [Fraction(4, 5), Fraction(4, 5)]
    """
    model = load(model, **options)
    refuse_leakage(model, "jacobian")
    names, point = syndrome_names(model), resolve_point(model, at)
    rows = dense.score_matrix(model, point) if logarithmic else dict(enumerate(dense.jacobian(model, point)))
    return {names[number]: row for number, row in rows.items()}


def syndrome_names(model: NoiseModel) -> list[str]:
    """Each syndrome as text, in the dense engine's order."""
    return [(row + ord("0")).tobytes().decode() for row in dense.syndrome_space(model).bits(model)]
