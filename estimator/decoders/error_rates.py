"""Intervals of a logical error rate, and that rate a round."""

import math

import numpy as np
import scipy

from qecid.identify import InputError, NoiseModel, gf2


def clopper_pearson(mistakes: int, shots: int) -> tuple[float, float]:
    low = scipy.special.betaincinv(mistakes, shots - mistakes + 1, 0.025) if mistakes else 0
    high = scipy.special.betaincinv(mistakes + 1, shots - mistakes, 0.975) if mistakes < shots else 1
    return float(low), float(high)


def interval_of_mean_risk(total: float, squares: float, shots: int, largest: float) -> tuple[float, float]:
    """As Wilson's: a higher mean may be owed to rare shots with the `largest` risk, which would add to the variance."""
    mean, z = total / shots, float(scipy.special.ndtri(0.975))
    variance, half = max(squares / shots - mean**2, 0) / shots, z**2 * largest / (2 * shots)
    low = mean - z * math.sqrt(variance + (largest / shots) ** 2)
    return max(low, 0), min(mean + half + math.sqrt(half**2 + z**2 * variance), 1)


def checked_rounds(rounds: float | None) -> None:
    if rounds is not None and not 1 <= rounds < math.inf:
        raise InputError(f"the number of rounds is at least 1, not {rounds}.")


def independent_observables(model: NoiseModel) -> int:
    """How many observables can fail apart from each other. One that no error flips does not count."""
    if model.num_observables == 1:
        return 1
    basis, rows = gf2.Basis(), model.observables[np.flatnonzero(np.diff(model.observables.indptr))]
    return max(sum(bool(basis.add(gf2.pack(row))) for row in set(map(tuple, gf2.supports(rows)))), 1)


def any_of(rate: float, observables: int) -> float:
    """The probability that at least one of several independent observables fails, if each does at `rate`."""
    return -math.expm1(observables * math.log1p(-rate)) if observables > 1 and rate < 1 else rate


def each_of(rate: float, observables: int) -> float:
    """The inverse of `any_of`."""
    return -math.expm1(math.log1p(-rate) / observables) if observables > 1 and rate < 1 else rate


def per_round_each(rate: float | None, rounds: float | None, observables: int) -> float | None:
    """The probability ε that one observable flips in one round, if a shot fails in some observable at `rate`.

    An observable that flips an odd number of times in N rounds fails, with probability p = (1 − (1 − 2ε)^N)/2. The k
    observables are taken as independent and alike, as sinter does, so `rate` = 1 − (1 − p)^k. No ε gives p above 1/2,
    and the result is then None.
    """
    if rate is None or rounds is None or (single := each_of(rate, observables)) > 0.5:
        return None
    return -math.expm1(math.log1p(-2 * single) / rounds) / 2 if single < 0.5 else 0.5


def per_round(rate: float | None, rounds: float | None, observables: int) -> float | None:
    """The probability that any observable flips in one round."""
    each = per_round_each(rate, rounds, observables)
    return None if each is None else any_of(each, observables)


def bounded_per_round(rate: float, rounds: float | None, observables: int) -> float:
    """As `per_round`, for the end of an interval. Past a random guess, it is the rate of a random guess."""
    found = per_round(rate, rounds, observables)
    return any_of(0.5, observables) if found is None else found


def per_round_lines(
    rate: float, interval: tuple[float, float], rounds: float, observables: int
) -> list[tuple[str, str]]:
    middle = per_round(rate, rounds, observables)
    if middle is None:
        most = "half of the shots fail" if observables == 1 else "a random guess would get wrong fail"
        return [("A round", f"not defined, since more than {most}")]
    low, high = (bounded_per_round(end, rounds, observables) for end in interval)
    return [("A round", f"{middle:.4g}, 95% interval {low:.4g} to {high:.4g}"), *lines_on_each(middle, observables)]


def lines_on_each(rate: float, observables: int) -> list[tuple[str, str]]:
    """With several observables, a line that says what a rate a round means."""
    text = (
        f"that any of the {observables} observables fails; {each_of(rate, observables):.4g} for each, if they fail "
        "independently and equally often"
    )
    return [("", text)] if observables > 1 else []
