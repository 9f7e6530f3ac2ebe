"""Arrays with an axis for the rounds, and counts as spreadsheets write them."""

import json

import numpy as np
import pytest
import stim

import qecid
from qecid import InputError

REPETITION = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4, after_clifford_depolarization=0.1)
UNPLACED = stim.Circuit(
    "\n".join(line.replace("(1, 0)", "").replace("(3, 0)", "") for line in str(REPETITION).split("\n"))
)
MODELS = [
    qecid.load(REPETITION),
    qecid.load(UNPLACED),
    qecid.load("ZZI,IZZ", noise="x", measurement_noise=True, repeat=5),
]
LAYOUTS = {
    "rounds × checks": lambda shots: shots,
    "checks × rounds": lambda shots: shots.transpose(0, 2, 1),
    "one round": lambda shots: shots.reshape(-1, 2),
}


@pytest.mark.parametrize("model", MODELS, ids=["circuit", "no coordinates", "code"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [bool, np.uint8, float])
def test_every_layout_gives_the_same_shots(model, layout, dtype, tmp_path):
    shots = qecid.sample(model, at=0.05, shots=700, seed=1).detectors
    array = LAYOUTS[layout](shots.reshape(700, 5, 2)).astype(dtype)
    np.save(tmp_path / "c.npy", np.ascontiguousarray(array))
    np.save(tmp_path / "fortran.npy", np.asfortranarray(array))
    np.savez(tmp_path / "s.npz", syndromes=array)
    if array.ndim == 3:
        (tmp_path / "s.json").write_text(json.dumps(array.tolist()))
    for source in (array, *tmp_path.iterdir()):
        read = qecid.read_shots(model, source)
        assert (read.detectors == shots).all()
        assert layout in " ".join(read.notes)


def test_packed_shots_of_the_same_shape_stay_packed():
    shots = qecid.sample(REPETITION, shots=500, seed=1).detectors
    assert (qecid.read_shots(MODELS[0], np.packbits(shots, axis=1, bitorder="little")).detectors == shots).all()


def test_what_cannot_be_told_is_refused(write):
    surface = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.1
    )
    with pytest.raises(InputError, match="looks like checks × rounds"):
        qecid.read_shots(qecid.load(surface), np.zeros((10, 8, 3), bool))
    with pytest.raises(InputError, match="no whole number of shots"):
        qecid.read_shots(MODELS[0], np.zeros((11, 2), bool))
    with pytest.raises(InputError, match="If each row is one round"):
        qecid.read_shots(MODELS[0], write("rows.01", "01\n00\n" * 5))


@pytest.mark.parametrize(("text", "count"), [("9.460E+03", 9460), ("9,46E+03", 9460), ("1e4", 10_000), ("1.5e0", None)])
def test_counts_with_an_exponent(write, text, count):
    model, path = qecid.load("repetition:3"), write("counts.csv", f"syndrome;count\n00;{text}\n10;7\n")
    if count is None:
        with pytest.raises(InputError, match="whole number"):
            qecid.read_shots(model, path)
    else:
        assert len(qecid.read_shots(model, path)) == count + 7


@pytest.mark.parametrize(
    ("line", "cause"),
    [('rounds = "3"', "without quotes"), ('measurements = "true"', "without quotes"), ("rounds = 0", "at least 1")],
)
def test_a_list_of_experiments_gets_the_true_cause(write, line, cause):
    text = f'[[experiment]]\ntarget = "steane"\n{line}\n'
    with pytest.raises(InputError, match=cause):
        qecid.load(write("list.toml", text))
    with pytest.raises(InputError, match="this is a list of experiments"):
        qecid.load(write("list.txt", text))
