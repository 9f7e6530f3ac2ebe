"""The same kind of Pauli noise on every qubit of a code, and independent errors on sets of its qubits."""

from collections.abc import Sequence
from itertools import chain, groupby, product

import numpy as np
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.codes import StabilizerCode, single_qubit_errors, symplectic_products
from qecid.identify.model import History, NoiseModel
from qecid.identify.records import CodeNoise, Kind, Rounds

CHANNELS_OF_A_QUBIT: dict[Kind, tuple[str, ...]] = {
    "pauli": ("XYZ",),
    "depolarizing": ("XYZ",),
    "xz": ("X", "Z"),
    "x": ("X",),
    "z": ("Z",),
}


def qubit_noise(
    code: StabilizerCode,
    kind: Kind,
    *,
    measurement_noise: bool,
    sets: Sequence[tuple[int, ...]] = (),
    within: str = "listed",
) -> NoiseModel:
    """Each of `sets` gets an independent error for every Pauli that acts on all its qubits."""
    n, letters = code.num_qubits, "".join(CHANNELS_OF_A_QUBIT[kind])
    labels = [[f"q{qubit}:{letter}" for letter in "XYZ"] for qubit in range(n)]
    chosen = ["XYZ".index(letter) for letter in letters]
    singles, qubits = [own[index] for own in labels for index in chosen], [f"q{qubit}" for qubit in range(n)]
    others = list(chain.from_iterable(map(" ".join, product(*map(labels.__getitem__, members))) for members in sets))
    misreads = code.num_checks if measurement_noise else 0
    others += [f"m{check}" for check in range(misreads)]

    count = len(singles) + len(others)
    parameters, divisors = np.arange(count), np.ones(count, np.int64)
    if kind == "depolarizing":
        parameters = np.concatenate([np.arange(3 * n) // 3, n + np.arange(len(others))])
        divisors[: 3 * n] = 3
    size = len(CHANNELS_OF_A_QUBIT[kind][0])
    names = (*(qubits if kind == "depolarizing" else singles), *others)

    on_one = np.add.outer(3 * np.arange(n), chosen).reshape(-1, 1)
    on_several = [_every_pauli_on(np.array(list(alike))) for _, alike in groupby(sets, len)]
    factors = _as_matrix([on_one, *on_several, np.zeros((misreads, 0), int)], 3 * n)
    paulis = single_qubit_errors(n, "XYZ")
    flips = gf2.stack(gf2.zeros(count - misreads, code.num_checks), gf2.identity(code.num_checks)[:misreads])
    return NoiseModel(
        parameters=names,
        rates=(None,) * len(names),
        channel_names=(*(qubits if size > 1 else singles), *others),
        channel_starts=np.concatenate([np.arange(0, len(singles), size), np.arange(len(singles), count + 1)]),
        error_parameter=parameters,
        error_divisor=divisors,
        detectors=gf2.reduced_in_place(factors @ symplectic_products(paulis, code.check_matrix) + flips),
        observables=gf2.reduced_in_place(factors @ symplectic_products(paulis, code.logical_matrix)),
        readout_flips=flips,
        kind="pairs" if sets else kind,
        code=code,
        paulis=gf2.reduced_in_place(factors @ paulis),
        history=History(on_a_code=CodeNoise(kind, max(map(len, sets), default=1), within, measurement_noise, Rounds())),
    )


def _every_pauli_on(sets: gf2.Ints) -> gf2.Ints:
    """A row for each error, with 3q + 0, 1 or 2 for X, Y or Z on each qubit q of its set."""
    weight = sets.shape[1]
    letters = np.array(list(product(range(3), repeat=weight)))
    errors: gf2.Ints = (3 * sets[:, None] + letters).reshape(-1, weight)
    return errors


def _as_matrix(blocks: list[gf2.Ints], width: int) -> gf2.Bits:
    """Each row of a block lists the ones of a row of the matrix."""
    columns = np.concatenate([block.ravel() for block in blocks]).astype(np.int32)
    sizes = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
    return sparse.csr_array((np.ones(len(columns), np.uint8), columns, starts), (len(sizes), width))
