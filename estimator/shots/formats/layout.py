"""What the bits of a shot are, and how they are packed."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qecid.identify import NoiseModel
from qecid.identify.noise import detectors_by_round
from qecid.identify.text import counted

Packed: TypeAlias = NDArray[np.uint8]
"""One shot a row, eight bits a byte, lowest bit first: Stim's b8."""

_NOUNS = {"D": "detector", "L": "observable", "M": "measurement", "S": "sweep bit"}


class RoundSizes:
    """How many detectors each of a model's rounds has. Few files need to know, so it is found on first use."""

    def __init__(self, model: NoiseModel) -> None:
        self._model = model

    @cached_property
    def sizes(self) -> list[int] | None:
        return detectors_by_round(self._model)

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's workers get the answer, which is far smaller than the model."""
        return {"sizes": self.sizes}


@dataclass(frozen=True)
class Layout:
    """`count` bits of the kind that Stim labels `prefix`, then `appended` observables."""

    prefix: str
    count: int
    appended: int = 0
    could_append: int = 0
    """Observables that the model has but the file was not said to hold."""
    reverse_counts: bool = False
    notes: set[str] = field(default_factory=set)
    """Readers add what the user should know about how the file was read."""
    rounds: "RoundSizes | None" = None

    def round_sizes(self) -> list[int] | None:
        """The number of bits in each round, if that is known."""
        return self.rounds.sizes if self.rounds and not self.appended else None

    @property
    def width(self) -> int:
        return self.count + self.appended

    @property
    def num_bytes(self) -> int:
        return (self.width + 7) // 8

    @property
    def labels(self) -> list[str]:
        return [f"{self.prefix}{bit}" for bit in range(self.count)] + [f"L{bit}" for bit in range(self.appended)]

    def describe(self) -> str:
        bits = counted(self.count, _NOUNS[self.prefix])
        return f"{bits} and {counted(self.appended, 'observable')}" if self.appended else bits

    def hint(self, found: int | None) -> str:
        """The likeliest remedy for shots of `found` bits."""
        if self.prefix == "D" and found in (None, self.width + self.could_append) and not self.appended:
            return "If observables follow the detectors in each shot, add --in-includes-appended-observables."
        if self.appended and found == self.count:
            return "Leave out --in-includes-appended-observables."
        if found and found < self.width and set(self.round_sizes() or ()) == {found}:
            return "If each row is one round, join the rounds of a shot into one row, or save the rows as a .npy array."
        if self.prefix == "D":
            return "Check that the file belongs to this target; raw measurements need --measurements."
        return "Check that the file belongs to this target."


def pack(bits: NDArray[Any]) -> Packed:
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))


def unpack(packed: Packed, width: int) -> NDArray[np.uint8]:
    return np.unpackbits(packed, axis=1, count=width, bitorder="little")


def chunk_size(width: int) -> int:
    """Shots to a chunk: a multiple of 64 that unpacks to at most about 16 MB."""
    return 64 * min(max((1 << 18) // max(width, 1), 1), 1024)
