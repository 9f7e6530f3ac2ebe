"""The built-in noise of a code: on each qubit, on sets of qubits, on measurements, and repeated in rounds.

This is code-capacity noise, or with measurement errors phenomenological noise. Parameters are named like `q3:X` for a
Pauli on one qubit, `q3` for its depolarizing rate, `q0:X q3:Z` for an error on several, and `m2` for the measurement
error of check 2. "Rounds and weights" in docs/theory.md says what can be learned of such models.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, combinations, groupby, product
from math import comb

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import TooLargeError
from qecid.model.codes import StabilizerCode, single_qubit_errors
from qecid.model.noise_model import NoiseModel, Origin
from qecid.model.paulis import symplectic_products
from qecid.model.records import CodeNoise, Kind, Rounds

WITHIN = ("checks", "all")
"""The choices of `within`: errors act on sets of qubits within one check, or on any sets."""
_SETS_TO_COUNT = 1_000_000
"""Up to this many sets of qubits are listed to count them exactly. Past it, the count stops once it is too large."""
_SETS_TO_LIST = 30_000_000
"""The most sets that are gone through, counting repeats. This bounds the time where checks overlap heavily."""
_TOO_MANY_TO_SAY = 10**18
"""A count of errors past this is neither finished nor printed."""
CHANNELS_OF_A_QUBIT: dict[Kind, tuple[str, ...]] = {
    "pauli": ("XYZ",),
    "depolarizing": ("XYZ",),
    "xz": ("X", "Z"),
    "x": ("X",),
    "z": ("Z",),
}
"""For each kind of noise, a qubit's independent channels, each as the letters of its exclusive errors."""
_KINDS_OF_ROUND = 3
"""There are three kinds of round: the first, an inner one and the last."""
_FEWER = "Use a smaller --repeat."


