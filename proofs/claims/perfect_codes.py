"""Claims about perfect codes: full rank, the determinant, equal conditionals, and the counting behind them."""

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, product
from math import comb

import sympy
from flint import fmpq_mat

from qecid.identify import load, verify
from qecid.identify.codes import built_in_code
from qecid.identify.engines import dense
from qecid.identify.text import from_flint, to_flint
from qecid.proofs import weights
from qecid.proofs.claims.claim import Evidence
from qecid.proofs.claims.enumeration import rank_of_jacobian, uneven_point
from qecid.proofs.symbolic_model import SymbolicModel

_PRODUCTS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))


def equal_rates() -> Iterator[Evidence]:
    model = load("five-qubit")
    rank = rank_of_jacobian(model, Fraction(1, 4))
    yield Evidence("exact value", f"the five-qubit code has rank {rank} of 15 at p = 1/4", rank < 15, True)
    symbolic = SymbolicModel(model, equal_rates=True)
    scale = (1 - 4 * symbolic.symbols[0]) ** 3
    rows = (symbolic.jacobian[1:, :] / scale).tolist()
    yield Evidence(
        "symbolic identity",
        f"five-qubit code: J without its zero-syndrome row is {scale} times a permutation matrix",
        sorted(rows, key=lambda row: [entry != 1 for entry in row]) == sympy.eye(15).tolist(),
    )
    for name in ("hamming:3", "hamming:4"):
        ranks = [verify(name, at=p).rank for p in ("1/100", "3/10", "1/3", "1/4")]
        full = load(name).num_parameters
        yield Evidence(
            "exact value", f"{name} has ranks {ranks} of {full} at p = 1/100, 3/10, 1/3, 1/4", ranks == [full] * 3 + [0]
        )


def determinant() -> Iterator[Evidence]:
    model = load("five-qubit")
    symbolic = SymbolicModel(model)
    qubits = [symbolic.symbols[3 * qubit : 3 * qubit + 3] for qubit in range(5)]
    expected = sympy.Mul(*((1 - 2 * a - 2 * b) ** 3 for rates in qubits for a, b in combinations(rates, 2)))
    yield Evidence(
        "symbolic identity",
        "through the factorisation of J, its determinant is ±Π λ³ over the 15 eigenvalues λ = 1 − 2θ_a − 2θ_b",
        symbolic.determinant in (expected, -expected),
    )
    point = uneven_point(model)
    direct = from_flint(fmpq_mat([list(map(to_flint, row)) for row in dense.jacobian(model, point)[1:]]).det())
    yield Evidence(
        "exact value",
        "that formula equals the determinant of the numeric J at uneven rates, sign included",
        symbolic.determinant.subs(dict(zip(symbolic.symbols, point, strict=True))) == direct,
    )
    rank = rank_of_jacobian(model, [Fraction(1, 4)] * 3 + [Fraction(1, 100)] * 12)
    yield Evidence("exact value", f"with qubit 0 at 1/4 and the rest at 1/100 the rank is {rank}", rank == 6)


def equal_conditionals() -> Iterator[Evidence]:
    table = weights.syndrome_table(built_in_code("five-qubit"))
    counts = weights.by_brute_force(table)
    p = sympy.Poly(sympy.Symbol("p"))

    def conditional(qubit: int, pauli: int, syndrome: int, idle: sympy.Poly) -> sympy.Poly:
        return sum(counts[qubit, pauli, syndrome, w] * p**w * idle ** (4 - w) for w in range(5))

    printed, corrected = (sum((conditional(0, 0, s, idle) for s in range(16)), 0 * p) for idle in (1 - p, 1 - 3 * p))
    yield Evidence(
        "symbolic identity",
        f"with p̄ = 1 − p the conditional probabilities sum to {sympy.factor(printed.as_expr())}",
        printed != 1,
        True,
    )
    yield Evidence("symbolic identity", f"with p̄ = 1 − 3p they sum to {corrected.as_expr()}", corrected == 1)
    cases = [
        {conditional(qubit, pauli, syndrome, 1 - 3 * p) for pauli in range(4) if table[qubit][pauli] != syndrome}
        for qubit, syndrome in product(range(5), range(1, 16))
    ]
    yield Evidence(
        "symbolic identity",
        f"five-qubit code: off the diagonal, P[S | E_i = e] is one polynomial in p for all {len(cases)} pairs (i, S)",
        all(len(case) == 1 for case in cases),
    )


