"""Any noise model at given rates as a Stim detector error model that matching decoders load."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from qecid.estimator.export.decomposition import Decomposition, decompose, likelier_edges_first
from qecid.estimator.export.source import source_table
from qecid.estimator.numerics import LARGEST_TOTAL, AttenuationMap, Floats
from qecid.identify import NoiseModel, gf2
from qecid.identify.noise import DemTable, effect_names


@dataclass(frozen=True)
class ErrorModel:
    """Independent errors, split into edges where they can be, with the source's tags and declarations."""

    effects: gf2.Bits
    """Over the detectors and then the observables."""
    num_detectors: int
    chances: Floats
    split: Decomposition
    tags: Mapping[int, Mapping[str, float]]
    """Of the errors that have any, each with its weight in the source."""
    declarations: list[str]
    approximations: list[str]

    def name(self, error: int) -> str:
        return effect_names(self.effects[[error]], self.num_detectors)[0]

    def text(self) -> str:
        used, positions = np.unique(self.split.members, return_inverse=True)
        names = np.array(effect_names(self.split.parts[used], self.num_detectors), object)[positions].tolist()
        starts, chances, lines = self.split.starts.tolist(), self.chances.tolist(), []
        for error in likelier_edges_first(self.split, self.chances, self.num_detectors):
            targets = f" {' ^ '.join(names[starts[error] : starts[error + 1]])}".removesuffix(" nothing")
            if error not in self.tags:
                lines.append(f"error({chances[error]!r}){targets}")
                continue
            for tag, share in _shared_among_tags(chances[error], self.tags[error]).items():
                lines.append(f"error{f'[{tag}]' if tag else ''}({share!r}){targets}")
        return "\n".join([*lines, *self.declarations, ""])


def error_model(model: NoiseModel, rates: Floats) -> ErrorModel:
    effects, chances, approximations = _independent_errors(model, rates)
    source = source_table(model)
    owners = gf2.equal_rows(gf2.stack(effects, source.effects))[len(chances) :]
    owners[owners >= len(chances)] = -1
    tags: defaultdict[int, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    if any(source.tags):
        for owner, tag, probability in zip(owners.tolist(), source.tags, source.probabilities.tolist(), strict=True):
            tags[owner][tag] += probability + 1e-300
    split = decompose(effects, chances, source, owners, model.num_detectors)
    return ErrorModel(effects, model.num_detectors, chances, split, tags, _declarations(model, source), approximations)


def _declarations(model: NoiseModel, source: DemTable) -> list[str]:
    declarations = list(source.declarations)
    # Stim counts detectors and observables by the highest that it sees, so the last of each must be named.
    for word, last in (
        ("detector", f"D{model.num_detectors - 1}"),
        ("logical_observable", f"L{model.num_observables - 1}"),
    ):
        if not last.endswith("-1") and not any(line.endswith(f" {last}") for line in declarations):
            declarations.append(f"{word} {last}")
    return declarations


def _independent_errors(model: NoiseModel, rates: Floats) -> tuple[gf2.Bits, Floats, list[str]]:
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
    numbers, firsts = gf2.numbered_rows(rows)
    merged = chances[firsts]
    for row in np.flatnonzero(firsts[numbers] != np.arange(len(numbers))).tolist():
        merged[numbers[row]] += chances[row] - 2 * chances[row] * merged[numbers[row]]
    return rows[firsts], merged, notes


def _shared_among_tags(chance: float, weights: Mapping[str, float]) -> dict[str, float]:
    """Independent parts that merge to `chance`, in the source's proportions."""
    if len(weights) == 1 or chance >= 0.5:
        return dict.fromkeys(weights, 0.0) | {max(weights, key=weights.__getitem__): chance}
    total = sum(weights.values())
    return {tag: -math.expm1(math.log1p(-2 * chance) * weight / total) / 2 for tag, weight in weights.items()}
