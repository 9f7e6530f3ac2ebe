"""The results of `decode` and `predict`: logical error rates per shot and per round, and error budgets.

One experiment gives a `Decoding` or a `Prediction`. Several give an `AcrossLengths`, which holds one of those for each
and fits one rate per round to them. The formulas are in `decoders/logical_errors.py`, the words in
`reports/logical_errors_text.py`, and the pages in `reports/prediction_page.py`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from qecid.errors import InputError
from qecid.estimator.checking.check import ModelCheck
from qecid.estimator.decoders.logical_errors import (
    FailureCounts,
    RoundFit,
    Tally,
    bounded_per_round,
    clopper_pearson,
    each_of,
    fit_lengths,
    independent_observables,
    per_round,
    per_round_each,
)
from qecid.estimator.numerics.compiling import Floats
from qecid.files.shot_layout import unpack
from qecid.files.writing import Writable
from qecid.model.noise_model import NoiseModel
from qecid.model.parts import gates_of_parameters
from qecid.model.rounds import rounds_of
from qecid.reports import logical_errors_text
from qecid.reports.display import Line, ShownAsPage
from qecid.text import counted

if TYPE_CHECKING:
    from qecid.reports.page import Page


_SATURATED = 0.45
"""Above this rate of failure per round, an observable is so close to a coin toss that its decay cannot be measured."""


class PerRound(NamedTuple):
    """A logical error rate per round, as a report states it.

    Attributes:
        rate: The probability that any observable flips in one round. It is None if the shots fail more often than
            a random guess would, which no rate per round explains.
        each: The same probability for one given observable.
        interval: The 95% interval of `rate`.
        observables: The number of observables that can fail apart from each other.
    """

    rate: float | None
    each: float | None
    interval: tuple[float, float]
    observables: int


def _spread_over_rounds(model: NoiseModel, rate: float, interval: tuple[float, float], rounds: float) -> PerRound:
    """Turn a logical error rate per shot, and its interval, into those per round."""
    observables = independent_observables(model)
    middle = per_round(rate, rounds, observables)
    low, high = (bounded_per_round(end, rounds, observables) for end in interval)
    return PerRound(middle, None if middle is None else each_of(middle, observables), (low, high), observables)


# The result of `decode`.


@dataclass(frozen=True, repr=False)
class Decoding(ShownAsPage):
    """The logical flips that a decoder predicted; and, where the true ones were given, how often it was wrong.

    Attributes:
        model: The noise model that the decoder was built from.
        method: The name of the decoder.
        tally: The counts and predictions that the properties below read.
        warnings: Reasons to doubt the result.
        notes: What was assumed or ignored, besides the notes of the model.
        rounds: The number of rounds in a shot, if it was given.
        predicting: A function that runs `predict` with the same rates and decoder. The page shows its result beside
            the measured rate.
        inputs: The files that the result came from, besides the model's.

    >>> import qecid
    >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
    >>> decoded = qecid.decode("repetition:3", shots, noise="x", at=0.1)
    >>> decoded.predictions.shape[0], round(decoded.logical_error_rate, 2)
    (10000, 0.03)
    """

    model: NoiseModel
    method: str
    tally: Tally
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rounds: float | None = None
    predicting: Callable[..., "Prediction"] | None = field(default=None, compare=False)
    inputs: tuple[str, ...] = ()

    @property
    def shots(self) -> int:
        """The number of shots that were decoded."""
        return self.tally.shots

    @property
    def mistakes(self) -> int | None:
        """The number of shots with some observable predicted wrongly, or None without the true flips."""
        return self.tally.mistakes

    @property
    def discards(self) -> int:
        """The number of shots that a sinter decoder gave up on."""
        return self.tally.discards

    @property
    def log_likelihood(self) -> float | None:
        """The log-likelihood of the detection events, summed over the shots, or None.

        The decoder `ml` gives it with `confidence`, and often without.
        """
        return self.tally.log_likelihood

    @property
    def predictions(self) -> NDArray[np.bool_]:
        """The predicted flips, as booleans with shape (shots, observables)."""
        if not len(self.tally.predictions):
            raise InputError("the predictions were not kept. Decode without keep_predictions=False.")
        return unpack(self.tally.predictions.whole(), self.model.num_observables).view(bool)

    @property
    def confidences(self) -> Floats | None:
        """The probability that each shot's prediction is right, with shape (shots,). It needs `confidence`."""
        return self.tally.confidences.whole().view(np.float64).ravel() if len(self.tally.confidences) else None

    @property
    def logical_error_rate(self) -> float | None:
        """The share of mistakes among the shots that were not discarded, or None without the true flips."""
        return None if self.mistakes is None or not self.tally.kept else self.mistakes / self.tally.kept

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% Clopper-Pearson interval of the logical error rate."""
        return None if self.mistakes is None else clopper_pearson(self.mistakes, self.tally.kept)

    @property
    def sampling_interval(self) -> tuple[float, float] | None:
        """The 95% interval from sampling alone. It equals `interval`, as a measured rate has no error from a fit."""
        return self.interval

    def as_counts(self) -> tuple[float, float] | None:
        """Give the mistakes and the shots that were kept, or None if there is no logical error rate."""
        return None if self.mistakes is None or not self.tally.kept else (self.mistakes, self.tally.kept)

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.prediction_page import lengths_page

        name = self.model.history.name or "the experiment"
        rounds = self.rounds or rounds_of(self.model)
        measured = AcrossLengths(self.model, {name: replace(self, rounds=rounds)}, is_measured=True, inputs=self.inputs)
        predicted = None
        if self.predicting and not is_quick:
            predicted = AcrossLengths(self.model, {name: self.predicting(rounds=rounds)}, is_measured=False)
        return lengths_page(measured, predicted)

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

    @property
    def by_round(self) -> PerRound | None:
        """The rate per round with its interval, or None without `rounds` or without true flips."""
        if not self.rounds or self.logical_error_rate is None or self.interval is None:
            return None
        return _spread_over_rounds(self.model, self.logical_error_rate, self.interval, self.rounds)

    def report(self) -> str:
        """Write the result in words, as `qecid decode` prints it.

        Returns:
            The labelled lines as one string.

        >>> import qecid
        >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
        >>> decoded = qecid.decode("repetition:3", shots, noise="x", at=0.1)
        >>> "logical error rate" in decoded.report()
        True
        """
        return logical_errors_text.decoding_report(self)

    def write_confidences(self, file: Writable) -> None:
        """Write each shot's confidence on a line of its own, without holding them all in memory."""
        for rows in self.tally.confidences.chunks(1 << 16):
            file.write("".join(f"{confidence!r}\n" for confidence in rows.view(np.float64).ravel().tolist()).encode())

    def to_json(self) -> dict[str, Any]:
        """Give the document that `qecid decode --json` prints.

        Returns:
            A dictionary with the keys that docs/commands.md lists. It holds counts, and no predictions.

        >>> import qecid
        >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
        >>> decoded = qecid.decode("repetition:3", shots, noise="x", at=0.1)
        >>> decoded.to_json()["shots"]
        10000
        """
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


