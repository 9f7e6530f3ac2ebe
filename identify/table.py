"""A table of verdicts, with one row for each of a range of sizes, weights and numbers of rounds.

`tabulate` makes it. Each row is an exact verdict from `verify_model`, with its answers if there are questions. Rows
that must agree are verified once: those with three or more rounds, and those whose weight is past the largest check.
Where one size varies, a polynomial through the ranks is offered as a conjecture. theorem.py has proofs for all sizes.
"""

import os
import stat
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import compress, groupby, product
from math import inf, prod
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from flint import fmpq_mat, fmpq_poly

from qecid import limits
from qecid.errors import InputError, TooLargeError, at_place, quoted
from qecid.files.reading import FilePath, files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify.answers import Answer, verdict_on
from qecid.identify.expressions import parse_questions
from qecid.identify.sizes import Sizes, counts_in, has_letter, parse_range, sizes_in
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


FORMAT_VERSION = 1
_HEADINGS = ("target", "weight", "rounds", "verdict", "rank", "rates", "decoder")
_DECODER = {True: "not affected", False: "affected", None: "not known"}
_KINDS_OF_ROUND = 3
"""There are three kinds of round: the first, an inner one and the last. More rounds only repeat the inner one."""
_FEW_ROWS = 10
"""A table of this many distinct models needs no limit besides that of each model."""
_ANSWERS_IN_LATEX = {True: "learnable", False: "not learnable", None: "undecided"}
_MOST_DEGREE = 4
"""The highest degree of a conjecture. A higher one would fit more families, and need more sizes."""
_SPARE_SIZES = 2
"""A conjecture must also fit this many sizes beyond those that fix it, since some polynomial fits any sizes."""
_POWERS = ("", "", "²", "³", "⁴")


@dataclass(frozen=True)
class VerdictRow:
    """The verdict for one size, weight and number of rounds.

    Attributes:
        target: The name of this row's code, such as "surface:5".
        weight: The most qubits that an error may act on.
        repeat: The number of noisy rounds.
        verdict, rank, logical, answers: As in a `Verification` of this row alone.
        parameters: The number of rates.
        sizes: The value of each size that was given as a range.
    """

    target: str
    weight: int
    repeat: int
    verdict: str
    rank: int | None
    parameters: int
    logical: bool | None
    sizes: Sizes
    answers: tuple[Answer, ...] = ()

    @property
    def verdict_on_request(self) -> str:
        """The verdict on the expressions that were asked about, or on all rates if there are none."""
        return verdict_on(self.answers) if self.answers else self.verdict

    def to_json(self) -> dict[str, Any]:
        """Give the row as an entry of the table's `rows`."""
        keys = "target", "weight", "repeat", "verdict", "rank", "parameters", "logical"
        return {key: getattr(self, key) for key in keys} | {"answers": [one.to_json() for one in self.answers]}

    def cells(self) -> tuple[str, ...]:
        """Write the row as text, with one cell for each column before those of the answers."""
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
    """The files that the rates were read from."""

    def noise_text(self, written: Callable[[str], str] = str) -> str:
        """Describe the noise, less what varies. `written` marks up the names in it, as for LaTeX."""
        return self.assumptions.text(written, self.varying)


