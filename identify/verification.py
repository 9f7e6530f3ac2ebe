"""The result of `verify`: a verdict on whether a model's rates can be learned, with the evidence for it.

`verdict.py` builds a `Verification`. Its words are in `reports/verification_text.py`, and its page is in
`reports/verification_page.py`.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from qecid import limits
from qecid.errors import warn
from qecid.identify.answers import Answer, RateRange
from qecid.identify.combinations import Combination, Product, products
from qecid.identify.cures import OR, Cure, TieOption, is_recommended
from qecid.identify.expressions import float_value
from qecid.identify.summaries import Contribution, GateKind
from qecid.identify.twins import Family, Twin
from qecid.model.noise_model import NoiseModel
from qecid.reports.display import ShownAsPage
from qecid.reports.verification_text import verdict_in_latex, verdict_report

if TYPE_CHECKING:
    from qecid.reports.page import Page

Verdict: TypeAlias = Literal["identifiable", "not-identifiable", "undecided"]
Uniqueness: TypeAlias = Literal["proved", "refuted", "unknown"]

FORMAT_VERSION = 1
"""The version of the document that `to_json` gives."""

_FIRST_LISTED = 1000
"""How many products and combinations JSON and pages list for a very large model. More cost time and file size."""


@dataclass(frozen=True, repr=False)
class Verification(ShownAsPage):
    """A verdict with its evidence. `print` it for the one-screen report; `to_json` is what `--json` prints.

    Attributes:
        model: The noise model that was verified.
        point: The rates at which the verdict holds, by name, or None for generic rates.
        verdict: `identifiable`, `not-identifiable` or `undecided`.
        reason: A sentence that says what the verdict rests on.
        engine: The method that found the rank.
        rank: The rank of the Jacobian of the syndrome distribution at `point`, or None if it is not known.
        generic_rank: The rank at almost all rates, or None if it is not known.
        global_uniqueness: Whether the syndromes single out the rates among all rates with positive Pauli eigenvalues,
            whatever the point: `proved`, `refuted` or `unknown`.
        logical: Whether the syndromes determine all that a decoder needs, both here and among all rates with positive
            eigenvalues. None means that this is not known.
        unidentifiable: The parameters that some null vector of the Jacobian touches. Where all channels are closed or
            uniform, this includes the null vectors at nearby rates.
        invisible: The parameters whose errors flip no syndrome bit.
        confused: Groups of parameters that can only be learned together.
        combinations: The combinations of unidentifiable rates that can still be learned.
        twin: Two exact sets of rates with the same syndrome distribution, if such a pair was found.
        cures: Changes to the experiment or the model that would let more be learned.
        null_space: An exact basis of the Jacobian's null space at the point, or at a random point for generic rates.
            Each vector maps names to entries, and no two vectors share their first name.
        failure_bound: Where a generic rank rests on a random point alone, a bound on the probability that it is too
            low.
        logical_locally: As `logical`, but only among rates near the point.
        family: The family of twins that proves the verdict, which its certificate needs.
        answers: One answer for each expression of `ask=`.
        ranges: With `ranges=True`, the values that the syndromes allow each unidentifiable rate.
        tie_options: The rank that each of several choices of `tie_by=` would give.
        by_gate: For gate noise, how many rates of each kind of gate are exact, bounded or invisible.
        together: For gate noise, groups of rates whose errors have the same syndromes.
        is_connected: Whether the rates that share one syndrome distribution are known to form one connected piece.
        is_local_by_leakage: Whether distant leak and seep are the only reason that `is_connected` is false.
        inputs: The file that the point was read from, if there was one.
        movable: The positions of the parameters in which twins with positive eigenvalues may differ, however distant.
        experiments: For several experiments, what each contributes.
        notes: What was assumed or ignored, besides the notes of the model.
        warnings: Reasons to doubt that the verdict answers the intended question.

    >>> from qecid.identify import verify
    >>> result = verify("five-qubit", measurement_noise=True)
    >>> result.identifiable, result.rank, result.num_parameters
    (False, 15, 19)
    >>> result.confused[0]
    ('q0:X', 'm3')
    """

    model: NoiseModel
    point: dict[str, Fraction] | None
    verdict: Verdict
    reason: str
    engine: str
    rank: int | None
    generic_rank: int | None
    global_uniqueness: Uniqueness
    logical: bool | None
    unidentifiable: tuple[str, ...] = ()
    invisible: tuple[str, ...] = ()
    confused: tuple[tuple[str, ...], ...] = ()
    combinations: Sequence[Combination] = ()
    twin: Twin | None = None
    cures: tuple[Cure, ...] = ()
    null_space: Sequence[dict[str, Fraction]] = ()
    failure_bound: Fraction | None = None
    logical_locally: bool | None = None
    family: Family | None = field(default=None, compare=False)
    answers: tuple[Answer, ...] = ()
    ranges: tuple[RateRange, ...] | None = None
    tie_options: tuple[TieOption, ...] = ()
    by_gate: tuple[GateKind, ...] = ()
    together: tuple[tuple[str, ...], ...] = ()
    is_connected: bool = field(default=True, compare=False)
    is_local_by_leakage: bool = field(default=False, compare=False)
    inputs: tuple[str, ...] = field(default=(), compare=False)
    movable: tuple[int, ...] = field(default=(), compare=False)
    experiments: tuple[Contribution, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def identifiable(self) -> bool:
        """Whether the verdict is `identifiable`. It is False for an undecided one."""
        return self.verdict == "identifiable"

    @property
    def num_parameters(self) -> int:
        """The number of rates in the model, which the rank must reach for all to be learnable."""
        return self.model.num_parameters

    @cached_property
    def products(self) -> tuple[Product, ...]:
        """The products of a code's errors that have no syndrome, which explain why rates are confused or invisible."""
        return tuple(products(self.model, self.confused, self.invisible))

    def __repr__(self) -> str:
        return f"<Verification: {self.verdict}, rank {self.rank} of {self.num_parameters}>"

    def __bool__(self) -> bool:
        """Be true like any object, as programs may rely on that, but warn where it would read as a false verdict."""
        if not self.identifiable:
            warn(f"A Verification is always true, but this one says {self.verdict}. Test `.identifiable` instead.")
        return True

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.verification_page import verdict_page

        return verdict_page(self)

    def report(self, *, full: bool = False) -> str:
        """Write the verdict in words, as `qecid verify` prints it.

        Args:
            full: Give every list to its end. Otherwise the report fits one screen.

        Returns:
            The labelled lines as one string.

        >>> from qecid.identify import verify
        >>> "IDENTIFIABLE at generic (almost all) rates: rank 15 of 15" in verify("five-qubit").report()
        True
        """
        return verdict_report(self, full=full)

    def to_latex(self) -> str:
        """Write the verdict for a paper.

        Returns:
            A LaTeX sentence that names the target, the noise and the rank, followed by any answers and ranges.

        >>> from qecid.identify import verify
        >>> verify("five-qubit").to_latex().endswith("the Jacobian has rank $15$ of $15$.")
        True
        """
        return verdict_in_latex(self)

    def to_json(self) -> dict[str, Any]:
        """Give the document that `qecid verify --json` prints.

        Returns:
            A dictionary of plain values, with the keys that docs/commands.md lists.

        >>> from qecid.identify import verify
        >>> verify("five-qubit").to_json()["rank"]
        15
        """
        products, combinations, cut = self.listed()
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

    # What the report and the page read, besides the fields.

    @property
    def learnable_alone(self) -> list[str]:
        """The rates that can be learned by themselves. Unless `is_connected`, that holds only near the point."""
        confused = set(self.unidentifiable)
        if self.is_connected:
            confused |= {self.model.parameters[position] for position in self.movable}
        return [name for name in self.model.parameters if name not in confused]

    @property
    def is_first_order(self) -> bool:
        """Whether `learnable_alone` rests only on the Jacobian at the point, and so holds only to first order."""
        return self.point is not None and not (self.is_connected and self.rank == self.generic_rank)

    @property
    def recommended_ties(self) -> list[TieOption]:
        """The `tie_options` that merge only rates which are likely to be equal."""
        return [option for option in self.tie_options if is_recommended(self.model, option)]

    @property
    def ways_to_cure(self) -> list[list[str]]:
        """For each cure, the descriptions of its alternatives, of which any one is enough."""
        return [cure.description.split(OR) for cure in self.cures]

    def values_at_twin(self, answer: Answer) -> list[float | None]:
        """Evaluate an answer's expression at both sets of rates of its twin. Without a twin, the list is empty."""
        sides = (answer.twin.a, answer.twin.b) if answer.twin else ()
        return [float_value(answer.parsed, list(map(float, side.values()))) for side in sides]

    def first_products(self, groups: int, count: int) -> list[Product]:
        """Find at most `count` products, from the first `groups` confused groups and then the invisible rates."""
        return list(islice(products(self.model, self.confused[:groups], self.invisible), count))

    def listed(self) -> tuple[Sequence[Product], Sequence[Combination], list[str]]:
        """Give the products and combinations for JSON or a page, and a note if there are so many that they were cut."""
        if len(self.unidentifiable) <= limits.LISTED_RATES:
            return self.products, self.combinations, []
        note = (
            f"More than {limits.LISTED_RATES:,} rates cannot be learned, so at most {_FIRST_LISTED:,} products and "
            f"{_FIRST_LISTED:,} of the {len(self.combinations):,} combinations are listed. "
            "The result in Python has all."
        )
        return self.first_products(_FIRST_LISTED, _FIRST_LISTED), self.combinations[:_FIRST_LISTED], [note]
