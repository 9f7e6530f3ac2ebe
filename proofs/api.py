"""The entry points that need sympy, which takes a second to import and is loaded only when they are called."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

from qecid.identify import load
from qecid.identify.errors import one_of
from qecid.identify.model import refuse_leakage
from qecid.identify.targets import LoadOptions, Target

if TYPE_CHECKING:
    from qecid.proofs.claims import ClaimResult
    from qecid.proofs.symbolic_model import SymbolicModel


def symbolic(
    target: Target | None = None, *, equal_rates: bool = False, **options: Unpack[LoadOptions]
) -> SymbolicModel:
    """M(θ), J, J̃, the determinant and the singular set of a small model, as sympy objects.

    Args:
        target, options: As for `load`. Each parameter is a symbol of its own name.
        equal_rates: Sets every rate to the one symbol p after differentiating.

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
    """Computes the paper's claims with these names, or all of them.

    >>> [(claim.name, claim.status) for claim in prove("steane-xz")]
    [('steane-xz', 'holds-with-correction')]
    """
    from qecid.proofs.claims import CLAIMS

    chosen = [CLAIMS[one_of(name, CLAIMS, "claim")] for name in names or CLAIMS]
    return [claim.run() for claim in chosen]
