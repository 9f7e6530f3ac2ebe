"""Files from parameter names to rates: JSON, CSV, or a detector error model."""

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
_VERSIONS = (1, 2, 3)
_NAME_COLUMNS = ("name", "parameter", "error")
_RATE_COLUMNS = ("estimate", "rate", "error rate", "probability", "value", "p")
_FIT_COLUMNS = ("stderr", "identifiable", "format_version", "low", "high", "shots")
_RATE_WORDS = {"estimate", "rate", "rates", "error", "probability", "prob", "value", "p", "chance", "theta", "θ"}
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


class NamedRate(NamedTuple):
    name: str
    rate: Fraction
    place: str = ""
    """In its file."""
    interval: tuple[float, float] | None = None
    is_learned: bool = True
    """False if the fit that holds it says that it is not identifiable."""


class RateFile(NamedTuple):
    rates: list[NamedRate]
    version: int | None = None
    """None unless qecid wrote it."""
    model: NoiseModel | None = None
    """Of a detector error model."""
    shots: float | None = None
    """Of the fit that it holds."""
    notes: Sequence[str] = ()
    is_joint: bool = False
    """Whether it was fitted to several experiments."""
    failed_check: bool = False
    """Whether the fit did not explain its shots."""
    combinations: Collection[str] | None = None
    """The combinations of its other rates that the fit learned, if it lists them."""


def rates_format_version(model: NoiseModel) -> int:
    """The earliest whose names mean what this model's do."""
    if model.leakage or goes_by_operations(model):
        return 3
    return 2 if has_other_names_in_version_1(model) else 1


def read_rates(path: FilePath) -> RateFile:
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
    model = dem_noise(dem)
    rates = [NamedRate(name, rate or Fraction(0)) for name, rate in zip(model.parameters, model.rates, strict=True)]
    return RateFile(rates, model=model)


def _known_version(stated: object) -> int | None:
    version = next((version for version in _VERSIONS if try_parse_number(str(stated)) == version), None)
    if stated is not None and version is None:
        raise InputError(f"format_version {quoted(stated)} is unknown here. Upgrade qecid.")
    return version


def rates_in_json(document: Any) -> RateFile:
    """Reads an object from names to rates, or the JSON of a fit, as Python holds them once they are parsed."""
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
    number = try_parse_number(str(value))
    return float(number) if number is not None and 0 <= number < 10**30 else None


def _is_learned(fields: Mapping[str, object]) -> bool:
    return str(fields.get("identifiable")).lower() != "false"


def _interval(rate: Fraction, fields: Mapping[str, object]) -> tuple[float, float] | None:
    """Release 1 stored only a standard error."""
    low, high, error = (_number(fields.get(key)) for key in ("low", "high", "stderr"))
    if low is not None and high is not None:
        return low, high
    return None if error is None else (float(rate) - 2 * error, float(rate) + 2 * error)


def _from_table(text: str) -> RateFile:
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
    """A title or header has no cell that starts like a number, and does not start with a name like qecid's."""
    cells = [
        cell.strip(' "') for cell in re.split("[;\t|]" if re.search("[;\t|]", line) else ",", line.strip(" \t,;|"))
    ]
    if re.match(r"(?i)(q[0-9]+(:[XYZ])?|[mDL][0-9]+|line [0-9]+|\S+:[IXYZm_0-9*]+)( |$)", cells[0]):
        return True
    if len(cells) == 1:
        return re.search(r"[\s,;=:](0?[.,][0-9]+(e-?[0-9]+)?|[0-9]e-[0-9]+|[0-9]+/[0-9]+)$", cells[0]) is not None
    return any(try_parse_number(cell) is not None or re.match(r"[+-]?0?[.,][0-9]", cell) for cell in cells)


def _name_and_rate_columns(table: Table) -> tuple[int, int]:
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
    """A cell's own % is its unit."""
    number = try_parse_number(cell)
    return parse_rate(cell if scale == 1 or number is None or cell.endswith("%") else number * scale)


def _doubts(table: Table, column: int, rates: list[NamedRate]) -> list[str]:
    """A heading that does not say `rate` is named, and refused where it or its numbers suggest something else."""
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
