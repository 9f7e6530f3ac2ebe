"""The result of `estimate`: fitted rates with their intervals, and the files that they can be saved as.

`estimation.py` builds an `Estimate`. Its words are in `reports/estimate_text.py`, and its page is in
`reports/estimate_page.py`. Reports compute nothing, so the rankings and the error budget that they show are found here.
"""

import csv
import heapq
import io
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import stim

from qecid.errors import InputError, MissingExtraError, TooLargeError, warn
from qecid.estimator import prediction
from qecid.estimator.checking.check import ModelCheck
from qecid.estimator.decoders.error_models import ErrorModel, circuit_text, error_model
from qecid.estimator.engines.choice import exact_decoding
from qecid.estimator.leakage.effective import effective_pauli_model
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.rate_maps import RateMap
from qecid.estimator.results.logical_errors import Prediction
from qecid.estimator.results.rates import EstimatedAnswer, FittedLeakage, Outlier, Rate
from qecid.files.experiment_files import paths_for_each
from qecid.files.rate_files import NamedRate, RateFile, rates_format_version
from qecid.files.reading import FilePath, ending, file_name
from qecid.files.writing import OutputFiles, UsedPath, csv_cell, write_text
from qecid.model.noise_model import NoiseModel, names_matching
from qecid.reports import estimate_text
from qecid.reports.display import Line, ShownAsPage
from qecid.text import parse_rate, printable

if TYPE_CHECKING:
    from qecid.reports.page import Page


_OF_ONE_EXPERIMENT = ("dem", "stim")
"""The formats whose files hold a single experiment, and no leakage."""

_MOST_SUSPECTS = 10

# A page shows ranges and an error budget unasked, but only where they take seconds. These limits trade the precision
# of the budget, and the size of the models that get one, against that wait.
_MOST_RATES_FOR_RANGES = 2500
_MOST_DETECTORS_FOR_A_BUDGET = 1000
_MOST_SIMULATED_SHOTS = 200_000
_MOST_SIMULATED_DETECTORS = 20_000_000  # shots times detectors, which the time to sample grows with
_MOST_MATCHED_EVENTS = 1_000_000  # detection events in all shots, which the time to match grows with

_HOW_TO_GET_A_BUDGET = (
    "Save the fit with --out, then run `qecid predict --at FILE --budget --report PAGE` on the same target."
)
_ONLY_A_COPY = (
    "This changes only a copy of the rates, and not the fit. Write at=fit.values | {name: rate} to use others."
)
_WITHOUT_LEAKAGE = (
    "A .{} cannot hold leakage, so this has the Pauli rates that best stand in for it. A .json holds all."
)


# The parts of a fit.


