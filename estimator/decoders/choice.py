"""The choice of a decoder, and adapters for the decoders of other packages.

`choose_decoder` returns a function from bit-packed shots to `Decisions`, by one of these methods:

    ml             exact maximum-likelihood decoding, by one of the engines
    matching       minimum-weight perfect matching, by PyMatching
    correlated     PyMatching's correlated matching, which uses how errors split into edges
    bposd          belief propagation with ordered statistics, by ldpc
    MODULE:NAME    any sinter.Decoder
    auto           ml where that is quick, and otherwise the best of the others that can take the model

Every decoder but the exact one is built from an `ErrorModel`. It is then tried on single errors, so that a decoder that
does not suit the model gets a warning instead of silently giving a high logical error rate.
"""

import importlib
import importlib.util
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import stim
from scipy import sparse

from qecid import gf2
from qecid.errors import InputError, MissingExtraError, TooLargeError, one_of, quoted, require_extra
from qecid.estimator.decoders.error_models import ErrorModel, error_model
from qecid.estimator.engines.choice import exact_decoding
from qecid.estimator.engines.protocols import Decisions, Decoder
from qecid.estimator.numerics.compiling import Array, Floats
from qecid.files.shot_layout import Packed, pack, unpack
from qecid.model.dem_noise import has_heralds
from qecid.model.noise_model import NoiseModel
from qecid.progress import stage

_BPOSD_SETTINGS = {"max_iter": 30, "bp_method": "ms", "ms_scaling_factor": 0.625, "osd_method": "osd0", "osd_order": 0}
"""Scaled min-sum belief propagation, and then ordered statistics of order 0, which is the cheapest.

More iterations or a higher order can decode better, and take longer.
"""

_LEAST_PROBABILITY = 1e-30
"""BP+OSD gets no probability below this, so that every weight ln((1 − p)/p) is finite."""

_ERRORS_TRIED = 2000
"""How many single errors a decoder is tried on. More would measure its loss more finely, and take longer."""

_TOLERATED_LOSS = 0.01
"""A decoder gets a warning if it needlessly fails on a larger share of single errors, weighted by probability.

The share is not zero because even a sound decoder fails on an error that is rarer than a pair with the same syndrome.
"""

METHODS = ("auto", "ml", "matching", "correlated", "bposd")

_HERALDS_WARNING = (
    "The circuit heralds errors, and {} takes each herald for one more detector. A decoder that sets its weights by "
    "each shot's heralds, as --method ml with --noise gates does on a small circuit, can make far fewer mistakes."
)

_NO_FINAL_ROUND_WARNING = (
    "The last readings may be wrong, so some errors stay on the qubits unseen. Whether those count as logical "
    "depends on the choice of logical operators. --final-round ends with a perfect reading."
)


class HyperedgeError(InputError):
    """The model has an error that does not split into edges, so matching cannot take it."""


class LikelyErrorError(InputError):
    """The model has a rate above 1/2, which only plain matching can take."""


@dataclass(frozen=True)
class ChosenDecoder:
    """A decoder built for one model at given rates.

    Attributes:
        method: The name of the method. For `auto`, this is the method that was chosen.
        decide: The function from bit-packed detection events, one shot per row, to `Decisions`.
        warnings: Reasons why the decoder's results may mislead.
        request: The arguments of `choose_decoder` that build this decoder again.
    """

    method: str
    decide: Decoder
    warnings: tuple[str, ...]
    request: tuple[Any, ...]
    """The arguments of `choose_decoder`, from which a worker builds it again."""

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the request, from which a worker builds the decoder again."""
        return choose_decoder, self.request

    def at(self, rates: Floats) -> "ChosenDecoder":
        """Build the same decoder for other rates. Plain matching replaces correlated if a rate is above 1/2."""
        model, _, method, with_risks = self.request
        try:
            return choose_decoder(model, rates, method, with_risks)
        except LikelyErrorError:
            return choose_decoder(model, rates, "matching", with_risks)

    @property
    def is_exact(self) -> bool:
        """Whether the decoder gives each shot's risk, which is the probability that its prediction is wrong."""
        return self.method == "ml" and bool(self.request[3])


