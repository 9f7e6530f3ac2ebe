"""Flips that look alike, which let a model with millions of heavy errors be verified through a small one.

A *flip* here is a rate whose errors are each a channel of their own. Flips with the same syndromes form a *class*,
which is named by its first parameter. The syndrome distribution depends on a class only through the sum of its
attenuations w = −ln(1 − 2θ), so two of its members show all that the class can do. A class is *isolated* if no other
rate touches its syndromes: it then adds exactly 1 to the rank, and needs no algebra.

`Reduction` sets the needless flips aside, and afterwards puts them back into the verdict on what was left.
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
from qecid.identify.combinations import Combination, log_abs
from qecid.identify.expressions import minus_log_eigenvalue
from qecid.identify.twins import Twin, plain_point
from qecid.identify.verification import Verification
from qecid.model.code_noise import last_measurement_errors
from qecid.model.noise_model import NoiseModel, Point, submodel

_Item = TypeVar("_Item")
_Mask = NDArray[np.bool_]
_ONE, _TWO = Fraction(1), Fraction(2)


class Reduction:
    """A large model, and a small one that decides its verdict. Verify `small`, and give the result to `restored`.

    Attributes:
        model: The whole model.
        small: The model without the flips that were set aside.
        kept: For each parameter of `small`, its number in `model`.
    """

    def __init__(self, model: NoiseModel) -> None:
        self.model = model
        self._first, self._is_invisible, self._is_isolated = _classify_flips(model)
        self._sizes = np.bincount(self._first, minlength=model.num_parameters)[self._first]
        self._is_kept = self._choose_kept()
        self.small, self.kept = submodel(model, np.flatnonzero(self._is_kept[model.error_parameter]))
        # The parameters sorted by class. The class whose first member is p starts at `_starts[p]`.
        self._by_class = np.argsort(self._first, kind="stable")
        self._starts = np.searchsorted(self._first[self._by_class], np.arange(model.num_parameters + 1))

    def _choose_kept(self) -> _Mask:
        """Return a mask of the parameters that the small model keeps.

        A class that is not isolated keeps its first two members, and the first that needs another correction, if any
        does.

        Three isolated classes stay too: the first of all, so that the small model is never empty; the first that has
        two members, which may give the twin; and the first in which corrections differ, which misleads a decoder.
        """
        model, first = self.model, self._first
        later = np.flatnonzero(first != np.arange(len(first)))
        corrections = gf2.equal_rows(gf2.join(model.detectors, model.observables, last_measurement_errors(model)))
        corrected = gf2.equal_rows(_labels_by_parameter(model, corrections))
        unlike = later[corrected[later] != corrected[first[later]]]
        is_kept, is_class_kept = first == np.arange(len(first)), ~self._is_isolated
        is_class_kept[0] = True
        for members in (later, unlike):
            is_kept[members[np.unique(first[members], return_index=True)[1]]] = True
            is_class_kept[first[members[self._is_isolated[members]][:1]]] = True
        kept: _Mask = is_kept & is_class_kept[first]
        return kept

    def restored(self, result: Verification, point: Point | None) -> Verification:
        """Turn the verdict on the small model into the verdict on the whole model.

        Args:
            result: The verification of `small`.
            point: The rates of the whole model, which must have positive eigenvalues; or None for generic rates.
        """
        model, names = self.model, self.model.parameters
        gained = int(np.count_nonzero(self._is_first_of_dropped_class))
        rank, generic_rank = (None if own is None else own + gained for own in (result.rank, result.generic_rank))
        plain, family, twin = plain_point(model), result.family, result.twin
        if twin:
            others = dict(zip(names, point if point and family else plain, strict=True))
            others.update(twin.a)
            twin = Twin(others, others | twin.b)
        if family:
            a, b = (self._spread_over_whole(side, point or plain) for side in (family.a, family.b))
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
            confused=self._confused_groups(result.confused),
            combinations=self._combinations(result.combinations, point),
            null_space=self._null_space(result.null_space, point),
        )

    def in_doubt(self, positions: Iterable[int]) -> gf2.Ints:
        """Extend a set of doubtful parameters from the small model to the whole.

        Returns:
            The sorted parameters of the whole model that are in a class with one of `positions` (parameters of the
                small model), or that were set aside from an isolated class with several members.
        """
        is_in_doubt = ~self._is_kept & (self._sizes > 1) & self._is_isolated
        is_in_doubt[self._with_classmates(positions)] = True
        return np.flatnonzero(is_in_doubt)

    @cached_property
    def _is_first_of_dropped_class(self) -> _Mask:
        """A mask of the first members of the classes that the small model lacks. Each adds 1 to the rank."""
        is_first: _Mask = self._first == np.arange(len(self._first))
        return is_first & ~self._is_kept

    @cached_property
    def _dropped_groups(self) -> gf2.Ints:
        """The first member of each class that has several members and that the small model lacks."""
        return np.flatnonzero(self._is_first_of_dropped_class & (self._sizes > 1))

    def _members(self, first: int) -> gf2.Ints:
        """Return the parameters of the class whose first member is `first`."""
        return self._by_class[self._starts[first] : self._starts[first + 1]]

    def _with_classmates(self, positions: Iterable[int]) -> gf2.Ints:
        """Return the sorted parameters of the whole model that these parameters of the small model stand for."""
        firsts = {int(self._first[self.kept[position]]) for position in positions}
        return np.sort(np.concatenate([np.zeros(0, np.int64), *map(self._members, firsts)]))

    def _names(self, parameters: gf2.Ints) -> tuple[str, ...]:
        return tuple(map(self.model.parameters.__getitem__, parameters.tolist()))

    def _spread_over_whole(self, own: Point, others: Point) -> Point:
        """Return rates for the whole model: `own` for the kept parameters, and `others` for the rest."""
        rates = list(others)
        for parameter, rate in zip(self.kept, own, strict=True):
            rates[parameter] = rate
        return tuple(rates)

    def _confused_groups(self, confused: Sequence[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        """Extend the small model's groups of confused rates by their classmates, and add the dropped classes."""
        grown = [self._with_classmates(map(self.small.index.__getitem__, group)) for group in confused]
        groups = {int(group[0]): self._names(group) for group in grown}
        is_dropped = np.isin(self._first[self._by_class], self._dropped_groups)
        names = self._names(self._by_class[is_dropped])
        ends = pairwise([0, *np.cumsum(self._sizes[self._dropped_groups]).tolist()])
        groups.update(zip(self._dropped_groups.tolist(), (names[start:end] for start, end in ends), strict=True))
        return tuple(map(groups.__getitem__, sorted(groups)))

    def _combinations(self, own: Sequence[Combination], point: Point | None) -> Sequence[Combination]:
        """List the small model's combinations and one sum for each dropped class, as the whole would order them."""
        members = [self._with_classmates(map(self.small.index.__getitem__, one.parameters)).tolist() for one in own]
        order = sorted(range(len(own)), key=members.__getitem__)
        firsts = np.append([members[i][0] for i in order], self._dropped_groups)
        sizes = np.append([len(members[i]) for i in order], self._sizes[self._dropped_groups])
        positions = np.lexsort((firsts, sizes if uniform_of(self.small) else sizes == 1))
        return _OnDemand(partial(self._combination, [own[i] for i in order], point), positions)

    def _combination(self, own: Sequence[Combination], point: Point | None, position: int) -> Combination:
        """Build one combination of the whole model. Positions past the end of `own` stand for dropped classes."""
        names = self.model.parameters
        if position >= len(own):
            members = self._members(self._dropped_groups[position - len(own)]).tolist()
            terms = tuple((_ONE, f"w({names[p]})") for p in members)
            logarithms = tuple((_ONE, ((p, _TWO),)) for p in members)
            found = Combination(terms, tuple(names[p] for p in members), logarithms=logarithms)
            return self._with_value(found, point, is_one_flip=True) if point else found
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
        return self._with_value(found, point, is_one_flip=small.probability is not None) if point else found

    def _set_aside(self, first: int) -> list[int]:
        """Return the members that the small model lacks, of the class that starts with `first`, if one does."""
        members = self._members(first)
        lacking: list[int] = members[~self._is_kept[members]].tolist() if first >= 0 else []
        return lacking

    def _with_value(self, combination: Combination, point: Point, *, is_one_flip: bool) -> Combination:
        """Fill in a combination's value at `point`, and its probability if it acts as one equivalent flip."""
        powers, forms = zip(*combination.logarithms, strict=True)
        eigenvalues = [_ONE - sum(slope * point[p] for p, slope in form) for form in forms]
        if uniform_of(self.small):
            logs = [minus_log_eigenvalue(form, {p: float(point[p]) for p, _ in form}) for form in forms]
        else:
            logs = [-log_abs(eigenvalue) for eigenvalue in eigenvalues]
        value = math.fsum(float(power) * log for power, log in zip(powers, logs, strict=True))
        probability = (1 - math.prod(eigenvalues, start=_ONE)) / 2 if is_one_flip else None
        return replace(combination, value=value, probability=probability)

    def _null_space(self, own: Sequence[dict[str, Fraction]], point: Point | None) -> Sequence[dict[str, Fraction]]:
        """Extend the null space by one vector for each flip that was set aside and is not the first of its class."""
        added = np.flatnonzero(~self._is_kept & ~self._is_first_of_dropped_class)
        return _OnDemand(partial(self._null_vector, own, point), np.append(np.arange(-len(own), 0), added))

    def _null_vector(self, own: Sequence[dict[str, Fraction]], point: Point | None, key: int) -> dict[str, Fraction]:
        """Build one null vector of the whole model.

        A negative key counts from the end of the small model's basis. Any other key is a flip that was set aside, which
        trades its rate against the first member of its class.
        """
        if key < 0:
            return own[key]
        names, first, rates = self.model.parameters, int(self._first[key]), point or self._random_point
        if self._is_invisible[key]:
            return {names[key]: _ONE}
        # The sum of attenuations stays the same if dθ/(1 − 2θ) cancels between the two flips.
        return {names[key]: _ONE, names[first]: -(1 - 2 * rates[first]) / (1 - 2 * rates[key])}

    @cached_property
    def _random_point(self) -> Point:
        """A random point that agrees with the one at which the small model's null space was found."""
        drawn = ranks.random_point(self.model)
        return self._spread_over_whole(ranks.random_point(self.small), [drawn[p] for p in range(len(drawn))])


