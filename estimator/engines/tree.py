"""The engine for concatenated codes: exact likelihoods, posteriors and decoding by belief propagation.

This is the setting of Wagner, Kampermann, Bruß and Kliesch, "Optimal noise estimation from syndrome statistics of
quantum codes": a concatenated code with independent noise on each qubit, and perhaps on each check. Belief propagation
(see `tree_kernels.py`) gives the posterior P(e | s) of each error e, given a shot's syndrome s. The sum of those over
the shots is the E-step of expectation maximisation (EM), `Tree.expectation`.

There are too many syndromes to sum the Fisher information I = E[∇ln P(s) ∇ln P(s)ᵀ] over all of them. So
`sampled_bound` averages over simulated shots, and inverts I for the Cramér-Rao bound.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property, partial, reduce
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from qecid import gf2
from qecid.errors import InputError
from qecid.estimator.engines.protocols import (
    IMPOSSIBLE_SHOT,
    PARTIAL,
    Bound,
    Decisions,
    Decoder,
    MeanScores,
    Variances,
    block_matrix,
    joined,
    least_variances,
    risks_of,
    variances_and_step,
)
from qecid.estimator.engines.tree_kernels import (
    FAST,
    LANES,
    LOG,
    MAX,
    Weighted,
    add_posteriors,
    build_trellis,
    count_syndromes,
    fill_scores,
    fill_slopes,
    inner_sums,
    inner_tables,
    messages_down,
    summed_by_syndrome,
    top_messages,
)
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.estimator.numerics.parallel import in_threads, over_ranges, serial_linear_algebra
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import AttenuationMap, RateMap
from qecid.estimator.shots.simulation import sample_chunks
from qecid.estimator.shots.store import Parts, Shard
from qecid.files.shot_files import rechunked
from qecid.files.shot_layout import Packed, pack
from qecid.identify.attenuations import connected_groups
from qecid.model.code_noise import CHANNELS_OF_A_QUBIT
from qecid.model.noise_model import NoiseModel
from qecid.progress import stage

_LARGEST_GROUP = 700
"""The most parameters in a subtree whose information is inverted as one matrix.

Larger groups keep more correlations, at a cost that is quadratic for each shot and cubic for each inverse.
"""
_BATCHES = 8
"""The simulated shots are split into this many batches, for the jackknife and for threads."""
_TYPICAL_COUNT = 40
"""`balanced_variances` simulates enough shots for an error of the median rate to happen this often."""
_SHOTS_FOR_EACH_RATE = 24
"""`balanced_variances` simulates this many shots per parameter of the largest group, for a steady inverse."""
_CHEAP_SCORES = 1 << 21
"""And it always computes this many scores (shots times errors), which cost little in a small model."""
_LANE_SETS_PER_TASK = 32
"""The most sets of LANES shots in one thread's task. Each task allocates its own sums, but short ones share evenly."""
_MOST_CHECKS_FOR_THE_CHECK = 700
"""With more checks than this, the model check would cost far more than the fit, and is left out."""
_OBSERVABLES = pack(np.array([[0, 0], [0, 1], [1, 1], [1, 0]], bool))
"""Whether I, X, Y and Z anticommute with X̄ and with Z̄, as bit-packed rows."""


def is_tree(model: NoiseModel) -> bool:
    """Tell whether `Tree` applies: a concatenated code, read once, with independent noise on each qubit."""
    is_concatenated = model.code is not None and model.code.base is not None
    return is_concatenated and model.kind in CHANNELS_OF_A_QUBIT and model.rounds.read == 1


class Scorer(NamedTuple):
    """Computes the scores of shots, ∂ ln P(s)/∂(an error's probability), at fixed rates."""

    scores_of: Callable[[Packed], Array]
    """Takes bit-packed shots, and gives their scores as [shot, column]."""
    columns: gf2.Ints
    """The column of each error in those scores."""
    unseen: Floats
    """Each error's information from syndromes that the shots did not show, as far as its own block tells."""


