"""Writes shots, chunk by chunk, in Stim's formats, as .npy or as CSV."""

import numpy as np

from qecid.estimator.shots.formats.layout import Layout, Packed, pack, unpack
from qecid.identify import InputError
from qecid.identify.text import Writable


class ShotWriter:
    """Every chunk but the last must hold a multiple of 64 shots."""

    def __init__(self, file: Writable, layout: Layout, file_format: str, num_shots: int) -> None:
        self._file, self._layout, self._format = file, layout, file_format
        if file_format in ("json", "npz"):
            raise InputError(
                f"shots in {file_format} can be read but not written. Use 01, b8, r8, ptb64, hits, dets, npy or csv."
            )
        if file_format == "ptb64" and num_shots % 64:
            raise InputError(f"ptb64 holds shots in groups of 64, and {num_shots:,} is no multiple of that. Use b8.")
        if file_format == "npy":
            header = {"descr": "|b1", "fortran_order": False, "shape": (num_shots, layout.width)}
            np.lib.format.write_array_header_1_0(file, header)
        elif file_format == "csv":
            file.write(",".join(layout.labels).encode() + b"\n")

    def write(self, packed: Packed) -> None:
        self._file.write(packed.tobytes() if self._format == "b8" else self._encode(unpack(packed, self._layout.width)))

    def _encode(self, bits: Packed) -> bytes:
        shots, width = bits.shape
        if self._format == "npy":
            return bits.tobytes()
        if self._format == "ptb64":
            return pack(bits.reshape(shots // 64, 64, width).transpose(0, 2, 1).reshape(-1, 64)).tobytes()
        if self._format == "r8":
            runs = np.diff(np.flatnonzero(np.hstack([bits, np.ones((shots, 1), np.uint8)])), prepend=-1) - 1
            ends = np.cumsum(runs // 255 + 1)
            encoded = np.full(ends[-1], 255, np.uint8)
            encoded[ends - 1] = runs % 255
            return encoded.tobytes()
        if self._format == "hits":
            return "".join(",".join(map(str, np.flatnonzero(row).tolist())) + "\n" for row in bits).encode()
        if self._format == "dets":
            labels = np.array([" " + label for label in self._layout.labels], object)
            return "".join("shot" + "".join(labels[row > 0]) + "\n" for row in bits).encode()
        step = 2 if self._format == "csv" else 1
        text = np.full((shots, max(step * width - step + 2, 1)), ord(","), np.uint8)
        text[:, :-1:step], text[:, -1] = bits + ord("0"), ord("\n")
        return text.tobytes()
