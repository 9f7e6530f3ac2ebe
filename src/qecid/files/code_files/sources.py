"""The entry points for reading a code: from a file of any format, from a record, or from a CSS pair.

Each picks the reader for its input, gets a `Document` of blocks from it, and has meaning.py assemble the code. The two
formats that hold just one sparse matrix, alist and MatrixMarket, are parsed here too.
"""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, at_place, one_of, quoted
from qecid.files.code_files.blocks import NO_ROLE, Block, CodeOptions, Document, Role
from qecid.files.code_files.matlab import parse_mat
from qecid.files.code_files.meaning import code_of
from qecid.files.code_files.operators import is_gf4
from qecid.files.code_files.records import parse_yaml, read_record
from qecid.files.code_files.text_blocks import prose_note, read_text_blocks, refuse_data_in_prose
from qecid.files.reading import (
    NPY_MAGIC,
    NPZ_MAGIC,
    decode_text,
    ending,
    file_name,
    parse_json,
    parse_npy,
    parse_npz,
    read_bytes,
    refuse_foreign,
)
from qecid.model.built_in_codes import SPELLING, parse_polynomial, polynomial_text
from qecid.model.codes import StabilizerCode
from qecid.text import numbered_lines

_SIZE = r"""(?i)(?<![a-z])(?:{})["']?\s*[=:]\s*([0-9]+)"""
"""This pattern and the next three find the sizes l and m and the polynomials A and B of a bivariate bicycle code."""
_BOTH_SIZES = r"(?i)(?<![a-z])(?:l|ell)\s*,\s*m\)?\s*=\s*\(?([0-9]+)\s*,\s*([0-9]+)"
_VALUE = r"""(?i)(?<![a-z]){}(?:\(x, ?y\)|_?poly\w*)?["']?\s*[=:]\s*["'$]?(\[[^]]*\]|[^\n,;"'$#]+)"""
_SUM_OF_POWERS = r"(?<![A-Za-z])[xy](?:\^|\*\*)?\{?[0-9²³]*\}?\s*\+\s*[xy](?![a-w])"
ALIST_ORDERS = ("checks-first", "qubits-first")


def parse_code(data: bytes, file_ending: str, options: CodeOptions) -> tuple[StabilizerCode, list[str]]:
    """Return the code that the bytes of one file describe, and notes on how it was read."""
    if file_ending != "alist":
        with pointing_polynomials_to_their_target(data):
            return code_of(_read_document(data, file_ending), options.layout)
    document = _read_document(data, file_ending)
    layout = options.layout or ("gf4" if is_gf4(document.blocks[0].array) else "classical")
    return _in_a_valid_order(document, document.blocks, replace(options, layout=layout))


def code_from_record(record: Any, options: CodeOptions) -> tuple[StabilizerCode, list[str]]:
    """Return the code that a Python dictionary or matrix describes, and notes on how it was read."""
    return code_of(read_record(record), options.layout)


def read_css(hx: Any, hz: Any, options: CodeOptions) -> tuple[StabilizerCode, list[str]]:
    """Return the CSS code with X checks `hx` and Z checks `hz`, and notes on how it was read.

    Each is a path, a matrix of shape (checks, qubits), or None.
    """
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
                block = _css_half(_read_document(read_bytes(source), ending(source)), basis, document)
            else:
                block = Block("", NO_ROLE, "", array=gf2.as_bits(source))
        document.blocks.append(replace(block, label=f"H{basis.lower()}", place="", role=Role("checks", basis)))
        alists += document.blocks[-1:] if is_file and ending(source) == "alist" else []
    with at_place(" and ".join(names)):
        return _in_a_valid_order(document, alists, replace(options, layout=None))


def _read_document(data: bytes, file_ending: str) -> Document:
    """Read a file into blocks, with the reader that its first bytes or its ending call for."""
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


def _css_half(source: Document, basis: str, whole: Document) -> Block:
    """Pick the one matrix of a file that can be the checks of this basis. Notes on the others are added to `whole`."""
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
    """Return the blocks with this basis that are labelled as checks, or else those that may be checks."""
    for kinds in (("checks",), ("basis", "likely checks", "none", "unknown")):
        if found := [block for block in blocks if block.role.basis == basis and block.role.kind in kinds]:
            return found
    return []


def _in_a_valid_order(
    document: Document, alists: list[Block], options: CodeOptions
) -> tuple[StabilizerCode, list[str]]:
    """Assemble the code, with each block of `alists` transposed or not as gives a valid one.

    An alist header may count checks or qubits first. Unless the user has chosen, every order is tried. Of several valid
    ones, that with more qubits than checks is preferred, with a note.
    """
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


