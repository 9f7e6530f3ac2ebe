"""A verdict and its evidence, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Literal, TypeAlias

from qecid import limits
from qecid.identify.answers import Answer, RateRange
from qecid.identify.combinations import Combination, Product, products
from qecid.identify.cures import Cure, TieOption
from qecid.identify.summaries import Contribution, GateKind
from qecid.identify.twins import Family, Twin
from qecid.model.noise_model import NoiseModel

Verdict: TypeAlias = Literal["identifiable", "not-identifiable", "undecided"]
Uniqueness: TypeAlias = Literal["proved", "refuted", "unknown"]

_FIRST_LISTED = 1000


@dataclass(frozen=True, repr=False)
class Evidence:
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
    """The parameters that some null vector touches; where all channels are closed or uniform, also nearby."""
    invisible: tuple[str, ...] = ()
    """The parameters whose errors flip no syndrome bit."""
    confused: tuple[tuple[str, ...], ...] = ()
    combinations: Sequence[Combination] = ()
    twin: Twin | None = None
    cures: tuple[Cure, ...] = ()
    null_space: Sequence[dict[str, Fraction]] = ()
    """An exact basis at the point, or at a random one for generic rates. No two vectors share their first name."""
    failure_bound: Fraction | None = None
    """Where a generic rank rests on a random point alone, the chance that it is too low."""
    logical_locally: bool | None = None
    """As `logical`, but only among rates near the point."""
    family: Family | None = field(default=None, compare=False)
    """The twins that prove the verdict, for its certificate."""
    answers: tuple[Answer, ...] = ()
    ranges: tuple[RateRange, ...] | None = None
    """Of the rates that are not identifiable, if asked for."""
    tie_options: tuple[TieOption, ...] = ()
    by_gate: tuple[GateKind, ...] = ()
    together: tuple[tuple[str, ...], ...] = ()
    """For gate noise, groups of rates whose errors have the same syndromes."""
    is_connected: bool = field(default=True, compare=False)
    """Whether the rates with one syndrome distribution are known to form one piece."""
    inputs: tuple[str, ...] = field(default=(), compare=False)
    """The file of its rates, if there was one."""
    movable: tuple[int, ...] = field(default=(), compare=False)
    """The parameters in which twins with positive eigenvalues may differ, however distant."""
    experiments: tuple[Contribution, ...] = ()
    notes: tuple[str, ...] = ()
    """Besides the model's."""
    warnings: tuple[str, ...] = ()

    @property
    def identifiable(self) -> bool:
        return self.verdict == "identifiable"

    @cached_property
    def products(self) -> tuple[Product, ...]:
        """For a code, why errors are confused or invisible."""
        return tuple(products(self.model, self.confused, self.invisible))

    @property
    def num_parameters(self) -> int:
        return self.model.num_parameters


def listed(result: Evidence) -> tuple[Sequence[Product], Sequence[Combination], list[str]]:
    """The products and combinations for JSON or a page, and a note if there are so many that they were cut."""
    if len(result.unidentifiable) <= limits.LISTED_RATES:
        return result.products, result.combinations, []
    first = list(islice(products(result.model, result.confused[:_FIRST_LISTED], result.invisible), _FIRST_LISTED))
    note = (
        f"More than {limits.LISTED_RATES:,} rates cannot be learned, so at most {_FIRST_LISTED:,} products and "
        f"{_FIRST_LISTED:,} of the {len(result.combinations):,} combinations are listed. The result in Python has all."
    )
    return first, result.combinations[:_FIRST_LISTED], [note]