def _classify_flips(model: NoiseModel) -> tuple[gf2.Ints, _Mask, _Mask]:
    """Sort the flips into classes. A parameter that is no flip is a class by itself, and is never isolated.

    Returns:
        Three arrays over the parameters: the first member of the class; whether the parameter is a flip without a
            syndrome; and whether its class is isolated.
    """
    spans, count = spans_of(model), model.num_parameters
    channel, parameter = model.error_channel, model.error_parameter
    is_lone = (np.diff(model.channel_starts)[channel] == 1) & (model.error_divisor == 1)
    has_syndrome = is_lone & (np.diff(spans.row_starts)[channel] > 0)
    syndromes = np.zeros(model.num_errors, np.int64)
    syndromes[has_syndrome] = spans.rows[spans.row_starts[channel[has_syndrome]]]
    table = _labels_by_parameter(model, syndromes)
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


def _labels_by_parameter(model: NoiseModel, labels: gf2.Ints) -> gf2.Bits:
    """Return the matrix [parameter, label] with a one wherever some error of the parameter has the label."""
    shape = model.num_parameters, int(labels.max()) + 1
    return sparse.csr_array((np.ones(len(labels), bool), (model.error_parameter, labels)), shape).astype(np.uint8)


class _OnDemand(Sequence[_Item]):
    """A sequence whose items are built from their keys when they are read, since few of a million ever are."""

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
