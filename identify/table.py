"""A verdict for each of a range of sizes, weights and rounds, and polynomials that fit its ranks."""

import os
import stat
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from itertools import compress, groupby, product
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from flint import fmpq_mat, fmpq_poly

from qecid import limits
from qecid.errors import InputError, TooLargeError, at_place, quoted
from qecid.files.reading import FilePath, files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.sizes import has_letter, listed, parse_range, sizes_in
from qecid.identify.verdict import asked_point, has_positive_eigenvalues, verify_model
from qecid.model.built_in_codes import has_size, with_sizes
from qecid.model.noise_model import NoiseModel
from qecid.model.records import Assumptions
from qecid.progress import stage
from qecid.reports import latex
from qecid.reports.display import ShownAsPage
from qecid.reports.latex import point_text
from qecid.reports.sizes import aligned
from qecid.text import counted, labelled, try_parse_number

if TYPE_CHECKING:
    from qecid.reports.page import Page


# Polynomials that fit the ranks of a table. They prove nothing about other sizes.


_MOST_DEGREE = 4
_SPARE_SIZES = 2
_POWERS = ("", "", "²", "³", "⁴")


@dataclass(frozen=True)
class Conjecture:
    letter: str
    weight: int
    repeat: int
    sizes: tuple[int, ...]
    """Those that it fits."""
    rank: fmpq_poly
    parameters: fmpq_poly | None

    def text(self, *, with_noise: bool) -> str:
        noise = f"at weight {self.weight} and {counted(self.repeat, 'round')}, " * with_noise
        of = "" if self.parameters is None else f" of {self._written(self.parameters)}"
        fitted = f"{self.sizes[0]} ≤ {self.letter} ≤ {self.sizes[-1]}"
        return f"{noise}rank {self._written(self.rank)}{of}; it fits the rows with {fitted}, and is not proved"

    def _written(self, polynomial: fmpq_poly, *, for_sympy: bool = False) -> str:
        text = ""
        for power, factor in reversed(list(enumerate(polynomial.coeffs()))):
            if factor:
                body = self.letter * bool(power) + (f"**{power}" * (power > 1) if for_sympy else _POWERS[power])
                number = "" if abs(factor.p) == 1 and body else str(abs(factor.p))
                term = ("*" if for_sympy else " ").join(filter(None, (number, body))) + f"/{factor.q}" * (factor.q > 1)
                text += (" - " if factor < 0 else " + ") + term
        return text.removeprefix(" + ").replace(" - ", "-", text.startswith(" - ")) or "0"

    def to_json(self) -> dict[str, Any]:
        rank, parameters = (
            None if polynomial is None else self._written(polynomial, for_sympy=True)
            for polynomial in (self.rank, self.parameters)
        )
        noise = {"weight": self.weight, "repeat": self.repeat}
        return noise | {"sizes": list(self.sizes), "rank": rank, "parameters": parameters}


def conjecture(
    letter: str, weight: int, repeat: int, counts: Sequence[tuple[int, int | None, int]]
) -> Conjecture | None:
    """From each size's rank and number of rates. Small sizes may be exceptions."""
    for start in range(len(counts)):
        tail = counts[start:]
        ranks = [(size, rank) for size, rank, _ in tail if rank is not None]
        if len(ranks) == len(tail) and (fitted := _polynomial_through(ranks)) is not None:
            parameters = _polynomial_through([(size, count) for size, _, count in tail])
            return Conjecture(letter, weight, repeat, tuple(size for size, _ in ranks), fitted, parameters)
    return None


def _polynomial_through(points: Sequence[tuple[int, int]]) -> fmpq_poly | None:
    """Of low degree, and fixed by all but two of the points."""
    chosen = points[: min(_MOST_DEGREE + 1, max(len(points) - _SPARE_SIZES, 0))]
    if not chosen:
        return None
    powers = fmpq_mat([[size**power for power in range(len(chosen))] for size, _ in chosen])
    polynomial = fmpq_poly(powers.solve(fmpq_mat([[value] for _, value in chosen])).entries())
    return polynomial if all(polynomial(size) == value for size, value in points) else None


