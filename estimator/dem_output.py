"""Any noise model at given rates as a Stim detector error model that matching decoders load."""

import math
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np
import stim

from qecid.estimator.compute import Floats
from qecid.estimator.decomposition import Decomposer, Parts
from qecid.estimator.field import LARGEST_TOTAL, Field
from qecid.identify import NoiseModel, gf2
from qecid.identify.noise.dem import Effect, effect_name, effect_of, error_lines


def dem_text(model: NoiseModel, rates: Floats) -> tuple[str, list[str]]:
    """The model as text, with the source's tags, coordinates and observables; and notes on any approximation."""
    chances, notes = _independent_errors(model, rates)
    source = _source(model)
    suggested: defaultdict[Effect, defaultdict[Parts, float]] = defaultdict(lambda: defaultdict(float))
    tags: defaultdict[Effect, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for tag, probability, targets in error_lines(source):
        effect = effect_of(targets)
        parts = tuple(map(effect_of, targets.split("^"))) if "^" in targets else (effect,)
        suggested[effect][parts] += float(probability)
        tags[effect][tag] += float(probability) + 1e-300
    decomposer = Decomposer(chances, suggested)
    lines = []
    for effect, chance in chances.items():
        targets = " ^ ".join(map(effect_name, decomposer.parts(effect))) if any(effect) else ""
        for tag, share in _shared_among_tags(chance, tags.get(effect, {"": 1.0})).items():
            lines.append(f"error{f'[{tag}]' if tag else ''}({share!r}) {targets}".rstrip())
    declarations = re.findall(r"(?m)^(?:detector|logical_observable).*$", str(source.flattened()))
    # Stim counts detectors and observables by the highest that it sees, so the last of each must be named.
    for word, last in (
        ("detector", f"D{model.num_detectors - 1}"),
        ("logical_observable", f"L{model.num_observables - 1}"),
    ):
        if not last.endswith("-1") and not any(line.endswith(f" {last}") for line in declarations):
            declarations.append(f"{word} {last}")
    return "\n".join([*lines, *declarations, ""]), notes


def _source(model: NoiseModel) -> stim.DetectorErrorModel:
    """The model as it was given, with Stim's own decomposition if it came from a circuit."""
    if model.circuit is not None:
        with suppress(ValueError):
            return model.circuit.detector_error_model(
                flatten_loops=True,
                approximate_disjoint_errors=True,
                decompose_errors=True,
                ignore_decomposition_failures=True,
            )
    return model.dem or stim.DetectorErrorModel()


def _independent_errors(model: NoiseModel, rates: Floats) -> tuple[dict[Effect, float], list[str]]:
    """Exclusive errors become independent ones with the same attenuations, wherever those are not negative."""
    rows, notes = gf2.join(model.detectors, model.observables), []
    if model.num_errors == model.num_channels:
        chances = rates[model.error_parameter] / model.error_divisor
    else:
        field = Field(replace(model, detectors=rows))
        rows, attenuations = field.syndromes, field.attenuations(rates)
        chances = -np.expm1(-np.maximum(attenuations, 0)) / 2
        if attenuations.min(initial=0) < -1e-12 or (field.shares.of_channels @ rates).max() > LARGEST_TOTAL:
            notes.append("Some exclusive errors have no exact form as independent ones, so the .dem approximates them.")
    merged: defaultdict[Effect, float] = defaultdict(float)
    for row, chance in zip(gf2.supports(rows), chances.tolist(), strict=True):
        observables = tuple(bit - model.num_detectors for bit in row if bit >= model.num_detectors)
        effect = tuple(row[: len(row) - len(observables)]), observables
        merged[effect] += chance - 2 * chance * merged[effect]
    return merged, notes


def _shared_among_tags(chance: float, weights: dict[str, float]) -> dict[str, float]:
    """Independent parts that merge to `chance`, in the source's proportions."""
    if len(weights) == 1 or chance >= 0.5:
        return dict.fromkeys(weights, 0.0) | {max(weights, key=weights.__getitem__): chance}
    total = sum(weights.values())
    return {tag: -math.expm1(math.log1p(-2 * chance) * weight / total) / 2 for tag, weight in weights.items()}
