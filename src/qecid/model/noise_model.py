"""The noise model: independent channels of mutually exclusive errors, held in arrays.

This is the decomposable error model of Wagner, Kampermann, Bruß and Kliesch, "Optimal noise estimation from syndrome
statistics of quantum codes". In each shot, every channel does one of its errors e, with probability θ_e, or nothing.
The shot shows the sum modulo 2 of the syndromes of the errors that happened. Codes, circuits and detector error models
all take this one form, so the verifier and the estimator need not know where a model came from.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import translate
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import stim
from numpy.typing import NDArray

from qecid import gf2, limits
from qecid.errors import InputError, did_you_mean, quoted
from qecid.model.circuit_parts import Placed, in_order_of_places, parts_in
from qecid.model.codes import StabilizerCode
from qecid.model.operations import plain_name
from qecid.model.paulis import symplectic_products
from qecid.model.records import Assumptions, CodeNoise, Kind, Leakage, Location, Rounds, Source
from qecid.text import counted, in_a_list

Point: TypeAlias = Sequence[Fraction]
"""A point of the parameter space: one exact rate for each parameter, in the model's order."""


class Origin(NamedTuple):
    """Where a model came from, and what was done to its target to make it."""

    name: str = ""
    """The target as the user gave it: the name of a built-in code, or file names without their folders."""
    files: tuple[str, ...] = ()
    """The paths of the files that the model was read from."""
    added: tuple[stim.Circuit, float] | None = None
    """With `add_noise`, the circuit as it was given and the rate of the noise that was added to it."""
    untied: "NoiseModel | None" = None
    """The model before any of its rates were tied or renamed, or None if none were. It has the same errors."""
    keys: tuple[str, ...] = ()
    """The keys that were given to `tie_by`."""
    ties: tuple[Mapping[str, Sequence[str]], ...] = ()
    """Each mapping that was given to `NoiseModel.tied`, in order, from new names to patterns."""
    on_a_code: CodeNoise | None = None
    """For a code with built-in noise, the noise of one round."""
    options: Mapping[str, Any] | None = None
    """For several experiments, the keywords that each was loaded with."""
    before_ties: "NoiseModel | None" = None
    """The model that the first of `ties` was applied to."""

    @property
    def weight(self) -> int:
        """The most qubits that one error acts on, in a code's built-in noise."""
        return self.on_a_code.weight if self.on_a_code else 1


class JoinedRun(NamedTuple):
    """One of several targets as it was loaded, before the joint model tied any of its rates.

    This is how `NoiseModel.joined` stores an experiment. Most code wants `Experiment` instead.
    """

    source: Source
    """The target, with any shots that a list of experiments names for it."""
    model: "NoiseModel"
    """The target's own model, without leakage."""
    share: float | None = None
    """The experiment's fraction of all shots, or None until that is known."""

    @property
    def name(self) -> str:
        """The name by which messages call the experiment."""
        return self.source.name