# The result of `predict`.


@dataclass(frozen=True)
class Share:
    """One rate's part in an error budget.

    Attributes:
        name: The name of the rate θ.
        share: θ ∂P/∂θ, which is how much of the logical error rate P would go, to first order, if this rate did.
        stderr: Its standard error, from the simulated shots, and from the error of the fit if the rates are one.
        identifiable: Whether the rate can be learned. If not, other rates that fit as well would give another share.

    >>> import qecid
    >>> budget = qecid.predict("repetition:3", 10_000, noise="x", at=0.1, budget=True).budget
    >>> [row.name for row in budget]
    ['q0:X', 'q1:X', 'q2:X']
    """

    name: str
    share: float
    stderr: float
    identifiable: bool


class Gain(NamedTuple):
    """The fraction of the logical errors that would go, to first order, if some rates were zero.

    `margin` is twice its standard error, and `identifiable` says whether all those rates can be learned.
    """

    fraction: float
    margin: float
    identifiable: bool


@dataclass(frozen=True, repr=False)
class Prediction(ShownAsPage):
    """The logical error rate that a model predicts, without any observable having been measured.

    Attributes:
        model: The noise model.
        method: The name of the decoder.
        source: `shots` if the rate is the mean posterior probability of failing in the given shots, `exact` if it is
            summed over all syndromes, and otherwise `simulated`.
        shots: The number of given or simulated shots.
        logical_error_rate: The probability that a shot is decoded wrongly in some observable.
        interval: Its 95% interval, for the sampling of the shots, and for the error of a fit if `includes_fit_error`.
        rounds: The number of rounds in a shot, if it was given.
        budget: With `budget=True`, each rate's `Share` of the logical error rate.
        check: Whether the rates explain the given shots, if any were given and checked.
        warnings: Reasons to doubt the prediction.
        notes: What was assumed or ignored, besides the notes of the model.
        includes_fit_error: Whether the rates came from a fit whose error `interval` includes.
        is_bound: Whether no shot would fail, so that only the upper end of the interval says anything.
        sampling_interval: The 95% interval without the error of a fit.
        inputs: The files that the result came from, besides the model's.

    >>> import qecid
    >>> predicted = qecid.predict("repetition:3", noise="x", at=0.1)
    >>> round(predicted.logical_error_rate, 2), predicted.method
    (0.03, 'ml')
    """

    model: NoiseModel
    method: str
    source: str
    shots: int
    logical_error_rate: float
    interval: tuple[float, float]
    rounds: float | None = None
    budget: tuple[Share, ...] | None = None
    check: ModelCheck | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    includes_fit_error: bool = False
    is_bound: bool = False
    sampling_interval: tuple[float, float] | None = None
    inputs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Prediction: {self.logical_error_rate:.4g} by {self.method}>"

    def as_counts(self) -> tuple[float, float]:
        """Give the numbers of failures and of shots that would be as precise as the prediction's sampling."""
        rate, (low, high) = self.logical_error_rate, self.sampling_interval or self.interval
        if self.method != "ml" or not 0 < rate < 1:
            return rate * self.shots, self.shots
        # A 95% interval is 3.92 standard errors wide. An exact rate has no width, and counts as known to 0.1%.
        shots = rate * (1 - rate) / max((high - low) / 3.92, rate / 1000) ** 2
        return rate * shots, shots

    @property
    def per_round(self) -> float | None:
        """The probability that any observable flips in one round."""
        return per_round(self.logical_error_rate, self.rounds, independent_observables(self.model))

    @property
    def per_round_each(self) -> float | None:
        """The probability that a given observable flips in one round."""
        return per_round_each(self.logical_error_rate, self.rounds, independent_observables(self.model))

    @property
    def by_round(self) -> PerRound | None:
        """The rate per round with its interval, or None without `rounds`."""
        if not self.rounds:
            return None
        return _spread_over_rounds(self.model, self.logical_error_rate, self.interval, self.rounds)

    @property
    def ranked_budget(self) -> list[Share]:
        """The rows of the budget, the largest share first. The list is empty if there is no budget."""
        return sorted(self.budget or (), key=lambda row: -row.share)

    def gain(self, names: Collection[str]) -> Gain | None:
        """Find what removing the named rates would gain, or None if the budget says nothing about them."""
        budget = self.budget or ()
        shares = [row for row in budget if row.name in names]
        if not shares or self.is_bound or not any(row.share for row in budget):
            return None
        return Gain(
            fraction=sum(row.share for row in shares) / self.logical_error_rate,
            margin=2 * sum(row.stderr**2 for row in shares) ** 0.5 / self.logical_error_rate,
            identifiable=all(row.identifiable for row in shares),
        )

    def by_gate(self) -> dict[str, float]:
        """Sum the budget over each kind of gate, or over Pauli errors and leakage for other noise with leakage.

        The kinds come with the largest share first. The dictionary is empty for a model that has neither.
        """
        totals = defaultdict[str, float](float)
        for kind, row in self._by_kind():
            totals[kind] += row.share
        return dict(sorted(totals.items(), key=lambda pair: -pair[1]))

    def marked_kinds(self) -> dict[str, float]:
        """Give `by_gate`, with a star after each kind that has rates which cannot be learned."""
        unsure = {kind for kind, row in self._by_kind() if not row.identifiable}
        return {f"{kind}*" if kind in unsure else kind: share for kind, share in self.by_gate().items()}

    def _by_kind(self) -> list[tuple[str, Share]]:
        """Pair each row of the budget with its kind. The list is empty if the model's rates have no kinds."""
        model = self.model
        paulis = model.without_leakage.num_parameters
        if model.kind == "gates":
            kinds = gates_of_parameters(model)
        elif paulis < model.num_parameters:
            kinds = ["Pauli errors"] * paulis + ["leakage"] * (model.num_parameters - paulis)
        else:
            return []
        return [(kinds[model.index[row.name]], row) for row in self.budget or ()]

    def report(self, *, full: bool = False) -> str:
        """Write the prediction in words, as `qecid predict` prints it.

        Args:
            full: List every share of the budget, and not only the largest.

        Returns:
            The labelled lines as one string.

        >>> import qecid
        >>> predicted = qecid.predict("repetition:3", noise="x", at=0.1)
        >>> "logical error rate 0.02" in predicted.report()
        True
        """
        return logical_errors_text.prediction_report(self, full=full)

    def summary(self) -> list[Line]:
        """Give the report's labelled lines, without the budget."""
        return logical_errors_text.prediction_summary(self)

    def budget_lines(self, *, full: bool) -> list[Line]:
        """Give the report's lines on the budget: its largest shares, or with `full` all of them."""
        return logical_errors_text.budget_lines(self, full=full)

    def to_json(self) -> dict[str, Any]:
        """Give the document that `qecid predict --json` prints.

        Returns:
            A dictionary with the keys that docs/commands.md lists.

        >>> import qecid
        >>> predicted = qecid.predict("repetition:3", noise="x", at=0.1)
        >>> predicted.to_json()["method"]
        'ml'
        """
        keys = (
            "method",
            "source",
            "shots",
            "logical_error_rate",
            "interval",
            "includes_fit_error",
            "is_bound",
            "per_round",
            "per_round_each",
        )
        return {
            "format_version": 1,
            "read": self.model.describe(),
            "notes": [
                *self.model.notes,
                *self.notes,
                f"The rates are {logical_errors_text.origin_of_rates(self)}.",
            ],
            **{key: getattr(self, key) for key in keys},
            "warnings": list(self.warnings),
            "check": self.check and self.check.to_json(),
            "budget": None if self.budget is None else [asdict(row) for row in self.budget],
        }

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.prediction_page import prediction_page

        return prediction_page(self)


