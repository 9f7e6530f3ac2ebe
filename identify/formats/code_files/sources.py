"""Picks the reader for a file, and joins the two files of a CSS pair."""

import os
import re
from dataclasses import replace
from itertools import product
from typing import Any

from qecid.identify import gf2
from qecid.identify.codes import StabilizerCode
from qecid.identify.errors import InputError, at_place, one_of
from qecid.identify.formats.code_files.alist import parse_alist
from qecid.identify.formats.code_files.blocks import Block, Document
from qecid.identify.formats.code_files.labels import NO_ROLE, Role
from qecid.identify.formats.code_files.layouts import is_gf4
from qecid.identify.formats.code_files.matlab import parse_mat
from qecid.identify.formats.code_files.matrix_market import parse_matrix_market
from qecid.identify.formats.code_files.meaning import code_of
from qecid.identify.formats.code_files.polynomials import pointing_polynomials_to_their_target
from qecid.identify.formats.code_files.records import parse_yaml, read_record
from qecid.identify.formats.code_files.tables import prose_note, refuse_data_in_prose
from qecid.identify.formats.code_files.text_blocks import read_text_blocks
from qecid.identify.formats.code_options import CodeOptions
from qecid.identify.formats.foreign import refuse_foreign
from qecid.identify.formats.numpy_files import NPY_MAGIC, NPZ_MAGIC, parse_npy, parse_npz
from qecid.identify.text import decode_text, ending, file_name, parse_json, read_bytes

ALIST_ORDERS = ("checks-first", "qubits-first")


def parse_code(data: bytes, file_ending: str, options: CodeOptions) -> tuple[StabilizerCode, list[str]]:
    """The code that one file describes, and notes on how it was read."""
    if file_ending != "alist":
        with pointing_polynomials_to_their_target(data):
            return code_of(_read(data, file_ending), options.layout)
    document = _read(data, file_ending)
    layout = options.layout or ("gf4" if is_gf4(document.blocks[0].array) else "classical")
    return _in_a_valid_order(document, document.blocks, replace(options, layout=layout))


def code_from_record(record: Any, options: CodeOptions) -> tuple[StabilizerCode, list[str]]:
    """As `parse_code`, for a dictionary or a matrix."""
    return code_of(read_record(record), options.layout)


def read_css(hx: Any, hz: Any, options: CodeOptions) -> tuple[StabilizerCode, list[str]]:
    """The CSS code of two files or matrices, either of which may be None."""
    if options.layout not in (None, "classical"):
        raise InputError("--layout says how to read a bare matrix, which --hx and --hz say already. Leave it out.")
    document, names, alists = Document(may_join_halves=False), [], []
    for basis, source in (("X", hx), ("Z", hz)):
        if source is None:
            continue
        is_file = isinstance(source, str | os.PathLike)
        names.append(file_name(source) if is_file else f"h{basis.lower()}")
        with at_place(names[-1]):
            if is_file:
                block = _half(_read(read_bytes(source), ending(source)), basis, document)
            else:
                block = Block("", NO_ROLE, "", array=gf2.as_bits(source))
        document.blocks.append(replace(block, label=f"H{basis.lower()}", place="", role=Role("checks", basis)))
        alists += document.blocks[-1:] if is_file and ending(source) == "alist" else []
    with at_place(" and ".join(names)):
        return _in_a_valid_order(document, alists, replace(options, layout=None))


