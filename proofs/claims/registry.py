"""The list of claims: each one's name, its statement, the function that computes it, and any correction.

Statements are as the paper prints them. A claim has a correction exactly if its evidence holds a counterexample.
"""

from qecid.proofs.claims import closed_forms, jacobians, perfect_codes
from qecid.proofs.claims.claim import Claim

_CLAIMS = [
    Claim(
        "low-rates",
        "Propositions 1 and 4: J has full rank at θ = 0 exactly when the elementary errors have distinct syndromes.",
        jacobians.low_rates,
        "the syndromes must be distinct and non-zero. Distance 3 does not ensure that in a degenerate code.",
    ),
    Claim(
        "posterior-criterion",
        "Theorems 1 and 3: J̃, built from posteriors, is J with each row divided by P[S], so both have one rank.",
        jacobians.posterior_criterion,
    ),
    Claim(
        "perfect-codes",
        "Theorem 2: a perfect code is locally identifiable wherever all rates equal some p in (0, 1).",
        perfect_codes.equal_rates,
        "it is identifiable for 0 ≤ p ≤ 1/3 except at p = 1/4. Above 1/3 the rates are no probabilities.",
    ),
    Claim(
        "five-qubit-determinant",
        "Left open in the paper: the five-qubit code has full rank exactly where no eigenvalue is zero.",
        perfect_codes.determinant,
    ),
    Claim(
        "equal-conditionals",
        "Lemmas 1 and 2: at equal rates on a perfect code, P[S | E_i = e] does not depend on e, off the diagonal.",
        perfect_codes.equal_conditionals,
        "the probability of no error on a qubit is p̄ = 1 − 3p.",
    ),
    Claim(
        "modifications",
        "Modifications are unique, four cases cover the errors without an extension, and k_w = l_w / w.",
        perfect_codes.modifications,
    ),
    Claim(
        "weight-recursion",
        "On a perfect code, k_w follows from k_(w−1), k_(w−2) and three initial conditions.",
        perfect_codes.weight_recursion,
    ),
    Claim(
        "steane-xz",
        "Steane's code with independent X and Z errors is locally identifiable at equal rates.",
        jacobians.steane_xz,
        "it is identifiable at every equal rate except p = 1/2.",
    ),
    Claim(
        "pair-formula",
        "Proposition 2: if one error alone correlates two bits, θ(1 − θ) = Cov(S₁, S₂) / (1 − 2E[S₁ ⊕ S₂]).",
        closed_forms.pair_formula,
    ),
    Claim(
        "product-formula",
        "Proposition 3: Π(1 − 2θ) over the errors that flip a bit equals 1 − 2E[S].",
        closed_forms.product_formula,
    ),
    Claim(
        "formula-limits",
        "The two formulas solve neither Steane's code with X errors nor the five-qubit code.",
        closed_forms.formula_limits,
    ),
    Claim(
        "measurement-noise",
        "With measurement noise the five-qubit code is not identifiable at one level, and is at two.",
        jacobians.measurement_noise,
    ),
    Claim(
        "repetition-figure",
        "The repetition-code model of the paper's figure is not identifiable.",
        jacobians.repetition_figure,
    ),
    Claim(
        "fisher-information",
        "The score is a difference of posterior ratios, and syndromes carry less information than errors.",
        jacobians.fisher_information,
    ),
    Claim(
        "repeated-rounds",
        "From two rounds on, the rank with faulty readings is that of one perfect round plus the number of checks.",
        jacobians.repeated_rounds,
    ),
    Claim(
        "pure-distance",
        "Errors on up to t qubits can all be learned exactly if 2t is below the pure distance "
        "(Wagner, Kampermann, Bruß and Kliesch, arXiv:2107.14252).",
        jacobians.pure_distance,
    ),
    Claim(
        "logical-distance",
        "What a decoder needs of errors on up to t qubits can be learned exactly if 2t is below the distance "
        "(Wagner, Kampermann, Bruß and Kliesch, arXiv:2209.09267).",
        jacobians.logical_distance,
    ),
]
CLAIMS = {claim.name: claim for claim in _CLAIMS}
"""Every claim by name, in the order in which `prove` runs them."""
