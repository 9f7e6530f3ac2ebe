"""The same kind of Pauli noise on every qubit of a code."""

from qecid.identify import gf2
from qecid.identify.codes import StabilizerCode, single_qubit_errors
from qecid.identify.model import Kind, NoiseModel
from qecid.identify.noise.channels import Channels

CHANNELS_OF_A_QUBIT: dict[Kind, tuple[str, ...]] = {
    "pauli": ("XYZ",),
    "depolarizing": ("XYZ",),
    "xz": ("X", "Z"),
    "x": ("X",),
    "z": ("Z",),
}


def qubit_noise(code: StabilizerCode, kind: Kind, *, measurement_noise: bool) -> NoiseModel:
    channels = Channels()
    for qubit in range(code.num_qubits):
        for letters in CHANNELS_OF_A_QUBIT[kind]:
            channels.open(f"q{qubit}" if len(letters) > 1 else f"q{qubit}:{letters}")
            for letter in letters:
                if kind == "depolarizing":
                    channels.add_error(f"q{qubit}", divisor=3)
                else:
                    channels.add_error(f"q{qubit}:{letter}")
    paulis = single_qubit_errors(code.num_qubits, "".join(CHANNELS_OF_A_QUBIT[kind]))
    flips = gf2.zeros(paulis.shape[0], code.num_checks)
    if measurement_noise:
        for check in range(code.num_checks):
            channels.open(f"m{check}")
            channels.add_error(f"m{check}")
        paulis = gf2.stack(paulis, gf2.zeros(code.num_checks, 2 * code.num_qubits))
        flips = gf2.stack(flips, gf2.identity(code.num_checks))
    return channels.on_code(kind, code, paulis, flips)
