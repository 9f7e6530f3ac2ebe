"""Shots as text: Stim's 01, hits and dets, and tables from spreadsheets."""

import io
import re
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from qecid.estimator.shots.formats.counts import from_strings, repeated
from qecid.estimator.shots.formats.layout import Layout, Packed, pack
from qecid.estimator.shots.formats.records import read_json
from qecid.estimator.shots.formats.tables import ShotTable, is_data
from qecid.identify import InputError
from qecid.identify.errors import quoted
from qecid.identify.text import Table, detect_encoding, plain


def read_table(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    """Rows like `0101` or `0,1,0,1`, perhaps under a title and a header, with an index or a count beside them."""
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
                yield from repeated(parsed, layout, chunk, as_keys=len(shots.columns) == 1)
                continue
            texts = [bits for bits, _, _ in parsed]
        yield from_strings(texts, layout)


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
