"""How often the model check notices shots that are not alike, and names the cause; and `track` against `estimate`."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from common import show
from simulated import surface_code

from qecid.estimator import estimate, sample, track
from qecid.identify import NoiseModel, load

SHOTS, RUNS = 20_000, 20


def drawn(model: NoiseModel, factor: float | np.ndarray, shots: int, seed: int) -> np.ndarray:
    rates = np.array([own or 0.003 for own in model.rates], float) * factor
    at = dict(zip(model.parameters, rates.tolist(), strict=True))
    return sample(model, at=at, shots=shots, seed=seed).detectors


def unlike(model: NoiseModel, seed: int) -> Iterator[tuple[str, str | None, np.ndarray]]:
    """Each kind of shots, with its cause."""
    plain, other = drawn(model, 1, SHOTS, seed), seed + 1000

    def halves(first: float | np.ndarray, second: float | np.ndarray) -> np.ndarray:
        return np.vstack([drawn(model, first, SHOTS // 2, seed), drawn(model, second, SHOTS // 2, other)])

    def spliced(factor: float, length: int) -> np.ndarray:
        return np.vstack([plain[:7000], drawn(model, factor, length, other), plain[7000:]])

    yield "alike", None, plain
    yield "alike, sorted", None, plain[np.lexsort(plain.T[::-1])]
    yield (
        "1.5 and 0.5 times the rates, shuffled",
        "varying-rates",
        np.random.default_rng(seed).permutation(halves(1.5, 0.5)),
    )
    yield "10% higher, then 10% lower", "drift", halves(1.1, 0.9)
    yield "one rate rises eightfold halfway", "drift", halves(1, np.where(np.arange(model.num_parameters) == 0, 8, 1))
    yield "50 shots at 8 times the rates", "burst", spliced(8, 50)
    yield "kept if four detectors are quiet", "post-selection", plain[~plain[:, 8:12].any(axis=1)]
    yield "kept if at most three detectors fire", "post-selection", plain[plain.sum(axis=1) <= 3]


def noticed(model: NoiseModel) -> Iterator[tuple[object, ...]]:
    objects, names = Counter(), Counter()
    for seed in range(RUNS):
        for kind, cause, shots in unlike(model, seed):
            check = estimate(model, shots).check
            objects[kind] += not check.fits
            names[kind] += [finding.cause for finding in check.findings] == [cause]
    yield from ((kind, f"{count} of {RUNS}", names[kind] if count else "") for kind, count in objects.items())


def tracked() -> Iterator[tuple[object, ...]]:
    for name, model, level in (
        ("five-qubit", load("five-qubit"), 0.13 / 3),
        ("five-qubit^3", load("five-qubit^3"), 0.13 / 3),
        ("surface circuit, p = 0.003", load(surface_code(3, p=0.003)), None),
        ("surface circuit, p = 0.01", load(surface_code(3, p=0.01)), None),
    ):
        squares, covered = np.zeros(2), []
        for seed in range(10 if model.num_parameters < 100 else 2):
            truth = np.array([level or own for own in model.rates], float)
            truth *= np.random.default_rng(seed).lognormal(0, 0.1 if level else 0.5, len(truth))
            shots = sample(model, at=dict(zip(model.parameters, truth.tolist(), strict=True)), shots=200_000, seed=seed)
            *_, last = track(model, shots, memory=np.inf)
            errors = np.array([list(own.values()) for own in (last.rates, estimate(model, shots).values)]) - truth
            squares += np.sum(errors**2 / truth, axis=1)
            covered += list(np.abs(errors[0]) < 1.96 * np.array(list(last.stderr.values())))
        yield name, float(np.sqrt(squares[0] / squares[1])), f"{np.mean(covered):.1%}"


if __name__ == "__main__":
    headings = ["shots", "the check objects", "and names the cause"]
    show("Surface circuit, 5 rounds at p = 0.003", headings, noticed(load(surface_code(5, p=0.003))))
    show("toric:4 at 0.003", headings, noticed(load("toric:4")))
    show("An endless memory", ["model", "error of `track` ÷ that of `estimate`", "±1.96 stderr covers"], tracked())
