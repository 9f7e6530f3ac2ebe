"""Other people's decoders, through sinter's interface."""

import importlib
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import stim

from qecid.estimator.export import ErrorModel
from qecid.estimator.inference import Decisions, Decoder
from qecid.estimator.shots import Packed, pack, unpack
from qecid.identify import InputError, NoiseModel


def imported_decoder(path: str) -> Any:
    """`MODULE:NAME` is a decoder, its class, or a function that makes one."""
    module, _, name = path.partition(":")
    try:
        found = reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"--method {path}: {error}. Give an installed MODULE:NAME of a sinter.Decoder.") from None
    if callable(found) and (isinstance(found, type) or not _is_decoder(found)):
        with _blamed_on(path):
            found = found()
    # A function for sinter's --custom_decoders_module_function gives decoders by name.
    return next(iter(found.values())) if isinstance(found, dict) and len(found) == 1 else found


def from_sinter(decoder: Any, model: NoiseModel, errors: ErrorModel) -> Decoder:
    if not _is_decoder(decoder):
        raise InputError(
            f"a {type(decoder).__name__} is no sinter.Decoder: it lacks compile_decoder_for_dem and decode_via_files."
        )
    text, name = errors.text(), type(decoder).__name__
    predict: Callable[[Packed], Any] = partial(_through_files, decoder, model, text)
    if hasattr(decoder, "compile_decoder_for_dem"):
        with _blamed_on(name), suppress(NotImplementedError):
            compiled = decoder.compile_decoder_for_dem(dem=stim.DetectorErrorModel(text))
            predict = partial(_in_memory, compiled)

    def decide(packed: Packed) -> Decisions:
        with _blamed_on(name):
            predictions = np.asarray(predict(np.array(packed)))
        shape = len(packed), (model.num_observables + 7) // 8
        has_discards = predictions.shape == (shape[0], shape[1] + 1)
        if (predictions.shape != shape and not has_discards) or predictions.dtype != np.uint8:
            raise InputError(
                f"{name} gave {predictions.shape} of {predictions.dtype}, where sinter asks for {shape} of uint8."
            )
        discarded = predictions[:, -1] != 0 if has_discards else None
        return Decisions(pack(unpack(predictions, model.num_observables)), discarded=discarded)

    return decide


def _is_decoder(candidate: Any) -> bool:
    return hasattr(candidate, "compile_decoder_for_dem") or hasattr(candidate, "decode_via_files")


def _in_memory(compiled: Any, packed: Packed) -> Any:
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)


def _through_files(decoder: Any, model: NoiseModel, text: str, packed: Packed) -> Packed:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.dem").write_text(text, "utf-8")
        (folder / "shots.b8").write_bytes(packed.tobytes())
        decoder.decode_via_files(
            num_shots=len(packed),
            num_dets=model.num_detectors,
            num_obs=model.num_observables,
            dem_path=folder / "model.dem",
            dets_b8_in_path=folder / "shots.b8",
            obs_predictions_b8_out_path=folder / "flips.b8",
            tmp_dir=folder,
        )
        return np.fromfile(folder / "flips.b8", np.uint8).reshape(len(packed), -1)


@contextmanager
def _blamed_on(name: str) -> Iterator[None]:
    """A failure of someone else's decoder is no bug of ours."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"the decoder {name} failed: {type(error).__name__}: {' '.join(str(error).split())[:300]}"
        ) from error
