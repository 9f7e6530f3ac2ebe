"""What `estimate` returns."""

import csv
import heapq
import io
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import stim

from qecid.estimator.checking import ModelCheck
from qecid.estimator.export import ErrorModel, circuit_text, error_model
from qecid.estimator.fitting import Standout
from qecid.identify import InputError, NoiseModel
from qecid.identify.formats import NamedRate, RateFile, rates_format_version
from qecid.identify.text import (
    FilePath,
    ShownAsReport,
    counted,
    csv_cell,
    ending,
    file_name,
    labelled,
    parse_rate,
    printable,
    write_text,
)
from qecid.identify.verifier import Answer, range_text

_ROWS = 15
_STANDOUTS = 3


@dataclass(frozen=True)
class Rate:
    """One fitted quantity. `stderr`, `low` and `high` are None where the syndromes cannot tell it."""

    name: str
    estimate: float
    stderr: float | None
    identifiable: bool
    low: float | None = None
    high: float | None = None
    """A 95% interval from the shots alone, whatever the prior. With `ranges`, it holds the whole range."""


@dataclass(frozen=True)
class EstimatedAnswer(Answer):
    """`low` and `high` include the sampling error. If it is not learnable, `value` depends on the start."""

    stderr: float | None = None

    def to_json(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_json().items() if key != "twin"} | {"stderr": self.stderr}

    def _spread(self) -> str:
        distant = " with distant rates" * self.is_local
        return "" if self.sharp is None else f", 95%{distant}: {range_text(self.low, self.high, True)}"


