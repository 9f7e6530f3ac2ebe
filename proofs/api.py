"""The entry points that need sympy, which takes a second to import and is loaded only when they are called."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Literal, Unpack

from qecid import gf2
from qecid.errors import one_of
from qecid.files.targets import LoadOptions, Target, load
from qecid.model.noise_model import NoiseModel, refuse_leakage

if TYPE_CHECKING:
    from qecid.proofs.claims.claim import ClaimResult
    from qecid.proofs.symbolic_model import SymbolicModel


# The entry points that need sympy, which takes a second to import and is loaded only when they are called.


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
    from qecid.proofs.claims.registry import CLAIMS

    chosen = [CLAIMS[one_of(name, CLAIMS, "claim")] for name in names or CLAIMS]
    return [claim.run() for claim in chosen]


# Which rates of a model O'Brien's two formulas reach, and what blocks the rest.


@dataclass(frozen=True)
class Reach:
    """The formula that gives one rate, or the condition that stands in the way."""

    formula: Literal["pair", "product"] | None
    detectors: tuple[int, ...] = ()
    """The syndrome bits that the formula uses."""
    blocked_by: Literal["no-syndrome", "exclusive-errors", "shared-pairs", "unknown-neighbours"] | None = None


def pair_formula_reach(model: NoiseModel) -> dict[str, Reach]:
    """For each parameter, how O'Brien's closed forms get it.

    The pair formula needs two bits that only this error correlates: no other channel touches both (else
    `shared-pairs`), and no other error of its own channel touches either (else `exclusive-errors`). The product
    formula needs a bit whose other errors are all known by then (else `unknown-neighbours`).

    >>> from qecid.identify import load
    >>> {name: reach.formula for name, reach in pair_formula_reach(load("repetition:3", noise="x")).items()}
    {'q0:X': 'product', 'q1:X': 'pair', 'q2:X': 'product'}
    """
    syndromes, errors_at = gf2.supports(model.detectors), gf2.supports(gf2.reduced(model.detectors.T))
    parameters, channels = model.error_parameter.tolist(), model.error_channel.tolist()
    channels_at = [{channels[error] for error in errors} for errors in errors_at]
    found: dict[int, Reach] = {}
    blocked: dict[int, Reach] = {}
    for error, syndrome in enumerate(syndromes):
        siblings = {bit for other in model.channels[channels[error]] if other != error for bit in syndromes[other]}
        alone = [bit for bit in syndrome if bit not in siblings]
        pair = next((p for p in combinations(alone, 2) if len(channels_at[p[0]] & channels_at[p[1]]) == 1), None)
        if pair:
            found.setdefault(parameters[error], Reach("pair", pair))
        elif syndrome or parameters[error] not in blocked:
            blocked[parameters[error]] = _blocked(len(syndrome), len(alone))

    # Each rate that becomes known may leave another as the last unknown on some bit.
    bits_of: defaultdict[int, list[int]] = defaultdict(list)
    for parameter, syndrome in zip(parameters, syndromes, strict=True):
        bits_of[parameter] += syndrome
    waiting = list(range(model.num_detectors))
    for bit in waiting:
        unknown = [error for error in errors_at[bit] if parameters[error] not in found]
        if len(unknown) == 1:
            found[parameters[unknown[0]]] = Reach("product", (bit,))
            waiting += bits_of[parameters[unknown[0]]]
    return {name: found.get(parameter) or blocked[parameter] for parameter, name in enumerate(model.parameters)}


def _blocked(bits: int, bits_alone: int) -> Reach:
    if bits == 0:
        return Reach(None, blocked_by="no-syndrome")
    if bits_alone < min(bits, 2):
        return Reach(None, blocked_by="exclusive-errors")
    return Reach(None, blocked_by="shared-pairs" if bits > 1 else "unknown-neighbours")
