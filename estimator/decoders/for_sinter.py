"""qecid's exact decoder behind sinter's interface, as `sinter_decoders` offers it.

The classes derive from sinter's, and sinter is an optional extra. So they have this file to themselves, and it is
imported only on request.
"""

import numpy as np
import sinter
import stim

from qecid.estimator.engines.choice import exact_decoding
from qecid.estimator.engines.protocols import Decisions, Decoder
from qecid.estimator.numerics.rate_maps import float_rates
from qecid.files.shot_layout import Packed
from qecid.files.targets import load


class ExactDecoder(sinter.Decoder):  # type: ignore[misc]
    """A sinter.Decoder that predicts the likeliest logical flips, summed over all errors that fit a shot."""

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> "_Compiled":
        """Build the decoder for `dem`. If that has no errors or no observables, it predicts that nothing flips."""
        if dem.num_errors == 0 or dem.num_observables == 0:
            width = (dem.num_observables + 7) // 8
            return _Compiled(lambda packed: Decisions(np.zeros((len(packed), width), np.uint8)))
        model = load(dem)
        return _Compiled(exact_decoding(model).decoder(float_rates(model, None).values))


class _Compiled(sinter.CompiledDecoder):  # type: ignore[misc]
    """The exact decoder for one detector error model."""

    def __init__(self, decide: Decoder) -> None:
        self._decide = decide

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Packed) -> Packed:
        """Return the bit-packed predictions of the observables, one shot per row."""
        return self._decide(np.ascontiguousarray(bit_packed_detection_event_data)).predictions
