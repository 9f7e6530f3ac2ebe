"""Claims about perfect codes: full rank, the determinant, equal conditionals, and the counting behind them."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from functools import reduce
from itertools import combinations, product
from math import comb
from operator import xor
from typing import TypeAlias

import sympy
from flint import fmpq_mat, fmpz_poly

from qecid import gf2
from qecid.files.targets import load
from qecid.gf2 import walsh_transform
from qecid.identify.jacobians import dense_jacobian
from qecid.identify.verifying import verify
from qecid.model.built_in_codes import built_in_code
from qecid.model.codes import StabilizerCode, single_qubit_errors
from qecid.model.paulis import symplectic_products
from qecid.proofs.claims.claim import ClaimEvidence, rank_of_jacobian, uneven_point
from qecid.proofs.symbolic_model import SymbolicModel
from qecid.text import from_flint, to_flint

# The paper's weight distribution k_w(e, q, S): by its recursion, and by two independent counts.
#
# k_w counts the errors that have Pauli e on qubit q, weight w on the other qubits, and syndrome S.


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
    totals = walsh_transform([sums[count] for count in busy])
    return [[int(total[w]) // size for w in range(len(table))] for total in totals]


# Claims about perfect codes: full rank, the determinant, equal conditionals, and the counting behind them.


_PRODUCTS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))


def equal_rates() -> Iterator[ClaimEvidence]:
    model = load("five-qubit")
    rank = rank_of_jacobian(model, Fraction(1, 4))
    yield ClaimEvidence("exact value", f"the five-qubit code has rank {rank} of 15 at p = 1/4", rank < 15, True)
    symbolic = SymbolicModel(model, equal_rates=True)
    scale = (1 - 4 * symbolic.symbols[0]) ** 3
    rows = (symbolic.jacobian[1:, :] / scale).tolist()
    yield ClaimEvidence(
        "symbolic identity",
        f"five-qubit code: J without its zero-syndrome row is {scale} times a permutation matrix",
        sorted(rows, key=lambda row: [entry != 1 for entry in row]) == sympy.eye(15).tolist(),
    )
    for name in ("hamming:3", "hamming:4"):
        ranks = [verify(name, at=p).rank for p in ("1/100", "3/10", "1/3", "1/4")]
        full = load(name).num_parameters
        yield ClaimEvidence(
            "exact value", f"{name} has ranks {ranks} of {full} at p = 1/100, 3/10, 1/3, 1/4", ranks == [full] * 3 + [0]
        )


def determinant() -> Iterator[ClaimEvidence]:
    model = load("five-qubit")
    symbolic = SymbolicModel(model)
    qubits = [symbolic.symbols[3 * qubit : 3 * qubit + 3] for qubit in range(5)]
    expected = sympy.Mul(*((1 - 2 * a - 2 * b) ** 3 for rates in qubits for a, b in combinations(rates, 2)))
    yield ClaimEvidence(
        "symbolic identity",
        "through the factorisation of J, its determinant is ±Π λ³ over the 15 eigenvalues λ = 1 − 2θ_a − 2θ_b",
        symbolic.determinant in (expected, -expected),
    )
    point = uneven_point(model)
    direct = from_flint(fmpq_mat([list(map(to_flint, row)) for row in dense_jacobian(model, point)[1:]]).det())
    yield ClaimEvidence(
        "exact value",
        "that formula equals the determinant of the numeric J at uneven rates, sign included",
        symbolic.determinant.subs(dict(zip(symbolic.symbols, point, strict=True))) == direct,
    )
    rank = rank_of_jacobian(model, [Fraction(1, 4)] * 3 + [Fraction(1, 100)] * 12)
    yield ClaimEvidence("exact value", f"with qubit 0 at 1/4 and the rest at 1/100 the rank is {rank}", rank == 6)


def equal_conditionals() -> Iterator[ClaimEvidence]:
    table = syndrome_table(built_in_code("five-qubit"))
    counts = by_brute_force(table)
    p = sympy.Poly(sympy.Symbol("p"))

    def conditional(qubit: int, pauli: int, syndrome: int, idle: sympy.Poly) -> sympy.Poly:
        return sum(counts[qubit, pauli, syndrome, w] * p**w * idle ** (4 - w) for w in range(5))

    printed, corrected = (sum((conditional(0, 0, s, idle) for s in range(16)), 0 * p) for idle in (1 - p, 1 - 3 * p))
    yield ClaimEvidence(
        "symbolic identity",
        f"with p̄ = 1 − p the conditional probabilities sum to {sympy.factor(printed.as_expr())}",
        printed != 1,
        True,
    )
    yield ClaimEvidence("symbolic identity", f"with p̄ = 1 − 3p they sum to {corrected.as_expr()}", corrected == 1)
    cases = [
        {conditional(qubit, pauli, syndrome, 1 - 3 * p) for pauli in range(4) if table[qubit][pauli] != syndrome}
        for qubit, syndrome in product(range(5), range(1, 16))
    ]
    yield ClaimEvidence(
        "symbolic identity",
        f"five-qubit code: off the diagonal, P[S | E_i = e] is one polynomial in p for all {len(cases)} pairs (i, S)",
        all(len(case) == 1 for case in cases),
    )


def modifications() -> Iterator[ClaimEvidence]:
    table = syndrome_table(built_in_code("five-qubit"))
    errors = list(product(range(4), repeat=5))
    modified = {(error, s): _modifications(table, error, s) for error in errors for s in range(1, 16)}
    is_unique = all(len(found) == 1 for found in modified.values())
    yield ClaimEvidence(
        "exhaustive count", f"each of {len(modified):,} pairs (error, S) has exactly one modification", is_unique
    )

    tally: Counter[tuple[int, int, int, int, int]] = Counter()
    is_partition = True
    for ((error, syndrome), (star, *_)), qubit in product(modified.items(), range(5)):
        before, change = weight_without(error, qubit), weight_without(star, qubit)
        change -= before
        kept = star[qubit] == error[qubit]
        cases = [
            star == error,
            change == -1 and kept,
            star != error and change == 0 and kept,
            not kept,
            change == 1 and kept,
        ]
        is_partition &= sum(cases) == 1
        tally[qubit, error[qubit], syndrome, before + 1, cases.index(True)] += 1
    yield ClaimEvidence(
        "exhaustive count", "every error has an extension or is in exactly one of the four cases", is_partition
    )

    k = by_brute_force(table)
    sizes, ratios = [], []
    for q, e, s, w in product(range(5), range(4), range(1, 16), range(1, 6)):
        others = sum(k[q, other, s, w - 1] for other in range(4) if other != e)
        stated = without_extension(5, w, *map(Fraction, (k[q, e, s, w - 1], k[q, e, s, w - 2], others)))
        sizes.append(stated == [tally[q, e, s, w, case] for case in range(4)])
        sizes.append(sum(tally[q, e, s, w, case] for case in range(5)) == 3 ** (w - 1) * comb(4, w - 1))
        ratios.append(w * k[q, e, s, w] == tally[q, e, s, w, 4])
    yield ClaimEvidence(
        "exhaustive count", f"the four cases have the stated sizes for all {len(ratios):,} (q, e, S, w)", all(sizes)
    )
    yield ClaimEvidence("exhaustive count", "k_w = l_w / w for each of them", all(ratios))
    for error_text, syndrome_text, star_text in (("XXXII", "0101", "XXIII"), ("XIZZI", "1010", "XIZZX")):
        error, star = (tuple(map("IXYZ".index, text)) for text in (error_text, star_text))
        yield ClaimEvidence(
            "exact value",
            f"worked example: {error_text} has syndrome {syndrome_text}, and its modification to 1001 is {star_text}",
            syndrome_of(table, error) == int(syndrome_text[::-1], 2) and modified[error, 0b1001] == [star],
        )


def _modifications(table: Table, error: Pattern, syndrome: int) -> list[Pattern]:
    missing = syndrome_of(table, error) ^ syndrome
    steps = [(q, pauli) for q, row in enumerate(table) for pauli in range(4) if row[pauli] == missing]
    return sorted({(*error[:q], _PRODUCTS[error[q]][pauli], *error[q + 1 :]) for q, pauli in steps})


def weight_recursion() -> Iterator[ClaimEvidence]:
    table = syndrome_table(built_in_code("five-qubit"))
    counts = by_brute_force(table)
    found = {(q, e, s): [counts[q, e, s, w] for w in range(5)] for q, e, s in product(range(5), range(4), range(1, 16))}
    kinds = ", ".join(map(str, sorted(set(map(tuple, found.values())), reverse=True)))
    yield ClaimEvidence(
        "exhaustive count",
        f"five-qubit code: equals brute force for all {len(found)} (qubit, Pauli, syndrome); k_0…k_4 are {kinds}",
        not _disagreements(table, found),
    )
    for name in ("hamming:3", "hamming:4", "steane"):
        code = built_in_code(name)
        table = syndrome_table(code)
        found = {}
        for qubit, row in enumerate(table):
            rest = by_characters(table, qubit)
            found |= {(qubit, e, s): rest[s ^ row[e]] for e in range(4) for s in range(1, len(rest))}
        wrong = _disagreements(table, found)
        yield ClaimEvidence(
            "exhaustive count",
            f"{name}, {code.num_qubits} qubits, {'perfect' if code.is_perfect() else 'not perfect'}: differs from "
            f"counting by MacWilliams' identity in {wrong:,} of {len(found):,} cases",
            (wrong == 0) == code.is_perfect(),
        )


def _disagreements(table: Table, counted: dict[tuple[int, int, int], list[int]]) -> int:
    # Whole values become integers, which compare much faster.
    recursion = {
        matching: [[int(k) if k.denominator == 1 else k for k in row] for row in by_recursion(len(table), matching)]
        for matching in (None, 1, 2, 3)
    }
    return sum(
        recursion[table[q].index(s) if s in table[q] else None][e] != counts for (q, e, s), counts in counted.items()
    )
