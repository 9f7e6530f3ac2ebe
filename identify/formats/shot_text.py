"""Shots as text: Stim's 01, hits and dets, tables from spreadsheets, and counts."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice

import numpy as np

from qecid.identify import limits
from qecid.identify.errors import InputError, quoted
from qecid.identify.formats.rate_files import parse_json
from qecid.identify.formats.shot_layout import Layout, Packed, pack
from qecid.identify.formats.text import decode, detect_delimiter, detect_encoding, plain, split_cells

_BITS = {"0": "0", "1": "1", "false": "0", "true": "1", "0.0": "0", "1.0": "1"}
_NUMBER = re.compile(r"([01])[.,]0*(?:e\+0+)?")
_INDEX_TITLES = ("", "shot", "shots", "shot_id", "index", "id", "#", "row", "unnamed: 0")
_COUNT_TITLES = ("count", "counts", "frequency", "occurrences")


def read_table(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    """Rows like `0101` or `0,1,0,1`, perhaps under a title and a header, with an index or a count beside them."""
    lines = (line for line in _lines(file, layout) if not re.match(r'"?#(?![,;\t])|sep=.$|[\s,;|"]*$', line[1]))
    heading, first = [], None
    for first in lines:
        if _is_data(first[1], layout):
            break
        heading.append(first[1])
        limits.require(len(heading), 1000, "lines of text above the first shot", "Is this a file of shots?")
    else:
        return
    rows = chain([first], lines)
    table = None
    while batch := list(islice(rows, chunk)):
        texts = [line.strip() for _, line in batch]
        if set(map(len, texts)) != {layout.width} or "".join(texts).strip("01"):
            table = table or _Table.detect(heading, [line for _, line in batch[:50]], layout)
            parsed = [table.parse(*line) for line in batch]
            if table.has_count:
                yield from repeated(
                    [(bits, count, f"line {n}") for (bits, count), (n, _) in zip(parsed, batch, strict=True)],
                    layout,
                    chunk,
                )
                continue
            texts = [bits for bits, _ in parsed]
        yield _from_strings(texts, layout)


def read_counts(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    data = file.read(limits.TEXT_BYTES // 16)
    document = parse_json(decode(data))
    if not isinstance(document, dict):
        raise InputError('expected counts of syndromes, like {"0101": 12, "0000": 88}.')
    yield from repeated([(bits, count, quoted(bits)) for bits, count in document.items()], layout, chunk)


def repeated(counts: Iterable[tuple[str, object, str]], layout: Layout, chunk: int) -> Iterator[Packed]:
    """The shots that (bits, count, place) stand for. Bit 0 is leftmost unless the layout reverses counts."""
    side = "rightmost" if layout.reverse_counts else "leftmost; --reverse-counts makes it the rightmost"
    layout.notes.add(f"In the counts, bit 0 is the {side}.")
    rows, repeats = [], []
    for text, count, place in counts:
        bits = text.replace(" ", "")
        if len(bits) != layout.width or bits.strip("01"):
            raise InputError(f"{place}: expected {layout.describe()} as 0 and 1, found {len(bits)} characters.")
        if not re.fullmatch(r"[0-9]{1,30}(\.0*)?", str(count)):
            raise InputError(f"{place}: a count is a whole number of shots, not {quoted(count)}.")
        rows.append(bits[::-1] if layout.reverse_counts else bits)
        repeats.append(int(str(count).partition(".")[0]))
    limits.require(
        sum(repeats) * layout.num_bytes, limits.COUNTED_BYTES, "bytes of shots in counts", "Use fewer shots."
    )
    packed, ends = _from_strings(rows, layout), np.cumsum(repeats)
    for start in range(0, sum(repeats), chunk):
        yield packed[np.searchsorted(ends, np.arange(start, min(start + chunk, ends[-1])), side="right")]


def read_hits(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    """Each line lists the bits that are set, so a blank line is a shot with none."""

    def positions(line: str) -> list[int]:
        if not re.fullmatch(r"(\s*[0-9]{1,18}\s*(,\s*[0-9]{1,18}\s*)*)?", line):
            raise InputError(f"expected bit numbers like 0,3,7, found {quoted(line)}.")
        return [int(bit) for bit in line.replace(",", " ").split()]

    return _from_positions(_lines(file, layout), positions, layout, chunk)


def read_dets(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    """Lines like `shot D0 D3 L0`. The labels say what is what, so those of another kind are passed over."""
    own = "M" if layout.prefix == "S" else layout.prefix

    def positions(line: str) -> list[int]:
        if not re.fullmatch(r"\s*SHOT(\s+[DLM][0-9]{1,18})*\s*", line := line.upper()):
            raise InputError(f"expected a line like `shot D0 D3`, found {quoted(line)}.")
        found = []
        for kind, bit in re.findall("([DLM])([0-9]+)", line):
            if (kind == own and int(bit) >= layout.count) or (kind == "M") != (own == "M"):
                raise InputError(f"expected {layout.describe()}, found {kind}{bit}. {layout.hint(-1)}")
            if kind == own or (kind == "L" and layout.appended):
                found.append(int(bit) + layout.count * (kind != own))
        return found

    lines = (line for line in _lines(file, layout) if line[1].strip() and not line[1].startswith("#"))
    return _from_positions(lines, positions, layout, chunk)


@dataclass(frozen=True)
class _Table:
    layout: Layout
    delimiter: str
    columns: list[int]
    """The cell of each bit, or the one cell that holds them all."""
    num_cells: int
    has_count: bool = False

    @staticmethod
    def detect(heading: list[str], sample: list[str], layout: Layout) -> "_Table":
        delimiter = detect_delimiter(sample) if re.search("[,;\t|]", sample[0].strip()) else " "
        rows = [_cells(line, delimiter) for line in sample]
        header = [cell.lower() for cell in _cells(heading[-1], delimiter)] if heading else []
        size = len(rows[0])
        firsts = [row[0] if row else "" for row in rows]
        counts_up = re.fullmatch("[0-9]{1,18}", firsts[0]) and firsts == [
            str(int(firsts[0]) + n) for n in range(len(rows))
        ]
        if counts_up and len(header) == size - 1 > 0:
            header = ["", *header]
        if len(header) == size:
            position = {title: column for column, title in enumerate(header)}
            if all(label.lower() in position for label in layout.labels):
                return _Table(layout, delimiter, [position[label.lower()] for label in layout.labels], size)
            if size == 2 and header[1] in _COUNT_TITLES:
                return _Table(layout, delimiter, [0], 2, has_count=True)
        has_index = bool(counts_up and len(rows) > 2) or (len(header) == size > 1 and header[0] in _INDEX_TITLES)
        has_index = has_index and len("".join(map(_bit, rows[0]))) != layout.width
        if size == 2 and not has_index and len(firsts[0]) == layout.width > 1:
            return _Table(layout, delimiter, [0], 2, has_count=True)
        return _Table(layout, delimiter, list(range(has_index, size)), size)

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
            raise InputError(f"line {number}: expected {self.layout.describe()}, found {len(bits)} bits. {hint}")
        return bits, cells[-1]


def _cells(line: str, delimiter: str) -> list[str]:
    return line.replace('"', "").split() if delimiter == " " else split_cells(line, delimiter)


def _bit(cell: str) -> str:
    cell = cell.lower()
    number = _NUMBER.fullmatch(cell)
    return number[1] if number else _BITS.get(cell, cell or "?")


def _is_data(line: str, layout: Layout) -> bool:
    """A line that is mostly bits is a shot, even a damaged one. Pandas' header 0,1,2,… is not."""
    words = re.findall(r"[\w.]+", line)
    titles = words[1:] if words and words[0].lower() in _INDEX_TITLES else words
    if titles == list(map(str, range(len(titles)))) and (len(titles) > 2 or line[0] in ",;\t" or titles != words):
        return False
    if len(line.strip()) == layout.width and 2 * (line.count("0") + line.count("1")) >= layout.width:
        return True
    numbers = [word for word in map(_bit, words) if word[0].isdigit() and 2 * sum(map(str.isdigit, word)) > len(word)]
    is_title = (
        not re.search("[,;\t]\\s*[01]\\s*$", line) and len(words) != layout.width and _bit(line.split()[0]).isalpha()
    )
    return 2 * len(numbers) >= len(words) > 0 and not is_title


def _lines(file: io.BufferedReader, layout: Layout) -> Iterator[tuple[int, str]]:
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


def _from_strings(rows: list[str], layout: Layout) -> Packed:
    return pack(np.frombuffer("".join(rows).encode(), np.uint8).reshape(-1, layout.width) & 1)


def _from_positions(
    lines: Iterator[tuple[int, str]], positions: Callable[[str], list[int]], layout: Layout, chunk: int
) -> Iterator[Packed]:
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
