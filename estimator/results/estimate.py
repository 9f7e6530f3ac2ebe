"""What `estimate` returns."""

import csv
import heapq
import io
import json
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import stim

from qecid.errors import InputError, MissingExtraError, TooLargeError, warn
from qecid.estimator.checking.check import ModelCheck
from qecid.estimator.decoders.error_models import ErrorModel, circuit_text, error_model
from qecid.estimator.engines.choice import exact_decoding
from qecid.estimator.fitting.outcome import Outlier
from qecid.estimator.leakage.effective import effective_pauli_model
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.prediction import predict
from qecid.files.rate_files import NamedRate, RateFile, rates_format_version
from qecid.files.reading import FilePath, ending, file_name
from qecid.files.writing import OutputFiles, UsedPath, csv_cell, write_text
from qecid.identify.answers import Answer, range_text
from qecid.model.noise_model import NoiseModel, names_matching
from qecid.reports.display import ShownAsPage
from qecid.text import counted, labelled, parse_rate, printable, shortened

if TYPE_CHECKING:
    from qecid.estimator.results.logical_errors import Prediction
    from qecid.reports.page import Page


# One fitted quantity.


@dataclass(frozen=True)
class Rate:
    """`stderr`, `low` and `high` are None where the syndromes cannot tell it."""

    name: str
    estimate: float
    stderr: float | None
    identifiable: bool
    low: float | None = None
    high: float | None = None
    """A 95% interval from the shots alone, whatever the prior. With `ranges`, it holds the whole range."""


def with_interval(estimate: float | None, low: float | None, high: float | None) -> str:
    ends = f"{low:.3g} to {high:.3g}"
    return ends if estimate is None else f"{estimate:.3g} ({ends})"


# The dictionary that `Estimate.values` gives.


_ONLY_A_COPY = (
    "This changes only a copy of the rates, and not the fit. Write at=fit.values | {name: rate} to use others."
)


