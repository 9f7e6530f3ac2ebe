"""The alist format for sparse binary matrices."""

import re

from qecid.identify import gf2, limits
from qecid.identify.errors import InputError, quoted
from qecid.identify.text import numbered_lines


def parse_alist(text: str) -> gf2.Bits:
    """The matrix whose shape is the header's two numbers. Which of them counts qubits differs between writers."""
    numbers: list[tuple[int, int]] = []
    for line_number, line in numbered_lines(text):
        tokens = line.partition("#")[0].replace(",", " ").replace(";", " ").split()
        if not all(re.fullmatch("[0-9]{1,18}", token) for token in tokens):
            raise InputError(f"line {line_number}: an alist file holds whole numbers only, not {quoted(line)}.")
        numbers += [(line_number, int(token)) for token in tokens]
    if len(numbers) < 4:
        raise InputError("an alist file starts with two sizes and two largest weights, and this ends before that.")
    height, width = numbers[0][1], numbers[1][1]
    limits.require(max(height, width), limits.QUBITS, "rows or columns")
    weights = [weight for _, weight in numbers[4 : 4 + height + width]]
    # Indices start at 1, so every later zero is padding.
    entries = [entry for entry in numbers[4 + height + width :] if entry[1]]
    if len(weights) < height + width or len(entries) != sum(weights):
        raise InputError(
            f"the header announces {height + width} weights and {sum(weights)} indices, but {len(weights)} and "
            f"{len(entries)} follow. Is the file cut off?"
        )
    lists, start = [], 0
    for position, weight in enumerate(weights):
        bound = width if position < height else height
        for line_number, index in entries[start : start + weight]:
            if index > bound:
                raise InputError(f"line {line_number}: index {index} is past the header's size {bound}.")
        lists.append([index - 1 for _, index in entries[start : start + weight]])
        start += weight
    matrix = gf2.from_supports(lists[:height], width)
    differences = (matrix != gf2.from_supports(lists[height:], height).T).tocoo()
    if differences.nnz:
        raise InputError(
            f"the two halves of the file disagree at entry ({differences.row[0] + 1}, {differences.col[0] + 1}). "
            "Write the file again from the matrix."
        )
    return matrix
