"""Claims about O'Brien's two closed forms, the paper's Propositions 2 and 3.

Each is checked as an identity and on shots from Stim, and a last claim shows where they stop. The formulas under test
are the estimator's own, in estimator/fitting/pair_formulas.py.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations
from math import comb, prod
from typing import Any

import numpy as np
import stim
import sympy
from flint import fmpq_mat
from numpy.typing import NDArray

from qecid.estimator.fitting import pair_formulas
from qecid.files.targets import load
from qecid.identify.jacobians import dense_jacobian
from qecid.proofs.claims.claim import ClaimEvidence, model_with_syndromes, outcomes, uneven_point
from qecid.proofs.pair_reach import pair_formula_reach
from qecid.text import to_flint

_BATCHES, _SHOTS = 50, 20_000
"""The number of batches, whose spread gives the standard error, and the shots in each. More would test finer."""
_MOST_STANDARD_ERRORS = 4
"""How far a sampled value may lie from the truth. A right formula very seldom misses by so much."""


def pair_formula() -> Iterator[ClaimEvidence]:
    """Check Proposition 2: θ(1 − θ) = (E[S₁S₂] − E[S₁] E[S₂]) / (1 − 2 E[S₁ ⊕ S₂]).

    It holds if one error alone flips both bits. With two such errors, it gives their combined rate.
    """
    rates = sympy.symbols("x a b c d")
    x, a = rates[:2]
    result = sympy.factor(pair_formulas.pair_formula(*_moments([3, 1, 1, 2, 2], rates)))
    yield ClaimEvidence(
        "symbolic identity",
        f"with one error x on both bits and two more on each, the formula gives {result}",
        sympy.expand(result - x * (1 - x)) == 0,
    )
    yield _on_samples(
        "θ(1 − θ)",
        "error(0.1) D0 D1\nerror(0.2) D0\nerror(0.05) D1",
        lambda shots: pair_formulas.pair_formula(shots[:, 0].mean(), shots[:, 1].mean(), shots.all(axis=1).mean()),
        0.1 * 0.9,
    )
    result = pair_formulas.pair_formula(*_moments([3, 3, 1, 2], rates[:4]))
    merged = x + a - 2 * x * a
    yield ClaimEvidence(
        "symbolic identity",
        "with two errors x and a on both bits it fails for x: it gives θ(1 − θ) for θ = x + a − 2xa",
        sympy.cancel(result - merged * (1 - merged)) == 0 and sympy.cancel(result - x * (1 - x)) != 0,
    )


def product_formula() -> Iterator[ClaimEvidence]:
    """Check Proposition 3: Π(1 − 2θ) = 1 − 2 E[S], over the independent errors that flip the bit S."""
    identities = []
    for count in range(1, 7):
        first, *others = rates = sympy.symbols(f"x:{count}")
        mean = _moments([1] * count, rates)[0]
        identities.append(sympy.cancel(pair_formulas.product_formula(mean, prod(1 - 2 * x for x in others))) == first)
    yield ClaimEvidence("symbolic identity", "Π(1 − 2θ) = 1 − 2E[S] for 1 to 6 errors on one bit", all(identities))
    yield _on_samples(
        "θ",
        "error(0.1) D0\nerror(0.2) D0 D1\nerror(0.05) D0 D2",
        lambda shots: pair_formulas.product_formula(shots[:, 0].mean(), (1 - 2 * 0.2) * (1 - 2 * 0.05)),
        0.1,
    )


def formula_limits() -> Iterator[ClaimEvidence]:
    """Check that Steane's code with X errors has no usable pair, and the five-qubit code too few moments."""
    steane = load("steane", noise="x")
    overlaps = (steane.detectors.T @ steane.detectors).toarray()
    shared = sorted({int(overlaps[i, j]) for i, j in combinations(range(6), 2)} - {0})
    reached = sum(reach.formula is not None for reach in pair_formula_reach(steane).values())
    yield ClaimEvidence(
        "exhaustive count",
        f"Steane with X errors: correlated checks share {min(shared)} errors, so {reached} of 7 rates are reached",
        min(shared) > 1 and reached == 0,
    )
    model = load("five-qubit")
    rows = dense_jacobian(model, uneven_point(model))
    masks = [mask for mask in range(16) if mask.bit_count() in (1, 2)]
    moments = [
        [sum((row[p] for s, row in enumerate(rows) if s & m == m), Fraction(0)) for p in range(15)] for m in masks
    ]
    rank = fmpq_mat([list(map(to_flint, row)) for row in moments]).rank()
    yield ClaimEvidence(
        "exact value",
        f"five-qubit code: single and pair moments give {len(masks)} equations, of rank {rank}, for 15 rates",
        rank == len(masks) == comb(4, 2) + 4 < model.num_parameters,
    )


def _moments(syndromes: Sequence[int], rates: Sequence[Any]) -> list[Any]:
    """Return E[S₁], E[S₂] and E[S₁S₂] under independent errors. Syndrome 1 flips S₁, 2 flips S₂, and 3 flips both."""
    listed = list(outcomes(model_with_syndromes([[syndrome] for syndrome in syndromes]), rates))
    return [sum(chance for _, syndrome, chance in listed if syndrome & mask == mask) for mask in (1, 2, 3)]


def _on_samples(what: str, dem: str, formula: Callable[[NDArray[np.bool_]], float], truth: float) -> ClaimEvidence:
    """Apply `formula` to batches of shots [shot, detector] from the model `dem`, and compare the mean with `truth`."""
    sampler = stim.DetectorErrorModel(dem).compile_sampler(seed=1)
    values = [formula(sampler.sample(_SHOTS)[0]) for _ in range(_BATCHES)]
    mean, error = float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(_BATCHES))
    return ClaimEvidence(
        "sample",
        f"{_BATCHES * _SHOTS:,} shots from Stim give {what} = {mean:.5f} ± {error:.5f}; the truth is {truth:.5f}",
        abs(mean - truth) < _MOST_STANDARD_ERRORS * error,
    )
