"""MatrixMarket files over GF(2)."""

import io
import re

from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.errors import InputError
from qecid.identify.text import numbered_lines


def parse_matrix_market(text: str) -> tuple[sparse.csr_array, bool]:
    """The matrix, and whether it was complex: then it is [X|Z], from the real and imaginary parts."""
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
    _check_body(banner, body)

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


def _check_body(banner: list[str], body: list[tuple[int, list[str]]]) -> None:
    """SciPy trusts the header's sizes, and ignores what trails an entry."""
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
