"""Shots as text: Stim's 01, hits and dets, tables from spreadsheets, and counts."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice

import numpy as np

from qecid.estimator.shots.formats.layout import Layout, Packed, pack
from qecid.estimator.shots.formats.tables import ShotTable, is_data
from qecid.identify import InputError, limits
from qecid.identify.errors import quoted
from qecid.identify.formats import parse_json
from qecid.identify.text import decode, detect_encoding, plain

FROM_COUNTS = "The shots are counts, which have no order."


def read_table(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    """Rows like `0101` or `0,1,0,1`, perhaps under a title and a header, with an index or a count beside them."""
    lines = (line for line in _lines(file, layout) if not re.match(r'sep=.$|[\s,;|"]*$', line[1]))
    heading, first = [], None
    for first in lines:
        if not _is_comment(first[1]) and is_data(first[1], layout):
            break
        heading.append(first[1].removeprefix("# "))
        limits.require(len(heading), 1000, "lines of text above the first shot", "Is this a file of shots?")
    else:
        return
    rows = (line for line in chain([first], lines) if not _is_comment(line[1]))
    table = None
    while batch := list(islice(rows, chunk)):
        texts = [line.strip() for _, line in batch]
        if set(map(len, texts)) != {layout.width} or "".join(texts).strip("01"):
            table = table or ShotTable.detect(heading, [line for _, line in batch[:50]], layout)
            parsed = [(*table.parse(number, line), f"line {number}") for number, line in batch]
            if table.count_column is not None:
                yield from repeated(parsed, layout, chunk, as_keys=len(table.columns) == 1)
                continue
            texts = [bits for bits, _, _ in parsed]
        yield _from_strings(texts, layout)


def _is_comment(line: str) -> bool:
    return re.match(r'"?#(?![,;\t]|[A-Z/0]+[!?]?[,;\t])', line) is not None


def read_counts(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    data = file.read(limits.TEXT_BYTES // 16)
    document = parse_json(decode(data))
    if not isinstance(document, dict):
        raise InputError('expected counts of syndromes, like {"0101": 12, "0000": 88}.')
    yield from repeated([(bits, count, quoted(bits)) for bits, count in document.items()], layout, chunk)


def repeated(
    counts: Iterable[tuple[str, object, str]], layout: Layout, chunk: int, *, as_keys: bool = True
) -> Iterator[Packed]:
    """The shots that (bits, count, place) stand for. Bits written as one key may be reversed."""
    side = "rightmost" if layout.reverse_counts else "leftmost; --reverse-counts makes it the rightmost"
    layout.notes.add(FROM_COUNTS)
    if as_keys:
        layout.notes.add(f"In the counts, bit 0 is the {side}.")
    rows, repeats = [], []
    for text, count, place in counts:
        bits = text.replace(" ", "")
        if len(bits) != layout.width or bits.strip("01"):
            raise InputError(f"{place}: expected {layout.describe()} as 0 and 1, found {len(bits)} characters.")
        if not re.fullmatch(r"[0-9]{1,30}(\.0*)?", str(count)):
            raise InputError(f"{place}: a count is a whole number of shots, not {quoted(count)}.")
        rows.append(bits[::-1] if layout.reverse_counts and as_keys else bits)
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
