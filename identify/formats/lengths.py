"""Carries rates that are tied by parts to another number of rounds."""

from collections import Counter, defaultdict
from collections.abc import Collection
from fractions import Fraction

import numpy as np

from qecid.identify.errors import quoted
from qecid.identify.formats.rate_files import NamedRate
from qecid.identify.model import NoiseModel
from qecid.identify.noise import SHORT_WAIT, place_and_depth
from qecid.identify.text import counted, some_of

_MOST_NAMED = 20
_LARGEST_PROPORTION = 100
# A stored detector error model lacks the few errors that were fitted at 0.
_NEARLY_ALL = 0.95


def from_another_length(
    model: NoiseModel, rates: list[NamedRate], *, is_fit: bool
) -> tuple[list[NamedRate], list[str]]:
    """The rates, and warnings. A short circuit may lack some parts, and where it ends its last basis may turn."""
    given = {one.name: one for one in rates}
    foreign = [name for name in given if name not in model.index]
    places = {place_and_depth(name)[0] for name in model.parameters} if model.kind == "dem" else set()
    at_the_ends = [name for name in model.parameters if model.kind != "dem" or place_and_depth(name)[1] == 0]
    strangers = sum(place_and_depth(name)[0] not in places for name in foreign)
    is_whole_fit = 3 * sum(name in given for name in at_the_ends) >= len(at_the_ends)
    is_whole_fit |= (is_fit or len(foreign) > strangers) and len(given) > 2 * len(foreign)
    if len(given) < len(rates) or (2 * strangers > len(rates) and not is_whole_fit):
        return rates, []
    warnings = [f"Not used, since this target has no such part: {listed_names(foreign)}."] if foreign else []
    kept = {name: one for name, one in given.items() if name in model.index}
    if is_whole_fit and model.kind == "dem":
        return _completed(model, kept, foreign, warnings)
    if is_whole_fit and (waits := _waits_in_doubt(model, given)):
        warnings.append(
            f"Only one of the two circuits tells waits {SHORT_WAIT} from longer ones, so these may be other waits "
            f"than were fitted: {listed_names(waits)}."
        )
    return list(kept.values()), warnings


def listed_names(names: Collection[str]) -> str:
    return some_of([quoted(name) for name in names], _MOST_NAMED)


def _waits_in_doubt(model: NoiseModel, given: Collection[str]) -> list[str]:
    split = [name.replace(f" {SHORT_WAIT}", "") for name in {*given} ^ {*model.parameters} if SHORT_WAIT in name]
    return sorted(name for name in split if name in given and name in model.index)


def _completed(
    model: NoiseModel, kept: dict[str, NamedRate], foreign: list[str], warnings: list[str]
) -> tuple[list[NamedRate], list[str]]:
    """Errors merge near an end. So where an end has other errors than was fitted, equal names there differ too."""
    sizes, found = Counter(map(_when, model.parameters)), Counter(map(_when, kept))
    other_ends = {*map(_when, foreign), *(when for when in found if found[when] < _NEARLY_ALL * sizes[when])} - {""}
    trusted = {name: one for name, one in kept.items() if _when(name) not in other_ends}
    lacking = [
        name
        for name in model.parameters
        if name not in trusted and (place_and_depth(name)[1] > 0 or _when(name) in other_ends)
    ]
    if not lacking:
        return list(kept.values()), warnings
    by_place: defaultdict[str, list[NamedRate]] = defaultdict(list)
    for name, one in (trusted or kept).items():
        by_place[place_and_depth(name)[0]].append(one)
    overall = _Scale(model, list((trusted or kept).values()))
    scales = {place: _Scale(model, _deepest(donors)) for place, donors in by_place.items()}
    lent = [scales.get(place_and_depth(name)[0], overall).rate_for(name) for name in lacking]
    why = "ends otherwise than the fit did" if other_ends else "has inner rounds that the fit lacks"
    warning = (
        f"This target {why}. So {counted(len(lent), 'rate')} took the target's own values, scaled as the fit scales "
        "the same place in other rounds."
    )
    if not trusted:
        warning += " No round is alike in both, so these are rough: fit more rounds, or use --noise gates."
    return [*trusted.values(), *lent], [warning, *warnings]


def _when(name: str) -> str:
    """Like `last-1`, and empty in inner rounds."""
    place, depth = place_and_depth(name)
    return name[len(place) :].strip() if np.isfinite(depth) else ""


def _deepest(donors: list[NamedRate]) -> list[NamedRate]:
    depth = max(place_and_depth(one.name)[1] for one in donors)
    return [one for one in donors if place_and_depth(one.name)[1] == depth]


class _Scale:
    """How some stored rates compare with the target's own."""

    def __init__(self, model: NoiseModel, donors: list[NamedRate]) -> None:
        self._model = model
        self._stored = float(np.mean([float(one.rate) for one in donors]))
        self._own = float(np.mean([model.float_rates[model.index[one.name]] for one in donors]))
        self._ends = [one.interval for one in donors if one.interval]

    def rate_for(self, name: str) -> NamedRate:
        proportion = self._model.float_rates[self._model.index[name]] / max(self._own, 1e-300)
        factor = proportion if 0 < proportion < _LARGEST_PROPORTION else 1
        rate = min(self._stored * factor, 0.5)
        if not self._ends:
            return NamedRate(name, Fraction(rate))
        # Several rates now share one's error, so it is counted twice.
        low, high = (rate + 2 * factor * (np.mean(self._ends, axis=0) - self._stored)).tolist()
        return NamedRate(name, Fraction(rate), "", (low, high))
