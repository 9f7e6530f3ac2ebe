"""Claims about the Jacobian, repeated rounds and heavier errors."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, product
from typing import Any

from flint import fmpq_mat, fmpq_mpoly_ctx

from qecid.files.targets import load
from qecid.identify.jacobians import dense_jacobian, distribution, score_matrix, syndrome_space
from qecid.identify.ranks import random_point
from qecid.identify.verifying import verify
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import NoiseModel
from qecid.proofs.claims.claim import (
    ClaimEvidence,
    figure_model,
    joint_probabilities,
    model_with_syndromes,
    rank_of_jacobian,
    uneven_point,
)
from qecid.proofs.symbolic_model import SymbolicModel
from qecid.text import to_flint

# Claims about the Jacobian: low rates, the posterior criterion, examples, and Fisher information.


def low_rates() -> Iterator[ClaimEvidence]:
    rank = rank_of_jacobian(model_with_syndromes([[0], [1]]), Fraction(0))
    yield ClaimEvidence(
        "exact value", f"channels {{s=0}} and {{s=1}} have distinct syndromes but rank {rank} of 2", rank < 2, True
    )
    for name in ("shor", "surface:3"):
        rank = rank_of_jacobian(load(name), Fraction(0))
        yield ClaimEvidence("exact value", f"{name} has distance 3 but rank {rank} of 27", rank < 27, True)
    agreements = []
    for first, second, third in product(range(8), repeat=3):
        is_distinct = len({0, first, second, third}) == 4
        for channels in ([[first], [second], [third]], [[first, second], [third]], [[first, second, third]]):
            agreements.append((rank_of_jacobian(model_with_syndromes(channels), Fraction(0)) == 3) == is_distinct)
    yield ClaimEvidence(
        "exhaustive count",
        f"the corrected statement holds in {sum(agreements)} of the {len(agreements)} models of 3 errors on 3 bits",
        all(agreements),
    )


def posterior_criterion() -> Iterator[ClaimEvidence]:
    for name, model in (("the five-qubit code", load("five-qubit")), ("the figure's model", figure_model())):
        rates = fmpq_mpoly_ctx.get(("x", model.num_parameters), "lex").gens()
        joint = joint_probabilities(model, rates)
        identities = []
        for syndrome in range(syndrome_space(model).size):
            total = sum((joint[syndrome, 0, error] for error in model.channels[0]), joint[syndrome, 0, None])
            for channel, errors in enumerate(model.channels):
                given_none = joint[syndrome, channel, None] / (1 - sum(rates[error] for error in errors))
                identities += [
                    total.derivative(e) == joint[syndrome, channel, e] / rates[e] - given_none for e in errors
                ]
        yield ClaimEvidence(
            "symbolic identity",
            f"J[S, e] = P[S | e] − P[S | I], the Bayes form of P[S]·J̃, in all {len(identities)} entries for {name}",
            all(identities),
        )
    for name, model in (("the five-qubit code", load("five-qubit")), ("ZZI, IZZ, ZIZ", load(["ZZI", "IZZ", "ZIZ"]))):
        scores = score_matrix(model, uneven_point(model))
        yield ClaimEvidence(
            "exact value",
            f"J̃ from posteriors equals J/P[S] for {name} at uneven rates, on the {len(scores)} syndromes of "
            f"{2**model.num_detectors} that can occur",
            scores == _scores_from_posteriors(model),
        )
    cubic = SymbolicModel(model_with_syndromes([[1]] * 3).tied({"p": "*"}))
    slope = cubic.jacobian[1, 0]
    yield ClaimEvidence(
        "symbolic identity",
        f"full rank is sufficient, and the converse needs constant rank nearby: three flips of one bit at a tied rate "
        f"have J = {slope}, which vanishes at 1/2 though M is one-to-one",
        (slope - 3 * (1 - 2 * cubic.symbols[0]) ** 2).expand() == 0,
    )


def _scores_from_posteriors(model: NoiseModel) -> dict[int, list[Fraction]]:
    rates = uneven_point(model)
    joint = joint_probabilities(model, rates)
    scores = {}
    for syndrome in {key[0] for key in joint}:
        total = sum(joint[syndrome, 0, error] for error in (None, *model.channels[0]))
        scores[syndrome] = [
            joint[syndrome, channel, error] / total / rates[error]
            - joint[syndrome, channel, None] / total / (1 - sum(rates[other] for other in errors))
            for channel, errors in enumerate(model.channels)
            for error in errors
        ]
    return scores


def steane_xz() -> Iterator[ClaimEvidence]:
    model = load("steane", noise="xz")
    for half in "xz":
        symbolic = SymbolicModel(load("steane", noise=half), equal_rates=True)
        yield ClaimEvidence(
            "symbolic identity",
            f"the {half.upper()} errors, which are independent of the others, have det J = {symbolic.determinant}",
            (symbolic.determinant / (1 - 2 * symbolic.symbols[0]) ** 21) in (1, -1),
        )
    for rate, expected in ((Fraction(1, 10), 14), (Fraction(9, 10), 14), (Fraction(1, 2), 0)):
        rank = rank_of_jacobian(model, rate)
        yield ClaimEvidence("exact value", f"rank {rank} of 14 at p = {rate}", rank == expected, expected < 14)


def measurement_noise() -> Iterator[ClaimEvidence]:
    one, two = (verify("five-qubit", levels=levels, measurement_noise=True) for levels in (1, 2))
    yield ClaimEvidence(
        "exact value",
        f"one level: generic rank {one.rank} of {one.num_parameters}, with an exact twin",
        one.verdict == "not-identifiable" and one.rank == rank_of_jacobian(one.model, uneven_point(one.model)) == 15,
    )
    yield ClaimEvidence("exact value", f"two levels: rank {two.rank} of {two.num_parameters}", two.identifiable)


def repetition_figure() -> Iterator[ClaimEvidence]:
    model = figure_model()
    rank = rank_of_jacobian(model, uneven_point(model))
    rows = syndrome_space(model).size - 1
    yield ClaimEvidence(
        "exact value",
        f"rank {rank} of {model.num_parameters} at one point, and {rows} non-zero syndromes allow no more",
        rank == rows < model.num_parameters,
    )


def fisher_information() -> Iterator[ClaimEvidence]:
    model, rate = load("five-qubit"), Fraction(13, 300)
    scores = score_matrix(model, uneven_point(model))
    yield ClaimEvidence(
        "exact value",
        "∂ ln P[S]/∂θ_e = P[e | S]/P[e] − P[I | S]/P[I] for the five-qubit code at uneven rates",
        scores == _scores_from_posteriors(model),
    )
    point = [rate] * 15
    chances, rows = distribution(model, point), dense_jacobian(model, point)
    pairs = list(product(range(15), repeat=2))
    from_syndromes = _square([sum(row[i] * row[j] / p for row, p in zip(rows, chances, strict=True)) for i, j in pairs])
    from_errors = _square([(i == j) / rate + (i // 3 == j // 3) / (1 - 3 * rate) for i, j in pairs])
    lost = (from_errors - from_syndromes).tolist()
    minors = [fmpq_mat([row[:size] for row in lost[:size]]).det() for size in range(1, 16)]
    yield ClaimEvidence(
        "exact value",
        "at total rate 0.13, the information in the errors minus that in the syndromes is positive definite",
        all(minor > 0 for minor in minors),
    )
    bound, direct = from_syndromes.inv()[0, 0], from_errors.inv()[0, 0]
    yield ClaimEvidence(
        "exact value",
        f"shots × Cramér-Rao bound for θ_X is {float(bound):.7f}, "
        f"{float(bound / direct):.3f} times that of seeing the errors",
        direct == to_flint(rate * (1 - rate)) and 2 * direct < bound < 3 * direct,
    )


def _square(entries: list[Any]) -> fmpq_mat:
    return fmpq_mat(15, 15, [to_flint(entry) for entry in entries])


# Repeated rounds, and errors up to a weight: what a code's distances say about learning its noise.


_SMALL_CODES = ("XXXX,ZZZZ", "repetition:3", "five-qubit", "steane", "shor", "bacon-shor:3", "XXXXI,ZZZZI,IIIIZ")
# Two cyclic codes of distance 5: one with checks of weight 4, and one without any so light.
_NAMES = {
    ",".join(row[shift:] + row[:shift] for shift in range(12)): f"the shifts of {row}"
    for row in ("XIZZIXIIIIIII", "XXZZIZIIIZIZZ")
}
_CODES = (*_SMALL_CODES, *_NAMES)


def repeated_rounds() -> Iterator[ClaimEvidence]:
    for target in _SMALL_CODES:
        perfect = load(target)
        expected = rank_of_jacobian(perfect, random_point(perfect)) + perfect.num_detectors
        ranks = {
            verify(target, measurement_noise=True, repeat=repeat, final_round=final).rank
            for repeat, final in ((2, False), (3, False), (50, False), (1, True), (2, True))
        }
        text = f"{target}: rank {expected} at 2, 3 and 50 rounds, and with a perfect one at the end"
        yield ClaimEvidence("exact value", text, ranks == {expected})
    twice = load("five-qubit", measurement_noise=True, repeat=2)
    text = "five-qubit: the whole Jacobian of two rounds, with its 256 syndromes, has rank 15 + 4"
    yield ClaimEvidence("exact value", text, rank_of_jacobian(twice, random_point(twice)) == 19)


def pure_distance() -> Iterator[ClaimEvidence]:
    for target in _CODES:
        distance = _least_weight(_code(target), only_logical=False)
        most = (distance - 1) // 2
        results = [verify(target, weight=weight, within="all") for weight in range(1, most + 2)]
        is_counted = all(r.rank == _num_syndromes(_code(target), t) for t, r in enumerate(results, 1))
        is_sharp = [result.identifiable for result in results] == [True] * most + [False]
        text = f"{_NAMES.get(target, target)}: pure distance {distance}; the first weight that fails is {most + 1}"
        yield ClaimEvidence("exhaustive count", text + ", and each rank counts the syndromes", is_counted and is_sharp)


def logical_distance() -> Iterator[ClaimEvidence]:
    for target in _CODES:
        distance = _least_weight(_code(target), only_logical=True)
        most = (distance - 1) // 2
        served = [verify(target, weight=weight, within="all").logical for weight in range(1, most + 2)]
        text = f"{_NAMES.get(target, target)}: distance {distance}; the first weight that fails is {most + 1}"
        yield ClaimEvidence("exhaustive count", text, served == [True] * most + [False])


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