# A verdict for each of a range of sizes, weights and rounds.


FORMAT_VERSION = 1
_HEADINGS = ("target", "weight", "rounds", "verdict", "rank", "rates", "decoder")
_DECODER = {True: "not affected", False: "affected", None: "not known"}
_KINDS_OF_ROUND = 3
"""The first round, an inner one and the last. More rounds only repeat the inner one."""
_FEW_ROWS = 10
"""A table of this many distinct models needs no limit besides that of each model."""


@dataclass(frozen=True)
class VerdictRow:
    target: str
    weight: int
    repeat: int
    verdict: str
    rank: int | None
    parameters: int
    logical: bool | None
    sizes: tuple[int, ...]
    """Those that were given as ranges."""

    def cells(self) -> tuple[str, ...]:
        rank = "unknown" if self.rank is None else f"{self.rank:,}"
        verdict, decoder = self.verdict.replace("-", " "), _DECODER[self.logical]
        return self.target, str(self.weight), str(self.repeat), verdict, rank, f"{self.parameters:,}", decoder


class Subject(NamedTuple):
    """What all rows of a table share."""

    name: str
    assumptions: Assumptions
    varying: tuple[str, ...]
    """Which of `weight` and `repeat` differ from row to row."""
    point: Mapping[str, Fraction] | None
    files: tuple[str, ...]
    """Those that the rates were read from."""

    def noise_text(self, written: Callable[[str], str] = str) -> str:
        return self.assumptions.text(written, self.varying)


@dataclass(frozen=True, repr=False)
class VerdictTable(ShownAsPage):
    """What `verify` returns for a range. It is true if every row is identifiable."""

    subject: Subject
    rows: tuple[VerdictRow, ...]
    letters: tuple[str, ...]
    """The names of the sizes that were given as ranges."""
    conjectures: tuple[Conjecture, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        good = sum(row.verdict == "identifiable" for row in self.rows)
        return f"<VerdictTable: {good} of {len(self.rows)} rows identifiable>"

    def __bool__(self) -> bool:
        return self.identifiable

    @property
    def read(self) -> str:
        subject = self.subject
        place = "" if subject.point is None else f", {point_text(subject.point, subject.files)}"
        return f"{subject.name}; {subject.noise_text()}{place}"

    @property
    def identifiable(self) -> bool:
        return self.verdict == "identifiable"

    @property
    def verdict(self) -> str:
        verdicts = {row.verdict for row in self.rows}
        return next(verdict for verdict in ("undecided", "not-identifiable", "identifiable") if verdict in verdicts)

    def _facts(self) -> list[tuple[str, str]]:
        return [("Read", self.read), *(("Note", note) for note in self.notes)]

    def _conjectured(self) -> list[str]:
        has_groups = len({(row.weight, row.repeat) for row in self.rows}) > 1
        return [one.text(with_noise=has_groups) for one in self.conjectures]

    def report(self, *, full: bool = False) -> str:
        """Always whole."""
        rows = aligned([_HEADINGS, *(row.cells() for row in self.rows)])
        lines = [("" if number else "Table", row) for number, row in enumerate(rows)]
        return labelled([*self._facts(), *lines, *(("Conjecture", text) for text in self._conjectured())])

    def to_latex(self) -> str:
        """Columns that never change are said once, above the table."""
        subject = self.subject
        shown = [True] * len(self.letters) + [key in subject.varying for key in ("weight", "repeat")] + [True] * 4
        rows = [list(compress([*map(str, row.sizes), *row.cells()[1:]], shown)) for row in self.rows]
        headings = list(compress([*(f"${letter}$" for letter in self.letters), *_HEADINGS[1:]], shown))
        guesses = "".join(f"\n\nConjecture: {latex.with_formulas(text)}." for text in self._conjectured())
        noise, place = subject.noise_text(latex.typed), point_text(subject.point, subject.files, in_latex=True)
        return f"For {latex.typed(subject.name)}, with {noise}, {place}:\n\n{latex.tabular(headings, rows)}{guesses}"

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "read": self.read,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "verdict": self.verdict,
            "rows": [{key: value for key, value in asdict(row).items() if key != "sizes"} for row in self.rows],
            "conjectures": [one.to_json() for one in self.conjectures],
        }

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.sizes_page import table_page

        facts = [*self._facts(), *(("Conjecture", text) for text in self._conjectured())]
        verdicts = {(*row.sizes, row.weight, row.repeat): row.verdict for row in self.rows}
        cells = [_HEADINGS, *(row.cells() for row in self.rows)]
        return table_page(
            [*facts, *(("Warning", one) for one in self.warnings)], (*self.letters, "weight", "rounds"), verdicts, cells
        )