def choose_decoder(model: NoiseModel, rates: Floats, method: Any, with_risks: bool) -> ChosenDecoder:
    """Build a decoder for `model` at `rates`, which has one value for each parameter.

    `method` is one of `METHODS`, a string `MODULE:NAME`, or a sinter.Decoder. If `with_risks` is set, an exact decoder
    also gives the probability that each of its predictions is wrong.
    """
    if model.num_observables == 0:
        raise InputError("the model has no logical observables, so there is nothing to decode.")
    with stage("building the decoder"):
        name, decide, warnings = _build(model, rates, method, with_risks)
    if name != "ml" and model.circuit is not None and has_heralds(model.circuit):
        warnings.append(_HERALDS_WARNING.format(name))
    if model.code is not None and model.readout_flips.nnz and not model.rounds.has_final:
        warnings.append(_NO_FINAL_ROUND_WARNING)
    return ChosenDecoder(
        name, decide, tuple(warnings), (model, rates, name if method == "auto" else method, with_risks)
    )


def _build(model: NoiseModel, rates: Floats, method: Any, with_risks: bool) -> tuple[str, Decoder, list[str]]:
    """Return the name, the decoding function and the warnings for `method`."""
    build: Callable[[ErrorModel], Decoder]
    if not isinstance(method, str):
        name, build = f"{type(method).__module__}:{type(method).__qualname__}", partial(from_sinter, method, model)
    elif ":" in method:
        name, build = method, partial(from_sinter, imported_decoder(method), model)
    elif (name := one_of(method, METHODS, "decoding method")) == "auto":
        return _best_available(model, rates, with_risks)
    elif name == "ml":
        return name, exact_decoding(model).decoder(rates, with_risks=with_risks), []
    else:
        build = BpOsdDecoder if name == "bposd" else partial(MatchingDecoder, correlated=name == "correlated")
    title = "Matching" if name in ("matching", "correlated") else name
    return name, *checked_decoder(error_model(model, rates), build, title)


def _best_available(model: NoiseModel, rates: Floats, with_risks: bool) -> tuple[str, Decoder, list[str]]:
    """Build the decoder for `auto`: the exact one if it is quick, and otherwise correlated matching.

    If correlated matching cannot be used, this falls back on slow exact decoding. Failing that, it uses plain matching
    for a rate above 1/2, and BP+OSD for hyperedges.
    """
    engine = None
    with suppress(TooLargeError):
        engine = exact_decoding(model)
        if engine.is_quick:
            return "ml", engine.decoder(rates, with_risks=with_risks), []
    try:
        return _build(model, rates, "correlated", with_risks)
    except (InputError, MissingExtraError) as refusal:
        if engine is not None:
            return "ml", engine.decoder(rates, with_risks=with_risks), []
        if isinstance(refusal, LikelyErrorError):
            return _build(model, rates, "matching", with_risks)
        if isinstance(refusal, HyperedgeError) and importlib.util.find_spec("ldpc"):
            return _build(model, rates, "bposd", with_risks)
        raise


# Matching, by PyMatching


class MatchingDecoder:
    """Minimum-weight perfect matching by PyMatching, plain or correlated. Call it on bit-packed shots."""

    def __init__(self, errors: ErrorModel, *, correlated: bool) -> None:
        pymatching = _pymatching()
        self._correlated = correlated
        _require_edges(errors)
        _require_finite_weights(errors, correlated=correlated)
        try:
            dem = stim.DetectorErrorModel(errors.text())
            self._matching = pymatching.Matching.from_detector_error_model(dem, enable_correlations=correlated)
        except ValueError as error:
            raise InputError(f"PyMatching cannot load the model: {error}") from None

    def __call__(self, packed: Packed) -> Decisions:
        try:
            predictions: Packed = self._matching.decode_batch(
                packed, bit_packed_shots=True, bit_packed_predictions=True, enable_correlations=self._correlated
            )
        except ValueError as error:
            raise InputError(
                "no errors with a rate above zero can cause one of the shots. Give every error such a rate. "
                f"PyMatching says: {error}"
            ) from None
        return Decisions(predictions)


def _pymatching() -> Any:
    """Import PyMatching, and refuse a version that is too old."""
    pymatching = require_extra("pymatching", "matching")
    # PyMatching 2.3.0 ends the process with a segmentation fault on some graphs.
    if [int(number) for number in re.findall("[0-9]+", pymatching.__version__)[:3]] < [2, 3, 1]:
        raise MissingExtraError(
            f"this needs PyMatching 2.3.1 or later, not {pymatching.__version__}. Run `pip install -U pymatching`."
        )
    return pymatching


def _require_edges(errors: ErrorModel) -> None:
    """Refuse an error with a part on more than two detectors, which PyMatching would silently ignore."""
    is_large = np.diff(errors.split.parts[:, : errors.num_detectors].indptr)[errors.split.members] > 2
    if is_large.any():
        unsplit = errors.name(int(np.searchsorted(errors.split.starts, is_large.argmax(), side="right")) - 1)
        raise HyperedgeError(
            f"matching needs errors that split into edges, and {quoted(unsplit)} does not. "
            "Use a decoder for hyperedges: --method bposd, after `pip install ldpc`, or --method MODULE:NAME."
        )


