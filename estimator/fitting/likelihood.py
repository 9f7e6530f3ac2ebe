"""The composite likelihood of a whole model: counts, scores and information, summed over its experiments.

It has two blocks of parameters. Windows give the scores of the Pauli rates, with the bursts of leakage taken as known.
Time windows give the scores of leakage and seepage, made blind to all Pauli errors. So the information matrix is
triangular,

    [ I_P  C   ]
    [ 0    I_L ],

and a batch of shots with the scores (s_P, s_L) moves the leakage block by m_L = I_L⁻¹ s_L, and the Pauli rates by
I_P⁻¹ (s_P − C m_L). Without leakage the second block is empty, and nothing else changes.

A `Likelihood` holds no shots and no rates. `estimate`, `plan`, `track` and `predict` all use it, with their own.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qecid.errors import InputError
from qecid.estimator.engines.protocols import Bound, Variances
from qecid.estimator.engines.sandwich import Sandwich, num_batches
from qecid.estimator.engines.window_cover import Histograms
from qecid.estimator.engines.windows import InformationRows, SummedCounts, SummedWindows
from qecid.estimator.leakage.block import LeakageBlock, LeakageMoves
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, RateMap
from qecid.estimator.shots.simulation import seed_of, simulated_shots
from qecid.estimator.shots.store import Parts
from qecid.model.noise_model import NoiseModel

SIMULATED_SHOTS = 16_384
"""Where variances come from simulated shots, this many of each experiment are drawn: 32 for each of 512 batches."""

_ENDLESS_SHOTS = 1e15
"""A plan is for so many shots that the prior on seepage has no say."""


class Counts(NamedTuple):
    """All that a fit needs of the shots."""

    in_windows: SummedCounts
    in_time_windows: Sequence[Histograms]
    """One entry for each experiment that has leakage."""

    @property
    def shots(self) -> float:
        """The number of shots of all experiments together."""
        return self.in_windows.shots


class SampledVariances(NamedTuple):
    """The variances that batches of shots gave, with what was computed on the way."""

    variances: Variances
    sandwich: Sandwich
    leakage: LeakageMoves


class Likelihood:
    """The likelihood of a model through windows. Arrays called `rates` hold all its parameters, leakage included.

    Args:
        model: Any model, with one experiment or several, and with or without leakage.
        expected: The rates for which the windows are laid out. Only the Pauli rates among them count.
    """

    def __init__(self, model: NoiseModel, expected: Floats) -> None:
        self.model = model
        self.windows = SummedWindows(model.without_leakage, expected)
        self.leakage = LeakageBlock(model, self.windows)
        self.paulis = slice(0, self.leakage.start)
        """The Pauli rates among all parameters."""

    def summarise(self, shots: Sequence[Parts]) -> Counts:
        """Counts the shots of each experiment."""
        return Counts(self.windows.summarise(shots), self.leakage.summarise(shots))

    def windows_at(self, rates: Floats) -> SummedWindows:
        """The windows of the Pauli rates, with the leakage in `rates` taken as known."""
        return self.windows.with_bursts(self.leakage.bursts_at(rates))

    def simulated(self, rates: Floats, shots: int, seed: int) -> list[Parts]:
        """Draws this many shots of each experiment."""
        return [
            simulated_shots(one.model, rates[one.positions], shots, seed_of(self.model, number, seed))
            for number, one in enumerate(self.model.experiments)
        ]

    def tables(self, counts: Counts, number: int, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """For the model check, the histograms of one experiment beside their probabilities."""
        windows = self.windows_at(rates)
        of_paulis = windows.parts[number].tables(counts.in_windows.parts[number], rates[windows.positions[number]])
        of_leakage = (
            term.time_windows.tables(histograms, rates[term.positions])
            for term, histograms in zip(self.leakage.terms, counts.in_time_windows, strict=True)
            if term.number == number
        )
        return chain(of_paulis, *of_leakage)

    def information_of_each(self, rates: Floats) -> Iterator[Floats]:
        """Yields the information in one shot of each experiment, as a dense matrix over all parameters.

        The Pauli rates and the leakage each have their block, and the coupling between the two is left out.
        """
        for number, (part, positions) in enumerate(zip(self.windows.parts, self.windows.positions, strict=True)):
            own, matrix = part.information(rates[positions]).as_matrix(), np.zeros((len(rates), len(rates)))
            matrix[np.ix_(positions, positions)] = (own + own.T) / 2
            for term in (term for term in self.leakage.terms if term.number == number):
                columns, windows = self.leakage.start + term.columns, term.time_windows
                matrix[np.ix_(columns, columns)] = (
                    windows.scores(None, rates[term.positions])[1] / windows.times_counted
                )
            yield matrix

    def sampled_variances(
        self,
        quantities: Quantities,
        rates: Floats,
        shots: Sequence[Parts],
        fitted_shots: float,
        *,
        mean_scores: Floats | None = None,
        restraint: Floats | float = 0,
        earlier: Sequence[InformationRows] = (),
    ) -> SampledVariances:
        """The variance per shot of each quantity, from how far random batches of `shots` would move it.

        Args:
            quantities: What to give variances of.
            rates: Where to compute them.
            shots: Some shots of each experiment, measured or simulated.
            fitted_shots: The size of the fit in question, which sets the weight of the prior on seepage.
            mean_scores: The Pauli rates' scores in a mean fitted shot at `rates`, for `Variances.unbounded`.
            restraint: As for `Sandwich`.
            earlier: The storage of the information at nearby rates, which saves time.
        """
        windows, paulis = self.windows_at(rates), self.paulis
        batches, gradients = num_batches(windows.attenuation_map), quantities.gradients(rates)
        by_paulis, by_leakage = gradients[:, paulis], gradients[:, paulis.stop :]
        # Only these quantities depend on leakage directly. In a large model they are few.
        leaky = np.flatnonzero(np.diff(by_leakage.indptr))
        by_leakage = by_leakage[leaky]

        leakage = self.leakage.moves(shots, rates, batches, fitted_shots)
        scores = windows.batch_scores(shots, rates[paulis], batches)
        scores -= self.leakage.coupling(rates).astype(np.float32) @ leakage.by_batch.astype(np.float32)
        information = windows.information(rates[paulis], earlier)
        sandwich = Sandwich(windows.attenuation_map, information, restraint)

        squares = np.zeros(gradients.shape[0])
        for columns, moves in sandwich.moves(scores):
            moved = by_paulis @ moves
            moved[leaky] += by_leakage @ leakage.by_batch[:, columns]
            squares += np.sum(np.square(moved), axis=1)
        # Each batch had its share of the total taken off, which costs one degree of freedom.
        per_shot = np.maximum(squares * batches / (batches - 1), sandwich.floor(by_paulis, batches))
        per_shot[leaky] += by_leakage.multiply(by_leakage @ leakage.further).sum(axis=1)

        unbounded = None
        if mean_scores is not None:
            ((_, step),) = sandwich.moves(mean_scores[:, None])
            unbounded = quantities.values(rates) + by_paulis @ step[:, 0]
        covariance = leakage.by_batch @ leakage.by_batch.T * batches / (batches - 1) + leakage.further
        variances = Variances(rates, per_shot, batches - 1, unbounded, covariance, information=information)
        return SampledVariances(variances, sandwich, leakage)

    def by_short_bursts(self, quantities: Quantities, rates: Floats, sandwich: Sandwich) -> sparse.csr_array:
        """The slopes of `Variances.by_short_bursts`: −∇f · I⁻¹ · C, with the coupling C of bursts of one round."""
        block = self.leakage
        slopes = sparse.lil_array((len(quantities.values(rates)), block.size))
        if len(hidden := block.leaks_with_hidden_bursts(rates)):
            by_paulis = quantities.gradients(rates)[:, self.paulis]
            shortest = np.append(rates[self.paulis], np.where(block.is_seep, 1, rates[block.start :]))
            for columns, moves in sandwich.moves(block.coupling(shortest)[:, hidden].toarray()):
                slopes[:, hidden[columns]] = -by_paulis @ moves
        return sparse.csr_array(slopes)

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        """The variances per shot of a fit to this many shots if `rates` are true, from simulated ones."""
        return self.sampled_variances(quantities, rates, self.simulated(rates, SIMULATED_SHOTS, 0), shots).variances

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int) -> Bound:
        """The variances per shot that a fit would reach without a prior, from `samples` simulated shots."""
        rate_map, leaks = RateMap(self.model), self.leakage.start + self.leakage.pairs[:, 0]
        if (rate_map.to_channels @ rates).max() > LARGEST_TOTAL:
            raise InputError("this model is planned through windows, which need each channel's total below 1/2.")
        if not rates[leaks].all():
            raise InputError(
                "a qubit that never leaks shows nothing of its seep. Give each leak that you expect, above 0."
            )
        found = self.sampled_variances(quantities, rates, self.simulated(rates, samples, seed), _ENDLESS_SHOTS)

        gradients, variances = quantities.gradients(rates), found.variances.per_shot
        by_paulis, by_leakage = gradients[:, self.paulis], gradients[:, self.paulis.stop :]
        rough = found.sandwich.rough_variances(by_paulis) + by_leakage.power(2) @ found.leakage.rough
        rough = np.maximum(rough, 1e-300)
        # A sampled variance errs by the scatter among the batches, and by that of the number of errors that were drawn.
        one_event = abs(by_paulis).multiply(1 / rate_map.exposure[self.paulis]).max(axis=1).toarray().ravel()
        drawn = samples * len(self.model.experiments)
        relative = np.sqrt(2 / (found.variances.freedom or math.inf) + one_event**2 / (drawn * rough))
        description = (
            "not Cramér-Rao, which is lower. These are the errors that `qecid estimate --prior 0` would have, found "
            f"from {samples:,} simulated shots"
        )
        return Bound(variances, "windows", description, errors=relative * np.maximum(variances, rough), rough=rough)