class Experiment(NamedTuple):
    """One experiment of a model. Every model has at least one, so code that loops over them serves for any number."""

    source: Source
    """The target, with any shots that a list of experiments names for it."""
    model: "NoiseModel"
    """The experiment's own channels and any leakage, with its rates named as the whole model names them."""
    positions: gf2.Ints
    """For each parameter of `model`, its position among the parameters of the whole model."""
    share: float = 1
    """The experiment's fraction of all shots. Until that is known, it is 1 for each experiment."""

    @property
    def name(self) -> str:
        """The name by which messages call it. It is empty if the model was loaded from a single target."""
        return self.source.name


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel:
    """Independent channels, each a set of mutually exclusive errors, whose rates are named parameters.

    Get one from `load` or `joint`. A model never changes: `tied` returns a new one.

    >>> from qecid import load
    >>> model = load("repetition:3", noise="x", measurement_noise=True)
    >>> model.parameters
    ('q0:X', 'q1:X', 'q2:X', 'm0', 'm1')
    >>> model.rates
    (None, None, None, None, None)
    >>> model.code, model.notes
    (<StabilizerCode [[3,1]] with 2 checks>, ())

    Attributes:
        parameters: The name of each rate. Every array of rates is in this order.
        rates: The target's own value of each parameter as a Fraction, or None where it gives none.
        code: The `StabilizerCode`, or None if the model is not that of a single code.
        notes: Sentences on the choices and approximations that were made in reading the target.
        num_parameters: The number of rates.
        num_detectors: The number of syndrome bits in a shot.
        num_observables: The number of logical bits in a shot.

    `describe` and `tied` are public too. The other members are internal, and work as follows.

    **Errors.** Channel i owns the errors from `channel_starts[i]` up to, but not including, `channel_starts[i + 1]`.
    Given a value for each parameter, error e has the probability `values[error_parameter[e]] / error_divisor[e]`. It
    flips the bits in row e of `detectors` and of `observables`. Errors with the same parameter are *tied*.

    **Several experiments.** A model of several circuits or codes on one device holds them side by side. The channels,
    errors, detectors and observables of each experiment follow those of the one before, so `detectors` is block
    diagonal. Only the parameters are shared, by name. The verifier can therefore treat the whole as one model. Code
    that needs one circuit or one set of shots at a time loops over `experiments`, which gives each experiment's own
    model and the positions of its parameters. A model of a single target is its own only experiment.

    **Leakage.** Leakage is not Pauli noise, so it has no channels or errors. It adds a block of parameters, the `leak`
    and `seep` rates, after all those that errors use, and the field `leakage` says which qubits they act on and what
    they flip. Experiments share them by name like any others. `without_leakage` is the model without that block, in
    which every other parameter has the same position.
    """

    parameters: tuple[str, ...]
    """The name of each rate: first those of the errors, and then those of any leakage."""
    rates: tuple[Fraction | None, ...]
    """The target's own value of each parameter, or None where it gives none or tied values disagree."""
    channel_names: tuple[str, ...]
    """A name for each channel. The rounds of a repeated code use the same names again."""
    channel_starts: gf2.Ints
    """Shape (channels + 1,): the first error of each channel, and then the number of errors."""
    error_parameter: gf2.Ints
    """Shape (errors,): the position in `parameters` of each error's rate."""
    error_divisor: gf2.Ints
    """Shape (errors,): what each error's rate is divided by, such as 3 for the X, Y and Z of depolarizing noise."""
    detectors: gf2.Bits
    """Shape (errors, detectors): the syndrome of each error."""
    observables: gf2.Bits
    """Shape (errors, observables): the observables that each error flips. A code has one for each X̄ and Z̄."""
    readout_flips: gf2.Bits
    """Shape (errors, detectors): for a code, the part of `detectors` that is due to measurement errors.

    A measurement error leaves the qubits alone. The matrix is zero for a circuit. In a model of several experiments,
    each block holds only the measurement errors of its last round.
    """
    kind: Kind
    """The kind of noise, which also says how the parameters are named."""
    code: StabilizerCode | None = None
    """The code, if the target is a single code."""
    circuit: stim.Circuit | None = None
    """The Stim circuit with any added noise, if the target is a single circuit."""
    dem: stim.DetectorErrorModel | None = None
    """The detector error model that the errors came from, for a single target of kind `dem`."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on the choices and approximations that were made in reading the target."""
    locations: tuple[Location, ...] = ()
    """For gate noise, the places in the circuit at which the errors happen, in the order of the errors."""
    paulis: gf2.Bits | None = None
    """Shape (errors, 2 × qubits): for a code, what each error does to the qubits, as rows [X|Z]."""
    history: Origin = field(default_factory=Origin)
    """Where the model came from, and which ties were applied to it."""
    rounds: Rounds = field(default_factory=Rounds)
    """How often a code's checks are read. Each round's channels, errors and detectors follow the round before."""
    joined: tuple[JoinedRun, ...] = ()
    """The targets that were joined, as they were loaded. It is empty for a single target: use `experiments`."""
    leakage: Leakage | None = None
    """The qubits that can leak and the positions of their rates, or None for a model without leakage."""

    def __post_init__(self) -> None:
        """Refuse too many errors, and make the arrays read-only, since derived models share them."""
        limits.require(self.num_errors, limits.ERRORS, "errors")
        arrays = [self.channel_starts, self.error_parameter, self.error_divisor]
        for bits in (self.detectors, self.observables, self.readout_flips):
            arrays += [bits.data, bits.indices, bits.indptr]
        for array in arrays:
            array.flags.writeable = False

    @property
    def num_parameters(self) -> int:
        """The number of rates, including those of leakage.

        >>> from qecid import load
        >>> load("steane", noise="xz").num_parameters
        14
        """
        return len(self.parameters)

    @property
    def num_channels(self) -> int:
        """The number of independent channels."""
        return len(self.channel_names)

    @property
    def num_errors(self) -> int:
        """The number of errors in all channels together."""
        return len(self.error_parameter)

    @property
    def num_detectors(self) -> int:
        """The number of syndrome bits in a shot, in all rounds and experiments together.

        >>> from qecid import load
        >>> load("steane", repeat=2).num_detectors
        12
        """
        return int(self.detectors.shape[1])

    @property
    def num_observables(self) -> int:
        """The number of logical bits in a shot. A code has two for each logical qubit, its X̄ and its Z̄.

        >>> from qecid import load
        >>> load("steane").num_observables
        2
        """
        return int(self.observables.shape[1])

    @cached_property
    def channels(self) -> list[range]:
        """For each channel, the range of its errors."""
        return [range(start, end) for start, end in pairwise(self.channel_starts.tolist())]

    @cached_property
    def error_channel(self) -> gf2.Ints:
        """Shape (errors,): the channel of each error."""
        return np.repeat(np.arange(self.num_channels), np.diff(self.channel_starts))

    @cached_property
    def noise_parts(self) -> list[Placed]:
        """The part of the device that each of `locations` describes, for the gate noise of one circuit.

        Finding the parts takes a pass over the unrolled circuit. Use `parts.device_parts`, which asks the untied
        model, so that all ties of one circuit share that pass.
        """
        assert self.circuit is not None
        return parts_in(self.circuit)

    @cached_property
    def noise_parts_by_coordinates(self) -> tuple[list[Placed], dict[int, str]]:
        """`noise_parts` with the qubits renumbered in the order of their coordinates, and each new number's place.

        A part's name lists its qubits by number, so two circuits that number one chip differently get the same names
        only after this renumbering.
        """
        assert self.circuit is not None
        circuit, places = in_order_of_places(self.circuit)
        return parts_in(circuit), dict(enumerate(places))

    @cached_property
    def without_leakage(self) -> "NoiseModel":
        """The Pauli part of the model, without the block of leakage parameters at the end."""
        if self.leakage is None:
            return self
        count = int(self.leakage.parameters.min())
        untied = self.history.untied
        history = self.history._replace(untied=untied and untied.without_leakage)
        return replace(
            self, parameters=self.parameters[:count], rates=self.rates[:count], leakage=None, history=history
        )

    @property
    def is_joint(self) -> bool:
        """Whether the model was loaded from a list of experiments, whose results then go by their names."""
        return bool(self.joined)

    @property
    def experiments(self) -> tuple[Experiment, ...]:
        """The model's experiments. A model of a single target is its own only experiment."""
        return self._joined_experiments or (Experiment(Source(None), self, np.arange(self.num_parameters)),)

    @cached_property
    def _joined_experiments(self) -> tuple[Experiment, ...]:
        """Each of `joined` with the ties and leakage of the whole model. It is empty for a single target."""
        if self.leakage is not None and self.joined:
            plain = self.without_leakage.experiments
            return tuple(_with_its_leakage(self, number, one) for number, one in enumerate(plain))
        found, start = [], 0
        for run in self.joined:
            own = run.model
            # Each error has a parameter in both models, which says what the whole model calls each of this run's.
            in_whole = np.zeros(own.num_parameters, np.int64)
            in_whole[own.error_parameter] = self.error_parameter[start : start + own.num_errors]
            start += own.num_errors
            names = tuple(self.parameters[position] for position in in_whole.tolist())
            tied = own if names == own.parameters else own.renamed(names, own.history)
            positions = np.array([self.index[name] for name in tied.parameters])
            found.append(Experiment(run.source, tied, positions, run.share or 1))
        return tuple(found)

    @cached_property
    def assumptions(self) -> Assumptions:
        """Every choice that made this model from its target."""
        history = self.history
        leakage = None if self.leakage is None else "coordinates" if self.leakage.by_coordinates else "number"
        if self.is_joint:
            # Each target is described as it was loaded, since leakage and later ties are stated once for all.
            each = tuple(one.model.assumptions for one in self.joined)
            return Assumptions(self.kind, ties=history.ties, leakage=leakage, experiments=each)
        noise = history.on_a_code or CodeNoise(self.kind, 1, "checks", bool(self.readout_flips.nnz), self.rounds)
        return replace(
            noise._replace(rounds=self.rounds, within=noise.within if noise.weight > 1 else "checks").assumptions(),
            pairs=self._listed_pairs() if noise.weight > 1 and noise.within == "listed" else (),
            levels=1 if self.code is None else int(self.code.levels),
            add_noise=history.added[1] if history.added else None,
            tie_by=history.keys,
            ties=history.ties,
            leakage=leakage,
        )

    def _listed_pairs(self) -> list[tuple[int, ...]]:
        """Find each pair from its XX error, the only kind of error with exactly two X bits and no Z bit."""
        assert self.code is not None and self.paulis is not None
        rows = gf2.supports(self.paulis[: self.num_errors // self.rounds.noisy])
        return [tuple(row) for row in rows if len(row) == 2 and max(row) < self.code.num_qubits]

    def __repr__(self) -> str:
        return f"<NoiseModel: {self.counts()}>"

    def describe(self) -> str:
        """Say in one line what was read.

        Returns:
            The model's counts, and then each assumption that they do not show.

        >>> from qecid import load
        >>> load("steane", noise="x", ties={"p": "q*"}).describe()
        '[[7,1]] code, 6 checks; x noise: 7 errors in 7 channels, 1 rate; with the tie p=q*'
        """
        assumed = self.assumptions
        is_shown_by_counts = assumed.weight == 1 and not self.is_joint
        is_shown_by_counts &= not (assumed.noise == "custom" and assumed.measurement_noise)
        rest = in_a_list(assumed.changes()) if is_shown_by_counts else assumed.text()
        return f"{self.counts()}; with {rest}" if rest else self.counts()

    def counts(self) -> str:
        """Give the size of the target and its noise. Certificates store this text, and their checker reads it."""
        if self.code is None:
            source = f"{counted(self.num_detectors, 'detector')}, {counted(self.num_observables, 'observable')}"
            source = f"{counted(len(self.experiments), 'experiment')} with {source}" if self.is_joint else source
        else:
            source = f"[[{self.code.num_qubits},{self.code.num_logical_qubits}]] code, "
            source += counted(self.code.num_checks, "check")
            if self.code.num_independent_checks != self.code.num_checks:
                source += f" ({self.code.num_independent_checks:,} independent)"
            if self.code.num_gauge_qubits:
                source += f", {counted(self.code.num_gauge_qubits, 'gauge qubit')}"
            if self.rounds != Rounds():
                source += f", {counted(self.rounds.noisy, 'round')}"
            if self.rounds.has_final:
                source += " and a perfect one"
        weight = max(one.model.history.weight for one in self.experiments)
        heavy = "one- and two-qubit" if weight <= 2 else f"one- to {weight}-qubit"
        noise = {"dem": "independent", "gates": "gate", "pairs": heavy}.get(self.kind, self.kind)
        noise += " and measurement" if self.readout_flips.nnz and self.kind != "custom" else ""
        rates = counted(self.num_parameters, "rate")
        if self.leakage:
            rates += f", of which {self.num_parameters - self.leakage.parameters.min():,} are of leakage"
        errors = f"{counted(self.num_errors, 'error')} in {counted(self.num_channels, 'channel')}"
        return f"{source}; {noise} noise: {errors}, {rates}"

    @cached_property
    def float_rates(self) -> NDArray[np.float64]:
        """Shape (parameters,): `rates` as read-only floats, with NaN where the target gives none."""
        # Converting or hashing a Fraction is slow, and many rates are the same object, so each is converted once.
        known = {id(rate): rate for rate in self.rates}
        floats = {key: np.nan if rate is None else float(rate) for key, rate in known.items()}
        rates = np.array([floats[id(rate)] for rate in self.rates])
        rates.flags.writeable = False
        return rates

    @cached_property
    def index(self) -> dict[str, int]:
        """The position of each parameter, by its name."""
        return {name: position for position, name in enumerate(self.parameters)}

    def matching(self, pattern: str) -> list[int]:
        """Return the position of the parameter with this name, or of all that match a pattern like `q*:Z`.

        A gate may be spelled in any way that Stim allows. An InputError is raised if nothing matches.
        """
        if pattern in self.index:
            return [self.index[pattern]]
        matches = [self.index[name] for name in names_matching(self.parameters, pattern)]
        if not matches and self.kind == "gates":
            matches = [self.index[name] for name in names_matching(self.parameters, plain_name(pattern))]
        if not matches:
            raise InputError(f"no parameter matches {quoted(pattern)}. {did_you_mean(pattern, self.index)}")
        return matches

    def tied(self, ties: Mapping[str, str | Iterable[str]]) -> "NoiseModel":
        """Merge groups of parameters, so that each group has one rate.

        Args:
            ties: Maps each new name to an old name, a pattern like `q*:Z`, or a list of those.

        Returns:
            A new model with the same errors. A merged parameter stands where its first member stood, and keeps the
            target's own value only if all its members agree on it.

        Raises:
            InputError: A pattern matches nothing, a parameter is in two ties, or a tie mixes leakage, seepage and
                error rates.

        >>> from qecid import load
        >>> load("repetition:3", noise="x", measurement_noise=True).tied({"p": "q*"}).parameters
        ('p', 'm0', 'm1')
        """
        renamed = list(self.parameters)
        listed = {name: [patterns] if isinstance(patterns, str) else list(patterns) for name, patterns in ties.items()}
        for new_name, patterns in listed.items():
            for pattern in patterns:
                for position in self.matching(pattern):
                    if renamed[position] not in (self.parameters[position], new_name):
                        raise InputError(f"{quoted(self.parameters[position])} is in two ties. Put it in one.")
                    renamed[position] = new_name
        before = self.history.before_ties or self
        return self.renamed(renamed, self.history._replace(ties=(*self.history.ties, listed), before_ties=before))

    def renamed(self, renamed: Sequence[str], history: Origin) -> "NoiseModel":
        """Return the model with a new name for each parameter, and this history. Equal names become one rate."""
        # A tied rate keeps a value only where all its members agree on it.
        rates: dict[str, Fraction | None] = {}
        for name, rate in zip(renamed, self.rates, strict=True):
            known = rates.get(name, rate)
            rates[name] = rate if known is rate or known == rate else self._agreed(known, rate)
        new_index = {name: position for position, name in enumerate(rates)}
        merged = np.array([new_index[name] for name in renamed])
        return replace(
            self,
            parameters=tuple(rates),
            rates=tuple(rates.values()),
            error_parameter=merged[self.error_parameter],
            leakage=self.leakage and _leakage_after_tie(self.leakage, merged, merged[self.error_parameter]),
            history=history._replace(untied=history.untied or self),
        )

    def _agreed(self, one: Fraction | None, other: Fraction | None) -> Fraction | None:
        """Return the common value of two tied rates that are not exactly equal, or None if they really differ.

        Stim's merging of errors leaves rounding in rates that are meant to be equal. The tolerance is far above the
        precision of a double, and far below any difference that shots could show.
        """
        if self.kind == "dem" and one and other and math.isclose(one, other, rel_tol=1e-11):
            return min(one, other)
        return None


def names_matching(names: Collection[str], pattern: str) -> list[str]:
    """Return the names that match a shell-style pattern. If none does, try again ignoring a leading `line 7`."""
    whole, without_line = (re.compile(start + translate(pattern)).match for start in ("", "line [0-9]+ "))
    return list(filter(whole, names)) or list(filter(without_line, names))


def _leakage_after_tie(leakage: Leakage, merged: gf2.Ints, of_errors: gf2.Ints) -> Leakage:
    """Renumber the leakage parameters after a tie, which must leave them a block of their own at the end.

    `merged` has the new position of each old parameter, and `of_errors` the new parameter of each error.
    """
    parameters = merged[leakage.parameters]
    if parameters.min() <= of_errors.max() or np.isin(parameters[:, 0], parameters[:, 1]).any():
        raise InputError("a tie may join leaks, or seeps, or errors, but not two of these kinds. Narrow its pattern.")
    return leakage._replace(parameters=parameters)


def _with_its_leakage(model: NoiseModel, number: int, member: Experiment) -> Experiment:
    """Give `member`, which is experiment `number` of `model`, the leakage of its own qubits."""
    assert model.leakage is not None
    chosen = [index for index, interval in enumerate(model.leakage.reset_intervals) if interval.experiment == number]
    if not chosen:
        return member
    added, local = np.unique(model.leakage.parameters[chosen], return_inverse=True)
    intervals = tuple(model.leakage.reset_intervals[index]._replace(experiment=0) for index in chosen)
    parameters = member.model.num_parameters + local.reshape(-1, 2)
    tracks = (model.leakage.tracks[number],)
    own = replace(
        member.model,
        parameters=(*member.model.parameters, *(model.parameters[position] for position in added)),
        rates=(*member.model.rates, *(None for _ in added)),
        leakage=model.leakage._replace(reset_intervals=intervals, parameters=parameters, tracks=tracks),
    )
    return member._replace(model=own, positions=np.append(member.positions, added))


def refuse_leakage(model: NoiseModel, what: str) -> None:
    """Raise an InputError if the model has leakage, which the feature `what` does not support."""
    if model.leakage:
        raise InputError(f"{what} does not work with --leakage. Leave one of the two out.")


def with_shares(model: NoiseModel, shots: Sequence[float]) -> NoiseModel:
    """Record how the shots of a joint model are divided, given a number of shots for each experiment.

    One shot of the whole model then stands for a shot of each experiment, weighted in proportion to these numbers.
    """
    if not model.joined:
        return model
    pairs = zip(model.joined, shots, strict=True)
    return replace(model, joined=tuple(one._replace(share=own / sum(shots)) for one, own in pairs))


def require_one_experiment(model: NoiseModel, what: str) -> None:
    """Raise an InputError if the model is a list of experiments, which the feature `what` does not support."""
    if model.is_joint:
        raise InputError(f"{what} takes one experiment. Give it the target of each in turn.")


# Single channels, and parts of a model


def probabilities(model: NoiseModel, channel: int, point: Point) -> list[Fraction]:
    """Return the exact probability of each error in one channel, at the rates `point`."""
    errors = slice(*model.channel_starts[channel : channel + 2])
    pairs = zip(model.error_parameter[errors].tolist(), model.error_divisor[errors].tolist(), strict=True)
    return [point[parameter] / divisor for parameter, divisor in pairs]


def channels_of(model: NoiseModel, parameters: Iterable[int]) -> list[int]:
    """Return, in ascending order, the channels that have an error with one of these parameters."""
    wanted = np.zeros(model.num_parameters, bool)
    wanted[list(parameters)] = True
    channels: list[int] = np.unique(model.error_channel[wanted[model.error_parameter]]).tolist()
    return channels


def likely_channels(model: NoiseModel, point: Point) -> list[int]:
    """Return the channels whose errors might total 1/2 or more at the rates `point`.

    A channel of n errors is listed if one of them has a probability of about 1/(2n) or more. Every other channel is
    certainly valid and has positive eigenvalues, so callers need to look closely only at these.
    """
    cap = 1 << 30
    # odds is 1/rate rounded down, so this test in whole numbers can only flag too many channels, never too few.
    odds = np.array([min(rate.denominator // rate.numerator, cap) if rate else cap for rate in point])
    sizes = np.diff(model.channel_starts)[model.error_channel]
    large = odds[model.error_parameter] * model.error_divisor <= 2 * sizes
    channels: list[int] = np.unique(model.error_channel[large]).tolist()
    return channels


def submodel(model: NoiseModel, errors: gf2.Ints) -> tuple[NoiseModel, list[int]]:
    """Keep only the errors at the ascending positions `errors`, with all detectors and observables.

    Returns:
        The smaller model, which counts as one experiment and has no history, and the position in `model` of each of its
        parameters.
    """
    parameters, error_parameter = np.unique(model.error_parameter[errors], return_inverse=True)
    channels, starts = np.unique(model.error_channel[errors], return_index=True)
    part = replace(
        model,
        parameters=tuple(model.parameters[parameter] for parameter in parameters),
        rates=tuple(model.rates[parameter] for parameter in parameters),
        channel_names=tuple(model.channel_names[channel] for channel in channels),
        channel_starts=np.append(starts, len(errors)),
        error_parameter=error_parameter,
        error_divisor=model.error_divisor[errors],
        detectors=model.detectors[errors],
        observables=model.observables[errors],
        readout_flips=model.readout_flips[errors],
        paulis=None,
        history=Origin(),
        joined=(),
    )
    return part, parameters.tolist()


# Building a model channel by channel


@dataclass
class Channels:
    """Collects channels error by error, and then builds a NoiseModel from them.

    Call `open` for each channel and `add_error` for each of its errors. Errors that name the same parameter are tied.
    """

    names: list[str] = field(default_factory=list)
    """The name of each channel so far."""
    rates: dict[str, Fraction | None] = field(default_factory=dict)
    """The value of each parameter so far, or None where it has none."""
    _starts: list[int] = field(default_factory=list)
    _parameters: list[str] = field(default_factory=list)
    _divisors: list[int] = field(default_factory=list)

    def open(self, name: str) -> None:
        """Start a channel, to which the following errors belong."""
        self.names.append(name)
        self._starts.append(len(self._parameters))

    def add_error(self, parameter: str, rate: Fraction | None = None, divisor: int = 1) -> None:
        """Add to the current channel an error whose probability is `parameter`, of value `rate`, over `divisor`."""
        self.rates[parameter] = rate
        self._parameters.append(parameter)
        self._divisors.append(divisor)

    def to_model(
        self,
        kind: Kind,
        detectors: gf2.Bits,
        observables: gf2.Bits,
        *,
        readout_flips: gf2.Bits | None = None,
        code: StabilizerCode | None = None,
        paulis: gf2.Bits | None = None,
    ) -> NoiseModel:
        """Build the model. Each matrix has a row for each error, in the order in which the errors were added."""
        index = {name: position for position, name in enumerate(self.rates)}
        return NoiseModel(
            parameters=tuple(self.rates),
            rates=tuple(self.rates.values()),
            channel_names=tuple(self.names),
            channel_starts=np.array([*self._starts, len(self._parameters)], np.int64),
            error_parameter=np.array([index[name] for name in self._parameters], np.int64),
            error_divisor=np.array(self._divisors, np.int64),
            detectors=detectors,
            observables=observables,
            readout_flips=gf2.zeros(*detectors.shape) if readout_flips is None else readout_flips,
            kind=kind,
            code=code,
            paulis=paulis,
        )

    def on_code(self, kind: Kind, code: StabilizerCode, paulis: gf2.Bits, readout_flips: gf2.Bits) -> NoiseModel:
        """Build the model on a code in which error e applies row e of `paulis` to the qubits.

        The error also flips the measured results of the checks in row e of `readout_flips`.
        """
        detectors = gf2.reduced(symplectic_products(paulis, code.check_matrix) + readout_flips)
        observables = symplectic_products(paulis, code.logical_matrix)
        return self.to_model(kind, detectors, observables, readout_flips=readout_flips, code=code, paulis=paulis)
