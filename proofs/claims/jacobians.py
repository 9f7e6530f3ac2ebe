"""Claims about the Jacobian J of the syndrome distribution, about repeated rounds, and about heavier errors.

The equations come first. Each claim is then a generator of evidence, which registry.py pairs with its statement.
"""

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
from qecid.model.noise_model import NoiseModel, Point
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

_SMALL_CODES = ("XXXX,ZZZZ", "repetition:3", "five-qubit", "steane", "shor", "bacon-shor:3", "XXXXI,ZZZZI,IIIIZ")
_CYCLIC_CODES = {
    ",".join(row[shift:] + row[:shift] for shift in range(12)): f"the shifts of {row}"
    for row in ("XIZZIXIIIIIII", "XXZZIZIIIZIZZ")
}
"""Two cyclic codes of distance 5, with names to show: one with checks of weight 4, and one without any so light."""
_CODES = (*_SMALL_CODES, *_CYCLIC_CODES)


# The equations


def score_from_posteriors(
    *, posterior: Fraction, prior: Fraction, posterior_of_none: Fraction, prior_of_none: Fraction
) -> Fraction:
    """Return the entry J̃[S, θₑ] = P[Xᵢ = e | S] / P[Xᵢ = e] − P[Xᵢ = I | S] / P[Xᵢ = I] of Theorems 1 and 3.

    Xᵢ is what channel i does, and I is no error. The entry equals the score ∂ ln P[S]/∂θₑ.
    """
    return posterior / prior - posterior_of_none / prior_of_none


def derivative_from_conditionals(*, given_error: Any, given_none: Any) -> Any:
    """Return J[S, θₑ] = P[S | Xᵢ = e] − P[S | Xᵢ = I], which is P[S]·J̃[S, θₑ] by Bayes' theorem."""
    return given_error - given_none


def syndrome_information(model: NoiseModel, point: Point) -> fmpq_mat:
    """Return the Fisher information of one syndrome, I[i, j] = Σ_S J[S, i] J[S, j] / P[S]. No P[S] may be zero."""
    rows = list(zip(dense_jacobian(model, point), distribution(model, point), strict=True))
    parameters = range(model.num_parameters)
    entries = [
        [sum((row[i] * row[j] / probability for row, probability in rows), Fraction(0)) for j in parameters]
        for i in parameters
    ]
    return fmpq_mat([list(map(to_flint, row)) for row in entries])


