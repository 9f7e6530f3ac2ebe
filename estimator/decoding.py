"""`decode`: the likeliest logical action of each shot, and the logical error rate."""

import importlib
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Unpack, cast

from qecid.errors import InputError, as_switch, at_place, require_extra
from qecid.estimator.decoders.choice import choose_decoder
from qecid.estimator.decoders.logical_errors import DecodingJob, Tally, Truths, checked_rounds
from qecid.estimator.leakage.effective import EFFECTIVE_MODEL_NOTE, effective_pauli_model
from qecid.estimator.numerics.rate_maps import float_rates
from qecid.estimator.prediction import predict, predict_each
from qecid.estimator.results.logical_errors import AcrossLengths, Decoding, OfOneLength
from qecid.estimator.several import (
    RatesOfMember,
    Run,
    rates_of_each,
    refuse_common_rounds,
    runs_of,
    runs_with_observables,
)
from qecid.estimator.shots.reading import UNKNOWN_OBSERVABLES, ReadOptions, ShotsLike, as_workers_see_it, opened_shots
from qecid.estimator.shots.store import summed
from qecid.files.rates import Rates
from qecid.files.reading import FilePath, files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.files.writing import OutputFiles, UsedPath
from qecid.model.noise_model import NoiseModel, refuse_leakage
from qecid.model.rounds import rounds_warnings


def decode(
    target: Target | None = None,
    shots: ShotsLike | Sequence[ShotsLike] | None = None,
    *,
    at: Rates | None = None,
    method: Any = "auto",
    observables: ShotsLike | Sequence[ShotsLike] | None = None,
    observables_format: str | None = None,
    confidence: bool | FilePath = False,
    rounds: float | None = None,
    scheduler: Any = None,
    reading: ReadOptions | None = None,
    keep_predictions: bool = True,
    **options: Unpack[LoadOptions],
) -> Decoding:
    """Decodes shots with the rates `at`. Several experiments give an `AcrossLengths`.

    Args:
        target, options: As for `load`.
        shots, reading, scheduler: As for `estimate`.
        method: `ml` is exact maximum likelihood, for small, concatenated and narrow models. `matching` and `correlated`
            use PyMatching, and `bposd` uses ldpc. A sinter.Decoder, or its `MODULE:NAME`, also serves. `auto` is `ml`
            where that is quick, else `correlated`.
        observables, observables_format: The true logical flips, as a file or array, unless `shots` holds them.
        confidence: With `ml`, also finds each shot's probability of being right. A path gets one a line.
        rounds: Also gives the logical error rate a round.
        keep_predictions: False keeps only counts, which is all that a cluster then sends back.

    >>> from qecid.estimator import sample
    >>> shots = sample("five-qubit", at="13/300", shots=100_000, seed=1)
    >>> round(decode("five-qubit", shots, at="13/300").logical_error_rate, 2)
    0.13
    """
    model = load(target, **options)
    checked_rounds(rounds)
    if not isinstance(confidence, str | os.PathLike):
        confidence = as_switch(confidence, "confidence")
    if confidence and not (isinstance(method, str) and method.lower() in ("auto", "ml")):
        raise InputError("--confidence needs the exact decoder. Use --method ml, or leave it out.")
    if confidence:
        refuse_leakage(model, "--confidence")
    if model.is_joint:
        refuse_common_rounds(rounds)
        if confidence:
            raise InputError("--confidence is for one experiment. Decode each in turn.")
        runs = [
            run._replace(observables_format=observables_format or run.observables_format)
            for run in runs_of(model, shots, reading, observables, only_with_observables=True)
        ]
        return cast(
            Decoding, _decode_each(model, runs, at, {"method": method, "scheduler": scheduler}, keep_predictions)
        )
    rates = float_rates(model, at)
    decoder = choose_decoder(
        *effective_pauli_model(model, rates.values), "ml" if confidence else method, bool(confidence)
    )
    inputs = files_among(shots, observables, at)
    read = [*inputs, *model.history.files, *files_among((reading or {}).get("sweep"))]
    with ExitStack() as stack:
        files = stack.enter_context(OutputFiles(UsedPath(path, "an input") for path in read))
        file = None if isinstance(confidence, bool) else files.add(confidence, "confidence=")
        source = stack.enter_context(opened_shots(model, shots, reading or {}, scheduler))
        truths = None
        if observables is not None:
            observables = observables if scheduler is None else as_workers_see_it(observables)
            truths = Truths(observables, observables_format, model.num_observables, len(source))
        tally = summed(source.each_part(DecodingJob(decoder, truths, keep_predictions, bool(confidence)), "decoding"))
        unscored = [UNKNOWN_OBSERVABLES] if tally.mistakes is None and UNKNOWN_OBSERVABLES in source.notes else []
        warnings = *rates.warnings, *rounds_warnings(model, rounds), *decoder.warnings, *unscored
        whole = RatesOfMember(model.experiments[0], rates)
        predicting = partial(predict, model, at=whole, method=decoder.request[2])
        notes = (*rates.notes, *source.notes, *[EFFECTIVE_MODEL_NOTE] * bool(model.leakage))
        notes += tuple(_notes_on_idle_flags(reading or {}, truths, observables_format, rounds, tally))
        result = Decoding(model, decoder.method, tally, warnings, notes, rounds, predicting, inputs)
        if file:
            result.write_confidences(file)
        files.commit()
    return result


def _notes_on_idle_flags(
    reading: ReadOptions, truths: Truths | None, observables_format: str | None, rounds: float | None, tally: Tally
) -> Iterator[str]:
    if observables_format and truths is None:
        yield "--obs-in-format is not used without --obs-in."
    if truths and (reading.get("appended_observables") or reading.get("measurements")):
        yield "The true flips are those of --obs-in. Any that the shots themselves hold are not used."
    if reading.get("sweep") is not None and not reading.get("measurements"):
        yield "--sweep is not used for decoding, except to convert raw measurements."
    if rounds is not None and tally.mistakes is None:
        yield "--rounds is not used, since there are no true flips to count mistakes by. Give them with --obs-in."


def _decode_each(
    model: NoiseModel, runs: list[Run], at: Rates | None, asked: dict[str, Any], keep_predictions: bool
) -> AcrossLengths:
    results: dict[str, OfOneLength] = {}
    rates, notes, warnings = rates_of_each(model, at)
    scored, of_runs = runs_with_observables(runs, rates)
    for (member, shots, reading, observables, observables_format, rounds), own in scored:
        with at_place(member.name):
            results[member.name] = decode(
                member.model,
                shots,
                at=own,
                observables=observables,
                observables_format=observables_format,
                rounds=rounds,
                reading=reading,
                keep_predictions=keep_predictions,
                **asked,
            )
    predicting = partial(predict_each, model, [run._replace(shots=None) for run in runs], at, asked)
    inputs = files_among([(run.shots, run.observables) for run in runs], at)
    return AcrossLengths(model, results, True, (*notes, *of_runs), warnings, predicting, inputs)


def sinter_decoders() -> dict[str, Any]:
    """The exact decoder under the name `qecid`, for sinter's `custom_decoders`.

    On its command line: `--decoders qecid --custom_decoders_module_function qecid:sinter_decoders`.
    """
    require_extra("sinter", "sinter")
    return {"qecid": importlib.import_module("qecid.estimator.decoders.for_sinter").ExactDecoder()}
