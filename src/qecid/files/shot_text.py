"""Reads shots from text: Stim's 01, hits and dets, tables from spreadsheets, and JSON.

The `read_` functions are entries of `SHOT_FORMATS` in shot_files.py. Each takes an open binary file, a
`ShotLayout` and a chunk size, and yields packed shots. A 01 file is read as a table of one column, so that it may have
a title or a header too. JSON is parsed whole, and the other formats are streamed. Counts may have hexadecimal keys,
which are read as Qiskit writes them: one integer, whose lowest bit is the first detector.
"""

import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from qecid.errors import InputError, quoted
from qecid.files.reading import decode_text, detect_encoding, parse_json, plain, read_all
from qecid.files.shot_layout import (
    Packed,
    ShotLayout,
    from_strings,
    is_checks_by_rounds,
    note_on_bit_order,
    pack,
    require_bits,
    shots_from_counts,
)
from qecid.files.tables import Table, is_index
from qecid.text import try_parse_number

_KEYS = {
    "D": r"det(ector)?s?|detection_?events|events|syndromes?",
    "L": r"obs|observables?|obs(ervable)?_?flips|logicals?",
    "M": r"meas|measurements?",
    "S": r"sweeps?|sweep_?bits",
}
"""The names of a field or an array that holds each kind of bit."""
_ANY_KIND = r"counts|memory|shots|samples|data|results?"
"""The names of a field that may hold shots of any kind."""
_DEEPEST = 20
"""Shots are looked for this many levels deep in a record."""
REGISTERS = "If each array is one register, join them in the order of a shot's bits, as numpy.hstack does."
"""The remedy for a file whose shots are spread over several arrays."""
_BITS = {"0": "0", "1": "1", "false": "0", "true": "1", "f": "0", "t": "1", "0.0": "0", "1.0": "1"}
_NUMBER = re.compile(r"([01])[.,]0*(?:e\+0+)?")
_INDEX_TITLES = ("", "shot", "shots", "shot_id", "index", "id", "#", "row", "unnamed: 0")
_COUNT_TITLES = ("count", "frequency", "occurrence")
_COUNT_OR_INDEX_TITLES = ("shots", "n_shots", "num_shots", "number of shots")
"""Titles of a column that holds counts, unless its cells go up by one."""
_NO_COUNTS = r"time|date|seed|round|^(shot|id|index|row|run)(_id)?$|^[dlm][0-9]+$"
"""Titles of a column of numbers that are surely no counts."""
_MISSING = ("nan", "na", "null", "none")