def error_information(num_qubits: int, rate: Fraction) -> fmpq_mat:
    """Return the Fisher information of seeing the errors themselves, where each X, Y and Z has the rate p.

    I[i, j] = [i = j] / p + [i and j act on the same qubit] / (1 − 3p).
    """
    parameters = range(3 * num_qubits)
    entries = [[(i == j) / rate + (i // 3 == j // 3) / (1 - 3 * rate) for j in parameters] for i in parameters]
    return fmpq_mat([list(map(to_flint, row)) for row in entries])


# The paper's claims about the Jacobian


def low_rates() -> Iterator[ClaimEvidence]:
    """Check Propositions 1 and 4: J has full rank at θ = 0 exactly if the errors have distinct syndromes.

    As printed this fails for an error without a syndrome, and distance 3 does not imply it in a degenerate code. The
    corrected statement, with distinct and non-zero syndromes, is checked on every model of three errors on three bits.
    """
    rank = rank_of_jacobian(model_with_syndromes([[0], [1]]), Fraction(0))
    yield ClaimEvidence(
        "exact value",
        f"channels {{s=0}} and {{s=1}} have distinct syndromes but rank {rank} of 2",
        rank < 2,
        is_counterexample=True,
    )
    for name in ("shor", "surface:3"):
        rank = rank_of_jacobian(load(name), Fraction(0))
        yield ClaimEvidence(
            "exact value", f"{name} has distance 3 but rank {rank} of 27", rank < 27, is_counterexample=True
        )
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
    """Check Theorems 1 and 3: J̃ from posteriors is J with each row divided by P[S], so both have the same rank."""
    for name, model in (("the five-qubit code", load("five-qubit")), ("the figure's model", figure_model())):
        rates = fmpq_mpoly_ctx.get(("x", model.num_parameters), "lex").gens()
        joint = joint_probabilities(model, rates)
        identities = []
        for syndrome in range(syndrome_space(model).size):
            total = sum((joint[syndrome, 0, error] for error in model.channels[0]), joint[syndrome, 0, None])
            for channel, errors in enumerate(model.channels):
                identities += [
                    total.derivative(error)
                    == derivative_from_conditionals(
                        given_error=joint[syndrome, channel, error] / rates[error],
                        given_none=joint[syndrome, channel, None] / (1 - sum(rates[other] for other in errors)),
                    )
                    for error in errors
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
            scores == _score_matrix_from_posteriors(model),
        )
    cubic = SymbolicModel(model_with_syndromes([[1]] * 3).tied({"p": "*"}))
    slope = cubic.jacobian[1, 0]
    yield ClaimEvidence(
        "symbolic identity",
        f"full rank is sufficient, and the converse needs constant rank nearby: three flips of one bit at a tied rate "
        f"have J = {slope}, which vanishes at 1/2 though M is one-to-one",
        (slope - 3 * (1 - 2 * cubic.symbols[0]) ** 2).expand() == 0,
    )


def _score_matrix_from_posteriors(model: NoiseModel) -> dict[int, list[Fraction]]:
    """Return the row of J̃ for each syndrome that can occur, at uneven rates, by listing all errors."""
    rates = uneven_point(model)
    joint = joint_probabilities(model, rates)
    scores = {}
    for syndrome in {key[0] for key in joint}:
        total = sum(joint[syndrome, 0, error] for error in (None, *model.channels[0]))
        scores[syndrome] = [
            score_from_posteriors(
                posterior=joint[syndrome, channel, error] / total,
                prior=rates[error],
                posterior_of_none=joint[syndrome, channel, None] / total,
                prior_of_none=Fraction(1) - sum(rates[other] for other in errors),
            )
            for channel, errors in enumerate(model.channels)
            for error in errors
        ]
    return scores


def steane_xz() -> Iterator[ClaimEvidence]:
    """Check that Steane's code with independent X and Z errors has full rank at equal rates p, except at p = 1/2."""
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
        yield ClaimEvidence(
            "exact value", f"rank {rank} of 14 at p = {rate}", rank == expected, is_counterexample=expected < 14
        )


def measurement_noise() -> Iterator[ClaimEvidence]:
    """Check that the five-qubit code with measurement errors has rank 15 of 19, and full rank when concatenated."""
    one, two = (verify("five-qubit", levels=levels, measurement_noise=True) for levels in (1, 2))
    yield ClaimEvidence(
        "exact value",
        f"one level: generic rank {one.rank} of {one.num_parameters}, with an exact twin",
        one.verdict == "not-identifiable" and one.rank == rank_of_jacobian(one.model, uneven_point(one.model)) == 15,
    )
    yield ClaimEvidence("exact value", f"two levels: rank {two.rank} of {two.num_parameters}", two.identifiable)


def repetition_figure() -> Iterator[ClaimEvidence]:
    """Check that the model in the paper's figure has more rates than non-zero syndromes, so is not identifiable."""
    model = figure_model()
    rank = rank_of_jacobian(model, uneven_point(model))
    rows = syndrome_space(model).size - 1
    yield ClaimEvidence(
        "exact value",
        f"rank {rank} of {model.num_parameters} at one point, and {rows} non-zero syndromes allow no more",
        rank == rows < model.num_parameters,
    )


def fisher_information() -> Iterator[ClaimEvidence]:
    """Check that the rows of J̃ are the score, and that syndromes hold less information than the errors themselves.

    The rates are those of the paper's experiments: 0.13 in all for each qubit of the five-qubit code.
    """
    model, rate = load("five-qubit"), Fraction(13, 300)
    scores = score_matrix(model, uneven_point(model))
    yield ClaimEvidence(
        "exact value",
        "∂ ln P[S]/∂θ_e = P[e | S]/P[e] − P[I | S]/P[I] for the five-qubit code at uneven rates",
        scores == _score_matrix_from_posteriors(model),
    )
    from_syndromes = syndrome_information(model, [rate] * model.num_parameters)
    from_errors = error_information(model.num_channels, rate)
    lost = (from_errors - from_syndromes).tolist()
    # By Sylvester's criterion, a symmetric matrix is positive definite if all its leading minors are positive.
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


# Past the paper: repeated rounds, and what a code's distances say about errors up to a weight


def repeated_rounds() -> Iterator[ClaimEvidence]:
    """Check that rank(two or more rounds, measurement errors) = rank(one perfect round) + the number of checks."""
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
    """Check that all errors on up to t qubits can be learned exactly if 2t is below the pure distance.

    That is the least weight of a Pauli without a syndrome, stabilizers included (arXiv:2107.14252).
    """
    for target in _CODES:
        distance = _least_weight(_code(target), only_logical=False)
        most = (distance - 1) // 2
        results = [verify(target, weight=weight, within="all") for weight in range(1, most + 2)]
        is_counted = all(r.rank == _num_syndromes(_code(target), t) for t, r in enumerate(results, 1))
        is_sharp = [result.identifiable for result in results] == [True] * most + [False]
        text = (
            f"{_CYCLIC_CODES.get(target, target)}: pure distance {distance}; the first weight that fails is {most + 1}"
        )
        yield ClaimEvidence("exhaustive count", text + ", and each rank counts the syndromes", is_counted and is_sharp)


def logical_distance() -> Iterator[ClaimEvidence]:
    """Check that the logical channel is learnable exactly if 2t is below the distance (arXiv:2209.09267)."""
    for target in _CODES:
        distance = _least_weight(_code(target), only_logical=True)
        most = (distance - 1) // 2
        served = [verify(target, weight=weight, within="all").logical for weight in range(1, most + 2)]
        text = f"{_CYCLIC_CODES.get(target, target)}: distance {distance}; the first weight that fails is {most + 1}"
        yield ClaimEvidence("exhaustive count", text, served == [True] * most + [False])


def _code(target: str) -> StabilizerCode:
    code = load(target).code
    assert code is not None
    return code


def _effects(code: StabilizerCode, weight: int) -> Iterator[int]:
    """Yield an integer for each Pauli of this weight: a bit for each check it flips, then for each logical operator."""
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
    """Find the pure distance, or with `only_logical` the distance, by trying all Paulis in order of weight."""
    mask = (1 << code.num_checks) - 1
    return next(
        weight
        for weight in range(1, code.num_qubits + 1)
        if any(not effect & mask and (effect or not only_logical) for effect in _effects(code, weight))
    )


def _num_syndromes(code: StabilizerCode, most: int) -> int:
    """Count the distinct non-zero syndromes of the Paulis on up to `most` qubits."""
    mask = (1 << code.num_checks) - 1
    return len({effect & mask for weight in range(1, most + 1) for effect in _effects(code, weight)} - {0})
