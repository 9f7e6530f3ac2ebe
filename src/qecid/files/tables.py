"""The one reader of tables, which serves shots, counts, rates and pairs.

A table may come from a spreadsheet, pandas, R or Markdown. `Table` finds its delimiter, and tells its titles, header
and units from its rows. The caller picks the columns that it needs, and `Table.notes` then names all that was skipped,
so that each line and column is used, noted or refused.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from fractions import Fraction
from itertools import chain, islice, pairwise
from typing import NamedTuple

from qecid import limits
from qecid.errors import InputError, quoted
from qecid.files.reading import detect_delimiter, split_cells

_SAMPLE = 50
"""The delimiter, the width and the header are judged from this many rows, so that the rest can be streamed."""
_MOST_TITLE_LINES = 1000
"""A file with more lines of text than this above its first row is taken to be no table."""
_MOST_NAMED = 8
"""A note lists at most this many lines or columns."""
_UNITS = {
    r"%|per ?cent(?:age)?s?|pct": Fraction(1, 100),
    r"‰|per ?mille?": Fraction(1, 1000),
    r"ppm": Fraction(1, 10**6),
    r"ppb": Fraction(1, 10**9),
}
"""The spellings of each unit that a heading may have, and the factor that it stands for."""
_ANY_UNIT = re.compile(rf"(?:\bin |/)?(?<![a-z])({'|'.join(_UNITS)})(?![a-z])")
_AMOUNT = re.compile(r"[0-9] ?(?:%|‰|ppm|ppb)")
"""A number with a unit, as in `1% drift`, which states no unit of the table."""
_POWER = re.compile(r"[x×*]? ?(?:1e|10\^?)-([0-9]{1,2})")
"""A unit that is a negative power of ten, like `×10^-3`."""
_NO_UNIT = r"[-–—/]*|1|none|n/?a|unitless|dimensionless|fraction|prob(?:ability)?|bits?|bool|shots?|counts?|per \w+"
"""What may stand in a unit's place and means a factor of 1."""
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


class TableRow(NamedTuple):
    """The cells of one row, with the number of its line in the file."""

    number: int
    cells: list[str]


class Heading(NamedTuple):
    """A column's heading: its `text` as it was written, and that text split into a title and a unit."""

    text: str = ""
    title: str = ""
    """The text in lower case, and without its unit."""
    unit: str = ""