@dataclass(frozen=True, repr=False)
class VerdictTable(ShownAsPage):
    """What `verify` returns for a range of sizes, weights or rounds. It is true if every row is identifiable.

    Attributes:
        subject: What all rows share.
        rows: The rows, in ascending order of weight, then of rounds, then of size.
        letters: The names of the sizes that were given as ranges, such as "D".
        conjectures: Polynomials that fit the ranks, if one size varies. They are not proved.
        notes, warnings: Those of the rows, each said once.

    >>> from qecid import verify
    >>> table = verify("repetition:2..3", noise="x", ask="rate(q0:X)")
    >>> [(row.target, row.rank, row.answers[0].learnable) for row in table.rows]
    [('repetition:2', 1, False), ('repetition:3', 3, True)]
    """

    subject: Subject
    rows: tuple[VerdictRow, ...]
    letters: tuple[str, ...]
    conjectures: tuple["Conjecture", ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        good = sum(row.verdict == "identifiable" for row in self.rows)
        return f"<VerdictTable: {good} of {len(self.rows)} rows identifiable>"

    def __bool__(self) -> bool:
        return self.identifiable

    @property
    def read(self) -> str:
        """What was read, in one line: the target, the noise, and any given rates."""
        subject = self.subject
        place = "" if subject.point is None else f", {point_text(subject.point, subject.files)}"
        return f"{subject.name}; {subject.noise_text()}{place}"

    @property
    def identifiable(self) -> bool:
        """Whether all rates are identifiable in every row, whatever was asked."""
        return self.verdict == "identifiable"

    @property
    def verdict(self) -> str:
        """ "undecided" if any row is, else "not-identifiable" if any row is, and else "identifiable"."""
        verdicts = {row.verdict for row in self.rows}
        return next(verdict for verdict in ("undecided", "not-identifiable", "identifiable") if verdict in verdicts)

    @property
    def answers(self) -> tuple[Answer, ...]:
        """The answers of all rows, one row after another."""
        return tuple(answer for row in self.rows for answer in row.answers)

    def _cells(self) -> list[tuple[str, ...]]:
        """Give the headings and then each row, with one more column for each expression that was asked about."""
        headings = (*_HEADINGS, *(answer.expression for answer in self.rows[0].answers))
        return [headings, *((*row.cells(), *(answer.outcome() for answer in row.answers)) for row in self.rows)]

    def _facts(self) -> list[tuple[str, str]]:
        return [("Read", self.read), *(("Note", note) for note in self.notes)]

    def _conjectured(self) -> list[str]:
        has_groups = len({(row.weight, row.repeat) for row in self.rows}) > 1
        return [one.text(with_noise=has_groups) for one in self.conjectures]

    def report(self, *, full: bool = False) -> str:
        """Write the table as `qecid verify` prints it.

        Args:
            full: Has no effect, since a table is never cut short. The other results of `verify` take it too.

        Returns:
            Lines of text, with a column for each expression that was asked about.

        >>> from qecid import verify
        >>> print(verify("toric:2..3").report().splitlines()[-1].split()[:4])
        ['toric:3', '1', '1', 'identifiable']
        """
        rows = aligned(self._cells())
        lines = [("" if number else "Table", row) for number, row in enumerate(rows)]
        return labelled([*self._facts(), *lines, *(("Conjecture", text) for text in self._conjectured())])

    def to_latex(self) -> str:
        """Write the table for a paper. A weight or a number of rounds that never changes is said once, above it.

        Returns:
            A sentence, a `tabular` and any conjectures, which need no LaTeX package.

        >>> from qecid import verify
        >>> "$L$ & verdict & rank" in verify("toric:2..3").to_latex()
        True
        """
        subject = self.subject
        is_shown = [heading != "target" for heading in _HEADINGS]
        is_shown[1:3] = "weight" in subject.varying, "repeat" in subject.varying
        headings = [f"${letter}$" for letter in self.letters] + list(compress(_HEADINGS, is_shown))
        headings += [latex.typed(answer.expression) for answer in self.rows[0].answers]
        rows = [
            [*map(str, row.sizes), *compress(row.cells(), is_shown), *map(_answer_in_latex, row.answers)]
            for row in self.rows
        ]
        guesses = "".join(f"\n\nConjecture: {latex.with_formulas(text)}." for text in self._conjectured())
        noise, place = subject.noise_text(latex.typed), point_text(subject.point, subject.files, in_latex=True)
        return f"For {latex.typed(subject.name)}, with {noise}, {place}:\n\n{latex.tabular(headings, rows)}{guesses}"

    def to_json(self) -> dict[str, Any]:
        """Give the table as `qecid verify --json` prints it.

        Returns:
            A dictionary of plain values, with the keys that docs/commands.md lists.

        >>> from qecid import verify
        >>> [row["verdict"] for row in verify("toric:2..3").to_json()["rows"]]
        ['not-identifiable', 'identifiable']
        """
        return {
            "format_version": FORMAT_VERSION,
            "read": self.read,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "verdict": self.verdict,
            "rows": [row.to_json() for row in self.rows],
            "conjectures": [one.to_json() for one in self.conjectures],
        }

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.sizes_page import table_page

        facts = [*self._facts(), *(("Conjecture", text) for text in self._conjectured())]
        facts += [("Warning", warning) for warning in self.warnings]
        verdicts = {(*row.sizes, row.weight, row.repeat): row.verdict_on_request for row in self.rows}
        axes = (*self.letters, "weight", "rounds")
        return table_page(facts, axes, verdicts, self._cells(), is_asked=bool(self.answers))


def _answer_in_latex(answer: Answer) -> str:
    """Write an answer as a cell of the table, with its value or range if there is one."""
    text = _ANSWERS_IN_LATEX[answer.learnable] + (" near these rates" if answer.is_local else "")
    if answer.learnable and answer.value is not None:
        text += f", {latex.number(answer.value)}"
    if answer.sharp is None or (answer.learnable and answer.low is not None and answer.low == answer.high):
        return text
    low = latex.number(-inf if answer.low is None else answer.low)
    high = latex.number(inf if answer.high is None else answer.high)
    return f"{text}; {low} to {high}" + ("" if answer.sharp else " (not proved sharp)")


# Making a table.


def tabulate(target: Target | None, options: Mapping[str, Any]) -> VerdictTable:
    """Verify a target at each of its sizes, weights and numbers of rounds. `options` are the keywords of `verify`."""
    _refuse_what_needs_one_model(target, options)
    grid = _Grid(target, options)
    rows, notes, warnings = [], [], []
    heaviest: dict[Sizes, int] = {}
    known: dict[tuple[int | None, int, Sizes], VerdictRow] = {}
    subject = None
    with stage("verifying each row", len(grid.cells)) as done:
        # The largest comes first, so that one past a limit is refused at once. It also shows the weight of the
        # heaviest error that the code has room for: all rows from that weight on have the same model.
        for weight, repeat, sizes in reversed(grid.cells):
            rounds = min(repeat, grid.most_rounds)
            if (weight and min(weight, heaviest.get(sizes, weight)), rounds, sizes) not in known:
                model = grid.model(weight, rounds, sizes)
                with grid.naming_the_row(model, weight, repeat):
                    result = verify_model(model, at=grid.at, engine=grid.engine, ask=grid.ask, cures=False)
                name, reached = _name_of(model), _heaviest_error(model)
                heaviest.setdefault(sizes, reached)
                found = result.verdict, result.rank, model.num_parameters, result.logical
                known[weight and reached, rounds, sizes] = VerdictRow(
                    name, reached, rounds, *found, sizes, result.answers
                )
                notes += [(name, note) for note in (*model.notes, *result.notes)]
                warnings += [(name, warning) for warning in result.warnings]
                subject = subject or Subject(name, model.assumptions, (), result.point, files_among(grid.at))
            row = known[weight and min(weight, heaviest[sizes]), rounds, sizes]
            rows.append(done(replace(row, weight=weight or row.weight, repeat=repeat)))
    rows.reverse()

    assert subject is not None
    letters = _letters(target)
    levels = f"^{options['levels']}" if options.get("levels", 1) != 1 else ""
    assumed = subject.assumptions
    subject = subject._replace(
        name=f"{target}{levels}" if letters else subject.name,
        assumptions=assumed if assumed.experiments else replace(assumed, repeat=grid.repeats[-1]),
        varying=tuple(key for key, values in (("weight", grid.weights), ("repeat", grid.repeats)) if len(values) > 1),
    )
    conjectures = tuple(_conjectures(letters[0], rows)) if len(letters) == 1 else ()
    targets = len(grid.members)
    return VerdictTable(subject, tuple(rows), letters, conjectures, _once(notes, targets), _once(warnings, targets))


class _Grid:
    """The rows that a table will have. Making one refuses what can be seen to fail before any row is verified.

    Attributes:
        members: The target for each choice of the sizes that are ranges.
        weights, repeats: The values in ascending order. The only weight is None if none was given.
        cells: The weight, number of rounds and sizes of each row, in the table's order.
        most_rounds: The number of rounds at which rows with more are verified.
    """

    def __init__(self, target: Target | None, options: Mapping[str, Any]) -> None:
        self.at = options.get("at")
        self.engine: str = options.get("engine", "auto")
        ask = options.get("ask")
        self.ask: list[str] = [ask] if isinstance(ask, str) else list(ask or ())
        self._loading = {key: value for key, value in options.items() if key not in ("at", "engine", "ask", "ranges")}
        self.members = _members(list(target) if isinstance(target, Iterator) else target)
        self.weights = [None] if options.get("weight") is None else [*counts_in(options["weight"], "--weight")]
        self.repeats = counts_in(options.get("repeat", 1), "--repeat")
        self.cells = list(product(self.weights, self.repeats, self.members))
        limits.require(len(self.cells), limits.TABLE_ROWS, "rows", "Use shorter ranges.")

        self.most_rounds = _KINDS_OF_ROUND if self._do_few_rounds_suffice() else self.repeats[-1]
        rounds = {min(repeat, self.most_rounds) for repeat in self.repeats}
        if len(self.members) * len(rounds) > _FEW_ROWS:
            heaviest = self.weights[-1]
            _require_little_work(lambda sizes: self.model(heaviest, 1, sizes).num_errors * sum(rounds), [*self.members])
        if self.ask:
            # The smallest row is the likeliest to lack a name, and it is verified last.
            weight, repeat, sizes = self.cells[0]
            smallest = self.model(weight, min(repeat, self.most_rounds), sizes)
            with self.naming_the_row(smallest, weight, repeat):
                parse_questions(smallest, self.ask)

    def model(self, weight: int | None, repeat: int, sizes: Sizes) -> NoiseModel:
        return load(self.members[sizes], **cast(LoadOptions, self._loading | {"weight": weight, "repeat": repeat}))

    def naming_the_row(self, model: NoiseModel, weight: int | None, repeat: int) -> AbstractContextManager[None]:
        """Start any error with the row, if there are questions, since those can suit one row and not another."""
        row = f"{_name_of(model)}, weight {weight or _heaviest_error(model)}, {counted(repeat, 'round')}"
        return at_place(f"in the row for {row}") if self.ask else nullcontext()

    def _do_few_rounds_suffice(self) -> bool:
        """Whether three rounds can stand for any more, in every row.

        They have the same rates and the same distinct W(v). So where all eigenvalues are positive they have the same
        twins, and with them the same verdict, answers and ranges. One size shows positive eigenvalues for the others
        only if the rates are generic, or are one number that is given for all.
        """
        if self.repeats[-1] <= _KINDS_OF_ROUND or self.engine == "dense":
            return False
        smallest = self.model(self.weights[-1], 1, min(self.members))
        point = asked_point(smallest, self.at)[0]
        is_positive = point is None or has_positive_eigenvalues(smallest, point)
        stands_for_all = point is None or len(self.members) == 1 or try_parse_number(str(self.at)) is not None
        return is_positive and stands_for_all and not smallest.is_joint


def _name_of(model: NoiseModel) -> str:
    return model.history.name or "the given code"


def _heaviest_error(model: NoiseModel) -> int:
    """Count the qubits of the heaviest error, which may be fewer than --weight allows."""
    return max(one.weight for one in (model.assumptions, *model.assumptions.experiments))


def _require_little_work(errors_at: Callable[[Sizes], int], members: list[Sizes]) -> None:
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
    """Say each of the (target, remark) pairs once, after the targets that it is about unless that is all of them."""
    about: dict[str, dict[str, None]] = {}
    for name, text in reversed(remarks):
        about.setdefault(text, {})[name] = None
    return tuple(text if len(names) == targets else f"{', '.join(names)}: {text}" for text, names in about.items())


def _refuse_what_needs_one_model(target: object, options: Mapping[str, Any]) -> None:
    if has_letter(target):
        raise InputError("a letter cannot be combined with a range. Give it one size, weight and number of rounds.")
    if options.get("ranges"):
        raise InputError("--ranges is about one model, and a range gives a table of several. Give one row.")
    for given in (target, *map(options.get, ("hx", "hz", "at", "pairs"))):
        if isinstance(given, str | os.PathLike) and _is_a_pipe(given):
            raise InputError("a table reads its files once for each row, which a pipe does not allow. Give a file.")


def _is_a_pipe(path: FilePath) -> bool:
    return path == "-" or (os.path.exists(path) and stat.S_ISFIFO(os.stat(path).st_mode))


def _members(target: Target | None) -> dict[Sizes, Target | None]:
    """Spell the target for each choice of the sizes that are ranges, skipping sizes that its family lacks."""
    written = sizes_in(target)
    if not isinstance(target, str) or not any(".." in size for size in written):
        return {(): target}
    with at_place(quoted(target)):
        ranges = [parse_range(size, "a size") for size in written if ".." in size]
        limits.require(prod(map(len, ranges)), limits.TABLE_ROWS, "rows", "Use shorter ranges.")
        members: dict[Sizes, Target | None] = {}
        for sizes in product(*ranges):
            if all(has_size(target, size) for size in sizes):
                values = iter(sizes)
                members[sizes] = with_sizes(target, [str(next(values)) if ".." in size else size for size in written])
        if not members:
            raise InputError("the family has none of these sizes. `qecid codes` says which it has.")
    return members


def _letters(target: object) -> tuple[str, ...]:
    """Name each size that is a range, by the letter that is usual in its family."""
    written = sizes_in(target)
    family = str(target).strip().lower().partition(":")[0]
    names = {"bicycle": "LM", "toric": "L", "hamming": "M"}.get(family, "D")
    return tuple(letter for letter, size in zip(names, written, strict=False) if ".." in size)


# Polynomials that fit the ranks of a table. They prove nothing about other sizes.


@dataclass(frozen=True)
class Conjecture:
    """A polynomial in one size that fits the ranks of the rows with one weight and number of rounds.

    Attributes:
        letter: The name of the size.
        weight, repeat: The weight and the number of rounds of those rows.
        sizes: The sizes that the polynomial fits.
        rank: The polynomial.
        parameters: A polynomial that fits the number of rates, or None if none does.
    """

    letter: str
    weight: int
    repeat: int
    sizes: tuple[int, ...]
    rank: fmpq_poly
    parameters: fmpq_poly | None

    def text(self, *, with_noise: bool) -> str:
        """State the conjecture, and with `with_noise` also the weight and the rounds that it is about."""
        noise = f"at weight {self.weight} and {counted(self.repeat, 'round')}, " if with_noise else ""
        of = "" if self.parameters is None else f" of {self._written(self.parameters)}"
        fitted = f"{self.sizes[0]} ≤ {self.letter} ≤ {self.sizes[-1]}"
        return f"{noise}rank {self._written(self.rank)}{of}; it fits the rows with {fitted}, and is not proved"

    def _written(self, polynomial: fmpq_poly, *, for_sympy: bool = False) -> str:
        """Write a polynomial from its highest power down, like `3 D² - 2 D + 2` or `3*D**2 - 2*D + 2`."""
        text = ""
        for power, factor in reversed(list(enumerate(polynomial.coeffs()))):
            if not factor:
                continue
            factors = [] if abs(factor.p) == 1 and power else [str(abs(factor.p))]
            if power:
                factors.append(self.letter + (f"**{power}" if for_sympy and power > 1 else _POWERS[power]))
            term = ("*" if for_sympy else " ").join(factors) + (f"/{factor.q}" if factor.q > 1 else "")
            if text:
                text += f" - {term}" if factor < 0 else f" + {term}"
            else:
                text = f"-{term}" if factor < 0 else term
        return text or "0"

    def to_json(self) -> dict[str, Any]:
        """Give the conjecture as an entry of the table's `conjectures`, with polynomials that sympy can read."""
        rank, parameters = (
            None if polynomial is None else self._written(polynomial, for_sympy=True)
            for polynomial in (self.rank, self.parameters)
        )
        noise = {"weight": self.weight, "repeat": self.repeat}
        return noise | {"sizes": list(self.sizes), "rank": rank, "parameters": parameters}


def _conjecture(
    letter: str, weight: int, repeat: int, counts: Sequence[tuple[int, int | None, int]]
) -> Conjecture | None:
    """Fit the longest tail of `counts`, which are (size, rank, number of rates). Small sizes may be exceptions."""
    for start in range(len(counts)):
        tail = counts[start:]
        ranks = [(size, rank) for size, rank, _ in tail if rank is not None]
        if len(ranks) == len(tail) and (fitted := _polynomial_through(ranks)) is not None:
            parameters = _polynomial_through([(size, count) for size, _, count in tail])
            return Conjecture(letter, weight, repeat, tuple(size for size, _ in ranks), fitted, parameters)
    return None


def _polynomial_through(points: Sequence[tuple[int, int]]) -> fmpq_poly | None:
    """Find a polynomial of low degree through all `points`, with `_SPARE_SIZES` of them to spare, or else None."""
    chosen = points[: min(_MOST_DEGREE + 1, max(len(points) - _SPARE_SIZES, 0))]
    if not chosen:
        return None
    powers = fmpq_mat([[size**power for power in range(len(chosen))] for size, _ in chosen])
    polynomial = fmpq_poly(powers.solve(fmpq_mat([[value] for _, value in chosen])).entries())
    return polynomial if all(polynomial(size) == value for size, value in points) else None


def _conjectures(letter: str, rows: Sequence[VerdictRow]) -> Iterator[Conjecture]:
    for (weight, repeat), alike in groupby(rows, lambda row: (row.weight, row.repeat)):
        counts = [(row.sizes[0], row.rank, row.parameters) for row in alike]
        if found := _conjecture(letter, weight, repeat, counts):
            yield found
