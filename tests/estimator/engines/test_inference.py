"""Exact and tree inference against lists of every error, and against each other."""

import importlib.util
import itertools
import sys
from fractions import Fraction

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from models import models

from qecid.estimator import decode, estimate, sample
from qecid.estimator.engines import enumeration
from qecid.estimator.engines.enumeration import Enumeration
from qecid.estimator.engines.tree import Tree
from qecid.estimator.fitting.em import EM, maximise
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.shots.store import InMemoryShots
from qecid.files.shot_layout import pack
from qecid.identify import InputError, load

THREE_QUBIT = ["XZI", "IZY"]


def random_rates(model, seed=0, scale=0.15):
    return np.random.default_rng(seed).uniform(0.1, 1, model.num_parameters) * scale


def named(model, rates):
    return dict(zip(model.parameters, rates.tolist(), strict=True))


def every_outcome(model, rates):
    """For each combination of errors: which happen, its detectors and observables as numbers, and its probability."""
    chances = rates[model.error_parameter] / model.error_divisor
    happened, probability = np.zeros((1, 0), bool), np.ones(1)
    for errors in model.channels:
        options = np.eye(len(errors) + 1, len(errors), dtype=bool)
        happened = np.hstack([np.repeat(happened, len(options), 0), np.tile(options, (len(happened), 1))])
        probability = np.outer(probability, [*chances[errors], 1 - chances[errors].sum()]).ravel()
    numbers = [
        (happened @ bits.toarray() % 2) @ (1 << np.arange(bits.shape[1]))
        for bits in (model.detectors, model.observables)
    ]
    return happened, *numbers, probability


@pytest.mark.slow
@pytest.mark.parametrize(
    ("target", "options"),
    [
        ("five-qubit", {"measurement_noise": True}),
        ("steane", {"noise": "xz"}),
        (THREE_QUBIT, {"levels": 2}),
        (THREE_QUBIT, {"levels": 2, "noise": "depolarizing"}),
        (["XY"], {"levels": 3, "noise": "xz"}),
        (["XY"], {"levels": 2, "measurement_noise": True}),
        (["ZZI", "IZZ", "ZIZ"], {"levels": 2, "noise": "x"}),
        ("repetition:3^2", {"noise": "x", "measurement_noise": True}),
    ],
)
def test_posteriors_likeliest_errors_and_likelihoods_equal_brute_force(target, options):
    model = load(target, **options)
    rates = random_rates(model)
    happened, syndromes, logicals, chances = every_outcome(model, rates)
    bits = sample(model, at=named(model, rates), shots=40, seed=1).detectors
    packed, tree = pack(bits), Tree(model)
    posteriors, best, classes, log_likelihood = [], [], [], 0.0
    for number in bits @ (1 << np.arange(model.num_detectors)):
        fits = syndromes == number
        posteriors.append(chances[fits] @ happened[fits] / chances[fits].sum())
        best.append(chances[fits].max())
        classes.append(np.bincount(logicals[fits], chances[fits], 4))
        log_likelihood += np.log(chances[fits].sum())

    assert tree.posteriors(packed, rates) == pytest.approx(np.array(posteriors), abs=1e-12)
    # Equally likely explanations may differ, so compare their probabilities.
    explanations = tree.posteriors(packed, rates, hard=True).astype(bool)
    assert (explanations @ model.detectors.toarray() % 2 == bits).all()
    assert [chances[(happened == row).all(axis=1)][0] for row in explanations] == pytest.approx(best)
    for inference in (tree, Enumeration(model)):
        data = inference.summarise(InMemoryShots(packed))
        counts, found = inference.expectation(data, rates)
        assert counts == pytest.approx(np.sum(posteriors, axis=0), abs=1e-10)
        assert found == pytest.approx(log_likelihood)
        counts, found = inference.expectation(data, rates, hard=True)
        assert found == pytest.approx(np.log(best).sum())
        if model.kind != "depolarizing":
            assert counts == pytest.approx(explanations.sum(axis=0))
        chosen = inference.decoder(rates)(packed).predictions[:, 0]
        assert [own[choice] for own, choice in zip(classes, chosen, strict=True)] == pytest.approx(
            np.max(classes, axis=1)
        )


@pytest.mark.parametrize("measurement_noise", [False, True])
@pytest.mark.parametrize("code", ["five-qubit", "steane", "shor", "surface:3", "repetition:7"])
def test_a_wider_block_equals_the_exact_distribution(code, measurement_noise):
    model = load(code, measurement_noise=measurement_noise)
    rates = random_rates(model, scale=0.05)
    packed = pack(sample(model, at=named(model, rates), shots=300, seed=1).detectors)
    tree, full = (i.expectation(i.summarise(InMemoryShots(packed)), rates) for i in (Tree(model), Enumeration(model)))
    assert (tree[0], tree[1]) == (pytest.approx(full[0]), pytest.approx(full[1]))


@pytest.mark.slow
@settings(max_examples=40)
@given(models())
def test_exact_inference_on_any_small_model(model):
    rates = random_rates(model)
    expected = oracle.distribution(model, {name: Fraction(rate) for name, rate in named(model, rates).items()})
    packed = np.array(list(expected), np.uint8)[:, None]
    inference = Enumeration(model)
    assert inference.distribution(rates)[inference.numbers(packed)] == pytest.approx(
        [float(p) for p in expected.values()]
    )

    em, objectives = EM(inference, inference.summarise(InMemoryShots(packed)), len(packed)), []
    for _ in range(8):
        rates, objective = em.step(rates)
        objectives.append(objective)
    assert np.diff(objectives).min() > -1e-7


