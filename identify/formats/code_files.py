"""Codes from files: which reader applies, and what a matrix in it means."""

import os
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from qecid.identify import gf2
from qecid.identify.codes import StabilizerCode, checked_code, symplectic_products
from qecid.identify.errors import InputError, at_place, one_of
from qecid.identify.formats.alist import parse_alist
from qecid.identify.formats.matrix_market import parse_matrix_market
from qecid.identify.formats.numpy_files import NPY_MAGIC, NPZ_MAGIC, parse_npy, parse_npz
from qecid.identify.formats.stabilizer_text import Rows, parse_rows
from qecid.identify.text import decode, ending, file_name, read_bytes

ALIST_ORDERS = ("checks-first", "qubits-first")
_CLASSICAL = "Read as a classical parity-check matrix, one Z check a row; --noise x gives it bit flips alone."
_SYMPLECTIC = "Read as rows [X|Z]; for a classical parity-check matrix, give the file as --hz."


@dataclass
class _Contents:
    """A file's matrices by name; an unnamed one is under ''."""

    matrices: dict[str, Any]
    is_alist: bool = False
    is_symplectic: bool = False
    rows: Rows | None = None
    notes: list[str] = field(default_factory=list)


def parse_code(data: bytes, file_ending: str, alist_order: str | None) -> tuple[StabilizerCode, list[str]]:
    """The code that one file describes, and notes on how it was read."""
    contents = _parse(data, file_ending)
    if {"hx", "hz"} & set(contents.matrices):
        return StabilizerCode.from_css(hx=contents.matrices.get("hx"), hz=contents.matrices.get("hz")), []
    matrix = _only_matrix(contents, "")
    if contents.is_alist:
        code, notes = _oriented_css({"hz": contents}, alist_order)
        return code, [*notes, _CLASSICAL]
    is_even = matrix.shape[1] % 2 == 0
    if not contents.is_symplectic and not (is_even and (contents.rows or not symplectic_products(matrix, matrix).nnz)):
        return StabilizerCode.from_css(hz=matrix), [*contents.notes, _CLASSICAL]
    notes = contents.notes + ([] if contents.is_symplectic else [_SYMPLECTIC])
    if contents.rows is None:
        return StabilizerCode.from_symplectic(matrix), notes
    num_checks = len(contents.rows.checks)
    try:
        return checked_code(matrix[:num_checks], matrix[num_checks:], contents.rows.places), notes
    except InputError as error:
        raise error if contents.is_symplectic else type(error)(f"{error} {_SYMPLECTIC}") from None


def read_css(hx: Any, hz: Any, alist_order: str | None) -> tuple[StabilizerCode, list[str]]:
    """The CSS code of two files or matrices, either of which may be None."""
    halves, names = {}, []
    for name, source in (("hx", hx), ("hz", hz)):
        if isinstance(source, str | os.PathLike):
            names.append(file_name(source))
            with at_place(names[-1]):
                contents = _parse(read_bytes(source), ending(source))
                if contents.is_symplectic:
                    raise InputError(f"--{name} takes a plain binary matrix. Give this file as the TARGET instead.")
                halves[name] = _Contents({"": _only_matrix(contents, name)}, contents.is_alist, notes=contents.notes)
        elif source is not None:
            names.append(name)
            with at_place(name):
                halves[name] = _Contents({"": gf2.as_bits(source)})
    with at_place(" and ".join(names)):
        code, notes = _oriented_css(halves, alist_order)
    return code, [*(note for half in halves.values() for note in half.notes), *notes]


def _parse(data: bytes, file_ending: str) -> _Contents:
    if data.startswith(NPY_MAGIC) or file_ending == "npy":
        return _Contents({"": parse_npy(data)})
    if data.startswith(NPZ_MAGIC) or file_ending == "npz":
        return _Contents(parse_npz(data))
    text = decode(data)
    if file_ending == "alist":
        return _Contents({"": parse_alist(text)}, is_alist=True)
    if file_ending in ("mtx", "mmx") or text.lstrip().lower().startswith("%%matrixmarket"):
        matrix, is_complex = parse_matrix_market(text)
        return _Contents({"": matrix}, is_symplectic=is_complex)
    rows = parse_rows(text)
    return _Contents({"": rows.matrix()}, is_symplectic=not rows.is_bare_matrix, rows=rows, notes=rows.notes())


def _only_matrix(contents: _Contents, name: str) -> gf2.Bits:
    if name in contents.matrices:
        return gf2.as_bits(contents.matrices[name])
    if len(contents.matrices) != 1 or {"hx", "hz"} & set(contents.matrices):
        raise InputError(f"it holds the arrays {sorted(contents.matrices)}. Save one matrix, or two named Hx and Hz.")
    return gf2.as_bits(*contents.matrices.values())


def _oriented_css(halves: dict[str, _Contents], alist_order: str | None) -> tuple[StabilizerCode, list[str]]:
    """An alist header may count checks or qubits first. Unless told, take the order that gives a valid code."""
    orders = [one_of(alist_order, ALIST_ORDERS, "alist order")] if alist_order else ALIST_ORDERS
    candidates = []
    for choice in product(*(orders if half.is_alist else ALIST_ORDERS[:1] for half in halves.values())):
        matrices = [half.matrices[""] for half in halves.values()]
        oriented = [m if order == "checks-first" else m.T for m, order in zip(matrices, choice, strict=True)]
        candidates.append((sum(m.shape[0] - m.shape[1] for m in oriented), choice, oriented))
    valid, failures = [], []
    for _, choice, oriented in sorted(candidates, key=lambda candidate: candidate[0]):
        try:
            valid.append((choice, StabilizerCode.from_css(**dict(zip(halves, oriented, strict=True)))))
        except InputError as error:
            failures.append(error)
    if not valid:
        raise failures[0]
    choice, code = valid[0]
    note = (
        f"The alist header gives a valid code in either order. It was read {' and '.join(dict.fromkeys(choice))}, "
        f"with {code.num_qubits} qubits; --alist-order chooses."
    )
    return code, [note] if len(valid) > 1 else []
