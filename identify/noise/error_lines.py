"""The errors of a detector error model as arrays. Going through its text is far faster than through Stim's objects."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid.identify import gf2

_ERROR_LINE = re.compile(r"\nerror(?:\[([^\]]*)\])?\(([^)]*)\)(.*)")
_DECLARATION = re.compile(r"\n((?:detector|logical_observable).*)")
_NEW_ERROR, _NEW_PART, _OBSERVABLE = -1, -2, -3
_CHARACTERS_AT_A_TIME = 1 << 20


@dataclass(frozen=True)
class DemTable:
    """One entry for each error line, with loops unrolled. Columns are the detectors and then the observables."""

    tags: list[str]
    probabilities: NDArray[np.float64]
    parts: gf2.Bits
    """A row for each part between `^`."""
    part_starts: gf2.Ints
    declarations: list[str]

    @property
    def effects(self) -> gf2.Bits:
        """The parts of an error combine by XOR."""
        shape = len(self.tags), self.parts.shape[1]
        return gf2.reduced(
            sparse.csr_array((self.parts.data, self.parts.indices, self.parts.indptr[self.part_starts]), shape)
        )


def dem_table(dem: stim.DetectorErrorModel, num_detectors: int, num_observables: int) -> DemTable:
    text, tags, probabilities, tokens, declarations = f"\n{dem.flattened()}", [], [], [], []
    as_float = cache(float)  # Stim prints many digits, and few numbers differ
    for piece in _pieces(text):
        lines = _ERROR_LINE.findall(piece)
        tags += [tag for tag, _, _ in lines]
        probabilities.append(np.array([as_float(probability) for _, probability, _ in lines]))
        targets = "".join([f" {_NEW_ERROR}{targets}" for _, _, targets in lines])
        numbers = targets.replace("D", "").replace("^", str(_NEW_PART)).replace("L", f"{_OBSERVABLE} ")
        tokens.append(np.fromstring(numbers, np.int32, sep=" "))
        declarations += _DECLARATION.findall(piece)
    parts, part_starts = _parts(np.concatenate(tokens), num_detectors, num_observables)
    return DemTable(tags, np.concatenate(probabilities), parts, part_starts, declarations)


def _pieces(text: str) -> Iterator[str]:
    """Each starts with a line break."""
    start = 0
    while (stop := text.find("\n", start + _CHARACTERS_AT_A_TIME)) > 0:
        yield text[start:stop]
        start = stop
    yield text[start:]


def _parts(tokens: NDArray[np.int32], num_detectors: int, num_observables: int) -> tuple[gf2.Bits, gf2.Ints]:
    tokens[np.flatnonzero(tokens == _OBSERVABLE) + 1] += num_detectors
    tokens = tokens[tokens != _OBSERVABLE]
    marks = np.flatnonzero(tokens < 0)
    columns = tokens[tokens >= 0]
    starts = np.append(marks - np.arange(len(marks)), len(columns))
    parts = sparse.csr_array(
        (np.ones(len(columns), np.uint8), columns, starts), (len(marks), num_detectors + num_observables)
    )
    return gf2.reduced(parts), np.append(np.flatnonzero(tokens[marks] == _NEW_ERROR), len(marks))
