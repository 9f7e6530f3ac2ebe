"""Which cells of a table hold a shot's bits."""

import re

from qecid.estimator.shots.formats.layout import Layout
from qecid.identify import InputError
from qecid.identify.errors import quoted
from qecid.identify.text import Table, is_index, try_parse_number

_BITS = {"0": "0", "1": "1", "false": "0", "true": "1", "f": "0", "t": "1", "0.0": "0", "1.0": "1"}
_NUMBER = re.compile(r"([01])[.,]0*(?:e\+0+)?")
_INDEX_TITLES = ("", "shot", "shots", "shot_id", "index", "id", "#", "row", "unnamed: 0")
_COUNT_TITLES = ("count", "frequency", "occurrence")
_COUNT_OR_INDEX_TITLES = ("shots", "n_shots", "num_shots", "number of shots")
_NO_COUNTS = r"time|date|seed|round|^(shot|id|index|row|run)(_id)?$|^[dlm][0-9]+$"
_MISSING = ("nan", "na", "null", "none")


class ShotTable:
    def __init__(self, table: Table, layout: Layout) -> None:
        """`table` has been examined."""
        self._table, self._layout = table, layout
        self.count_column = _count_column(table)
        self.columns = _labelled([heading.title for heading in table.header], layout) or self._in_order(
            self._unlabelled()
        )
        """The cell of each bit, or the one cell that holds them all."""
        used = {*self.columns, *([] if self.count_column is None else [self.count_column])}
        if self.count_column is None:
            self._refuse_possible_counts(used)
        elif table.scale(self.count_column) != 1:
            raise InputError(f"{quoted(table.heading(self.count_column).text)}: a count is a whole number of shots.")
        layout.notes.update(table.notes(used))

    def parse(self, number: int, line: str) -> tuple[str, str]:
        """A row's bits and its count."""
        cells, layout = self._table.row(number, line).cells, self._layout
        bits = "".join([_BITS.get(cells[column]) or _bit(cells[column]) for column in self.columns])
        if bits.strip("01"):
            raise InputError(f"line {number}: shots hold only 0 and 1, or True and False, not {quoted(line)}.")
        if len(bits) != layout.width:
            hint = layout.hint(len(bits))
            if len(self.columns) == 1 and len(bits) < layout.width and re.fullmatch("0|1[01]*", bits):
                hint = f"If a spreadsheet dropped leading zeros, format the column as text. Else: {hint}"
            raise InputError(f"line {number}: expected {layout.describe()}, found {len(bits)} bits. {hint}")
        return bits, "1" if self.count_column is None else cells[self.count_column]

    def _unlabelled(self) -> list[int]:
        table, layout = self._table, self._layout
        first = table.sample[0].cells
        columns = [column for column in range(table.width) if column != self.count_column]
        columns = [column for column in columns if any(row.cells[column] for row in table.sample)] or columns
        counts_up = len(table.sample) > 2 and is_index([row.cells[columns[0]] for row in table.sample], step=1)
        is_headed_so = len(columns) > 1 and bool(table.header) and table.heading(columns[0]).title in _INDEX_TITLES
        if (counts_up or is_headed_so) and sum(len(_bit(first[column])) for column in columns) != layout.width:
            columns = columns[1:]
        if len(columns) > 1 and layout.width > 1 and re.fullmatch(f"[01]{{{layout.width}}}", first[columns[0]]):
            if self.count_column is not None:
                return columns[:1]
            raise InputError(
                f"the first shot, {quoted(table.delimiter.join(first))}, has {layout.describe()} and then more. If "
                f"that is how often it was seen, head the column `count`; if not, remove it. {layout.hint(None)}"
            )
        if not table.header and first == ["0", "1"] and table.delimiter != " ":
            layout.notes.add("The first row, 0,1, was read as a shot. If it is a header, change it to D0,D1.")
        return columns

    def _in_order(self, columns: list[int]) -> list[int]:
        """Headings like `s1, s0` number the bits, whatever their letters."""
        matches = [re.fullmatch(r"(\D+)([0-9]{1,9})\W*", self._table.heading(column).title) for column in columns]
        numbers = [int(match[2]) for match in matches if match]
        if (
            len(numbers) < len(columns)
            or len({match[1] for match in matches if match}) > 1
            or numbers == sorted(numbers)
        ):
            return columns
        self._layout.notes.add("The columns were put in the order of the numbers in their headings.")
        return [column for _, column in sorted(zip(numbers, columns, strict=True))]

    def _refuse_possible_counts(self, used: set[int]) -> None:
        """Where no shot comes twice, numbers beside them may say how often each came."""
        table = self._table
        if not 1 < len({tuple(row.cells[c] for c in self.columns) for row in table.sample}) == len(table.sample):
            return
        for column in set(table.filled_columns) - used:
            cells, heading = [row.cells[column] for row in table.sample], table.heading(column)
            are_numbers = all(try_parse_number(cell) is not None for cell in cells) and set(cells) - {"0", "1"}
            if are_numbers and not is_index(cells) and not re.search(_NO_COUNTS, heading.title):
                raise InputError(
                    f"column {quoted(heading.text) if heading.text else column + 1} may say how often each shot came. "
                    "If so, give whole numbers and head it `count`; if not, remove it."
                )


def _count_column(table: Table) -> int | None:
    if (column := table.column(*_COUNT_TITLES)) is not None:
        return column
    columns = [column for column, heading in enumerate(table.header) if heading.title in _COUNT_OR_INDEX_TITLES]
    return next((c for c in columns if not is_index([row.cells[c] for row in table.sample], step=1)), None)


def is_data(line: str, layout: Layout) -> bool:
    """A line that is mostly bits is a shot, even a damaged one. A date is not, nor pandas' header 0,1,2,…."""
    words = re.findall(r"[\w.]+", line)
    titles = words[1:] if words and words[0].lower() in _INDEX_TITLES else words
    is_beside_an_index = (line[0] in ",;\t" or titles != words) and len(titles) == layout.width
    if titles == list(map(str, range(len(titles)))) and (len(titles) > 2 or is_beside_an_index):
        return False
    if layout.width > 1 and re.match(f'\\s*"?[01]{{{layout.width}}}"?[,;\t]', line):
        return True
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
    if not any(re.fullmatch("[dlm][0-9]+", title) for title in header):
        return []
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


def _bit(cell: str) -> str:
    cell = cell.lower()
    number = _NUMBER.fullmatch(cell)
    return number[1] if number else _BITS.get(cell, cell or "?")
