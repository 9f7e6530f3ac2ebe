"""Belief propagation on the tree of a concatenated code, and its Cramér-Rao bound."""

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

# A tree's Fisher information and Cramér-Rao bound, by Monte Carlo.


_LARGEST_GROUP = 700
_BATCHES = 8
_TYPICAL_COUNT = 40
_SHOTS_FOR_EACH_RATE = 24
_CHEAP_SCORES = 1 << 21


class Scorer(NamedTuple):
    scores_of: Callable[[Packed], Array]
    """For each shot, the score of each error."""
    columns: gf2.Ints
    """Of each error in those."""
    unseen: Floats
    """Each error's information from syndromes that the shots did not show, as far as its own block tells."""


class Subtrees(Protocol):
    model: NoiseModel

    def scorer(self, rates: Floats, balanced_for: Packed | None = None) -> Scorer: ...

    def subtrees(self, height: int) -> gf2.Ints: ...


@serial_linear_algebra()
def sampled_bound(
    engine: Subtrees, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]
) -> Bound:
    """The mean outer product of simulated shots' scores, with a jackknife over batches for its error and bias.

    In a large tree, the rates of different subtrees are taken as uncorrelated.
    """
    model, stacks, size, batches = engine.model, _stacks(engine), _chunk_size(engine.model), _BATCHES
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

    plain, without_each = (
        least_variances(means, stacks, quantities, rates),
        np.array(list(in_threads(without, range(batches)))),
    )
    # The inverse of a noisy matrix is too large on average.
    unbiased = np.maximum(batches * plain - (batches - 1) * without_each.mean(axis=0), plain / 2)
    information = block_matrix(means, stacks, model.num_parameters)
    description = f"Cramér-Rao, from {samples:,} simulated shots" + (PARTIAL if sum(map(len, stacks)) > 1 else "")
    return Bound(unbiased, "monte-carlo", description, information, without_each.std(axis=0) * np.sqrt(batches - 1))


