"""What `decode` and `predict` return."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from qecid.errors import InputError
from qecid.estimator.checking.check import ModelCheck
from qecid.estimator.decoders.logical_errors import (
    Failures,
    RoundFit,
    Tally,
    bounded_per_round,
    clopper_pearson,
    each_of,
    fit_lengths,
    independent_observables,
    lines_on_each,
    per_round,
    per_round_each,
    per_round_lines,
)
from qecid.estimator.numerics.compiling import Floats
from qecid.files.shot_layout import unpack
from qecid.files.writing import Writable
from qecid.model.noise_model import NoiseModel
from qecid.model.parts import gates_of_parameters
from qecid.model.rounds import rounds_of
from qecid.reports.display import ShownAsPage
from qecid.text import counted, labelled

if TYPE_CHECKING:
    from qecid.reports.page import Page


# A prediction's numbers, and its report in words.


_ROWS = 10
STARRED = "* has rates that cannot be learned: others that fit the shots as well would split this differently"
_FITTED = "from a fit, whose error the interval includes"
_TAKEN_AS_EXACT = "taken as exact; give a fit to --at for an interval with its error"
_SOURCES = {"shots": "the posteriors of {:,} shots", "simulated": "{:,} simulated shots", "exact": "all syndromes"}


@dataclass(frozen=True)
class Share:
    """θ ∂P/∂θ: how much of the logical error rate would go, to first order, if this rate did."""

    name: str
    share: float
    stderr: float
    """From the simulated shots, and from the error of the fit if the rates are one."""
    identifiable: bool


@dataclass(frozen=True, repr=False)
class Predicted:
    model: NoiseModel
    method: str
    source: str
    """`shots` if it is the mean risk of the given shots; `exact` if summed over all syndromes; else `simulated`."""
    shots: int
    logical_error_rate: float
    interval: tuple[float, float]
    """95%, for the sampling of the shots, and for the error of a fit if `includes_fit_error`."""
    rounds: float | None = None
    budget: tuple[Share, ...] | None = None
    check: ModelCheck | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    includes_fit_error: bool = False
    is_bound: bool = False
    """Whether no shot would fail, so that only the upper end of the interval says anything."""
    sampling_interval: tuple[float, float] | None = None
    """Without the error of a fit."""
    inputs: tuple[str, ...] = ()
    """The files that it came from, besides the model's."""

    def as_counts(self) -> tuple[float, float]:
        """The failures and shots that would be as precise as its sampling."""
        rate, (low, high) = self.logical_error_rate, self.sampling_interval or self.interval
        if self.method != "ml" or not 0 < rate < 1:
            return rate * self.shots, self.shots
        shots = rate * (1 - rate) / max((high - low) / 3.92, rate / 1000) ** 2
        return rate * shots, shots

    @property
    def per_round(self) -> float | None:
        """The probability that any observable flips in one round."""
        return per_round(self.logical_error_rate, self.rounds, independent_observables(self.model))

    @property
    def per_round_each(self) -> float | None:
        """The probability that a given observable flips in one round."""
        return per_round_each(self.logical_error_rate, self.rounds, independent_observables(self.model))

    def summary(self) -> list[tuple[str, str]]:
        """The report's labelled lines, without the budget."""
        rate, (low, high) = self.logical_error_rate, self.interval
        source, observables = _SOURCES[self.source].format(self.shots), independent_observables(self.model)
        lines = [("Read", self.model.describe()), *(("Note", note) for note in (*self.model.notes, *self.notes))]
        lines += [("Decoder", self.method), ("From", source)]
        if self.is_bound:
            lines.append(("Predicted", f"logical error rate at most {high:.4g}, with 95% confidence"))
            lines += (
                [("A round", f"at most {bounded_per_round(high, self.rounds, observables):.4g}")] if self.rounds else []
            )
        else:
            spread = "" if low == high else f", 95% interval {low:.4g} to {high:.4g}"
            lines.append(("Predicted", f"logical error rate {rate:.4g}{spread}"))
            lines += per_round_lines(rate, self.interval, self.rounds, observables) if self.rounds else []
        return [*lines, ("Rates", _FITTED if self.includes_fit_error else _TAKEN_AS_EXACT)]

    def by_gate(self) -> dict[str, float]:
        """For gate noise, the budget summed over each kind of gate; and with leakage, over all of that."""
        totals = defaultdict[str, float](float)
        for kind, row in self._by_kind():
            totals[kind] += row.share
        return dict(sorted(totals.items(), key=lambda pair: -pair[1]))

    def marked_kinds(self) -> dict[str, float]:
        """As `by_gate`, with a star where some of the kind's rates cannot be learned."""
        unsure = {kind for kind, row in self._by_kind() if not row.identifiable}
        return {kind + "*" * (kind in unsure): share for kind, share in self.by_gate().items()}

    def _by_kind(self) -> list[tuple[str, Share]]:
        model, count = self.model, self.model.without_leakage.num_parameters
        if model.kind == "gates":
            kinds = gates_of_parameters(model)
        else:
            kinds = ["Pauli errors"] * count + ["leakage"] * (model.num_parameters - count) if model.leakage else []
        return [(kinds[model.index[row.name]], row) for row in self.budget or ()] if kinds else []

    def report(self, *, full: bool = False) -> str:
        return labelled([*self.summary(), *self.budget_lines(full=full)])

    def budget_lines(self, *, full: bool) -> list[tuple[str, str]]:
        lines, rows = [], sorted(self.budget or (), key=lambda row: -row.share)
        rows = rows if any(row.share for row in rows) else []
        total, shown = sum(row.share for row in rows) or 1, rows if full else rows[:_ROWS]
        if 0 < len(kinds := self.marked_kinds()) < len(rows):
            shares = ", ".join(f"{kind} {share / total:z.0%}" for kind, share in kinds.items())
            lines.append(("By gate" if self.model.kind == "gates" else "By kind", shares))
            lines += [("", STARRED)] * any(kind.endswith("*") for kind in kinds)
        width = max((len(row.name) for row in shown), default=0)
        for position, row in enumerate(shown):
            text = f"{row.name:<{width}}  {row.share:<10.3g} ± {row.stderr:<8.2g} {row.share / total:z4.0%} of all"
            lines.append(("" if position else "Budget", text if row.identifiable else f"{text} (not identifiable)"))
        if len(shown) < len(rows):
            lines.append(("", f"… and {len(rows) - len(shown):,} more: --full or --json gives them all"))
        return lines

    def to_json(self) -> dict[str, Any]:
        keys = (
            "method",
            "source",
            "shots",
            "logical_error_rate",
            "interval",
            "includes_fit_error",
            "is_bound",
            "per_round",
            "per_round_each",
        )
        return {
            "format_version": 1,
            "read": self.model.describe(),
            "notes": [
                *self.model.notes,
                *self.notes,
                f"The rates are {_FITTED if self.includes_fit_error else _TAKEN_AS_EXACT}.",
            ],
            **{key: getattr(self, key) for key in keys},
            "warnings": list(self.warnings),
            "check": self.check and self.check.to_json(),
            "budget": None if self.budget is None else [asdict(row) for row in self.budget],
        }