def _read(data: bytes, file_ending: str) -> Document:
    refuse_foreign(data, file_ending)
    if data.startswith(NPY_MAGIC) or file_ending == "npy":
        return read_record(parse_npy(data))
    if data.startswith(NPZ_MAGIC) or file_ending == "npz":
        arrays = parse_npz(data)
        return read_record(arrays.get("", arrays))
    if data.startswith(b"MATLAB 5.0 MAT-file") or (file_ending == "mat" and 0 in data[:4]):
        return read_record(parse_mat(data))
    text = decode_text(data)
    if file_ending == "alist":
        return Document([Block("", NO_ROLE, "", array=parse_alist(text))])
    if file_ending in ("mtx", "mmx") or text.lstrip().lower().startswith("%%matrixmarket"):
        matrix, is_complex = parse_matrix_market(text)
        remarks = " ".join(re.findall("(?m)^%(?!%).*", text))
        return Document([Block("", NO_ROLE, "", array=matrix, is_symplectic=is_complex)], remarks=remarks)
    if file_ending in ("yaml", "yml"):
        return read_record(parse_yaml(text))
    if re.match(r"\s*[\[{]", text) and (file_ending == "json" or '"' in text):
        try:
            record = parse_json(text)
        except InputError:
            if file_ending == "json" and "'" not in text and "#" not in text:
                raise
        else:
            return read_record(record)
    return read_text_blocks(text)


def _half(source: Document, basis: str, whole: Document) -> Block:
    """The one matrix of a file that can be these checks. The others are named."""
    blocks = _of_kinds(source.blocks, basis) or _of_kinds(source.blocks, "")
    if len(blocks) > 1 and all(len(block) == 1 and block.rows for block in blocks):
        blocks = [replace(blocks[0], rows=[row for block in blocks for row in block.rows])]
        source.blocks = [
            *blocks,
            *(block for block in source.blocks if block.role.is_explicit and block.role.kind != "checks"),
        ]
    widths = [len("".join(row.cells)) for block in blocks for row in block.entries]
    refuse_data_in_prose(source, widths[0] if widths else None)
    if len(blocks) != 1:
        names = ", ".join(block.name for block in source.blocks[:4]) or "no rows"
        raise InputError(
            f"--h{basis.lower()} takes one matrix of {basis} checks, and the file holds {names}. Name it "
            f"H{basis.lower()}."
        )
    if not blocks[0].is_plain_numbers:
        raise InputError(f"--h{basis.lower()} takes a plain binary matrix. Give this file as the TARGET instead.")
    unused = [block for block in source.blocks if block is not blocks[0]]
    notes = [f"{block.name} was not used for H{basis.lower()}." for block in unused]
    whole.notes += [note for note in (*prose_note(source), *source.notes, *notes) if note not in whole.notes]
    whole.stated |= {key: value for key, value in source.stated.items() if key == "n"}
    return blocks[0]


def _of_kinds(blocks: list[Block], basis: str) -> list[Block]:
    """The likeliest checks among the blocks with this basis."""
    for kinds in (("checks",), ("basis", "likely checks", "none", "unknown")):
        if found := [block for block in blocks if block.role.basis == basis and block.role.kind in kinds]:
            return found
    return []


def _in_a_valid_order(
    document: Document, alists: list[Block], options: CodeOptions
) -> tuple[StabilizerCode, list[str]]:
    """An alist header may count checks or qubits first. Unless told, take the order that gives a valid code."""
    orders = [one_of(options.alist_order, ALIST_ORDERS, "alist order")] if options.alist_order else ALIST_ORDERS
    matrices, valid, failures = [block.array for block in alists], [], []

    def oriented(choice: tuple[str, ...]) -> list[Any]:
        return [m if order == "checks-first" else m.T for m, order in zip(matrices, choice, strict=True)]

    for choice in sorted(
        product(orders, repeat=len(alists)), key=lambda c: sum(m.shape[0] - m.shape[1] for m in oriented(c))
    ):
        for block, matrix in zip(alists, oriented(choice), strict=True):
            block.array = matrix
        try:
            valid.append((choice, code_of(replace(document, notes=list(document.notes)), options.layout)))
        except InputError as error:
            failures.append(error)
    if not valid:
        raise failures[0]
    choice, (code, notes) = valid[0]
    note = (
        f"The alist header gives a valid code in either order. It was read {' and '.join(dict.fromkeys(choice))}, "
        f"with {code.num_qubits} qubits; --alist-order chooses."
    )
    return code, [note, *notes] if len(valid) > 1 else notes
