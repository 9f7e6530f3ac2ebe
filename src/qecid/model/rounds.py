"""The rounds of a circuit, and its detectors' coordinates as a place and a time.

Stim does not mark rounds, but leakage, changed circuits and logical error rates per round all need them. Usually each
check has a measure qubit of its own, and a round ends before one of those is measured again. That count is wrong where
one qubit measures several checks in turn, or where each round has fresh qubits. The detectors' times tell those cases
apart. Without times, the *partners* of each measure qubit do, meaning the qubits that it meets in two-qubit gates.
"Layers and rounds" in docs/circuits.md gives the rules.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, zip_longest
from typing import NamedTuple

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import Operation, gate_data
from qecid.model.timeline import Event, Timeline
from qecid.text import counted

Table = NDArray[np.float64]
"""An array of detectors' coordinates."""
STIMS_TIME_AXIS = 2
"""Stim's generated circuits put time in the third coordinate, or in the last if there are fewer."""
_ORDINALS = ("first", "second", "third", "fourth")


# Detectors' coordinates


@dataclass(frozen=True)
class Coordinates:
    """The detectors' coordinates, split into a place and a time."""

    time_axis: int
    """Which coordinate is time, counted from 0."""
    places: Table
    """One row for each distinct place, with the coordinates other than time and then two more numbers.

    Those tell apart detectors whose coordinates are all equal: the detector's number among them from 1, and their
    count.
    """
    place_of: gf2.Ints
    """Shape (detectors,): each detector's row in `places`."""
    time_of: Table
    """Shape (detectors,): each detector's time."""

    @staticmethod
    def along(table: Table, time_axis: int, *, apart: bool = True) -> "Coordinates":
        """Split a `table` of shape (detectors, coordinates), taking the column `time_axis` for time.

        With `apart`, detectors with equal coordinates get different places, by their order.
        """
        _, groups, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
        numbering = np.ones((len(table), 2))
        if apart:
            order = np.argsort(groups.ravel(), kind="stable")
            numbering[order, 0] += np.arange(len(table)) - np.repeat(np.cumsum(counts) - counts, counts)
            numbering[:, 1] = counts[groups.ravel()]
        spots = np.hstack([np.delete(table, time_axis, axis=1), numbering])
        places, place_of = np.unique(spots, axis=0, return_inverse=True)
        return Coordinates(time_axis, places, place_of.ravel(), table[:, time_axis])

    @property
    def times(self) -> Table:
        """The distinct times, in ascending order."""
        return np.unique(self.time_of)

    @property
    def may_miss_the_rounds(self) -> bool:
        """Whether the same coordinates come round again and again, as they do without `SHIFT_COORDS`."""
        numbers, counts = self.places[self.place_of, -2:].T
        follows_its_like = np.diff(numbers, prepend=0) == 1
        is_interleaved = (numbers > 1) & ~(follows_its_like & (np.diff(self.time_of, prepend=0) == 0))
        return bool(counts.max() > max(len(self.times), 2) and is_interleaved.any())

    def shifted(self, detectors: gf2.Bits) -> tuple[gf2.Bits, list[str]]:
        """Shift every error in time so that its first detector is at 0. Errors that recur then have equal rows.

        A *spot* is a place with a delay after the error's first detector, named like `(2,4)+1`.

        Returns:
            The matrix `detectors`, of shape (errors, detectors), with spots for its columns, and the name of each spot.
        """
        times, sizes = self.time_of[detectors.indices], np.diff(detectors.indptr)
        firsts = np.minimum.reduceat(times, detectors.indptr[:-1][sizes > 0]) if len(times) else times
        delays, delay_of = np.unique(np.round(times - np.repeat(firsts, sizes[sizes > 0]), 9), return_inverse=True)
        codes, spot_of = np.unique(delay_of * len(self.places) + self.place_of[detectors.indices], return_inverse=True)
        shifted = sparse.csr_array((detectors.data.copy(), spot_of, detectors.indptr), (len(sizes), len(codes)))
        shifted.sort_indices()
        spots = zip(self.places[codes % len(self.places)].tolist(), delays[codes // len(self.places)], strict=True)
        return shifted, [f"({_place_text(*place)})+{delay:g}" for place, delay in spots]

    def describe(self) -> str:
        """Return a note that says which coordinate was taken for time."""
        axis = f"coordinate {self.time_axis + 1}" if self.time_axis > 3 else f"{_ORDINALS[self.time_axis]} coordinate"
        note = f"The detectors' {axis} was taken for time."
        if self.places[:, -1].max() > 1:
            note += " Those with the same coordinates were told apart by their order."
        return note


def coordinate_table(dem: stim.DetectorErrorModel) -> Table:
    """Return the coordinates as an array of shape (detectors, n), where every detector has at least n of them."""
    coordinates = list(dem.get_detector_coordinates().values())
    width = min(map(len, coordinates), default=0)
    return np.array([place[:width] for place in coordinates]).reshape(len(coordinates), width)


def axis_along_the_numbers(table: Table) -> int | None:
    """Return the column of `table` that correlates best with the detectors' numbers, or None if none varies."""

    def correlation(axis: int) -> float:
        # Scaling keeps the squares of huge coordinates finite.
        return float(np.corrcoef(table[:, axis] / np.abs(table[:, axis]).max(), np.arange(len(table)))[0, 1])

    return max(_varied(table), key=correlation, default=None)


def coordinates_of(model: NoiseModel) -> Coordinates | None:
    """Return the places and times of a model's detectors.

    The result is None if the model has no detector error model, if some detector has no coordinates, or if no
    coordinate is time. Stim puts time third, or last of two, and numbers detectors along it. Where a model does not do
    both, time is the coordinate along which its errors recur best. If Stim's coordinate is constant and errors recur at
    no more than half the values of any other, the model is taken for a single round.
    """
    if model.dem is None or (numbered := axis_along_the_numbers(table := coordinate_table(model.dem))) is None:
        return None
    usual = min(table.shape[1] - 1, STIMS_TIME_AXIS)
    if numbered == usual:
        return Coordinates.along(table, usual)
    choices = [Coordinates.along(table, axis) for axis in _varied(table)]
    recurrences = [_recurrence(model, choice) for choice in choices]
    is_one_round = usual not in _varied(table) and max(recurrences) <= 0.5
    return None if is_one_round else choices[int(np.argmax(recurrences))]


def _varied(table: Table) -> list[int]:
    """Return the columns that are not constant."""
    return [axis for axis in range(table.shape[1]) if table[:, axis].max() > table[:, axis].min()]


def _recurrence(model: NoiseModel, coordinates: Coordinates) -> float:
    """Return the fraction of all times at which an error recurs, on average. It is near 1 along the true time."""
    shapes = set(gf2.row_keys(gf2.join(coordinates.shifted(model.detectors)[0], model.observables)))
    return model.num_errors / (len(shapes) * len(coordinates.times))


def _place_text(*place: float) -> str:
    """Write a row of `Coordinates.places` like `2,4`, or like `2,4,#1/2` if detectors share those coordinates."""
    *coordinates, number, count = place
    words = [f"{x:g}" for x in coordinates]
    if count > 1:
        words.append(f"#{number:g}/{count:g}")
    return ",".join(words)


# Cutting a circuit into rounds


class CircuitRounds(NamedTuple):
    """A circuit cut into rounds."""

    events: list[range]
    """For each round, the numbers of its events in the timeline."""
    count_by_qubits: int
    """The number of rounds if each measure qubit were one check. Rates stored in format version 2 go by this."""
    checks: list[Hashable]
    """For each detector, a label that it shares with the detectors of the same check in other rounds."""
    notes: tuple[str, ...] = ()
    """A note on which count was taken, if two ways of counting differ."""


class _Detector(NamedTuple):
    """A detector's coordinates, with any shifts applied, and its measurements."""

    coordinates: list[float]
    results: list[Event]
    """The measurements that the detector reads, in the order in which they ran."""


def rounds_in(timeline: Timeline) -> CircuitRounds:
    """Cut a circuit into rounds. A circuit without measurements has none.

    The rounds go by the first of these that applies:

    1. the detectors' times, if they show that one qubit measures several checks in a round;
    2. the measure qubits' partners, if those change in turn and the detectors agree that they are different checks;
    3. the detectors' places and times, if they show that a check moves between measure qubits;
    4. the measurements alone, with a new round when a qubit or a product is measured again.
    """
    detectors, by_qubits = _detectors(timeline), _starts_by_qubits(timeline)

    def taken(starts: list[int], checks: Iterable[Hashable], *notes: str) -> CircuitRounds:
        events = list(map(range, starts, [*starts[1:], len(timeline.events)]))
        return CircuitRounds(events, len(by_qubits), list(checks), notes)

    own_checks = [_qubits_and_basis(one.results[0].operation) if one.results else None for one in detectors]
    if not by_qubits:
        return taken([], own_checks)
    usual = counted(len(by_qubits), "round")
    partners = _with_partners(timeline)
    by_partners = _starts_by_partners(timeline, by_qubits, partners)
    coordinates = _coordinates(detectors)
    places = coordinates.place_of.tolist() if coordinates else []
    by_times = _starts_by_labels(timeline, detectors, coordinates.time_of.tolist()) if coordinates else by_qubits
    if coordinates and len(by_times) < len(by_qubits) and _has_shared_qubit(detectors, coordinates, partners):
        note = (
            f"The circuit has {counted(len(by_times), 'round')}, going by its detectors' times. One qubit measures "
            f"several checks, so counting its measurements would give {usual}."
        )
        return taken(by_times, places, note)
    # A first round that differs from the others changes the count by one. Shared qubits at least halve it.
    if 2 * len(by_partners) <= len(by_qubits):
        is_shared = not _compares_within_a_round(detectors, by_partners)
        is_shared &= coordinates is None or _compares_each_place_in_turn(detectors, places)
        count = len(by_partners if is_shared else by_qubits)
        note = (
            f"A measure qubit meets different qubits in turn. That makes {counted(len(by_partners), 'round')} if it "
            f"serves several checks in each, and else {usual}. The count taken is {count:,}. Detectors with one time "
            "for each round would settle it."
        )
        checks = (partners[one.results[0]] if one.results else None for one in detectors)
        return taken(by_partners, checks, note) if is_shared else taken(by_qubits, own_checks, note)
    if coordinates is None:
        return taken(by_qubits, own_checks)

    by_places = _starts_by_labels(timeline, detectors, _rounds_of_places(coordinates))
    if len(by_places) > len(by_qubits) and _compares_each_place_in_turn(detectors, places):
        note = (
            f"The circuit has {counted(len(by_places), 'round')}, going by its detectors' times. A check moves between "
            f"measure qubits, so counting the measurements of each would give {usual}."
        )
        return taken(by_places, places, note)
    # A first round may well have no detectors.
    if {len(by_times), len(by_places)} & {len(by_qubits) - 1, len(by_qubits)}:
        return taken(by_qubits, own_checks)
    note = (
        f"The circuit has {usual}, going by how often it measures its checks. Its detectors' times would give "
        f"{counted(len(by_times), 'round')}."
    )
    return taken(by_qubits, own_checks, note)


def _detectors(timeline: Timeline) -> list[_Detector]:
    """List a circuit's detectors, with their `rec[]` targets resolved to measurements."""
    detectors = []
    results: list[Event | None] = []
    shift: list[float] = []
    events = iter(timeline.events)
    for step in (step for layer in timeline.layers for step in layer.steps):
        name, arguments = step.instruction.name, step.instruction.arguments
        event = next(events) if step.operation and step.operation.kind != "feedback" else None
        if gate_data(name).produces_measurements:
            results.append(event)  # a herald or a padding result has none
        elif name == "SHIFT_COORDS":
            shift = [old + more for old, more in zip_longest(shift, arguments, fillvalue=0.0)]
        elif name == "DETECTOR":
            offsets = sorted(map(int, re.findall("-[0-9]+", step.targets)))
            shifted = [x + by for x, by in zip_longest(arguments, shift[: len(arguments)], fillvalue=0.0)]
            detectors.append(_Detector(shifted, [event for offset in offsets if (event := results[offset])]))
    return detectors


def _coordinates(detectors: Sequence[_Detector]) -> Coordinates | None:
    """Return the detectors' places and times, or None if no coordinate counts the rounds."""
    width = min((len(one.coordinates) for one in detectors), default=0)
    table = np.array([one.coordinates[:width] for one in detectors]).reshape(len(detectors), width)
    axis = axis_along_the_numbers(table)
    if axis is None:
        return None
    found = Coordinates.along(table, axis)
    # An unusual axis may be a direction in space, unless it never runs backward.
    is_time = axis == min(width - 1, STIMS_TIME_AXIS) or bool((np.diff(table[:, axis]) >= 0).all())
    return found if is_time and not found.may_miss_the_rounds else None


def _qubits_and_basis(operation: Operation) -> Hashable:
    return operation.qubits, operation.paulis


def _measured_qubits(timeline: Timeline) -> dict[Event, Hashable]:
    """Label each measurement's check by its qubits. A single qubit is one check, in whatever basis it is read."""
    return {
        event: event.operation.qubits if event.operation.is_readout else _qubits_and_basis(event.operation)
        for event in timeline.events
        if event.operation.kind == "measurement"
    }


def _with_partners(timeline: Timeline) -> dict[Event, Hashable]:
    """Label each measurement's check by its qubits, and a readout's also by its two-qubit gates since the last one."""
    checks, gates = _measured_qubits(timeline), defaultdict[int, set[Operation]](set)
    for event in timeline.events:
        operation = event.operation
        if operation.kind == "gate" and len(operation.qubits) > 1:
            for qubit in operation.qubits:
                gates[qubit].add(operation)
        elif operation.is_readout:
            checks[event] = checks[event], frozenset(gates.pop(operation.qubits[0], ()))
    return checks


def _starts_by_qubits(timeline: Timeline) -> list[int]:
    """Return the first event of each round, if a round ends with its last measurement before a check comes again.

    Reading a qubit twice in a row counts once.
    """
    checks = _measured_qubits(timeline)
    starts = [0]
    seen: set[Hashable] = set()  # the checks measured in this round
    latest: dict[int, Operation] = {}  # each qubit's last operation
    end = 0  # the event after the last measurement
    for event in timeline.events:
        operation = event.operation
        if operation.kind == "measurement":
            before = latest.get(operation.qubits[0])
            is_reread = before and before.is_readout and not before.resets and before.paulis == operation.paulis
            if checks[event] in seen and not is_reread:
                starts.append(end)
                seen.clear()
            seen.add(checks[event])
            end = event.number + 1
        if operation.kind != "wait":
            latest.update(dict.fromkeys(operation.qubits, operation))
    return starts if checks else []


def _starts_by_partners(timeline: Timeline, by_qubits: list[int], checks: dict[Event, Hashable]) -> list[int]:
    """Return the first event of each round, going by the measure qubits' partners.

    A round of `by_qubits` is joined to the one before it if a qubit that was measured there now has other partners. A
    flag qubit has the same partner for every check, so one qubit with new partners is enough.
    """
    starts, seen = [], defaultdict[tuple[int, ...], set[Hashable]](set)
    for start, stop in pairwise([*by_qubits, len(timeline.events)]):
        measured = [event for event in timeline.events[start:stop] if event in checks]
        has_met_others = (event for event in measured if checks[event] != (event.operation.qubits, frozenset()))
        if not any((known := seen[one.operation.qubits]) and checks[one] not in known for one in has_met_others):
            starts.append(start)
            seen.clear()
        for event in measured:
            seen[event.operation.qubits].add(checks[event])
    return starts


def _starts_by_labels(timeline: Timeline, detectors: Sequence[_Detector], labels: Sequence[float]) -> list[int]:
    """Return the first event of each round, if the detectors with one label make a round.

    A round ends with the last measurement that they read.

    A stretch in which no qubits interact, like the final readout, belongs to the round before it.
    """
    ends = defaultdict[float, int](int)
    for label, detector in zip(labels, detectors, strict=True):
        if detector.results:
            ends[label] = max(ends[label], detector.results[-1].number + 1)
    interactions = [0, *accumulate(len(event.operation.qubits) > 1 for event in timeline.events)]
    stretches = pairwise([0, *sorted(set(ends.values()))])
    starts = [start for start, end in stretches if interactions[end] > interactions[start] or not interactions[-1]]
    return [0, *starts[1:]]


def _rounds_of_places(coordinates: Coordinates) -> list[float]:
    """Return a round for each detector.

    Successive times share a round until a place comes again, since X and Z checks may have different times.
    """
    at_each_time = defaultdict[float, set[int]](set)
    for time, place in zip(coordinates.time_of.tolist(), coordinates.place_of.tolist(), strict=True):
        at_each_time[time].add(place)
    round_of, number, seen = {}, 0.0, set[int]()
    for time in sorted(at_each_time):
        if not seen.isdisjoint(at_each_time[time]):
            number, seen = number + 1, set()
        seen |= at_each_time[time]
        round_of[time] = number
    return [round_of[time] for time in coordinates.time_of.tolist()]


def _has_shared_qubit(detectors: Sequence[_Detector], coordinates: Coordinates, checks: dict[Event, Hashable]) -> bool:
    """Return whether two readouts of one qubit, each after gates with others, end two detectors of the same time."""
    first: dict[Hashable, Event] = {}
    for detector, time in zip(detectors, coordinates.time_of.tolist(), strict=True):
        if detector.results and (last := detector.results[-1]).operation.is_readout:
            has_met_others = checks[last] != (last.operation.qubits, frozenset())
            if has_met_others and first.setdefault((last.operation.qubits, time), last) is not last:
                return True
    return False


def _compares_each_place_in_turn(detectors: Sequence[_Detector], places: Sequence[int]) -> bool:
    """Return whether many detectors read the newest result of the detector before them at their place.

    The detectors of a repeated check do. Those of flag qubits do not, and they may be half of all, so more than a third
    counts as many.
    """
    newest, is_chained = dict[int, Event](), []
    for detector, place in zip(detectors, places, strict=True):
        if detector.results:
            if place in newest:
                is_chained.append(newest[place] in detector.results[:-1])
            newest[place] = detector.results[-1]
    return 3 * sum(is_chained) > len(is_chained)


def _compares_within_a_round(detectors: Sequence[_Detector], starts: Sequence[int]) -> bool:
    """Return whether a detector reads one qubit twice within one of the rounds that begin at `starts`.

    If so, the two results may be of the same check, and these rounds are too long.
    """
    for detector in detectors:
        rounds = np.searchsorted(starts, [event.number for event in detector.results], side="right").tolist()
        readings = [(event.operation.qubits, number) for event, number in zip(detector.results, rounds, strict=True)]
        if len(set(readings)) < len(readings):
            return True
    return False


# The rounds of a noise model


def rounds_of(model: NoiseModel) -> int | None:
    """Return the number of rounds of a circuit or a code, or None for a detector error model, which does not say."""
    if model.circuit is not None:
        return len(rounds_in(Timeline(model.circuit)).events) or None
    return model.rounds.noisy if model.code else None


def notes_on_rounds(model: NoiseModel) -> tuple[str, ...]:
    """Return a note on which count `rounds_of` took, if a circuit's rounds can be counted in two ways that differ."""
    return () if model.circuit is None else rounds_in(Timeline(model.circuit)).notes


def rounds_warnings(model: NoiseModel, rounds: float | None) -> list[str]:
    """Return a warning if `rounds`, the number that the user gave, is not what the model shows.

    People count the final readout in different ways, so a number that the detectors' times support is accepted too.
    """
    if rounds is None:
        return []
    if model.rounds.read > 1 and rounds not in (model.rounds.noisy, model.rounds.read):
        return [
            f"--rounds says {rounds:g}, but --repeat is {model.rounds.noisy}. The rate per round is for {rounds:g}."
        ]
    measured = [rounds_of(model) or 0] if model.circuit else []
    coordinates = coordinates_of(model)
    times = [len(coordinates.times) - 1, len(coordinates.times)] if coordinates else []
    if coordinates and coordinates.may_miss_the_rounds:
        times = []
    if rounds in measured + times[: 1 if measured else 2] or not any(count > 1 for count in measured + times):
        return []
    shown = f"circuit has {counted(measured[0], 'round')}" if measured else f"detectors lie at {times[1]:,} times"
    return [f"--rounds says {rounds:g}, but the {shown}. The rate per round is for {rounds:g}."]


def detectors_by_round(model: NoiseModel) -> list[int] | None:
    """Return the number of detectors in each round, counting a final readout as a round.

    The result is None unless the detectors are known to be numbered round by round.
    """
    if model.code is not None:
        return [model.num_detectors // model.rounds.read] * model.rounds.read
    coordinates = coordinates_of(model)
    if coordinates is not None and not coordinates.may_miss_the_rounds:
        is_in_order = (np.diff(coordinates.time_of) >= 0).all()
        return np.unique(coordinates.time_of, return_counts=True)[1].tolist() if is_in_order else None
    if model.circuit is None:
        return None
    # Without times, a round has as many detectors as there are checks, if those come in the same order each time.
    checks = rounds_in(Timeline(model.circuit)).checks
    count = len(set(checks))
    return [count] * (len(checks) // count) if len(checks) % count == 0 and checks[count:] == checks[:-count] else None
