"""What `verify` returns."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal, TypeAlias

from qecid.identify.display import ShownAsReport
from qecid.identify.formats.numbers import exact_text
from qecid.identify.model import NoiseModel
from qecid.identify.verifier.combinations import Combination
from qecid.identify.verifier.cures import Cure
from qecid.identify.verifier.twins import Family

FORMAT_VERSION = 1

Verdict: TypeAlias = Literal["identifiable", "not-identifiable", "undecided"]
Uniqueness: TypeAlias = Literal["proved", "refuted", "unknown"]


@dataclass(frozen=True)
class Twin:
    """Two different, complete sets of rates with exactly the same syndrome distribution."""

    a: dict[str, Fraction]
    b: dict[str, Fraction]

    @property
    def differences(self) -> dict[str, tuple[Fraction, Fraction]]:
        return {name: (rate, self.b[name]) for name, rate in self.a.items() if rate != self.b[name]}

    def to_json(self) -> dict[str, Any]:
        sides = {"a": self.a, "b": self.b}
        return {side: {name: exact_text(rate) for name, rate in rates.items()} for side, rates in sides.items()}


@dataclass(frozen=True, repr=False)
class Verification(ShownAsReport):
    """A verdict with its evidence. `print` it for the one-screen report; `to_json` is what `--json` prints."""

    model: NoiseModel
    point: dict[str, Fraction] | None
    """The rates at which the verdict holds; None for generic rates."""
    verdict: Verdict
    reason: str
    engine: str
    rank: int | None
    generic_rank: int | None
    global_uniqueness: Uniqueness
    """Over all rates with positive eigenvalues, whatever the point."""
    logical: bool | None
    """Whether the syndromes determine all that a decoder needs: here, and among all rates with positive eigenvalues."""
    unidentifiable: tuple[str, ...] = ()
    """The parameters that some null vector touches."""
    invisible: tuple[str, ...] = ()
    """The parameters whose errors flip no syndrome bit."""
    confused: tuple[tuple[str, ...], ...] = ()
    combinations: tuple[Combination, ...] = ()
    twin: Twin | None = None
    cures: tuple[Cure, ...] = ()
    null_space: tuple[dict[str, Fraction], ...] = ()
    """An exact basis at the point, or at a random one for generic rates. No two vectors share their first name."""
    failure_bound: Fraction | None = None
    """Where a generic rank rests on a random point alone, the chance that it is too low."""
    logical_locally: bool | None = None
    """As `logical`, but only among rates near the point."""
    _family: Family | None = field(default=None, compare=False)

    @property
    def identifiable(self) -> bool:
        return self.verdict == "identifiable"

    @property
    def num_parameters(self) -> int:
        return self.model.num_parameters

    def __repr__(self) -> str:
        return f"<Verification: {self.verdict}, rank {self.rank} of {self.num_parameters}>"

    def __str__(self) -> str:
        return self.report()

    def report(self, *, full: bool = False) -> str:
        """The answer in words: on one screen, or with `full` every list to its end."""
        from qecid.identify.verifier.report import report  # it imports this module

        return report(self, full=full)

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "read": self.model.describe(),
            "notes": list(self.model.notes),
            "at": "generic" if self.point is None else "point",
            "verdict": self.verdict,
            "reason": self.reason,
            "engine": self.engine,
            "parameters": self.num_parameters,
            "rank": self.rank,
            "generic_rank": self.generic_rank,
            "failure_bound": None if self.failure_bound is None else float(self.failure_bound),
            "global": self.global_uniqueness,
            "logical": self.logical,
            "logical_locally": self.logical_locally,
            "unidentifiable": list(self.unidentifiable),
            "invisible": list(self.invisible),
            "confused": [list(group) for group in self.confused],
            "combinations": [combination.to_json() for combination in self.combinations],
            "cures": [cure.to_json() for cure in self.cures],
            "twin": None if self.twin is None else self.twin.to_json(),
        }
