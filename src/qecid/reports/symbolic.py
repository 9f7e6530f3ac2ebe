"""The equations of `qecid symbolic`, as text or LaTeX. A user's names stay text in both.

This is apart from the other text modules because its printers extend those of sympy, which is slow to import.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import TYPE_CHECKING, Any

import sympy
from sympy.printing.latex import LatexPrinter
from sympy.printing.str import StrPrinter

from qecid.reports import latex as latex_text
from qecid.text import printable

if TYPE_CHECKING:
    from qecid.proofs.symbolic_model import SymbolicModel


class _RemembersSums:
    """A base that caches printed sums, since a matrix's entries repeat the same few and sympy prints slowly."""

    def __init__(self) -> None:
        super().__init__({"order": "none"})  # type: ignore[call-arg]
        self._print_Add = cache(super()._print_Add)  # type: ignore[misc]


class _Text(_RemembersSums, StrPrinter):  # type: ignore[misc]
    """Prints plain text, with brackets around any name that could be mistaken for an expression."""

    def _print_Symbol(self, symbol: Any) -> str:
        name = printable(symbol.name)
        return name if re.fullmatch(r"[\w:]+", name) else f"[{name}]"


class _Latex(_RemembersSums, LatexPrinter):  # type: ignore[misc]
    """Prints LaTeX, with each rate as θ and its name as a subscript. A single letter stays as it is."""

    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if qubit := re.fullmatch("q([0-9]+):([XYZ])", symbol.name):
            return rf"\theta_{{{qubit[1]},{qubit[2]}}}"
        if re.fullmatch("[A-Za-z]", symbol.name):
            return str(symbol.name)
        return rf"\theta_{{{latex_text.typed(printable(symbol.name))}}}"


def equations(symbolic: "SymbolicModel", what: str, *, latex: bool) -> Iterator[tuple[str, str]]:
    """Yield the two sides of each equation that states `what`: `m`, `j`, `jtilde`, `det` or `singular`."""
    write = (_Latex if latex else _Text)().doprint
    if what == "det":
        size = symbolic.model.num_parameters
        is_square = len(symbolic.syndromes) - 1 == size
        if is_square:
            name = r"\det J" if latex else "det J"
        else:
            name = r"\gcd(\mbox{minors of } J)" if latex else f"gcd({size} × {size} minors of J)"
        yield name, write(symbolic.determinant)
    elif what == "singular":
        yield from (("0", write(factor)) for factor in symbolic.singular_factors)
    elif what == "m":
        for syndrome, entry in zip(symbolic.syndromes, symbolic.distribution, strict=True):
            yield f"P[{syndrome}]", write(entry)
    else:
        matrix = symbolic.jacobian if what == "j" else symbolic.score_matrix
        letter = "J" if what == "j" else r"\tilde J" if latex else "J̃"
        for row, syndrome in enumerate(symbolic.syndromes):
            for column, name in enumerate(symbolic.model.parameters):
                yield f"{letter}[{syndrome}, {write(sympy.Symbol(name))}]", write(matrix[row, column])
