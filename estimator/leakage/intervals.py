"""Leak, seep and the share of time that each qubit is leaked, with 95% intervals."""

from collections.abc import Collection

import numpy as np

from qecid.estimator.leakage.fitter import LeakyFitter
from qecid.estimator.numerics import Floats
from qecid.estimator.outcomes import FittedLeakage, LeakyQubit, Rate

_Z = 2.0
"""Student's, for as few as 64 batches."""
# A burst may flip nothing, or look like ordinary errors, so it takes several to see one.
_BURSTS_FOR_ONE_SEEN = 3


def leak_rows(fitter: LeakyFitter, unidentifiable: Collection[str]) -> tuple[list[Rate], FittedLeakage]:
    """A rate for each leak and seep; and the same by qubit."""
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
    pairs = (model.leakage.parameters - system.split).tolist()
    leaking = {seep for leak, seep in pairs if rows[leak].low}
    for seep in {seep for _, seep in pairs if rows[seep].identifiable} - leaking:
        rows[seep] = Rate(names[seep], rows[seep].estimate, rows[seep].stderr, True, 0.0, 1.0)
    qubits, total = {}, np.zeros(len(values))
    for life, (leak, seep) in sorted(zip(model.leakage.lives, pairs, strict=True), key=lambda pair: -pair[0].rounds):
        if (key := life.coords if model.leakage.by_coordinates else life.qubit) not in qubits:
            share, by_leak, by_seep = _leaked(values[leak], values[seep], life.rounds)
            leaked = rate("leaked", share, by_leak * unit[leak] + by_seep * unit[seep])
            qubits[key], total = LeakyQubit(life.qubit, life.coords, rows[leak], rows[seep], leaked), total + unit[leak]
    in_order = tuple(qubit for _, qubit in sorted(qubits.items()))
    return rows, FittedLeakage(in_order, rate("sum", float(total @ values), total))


def _leaked(leak: float, seep: float, rounds: int) -> tuple[float, float, float]:
    """The chance that some burst covers a round, on average over the rounds; and its slopes by leak and by seep."""
    ages = np.arange(rounds)
    covering, by_seep = np.cumsum((1 - seep) ** ages), -np.cumsum(ages * (1 - seep) ** np.maximum(ages - 1, 0))
    free = np.exp(-leak * covering)
    return float(1 - free.mean()), float((free * covering).mean()), float((free * leak * by_seep).mean())
