"""What a claim is, and how its checks decide its status."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal

from qecid.identify.text import ShownAsReport


@dataclass(frozen=True)
class Evidence:
    """One computation and whether it came out as it must."""

    strength: Literal["symbolic identity", "exhaustive count", "exact value", "sample"]
    text: str
    passed: bool
    is_counterexample: bool = False
    """True if it refutes the claim as the paper prints it."""


@dataclass(frozen=True)
class ClaimResult(ShownAsReport):
    name: str
    statement: str
    status: Literal["holds", "holds-with-correction", "fails"]
    evidence: tuple[Evidence, ...]
    correction: str | None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"evidence": [asdict(item) for item in self.evidence]}

    def report(self) -> str:
        lines = [f"{self.name}: {self.status}", f"  {self.statement}"]
        for item in self.evidence:
            label = "counterexample" if item.is_counterexample else item.strength
            lines.append(f"  {'ok  ' if item.passed else 'FAIL'} [{label}] {item.text}")
        if self.correction:
            lines.append(f"  Corrected: {self.correction}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    compute: Callable[[], Iterator[Evidence]]
    correction: str | None = None

    def run(self) -> ClaimResult:
        evidence = tuple(self.compute())
        if not evidence or not all(item.passed for item in evidence):
            return ClaimResult(self.name, self.statement, "fails", evidence, self.correction)
        is_corrected = any(item.is_counterexample for item in evidence)
        status: Literal["holds", "holds-with-correction"] = "holds-with-correction" if is_corrected else "holds"
        return ClaimResult(self.name, self.statement, status, evidence, self.correction)
