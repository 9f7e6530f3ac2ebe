"""Codes as people store them."""

import io
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite

from qecid.identify import InputError, load

FIVE_QUBIT = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
BINARY = ["10010|01100", "01001|00110", "10100|00011", "01010|10001"]
SYMPLECTIC = np.array([[int(bit) for bit in row if bit != "|"] for row in BINARY])
HAMMING = np.array([[0, 0, 0, 1, 1, 1, 1], [0, 1, 1, 0, 0, 1, 1], [1, 0, 1, 0, 1, 0, 1]])
STEANE = ["".join(letter if bit else "I" for bit in row) for letter in "XZ" for row in HAMMING]
CODE_TABLE = "\n".join(
    [
        "Construction of a [[5,1,3]] quantum code:",
        "[1]:  [[5, 1, 3]] quantum code over GF(2^2)",
        "     cyclic code of length 5",
        "    stabilizer matrix:",
        *(f"      [{' '.join(row[:5])}|{' '.join(row[6:])}]" for row in BINARY),
        "last modified: 2024-02-29",
    ]
)


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def alist(matrix, padded):
    lists = [[np.flatnonzero(row) + 1 for row in half] for half in (matrix, matrix.T)]
    largest = [max(map(len, half)) for half in lists]
    rows = [matrix.shape, largest, *([len(row) for row in half] for half in lists)]
    for half, width in zip(lists, largest, strict=True):
        rows += [[*row, *[0] * (width - len(row)) * padded] for row in half]
    return "\n".join(" ".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    "first",
    [
        "+XZZX_",
        "-XZZXI",
        "x z z x i",
        "X0*Z1*Z2*X3",
        "X_0 Z_1 Z_2 X_3",
        "X⊗Z⊗Z⊗X⊗I",
        "g1 = XZZXI",
        "1. XZZXI",
        "X,Z,Z,X,I",
    ],
)
def test_spellings_of_one_stabilizer(write, first):
    assert load(write("c.txt", "\n".join([first, *FIVE_QUBIT[1:]]))).code.stabilizers == FIVE_QUBIT


@pytest.mark.parametrize(
    "content",
    [
        repr(FIVE_QUBIT),
        "stabilizers = [\n" + "".join(f'    stim.PauliString("+{s}"),  # a check\n' for s in FIVE_QUBIT) + "]",
        " ".join(FIVE_QUBIT),
        "My code\n\n" + "\n\n".join(f"\t{s}\t// comment" for s in FIVE_QUBIT),
        "name\n5qc 5,1,3\nstabilizer\n" + "\n".join(map(" ".join, FIVE_QUBIT)) + "\nlogical\nX X X X X\nZ Z Z Z Z",
        "\r\n".join(FIVE_QUBIT).encode("utf-8-sig"),
        "\r".join(FIVE_QUBIT).encode("utf-16"),
        "\n".join(FIVE_QUBIT).encode("utf-16-be"),
        "\n".join(["# Müller's code", *FIVE_QUBIT]).encode("cp1252"),
        "\n".join(BINARY),
        "\n".join(["```text", *(f"\x1b[32m{s}\x1b[0m" for s in FIVE_QUBIT), "```"]),
        CODE_TABLE,
        repr(SYMPLECTIC),
        str(SYMPLECTIC.tolist()),
        saved(np.savetxt, SYMPLECTIC),
        saved(np.save, np.asfortranarray(SYMPLECTIC)),
        saved(sparse.save_npz, sparse.csc_array(SYMPLECTIC)),
        saved(mmwrite, sparse.coo_array(SYMPLECTIC[:, :5] + 1j * SYMPLECTIC[:, 5:])),
    ],
    ids=range(18),
)
def test_forms_of_the_five_qubit_code(write, content):
    assert load(write("code", content)).code.stabilizers == FIVE_QUBIT


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(("h.alist", alist(matrix, padded)) for matrix in (HAMMING, HAMMING.T) for padded in (False, True)),
        ("h.mtx", saved(mmwrite, sparse.coo_array(-HAMMING))),
        ("h.mtx", saved(mmwrite, 3 * HAMMING + 2)),
        ("h.mtx", saved(mmwrite, sparse.coo_array(HAMMING), field="pattern")),
        ("h.npy", saved(np.save, HAMMING.astype(bool))),
        ("h.npz", saved(np.savez_compressed, Hx=HAMMING, Hz=HAMMING)),
        ("h.csv", "\n".join(";".join(map(str, row)) for row in HAMMING)),
    ],
    ids=range(10),
)
def test_forms_of_a_css_pair(write, name, content):
    path = write(name, content)
    assert load(hx=path, hz=path).code.stabilizers == STEANE
    alone = load(path)
    assert alone.code.stabilizers == (STEANE if name == "h.npz" else STEANE[3:])
    assert name == "h.npz" or "classical" in " ".join(alone.notes)


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(STEANE).replace("I", "."),
        "\n".join(f"{stabilizer} = +1" for stabilizer in STEANE),
        "\n".join([*STEANE, "LX = XXXXXXX", "Z̄ = ZZZZZZZ"]),
        f"A code with one logical qubit\nHx = {HAMMING.tolist()}\nH_Z = {HAMMING.tolist()}",
        f"X checks:\n{HAMMING}\nZ checks:\n{HAMMING}\nLogical operators\nXXXXXXX\nZZZZZZZ",
    ],
    ids=range(5),
)
def test_headings_labels_and_dots(write, content):
    assert load(write("c.txt", content)).code.stabilizers == STEANE


