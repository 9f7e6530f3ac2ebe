"""The verdict for every size of a toric or bicycle code, as in `verify("toric:L")`.

Such a code looks the same from every cell of an L × M torus. Once a side is more than twice as long as the widest
syndrome, making it longer changes no coincidence of syndromes, and the rank grows in proportion. So finitely many
tori decide all sizes. `decide_every_size` finds the rank on each (sizes.py), and groups equal results into cases.
docs/theory.md has the proof, under "Every size at once".
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from qecid import limits
from qecid.errors import InputError, as_count, at_place, quoted
from qecid.files.targets import ROUNDS_WITHOUT_MEASUREMENT_ERRORS, load
from qecid.identify.sizes import Box, Case, Density, Monomial, Sizes, Torus, boxes, density, errors_at_a_cell, long_from
from qecid.model.built_in_codes import Polynomial, bicycle_parts, is_letter, on_plane, polynomial_text, written_sizes
from qecid.model.records import CodeNoise, Kind, Rounds
from qecid.progress import stage
from qecid.reports.display import ShownAsPage
from qecid.reports.sizes import aligned, case_rows, family_in_latex, statement, theorem_in_latex
from qecid.text import labelled, try_parse_number

if TYPE_CHECKING:
    from qecid.reports.page import Page


FORMAT_VERSION = 1
_TORIC = ((0, 0), (1, 0)), ((0, 0), (0, 1))
"""The toric code is the bicycle code with A = 1 + x and B = 1 + y. A term is its powers of x and y."""
_FOR_EVERY_SIZE = ("noise", "measurement_noise", "weight", "within", "pairs", "repeat", "final_round")
"""The keywords of `verify` that keep the noise the same at every cell, and so go with a letter."""
_FOR_NO_BUILT_IN_CODE = ("leakage", "add_noise", "layout", "hx", "hz")
_DEFAULTS = {"levels": 1, "engine": "auto", "ranges": False, "leakage": False}
_INSTEAD = "Give one size, or a range of sizes like 3..8."
_CASES_SHOWN = 12
"""The lines of cases that fit in a report of one screen."""


class FamilyClaim(NamedTuple):
    """What a theorem is about: the `family` (toric or bicycle), its sides, its polynomials A and B, and the noise."""

    family: str
    sides: tuple[str | int, str | int]
    """The two sides of the torus, each a letter or a number."""
    a: Polynomial
    b: Polynomial
    noise: CodeNoise

    @property
    def letters(self) -> tuple[str, ...]:
        """The distinct letters among the sides."""
        return tuple(dict.fromkeys(side for side in self.sides if isinstance(side, str)))

    @property
    def least(self) -> int:
        """The smallest size that the family has."""
        return 2 if self.family == "toric" else 1

    @property
    def bounds(self) -> Sizes:
        """For each letter, the size from which all sizes behave alike."""
        of_sides = list(zip(self.sides, long_from(self.a, self.b, self.noise.weight), strict=True))
        return tuple(max(bound for side, bound in of_sides if side == letter) for letter in self.letters)

    def lengths(self, sizes: Sizes) -> tuple[int, int]:
        """Give the two sides of the torus when the letters have the values `sizes`."""
        rows, columns = (sizes[self.letters.index(side)] if isinstance(side, str) else side for side in self.sides)
        return rows, columns

    def torus(self, sizes: Sizes) -> tuple[int, int]:
        """Give the sides of the smallest torus that behaves as the one with these `sizes` does."""
        rows, columns = map(min, self.lengths(sizes), long_from(self.a, self.b, self.noise.weight))
        return rows, columns

    def name(self, sizes: Sizes | None = None) -> str:
        """Spell the family as a target, or with `sizes` one member of it."""
        rows, columns = self.sides if sizes is None else self.lengths(sizes)
        if self.family == "toric":
            return f"toric:{rows}"
        # A polynomial without terms has no spelling of its own.
        return f"bicycle:{rows},{columns}:" + ":".join(polynomial_text(own) or "1+1" for own in (self.a, self.b))

    def text(self) -> str:
        """Describe the family and its noise in one line."""
        return f"{self.name()}; {self.noise.text()}"

    @staticmethod
    def from_json(stored: dict[str, Any]) -> "FamilyClaim":
        """Read a claim as `to_json` wrote it."""
        a, b = (tuple((i, j) for i, j in stored[name]) for name in "ab")
        rounds = Rounds(stored["repeat"], stored["final_round"])
        noise = CodeNoise(stored["noise"], stored["weight"], "checks", stored["measurement_noise"], rounds)
        return FamilyClaim(stored["family"], (stored["sides"][0], stored["sides"][1]), a, b, noise)

    def statement(self, cases: Sequence[Mapping[str, Any]]) -> str:
        """State the theorem in words, from its cases as `Case.to_json` writes them."""
        is_identifiable: dict[Sizes, bool] = {}
        for case in cases:
            spans = zip((case["sizes"][letter] for letter in self.letters), self.bounds, strict=True)
            every = product(*(range(low, (high or bound) + 1) for (low, high), bound in spans))
            is_identifiable |= dict.fromkeys(every, case["verdict"] == "identifiable")
        return statement(self.letters, is_identifiable, self.bounds, boxes)

    def to_json(self) -> dict[str, Any]:
        """Give the claim as a certificate stores it."""
        noise = self.noise
        return {
            "family": self.family,
            "sides": list(self.sides),
            "a": [list(term) for term in sorted(self.a)],
            "b": [list(term) for term in sorted(self.b)],
            "noise": noise.kind,
            "weight": noise.weight,
            "measurement_noise": noise.has_measurement_errors,
            "repeat": noise.rounds.noisy,
            "final_round": noise.rounds.has_final,
        }


@dataclass(frozen=True, repr=False)
class Theorem(ShownAsPage):
    """What `verify` returns for a letter: the verdict at every size. It is true if every size is identifiable.

    It holds at all rates with positive eigenvalues.

    Attributes:
        claim: The family of codes, and its noise.
        cases: A partition of the sizes, each part with its verdict and its rank. The last has all the large sizes.
        is_identifiable: The verdict at each size up to `claim.bounds`, from which on all sizes behave alike.
        notes, warnings: Remarks on how the options were read.

    >>> from qecid import verify
    >>> theorem = verify("toric:L")
    >>> theorem.statement, theorem.smallest_failure
    ('identifiable for all L ≥ 3, and not for L = 2', 'toric:2')
    """

    claim: FamilyClaim
    cases: tuple[Case, ...]
    is_identifiable: Mapping[Sizes, bool] = field(compare=False)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Theorem: {self.statement}>"

    def __bool__(self) -> bool:
        return self.identifiable

    @property
    def identifiable(self) -> bool:
        """Whether every size is identifiable."""
        return all(self.is_identifiable.values())

    @property
    def verdict(self) -> str:
        """ "identifiable" if every size is, and otherwise "not-identifiable"."""
        return _verdict(self.identifiable)

    @property
    def statement(self) -> str:
        """The theorem in words."""
        return statement(self.claim.letters, self.is_identifiable, self.claim.bounds, boxes)

    @property
    def smallest_failure(self) -> str | None:
        """The target with the fewest qubits that is not identifiable, or None if there is none."""
        failing = [sizes for sizes, is_good in self.is_identifiable.items() if not is_good]
        return self.claim.name(min(failing, key=lambda sizes: (prod(sizes), sizes))) if failing else None

    def _facts(self) -> list[tuple[str, str]]:
        claim, large = self.claim, self.cases[-1]
        alike = " and ".join(f"{letter} ≥ {bound}" for letter, bound in zip(claim.letters, claim.bounds, strict=True))
        return [
            ("Read", claim.text()),
            *(("Note", note) for note in self.notes),
            ("Theorem", self.statement),
            ("Holds", "at all rates with positive eigenvalues, as when each channel's total is below 1/2"),
            ("Rank", f"{large.rank.text()} of {large.parameters.text()} for {large.sizes_text()}"),
            ("Proof", f"sides with {alike} behave alike, and each smaller size was decided exactly"),
        ]

    def report(self, *, full: bool = False) -> str:
        """Write the theorem as `qecid verify` prints it.

        Args:
            full: Whether to list all cases, and not only as many as fit on one screen.

        Returns:
            Labelled lines of text.

        >>> from qecid import verify
        >>> print(verify("toric:L").report().splitlines()[1])
        Theorem     identifiable for all L ≥ 3, and not for L = 2
        """
        rows = aligned(case_rows(self.cases[::-1]))
        shown = (
            rows
            if full or len(rows) <= _CASES_SHOWN + 1
            else [*rows[:_CASES_SHOWN], f"… --full lists all {len(rows):,}"]
        )
        lines = [*self._facts(), *(("" if number else "Cases", row) for number, row in enumerate(shown))]
        if failure := self.smallest_failure:
            lines.append(("Smallest", f"{failure} is not identifiable; verify that to see why"))
        return labelled(lines)

    def to_latex(self) -> str:
        """State the theorem for a paper.

        Returns:
            LaTeX that names the family, the noise and the cases, and needs no package.

        >>> from qecid import verify
        >>> "the toric code" in verify("toric:L").to_latex()
        True
        """
        claim = self.claim
        subject = family_in_latex(claim.family, claim.sides, claim.a, claim.b)
        return theorem_in_latex(subject, claim.noise, self.statement, self.cases)

    def to_json(self) -> dict[str, Any]:
        """Give the theorem as `qecid verify --json` prints it.

        Returns:
            A dictionary of plain values, with the keys that docs/commands.md lists.

        >>> from qecid import verify
        >>> verify("toric:L").to_json()["rank"]
        '6*L**2'
        """
        large = self.cases[-1]
        return {
            "format_version": FORMAT_VERSION,
            "read": self.claim.text(),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
            "verdict": self.verdict,
            "statement": self.statement,
            "bounds": dict(zip(self.claim.letters, self.claim.bounds, strict=True)),
            "rank": str(large.rank),
            "parameters": str(large.parameters),
            "cases": [case.to_json() for case in self.cases],
            "smallest_failure": self.smallest_failure,
        }

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.sizes_page import theorem_page

        claim = self.claim
        return theorem_page(self._facts(), claim.letters, self.is_identifiable, self.cases)


def decide_every_size(target: str, options: Mapping[str, Any]) -> Theorem:
    """Prove the verdict at every size of a target with a letter. `options` are the keywords of `verify`."""
    claim = read_claim(target, options)
    bounds = claim.bounds
    _require_a_small_table(claim)
    every = list(product(*(range(claim.least, bound + 1) for bound in bounds)))
    with stage("deciding each size", len(every)) as done:
        found = {sizes: done(density(Torus(claim.torus(sizes), claim.a, claim.b), claim.noise)) for sizes in every}
    cases = [_case(claim, box, found[tuple(span.low for span in box)]) for box in boxes(found, bounds)]
    return Theorem(claim, tuple(cases), {sizes: one.is_identifiable for sizes, one in found.items()}, _notes(claim))


def read_claim(target: str, options: Mapping[str, Any]) -> FamilyClaim:
    """Read a target with a letter and the keywords of `verify`, refusing any that cannot apply to every size."""
    with at_place(quoted(target)):
        return FamilyClaim(*_family(target), _noise(options))


def _family(target: str) -> tuple[str, tuple[str | int, str | int], Polynomial, Polynomial]:
    """Read the family's name, its two sides, and its polynomials A and B."""
    family, written = target.strip().lower().partition(":")[0], written_sizes(target)
    if family == "bicycle":
        (rows, columns), a, b = bicycle_parts(target)
        return family, (_side(rows), _side(columns)), on_plane(a), on_plane(b)
    if family != "toric":
        raise InputError(
            "a letter needs a code that looks the same from every cell, which only toric and bicycle codes do. "
            f"Give a range for a table, like {family}:{'2..4' if family == 'hamming' else '3..15'}."
        )
    if "^" in target or len(written) > 1:
        raise InputError("a toric code takes one letter and nothing else: toric:L.")
    return family, (_side(written[0]), _side(written[0])), *_TORIC


