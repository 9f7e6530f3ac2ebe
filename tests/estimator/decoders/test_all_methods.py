"""Every decoder alike, against the exact one."""

import numpy as np
import pytest
import sinter
import stim

from qecid import InputError, decode, load, predict

METHODS = ["matching", "correlated", "bposd"]
GRAPHS = {
    "parallel errors": "error(0.1) D0\nerror(0.001) D0 L0\nerror(0.05) D0 D1\nerror(0.05) D1",
    "in the other order": "error(0.001) D0 L0\nerror(0.1) D0\nerror(0.05) D0 D1\nerror(0.05) D1",
    "a likely flip that nothing detects": "error(0.9) L0\nerror(0.1) D0\nerror(0.1) D0 D1",
    "a likely error": "error(0.8) D0 L0\nerror(0.01) D0 D1\nerror(0.01) D1",
}
CODES = [("steane", "x"), ("repetition:5", "x"), ("surface:3", "xz"), ("five-qubit", "pauli"), ("shor", "pauli")]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", GRAPHS)
def test_small_graphs(name, method):
    dem = stim.DetectorErrorModel(GRAPHS[name])
    if (name, method) == ("a likely error", "correlated"):
        with pytest.raises(InputError, match="above 1/2"):
            predict(dem, method=method)
        return
    syndromes = np.array([[0, 0], [1, 0], [0, 1], [1, 1]], bool)
    exact, found = (decode(dem, syndromes, method=one).predictions for one in ("ml", method))
    assert found.tolist() == exact.tolist()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("code", "noise"), CODES)
def test_single_errors(code, noise, method):
    model = load(code, noise=noise)
    syndromes = model.detectors.toarray().astype(bool)
    exact = decode(model, syndromes, at=0.001, method="ml").predictions
    assert exact.tolist() == model.observables.toarray().astype(bool).tolist()
    try:
        found = decode(model, syndromes, at=0.001, method=method)
    except InputError:
        assert method != "bposd" and code in ("steane", "five-qubit")
    else:
        assert found.predictions.tolist() == exact.tolist() or found.warnings


def test_an_impossible_shot_is_refused():
    with pytest.raises(InputError, match="impossible"):
        decode(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0) D1"), np.ones((1, 2), bool), method="ml")


class DiscardsEvents(sinter.Decoder, sinter.CompiledDecoder):
    def compile_decoder_for_dem(self, *, dem):
        return self

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data):
        discarded = bit_packed_detection_event_data.any(axis=1)
        return np.column_stack([0 * discarded, discarded]).astype(np.uint8)


def test_discards_are_counted_and_left_out_of_the_rate():
    dem = stim.DetectorErrorModel("error(0.5) D0 L0\nerror(0.1) L0")
    result = predict(dem, method=DiscardsEvents())
    assert result.interval[0] < 0.1 < result.interval[1] < 0.11
    assert "discarded" in " ".join(result.notes)


def test_errors_that_cannot_matter_do_not_hide_the_warning():
    unrelated = "".join(f"\nerror(0.2) D{d} D{d + 1}" for d in range(3, 300))
    dem = stim.DetectorErrorModel("error(0.1) D0 ^ D1 D2\nerror(0.2) D0 D1\nerror(0.2) D2 L0" + unrelated)
    assert "single errors" in decode(dem, np.zeros((1, 301), bool), method="matching").warnings[0]