class RatesByName(dict[str, float]):
    """A plain dictionary, but for patterns, and a warning: `fit.values[name] = 0` seems to change the fit."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if yaml := sys.modules.get("yaml"):  # which alone tells a subclass from a dictionary
            for dumper in (yaml.SafeDumper, yaml.Dumper):
                dumper.add_representer(RatesByName, dumper.represent_dict)

    def __or__(self, changes: Any) -> Any:
        """A pattern on the right changes all that it matches, as a name does."""
        changed = dict(self)
        for key, rate in dict(changes).items():
            changed |= dict.fromkeys([key] if key in self else names_matching(self, str(key)) or [key], rate)
        return changed

    def __setitem__(self, name: str, rate: float) -> None:
        warn(_ONLY_A_COPY)
        super().__setitem__(name, rate)

    def update(self, *arguments: Any, **rates: float) -> None:
        warn(_ONLY_A_COPY)
        super().update(*arguments, **rates)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


# A question's answer from shots.


@dataclass(frozen=True)
class EstimatedAnswer(Answer):
    """`low` and `high` include the sampling error. If it is not learnable, `value` depends on the start."""

    stderr: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_json().items() if key != "twin"} | {"stderr": self.stderr}

    def _spread(self) -> str:
        distant = " with distant rates" * self.is_local
        return "" if self.sharp is None else f", 95%{distant}: {range_text(self.low, self.high, True)}"


# A fit's leakage, qubit by qubit.


_ROWS = 3
_SURE = 3.5


@dataclass(frozen=True)
class LeakyQubit:
    qubit: int
    coords: tuple[float, ...]
    leak: Rate
    seep: Rate
    leaked: Rate
    """The share of its rounds."""

    @property
    def name(self) -> str:
        place = f" at ({','.join(f'{x:g}' for x in self.coords)})" if self.coords else ""
        return f"qubit {self.qubit}{place}"

    def to_json(self) -> dict[str, Any]:
        rates = {key: vars(getattr(self, key)) for key in ("leak", "seep", "leaked")}
        ends = {key: {end: rate[end] for end in ("estimate", "low", "high")} for key, rate in rates.items()}
        return {"qubit": self.qubit, "coords": list(self.coords) or None, **ends}


@dataclass(frozen=True)
class FittedLeakage:
    qubits: tuple[LeakyQubit, ...]
    total: Rate
    """The leak of all qubits together."""

    @property
    def is_found(self) -> bool:
        """No estimate is negative, so noise alone adds up over the qubits. Their sum must stand out the more."""
        margins = [(one.leak, _SURE) for one in self.qubits] + [(self.total, _SURE + len(self.qubits) ** 0.5)]
        return any(rate.stderr is not None and rate.estimate > margin * rate.stderr for rate, margin in margins)

    def summary(self, *, full: bool) -> list[tuple[str, str]]:
        total = self.total
        if total.low is None or total.high is None:
            return [("Leakage", "cannot be learned in full from this experiment: `qecid verify --leakage` says why")]
        if not self.is_found:
            return [("Leakage", f"none found; all qubits together leak at most {total.high:.2g} times a round")]
        lines = [("Leakage", f"all qubits together leak {_text(total)} times a round")]
        worst = sorted(self.qubits, key=lambda one: -(one.leak.low or 0))
        for one in worst if full else worst[:_ROWS]:
            lines.append(("", f"{one.name}: leak {_text(one.leak)}, seep {_text(one.seep)}"))
        return lines


def _text(rate: Rate) -> str:
    return with_interval(rate.estimate, rate.low, rate.high)


# The worst parts of a fit: rates, means of rates that are learned together, and rates with high ranges.


_LISTED = 10


class Suspect(NamedTuple):
    label: str
    parameters: tuple[str, ...]
    estimate: float | None
    """None for a rate that has only a range."""
    low: float
    high: float
    ranks: tuple[int, int]
    """The first and last place among all rates that it, or the worst of its members, can have."""


def suspects(rates: Sequence[Rate], worst: Sequence[Outlier]) -> list[Suspect]:
    """By the least rate that each surely has. A mean is left out once one of its members accounts for it."""
    ends = {rate.name: (rate.low or 0, 1 if rate.high is None else rate.high) for rate in rates}
    lows, highs = np.array(list(ends.values()), float).T

    def ranks(low: float, high: float) -> tuple[int, int]:
        return 1 + int((lows > high).sum()), max(int((highs >= low).sum()), 1)

    bounded = heapq.nlargest(_LISTED, (r.name for r in rates if not r.identifiable and r.low), key=ends.__getitem__)
    found = [Suspect(name, (name,), None, *ends[name], ranks(*ends[name])) for name in bounded]
    for one in worst:
        if not any(name in bounded and ends[name][0] >= one.low for name in one.parameters):
            places = ranks(one.low, max(one.high, *(ends[name][1] for name in one.parameters)))
            found.append(Suspect(one.label, one.parameters, one.estimate, one.low, one.high, places))
    return sorted(found, key=lambda one: -one.low)[:_LISTED]


# A fit's numbers, and its report in words.


_RATES_SHOWN = 15
_STANDOUTS = 3


@dataclass(frozen=True)
class FittedExperiment:
    name: str
    shots: int
    check: ModelCheck | None

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name, "shots": self.shots, "check": self.check and self.check.to_json()}


@dataclass(frozen=True, repr=False)
class Fitted:
    model: NoiseModel
    method: str
    inference: str
    """`exact`, `tree`, `windows` or `pairs`."""
    shots: int
    iterations: int
    converged: bool
    rates: tuple[Rate, ...]
    combinations: tuple[Rate, ...]
    """The learnable combinations of the rates that are not identifiable, named by their expressions."""
    prior: str
    warnings: tuple[str, ...]
    log_likelihood: float | None = None
    check: ModelCheck | None = None
    notes: tuple[str, ...] = ()
    answers: tuple["EstimatedAnswer", ...] = ()
    worst: tuple[Outlier, ...] = ()
    furthest: tuple[Outlier, ...] = ()
    """Those that clearly differ from the target's own rates."""
    experiments: tuple[FittedExperiment, ...] = ()
    leakage: FittedLeakage | None = None
    inputs: tuple[str, ...] = ()
    """The files that it came from, besides the model's."""

    @property
    def suspects(self) -> list[Suspect]:
        return suspects(self.rates[: self.model.without_leakage.num_parameters], self.worst)

    def summary(self, pairs: int | None = 0) -> list[tuple[str, str]]:
        """The report's labelled lines, without any rates. It lists so many unexplained `pairs`; for None, all."""
        state = "converged" if self.converged else "not converged"
        lines = [("Read", f"{self.model.describe()}; {self.shots:,} shots")]
        lines += self.leakage.summary(full=pairs is None) if self.leakage else []
        lines += [("Note", note) for note in (*self.model.notes, *self.notes)]
        how = (
            self.method if self.inference in ("windows", "pairs") else f"{self.method} with {self.inference} inference"
        )
        lines += [
            ("Method", f"{how}, {state} after {counted(self.iterations, 'iteration')}" if self.method != "pij" else how)
        ]
        lines += [("Prior", self.prior)]
        if check := self.check:
            each = [f"{one.name}, {one.shots:,} shots: {one.check.summary()}" for one in self.experiments if one.check]
            lines += [("" if number else "Check", text) for number, text in enumerate(each or [check.summary()])]
            if check.correlations:
                lines.append(("Unexplained", f"{check.num_correlations:,} of {check.pairs_tested:,} detector pairs"))
            lines += [
                ("", f"D{pair.detectors[0]} D{pair.detectors[1]}: excess rate {pair.excess:.2g}, z = {pair.z:.1f}")
                for pair in check.correlations[:pairs]
            ]
            lines += [("Suspected", finding.description) for finding in check.findings]
        else:
            lines.append(("Check", "not run: it needs the best fit, and on a tree at most 700 checks"))
        return lines + [("Asked", answer.summary()) for answer in self.answers]

    def report(self, *, full: bool = False) -> str:
        read, *rest = self.summary(pairs=None if full else 3)
        lines = [read, *_standout_lines("Worst", self.suspects, full)]
        # Against added noise, which is the same everywhere, the furthest mostly repeat the worst.
        is_repeat = self.model.history.added and self.furthest[:_STANDOUTS] == self.worst[:_STANDOUTS]
        if full or not is_repeat:
            lines += _standout_lines("Furthest", self.furthest, full)
        lines += rest
        room = _RATES_SHOWN if not self.combinations else _RATES_SHOWN // 2
        listed = self.rates if full else self.rates[: self.model.without_leakage.num_parameters]
        for label, rates in (("Rates", listed), ("Combined", self.combinations)):
            shown = rates if full or len(rates) <= room else _largest(rates, room // 2)
            width = min(max((len(rate.name) for rate in shown), default=0), 60)
            for position, rate in enumerate(shown):
                name = rate.name if full else shortened(rate.name, width)
                lines.append(("" if position else label, f"{name:<{width}}  {_rate_text(rate)}"))
            if len(shown) < len(rates):
                lines.append(("", f"… and {len(rates) - len(shown):,} more: --full, --json or --out gives them all"))
        return labelled(lines)


def _largest(rates: tuple[Rate, ...], count: int) -> list[Rate]:
    return heapq.nlargest(count, rates, key=lambda rate: (rate.identifiable, rate.estimate))


def _standout_lines(label: str, found: Sequence[Outlier | Suspect], full: bool) -> list[tuple[str, str]]:
    shown = found if full else found[:_STANDOUTS]
    names = [one.label for one in shown]
    lines: list[tuple[str, str]] = []
    for one, name in zip(shown, names, strict=True):
        given = f", given {one.given:.3g}" if isinstance(one, Outlier) else ""
        value = "" if one.estimate is None else f"{one.estimate:.3g}"
        text = f"{name:<{max(map(len, names))}}  {value:<9} 95%: {one.low:.3g} to {one.high:.3g}{given}"
        lines.append(("" if lines else label, text))
    return lines


def _rate_text(rate: Rate) -> str:
    """A rate that is not identifiable has no number worth showing."""
    if rate.stderr is None:
        return "(not identifiable)" if rate.low is None else f"{rate.low:.3g} to {rate.high:.3g} (not identifiable)"
    interval = "" if rate.low is None else f" 95%: {rate.low:.3g} to {rate.high:.3g}"
    return f"{rate.estimate:<10.4g} ± {rate.stderr:<8.2g}{interval}".rstrip()


# What a report on a device shows unasked, where it takes only seconds: ranges and an error budget.


_MOST_RATES_FOR_RANGES = 2500
_MOST_DETECTORS_FOR_A_BUDGET = 1000
_SIMULATED_DETECTORS = 20_000_000
_MATCHED_EVENTS = 1_000_000
_HOW = "Save the fit with --out, then run `qecid predict --at FILE --budget --report PAGE` on the same target."


def has_quick_ranges(model: NoiseModel) -> bool:
    return model.kind == "gates" and not model.leakage and model.num_parameters <= _MOST_RATES_FOR_RANGES


def quick_budget(result: Fitted) -> "Prediction | str | None":
    """The budget at the fitted rates, or why there is none."""

    model, rates = result.model, np.array([rate.estimate for rate in result.rates])
    if model.code is not None or not model.num_observables:
        return None
    if model.is_joint:  # the first is the memory that others were added to
        model, rates = model.experiments[0].model, rates[model.experiments[0].positions]
    if model.num_detectors > _MOST_DETECTORS_FOR_A_BUDGET:
        return f"It takes long for a circuit of this size. {_HOW}"
    method = "correlated"
    with suppress(TooLargeError):
        method = "ml" if exact_decoding(model).is_quick else method
    shots = min(_SIMULATED_DETECTORS // model.num_detectors, 200_000)
    if method == "correlated":
        events = RateMap(model).detection_rates(rates).sum()
        shots = min(shots, int(_MATCHED_EVENTS / max(events, 1)))
    try:
        return predict(model, shots, at=rates, method=method, budget=True)
    except (InputError, MissingExtraError) as refusal:
        return f"{_HOW} Its usual decoder does not serve here: {refusal}"
    except Exception as failure:  # it is an extra, and must not cost the page
        return f"It failed: {failure!r}. {_HOW}"


# What `estimate` returns.


_OF_ONE_EXPERIMENT = ("dem", "stim")
_WITHOUT_LEAKAGE = (
    "A .{} cannot hold leakage, so this has the Pauli rates that best stand in for it. A .json holds all."
)


@dataclass(frozen=True, repr=False)
class Estimate(Fitted, ShownAsPage):
    """Fitted rates with their standard errors. `print` it for the report; it suits any `at=`."""

    @property
    def values(self) -> dict[str, float]:
        """A copy: changing it leaves the fit as it is."""
        return RatesByName({rate.name: rate.estimate for rate in self.rates})

    @cached_property
    def error_model(self) -> ErrorModel:
        self._require_one()
        return error_model(*self._as_paulis)

    @cached_property
    def _as_paulis(self) -> tuple[NoiseModel, Floats]:
        return effective_pauli_model(self.model, np.array([rate.estimate for rate in self.rates]))

    def remarks_on(self, file_format: str) -> list[str]:
        """What a file of this format holds in place of the fit."""
        lacks_leakage = self.model.leakage is not None and file_format in _OF_ONE_EXPERIMENT
        return [_WITHOUT_LEAKAGE.format(file_format)] * lacks_leakage + (
            self.error_model.approximations if file_format == "dem" else []
        )

    def __repr__(self) -> str:
        return f"<Estimate: {len(self.rates):,} rates from {self.shots:,} shots by {self.method}>"

    def separately(self) -> dict[str, "Estimate"]:
        """Each experiment of a joint fit by its name: its own model, shots and check, at the joint rates."""
        alone = replace(self, experiments=(), combinations=(), answers=(), worst=(), furthest=(), leakage=None)
        return {
            own.name: replace(
                alone,
                model=member.model,
                shots=own.shots,
                check=own.check,
                rates=tuple(self.rates[p] for p in member.positions),
            )
            for own, member in zip(self.experiments, self.model.experiments, strict=True)
        }

    def _require_one(self) -> None:
        if self.experiments:
            raise InputError("each experiment has its own circuit and errors. Take them from `separately()`.")

    def to_dem(self) -> stim.DetectorErrorModel:
        """The fitted model for a decoder, decomposed with `^` where it can be."""
        return stim.DetectorErrorModel(self.text_as("dem"))

    def to_circuit(self) -> stim.Circuit:
        """For gate noise, the circuit with the fitted rates, and with its loops unrolled."""
        return stim.Circuit(self.text_as("stim"))

    def save(self, path: FilePath) -> None:
        """Writes .dem, .stim, .json, .csv or .html, as the ending says. A failure leaves a file as it was.

        Several experiments get a .dem or .stim each: `fit.stim` becomes `fit.NAME.stim`.
        """
        if ending(path) == "html":
            write_text(path, self.to_html())
            return
        paths = output_paths(self.model, path)
        # The caller chose `path`, but not the names that are derived from it, so those must spare the inputs.
        sources = [*self.inputs, *(file for one in self.model.joined for file in one.model.history.files)]
        spared = [] if paths == [os.fspath(path)] else [UsedPath(file, "an input of this fit") for file in sources]
        with OutputFiles(spared) as files:
            for own, fit in zip(paths, self.written_as(output_format(path)), strict=True):
                files.add(own).write(fit.text_as(output_format(path)).encode())
            files.commit()

    def written_as(self, file_format: str) -> list["Estimate"]:
        """One for each of the `output_paths`."""
        return list(self.separately().values()) if self.experiments and file_format in _OF_ONE_EXPERIMENT else [self]

    def as_stored(self) -> RateFile:
        """For `at=`."""
        ends = [None if rate.low is None or rate.high is None else (rate.low, rate.high) for rate in self.rates]
        rows = zip(self.rates, ends, strict=True)
        rates = [
            NamedRate(one.name, parse_rate(one.estimate), "", interval, one.identifiable) for one, interval in rows
        ]
        failed = self.check is not None and not self.check.fits
        return RateFile(
            rates,
            rates_format_version(self.model),
            shots=self.shots,
            failed_check=failed,
            combinations={one.name for one in self.combinations},
        )

    def text_as(self, file_format: str) -> str:
        version = rates_format_version(self.model)
        if file_format == "dem":
            comments = [f"qecid rates, format_version {version}", f"fitted to {self.shots} shots"]
            comments += self.remarks_on(file_format)
            return "".join(f"# {comment}\n" for comment in comments) + self.error_model.text()
        if file_format == "stim":
            require_gates(self.model)
            self._require_one()
            comments = [f"qecid rates, format_version {version}", *self.remarks_on(file_format)]
            if unknown := sum(not rate.identifiable for rate in self.rates):
                comments.append(f"{unknown:,} rates cannot be learned: other values give the same syndromes.")
            return "".join(f"# {comment}\n" for comment in comments) + circuit_text(*self._as_paulis)
        if file_format == "json":
            return json.dumps(self.to_json(), indent=2, allow_nan=False) + "\n"
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(["name", "estimate", "stderr", "identifiable", "format_version", "low", "high", "shots"])
        for rate in self.rates:
            name = csv_cell(printable(rate.name))
            identifiable = str(rate.identifiable).lower()
            writer.writerow([name, rate.estimate, rate.stderr, identifiable, version, rate.low, rate.high, self.shots])
        return table.getvalue()

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": rates_format_version(self.model),
            "read": self.model.describe(),
            "notes": [*self.model.notes, *self.notes],
            **{key: getattr(self, key) for key in ("method", "inference", "shots", "iterations", "converged", "prior")},
            "log_likelihood": self.log_likelihood,
            "warnings": list(self.warnings),
            "check": self.check and self.check.to_json(),
            "experiments": [one.to_json() for one in self.experiments],
            "leakage": self.leakage and [one.to_json() for one in self.leakage.qubits],
            "worst": [one.to_json() for one in self.worst],
            "furthest": [one.to_json() for one in self.furthest],
            "rates": [vars(rate).copy() for rate in self.rates],
            "combinations": [asdict(combination) for combination in self.combinations],
            "answers": [answer.to_json() for answer in self.answers],
        }

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.estimate_page import estimate_page

        return estimate_page(self, None if is_quick else quick_budget(self))


def require_gates(model: NoiseModel) -> None:
    if model.kind != "gates":
        raise InputError(
            "only a fit of a circuit's own gates can be written as .stim. Add --noise gates, or write a .dem."
        )


def output_paths(model: NoiseModel, path: FilePath) -> list[str]:
    if not model.is_joint or output_format(path) not in _OF_ONE_EXPERIMENT:
        return [os.fspath(path)]
    cut = os.fspath(path).lower().rindex(f".{ending(path)}")
    names = [re.sub(r"[^\w-]+", "_", re.sub(r"\.(stim|dem|toml)(\.gz)?\b", "", one.name))[:100] for one in model.joined]
    if len({name.lower() for name in names}) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, 1)]
    return [f"{os.fspath(path)[:cut]}.{name}{os.fspath(path)[cut:]}" for name in names]


def output_format(path: FilePath) -> str:
    if path != "-" and ending(path) not in ("dem", "stim", "json", "csv"):
        raise InputError(f"{file_name(path)}: the ending says which format to write. Use .dem, .stim, .json or .csv.")
    return ending(path) or "csv"
