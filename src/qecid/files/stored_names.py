"""Carries stored rates to a model that names them otherwise.

A fit is often used on another target than it was made for, or in a later release. `carried_to` handles these cases:

- The names are spelled differently, in case, spacing, a gate's alias or the order of detectors.
- The rates come from a detector error model, which names single errors, and the model has tied those.
- The rates are tied by parts, and the model's circuit has another number of rounds.
- The rates were fitted to several experiments, and the model is only some of them.
- The file is of format version 1 or 2, which gave some noise to other names.

Any rate that is dropped or guessed is reported in a note or a warning.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qecid.errors import InputError, quoted
from qecid.files.rate_files import NamedRate, RateFile
from qecid.files.version_1 import has_other_names_in_version_1, version_1_sources
from qecid.model.circuit_parts import SHORT_WAIT
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import plain_name
from qecid.model.parts import place_and_depth
from qecid.model.rounds import rounds_in
from qecid.model.ties import names_in_version_2, short_waits, tied_by
from qecid.model.timeline import Timeline
from qecid.text import counted, printable, some_of

_MOST_NAMED = 20
"""A message lists at most this many names."""
_LARGEST_PROPORTION = 100
"""A missing rate is scaled from stored ones only if the target makes it less than this many times as large. Beyond
that the scaling would magnify their noise too much, and their plain mean is taken.
"""
# A stored detector error model lacks the few errors that were fitted at 0.
_NEARLY_ALL = 0.95
# The members of a tied rate come back from a file with some rounding.
_SAME_RATE_RATIO = 1 + 1e-6


class Carried(NamedTuple):
    """Rates under a model's own names, with what the user should know about the renaming."""

    rates: list[NamedRate]
    """Rates that were not understood keep their names, for the caller to refuse."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def carried_to(model: NoiseModel, stored: RateFile) -> Carried:
    """Return the stored rates under the model's names, and in the model's units."""
    if stored.model is not None and model.is_joint:
        raise InputError("a .dem holds the rates of one experiment. For several, write the fit with --out fit.json.")
    if stored.model is not None and model.kind == "gates":
        return Carried(stored.rates)
    rates, notes = _from_version_2(model, _respelled(model, stored.rates), stored.version)
    carried = _to_this_target(model, stored._replace(rates=rates))
    return carried._replace(notes=(*notes, *carried.notes))


def _to_this_target(model: NoiseModel, stored: RateFile) -> Carried:
    """Carry rates across a difference in ties, in rounds or in experiments, or from format version 1."""
    keys, rates = model.history.keys, stored.rates
    if stored.model is not None and model.kind == "dem" and (keys or model.history.ties):
        rates = _tied_alike(stored.model, model)
    if "parts" in keys:
        rates = _with_own_waits(model, rates)
        kept, warnings = from_another_length(model, rates, is_fit=bool(stored.version or stored.shots))
        return Carried(kept, (), tuple(warnings))
    has_unknown_names = any(one.name not in model.index for one in rates)
    if stored.is_joint and has_unknown_names and any(one.name in model.index for one in rates):
        foreign = [one.name for one in rates if one.name not in model.index]
        note = f"Not used, since only other experiments of the fit have them: {listed_names(foreign)}."
        return Carried([one for one in rates if one.name in model.index], (note,))
    could_be_of_version_1 = (
        has_other_names_in_version_1(model) and not (model.is_joint or model.leakage) and "coords" not in keys
    )
    if could_be_of_version_1 and (stored.version == 1 or (stored.version is None and has_unknown_names)):
        with suppress(InputError):  # version 1 had no model of this target
            return _from_version_1(model, rates)
    return Carried(rates)


def _with_own_waits(model: NoiseModel, rates: list[NamedRate]) -> list[NamedRate]:
    """Rename idle rates where the fit told a short wait from a long one, and this circuit has only the short one."""
    stored = {one.name for one in rates}
    if model.is_joint or not any(SHORT_WAIT in name and name not in model.index for name in stored):
        return rates
    own = {
        in_full: name
        for name, in_full in short_waits(model).items()
        if in_full in stored and in_full not in model.index
    }
    return [one._replace(name=own.get(one.name, one.name)) for one in rates if one.name not in own.values()]


def _respelled(model: NoiseModel, rates: list[NamedRate]) -> list[NamedRate]:
    """Give each rate the model's spelling of its name.

    Case, spacing, a gate's alias and the order of detectors do not matter, unless two parameters differ only so.
    """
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
    """Reduce a name to a form that is the same for all its spellings."""
    words = plain_name(printable(name)).lower().split()
    return " ".join(sorted(words) if all(re.fullmatch("[dl][0-9]+", word) for word in words) else words)


def _tied_alike(stored: NoiseModel, model: NoiseModel) -> list[NamedRate]:
    """Turn the errors of a stored detector error model into the tied rates of `model`.

    All errors in one tie must have the same stored probability, up to rounding.
    """
    keys, untied, rates = model.history.keys, model.history.untied or model, dict[str, NamedRate]()
    if not keys or "rate" in keys:  # `rate` means the target's own rate, and not the stored one
        if strangers := [name for name in stored.parameters if name not in untied.index]:
            return [NamedRate(strangers[0], Fraction(0))]
        numbers = model.error_parameter[[untied.index[name] for name in stored.parameters]]
        names = [model.parameters[number] for number in numbers.tolist()]
    else:
        by_keys, before = tied_by(stored, keys), model.history.before_ties or model
        pairs = zip(before.error_parameter.tolist(), model.error_parameter.tolist(), strict=True)
        by_name = {before.parameters[old]: model.parameters[new] for old, new in pairs}
        names = [by_name.get(name := by_keys.parameters[number], name) for number in by_keys.error_parameter.tolist()]
    for error, rate, name in zip(stored.parameters, stored.rates, names, strict=True):
        first = rates.setdefault(name, NamedRate(name, rate or Fraction(0), error))
        if max(first.rate, rate or 0) > _SAME_RATE_RATIO * min(first.rate, rate or 0):
            tie = "--tie" if any(name in ties for ties in model.history.ties) else f"--tie-by {','.join(keys)}"
            raise InputError(
                f"{first.place} and {error} have different rates, which {tie} makes one. "
                "Give a fit that was made with this tie, or leave the tie out."
            )
    return list(rates.values())


def listed_names(names: Collection[str]) -> str:
    """Quote names for a message, and cut a long list short."""
    return some_of([quoted(name) for name in names], _MOST_NAMED)


# Rates that were fitted to another number of rounds.


def from_another_length(
    model: NoiseModel, rates: list[NamedRate], *, is_fit: bool
) -> tuple[list[NamedRate], list[str]]:
    """Carry rates that are tied by parts to a circuit with another number of rounds. Also return warnings.

    A short circuit may lack some parts, and the basis of its last round may depend on where it ends. Rates of parts
    that the model lacks are dropped. But if most are of unknown places, and they do not look like a whole fit of this
    device, they come back unchanged, for the caller to refuse.
    """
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


def _waits_in_doubt(model: NoiseModel, given: Collection[str]) -> list[str]:
    """Return the idle rates that both circuits name, but from which only one of them splits off short waits."""
    split = [name.replace(f" {SHORT_WAIT}", "") for name in {*given} ^ {*model.parameters} if SHORT_WAIT in name]
    return sorted(name for name in split if name in given and name in model.index)


def _completed(
    model: NoiseModel, kept: dict[str, NamedRate], foreign: list[str], warnings: list[str]
) -> tuple[list[NamedRate], list[str]]:
    """Fill in the rates of a detector error model that a fit of another length does not give. Also return warnings.

    Errors merge differently near the ends of a circuit. So where a round near an end has other errors than the fit had
    there, even equal names mean different things, and are not trusted. Each missing rate is the target's own, scaled as
    the fit scales the same place in its innermost rounds.
    """
    sizes, found = Counter(map(_round_in_name, model.parameters)), Counter(map(_round_in_name, kept))
    other_ends = {
        *map(_round_in_name, foreign),
        *(when for when in found if found[when] < _NEARLY_ALL * sizes[when]),
    } - {""}
    trusted = {name: one for name, one in kept.items() if _round_in_name(name) not in other_ends}
    lacking = [
        name
        for name in model.parameters
        if name not in trusted and (place_and_depth(name)[1] > 0 or _round_in_name(name) in other_ends)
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


def _round_in_name(name: str) -> str:
    """Return the round that a name ends with, like `last-1`. It is empty for the inner rounds."""
    place, depth = place_and_depth(name)
    return name[len(place) :].strip() if np.isfinite(depth) else ""


def _deepest(donors: list[NamedRate]) -> list[NamedRate]:
    """Keep the rates of the rounds that lie farthest from the circuit's ends."""
    depth = max(place_and_depth(one.name)[1] for one in donors)
    return [one for one in donors if place_and_depth(one.name)[1] == depth]


