"""The pairs of qubits that `pairs` names."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import TypeAlias

from qecid.identify import gf2, limits
from qecid.identify.codes import StabilizerCode
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.text import FilePath, ending, file_name, read_text

Pairs: TypeAlias = FilePath | Iterable[Sequence[int]]
"""`checks`, `all`, a file with two qubits a line, or the pairs themselves."""
_FEWER = "List fewer pairs in a file."


def chosen_pairs(code: StabilizerCode, pairs: Pairs) -> list[tuple[int, int]]:
    n, keyword = code.num_qubits, pairs.lower() if isinstance(pairs, str) else None
    if keyword == "all":
        limits.require(9 * n * (n - 1) // 2, limits.ERRORS, "errors", "Use --pairs checks.")
        return list(combinations(range(n), 2))
    if keyword == "checks":
        supports = [sorted({column % n for column in row}) for row in gf2.supports(code.check_matrix)]
        limits.require(sum(len(qubits) ** 2 // 2 for qubits in supports), limits.ERRORS, "pairs within checks", _FEWER)
        found = sorted({pair for qubits in supports for pair in combinations(qubits, 2)})
    elif isinstance(pairs, str | os.PathLike):
        if keyword and keyword != "-" and not os.path.exists(pairs) and not ending(pairs):
            raise InputError(f"--pairs takes checks, all or a file, not {quoted(pairs)}.")
        with at_place(file_name(pairs)):
            found = _checked(_listed_in(read_text(pairs)), n)
    else:
        found = _checked(((f"pair {number}", list(map(str, pair))) for number, pair in enumerate(pairs, 1)), n)
    limits.require(9 * len(found), limits.ERRORS, "errors", _FEWER)
    return found


def _listed_in(text: str) -> Iterator[tuple[str, list[str]]]:
    """Brackets delimit pairs where they are present, and line ends where they are not. A title is passed over."""
    text = re.sub("#.*", "", text)
    is_first, line, position = True, 1, 0
    for match in re.finditer(r"[\[(]([^][()]*)[\])]" if re.search(r"[\[(]", text) else r"(.+)", text):
        cells = re.findall(r"""[^\s,;|"']+""", re.sub(r"(?<=[0-9])-+(?=q?[0-9])", " ", match[1]))
        is_title = is_first and not any(re.fullmatch(r"(?i)q?-?[0-9.]+", cell) for cell in cells)
        if cells and not is_title:
            is_first = False
            line, position = line + text.count("\n", position, match.start()), match.start()
            yield f"line {line}", cells
    if re.search(r"[\[(]", text) and re.search("[0-9]", re.sub(r"[\[(][^][()]*[\])]", "", text)):
        raise InputError("some numbers stand outside the brackets of a pair. Write one pair a line, like 0 3.")


def _checked(listed: Iterable[tuple[str, list[str]]], num_qubits: int) -> list[tuple[int, int]]:
    pairs: dict[tuple[int, int], None] = {}
    for place, cells in listed:
        qubits = sorted(int(match[1]) for cell in cells if (match := re.fullmatch(r"(?i)q?([0-9]{1,18})(\.0*)?", cell)))
        if len(cells) != 2 or len(set(qubits)) != 2 or qubits[1] >= num_qubits:
            raise InputError(
                f"{place}: expected two different qubits from 0 to {num_qubits - 1}, not {quoted(' '.join(cells))}."
            )
        pairs[qubits[0], qubits[1]] = None
    if not pairs:
        raise InputError("there are no pairs. Write one a line, like 0 3.")
    return list(pairs)
