"""How a decoder does on one error alone, beside the best that can be done: to take the likeliest with its syndrome."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse

from qecid.estimator.export import ErrorModel
from qecid.estimator.inference import Decisions, Decoder
from qecid.estimator.numerics import Array
from qecid.estimator.shots import Packed, pack, unpack
from qecid.identify import gf2

_ERRORS_TRIED = 2000
# Of the probability of all errors that matter. A sound decoder loses only those that are rarer than some pair.
_TOLERATED_LOSS = 0.01


def checked_decoder(errors: ErrorModel, build: Callable[[ErrorModel], Decoder], name: str) -> tuple[Decoder, list[str]]:
    """Built without errors that no detector sees and that usually happen: those are added to every prediction."""
    detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
    is_usual = (np.diff(detectors.indptr) == 0) & (errors.chances > 0.5)
    decoder = build(replace(errors, chances=np.where(is_usual, 1 - errors.chances, errors.chances)))
    usual_flips = pack((observables.T @ is_usual.astype(int))[None] % 2)

    def decide(packed: Packed) -> Decisions:
        decisions = decoder(packed)
        return decisions._replace(predictions=decisions.predictions ^ usual_flips)

    if (loss := _share_lost(errors, decoder)) <= _TOLERATED_LOSS:
        return decide, []
    return decide, [
        f"{name} suits this model badly: it fails on {loss:.1%} of single errors that their syndromes give away, "
        "so a better decoder may make far fewer mistakes. Try --method ml or bposd."
    ]


def _may_matter(detectors: gf2.Bits, observables: gf2.Bits) -> Array:
    """Whether each error has a syndrome, and is joined through detectors to one that flips an observable."""
    _, groups = scipy.sparse.csgraph.connected_components(sparse.block_array([[None, detectors], [detectors.T, None]]))
    of_errors = groups[: detectors.shape[0]]
    is_joined = np.isin(of_errors, of_errors[np.diff(observables.indptr) > 0])
    may_matter: Array = is_joined & (np.diff(detectors.indptr) > 0)
    return may_matter


def _share_lost(errors: ErrorModel, decoder: Decoder) -> float:
    detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
    syndromes = gf2.numbered_rows(detectors)[0]
    totals = np.bincount(syndromes, errors.chances * _may_matter(detectors, observables))
    if not totals.any():
        return 0.0
    # Evenly spaced along the cumulative probability, so that each stands for the same share of it.
    marks = (np.arange(_ERRORS_TRIED) + 0.5) / _ERRORS_TRIED * totals.sum()
    chosen, times = np.unique(np.searchsorted(np.cumsum(totals), marks), return_counts=True)
    order = np.argsort(syndromes, kind="stable")
    starts, flips = np.searchsorted(syndromes[order], np.arange(len(totals) + 1)), gf2.row_keys(observables)
    decisions = decoder(pack(detectors[order[starts[chosen]]].toarray()))
    predicted = gf2.row_keys(sparse.csr_array(unpack(decisions.predictions, observables.shape[1])))
    times = times if decisions.discarded is None else times * ~decisions.discarded
    lost = 0.0
    for index, weight, key in zip(chosen, times, predicted, strict=True):
        options = {flips[error]: errors.chances[error] for error in order[starts[index] : starts[index + 1]]}
        lost += weight * (max(options.values()) - options.get(key, 0)) / totals[index]
    return float(lost) / _ERRORS_TRIED
