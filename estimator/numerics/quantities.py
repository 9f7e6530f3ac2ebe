"""What the verifier says can be learned, in the form that fitting needs."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid.estimator.numerics.arrays import Floats
from qecid.identify import NoiseModel
from qecid.identify.engines import null_space_at_zero
from qecid.identify.verifier import Combination, verify_point


class Quantities:
    """The quantities to report: every parameter, then the learnable combinations of those that are confused."""

    combinations: tuple[Combination, ...] = ()

    def __init__(self, model: NoiseModel) -> None:
        self.model = model
        self.identifiable = np.ones(model.num_parameters, bool)
        self.free = np.ones(model.num_parameters, bool)
        """With the other parameters held still, these are identifiable, and they reach every distribution nearby."""
        self.warnings: list[str] = []
        if null_space_at_zero(model):
            self._ask_verifier(model)
        logarithms = [
            (row, n, form) for row, combination in enumerate(self.combinations) for n, form in combination.logarithms
        ]
        slopes = [(row, p, float(c)) for row, (_, _, form) in enumerate(logarithms) for p, c in form]
        powers = [(row, column, float(power)) for column, (row, power, _) in enumerate(logarithms)]
        self._slopes = _matrix(slopes, (len(logarithms), model.num_parameters))
        self._powers = _matrix(powers, (len(self.combinations), len(logarithms)))

    @cached_property
    def is_never_negative(self) -> NDArray[np.bool_]:
        """For each quantity."""
        is_sum = (-self._powers).maximum(0).sum(axis=1) == 0
        return np.concatenate([np.ones(len(self.identifiable), bool), is_sum])

    @property
    def names(self) -> list[str]:
        return [*self.model.parameters, *(combination.expression for combination in self.combinations)]

    @property
    def is_learnable(self) -> NDArray[np.bool_]:
        """For each quantity."""
        return np.concatenate([self.identifiable, np.ones(len(self.combinations), bool)])

    def values(self, rates: Floats) -> Floats:
        return np.concatenate([rates, self.combination_values(rates)])

    def combination_values(self, rates: Floats) -> Floats:
        values: Floats = -self._powers @ np.log(np.abs(self._eigenvalues(rates)))
        return values

    def gradients(self, rates: Floats) -> sparse.csr_array:
        """One row for each quantity."""
        of_combinations = self._powers @ sparse.diags_array(1 / self._eigenvalues(rates)) @ self._slopes
        return sparse.vstack([sparse.eye_array(len(rates)), of_combinations], format="csr")

    def _eigenvalues(self, rates: Floats) -> Floats:
        values = 1 - self._slopes @ rates
        return np.where(np.abs(values) < 1e-12, 1e-12, values)

    def _ask_verifier(self, model: NoiseModel) -> None:
        result = verify_point(model, None, cures=False)
        index = {name: position for position, name in enumerate(model.parameters)}
        if result.rank is None:
            self.identifiable[:] = False
            self.warnings.append("It is not known which rates are identifiable, so none has a standard error.")
            return
        self.identifiable[[index[name] for name in result.unidentifiable]] = False
        self.free[[index[next(iter(vector))] for vector in result.null_space]] = False
        self.combinations = result.combinations
        if result.unidentifiable:
            self.warnings.append(
                f"{len(result.unidentifiable):,} of {len(index):,} rates cannot be learned, such as "
                f"{result.unidentifiable[0]}: their values depend on the start. Use their combinations instead."
            )
        elif result.global_uniqueness == "refuted":
            self.warnings.append("Other rates, not near these, can give the same syndromes. `qecid verify` shows some.")


def _matrix(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((np.array(values, float), (np.array(rows, int), np.array(columns, int))), shape=shape)
