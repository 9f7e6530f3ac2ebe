"""A device that leaks, on stim.FlipSimulator. It uses nothing of qecid."""

import numpy as np
import stim


def leaky_shots(circuit, rates, shots, seed):
    """`rates` maps a qubit to its leak and seep. A leaked qubit gets a random Pauli at each TICK.

    A round ends with the first measurement after a gate, and the last one with the circuit.
    """
    random, simulator = np.random.default_rng(seed), stim.FlipSimulator(batch_size=shots, seed=seed)
    qubits, (leak, seep) = list(rates), np.array(list(rates.values())).T[:, :, None]
    instructions = list(circuit.flattened())
    last_gate = max(
        index
        for index, one in enumerate(instructions)
        if stim.gate_data(one.name).is_two_qubit_gate and stim.gate_data(one.name).is_unitary
    )
    leaked, has_gates = random.random((len(qubits), shots)) < leak, False
    for index, instruction in enumerate(instructions):
        gate = stim.gate_data(instruction.name)
        simulator.do(instruction)
        has_gates |= gate.is_unitary
        if instruction.name == "TICK":
            for pauli in "XZ":
                mask = np.zeros((max(qubits) + 1, shots), bool)
                mask[qubits] = leaked
                simulator.broadcast_pauli_errors(pauli=pauli, mask=mask, p=0.5)
        elif gate.produces_measurements and has_gates and index < last_gate:
            leaked = (leaked & (random.random(leaked.shape) >= seep)) | (random.random(leaked.shape) < leak)
            has_gates = False
    return simulator.get_detector_flips().T, simulator.get_observable_flips().T


def data_qubits(circuit):
    """Those that a memory experiment measures last."""
    last = [one for one in circuit.flattened() if stim.gate_data(one.name).produces_measurements][-1]
    return [target.value for target in last.targets_copy()]


def signatures_by_round(circuit, qubit):
    """What an X or a Z at each TICK flips. A round ends with each MR but the last."""
    instructions = list(circuit.without_noise().flattened())
    rounds = [[] for one in instructions if one.name == "MR"]
    for index, instruction in enumerate(instructions):
        for gate in ("X_ERROR", "Z_ERROR") if instruction.name == "TICK" else ():
            lines = [*instructions[:index], f"{gate}(1) {qubit}", *instructions[index:]]
            flips = stim.Circuit("\n".join(map(str, lines))).compile_detector_sampler().sample(1)[0]
            done = sum(one.name == "MR" for one in instructions[:index])
            rounds[min(done, len(rounds) - 1)].append(sum(1 << int(bit) for bit in np.flatnonzero(flips)))
    return rounds
