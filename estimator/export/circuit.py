"""A circuit with fitted rates in place of its own."""

import re
from collections.abc import Sequence
from itertools import groupby, islice

from qecid.estimator.numerics import Floats
from qecid.identify import NoiseModel
from qecid.identify.noise import ELSE, noise_arguments


def circuit_text(model: NoiseModel, rates: Floats) -> str:
    """Unrolled, since each pass may have rates of its own, and with every digit, which Stim would not print."""
    assert model.circuit is not None
    by_error = iter(rates[model.error_parameter].tolist())
    arguments = iter([list(islice(by_error, len(place.paulis)))[: len(place.rates)] for place in model.locations])
    lines, left = [], 1.0
    for instruction in model.circuit.flattened():
        given = instruction.gate_args_copy()
        match = re.fullmatch(r"(\w+(?:\[[^\]]*\])?)(?:\([^)]*\))?(.*)", str(instruction))
        assert match is not None
        head, targets = match.groups()
        if not noise_arguments(instruction):
            lines.append(_line(head, given, targets))
        elif instruction.name in ("E", ELSE):
            # Stim takes the chance of each such error given that none before it happened.
            left, (overall,) = 1.0 if instruction.name == "E" else left, next(arguments)
            lines.append(_line(head, [min(overall / left, 1) if left > 0 else 0], targets))
            left -= overall
        else:
            words, count = targets.split(), len(instruction.target_groups())
            groups = [" ".join(words[at * len(words) // count :][: len(words) // count]) for at in range(count)]
            for fitted, run in groupby(zip(groups, arguments, strict=False), key=lambda pair: pair[1]):
                lines.append(_line(head, fitted, "".join(f" {group}" for group, _ in run)))
    return "\n".join([*lines, ""])


def _line(head: str, arguments: Sequence[float], targets: str) -> str:
    listed = ", ".join(repr(argument).removesuffix(".0") for argument in arguments)
    return f"{head}({listed}){targets}" if arguments else head + targets
