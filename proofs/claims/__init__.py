"""The paper's claims, each checked by computing it. registry.py lists them, and `qecid prove` runs them.

With the paper open, its equations are these functions:

    P[E], the probability of an error           claim.outcomes
    P[S], the syndrome distribution             qecid.identify.jacobians.distribution
    J̃ from posteriors (Theorems 1 and 3)        jacobians.score_from_posteriors
    its form by Bayes' theorem                  jacobians.derivative_from_conditionals
    the Fisher information                      jacobians.syndrome_information
    the pair formula (Proposition 2)            qecid.estimator.fitting.pair_formulas.pair_formula
    the product formula (Proposition 3)         qecid.estimator.fitting.pair_formulas.product_formula
    P[S | Eᵢ = e] at equal rates (Lemma 2)      perfect_codes.conditional_probability
    the definition of k_w                       perfect_codes.weights_by_brute_force
    the modification of an error (Lemma 3)      perfect_codes.modifications_of
    the four cases (Corollary 1)                perfect_codes.without_extension
    l_w (Lemma 6)                               perfect_codes.with_extension
    k_w = l_w / w (Lemma 5)                     perfect_codes.weights_by_recursion

To add a claim, write a generator of `ClaimEvidence`, and list it in registry.py.
"""
