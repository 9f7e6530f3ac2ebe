"""A verdict in words: the report of `qecid verify`, and the sentence for a paper.

The report fits one screen however large the model is, since each list is cut short unless the whole is asked for.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, TypeVar

from qecid.model.noise_model import NoiseModel
from qecid.reports import latex
from qecid.reports.latex import point_text
from qecid.text import counted, exact_text, labelled, short_text, shortened, some_of

if TYPE_CHECKING:
    from qecid.identify.answers import Answer
    from qecid.identify.combinations import Combination
    from qecid.identify.verification import Verification

_Item = TypeVar("_Item")

# The short report shows this many rows of a list, this many products, and this many characters after a label.
_ROWS = 3
_REASONS = 2
_WIDTH = 96
# The products that it shows are chosen among this many. A larger sample finds rarer kinds, but each takes time to find.
_SAMPLED_PRODUCTS = 300

_GLOBAL = {
    "proved": "unique among all rates with positive eigenvalues, as when each channel's total is below 1/2",
    "refuted": "not unique",
    "unknown": "not known whether distant rates give the same distribution",
}
_DECODER = {
    True: "not affected: the syndromes determine all that it needs",
    False: "affected: rates that look alike differ in what must be corrected",
    None: "not known whether it is affected",
}
_DECODER_SERVED_LOCALLY = {
    False: "affected: distant rates that look alike differ in what must be corrected, though nearby ones do not",
    None: "served locally, by rates near these; not known whether distant rates that look alike would mislead it",
}
_ANSWERS = {True: "can be learned", False: "cannot be learned", None: "is undecided"}


def verdict_report(result: "Verification", *, full: bool) -> str:
    """Write the report of a verdict. Without `full`, long lists are cut, and a last line says so."""
    sections = _Sections(result, full)
    text = labelled(
        ("" if position else label, line) for label, lines in sections.all() for position, line in enumerate(lines)
    )
    return text + "\nLists are cut short: --full or --json gives them whole." if sections.is_cut else text


def summary(result: "Verification") -> list[tuple[str, str]]:
    """Give the report's labelled lines, without the lists that a page shows as tables."""
    sections = _Sections(result, False).all()
    return [
        (label, line)
        for label, lines in sections
        if label not in ("Confused", "Because", "Combined", "Twin", "Gates", "Together", "Ranges")
        for line in lines
    ]


def range_text(low: float | None, high: float | None, sharp: bool, reached: tuple[float, float] | None = None) -> str:
    """Write a range as "low to high", where None stands for no bound.

    Unless the range is `sharp`, which means that twins reach both ends, the text says so, or gives the least and the
    greatest value that twins have `reached`.
    """
    ends = f"{'-∞' if low is None else f'{low:.6g}'} to {'∞' if high is None else f'{high:.6g}'}"
    if sharp:
        return ends
    if reached is None:
        return f"{ends} (not proved sharp)"
    return f"{ends} (twins found from {range_text(*reached, True)})"


