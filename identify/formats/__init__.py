"""The files that hold codes, noise models and rates."""

from typing import TYPE_CHECKING

from qecid.identify.doors import on_first_use
from qecid.identify.formats.carrying import carried_to
from qecid.identify.formats.code_options import LAYOUTS, CodeOptions
from qecid.identify.formats.experiment_files import Several, listed_experiments, paths_in_experiments_file
from qecid.identify.formats.foreign import refuse_foreign
from qecid.identify.formats.model_file import parse_model_file
from qecid.identify.formats.numpy_files import NPY_MAGIC, NPZ_MAGIC, open_npz, read_npy_header
from qecid.identify.formats.pair_files import Pairs, listed_pairs
from qecid.identify.formats.rate_files import (
    CIRCUIT_AS_RATES,
    NamedRate,
    RateFile,
    rates_format_version,
    rates_in_dem,
    rates_in_json,
    read_rates,
)

if TYPE_CHECKING:
    from qecid.identify.formats.code_files import code_from_record, parse_code, read_css
else:
    __getattr__, __dir__ = on_first_use(
        __name__, dict.fromkeys(["code_from_record", "parse_code", "read_css"], "code_files")
    )

__all__ = [
    "CIRCUIT_AS_RATES",
    "LAYOUTS",
    "NPY_MAGIC",
    "NPZ_MAGIC",
    "CodeOptions",
    "NamedRate",
    "Pairs",
    "RateFile",
    "Several",
    "carried_to",
    "code_from_record",
    "listed_experiments",
    "listed_pairs",
    "open_npz",
    "parse_code",
    "parse_model_file",
    "paths_in_experiments_file",
    "rates_format_version",
    "rates_in_dem",
    "rates_in_json",
    "read_css",
    "read_npy_header",
    "read_rates",
    "refuse_foreign",
]
