"""The quantities that a fit reports, and their gradients: what the verifier says can be learned, in floating point.

A fit asks the verifier for its verdict here.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.estimator.numerics.compiling import Floats
from qecid.identify.attenuations import uniform_of
from qecid.identify.jacobians import has_distinct_syndromes
from qecid.identify.leakage import lost_to_leakage
from qecid.identify.verdict import verify_point
from qecid.model.noise_model import NoiseModel
from qecid.progress import stage

if TYPE_CHECKING:
    from qecid.identify.answers import Answer
    from qecid.identify.attenuations import Form
    from qecid.identify.combinations import Combination
    from qecid.identify.expressions import Linear, Question
    from qecid.identify.verification import Verification


class Quantities:
    """Every parameter, then the learnable combinations of the confused ones, then any functions added later.

    Attributes:
        identifiable: For each parameter, whether it can be learned by itself.
        combinations: The learnable functions of the parameters that cannot.
        answers: The verifier's answer to each question.
        movable: The parameters that can change without changing the syndromes.
        serves_decoder: Whether the logical channel is learnable, or None if that is not decided.
    """

    combinations: tuple[Combination, ...] = ()
    answers: tuple[Answer, ...] = ()
    movable: tuple[int, ...] = ()
    serves_decoder: bool | None = True

    def __init__(
        self,
        model: NoiseModel,
        questions: Sequence[Question] = (),
        verdict: Verification | None = None,
    ) -> None:
        """Verify the model, unless its generic `verdict` is given or a quick proof shows that all is learnable."""
        self.model = model
        self.identifiable = np.ones(model.num_parameters, bool)
        self.free = np.ones(model.num_parameters, bool)
        """A largest set of parameters that is identifiable while the others are held fixed."""
        self.warnings: list[str] = []
        if verdict is None and (questions or not _is_plainly_unique(model)):
            with stage("verifying"):
                verdict = verify_point(model, None, cures=False, questions=questions)
        if verdict is not None:
            self._take(verdict)
        self._functions = _Functions(model, [({}, combination.logarithms) for combination in self.combinations])

    def with_functions(self, functions: Sequence[Linear]) -> Quantities:
        """A copy with these learnable functions appended. Their constant terms are left out."""
        rows: list[_Terms] = [({}, combination.logarithms) for combination in self.combinations]
        rows += [(function.rates, [(weight, form) for form, weight in function.logs.items()]) for function in functions]
        extended = copy(self)
        extended._functions = _Functions(self.model, rows)
        return extended

    @property
    def is_never_negative(self) -> NDArray[np.bool_]:
        """For each quantity, whether it is a rate or a sum of terms that cannot be negative."""
        negative_parts = (-self._functions.powers).maximum(0), (-self._functions.of_rates).maximum(0)
        is_sum = sum(part.sum(axis=1) for part in negative_parts) == 0
        return np.concatenate([np.ones(len(self.identifiable), bool), is_sum])

    @property
    def names(self) -> list[str]:
        """The names of the rates and combinations."""
        return [*self.model.parameters, *(combination.expression for combination in self.combinations)]

    @property
    def is_learnable(self) -> NDArray[np.bool_]:
        """For each rate and combination, whether the syndromes determine it."""
        return np.concatenate([self.identifiable, np.ones(len(self.combinations), bool)])

    def values(self, rates: Floats) -> Floats:
        """The value of every quantity at these rates."""
        return np.concatenate([rates, self.combination_values(rates)])

    def combination_values(self, rates: Floats) -> Floats:
        """The values of the quantities that come after the rates."""
        functions = self._functions
        values: Floats = functions.of_rates @ rates - functions.powers @ np.log(np.abs(functions.eigenvalues(rates)))
        return values

    def gradients(self, rates: Floats) -> sparse.csr_array:
        """The gradient of every quantity, with shape (quantities, parameters)."""
        functions = self._functions
        of_logs = functions.powers @ sparse.diags_array(1 / functions.eigenvalues(rates)) @ functions.slopes
        return sparse.vstack([sparse.eye_array(len(rates)), functions.of_rates + of_logs], format="csr")

    def _take(self, result: Verification) -> None:
        """Record what a verdict says, and warn of what it leaves in doubt."""
        model = self.model
        only_nearby = "The intervals of the rates hold only near these rates; those of --ask take in distant ones."
        self.answers, self.movable = result.answers, result.movable
        self.serves_decoder = result.logical
        if result.rank is None:
            self.identifiable[:] = False
            self.warnings.append("It is not known which rates are identifiable, so none has a standard error.")
            return
        self.identifiable[[model.index[name] for name in result.unidentifiable]] = False
        self.free[[model.index[next(iter(vector))] for vector in result.null_space]] = False
        self.combinations = tuple(result.combinations)
        if result.unidentifiable:
            self.warnings.append(
                f"{len(result.unidentifiable):,} of {model.num_parameters:,} rates cannot be learned, such as "
                f"{result.unidentifiable[0]}: their values depend on the start. Use their combinations or --ranges."
            )
        if result.identifiable and result.global_uniqueness == "refuted":
            self.warnings.append(f"Other rates, not near these, can give the same syndromes. {only_nearby}")
        elif not (result.is_connected or result.is_local_by_leakage):
            self.warnings.append(f"It is not proved that no distant rates give the same syndromes. {only_nearby}")


def _is_plainly_unique(model: NoiseModel) -> bool:
    """A quick proof that every rate can be learned, which spares a large model the whole verifier.

    It holds for closed channels whose errors all differ, and for uniform ones, in whose attenuations the syndromes are
    linear, provided that leakage hides nothing.
    """
    paulis = model.without_leakage
    is_closed = paulis.kind not in ("custom", "gates")
    has_distinct_errors = is_closed and len(set(gf2.row_keys(paulis.detectors)) - {b""}) == paulis.num_errors
    is_unique = has_distinct_errors or (uniform_of(paulis) is not None and has_distinct_syndromes(paulis))
    return is_unique and not (model.leakage and lost_to_leakage(model))


_Terms: TypeAlias = tuple[Mapping[int, Any], Sequence[tuple[Any, "Form"]]]


class _Functions:
    """Several functions of the form of_rates · θ − powers · ln(1 − slopes · θ), as three sparse matrices."""

    def __init__(self, model: NoiseModel, rows: list[_Terms]) -> None:
        numbers = {form: number for number, form in enumerate(dict.fromkeys(f for _, logs in rows for _, f in logs))}
        self.of_rates = _matrix([list(rates.items()) for rates, _ in rows], model.num_parameters)
        self.powers = _matrix([[(numbers[form], power) for power, form in logs] for _, logs in rows], len(numbers))
        self.slopes = _matrix(list(numbers), model.num_parameters)

    def eigenvalues(self, rates: Floats) -> Floats:
        values = 1 - self.slopes @ rates
        return np.where(np.abs(values) < 1e-12, 1e-12, values)


def _matrix(rows: Sequence[Sequence[tuple[int, Any]]], width: int) -> sparse.csr_array:
    """A sparse matrix from the (column, value) pairs of each row."""
    values = np.array([value for row in rows for _, value in row], float)
    columns = np.array([column for row in rows for column, _ in row], int)
    return sparse.csr_array((values, columns, np.cumsum([0, *map(len, rows)])), (len(rows), width))
