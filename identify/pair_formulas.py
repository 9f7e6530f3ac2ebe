"""The closed forms of Spitz, Tarasinski, Beenakker and O'Brien, for the proofs and the `pij` estimator alike.

They use only arithmetic, so they take symbols, fractions or arrays.
"""

from typing import Any


def pair_formula(first: Any, second: Any, both: Any) -> Any:
    """θ(1 − θ) of the one error that flips two bits, from E[S₁], E[S₂] and E[S₁S₂] (the paper's Proposition 2)."""
    either_alone = first + second - 2 * both
    return (both - first * second) / (1 - 2 * either_alone)


def product_formula(mean: Any, others: Any) -> Any:
    """θ of one error that flips a bit, from E[S] and Π(1 − 2θ) over the others that do (Proposition 3)."""
    return (1 - (1 - 2 * mean) / others) / 2
