"""A fit's numbers, and its report in words."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from qecid.estimator.checking import ModelCheck
from qecid.estimator.fitting import Standout
from qecid.estimator.outcomes.leakage import FittedLeakage
from qecid.estimator.outcomes.ranking import Suspect, suspects
from qecid.estimator.outcomes.rate import Rate
from qecid.identify import NoiseModel
from qecid.identify.text import counted, labelled, shortened

if TYPE_CHECKING:
    from qecid.estimator.outcomes.answers import EstimatedAnswer

_ROWS = 15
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
    worst: tuple[Standout, ...] = ()
    furthest: tuple[Standout, ...] = ()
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
        room = _ROWS if not self.combinations else _ROWS // 2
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


def _standout_lines(label: str, found: Sequence[Standout | Suspect], full: bool) -> list[tuple[str, str]]:
    shown = found if full else found[:_STANDOUTS]
    names = [one.label for one in shown]
    lines: list[tuple[str, str]] = []
    for one, name in zip(shown, names, strict=True):
        given = f", given {one.given:.3g}" if isinstance(one, Standout) else ""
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
