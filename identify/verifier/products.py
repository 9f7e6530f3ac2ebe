"""Why two errors of a code are confused: their product is a check, a product of checks, or a logical operator."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.codes import StabilizerCode, letters_of, symplectic_products
from qecid.identify.model import NoiseModel
from qecid.identify.noise import one_round

Kind: TypeAlias = Literal["check", "checks", "logical", "gauge", "misread", "identity"]


@dataclass(frozen=True)
class Product:
    """Of two errors with one syndrome; or one error, which has none."""

    errors: tuple[str, ...]
    kind: Kind
    pauli: str
    """The product on the qubits, like `X0*X3`."""
    checks: tuple[int, ...] = ()
    """Those whose product it is; or for `misread`, those that it flips."""
    logical: str | None = None
    """Like `X1 Z2`: up to checks, the product of these logical operators, counted from 1."""

    @property
    def description(self) -> str:
        numbers = ", ".join(map(str, self.checks))
        listed = f"check{'s' * (len(self.checks) > 1)} {numbers}"
        if self.kind == "misread":
            return f"{' and '.join(self.errors)} look alike: {self.pauli} flips just {listed}, as misreading does"
        what = {
            "check": listed,
            "checks": f"the product of {listed}",
            "logical": f"the logical operator {self.logical}",
            "gauge": "a gauge operator",
            "identity": "the identity",
        }[self.kind]
        return f"{' times '.join(self.errors)} is {what}"

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"errors": list(self.errors), "checks": list(self.checks)}


def products(model: NoiseModel, confused: Sequence[Sequence[str]], invisible: Sequence[str]) -> Iterator[Product]:
    """For each group in turn, each error with the first that has its syndrome. Then the invisible errors."""
    single = one_round(model)
    if single.code is None or single.paulis is None or not (confused or invisible):
        return
    group_of_name = {name: number for number, group in enumerate([*confused, invisible]) for name in group}
    groups = np.array([group_of_name.get(name, -1) for name in model.parameters])[single.error_parameter]
    errors = np.flatnonzero(groups >= 0)
    errors = errors[np.argsort(groups[errors], kind="stable")]
    # The first round's errors come first, with the detectors that they flip in the second.
    syndromes = model.detectors[errors]
    partners, is_seen = errors[gf2.equal_rows(syndromes)], np.diff(syndromes.indptr) > 0
    is_paired = is_seen & (single.error_parameter[partners] != single.error_parameter[errors])
    explainer = _Explainer(single, single.code, single.paulis)
    for error, partner, has_partner, has_syndrome in zip(errors, partners, is_paired, is_seen, strict=True):
        if has_partner or not has_syndrome:
            yield explainer.product([int(partner), int(error)] if has_partner else [int(error)])


class _Explainer:
    def __init__(self, model: NoiseModel, code: StabilizerCode, paulis: gf2.Bits) -> None:
        self._model, self._code, self._paulis = model, code, paulis
        self._as_checks = cache(self._solved_nearby)

    def product(self, errors: list[int]) -> Product:
        names = tuple(self._name(error) for error in errors)
        pauli, misread, flipped = (
            _sum_of_rows(bits, errors) for bits in (self._paulis, self._model.readout_flips, self._model.observables)
        )
        text = "*".join(f"{letter}{qubit}" for qubit, letter in self._letters(pauli)) or "I"
        if misread:
            return Product(names, "misread", text, tuple(sorted(misread)))
        if flipped:
            k = self._code.num_logical_qubits
            return Product(names, "logical", text, logical=" ".join(self._logical_factors(flipped, k)))
        if not pauli:
            return Product(names, "identity", text)
        if (checks := self._as_checks(pauli)) is None:
            return Product(names, "gauge", text)
        return Product(names, "check" if len(checks) == 1 else "checks", text, checks)

    def _name(self, error: int) -> str:
        factors = [f"q{qubit}:{letter}" for qubit, letter in self._letters(_sum_of_rows(self._paulis, [error]))]
        return " ".join(factors + [f"m{check}" for check in sorted(_sum_of_rows(self._model.readout_flips, [error]))])

    def _letters(self, columns: frozenset[int]) -> list[tuple[int, str]]:
        return list(letters_of(columns, self._code.num_qubits).items())

    def _logical_factors(self, flipped: frozenset[int], k: int) -> list[str]:
        """The given operators need not come in pairs, so their commutation is solved for."""
        factors = list(gf2.ones(self._logical_basis.residue(gf2.pack(flipped) << 2 * k)))
        return [f"{letter}{index + 1}" for index, letter in letters_of(factors, k).items()]

    @cached_property
    def _logical_basis(self) -> gf2.Basis:
        logicals = self._code.logical_matrix
        rows = gf2.supports(symplectic_products(logicals, logicals))
        return gf2.Basis((gf2.pack(row) << len(rows) | 1 << i for i, row in enumerate(rows)), tag_bits=len(rows))

    @cached_property
    def _checks(self) -> tuple[list[list[int]], list[list[int]]]:
        """The columns of each check, and the checks in each column."""
        return gf2.supports(self._code.check_matrix), gf2.supports(sparse.csr_array(self._code.check_matrix.T))

    def _solved_nearby(self, pauli: frozenset[int]) -> tuple[int, ...] | None:
        """Checks with this product, from ever wider rings around it, so that redundant ones give a short answer."""
        rows, in_column = self._checks
        chosen, columns, fresh = dict[int, None](), dict[int, int](), set(pauli)
        while fresh:
            columns |= {column: len(columns) + number for number, column in enumerate(sorted(fresh))}
            ring = sorted({check for column in fresh for check in in_column[column]} - chosen.keys())
            if not chosen and (same := [check for check in ring if pauli == set(rows[check])]):
                return (same[0],)
            chosen |= dict.fromkeys(ring)
            fresh = {column for check in ring for column in rows[check]} - columns.keys()
            numbers = columns | {column: len(columns) + number for number, column in enumerate(sorted(fresh))}
            vectors = (gf2.pack(map(numbers.__getitem__, rows[check])) for check in chosen)
            basis = gf2.Basis((v << len(chosen) | 1 << i for i, v in enumerate(vectors)), tag_bits=len(chosen))
            residue = basis.residue(gf2.pack(map(numbers.__getitem__, pauli)) << len(chosen))
            if not residue >> len(chosen):
                return tuple(sorted(check for i, check in enumerate(chosen) if residue >> i & 1))
        return None


def _sum_of_rows(bits: gf2.Bits, rows: list[int]) -> frozenset[int]:
    total = frozenset[int]()
    for row in rows:
        total ^= frozenset(bits.indices[bits.indptr[row] : bits.indptr[row + 1]].tolist())
    return total
