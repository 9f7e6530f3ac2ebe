"""Splits errors into parts of one or two detectors, as matching decoders need."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce
from math import prod
from operator import xor
from typing import TypeAlias

from qecid.identify.noise import Effect

Parts: TypeAlias = tuple[Effect, ...]
_MOST_DETECTORS = 8


class Decomposer:
    """`suggested` holds the source's own decompositions of each effect, with their weights.

    Every part is an edge that the model has anyway, and the parts always add up to the error. No edge joins two bases,
    so taking the fewest parts gives one part in each basis, with which correlated matching does best.
    """

    def __init__(self, rates: Mapping[Effect, float], suggested: Mapping[Effect, Mapping[Parts, float]]) -> None:
        self._suggested = suggested
        weights: defaultdict[Effect, float] = defaultdict(float)
        for effect, rate in rates.items():
            for parts, weight in suggested.get(effect, {(effect,): rate}).items():
                for part in parts:
                    if 1 <= len(part[0]) <= 2:
                        weights[part] += weight
        self._weights = dict(weights)
        self._edges: defaultdict[tuple[int, ...], list[Effect]] = defaultdict(list)
        for edge in weights:
            self._edges[edge[0]].append(edge)

    def parts(self, effect: Effect) -> Parts:
        """The error itself if it has no decomposition."""
        options = self._options(effect[0]) if 0 < len(effect[0]) <= _MOST_DETECTORS else ()
        sound = [parts for parts in options if reduce(xor, (set(part[1]) for part in parts)) == set(effect[1])]
        if sound:
            return min(sound, key=lambda parts: (len(parts), -prod(self._weights[part] for part in parts)))
        suggested = self._suggested.get(effect, {})
        graphlike = [parts for parts in suggested if all(1 <= len(part[0]) <= 2 for part in parts)]
        return max(graphlike, key=suggested.__getitem__) if graphlike else (effect,)

    def _options(self, detectors: tuple[int, ...]) -> Iterator[Parts]:
        """Every way to cover the detectors with known edges."""
        if not detectors:
            yield ()
            return
        first, *others = detectors
        for partner in (*others, None):
            for edge in self._edges.get((first,) if partner is None else (first, partner), ()):
                for rest in self._options(tuple(other for other in others if other != partner)):
                    yield (edge, *rest)


def likelier_edges_first(errors: Mapping[Effect, Parts], chances: Mapping[Effect, float]) -> dict[Effect, Parts]:
    """`errors`, ordered so that among parallel edges the one with the likeliest observables is mentioned first.

    PyMatching merges parallel edges, and keeps the observables of the first that it meets.
    """
    weights: defaultdict[Effect, float] = defaultdict(float)
    for effect, parts in errors.items():
        for edge in parts:
            weights[edge] += chances[effect]
    likeliest = {edge[0]: edge for edge in sorted(weights, key=weights.__getitem__)}
    if len(likeliest) == len(weights):
        return dict(errors)
    ordered: dict[Effect, Parts] = {}
    settled: set[tuple[int, ...]] = set()
    waiting = list(errors)
    while waiting:
        for effect in waiting:
            if all(edge[0] in settled or likeliest[edge[0]] == edge for edge in errors[effect]):
                ordered[effect] = errors[effect]
                if chances[effect] > 0:
                    settled.update(edge[0] for edge in errors[effect])
        left = [effect for effect in waiting if effect not in ordered]
        if len(left) == len(waiting):  # they wait for each other
            return ordered | {effect: errors[effect] for effect in sorted(left, key=lambda e: -chances[e])}
        waiting = left
    return ordered