# The alist and MatrixMarket formats.


def parse_alist(text: str) -> sparse.csr_array:
    """Parse MacKay's alist format for a sparse matrix, over GF(2) or GF(4).

    The file has two sizes, two largest weights, the weight of each row and column, and then the indices of the entries,
    once by rows and once by columns. The result's shape is the two sizes. Which of them counts qubits differs between
    writers.
    """
    numbers: list[tuple[int, int]] = []
    for line_number, line in numbered_lines(text):
        tokens = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        if not all(re.fullmatch("[0-9]{1,18}", token) for token in tokens):
            raise InputError(f"line {line_number}: an alist file holds whole numbers only, not {quoted(line)}.")
        numbers += [(line_number, int(token)) for token in tokens]
    if len(numbers) < 4:
        raise InputError("an alist file starts with two sizes and two largest weights, and this ends before that.")
    # MacKay's form for larger fields has the field's size in the header, and a value after each index.
    has_pairs = numbers[0][0] == numbers[2][0] != numbers[3][0]
    if has_pairs and (field_size := numbers.pop(2)[1]) not in (2, 4):
        raise InputError(f"the field is GF({field_size}), and only qubit codes, over GF(2) or GF(4), are supported.")
    height, width = numbers[0][1], numbers[1][1]
    limits.require(max(height, width), limits.QUBITS, "rows or columns")
    weights = [weight for _, weight in numbers[4 : 4 + height + width]]
    # Indices start at 1, so every later zero is padding.
    entries, total = [entry for entry in numbers[4 + height + width :] if entry[1]], sum(weights)
    if len(weights) < height + width or len(entries) not in (total, 2 * total):
        cause = "Is the file cut off?" if len(entries) < total else "Check the weights against the lists."
        raise InputError(
            f"the header announces {height + width} weights and {total} indices, but {len(weights)} and "
            f"{len(entries)} follow. {cause}"
        )
    if len(entries) == total:
        return _alist_matrix(entries, [[1] * total], weights, height, width)
    indices, rest = (entries[0::2], entries[1::2]) if has_pairs else (entries[:total], entries[total:])
    values = [value for _, value in rest]
    if max(values) > 3:
        raise InputError(f"an entry is {max(values)}, and only qubit codes, over GF(2) or GF(4), are supported.")
    # Writers list the values of the two halves in either order.
    return _alist_matrix(indices, [values, values[total // 2 :] + values[: total // 2]], weights, height, width)


def _alist_matrix(
    indices: list[tuple[int, int]], choices_of_values: list[list[int]], weights: list[int], height: int, width: int
) -> sparse.csr_array:
    """Build the matrix from both lists of an alist file, under the first choice of values for which they agree.

    `indices` holds (line number, index from 1) for every entry of the first list and then of the second.
    """
    split = sum(weights[:height])
    for position, (line_number, index) in enumerate(indices):
        if index > (bound := width if position < split else height):
            raise InputError(f"line {line_number}: index {index} is past the header's size {bound}.")
    others = np.array([index - 1 for _, index in indices], int)
    owners = np.repeat([*range(height), *range(width)], weights).astype(int)
    for values in map(np.array, choices_of_values):
        matrix = sparse.csr_array((values[:split], (owners[:split], others[:split])), (height, width), int)
        again = sparse.csr_array((values[split:], (others[split:], owners[split:])), (height, width), int)
        if matrix.nnz < split:
            raise InputError("a list names an index twice. Write the file again from the matrix.")
        if not (differences := (matrix != again).tocoo()).nnz:
            return matrix
    raise InputError(
        f"the two halves of the file disagree at entry ({differences.row[0] + 1}, {differences.col[0] + 1}). "
        "Write the file again from the matrix."
    )


def parse_matrix_market(text: str) -> tuple[sparse.csr_array, bool]:
    """Parse a MatrixMarket file over GF(2), and return the matrix and whether it was complex.

    A complex matrix X + iZ is returned as rows [X|Z].
    """
    from scipy.io import mmread  # slow to import

    lines = list(numbered_lines(text))
    for number, line in lines:
        field = re.match(r"%+\s*field\s*:\s*(\S+)", line, re.IGNORECASE)
        if field and field[1].upper() not in ("GF(2)", "GF(2^1)", "GF2"):
            raise InputError(f"line {number}: the field is {field[1]}, and only qubit codes over GF(2) are supported.")
    banner = next((line.lower().split() for _, line in lines if line.lower().startswith("%%matrixmarket")), [])
    body = [(number, line.split()) for number, line in lines if line[0] not in "%#"]
    if len(banner) != 5 or not body:
        raise InputError("expected a line like `%%MatrixMarket matrix coordinate integer general`, and then the sizes.")
    _check_matrix_market_body(banner, body)

    # Blank and comment lines go, and SciPy names the line of an error: keep the numbers to translate it.
    cleaned = "\n".join(
        [
            " ".join(["%%MatrixMarket", *banner[1:]]),
            *(" ".join(token.removeprefix("+") for token in tokens) for _, tokens in body),
            "",
        ]
    )
    try:
        matrix = sparse.coo_array(mmread(io.BytesIO(cleaned.encode())))
    except (ValueError, OverflowError, TypeError) as error:
        cause = re.sub(r"Line ([0-9]+)", lambda m: f"line {body[min(int(m[1]), len(body) + 1) - 2][0]}", str(error))
        raise InputError(f"{cause} Check the entries against the header.") from None
    if matrix.dtype.kind == "c":
        return gf2.join(gf2.as_bits(matrix.real), gf2.as_bits(matrix.imag)), True
    return gf2.whole_numbers(matrix), False


def _check_matrix_market_body(banner: list[str], body: list[tuple[int, list[str]]]) -> None:
    """Check the sizes and every entry, since SciPy trusts the header and ignores what trails an entry."""
    (header_line, header), entries = body[0], body[1:]
    is_sparse = banner[2] == "coordinate"
    if len(header) != 2 + is_sparse or not all(re.fullmatch("[0-9]{1,30}", size) for size in header):
        raise InputError(
            f"line {header_line}: expected the numbers of rows, columns{' and entries' if is_sparse else ''}."
        )
    sizes = [int(size) for size in header]
    limits.require(max(sizes[:2]), 2 * limits.QUBITS, "rows or columns")
    announced = sizes[2] if is_sparse else sizes[0] * sizes[1]
    if not is_sparse and banner[4] != "general":  # only one triangle is listed
        announced = sizes[0] * (sizes[0] + (-1 if banner[4] == "skew-symmetric" else 1)) // 2
    limits.require(announced, limits.MATRIX_ENTRIES, "entries")
    if 0 in sizes[:2] or (banner[4] != "general" and sizes[0] != sizes[1]):
        raise InputError(f"line {header_line}: a {banner[4]} matrix cannot have the shape {sizes[0]} × {sizes[1]}.")
    if len(entries) != announced:
        raise InputError(f"line {header_line} announces {announced} entries but {len(entries)} follow. Is it cut off?")
    width = 2 * is_sparse + {"pattern": 0, "complex": 2}.get(banner[3], 1)
    number = r"[+-]?[0-9]+(\.0*)?" if banner[3] == "integer" else r"[+-]?[0-9]+\.?[0-9]*([eE][+-]?[0-9]+)?"
    for line, tokens in entries:
        if len(tokens) != width or not all(re.fullmatch(number, token) for token in tokens):
            raise InputError(f"line {line}: an entry of a {banner[3]} matrix is {width} whole numbers.")


# Files that hold a bicycle code's polynomials, which must be given as a target instead.


@contextmanager
def pointing_polynomials_to_their_target(data: bytes) -> Iterator[None]:
    """Wrap a reader, and replace its refusal if the file seems to hold a bivariate bicycle code's polynomials.

    The reader would name another cause. The new message gives the target `bicycle:L,M:A:B` to use instead.
    """
    try:
        yield
    except InputError:
        text = data[:10_000].decode(errors="replace").replace("\0", "")
        text = re.sub("(?m)^[#%].*", "", text)
        sizes, (a, b) = _bicycle_sizes(text), (re.search(_VALUE.format(letter), text) for letter in "AB")
        are_exponents = sizes and a and b and all(re.fullmatch(r"\[[0-9, ]+\]", value[1]) for value in (a, b))
        if not are_exponents and not re.search(_SUM_OF_POWERS, text):
            raise
        spelling = f"like {SPELLING}"
        with suppress(InputError):
            if sizes and a and b:
                polynomials = [polynomial_text(parse_polynomial(value[1], "")) for value in (a, b)]
                spelling = f"here bicycle:{','.join(sizes)}:{':'.join(polynomials)}"
        raise InputError(
            "this looks like the polynomials of a bivariate bicycle code, which are not read from a file. "
            f"Give them as the target bicycle:L,M:A:B, {spelling}"
        ) from None


def _bicycle_sizes(text: str) -> tuple[str, ...]:
    """Find the sizes l and m in a text, or return an empty tuple."""
    if both := re.search(_BOTH_SIZES, text):
        return both.groups()
    first, second = (re.search(_SIZE.format(names), text) for names in ("l|ell", "m"))
    return (first[1], second[1]) if first and second else ()
