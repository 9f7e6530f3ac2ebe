"""Claims about perfect codes: full rank, the determinant, equal conditionals, and the counting behind them.

In a perfect code on n qubits, each non-zero syndrome belongs to exactly one single-qubit error. The paper proves that
such a code is identifiable at equal rates (Theorem 2) through the weight distribution

    k_w(e, q, S) = the number of errors with the Pauli e on qubit q, weight w on the other qubits, and syndrome S.

The *modification* of an error is the one that has syndrome S and differs from it on at most one qubit. It is an
*extension* if it keeps e on q and has one more weight elsewhere. Counting extensions gives a recursion for k_w, which
is checked here against two independent counts. Below, the weight of an error leaves out qubit q.
"""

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

Table: TypeAlias = list[list[int]]
"""The syndromes [qubit][Pauli] as numbers, with bit c for check c. The Paulis I, X, Y and Z are numbered 0 to 3."""
Pattern: TypeAlias = tuple[int, ...]
"""An error, as the number of the Pauli on each qubit."""


_PAULI_PRODUCTS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))
"""The multiplication table of I, X, Y and Z, without phases."""
# The equations


def syndrome_table(code: StabilizerCode) -> Table:
    """Return the syndrome of each Pauli on each qubit of a code."""
    rows = gf2.supports(symplectic_products(single_qubit_errors(code.num_qubits, "IXYZ"), code.check_matrix))
    return [[gf2.pack(row) for row in rows[4 * qubit : 4 * qubit + 4]] for qubit in range(code.num_qubits)]


def syndrome_of(table: Table, error: Pattern) -> int:
    """Return S(E), the sum modulo 2 of the syndromes of an error's factors."""
    return reduce(xor, (row[pauli] for row, pauli in zip(table, error, strict=True)))


def weight_without(error: Pattern, qubit: int) -> int:
    """Return wt(E₋q), the number of qubits besides `qubit` on which an error acts."""
    return sum(pauli != 0 for position, pauli in enumerate(error) if position != qubit)


def modifications_of(table: Table, error: Pattern, syndrome: int) -> list[Pattern]:
    """Return every E* = E·e with this syndrome, for e on at most one qubit. A perfect code has just one (Lemma 3)."""
    missing = syndrome_of(table, error) ^ syndrome
    steps = [(q, pauli) for q, row in enumerate(table) for pauli in range(4) if row[pauli] == missing]
    return sorted({(*error[:q], _PAULI_PRODUCTS[error[q]][pauli], *error[q + 1 :]) for q, pauli in steps})


def without_extension(n: int, w: int, last: Fraction, before_last: Fraction, of_others: Fraction) -> list[Fraction]:
    """Count the errors of weight w − 1 in each of the four cases of Corollary 1, which have no extension.

        (i)    the error has the syndrome already          k_(w−1)
        (ii)   the modification lowers the weight          3(n − w + 1) k_(w−2)
        (iii)  it changes one Pauli into another           2(w − 1) k_(w−1)
        (iv)   it acts on qubit q                          Σ_(e' ≠ e) k_(w−1)(e')

    `last` is k_(w−1), `before_last` is k_(w−2), and `of_others` is the sum in case (iv).
    """
    return [last, 3 * (n - w + 1) * before_last, 2 * (w - 1) * last, of_others]


def with_extension(n: int, w: int, last: Fraction, before_last: Fraction, of_others: Fraction) -> Fraction:
    """Return l_w, the number of errors of weight w − 1 that have an extension (Lemma 6):

        l_w = 3^(w−1) C(n−1, w−1) − k_(w−1) − 3(n − w + 1) k_(w−2) − 2(w − 1) k_(w−1) − Σ_(e' ≠ e) k_(w−1)(e').

    The first term counts all errors of that weight. The other terms, and the arguments, are `without_extension`'s.
    """
    every_error = Fraction(3 ** (w - 1) * comb(n - 1, w - 1))
    return every_error - sum(without_extension(n, w, last, before_last, of_others))


def weights_by_recursion(n: int, matching: int | None) -> list[list[Fraction]]:
    """Return k_w as [Pauli e][w] for a qubit of a perfect code on n qubits, by k_w = l_w / w (Lemma 5).

    `matching` is the Pauli on that qubit that has the syndrome S, or None if none has. It sets the initial conditions:
    k_0 is 1 only for that Pauli, and k_1 is 1 only if there is none.
    """
    counts = [[Fraction(pauli == matching), Fraction(matching is None)] for pauli in range(4)]
    for w in range(2, n):
        total = sum(k[w - 1] for k in counts)
        for k in counts:
            k.append(with_extension(n, w, k[w - 1], k[w - 2], total - k[w - 1]) / w)
    return counts


def weights_by_brute_force(table: Table) -> Counter[tuple[int, int, int, int]]:
    """Return k_w by (qubit, Pauli, syndrome, w), straight from its definition, by listing all 4ⁿ errors."""
    counts: Counter[tuple[int, int, int, int]] = Counter()
    for error in product(range(4), repeat=len(table)):
        syndrome = syndrome_of(table, error)
        counts.update((q, pauli, syndrome, weight_without(error, q)) for q, pauli in enumerate(error))
    return counts


