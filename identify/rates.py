"""Turns what a user gives as rates into an exact, valid point of a model."""

import os
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TypeAlias

from qecid.identify.errors import InputError, at_place, did_you_mean, quoted
from qecid.identify.formats import read_rates
from qecid.identify.model import NoiseModel, Point, likely_channels, probabilities
from qecid.identify.text import FilePath, file_name, parse_rate, printable, short_text, try_parse_number

Rates: TypeAlias = float | Fraction | FilePath | Mapping[str, float | Fraction | str]
"""One number for every parameter, a mapping from names to numbers, or a file of them."""


def own_point(model: NoiseModel) -> Point | None:
    """The target's own rates, if it gives them all."""
    point = tuple(rate for rate in model.rates if rate is not None)
    return point if len(point) == model.num_parameters else None


def resolve_point(model: NoiseModel, rates: Rates | None) -> Point:
    """The point that `rates` names. Parameters that it leaves out keep the target's own rates."""
    if rates is None:
        point = own_point(model)
        if point is None:
            raise InputError("the target does not give all its rates. Give them with --at (at= in Python).")
    elif isinstance(rates, Mapping):
        named = []
        for name, value in rates.items():
            with at_place(quoted(name)):
                named.append(("", str(name), parse_rate(value)))
        point = _from_names(model, named)
    elif isinstance(rates, os.PathLike) or (isinstance(rates, str) and _names_a_file(rates)):
        with at_place(file_name(rates)):
            return checked(model, _from_names(model, read_rates(rates)))
    else:
        point = (parse_rate(rates),) * model.num_parameters
    return checked(model, point)


def checked(model: NoiseModel, point: Point) -> Point:
    """`point`, if no channel's probabilities sum past 1."""
    for channel in likely_channels(model, point):
        total = sum(probabilities(model, channel, point), Fraction(0))
        if total > 1:
            raise InputError(
                f"the errors of channel {quoted(model.channel_names[channel])} exclude each other, but their rates "
                f"sum to {short_text(total)}. Lower them to a total of at most 1."
            )
    return point


def _names_a_file(text: str) -> bool:
    if try_parse_number(text) is not None:
        return False
    return text == "-" or os.path.exists(text) or re.search(r"\.[A-Za-z]{2,}$", text) is not None


def _from_names(model: NoiseModel, named: Iterable[tuple[str, str, Fraction]]) -> Point:
    index = {name: position for position, name in enumerate(model.parameters)}
    by_spelling: dict[str, list[int]] = {}
    given: dict[int, Fraction] = {}
    for place, name, rate in named:
        if name not in index and not by_spelling:
            for known, position in index.items():
                by_spelling.setdefault(_spelling(known), []).append(position)
        matches = [index[name]] if name in index else by_spelling.get(_spelling(name), [])
        prefix = f"{place}: " if place else ""
        if len(matches) != 1:
            raise InputError(f"{prefix}no parameter is called {quoted(name)}. {did_you_mean(name, index)}")
        if matches[0] in given:
            raise InputError(f"{prefix}{quoted(name)} is given twice. Keep one.")
        given[matches[0]] = rate
    point = [given.get(position, default) for position, default in enumerate(model.rates)]
    missing = [name for name, rate in zip(model.parameters, point, strict=True) if rate is None]
    if missing:
        others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"no rate is given for {quoted(missing[0])}{others}. Give every parameter a rate.")
    return tuple(rate for rate in point if rate is not None)


def _spelling(name: str) -> str:
    """A name without its letter case and spacing, and with detectors in any order."""
    words = printable(name).lower().split()
    return " ".join(sorted(words) if all(re.fullmatch("[dl][0-9]+", word) for word in words) else words)
