"""Reads files that give rates by name: JSON, CSV, or a detector error model.

A file may be written by hand, or be a fit that qecid stored, with intervals and a format version. Every reader returns
a `RateFile`, whose rates are exact fractions under the file's own names. rates.py matches those to a model.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import stim

from qecid.errors import InputError, at_place, quoted
from qecid.files.model_files import decode_stim, parse_dem
from qecid.files.reading import FilePath, ending, parse_json, read_bytes, read_text
from qecid.files.tables import Table
from qecid.files.version_1 import has_other_names_in_version_1
from qecid.model.dem_noise import dem_noise
from qecid.model.noise_model import NoiseModel
from qecid.model.ties import goes_by_operations
from qecid.text import counted, parse_rate, try_parse_number

CIRCUIT_AS_RATES = (
    "a circuit holds its own rates, so give it as the target. To carry a fit to another circuit, write it with "
    "--out fit.json."
)
"""The refusal of a circuit that is given where rates are expected."""
_VERSIONS = (1, 2, 3)
_NAME_COLUMNS = ("name", "parameter", "error")
_RATE_COLUMNS = ("estimate", "rate", "error rate", "probability", "value", "p")
_FIT_COLUMNS = ("stderr", "identifiable", "format_version", "low", "high", "shots")
"""The further columns of a fit that qecid wrote as CSV."""
_RATE_WORDS = {"estimate", "rate", "rates", "error", "probability", "prob", "value", "p", "chance", "theta", "θ"}
"""A heading made only of these words surely stands over error rates."""
_OTHER_QUANTITIES = {
    "fidelity",
    "fidelities",
    "success",
    "survival",
    "log",
    "ln",
    "weight",
    "odds",
    "attenuation",
    "eigenvalue",
    *("s", "ms", "us", "µs", "μs", "ns", "second", "hz", "khz", "mhz"),
}
"""A heading with one of these words stands over something else, and its column is refused."""


class NamedRate(NamedTuple):
    """One rate, as a file or a fit gives it."""

    name: str
    rate: Fraction
    place: str = ""
    """Where it stands in its file, like "line 3", for messages."""
    interval: tuple[float, float] | None = None
    """The ends of its 95% interval, if a fit stored them or a standard error."""
    is_learned: bool = True
    """False if the fit that holds it says that it is not identifiable."""


class RateFile(NamedTuple):
    """The rates in a file, with whatever the file says about the fit that they came from."""

    rates: list[NamedRate]
    version: int | None = None
    """The format version, which is None unless qecid wrote the file."""
    model: NoiseModel | None = None
    """If the file is a detector error model, the noise model of that."""
    shots: float | None = None
    """The number of shots that the rates were fitted to, if the file says."""
    notes: Sequence[str] = ()
    is_joint: bool = False
    """Whether the rates were fitted to several experiments."""
    failed_check: bool = False
    """Whether the model check found that the fit did not explain its shots."""
    combinations: Collection[str] | None = None
    """The combinations that the fit learned of rates that it could not learn singly, if it lists them."""


def rates_format_version(model: NoiseModel) -> int:
    """Return the version under which a model's rates are written: the earliest in which its names mean the same."""
    if model.leakage or goes_by_operations(model):
        return 3
    return 2 if has_other_names_in_version_1(model) else 1


def read_rates(path: FilePath) -> RateFile:
    """Read a file of rates. A .dem is known by its ending, and JSON by its ending or its brace. All else is a table."""
    if ending(path) == "dem":
        text = decode_stim(read_bytes(path))
        stated = re.match(r"# qecid rates, format_version (\w+)", text)
        fitted = re.search(r"(?m)^# fitted to ([0-9]{1,18}) shots$", text[:1000])
        stored = rates_in_dem(parse_dem(text))
        return stored._replace(version=_known_version(stated and stated[1]), shots=int(fitted[1]) if fitted else None)
    if ending(path) == "stim":
        raise InputError(CIRCUIT_AS_RATES)
    text = read_text(path)
    is_json = ending(path) == "json" or text.lstrip().startswith("{")
    found = rates_in_json(parse_json(text)) if is_json else _from_table(text)
    if not found.rates:
        raise InputError('no rates found. Write {"q0:X": 0.01, …} in JSON, or rows like q0:X,0.01 in CSV.')
    return found


def rates_in_dem(dem: stim.DetectorErrorModel) -> RateFile:
    """Return the probabilities of a detector error model's errors, named by their detectors and observables."""
    model = dem_noise(dem)
    rates = [NamedRate(name, rate or Fraction(0)) for name, rate in zip(model.parameters, model.rates, strict=True)]
    return RateFile(rates, model=model)


def _known_version(stated: object) -> int | None:
    """Return a stated format version as a number, or None if none is stated. An unknown version is refused."""
    version = next((version for version in _VERSIONS if try_parse_number(str(stated)) == version), None)
    if stated is not None and version is None:
        raise InputError(f"format_version {quoted(stated)} is unknown here. Upgrade qecid.")
    return version


