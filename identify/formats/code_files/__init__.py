"""Reads a code in three steps: text or arrays into rows, rows into labelled blocks, and blocks into their meaning."""

from qecid.identify.formats.code_files.sources import code_from_record, parse_code, read_css

__all__ = ["code_from_record", "parse_code", "read_css"]