@dataclass(frozen=True, repr=False)
class Prediction(Predicted, ShownAsPage):
    def __repr__(self) -> str:
        return f"<Prediction: {self.logical_error_rate:.4g} by {self.method}>"

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.prediction_page import prediction_page

        return prediction_page(self)


# The logical error rates of several experiments, and one rate a round across them.


_SATURATED = 0.45


class OfOneLength(Protocol):
    """What `decode` or `predict` gives for one experiment."""

    @property
    def model(self) -> NoiseModel: ...
    @property
    def rounds(self) -> float | None: ...
    @property
    def method(self) -> str: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def logical_error_rate(self) -> float | None: ...
    @property
    def interval(self) -> tuple[float, float] | None: ...
    @property
    def sampling_interval(self) -> tuple[float, float] | None: ...

    def as_counts(self) -> tuple[float, float] | None:
        """Failures and shots."""

    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True, repr=False)
class Lengths:
    model: NoiseModel
    experiments: dict[str, OfOneLength]
    is_measured: bool
    own_notes: tuple[str, ...] = ()
    own_warnings: tuple[str, ...] = ()
    predicting: Callable[[], "Lengths"] | None = None
    """For what was measured, the prediction with the same rates and decoder."""
    inputs: tuple[str, ...] = ()
    """The files that it came from, besides the model's."""

    @cached_property
    def fit(self) -> RoundFit | None:
        """None unless every experiment has a rate and its rounds."""
        pairs = [(one, one.as_counts()) for one in self.experiments.values()]
        counts = [
            Failures(one.rounds, *own, independent_observables(one.model)) for one, own in pairs if one.rounds and own
        ]
        return (
            _with_fit_error(fit_lengths(counts), list(self.experiments.values())) if len(counts) == len(pairs) else None
        )

    @property
    def per_round(self) -> float | None:
        return None if self.fit is None else self.fit.per_round

    @property
    def per_round_each(self) -> float | None:
        """The rate a round of one observable, where `per_round` is that of any."""
        return None if self.fit is None else each_of(self.fit.per_round, self.fit.observables)

    @property
    def per_round_interval(self) -> tuple[float, float] | None:
        return None if self.fit is None else self.fit.interval

    @property
    def amplitude(self) -> float | None:
        return None if self.fit is None else self.fit.amplitude

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [*self.own_notes, *self._once(lambda one: one.notes)]
        if self.fit and len({one.rounds for one in self.experiments.values()}) == 1:
            notes.append("With one length, preparation and readout count toward the rate a round.")
        return tuple(notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings = [*self.own_warnings, *self._once(lambda one: one.warnings)]
        if missing := [name for name, one in self.experiments.items() if not (one.rounds and one.as_counts())]:
            warnings.append(f"There is no rate a round: give {', '.join(missing)} both `rounds` and `observables`.")
        if len({one.method for one in self.experiments.values()}) > 1:
            warnings.append(
                "The experiments got different decoders, which bends the rate a round. Choose one with --method."
            )
        if self.fit and len({_chip_of(one.model) for one in self.experiments.values()}) > 1:
            warnings.append("The experiments are on different qubits, so they need not share one rate a round.")
        if self.fit and len({independent_observables(one.model) for one in self.experiments.values()}) > 1:
            warnings.append(
                f"The experiments differ in their observables. The rate a round is for {self.fit.observables}."
            )
        if self.fit and each_of(self.fit.interval[1], self.fit.observables) > _SATURATED:
            warnings.append(
                "About half of the shots get an observable wrong, "
                "which tells neither the rate a round nor the amplitude."
            )
        if self.fit and self.fit.widening > 1:
            warnings.append(
                f"One rate a round does not fit these experiments within their errors, so its interval is "
                f"{self.fit.widening:.2g} times as wide. It means little unless they differ only in length."
            )
        return tuple(warnings)

    def _once(self, remarks: Callable[[OfOneLength], Sequence[str]]) -> list[str]:
        about: dict[str, list[str]] = {}
        for name, one in self.experiments.items():
            for text in remarks(one):
                about.setdefault(text, []).append(name)
        everywhere = len(self.experiments)
        return [text if len(names) == everywhere else f"{', '.join(names)}: {text}" for text, names in about.items()]

    def summary(self) -> list[tuple[str, str]]:
        lines = [("Read", self.model.describe()), *(("Note", note) for note in (*self.model.notes, *self.notes))]
        lines.append(("Decoder", ", ".join(dict.fromkeys(one.method for one in self.experiments.values()))))
        width = max(map(len, self.experiments))
        for number, (name, one) in enumerate(self.experiments.items()):
            rounds = f"{counted(int(one.rounds), 'round'):>10}  " if one.rounds else ""
            rate, ends = one.logical_error_rate, one.interval
            text = "not scored" if rate is None or ends is None else f"{rate:<8.4g} 95%: {ends[0]:.4g} to {ends[1]:.4g}"
            lines.append(
                ("" if number else "Measured" if self.is_measured else "Predicted", f"{name:<{width}} {rounds}{text}")
            )
        if fit := self.fit:
            low, high = fit.interval
            lines.append(
                ("A round", f"{fit.per_round:.4g}, 95% interval {low:.4g} to {high:.4g}; amplitude {fit.amplitude:.4g}")
            )
            lines += lines_on_each(fit.per_round, fit.observables)
        return lines

    def report(self, *, full: bool = False) -> str:
        lines = self.summary()
        for name, one in self.experiments.items():
            own = one.budget_lines(full=full) if isinstance(one, Predicted) else []
            lines += [("Experiment", name), *own] if own else []
        return labelled(lines)

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": 1,
            "read": self.model.describe(),
            "notes": [*self.model.notes, *self.notes],
            "warnings": list(self.warnings),
            **{key: getattr(self, key) for key in ("per_round", "per_round_each", "per_round_interval", "amplitude")},
            "experiments": [
                {"name": name, "rounds": one.rounds} | one.to_json() for name, one in self.experiments.items()
            ],
        }


