"""Text in and out: files, exact numbers, Stim's languages and reports."""

from qecid.identify.text import latex
from qecid.identify.text.display import HasPage, ShownAsPage, ShownAsReport, labelled
from qecid.identify.text.json_text import parse_json, without_repeats
from qecid.identify.text.numbers import (
    counted,
    exact_text,
    from_flint,
    parse_rate,
    short_text,
    to_flint,
    try_parse_number,
)
from qecid.identify.text.reading import (
    FilePath,
    decode_text,
    detect_encoding,
    ending,
    file_name,
    numbered_lines,
    open_binary,
    plain,
    printable,
    read_all,
    read_bytes,
    read_text,
)
from qecid.identify.text.stim_text import (
    check_circuit_size,
    check_dem_size,
    decode_stim,
    exact_source,
    parse_circuit,
    parse_dem,
    printed,
    unrolled_lines,
    with_repeat_counts,
)
from qecid.identify.text.tables import Table, is_index
from qecid.identify.text.writing import csv_cell, replacing, write_text

__all__ = [
    "FilePath",
    "HasPage",
    "ShownAsPage",
    "ShownAsReport",
    "Table",
    "check_circuit_size",
    "check_dem_size",
    "counted",
    "csv_cell",
    "decode_stim",
    "decode_text",
    "detect_encoding",
    "ending",
    "exact_source",
    "exact_text",
    "file_name",
    "from_flint",
    "is_index",
    "labelled",
    "latex",
    "numbered_lines",
    "open_binary",
    "parse_circuit",
    "parse_dem",
    "parse_json",
    "parse_rate",
    "plain",
    "printable",
    "printed",
    "read_all",
    "read_bytes",
    "read_text",
    "replacing",
    "short_text",
    "to_flint",
    "try_parse_number",
    "unrolled_lines",
    "with_repeat_counts",
    "without_repeats",
    "write_text",
]
