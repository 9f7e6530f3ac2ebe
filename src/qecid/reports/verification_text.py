"""A verdict in words: the report, and the sentence for a paper."""

import math
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction
from itertools import islice
from typing import TypeVar

from qecid.identify.answers import Answer, range_text
from qecid.identify.combinations import Combination, products
from qecid.identify.cures import OR, is_recommended
from qecid.identify.evidence import Evidence
from qecid.identify.expressions import float_value
from qecid.model.noise_model import NoiseModel
from qecid.reports import latex
from qecid.reports.latex import point_text
from qecid.text import counted, exact_text, labelled, short_text, shortened, some_of

# A verification in words, on one screen however large the model.


_Item = TypeVar("_Item")
_ROWS, _REASONS = 3, 2
_WIDTH = 96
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


def verdict_report(result: Evidence, *, full: bool) -> str:
    sections = _Sections(result, full)
    text = labelled(
        ("" if position else label, line) for label, lines in sections.all() for position, line in enumerate(lines)
    )
    return text + "\nLists are cut short: --full or --json gives them whole." if sections.is_cut else text


def summary(result: Evidence) -> list[tuple[str, str]]:
    """The report's labelled lines, without the lists that a page shows as tables."""
    sections = _Sections(result, False).all()
    return [
        (label, line)
        for label, lines in sections
        if label not in ("Confused", "Because", "Combined", "Twin", "Gates", "Together", "Ranges")
        for line in lines
    ]


class _Sections:
    def __init__(self, result: Evidence, full: bool) -> None:
        self.result, self.full, self.is_cut = result, full, False

    def all(self) -> Iterator[tuple[str, Iterable[str]]]:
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
            confused = set(result.unidentifiable)
            confused |= {result.model.parameters[p] for p in result.movable if result.is_connected}
            how = "alone" if result.is_connected else "alone, near these rates"
            is_proved = result.point is None or (result.is_connected and result.rank == result.generic_rank)
            how = how if is_proved else "alone, to first order only"
            alone = [name for name in result.model.parameters if name not in confused]
            yield "Learnable", self._names(alone, how)
            yield "Invisible", self._names(result.invisible, "with no syndrome")
            yield "Confused", self._groups(result.confused)
            yield "Because", self._products()
            yield "Combined", self._combinations()
        yield "Ranges", self._ranges()
        is_elsewhere = result.global_uniqueness == "proved" and result.identifiable is False
        yield "Globally", [_GLOBAL[result.global_uniqueness] + "; these lack them" * is_elsewhere]
        is_only_local = result.logical_locally and not result.logical
        yield "Decoder", [(_DECODER_SERVED_LOCALLY if is_only_local else _DECODER)[result.logical]]
        yield "Twin", self._twin()
        yield "If tied", [option.description for option in result.tie_options if is_recommended(result.model, option)]
        ways = (way for cure in result.cures for way in cure.description.replace(OR, "\nor ").split("\n"))
        yield "Cure", list(map(self._cut, ways))

    def _place(self) -> str:
        point = self.result.point
        if point is None:
            return "at generic (almost all) rates"
        first, *others = point.values()
        return (
            f"with every rate at {short_text(first)}" if all(first == rate for rate in others) else "at the given rates"
        )

    def _names(self, names: Sequence[str], how: str) -> list[str]:
        return [self._listed(f"{counted(len(names), 'rate')} {how}: ", names)] if names else []

    def _answers(self) -> Iterator[str]:
        for answer in self.result.answers:
            yield answer.summary()
            if answer.twin:
                values = [
                    float_value(answer.parsed, list(map(float, side.values())))
                    for side in (answer.twin.a, answer.twin.b)
                ]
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
        result = self.result
        if self.full:
            return [product.description for product in result.products]
        # One of each kind says more than several of one.
        sample = list(islice(products(result.model, result.confused[:_WIDTH], result.invisible), _SAMPLED_PRODUCTS))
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
        """One more item takes no more room than a line that counts it."""
        return items if self.full or len(items) == count + 1 else items[:count]

    def _with_rest(self, rows: list[str], total: int, noun: str) -> list[str]:
        self.is_cut |= total > len(rows)
        return [*rows, f"… and {total - len(rows):,} more {noun}"] if total > len(rows) else rows

    def _listed(self, start: str, names: Sequence[str]) -> str:
        if self.full:
            return start + ", ".join(names)
        count = min(len(names), _WIDTH)
        while count > 1 and len(start + some_of(names, count)) > _WIDTH:
            count -= 1
        self.is_cut |= len(names) > count + 1
        return start + some_of([self._cut(name) for name in names[: count + 1]] + [*names[count + 1 :]], count)

    def _cut(self, text: str, ending: str = "") -> str:
        room = _WIDTH - len(ending)
        if self.full or len(text) <= room:
            return text + ending
        self.is_cut = True
        return shortened(text, room) + ending


def _value(combination: Combination) -> str:
    if combination.probability is not None and len(combination.terms) > 1:
        return f", like one flip at {short_text(combination.probability)}"
    return "" if combination.value is None else f" = {combination.value:.6g}"


def _distinct_text(rate: Fraction) -> str:
    """Enough digits to tell twins apart."""
    rounded = f"{Decimal(rate.numerator) / rate.denominator:.9g}"
    return rounded if Fraction(rounded) == rate else f"≈{rounded}"


# A verdict as a sentence for a paper.


_ANSWERS = {True: "can be learned", False: "cannot be learned", None: "is undecided"}


def verdict_in_latex(result: Evidence) -> str:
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


def _answer(answer: Answer) -> str:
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


def _ranges(result: Evidence) -> list[str]:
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
    name = f" {latex.typed(model.history.name)}" if model.history.name else ""
    if model.is_joint:
        return f"the experiments{name} together"
    if model.code is not None:
        return f"the $[[{model.code.num_qubits},{model.code.num_logical_qubits}]]$ code{name}"
    return f"the {'model' if model.circuit is None else 'circuit'}{name} on {counted(model.num_detectors, 'detector')}"
