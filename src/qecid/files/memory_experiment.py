"""`circuit`, which writes a memory experiment for a stabilizer code as a Stim circuit.

The experiment prepares the data qubits in a product state, measures every check through an ancilla of its own in each
round, and reads the data qubits out one by one. A detector compares a check with its value in the round before, or
with what the preparation or the readout gives of it. model/memory_circuit.py schedules the gates, chooses the readout
and searches for the distance. This module turns those choices into Stim's text.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, NamedTuple, Unpack

import stim

from qecid import gf2, limits
from qecid.errors import InputError, as_count, at_place, one_of
from qecid.files.targets import LoadOptions, Target, load
from qecid.model.codes import StabilizerCode
from qecid.model.gate_noise import with_noise
from qecid.model.paulis import letters_of
from qecid.model.stim_text import check_circuit_size
from qecid.text import counted, parse_rate

if TYPE_CHECKING:
    from qecid.model.memory_circuit import Gate, Operator, Readout


_ROUNDS = 3
"""The number of rounds unless `repeat` is given."""
# The noise of the first two rounds and the last may differ from the rest, so this many show the loop.
_ROUNDS_WITH_A_LOOP = 5
_ANY_RATE = 0.001
"""The noise in a search for the distance, which depends only on which faults are possible."""
_CODE_KEYWORDS = ("hx", "hz", "levels", "alist_order", "layout")
"""The keywords of `load` that say which code is meant, and not what noise it has."""
_NO_DETECTORS = (
    "the circuit would have no detectors: the preparation and readout in the {} basis give none of this code's checks, "
    "so a check can only be compared with itself in another round. Use --repeat 2 or more."
)
_UNPROTECTED = "The code is not CSS, so the first and last readout give {} of its {}: one fault there may go unseen."
_AS_PRODUCTS = (
    "No basis of single qubits gives all logical operators, so MPP measures them, where one fault goes unseen."
)
_SUBSYSTEM = "The checks are measured whole, and not through gauge operators."


class MemoryExperiment(NamedTuple):
    """A memory circuit, with what the command `qecid circuit` says about it."""

    circuit: stim.Circuit
    read: str
    """One line that describes the code and the circuit's size."""
    notes: list[str]
    warnings: list[str]
    least_failing_weight: int | None
    """The fewest faults found that flip an observable and no detector; None if none were found or looked for."""
    least_logical_weight: int | None
    """The fewest errors on the data qubits alone that were found to do so, or None likewise."""


def circuit(target: Target | None = None, *, basis: str = "z", **options: Unpack[LoadOptions]) -> stim.Circuit:
    """Write a memory experiment for a code, with an ancilla for each check.

    The surface code keeps its distance. Other codes may lose some to faults that spread from an ancilla, which the
    command `qecid circuit` searches for.

    Args:
        target: A code, in any form that `load` takes.
        basis: `x` or `z`, the basis in which the logical qubits are prepared and read out.
        options: `repeat` is the number of rounds, by default 3. `add_noise` is a probability of noise on every
            operation and idle qubit, without which the circuit is noiseless. `hx`, `hz`, `levels`, `layout` and
            `alist_order` are as for `load`, and its other keywords are refused.

    Returns:
        The circuit, with detectors, coordinates and one observable for each logical qubit. Qubits 0 to n − 1 are the
            code's, and qubit n + r is the ancilla of check r.

    >>> memory = circuit("steane", repeat=5)
    >>> memory.num_qubits, memory.num_detectors, memory.num_observables
    (13, 30, 1)
    """
    return memory_experiment(target, basis, options).circuit


