"""However a code is written, it comes back as the same code or as our own error, and never as another code."""

import os
from random import Random

import pytest
import stim
from code_forms import letters, random_code, written

from qecid.estimator import decode, sample
from qecid.identify import InputError, StabilizerCode, load

FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]
REPETITION = ["ZZI", "IZZ"]
FOUR = ["XXXX", "ZZZZ"]


@pytest.mark.slow
def test_random_codes_in_random_forms(write):
    runs, refused = 4 * int(os.environ.get("QECID_EXAMPLES", "100")), []
    for seed in range(runs):
        random = Random(seed)
        code = random_code(random)
        name, content, has_logicals = written(code, random)
        try:
            model = load(write(name, content))
        except InputError as error:
            refused.append((seed, str(error)))
            continue
        if "also commute" in " ".join(model.notes) and sorted(model.code.stabilizers) != sorted(letters(code.checks)):
            model = load(write(name, content), layout="interleaved")
        assert sorted(model.code.stabilizers) == sorted(letters(code.checks)), (seed, content)
        assert not has_logicals or model.code.logicals == letters(code.logical_x) + letters(code.logical_z), seed
    assert len(refused) < runs / 50, refused


READ = [
    ("ops = [\n 'ZZI', 'IZZ',\n # logical operators\n 'ZII']", REPETITION),
    ("ZZI\nIZZ\nZII  # logical Z", REPETITION),
    ("ZZI\nIZZ\nZII (logical Z)", REPETITION),
    ("ZZI,stabilizer\nIZZ,stabilizer\nZII,logical", REPETITION),
    ("type,pauli\nstabilizer,ZZI\nstabilizer,IZZ\nlogical,ZII", REPETITION),
    ("Z_L = ZII\nZZI\nIZZ", REPETITION),
    ("ZZI\nIZZ\nX = XXX\nZ = ZII", REPETITION),
    ("Stabilizers:\n  X:\n    XXXX\n  Z:\n    ZZZZ\nLogicals:\n  Z:\n    ZZII", FOUR),
    ("Stabilizers: ZZI\nIZZ\nLogicals: XXX\nZII", REPETITION),
    ("The logical operators are:\nXXX\nZII\nThe code is stabilized by:\nZZI\nIZZ", REPETITION),
    ("Clifford: Stabilizer = ['+XX', '+ZZ'], Destabilizer = ['+IZ', '+XI']", ["XX", "ZZ"]),
    ("CSSCode(hx=[[1,1,1,1]], hz=[[1,1,1,1]])", FOUR),
    ("X\n1111\nZ\n1111", FOUR),
    ("X 0 1 2 3\nZ 0 1 2 3", FOUR),
    ("X checks: [[1,2,3,4]]\nZ checks: [[1,2,3,4]]", FOUR),
    ("X stabilizers\n11110000\nZ stabilizers\n00001111", FOUR),
    ("Hx = [1 1 1 1; 0 0 0 0]\nHz = [0 0 0 0; 1 1 1 1]", FOUR),
    ("Hx = [10010;01001;10100;01010]\nHz = [01100;00110;00011;10001]", FIVE),
    ("g_1 = X^{\\otimes 4}\ng_2 = Z^{\\otimes 4}", FOUR),
    ("\\sigma^z_1 \\sigma^z_2\n\\sigma^z_2 \\sigma^z_3", REPETITION),
    ("Z(q(0))*Z(q(1))\nZ(q(1))*Z(q(2))", REPETITION),
    ("x0,z0,x1,z1\n1,0,1,0\n0,1,0,1", ["XX", "ZZ"]),
    ("3 1\nZZI\nIZZ", REPETITION),
    ("     [,1] [,2] [,3]\n[1,]    1    1    0\n[2,]    0    1    1", REPETITION),
    ("# name: H\n# type: matrix\n# rows: 2\n 1 1 0\n 0 1 1", REPETITION),
    ("H = [1 1 0; 0 1 1]\nG = [1 1 1]", REPETITION),
    ("H = [1 1 ...\n 0; 0 1 1]", REPETITION),
    ("[1 0 0 1 0|0 1\n 1 0 0]\n[0 1 0 0 1|0 0\n 1 1 0]", FIVE[:2]),
    ("\\left(\\begin{array}{cc|cc}\n1&1&0&0\\\\\n0&0&1&1\n\\end{array}\\right)", ["XX", "ZZ"]),
    ("[[5,1,3]] over GF(4)\n1 w w 1 0\n0 1 w w 1", ["XZZXI", "ZYYZI", "IXZZX", "IZYYZ"]),
    ("1 0 1 0\n0 0 0 1\n0 0 1 0\n0 1 0 0", ["ZI", "IX"]),
    ("A1 = XXXX\nB1 = ZZZZ", FOUR),
    ("XZZX code\nXZZXI\nIXZZX", FIVE[:2]),
    ('{"checks": [{"type": "X", "qubits": [0,1,2,3]}, {"type": "Z", "qubits": [0,1,2,3]}]}', FOUR),
    ('{"stabilizers": [{"0": "Z", "1": "Z"}, {"1": "Z", "2": "Z"}]}', REPETITION),
    ('{"stabilizers": [[["Z", 0], ["Z", 1]], [["Z", 1], ["Z", 2]]]}', REPETITION),
    ('{"stabilizers": {"g1": "ZZI", "g2": "IZZ"}, "logicals": {"X": "XXX", "Z": "ZII"}}', REPETITION),
    ('{"stabilizers": [{"name": "a", "pauli": "ZZI"}, {"name": "b", "pauli": "IZZ"}]}', REPETITION),
    ('{"stabilizers": ["ZZI", "IZZ"], "logicals": [["XXX", "ZII"]], "errors": {"X": ["XII"]}}', REPETITION),
    ('{"hx": [[1,1,1,1]], "hz": [[1,1,1,1]], "stabilizers": ["XXXX", "YYYY"], "h": [[1,1]]}', FOUR),
    ('{"hz": ["110", "011"], "hx": [], "num_checks": 2, "check_weights": [2, 2]}', REPETITION),
    ('{"n": 3, "z_checks": [[0, 1], [1, 2]]}', REPETITION),
]
REFUSED = [
    ("ZZI\nIZZ\nsymmetries:\nZII", "not clear whether 'symmetries'"),
    ("ZZI\nIZZ\nZ = ZII", "not clear whether 'Z'"),
    ("ZZI\nZ_L = ZII\nIZZ", "not clear"),
    ("ZZI\nIZZ\n# and now something logical\nZII", "not clear"),
    ("Stabilizers:\nXXXX\nZZZZ\nStabilizers:\nXXII\nIIXX", "one code in a file"),
    ('{"a": {"checks": ["XX", "ZZ"]}, "b": {"checks": ["ZZ"]}}', "several codes"),
    ('[{"checks": ["XX", "ZZ"]}, {"checks": ["ZZ"]}]', "several codes"),
    ('{"checks": ["ZZI"]}\n{"checks": ["IZZ"]}', "one code in a file"),
    ('{"n": 4, "stabilizers": ["ZZI", "IZZ"]}', "says n = 4"),
    ('{"checks": [[0, 1], [1, 2]]}', "may list qubits"),
    ('{"checks": [{"type": "logical", "pauli": "ZII"}]}', "neither Pauli strings"),
    ("[[1 1 0]\n [0 1 1]]\n[[1 0 1]\n [1 1 1]]", "two lists"),
    ("[[[1,1,0],[0,1,1]], [[1,1,1],[1,1,1]]]", "several lists"),
    ("A = [1 1 0; 0 1 1]\nB = [1 1 1; 0 1 0]", "not clear which"),
    ("0001111\n0110011\n1010101\n\n0001111\n0110011\n1010101", "CSS"),
    ("G = [1 1 0; 0 1 1]", "generator matrix"),
    ("H = [1 1 0; 0 1 1]'", "nothing is evaluated"),
    ("H = np.array([[1,1,0],[0,1,1]]).T", "nothing is evaluated"),
    ("H = kron([1 1 0], [0 1 1])", "nothing is evaluated"),
    ("[[1 1 0 ... 0 0 0]\n [0 1 1 ... 0 0 0]]", "left out"),
    ("ZZIII\nIZZII\n...\nIIIZZ", "left out"),
    ("[[1,1,0],[0,1,1]", "cut off"),
    ("[1,1,0,\n0,1,1]", "one row or several"),
    ("10010,01100\n01001,00110", "several rows, or the parts"),
    ("[1 0 0] [0 1 1]\n[0 1 0] [0 0 1]", "two lists"),
    ("110 011 101", "several rows, or the parts"),
    ("X & Z & Z & X & \\\\\nX & & X & Z & Z", "empty cell"),
    ("Z Z\n  Z Z", "do not line up"),
    ("1 1 0\n0 ? 1\n1 0 1", "line 2"),
    ("X Z Z X\nZ X ? Z", "line 2"),
    ("either this, or (ii)", "no stabilizers"),
    ("1 0 2|0 1 1\n0 1 0|1 0 0", "qudit"),
    ("ZZI\nIZZ\ngauge:\nXII", "anticommute"),
]


