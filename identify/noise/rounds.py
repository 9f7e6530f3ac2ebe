"""A code's noise repeated in rounds that share their rates."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from qecid.identify import gf2, limits
from qecid.identify.model import NoiseModel
from qecid.identify.records import Rounds

# The first, an inner one and the last.
_KINDS_OF_ROUND = 3
_FEWER = "Use a smaller --repeat."


def repeated(model: NoiseModel, rounds: Rounds) -> NoiseModel:
    """A detector is the change of a reading, so a misread check also flips its detector in the next round."""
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
    """The model that was repeated, with the ties that came after."""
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
    """It has the same W(v), since all inner rounds are alike: so the same twins, where no eigenvalue is zero."""
    if model.rounds.noisy <= _KINDS_OF_ROUND:
        return model
    return repeated(one_round(model), model.rounds._replace(noisy=_KINDS_OF_ROUND))


def last_misreads(model: NoiseModel) -> gf2.Bits:
    """For each error, the checks that it leaves misread at the end."""
    if model.rounds.read == 1:
        return model.readout_flips
    over_rounds = sparse.vstack([gf2.identity(model.num_detectors // model.rounds.read)] * model.rounds.read)
    return gf2.reduced(model.readout_flips @ over_rounds)
