"""The result for several experiments of different lengths."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qecid.estimator.outcomes import Lengths
from qecid.identify.text import ShownAsPage, counted

if TYPE_CHECKING:
    from qecid.identify.pages import Page


@dataclass(frozen=True, repr=False)
class AcrossLengths(Lengths, ShownAsPage):
    """What `decode` and `predict` return for several experiments."""

    def __repr__(self) -> str:
        return f"<AcrossLengths: {counted(len(self.experiments), 'experiment')}, {self.per_round} a round>"

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.estimator.pages import lengths_page

        return lengths_page(self, self.predicting() if self.predicting and not is_quick else None)
