"""Files from parameter names to rates: JSON, CSV, or a detector error model."""

import re
from fractions import Fraction
from typing import NamedTuple

from qecid.identify.errors import InputError, at_place, quoted
from qecid.identify.model import NoiseModel
from qecid.identify.noise import dem_noise, has_other_names_in_version_1
from qecid.identify.text import (
    FilePath,
    decode_stim,
    detect_delimiter,
    ending,
    numbered_lines,
    parse_dem,
    parse_json,
    parse_rate,
    read_bytes,
    read_text,
    split_cells,
    try_parse_number,
)

_VERSIONS = (1, 2)
_NAME_COLUMNS = ("name", "parameter", "error")
_RATE_COLUMNS = ("estimate", "rate", "probability", "value", "p")


class NamedRate(NamedTuple):
    name: str
    rate: Fraction
    place: str = ""
    """In its file."""


class RateFile(NamedTuple):
    rates: list[NamedRate]
    version: int | None = None
    """None unless qecid wrote it."""
    model: NoiseModel | None = None
    """Of a detector error model."""


def rates_format_version(model: NoiseModel) -> int:
    """The earliest whose names mean what this model's do."""
    return 2 if has_other_names_in_version_1(model) else 1


def read_rates(path: FilePath) -> RateFile:
    if ending(path) == "dem":
        text = decode_stim(read_bytes(path))
        model, stated = dem_noise(parse_dem(text)), re.match(r"# qecid rates, format_version (\w+)", text)
        rates = [NamedRate(name, rate or Fraction(0)) for name, rate in zip(model.parameters, model.rates, strict=True)]
        return RateFile(rates, _known_version(stated and stated[1]), model)
    text = read_text(path)
    found = _from_json(text) if ending(path) == "json" or text.lstrip().startswith("{") else _from_table(text)
    if not found.rates:
        raise InputError('no rates found. Write {"q0:X": 0.01, …} in JSON, or rows like q0:X,0.01 in CSV.')
    return found


def _known_version(stated: object) -> int | None:
    version = next((version for version in _VERSIONS if try_parse_number(str(stated)) == version), None)
    if stated is not None and version is None:
        raise InputError(f"format_version {quoted(stated)} is unknown here. Upgrade qecid.")
    return version


def _from_json(text: str) -> RateFile:
    document, version = parse_json(text), None
    if isinstance(document, dict) and isinstance(document.get("rates"), list | dict):
        document, version = document["rates"], _known_version(document.get("format_version"))
    if isinstance(document, dict):
        pairs = list(document.items())
    elif isinstance(document, list) and all(isinstance(row, dict) and "name" in row for row in document):
        pairs = [(str(row["name"]), row.get("estimate", row.get("rate"))) for row in document]
    else:
        raise InputError('expected an object from names to rates, like {"q0:X": 0.01}.')
    rates = []
    for name, value in pairs:
        with at_place(quoted(name)):
            rates.append(NamedRate(name, parse_rate(value)))
    return RateFile(rates, version)


def _from_table(text: str) -> RateFile:
    lines = [(n, line) for n, line in numbered_lines(text) if not re.match(r'(?i)"?#|sep=.$|[,;|\s"]*$', line)]
    delimiter = detect_delimiter([line for _, line in lines])
    rates, header, version = list[NamedRate](), list[str](), None
    for number, line in lines:
        with at_place(f"line {number}"):
            # Trimming a line drops its leading tabs, so a column left empty is dropped under every delimiter.
            cells = split_cells(line.lstrip(delimiter), delimiter)
            if not rates and not _is_data(cells) and not (_columns(header) and not _columns(cells)):
                header = [cell.lower() for cell in cells] if len(cells) > 1 else header
                if line.startswith(delimiter) and header:
                    header = ["", *header]
                continue
            rates.append(NamedRate(*_read_row(cells, header), f"line {number}"))
            version = version or _known_version(dict(zip(header, cells, strict=False)).get("format_version") or None)
    return RateFile(rates, version)


def _is_data(cells: list[str]) -> bool:
    """A title or header has no cell that starts like a number, and does not start with a name like qecid's."""
    if re.match(r"(?i)(q[0-9]+(:[XYZ])?|[mDL][0-9]+|line [0-9]+|\S+:[IXYZm_0-9*]+)( |$)", cells[0] if cells else ""):
        return True
    if len(cells) == 1:
        return re.search(r"[\s,;=:]0?[.,][0-9]+$", cells[0]) is not None
    return any(try_parse_number(cell) is not None or re.match(r"[+-]?0?[.,][0-9]", cell) for cell in cells)


def _columns(header: list[str]) -> tuple[int, int] | None:
    """Where the names and the rates stand, if the header says."""
    titles = [re.sub(r"[^a-z]", "", title.lower()).removesuffix("s") for title in header]
    name, rate = (
        [titles.index(title) for title in known if title in titles] for known in (_NAME_COLUMNS, _RATE_COLUMNS)
    )
    return (name[0], rate[0]) if name and rate else None


def _read_row(cells: list[str], header: list[str]) -> tuple[str, Fraction]:
    if header[:1] == [""] and len(cells) < len(header) and not cells[0].isdigit():
        header = header[1:]
    columns = _columns(header)
    name_column, rate_column = columns or (0, 1)
    if columns is None:
        if len(cells) != 2:
            raise InputError(
                f"expected a name and a rate, found {len(cells)} cells. Head wider tables with `name` and `rate`, "
                "and part cells with semicolons if numbers have decimal commas."
            )
    elif not max(name_column, rate_column) < len(cells) <= len(header):
        raise InputError(
            f"the header has {len(header)} cells but this row has {len(cells)}. "
            "Give each row a rate, and part cells with semicolons if numbers have decimal commas."
        )
    value = cells[rate_column]
    in_percent = rate_column < len(header) and "%" in header[rate_column] and not value.endswith("%")
    # A leading apostrophe is how spreadsheets, and qecid's own CSV files, mark a cell as text.
    return cells[name_column].removeprefix("'"), parse_rate(f"{value}%" if in_percent else value)
