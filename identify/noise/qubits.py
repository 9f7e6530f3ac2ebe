"""The same kind of Pauli noise on every qubit of a code, and on pairs of qubits."""

from collections.abc import Sequence
from itertools import product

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


def qubit_noise(
    code: StabilizerCode, kind: Kind, *, measurement_noise: bool, pairs: Sequence[tuple[int, int]] = ()
) -> NoiseModel:
    """Each of `pairs` gets nine independent errors."""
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
    if pairs:
        paulis = gf2.stack(paulis, _add_pairs(channels, pairs, code.num_qubits))
    flips = gf2.zeros(paulis.shape[0], code.num_checks)
    if measurement_noise:
        for check in range(code.num_checks):
            channels.open(f"m{check}")
            channels.add_error(f"m{check}")
        paulis = gf2.stack(paulis, gf2.zeros(code.num_checks, 2 * code.num_qubits))
        flips = gf2.stack(flips, gf2.identity(code.num_checks))
    return channels.on_code("pairs" if pairs else kind, code, paulis, flips)


def _add_pairs(channels: Channels, pairs: Sequence[tuple[int, int]], num_qubits: int) -> gf2.Bits:
    factors = []
    for (first, second), i, j in product(pairs, range(3), range(3)):
        name = f"q{first}:{'XYZ'[i]} q{second}:{'XYZ'[j]}"
        channels.open(name)
        channels.add_error(name)
        factors.append((3 * first + i, 3 * second + j))
    return gf2.reduced(gf2.from_supports(factors, 3 * num_qubits) @ single_qubit_errors(num_qubits, "XYZ"))