# The result of either for several experiments, with one rate per round across them.


class OfOneLength(Protocol):
    """What `AcrossLengths` needs of one experiment's result, which is a `Decoding` or a `Prediction`."""

    @property
    def model(self) -> NoiseModel: ...
    @property
    def rounds(self) -> float | None: ...
    @property
    def method(self) -> str: ...
    @property
    def warnings(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def logical_error_rate(self) -> float | None: ...
    @property
    def interval(self) -> tuple[float, float] | None: ...
    @property
    def sampling_interval(self) -> tuple[float, float] | None: ...

    def as_counts(self) -> tuple[float, float] | None:
        """Give the numbers of failures and of shots, or None if there is no logical error rate."""

    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True, repr=False)
class AcrossLengths(ShownAsPage):
    """What `decode` and `predict` return for several experiments: each one's result, and one rate per round for all.

    The rate per round ε is fitted to 1 − 2P = A (1 − 2ε)^rounds, where P is an experiment's logical error rate for one
    observable. The amplitude A takes up the errors of preparation and readout.

    Attributes:
        model: The joint model.
        experiments: The `Decoding` or `Prediction` of each experiment, by name.
        is_measured: Whether the rates were counted by `decode`, rather than predicted.
        own_notes, own_warnings: Remarks on the experiments together. `notes` and `warnings` add those of each.
        predicting: For measured rates, a function that predicts them with the same rates and decoder, for the page.
        inputs: The files that the result came from, besides the model's.

    >>> import qecid, stim
    >>> memories = [
    ...     stim.Circuit.generated("repetition_code:memory", distance=3, rounds=n, after_clifford_depolarization=0.05)
    ...     for n in (2, 4)
    ... ]
    >>> result = qecid.predict(qecid.joint(memories), 10_000)
    >>> low, high = result.per_round_interval
    >>> len(result.experiments), low < result.per_round < high
    (2, True)
    """

    model: NoiseModel
    experiments: dict[str, OfOneLength]
    is_measured: bool
    own_notes: tuple[str, ...] = ()
    own_warnings: tuple[str, ...] = ()
    predicting: Callable[[], "AcrossLengths"] | None = None
    inputs: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<AcrossLengths: {counted(len(self.experiments), 'experiment')}, {self.per_round} per round>"

    @cached_property
    def fit(self) -> RoundFit | None:
        """The fitted decay, or None unless every experiment has a logical error rate and its rounds."""
        counts = []
        for one in self.experiments.values():
            own = one.as_counts()
            if not one.rounds or not own:
                return None
            counts.append(FailureCounts(one.rounds, *own, independent_observables(one.model)))
        return _with_fit_error(fit_lengths(counts), list(self.experiments.values()))

    @property
    def by_round(self) -> PerRound | None:
        """The fitted rate per round with its interval, or None if there is no `fit`."""
        fit = self.fit
        return None if fit is None else PerRound(fit.per_round, self.per_round_each, fit.interval, fit.observables)

    @property
    def with_budgets(self) -> dict[str, Prediction]:
        """The experiments that are predictions with an error budget, by name."""
        return {name: one for name, one in self.experiments.items() if isinstance(one, Prediction) and one.budget}

    @property
    def per_round(self) -> float | None:
        """The probability that any observable flips in one round, or None if there is no `fit`."""
        return None if self.fit is None else self.fit.per_round

    @property
    def per_round_each(self) -> float | None:
        """The probability that a given observable flips in one round, or None if there is no `fit`."""
        return None if self.fit is None else each_of(self.fit.per_round, self.fit.observables)

    @property
    def per_round_interval(self) -> tuple[float, float] | None:
        """The 95% interval of `per_round`."""
        return None if self.fit is None else self.fit.interval

    @property
    def amplitude(self) -> float | None:
        """The fitted amplitude A. It is 1 if all experiments have one length, which cannot tell it."""
        return None if self.fit is None else self.fit.amplitude

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed or ignored, in any experiment or in the fit across them."""
        notes = [*self.own_notes, *self._once(lambda one: one.notes)]
        if self.fit and len({one.rounds for one in self.experiments.values()}) == 1:
            notes.append("With one length, preparation and readout count toward the rate per round.")
        return tuple(notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt any experiment's result, or the one rate per round."""
        warnings = [*self.own_warnings, *self._once(lambda one: one.warnings)]
        if missing := [name for name, one in self.experiments.items() if not (one.rounds and one.as_counts())]:
            warnings.append(
                f"There is no rate per round: it needs the true flips and the rounds of {', '.join(missing)}. "
                "Give --obs-in, or `observables` and `rounds` in a file of experiments."
            )
        if len({one.method for one in self.experiments.values()}) > 1:
            warnings.append(
                "The experiments got different decoders, which bends the rate per round. Choose one with --method."
            )
        if self.fit and len({_chip_of(one.model) for one in self.experiments.values()}) > 1:
            warnings.append("The experiments are on different qubits, so they need not share one rate per round.")
        if self.fit and len({independent_observables(one.model) for one in self.experiments.values()}) > 1:
            warnings.append(
                f"The experiments differ in their observables. The rate per round is for {self.fit.observables}."
            )
        if self.fit and each_of(self.fit.interval[1], self.fit.observables) > _SATURATED:
            warnings.append(
                "About half of the shots get an observable wrong, "
                "which tells neither the rate per round nor the amplitude."
            )
        if self.fit and self.fit.widening > 1:
            warnings.append(
                f"One rate per round does not fit these experiments within their errors, so its interval is "
                f"{self.fit.widening:.2g} times as wide. It means little unless they differ only in length."
            )
        return tuple(warnings)

    def _once(self, remarks: Callable[[OfOneLength], Sequence[str]]) -> list[str]:
        """Collect the experiments' remarks, each once. One that not all of them make is led by their names."""
        about: dict[str, list[str]] = {}
        for name, one in self.experiments.items():
            for text in remarks(one):
                about.setdefault(text, []).append(name)
        everywhere = len(self.experiments)
        return [text if len(names) == everywhere else f"{', '.join(names)}: {text}" for text, names in about.items()]

    def report(self, *, full: bool = False) -> str:
        """Write the result in words, as `qecid decode` and `qecid predict` print it.

        Args:
            full: List every share of each budget, and not only the largest.

        Returns:
            The labelled lines as one string.

        >>> import qecid
        >>> result = qecid.predict(qecid.joint(["repetition:3", "repetition:5"], noise="x"), 1000, at=0.1)
        >>> "repetition:5" in result.report()
        True
        """
        return logical_errors_text.lengths_report(self, full=full)

    def summary(self) -> list[Line]:
        """Give the report's labelled lines, without any budget."""
        return logical_errors_text.lengths_summary(self)

    def _page(self, *, is_quick: bool = False) -> "Page":
        from qecid.reports.prediction_page import lengths_page

        predicted = self.predicting() if self.predicting and not is_quick else None
        return lengths_page(self, predicted)

    def to_json(self) -> dict[str, Any]:
        """Give the document that `--json` prints.

        Returns:
            A dictionary with the rate per round, and with each experiment's own document under `experiments`.

        >>> import qecid
        >>> result = qecid.predict(qecid.joint(["repetition:3", "repetition:5"], noise="x"), 1000, at=0.1)
        >>> [one["name"] for one in result.to_json()["experiments"]]
        ['repetition:3', 'repetition:5']
        """
        return {
            "format_version": 1,
            "read": self.model.describe(),
            "notes": [*self.model.notes, *self.notes],
            "warnings": list(self.warnings),
            **{key: getattr(self, key) for key in ("per_round", "per_round_each", "per_round_interval", "amplitude")},
            "experiments": [
                {"name": name, "rounds": one.rounds} | one.to_json() for name, one in self.experiments.items()
            ],
        }