class _Scale:
    """The ratio of some stored rates, the donors, to the target's own values for them."""

    def __init__(self, model: NoiseModel, donors: list[NamedRate]) -> None:
        self._model = model
        self._stored = float(np.mean([float(one.rate) for one in donors]))
        self._own = float(np.mean([model.float_rates[model.index[one.name]] for one in donors]))
        self._ends = [one.interval for one in donors if one.interval]

    def rate_for(self, name: str) -> NamedRate:
        """Guess a missing rate as (own rate) × mean(stored donors) / mean(own donors), and at most 1/2."""
        proportion = self._model.float_rates[self._model.index[name]] / max(self._own, 1e-300)
        factor = proportion if 0 < proportion < _LARGEST_PROPORTION else 1
        rate = min(self._stored * factor, 0.5)
        if not self._ends:
            return NamedRate(name, Fraction(rate))
        # Several rates now share one's error, so it is counted twice.
        low, high = (rate + 2 * factor * (np.mean(self._ends, axis=0) - self._stored)).tolist()
        return NamedRate(name, Fraction(rate), "", (low, high))


# Rates of earlier format versions.


def _from_version_2(
    model: NoiseModel, rates: list[NamedRate], version: int | None
) -> tuple[list[NamedRate], list[str]]:
    """Carry rates over from format version 2, if they are of that version. Also return notes.

    Version 2 gave some noise to other parts, and counted more rounds in some circuits. If r of its rounds make one of
    today's, a leakage rate becomes r × leak, and a seepage rate becomes 1 − (1 − seep)^r.
    """
    notes = []
    # Rates that were typed in state no version. They have the old names if they hold one that is no name today.
    has_unknown_names = any(one.name not in model.index for one in rates)
    if version == 2 or (version is None and has_unknown_names):
        sources, stored = names_in_version_2(model), {one.name: one for one in rates}
        only_old = {old for olds in sources.values() for old in olds if old not in model.index}
        # A fit that has the new names and none of the old was made on a circuit with its noise in the usual places.
        if not only_old.isdisjoint(stored) or (version == 2 and sources and not only_old):
            chosen = {new: next((old for old in olds if old in stored), None) for new, olds in sources.items()}
            moved = {new: old for new, old in chosen.items() if old is not None and new in model.index}
            rates = [one for one in rates if one.name not in only_old and one.name not in moved]
            rates += [stored[old]._replace(name=new) for new, old in moved.items()]
            example = next((f": {quoted(old)} is now {quoted(new)}" for new, old in moved.items() if old != new), "")
            notes.append(
                "The rates have the names of format version 2, which gave some of this circuit's noise to other parts. "
                f"Each was carried to the noise that it describes{example}. A new fit would be more exact."
            )
    if version == 2 and model.leakage and (ratio := _old_rounds_in_one(model)) != 1:
        leaks, seeps = ({model.parameters[p] for p in column} for column in model.leakage.parameters.T.tolist())
        rates = [_converted(one, lambda leak: min(leak * ratio, 1)) if one.name in leaks else one for one in rates]
        rates = [_converted(one, lambda seep: 1 - (1 - seep) ** ratio) if one.name in seeps else one for one in rates]
        notes.append(
            f"The rates are of format version 2, which counted {ratio:.3g} rounds for each round of this circuit. Leak "
            "and seep were converted to whole rounds. A new fit would be more exact."
        )
    return rates, notes


def _old_rounds_in_one(model: NoiseModel) -> float:
    """Return how many rounds version 2 counted for each of today's, over all experiments."""
    circuits = [one.model.circuit for one in model.experiments]
    counts = [rounds_in(Timeline(circuit)) for circuit in circuits if circuit is not None]
    return sum(one.count_by_qubits for one in counts) / sum(len(one.events) for one in counts)


def _converted(stored: NamedRate, convert: Callable[[float], float]) -> NamedRate:
    """Apply an increasing function to a rate and to the ends of its interval."""
    low, high = (convert(min(max(end, 0), 1)) for end in stored.interval or (0, 0))
    return stored._replace(rate=Fraction(convert(float(stored.rate))), interval=stored.interval and (low, high))


def _from_version_1(model: NoiseModel, rates: list[NamedRate]) -> Carried:
    """Give each parameter the stored rate of format version 1 that described most of its noise."""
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
        notes.append(f"Not used, since their noise is gone now, or has another stored rate too: {listed_names(lost)}.")
    return Carried(carried + [one for one in rates if one.name not in known], tuple(notes))
