"""Leakage in a circuit: which qubits can stay leaked over several rounds, and what they then flip.

In each round a Poisson number of *bursts* starts on a qubit, with mean `leak`. After each round a burst ends with
probability `seep`, and it always ends at a reset. While it lasts, the qubit suffers a uniformly random Pauli at every
step. So a burst adds a uniform element of the span of those Paulis' syndromes (docs/leakage.md).

This module finds each qubit's intervals between resets, and a basis of that span for each of their rounds.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import groupby

import numpy as np
import stim

from qecid import gf2
from qecid.errors import InputError
from qecid.model.circuit_parts import qubit_places
from qecid.model.dem_noise import analyse, dem_table
from qecid.model.noise_model import NoiseModel
from qecid.model.records import Leakage, ResetInterval
from qecid.model.rounds import rounds_in
from qecid.model.timeline import Event, Timeline

_NO_CIRCUIT = (
    "--leakage needs a Stim circuit, which says what each qubit does in each round. {} does not."
    " `qecid circuit` writes one for a code."
)
_NONE_LASTS = (
    "--leakage needs a qubit that lasts two rounds without a reset, and {}. The bursts of a qubit that is reset "
    "in each round are ordinary errors."
)


def with_leakage(model: NoiseModel, *, by_coordinates: bool) -> NoiseModel:
    """Add leakage to a model whose experiments are all Stim circuits.

    Args:
        model: The model without leakage.
        by_coordinates: Names the rates like `leak (3,4)`, by QUBIT_COORDS, and not like `leak 4`.

    Returns:
        The model with a `leak` and a `seep` rate after all others, for each qubit that lasts two rounds without a reset
        in some experiment. Experiments share these rates by name.
    """
    intervals: list[ResetInterval] = []
    names: list[str] = []
    tracks: list[gf2.Ints] = []
    notes = list(model.notes)
    for number, experiment in enumerate(model.experiments):
        own = experiment.model
        if own.circuit is None:
            raise InputError(_NO_CIRCUIT.format("A code" if own.code else "A detector error model"))
        timeline = Timeline(own.circuit.without_noise())
        rounds = rounds_in(timeline)
        found = _reset_intervals(number, own.circuit, timeline, rounds.events)
        places = qubit_places(own.circuit, {interval.qubit for interval in found}) if by_coordinates else {}
        intervals += found
        names += [places.get(interval.qubit, str(interval.qubit)) for interval in found]
        tracks.append(gf2.numbered(rounds.checks))
        notes += [f"{experiment.name}: {note}" if model.is_joint else note for note in rounds.notes]
    if not intervals:
        has_rounds = len(rounds.events) > 1 or model.is_joint
        raise InputError(_NONE_LASTS.format("none does" if has_rounds else "this circuit has only one round"))
    distinct = list(dict.fromkeys(names))
    added = tuple(f"{word} {name}" for name in distinct for word in ("leak", "seep"))
    parameters = model.num_parameters + 2 * gf2.numbered(names)[:, None] + np.arange(2)
    leakage = Leakage(tuple(intervals), parameters, tuple(tracks), by_coordinates)
    return replace(
        model,
        parameters=model.parameters + added,
        rates=model.rates + (None,) * len(added),
        leakage=leakage,
        notes=tuple(notes),
    )


def _reset_intervals(
    experiment: int, circuit: stim.Circuit, timeline: Timeline, rounds: list[range]
) -> list[ResetInterval]:
    """Find one circuit's intervals between resets, with what the qubit's Paulis flip in each round.

    Tagged X and Z errors, called probes, are put into the noiseless circuit, and Stim's analysis says what each flips.
    Their probability is arbitrary. `rounds` has the numbers of the events of `timeline` in each round.
    """
    round_of = {number: index for index, events in enumerate(rounds) for number in events}
    long = _events_between_resets(timeline, round_of, len(rounds))
    if not long:
        return []
    # Probes are keyed by an event and whether they come after it. A probe's tag is its position in `owners`, which
    # gives its interval and its round within that interval.
    probes: defaultdict[tuple[Event, bool], list[str]] = defaultdict(list)
    owners: list[tuple[int, int]] = []
    for interval, (qubit, events) in enumerate(long):
        for index, alike in groupby(events, lambda event: round_of[event.number]):
            # Gates on the qubit alone only rename its Paulis, and what follows a readout belongs to the next round.
            own = list(alike)
            moments = [(event, False) for event in own]
            if not own[-1].operation.is_readout:
                moments.append((own[-1], True))
            for moment in moments:
                for gate in ("X_ERROR", "Z_ERROR"):
                    probes[moment].append(f"{gate}[{len(owners)}](0.125) {qubit}")
                    owners.append((interval, index - round_of[events[0].number]))
    lines, runs = [], iter(timeline.events)
    for step in (step for layer in timeline.layers for step in layer.steps):
        event = next(runs) if step.operation and step.operation.kind != "feedback" else None
        before, after = (probes.get((event, is_after), []) if event else [] for is_after in (False, True))
        lines += [*before, step.instruction.on(step.targets), *after]
    table = dem_table(
        analyse(stim.Circuit("\n".join(lines)), is_size_known=True), circuit.num_detectors, circuit.num_observables
    )
    by_round = defaultdict[tuple[int, int], list[int]](list)
    for row, tag in enumerate(table.tags):
        by_round[owners[int(tag)]].append(row)
    supports = gf2.supports(table.effects)
    places = circuit.get_final_qubit_coordinates()
    intervals = []
    for interval, (qubit, events) in enumerate(long):
        length = round_of[events[-1].number] - round_of[events[0].number] + 1
        chosen = [_independent_rows(by_round[interval, index], supports) for index in range(length)]
        effects = table.effects[np.array([row for rows in chosen for row in rows], int)]
        starts = np.cumsum([0, *map(len, chosen)])
        split = circuit.num_detectors
        intervals.append(
            ResetInterval(
                experiment, qubit, tuple(places.get(qubit, ())), starts, effects[:, :split], effects[:, split:]
            )
        )
    return intervals


def _events_between_resets(
    timeline: Timeline, round_of: dict[int, int], num_rounds: int
) -> list[tuple[int, list[Event]]]:
    """Return each interval between resets that spans two rounds or more, as its qubit and its events.

    Only measurements and operations on several qubits are listed. A qubit that is reset in every inner round is left
    out, since its bursts are ordinary errors.
    """
    stretches: defaultdict[int, list[list[Event]]] = defaultdict(lambda: [[]])
    resets: defaultdict[int, set[int]] = defaultdict(set)
    for event in timeline.events if num_rounds > 1 else ():
        operation = event.operation
        for qubit in operation.qubits:
            if operation.kind == "measurement" or len(operation.qubits) > 1:
                stretches[qubit][-1].append(event)
            if operation.resets:
                stretches[qubit].append([])
                resets[qubit].add(round_of[event.number])
    # A last round may well lack the reset that all others have.
    inner = set(range(1, max(num_rounds - 1, 2)))
    return [
        (qubit, events)
        for qubit in sorted(stretches)
        if inner - resets[qubit]
        for events in stretches[qubit]
        if events and round_of[events[0].number] < round_of[events[-1].number]
    ]


def _independent_rows(rows: list[int], supports: list[list[int]]) -> list[int]:
    """Choose from `rows` a basis of their span, preferring rows that flip few bits. `supports` has every row's ones."""
    numbers, basis = dict[int, int](), gf2.Basis()
    lightest_first = sorted(rows, key=lambda row: len(supports[row]))
    return [
        row
        for row in lightest_first
        if basis.add(gf2.pack(numbers.setdefault(bit, len(numbers)) for bit in supports[row]))
    ]