def _require_finite_weights(errors: ErrorModel, *, correlated: bool) -> None:
    """Refuse a probability of 1, whose weight is infinite, and for correlated matching any above 1/2."""
    likeliest = int(errors.probabilities.argmax())
    name = quoted(errors.name(likeliest))
    probability = errors.probabilities[likeliest]
    if probability >= 1:
        raise InputError(f"{name} has rate 1, and matching has no weight for that. Use --method ml, or a rate below 1.")
    if correlated and probability > 0.5:
        raise LikelyErrorError(
            f"{name} has rate {probability:g}, and correlated matching takes none above 1/2. Use --method matching."
        )


# Belief propagation with ordered statistics, by ldpc


class BpOsdDecoder:
    """Belief propagation with ordered statistics (Roffe, White, Burton and Campbell, 2020). Call it on packed shots.

    Errors with the same syndrome are merged into one column of the check matrix. The column gets the probability that
    an odd number of them occur, and the logical action of the likeliest.
    """

    def __init__(self, errors: ErrorModel) -> None:
        ldpc = require_extra("ldpc", "hyperedges")
        detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
        seen = np.flatnonzero(np.diff(detectors.indptr))
        seen = seen[np.argsort(-errors.probabilities[seen], kind="stable")]
        syndromes = gf2.numbered_rows(detectors[seen])[0]
        likeliest = seen[np.unique(syndromes, return_index=True)[1]]
        parities = np.ones(len(likeliest))
        np.multiply.at(parities, syndromes, 1 - 2 * errors.probabilities[seen])
        probabilities = np.clip(
            (1 - parities) / 2, np.maximum(errors.probabilities[likeliest] / 2, _LEAST_PROBABILITY), 1 - 1e-15
        )
        self._num_detectors = errors.num_detectors
        self._weights = np.log((1 - probabilities) / probabilities)
        self._lightest = float(self._weights.min(initial=np.inf))
        self._flips = sparse.csr_array(observables[likeliest].T.astype(int))
        self._column_of_syndrome = {key: column for column, key in enumerate(gf2.row_keys(detectors[likeliest]))}
        checks = sparse.csc_matrix(detectors[likeliest].T)
        self._decoder = (
            ldpc.BpOsdDecoder(checks, error_channel=probabilities.tolist(), **_BPOSD_SETTINGS) if len(seen) else None
        )

    def __call__(self, packed: Packed) -> Decisions:
        distinct, numbers = np.unique(packed, axis=0, return_inverse=True)
        shots = unpack(distinct, self._num_detectors)
        corrections = map(self._correction, shots, gf2.row_keys(sparse.csr_array(shots)))
        return Decisions(pack(np.array([self._flips @ correction % 2 for correction in corrections]))[numbers.ravel()])

    def _correction(self, shot: Array, key: bytes) -> Array:
        """Return a bit for each column, which says whether that error is taken to have occurred in `shot`.

        Belief propagation can miss even a single error. So if one error alone has this syndrome, which is looked up by
        `key`, it is compared with what BP+OSD finds, and the likelier is returned.
        """
        alone = np.zeros(len(self._weights), np.uint8)
        if (column := self._column_of_syndrome.get(key)) is not None:
            alone[column] = 1
        # No two errors can be likelier than one whose weight is at most twice the lightest.
        if self._decoder is None or (column is not None and 0 <= self._weights[column] <= 2 * self._lightest):
            return alone
        found: Array = self._decoder.decode(np.ascontiguousarray(shot))
        return alone if column is not None and self._weights[column] <= self._weights @ found else found


# Other people's decoders, through sinter's interface


def imported_decoder(path: str) -> Any:
    """Import the decoder at `MODULE:NAME`, which may be a sinter.Decoder, its class, or a function that makes one."""
    module, _, name = path.partition(":")
    try:
        found = reduce(getattr, name.split("."), importlib.import_module(module))
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"--method {path}: {error}. Give an installed MODULE:NAME of a sinter.Decoder.") from None
    if callable(found) and (isinstance(found, type) or not _is_decoder(found)):
        with _blamed_on(path):
            found = found()
    # A function written for sinter's --custom_decoders_module_function returns a dictionary of decoders.
    return next(iter(found.values())) if isinstance(found, dict) and len(found) == 1 else found