def _chip_of(model: NoiseModel) -> object:
    if model.circuit is None:
        return model.code and (model.code.num_qubits, model.code.num_checks)
    return frozenset(map(tuple, model.circuit.get_final_qubit_coordinates().values())) or model.circuit.num_qubits


def _with_fit_error(fit: RoundFit, results: Sequence[OfOneLength]) -> RoundFit:
    """The error of fitted rates moves all lengths together, so it does not average out. The largest counts."""
    down = up = 0.0
    for one in results:
        rate, whole, sampling = one.logical_error_rate, one.interval, one.sampling_interval
        if rate and whole and sampling and whole != sampling:
            observables = independent_observables(one.model)
            middle, *ends = (bounded_per_round(value, one.rounds, observables) for value in (rate, *whole, *sampling))
            below, above = (
                math.sqrt(max((ends[side] - middle) ** 2 - (ends[side + 2] - middle) ** 2, 0)) for side in (0, 1)
            )
            down, up = max(down, below / middle), max(up, above / middle)
    rate, (low, high) = fit.per_round, fit.interval
    ends_now = (
        max(rate - math.hypot(rate - low, rate * down), 0),
        min(rate + math.hypot(high - rate, rate * up), 1 - 0.5**fit.observables),
    )
    return replace(fit, interval=ends_now)