@serial_linear_algebra()
def balanced_variances(engine: Subtrees, quantities: Quantities, rates: Floats, scores: MeanScores | None) -> Variances:
    """As `sampled_bound` from far fewer shots: most of its noise is in how often each innermost syndrome comes."""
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
    """In batches, since so few shots would be one chunk for one thread."""

    def draw(seed: int) -> Packed:
        return np.concatenate([packed for packed, _ in sample_chunks(model, rates, count // _BATCHES, seed)])

    return np.concatenate(list(in_threads(draw, range(_BATCHES))))


def _chunk_size(model: NoiseModel) -> int:
    return max(128, min(2048, (1 << 22) // model.num_errors // 128 * 128))


def _stacks(engine: Subtrees) -> list[gf2.Ints]:
    """Groups of one size are handled together, as a stack of matrices."""
    return [np.array(list(alike)) for _, alike in groupby(sorted(_groups(engine), key=len), key=len)]


def _outer_products(model: NoiseModel, scorer: Scorer, stacks: list[gf2.Ints]) -> Callable[[Packed], list[Array]]:
    scores_of, columns, _ = scorer
    is_tied = model.num_parameters < model.num_errors
    to_parameters = sparse.csr_array(((1 / model.error_divisor).astype(np.float32), (columns, model.error_parameter)))

    def products(packed: Packed) -> list[Array]:
        scores = scores_of(packed) @ to_parameters if is_tied else scores_of(packed)
        blocks = [np.take(scores, stack if is_tied else columns[stack], axis=1).transpose(1, 0, 2) for stack in stacks]
        return [block.transpose(0, 2, 1) @ block for block in blocks]

    return products


def _groups(engine: Subtrees) -> list[gf2.Ints]:
    """The parameters of the tallest subtrees that are small enough to invert. A tie joins its subtrees."""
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


# Sum-product and max-sum on a concatenated code with independent noise on each qubit and check.


_LANE_SETS_PER_TASK = 32
_MOST_CHECKS_FOR_THE_CHECK = 700
# Whether I, X, Y and Z anticommute with X̄ and with Z̄.
_OBSERVABLES = pack(np.array([[0, 0], [0, 1], [1, 1], [1, 0]], bool))


class _UnderflowError(Exception):
    """The shots are so unlikely at these rates that only logarithms can follow them."""


def is_tree(model: NoiseModel) -> bool:
    is_concatenated = model.code is not None and model.code.base is not None
    return is_concatenated and model.kind in CHANNELS_OF_A_QUBIT and model.rounds.read == 1


class Tree:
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
        return AttenuationMap(self.model) if self.model.num_detectors <= _MOST_CHECKS_FOR_THE_CHECK else None

    def summarise(self, shots: Parts) -> Parts:
        """No summary is smaller than the shots, so each pass reads them again."""
        return shots

    def expectation(self, shots: Parts, rates: Floats, *, hard: bool = False) -> tuple[Floats, float]:
        """How often each error happened (if `hard`, in the likeliest explanations), and the log-likelihood."""
        for mode in [MAX] if hard else [FAST, LOG]:
            try:
                return self._expectation(shots, rates, mode)
            except _UnderflowError:
                continue
        raise InputError(IMPOSSIBLE_SHOT)

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        return sampled_bound(self, quantities, rates, samples, seed)

    def variances(
        self, quantities: Quantities, rates: Floats, shots: float, scores: MeanScores | None = None
    ) -> Variances:
        exposure = self._rate_map.exposure
        least = np.minimum(1 / (shots * exposure + 2), 1e-3)
        rates = self._rate_map.capped(np.maximum(rates, least), 1 - 1 / (shots + 2))
        return balanced_variances(self, quantities, rates, scores)

    def tables(self, summary: Parts, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ()

    def posteriors(self, packed: Packed, rates: Floats, *, hard: bool = False) -> Floats:
        """For each shot, the probability of each error; if `hard`, 1 for those in the likeliest explanation."""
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
        """With `balanced_for`, scores are weighted so that each innermost syndrome counts as it should in those."""
        tree, scales = self._weighted(rates, FAST)
        changes, flips = self._changes_of_priors(rates), self._trellis.shifts.shape[1] - self._n
        slopes = np.empty((*tree.tables.shape, changes.shape[1]), np.float32)
        self._over_inner(partial(fill_slopes, self._trellis, tree.priors, scales, changes, slopes))
        of_inner = np.arange(self._num_inner * changes.shape[1]).reshape(self._num_inner, -1)
        data, inner_flips = np.split(of_inner, [of_inner.shape[1] - flips], axis=1)
        columns = np.concatenate([data.ravel(), inner_flips.ravel(), np.arange(of_inner.size, self.model.num_errors)])

        unseen = np.zeros(self.model.num_errors)
        if balanced_for is not None:
            counts, chances = np.zeros(scales.shape), 1 / scales
            count_syndromes(balanced_for, self._trellis.num_checks, counts)
            unseen[: of_inner.size] = np.einsum(
                "bs,bse->be", chances * (counts == 0), slopes.sum(axis=2, dtype=float) ** 2
            ).ravel()
            slopes *= np.sqrt(chances * len(balanced_for) / np.maximum(counts, 1))[:, :, None, None]

        def scores_of(packed: Packed) -> Array:
            scores = np.empty((len(packed), self.model.num_errors), np.float32)
            downs = np.empty((self._num_inner + self.model.num_errors - of_inner.size, 4, LANES), np.float32)
            for start in range(0, len(packed), LANES):
                some, out = packed[start : start + LANES], scores[start : start + LANES]
                if not messages_down(tree, some, downs):
                    raise InputError(IMPOSSIBLE_SHOT)
                fill_scores(slopes, downs, some, self._trellis.num_checks, out)
                out[:, of_inner.size :] = (downs[self._num_inner :, 1] - downs[self._num_inner :, 0]).T[: len(some)]
            return scores

        return Scorer(scores_of, columns, unseen[columns])

    def _changes_of_priors(self, rates: Floats) -> Floats:
        """[innermost block, error, row]. A prior is linear in each error's probability."""
        chances, sites = self._rate_map.error_probabilities(rates), self._trellis.shifts.shape[1]
        per_qubit = self._num_data_errors // self._num_qubits
        changes = np.zeros((self._num_inner, self._n * per_qubit + sites - self._n, sites, 4))
        for position in range(per_qubit):
            is_moved = np.arange(len(chances)) % per_qubit == position
            of_qubits = (self._qubit_priors(chances + is_moved) - self._qubit_priors(chances)).reshape(-1, self._n, 4)
            for site in range(self._n):
                changes[:, site * per_qubit + position, site] = of_qubits[:, site]
        for site in range(self._n, sites):
            changes[:, self._n * per_qubit + site - self._n, site, :2] = -1, 1
        return changes.reshape(*changes.shape[:2], -1)

    def decoder(self, rates: Floats, *, with_risks: bool = False) -> Decoder:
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
        """For each error, the block above it that is `height` levels from the qubits, or its own if that is higher."""
        first = sum(self._num_inner // self._n**level for level in range(height - 1))
        blocks = self.error_block
        while (is_low := blocks < min(first, self._num_blocks - 1)).any():
            blocks = np.where(is_low, self._num_inner + blocks // self._n, blocks)
        return blocks

    def _expectation(self, shots: Parts, rates: Floats, mode: int) -> tuple[Floats, float]:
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
        """With the scales of its tables."""
        priors = self._priors(rates, mode)
        shape = self._num_inner if self._num_blocks > 1 else 0, 1 << self._trellis.num_checks
        tables, scales = np.empty((*shape, 4)), np.empty(shape)
        self._over_inner(partial(inner_tables, self._trellis, mode, priors, tables, scales))
        return Weighted(self._trellis, mode, priors, self._num_inner, tables), scales

    def _over_inner(self, function: Callable[[int, int], None]) -> None:
        count = self._num_inner if self._num_blocks > 1 else 0
        over_ranges(function, count, pieces=8 if count > 200 else 1)

    def _priors(self, rates: Floats, mode: int) -> Floats:
        """[block, 4 × site + value]. Only the innermost blocks use the rows of their qubits."""
        chances = self._rate_map.error_probabilities(rates)
        qubits = np.maximum(self._qubit_priors(chances), 0)
        priors = np.zeros((self._num_blocks, self._trellis.shifts.shape[1], 4))
        priors[: self._num_inner, : self._n] = qubits.reshape(-1, self._n, 4)
        flips = chances[self._num_data_errors :].reshape(self._num_blocks, -1)
        priors[:, self._n :, 0], priors[:, self._n :, 1] = 1 - flips, flips
        with np.errstate(divide="ignore"):
            return (priors if mode == FAST else np.log(priors)).reshape(self._num_blocks, -1)

    def _qubit_priors(self, chances: Floats) -> Floats:
        """[qubit, Pauli]."""
        remaining = chances[: self._num_data_errors].reshape(self._num_qubits, -1)
        qubits = np.tile([1.0, 0, 0, 0], (self._num_qubits, 1))
        for paulis in self._channels:
            channel, remaining = remaining[:, : len(paulis)], remaining[:, len(paulis) :]
            mixed = sum(channel[:, [i]] * qubits[:, np.arange(4) ^ pauli] for i, pauli in enumerate(paulis))
            qubits = qubits * (1 - channel.sum(axis=1, keepdims=True)) + mixed
        return qubits

    def _by_error(self, weights: Floats) -> Floats:
        """From [..., block, 4 × site + value] to [..., error]."""
        lead = weights.shape[:-2]
        sites = weights.reshape(*lead, self._num_blocks, -1, 4)
        qubits = sites[..., : self._num_inner, : self._n, :].reshape(*lead, self._num_qubits, 4)
        # With separate X and Z channels, a Y on the qubit is one error of each.
        errors = qubits[..., [pauli for paulis in self._channels for pauli in paulis]]
        errors = errors + qubits[..., [2]] if len(self._channels) == 2 else errors
        return np.concatenate([errors.reshape(*lead, -1), sites[..., self._n :, 1].reshape(*lead, -1)], axis=-1)


class _Sums(NamedTuple):
    log_likelihood: float
    arrived: Floats
    """At the innermost blocks, by syndrome."""
    of_blocks: Floats
    is_trusted: bool

    def plus(self, other: "_Sums") -> "_Sums":
        return _Sums(
            self.log_likelihood + other.log_likelihood,
            np.add(self.arrived, other.arrived, out=self.arrived),
            np.add(self.of_blocks, other.of_blocks, out=self.of_blocks),
            self.is_trusted and other.is_trusted,
        )


def _sums_over(tree: Weighted, shards: Iterable[Shard]) -> _Sums:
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
    """A few tasks for each chunk, unless they would be too short to be worth a thread."""
    for packed in chunks:
        size = (
            int(np.clip(-(-len(packed) // (4 * LANES)), 4 if packed.shape[1] < 128 else 1, _LANE_SETS_PER_TASK)) * LANES
        )
        yield from (packed[start : start + size] for start in range(0, len(packed), size))