def _side(text: str) -> str | int:
    if text.upper() in ("L", "M"):
        return text.upper()
    if is_letter(text):
        raise InputError(f"the letters for a size are L and M. Write one of them for {text}.")
    if not re.fullmatch("0*[1-9][0-9]{0,17}", text):
        raise InputError(f"beside a letter, a size is a whole number from 1 on, not {quoted(text)}.")
    return int(text)


def _noise(options: Mapping[str, Any]) -> CodeNoise:
    """Read the noise from the keywords of `verify`."""
    given = {key: value for key, value in options.items() if key != "at" and _is_given(key, value)}
    # These suit no built-in code of any size, so the letter is not to blame, and `load` says what is.
    if for_no_code := {key: given[key] for key in _FOR_NO_BUILT_IN_CODE if key in given}:
        load("toric:2", **for_no_code)
    if unsuitable := given.keys() - set(_FOR_EVERY_SIZE):
        key = min(unsuitable)
        flag = "--tie" if key == "ties" else "--" + key.replace("_", "-")
        instead = "Give one size." if key == "ranges" else _INSTEAD
        if key == "levels":
            raise InputError("--levels cannot apply: it needs one logical qubit, and these codes have an even number.")
        raise InputError(f"{flag} cannot be combined with a letter, which stands for every size. {instead}")
    for flag in ("within", "pairs"):
        if not isinstance(region := given.get(flag, "checks"), str) or region.lower() != "checks":
            raise InputError(f"with a letter, --{flag} must be checks: other errors are not local. {_INSTEAD}")
    _require_small_rates(options.get("at"))
    # The smallest code has `load` refuse what it would refuse at any size.
    repeat = as_count(given.pop("repeat", 1), "--repeat")
    rounds = load("bicycle:1,1:1:1", **given).rounds._replace(noisy=repeat)
    weight = 2 if "pairs" in given else int(given.get("weight", 1))
    kind = cast(Kind, (given.get("noise") or "pauli").lower())
    return CodeNoise(kind, weight, "checks", bool(given.get("measurement_noise")), rounds)


