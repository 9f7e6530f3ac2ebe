"""Any noise model at given rates as a Stim detector error model that matching decoders load."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import stim

from qecid.estimator.export.decomposition import Decomposer, Parts, likelier_edges_first
from qecid.estimator.numerics import LARGEST_TOTAL, AttenuationMap, Floats
from qecid.identify import NoiseModel, gf2
from qecid.identify.noise import Effect, effect_name


@dataclass(frozen=True)
class ErrorModel:
    """Independent errors, split into edges where they can be, with the source's tags and declarations."""

    chances: dict[Effect, float]
    parts: dict[Effect, Parts]
    """In the order in which to write them."""
    tags: Mapping[Effect, Mapping[str, float]]
    declarations: list[str]
    approximations: list[str]

    def text(self) -> str:
        lines = []
        for effect, parts in self.parts.items():
            targets = " ^ ".join(map(effect_name, parts)) if any(effect) else ""
            for tag, share in _shared_among_tags(self.chances[effect], self.tags.get(effect, {"": 1.0})).items():
                lines.append(f"error{f'[{tag}]' if tag else ''}({share!r}) {targets}".rstrip())
        return "\n".join([*lines, *self.declarations, ""])


def error_model(model: NoiseModel, rates: Floats) -> ErrorModel:
    chances, approximations = _independent_errors(model, rates)
    source = _source(model)
    suggested: defaultdict[Effect, defaultdict[Parts, float]] = defaultdict(lambda: defaultdict(float))
    tags: defaultdict[Effect, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for tag, probability, targets in error_lines(source):
        effect = effect_of(targets)
        parts = tuple(map(effect_of, targets.split("^"))) if "^" in targets else (effect,)
        suggested[effect][parts] += float(probability)
        tags[effect][tag] += float(probability) + 1e-300
    decomposer = Decomposer(chances, suggested)
    ordered = likelier_edges_first({effect: decomposer.parts(effect) for effect in chances}, chances)
    return ErrorModel(chances, ordered, tags, _declarations(model, source), approximations)


def _declarations(model: NoiseModel, source: stim.DetectorErrorModel) -> list[str]:
    declarations = re.findall(r"(?m)^(?:detector|logical_observable).*$", str(source.flattened()))
    # Stim counts detectors and observables by the highest that it sees, so the last of each must be named.
    for word, last in (
        ("detector", f"D{model.num_detectors - 1}"),
        ("logical_observable", f"L{model.num_observables - 1}"),
    ):
        if not last.endswith("-1") and not any(line.endswith(f" {last}") for line in declarations):
            declarations.append(f"{word} {last}")
    return declarations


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
        attenuation_map = AttenuationMap(replace(model, detectors=rows))
        rows, attenuations = attenuation_map.syndromes, attenuation_map.at(rates)
        chances = -np.expm1(-np.maximum(attenuations, 0)) / 2
        if attenuations.min(initial=0) < -1e-12 or (attenuation_map.rate_map.to_channels @ rates).max() > LARGEST_TOTAL:
            notes.append("Some exclusive errors have no exact form as independent ones, so the .dem approximates them.")
    merged: defaultdict[Effect, float] = defaultdict(float)
    for row, chance in zip(gf2.supports(rows), chances.tolist(), strict=True):
        observables = tuple(bit - model.num_detectors for bit in row if bit >= model.num_detectors)
        effect = tuple(row[: len(row) - len(observables)]), observables
        merged[effect] += chance - 2 * chance * merged[effect]
    return merged, notes


def _shared_among_tags(chance: float, weights: Mapping[str, float]) -> dict[str, float]:
    """Independent parts that merge to `chance`, in the source's proportions."""
    if len(weights) == 1 or chance >= 0.5:
        return dict.fromkeys(weights, 0.0) | {max(weights, key=weights.__getitem__): chance}
    total = sum(weights.values())
    return {tag: -math.expm1(math.log1p(-2 * chance) * weight / total) / 2 for tag, weight in weights.items()}


_ERROR_LINE = re.compile(r"^error(?:\[([^\]]*)\])?\(([^)]*)\)(.*)$", re.MULTILINE)


def error_lines(dem: stim.DetectorErrorModel) -> Iterator[tuple[str, str, str]]:
    """The tag, probability and targets of every error, unrolled, as text: far faster than Stim's objects."""
    for match in _ERROR_LINE.finditer(str(dem.flattened())):
        yield match[1] or "", match[2], match[3]


def effect_of(targets: str) -> Effect:
    """What `D0 D1 ^ D1 D2 L0` flips: its parts combine by XOR."""
    flipped: set[str] = set()
    for target in targets.split():
        if target in flipped:
            flipped.remove(target)
        else:
            flipped.add(target)
    detectors = sorted([int(target[1:]) for target in flipped if target[0] == "D"])
    return tuple(detectors), tuple(sorted([int(target[1:]) for target in flipped if target[0] == "L"]))
