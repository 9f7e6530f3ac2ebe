"""Files in other tools' forms, each of which stands for a kind. They are in tests/cases/files."""

from collections import Counter

import numpy as np
import pytest
from conftest import ROOT

from qecid.estimator import read_shots
from qecid.identify import load

# The command line; then what was read, the rank, and a part of any note.
VERDICTS = [
    ("--hz semicolon_rows.txt --noise x", "[[3,1]] code, 2 checks;", 3, ""),
    ("semicolon_css.txt", "[[7,1]] code, 6 checks;", 21, ""),
    ("--hz indented.json --noise x", "[[3,1]] code, 2 checks;", 3, ""),
    ("indented_css.json", "[[7,1]] code, 6 checks;", 21, ""),
    ("--hz numpy_wrapped.txt --noise x", "[[72,70]] code, 2 checks;", 3, ""),
    ("one_half_dropped.npz", "[[7,1]] code, 6 checks;", 21, ""),
    ("labelled_L.txt", "[[3,1]] code, 2 checks;", 3, "classical"),
    ("gf4_rows_skipped.txt", "[[4,2]] code, 2 checks;", 3, "GF(4)"),
    ("gf4_digits.npy", "[[5,1]]", 15, "GF(4)"),
    ("interleaved.mtx", "[[5,1]]", 15, "x1 z1 x2 z2"),
    ("gauge_heading.txt", "[[4,1]] code, 2 checks, 1 gauge qubit;", 3, ""),
    ("observables_heading.txt", "[[3,1]] code, 2 checks;", 3, "1 of 2 logical"),
    ("sx_sz_headings.txt", "[[7,1]]", 21, ""),
    ("sign_column.txt", "[[5,1]]", 15, "signs"),
    ("bacon_shor_gauge.txt", "[[9,1]] code, 4 checks, 4 gauge qubits;", 15, ""),
    ("bacon_shor_logicals.txt", "[[9,1]] code, 4 checks, 4 gauge qubits;", 15, "gauge qubits"),
    ("gf4.alist", "[[4,2]]", 3, "GF(4)"),
    ("hx_hz_lx_lz.txt", "[[7,1]]", 21, ""),
    ("latex_logicals.txt", "[[3,1]]", 3, ""),
    ("tableau_blocks.txt", "[[3,1]] code, 2 checks;", 3, "destabilizers"),
    ("destabilizers.txt", "[[3,1]] code, 2 checks;", 3, "destabilizers"),
    ("circuit_repr.txt", "1 detector", 1, ""),
    ("code_table_polynomial.txt", "[[5,1]]", 15, "Skipped as text"),
    ("with_n.json", "[[3,1]]", 3, ""),
    ("one_line.json", "[[3,1]]", 3, ""),
    ("supports.json", "[[4,2]]", 3, "lists of qubits"),
    ("with_n.yaml", "[[2,0]]", 3, ""),
    ("steane.mat", "[[7,1]]", 21, ""),
    ("code.txt.gz", "[[3,1]]", 3, ""),
    ("--hz true_false.txt", "[[3,1]]", 3, ""),
    ("gf4_digits.txt", "[[5,1]]", 15, "GF(4)"),
    ("underscore_keys.npz", "[[7,1]]", 21, ""),
    ("strings.npy", "[[5,1]]", 15, ""),
    ("one_logical.txt", "[[5,1]]", 15, "others found"),
    *(
        (f"printouts/{name}.txt", "[[5,1]] code, 4 checks;", 15, "")
        for name in (
            *("gap_display", "julia_literal", "magma_gf4", "qiskit_paulilist", "subscripts", "latex_align"),
            *("latex_table", "braces", "book_table", "tableau_sign_bar"),
        )
    ),
    ("printouts/qiskit_state.txt", "[[3,0]]", 7, "Qiskit"),
    ("printouts/size_header.txt", "[[7,4]] code, 3 checks;", 7, "sizes"),
    ("printouts/pandas.csv", "[[7,4]] code, 3 checks;", 7, "row numbers"),
]
SHOTS = {
    "hex_counts.json": {"00": 90, "10": 8, "01": 2},
    "nested_counts.json": {"00": 90, "01": 8},
    "register_lists.json": {"00": 2, "01": 1, "10": 1},
    "by_shot_number.json": {"01": 1, "00": 1},
    "shot_list.json": {"00": 2, "01": 1, "10": 1},
    "python_counts.txt": {"00": 90, "01": 8},
    "printed_shots.txt": {"00": 1, "01": 1, "10": 1},
}
REFUSALS = {
    "verify crumble_link.txt": "Crumble",
    "verify circuit.qasm": "OpenQASM",
    "verify leakage.stim": "leakage or loss",
    "verify steane.h5": "HDF5",
    "verify matrix.pkl": "pickles are never loaded",
    "estimate repetition:3 --noise x --in lost_zeros.csv": "leading zeros",
    "estimate repetition:3 --noise x --in sinter_stats.csv": "sinter's totals",
}


@pytest.fixture(autouse=True)
def in_the_folder(monkeypatch):
    monkeypatch.chdir(ROOT / "tests/cases/files")


@pytest.mark.slow
@pytest.mark.parametrize(("arguments", "read", "rank", "note"), VERDICTS, ids=[row[0] for row in VERDICTS])
def test_codes(qecid, arguments, read, rank, note):
    outcome = qecid("verify", *arguments.split(), "--json")
    assert outcome.code in (0, 1), outcome.err
    assert (outcome.json["read"][: len(read)], outcome.json["rank"]) == (read, rank)
    assert note in " ".join(outcome.json["notes"])


def test_labels_say_which_logical_operator_is_which(qecid):
    files = "--in z_logical_first.01 --obs-in z_logical_first.obs.01"
    assert qecid(*f"decode z_logical_first.txt --noise x --at 0.1 {files} --json".split()).json["mistakes"] == 0


@pytest.mark.parametrize("name", ["bacon_shor_gauge.txt", "bacon_shor_logicals.txt", "bacon-shor:3"])
def test_a_gauge_error_is_no_logical_error(qecid, name):
    assert qecid("verify", name, "--json").json["logical"] is True


@pytest.mark.parametrize("name", SHOTS)
def test_shots(name):
    rows = read_shots(load("repetition:3", noise="x"), name).detectors.astype(int)
    assert Counter("".join(map(str, row)) for row in rows) == SHOTS[name]


def test_arrays_of_shots():
    model, (stored,) = load("repetition:3", noise="x"), np.load("shots.npz").values()
    assert np.array_equal(read_shots(model, "shots.npz").detectors, stored)
    assert np.array_equal(read_shots(model, "rounds.npy").detectors, np.load("rounds.npy").reshape(3, 2))


@pytest.mark.parametrize("command", REFUSALS)
def test_refusals_give_the_true_cause(qecid, command):
    outcome = qecid(*command.split())
    assert outcome.code == 2
    assert REFUSALS[command] in outcome.err


def test_no_shot_is_all_zero(qecid):
    assert "No shot is all zero" in qecid("estimate", "pair.dem", "--in", "post_selected.json").err