def tabulate(target: Target | None, options: Mapping[str, Any]) -> VerdictTable:
    """`options` are the keywords of `verify`."""
    at, engine = options.get("at"), options.get("engine", "auto")
    loading = {key: value for key, value in options.items() if key not in ("at", "engine", "ask", "ranges")}
    _refuse_what_needs_one_model(target, options)
    members = _members(list(target) if isinstance(target, Iterator) else target)
    weights = [None] if loading.get("weight") is None else [*listed(loading["weight"], "--weight")]
    repeats = listed(loading.get("repeat", 1), "--repeat")
    every = list(product(weights, repeats, members))
    limits.require(len(every), limits.TABLE_ROWS, "rows", "Use shorter ranges.")

    def model_of(weight: int | None, repeat: int, sizes: tuple[int, ...]) -> NoiseModel:
        model = load(members[sizes], **cast(LoadOptions, loading | {"weight": weight, "repeat": repeat}))
        if model.leakage:
            raise InputError("--leakage is about one model, and a range gives a table of several. Give one row.")
        return model

    most_rounds = repeats[-1]
    if most_rounds > _KINDS_OF_ROUND and engine != "dense":
        # If all eigenvalues are positive, more rounds change no verdict. One size shows that for the others too
        # only if the rates are generic, or are one number that is given for all.
        smallest = model_of(weights[-1], 1, min(members))
        point = asked_point(smallest, at)[0]
        is_positive = point is None or has_positive_eigenvalues(smallest, point)
        stands_for_all = point is None or len(members) == 1 or try_parse_number(str(at)) is not None
        if is_positive and stands_for_all and not smallest.is_joint:
            most_rounds = _KINDS_OF_ROUND
    rounds = sorted({min(repeat, most_rounds) for repeat in repeats})
    if len(members) * len(rounds) > _FEW_ROWS:
        _require_little_work(lambda sizes: model_of(weights[-1], 1, sizes).num_errors * sum(rounds), list(members))

    rows, notes, warnings = [], [], []
    heaviest: dict[tuple[int, ...], int] = {}
    known: dict[tuple[int | None, int, tuple[int, ...]], VerdictRow] = {}
    subject = None
    with stage("verifying each row", len(every)) as done:
        # The largest comes first, so that one past a limit is refused at once. It also shows the weight of the
        # heaviest error that the code has room for: all rows from that weight on have the same model.
        for weight, repeat, sizes in reversed(every):
            few = min(repeat, most_rounds)
            if (weight and min(weight, heaviest.get(sizes, weight)), few, sizes) not in known:
                model = model_of(weight, few, sizes)
                result = verify_model(model, at=at, engine=engine, cures=False)
                reached = max(one.weight for one in (model.assumptions, *model.assumptions.experiments))
                heaviest.setdefault(sizes, reached)
                name = model.history.name or "the given code"
                found = result.verdict, result.rank, model.num_parameters, result.logical
                known[weight and reached, few, sizes] = VerdictRow(name, reached, few, *found, sizes)
                notes += [(name, note) for note in (*model.notes, *result.notes)]
                warnings += [(name, warning) for warning in result.warnings]
                subject = subject or Subject(name, model.assumptions, (), result.point, files_among(at))
            row = known[weight and min(weight, heaviest[sizes]), few, sizes]
            rows.append(done(replace(row, weight=weight or row.weight, repeat=repeat)))
    rows.reverse()
    assert subject is not None
    letters = _letters(target)
    levels = f"^{options['levels']}" if options.get("levels", 1) != 1 else ""
    assumed = subject.assumptions
    subject = subject._replace(
        name=f"{target}{levels}" if letters else subject.name,
        assumptions=assumed if assumed.experiments else replace(assumed, repeat=repeats[-1]),
        varying=tuple(key for key, values in (("weight", weights), ("repeat", repeats)) if len(values) > 1),
    )
    conjectures = tuple(_conjectures(letters[0], rows)) if len(letters) == 1 else ()
    return VerdictTable(
        subject, tuple(rows), letters, conjectures, *(_once(said, len(members)) for said in (notes, warnings))
    )