def test_long_sweeps_recompute_instead_of_storing(monkeypatch):
    model = load("steane")
    inference, rates, histogram = Enumeration(model), random_rates(model), np.arange(64.0)
    stored = inference.expectation(histogram, rates)
    monkeypatch.setattr(enumeration, "_STORED_NUMBERS", 64)
    assert inference.expectation(histogram, rates)[0] == pytest.approx(stored[0])


def test_the_m_step_with_mixed_ties_is_the_maximum():
    model = load("shor", ties={"z": "q*:Z"})
    shares, counts = RateMap(model), np.random.default_rng(0).uniform(1, 300, model.num_errors)

    def objective(rates):
        return counts @ np.log(shares.error_probabilities(rates)) + (1000 - shares.by_channel(counts)) @ np.log(
            shares.no_error_probabilities(rates)
        )

    best = maximise(shares, counts, 1000)
    for step, factor in itertools.product(np.eye(model.num_parameters), (1e-5, -1e-5)):
        assert objective(best + factor * step) < objective(best)


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_an_em_step_equals_the_baseline(shared, levels, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec = importlib.util.spec_from_file_location("baseline", shared / "reference/baseline_bp.py")
    spec.loader.exec_module(baseline := importlib.util.module_from_spec(spec))
    generator = np.random.default_rng(levels)
    rates = generator.dirichlet([20, 1, 1, 1], 5**levels)
    bits, _ = baseline.sample(rates, 300, generator)
    model = load("five-qubit", levels=levels)
    step = estimate(model, bits, init=named(model, rates[:, 1:].ravel()), iterations=1)
    assert list(step.values.values()) == pytest.approx(baseline.em_step(rates, bits)[:, 1:].ravel(), abs=1e-9)


@pytest.mark.parametrize("target", ["five-qubit^2", "steane^2", "shor^2"])
def test_plain_em_never_lowers_the_likelihood(target):
    model = load(target, measurement_noise=target.startswith("five"))
    shots = sample(model, at=0.03, shots=500, seed=1)
    em, rates, objectives = EM(Tree(model), shots, len(shots)), random_rates(model), []
    for _ in range(15):
        rates, objective = em.step(rates)
        objectives.append(objective)
    assert np.diff(objectives).min() > 0


def test_tiny_rates_keep_their_digits():
    # Shots from heavy noise, judged at 1e-9: plain products underflow, and the leading order in the rate is known.
    model = load("five-qubit^6")
    packed, tree = pack(sample(model, at=0.04, shots=3, seed=1).detectors), Tree(model)
    (counts, low), (_, lower) = (
        tree.expectation(InMemoryShots(packed), np.full(model.num_parameters, p)) for p in (1e-9, 1e-10)
    )
    weight = tree.expectation(InMemoryShots(packed), np.full(model.num_parameters, 1e-9), hard=True)[0].sum()
    assert counts.sum() == pytest.approx(weight, abs=1e-2)
    assert (low - lower) / np.log(10) == pytest.approx(weight, abs=1e-2)


def test_six_levels_decode_and_explain_their_own_shots():
    model = load("five-qubit^6")
    shots = sample(model, at=0.02, shots=100, seed=1)
    counts, _ = Tree(model).expectation(shots, np.full(model.num_parameters, 0.02))
    assert counts.mean() / 100 == pytest.approx(0.02, rel=0.02)
    assert decode(model, shots, at=0.02).mistakes == 0


def test_zero_rates():
    model = load("five-qubit^3")
    only_x = np.tile([0.02, 0, 0], 125)
    shots = sample(model, at=named(model, only_x), shots=200, seed=1)
    counts, log_likelihood = Tree(model).expectation(shots, only_x)
    assert np.isfinite(log_likelihood)
    assert not counts[only_x == 0].any()
    assert counts.sum() == pytest.approx(200 * 125 * 0.02, rel=0.15)
    assert Tree(model).expectation(InMemoryShots(np.zeros((5, 16), np.uint8)), 0 * only_x)[1] == 0
    with pytest.raises(InputError, match="impossible"):
        estimate(model, shots.detectors, init=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "options"), [(0.04, {}), (0.002, {"measurement_noise": True}), (0.02, {"noise": "xz"})]
)
def test_quick_variances_on_a_tree_are_those_of_a_long_simulation(rate, options):
    model = load("five-qubit^2", **options)
    tree, quantities, rates = (
        Tree(model),
        Quantities(model),
        rate * np.random.default_rng(0).lognormal(0, 0.5, model.num_parameters),
    )
    ratios = tree.variances(quantities, rates, 10**6).per_shot / tree.bound(quantities, rates, 600_000, 1).variances
    assert ratios.mean() == pytest.approx(1, abs=0.03)
    assert ratios.std() < 0.1


@pytest.mark.parametrize("options", [{"measurement_noise": True}, {"noise": "xz"}])
def test_scores_are_the_slopes_of_the_likelihood(options):
    model = load("five-qubit^3", **options)
    tree, rates = Tree(model), np.random.default_rng(0).uniform(0.01, 0.04, model.num_parameters)
    shots, direction = sample(model, at=0.03, shots=200, seed=1), np.random.default_rng(1).normal(size=len(rates))
    scorer = tree.scorer(rates)
    below, above = (tree.expectation(shots, rates + step * direction)[1] for step in (-1e-7, 1e-7))
    assert scorer.scores_of(pack(shots.detectors))[:, scorer.columns].sum(axis=0) @ direction == pytest.approx(
        (above - below) / 2e-7, rel=1e-3
    )