def _chip_of(model: NoiseModel) -> object:
    """Give a value that is equal for models which seem to be on the same qubits."""
    if model.circuit is None:
        return model.code and (model.code.num_qubits, model.code.num_checks)
    return frozenset(map(tuple, model.circuit.get_final_qubit_coordinates().values())) or model.circuit.num_qubits


def _with_fit_error(fit: RoundFit, results: Sequence[OfOneLength]) -> RoundFit:
    """Widen the interval of the rate per round by the error of the fitted rates that the predictions used.

    That error moves all lengths together, so it does not average out. On each side, an experiment's part of it is what
    its whole interval has beyond its sampling interval, in quadrature. The largest relative part is added to the fit's
    interval, again in quadrature.
    """
    down = up = 0.0
    for one in results:
        rate, whole, sampling = one.logical_error_rate, one.interval, one.sampling_interval
        if rate and whole and sampling and whole != sampling:
            observables = independent_observables(one.model)
            middle = bounded_per_round(rate, one.rounds, observables)
            with_fit = [bounded_per_round(end, one.rounds, observables) - middle for end in whole]
            without = [bounded_per_round(end, one.rounds, observables) - middle for end in sampling]
            below, above = (math.sqrt(max(a**2 - b**2, 0)) for a, b in zip(with_fit, without, strict=True))
            down, up = max(down, below / middle), max(up, above / middle)
    rate, (low, high) = fit.per_round, fit.interval
    ends_now = (
        max(rate - math.hypot(rate - low, rate * down), 0),
        min(rate + math.hypot(high - rate, rate * up), 1 - 0.5**fit.observables),
    )
    return replace(fit, interval=ends_now)