# The result for several experiments of different lengths.


@dataclass(frozen=True, repr=False)
class AcrossLengths(Lengths, ShownAsPage):
    """What `decode` and `predict` return for several experiments."""

    def __repr__(self) -> str:
        return f"<AcrossLengths: {counted(len(self.experiments), 'experiment')}, {self.per_round} a round>"

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.prediction_page import lengths_page

        return lengths_page(self, self.predicting() if self.predicting and not is_quick else None)


@dataclass(frozen=True, repr=False)
class Decoding(ShownAsPage):
    """Predicted logical flips; and, where the true ones were given, how often they were wrong."""

    model: NoiseModel
    method: str
    tally: Tally
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rounds: float | None = None
    predicting: Callable[..., Prediction] | None = field(default=None, compare=False)
    """With the same rates and decoder, for the page."""
    inputs: tuple[str, ...] = ()
    """The files that it came from, besides the model's."""

    @property
    def shots(self) -> int:
        return self.tally.shots

    @property
    def mistakes(self) -> int | None:
        return self.tally.mistakes

    @property
    def discards(self) -> int:
        """The shots that a sinter decoder gave up on."""
        return self.tally.discards

    @property
    def log_likelihood(self) -> float | None:
        """Of the detection events, summed over the shots. `ml` gives it with `confidence`, and often without."""
        return self.tally.log_likelihood

    @property
    def predictions(self) -> NDArray[np.bool_]:
        """One row a shot, one column an observable."""
        if not len(self.tally.predictions):
            raise InputError("the predictions were not kept. Decode without keep_predictions=False.")
        return unpack(self.tally.predictions.whole(), self.model.num_observables).view(bool)

    @property
    def confidences(self) -> Floats | None:
        """With `confidence`, for each shot the probability that its prediction is right."""
        return self.tally.confidences.whole().view(np.float64).ravel() if len(self.tally.confidences) else None

    @property
    def logical_error_rate(self) -> float | None:
        """Among the shots that were not discarded."""
        return None if self.mistakes is None or not self.tally.kept else self.mistakes / self.tally.kept

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% Clopper-Pearson interval of the logical error rate."""
        return None if self.mistakes is None else clopper_pearson(self.mistakes, self.tally.kept)

    @property
    def sampling_interval(self) -> tuple[float, float] | None:
        return self.interval

    def as_counts(self) -> tuple[float, float] | None:
        return None if self.mistakes is None or not self.tally.kept else (self.mistakes, self.tally.kept)

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.prediction_page import lengths_page

        name, rounds = self.model.history.name or "the experiment", self.rounds or rounds_of(self.model)
        predicted = self.predicting(rounds=rounds) if self.predicting and not is_quick else None
        measured = Lengths(self.model, {name: replace(self, rounds=rounds)}, True, inputs=self.inputs)
        return lengths_page(measured, None if predicted is None else Lengths(self.model, {name: predicted}, False))

    @property
    def per_round(self) -> float | None:
        """The probability that any observable flips in one round."""
        return per_round(self.logical_error_rate, self.rounds, independent_observables(self.model))

    @property
    def per_round_each(self) -> float | None:
        """The probability that a given observable flips in one round."""
        return per_round_each(self.logical_error_rate, self.rounds, independent_observables(self.model))

    def __repr__(self) -> str:
        return f"<Decoding: {self.shots:,} shots by {self.method}, {self.mistakes} mistakes>"

    def report(self) -> str:
        lines = [("Read", f"{self.model.describe()}; {self.shots:,} shots"), ("Decoder", self.method)]
        if len(self.tally.confidences) and self.log_likelihood is not None:
            lines.append(
                ("Likelihood", f"ln P = {self.log_likelihood:.8g}, or {self.log_likelihood / self.shots:.6g} a shot")
            )
        if self.discards:
            lines.append(("Discarded", f"{self.discards:,} shots, which count neither as right nor as wrong"))
        rate, interval = self.logical_error_rate, self.interval
        if rate is not None and interval:
            text = f"logical error rate {rate:.4g}, 95% interval {interval[0]:.4g} to {interval[1]:.4g}"
            lines.append(("Mistakes", f"{self.mistakes:,}: {text}"))
            lines += (
                per_round_lines(rate, interval, self.rounds, independent_observables(self.model)) if self.rounds else []
            )
        return labelled(lines)

    def write_confidences(self, file: Writable) -> None:
        for rows in self.tally.confidences.chunks(1 << 16):
            file.write("".join(f"{confidence!r}\n" for confidence in rows.view(np.float64).ravel().tolist()).encode())

    def to_json(self) -> dict[str, Any]:
        keys = (
            "method",
            "shots",
            "mistakes",
            "discards",
            "logical_error_rate",
            "interval",
            "per_round",
            "per_round_each",
            "log_likelihood",
        )
        fields = {key: getattr(self, key) for key in keys}
        remarks = {"notes": [*self.model.notes, *self.notes], "warnings": list(self.warnings)}
        return {"format_version": 1, "read": self.model.describe(), **fields, **remarks}
