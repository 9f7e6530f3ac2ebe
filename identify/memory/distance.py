"""How few faults make a memory experiment fail unseen, as far as Stim can find out in about a second.

Stim's searches cannot be stopped, so each is allowed only as much as its foreseen number of steps permits. They are
not exhaustive: a weight that they find is certain to fail, but a lower one may exist.
"""

import re
from contextlib import suppress
from math import comb
from typing import NamedTuple

import stim

from qecid.identify.text import counted

MOST_LOCATIONS = 20_000
"""Qubits times layers, in the rounds that are searched. Past this, adding their noise alone takes too long."""
_GRAPH_STEPS = 300_000
_SET_STEPS = 15_000_000
_MOST_EVENTS = 8
_MOST_OBSERVABLES = 4

SKIPPED = "The circuit is too large to search for its least failing weight, so its distance may be below the code's."
_NOT_FOUND = "Stim's short search found no faults that fail unseen, so the circuit's distance may be below the code's."
_FOUND = "The least failing weight that Stim's search finds is {weight}: {faults} can flip an observable unseen."
_LOST = "The circuit loses distance: it fails with {faults}, while errors on the code's qubits alone need {code}."
_MAYBE_LOST = (
    "The circuit may lose distance: it fails with {faults}, while the same search finds no failure among errors on "
    "the code's qubits alone."
)


class Distance(NamedTuple):
    """The least weights that were found, which are None where there was no search or it found nothing."""

    of_circuit: int | None
    of_code: int | None
    """The least weight of a logical operator that flips one of the circuit's observables."""
    notes: list[str]
    warnings: list[str]


def distance_of(noisy: stim.Circuit, with_data_noise: stim.Circuit) -> Distance:
    """Compare a circuit in which every operation is noisy with one in which only the code's qubits are."""
    weight, of_code = least_failing_weight(noisy), least_failing_weight(with_data_noise)
    # An error on one of the code's qubits is a fault of the circuit too.
    weight = min(filter(None, (weight, of_code)), default=None)
    if weight is None:
        return Distance(None, None, [_NOT_FOUND], [])
    words = {"weight": weight, "faults": counted(weight, "fault"), "code": of_code}
    warnings = [_MAYBE_LOST] if of_code is None else [_LOST] * (weight < of_code)
    return Distance(weight, of_code, [_FOUND.format(**words)], [text.format(**words) for text in warnings])


def least_failing_weight(circuit: stim.Circuit) -> int | None:
    """The fewest faults found that flip an observable and no detector."""
    dem = circuit.detector_error_model(flatten_loops=True)
    errors = [line.split()[1:] for line in str(dem).split("\n") if line.startswith("error")]
    flipped = [[target for target in targets if target[0] == "D"] for targets in errors]
    detectors = len({detector for own in flipped for detector in own})
    weights, patterns = [], 2 ** min(dem.num_observables, _MOST_OBSERVABLES)
    # The search in the graph starts from each error that flips an observable, and may follow every edge from there.
    edges = [targets for targets, own in zip(errors, flipped, strict=True) if len(own) <= 2]
    if patterns * len(edges) * sum(targets[-1][0] == "L" for targets in edges) <= _GRAPH_STEPS:
        with suppress(ValueError):  # Stim's way to say that it found nothing
            weights.append(dem.shortest_graphlike_error(ignore_ungraphlike_errors=True).num_errors)
    # The wider search also takes errors that flip more detectors. From each set of detection events, with each pattern
    # of flipped observables, it tries every error of one detector.
    steps_from_a_set = patterns * sum(map(len, flipped)) // max(detectors, 1)
    sets, events = 1, 0
    while events < _MOST_EVENTS and (sets := sets + comb(detectors, events + 1)) * steps_from_a_set <= _SET_STEPS:
        events += 1
    if events > 2 and len(edges) < len(errors) and weights != [1]:
        with suppress(ValueError):
            found = _with_first_observables(circuit).search_for_undetectable_logical_errors(
                dont_explore_detection_event_sets_with_size_above=events,
                dont_explore_edges_with_degree_above=detectors,
                dont_explore_edges_increasing_symptom_degree=False,
                canonicalize_circuit_errors=True,
            )
            weights.append(len(found))
    return min(weights, default=None)


def _with_first_observables(circuit: stim.Circuit) -> stim.Circuit:
    """The circuit with only its first few observables, since each one doubles the wider search."""
    lines = [(line, re.match(r"\s*OBSERVABLE_INCLUDE\(([0-9]+)\)", line)) for line in str(circuit).split("\n")]
    return stim.Circuit("\n".join(line for line, found in lines if not found or int(found[1]) < _MOST_OBSERVABLES))
