"""Random codes, and the forms in which people write them down."""

import gzip
import io
import json
import textwrap
from dataclasses import dataclass

import numpy as np
import stim
import yaml
from scipy import sparse
from scipy.io import mmwrite, savemat

LABELS = {
    "checks": ["stabilizers", "Stabilizer generators", "checks", "S", "H", "stabs", "parity_check_matrix"],
    "X": ["Hx", "H_X", "hx", "x_checks", "X stabilizers", "SX", "X-type checks", "stabX"],
    "logical X": ["Lx", "logical_x", "X_L", "Logical X operators", "x_logicals", "xbar"],
    "destabilizers": ["destabilizers", "Destab", "pure errors"],
}
for role in ("X", "logical X"):
    LABELS[role.replace("X", "Z")] = [label.replace("X", "Z").replace("x", "z") for label in LABELS[role]]


@dataclass
class Code:
    """Rows [X|Z]. A CSS code has its X checks first."""

    checks: np.ndarray
    logical_x: np.ndarray
    logical_z: np.ndarray
    destabilizers: np.ndarray
    x_checks: int | None

    @property
    def n(self):
        return self.checks.shape[1] // 2


def letters(rows):
    return ["".join("IXZY"[x + 2 * z] for x, z in zip(*np.split(row, 2), strict=True)) for row in rows]


def random_code(random):
    """A random Clifford circuit on X and Z checks, of CNOTs alone for a CSS code. Every qubit is checked."""
    while True:
        n, is_css = random.choice([5, 6, 7, 8, 12, 36, 40]), random.random() < 0.5
        m = random.randint(4, n - 1)
        x_checks = random.randint(2, m - 2)
        gates = [f"H {qubit}" for qubit in range(x_checks)] + [f"I {n - 1}"]
        for _ in range(8 * n):
            a, b = random.sample(range(n), 2)
            gates += [f"CX {a} {b}"] if is_css else [f"CX {a} {b}", f"{random.choice('HS')} {a}"]
        xx, xz, zx, zz, _, _ = stim.Circuit("\n".join(gates)).to_tableau().to_numpy()
        xs, zs = np.hstack([xx, xz]).astype(int), np.hstack([zx, zz]).astype(int)
        if (zs[:m, :n] | zs[:m, n:]).any(axis=0).all() and zs[:m].sum(axis=1).min() > 1:
            return Code(zs[:m], xs[m:], zs[m:], xs[:m], x_checks if is_css else None)


def wrapped(text, random):
    return "\n".join(textwrap.wrap(text, random.randint(12, 90), break_long_words=False, subsequent_indent=" "))


def joined(rows, cell, row, before="", after=""):
    return row.join(before + cell.join(map(str, entries)) + after for entries in rows)


def by_index(string, first=0):
    return [f"{letter}{qubit}" for qubit, letter in enumerate(string, first) if letter != "I"]


MATRIX_TEXTS = [
    lambda m, r: np.array2string(m, threshold=10**9, max_line_width=r.randint(30, 90)),
    lambda m, r: f"np.array({np.array2string(m.astype(float), separator=', ', threshold=10**9)}, dtype=np.uint8)",
    lambda m, r: wrapped(str(m.tolist()), r),
    lambda m, r: json.dumps(m.tolist(), indent=r.choice([None, 2])),
    lambda m, r: str(m.astype(bool).tolist()),
    lambda m, r: "[" + joined(m, " ", r.choice(["; ", ";\n ", "\n "])) + "];",
    lambda m, r: wrapped(str(m.tolist()).replace("[", "{").replace("]", "}"), r),
    lambda m, r: wrapped(str(m.tolist()), r).replace("0", "0*Z(2)").replace("1", "Z(2)^0"),
    lambda m, r: f"Matrix(GF(2), {len(m)}, {m.shape[1]}, {m.ravel().tolist()})",
    lambda m, r: "\n" + joined(m, r.choice(["", " ", ",", "\t", ";"]), "\n"),
    lambda m, r: "\n" + joined(m, " ", "\n", "[", "]"),
    lambda m, r: "\n" + joined(m, " ", "\n", " ").replace("0", "."),
    lambda m, r: f"\n{len(m)}×{m.shape[1]} Matrix{{Int64}}:\n" + joined(m, "  ", "\n", " "),
    lambda m, r: "\\begin{pmatrix}\n" + joined(m, " & ", " \\\\\n") + "\n\\end{pmatrix}",
    lambda m, r: "\n" + joined(m, " | ", "\n", "| ", " |"),
]
PAULI_TEXTS = [
    lambda s, r: "\n" + "\n".join(r.choice("+-") + row.replace("I", "_") for row in s),
    lambda s, r: wrapped(str(s), r),
    lambda s, r: "[\n" + "".join(f'    stim.PauliString("{row}"),\n' for row in s) + "]",
    lambda s, r: "\n" + joined(s, r.choice([" ", " & ", "⊗", ","]), "\n"),
    lambda s, r: "\n" + joined(map(by_index, s), r.choice([" ", "*", ""]), "\n", "- "),
    lambda s, r: "\n" + "\n".join(f"{number}. `{row}`" for number, row in enumerate(s, 1)),
    lambda s, r: "⟨" + ", ".join(s) + "⟩",
    lambda s, r: 'S"' + "\n  ".join(s) + '"',
]


