"""Which cells of a table hold a shot's bits."""

import re
from dataclasses import dataclass

from qecid.estimator.shots.formats.layout import Layout
from qecid.identify import InputError
from qecid.identify.errors import quoted
from qecid.identify.text import detect_delimiter, split_cells

_BITS = {"0": "0", "1": "1", "false": "0", "true": "1", "f": "0", "t": "1", "0.0": "0", "1.0": "1"}
_NUMBER = re.compile(r"([01])[.,]0*(?:e\+0+)?")
_INDEX_TITLES = ("", "shot", "shots", "shot_id", "index", "id", "#", "row", "unnamed: 0")
_COUNT_TITLES = ("count", "counts", "frequency", "occurrences")
_MISSING = ("nan", "na", "null", "none")


@dataclass(frozen=True)
class ShotTable:
    layout: Layout
    delimiter: str
    num_cells: int
    columns: list[int]
    """The cell of each bit, or the one cell that holds them all."""
    count_column: int | None

    @staticmethod
    def detect(heading: list[str], sample: list[str], layout: Layout) -> "ShotTable":
        """From the lines above the data, and its first rows."""
        delimiter = detect_delimiter(sample) if re.search("[,;\t|]", sample[0].strip()) else " "
        rows = [_cells(line, delimiter) for line in sample]
        header = [cell.lower() for cell in _cells(heading[-1], delimiter)] if heading else []
        size, firsts = len(rows[0]), [row[0] if row else "" for row in rows]
        start = int(firsts[0]) if re.fullmatch("[0-9]{1,18}", firsts[0]) else None
        counts_up = start is not None and firsts == [str(start + n) for n in range(len(rows))]
        if counts_up and len(header) == size - 1 > 0:
            header = ["", *header]
        header = header if len(header) == size else []
        count_column = next((column for column, title in enumerate(header) if title in _COUNT_TITLES), None)
        if any(re.fullmatch("[dlm][0-9]+", title) for title in header) and (columns := _labelled(header, layout)):
            return ShotTable(layout, delimiter, size, columns, count_column)

        columns = [column for column in range(size) if column != count_column]
        has_index = (counts_up and len(rows) > 2) or (len(columns) > 1 and bool(header) and header[0] in _INDEX_TITLES)
        if has_index and sum(len(_bit(rows[0][column])) for column in columns) != layout.width:
            columns = columns[1:]
        if len(columns) > 1 and layout.width > 1 and re.fullmatch(f"[01]{{{layout.width}}}", rows[0][columns[0]]):
            raise InputError(
                f"the first shot, {quoted(sample[0])}, has {layout.describe()} and then more. If that is how often it "
                f"was seen, head the column `count`; if not, remove it. {layout.hint(None)}"
            )
        if not header and rows[0] == ["0", "1"] and delimiter != " ":
            layout.notes.add("The first row, 0,1, was read as a shot. If it is a header, change it to D0,D1.")
        return ShotTable(layout, delimiter, size, columns, count_column)

    def parse(self, number: int, line: str) -> tuple[str, str]:
        """A row's bits and its count."""
        cells = _cells(line, self.delimiter)
        if len(cells) != self.num_cells:
            raise InputError(
                f"line {number}: expected {self.num_cells} cells as in the first shot, found {len(cells)}."
            )
        bits = "".join([_BITS.get(cells[column]) or _bit(cells[column]) for column in self.columns])
        if bits.strip("01"):
            raise InputError(f"line {number}: shots hold only 0 and 1, or True and False, not {quoted(line)}.")
        if len(bits) != self.layout.width:
            hint = self.layout.hint(len(bits))
            if len(self.columns) == 1 and len(bits) < self.layout.width and re.fullmatch("0|1[01]*", bits):
                hint = f"If a spreadsheet dropped leading zeros, format the column as text. Else: {hint}"
            raise InputError(f"line {number}: expected {self.layout.describe()}, found {len(bits)} bits. {hint}")
        return bits, "1" if self.count_column is None else cells[self.count_column]


def is_data(line: str, layout: Layout) -> bool:
    """A line that is mostly bits is a shot, even a damaged one. A date is not, nor pandas' header 0,1,2,…."""
    words = re.findall(r"[\w.]+", line)
    titles = words[1:] if words and words[0].lower() in _INDEX_TITLES else words
    if titles == list(map(str, range(len(titles)))) and (len(titles) > 2 or line[0] in ",;\t" or titles != words):
        return False
    if len(line.strip()) == layout.width and 2 * (line.count("0") + line.count("1")) >= layout.width:
        return True
    if re.fullmatch(r"\W*[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}([ T][0-9:.]+)?\W*", line):
        return False
    values = [
        w for w in map(_bit, words) if w in _MISSING or (w[0].isdigit() and 2 * sum(map(str.isdigit, w)) > len(w))
    ]
    ends_in_a_bit = re.search(r"[,;\t]\s*[01]\s*$", line)
    is_title = not ends_in_a_bit and len(words) != layout.width and _bit(line.split()[0]).isalpha()
    return 2 * len(values) >= len(words) > 0 and not is_title


def _labelled(header: list[str], layout: Layout) -> list[int]:
    """The columns headed D0, D1, …; none if they are numbered in order from 1 or under another letter."""
    position = {title: column for column, title in enumerate(header)}
    wanted = [label.lower() for label in layout.labels]
    numbered = [title for title in header if re.fullmatch(f"{wanted[0][0]}[0-9]+", title)]
    if not numbered or numbered == [f"{wanted[0][0]}{n + 1}" for n in range(layout.count)]:
        return []
    if len(numbered) != layout.count or not all(label in position for label in wanted):
        raise InputError(
            f"expected columns for {layout.describe()}, headed {layout.labels[0]} to {layout.labels[-1]}, found "
            f"{len(numbered)} headed {numbered[0].upper()} to {numbered[-1].upper()}. "
            "Check that the file belongs to this target."
        )
    return [position[label] for label in wanted]


def _cells(line: str, delimiter: str) -> list[str]:
    return line.replace('"', "").split() if delimiter == " " else split_cells(line, delimiter)


def _bit(cell: str) -> str:
    cell = cell.lower()
    number = _NUMBER.fullmatch(cell)
    return number[1] if number else _BITS.get(cell, cell or "?")
