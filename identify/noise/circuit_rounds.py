"""The rounds of a circuit, which Stim does not mark.

Usually each check has a measure qubit of its own, and a round ends before one of those is measured again. That count is
wrong where one qubit measures several checks in turn, or where each round has fresh qubits. The detectors' times tell
those cases apart, and without times, the qubits that each measure qubit meets do.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import accumulate, pairwise, zip_longest
from typing import NamedTuple

import numpy as np

from qecid.identify.noise.coordinates import STIMS_TIME_AXIS, Coordinates, axis_along_the_numbers
from qecid.identify.noise.timeline import Event, Timeline
from qecid.identify.operations import Operation, gate_data
from qecid.identify.text import counted


class CircuitRounds(NamedTuple):
    events: list[range]
    """For each round, the numbers of its events in the timeline."""
    count_by_qubits: int
    """The number of rounds if each measure qubit were one check. Rates stored in format version 2 go by this."""
    checks: list[Hashable]
    """For each detector, a label that it shares with those of the same check in other rounds."""
    notes: tuple[str, ...] = ()
    """Which count was taken, where two ways of counting differ."""


class _Detector(NamedTuple):
    coordinates: list[float]
    results: list[Event]
    """The measurements that it reads, in the order in which they ran."""


def rounds_in(timeline: Timeline) -> CircuitRounds:
    """Cuts a circuit into rounds. docs/circuits.md gives the rules in words."""
    detectors, by_qubits = _detectors(timeline), _starts_by_qubits(timeline)

    def taken(starts: list[int], checks: Iterable[Hashable], *notes: str) -> CircuitRounds:
        events = list(map(range, starts, [*starts[1:], len(timeline.events)]))
        return CircuitRounds(events, len(by_qubits), list(checks), notes)

    own_checks = [_qubits_and_basis(one.results[0].operation) if one.results else None for one in detectors]
    if not by_qubits:
        return taken([], own_checks)
    usual, partners = counted(len(by_qubits), "round"), _with_partners(timeline)

    by_partners, coordinates = _starts_by_partners(timeline, by_qubits, partners), _coordinates(detectors)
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
    detectors, results, shift, events = [], list[Event | None](), list[float](), iter(timeline.events)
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
    """The detectors' places and times, or None if no coordinate counts the rounds."""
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
    """For each measurement, its check as known by its qubits. One qubit is one check in any basis."""
    return {
        event: event.operation.qubits if event.operation.is_readout else _qubits_and_basis(event.operation)
        for event in timeline.events
        if event.operation.kind == "measurement"
    }


def _with_partners(timeline: Timeline) -> dict[Event, Hashable]:
    """For each measurement, its check as known by its qubits and their two-qubit gates since the last one."""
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
    """The first event of each round, if a round ends with its last measurement before a qubit is measured again."""
    checks = _measured_qubits(timeline)
    starts, seen, latest, end = [0], set[Hashable](), dict[int, Operation](), 0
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
    """Joins a round of `by_qubits` to the one before it, if a qubit that was measured there now has other partners.

    A flag qubit has the same partner for every check, so one qubit with new partners is enough.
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
    """The first event of each round, if a round ends with the last measurement of the detectors with one label.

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
    """A round for each detector. Successive times share one until a place comes again, as X and Z checks may."""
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
    """Whether two measurements of one qubit, each after gates with others, end two detectors of the same time."""
    first: dict[Hashable, Event] = {}
    for detector, time in zip(detectors, coordinates.time_of.tolist(), strict=True):
        if detector.results and (last := detector.results[-1]).operation.is_readout:
            has_met_others = checks[last] != (last.operation.qubits, frozenset())
            if has_met_others and first.setdefault((last.operation.qubits, time), last) is not last:
                return True
    return False


def _compares_each_place_in_turn(detectors: Sequence[_Detector], places: Sequence[int]) -> bool:
    """Whether many detectors read the newest result of the one before them at their place, as a repeated check's do.

    Those of flag qubits do not, and they may be half of all.
    """
    newest, is_chained = dict[int, Event](), []
    for detector, place in zip(detectors, places, strict=True):
        if detector.results:
            if place in newest:
                is_chained.append(newest[place] in detector.results[:-1])
            newest[place] = detector.results[-1]
    return 3 * sum(is_chained) > len(is_chained)


def _compares_within_a_round(detectors: Sequence[_Detector], starts: Sequence[int]) -> bool:
    """Whether a detector reads one qubit twice within one of these rounds, so that those may be of the same check."""
    for detector in detectors:
        rounds = np.searchsorted(starts, [event.number for event in detector.results], side="right").tolist()
        readings = [(event.operation.qubits, number) for event, number in zip(detector.results, rounds, strict=True)]
        if len(set(readings)) < len(readings):
            return True
    return False