def labelled_blocks(code, random, as_paulis):
    """(label, rows, basis), in a random order. CSS rows have only the columns of their basis."""
    blocks = [("checks", code.checks)]
    is_split = code.x_checks and not as_paulis
    if is_split:
        blocks = [("X", code.checks[: code.x_checks]), ("Z", code.checks[code.x_checks :])]
    if has_logicals := random.random() < 0.5:
        blocks += [("logical X", code.logical_x), ("logical Z", code.logical_z)]
    if random.random() < 0.2 and not is_split:
        blocks.append(("destabilizers", code.destabilizers))
    random.shuffle(blocks)
    columns = {"X": slice(code.n), "Z": slice(code.n, None)}
    cut = [(role, rows[:, columns[role[-1]]] if is_split else rows) for role, rows in blocks]
    return [(random.choice(LABELS[role]), rows) for role, rows in cut], has_logicals


def as_text(code, random):
    as_paulis = random.random() < 0.4
    blocks, has_logicals = labelled_blocks(code, random, as_paulis)
    write = random.choice(PAULI_TEXTS if as_paulis else MATRIX_TEXTS)
    frame = random.choice(["{} = {}", "{}: {}", "# {}\n{}", "**{}**\n\n{}", "{} := {}"])
    parts = [frame.format(label, write(letters(rows) if as_paulis else rows, random)) for label, rows in blocks]
    title = random.choice(
        ["", "My code, as of 2024-02-29\n", f"n = {code.n}\n", f"A [[{code.n},{len(code.logical_x)},2]] code\n"]
    )
    return "code.txt", title + random.choice(["\n", "\n\n"]).join(parts), has_logicals


def as_record(code, random):
    as_paulis = random.random() < 0.4
    blocks, has_logicals = labelled_blocks(code, random, as_paulis)
    form = random.choice(["json", "yaml", "npz", "mat", "py"])
    as_lists = code.x_checks and not as_paulis and form in ("json", "yaml") and random.random() < 0.5
    record = {"n": code.n, "author": "someone", "distance": 3, "coordinates": [[0, 1], [1, 1]]}
    for label, rows in blocks:
        lists = [np.flatnonzero(row).tolist() for row in rows] if as_lists else rows.tolist()
        record[label.replace(" ", "_").replace("-", "_")] = letters(rows) if as_paulis else lists
    if form in ("npz", "mat"):
        file = io.BytesIO()
        np.savez(file, **record) if form == "npz" else savemat(file, record)
        return f"code.{form}", file.getvalue(), has_logicals
    record = {"code": record, "version": 2} if random.random() < 0.3 else record
    texts = {
        "json": json.dumps(record, indent=random.choice([None, 1])),
        "yaml": yaml.safe_dump(record),
        "py": repr(record),
    }
    return f"code.{form}", texts[form], has_logicals


def as_bare_matrix(code, random):
    x, z = np.hsplit(code.checks, 2)
    interleaved = np.stack([x, z], axis=2).reshape(len(x), -1)
    matrix = random.choice([code.checks, interleaved, x + 2 * z, np.hstack([code.checks, 0 * x[:, :1]])])
    file, form = io.BytesIO(), random.choice(["npy", "mtx", "txt", "txt"])
    if form == "txt":
        return "code.txt", random.choice(MATRIX_TEXTS[:4] + MATRIX_TEXTS[8:])(matrix, random), False
    np.save(file, matrix) if form == "npy" else mmwrite(file, sparse.coo_array(matrix))
    return f"code.{form}", file.getvalue(), False


def as_table(code, random):
    names = [random.choice(["g_{}", "S_{{{}}}", "M{}"])] * len(code.checks)
    k = len(code.logical_x)
    rows = [
        (name.format(number), row)
        for number, (name, row) in enumerate(zip(names, letters(code.checks), strict=True), 1)
    ]
    logicals = [
        (f"\\bar{{{basis}}}_{{{number + 1}}}", letters(operators)[number])
        for basis, operators in (("X", code.logical_x), ("Z", code.logical_z))
        for number in range(k)
    ]
    line = random.choice(["{} &= {} \\\\", "| ${}$ | {} |", "{}\t{}", "{},{}"])
    spelled = random.choice([str, " ".join, lambda row: " ".join(by_index(row, 1))])
    return "code.txt", "\n".join(line.format(a, spelled(b)) for a, b in rows + random.sample(logicals, 2 * k)), True


def written(code, random):
    """A file's name and content, and whether it has the logical operators."""
    name, content, has_logicals = random.choice([as_text, as_text, as_record, as_bare_matrix, as_table])(code, random)
    content = content.encode() if isinstance(content, str) else content
    return (
        (f"{name}.gz", gzip.compress(content), has_logicals) if random.random() < 0.1 else (name, content, has_logicals)
    )
