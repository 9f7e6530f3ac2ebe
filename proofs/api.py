"""The public functions that follow the paper: `symbolic` and `prove`.

Both need sympy, which takes a second to import, so they import their modules only when they are called.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

from qecid.errors import one_of
from qecid.files.targets import LoadOptions, Target, load
from qecid.model.noise_model import refuse_leakage

if TYPE_CHECKING:
    from qecid.proofs.claims.claim import ClaimResult
    from qecid.proofs.symbolic_model import SymbolicModel


def symbolic(
    target: Target | None = None, *, equal_rates: bool = False, **options: Unpack[LoadOptions]
) -> SymbolicModel:
    """Write the syndrome distribution of a small model and its derivatives as sympy objects.

    Args:
        target: A code, circuit or model, as for `load`. Each parameter becomes a symbol of its own name.
        equal_rates: Whether to set every rate to the one symbol p after differentiating. Unlike a tie, this keeps a
            column of the Jacobian for each rate, as the paper's Theorem 2 does.
        **options: The keywords of `load`.

    Returns:
        A `SymbolicModel`, which computes M(θ), J, J̃, the determinant and the singular set when they are first read.

    Raises:
        InputError: If the model has leakage, or is too large (`TooLargeError`).

    >>> symbolic("five-qubit", equal_rates=True).singular_factors
    [1 - 4*p]
    >>> symbolic("repetition:2", noise="x", ties={"p": "*"}).distribution[1]
    2*p*(1 - p)
    """
    from qecid.proofs.symbolic_model import SymbolicModel

    model = load(target, **options)
    refuse_leakage(model, "symbolic")
    return SymbolicModel(model, equal_rates=equal_rates)


def prove(*names: str) -> list[ClaimResult]:
    """Check the paper's claims by computing them.

    Args:
        *names: The claims to check, as docs/theory.md lists them. Without any name, all are checked.

    Returns:
        One `ClaimResult` for each claim, in the given order.

    Raises:
        InputError: If a name is unknown.

    >>> [(claim.name, claim.status) for claim in prove("steane-xz")]
    [('steane-xz', 'holds-with-correction')]
    """
    from qecid.proofs.claims.registry import CLAIMS

    chosen = [CLAIMS[one_of(name, CLAIMS, "claim")] for name in names or CLAIMS]
    return [claim.run() for claim in chosen]


# Which rates the closed forms of Propositions 2 and 3 reach
