"""`decode`: the likeliest logical action of each shot, and the logical error rate."""

import importlib
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
from numpy.typing import NDArray

from qecid.estimator.across_lengths import AcrossLengths
from qecid.estimator.decoders import (
    DecodingJob,
    Tally,
    Truths,
    checked_rounds,
    choose_decoder,
    clopper_pearson,
    independent_observables,
    per_round,
    per_round_each,
    per_round_lines,
)
from qecid.estimator.leakage import STAND_IN, pauli_stand_in
from qecid.estimator.numerics import Floats, float_rates
from qecid.estimator.outcomes import Lengths, OfOneLength
from qecid.estimator.prediction import Prediction, predict, predict_each
from qecid.estimator.several import (
    RatesOfMember,
    Run,
    rates_of_each,
    refuse_common_rounds,
    runs_of,
    runs_with_observables,
)
from qecid.estimator.shots import (
    UNKNOWN_OBSERVABLES,
    ReadOptions,
    ShotsLike,
    as_workers_see_it,
    opened_shots,
    summed,
    unpack,
)
from qecid.identify import InputError, NoiseModel, load
from qecid.identify.errors import as_switch, at_place, require_extra
from qecid.identify.model import Member, refuse_leakage
from qecid.identify.noise import rounds_of, rounds_warnings
from qecid.identify.rates import Rates
from qecid.identify.targets import LoadOptions, Target
from qecid.identify.text import FilePath, OutputFiles, ShownAsPage, UsedPath, Writable, files_among, labelled

if TYPE_CHECKING:
    from qecid.identify.pages import Page


@dataclass(frozen=True, repr=False)
class Decoding(ShownAsPage):
    """Predicted logical flips; and, where the true ones were given, how often they were wrong."""

    model: NoiseModel
    method: str
    tally: Tally
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rounds: float | None = None
    predicting: Callable[..., Prediction] | None = field(default=None, compare=False)
    """With the same rates and decoder, for the page."""
    inputs: tuple[str, ...] = ()
    """The files that it came from, besides the model's."""

    @property
    def shots(self) -> int:
        return self.tally.shots

    @property
    def mistakes(self) -> int | None:
        return self.tally.mistakes

    @property
    def discards(self) -> int:
        """The shots that a sinter decoder gave up on."""
        return self.tally.discards

    @property
    def log_likelihood(self) -> float | None:
        """Of the detection events, summed over the shots. `ml` gives it with `confidence`, and often without."""
        return self.tally.log_likelihood

    @property
    def predictions(self) -> NDArray[np.bool_]:
        """One row a shot, one column an observable."""
        if not len(self.tally.predictions):
            raise InputError("the predictions were not kept. Decode without keep_predictions=False.")
        return unpack(self.tally.predictions.whole(), self.model.num_observables).view(bool)

    @property
    def confidences(self) -> Floats | None:
        """With `confidence`, for each shot the probability that its prediction is right."""
        return self.tally.confidences.whole().view(np.float64).ravel() if len(self.tally.confidences) else None

    @property
    def logical_error_rate(self) -> float | None:
        """Among the shots that were not discarded."""
        return None if self.mistakes is None or not self.tally.kept else self.mistakes / self.tally.kept

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% Clopper-Pearson interval of the logical error rate."""
        return None if self.mistakes is None else clopper_pearson(self.mistakes, self.tally.kept)

    @property
    def sampling_interval(self) -> tuple[float, float] | None:
        return self.interval

    def as_counts(self) -> tuple[float, float] | None:
        return None if self.mistakes is None or not self.tally.kept else (self.mistakes, self.tally.kept)

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.estimator.pages import lengths_page

        name, rounds = self.model.history.name or "the experiment", self.rounds or rounds_of(self.model)
        predicted = self.predicting(rounds=rounds) if self.predicting and not is_quick else None
        measured = Lengths(self.model, {name: replace(self, rounds=rounds)}, True, inputs=self.inputs)
        return lengths_page(measured, None if predicted is None else Lengths(self.model, {name: predicted}, False))

    @property
    def per_round(self) -> float | None:
        """The probability that any observable flips in one round."""
        return per_round(self.logical_error_rate, self.rounds, independent_observables(self.model))

    @property
    def per_round_each(self) -> float | None:
        """The probability that a given observable flips in one round."""
        return per_round_each(self.logical_error_rate, self.rounds, independent_observables(self.model))

    def __repr__(self) -> str:
        return f"<Decoding: {self.shots:,} shots by {self.method}, {self.mistakes} mistakes>"

    def report(self) -> str:
        lines = [("Read", f"{self.model.describe()}; {self.shots:,} shots"), ("Decoder", self.method)]
        if len(self.tally.confidences) and self.log_likelihood is not None:
            lines.append(
                ("Likelihood", f"ln P = {self.log_likelihood:.8g}, or {self.log_likelihood / self.shots:.6g} a shot")
            )
        if self.discards:
            lines.append(("Discarded", f"{self.discards:,} shots, which count neither as right nor as wrong"))
        rate, interval = self.logical_error_rate, self.interval
        if rate is not None and interval:
            text = f"logical error rate {rate:.4g}, 95% interval {interval[0]:.4g} to {interval[1]:.4g}"
            lines.append(("Mistakes", f"{self.mistakes:,}: {text}"))
            lines += (
                per_round_lines(rate, interval, self.rounds, independent_observables(self.model)) if self.rounds else []
            )
        return labelled(lines)

    def write_confidences(self, file: Writable) -> None:
        for rows in self.tally.confidences.chunks(1 << 16):
            file.write("".join(f"{confidence!r}\n" for confidence in rows.view(np.float64).ravel().tolist()).encode())

    def to_json(self) -> dict[str, Any]:
        keys = (
            "method",
            "shots",
            "mistakes",
            "discards",
            "logical_error_rate",
            "interval",
            "per_round",
            "per_round_each",
            "log_likelihood",
        )
        fields = {key: getattr(self, key) for key in keys}
        remarks = {"notes": [*self.model.notes, *self.notes], "warnings": list(self.warnings)}
        return {"format_version": 1, "read": self.model.describe(), **fields, **remarks}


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
    if model.experiments:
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
    decoder = choose_decoder(*pauli_stand_in(model, rates.values), "ml" if confidence else method, bool(confidence))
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
        whole = RatesOfMember(Member("", model, np.arange(model.num_parameters)), rates)
        predicting = partial(predict, model, at=whole, method=decoder.request[2])
        notes = (*rates.notes, *source.notes, *[STAND_IN] * bool(model.leakage))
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