class _Sections:
    """The sections of one report. After they have been read, `is_cut` says whether any list was cut short."""

    def __init__(self, result: "Verification", full: bool) -> None:
        self.result = result
        self.full = full
        self.is_cut = False

    def all(self) -> Iterator[tuple[str, Iterable[str]]]:
        """Yield each section's label and lines, in the order of the report. A section may have no lines."""
        result = self.result
        yield "Read", [result.model.describe()]
        yield "Note", (*result.model.notes, *result.notes)
        rank = "unknown" if result.rank is None else f"{result.rank:,}"
        rank += f" of {result.num_parameters:,}"
        if result.generic_rank not in (None, result.rank):
            rank += f" ({result.generic_rank:,} at almost all other rates)"
        if result.identifiable and result.global_uniqueness != "proved":
            rank += ", but only among nearby rates"
        yield "Verdict", [f"{result.verdict.replace('-', ' ').upper()} {self._place()}: rank {rank}"]
        yield "Reason", [result.reason]
        if (bound := result.failure_bound) is not None:
            yield (
                "Caveat",
                [f"the generic rank rests on a random point, and is wrong with chance below {float(bound):.1e}"],
            )
        yield "Experiments", [one.description for one in result.experiments]
        yield "Asked", self._answers()
        if result.by_gate:
            yield "Gates", self._gates()
            yield "Together", self._groups(result.together) if result.together else self._groups(result.confused)
            yield "Combined", self._combinations()
        elif result.unidentifiable:
            how = "alone" if result.is_connected else "alone, near these rates"
            how = "alone, to first order only" if result.is_first_order else how
            yield "Learnable", self._names(result.learnable_alone, how)
            yield "Invisible", self._names(result.invisible, "with no syndrome")
            yield "Confused", self._groups(result.confused)
            yield "Because", self._products()
            yield "Combined", self._combinations()
        yield "Ranges", self._ranges()
        is_elsewhere = result.global_uniqueness == "proved" and result.identifiable is False
        yield "Globally", [_GLOBAL[result.global_uniqueness] + ("; these lack them" if is_elsewhere else "")]
        is_only_local = result.logical_locally and not result.logical
        yield "Decoder", [(_DECODER_SERVED_LOCALLY if is_only_local else _DECODER)[result.logical]]
        yield "Twin", self._twin()
        yield "If tied", [option.description for option in result.recommended_ties]
        ways = []
        for first, *others in result.ways_to_cure:
            ways += [first, *(f"or {way}" for way in others)]
        yield "Cure", list(map(self._cut, ways))

    def _place(self) -> str:
        """Say at which rates the verdict holds."""
        point = self.result.point
        if point is None:
            return "at generic (almost all) rates"
        first, *others = point.values()
        return (
            f"with every rate at {short_text(first)}" if all(first == rate for rate in others) else "at the given rates"
        )

    def _names(self, names: Sequence[str], how: str) -> list[str]:
        """Give a line like "3 rates alone: a, b, c", or no line if there are no names."""
        return [self._listed(f"{counted(len(names), 'rate')} {how}: ", names)] if names else []

    def _answers(self) -> Iterator[str]:
        for answer in self.result.answers:
            yield answer.summary()
            if answer.twin:
                values = self.result.values_at_twin(answer)
                start = f"  it is {values[0] or 0:.9g} or {values[1] or 0:.9g} at twins that differ in "
                yield self._listed(start, list(answer.twin.differences))

    def _gates(self) -> list[str]:
        width = max(len(kind.gate) for kind in self.result.by_gate)
        rows = [
            f"{kind.gate:<{width}} {kind.exact:>9,} {kind.bounded:>9,} {kind.invisible:>9,}"
            for kind in self.result.by_gate
        ]
        return [f"{'':<{width}} {'exact':>9} {'bounded':>9} {'invisible':>9}", *rows]

    def _ranges(self) -> list[str]:
        ranges = self.result.ranges or ()
        shown = self._first(ranges, 2 * _ROWS)
        rows = [self._cut(one.name, f": {range_text(one.low, one.high, one.sharp, one.reached)}") for one in shown]
        return self._with_rest(rows, len(ranges), "rates")

    def _groups(self, groups: Sequence[Sequence[str]]) -> list[str]:
        rows = [self._listed(f"{counted(len(group), 'rate')}: ", group) for group in self._first(groups)]
        return self._with_rest(rows, len(groups), "groups")

    def _products(self) -> list[str]:
        """Describe the products that explain the confusion: all of them, or a few of different kinds."""
        result = self.result
        if self.full:
            return [product.description for product in result.products]
        # One of each kind says more than several of one.
        sample = result.first_products(_WIDTH, _SAMPLED_PRODUCTS)
        kinds = {product.kind: product for product in reversed(sample)}
        shown = [product for product in sample if product is kinds[product.kind]]
        shown += [product for product in sample[:_ROWS] if product not in shown]
        self.is_cut |= len(sample) > _REASONS
        return [self._cut(product.description) for product in shown[:_REASONS]]

    def _combinations(self) -> list[str]:
        combinations = self.result.combinations
        if not combinations:
            return ["nothing can be learned here"] if self.result.rank == 0 else []
        if combinations[0].first_order:
            heading = "to first order, the syndromes give"
        else:
            heading = "the syndromes give these, where w(e) is the attenuation of e, about twice its rate"
        rows = [self._cut(c.expression, _value(c)) for c in self._first(combinations)]
        rest = combinations[len(rows) :]
        noun = "combinations"
        if rest and all(len(combination.parameters) == 1 for combination in rest):
            noun = f"that stand alone, like {rest[0].expression}"
        return [heading, *map(self._cut, self._with_rest(rows, len(combinations), noun))]

    def _twin(self) -> list[str]:
        if self.result.twin is None:
            return []
        differences = list(self.result.twin.differences.items())
        number = exact_text if self.full else _distinct_text
        rows = [f"{self._cut(name)}: {number(a)} or {number(b)}" for name, (a, b) in self._first(differences)]
        where = "" if self.result.verdict == "not-identifiable" else "elsewhere, "
        heading = f"{where}two sets of rates with the same syndrome distribution differ only in"
        return [heading, *self._with_rest(rows, len(differences), "rates")]

    def _first(self, items: Sequence[_Item], count: int = _ROWS) -> Sequence[_Item]:
        """Choose the items to show. One item more than `count` takes no more room than a line that counts it."""
        return items if self.full or len(items) == count + 1 else items[:count]

    def _with_rest(self, rows: list[str], total: int, noun: str) -> list[str]:
        """Add a line that counts the items left out, if `rows` are fewer than `total`."""
        self.is_cut |= total > len(rows)
        return [*rows, f"… and {total - len(rows):,} more {noun}"] if total > len(rows) else rows

    def _listed(self, start: str, names: Sequence[str]) -> str:
        """Follow `start` with as many whole names as fit on the line."""
        if self.full:
            return start + ", ".join(names)
        count = min(len(names), _WIDTH)
        while count > 1 and len(start + some_of(names, count)) > _WIDTH:
            count -= 1
        self.is_cut |= len(names) > count + 1
        return start + some_of([self._cut(name) for name in names[: count + 1]] + [*names[count + 1 :]], count)

    def _cut(self, text: str, ending: str = "") -> str:
        """Shorten `text` so that it fits on the line together with `ending`."""
        room = _WIDTH - len(ending)
        if self.full or len(text) <= room:
            return text + ending
        self.is_cut = True
        return shortened(text, room) + ending