def memory_experiment(
    target: Target | None, basis: str, options: LoadOptions, *, find_distance: bool = False
) -> MemoryExperiment:
    """Build the circuit as `circuit` does, and return it with its description, notes and warnings.

    With `find_distance`, also search for the lightest undetected logical error, which takes up to about a second.
    """

    # This import loads networkx, which most commands do not need.
    from qecid.model.memory_circuit import (
        MOST_LOCATIONS,
        SKIPPED,
        Distance,
        agreeing_groups,
        distance_of,
        layers_of,
        readout_of,
    )

    basis = one_of(basis, "xz", "basis").upper()
    rounds = as_count(options.get("repeat", _ROUNDS), "--repeat")
    code, notes = _code_of(target, options)
    limits.require(code.num_qubits, limits.QUBITS_WITHOUT_LOGICALS, "qubits for a circuit", "Use a smaller code.")
    limits.require(3 * rounds * code.check_matrix.nnz, limits.CIRCUIT_OPERATIONS, "operations", "Use fewer rounds.")
    checks, logicals = (
        [letters_of(row, code.num_qubits) for row in gf2.supports(matrix)]
        for matrix in (code.check_matrix, code.logical_matrix)
    )
    groups = agreeing_groups(checks)
    k = code.num_logical_qubits
    layers = layers_of(checks, groups, logicals)
    readout = readout_of(code.num_qubits, checks, groups, logicals, basis)
    products = [] if len(readout.observables) == k else logicals[:k] if basis == "X" else logicals[k:]
    if products:
        readout = readout._replace(stabilizers=[], observables=[])
    writer = _MemoryWriter(code, checks, layers, readout, products)
    written = check_circuit_size(writer.ideal(rounds))
    if not written.num_detectors:
        raise InputError(_NO_DETECTORS.format(basis))

    if code.num_gauge_qubits > 0:
        notes.append(_SUBSYSTEM)
    if products:
        notes.append(_AS_PRODUCTS)
    if len(groups) > 2 and not products and any(len({*check.values()}) > 1 for check in checks):
        notes.append(_UNPROTECTED.format(len(readout.stabilizers), counted(code.num_checks, "check")))
    if (rate := options.get("add_noise")) is not None:
        with at_place("--add-noise"):
            probability = float(parse_rate(rate))
        written = check_circuit_size(writer.noisy(rounds, probability))
    read = (
        f"[[{code.num_qubits},{k}]] code in the {basis} basis: {counted(rounds, 'round')} of "
        f"{counted(len(layers), 'layer')} of gates on {written.num_qubits:,} qubits; "
        f"{counted(written.num_detectors, 'detector')}, {counted(k, 'observable')}"
    )
    found = Distance(None, None, [], [])
    if find_distance and k:
        # In a CSS code, faults of different rounds add up as they would in one, so that one round shows the distance.
        searched = 1 if len(groups) <= 2 and readout.stabilizers else min(rounds, 2)
        if searched * len(layers) * written.num_qubits > MOST_LOCATIONS:
            found = Distance(None, None, [SKIPPED], [])
        else:
            found = distance_of(with_noise(writer.ideal(searched), _ANY_RATE), writer.with_data_noise(_ANY_RATE))
    return MemoryExperiment(written, read, notes + found.notes, found.warnings, found.of_circuit, found.of_code)


def _with_loops(unrolled: stim.Circuit, period: int, first: int) -> stim.Circuit:
    """Fold equal rounds into a REPEAT block. Each round has `period` layers, from layer number `first` on."""
    starts = [position for position, instruction in enumerate(unrolled) if instruction.name == "TICK"]
    edges = [0, *starts[first - 1 :: period], len(unrolled)]
    looped = stim.Circuit()
    for piece, alike in groupby(unrolled[start:stop] for start, stop in pairwise(edges)):
        looped += piece * len(list(alike))
    return looped


def _code_of(target: Target | None, options: LoadOptions) -> tuple[StabilizerCode, list[str]]:
    """Load the target's code, and return it with notes. Options about a code's own noise are refused."""
    for key, value in options.items():
        if key not in (*_CODE_KEYWORDS, "repeat", "add_noise") and value not in (None, False):
            flag = "--tie" if key == "ties" else "--" + key.replace("_", "-")
            raise InputError(
                f"{flag} is about a code's own noise, and a circuit has that of --add-noise. Leave it out."
            )
    model = load(target, **{key: options[key] for key in _CODE_KEYWORDS if key in options})  # type: ignore[literal-required]
    if model.code is None:
        raise InputError("this takes a code, and the target is a circuit or its errors already.")
    notes = list(model.notes)
    if model.kind == "custom":
        notes.append("The model file's noise is not used.")
    return model.code, notes