@dataclass(frozen=True, repr=False)
class Estimate(ShownAsReport):
    """Fitted rates with their standard errors. `print` it for the report; `values` suits any `at=`."""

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
    answers: tuple[EstimatedAnswer, ...] = ()
    worst: tuple[Standout, ...] = ()
    furthest: tuple[Standout, ...] = ()
    """Those that clearly differ from the target's own rates."""

    @property
    def values(self) -> dict[str, float]:
        return {rate.name: rate.estimate for rate in self.rates}

    @cached_property
    def error_model(self) -> ErrorModel:
        return error_model(self.model, np.array([rate.estimate for rate in self.rates]))

    def __repr__(self) -> str:
        return f"<Estimate: {len(self.rates):,} rates from {self.shots:,} shots by {self.method}>"

    def __str__(self) -> str:
        return self.report()

    def to_dem(self) -> stim.DetectorErrorModel:
        """The fitted model for a decoder, decomposed with `^` where it can be."""
        return stim.DetectorErrorModel(self.text_as("dem"))

    def to_circuit(self) -> stim.Circuit:
        """For gate noise, the circuit with the fitted rates, and with its loops unrolled."""
        return stim.Circuit(self.text_as("stim"))

    def save(self, path: FilePath) -> None:
        """Writes .dem, .stim, .json or .csv, as the ending says. A failure leaves an existing file as it was."""
        write_text(path, self.text_as(output_format(path)))

    def as_stored(self) -> RateFile:
        """For `at=`."""
        ends = [None if rate.low is None or rate.high is None else (rate.low, rate.high) for rate in self.rates]
        rows = zip(self.values.items(), ends, strict=True)
        rates = [NamedRate(name, parse_rate(value), "", interval) for (name, value), interval in rows]
        return RateFile(rates, rates_format_version(self.model), shots=self.shots)

    def text_as(self, file_format: str) -> str:
        version = rates_format_version(self.model)
        if file_format == "dem":
            comments = [f"qecid rates, format_version {version}", f"fitted to {self.shots} shots"]
            comments += self.error_model.approximations
            return "".join(f"# {comment}\n" for comment in comments) + self.error_model.text()
        if file_format == "stim":
            require_gates(self.model)
            comments = [f"qecid rates, format_version {version}"]
            if unknown := sum(not rate.identifiable for rate in self.rates):
                comments.append(f"{unknown:,} rates cannot be learned: other values give the same syndromes.")
            rates = np.array([rate.estimate for rate in self.rates])
            return "".join(f"# {comment}\n" for comment in comments) + circuit_text(self.model, rates)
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
            "worst": [vars(one) | {"parameters": list(one.parameters)} for one in self.worst],
            "furthest": [vars(one) | {"parameters": list(one.parameters)} for one in self.furthest],
            "rates": [vars(rate).copy() for rate in self.rates],
            "combinations": [asdict(combination) for combination in self.combinations],
            "answers": [answer.to_json() for answer in self.answers],
        }

    def summary(self, pairs: int | None = 0) -> list[tuple[str, str]]:
        """The report's labelled lines, without the rates. It lists so many unexplained `pairs`; for None, all."""
        state = "converged" if self.converged else "not converged"
        lines = [("Read", f"{self.model.describe()}; {self.shots:,} shots")]
        lines += _standout_lines("Worst", self.worst, pairs is None)
        lines += _standout_lines("Furthest", self.furthest, pairs is None, with_given=True)
        lines += [("Note", note) for note in (*self.model.notes, *self.notes)]
        how = (
            self.method if self.inference in ("windows", "pairs") else f"{self.method} with {self.inference} inference"
        )
        lines += [
            ("Method", f"{how}, {state} after {counted(self.iterations, 'iteration')}" if self.method != "pij" else how)
        ]
        lines += [("Prior", self.prior)]
        if check := self.check:
            verdict = "the model explains the shots" if check.fits else "the model does NOT explain the shots"
            ratio = "" if check.chi_square_per_cell is None else f", χ² per cell {check.chi_square_per_cell:.2f}"
            lines.append(("Check", f"{verdict} (p = {check.p_value:.2g}{ratio})"))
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
        lines = self.summary(pairs=None if full else 3)
        room = _ROWS if not self.combinations else _ROWS // 2
        for label, rates in (("Rates", self.rates), ("Combined", self.combinations)):
            shown = rates if full or len(rates) <= room else _largest(rates, room // 2)
            width = min(max((len(rate.name) for rate in shown), default=0), 60)
            for position, rate in enumerate(shown):
                name = rate.name if full or len(rate.name) <= width else rate.name[: width - 1] + "…"
                lines.append(("" if position else label, f"{name:<{width}}  {_rate_text(rate)}"))
            if len(shown) < len(rates):
                lines.append(("", f"… and {len(rates) - len(shown):,} more: --full, --json or --out gives them all"))
        return labelled(lines)


def _largest(rates: tuple[Rate, ...], count: int) -> list[Rate]:
    return heapq.nlargest(count, rates, key=lambda rate: (rate.identifiable, rate.estimate))


def _standout_lines(
    label: str, found: tuple[Standout, ...], full: bool, *, with_given: bool = False
) -> list[tuple[str, str]]:
    shown = found if full else found[:_STANDOUTS]
    names = [_standout_name(one) for one in shown]
    lines: list[tuple[str, str]] = []
    for one, name in zip(shown, names, strict=True):
        given = f", given {one.given:.3g}" if with_given else ""
        text = f"{name:<{max(map(len, names))}}  {one.estimate:<9.3g} 95%: {one.low:.3g} to {one.high:.3g}{given}"
        lines.append(("" if lines else label, text))
    return lines


def _standout_name(one: Standout) -> str:
    if len(one.parameters) == 1:
        return one.parameters[0]
    rest = f" and {len(one.parameters) - 3:,} more" if len(one.parameters) > 3 else ""
    return f"mean of {', '.join(one.parameters[:3])}{rest}"


def _rate_text(rate: Rate) -> str:
    """A rate that is not identifiable has no number worth showing."""
    if rate.stderr is None:
        return "(not identifiable)" if rate.low is None else f"{rate.low:.3g} to {rate.high:.3g} (not identifiable)"
    interval = "" if rate.low is None else f" 95%: {rate.low:.3g} to {rate.high:.3g}"
    return f"{rate.estimate:<10.4g} ± {rate.stderr:<8.2g}{interval}".rstrip()


def require_gates(model: NoiseModel) -> None:
    if model.kind != "gates":
        raise InputError(
            "only a fit of a circuit's own gates can be written as .stim. Add --noise gates, or write a .dem."
        )


def output_format(path: FilePath) -> str:
    if path != "-" and ending(path) not in ("dem", "stim", "json", "csv"):
        raise InputError(f"{file_name(path)}: the ending says which format to write. Use .dem, .stim, .json or .csv.")
    return ending(path) or "csv"
