"""Other groups' files, against ranks that were computed independently."""

import pytest

from qecid.identify import load, verify


@pytest.mark.parametrize(
    ("hx", "hz", "parameters", "rank", "logical_qubits"),
    [
        ("alist/surface_3_hx.alist", "alist/surface_3_hz.alist", 39, 39, 1),
        ("alist/hgp_mkmn_16_4_6_hx.alist", "alist/hgp_mkmn_16_4_6_hz.alist", 1200, 1200, 16),
        ("mtx/steane.mtx", "mtx/steane.mtx", 21, 21, 1),
        ("mtx/QX40.mtx", "mtx/QZ40.mtx", 120, 120, 10),
        ("npy/shor_hx.npy", "npy/shor_hz.npy", 27, 21, 1),
        ("npy/golay_hx.npy", "npy/golay_hz.npy", 69, 69, 1),
        ("npz/lp_l=16_hx.npz", "npz/lp_l=16_hz.npz", 1632, 1632, 80),
    ],
)
def test_css_pairs(shared, hx, hz, parameters, rank, logical_qubits):
    result = verify(hx=shared / "data/codes" / hx, hz=shared / "data/codes" / hz)
    assert (result.num_parameters, result.rank) == (parameters, rank)
    assert result.model.code.num_logical_qubits == logical_qubits


@pytest.mark.parametrize(("name", "parameters", "rank"), [("5qc", 15, 15), ("surf9", 27, 23), ("10qc", 30, 30)])
def test_stabilizer_lists(shared, name, parameters, rank):
    result = verify(shared / f"data/codes/strings/{name}.txt")
    assert (result.num_parameters, result.rank, result.model.code.num_logical_qubits) == (parameters, rank, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "rank"),
    [
        ("sycamore/d3_r03_center_3_5/circuit_noisy.stim", 221),
        ("sycamore/d3_r03_center_3_5/circuit_detector_error_model.dem", 221),
        ("sycamore/d5_r03_center_5_5/circuit_noisy.stim", 863),
        ("sycamore/d5_r25_center_5_5/circuit_noisy.stim", 9839),
        ("circuits/bb_gross_144_12_12_r12_Z_si1000_p0.002.stim", 67752),
    ],
)
def test_circuits(shared, path, rank):
    assert verify(shared / "data" / path).rank == rank


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "locations", "rank"), [("d3_r03_center_3_5", 489, 151), ("d5_r03_center_5_5", 1377, 535)]
)
def test_gate_level(shared, folder, locations, rank):
    result = verify(shared / "data/sycamore" / folder / "circuit_noisy.stim", noise="gates")
    assert (result.num_parameters, result.rank, result.verdict) == (locations, rank, "not-identifiable")
    assert len(result.combinations) + locations - len(result.unidentifiable) == rank


@pytest.mark.slow
def test_every_code_and_circuit_file_loads(shared):
    endings = {".alist", ".mtx", ".npy", ".npz", ".txt", ".stim", ".dem"}
    paths = [p for p in (shared / "data").rglob("*") if p.suffix in endings and p.name != "circuit_ideal.stim"]
    assert len(paths) > 40
    for path in paths:
        assert load(path).num_parameters > 0