@dataclass(frozen=True)
class FittedExperiment:
    """One experiment's part in a fit of several.

    Attributes:
        name: The experiment's name.
        shots: The number of its shots.
        check: Whether the joint rates explain its shots, or None if the check was not run.
        matching_model: A model and its rates to write as this experiment's detector error model. See `Estimate`.

    >>> FittedExperiment("memory.stim", 1000, None).to_json()
    {'name': 'memory.stim', 'shots': 1000, 'check': None}
    """

    name: str
    shots: int
    check: ModelCheck | None
    matching_model: tuple[NoiseModel, Floats] | None = field(default=None, repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """Give this experiment's entry in the JSON of the fit."""
        return {"name": self.name, "shots": self.shots, "check": self.check and self.check.to_json()}


class Suspect(NamedTuple):
    """One of the worst parts of a fit: a rate, a mean of rates that are learned together, or a rate with a high range.

    Attributes:
        label: Its name in a report.
        parameters: The rates that it stands for.
        estimate: Its value, or None for a rate that has only a range.
        low, high: Its 95% interval, or its range.
        ranks: The first and the last place among all rates that it, or the worst of its members, can have. The highest
            rate has place 1.
    """

    label: str
    parameters: tuple[str, ...]
    estimate: float | None
    low: float
    high: float
    ranks: tuple[int, int]


class Comparison(NamedTuple):
    """A fitted rate with its interval or range, beside the value that the target gave it."""

    rate: Rate
    low: float
    high: float
    given: float

    @property
    def gap(self) -> float:
        """How far the given value lies outside the interval. It is negative inside."""
        return max(self.low - self.given, self.given - self.high)


class RatesByName(dict[str, float]):
    """The dictionary that `Estimate.values` gives.

    It differs from a plain one in two ways. The right side of `|` may hold patterns. And changing it in place warns,
    since `fit.values[name] = 0` looks as if it changed the fit.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # PyYAML refuses or tags a subclass of dict, so if the program uses it, it is told to write a plain one.
        if yaml := sys.modules.get("yaml"):
            for dumper in (yaml.SafeDumper, yaml.Dumper):
                dumper.add_representer(RatesByName, dumper.represent_dict)

    def __or__(self, changes: Any) -> Any:
        """Give a copy with `changes`, in which a pattern changes all the rates that it matches."""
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


# The fit.


@dataclass(frozen=True, repr=False)
class Estimate(ShownAsPage):
    """Fitted rates with their standard errors. `print` it for the report, or give it to any `at=`.

    Attributes:
        model: The noise model that was fitted.
        method: The way of fitting, such as `em`, `windows` or `pij`.
        inference: How the likelihood was computed: `exact`, `tree`, `windows` or `pairs`.
        shots: The number of shots, summed over the experiments.
        iterations: The number of steps that the fit took.
        converged: Whether the fit converged.
        rates: One `Rate` for each of the model's parameters, in their order. Leakage and seepage rates come last.
        combinations: The learnable combinations of the rates that are not identifiable, named by their expressions.
        prior: A description of the prior that was used.
        warnings: Reasons to doubt the fit.
        log_likelihood: The natural logarithm of the probability of all shots, if the method gives it.
        check: Whether the fitted model explains the shots, or None if the check was not run.
        notes: What was assumed or ignored, besides the notes of the model.
        answers: One answer for each expression of `ask=`.
        worst: The highest rates, and means of rates that are learned together.
        furthest: The rates and means that clearly differ from the target's own rates.
        experiments: For several experiments, the shots and the check of each. It is empty for a single target.
        leakage: With `leakage=True`, the leakage and seepage of each qubit.
        inputs: The files that the fit came from, besides the model's.
        matching_model: A model and one rate for each of its parameters. If it is set, `to_dem` and a saved .dem hold
            these instead of the fitted Pauli rates. For several experiments, each of `experiments` has its own.

    >>> import qecid
    >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
    >>> fit = qecid.estimate("repetition:3", shots, noise="x")
    >>> fit
    <Estimate: 3 rates from 10,000 shots by em>
    >>> round(fit.values["q0:X"], 1)
    0.1
    """

    model: NoiseModel
    method: str
    inference: str
    shots: int
    iterations: int
    converged: bool
    rates: tuple[Rate, ...]
    combinations: tuple[Rate, ...]
    prior: str
    warnings: tuple[str, ...]
    log_likelihood: float | None = None
    check: ModelCheck | None = None
    notes: tuple[str, ...] = ()
    answers: tuple[EstimatedAnswer, ...] = ()
    worst: tuple[Outlier, ...] = ()
    furthest: tuple[Outlier, ...] = ()
    experiments: tuple[FittedExperiment, ...] = ()
    leakage: FittedLeakage | None = None
    inputs: tuple[str, ...] = ()
    matching_model: tuple[NoiseModel, Floats] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return f"<Estimate: {len(self.rates):,} rates from {self.shots:,} shots by {self.method}>"

    def report(self, *, full: bool = False) -> str:
        """Write the fit in words, as `qecid estimate` prints it.

        Args:
            full: List every rate and every unexplained pair of detectors. Otherwise long lists are cut.

        Returns:
            The labelled lines as one string.

        >>> import qecid
        >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
        >>> fit = qecid.estimate("repetition:3", shots, noise="x")
        >>> "10,000 shots" in fit.report()
        True
        """
        return estimate_text.estimate_report(self, full=full)

    def summary(self, pairs: int | None = 0) -> list[Line]:
        """Give the report's labelled lines without any rates, and with so many unexplained `pairs` (None for all)."""
        return estimate_text.estimate_summary(self, pairs)

    @property
    def pauli_rates(self) -> tuple[Rate, ...]:
        """The `rates` without those of leakage and seepage."""
        return self.rates[: self.model.without_leakage.num_parameters]

    @property
    def suspects(self) -> list[Suspect]:
        """The worst parts of the device, the worst first."""
        return _ranked_suspects(self.pauli_rates, self.worst)

    def compared_with_given(self) -> list[Comparison]:
        """Compare each rate that has an interval or a range with the target's own value, the widest gap first.

        The gap is measured from the near end of the interval, so that a rate with few counts does not come first by
        chance. Rates that the target gives as zero, or not at all, are left out.
        """
        compared = [
            Comparison(rate, rate.low, rate.high, float(given))
            for rate, given in zip(self.rates, self.model.rates, strict=True)
            if given and float(given) and rate.low is not None and rate.high is not None and rate.low < rate.high
        ]
        return sorted(compared, key=lambda one: -one.gap)

    @property
    def values(self) -> dict[str, float]:
        """The fitted rates by name. This is a copy, so change a rate with `at=fit.values | {name: rate}`."""
        return RatesByName({rate.name: rate.estimate for rate in self.rates})

    @cached_property
    def error_model(self) -> ErrorModel:
        """The independent errors that a .dem holds: those of `matching_model` if it is set, else of the fit."""
        self._require_one()
        return error_model(*(self.matching_model or self._as_paulis))

    @cached_property
    def _as_paulis(self) -> tuple[NoiseModel, Floats]:
        """The model and its fitted rates; or, with leakage, the effective Pauli model and its rates."""
        return effective_pauli_model(self.model, np.array([rate.estimate for rate in self.rates]))

    def remarks_on(self, file_format: str) -> list[str]:
        """Say in what ways a file of this format, such as `dem`, only approximates the fit."""
        remarks = []
        if self.model.leakage is not None and file_format in _OF_ONE_EXPERIMENT:
            remarks.append(_WITHOUT_LEAKAGE.format(file_format))
        if file_format == "dem":
            remarks += self.error_model.approximations
        return remarks

    def separately(self) -> dict[str, "Estimate"]:
        """Split a fit of several experiments into one fit for each.

        Returns:
            An `Estimate` for each experiment by its name, with its own model, shots and check, at the joint rates. For
                a
            fit of a single target, the dictionary is empty.

        >>> import qecid
        >>> model = qecid.joint(["repetition:3", "repetition:4"], noise="x")
        >>> shots = [qecid.sample(f"repetition:{n}", noise="x", at=0.1, shots=1000, seed=1) for n in (3, 4)]
        >>> {name: len(fit.rates) for name, fit in qecid.estimate(model, shots).separately().items()}
        {'repetition:3': 3, 'repetition:4': 4}
        """
        if not self.experiments:
            return {}
        alone = replace(self, experiments=(), combinations=(), answers=(), worst=(), furthest=(), leakage=None)
        return {
            own.name: replace(
                alone,
                model=member.model,
                shots=own.shots,
                check=own.check,
                rates=tuple(self.rates[p] for p in member.positions),
                matching_model=own.matching_model,
            )
            for own, member in zip(self.experiments, self.model.experiments, strict=True)
        }

    def _require_one(self) -> None:
        if self.experiments:
            raise InputError("each experiment has its own circuit and errors. Take them from `separately()`.")

    def to_dem(self) -> stim.DetectorErrorModel:
        """Give the fitted model for a decoder. For several experiments, call this on each of `separately()`.

        Returns:
            A detector error model, decomposed with `^` where it can be.

        >>> import qecid
        >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
        >>> fit = qecid.estimate("repetition:3", shots, noise="x")
        >>> fit.to_dem().num_errors
        3
        """
        return stim.DetectorErrorModel(self.text_as("dem"))

    def to_circuit(self) -> stim.Circuit:
        r"""Give the circuit with its fitted rates. This needs a fit of one experiment with `noise="gates"`.

        Returns:
            The circuit, with its loops unrolled.

        >>> import qecid, stim
        >>> circuit = stim.Circuit("X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]")
        >>> fit = qecid.estimate(circuit, qecid.sample(circuit, shots=10_000, seed=1), noise="gates")
        >>> round(fit.to_circuit()[0].gate_args_copy()[0], 1)
        0.1
        """
        return stim.Circuit(self.text_as("stim"))

    def save(self, path: FilePath) -> None:
        """Write the fit to a file. A failure leaves an existing file as it was.

        Args:
            path: Its ending chooses the format: .dem, .stim, .json, .csv or .html. Several experiments get a .dem or
                .stim each, so that `fit.stim` becomes `fit.NAME.stim`.

        >>> import os, qecid, tempfile
        >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
        >>> fit = qecid.estimate("repetition:3", shots, noise="x")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(os.path.join(folder, "fit.dem"))
        ...     os.listdir(folder)
        ['fit.dem']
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
        """Give the fits that files of this format hold, one for each of the `output_paths`."""
        return list(self.separately().values()) if self.experiments and file_format in _OF_ONE_EXPERIMENT else [self]

    def as_stored(self) -> RateFile:
        """Give the fit as if it had been read from a saved file, which is how `at=` takes it."""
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
        """Write the contents of a file of this format: `dem`, `stim`, `json`, or else CSV."""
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
        """Give the document that `qecid estimate --json` prints.

        Returns:
            A dictionary of plain values, with the keys that docs/commands.md lists. Any `at=` takes it.

        >>> import qecid
        >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
        >>> fit = qecid.estimate("repetition:3", shots, noise="x")
        >>> fit.to_json()["rates"][0]["name"]
        'q0:X'
        """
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


def _ranked_suspects(rates: Sequence[Rate], worst: Sequence[Outlier]) -> list[Suspect]:
    """Rank the `worst` rates and means, and the rates that have only a range, by the low end of each.

    A mean is left out once the range of one of its members accounts for it.
    """
    ends = {rate.name: (rate.low or 0, 1 if rate.high is None else rate.high) for rate in rates}
    lows, highs = np.array(list(ends.values()), float).T

    def ranks(low: float, high: float) -> tuple[int, int]:
        return 1 + int((lows > high).sum()), max(int((highs >= low).sum()), 1)

    bounded = heapq.nlargest(
        _MOST_SUSPECTS, (r.name for r in rates if not r.identifiable and r.low), key=ends.__getitem__
    )
    found = [Suspect(name, (name,), None, *ends[name], ranks(*ends[name])) for name in bounded]
    for one in worst:
        if not any(name in bounded and ends[name][0] >= one.low for name in one.parameters):
            places = ranks(one.low, max(one.high, *(ends[name][1] for name in one.parameters)))
            found.append(Suspect(one.label, one.parameters, one.estimate, one.low, one.high, places))
    return sorted(found, key=lambda one: -one.low)[:_MOST_SUSPECTS]


# What a page shows unasked, where it takes only seconds.


def has_quick_ranges(model: NoiseModel) -> bool:
    """Say whether the model's ranges are quick enough to find for its page, even if nobody asked for them."""
    return model.kind == "gates" and not model.leakage and model.num_parameters <= _MOST_RATES_FOR_RANGES


def quick_budget(result: Estimate) -> Prediction | str | None:
    """Predict the logical error rate and its budget at the fitted rates, from as many shots as take seconds.

    Returns the prediction, or a sentence that says why there is none. For a code, or a model without observables, no
    budget is expected, and the result is None.
    """
    if result.model.code is not None or not result.model.num_observables:
        return None
    # Of several experiments, the first is the memory that the others were added to.
    memory = result.model.experiments[0]
    model = memory.model
    rates = np.array([rate.estimate for rate in result.rates])[memory.positions]
    if model.num_detectors > _MOST_DETECTORS_FOR_A_BUDGET:
        return f"It takes long for a circuit of this size. {_HOW_TO_GET_A_BUDGET}"
    method = "correlated"
    with suppress(TooLargeError):
        method = "ml" if exact_decoding(model).is_quick else method
    shots = min(_MOST_SIMULATED_DETECTORS // model.num_detectors, _MOST_SIMULATED_SHOTS)
    if method == "correlated":
        events = RateMap(model).detection_rates(rates).sum()
        shots = min(shots, int(_MOST_MATCHED_EVENTS / max(events, 1)))
    try:
        return prediction.predict(model, shots, at=rates, method=method, budget=True)
    except (InputError, MissingExtraError) as refusal:
        return f"{_HOW_TO_GET_A_BUDGET} Its usual decoder does not serve here: {refusal}"
    except Exception as failure:  # The budget is an extra, and its failure must not cost the page.
        return f"It failed: {failure!r}. {_HOW_TO_GET_A_BUDGET}"


# The files that a fit is written to.


def require_gates(model: NoiseModel) -> None:
    """Raise an `InputError` unless the model has a circuit's gate noise, which writing a .stim needs."""
    if model.kind != "gates":
        raise InputError(
            "only a fit of a circuit's own gates can be written as .stim. Add --noise gates, or write a .dem."
        )


def output_paths(model: NoiseModel, path: FilePath) -> list[str]:
    """Name the files that a fit saved as `path` goes to: one for each experiment if it is a .dem or .stim."""
    return paths_for_each(model, path) if output_format(path) in _OF_ONE_EXPERIMENT else [os.fspath(path)]


def output_format(path: FilePath) -> str:
    """Give the format that the ending of `path` asks for. Standard output, `-`, gets CSV."""
    if path != "-" and ending(path) not in ("dem", "stim", "json", "csv"):
        raise InputError(f"{file_name(path)}: the ending says which format to write. Use .dem, .stim, .json or .csv.")
    return ending(path) or "csv"
