"""Which rates O'Brien's closed forms can give, from the correlations of one or two detectors."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

from qecid import gf2
from qecid.model.noise_model import NoiseModel


@dataclass(frozen=True)
class Reach:
    """The closed form that gives one rate, or the condition that stands in the way.

    Attributes:
        formula: `pair` or `product`, or None if neither applies.
        detectors: The detectors that the formula uses: two for `pair`, and one for `product`.
        blocked_by: Why no formula applies, or None if one does. The error flips no detector (`no-syndrome`); other
            errors of its own channel flip its detectors (`exclusive-errors`); another channel touches both detectors of
            each of its pairs (`shared-pairs`); or its one detector has other unknown errors (`unknown-neighbours`).

    >>> from qecid.identify import load
    >>> pair_formula_reach(load("repetition:3", noise="x"))["q1:X"]
    Reach(formula='pair', detectors=(0, 1), blocked_by=None)
    """

    formula: Literal["pair", "product"] | None
    detectors: tuple[int, ...] = ()
    blocked_by: Literal["no-syndrome", "exclusive-errors", "shared-pairs", "unknown-neighbours"] | None = None


def pair_formula_reach(model: NoiseModel) -> dict[str, Reach]:
    """Say for each rate whether O'Brien's closed forms give it, and from which detectors.

    The pair formula (the paper's Proposition 2) is

        θ(1 − θ) = (E[S₁S₂] − E[S₁] E[S₂]) / (1 − 2 E[S₁ ⊕ S₂]).

    It needs two detectors that only this error correlates: no other channel touches both, and no other error of its own
    channel touches either. The product formula (Proposition 3) is Π(1 − 2θ) = 1 − 2 E[S], over the errors that flip one
    detector. It needs a detector whose other errors are all known by then.

    Args:
        model: A model from `load`.

    Returns:
        A `Reach` for each parameter, by name.

    >>> from qecid.identify import load
    >>> {name: reach.formula for name, reach in pair_formula_reach(load("repetition:3", noise="x")).items()}
    {'q0:X': 'product', 'q1:X': 'pair', 'q2:X': 'product'}
    """
    syndromes = gf2.supports(model.detectors)
    errors_at = gf2.supports(gf2.reduced(model.detectors.T))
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
    """Say what blocks an error that flips `bits` detectors, of which no other of its channel flips `bits_alone`."""
    if bits == 0:
        return Reach(None, blocked_by="no-syndrome")
    if bits_alone < min(bits, 2):
        return Reach(None, blocked_by="exclusive-errors")
    return Reach(None, blocked_by="shared-pairs" if bits > 1 else "unknown-neighbours")
