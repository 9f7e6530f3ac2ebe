"""Reads a code in three steps: text or arrays into rows, rows into labelled blocks, and blocks into their meaning."""

from qecid.identify.formats.code_files.layouts import LAYOUTS
from qecid.identify.formats.code_files.sources import CodeOptions, code_from_record, parse_code, read_css

__all__ = ["LAYOUTS", "CodeOptions", "code_from_record", "parse_code", "read_css"]
