"""Whether the syndromes determine all that a decoder needs, near a point and far from it."""

import numpy as np

from qecid.identify import walsh
from qecid.identify.channels import channels_of, likely_channels, probabilities, submodel
from qecid.identify.engines import dense, spans_of
from qecid.identify.errors import TooLargeError
from qecid.identify.model import NoiseModel, Point
from qecid.identify.verifier.analysis import Analysis, with_corrections
from qecid.identify.verifier.twins import Family


def is_served_globally(analysis: Analysis, point: Point | None) -> bool | None:
    """For a decoder that is served near `point`: whether it is among all rates with positive eigenvalues, too.

    Where every block is free, all rates with one syndrome distribution form a connected set of constant rank, so what
    does not change locally does not change on it. Otherwise only uniqueness proves it, and only a twin refutes it.
    """
    model, structure = analysis.model, analysis.structure
    if not (model.observables.nnz or model.readout_flips.nnz):
        return True
    if structure and (structure.is_all_free or structure.is_globally_unique()):
        return True if point is None or has_positive_eigenvalues(model, point) else None
    family = analysis.distant_family
    return False if family and _needs_other_corrections(model, family) else None


def has_positive_eigenvalues(model: NoiseModel, point: Point) -> bool:
    for index in likely_channels(model, point):
        channel = spans_of(model)[index]
        if min(walsh.eigenvalues(channel.size, channel.syndromes, probabilities(model, index, point))) <= 0:
            return False
    return True


def _needs_other_corrections(model: NoiseModel, family: Family) -> bool:
    """True only with a proof. The rates are small, so the channels that do not change cannot hide a difference."""
    errors = np.flatnonzero(np.isin(model.error_channel, channels_of(model, family.moving)))
    part, parameters = submodel(with_corrections(model), errors)
    try:
        a, b = (dense.distribution(part, [side[p] for p in parameters]) for side in (family.a, family.b))
    except TooLargeError:
        return False
    return a != b
