"""Turns whatever a user gives as rates into a point of a model: one exact fraction for each of its parameters.

`given_rates` is the entry point. Rates that come by name go through four steps: patterns like `q*:X` are expanded,
stored names are carried to this model's (stored_names.py), parameters that are left out keep the target's own rates,
and every channel is checked to sum to at most 1. An unknown name is refused, with the likeliest reason for it.
"""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
import stim
from numpy.typing import NDArray

from qecid.errors import InputError, at_place, did_you_mean, quoted
from qecid.files.rate_files import CIRCUIT_AS_RATES, NamedRate, RateFile, rates_in_dem, rates_in_json, read_rates
from qecid.files.reading import FilePath, file_name
from qecid.files.stored_names import carried_to
from qecid.model.experiments import worst_merge
from qecid.model.noise_model import NoiseModel, Point, likely_channels, probabilities
from qecid.model.stim_text import check_dem_size
from qecid.model.ties import PARTS
from qecid.text import parse_rate, short_text, try_parse_number

# The star in a product like X0*Z1 is none.
_WILDCARD = re.compile(r"[?\[]|(?<![0-9])\*|\*(?![XYZ][0-9])")
_GATE_PART = re.compile(r"(idle|[A-KM-Z][A-Z_]*) [0-9]")
"""The start of a name that `--tie-by parts` gives a gate's rate. This pattern and the next three tell what kind of
fit an unknown name comes from.
"""
_PART = re.compile(rf"\(\S*\)\+[0-9]|{_GATE_PART.pattern}")
_MERGED_ERROR = re.compile(r"[DL][0-9]+( [DL][0-9]+)*|nothing")
_LEAKAGE_RATE = re.compile(r"(leak|seep) [0-9(]")
_ANOTHER_LENGTH = " To carry a fit to another number of rounds, give both commands --tie-by parts."
_SETS_NOTHING = "{} sets no rate: all that it matches are also given by name, which counts first."
_MORE_NOISE = " The file is of format version 1, whose writer left out some of the noise that --add-noise adds."


@runtime_checkable
class HasStoredRates(Protocol):
    """A fit, such as the result of `estimate`, which this layer cannot name because it lies below the estimator."""

    def as_stored(self) -> RateFile:
        """Return the fit's rates as if they had been written to a file and read again."""


Number: TypeAlias = float | Fraction | str
Rates: TypeAlias = (
    float
    | Fraction
    | FilePath
    | Mapping[str, Any]
    | Sequence[Number]
    | NDArray[Any]
    | stim.DetectorErrorModel
    | HasStoredRates
)
"""Any way to give rates: one number for all parameters; a mapping from names or patterns; a file; one number for
each parameter in turn; or a fit, also as its JSON or its detector error model.
"""


class FitErrors(NamedTuple):
    """What is known about the uncertainty of rates that came from a fit. Parameters go by their positions."""

    intervals: dict[int, tuple[float, float] | None]
    """The 95% interval of each parameter that the fit sets, or None if it kept none."""
    shots: float | None
    """How many of this model's shots the fit's data are worth, if the fit says how many it had."""
    failed_check: bool
    """Whether the model check found that the fit did not explain its shots."""
    unlearned: Collection[int] = ()
    """The parameters that the fit could not learn one by one."""
    combinations: Collection[str] | None = None
    """The combinations of the unlearned parameters that the fit did learn, if it lists them."""


class GivenRates(NamedTuple):
    """A point of a model, with notes and warnings on how it was read, and its uncertainty if it came from a fit."""

    point: Point
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    fit: FitErrors | None = None