def read_table(file: io.BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read rows like `0101` or `0,1,0,1`, perhaps under a title and a header, with an index or a count beside them.

    A file that starts like a printed list or dictionary is passed on to `read_json`.
    """
    head = file.peek(4096)
    if re.match(
        r"\W?\s*(?:\w+ ?= ?)?(?:[\w.]+\()?[\[{]\s*[\[\"'01TF]", head.decode(detect_encoding(head), errors="replace")
    ):
        yield from read_json(file, layout, chunk)
        return
    table, shots = Table(_lines(file, layout), partial(is_data, layout=layout)), None
    while batch := list(islice(table.lines, chunk)):
        texts = [line.strip() for _, line in batch]
        is_plain = set(map(len, texts)) == {layout.width} and not "".join(texts).strip("01")
        if shots is None:
            table.examine(batch)
            shots = ShotTable(table, layout)
        if not is_plain or shots.count_column is not None:
            parsed = [(*shots.parse(number, line), f"line {number}") for number, line in batch]
            if shots.count_column is not None:
                yield from shots_from_counts(parsed, layout, chunk, as_keys=len(shots.columns) == 1)
                continue
            texts = [bits for bits, _, _ in parsed]
        yield from_strings(texts, layout)


def read_hits(file: io.BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read hits, in which each line lists the bits that are set. A blank line is thus a shot with none."""

    def positions(line: str) -> list[int]:
        if not re.fullmatch(r"(\s*[0-9]{1,18}\s*(,\s*[0-9]{1,18}\s*)*)?", line):
            raise InputError(f"expected bit numbers like 0,3,7, found {quoted(line)}.")
        return [int(bit) for bit in line.replace(",", " ").split()]

    return _from_positions(_lines(file, layout), positions, layout, chunk)


def read_dets(file: io.BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read lines like `shot D0 D3 L0`. The labels tell detectors from observables, so unwanted ones are skipped."""
    wanted = "M" if layout.prefix == "S" else layout.prefix

    def positions(line: str) -> list[int]:
        if not re.fullmatch(r"\s*SHOT(\s+[DLM][0-9]{1,18})*\s*", line := line.upper()):
            raise InputError(f"expected a line like `shot D0 D3`, found {quoted(line)}.")
        found = []
        for kind, bit in re.findall("([DLM])([0-9]+)", line):
            if (kind == wanted and int(bit) >= layout.count) or (kind == "M") != (wanted == "M"):
                raise InputError(f"expected {layout.describe()}, found {kind}{bit}. {layout.hint(-1)}")
            if kind == wanted or (kind == "L" and layout.appended):
                found.append(int(bit) if kind == wanted else layout.count + int(bit))
        return found

    lines = (line for line in _lines(file, layout) if line[1].strip() and not line[1].startswith("#"))
    return _from_positions(lines, positions, layout, chunk)


def read_json(file: io.BufferedReader, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Read counts or a list of shots, in JSON or as Python and NumPy print them."""
    text = decode_text(read_all(file))
    try:
        record = parse_json(text)
    except InputError as error:
        if re.search(r"\.\.\.", text):
            raise InputError("the shots were printed with parts left out (...). Save them with numpy.save.") from None
        try:
            record = parse_json(_printed_as_json(text))
        except InputError:
            raise error from None
    return shots_in_record(record, layout, chunk)


def _lines(file: io.BufferedReader, layout: ShotLayout) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. Binary data, or a line far too long for a shot, is refused."""
    encoding = detect_encoding(file.peek(4096))
    text = io.TextIOWrapper(file, encoding, errors="replace")
    longest = 64 * layout.width + 10_000
    try:
        for number, line in enumerate(iter(lambda: text.readline(longest), ""), start=1):
            if "\0" in line or len(line) == longest:
                raise InputError(
                    f"line {number}: expected text with {layout.describe()} a line, found binary data or a line of "
                    f"{len(line):,} or more characters. Give the file's format with its format flag."
                )
            yield number, plain(line.removesuffix("\n"))
    finally:
        if not file.closed:
            text.detach()  # standard input is not ours to close


def _from_positions(
    lines: Iterator[tuple[int, str]], positions: Callable[[str], list[int]], layout: ShotLayout, chunk: int
) -> Iterator[Packed]:
    """Pack one shot for each line. `positions` turns a line into the numbers of the bits that are set."""
    while batch := list(islice(lines, chunk)):
        bits = np.zeros((len(batch), layout.width), bool)
        for row, (number, line) in zip(bits, batch, strict=True):
            try:
                found = positions(line)
                if max(found, default=0) >= layout.width:
                    raise InputError(f"expected {layout.describe()}, found bit {max(found)}. {layout.hint(None)}")
                if len(set(found)) < len(found):
                    raise InputError("a bit is listed twice. List each once.")
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
            row[found] = True
        yield pack(bits)


# Records: JSON, and what Python and NumPy print.


def shots_in_record(record: Any, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Yield the packed shots in parsed JSON or a Python object, in chunks of `chunk`.

    The record is counts like {"0101": 12}, a list of shots, or a dictionary that holds one of these at any depth.
    Fields that are not used are named in the layout's notes.
    """
    is_said_to_be_hex = False
    for _ in range(_DEEPEST):
        if isinstance(record, list) and len(record) == 1 and isinstance(record[0], Mapping):
            record = record[0]
        if not isinstance(record, Mapping):
            break
        holders = {str(key): value for key, value in record.items() if isinstance(value, Mapping | list | np.ndarray)}
        if not holders:
            return _counts(_with_hex_marked(record, layout, is_said=is_said_to_be_hex), layout, chunk)
        if others := {str(key): str(value).lower() for key, value in record.items() if str(key) not in holders}:
            layout.notes.add(f"Not used: {', '.join(map(quoted, list(others)[:8]))}.")
            is_said_to_be_hex |= any(value in ("hex", "hexadecimal") for value in others.values())
            if stated := next((key for key, value in others.items() if re.match("big|msb", value)), None):
                layout.notes.add(
                    f"{quoted(stated)} says {quoted(others[stated])}, but the bits were read as said here."
                )
        if list(holders) == list(map(str, range(len(record)))):
            record = list(holders.values())
        else:
            record = holders[choose_key(holders, layout)]
    if not isinstance(record, list | np.ndarray) or any(isinstance(shot, Mapping) for shot in record):
        raise InputError('expected counts like {"0101": 12}, or one list of shots like ["0101", "0000"].')
    return _listed(record, layout, chunk)


def choose_key(keys: Collection[str], layout: ShotLayout) -> str:
    """Return the name of the field or array that holds the shots. The others are named in a note."""
    for pattern in (_KEYS[layout.prefix], _ANY_KIND, ".*"):
        found = [key for key in keys if re.fullmatch(pattern, key.lower())]
        if found:
            break
    if len(found) != 1:
        raise InputError(
            f"it is not clear which of {', '.join(map(quoted, list(keys)[:8])) or 'no fields'} holds the "
            f"{layout.describe()}. Keep one. {REGISTERS}"
        )
    if len(keys) > 1:
        others = ", ".join(quoted(key) for key in list(keys)[:9] if key != found[0])
        layout.notes.add(f"The shots are those in {quoted(found[0])}. Not used: {others}.")
    return found[0]


def _printed_as_json(text: str) -> str:
    """Rewrite a printed Python list, dictionary or NumPy array as JSON, without evaluating it."""
    text = re.sub(r"^\s*(?:\w+ ?= ?)?(?:[\w.]+\((?=[\[{]))?|(?:,\s*dtype=\w+)?\)\s*$", "", text).strip()
    text = text.replace("'", '"').replace("True", "true").replace("False", "false")
    if text.startswith("["):
        text = re.sub(r"""(?<=[]01e."])\s+(?=[\[01tf"])""", ",", re.sub(r"(?<=[01])\.(?![0-9])", "", text))
    # One list a line, without brackets around them all.
    return f"[{text}]" if re.match(r"\[[^][]*\],\[", text) else text


def _with_hex_marked(counts: Mapping[Any, Any], layout: ShotLayout, *, is_said: bool) -> Mapping[Any, Any]:
    """Put 0x before the keys of counts if they are hexadecimal: the record says so, or one of them has a letter."""
    keys = [str(key) for key in counts]
    if not all(re.fullmatch("[0-9a-fA-F]{1,4000}", key) for key in keys):
        return counts
    if is_said or any(not key.isdigit() for key in keys):
        return {f"0x{key}": count for key, count in counts.items()}
    if any(key.strip("01") for key in keys) and min(map(len, keys)) < layout.width:
        raise InputError(
            f"the keys are numbers, decimal or hexadecimal, and not {layout.describe()}. Write them like 0x1a."
        )
    return counts


def _counts(counts: Mapping[Any, Any], layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Expand a mapping from outcomes to counts into shots."""
    is_hex = all(_is_hex(key) for key in counts)
    rows = [(_bits(key, layout, quoted(key)), count, quoted(key)) for key, count in counts.items()]
    return shots_from_counts(rows, layout, chunk, as_keys=not is_hex)


def _listed(shots: Any, layout: ShotLayout, chunk: int) -> Iterator[Packed]:
    """Pack a list of shots, each in a form that `_bits` takes."""
    for start in range(0, len(shots), chunk):
        rows = []
        for number, shot in enumerate(shots[start : start + chunk], start):
            bits = _bits(shot, layout, f"shot {number}")
            require_bits(bits, layout, f"shot {number}")
            if isinstance(shot, str) and not _is_hex(shot):
                layout.notes.add(note_on_bit_order("each string", layout))
                bits = bits[::-1] if layout.reverse_counts else bits
            rows.append(bits)
        yield from_strings(rows, layout)


def _is_hex(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch("0[xX][0-9a-fA-F]+", value) is not None


def _bits(shot: Any, layout: ShotLayout, place: str) -> str:
    """Write one shot as a string of bits. It may be a string, a hexadecimal number, or a list of bits or of rounds.

    An entry that is no bit stays or becomes `?`, for the caller to refuse.
    """
    if _is_hex(shot):
        layout.notes.add("In hexadecimal, bit 0 is the least significant, as in Qiskit.")
        if (number := int(shot, 16)) >> layout.width:
            raise InputError(
                f"{place}: expected {layout.describe()}, found a hexadecimal number of {number.bit_length()} bits."
            )
        return format(number, f"0{layout.width}b")[::-1]
    if not isinstance(shot, list | tuple | np.ndarray):
        return str(shot).replace(" ", "")
    if len(shot) and isinstance(shot[0], list | np.ndarray):
        parts = [list(part) if isinstance(part, list | np.ndarray) else ["?"] for part in shot]
        if len(set(map(len, parts))) > 1:
            layout.notes.add("The lists of each shot were read one after the other, as its rounds.")
        elif len(parts) * len(parts[0]) == layout.width and is_checks_by_rounds(len(parts), len(parts[0]), layout):
            parts = list(map(list, zip(*parts, strict=True)))
        shot = [bit for part in parts for bit in part]
    return "".join(
        {"True": "1", "False": "0", "1.0": "1", "0.0": "0"}.get(str(bit), str(bit) if len(str(bit)) == 1 else "?")
        for bit in shot
    )


# Tables: which lines are shots, and which cells hold their bits.


class ShotTable:
    """Says which columns of a table hold a shot's bits, and which holds its count, if any does."""

    def __init__(self, table: Table, layout: ShotLayout) -> None:
        """Choose the columns of a table on which `examine` has been called, and note the others in the layout."""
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
        """Return the bits and the count in the line with this number, both as text."""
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
        """Choose the columns of bits where no headings like D0 name them: all but a count and an index."""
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
        """Sort the columns if headings like `s1, s0` number the bits, whatever their letters."""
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
        """Refuse an unused column of numbers if no shot comes twice, since it may say how often each came."""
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
    """Find the column that is headed as counts, or return None."""
    if (column := table.column(*_COUNT_TITLES)) is not None:
        return column
    columns = [column for column, heading in enumerate(table.header) if heading.title in _COUNT_OR_INDEX_TITLES]
    return next((c for c in columns if not is_index([row.cells[c] for row in table.sample], step=1)), None)


def is_data(line: str, layout: ShotLayout) -> bool:
    """Whether a line is a shot, rather than a title or a header.

    A line that is mostly bits is a shot, even a damaged one. A date is not, and neither is pandas' header 0,1,2,….
    """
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


def _labelled(header: list[str], layout: ShotLayout) -> list[int]:
    """Return the columns headed D0, D1, …, in the order of their bits.

    The list is empty if there are none, or if the columns are numbered in order from 1 or under another letter.
    """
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
    """Turn a cell like `True` or `1.0` into "0" or "1". Other text stays, in lower case, and an empty cell is "?"."""
    cell = cell.lower()
    number = _NUMBER.fullmatch(cell)
    return number[1] if number else _BITS.get(cell, cell or "?")