def modifications() -> Iterator[Evidence]:
    table = weights.syndrome_table(built_in_code("five-qubit"))
    errors = list(product(range(4), repeat=5))
    modified = {(error, s): _modifications(table, error, s) for error in errors for s in range(1, 16)}
    is_unique = all(len(found) == 1 for found in modified.values())
    yield Evidence(
        "exhaustive count", f"each of {len(modified):,} pairs (error, S) has exactly one modification", is_unique
    )

    tally: Counter[tuple[int, int, int, int, int]] = Counter()
    is_partition = True
    for ((error, syndrome), (star, *_)), qubit in product(modified.items(), range(5)):
        before, change = weights.weight_without(error, qubit), weights.weight_without(star, qubit)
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
    yield Evidence(
        "exhaustive count", "every error has an extension or is in exactly one of the four cases", is_partition
    )

    k = weights.by_brute_force(table)
    sizes, ratios = [], []
    for q, e, s, w in product(range(5), range(4), range(1, 16), range(1, 6)):
        others = sum(k[q, other, s, w - 1] for other in range(4) if other != e)
        stated = weights.without_extension(5, w, *map(Fraction, (k[q, e, s, w - 1], k[q, e, s, w - 2], others)))
        sizes.append(stated == [tally[q, e, s, w, case] for case in range(4)])
        sizes.append(sum(tally[q, e, s, w, case] for case in range(5)) == 3 ** (w - 1) * comb(4, w - 1))
        ratios.append(w * k[q, e, s, w] == tally[q, e, s, w, 4])
    yield Evidence(
        "exhaustive count", f"the four cases have the stated sizes for all {len(ratios):,} (q, e, S, w)", all(sizes)
    )
    yield Evidence("exhaustive count", "k_w = l_w / w for each of them", all(ratios))
    for error_text, syndrome_text, star_text in (("XXXII", "0101", "XXIII"), ("XIZZI", "1010", "XIZZX")):
        error, star = (tuple(map("IXYZ".index, text)) for text in (error_text, star_text))
        yield Evidence(
            "exact value",
            f"worked example: {error_text} has syndrome {syndrome_text}, and its modification to 1001 is {star_text}",
            weights.syndrome_of(table, error) == int(syndrome_text[::-1], 2) and modified[error, 0b1001] == [star],
        )


def _modifications(table: weights.Table, error: weights.Pattern, syndrome: int) -> list[weights.Pattern]:
    missing = weights.syndrome_of(table, error) ^ syndrome
    steps = [(q, pauli) for q, row in enumerate(table) for pauli in range(4) if row[pauli] == missing]
    return sorted({(*error[:q], _PRODUCTS[error[q]][pauli], *error[q + 1 :]) for q, pauli in steps})


def weight_recursion() -> Iterator[Evidence]:
    table = weights.syndrome_table(built_in_code("five-qubit"))
    counts = weights.by_brute_force(table)
    found = {(q, e, s): [counts[q, e, s, w] for w in range(5)] for q, e, s in product(range(5), range(4), range(1, 16))}
    kinds = ", ".join(map(str, sorted(set(map(tuple, found.values())), reverse=True)))
    yield Evidence(
        "exhaustive count",
        f"five-qubit code: equals brute force for all {len(found)} (qubit, Pauli, syndrome); k_0…k_4 are {kinds}",
        not _disagreements(table, found),
    )
    for name in ("hamming:3", "hamming:4", "steane"):
        code = built_in_code(name)
        table = weights.syndrome_table(code)
        found = {}
        for qubit, row in enumerate(table):
            rest = weights.by_characters(table, qubit)
            found |= {(qubit, e, s): rest[s ^ row[e]] for e in range(4) for s in range(1, len(rest))}
        wrong = _disagreements(table, found)
        yield Evidence(
            "exhaustive count",
            f"{name}, {code.num_qubits} qubits, {'perfect' if code.is_perfect() else 'not perfect'}: differs from "
            f"counting by MacWilliams' identity in {wrong:,} of {len(found):,} cases",
            (wrong == 0) == code.is_perfect(),
        )


def _disagreements(table: weights.Table, counted: dict[tuple[int, int, int], list[int]]) -> int:
    # Whole values become integers, which compare much faster.
    recursion = {
        matching: [
            [int(k) if k.denominator == 1 else k for k in row] for row in weights.by_recursion(len(table), matching)
        ]
        for matching in (None, 1, 2, 3)
    }
    return sum(
        recursion[table[q].index(s) if s in table[q] else None][e] != counts for (q, e, s), counts in counted.items()
    )