def rates_in_json(document: Any) -> RateFile:
    """Read the rates in parsed JSON: an object from names to rates, or the document that `estimate` writes."""
    version = shots = check = combinations = None
    is_joint = False
    if isinstance(document, Mapping) and isinstance(document.get("rates"), list | tuple | Mapping):
        version = _known_version(document.get("format_version"))
        shots = _number(document.get("shots"))
        if isinstance(listed := document.get("combinations"), list):
            combinations = {str(row.get("name")) for row in listed if isinstance(row, dict)}
        is_joint = bool(document.get("experiments"))
        check = document.get("check")
        document = document["rates"]
    if isinstance(document, Mapping):
        document = [{"name": name, "rate": rate} for name, rate in document.items()]
    if not isinstance(document, list | tuple) or not all(isinstance(row, dict) and "name" in row for row in document):
        raise InputError('expected an object from names to rates, like {"q0:X": 0.01}.')
    rates = []
    for row in document:
        with at_place(quoted(row["name"])):
            rate = parse_rate(row.get("estimate", row.get("rate")))
            rates.append(NamedRate(str(row["name"]), rate, "", _interval(rate, row), _is_learned(row)))
    return RateFile(
        rates,
        version,
        shots=shots or None,
        is_joint=is_joint,
        failed_check=isinstance(check, dict) and check.get("fits") is False,
        combinations=combinations,
    )


def _number(value: object) -> float | None:
    """Read a field as a number that is not negative, or return None if it is missing or anything else."""
    number = try_parse_number(str(value))
    return float(number) if number is not None and 0 <= number < 10**30 else None


def _is_learned(fields: Mapping[str, object]) -> bool:
    return str(fields.get("identifiable")).lower() != "false"


def _interval(rate: Fraction, fields: Mapping[str, object]) -> tuple[float, float] | None:
    """Return a rate's stored interval. Release 1 stored only a standard error, which gives the rate ± 2 errors."""
    low, high, error = (_number(fields.get(key)) for key in ("low", "high", "stderr"))
    if low is not None and high is not None:
        return low, high
    return None if error is None else (float(rate) - 2 * error, float(rate) + 2 * error)


def _from_table(text: str) -> RateFile:
    """Read rates from a table that has a name and a rate in each row."""
    table = Table(enumerate(text.split("\n"), 1), _is_data, last_cell_apart=True, titles=_NAME_COLUMNS + _RATE_COLUMNS)
    rows = list(table)
    if not rows:
        return RateFile([])
    name_column, rate_column = _name_and_rate_columns(table)
    of_fit = {title: column for title in _FIT_COLUMNS if (column := table.column(title)) is not None}
    scale, rates = table.scale(rate_column), []
    for number, cells in rows:
        with at_place(f"line {number}"):
            rate = _scaled(cells[rate_column], scale)
            fields = {title: cells[column] for title, column in of_fit.items() if table.scale(column) == scale == 1}
            # A leading apostrophe is how spreadsheets, and qecid's own CSV files, mark a cell as text.
            rates.append(
                NamedRate(
                    cells[name_column].removeprefix("'"),
                    rate,
                    f"line {number}",
                    _interval(rate, fields),
                    _is_learned(fields),
                )
            )
    first = {title: rows[0].cells[column] or None for title, column in of_fit.items()}
    notes = [*table.notes([name_column, rate_column, *of_fit.values()]), *_doubts(table, rate_column, rates)]
    return RateFile(
        rates, _known_version(first.get("format_version")), None, _number(first.get("shots")) or None, notes
    )


def _is_data(line: str) -> bool:
    """Whether a line is a row of rates, rather than a title or a header.

    A row starts with a name like qecid's, or has a cell that starts like a number.
    """
    cells = [
        cell.strip(' "') for cell in re.split("[;\t|]" if re.search("[;\t|]", line) else ",", line.strip(" \t,;|"))
    ]
    if re.match(r"(?i)(q[0-9]+(:[XYZ])?|[mDL][0-9]+|line [0-9]+|\S+:[IXYZm_0-9*]+)( |$)", cells[0]):
        return True
    if len(cells) == 1:
        return re.search(r"[\s,;=:](0?[.,][0-9]+(e-?[0-9]+)?|[0-9]e-[0-9]+|[0-9]+/[0-9]+)$", cells[0]) is not None
    return any(try_parse_number(cell) is not None or re.match(r"[+-]?0?[.,][0-9]", cell) for cell in cells)


def _name_and_rate_columns(table: Table) -> tuple[int, int]:
    """Find the columns of names and of rates: by their headings, or as the only two."""
    name, rate = table.column(*_NAME_COLUMNS), table.column(*_RATE_COLUMNS)
    if name is not None and rate is not None:
        return name, rate
    if len(table.filled_columns) != 2:
        raise InputError(
            f"line {table.first_line}: expected a name and a rate, found {counted(len(table.filled_columns), 'cell')}. "
            "Head wider tables with `name` and `rate`, and part cells with semicolons if numbers have decimal commas."
        )
    first, second = table.filled_columns
    return (second, first) if rate == first else (first, second)


def _scaled(cell: str, scale: Fraction) -> Fraction:
    """Read a cell as a rate in its column's unit. A cell that ends in % has its own unit, and is not scaled again."""
    number = try_parse_number(cell)
    return parse_rate(cell if scale == 1 or number is None or cell.endswith("%") else number * scale)


def _doubts(table: Table, column: int, rates: list[NamedRate]) -> list[str]:
    """Check that a column holds error rates, and return notes on any doubt.

    A heading that does not say `rate` is named in a note. It is refused if its words, or a value of 1/2 or more,
    suggest another quantity.
    """
    heading = table.heading(column)
    if (title := table.unit_elsewhere()) and not heading.unit:
        raise InputError(f"{quoted(title)} may give a unit. Put that in the heading, like `rate (%)`, or remove it.")
    words = set(re.findall(r"[^\W_]+", heading.title))
    if words <= _RATE_WORDS:
        return []
    if words & _OTHER_QUANTITIES or max(one.rate for one in rates) >= Fraction(1, 2):
        raise InputError(
            f"the column {quoted(heading.text)} does not seem to hold error rates. Convert it, and head it `rate`."
        )
    return [f"The column {quoted(heading.text)} was taken for error rates."]
