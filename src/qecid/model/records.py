"""The plain records that a noise model is described by."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from qecid import gf2
from qecid.text import counted, in_a_list, some_of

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

    def assumptions(self) -> "Assumptions":
        return Assumptions(self.kind, self.weight, self.within, (), self.has_misreads, *self.rounds)

    def text(self) -> str:
        return self.assumptions().text()


@dataclass(frozen=True)
class Assumptions:
    """Every choice that made a target into its noise model. The fields are named as the keywords of `load`.

    Reports, LaTeX and certificates all describe a model from this record, so that none can leave out a choice.
    """

    noise: Kind
    """For a code, the noise on each single qubit."""
    weight: int = 1
    within: str = "checks"
    """`checks`, `all` or `listed`."""
    pairs: Sequence[Sequence[int]] = ()
    """The pairs of qubits with errors of their own, where they were listed."""
    measurement_noise: bool = False
    repeat: int = 1
    final_round: bool = False
    levels: int = 1
    add_noise: float | None = None
    tie_by: Sequence[str] = ()
    ties: Sequence[Mapping[str, Sequence[str]]] = ()
    """Each set of ties, in the order in which they were applied."""
    leakage: str | None = None
    """Whether leakage rates belong to a qubit's `number` or its `coordinates`. None without leakage."""
    experiments: Sequence["Assumptions"] = ()
    """For several experiments, the assumptions of each. The other fields then hold only what was added to all."""

    def to_json(self) -> dict[str, Any]:
        lists = {
            "pairs": [list(pair) for pair in self.pairs],
            "tie_by": list(self.tie_by),
            "ties": [{name: list(patterns) for name, patterns in ties.items()} for ties in self.ties],
            "experiments": [one.to_json() for one in self.experiments],
        }
        return vars(self) | lists

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Assumptions":
        return replace(Assumptions(**stored), experiments=tuple(map(Assumptions.from_json, stored["experiments"])))

    def text(self, written: Callable[[str], str] = str, varying: Collection[str] = ()) -> str:
        """Describe the model in words that can follow "with".

        Args:
            written: Formats a name that the user chose, as LaTeX needs.
            varying: For a table, which of `weight` and `repeat` differ from row to row.
        """
        if not self.experiments:
            return in_a_list([self.noise_text(varying), *self.changes(written)])
        each = [one.text(written, varying) for one in self.experiments]
        parts = [f"({text}) in experiment {number}" for number, text in enumerate(each, 1)]
        parts = each[:1] if len(set(each)) == 1 else parts
        shared = [f"rates of the same name shared by the {len(each):,} experiments"] if len(each) > 1 else []
        return in_a_list([*parts, *shared, *self.changes(written)])

    def noise_text(self, varying: Collection[str] = ()) -> str:
        """Say which errors can happen, and in how many rounds."""
        own = {"dem": "independent errors", "gates": "gate noise", "custom": "the channels that it lists"}
        each = {"pauli": "Pauli", "xz": "independent X and Z", "x": "X", "z": "Z"}.get(self.noise, self.noise)
        parts = [own.get(self.noise, f"{each} noise on each qubit")]
        if self.weight > 1:
            count = "2" if self.weight == 2 else f"2 to {self.weight}"
            count = "2 to T" if "weight" in varying else count
            listed = some_of([f"({first},{second})" for first, second in self.pairs])
            places = {"checks": f"{count} qubits of a check", "all": f"any {count} qubits"}
            parts.append(f"every Pauli error on {places.get(self.within, f'the listed pairs {listed}')}")
            if "weight" in varying:
                parts[-1] += " (T is the row's weight)"
        if self.measurement_noise:
            parts.append("misread checks")
        text = " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
        if self.repeat > 1 or self.final_round:
            rounds = "the row's number of rounds" if "repeat" in varying else counted(self.repeat, "round")
            text += f", in {rounds}" + " and a perfect one" * self.final_round
        return text

    def changes(self, written: Callable[[str], str] = str) -> list[str]:
        """Say what else was done to the target or its rates, in one phrase for each flag."""
        phrases = []
        if self.levels > 1:
            phrases.append(f"the code concatenated to {self.levels} levels")
        if self.add_noise is not None:
            phrases.append(f"noise at {self.add_noise:.15g} added to every operation and idle qubit")
        if self.tie_by:
            phrases.append(f"rates tied by {' and '.join(self.tie_by)}")
        if self.leakage:
            phrases.append("leakage and seepage rates" + " named by coordinates" * (self.leakage == "coordinates"))
        for ties in self.ties:
            listed_ties = [written(f"{name}={some_of(patterns)}") for name, patterns in ties.items()]
            phrases.append(f"the tie{'s' * (len(ties) > 1)} {some_of(listed_ties)}")
        return phrases


class ResetInterval(NamedTuple):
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
    lives: tuple[ResetInterval, ...]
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
