"""The files that hold codes, noise models and rates."""

from qecid.identify.formats.code_files import LAYOUTS, CodeOptions, code_from_record, parse_code, read_css
from qecid.identify.formats.foreign import refuse_foreign
from qecid.identify.formats.model_file import parse_model_file
from qecid.identify.formats.numpy_files import NPY_MAGIC, NPZ_MAGIC, open_npz, read_npy_header
from qecid.identify.formats.pair_files import Pairs, chosen_pairs
from qecid.identify.formats.rate_files import RATES_FORMAT_VERSION, read_rates

__all__ = [
    "LAYOUTS",
    "NPY_MAGIC",
    "NPZ_MAGIC",
    "RATES_FORMAT_VERSION",
    "CodeOptions",
    "Pairs",
    "chosen_pairs",
    "code_from_record",
    "open_npz",
    "parse_code",
    "parse_model_file",
    "read_css",
    "read_npy_header",
    "read_rates",
    "refuse_foreign",
]
