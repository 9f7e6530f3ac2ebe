"""Pages of circuits whose coordinates cannot be drawn to scale."""

import numpy as np
import pytest
import stim

import qecid as q
from qecid.reports.geometry import Canvas, geometry_of

PLACES = {
    "huge": [0, 1, 2, 3, 1e300],
    "opposite": [-1.7e308, -1, 0, 1, 1.7e308],
    "tiny": [0, 1e-300, 2e-300, 3e-300, 4e-300],
    "far away": [1e15 + step for step in range(5)],
    "one outlier": [0, 1, 2, 3, 1e5],
    "negative": [-5, -4, -3, -2, -1],
    "equal": [7] * 5,
}


def memory_at(places):
    """A repetition code whose qubits and detectors stand at these places along the diagonal."""
    text = str(stim.Circuit.generated("repetition_code:memory", distance=3, rounds=4))
    for qubit in (1, 3):
        text = text.replace(f"DETECTOR({qubit},", f"DETECTOR( {places[qubit]!r}, {places[qubit]!r},")
    coordinates = "".join(f"QUBIT_COORDS({x!r}, {x!r}) {qubit}\n" for qubit, x in enumerate(places))
    return stim.Circuit(coordinates + text.replace("SHIFT_COORDS(0,", "SHIFT_COORDS(0, 0,"))


@pytest.mark.parametrize("noise", [None, "gates"])
@pytest.mark.parametrize("kind", PLACES)
def test_the_canvas_has_room_for_every_point(kind, noise):
    geometry = geometry_of(q.load(memory_at(PLACES[kind]), add_noise=0.01, noise=noise))
    canvas = Canvas(geometry, 80)
    assert 0.5 < min(canvas.width, canvas.height) <= 10 and canvas.room > 20
    assert (np.diff(geometry.points[:, 0]) > 0).all() or kind == "equal"
    assert kind not in ("huge", "negative") or ("to scale" in geometry.caption) == (kind == "huge" and bool(noise))


@pytest.mark.slow
def test_the_pages_of_a_verdict_and_a_fit_say_that_they_are_not_to_scale():
    model = q.load(memory_at(PLACES["huge"]), add_noise=0.01, noise="gates", tie_by="parts", leakage=True)
    shots = model.circuit.compile_detector_sampler(seed=1).sample(2000)
    assert "only their order is kept" in q.verify(model.without_leakage).to_html()
    assert q.estimate(model, shots).to_html().count("only their order is kept") >= 2
