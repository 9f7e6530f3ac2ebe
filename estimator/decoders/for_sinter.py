"""The exact decoder, as sinter takes it. This needs sinter, so it is imported only on request."""

import numpy as np
import sinter
import stim

from qecid.estimator.engines.choice import exact_decoding
from qecid.estimator.engines.protocols import Decisions, Decoder
from qecid.estimator.numerics.rate_maps import float_rates
from qecid.files.shot_layout import Packed
from qecid.files.targets import load


class ExactDecoder(sinter.Decoder):  # type: ignore[misc]
    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> "_Compiled":
        if dem.num_errors == 0 or dem.num_observables == 0:
            width = (dem.num_observables + 7) // 8
            return _Compiled(lambda packed: Decisions(np.zeros((len(packed), width), np.uint8)))
        model = load(dem)
        return _Compiled(exact_decoding(model).decoder(float_rates(model, None).values))


class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    def __init__(self, decide: Decoder) -> None:
        self._decide = decide

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Packed) -> Packed:
        return self._decide(np.ascontiguousarray(bit_packed_detection_event_data)).predictions
