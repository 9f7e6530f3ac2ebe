"""A fit's leakage, qubit by qubit."""

from dataclasses import dataclass
from typing import Any

from qecid.estimator.outcomes.rate import Rate, with_interval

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
