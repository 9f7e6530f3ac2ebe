"""An error with pattern u moves a tube's distribution along d_u(s) = (P(s + u) − P(s))/2.

Sums over all patterns with these directions are convolutions, so none of them is ever written out.
"""

import numpy as np

from qecid.estimator.inference import convolve, shifted_product, transform
from qecid.estimator.numerics import Array, Floats, kernel, vectors


def inner_products(chances: Floats, patterns: Array, others: Floats) -> tuple[Floats, Floats]:
    """Σ_s x(s) d_u(s)/P(s) as [x, u]: for each of the directions themselves, and for each of the `others`."""
    products = np.empty((len(patterns) + len(others), len(patterns)))
    _fill_products(chances, patterns, others, products)
    gram = products[: len(patterns)]
    return (gram + gram.T) / 2, products[len(patterns) :]


@kernel
def _fill_products(chances: Floats, patterns: Array, others: Floats, products: Floats) -> None:
    spectrum, inverses, ratios = spectrum_of(chances), 1 / chances, vectors.aligned_empty(len(chances))
    for row in range(len(products)):
        if row < len(patterns):
            shifted_product(chances, patterns[row], inverses, ratios)
            for s in range(len(ratios)):
                ratios[s] = (ratios[s] - 1) / 2
        else:
            for s in range(len(ratios)):
                ratios[s] = others[row - len(patterns), s] * inverses[s]
        convolve(ratios, spectrum)
        for column, pattern in enumerate(patterns):
            products[row, column] = (ratios[pattern] - ratios[0]) / 2


@kernel
def take_away(chances: Floats, patterns: Array, amounts: Floats, rows: Floats) -> None:
    """Each row loses Σ_u amounts[row, u] d_u."""
    spectrum, moved = spectrum_of(chances), vectors.aligned_empty(len(chances))
    for row in range(len(rows)):
        moved.fill(0)
        for column, pattern in enumerate(patterns):
            moved[pattern] += amounts[row, column] / 2
            moved[0] -= amounts[row, column] / 2
        convolve(moved, spectrum)
        for s in range(len(moved)):
            rows[row, s] -= moved[s]


@kernel
def spectrum_of(chances: Floats) -> Floats:
    """As `convolve` takes it."""
    spectrum = chances / len(chances)
    transform(spectrum)
    return spectrum
