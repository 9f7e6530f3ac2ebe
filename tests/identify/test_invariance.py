"""The verdict belongs to the code, not to how it is written down."""

import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from qecid.identify import verify
from qecid.proofs.testing import stabilizer_codes

NOISE = st.sampled_from(["pauli", "depolarizing", "xz", "x", "z"])


def answer(result):
    sizes = sorted(map(len, result.confused))
    return result.verdict, result.rank, result.global_uniqueness, result.logical, len(result.unidentifiable), sizes


@pytest.mark.slow
@given(stabilizer_codes(), NOISE, st.booleans(), st.data())
def test_relabelling_qubits(code, noise, measurement_noise, data):
    order = data.draw(st.permutations(range(code.num_qubits)))
    relabelled = ["".join(stabilizer[qubit] for qubit in order) for stabilizer in code.stabilizers]
    options = {"noise": noise, "measurement_noise": measurement_noise}
    assert answer(verify(relabelled, **options)) == answer(verify(code, **options))


@pytest.mark.slow
@given(stabilizer_codes(), NOISE, st.data())
def test_a_change_of_generators(code, noise, data):
    generators = [stim.PauliString(stabilizer) for stabilizer in code.stabilizers]
    rows = st.integers(0, len(generators) - 1)
    for row, other in data.draw(st.lists(st.tuples(rows, rows), max_size=8)):
        if row == other:
            generators.append(generators[row] * generators[0])
        else:
            generators[row] = generators[row] * generators[other]
    changed, original = verify(generators, noise=noise), verify(code, noise=noise)
    assert answer(changed) == answer(original)
    assert changed.unidentifiable == original.unidentifiable