def _require_little_work(errors_at: Callable[[tuple[int, ...]], int], members: list[tuple[int, ...]]) -> None:
    """Refuse a long table before any row is verified, if its models have too many errors in all.

    A code has at least the errors of a smaller one, so building a few of the sizes bounds the total from below.
    """
    members = sorted(members, key=prod)
    counted_so_far, start = 0, 0
    while start < len(members):
        errors, end = errors_at(members[start]), min(start + 1 + start // 4, len(members))
        if (least := counted_so_far + errors * (len(members) - start)) > limits.TABLE_ERRORS:
            raise TooLargeError(
                f"too large: the rows have at least {least:,} errors in all, and the limit is "
                f"{limits.TABLE_ERRORS:,} for a table of more than {_FEW_ROWS} rows. Use shorter ranges."
            )
        counted_so_far, start = counted_so_far + errors * (end - start), end


def _once(remarks: list[tuple[str, str]], targets: int) -> tuple[str, ...]:
    """Each with the targets that it is about, unless that is all."""
    about: dict[str, dict[str, None]] = {}
    for name, text in reversed(remarks):
        about.setdefault(text, {})[name] = None
    return tuple(text if len(names) == targets else f"{', '.join(names)}: {text}" for text, names in about.items())


def _refuse_what_needs_one_model(target: object, options: Mapping[str, Any]) -> None:
    if has_letter(target):
        raise InputError("a letter cannot be combined with a range. Give it one size, weight and number of rounds.")
    for flag in ("ask", "ranges"):
        if options.get(flag):
            raise InputError(f"--{flag} is about one model, and a range gives a table of several. Give one row.")
    for given in (target, *map(options.get, ("hx", "hz", "at", "pairs"))):
        if isinstance(given, str | os.PathLike) and _is_a_pipe(given):
            raise InputError("a table reads its files once for each row, which a pipe does not allow. Give a file.")


def _is_a_pipe(path: FilePath) -> bool:
    return path == "-" or (os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode))


def _members(target: Target | None) -> dict[tuple[int, ...], Target | None]:
    """By the values of the sizes that are ranges."""
    written = sizes_in(target)
    if not isinstance(target, str) or not any(".." in size for size in written):
        return {(): target}
    with at_place(quoted(target)):
        ranges = [parse_range(size, "a size") for size in written if ".." in size]
        limits.require(prod(map(len, ranges)), limits.TABLE_ROWS, "rows", "Use shorter ranges.")
        members: dict[tuple[int, ...], Target | None] = {}
        for sizes in product(*ranges):
            if all(has_size(target, size) for size in sizes):
                values = iter(sizes)
                members[sizes] = with_sizes(target, [str(next(values)) if ".." in size else size for size in written])
        if not members:
            raise InputError("the family has none of these sizes. `qecid codes` says which it has.")
    return members


def _letters(target: object) -> tuple[str, ...]:
    written = sizes_in(target)
    family = str(target).strip().lower().partition(":")[0]
    names = {"bicycle": "LM", "toric": "L", "hamming": "M"}.get(family, "D")
    return tuple(letter for letter, size in zip(names, written, strict=False) if ".." in size)


def _conjectures(letter: str, rows: Sequence[VerdictRow]) -> Iterator[Conjecture]:
    for (weight, repeat), alike in groupby(rows, lambda row: (row.weight, row.repeat)):
        counts = [(row.sizes[0], row.rank, row.parameters) for row in alike]
        if found := conjecture(letter, weight, repeat, counts):
            yield found
