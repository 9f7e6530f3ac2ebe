"""Pauli operators as Python integers, and the linear algebra of their commutation."""

from collections.abc import Callable, Iterable, Sequence

from qecid.identify import gf2


class Space:
    """An operator has its X part in the low bits, and its Z part in the high ones."""

    def __init__(self, num_qubits: int) -> None:
        self._n = num_qubits

    def vectors(self, rows: gf2.Bits) -> list[int]:
        return [gf2.pack(row) for row in gf2.supports(rows)]

    def rows(self, vectors: Iterable[int]) -> gf2.Bits:
        return gf2.from_supports([list(gf2.ones(vector)) for vector in vectors], 2 * self._n)

    def anticommuting(self, vector: int) -> Callable[[int], bool]:
        swapped = vector >> self._n | (vector & ((1 << self._n) - 1)) << self._n
        return lambda other: gf2.is_odd(swapped, other)

    def commuting_with(self, pair: tuple[int, int], vectors: Iterable[int]) -> list[int]:
        """Each vector, times those of an anticommuting pair that make it commute with both."""
        a, b = pair
        meets_a, meets_b = self.anticommuting(a), self.anticommuting(b)
        return [vector ^ (b if meets_a(vector) else 0) ^ (a if meets_b(vector) else 0) for vector in vectors]

    def split(self, vectors: Sequence[int]) -> tuple[list[tuple[int, int]], list[int]]:
        """Anticommuting pairs and a basis of the centre, which together span `vectors` (symplectic Gram-Schmidt)."""
        pairs, centre, span, rest = [], [], gf2.Basis(), list(vectors)
        while rest:
            first = rest.pop(0)
            meets = self.anticommuting(first)
            partner = next((index for index, vector in enumerate(rest) if meets(vector)), None)
            if partner is not None:
                pairs.append((first, rest.pop(partner)))
                rest = self.commuting_with(pairs[-1], rest)
            elif span.add(first):
                centre.append(first)
        return pairs, centre

    def partners(self, given: Sequence[int], pool: Sequence[int]) -> list[int]:
        """For each of the independent, commuting `given`, a product from `pool` that anticommutes with it alone."""
        tests, width = [self.anticommuting(vector) for vector in given], 2 * self._n
        products = (gf2.pack(i for i, meets in enumerate(tests) if meets(vector)) << width | vector for vector in pool)
        solved = gf2.Basis(products, tag_bits=width).reduced_rows()
        found = [solved[width + index] & ((1 << width) - 1) for index in range(len(given))]
        for index in range(len(found)):
            meets = self.anticommuting(found[index])
            found[index + 1 :] = [later ^ given[index] if meets(later) else later for later in found[index + 1 :]]
        return found
