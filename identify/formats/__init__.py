"""The files that hold codes, noise models and rates."""

from qecid.identify.formats.code_files import parse_code, read_css
from qecid.identify.formats.model_file import parse_model_file
from qecid.identify.formats.numpy_files import NPY_MAGIC, NPZ_MAGIC, read_npy_header
from qecid.identify.formats.rate_files import RATES_FORMAT_VERSION, parse_json, read_rates

__all__ = [
    "NPY_MAGIC",
    "NPZ_MAGIC",
    "RATES_FORMAT_VERSION",
    "parse_code",
    "parse_json",
    "parse_model_file",
    "read_css",
    "read_npy_header",
    "read_rates",
]