def _is_given(key: str, value: object) -> bool:
    """Tell whether a keyword has a value other than its default."""
    is_empty = isinstance(value, dict | list | tuple) and not value and key != "pairs"
    return value is not None and not is_empty and not (key in _DEFAULTS and value == _DEFAULTS[key])


def _require_small_rates(at: object) -> None:
    """Refuse an `at` that the theorem may not cover. The rank is the same wherever no eigenvalue is zero, as below
    1/4.
    """
    if at is None or (isinstance(at, str) and at.lower() == "generic"):
        return
    rate = try_parse_number(str(at)) if isinstance(at, str | int | float | Fraction) else None
    if rate is None or not 0 <= rate < Fraction(1, 4):
        raise InputError(
            "with a letter, --at takes only one number from 0 to below 1/4. The verdict holds at all rates with "
            f"positive eigenvalues, so you may leave it out. For other rates: {_INSTEAD.lower()}"
        )


def _require_a_small_table(claim: FamilyClaim) -> None:
    """Refuse a family that has too many tori to decide, or too large a one."""
    smaller = "lower powers or a smaller --weight" if claim.noise.weight > 1 else "lower powers"
    remedy = f"Use {smaller}. Or: {_INSTEAD.lower()}"
    limits.require(prod(claim.torus(claim.bounds)), limits.TORUS_CELLS, "cells in the largest torus to decide", remedy)
    terms = len(claim.a) + len(claim.b)
    work = prod(claim.bounds) * errors_at_a_cell(terms, claim.noise.weight) * terms
    limits.require(work, limits.TORUS_STEPS, "steps (sizes × errors at a cell × terms of A and B)", remedy)


