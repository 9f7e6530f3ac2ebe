"""`decode`: the likeliest logical action of each shot, and the logical error rate."""

import importlib
import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, Unpack, cast

from qecid.errors import InputError, as_switch, at_place, require_extra
from qecid.estimator.decoders.choice import choose_decoder
from qecid.estimator.decoders.logical_errors import DecodingJob, Tally, TrueObservables, require_valid_rounds
from qecid.estimator.leakage.effective import EFFECTIVE_MODEL_NOTE, effective_pauli_model
from qecid.estimator.prediction import Request, predict_each, predict_one
from qecid.estimator.results.logical_errors import AcrossLengths, Decoding, Prediction
from qecid.estimator.several import Memory, Run, memories_among, runs_of
from qecid.estimator.shots.reading import UNKNOWN_OBSERVABLES, ReadOptions, ShotsLike, opened_shots, with_absolute_paths
from qecid.estimator.shots.store import summed
from qecid.files.experiment_files import paths_for_each
from qecid.files.rates import Rates
from qecid.files.reading import FilePath, files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.files.writing import OutputFiles, UsedPath
from qecid.model.noise_model import refuse_leakage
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
    """Decodes shots with the rates `at`, and counts the mistakes where the true logical flips are known.

    Args:
        target: The code, circuit or list of experiments, as for `load`.
        shots: The shots, as for `estimate`. For several experiments, a list with those of each.
        at: The rates, as for `verify`. By default the target's own.
        method: `ml` is exact maximum likelihood, for small, concatenated and narrow models. `matching` and `correlated`
            use PyMatching, and `bposd` uses ldpc. A sinter.Decoder, or its `MODULE:NAME`, also serves. `auto` is `ml`
            where that is quick, else `correlated`.
        observables: The true logical flips, as files or an array, unless `shots` holds them.
        observables_format: The format of such a file, if its ending does not say.
        confidence: With `ml`, also finds each shot's probability of being right. A path gets one in each line; with
            several experiments, `right.txt` becomes `right.NAME.txt` for each.
        rounds: Also gives the logical error rate per round, for this many rounds.
        scheduler: A Dask scheduler, as for `estimate`.
        reading: The keywords of `read_shots`.
        keep_predictions: False keeps only counts, which is all that a cluster then sends back.
        options: The keywords of `load`.

    Returns:
        The predicted flips and the logical error rate. Several experiments give an `AcrossLengths`, whose
        `experiments` has this for each.

    >>> from qecid.estimator import sample
    >>> shots = sample("five-qubit", at="13/300", shots=100_000, seed=1)
    >>> round(decode("five-qubit", shots, at="13/300").logical_error_rate, 2)
    0.13
    """
    model = load(target, **options)
    require_valid_rounds(rounds)
    is_to_a_file = isinstance(confidence, str | os.PathLike)
    with_confidence = bool(confidence) if is_to_a_file else as_switch(confidence, "confidence")
    if with_confidence and not (isinstance(method, str) and method.lower() in ("auto", "ml")):
        raise InputError("--confidence needs the exact decoder. Use --method ml, or leave it out.")
    if with_confidence:  # the decoder knows no leakage, so it would be too confident
        refuse_leakage(model, "--confidence")
    runs = runs_of(model, shots, reading, observables, observables_format, only_with_observables=True)
    memories = memories_among(model, runs, at, rounds)
    request = Request("ml" if with_confidence else method, scheduler=scheduler, files=files_among(at))
    inputs = files_among([(run.shots, run.observables) for run in runs], at)

    results: dict[str, Decoding] = {}
    with OutputFiles(UsedPath(path, "an input") for path in (*inputs, *_other_inputs(runs))) as files:
        paths = paths_for_each(model, cast(FilePath, confidence)) if is_to_a_file and confidence else []
        wanted = zip(model.experiments, paths, strict=False)
        outputs = {one.name: files.add(path, "confidence=") for one, path in wanted if one.model.num_observables}
        for memory in memories.each:
            with at_place(name := memory.run.experiment.name):
                results[name] = _decode_one(memory, request, with_confidence, keep_predictions)
            if name in outputs:
                results[name].write_confidences(outputs[name])
        files.commit()
    if not model.is_joint:
        return results[""]
    without_shots = memories._replace(each=list(map(_without_shots, memories.each)))
    predicting = partial(predict_each, model, without_shots, request)
    return cast(
        Decoding, AcrossLengths(model, {**results}, True, memories.notes, memories.warnings, predicting, inputs)
    )