def from_sinter(decoder: Any, model: NoiseModel, errors: ErrorModel) -> Decoder:
    """Wrap a sinter.Decoder as a function from bit-packed shots to `Decisions`.

    The decoder works in memory if it implements `compile_decoder_for_dem`, and otherwise through temporary files. As in
    sinter, it may add one byte to each prediction, which discards the shot if it is not zero.
    """
    if not _is_decoder(decoder):
        raise InputError(
            f"a {type(decoder).__name__} is no sinter.Decoder: it lacks compile_decoder_for_dem and decode_via_files."
        )
    text = errors.text()
    name = type(decoder).__name__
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
    """Decode bit-packed shots with a sinter.CompiledDecoder."""
    return compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)


def _through_files(decoder: Any, model: NoiseModel, text: str, packed: Packed) -> Packed:
    """Decode bit-packed shots with sinter's `decode_via_files`. `text` is the detector error model."""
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
    """Report an exception from someone else's decoder as an `InputError` that names it, not as a bug in qecid."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"the decoder {name} failed: {type(error).__name__}: {' '.join(str(error).split())[:300]}"
        ) from error


# Trying a decoder on single errors


def checked_decoder(errors: ErrorModel, build: Callable[[ErrorModel], Decoder], name: str) -> tuple[Decoder, list[str]]:
    """Build a decoder with `build`, and return it with a warning if it does badly on single errors.

    An error that no detector sees, and whose probability p is above 1/2, is best assumed to have happened. The decoder
    is therefore built with 1 − p for it, and its logical flips are added to every prediction. `name` is used in the
    warning.
    """
    detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
    is_usual = (np.diff(detectors.indptr) == 0) & (errors.probabilities > 0.5)
    decoder = build(replace(errors, probabilities=np.where(is_usual, 1 - errors.probabilities, errors.probabilities)))
    usual_flips = pack((observables.T @ is_usual.astype(int))[None] % 2)

    def decide(packed: Packed) -> Decisions:
        decisions = decoder(packed)
        return decisions._replace(predictions=decisions.predictions ^ usual_flips)

    if (loss := _share_lost(errors, decoder)) <= _TOLERATED_LOSS:
        return decide, []
    return decide, [
        f"{name} suits this model badly: it fails on {loss:.1%} of single errors that their syndromes give away, "
        "so a better decoder may make far fewer mistakes. Try --method ml or bposd."
    ]


def _share_lost(errors: ErrorModel, decoder: Decoder) -> float:
    """Estimate the share of single errors, weighted by probability, on which the decoder fails needlessly.

    If only one error has occurred, the best that can be done is to predict the likeliest error with its syndrome. The
    loss at a syndrome is that error's probability minus the probability of the error that agrees with the decoder's
    prediction.
    """
    detectors, observables = errors.effects[:, : errors.num_detectors], errors.effects[:, errors.num_detectors :]
    syndromes = gf2.numbered_rows(detectors)[0]
    totals = np.bincount(syndromes, errors.probabilities * _may_matter(detectors, observables))
    if not totals.any():
        return 0.0
    # The syndromes to try are evenly spaced along the cumulative probability, so each stands for the same share of it.
    marks = (np.arange(_ERRORS_TRIED) + 0.5) / _ERRORS_TRIED * totals.sum()
    chosen, times = np.unique(np.searchsorted(np.cumsum(totals), marks), return_counts=True)
    order = np.argsort(syndromes, kind="stable")
    starts = np.searchsorted(syndromes[order], np.arange(len(totals) + 1))
    flips = gf2.row_keys(observables)
    decisions = decoder(pack(detectors[order[starts[chosen]]].toarray()))
    predicted = gf2.row_keys(sparse.csr_array(unpack(decisions.predictions, observables.shape[1])))
    if decisions.discarded is not None:
        times = np.where(decisions.discarded, 0, times)
    lost = 0.0
    for index, weight, key in zip(chosen, times, predicted, strict=True):
        options = {flips[error]: errors.probabilities[error] for error in order[starts[index] : starts[index + 1]]}
        lost += weight * (max(options.values()) - options.get(key, 0)) / totals[index]
    return float(lost) / _ERRORS_TRIED


def _may_matter(detectors: gf2.Bits, observables: gf2.Bits) -> Array:
    """Mark each error that has a syndrome and is connected, through detectors, to an error that flips an observable."""
    _, groups = scipy.sparse.csgraph.connected_components(sparse.block_array([[None, detectors], [detectors.T, None]]))
    error_groups = groups[: detectors.shape[0]]
    is_joined = np.isin(error_groups, error_groups[np.diff(observables.indptr) > 0])
    may_matter: Array = is_joined & (np.diff(detectors.indptr) > 0)
    return may_matter