class Table:
    """A table of text: titles, a header and a row of units, all optional, and then rows, which are read lazily.

    Cells are parted by `;`, tabs, `|` or commas, and else by spaces. Iterate over the table for its rows, or take
    `lines`
    and call `examine` on the first of them. Only after either are the header and the columns known.

    Args:
        lines: The number and the text of each line.
        is_data: Tells whether a line is a row. The first line that passes ends the titles and the header.
        last_cell_apart: Whether only the last spaces of a line part cells, as where names hold spaces.
        titles: Known column titles. Under a header with two of them, even a line that fails `is_data` is a row.
    """

    def __init__(
        self,
        lines: Iterable[tuple[int, str]],
        is_data: Callable[[str], bool],
        *,
        last_cell_apart: bool = False,
        titles: Collection[str] = (),
    ) -> None:
        self._last_cell_apart = last_cell_apart
        filled: Iterator[tuple[int, str]] = (
            line for line in lines if not re.match(r'(?i)sep=.$|[-:\s,;|"]*\|[-:\s|]*$|[\s,;|"]*$', line[1])
        )
        above: list[tuple[int, str]] = []
        for line in filled:
            if not _is_comment(line[1]) and (
                is_data(line[1]) or (above and _is_row_under(above[-1][1], line[1], titles))
            ):
                filled = chain([line], filled)
                break
            above.append(line)
            limits.require(
                len(above), _MOST_TITLE_LINES, "lines of text above the first row", "Is this the right file?"
            )
        self._unit_below: str | None = None
        rows = self._without_comments(filled)
        first = list(islice(rows, 1))
        self.lines: Iterator[tuple[int, str]] = chain(first, rows)
        """The rows as text."""
        self._above = above
        self.first_line = first[0][0] if first else 0
        # These are set by `examine`.
        self.delimiter = " "
        self.header: list[Heading] = []
        self.sample: list[TableRow] = []
        self._titles = above
        self.width = 0

    def _without_comments(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        """Yield the lines that are no comments, and remember a comment that names a unit."""
        for number, text in lines:
            if not _is_comment(text):
                yield number, text
            elif _names_a_unit(text):
                self._unit_below = text

    def examine(self, sample: list[tuple[int, str]]) -> None:
        """Find the delimiter, the width and the header from the first rows, given as (line number, text)."""
        sample = sample[:_SAMPLE]
        is_delimited = re.search("[,;\t|]", re.sub('"[^"]*"', "", sample[0][1].rstrip()))
        self.delimiter = detect_delimiter([text for _, text in sample]) if is_delimited else " "
        self.sample = [TableRow(number, self.cells(text)) for number, text in sample]
        widths = [len(row.cells) for row in self.sample]
        self.width = max(widths, key=lambda width: (widths.count(width), width))
        self._find_header()
        self.sample = [self.row(*line) for line in sample]

    def __iter__(self) -> Iterator[TableRow]:
        sample = list(islice(self.lines, _SAMPLE))
        if sample:
            self.examine(sample)
        return (self.row(*line) for line in chain(sample, self.lines))

    def cells(self, text: str) -> list[str]:
        """Split one line into its cells."""
        if self.delimiter != " ":
            return split_cells(text.strip().strip("|") if self.delimiter == "|" else text, self.delimiter)
        if self._last_cell_apart and (match := re.fullmatch(r"\s*(.*?)[\s=]+(\S+?(?: %)?)\s*", text)):
            return [match[1].strip('"').removesuffix(":"), match[2]]
        return text.replace('"', "").split()

    def row(self, number: int, text: str) -> TableRow:
        """Split a line into exactly `width` cells, or refuse it. Under a header, cells at the end may be missing."""
        cells = self.cells(text)
        if len(cells) > self.width or (len(cells) < self.width and not self.header):
            like = "the header" if self.header else "other rows"
            raise InputError(f"line {number}: expected {self.width} cells as in {like}, found {len(cells)}.")
        return TableRow(number, cells + [""] * (self.width - len(cells)))

    @property
    def filled_columns(self) -> list[int]:
        """The numbers of the columns that have a heading, or something in the first rows."""
        return [c for c in range(self.width) if self.heading(c).text or any(row.cells[c] for row in self.sample)]

    def heading(self, column: int) -> Heading:
        """Return a column's heading, which is empty if the table has no header."""
        return self.header[column] if self.header else Heading()

    def column(self, *titles: str) -> int | None:
        """Find the column with the first of these titles that any has, in the singular or the plural, or return
        None.
        """
        for title in titles:
            found = [c for c, heading in enumerate(self.header) if heading.title in (title, f"{title}s")]
            if len(found) > 1:
                raise InputError(f"{len(found)} columns are headed {quoted(self.header[found[0]].text)}. Keep one.")
            if found:
                return found[0]
        return None

    def scale(self, column: int) -> Fraction:
        """Return the factor that the unit in a column's heading stands for. An unknown unit is refused."""
        heading = self.heading(column)
        for pattern, scale in _UNITS.items():
            if re.fullmatch(f"(?:in )?(?:{pattern})", heading.unit):
                return scale
        if power := _POWER.fullmatch(heading.unit):
            return Fraction(1, 10 ** int(power[1]))
        if not re.fullmatch(_NO_UNIT, heading.unit):
            raise InputError(
                f"the unit in {quoted(heading.text)} is not understood. Convert the column, and remove it."
            )
        return Fraction(1)

    def unit_elsewhere(self) -> str | None:
        """Return the text of a title, comment or column that may give a unit, or None. Read all rows first."""
        columns = [head.text for head in self.header if head.title in ("unit", "units", "scale", "factor")]
        titles = [text for _, text in self._titles if _names_a_unit(text)]
        return next(iter([*columns, *titles]), self._unit_below)

    def notes(self, used: Collection[int]) -> list[str]:
        """Return notes that name the skipped lines of text, and the columns that are not among `used`."""
        notes, titles = [], [(number, text) for number, text in self._titles if not _is_comment(text)]
        if titles:
            numbers = ", ".join(str(number) for number, _ in titles[:_MOST_NAMED]) + ", …" * (len(titles) > _MOST_NAMED)
            notes.append(f"Skipped as text: line {numbers} ({quoted(titles[0][1].strip())}).")
        if unused := [column for column in self.filled_columns if column not in used]:
            names = [quoted(self.heading(c).text) if self.heading(c).text else str(c + 1) for c in unused[:_MOST_NAMED]]
            notes.append(f"Not used: column {', '.join(names)}{', …' * (len(unused) > _MOST_NAMED)}.")
        return notes

    def _find_header(self) -> None:
        """Take the last line above the rows as the header, if its width fits. If it holds units, take the one
        before.
        """
        lines = [self._heading_cells(text) for _, text in self._above[-2:]]
        has_units = len(lines) == 2 and len(lines[0]) >= self.width > 1 and _are_units(lines[1], lines[0])
        cells = lines[-1 - has_units] if lines else []
        if len(cells) == self.width - 1 > 0 and is_index([row.cells[0] for row in self.sample if row.cells], step=1):
            cells = ["", *cells]  # as R writes it
        is_spread = self.delimiter != " " and len(cells) > 1
        if len(cells) == self.width or (is_spread and len(cells) > self.width and not _is_comment(self._above[-1][1])):
            units = lines[1] if has_units else []
            self.header = [
                _heading(text, unit) for text, unit in zip(cells, chain(units, [""] * len(cells)), strict=False)
            ]
            self._titles, self.width = self._above[: -1 - has_units], len(cells)

    def _heading_cells(self, text: str) -> list[str]:
        """Split a line that may be the header. Unlike a row, it may start with `# `, and a unit stays with its
        title.
        """
        text = re.sub("^# ", "", text)
        if self.delimiter == " " and self._last_cell_apart and len(words := text.split(maxsplit=1)) == 2:
            return words if re.fullmatch(r"\S+(\s*[\[(%].*|\s+in \w+)?", words[1]) else [text]
        return self.cells(text)


def is_index(cells: list[str], step: int | None = None) -> bool:
    """Whether the cells are whole numbers that increase, by exactly `step` if that is given."""
    numbers = [int(cell) for cell in cells if re.fullmatch("[0-9]{1,18}", cell)]
    steps = [b - a for a, b in pairwise(numbers)]
    return len(numbers) == len(cells) and all(found > 0 and step in (None, found) for found in steps)


def _names_a_unit(text: str) -> bool:
    """Whether text states a unit, as `rates in %` does, and `1% drift` does not."""
    return _ANY_UNIT.search(_AMOUNT.sub("", text.lower())) is not None


def _is_comment(line: str) -> bool:
    """Whether a line is a comment. A column headed # is none, and neither is a spreadsheet's error like #N/A."""
    return re.match(r'\s*"?#(?![,;\t]|[A-Z/0]+[!?]?[,;\t])', line) is not None


def _is_row_under(header: str, line: str, titles: Collection[str]) -> bool:
    """Whether `header` has two of the known titles, and `line` is no row of units, so that it must be a row."""
    heads, cells = ([cell.strip(' "') for cell in re.split("[,;\t|]", text.strip())] for text in (header, line))
    return sum(_heading(head, "").title in titles for head in heads) > 1 and not _are_units(cells, heads)


def _are_units(cells: list[str], header: list[str]) -> bool:
    """Whether the cells under a header are all units."""

    def is_unit(cell: str) -> bool:
        return bool(re.fullmatch(rf"[\[(].*[\])]|{_NO_UNIT}|{_POWER.pattern}", cell) or _ANY_UNIT.fullmatch(cell))

    return len(cells) <= len(header) and all(is_unit(cell.lower()) for cell in cells)


def _heading(text: str, unit_below: str) -> Heading:
    """Split a heading into its title and its unit. `unit_below` is its cell in a row of units, or empty."""
    plain = " ".join(text.lower().translate(_SUPERSCRIPTS).split())
    unit = (
        re.search(r"[\[(]([^\])]*)[\])]", plain)
        or _ANY_UNIT.search(plain)
        or re.search(r"([x×*/] ?[0-9].*)", plain[1:])
    )
    title = plain.replace(unit[0], " ") if unit else plain
    below = unit_below.lower().strip("[]() ")
    return Heading(f"{text} {unit_below}".strip(), title.strip(" _,"), unit[1].strip() if unit else below)
