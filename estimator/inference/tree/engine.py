"""Sum-product and max-sum on a concatenated code with independent noise on each qubit and check."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from qecid.estimator.inference.protocols import IMPOSSIBLE_SHOT, Bound, Chunks, Decoder, Variances
from qecid.estimator.inference.tree import passes
from qecid.estimator.inference.tree.block import FAST, LANES, LOG, MAX
from qecid.estimator.inference.tree.bound import sampled_bound
from qecid.estimator.inference.tree.trellis import build_trellis
from qecid.estimator.numerics import Array, Floats, Quantities, RateMap, in_threads, over_ranges
from qecid.estimator.shots import Packed, pack
from qecid.identify import InputError, NoiseModel, gf2
from qecid.identify.noise import CHANNELS_OF_A_QUBIT

_LANE_SETS_PER_TASK = 32
# Whether I, X, Y and Z anticommute with X̄ and with Z̄.
_OBSERVABLES = pack(np.array([[0, 0], [0, 1], [1, 1], [1, 0]], bool))


class _UnderflowError(Exception):
    """The shots are so unlikely at these rates that only logarithms can follow them."""


def is_tree(model: NoiseModel) -> bool:
    return model.code is not None and model.code.base is not None and model.kind in CHANNELS_OF_A_QUBIT


class Tree:
    name = "tree"
    has_histogram = False

    def __init__(self, model: NoiseModel) -> None:
        assert model.code is not None
        self.model, self._rate_map = model, RateMap(model)
        base = model.code.base or model.code
        self._trellis = build_trellis(base, measurement_noise=model.readout_flips.nnz > 0)
        self._num_qubits, self._n = model.code.num_qubits, base.num_qubits
        self._num_inner, self._num_blocks = self._num_qubits // self._n, model.num_detectors // base.num_checks
        self._channels = [["IXYZ".index(letter) for letter in letters] for letters in CHANNELS_OF_A_QUBIT[model.kind]]
        self._num_data_errors = self._num_qubits * sum(map(len, self._channels))

    def summarise(self, chunks: Chunks) -> Chunks:
        """No summary is smaller than the shots, so each pass reads them again."""
        return chunks

    def expectation(self, chunks: Chunks, rates: Floats, *, hard: bool = False) -> tuple[Floats, float]:
        """How often each error happened (if `hard`, in the likeliest explanations), and the log-likelihood."""
        for mode in [MAX] if hard else [FAST, LOG]:
            try:
                return self._expectation(chunks, rates, mode)
            except _UnderflowError:
                continue
        raise InputError(IMPOSSIBLE_SHOT)

    def bound(self, quantities: Quantities, rates: Floats, samples: int, seed: int | Sequence[int]) -> Bound:
        return sampled_bound(self, quantities, rates, samples, seed)

    def variances(self, quantities: Quantities, rates: Floats, shots: float) -> Variances:
        exposure = self._rate_map.exposure
        # The simulated shots must show a typical error a few hundred times.
        least = np.minimum(1 / (shots * exposure + 2), 1e-3)
        rates = self._rate_map.capped(np.maximum(rates, least), 1 - 1 / (shots + 2))
        samples = int(np.clip(300 / np.median(rates * exposure), 8192, 1 << 20))
        return Variances(rates, self.bound(quantities, rates, samples, seed=0).variances)

    def tables(self, summary: Chunks, rates: Floats) -> Iterable[tuple[Array, Floats]]:
        return ()

    def posteriors(self, packed: Packed, rates: Floats, *, hard: bool = False) -> Floats:
        """For each shot, the probability of each error; if `hard`, 1 for those in the likeliest explanation."""
        for mode in [MAX] if hard else [FAST, LOG]:
            priors = self._priors(rates, mode)
            sums, nothing = np.zeros((len(packed), *priors.shape)), np.zeros((0, 0, 4))
            roots = np.empty((len(packed), 4))
            result = passes.propagate(
                self._trellis, mode, priors, self._num_inner, nothing, packed, roots, nothing, sums
            )
            if not np.isnan(result):
                return self._by_error(sums * priors if mode == FAST else sums)
        raise InputError(IMPOSSIBLE_SHOT)

    def decoder(self, rates: Floats) -> Decoder:
        """The likeliest logical action for each shot."""
        prepared: dict[int, tuple[Floats, Floats, Floats]] = {FAST: self._inner_tables(rates, FAST)}

        def decode_piece(packed: Packed) -> Packed:
            roots, nothing = np.empty((len(packed), 4)), np.zeros((0, 0, 4))
            for mode in (FAST, LOG):
                if mode not in prepared:
                    prepared[mode] = self._inner_tables(rates, mode, threads=False)
                priors, tables, _ = prepared[mode]
                if not np.isnan(
                    passes.propagate(
                        self._trellis, mode, priors, self._num_inner, tables, packed, roots, nothing, nothing
                    )
                ):
                    classes: Packed = _OBSERVABLES[roots.argmax(axis=1)]
                    return classes
            raise InputError(IMPOSSIBLE_SHOT)

        return lambda packed: np.concatenate(list(in_threads(decode_piece, _pieces([packed]))))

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

    def _expectation(self, chunks: Chunks, rates: Floats, mode: int) -> tuple[Floats, float]:
        priors, tables, scales = self._inner_tables(rates, mode)

        def run(packed: Packed) -> tuple[float, Floats, Floats]:
            arrived, sums, roots = np.zeros_like(tables), np.zeros((1, *priors.shape)), np.empty((len(packed), 4))
            return (
                passes.propagate(self._trellis, mode, priors, self._num_inner, tables, packed, roots, arrived, sums),
                arrived,
                sums[0],
            )

        log_likelihood, arrived, sums = 0.0, np.zeros_like(tables), np.zeros_like(priors)
        for part, part_arrived, part_sums in in_threads(run, _pieces(chunks())):
            if np.isnan(part):
                raise _UnderflowError
            log_likelihood += part
            arrived += part_arrived
            sums += part_sums
        self._over_inner(lambda *span: passes.inner_sums(self._trellis, mode, priors, arrived, scales, sums, *span))
        if mode == FAST:
            shots = (arrived * tables).sum(axis=2)
            log_likelihood -= float(shots[shots > 0] @ np.log(scales[shots > 0]))
            sums *= priors
            if not np.isfinite(sums).all():
                raise _UnderflowError
        return self._by_error(sums), log_likelihood

    def _inner_tables(self, rates: Floats, mode: int, *, threads: bool = True) -> tuple[Floats, Floats, Floats]:
        priors = self._priors(rates, mode)
        shape = self._num_inner if self._num_blocks > 1 else 0, 1 << self._trellis.num_checks
        tables, scales = np.empty((*shape, 4)), np.empty(shape)
        self._over_inner(lambda *span: passes.inner_tables(self._trellis, mode, priors, tables, scales, *span), threads)
        return priors, tables, scales

    def _over_inner(self, function: Callable[[int, int], None], threads: bool = True) -> None:
        count = self._num_inner if self._num_blocks > 1 else 0
        over_ranges(function, count, pieces=8 if threads and count > 200 else 1)

    def _priors(self, rates: Floats, mode: int) -> Floats:
        """[block, 4 × site + value]. Only the innermost blocks use the rows of their qubits."""
        chances = self._rate_map.error_probabilities(rates)
        remaining = chances[: self._num_data_errors].reshape(self._num_qubits, -1)
        qubits = np.tile([1.0, 0, 0, 0], (self._num_qubits, 1))
        for paulis in self._channels:
            channel, remaining = remaining[:, : len(paulis)], remaining[:, len(paulis) :]
            mixed = sum(channel[:, [i]] * qubits[:, np.arange(4) ^ pauli] for i, pauli in enumerate(paulis))
            qubits = qubits * np.maximum(1 - channel.sum(axis=1, keepdims=True), 0) + mixed
        priors = np.zeros((self._num_blocks, self._trellis.shifts.shape[1], 4))
        priors[: self._num_inner, : self._n] = qubits.reshape(-1, self._n, 4)
        flips = chances[self._num_data_errors :].reshape(self._num_blocks, -1)
        priors[:, self._n :, 0], priors[:, self._n :, 1] = 1 - flips, flips
        with np.errstate(divide="ignore"):
            return (priors if mode == FAST else np.log(priors)).reshape(self._num_blocks, -1)

    def _by_error(self, weights: Floats) -> Floats:
        """From [..., block, 4 × site + value] to [..., error]."""
        lead = weights.shape[:-2]
        sites = weights.reshape(*lead, self._num_blocks, -1, 4)
        qubits = sites[..., : self._num_inner, : self._n, :].reshape(*lead, self._num_qubits, 4)
        # With separate X and Z channels, a Y on the qubit is one error of each.
        errors = qubits[..., [pauli for paulis in self._channels for pauli in paulis]]
        errors = errors + qubits[..., [2]] if len(self._channels) == 2 else errors
        return np.concatenate([errors.reshape(*lead, -1), sites[..., self._n :, 1].reshape(*lead, -1)], axis=-1)


def _pieces(chunks: Iterable[Packed]) -> Iterator[Packed]:
    """A few tasks for each chunk, unless they would be too short to be worth a thread."""
    for packed in chunks:
        size = (
            int(np.clip(-(-len(packed) // (4 * LANES)), 4 if packed.shape[1] < 128 else 1, _LANE_SETS_PER_TASK)) * LANES
        )
        yield from (packed[start : start + size] for start in range(0, len(packed), size))
