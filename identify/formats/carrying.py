"""Carries stored rates to a model that names them otherwise: one of another length, or of a later format version."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qecid.identify.errors import InputError, quoted
from qecid.identify.formats.rate_files import NamedRate, RateFile
from qecid.identify.model import NoiseModel
from qecid.identify.noise import has_other_names_in_version_1, place_and_depth, tied_by, version_1_sources
from qecid.identify.text import counted, printable

_MOST_NAMED = 20
# The members of a tied rate come back from a file with some rounding.
_ALIKE = 1 + 1e-6


class Carried(NamedTuple):
    rates: list[NamedRate]
    """Any that were not understood keep their names, for the caller to refuse."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def carried_to(model: NoiseModel, stored: RateFile) -> Carried:
    keys, rates = model.history.keys, _respelled(model, stored.rates)
    if stored.model is not None and model.kind == "dem" and keys:
        rates = _tied_alike(stored.model, keys)
    if "parts" in keys:
        return _from_another_length(model, rates)
    has_unknown_names = any(one.name not in model.index for one in rates)
    if has_other_names_in_version_1(model) and (stored.version == 1 or (stored.version is None and has_unknown_names)):
        with suppress(InputError):  # version 1 had no model of this target
            return _from_version_1(model, rates)
    return Carried(rates)


def _respelled(model: NoiseModel, rates: list[NamedRate]) -> list[NamedRate]:
    """Letter case and spacing do not matter, nor does the order of detectors, unless two names differ only so."""
    if all(one.name in model.index for one in rates):
        return rates
    known: dict[str, str | None] = {}
    for name in model.parameters:
        known[_spelling(name)] = None if _spelling(name) in known else name
    return [
        one if one.name in model.index else one._replace(name=known.get(_spelling(one.name)) or one.name)
        for one in rates
    ]


def _spelling(name: str) -> str:
    words = printable(name).lower().split()
    return " ".join(sorted(words) if all(re.fullmatch("[dl][0-9]+", word) for word in words) else words)


def _tied_alike(stored: NoiseModel, keys: tuple[str, ...]) -> list[NamedRate]:
    """A detector error model names errors, and not their ties."""
    tied, rates = tied_by(stored, keys), dict[str, NamedRate]()
    for name, rate, number in zip(stored.parameters, stored.rates, tied.error_parameter.tolist(), strict=True):
        first = rates.setdefault(tied.parameters[number], NamedRate(tied.parameters[number], rate or Fraction(0), name))
        if max(first.rate, rate or 0) > _ALIKE * min(first.rate, rate or 0):
            raise InputError(
                f"{first.place} and {name} have different rates, which --tie-by {','.join(keys)} makes one. "
                "Give a fit that was made with this tie, or leave the tie out."
            )
    return list(rates.values())


def _from_version_1(model: NoiseModel, rates: list[NamedRate]) -> Carried:
    old_names, sources = version_1_sources(model)
    stored = {one.name: one for one in rates}
    if len(stored) < len(rates):
        return Carried(rates)
    chosen = {
        new: next((old for old in olds if old in stored), None)
        for new, olds in zip(model.parameters, sources, strict=True)
    }
    carried = [stored[old]._replace(name=new) for new, old in chosen.items() if old is not None]
    known, used = set(old_names), set(chosen.values())
    notes = []
    if moved := [(old, new) for new, old in chosen.items() if old not in (None, new)]:
        example = " is now ".join(map(quoted, moved[0]))
        notes.append(f"The rates have the names of format version 1, and {len(moved):,} were carried over: {example}.")
    if lost := [name for name in stored if name in known and name not in used]:
        notes.append(f"Not used, since the circuit's model has no such rate now: {_listed(lost)}.")
    return Carried(carried + [one for one in rates if one.name not in known], tuple(notes))


def _from_another_length(model: NoiseModel, rates: list[NamedRate]) -> Carried:
    """A device's parts are the same at any length, but a short circuit may lack some, and their last basis may turn."""
    foreign = [one.name for one in rates if one.name not in model.index]
    places = {place_and_depth(name)[0] for name in model.parameters} if model.kind == "dem" else set()
    strangers = [name for name in foreign if place_and_depth(name)[0] not in places]
    if 2 * len(strangers) > len(rates):
        return Carried(rates)
    left_out = set(foreign)
    kept, warnings = [one for one in rates if one.name not in left_out], []
    if inner := _stretched(model, {one.name: one.rate for one in kept}) if model.kind == "dem" else []:
        warnings.append(
            f"The given rates lack {counted(len(inner), 'rate')} of the inner rounds, as a fit to few rounds does. "
            "Each was taken from the same place nearer to an end, in the proportion of the target's own rates."
        )
    if foreign:
        warnings.append(f"Not used, since this target has no such part: {_listed(foreign)}.")
    return Carried(kept + inner, (), tuple(warnings))


def _stretched(model: NoiseModel, given: dict[str, Fraction]) -> list[NamedRate]:
    """Rates for the inner rounds, if `given` is a whole fit and not a few rates set by hand."""
    at_the_ends = [name for name in model.parameters if place_and_depth(name)[1] == 0]
    if 2 * sum(name in given for name in at_the_ends) < len(at_the_ends):
        return []
    donors: defaultdict[str, defaultdict[float, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name in given.keys() & model.index.keys():
        place, depth = place_and_depth(name)
        donors[place][depth].append(name)
    own, found = model.float_rates, []
    for name in model.parameters:
        place, depth = place_and_depth(name)
        if name not in given and depth > 0 and place in donors:
            nearest = donors[place][max(donors[place])]
            stored = float(np.mean([float(given[donor]) for donor in nearest]))
            proportion = own[model.index[name]] / max(np.mean([own[model.index[donor]] for donor in nearest]), 1e-300)
            found.append(NamedRate(name, Fraction(min(stored * (proportion if 0 < proportion < 100 else 1), 0.5))))
    return found


def _listed(names: Collection[str]) -> str:
    rest = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(quoted, list(names)[:_MOST_NAMED])) + rest
