"""Files that are recognised but not read, each with a way forward."""

import re

from qecid.identify.errors import InputError
from qecid.identify.text import detect_encoding

_BINARY = [
    (
        rb"\x89HDF\r\n\x1a\n|MATLAB 7\.3",
        "this is an HDF5 file, as MATLAB's -v7.3 is, and those are not read. Open it with h5py and write the arrays "
        "with numpy.savez, or in MATLAB use save -v7.",
    ),
    (
        rb"BZh[1-9]1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf",
        "this is compressed, and only gzip is read. Unpack it first.",
    ),
    (rb"PAR1\x15|ARROW1\0", "this is a Parquet or Arrow table, and those are not read. Save it as CSV or .npy."),
    (rb"%PDF-[12]", "this is a PDF file. Copy the rows into a text file."),
    (
        rb"(?s)\xd0\xcf\x11\xe0|PK\x03\x04.{26}(?:\[Content_Types\]|_rels/|docProps/|xl/|mimetype)",
        "this is a spreadsheet or document, and those are not read. Save it as CSV.",
    ),
]
_PICKLE = (
    "this is a Python pickle, and pickles are never loaded, since they can run code. If you trust it, load it "
    "yourself and write the arrays with numpy.save or numpy.savez."
)
_TEXT = [
    (
        r"(?im)^\s*\[\[\s*\"?experiment\"?\s*\]\]",
        "this is a list of experiments. Its paths are relative to its own folder, so it is read only as the target, "
        "from a file whose name ends in .toml, and not from standard input or a pipe. Save it as such a file.",
    ),
    (
        r"(?m)^\s*(?:OPENQASM [0-9]|include \"(?:qelib1|stdgates)\.inc\")",
        "this is OpenQASM, which is not read: it says nothing of noise or detectors. Write the circuit in Stim's "
        "language.",
    ),
    (
        r"^\s*\S*(?:crumble\S*#circuit=|quirk\S*#circuit=)",
        "this is a link to Crumble or Quirk, not a circuit. In Crumble, use Show Import/Export and save the Stim "
        "circuit.",
    ),
    (
        r"(?m)^\s*shots,\s*errors,\s*discards,",
        "these are sinter's totals, which hold no shots and no circuit. Give the circuit, and its detection events "
        "from `stim detect` or `qecid sample`.",
    ),
]


def refuse_foreign(head: bytes, file_ending: str) -> None:
    """`head` is the start of a file."""
    is_pickle = re.match(rb"(?s)\x80[\x04\x05]\x95...\0\0\0\0\0|\x80[\x02\x03](?:c[a-z_.]{4,}\n|[]}]q\0)", head)
    if is_pickle or file_ending in ("pkl", "pickle", "joblib", "sobj"):
        raise InputError(_PICKLE)
    text = head[:4096].decode(detect_encoding(head[:4096]), errors="replace").lstrip("\ufeff")
    for message in (
        *(message for pattern, message in _BINARY if re.match(pattern, head)),
        *(message for pattern, message in _TEXT if re.search(pattern, text)),
    ):
        raise InputError(message)