def _case(claim: FamilyClaim, box: Box, found: Density) -> Case:
    """Turn the rank and the rates per cell into formulas for a box of sizes, in the letters that vary within it."""
    spans = dict(zip(claim.letters, box, strict=True))
    varying = tuple(side for side in claim.sides if isinstance(side, str) and spans[side].low != spans[side].high)
    fixed = prod(side if isinstance(side, int) else spans[side].low for side in claim.sides if side not in varying)
    rank, parameters = (Monomial(fixed * count, varying) for count in found)
    return Case(spans, _verdict(found.is_identifiable), rank, parameters)


def _verdict(is_identifiable: bool) -> str:
    return "identifiable" if is_identifiable else "not-identifiable"


def _notes(claim: FamilyClaim) -> tuple[str, ...]:
    noise, terms = claim.noise, len(claim.a) + len(claim.b)
    notes = []
    if noise.weight > max(terms, 1):
        notes.append(f"A check has at most {terms} qubits, so no error acts on more.")
    if noise.weight > 1 and noise.kind in ("x", "z"):
        notes.append(f"--noise {noise.kind} is about single qubits. The errors on several have X, Y and Z.")
    if noise.rounds.read > 1 and not noise.has_measurement_errors:
        notes.append(ROUNDS_WITHOUT_MEASUREMENT_ERRORS)
    return tuple(notes)
