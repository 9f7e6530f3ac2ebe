"""The plain records that a noise model is described by."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from qecid.identify import gf2
from qecid.identify.text import counted

Kind: TypeAlias = Literal["pauli", "depolarizing", "xz", "x", "z", "pairs", "custom", "dem", "gates"]


class Location(NamedTuple):
    """One noise instruction of a circuit, on one group of qubits."""

    line: int
    gate: str
    tag: str
    targets: str
    rates: tuple[Fraction, ...]
    paulis: tuple[str, ...]
    """A name for each of its errors."""

    @property
    def qubits(self) -> tuple[int, ...]:
        """Ascending. The target of MPAD is no qubit."""
        return () if self.gate == "MPAD" else tuple(sorted(set(map(int, re.findall("[0-9]+", self.targets)))))


class Rounds(NamedTuple):
    """How often a code's checks are read."""

    noisy: int = 1
    has_final: bool = False
    """Whether one more round follows, without noise."""

    @property
    def read(self) -> int:
        return self.noisy + self.has_final


class CodeNoise(NamedTuple):
    """The built-in noise of a code."""

    kind: Kind
    """On each qubit."""
    weight: int
    within: str
    """`checks`, `all` or `listed`."""
    has_misreads: bool
    rounds: Rounds

    def text(self) -> str:
        each = {"pauli": "Pauli", "xz": "independent X and Z", "x": "X", "z": "Z"}.get(self.kind, self.kind)
        parts = [f"{each} noise on each qubit"]
        if self.weight > 1:
            count = "2" if self.weight == 2 else f"2 to {self.weight}"
            places = {"checks": f"{count} qubits of a check", "all": f"any {count} qubits", "listed": "listed pairs"}
            parts.append(f"every Pauli error on {places[self.within]}")
        parts += ["misread checks"] * self.has_misreads
        text = " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
        if self.rounds.read > 1:
            text += f", in {counted(self.rounds.noisy, 'round')}" + " and a perfect one" * self.rounds.has_final
        return text


class Life(NamedTuple):
    """A qubit from one reset to the next, over two rounds or more. A burst of leakage covers some of those."""

    experiment: int
    qubit: int
    coords: tuple[float, ...]
    round_starts: gf2.Ints
    detectors: gf2.Bits
    observables: gf2.Bits
    """From `round_starts[t]` to the next, the rows span all that the qubit's Paulis in round t flip."""

    @property
    def rounds(self) -> int:
        return len(self.round_starts) - 1


class Leakage(NamedTuple):
    lives: tuple[Life, ...]
    parameters: gf2.Ints
    """[life, 2]: its leak and its seep. They come after the parameters of all errors."""
    tracks: tuple[gf2.Ints, ...]
    """For each experiment, the check that each detector follows."""
    by_coordinates: bool


class Source(NamedTuple):
    """One of several experiments, as it was listed."""

    target: Any
    name: str = ""
    shots: Any = None
    observables: Any = None
    observables_format: str | None = None
    rounds: int | None = None
    reading: Mapping[str, Any] | None = None