def given_rates(model: NoiseModel, rates: Rates | None) -> GivenRates:
    """Resolve `rates`, in any form of `Rates`, to a valid point of `model`.

    Parameters that `rates` leaves out keep the target's own rates, and None stands for all of those. Raises an
    InputError if a parameter is left without a rate, a name is unknown, or a channel's rates sum to more than 1.
    """
    if rates is None:
        point = own_point(model)
        if point is None:
            raise InputError(_why_no_rates(model))
        return GivenRates(checked_point(model, point))
    if isinstance(rates, HasStoredRates):
        return _from_names(model, rates.as_stored())
    if isinstance(rates, list | tuple) or (isinstance(rates, np.ndarray) and rates.ndim):
        if (shape := getattr(rates, "shape", (len(rates),))) != (model.num_parameters,):
            raise InputError(
                f"expected {model.num_parameters:,} rates in the order of the model's `parameters`, found an array "
                f"of shape {shape}."
            )
        rates = dict(zip(model.parameters, rates, strict=True))
    if isinstance(rates, Mapping):
        return _from_names(model, rates_in_json(rates))
    if isinstance(rates, stim.DetectorErrorModel):
        return _from_names(model, rates_in_dem(check_dem_size(rates.copy())))
    if isinstance(rates, stim.Circuit):
        raise InputError(CIRCUIT_AS_RATES)
    if isinstance(rates, os.PathLike) or (isinstance(rates, str) and _names_a_file(rates)):
        with at_place(file_name(rates)):
            return _from_names(model, read_rates(rates))
    return GivenRates(checked_point(model, (parse_rate(rates),) * model.num_parameters))


def resolve_point(model: NoiseModel, rates: Rates | None) -> Point:
    """Return only the point that `given_rates` finds, without its notes and warnings."""
    return given_rates(model, rates).point


def own_point(model: NoiseModel) -> Point | None:
    """Return the target's own rates, or None unless it gives one for every parameter."""
    point = tuple(rate for rate in model.rates if rate is not None)
    return point if len(point) == model.num_parameters else None


def checked_point(model: NoiseModel, point: Point) -> Point:
    """Return `point`, after refusing it if the probabilities of any channel sum to more than 1."""
    for channel in likely_channels(model, point):
        total = sum(probabilities(model, channel, point), Fraction(0))
        if total > 1:
            raise InputError(
                f"the errors of channel {quoted(model.channel_names[channel])} exclude each other, but their rates "
                f"sum to {short_text(total)}. Lower them to a total of at most 1."
            )
    return point


def _names_a_file(text: str) -> bool:
    """Whether text that is given as rates is a path, even of a missing file, rather than a number."""
    if try_parse_number(text) is not None:
        return False
    return text == "-" or os.path.exists(text) or re.search(r"\.[A-Za-z]{2,}$", text) is not None


def _why_no_rates(model: NoiseModel) -> str:
    """Explain why a target has no point of its own, with the remedy."""
    if model.leakage:
        return 'a circuit has no leak and seep. Give --at a file like {"leak *": 0.002, "seep *": 0.3}.'
    if merge := worst_merge(model, ratio=1):
        if model.is_joint and not model.history.keys:
            return "the experiments give one name different rates. Use --tie-by parts, or give the rates with --at."
        return f"a tied rate has no value. {merge.description} Or give the rates with --at (at= in Python)."
    return "the target does not give all its rates. Give them with --at (at= in Python)."


def _from_names(model: NoiseModel, stored: RateFile) -> GivenRates:
    """Match named rates to the model's parameters, and fill in the rest from the target."""
    is_by_hand = stored.version is None and stored.model is None
    if not model.leakage:  # another length may lack a part, but to drop these would drop much of the noise
        _by_position(model, [one for one in stored.rates if _LEAKAGE_RATE.match(one.name)])
    rates, of_patterns = _without_patterns(model, stored.rates) if is_by_hand else (stored.rates, [])
    carried = carried_to(model, stored._replace(rates=rates))
    given = _by_position(model, carried.rates, is_fit=not is_by_hand)
    point = [given[position].rate if position in given else default for position, default in enumerate(model.rates)]
    missing = [name for name, rate in zip(model.parameters, point, strict=True) if rate is None]
    if missing:
        others = f" and {len(missing) - 1:,} more" if len(missing) > 1 else ""
        raise InputError(f"no rate is given for {quoted(missing[0])}{others}. Give every parameter a rate.")
    warnings = (*carried.warnings, *of_patterns)
    if len(given) < model.num_parameters and min(given, default=0) < model.without_leakage.num_parameters:
        left_out = next(name for position, name in enumerate(model.parameters) if position not in given)
        is_of_version_1 = stored.version == 1 and model.history.added is not None
        may_be_another_length = (
            model.code is None and model.history.keys != PARTS and len(given) > 1 and not is_of_version_1
        )
        warning = (
            f"The given rates set only {len(given):,} of the {model.num_parameters:,}. The others, such as "
            f"{quoted(left_out)}, keep the target's own values."
        )
        if may_be_another_length:
            warning += _ANOTHER_LENGTH
        if is_of_version_1:
            warning += _MORE_NOISE
        warnings += (warning,)
    whole = checked_point(model, tuple(rate for rate in point if rate is not None))
    return GivenRates(whole, (*stored.notes, *carried.notes), warnings, _fit_errors(model, stored, given))


