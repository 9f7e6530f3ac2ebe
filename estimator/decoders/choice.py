"""Picks the decoder."""

import importlib.util
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from qecid.estimator.decoders.bposd import BpOsdDecoder
from qecid.estimator.decoders.external import from_sinter, imported_decoder
from qecid.estimator.decoders.matching import HyperedgeError, LikelyErrorError, MatchingDecoder
from qecid.estimator.decoders.single_errors import checked_decoder
from qecid.estimator.export import ErrorModel, error_model
from qecid.estimator.inference import Decoder, exact_decoding
from qecid.estimator.numerics import Floats
from qecid.identify import InputError, NoiseModel, TooLargeError
from qecid.identify.errors import MissingExtraError, one_of
from qecid.identify.noise import has_heralds
from qecid.identify.progress import stage

METHODS = ("auto", "ml", "matching", "correlated", "bposd")
_HERALDS = (
    "The circuit heralds errors, and {} takes each herald for one more detector. A decoder that sets its weights by "
    "each shot's heralds, as --method ml with --noise gates does on a small circuit, can make far fewer mistakes."
)
_NO_FINAL_ROUND = (
    "The last readings may be wrong, so some errors stay on the qubits unseen. Whether those count as logical "
    "depends on the choice of logical operators. --final-round ends with a perfect reading."
)


@dataclass(frozen=True)
class ChosenDecoder:
    method: str
    decide: Decoder
    warnings: tuple[str, ...]
    request: tuple[Any, ...]
    """The arguments of `choose_decoder`, from which a worker builds it again."""

    def __reduce__(self) -> tuple[Any, ...]:
        return choose_decoder, self.request

    def at(self, rates: Floats) -> "ChosenDecoder":
        """The same method, built for other rates."""
        model, _, method, with_risks = self.request
        try:
            return choose_decoder(model, rates, method, with_risks)
        except LikelyErrorError:
            return choose_decoder(model, rates, "matching", with_risks)

    @property
    def is_exact(self) -> bool:
        """Whether it gives each shot's chance of failing."""
        return self.method == "ml" and bool(self.request[3])


def choose_decoder(model: NoiseModel, rates: Floats, method: Any, with_risks: bool) -> ChosenDecoder:
    """`method` is a name, `MODULE:NAME`, or a sinter.Decoder. An exact decoder gives risks if asked `with_risks`."""
    if model.num_observables == 0:
        raise InputError("the model has no logical observables, so there is nothing to decode.")
    with stage("building the decoder"):
        name, decide, warnings = _build(model, rates, method, with_risks)
    if name != "ml" and model.circuit is not None and has_heralds(model.circuit):
        warnings.append(_HERALDS.format(name))
    if model.code is not None and model.readout_flips.nnz and not model.rounds.has_final:
        warnings.append(_NO_FINAL_ROUND)
    return ChosenDecoder(
        name, decide, tuple(warnings), (model, rates, name if method == "auto" else method, with_risks)
    )


def _build(model: NoiseModel, rates: Floats, method: Any, with_risks: bool) -> tuple[str, Decoder, list[str]]:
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
    """Exact decoding where it is quick; else correlated matching; and where that cannot be, whatever can."""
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