class Tree:
    """Sum-product and max-sum on a concatenated code with independent noise on each qubit and check.

    In every method, `rates` has one value for each of the model's parameters. Sum-product first multiplies
    probabilities (FAST), and turns to logarithms (LOG) only if a shot is too unlikely for that.
    """

    name = "tree"
    has_histogram, is_quick = False, True

    def __init__(self, model: NoiseModel) -> None:
        assert model.code is not None
        self.model, self._rate_map = model, RateMap(model)
        base = model.code.base or model.code
        self._trellis = build_trellis(base, measurement_noise=model.readout_flips.nnz > 0)
        self._num_qubits, self._n = model.code.num_qubits, base.num_qubits
        self._num_inner, self._num_blocks = self._num_qubits // self._n, model.num_detectors // base.num_checks
        self._channels = [["IXYZ".index(letter) for letter in letters] for letters in CHANNELS_OF_A_QUBIT[model.kind]]
        self._num_data_errors = self._num_qubits * sum(map(len, self._channels))

    @cached_property
    def map_for_check(self) -> AttenuationMap | None:
        """The attenuations with which the model check compares the shots, or None if the code is too large for it."""
        return AttenuationMap(self.model) if self.model.num_detectors <= _MOST_CHECKS_FOR_THE_CHECK else None

    def summarise(self, shots: Parts) -> Parts:
        """Return the shots themselves. No summary is smaller, so each pass reads them again."""
        return shots

    def expectation(self, shots: Parts, rates: Floats, *, hard: bool = False) -> tuple[Floats, float]:
        """Do the E-step: return each error's expected count Σ_shots P(e | s), and the log-likelihood.

        If `hard`, both results are those of each shot's likeliest explanation instead.
        """
        for mode in [MAX] if hard else [FAST, LOG]:
            try:
                return self._expectation(shots, rates, mode)
            except _UnderflowError:
                continue
        raise InputError(IMPOSSIBLE_SHOT)

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        """Return the Cramér-Rao bound of each quantity, from `samples` simulated shots."""
        return sampled_bound(self, quantities, rates, samples, seed)

    def variances(
        self, quantities: Quantities, rates: Floats, shots: float, scores: MeanScores | None = None
    ) -> Variances:
        """Return the variances per shot of a fit to this many shots.

        Rates are first moved about one event away from 0 and 1, where a simulation would show nothing of them.
        """
        exposure = self._rate_map.exposure
        least = np.minimum(1 / (shots * exposure + 2), 1e-3)
        rates = self._rate_map.capped(np.maximum(rates, least), 1 - 1 / (shots + 2))
        return balanced_variances(self, quantities, rates, scores)

    def tables(self, summary: Parts, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        """Return no histograms for the model check, since this engine keeps none."""
        return ()

    def posteriors(self, packed: Packed, rates: Floats, *, hard: bool = False) -> Floats:
        """Return P(e | s) for bit-packed shots, as [shot, error]. If `hard`, mark the likeliest explanation with 1s."""
        for mode in [MAX] if hard else [FAST, LOG]:
            priors = self._priors(rates, mode)
            # A table would mix the shots, so every block is walked.
            tree = Weighted(self._trellis, mode, priors, self._num_inner, tables=np.zeros((0, 0, 4)))
            sums = np.zeros((len(packed), *priors.shape))
            _, is_trusted = add_posteriors(tree, packed, np.arange(len(packed)), sums, tree.tables)
            if is_trusted:
                return self._by_error(sums * priors if mode == FAST else sums)
        raise InputError(IMPOSSIBLE_SHOT)

    def scorer(self, rates: Floats, balanced_for: Packed | None = None) -> Scorer:
        """Return a `Scorer` for these rates.

        With the shots `balanced_for`, scores are weighted so that, summed over those shots, each syndrome of an
        innermost block counts by its probability rather than by how often it happened to occur.
        """
        tree, scales = self._weighted(rates, FAST)
        changes, flips = self._changes_of_priors(rates), self._trellis.shifts.shape[1] - self._n
        slopes = np.empty((*tree.tables.shape, changes.shape[1]), np.float32)
        self._over_inner(partial(fill_slopes, self._trellis, tree.priors, scales, changes, slopes))
        inner_columns = np.arange(self._num_inner * changes.shape[1]).reshape(self._num_inner, -1)
        data, inner_flips = np.split(inner_columns, [inner_columns.shape[1] - flips], axis=1)
        columns = np.concatenate(
            [data.ravel(), inner_flips.ravel(), np.arange(inner_columns.size, self.model.num_errors)]
        )

        unseen = np.zeros(self.model.num_errors)
        if balanced_for is not None:
            counts, probabilities = np.zeros(scales.shape), 1 / scales
            count_syndromes(balanced_for, self._trellis.num_checks, counts)
            unseen[: inner_columns.size] = np.einsum(
                "bs,bse->be", probabilities * (counts == 0), slopes.sum(axis=2, dtype=float) ** 2
            ).ravel()
            slopes *= np.sqrt(probabilities * len(balanced_for) / np.maximum(counts, 1))[:, :, None, None]

        def scores_of(packed: Packed) -> Array:
            scores = np.empty((len(packed), self.model.num_errors), np.float32)
            downs = np.empty((self._num_inner + self.model.num_errors - inner_columns.size, 4, LANES), np.float32)
            for start in range(0, len(packed), LANES):
                some, out = packed[start : start + LANES], scores[start : start + LANES]
                if not messages_down(tree, some, downs):
                    raise InputError(IMPOSSIBLE_SHOT)
                fill_scores(slopes, downs, some, self._trellis.num_checks, out)
                out[:, inner_columns.size :] = (downs[self._num_inner :, 1] - downs[self._num_inner :, 0]).T[
                    : len(some)
                ]
            return scores

        return Scorer(scores_of, columns, unseen[columns])

    def _changes_of_priors(self, rates: Floats) -> Floats:
        """Return the derivative of the priors by each error's probability, as [innermost block, error, row].

        A prior is linear in each probability, so a finite difference is exact.
        """
        probabilities, sites = self._rate_map.error_probabilities(rates), self._trellis.shifts.shape[1]
        per_qubit = self._num_data_errors // self._num_qubits
        changes = np.zeros((self._num_inner, self._n * per_qubit + sites - self._n, sites, 4))
        for position in range(per_qubit):
            is_moved = np.arange(len(probabilities)) % per_qubit == position
            qubit_changes = (self._qubit_priors(probabilities + is_moved) - self._qubit_priors(probabilities)).reshape(
                -1, self._n, 4
            )
            for site in range(self._n):
                changes[:, site * per_qubit + position, site] = qubit_changes[:, site]
        for site in range(self._n, sites):
            changes[:, self._n * per_qubit + site - self._n, site, :2] = -1, 1
        return changes.reshape(*changes.shape[:2], -1)

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
        """Return a maximum-likelihood decoder, which takes the likeliest class of the root's message.

        It gives each shot's risk and the log-likelihood only `with_risks`.
        """
        prepared = cache(partial(self._weighted, rates))
        prepared(FAST)

        def decide(packed: Packed) -> Decisions:
            roots = np.empty((len(packed), 4))
            for mode in (FAST, LOG):
                tree, scales = prepared(mode)
                found, is_trusted = top_messages(tree, packed, roots)
                if not is_trusted:
                    continue
                if not with_risks:
                    return Decisions(_OBSERVABLES[roots.argmax(axis=1)])
                weights = roots if mode == FAST else np.exp(roots - roots.max(axis=1, keepdims=True))
                found -= summed_by_syndrome(np.log(scales), packed, self._trellis.num_checks)
                return Decisions(_OBSERVABLES[roots.argmax(axis=1)], risks_of(weights), found)
            raise InputError(IMPOSSIBLE_SHOT)

        return lambda packed: joined(in_threads(decide, _pieces([packed])))

    @cached_property
    def error_block(self) -> gf2.Ints:
        """The block in which each error happens."""
        qubits = np.arange(self._num_data_errors) // (self._num_data_errors // self._num_qubits)
        checks = np.arange(self.model.num_errors - self._num_data_errors)
        return np.concatenate([qubits // self._n, checks // self._trellis.num_checks])

    def subtrees(self, height: int) -> gf2.Ints:
        """Return, for each error, the block above it at `height` levels from the qubits, or its own if that is
        higher.
        """
        first = sum(self._num_inner // self._n**level for level in range(height - 1))
        blocks = self.error_block
        while (is_low := blocks < min(first, self._num_blocks - 1)).any():
            blocks = np.where(is_low, self._num_inner + blocks // self._n, blocks)
        return blocks

    def _expectation(self, shots: Parts, rates: Floats, mode: int) -> tuple[Floats, float]:
        """Do the E-step in one mode, or raise `_UnderflowError` if that mode cannot follow the shots."""
        tree, scales = self._weighted(rates, mode)
        parts = shots.each_part(partial(_sums_over, tree), "passing over the shots")
        log_likelihood, arrived, sums, is_trusted = reduce(_Sums.plus, parts)
        if not is_trusted:
            raise _UnderflowError
        self._over_inner(partial(inner_sums, self._trellis, mode, tree.priors, arrived, scales, sums))
        if mode == FAST:
            counts = (arrived * tree.tables).sum(axis=2)
            log_likelihood -= float(counts[counts > 0] @ np.log(scales[counts > 0]))
            sums *= tree.priors
            if not np.isfinite(sums).all():
                raise _UnderflowError
        return self._by_error(sums), log_likelihood

    def _weighted(self, rates: Floats, mode: int) -> tuple[Weighted, Floats]:
        """Return the tree at these rates, and the factors [block, syndrome] by which its tables were normalised."""
        priors = self._priors(rates, mode)
        shape = self._num_inner if self._num_blocks > 1 else 0, 1 << self._trellis.num_checks
        tables, scales = np.empty((*shape, 4)), np.empty(shape)
        self._over_inner(partial(inner_tables, self._trellis, mode, priors, tables, scales))
        return Weighted(self._trellis, mode, priors, self._num_inner, tables), scales

    def _over_inner(self, function: Callable[[int, int], None]) -> None:
        """Call `function(first, stop)` on ranges of the innermost blocks. A code of a single block has no tables."""
        count = self._num_inner if self._num_blocks > 1 else 0
        over_ranges(function, count, pieces=8 if count > 200 else 1)

    def _priors(self, rates: Floats, mode: int) -> Floats:
        """Return `Weighted.priors`, as [block, 4 × site + value]. Only innermost blocks use the rows of their
        qubits.
        """
        probabilities = self._rate_map.error_probabilities(rates)
        qubits = np.maximum(self._qubit_priors(probabilities), 0)
        priors = np.zeros((self._num_blocks, self._trellis.shifts.shape[1], 4))
        priors[: self._num_inner, : self._n] = qubits.reshape(-1, self._n, 4)
        flips = probabilities[self._num_data_errors :].reshape(self._num_blocks, -1)
        priors[:, self._n :, 0], priors[:, self._n :, 1] = 1 - flips, flips
        with np.errstate(divide="ignore"):
            return (priors if mode == FAST else np.log(priors)).reshape(self._num_blocks, -1)

    def _qubit_priors(self, probabilities: Floats) -> Floats:
        """Combine each qubit's channels into the probabilities of I, X, Y and Z, as [qubit, Pauli]."""
        remaining = probabilities[: self._num_data_errors].reshape(self._num_qubits, -1)
        qubits = np.tile([1.0, 0, 0, 0], (self._num_qubits, 1))
        for paulis in self._channels:
            channel, remaining = remaining[:, : len(paulis)], remaining[:, len(paulis) :]
            mixed = sum(channel[:, [i]] * qubits[:, np.arange(4) ^ pauli] for i, pauli in enumerate(paulis))
            qubits = qubits * (1 - channel.sum(axis=1, keepdims=True)) + mixed
        return qubits

    def _by_error(self, weights: Floats) -> Floats:
        """Rearrange posterior weights from [..., block, 4 × site + value] to [..., error]."""
        lead = weights.shape[:-2]
        sites = weights.reshape(*lead, self._num_blocks, -1, 4)
        qubits = sites[..., : self._num_inner, : self._n, :].reshape(*lead, self._num_qubits, 4)
        errors = qubits[..., [pauli for paulis in self._channels for pauli in paulis]]
        if len(self._channels) == 2:  # with separate X and Z channels, a Y on the qubit is one error of each
            errors = errors + qubits[..., [2]]
        return np.concatenate([errors.reshape(*lead, -1), sites[..., self._n :, 1].reshape(*lead, -1)], axis=-1)


class _UnderflowError(Exception):
    """The shots are so unlikely at these rates that only logarithms can follow them."""


class _Sums(NamedTuple):
    """What a pass of some shots through the tree adds up (see `add_posteriors`)."""

    log_likelihood: float
    arrived: Floats
    """[block, syndrome, class]: what came down to the innermost blocks."""
    at_sites: Floats
    """[block, 4 × site + value]: what came down to the sites of the blocks that were walked."""
    is_trusted: bool

    def plus(self, other: "_Sums") -> "_Sums":
        """Add another pass's sums. This reuses, and so overwrites, the arrays of `self`."""
        return _Sums(
            self.log_likelihood + other.log_likelihood,
            np.add(self.arrived, other.arrived, out=self.arrived),
            np.add(self.at_sites, other.at_sites, out=self.at_sites),
            self.is_trusted and other.is_trusted,
        )


def _sums_over(tree: Weighted, shards: Iterable[Shard]) -> _Sums:
    """Pass one part of the shots through the tree, on all cores. It stops at the first result that is not trusted."""

    def run(packed: Packed) -> _Sums:
        arrived, sums = np.zeros_like(tree.tables), np.zeros((1, *tree.priors.shape))
        log_likelihood, is_trusted = add_posteriors(tree, packed, np.zeros(len(packed), np.int64), sums, arrived)
        return _Sums(log_likelihood, arrived, sums[0], is_trusted)

    total = _Sums(0.0, np.zeros_like(tree.tables), np.zeros_like(tree.priors), True)
    for part in in_threads(run, _pieces(shard.detectors for shard in shards)):
        total = total.plus(part)
        if not total.is_trusted:
            break
    return total


def _pieces(chunks: Iterable[Packed]) -> Iterator[Packed]:
    """Split each chunk of shots into a few tasks, unless they would be too short to be worth a thread."""
    for packed in chunks:
        quarter = -(-len(packed) // (4 * LANES))  # in sets of LANES shots, rounded up
        fewest = 4 if packed.shape[1] < 128 else 1
        size = int(np.clip(quarter, fewest, _LANE_SETS_PER_TASK)) * LANES
        yield from (packed[start : start + size] for start in range(0, len(packed), size))


# The Fisher information and the Cramér-Rao bound, by Monte Carlo.


class Subtrees(Protocol):
    """What the Monte Carlo bound needs of `Tree`."""

    model: NoiseModel

    def scorer(self, rates: Floats, balanced_for: Packed | None = None) -> Scorer: ...

    def subtrees(self, height: int) -> gf2.Ints: ...


@serial_linear_algebra()
def sampled_bound(
    engine: Subtrees, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]
) -> Bound:
    """Estimate the Cramér-Rao bound of each quantity from about `samples` simulated shots.

    The information is the mean outer product of the shots' scores. A jackknife over batches gives the bound's standard
    error, and removes its bias. In a large tree, the rates of different subtrees are taken as uncorrelated.
    """
    model, batches = engine.model, _BATCHES
    stacks, size = _stacks(engine), _chunk_size(model)
    per_batch = -(-samples // (size * batches))
    chunks = (detectors for detectors, _ in sample_chunks(model, rates, size * per_batch * batches, seed))
    totals = [np.zeros((batches, *stack.shape, stack.shape[1])) for stack in stacks]
    for index, products in enumerate(
        in_threads(_outer_products(model, engine.scorer(rates), stacks), rechunked(chunks, size))
    ):
        for total, product in zip(totals, products, strict=True):
            total[index % batches] += product
    means = [total.sum(axis=0) / (batches * size * per_batch) for total in totals]

    def without(batch: int) -> Floats:
        rest = [
            (batches * mean - total[batch] / (size * per_batch)) / (batches - 1)
            for mean, total in zip(means, totals, strict=True)
        ]
        return least_variances(rest, stacks, quantities, rates)

    plain = least_variances(means, stacks, quantities, rates)
    without_each = np.array(list(in_threads(without, range(batches))))
    # The inverse of a noisy matrix is too large on average.
    unbiased = np.maximum(batches * plain - (batches - 1) * without_each.mean(axis=0), plain / 2)
    information = block_matrix(means, stacks, model.num_parameters)
    description = f"Cramér-Rao, from {samples:,} simulated shots" + (PARTIAL if sum(map(len, stacks)) > 1 else "")
    return Bound(unbiased, "monte-carlo", description, information, without_each.std(axis=0) * np.sqrt(batches - 1))


@serial_linear_algebra()
def balanced_variances(engine: Subtrees, quantities: Quantities, rates: Floats, scores: MeanScores | None) -> Variances:
    """Estimate the variances of `sampled_bound` from far fewer shots.

    Most of the sampling noise lies in how often each syndrome of an innermost block occurs, and a balanced scorer
    removes that. With `scores`, the result also has the quantities after one unbounded Fisher-scoring step.
    """
    model, stacks, size = engine.model, _stacks(engine), _chunk_size(engine.model)
    widest = stacks[-1].shape[1]
    wanted = max(_TYPICAL_COUNT / np.median(rates * RateMap(model).exposure), _SHOTS_FOR_EACH_RATE * widest)
    shots = _simulated(model, rates, int(np.clip(max(wanted, _CHEAP_SCORES / model.num_errors), 2048, 1 << 17)))
    scorer, totals = engine.scorer(rates, shots), [np.zeros((*stack.shape, stack.shape[1])) for stack in stacks]
    chunks = [shots[start : start + size] for start in range(0, len(shots), size)]
    with stage("simulating", len(chunks)) as advance:
        for products in map(advance, in_threads(_outer_products(model, scorer, stacks), chunks)):
            for total, product in zip(totals, products, strict=True):
                total += product
    unseen = np.bincount(model.error_parameter, scorer.unseen / model.error_divisor**2)
    blocks = [
        total / len(shots) + unseen[stack][:, :, None] * np.eye(stack.shape[1])
        for total, stack in zip(totals, stacks, strict=True)
    ]
    # The inverse of a sampled matrix is too large by this factor (Wishart).
    return variances_and_step(
        [block / (1 - widest / len(shots)) for block in blocks], stacks, quantities, rates, scores
    )


def _simulated(model: NoiseModel, rates: Floats, count: int) -> Packed:
    """Draw about `count` bit-packed shots. They come in batches, since so few would be one chunk for one thread."""

    def draw(seed: int) -> Packed:
        return np.concatenate([packed for packed, _ in sample_chunks(model, rates, count // _BATCHES, seed)])

    return np.concatenate(list(in_threads(draw, range(_BATCHES))))


def _chunk_size(model: NoiseModel) -> int:
    """Return how many shots to score at once: about four million scores, in whole sets of 128 lanes."""
    return max(128, min(2048, (1 << 22) // model.num_errors // 128 * 128))


def _stacks(engine: Subtrees) -> list[gf2.Ints]:
    """Return the groups as arrays [group, parameter], one for each size, so that NumPy inverts each stack at once."""
    return [np.array(list(alike)) for _, alike in groupby(sorted(_groups(engine), key=len), key=len)]


def _groups(engine: Subtrees) -> list[gf2.Ints]:
    """Group the parameters by the tallest subtrees that are small enough to invert. A tie joins its subtrees."""
    model = engine.model
    assert model.code is not None
    height = model.code.levels
    # Smaller groups in a very large tree keep their matrices within a few hundred megabytes.
    largest = _LARGEST_GROUP if model.num_parameters <= 5000 else _LARGEST_GROUP // 3
    while height > 1 and np.bincount(engine.subtrees(height)).max() > largest < model.num_parameters:
        height -= 1
    if model.num_parameters == model.num_errors:
        order = np.argsort(blocks := engine.subtrees(height), kind="stable")
        return np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)

    pairs = np.unique(np.stack([model.error_parameter, engine.subtrees(height)], axis=1), axis=0)
    subtrees = [tuple(members) for members in np.split(pairs[:, 1], np.flatnonzero(np.diff(pairs[:, 0])) + 1)]
    groups = [np.array(group) for group in connected_groups(subtrees)]
    return [part for group in groups for part in np.array_split(group, -(-len(group) // (4 * _LARGEST_GROUP)))]


def _outer_products(model: NoiseModel, scorer: Scorer, stacks: list[gf2.Ints]) -> Callable[[Packed], list[Array]]:
    """Return a function from bit-packed shots to the sums of their scores' outer products, one array for each stack."""
    scores_of, columns, _ = scorer
    is_tied = model.num_parameters < model.num_errors
    to_parameters = sparse.csr_array(((1 / model.error_divisor).astype(np.float32), (columns, model.error_parameter)))

    def products(packed: Packed) -> list[Array]:
        scores = scores_of(packed) @ to_parameters if is_tied else scores_of(packed)
        blocks = [np.take(scores, stack if is_tied else columns[stack], axis=1).transpose(1, 0, 2) for stack in stacks]
        return [block.transpose(0, 2, 1) @ block for block in blocks]

    return products
