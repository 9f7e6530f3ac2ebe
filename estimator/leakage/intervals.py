"""Leak, seep and the share of time that each qubit is leaked, with 95% intervals."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from qecid.estimator.leakage.fitter import MOST_LEAK, LeakyFitter
from qecid.estimator.leakage.short_bursts import reach
from qecid.estimator.numerics import Floats
from qecid.estimator.outcomes import FittedLeakage, LeakyQubit, Rate
from qecid.identify.text import some_of

_Z = 2.0
"""Student's, for as few as 64 batches."""
# A burst may flip nothing, or look like ordinary errors, so it takes several to see one.
_BURSTS_FOR_ONE_SEEN = 3
_HIDDEN = (
    "Only the firing rates bound {} from above, since short bursts there would look like Pauli errors. "
    "The Pauli rates near those qubits include any such bursts."
)
_AT_THE_BOUND = "The fit stops at {:g}, and {} came out there. That rate and its neighbours are not to be trusted."


def leak_rows(fitter: LeakyFitter, unidentifiable: Collection[str]) -> tuple[list[Rate], FittedLeakage, list[str]]:
    """A rate for each leak and seep; the same by qubit; and warnings."""
    system, values, covariance = fitter.system, fitter.leakage, fitter.covariance
    model, one_burst = system.model, _BURSTS_FOR_ONE_SEEN / (fitter.total * system.exposure)
    names, unit = model.parameters[system.split :], np.eye(len(values))
    assert model.leakage is not None

    def rate(name: str, value: float, gradient: Floats) -> Rate:
        """As in Wilson's interval, the variance grows with the value, by what one burst adds."""
        if any(names[index] in unidentifiable for index in np.flatnonzero(gradient)):
            return Rate(name, value, None, False)
        variance, growth = (
            float(gradient @ covariance @ gradient),
            float((gradient * one_burst * ~system.is_seep).max()),
        )
        half = _Z**2 * growth / 2
        low, high = value - _Z * variance**0.5, value + half + (half**2 + _Z**2 * variance) ** 0.5
        return Rate(name, value, variance**0.5, True, max(low, 0), high if name == "sum" else min(high, 1))

    rows = [rate(name, value, gradient) for name, value, gradient in zip(names, values.tolist(), unit, strict=True)]
    # Detectors that never fired may yet do so.
    firing = fitter.detection_rates + _BURSTS_FOR_ONE_SEEN / fitter.total
    highs, is_hidden = reach(system, np.append(fitter.pauli_rates, values), covariance, firing, _Z)
    is_stopped = ~system.is_seep & (values > 0.99 * MOST_LEAK)
    near, rows = rows, list(map(_up_to, rows, np.where(is_stopped, 1, highs).tolist()))
    pairs = (model.leakage.parameters - system.split).tolist()
    leaking = {seep for leak, seep in pairs if rows[leak].low and not is_stopped[leak]}
    for seep in {seep for _, seep in pairs if rows[seep].identifiable} - leaking:
        rows[seep] = Rate(names[seep], rows[seep].estimate, rows[seep].stderr, True, 0.0, 1.0)
    qubits, total = {}, np.zeros(len(values))
    for life, (leak, seep) in sorted(zip(model.leakage.lives, pairs, strict=True), key=lambda pair: -pair[0].rounds):
        if (key := life.coords if model.leakage.by_coordinates else life.qubit) not in qubits:
            share, by_leak, by_seep = _leaked(values[leak], values[seep], life.rounds)
            leaked = rate("leaked", share, by_leak * unit[leak] + by_seep * unit[seep])
            leaked = _up_to(leaked, _leaked(1 if is_stopped[leak] else highs[leak], highs[seep], life.rounds)[0])
            qubits[key], total = LeakyQubit(life.qubit, life.coords, rows[leak], rows[seep], leaked), total + unit[leak]
    in_order = tuple(qubit for _, qubit in sorted(qubits.items()))
    whole = rate("sum", float(total @ values), total)
    further = total @ [_upward(far) ** 2 - _upward(one) ** 2 for one, far in zip(near, rows, strict=True)]
    whole = _up_to(whole, whole.estimate + float(_upward(whole) ** 2 + further) ** 0.5)
    warnings = []
    if hidden := [row.name for row, is_so in zip(rows, is_hidden, strict=True) if is_so and row.identifiable]:
        warnings.append(_HIDDEN.format(some_of(hidden, 4)))
    if is_stopped.any():
        warnings.append(_AT_THE_BOUND.format(MOST_LEAK, some_of([names[i] for i in np.flatnonzero(is_stopped)], 4)))
    return rows, FittedLeakage(in_order, whole), warnings


def _up_to(rate: Rate, high: float) -> Rate:
    return rate if rate.high is None else replace(rate, high=max(rate.high, high))


def _upward(rate: Rate) -> float:
    return 0 if rate.high is None else rate.high - rate.estimate


def _leaked(leak: float, seep: float, rounds: int) -> tuple[float, float, float]:
    """The chance that some burst covers a round, on average over the rounds; and its slopes by leak and by seep."""
    ages = np.arange(rounds)
    covering, by_seep = np.cumsum((1 - seep) ** ages), -np.cumsum(ages * (1 - seep) ** np.maximum(ages - 1, 0))
    free = np.exp(-leak * covering)
    return float(1 - free.mean()), float((free * covering).mean()), float((free * leak * by_seep).mean())
