"""A verdict for each of a range of sizes, weights and rounds."""

import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import compress, groupby, product
from math import prod
from typing import TYPE_CHECKING, Any, cast

from qecid.identify import limits
from qecid.identify.codes import has_size, with_sizes
from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.model import NoiseModel
from qecid.identify.progress import stage
from qecid.identify.sizes.conjectures import Conjecture, conjecture
from qecid.identify.sizes.spelling import has_letter, listed, parse_range, sizes_in
from qecid.identify.sizes.statements import aligned
from qecid.identify.targets import LoadOptions, Target, load
from qecid.identify.text import FilePath, ShownAsPage, labelled, latex, try_parse_number
from qecid.identify.verifier import verify_model

if TYPE_CHECKING:
    from qecid.identify.pages import Page

FORMAT_VERSION = 1
_HEADINGS = ("target", "weight", "rounds", "verdict", "rank", "rates", "decoder")
_DECODER = {True: "not affected", False: "affected", None: "not known"}


@dataclass(frozen=True)
class Row:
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


@dataclass(frozen=True, repr=False)
class VerdictTable(ShownAsPage):
    """What `verify` returns for a range. It is true if every row is identifiable."""

    read: str
    rows: tuple[Row, ...]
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
        weights, repeats = {row.weight for row in self.rows}, {row.repeat for row in self.rows}
        name, _, noise = self.read.rpartition("; ")
        noise += f", weight {max(weights)}" * (len(weights) == 1 < max(weights))
        noise += f", {max(repeats)} rounds" * (len(repeats) == 1 < max(repeats))
        shown = [True] * len(self.letters) + [len(weights) > 1, len(repeats) > 1] + [True] * 4
        rows = [list(compress([*map(str, row.sizes), *row.cells()[1:]], shown)) for row in self.rows]
        headings = list(compress([*(f"${letter}$" for letter in self.letters), *_HEADINGS[1:]], shown))
        guesses = "".join(f"\n\nConjecture: {latex.with_formulas(text)}." for text in self._conjectured())
        return f"For {latex.typed(name)}, with {latex.plain(noise)}:\n\n{latex.tabular(headings, rows)}{guesses}"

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
        from qecid.identify.sizes.pages import table_page

        facts = [*self._facts(), *(("Conjecture", text) for text in self._conjectured())]
        verdicts = {(*row.sizes, row.weight, row.repeat): row.verdict for row in self.rows}
        cells = [_HEADINGS, *(row.cells() for row in self.rows)]
        return table_page(
            [*facts, *(("Warning", one) for one in self.warnings)], (*self.letters, "weight", "rounds"), verdicts, cells
        )


def tabulate(target: Target | None, options: Mapping[str, Any]) -> VerdictTable:
    """`options` are the keywords of `verify`."""
    loading = {key: value for key, value in options.items() if key not in ("at", "engine", "ask", "ranges")}
    _refuse_what_needs_one_model(target, options)
    members = _members(list(target) if isinstance(target, Iterator) else target)
    weights = [None] if loading.get("weight") is None else listed(loading["weight"], "--weight")
    every = list(product(weights, listed(loading.get("repeat", 1), "--repeat"), members))
    limits.require(len(every), limits.TABLE_ROWS, "rows", "Use shorter ranges.")
    rows, notes, warnings = [], [], []
    with stage("verifying each row", len(every)) as done:
        # The largest comes first, so that one past a limit is refused at once.
        for weight, repeat, sizes in reversed(every):
            model = load(members[sizes], **cast(LoadOptions, loading | {"weight": weight, "repeat": repeat}))
            result = done(verify_model(model, at=options.get("at"), engine=options.get("engine", "auto"), cures=False))
            name = model.history.name or "the given code"
            found = result.verdict, result.rank, model.num_parameters, result.logical
            rows.append(Row(name, weight or model.history.weight, repeat, *found, sizes))
            notes += [(name, note) for note in (*model.notes, *result.notes)]
            warnings += [(name, warning) for warning in result.warnings]
    rows.reverse()
    letters = _letters(target)
    levels = f"^{options['levels']}" if options.get("levels", 1) != 1 else ""
    read = _described(f"{target}{levels}" if letters else rows[0].target, model, options)
    conjectures = tuple(_conjectures(letters[0], rows)) if len(letters) == 1 else ()
    return VerdictTable(
        read, tuple(rows), letters, conjectures, *(_once(said, len(members)) for said in (notes, warnings))
    )


def _once(remarks: list[tuple[str, str]], targets: int) -> tuple[str, ...]:
    """Each with the targets that it is about, unless that is all."""
    about: dict[str, dict[str, None]] = {}
    for name, text in reversed(remarks):
        about.setdefault(text, {})[name] = None
    return tuple(text if len(names) == targets else f"{', '.join(names)}: {text}" for text, names in about.items())


def _refuse_what_needs_one_model(target: object, options: Mapping[str, Any]) -> None:
    if has_letter(target):
        raise InputError("a letter cannot be combined with a range. Give it one size, weight and number of rounds.")
    for flag in ("ask", "ranges", "leakage"):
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


def _described(name: str, model: NoiseModel, options: Mapping[str, Any]) -> str:
    """What all rows share."""
    noise, at = model.history.on_a_code, options.get("at")
    parts = [noise._replace(weight=1).text() if noise else "its own noise"]
    if options.get("weight") is not None or model.history.weight > 1:
        regions = {"checks": "within checks", "all": "anywhere", "listed": "on listed pairs"}
        parts.append(f"heavier errors {regions[noise.within if noise else 'checks']}")
    parts += ["a perfect last round"] * model.rounds.has_final + ["tied rates"] * (model.history.untied is not None)
    if at is not None and not re.fullmatch("(?i)generic", str(at)):
        parts.append(f"at {at}" if try_parse_number(str(at)) is not None else "at the given rates")
    return f"{name}; {', '.join(parts)}"


def _conjectures(letter: str, rows: Sequence[Row]) -> Iterator[Conjecture]:
    for (weight, repeat), alike in groupby(rows, lambda row: (row.weight, row.repeat)):
        counts = [(row.sizes[0], row.rank, row.parameters) for row in alike]
        if found := conjecture(letter, weight, repeat, counts):
            yield found
