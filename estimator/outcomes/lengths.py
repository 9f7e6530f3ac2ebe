"""The logical error rates of several experiments, and one rate a round across them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from qecid.estimator.decoders import (
    Counted,
    RoundFit,
    bounded_per_round,
    each_of,
    fit_lengths,
    independent_observables,
    lines_on_each,
)
from qecid.estimator.outcomes.predicted import Predicted
from qecid.identify import NoiseModel
from qecid.identify.text import counted, labelled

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
            Counted(one.rounds, *own, independent_observables(one.model)) for one, own in pairs if one.rounds and own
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
                "Each observable fails about half the time, which tells neither the rate a round nor the amplitude."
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
