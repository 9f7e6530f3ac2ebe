"""The rates that the syndromes leave free, split into groups that move independently of each other."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from qecid.identify import gf2
from qecid.identify.channels import channels_of
from qecid.identify.engines import UNIT, Form, eigenvalue_columns, spans_of, uniform_of
from qecid.identify.model import NoiseModel
from qecid.identify.questions.programs import Floats


@dataclass(frozen=True)
class Component:
    """W = attenuations · −ln(1 − slopes · θ) is fixed, and θ ≥ 0 with totals · θ ≤ 1."""

    parameters: gf2.Ints
    forms: list[Form]
    slopes: sparse.csr_array
    attenuations: sparse.csr_array
    totals: sparse.csr_array

    @cached_property
    def is_uniform(self) -> bool:
        """Whether each rate has its channels to itself, and one eigenvalue."""
        is_one_to_one = len(self.forms) == len(self.parameters) == self.slopes.nnz == len(set(self.slopes.indices))
        return is_one_to_one and self.totals.nnz == self.totals.shape[0]

    @cached_property
    def largest_rates(self) -> Floats:
        largest: Floats = 1 / np.maximum(self.totals.max(axis=0).toarray().ravel(), 1)
        return largest


def components_of(model: NoiseModel, unidentifiable: Collection[int]) -> list[Component]:
    """Of these rates, and of all others that share a channel with them."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    entries = 1 / model.error_divisor, (model.error_channel, model.error_parameter)
    totals = sparse.csr_array(entries, (model.num_channels, model.num_parameters))
    blocks = connected_components(totals.T @ totals, directed=False)[1]
    is_moving = np.isin(blocks, blocks[list(unidentifiable)])
    forms, attenuations = _eigenvalues(model, np.flatnonzero(is_moving).tolist())
    slopes = sparse.csr_array(
        (
            [float(c) for form in forms for _, c in form],
            [p for form in forms for p, _ in form],
            np.cumsum([0, *map(len, forms)]),
        ),
        (len(forms), model.num_parameters),
    )
    reach = sparse.vstack([abs(attenuations) @ slopes, totals], format="csr")
    labels = connected_components(sparse.bmat([[None, reach.T], [reach, None]]), directed=False)[1]
    moving = np.flatnonzero(is_moving)
    of_forms = _grouped(labels[[form[0][0] for form in forms]], np.arange(len(forms)))
    by_parameter, by_form = sparse.csc_array(totals), sparse.csc_array(attenuations)
    components = []
    for label, parameters in _grouped(labels[moving], moving).items():
        members = of_forms.get(label, np.zeros(0, int))
        matrices = (
            slopes[members][:, parameters],
            _distinct(by_form[:, members]),
            _distinct(by_parameter[:, parameters]),
        )
        components.append(Component(parameters, [forms[index] for index in members], *matrices))
    return components


def _grouped(labels: gf2.Ints, members: gf2.Ints) -> dict[int, gf2.Ints]:
    order = np.argsort(labels, kind="stable")
    distinct, starts = np.unique(labels[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(members[order], starts[1:]), strict=False))


def _distinct(matrix: sparse.csc_array) -> sparse.csr_array:
    """Without its empty and repeated rows."""
    rows = np.unique(matrix.indices, return_inverse=True)[1]
    kept = sparse.csr_array(
        sparse.csc_array((matrix.data, rows, matrix.indptr), (rows.max(initial=-1) + 1, matrix.shape[1]))
    )
    firsts = {
        (kept.indices[a:b].tobytes(), kept.data[a:b].tobytes()): row for row, (a, b) in enumerate(pairwise(kept.indptr))
    }
    return kept[np.array(list(firsts.values()), int)]


def _eigenvalues(model: NoiseModel, parameters: list[int]) -> tuple[list[Form], sparse.csr_array]:
    """The distinct eigenvalues with these parameters, and what −ln of each adds to each W(v)."""
    if uniform := uniform_of(model):
        seen = [parameter for parameter in parameters if uniform.slopes[parameter]]
        return [((p, uniform.slopes[p]),) for p in seen], sparse.csr_array(uniform.matrix[:, seen] / UNIT)
    spans = spans_of(model)
    columns = eigenvalue_columns([spans[index] for index in channels_of(model, parameters)])
    values = [float(value) for column in columns.values() for value in column.values()]
    rows, starts = [row for column in columns.values() for row in column], np.cumsum([0, *map(len, columns.values())])
    matrix = sparse.csr_array(sparse.csc_array((values, rows, starts), (spans.num_syndromes, len(columns))))
    matrix.eliminate_zeros()
    return list(columns), matrix
