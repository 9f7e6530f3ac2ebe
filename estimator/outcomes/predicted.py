"""A prediction's numbers, and its report in words."""

from collections import defaultdict
from dataclasses import asdict, dataclass
from typing import Any

from qecid.estimator.checking import ModelCheck
from qecid.estimator.decoders import (
    bounded_per_round,
    independent_observables,
    per_round,
    per_round_each,
    per_round_lines,
)
from qecid.identify import NoiseModel
from qecid.identify.noise import gates_of_parameters
from qecid.identify.text import labelled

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
