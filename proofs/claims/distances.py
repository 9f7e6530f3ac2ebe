"""Repeated rounds, and errors up to a weight: what a code's distances say about learning its noise."""

from collections.abc import Iterator
from itertools import combinations

from qecid.identify import StabilizerCode, load, verify
from qecid.identify.verifier import random_point
from qecid.proofs.claims.claim import Evidence
from qecid.proofs.claims.enumeration import rank_of_jacobian

_SMALL_CODES = ("XXXX,ZZZZ", "repetition:3", "five-qubit", "steane", "shor", "bacon-shor:3", "XXXXI,ZZZZI,IIIIZ")
# Two cyclic codes of distance 5: one with checks of weight 4, and one without any so light.
_NAMES = {
    ",".join(row[shift:] + row[:shift] for shift in range(12)): f"the shifts of {row}"
    for row in ("XIZZIXIIIIIII", "XXZZIZIIIZIZZ")
}
_CODES = (*_SMALL_CODES, *_NAMES)


def repeated_rounds() -> Iterator[Evidence]:
    for target in _SMALL_CODES:
        perfect = load(target)
        expected = rank_of_jacobian(perfect, random_point(perfect)) + perfect.num_detectors
        ranks = {
            verify(target, measurement_noise=True, repeat=repeat, final_round=final).rank
            for repeat, final in ((2, False), (3, False), (50, False), (1, True), (2, True))
        }
        text = f"{target}: rank {expected} at 2, 3 and 50 rounds, and with a perfect one at the end"
        yield Evidence("exact value", text, ranks == {expected})
    twice = load("five-qubit", measurement_noise=True, repeat=2)
    text = "five-qubit: the whole Jacobian of two rounds, with its 256 syndromes, has rank 15 + 4"
    yield Evidence("exact value", text, rank_of_jacobian(twice, random_point(twice)) == 19)


def pure_distance() -> Iterator[Evidence]:
    for target in _CODES:
        distance = _least_weight(_code(target), only_logical=False)
        most = (distance - 1) // 2
        results = [verify(target, weight=weight, within="all") for weight in range(1, most + 2)]
        is_counted = all(r.rank == _num_syndromes(_code(target), t) for t, r in enumerate(results, 1))
        is_sharp = [result.identifiable for result in results] == [True] * most + [False]
        text = f"{_NAMES.get(target, target)}: pure distance {distance}; the first weight that fails is {most + 1}"
        yield Evidence("exhaustive count", text + ", and each rank counts the syndromes", is_counted and is_sharp)


def logical_distance() -> Iterator[Evidence]:
    for target in _CODES:
        distance = _least_weight(_code(target), only_logical=True)
        most = (distance - 1) // 2
        served = [verify(target, weight=weight, within="all").logical for weight in range(1, most + 2)]
        text = f"{_NAMES.get(target, target)}: distance {distance}; the first weight that fails is {most + 1}"
        yield Evidence("exhaustive count", text, served == [True] * most + [False])


def _code(target: str) -> StabilizerCode:
    code = load(target).code
    assert code is not None
    return code


def _effects(code: StabilizerCode, weight: int) -> Iterator[int]:
    """Of each Pauli of this weight: a bit for each check that it flips, and above those for each logical operator."""
    operators = [*code.stabilizers, *code.logicals]
    of_qubits = [
        [sum(1 << bit for bit, row in enumerate(operators) if row[qubit] not in ("I", letter)) for letter in "XYZ"]
        for qubit in range(code.num_qubits)
    ]
    for chosen in combinations(of_qubits, weight):
        effects = [0]
        for factors in chosen:
            effects = [effect ^ factor for effect in effects for factor in factors]
        yield from effects


def _least_weight(code: StabilizerCode, *, only_logical: bool) -> int:
    """Of a Pauli without a syndrome, by trying all."""
    mask = (1 << code.num_checks) - 1
    return next(
        weight
        for weight in range(1, code.num_qubits + 1)
        if any(not effect & mask and (effect or not only_logical) for effect in _effects(code, weight))
    )


def _num_syndromes(code: StabilizerCode, most: int) -> int:
    mask = (1 << code.num_checks) - 1
    return len({effect & mask for weight in range(1, most + 1) for effect in _effects(code, weight)} - {0})