def _decode_one(memory: Memory, request: Request, with_confidence: bool, keep_predictions: bool) -> Decoding:
    """Decodes the shots of one experiment."""
    run, rates, rounds = memory
    model = run.experiment.model
    decoder = choose_decoder(*effective_pauli_model(model, rates.values), request.method, with_confidence)
    with opened_shots(model, run.shots, run.reading, request.scheduler) as source:
        truths = None
        if run.observables is not None:
            observables = run.observables if request.scheduler is None else with_absolute_paths(run.observables)
            truths = TrueObservables(observables, run.observables_format, model.num_observables, len(source))
        tally = summed(source.each_part(DecodingJob(decoder, truths, keep_predictions, with_confidence), "decoding"))
    unscored = [UNKNOWN_OBSERVABLES] if tally.mistakes is None and UNKNOWN_OBSERVABLES in source.notes else []
    warnings = *rates.warnings, *rounds_warnings(model, rounds), *decoder.warnings, *unscored
    notes = *rates.notes, *source.notes, *([EFFECTIVE_MODEL_NOTE] if model.leakage else [])
    idle = _notes_on_idle_flags(
        run.reading, truths, run.observables_format, None if run.experiment.name else rounds, tally
    )
    predicting = partial(_predicted, _without_shots(memory), Request(decoder.request[2]))
    inputs = files_among(run.shots, run.observables) + request.files
    return Decoding(model, decoder.method, tally, warnings, (*notes, *idle), rounds, predicting, inputs)


def _without_shots(memory: Memory) -> Memory:
    """The experiment with its rates alone, for the prediction that a page shows beside what was measured."""
    return memory._replace(run=Run(memory.run.experiment, None, {}, None, None))


def _predicted(memory: Memory, request: Request, *, rounds: float | None) -> Prediction:
    return predict_one(memory._replace(rounds=rounds), request)


def _other_inputs(runs: Sequence[Run]) -> Iterator[str]:
    """The files of the targets and of the sweep bits."""
    for run in runs:
        yield from run.experiment.model.history.files
        yield from files_among(run.reading.get("sweep"))


def _notes_on_idle_flags(
    reading: ReadOptions,
    truths: TrueObservables | None,
    observables_format: str | None,
    rounds: float | None,
    tally: Tally,
) -> Iterator[str]:
    """A note for each argument that was given but had nothing to act on."""
    if observables_format and truths is None:
        yield "--obs-in-format is not used without --obs-in."
    if truths and (reading.get("appended_observables") or reading.get("measurements")):
        yield "The true flips are those of --obs-in. Any that the shots themselves hold are not used."
    if reading.get("sweep") is not None and not reading.get("measurements"):
        yield "--sweep is not used for decoding, except to convert raw measurements."
    if rounds is not None and tally.mistakes is None:
        yield "--rounds is not used, since there are no true flips to count mistakes by. Give them with --obs-in."


def sinter_decoders() -> dict[str, Any]:
    """Offers the exact decoder to sinter, under the name `qecid`. It needs the extra `sinter`.

    On sinter's command line: `--decoders qecid --custom_decoders_module_function qecid:sinter_decoders`.

    Returns:
        A dictionary for sinter's `custom_decoders`.

    >>> list(sinter_decoders())
    ['qecid']
    """
    require_extra("sinter", "sinter")
    return {"qecid": importlib.import_module("qecid.estimator.decoders.for_sinter").ExactDecoder()}