class _MemoryWriter:
    """Writes the circuit's text, for a code of n qubits and m checks.

    Qubit n + r is the ancilla of check r. It starts in |+⟩ and controls the check's Paulis. `products` are logical
    operators to be measured by MPP at both ends, where no readout of single qubits gives them all.
    """

    def __init__(
        self,
        code: StabilizerCode,
        checks: "list[Operator]",
        layers: "list[list[Gate]]",
        readout: "Readout",
        products: "list[Operator]",
    ) -> None:
        self._checks, self._layers, self._readout, self._products = checks, layers, readout, products
        self._n, self._m = code.num_qubits, code.num_checks
        self._ancillas = _joined(range(self._n, self._n + self._m))
        self._coordinates = _coordinates(code, checks)

    def ideal(self, rounds: int) -> stim.Circuit:
        """Return the circuit without noise."""
        return stim.Circuit("\n".join(self._lines(rounds)))

    def noisy(self, rounds: int, rate: float) -> stim.Circuit:
        """Return the circuit with noise on every operation.

        Adding noise unrolls loops. So only a few rounds are given noise and folded again, and that loop is lengthened.
        """
        few = min(rounds, _ROUNDS_WITH_A_LOOP)
        short = _with_loops(with_noise(self.ideal(few), rate), len(self._layers) + 1, 1 + len(self._products))
        if few == rounds:
            return short
        position, loop = next((i, item) for i, item in enumerate(short) if isinstance(item, stim.CircuitRepeatBlock))
        return short[:position] + loop.body_copy() * (loop.repeat_count + rounds - few) + short[position + 1 :]

    def with_data_noise(self, rate: float) -> stim.Circuit:
        """Return two perfect rounds, with depolarizing noise on the data qubits between them."""
        return stim.Circuit("\n".join(self._lines(2, f"DEPOLARIZE1({rate}) {_joined(range(self._n))}")))

    def _lines(self, rounds: int, after_first_round: str = "") -> Iterator[str]:
        yield from (f"QUBIT_COORDS({place}) {qubit}" for qubit, place in enumerate(self._coordinates))
        yield from (*self._on_data("R"), f"RX {self._ancillas}", "TICK", *self._logical_products())
        yield from self._round()
        for checks, _ in self._readout.stabilizers:
            yield self._detector(checks[-1], [check - self._m for check in checks])
        yield after_first_round
        if rounds > 1:
            yield from (f"REPEAT {rounds - 1} {{", "TICK", *self._round(), "SHIFT_COORDS(0, 0, 1)")
            yield from (self._detector(check, [check - self._m, check - 2 * self._m]) for check in range(self._m))
            yield "}"
        yield from ("TICK", *(self._logical_products() if self._products else self._last_readout()))

    def _round(self) -> Iterator[str]:
        """Yield one round: the layers of controlled Paulis, and the measurement and reset of the ancillas."""
        for layer in self._layers:
            for letter in "XYZ":
                gates = [gate for gate in layer if self._checks[gate.check][gate.qubit] == letter]
                if gates:
                    yield f"C{letter} {_joined(q for check, qubit in gates for q in (self._n + check, qubit))}"
            yield "TICK"
        yield f"MRX {self._ancillas}"

    def _on_data(self, action: str) -> Iterator[str]:
        """Yield the resets ("R") or measurements ("M") of the data qubits, each in its readout basis."""
        for letter in "XYZ":
            if qubits := [qubit for qubit, own in enumerate(self._readout.letters) if own == letter]:
                yield f"{action}{letter} {_joined(qubits)}"

    def _last_readout(self) -> Iterator[str]:
        """Yield the measurement of the data qubits, with the detectors and observables that it gives."""
        yield from (*self._on_data("M"), "SHIFT_COORDS(0, 0, 1)")
        in_order = sorted(range(self._n), key=self._readout.letters.__getitem__)
        result_of = {qubit: position - self._n for position, qubit in enumerate(in_order)}
        for checks, qubits in self._readout.stabilizers:
            before = [check - self._m - self._n for check in checks]
            yield self._detector(checks[-1], [*map(result_of.__getitem__, qubits), *before])
        for number, qubits in enumerate(self._readout.observables):
            yield f"OBSERVABLE_INCLUDE({number}) {_records(map(result_of.__getitem__, qubits))}"

    def _logical_products(self) -> Iterator[str]:
        for number, product in enumerate(self._products):
            yield "MPP " + "*".join(f"{letter}{qubit}" for qubit, letter in product.items())
            yield from (f"OBSERVABLE_INCLUDE({number}) rec[-1]", "TICK")

    def _detector(self, check: int, results: list[int]) -> str:
        """Write a detector at a check's ancilla. `results` are negative offsets into the measurement record."""
        return f"DETECTOR({self._coordinates[self._n + check]}, 0) {_records(results)}"


def _coordinates(code: StabilizerCode, checks: "list[Operator]") -> list[str]:
    """Return distinct coordinates "x, y" for the data qubits and then the ancillas.

    A code without a lattice gets two rows. On a lattice, points that coincide are moved slightly apart.
    """
    if (lattice := code.lattice) is None:
        return [f"{qubit}, 0" for qubit in range(code.num_qubits)] + [f"{check}, 1" for check in range(len(checks))]
    centres = [lattice.qubits[list(c)].mean(axis=0) for c in checks] if lattice.checks is None else lattice.checks
    places, taken = [], Counter[tuple[float, float]]()
    for point in (*lattice.qubits, *centres):
        x, y = (round(2 * float(coordinate), 2) for coordinate in point)
        places.append(f"{x + taken[x, y] / 4:g}, {y + taken[x, y] / 8:g}")
        taken[x, y] += 1
    return places


def _joined(numbers: Iterable[int]) -> str:
    return " ".join(map(str, numbers))


def _records(offsets: Iterable[int]) -> str:
    return " ".join(f"rec[{offset}]" for offset in offsets)
