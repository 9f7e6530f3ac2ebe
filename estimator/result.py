"""What `estimate` returns."""

import csv
import io
import json
import os
import re
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import stim

from qecid.estimator.export import ErrorModel, circuit_text, error_model
from qecid.estimator.leakage import pauli_stand_in
from qecid.estimator.numerics import Floats
from qecid.estimator.outcomes import Fitted, RatesByName
from qecid.estimator.page_extras import quick_budget
from qecid.identify import InputError, NoiseModel
from qecid.identify.formats import NamedRate, RateFile, rates_format_version
from qecid.identify.text import (
    FilePath,
    OutputFiles,
    ShownAsPage,
    UsedPath,
    csv_cell,
    ending,
    file_name,
    parse_rate,
    printable,
    write_text,
)

if TYPE_CHECKING:
    from qecid.identify.pages import Page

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
        return pauli_stand_in(self.model, np.array([rate.estimate for rate in self.rates]))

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
            for own, member in zip(self.experiments, self.model.members, strict=True)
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
        sources = [*self.inputs, *(file for one in self.model.experiments for file in one.model.history.files)]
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
        from qecid.estimator.pages import estimate_page

        return estimate_page(self, None if is_quick else quick_budget(self))


def require_gates(model: NoiseModel) -> None:
    if model.kind != "gates":
        raise InputError(
            "only a fit of a circuit's own gates can be written as .stim. Add --noise gates, or write a .dem."
        )


def output_paths(model: NoiseModel, path: FilePath) -> list[str]:
    if not model.experiments or output_format(path) not in _OF_ONE_EXPERIMENT:
        return [os.fspath(path)]
    cut = os.fspath(path).lower().rindex(f".{ending(path)}")
    names = [
        re.sub(r"[^\w-]+", "_", re.sub(r"\.(stim|dem|toml)(\.gz)?\b", "", one.name))[:100] for one in model.experiments
    ]
    if len({name.lower() for name in names}) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, 1)]
    return [f"{os.fspath(path)[:cut]}.{name}{os.fspath(path)[cut:]}" for name in names]


def output_format(path: FilePath) -> str:
    if path != "-" and ending(path) not in ("dem", "stim", "json", "csv"):
        raise InputError(f"{file_name(path)}: the ending says which format to write. Use .dem, .stim, .json or .csv.")
    return ending(path) or "csv"
