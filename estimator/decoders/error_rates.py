"""Intervals of a logical error rate, and that rate a round."""

import math

import scipy

from qecid.identify import InputError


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


def per_round(rate: float | None, rounds: float | None) -> float | None:
    """(1 − (1 − 2P)^(1/N))/2. None past P = 1/2, where no rate a round gives P."""
    if rate is None or rounds is None or rate > 0.5:
        return None
    return -math.expm1(math.log1p(-2 * rate) / rounds) / 2 if rate < 0.5 else 0.5


def per_round_line(rate: float, interval: tuple[float, float], rounds: float) -> tuple[str, str]:
    if rate > 0.5:
        return "A round", "not defined, since more than half of the shots fail"
    middle, low, high = (per_round(min(value, 0.5), rounds) for value in (rate, *interval))
    return "A round", f"{middle:.4g}, 95% interval {low:.4g} to {high:.4g}"
