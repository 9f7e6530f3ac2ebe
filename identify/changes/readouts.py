"""A short circuit that only prepares and measures, in the layers in which a given one does."""

from itertools import groupby

import stim

from qecid.identify.changes.moments import Item, moments_of, with_their_noise


def only_readouts(circuit: stim.Circuit) -> stim.Circuit:
    """Each kind of layer comes once, and those that measure once more, which shows what the qubits suffered between."""
    layers: list[list[Item]] = []
    for moment in moments_of(circuit):
        swept = [item for item in moment.of_kind("feedback") if "rec" not in item.step.targets]
        chosen = [item for item in moment.of_kind("reset", "measurement") if len(item.qubits) == 1]
        if (chosen and moment.first is moment) or (swept and not layers):
            layers.append([*swept, *with_their_noise(moment, chosen, with_idling=True)])
    layers += [items for items in layers if any(item.kind == "measurement" for item in items)]
    places = circuit.get_final_qubit_coordinates()
    lines = [f"QUBIT_COORDS({', '.join(map(repr, place))}) {qubit}" for qubit, place in places.items() if place]
    states = _States()
    for number, items in enumerate(layers):
        lines += ["TICK"] * bool(number)
        for _, alike in groupby(items, lambda item: item.step.instruction.name):
            run = list(alike)
            lines += [flip.instruction.on(flip.targets) for item in run for flip in item.flips]
            lines += [item.step.instruction.on(item.step.targets) for item in run]
        lines += states.detectors_after(items)
    return stim.Circuit("\n".join(lines))


class _States:
    """Each qubit's basis, and the result that gave its value there, if any did."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[str, list[int]]] = {}
        self._results = 0

    def detectors_after(self, items: list[Item]) -> list[str]:
        compared = []
        for operation in (item.step.operation for item in items if item.kind in ("reset", "measurement")):
            assert operation is not None
            basis, earlier = self._known.get(operation.qubits[0], ("Z", []))
            now = [self._results] if operation.kind == "measurement" else []
            compared += [earlier + now] * (bool(now) and basis == operation.paulis)
            self._known[operation.qubits[0]] = operation.paulis, [] if operation.resets else now
            self._results += len(now)
        return ["DETECTOR " + " ".join(f"rec[{result - self._results}]" for result in one) for one in compared]