@pytest.mark.parametrize(("text", "stabilizers"), READ, ids=range(len(READ)))
def test_forms_that_are_read(write, text, stabilizers):
    assert load(write("code", text)).code.stabilizers == stabilizers


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=range(len(REFUSED)))
def test_forms_that_could_be_misread(write, text, message):
    with pytest.raises(InputError, match=message):
        load(write("code", text))


def test_layout_chooses_and_the_note_names_it(write):
    path = write("h.txt", "1 0 1 0\n0 1 0 1")
    readings = {"xz": ["YI", "IY"], "interleaved": ["XX", "ZZ"], "classical": ["ZIZI", "IZIZ"], "gf4": ["XIXI", "IXIX"]}
    assert {layout: load(path, layout=layout).code.stabilizers for layout in readings} == readings
    assert all(f"--layout {layout}" in load(path).notes[0] for layout in ("interleaved", "classical"))
    assert load([[1, 0, 1, 0], [0, 1, 0, 1]], layout="interleaved").code.stabilizers == ["XX", "ZZ"]
    for target in ("steane", write("p.txt", "XX\nZZ"), ["XX"]):
        with pytest.raises(InputError, match="--layout"):
            load(target, layout="interleaved")


@pytest.mark.parametrize("seed", range(30))
def test_missing_logical_operators_are_found(seed):
    random = Random(seed)
    code = random_code(random)
    k = len(code.logical_x)
    counts = random.sample(range(k + 1), 2)
    x, z = letters(code.logical_x[: counts[0]]), letters(code.logical_z[: counts[1]])
    found = load({"checks": letters(code.checks), "lx": x, "lz": z}).code.logicals
    assert (found[: len(x)], found[k : k + len(z)]) == (x, z)
    operators = [stim.PauliString(text) for text in found + letters(code.checks)]
    clashes = {(i, j) for i, a in enumerate(operators) for j, b in enumerate(operators) if i < j and not a.commutes(b)}
    assert clashes == {(i, i + k) for i in range(k)}


@pytest.mark.parametrize("size", [2, 3, 4])
def test_bacon_shor_from_its_gauge_operators(size):
    gauge = [f"X{q}*X{q + size}" for q in range(size * size - size)]
    gauge += [f"Z{q}*Z{q + 1}" for q in range(size * size) if (q + 1) % size]
    code, built_in = StabilizerCode.from_paulis(gauge=gauge), load(f"bacon-shor:{size}").code
    assert (code.num_logical_qubits, code.num_gauge_qubits, code.num_checks) == (1, (size - 1) ** 2, 2 * size - 2)
    for found in (code, built_in):
        bare = [stim.PauliString(text) for text in found.stabilizers + found.logicals]
        assert all(operator.commutes(stim.PauliString(text)) for operator in bare for text in gauge)
        assert not bare[-1].commutes(bare[-2])


def test_a_gauge_error_is_decoded_as_no_error():
    model = load("bacon-shor:3", noise="x")
    shots = sample(model, at=dict.fromkeys(model.parameters, 0) | {"q0:X": 1, "q3:X": 1}, shots=4)
    assert not shots.detectors.any() and decode(model, shots, at=0.01).mistakes == 0
