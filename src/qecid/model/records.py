"""The plain records that describe a noise model: its locations, rounds, assumptions, leakage and sources.

They hold data and put it into words, and know nothing of `NoiseModel`, whose fields they are.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

from qecid import gf2
from qecid.text import counted, in_a_list, some_of

Kind: TypeAlias = Literal["pauli", "depolarizing", "xz", "x", "z", "pairs", "custom", "dem", "gates"]
"""The kind of a model's noise.

The first five are built-in noise on each qubit of a code, and `pairs` adds errors on several of its qubits. `custom`
has the channels of a model file, or experiments of different kinds. `dem` has the independent errors of a detector
error model, and `gates` a channel for each noise location of a circuit.
"""


class Location(NamedTuple):
    """One pass through a circuit's noise instruction, on one group of targets."""

    line: int
    """The instruction's line in the circuit's text, counted from 1."""
    gate: str
    """The instruction's name, like `DEPOLARIZE2`, or `M` for a noisy measurement."""
    tag: str
    """The instruction's tag, or "" if it has none."""
    targets: str
    """The group of targets as text, like `3 4`."""
    rates: tuple[Fraction, ...]
    """The instruction's arguments: one rate for all its errors together, or one for each."""
    paulis: tuple[str, ...]
    """A name for each error, like `XZ`. A measurement error or a correlated error has the name ""."""

    @property
    def qubits(self) -> tuple[int, ...]:
        """The qubits that the noise acts on, in ascending order. The target of MPAD is no qubit."""
        return () if self.gate == "MPAD" else tuple(sorted(set(map(int, re.findall("[0-9]+", self.targets)))))


class Rounds(NamedTuple):
    """How often a code's checks are read."""

    noisy: int = 1
    """The number of rounds with noise."""
    has_final: bool = False
    """Whether one more round follows, without noise."""

    @property
    def read(self) -> int:
        """The number of times that the checks are read, including any perfect final round."""
        return self.noisy + self.has_final


class CodeNoise(NamedTuple):
    """The built-in noise of a code."""

    kind: Kind
    """The noise on each single qubit."""
    weight: int
    """The most qubits that one error acts on."""
    within: str
    """Which sets of qubits have errors of their own: those within `checks`, `all`, or those `listed`."""
    has_measurement_errors: bool
    """Whether each check has a measurement error."""
    rounds: Rounds
    """How often the noise acts and the checks are read."""

    def assumptions(self) -> "Assumptions":
        """Return the same choices as the record from which reports describe a model."""
        return Assumptions(self.kind, self.weight, self.within, (), self.has_measurement_errors, *self.rounds)

    def text(self) -> str:
        """Describe the noise in words that can follow "with"."""
        return self.assumptions().text()


@dataclass(frozen=True)
class Assumptions:
    """Every choice that made a target into its noise model. The fields are named as the keywords of `load`.

    Reports, LaTeX and certificates all describe a model from this record, so that none can leave out a choice.
    """

    noise: Kind
    """The kind of noise. For a code, this is the noise on each single qubit."""
    weight: int = 1
    """The most qubits that one error of a code's built-in noise acts on."""
    within: str = "checks"
    """Which sets of qubits have errors of their own: those within `checks`, `all`, or those `listed`."""
    pairs: Sequence[Sequence[int]] = ()
    """The pairs of qubits with errors of their own, where they were listed."""
    measurement_noise: bool = False
    """Whether a code's checks have measurement errors."""
    repeat: int = 1
    """The number of a code's noisy rounds."""
    final_round: bool = False
    """Whether a round without noise follows them."""
    levels: int = 1
    """The levels of concatenation, which is 1 for a plain code."""
    add_noise: float | None = None
    """The rate of the noise that was added to a circuit, or None."""
    tie_by: Sequence[str] = ()
    """The keys by which rates were tied."""
    ties: Sequence[Mapping[str, Sequence[str]]] = ()
    """Each set of ties, in the order in which they were applied."""
    leakage: str | None = None
    """Whether leakage rates belong to a qubit's `number` or its `coordinates`. None without leakage."""
    experiments: Sequence["Assumptions"] = ()
    """For several experiments, the assumptions of each. The other fields then hold only what was added to all."""

    def to_json(self) -> dict[str, Any]:
        """Return the fields as a dictionary of JSON types."""
        lists = {
            "pairs": [list(pair) for pair in self.pairs],
            "tie_by": list(self.tie_by),
            "ties": [{name: list(patterns) for name, patterns in ties.items()} for ties in self.ties],
            "experiments": [one.to_json() for one in self.experiments],
        }
        return vars(self) | lists

    @staticmethod
    def from_json(stored: Mapping[str, Any]) -> "Assumptions":
        """Rebuild the record from what `to_json` returned."""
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
    """A qubit's interval between resets, if it spans two rounds or more.

    A burst of leakage covers some consecutive rounds of one interval, since a reset ends it. The start and the end of
    the circuit count as resets.
    """

    experiment: int
    """The position of the interval's experiment in `NoiseModel.experiments`."""
    qubit: int
    """The qubit's number in that experiment's circuit."""
    coords: tuple[float, ...]
    """The qubit's QUBIT_COORDS, which are empty if it has none."""
    round_starts: gf2.Ints
    """Shape (rounds + 1,): the first row of `detectors` for each round, and then the number of rows."""
    detectors: gf2.Bits
    """Shape (rows, detectors of the experiment): what Paulis on the qubit flip.

    Together with the same rows of `observables`, the rows from `round_starts[t]` up to `round_starts[t + 1]` are a
    basis of all that the qubit's Paulis can flip in round t of the interval.
    """
    observables: gf2.Bits
    """Shape (rows, observables of the experiment): the observables that the same Paulis flip."""

    @property
    def rounds(self) -> int:
        """The number of rounds that the interval spans."""
        return len(self.round_starts) - 1


class Leakage(NamedTuple):
    """The leakage of a model: where bursts can happen, and which parameters govern them. See docs/leakage.md."""

    reset_intervals: tuple[ResetInterval, ...]
    """Every interval between resets in which a qubit can leak, experiment by experiment."""
    parameters: gf2.Ints
    """Shape (intervals, 2): the positions of each interval's `leak` and `seep` among the model's parameters.

    They come after the parameters of all errors. The intervals of one qubit share them.
    """
    tracks: tuple[gf2.Ints, ...]
    """For each experiment, a number for each detector, shared by the detectors of one check in all rounds."""
    by_coordinates: bool
    """Whether the rates are named by their qubit's coordinates, and not by its number."""


class Source(NamedTuple):
    """One of several experiments as the user listed it: its target, and where its data are."""

    target: Any
    """Anything that `load` takes."""
    name: str = ""
    """The name by which messages call the experiment."""
    shots: Any = None
    """The experiment's shots or their files, if the list names them."""
    observables: Any = None
    """The true flips of its observables or their files, if the list names them."""
    observables_format: str | None = None
    """The format of those files, if the list gives it."""
    rounds: int | None = None
    """The experiment's number of rounds, if the list gives it."""
    reading: Mapping[str, Any] | None = None
    """Keywords of `read_shots` for the experiment's shots."""
