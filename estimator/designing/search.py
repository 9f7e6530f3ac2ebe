"""Looks for the fewest changed circuits that leave no rate unknown, and among those for precise ones.

Floating point only guides this search. The rank of what it finds is then proved exactly.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy

from qecid.estimator.designing.candidates import Candidates
from qecid.estimator.numerics import Array, Floats
from qecid.identify.progress import stage

MOST_CIRCUITS = 4
_MOST_TIMES = 3
# Relative to the information on a typical rate. A direction without any then outweighs all imprecision.
_RIDGE = 1e-9
# So that a change which buys next to nothing is left out.
_COST_OF_A_CHANGE = 0.005
_MOST_SWEEPS = 4
_QUICK_UP_TO_RATES = 600


class Choice(NamedTuple):
    family: int
    counts: Array
    """How often each of that family's changes is made."""


class Search:
    def __init__(self, given: Sequence[Candidates], families: Sequence[Candidates], asked: Floats | None) -> None:
        """`asked` has a column for each question: its relative change with the logarithm of each rate."""
        self._families, self._asked, self._random = families, asked, np.random.default_rng(0)
        self._given = sum((one.information(np.zeros(0)) for one in given), np.zeros(())) / len(given)
        self._given_rates = np.any([one.has_rates(np.zeros(0)) for one in given], axis=0)
        diagonal = np.diag(self._given)
        self._ridge = _RIDGE * float(np.median(diagonal[diagonal > 0])) if diagonal.any() else 1.0

    def best(self) -> list[Choice]:
        chosen: list[Choice] = []
        unknown = self._unknown(chosen)
        while unknown and len(chosen) < MOST_CIRCUITS:
            tries = list(product(range(len(self._families)), range(2 if len(self._given) <= _QUICK_UP_TO_RATES else 1)))
            with stage(f"choosing circuit {len(chosen) + 1}", len(tries)) as done:
                found = [done(self._improved([*chosen, self._at_random(family)])) for family, _ in tries]
            more = min(found, key=lambda pair: pair[0])[1]
            if self._unknown(more) >= unknown:
                break
            chosen, unknown = more, self._unknown(more)
        return chosen

    def _at_random(self, family: int) -> Choice:
        changes = self._families[family].changes
        return Choice(
            family, self._random.random(len(changes)) < [0.5 if one.action == "fold" else 0.2 for one in changes]
        )

    def _improved(self, choices: list[Choice]) -> tuple[float, list[Choice]]:
        """Makes one change once more or once less, for as long as that helps."""
        choices = [Choice(family, counts.astype(int)) for family, counts in choices]
        parts = [self._families[family].information(counts) for family, counts in choices]
        cost = self._cost(choices, parts)
        for _ in range(_MOST_SWEEPS if len(self._given) <= _QUICK_UP_TO_RATES else 2):
            before = cost
            for number, (family, counts) in enumerate(choices):
                for change, step in product(range(len(counts)), (-1, 1)):
                    while 0 <= counts[change] + step <= _MOST_TIMES:
                        counts[change] += step
                        tried = [*parts[:number], self._families[family].information(counts), *parts[number + 1 :]]
                        if (lower := self._cost(choices, tried)) >= cost:
                            counts[change] -= step
                            break
                        cost, parts = lower, tried
            if before - cost < _COST_OF_A_CHANGE:
                break
        return cost, choices

    def _cost(self, choices: Sequence[Choice], parts: Sequence[Floats]) -> float:
        """The logarithm of the summed relative variances."""
        variance = self._variance(choices, parts, self._ridge)
        return float(np.log(variance)) + _COST_OF_A_CHANGE * sum(int(counts.sum()) for _, counts in choices)

    def _variance(self, choices: Sequence[Choice], parts: Sequence[Floats], ridge: float) -> float:
        information, present = self._information(choices, parts)
        information[np.diag_indices(len(present))] *= 1 + 1e-12
        information[np.diag_indices(len(present))] += ridge
        root = scipy.linalg.lapack.dtrtri(
            scipy.linalg.cholesky(information, lower=True, check_finite=False), lower=True
        )[0]
        return float(np.sum((root if self._asked is None else root @ self._asked[present]) ** 2)) + 1e-300

    def _information(self, choices: Sequence[Choice], parts: Sequence[Floats]) -> tuple[Floats, Array]:
        added = (self._families[family].has_rates(counts) for family, counts in choices)
        present = np.flatnonzero(np.any([self._given_rates, *added], axis=0))
        return sum(parts, self._given)[np.ix_(present, present)], present

    def _unknown(self, choices: Sequence[Choice]) -> int:
        """The dimension that is left unlearned, of all rates or of what was asked."""
        information, present = self._information(
            choices, [self._families[f].information(counts) for f, counts in choices]
        )
        scale = 1 / np.sqrt(np.maximum(np.diag(information), 1e-300))
        values, vectors = np.linalg.eigh(scale[:, None] * information * scale)
        unseen = vectors[:, values < 1e-11]
        if self._asked is None:
            return int(unseen.shape[1])
        asked = np.minimum(scale, 1e6 / np.sqrt(self._ridge))[:, None] * self._asked[present]
        return int((np.linalg.norm(unseen.T @ asked, axis=0) > 1e-6 * np.linalg.norm(asked, axis=0)).sum())
