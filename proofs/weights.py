"""The paper's weight distribution k_w(e, q, S): by its recursion, and by two independent counts.

k_w counts the errors that have Pauli e on qubit q, weight w on the other qubits, and syndrome S.
"""

from collections import Counter
from fractions import Fraction
from functools import reduce
from itertools import product
from math import comb
from operator import xor
from typing import TypeAlias

from flint import fmpz_poly

from qecid.identify import StabilizerCode, gf2, walsh
from qecid.identify.codes import single_qubit_errors, symplectic_products

Table: TypeAlias = list[list[int]]
"""The syndromes of I, X, Y and Z on each qubit, as numbers. Paulis are numbered in that order."""
Pattern: TypeAlias = tuple[int, ...]
"""One Pauli for each qubit."""


def syndrome_table(code: StabilizerCode) -> Table:
    rows = gf2.supports(symplectic_products(single_qubit_errors(code.num_qubits, "IXYZ"), code.check_matrix))
    return [[gf2.pack(row) for row in rows[4 * qubit : 4 * qubit + 4]] for qubit in range(code.num_qubits)]


def syndrome_of(table: Table, error: Pattern) -> int:
    return reduce(xor, (row[pauli] for row, pauli in zip(table, error, strict=True)))


def weight_without(error: Pattern, qubit: int) -> int:
    return sum(pauli != 0 for position, pauli in enumerate(error) if position != qubit)


def without_extension(n: int, w: int, last: Fraction, before_last: Fraction, of_others: Fraction) -> list[Fraction]:
    """How many errors of weight w − 1 fall into each of the paper's four cases that have no extension."""
    return [last, 3 * (n - w + 1) * before_last, 2 * (w - 1) * last, of_others]


def by_recursion(n: int, matching: int | None) -> list[list[Fraction]]:
    """k_0 … k_(n−1) for each Pauli on a qubit of a perfect code, given which of them, if any, has the syndrome."""
    counts = [[Fraction(pauli == matching), Fraction(matching is None)] for pauli in range(4)]
    for w in range(2, n):
        everything = 3 ** (w - 1) * comb(n - 1, w - 1)
        total = sum(of_class[w - 1] for of_class in counts)
        for of_class in counts:
            extendable = everything - sum(
                without_extension(n, w, of_class[w - 1], of_class[w - 2], total - of_class[w - 1])
            )
            of_class.append(Fraction(extendable, w))
    return counts


def by_brute_force(table: Table) -> Counter[tuple[int, int, int, int]]:
    """k_w by (qubit, Pauli, syndrome, w), from a list of all 4ⁿ errors."""
    counts: Counter[tuple[int, int, int, int]] = Counter()
    for error in product(range(4), repeat=len(table)):
        syndrome = syndrome_of(table, error)
        counts.update((q, pauli, syndrome, weight_without(error, q)) for q, pauli in enumerate(error))
    return counts


def by_characters(table: Table, qubit: int) -> list[list[int]]:
    """For each syndrome, the weight distribution of the errors on the other qubits (MacWilliams' identity).

    Summed with the signs of one stabilizer, a qubit's Paulis give 1 + 3x where it is idle and 1 − x elsewhere.
    """
    size = 1 << max(map(max, table)).bit_length()
    others = [row for position, row in enumerate(table) if position != qubit]
    busy = [sum(gf2.is_odd(check, x) or gf2.is_odd(check, z) for _, x, _, z in others) for check in range(size)]
    sums = {count: fmpz_poly([1, 3]) ** (len(others) - count) * fmpz_poly([1, -1]) ** count for count in set(busy)}
    totals = walsh.transform([sums[count] for count in busy])
    return [[int(total[w]) // size for w in range(len(table))] for total in totals]