def weights_by_macwilliams(table: Table, qubit: int) -> list[list[int]]:
    """Count the errors on all qubits but `qubit` as [syndrome][weight], by MacWilliams' identity.

    Summed with the signs of one stabilizer, a qubit's Paulis give 1 + 3x where the stabilizer is idle and 1 − x
    elsewhere, where the power of x counts the weight. The Walsh-Hadamard transform of the products over the qubits
    gives the counts. This reaches codes with far too many errors to list.
    """
    size = 1 << max(map(max, table)).bit_length()
    others = [row for position, row in enumerate(table) if position != qubit]
    busy = [sum(gf2.is_odd(check, x) or gf2.is_odd(check, z) for _, x, _, z in others) for check in range(size)]
    sums = {count: fmpz_poly([1, 3]) ** (len(others) - count) * fmpz_poly([1, -1]) ** count for count in set(busy)}
    totals = walsh_transform([sums[count] for count in busy])
    return [[int(total[w]) // size for w in range(len(table))] for total in totals]


def conditional_probability(weights: list[int], p: sympy.Poly, idle: sympy.Poly) -> sympy.Poly:
    """Return P[S | E_q = e] = Σ_w k_w p^w p̄^(n−1−w) at equal rates p: the sum that Lemma 2 is about.

    `weights` is k_0 … k_(n−1), and `idle` is p̄, the probability of no error on a qubit.
    """
    return sum(k * p**w * idle ** (len(weights) - 1 - w) for w, k in enumerate(weights))


# The claims


def equal_rates() -> Iterator[ClaimEvidence]:
    """Check Theorem 2: a perfect code has full rank at equal rates p. It fails at p = 1/4, where the rank is 0."""
    model = load("five-qubit")
    rank = rank_of_jacobian(model, Fraction(1, 4))
    yield ClaimEvidence(
        "exact value", f"the five-qubit code has rank {rank} of 15 at p = 1/4", rank < 15, is_counterexample=True
    )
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
    """Check that the five-qubit code has det J = ±Π λ³ over its 15 eigenvalues, at any rates."""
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
    """Check Lemmas 1 and 2: at equal rates, P[S | E_q = e] is the same for all e whose own syndrome is not S.

    The paper prints p̄ = 1 − p for the probability of no error, but the probabilities sum to 1 only with 1 − 3p.
    """
    table = syndrome_table(built_in_code("five-qubit"))
    counts = weights_by_brute_force(table)
    p = sympy.Poly(sympy.Symbol("p"))

    def conditional(qubit: int, pauli: int, syndrome: int, idle: sympy.Poly) -> sympy.Poly:
        return conditional_probability([counts[qubit, pauli, syndrome, w] for w in range(5)], p, idle)

    printed, corrected = (sum((conditional(0, 0, s, idle) for s in range(16)), 0 * p) for idle in (1 - p, 1 - 3 * p))
    yield ClaimEvidence(
        "symbolic identity",
        f"with p̄ = 1 − p the conditional probabilities sum to {sympy.factor(printed.as_expr())}",
        printed != 1,
        is_counterexample=True,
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
    """Check Lemma 3, Corollary 1, the sizes of its cases, Lemma 5 and the worked examples on the five-qubit code."""
    table = syndrome_table(built_in_code("five-qubit"))
    errors = list(product(range(4), repeat=5))
    modified = {(error, s): modifications_of(table, error, s) for error in errors for s in range(1, 16)}
    is_unique = all(len(found) == 1 for found in modified.values())
    yield ClaimEvidence(
        "exhaustive count", f"each of {len(modified):,} pairs (error, S) has exactly one modification", is_unique
    )

    tally: Counter[tuple[int, int, int, int, int]] = Counter()
    is_partition = True
    for ((error, syndrome), (star, *_)), qubit in product(modified.items(), range(5)):
        before = weight_without(error, qubit)
        change = weight_without(star, qubit) - before
        kept = star[qubit] == error[qubit]
        # Cases (i) to (iv) of Corollary 1, and last an extension. `star` is the paper's E*.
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

    k = weights_by_brute_force(table)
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


def weight_recursion() -> Iterator[ClaimEvidence]:
    """Check the recursion of Lemma 6 against independent counts. It must fail for Steane's code, which is not
    perfect.
    """
    table = syndrome_table(built_in_code("five-qubit"))
    counts = weights_by_brute_force(table)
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
            rest = weights_by_macwilliams(table, qubit)
            found |= {(qubit, e, s): rest[s ^ row[e]] for e in range(4) for s in range(1, len(rest))}
        wrong = _disagreements(table, found)
        yield ClaimEvidence(
            "exhaustive count",
            f"{name}, {code.num_qubits} qubits, {'perfect' if code.is_perfect() else 'not perfect'}: differs from "
            f"counting by MacWilliams' identity in {wrong:,} of {len(found):,} cases",
            (wrong == 0) == code.is_perfect(),
        )


def _disagreements(table: Table, counted: dict[tuple[int, int, int], list[int]]) -> int:
    """Count the keys (qubit, Pauli, syndrome) at which the recursion differs from the counted k_0 … k_(n−1)."""
    # Whole values become integers, which compare much faster.
    recursion = {
        matching: [
            [int(k) if k.denominator == 1 else k for k in row] for row in weights_by_recursion(len(table), matching)
        ]
        for matching in (None, 1, 2, 3)
    }
    return sum(
        recursion[table[q].index(s) if s in table[q] else None][e] != counts for (q, e, s), counts in counted.items()
    )