def _without_patterns(model: NoiseModel, rates: list[NamedRate]) -> tuple[list[NamedRate], list[str]]:
    """Replace each pattern by the names that it matches. Also return warnings about patterns that set nothing.

    A name wins over a pattern, and a pattern wins over one that matches all that it does and more. Any other
    disagreement is refused.
    """
    patterns = [one for one in rates if one.name not in model.index and _WILDCARD.search(one.name)]
    named = [one for one in rates if one.name in model.index or not _WILDCARD.search(one.name)]
    chosen: dict[int, tuple[NamedRate, set[int]]] = {}
    matched = [(one, {*model.matching(one.name)}) for one in patterns]
    by_name = {model.index.get(one.name) for one in named}
    for one, matches in sorted(matched, key=lambda pair: len(pair[1])):
        for position in matches - by_name:
            first, of_first = chosen.setdefault(position, (one, matches))
            if first.rate != one.rate and not of_first < matches:
                raise InputError(
                    f"{quoted(first.name)} and {quoted(one.name)} give {quoted(model.parameters[position])} different "
                    "rates. Give it by name too."
                )
    warnings = [_SETS_NOTHING.format(quoted(one.name)) for one, matches in matched if matches <= by_name]
    return named + [one._replace(name=model.parameters[position]) for position, (one, _) in chosen.items()], warnings


def _fit_errors(model: NoiseModel, stored: RateFile, given: dict[int, NamedRate]) -> FitErrors | None:
    """Collect the uncertainty of the given rates, or return None if they carry no intervals and no count of shots."""
    if stored.shots is None and not any(one.interval for one in given.values()):
        return None
    # A shot of a shorter experiment tells less.
    length = stored.model.num_detectors / max(model.num_detectors, 1) if stored.model and model.history.keys else 1
    return FitErrors(
        {position: one.interval for position, one in given.items()},
        stored.shots and stored.shots * length,
        stored.failed_check,
        {position for position, one in given.items() if not one.is_learned},
        stored.combinations,
    )


def _by_position(model: NoiseModel, named: Iterable[NamedRate], *, is_fit: bool = False) -> dict[int, NamedRate]:
    """Index the rates by their parameters' positions. A name that is unknown or given twice is refused."""
    given: dict[int, NamedRate] = {}
    for one in named:
        name, place = one.name, one.place
        prefix = f"{place}: " if place else ""
        if name not in model.index:
            if _LEAKAGE_RATE.match(name) and not model.leakage:
                raise InputError(f"{prefix}{quoted(name)} is a rate of leakage. Add --leakage.")
            raise InputError(f"{prefix}no parameter is called {quoted(name)}. {_why_unknown(model, name, is_fit)}")
        if model.index[name] in given:
            raise InputError(f"{prefix}{quoted(name)} is given twice. Keep one.")
        given[model.index[name]] = one
    return given


def _why_unknown(model: NoiseModel, name: str, is_fit: bool) -> str:
    """Give the likeliest reason why a stored name is none of the model's, with the remedy."""
    if model.code is not None:
        return did_you_mean(name, model.index)
    is_merged_error, is_of_a_line = _MERGED_ERROR.fullmatch(name), name.startswith("line ")
    if is_merged_error and model.kind == "gates":
        return (
            "It is an error of a detector error model, in which the errors of many gates have merged, so it gives no "
            "gate's rate. Give a fit of the gates as .json or .csv, or leave out --noise gates and --tie-by."
        )
    if model.history.keys and (is_merged_error or is_of_a_line):
        return "It is the name of an untied rate. Leave out --tie-by, or give a fit that was made with the same tie."
    if model.kind == "dem" and (is_of_a_line or _GATE_PART.match(name)):
        return "It is the rate of a gate. Give --noise gates, and the same --tie-by as the fit had."
    if not model.history.keys and _PART.match(name):
        return "If these rates are tied, give the same --tie-by."
    if is_fit and (is_merged_error or is_of_a_line):
        return f"The fit is of another circuit, and untied rates are named for one circuit alone.{_ANOTHER_LENGTH}"
    return did_you_mean(name, model.index)