def qubit_noise(
    code: StabilizerCode,
    kind: Kind,
    *,
    measurement_noise: bool,
    sets: Sequence[tuple[int, ...]] = (),
    within: str = "listed",
) -> NoiseModel:
    """Build the model of one round of noise on a code.

    Args:
        code: The code.
        kind: The noise on each qubit, a key of `CHANNELS_OF_A_QUBIT`.
        measurement_noise: Adds an independent flip of each check's result.
        sets: Sets of qubits. Each gets an independent error for every Pauli that acts on all its qubits.
        within: How `sets` were chosen, which is only recorded.

    Returns:
        The model, with the errors on single qubits first, then those on `sets`, and then the measurement errors.
    """
    n, letters = code.num_qubits, "".join(CHANNELS_OF_A_QUBIT[kind])
    labels = [[f"q{qubit}:{letter}" for letter in "XYZ"] for qubit in range(n)]
    chosen = ["XYZ".index(letter) for letter in letters]
    singles, qubits = [own[index] for own in labels for index in chosen], [f"q{qubit}" for qubit in range(n)]
    others = list(chain.from_iterable(map(" ".join, product(*map(labels.__getitem__, members))) for members in sets))
    num_measurement_errors = code.num_checks if measurement_noise else 0
    others += [f"m{check}" for check in range(num_measurement_errors)]

    count = len(singles) + len(others)
    parameters, divisors = np.arange(count), np.ones(count, np.int64)
    if kind == "depolarizing":
        parameters = np.concatenate([np.arange(3 * n) // 3, n + np.arange(len(others))])
        divisors[: 3 * n] = 3
    size = len(CHANNELS_OF_A_QUBIT[kind][0])
    names = (*(qubits if kind == "depolarizing" else singles), *others)

    on_one = np.add.outer(3 * np.arange(n), chosen).reshape(-1, 1)
    on_several = [_every_pauli_on(np.array(list(alike))) for _, alike in groupby(sets, len)]
    factors = _as_matrix([on_one, *on_several, np.zeros((num_measurement_errors, 0), int)], 3 * n)
    paulis = single_qubit_errors(n, "XYZ")
    flips = gf2.stack(
        gf2.zeros(count - num_measurement_errors, code.num_checks),
        gf2.identity(code.num_checks)[:num_measurement_errors],
    )
    return NoiseModel(
        parameters=names,
        rates=(None,) * len(names),
        channel_names=(*(qubits if size > 1 else singles), *others),
        channel_starts=np.concatenate([np.arange(0, len(singles), size), np.arange(len(singles), count + 1)]),
        error_parameter=parameters,
        error_divisor=divisors,
        detectors=gf2.reduced_in_place(factors @ symplectic_products(paulis, code.check_matrix) + flips),
        observables=gf2.reduced_in_place(factors @ symplectic_products(paulis, code.logical_matrix)),
        readout_flips=flips,
        kind="pairs" if sets else kind,
        code=code,
        paulis=gf2.reduced_in_place(factors @ paulis),
        history=Origin(on_a_code=CodeNoise(kind, max(map(len, sets), default=1), within, measurement_noise, Rounds())),
    )


def _every_pauli_on(sets: gf2.Ints) -> gf2.Ints:
    """List the 3^w Paulis on each set of qubits, for `sets` of shape (sets, w).

    The result has a row for each error, with 3q + 0, 1 or 2 for an X, Y or Z on each qubit q of its set.
    """
    weight = sets.shape[1]
    letters = np.array(list(product(range(3), repeat=weight)))
    errors: gf2.Ints = (3 * sets[:, None] + letters).reshape(-1, weight)
    return errors


def _as_matrix(blocks: list[gf2.Ints], width: int) -> gf2.Bits:
    """Build a matrix with `width` columns, in which each row of each block lists the ones of one row."""
    columns = np.concatenate([block.ravel() for block in blocks]).astype(np.int32)
    sizes = np.repeat([block.shape[1] for block in blocks], [len(block) for block in blocks])
    starts = np.append(0, np.cumsum(sizes)).astype(np.int32)
    return sparse.csr_array((np.ones(len(columns), np.uint8), columns, starts), (len(sizes), width))


# The sets of qubits that `weight` and `within` name


def sets_up_to(code: StabilizerCode, weight: int, within: str, *, rounds: int, lighter: int) -> list[tuple[int, ...]]:
    """List the sets of 2 to `weight` qubits that get errors of their own, the smaller sets first.

    `within` is one of `WITHIN`. The errors are counted first, for `rounds` rounds that each have `lighter` other errors
    too. If they are too many, the TooLargeError says which weight or number of rounds would fit.
    """
    regions = _regions(code, within)
    count, fitting, is_exact = _count_errors(regions, weight, rounds, lighter)
    if count > limits.ERRORS:
        shown = "more than 10^18" if count > _TOO_MANY_TO_SAY else f"{'at least ' * (not is_exact)}{count:,}"
        remedy = f"The largest weight that fits is {fitting}" if lighter * rounds <= limits.ERRORS else "No weight fits"
        # Another way is offered only if it is known to fit.
        with suppress(TooLargeError):
            if within == "all" and _count_errors(_regions(code, "checks"), weight, rounds, lighter)[0] <= limits.ERRORS:
                remedy += "; or use --within checks"
        if is_exact and (most_rounds := limits.ERRORS // (count // rounds)):
            remedy += f"; or use a smaller --repeat, of at most {most_rounds}"
        raise TooLargeError(f"too large: {shown} errors, and the limit is {limits.ERRORS:,}. {remedy}.")
    return [members for size in _sizes(regions, weight) for members in sorted(set(_subsets(regions, size)))]


def _regions(code: StabilizerCode, within: str) -> list[tuple[int, ...]]:
    """Return the groups of qubits within which a set must lie: those of each check, or one group of all."""
    n = code.num_qubits
    if within == "all":
        return [tuple(range(n))]
    return list({tuple(sorted({column % n for column in row})) for row in gf2.supports(code.check_matrix)})


def _sizes(regions: list[tuple[int, ...]], weight: int) -> range:
    """Return the sizes of sets, from 2 to `weight`, that fit in some region."""
    return range(2, min(weight, max(map(len, regions))) + 1)


def _count_errors(regions: list[tuple[int, ...]], weight: int, rounds: int, lighter: int) -> tuple[int, int, bool]:
    """Return the number of errors in all rounds, the largest weight that fits, and whether that number is exact.

    If it is not exact, it is a lower bound.
    """
    count, fitting, is_exact = lighter * rounds, 1, True
    for size in _sizes(regions, weight):
        found, is_whole = _count_sets(regions, size, room=(limits.ERRORS - count) // (rounds * 3**size))
        count, is_exact = count + rounds * 3**size * found, is_exact and is_whole
        fitting += count <= limits.ERRORS
        if count > _TOO_MANY_TO_SAY:
            return count, fitting, False
    return count, fitting, is_exact


def _subsets(regions: list[tuple[int, ...]], size: int) -> Iterator[tuple[int, ...]]:
    for region in regions:
        yield from combinations(region, size)


def _count_sets(regions: list[tuple[int, ...]], size: int, room: int) -> tuple[int, bool]:
    """Count the distinct sets of `size` qubits within the regions, and say whether the count is exact.

    The count may stop at a lower bound once that is past `room`.
    """
    regions = [region for region in regions if len(region) >= size]
    each = [comb(len(region), size) for region in regions]
    if len(each) == 1:
        return each[0], True
    if sum(each) <= _SETS_TO_COUNT:
        return len(set(_subsets(regions, size))), True
    found, listed = set[tuple[int, ...]](), 0
    for region, own in zip(regions, each, strict=True):
        if max(len(found), own) > room:
            return max(len(found), *each), False
        found.update(combinations(region, size))
        listed += own
        limits.require(listed, _SETS_TO_LIST, "sets of qubits within checks", "Use a lower --weight.")
    return len(found), True


# Repeated rounds


def repeated(model: NoiseModel, rounds: Rounds) -> NoiseModel:
    """Repeat a code's one-round model in rounds that share its rates.

    A detector is the change in a check's result since the round before. So a data error flips detectors of its own
    round only, while a measurement error also flips its check's detector in the next round.
    """
    if rounds == model.rounds:
        return model
    noisy, read = rounds.noisy, rounds.read
    limits.require(noisy * model.num_errors, limits.ERRORS, "errors", _FEWER)
    limits.require(read * model.num_detectors, limits.DETECTORS, "detectors", _FEWER)

    def in_each_round(bits: gf2.Bits, delay: int) -> gf2.Bits:
        return sparse.kron(sparse.eye_array(noisy, read, k=delay, dtype=np.uint8), bits, format="csr")

    def again(bits: gf2.Bits) -> gf2.Bits:
        return gf2.reduced(sparse.kron(np.ones((noisy, 1), np.uint8), bits, format="csr"))

    echoes = in_each_round(model.readout_flips, 1)
    starts = np.add.outer(np.arange(noisy) * model.num_errors, model.channel_starts[:-1])
    return replace(
        model,
        channel_names=model.channel_names * noisy,
        channel_starts=np.append(starts, noisy * model.num_errors),
        error_parameter=np.tile(model.error_parameter, noisy),
        error_divisor=np.tile(model.error_divisor, noisy),
        detectors=gf2.reduced(in_each_round(model.detectors, 0) + echoes),
        observables=again(model.observables),
        readout_flips=gf2.reduced(in_each_round(model.readout_flips, 0) + echoes),
        paulis=None if model.paulis is None else again(model.paulis),
        rounds=rounds,
    )


def one_round(model: NoiseModel) -> NoiseModel:
    """Undo `repeated`: return the model of a single round, keeping any ties that were made since."""
    if model.rounds == Rounds():
        return model
    errors, channels = (count // model.rounds.noisy for count in (model.num_errors, model.num_channels))
    checks = model.num_detectors // model.rounds.read
    return replace(
        model,
        channel_names=model.channel_names[:channels],
        channel_starts=model.channel_starts[: channels + 1],
        error_parameter=model.error_parameter[:errors],
        error_divisor=model.error_divisor[:errors],
        detectors=model.detectors[:errors, :checks],
        observables=model.observables[:errors],
        readout_flips=model.readout_flips[:errors, :checks],
        paulis=None if model.paulis is None else model.paulis[:errors],
        rounds=Rounds(),
    )


def with_few_rounds(model: NoiseModel) -> NoiseModel:
    """Return a repeated model with at most three noisy rounds.

    All inner rounds are alike, so the shorter model has the same attenuations W(v) of docs/theory.md. Where no
    eigenvalue is zero, it therefore has the same twins.
    """
    if model.rounds.noisy <= _KINDS_OF_ROUND:
        return model
    return repeated(one_round(model), model.rounds._replace(noisy=_KINDS_OF_ROUND))


def last_measurement_errors(model: NoiseModel) -> gf2.Bits:
    """Return a matrix of shape (errors, checks) with the checks whose last result each error makes wrong.

    Detectors are changes of results, so this is the sum of `readout_flips` over the rounds.
    """
    if model.rounds.read == 1:
        return model.readout_flips
    over_rounds = sparse.vstack([gf2.identity(model.num_detectors // model.rounds.read)] * model.rounds.read)
    return gf2.reduced(model.readout_flips @ over_rounds)