def _value(combination: "Combination") -> str:
    """Write a combination's value at the point, to follow its expression. It is empty at generic rates."""
    if combination.probability is not None and len(combination.terms) > 1:
        return f", like one flip at {short_text(combination.probability)}"
    return "" if combination.value is None else f" = {combination.value:.6g}"


def _distinct_text(rate: Fraction) -> str:
    """Write a rate with nine digits, which is enough to tell twins apart, and with ≈ if that rounds it."""
    rounded = f"{Decimal(rate.numerator) / rate.denominator:.9g}"
    return rounded if Fraction(rounded) == rate else f"≈{rounded}"


# A verdict as a sentence for a paper.


def verdict_in_latex(result: "Verification") -> str:
    """State the model and its verdict, then each answer, and then the ranges if they were asked for."""
    model, place = result.model, point_text(result.point, result.inputs, in_latex=True)
    verdict = "undecided" if result.verdict == "undecided" else result.verdict.replace("-", " ")
    verdict = f"locally {verdict}" if result.identifiable and result.global_uniqueness != "proved" else verdict
    claim = (
        "identifiability is undecided" if verdict == "undecided" else f"the error rates are {verdict} from syndromes"
    )
    count = latex.formula(f"{model.num_parameters:,}")
    rank = "" if result.rank is None else f": the Jacobian has rank {latex.formula(f'{result.rank:,}')} of {count}"
    sentence = f"For {_subject(model)}, with {model.assumptions.text(latex.typed)}, {claim} {place}{rank}."
    return "\n".join([sentence, *map(_answer, result.answers), *_ranges(result)])


def _answer(answer: "Answer") -> str:
    """State in LaTeX whether an expression can be learned, with its value or its bounds."""
    text = f"{latex.typed(answer.expression)} {_ANSWERS[answer.learnable]}{' near these rates' * answer.is_local}"
    if answer.learnable and answer.value is not None:
        text += f", and is {latex.number(answer.value)}"
    is_one_value = answer.learnable and answer.low is not None and answer.low == answer.high
    if answer.sharp is not None and not is_one_value:
        low = latex.number(-math.inf if answer.low is None else answer.low)
        high = latex.number(math.inf if answer.high is None else answer.high)
        text += f"; at all rates with the same syndromes and positive eigenvalues it lies between {low} and {high}"
        text += "" if answer.sharp else " (these bounds are not proved sharp)"
    return text + "."


def _ranges(result: "Verification") -> list[str]:
    """Give the lines of a LaTeX table of the ranges, if they were asked for."""
    if result.ranges is None:
        return []
    if not result.ranges:
        return ["The syndromes allow each rate only one value, among rates with positive eigenvalues."]
    rows = [
        (latex.typed(one.name), latex.number(one.low), latex.number(one.high), "yes" if one.sharp else "not proved")
        for one in result.ranges
    ]
    return [
        "Among rates with positive eigenvalues, the syndromes confine those that cannot be learned to these ranges:",
        "",
        latex.tabular(["rate", "least", "greatest", "sharp"], rows),
    ]


def _subject(model: NoiseModel) -> str:
    """Name the code, circuit or experiments in LaTeX."""
    name = f" {latex.typed(model.history.name)}" if model.history.name else ""
    if model.is_joint:
        return f"the experiments{name} together"
    if model.code is not None:
        return f"the $[[{model.code.num_qubits},{model.code.num_logical_qubits}]]$ code{name}"
    return f"the {'model' if model.circuit is None else 'circuit'}{name} on {counted(model.num_detectors, 'detector')}"
