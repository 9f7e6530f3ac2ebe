"""The alist format for sparse matrices, binary or over GF(4)."""

import re

import numpy as np
from scipy import sparse

from qecid.identify import limits
from qecid.identify.errors import InputError, quoted
from qecid.identify.text import numbered_lines


def parse_alist(text: str) -> sparse.csr_array:
    """The matrix whose shape is the header's two numbers. Which of them counts qubits differs between writers."""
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
        return _matrix(entries, [[1] * total], weights, height, width)
    indices, rest = (entries[0::2], entries[1::2]) if has_pairs else (entries[:total], entries[total:])
    values = [value for _, value in rest]
    if max(values) > 3:
        raise InputError(f"an entry is {max(values)}, and only qubit codes, over GF(2) or GF(4), are supported.")
    # Writers list the values of the two halves in either order.
    return _matrix(indices, [values, values[total // 2 :] + values[: total // 2]], weights, height, width)


def _matrix(
    indices: list[tuple[int, int]], choices_of_values: list[list[int]], weights: list[int], height: int, width: int
) -> sparse.csr_array:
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