def test_an_alist_that_is_valid_in_both_orders(write):
    path = write("h.alist", alist(HAMMING.T, padded=True))
    assert "qubits-first, with 7 qubits; --alist-order" in load(path).notes[0]
    assert load(path, alist_order="checks-first").code.num_qubits == 3


def test_skipped_text_is_reported(write):
    assert "Skipped as text: line 1" in load(write("c.txt", "My code\nZZI\nIZZ")).notes[0]


def test_given_logical_operators_are_kept(write):
    assert load(write("c.txt", "ZZI\nIZZ\nlogicals\nXXX\nIZI")).code.logicals == ["XXX", "IZI"]


MTX = "%%MatrixMarket matrix coordinate integer general\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("c.txt", "XX\n\nZI", "line 1 and line 3 anticommute"),
        ("c.txt", "XXI\nZZ", "line 1 has 3 qubits but line 2 has 2"),
        ("c.txt", "1100\n110", "line 1 has 4 entries but line 2 has 3"),
        ("c.txt", "XZZXI\nIXZQX\nXIXZZ", "line 2: 'IXZQX' .* is neither"),
        ("c.txt", "XZZXI\nABCDX\nXIXZZ", "line 2: 'ABCDX' looks like a row"),
        ("c.txt", "XZZXI\nand then IXZZX as well", "line 2"),
        ("c.txt", "XZZX_ : first\nIXZZX", "line 1: 'XZZX_: first' looks like a row"),
        ("c.txt", "ZZI\nizz comes second", "line 2: .* looks like a row"),
        ("c.txt", "ZZI\nIZZ : second check", "line 2"),
        ("c.txt", "ZZ\n+iXX", "line 2"),
        ("c.txt", "ZZ\nLogical Z operator:\nZZ", "line 3: the code has k = 1"),
        ("c.txt", "1 0 2 0", "--layout gf4"),
        ("c.txt", "XXX XXX\nZZI III", "commas between"),
        ("c.txt", "ZZ\n0011", "mix"),
        ("c.txt", "110|0", "as many entries"),
        ("c.txt", "1100\n0110", "anticommute.*--hz"),
        ("c.txt", "ZZI\nIZZ\nlogical\nZII\nIZI", "line 4: the code has k = 1"),
        ("c.txt", "# nothing", "no stabilizers"),
        ("c.txt", "", "empty"),
        ("h.mtx", MTX + "% Field: GF(3)\n1 2 1\n1 1 2", r"GF\(3\)"),
        ("h.mtx", MTX + "1 2 2\n1 1 1", "announces 2 entries but 1 follow"),
        ("h.mtx", MTX + "%\n1 2 1\n\n1 3 1", "line 5"),
        ("h.mtx", MTX + "1 2 1\n1 1 1.5", "line 3"),
        ("h.alist", alist(HAMMING, padded=False)[:-4], "cut off"),
        ("h.alist", alist(HAMMING, padded=False).replace("4 5 6 7", "3 5 6 7"), "disagree"),
        ("h.npy", saved(np.save, HAMMING)[:-1], "cut off"),
        ("h.npy", saved(np.save, np.array([{}])), "pickled"),
        ("h.npy", pickle.dumps(HAMMING), "pickles are never loaded"),
        ("h.npz", saved(np.savez, Hx=sparse.csr_array(HAMMING)), "pickled"),
        ("h.npz", saved(np.savez, a=HAMMING, b=HAMMING), "Hx and Hz"),
    ],
    ids=range(30),
)
def test_bad_files(write, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        load(write(name, content))
