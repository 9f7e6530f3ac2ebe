"""Flips that look alike, which let a model with millions of heavy errors be verified through a small one.

A *flip* here is a rate whose errors are each a channel of their own. Flips with the same syndromes form a *class*.
The syndromes depend on a class only through the sum of its attenuations w = −ln(1 − 2θ), so two of its members show
all that it can do. A class is *isolated* if no other rate touches its syndromes: it then adds exactly 1 to the rank,
and needs no algebra. `Reduction` sets such flips aside, and puts them back into the verdict on what is left.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2
from qecid.identify import ranks
from qecid.identify.attenuations import spans_of, uniform_of
from qecid.identify.combinations import Combination, log_size
from qecid.identify.expressions import float_log
from qecid.identify.twins import Twin, plain_point
from qecid.identify.verification import Verification
from qecid.model.code_noise import last_misreads
from qecid.model.noise_model import NoiseModel, Point, submodel

_Item = TypeVar("_Item")
_Mask = NDArray[np.bool_]
_ONE, _TWO = Fraction(1), Fraction(2)


class Reduction:
    """A model, and `small`, the model of its `kept` parameters."""

    def __init__(self, model: NoiseModel) -> None:
        self.model = model
        self._first, self._is_invisible, self._is_isolated = _classes(model)
        self._sizes = np.bincount(self._first, minlength=model.num_parameters)[self._first]
        self._is_kept = self._choose()
        self.small, self.kept = submodel(model, np.flatnonzero(self._is_kept[model.error_parameter]))
        # The members of each class stand together here, in their order.
        self._by_class = np.argsort(self._first, kind="stable")
        self._starts = np.searchsorted(self._first[self._by_class], np.arange(model.num_parameters + 1))

    def _choose(self) -> _Mask:
        """Keep two members of each class that is not isolated, and one that needs another correction, if any does.

        Three isolated classes stay too: the first of all, so that the small model is never empty; the first that has
        two members, which may give the twin; and the first in which corrections differ, which misleads a decoder.
        """
        model, first = self.model, self._first
        later = np.flatnonzero(first != np.arange(len(first)))
        corrections = gf2.equal_rows(gf2.join(model.detectors, model.observables, last_misreads(model)))
        corrected = gf2.equal_rows(_by_parameter(model, corrections))
        unlike = later[corrected[later] != corrected[first[later]]]
        is_kept, is_class_kept = first == np.arange(len(first)), ~self._is_isolated
        is_class_kept[0] = True
        for members in (later, unlike):
            is_kept[members[np.unique(first[members], return_index=True)[1]]] = True
            is_class_kept[first[members[self._is_isolated[members]][:1]]] = True
        kept: _Mask = is_kept & is_class_kept[first]
        return kept

    def restored(self, result: Verification, point: Point | None) -> Verification:
        """Turn the verdict on the small model into that on the whole, at a point with positive eigenvalues."""
        model, names = self.model, self.model.parameters
        gained = int(np.count_nonzero(self._is_first_of_dropped_class))
        rank, generic_rank = (None if own is None else own + gained for own in (result.rank, result.generic_rank))
        plain, family, twin = plain_point(model), result.family, result.twin
        if twin:
            others = dict(zip(names, point if point and family else plain, strict=True))
            others.update(twin.a)
            twin = Twin(others, others | twin.b)
        if family:
            a, b = (self._spread(side, point or plain) for side in (family.a, family.b))
            family = replace(family, a=a, b=b, moving=[self.kept[position] for position in family.moving])
        result = replace(
            result,
            model=model,
            point=dict(zip(names, point, strict=True)) if point else None,
            rank=rank,
            generic_rank=generic_rank,
            failure_bound=result.failure_bound and ranks.failure_bound(model, generic_rank or 0),
            twin=twin,
            family=family,
            movable=tuple(self.in_doubt(result.movable).tolist()),
        )
        if rank is None:
            return result
        return replace(
            result,
            unidentifiable=self._names(self.in_doubt(map(self.small.index.__getitem__, result.unidentifiable))),
            invisible=self._names(self._with_classmates(map(self.small.index.__getitem__, result.invisible))),
            confused=self._groups(result.confused),
            combinations=self._combinations(result.combinations, point),
            null_space=self._null_space(result.null_space, point),
        )

    def in_doubt(self, positions: Iterable[int]) -> gf2.Ints:
        """These parameters of the small model with their classes, and all the confused flips that were set aside."""
        is_in_doubt = ~self._is_kept & (self._sizes > 1) & self._is_isolated
        is_in_doubt[self._with_classmates(positions)] = True
        return np.flatnonzero(is_in_doubt)

    @cached_property
    def _is_first_of_dropped_class(self) -> _Mask:
        is_first: _Mask = self._first == np.arange(len(self._first))
        return is_first & ~self._is_kept

    @cached_property
    def _dropped_groups(self) -> gf2.Ints:
        """The first member of each confused class that the small model lacks."""
        return np.flatnonzero(self._is_first_of_dropped_class & (self._sizes > 1))

    def _members(self, first: int) -> gf2.Ints:
        return self._by_class[self._starts[first] : self._starts[first + 1]]

    def _with_classmates(self, positions: Iterable[int]) -> gf2.Ints:
        """From positions in the small model to the sorted parameters of the whole that they stand for."""
        firsts = {int(self._first[self.kept[position]]) for position in positions}
        return np.sort(np.concatenate([np.zeros(0, np.int64), *map(self._members, firsts)]))

    def _names(self, parameters: gf2.Ints) -> tuple[str, ...]:
        return tuple(map(self.model.parameters.__getitem__, parameters.tolist()))

    def _spread(self, own: Point, others: Point) -> Point:
        rates = list(others)
        for parameter, rate in zip(self.kept, own, strict=True):
            rates[parameter] = rate
        return tuple(rates)

    def _groups(self, confused: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        grown = [self._with_classmates(map(self.small.index.__getitem__, group)) for group in confused]
        groups = {int(group[0]): self._names(group) for group in grown}
        is_dropped = np.isin(self._first[self._by_class], self._dropped_groups)
        names = self._names(self._by_class[is_dropped])
        ends = pairwise([0, *np.cumsum(self._sizes[self._dropped_groups]).tolist()])
        groups.update(zip(self._dropped_groups.tolist(), (names[start:end] for start, end in ends), strict=True))
        return tuple(map(groups.__getitem__, sorted(groups)))

    def _combinations(self, own: Sequence[Combination], point: Point | None) -> Sequence[Combination]:
        """The small model's combinations and one sum for each dropped class, in the order that the whole would have."""
        members = [self._with_classmates(map(self.small.index.__getitem__, one.parameters)).tolist() for one in own]
        order = sorted(range(len(own)), key=members.__getitem__)
        firsts = np.append([members[i][0] for i in order], self._dropped_groups)
        sizes = np.append([len(members[i]) for i in order], self._sizes[self._dropped_groups])
        positions = np.lexsort((firsts, sizes if uniform_of(self.small) else sizes == 1))
        return _OnDemand(partial(self._combination, [own[i] for i in order], point), positions)

    def _combination(self, own: Sequence[Combination], point: Point | None, position: int) -> Combination:
        names = self.model.parameters
        if position >= len(own):
            members = self._members(self._dropped_groups[position - len(own)]).tolist()
            terms = tuple((_ONE, f"w({names[p]})") for p in members)
            logarithms = tuple((_ONE, ((p, _TWO),)) for p in members)
            found = Combination(terms, tuple(names[p] for p in members), logarithms=logarithms)
            return self._valued(found, point, is_one_flip=True) if point else found
        small = own[position]
        # Every term of a flip is joined by those of its classmates, with the same weight.
        labels = {f"w({name})": self.kept[self.small.index[name]] for name in small.parameters}
        placed = [(labels.get(label, -1), weight, label) for weight, label in small.terms]
        placed += [(p, weight, f"w({names[p]})") for first, weight, _ in placed for p in self._set_aside(first)]
        logs = [(power, tuple((self.kept[p], slope) for p, slope in form)) for power, form in small.logarithms]
        logs += [(power, ((p, _TWO),)) for power, form in logs for p in self._set_aside(form[0][0])]
        found = Combination(
            tuple((weight, label) for _, weight, label in sorted(placed, key=lambda term: term[0])),
            self._names(self._with_classmates(map(self.small.index.__getitem__, small.parameters))),
            logarithms=tuple(logs),
        )
        return self._valued(found, point, is_one_flip=small.probability is not None) if point else found

    def _set_aside(self, first: int) -> list[int]:
        """The members that the small model lacks, of the class that starts with this parameter, if one does."""
        members = self._members(first)
        lacking: list[int] = members[~self._is_kept[members]].tolist() if first >= 0 else []
        return lacking

    def _valued(self, combination: Combination, point: Point, *, is_one_flip: bool) -> Combination:
        powers, forms = zip(*combination.logarithms, strict=True)
        eigenvalues = [_ONE - sum(slope * point[p] for p, slope in form) for form in forms]
        if uniform_of(self.small):
            logs = [float_log(form, {p: float(point[p]) for p, _ in form}) for form in forms]
        else:
            logs = [-log_size(eigenvalue) for eigenvalue in eigenvalues]
        value = math.fsum(float(power) * log for power, log in zip(powers, logs, strict=True))
        probability = (1 - math.prod(eigenvalues, start=_ONE)) / 2 if is_one_flip else None
        return replace(combination, value=value, probability=probability)

    def _null_space(self, own: Sequence[dict[str, Fraction]], point: Point | None) -> Sequence[dict[str, Fraction]]:
        """Each flip that was set aside adds one null vector, unless it is the first of its class."""
        added = np.flatnonzero(~self._is_kept & ~self._is_first_of_dropped_class)
        return _OnDemand(partial(self._null_vector, own, point), np.append(np.arange(-len(own), 0), added))

    def _null_vector(self, own: Sequence[dict[str, Fraction]], point: Point | None, key: int) -> dict[str, Fraction]:
        """A negative key counts in the small model's basis. Any other is a flip, which trades with its class."""
        if key < 0:
            return own[key]
        names, first, rates = self.model.parameters, int(self._first[key]), point or self._random_point
        if self._is_invisible[key]:
            return {names[key]: _ONE}
        return {names[key]: _ONE, names[first]: -(1 - 2 * rates[first]) / (1 - 2 * rates[key])}

    @cached_property
    def _random_point(self) -> Point:
        """A random point that agrees with the one at which the small model's null space was found."""
        drawn = ranks.random_point(self.model)
        return self._spread(ranks.random_point(self.small), [drawn[p] for p in range(len(drawn))])


