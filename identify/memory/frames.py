"""The basis in which each data qubit is prepared and read out, and what that readout gives."""

from collections.abc import Iterable
from typing import NamedTuple

from qecid.identify import gf2
from qecid.identify.memory.schedule import Operator


class Readout(NamedTuple):
    letters: list[str]
    """For each qubit."""
    stabilizers: list[tuple[list[int], list[int]]]
    """The checks in each product that it gives, and the qubits of that product."""
    observables: list[list[int]]
    """The qubits of each. Fewer than k if no basis gives all."""


def readout_of(
    num_qubits: int, checks: list[Operator], groups: list[list[int]], logicals: list[Operator], basis: str
) -> Readout:
    """In the basis of half the checks where they part in two, else in that of the code's own logical operators."""
    k = len(logicals) // 2
    own = logicals[:k] if basis == "X" else logicals[k:]
    if (halves := _bases_of_halves(num_qubits, checks, groups)) is not None:
        found = _readout(halves[basis], checks, logicals)
        if len(found.observables) == k:
            return found
    letters = _letters_of(own)
    return _readout([letters.get(qubit, basis) for qubit in range(num_qubits)], checks, own)


def _letters_of(operators: Iterable[Operator]) -> Operator:
    return {qubit: letter for operator in operators for qubit, letter in operator.items()}


def _bases_of_halves(num_qubits: int, checks: list[Operator], groups: list[list[int]]) -> dict[str, list[str]] | None:
    """None unless local Cliffords make the checks those of a CSS code."""
    if len(groups) > 2:
        return None
    halves = [_letters_of(checks[check] for check in group) for group in [*groups, [], []][:2]]
    if all(len({*half.values()}) <= 1 for half in halves):
        halves.sort(key=lambda half: ("Z" in half.values()) - ("X" in half.values()))
    bases: dict[str, list[str]] = {"X": [], "Z": []}
    for qubit in range(num_qubits):
        x, z = (half.get(qubit) for half in halves)
        if x and x == z:
            return None
        bases["X"].append(x or ("Z" if z == "X" else "X"))
        bases["Z"].append(z or ("X" if x == "Z" else "Z"))
    return bases


def _readout(letters: list[str], checks: list[Operator], logicals: list[Operator]) -> Readout:
    """A product is read where each of its letters is the qubit's own: a linear condition, solved by elimination."""
    operators = checks + logicals
    stabilizers, observables, basis = [], [], gf2.Basis(tag_bits=len(operators))
    for number, operator in enumerate(operators):
        across = [qubit for qubit, letter in operator.items() if letter != letters[qubit]]
        factors, qubits = [number], list(operator)
        if across:
            residue = basis.add(gf2.pack(across) << len(operators) | 1 << number)
            if residue >> len(operators):
                continue
            factors = sorted(gf2.ones(residue))
            qubits = _support(operators[factor] for factor in factors)
        if number >= len(checks):
            observables.append(qubits)
        elif qubits or not across:
            stabilizers.append((factors, qubits))
    return Readout(letters, stabilizers, observables)


def _support(operators: Iterable[Operator]) -> list[int]:
    product: dict[int, int] = {}
    for operator in operators:
        for qubit, letter in operator.items():
            product[qubit] = product.get(qubit, 0) ^ "IXZY".index(letter)
    return sorted(qubit for qubit, letter in product.items() if letter)
