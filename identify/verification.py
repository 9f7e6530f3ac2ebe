"""What `verify` returns: a verdict and its evidence."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from qecid.errors import warn
from qecid.identify.evidence import Evidence, listed
from qecid.reports.display import ShownAsPage
from qecid.reports.verification_text import verdict_in_latex, verdict_report

if TYPE_CHECKING:
    from qecid.reports.page import Page


FORMAT_VERSION = 1


@dataclass(frozen=True, repr=False)
class Verification(Evidence, ShownAsPage):
    """A verdict with its evidence. `print` it for the one-screen report; `to_json` is what `--json` prints."""

    def __repr__(self) -> str:
        return f"<Verification: {self.verdict}, rank {self.rank} of {self.num_parameters}>"

    def __bool__(self) -> bool:
        """True like any object, as programs may rely on that. It says so where that reads as a false verdict."""
        if not self.identifiable:
            warn(f"A Verification is always true, but this one says {self.verdict}. Test `.identifiable` instead.")
        return True

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.verification_page import verdict_page

        return verdict_page(self)

    def report(self, *, full: bool = False) -> str:
        """The answer in words: on one screen, or with `full` every list to its end."""
        return verdict_report(self, full=full)

    def to_latex(self) -> str:
        """A sentence that names the target, the noise and the rank."""
        return verdict_in_latex(self)

    def to_json(self) -> dict[str, Any]:
        products, combinations, cut = listed(self)
        return {
            "format_version": FORMAT_VERSION,
            "read": self.model.describe(),
            "notes": [*self.model.notes, *self.notes, *cut],
            "warnings": list(self.warnings),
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
            "products": [product.to_json() for product in products],
            "combinations": [combination.to_json() for combination in combinations],
            "cures": [cure.to_json() for cure in self.cures],
            "tie_options": [asdict(option) | {"keys": list(option.keys)} for option in self.tie_options],
            "experiments": [asdict(one) for one in self.experiments],
            "by_gate": [asdict(kind) for kind in self.by_gate],
            "together": [list(group) for group in self.together],
            "answers": [answer.to_json() for answer in self.answers],
            "ranges": None if self.ranges is None else [asdict(one) for one in self.ranges],
            "twin": None if self.twin is None else self.twin.to_json(),
        }