def _classes(model: NoiseModel) -> tuple[gf2.Ints, _Mask, _Mask]:
    """For each parameter: the first of its class, whether it is an invisible flip, and whether it is isolated.

    A parameter that is no flip is a class by itself, and is never isolated.
    """
    spans, count = spans_of(model), model.num_parameters
    channel, parameter = model.error_channel, model.error_parameter
    is_lone = (np.diff(model.channel_starts)[channel] == 1) & (model.error_divisor == 1)
    has_syndrome = is_lone & (np.diff(spans.row_starts)[channel] > 0)
    syndromes = np.zeros(model.num_errors, np.int64)
    syndromes[has_syndrome] = spans.rows[spans.row_starts[channel[has_syndrome]]]
    table = _by_parameter(model, syndromes)
    is_flip = np.bincount(parameter[~is_lone], minlength=count) == 0
    is_invisible = is_flip & (np.bincount(parameter[has_syndrome], minlength=count) == 0)
    # Ties can give a rate one syndrome twice, and then it counts twice in the sum, unlike its look-alikes.
    is_flip &= is_invisible | (np.diff(table.indptr) == np.bincount(parameter))
    first, flips = np.arange(count), np.flatnonzero(is_flip)
    first[flips] = flips[gf2.equal_rows(table[flips])]

    # A syndrome belongs to one class alone if every channel that spans it is a flip of that class.
    owners = first[parameter[model.channel_starts[:-1]]].repeat(np.diff(spans.row_starts))
    one_owner = np.zeros(spans.num_syndromes, np.int64)
    one_owner[spans.rows] = owners
    is_shared = np.zeros(spans.num_syndromes, bool)
    is_shared[spans.rows[one_owner[spans.rows] != owners]] = True
    is_isolated = is_flip & ~is_invisible & (np.bincount(parameter[is_shared[syndromes]], minlength=count) == 0)
    return first, is_invisible, is_isolated


def _by_parameter(model: NoiseModel, labels: gf2.Ints) -> gf2.Bits:
    """The matrix [parameter, label] with a one wherever some error of the parameter has the label."""
    shape = model.num_parameters, int(labels.max()) + 1
    return sparse.csr_array((np.ones(len(labels), bool), (model.error_parameter, labels)), shape).astype(np.uint8)


class _OnDemand(Sequence[_Item]):
    """A sequence whose items are made from their keys when they are read, since few of a million ever are."""

    def __init__(self, make: Callable[[int], _Item], keys: gf2.Ints) -> None:
        self._make, self._keys = make, keys

    def __len__(self) -> int:
        return len(self._keys)

    def __getitem__(self, index: Any) -> Any:
        keys = self._keys[index]
        return _OnDemand(self._make, keys) if isinstance(index, slice) else self._make(int(keys))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and tuple(self) == tuple(other)

    def __hash__(self) -> int:
        return hash(tuple(self))
