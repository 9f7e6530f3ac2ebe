"""The noise model: the paper's decomposable error model, held in arrays."""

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
from qecid.model.codes import StabilizerCode
from qecid.model.operations import plain_name
from qecid.model.paulis import symplectic_products
from qecid.model.records import Assumptions, CodeNoise, Kind, Leakage, Location, Rounds, Source
from qecid.text import counted, in_a_list

# The noise model: the paper's decomposable error model, held in arrays.


Point: TypeAlias = Sequence[Fraction]
"""One exact rate for each parameter, in the model's order."""


class Origin(NamedTuple):
    """What was done to a target to make its model."""

    name: str = ""
    """As it was given: a built-in code, or files without their folders."""
    files: tuple[str, ...] = ()
    """Those that it was read from, with their folders."""
    added: tuple[stim.Circuit, float] | None = None
    """The circuit as it was given, and the rate of the noise that was added to it."""
    untied: "NoiseModel | None" = None
    keys: tuple[str, ...] = ()
    """Those of `tie_by`."""
    ties: tuple[Mapping[str, Sequence[str]], ...] = ()
    on_a_code: CodeNoise | None = None
    """In one round."""
    options: Mapping[str, Any] | None = None
    """For several experiments, the keywords that each was loaded with."""
    before_ties: "NoiseModel | None" = None
    """The model that the first of `ties` was applied to."""

    @property
    def weight(self) -> int:
        """The most qubits that one error acts on, in a code's built-in noise."""
        return self.on_a_code.weight if self.on_a_code else 1


class JoinedRun(NamedTuple):
    """One of several targets as it was loaded, before the joint model tied any of its rates."""

    source: Source
    model: "NoiseModel"
    share: float | None = None
    """Its part of all shots, once that is known."""

    @property
    def name(self) -> str:
        return self.source.name


class Experiment(NamedTuple):
    """One experiment of a model. Every model has at least one, so code that loops over them serves for any number."""

    source: Source
    """Its target, and any shots that a list of experiments names for it."""
    model: "NoiseModel"
    """Its own channels and its leakage, if any, with its rates named as the whole model names them."""
    positions: gf2.Ints
    """For each of its parameters, the position among those of the whole model."""
    share: float = 1
    """Its part of all shots. Until that is known, it is 1 for each."""

    @property
    def name(self) -> str:
        """The name by which messages call it. It is empty if the model was loaded from a single target."""
        return self.source.name


@dataclass(frozen=True, eq=False, repr=False)
class NoiseModel:
    """Independent channels, each a set of mutually exclusive errors. Get one from `load`.

    Channel i owns errors `channel_starts[i]` up to `channel_starts[i + 1]`. Error e happens with probability
    `rate[error_parameter[e]] / error_divisor[e]`, and flips row e of `detectors` and of `observables`.

    >>> from qecid.identify import load
    >>> model = load("repetition:3", noise="x", measurement_noise=True)
    >>> model.parameters
    ('q0:X', 'q1:X', 'q2:X', 'm0', 'm1')
    >>> model.tied({"p": "q*"}).parameters
    ('p', 'm0', 'm1')
    """

    parameters: tuple[str, ...]
    rates: tuple[Fraction | None, ...]
    """The target's own value of each parameter, where it gives one."""
    channel_names: tuple[str, ...]
    channel_starts: gf2.Ints
    error_parameter: gf2.Ints
    error_divisor: gf2.Ints
    detectors: gf2.Bits
    observables: gf2.Bits
    readout_flips: gf2.Bits
    """For a code, the part of `detectors` that is a measurement error and leaves the qubits alone."""
    kind: Kind
    code: StabilizerCode | None = None
    circuit: stim.Circuit | None = None
    dem: stim.DetectorErrorModel | None = None
    notes: tuple[str, ...] = ()
    """Choices and approximations made while reading."""
    locations: tuple[Location, ...] = ()
    """For gate noise, where the errors happen, in their order."""
    paulis: gf2.Bits | None = None
    """For a code, what each error does to the qubits, as rows [X|Z]."""
    history: Origin = field(default_factory=Origin)
    rounds: Rounds = field(default_factory=Rounds)
    """For a code. Each round's channels, errors and detectors follow those of the round before."""
    joined: tuple[JoinedRun, ...] = ()
    """If there are several, the channels, detectors and observables of each follow those of the one before."""
    leakage: Leakage | None = None

    def __post_init__(self) -> None:
        limits.require(self.num_errors, limits.ERRORS, "errors")
        arrays = [self.channel_starts, self.error_parameter, self.error_divisor]
        for bits in (self.detectors, self.observables, self.readout_flips):
            arrays += [bits.data, bits.indices, bits.indptr]
        for array in arrays:
            array.flags.writeable = False

    @property
    def num_parameters(self) -> int:
        return len(self.parameters)

    @property
    def num_channels(self) -> int:
        return len(self.channel_names)

    @property
    def num_errors(self) -> int:
        return len(self.error_parameter)

    @property
    def num_detectors(self) -> int:
        return int(self.detectors.shape[1])

    @property
    def num_observables(self) -> int:
        return int(self.observables.shape[1])

    @cached_property
    def channels(self) -> list[range]:
        """The errors of each channel."""
        return [range(start, end) for start, end in pairwise(self.channel_starts.tolist())]

    @cached_property
    def error_channel(self) -> gf2.Ints:
        return np.repeat(np.arange(self.num_channels), np.diff(self.channel_starts))

    @cached_property
    def without_leakage(self) -> "NoiseModel":
        if self.leakage is None:
            return self
        count, untied = int(self.leakage.parameters.min()), self.history.untied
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
        if self.leakage is not None and self.joined:
            plain = self.without_leakage.experiments
            return tuple(_with_its_leakage(self, number, one) for number, one in enumerate(plain))
        found, start = [], 0
        for run in self.joined:
            own, joint = run.model, np.zeros(run.model.num_parameters, np.int64)
            joint[own.error_parameter] = self.error_parameter[start : start + own.num_errors]
            start, names = start + own.num_errors, tuple(self.parameters[position] for position in joint.tolist())
            tied = own if names == own.parameters else own.renamed(names, own.history)
            positions = np.array([self.index[name] for name in tied.parameters])
            found.append(Experiment(run.source, tied, positions, run.share or 1))
        return tuple(found)

    @cached_property
    def assumptions(self) -> Assumptions:
        """Every choice that made this model from its target."""
        history = self.history
        leakage = None if self.leakage is None else "coordinates" if self.leakage.by_coordinates else "number"
        if self.joined:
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
        """What was read, in one line: the model's counts, and then each assumption that they do not show."""
        assumed = self.assumptions
        is_shown_by_counts = assumed.weight == 1 and not self.joined
        is_shown_by_counts &= not (assumed.noise == "custom" and assumed.measurement_noise)
        rest = in_a_list(assumed.changes()) if is_shown_by_counts else assumed.text()
        return f"{self.counts()}; with {rest}" if rest else self.counts()

    def counts(self) -> str:
        """The size of the target and of its noise. Certificates store this text, and their checker reads it."""
        if self.code is None:
            source = f"{counted(self.num_detectors, 'detector')}, {counted(self.num_observables, 'observable')}"
            source = f"{counted(len(self.joined), 'experiment')} with {source}" if self.joined else source
        else:
            source = f"[[{self.code.num_qubits},{self.code.num_logical_qubits}]] code, "
            source += counted(self.code.num_checks, "check")
            if self.code.num_independent_checks != self.code.num_checks:
                source += f" ({self.code.num_independent_checks:,} independent)"
            if self.code.num_gauge_qubits:
                source += f", {counted(self.code.num_gauge_qubits, 'gauge qubit')}"
            if self.rounds != Rounds():
                source += f", {counted(self.rounds.noisy, 'round')}" + " and a perfect one" * self.rounds.has_final
        weight = max((one.model.history.weight for one in self.joined), default=self.history.weight)
        heavy = "one- and two-qubit" if weight <= 2 else f"one- to {weight}-qubit"
        noise = {"dem": "independent", "gates": "gate", "pairs": heavy}.get(self.kind, self.kind)
        noise += " and measurement" if self.readout_flips.nnz and self.kind != "custom" else ""
        return (
            f"{source}; {noise} noise: {counted(self.num_errors, 'error')} in {counted(self.num_channels, 'channel')}, "
            + counted(self.num_parameters, "rate")
            + (
                f", of which {self.num_parameters - self.leakage.parameters.min():,} are of leakage"
                if self.leakage
                else ""
            )
        )

    @cached_property
    def float_rates(self) -> NDArray[np.float64]:
        """NaN where the target gives none. Many rates are the same object, and converting fractions is slow."""
        known = {id(rate): rate for rate in self.rates}
        floats = {key: np.nan if rate is None else float(rate) for key, rate in known.items()}
        rates = np.array([floats[id(rate)] for rate in self.rates])
        rates.flags.writeable = False
        return rates

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.parameters)}

    def matching(self, pattern: str) -> list[int]:
        """The parameter of this name, or all that match a pattern like `q*:Z`."""
        if pattern in self.index:
            return [self.index[pattern]]
        matches = [self.index[name] for name in names_matching(self.parameters, pattern)]
        if not matches and self.kind == "gates":
            matches = [self.index[name] for name in names_matching(self.parameters, plain_name(pattern))]
        if not matches:
            raise InputError(f"no parameter matches {quoted(pattern)}. {did_you_mean(pattern, self.index)}")
        return matches

    def tied(self, ties: Mapping[str, str | Iterable[str]]) -> "NoiseModel":
        """This model with groups of parameters merged. Each new name maps to old names or patterns like `q*:Z`."""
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
        """Parameters that get the same name become one."""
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
            leakage=self.leakage and _with_merged(self.leakage, merged, merged[self.error_parameter]),
            history=history._replace(untied=history.untied or self),
        )

    def _agreed(self, one: Fraction | None, other: Fraction | None) -> Fraction | None:
        """Stim's merging of errors leaves rounding in rates that are meant to be equal."""
        if self.kind == "dem" and one and other and math.isclose(one, other, rel_tol=1e-11):
            return min(one, other)
        return None


def names_matching(names: Collection[str], pattern: str) -> list[str]:
    """The pattern of a gate may leave out its line."""
    whole, without_line = (re.compile(start + translate(pattern)).match for start in ("", "line [0-9]+ "))
    return list(filter(whole, names)) or list(filter(without_line, names))


def _with_merged(leakage: Leakage, merged: gf2.Ints, of_errors: gf2.Ints) -> Leakage:
    parameters = merged[leakage.parameters]
    if parameters.min() <= of_errors.max() or np.isin(parameters[:, 0], parameters[:, 1]).any():
        raise InputError("a tie may join leaks, or seeps, or errors, but not two of these kinds. Narrow its pattern.")
    return leakage._replace(parameters=parameters)


def _with_its_leakage(model: NoiseModel, number: int, member: Experiment) -> Experiment:
    assert model.leakage is not None
    chosen = [index for index, life in enumerate(model.leakage.lives) if life.experiment == number]
    if not chosen:
        return member
    added, local = np.unique(model.leakage.parameters[chosen], return_inverse=True)
    lives = tuple(model.leakage.lives[index]._replace(experiment=0) for index in chosen)
    parameters, tracks = member.model.num_parameters + local.reshape(-1, 2), (model.leakage.tracks[number],)
    own = replace(
        member.model,
        parameters=(*member.model.parameters, *(model.parameters[position] for position in added)),
        rates=(*member.model.rates, *(None for _ in added)),
        leakage=model.leakage._replace(lives=lives, parameters=parameters, tracks=tracks),
    )
    return member._replace(model=own, positions=np.append(member.positions, added))


def refuse_leakage(model: NoiseModel, what: str) -> None:
    if model.leakage:
        raise InputError(f"{what} does not work with --leakage. Leave one of the two out.")


def with_shares(model: NoiseModel, shots: Sequence[float]) -> NoiseModel:
    """One shot of several experiments is then a shot of each in proportion to these numbers."""
    pairs = zip(model.joined, shots, strict=True)
    return replace(model, joined=tuple(one._replace(share=own / sum(shots)) for one, own in pairs))


def require_one_experiment(model: NoiseModel, what: str) -> None:
    if model.is_joint:
        raise InputError(f"{what} takes one experiment. Give it the target of each in turn.")


# A model's channels, one by one.


def probabilities(model: NoiseModel, channel: int, point: Point) -> list[Fraction]:
    """The probability of each error in one channel."""
    errors = slice(*model.channel_starts[channel : channel + 2])
    pairs = zip(model.error_parameter[errors].tolist(), model.error_divisor[errors].tolist(), strict=True)
    return [point[parameter] / divisor for parameter, divisor in pairs]


def channels_of(model: NoiseModel, parameters: Iterable[int]) -> list[int]:
    """The channels in which any of `parameters` stands."""
    wanted = np.zeros(model.num_parameters, bool)
    wanted[list(parameters)] = True
    channels: list[int] = np.unique(model.error_channel[wanted[model.error_parameter]]).tolist()
    return channels


def likely_channels(model: NoiseModel, point: Point) -> list[int]:
    """The channels whose errors might total 1/2 or more. Every other channel is valid, with positive eigenvalues."""
    cap = 1 << 30
    odds = np.array([min(rate.denominator // rate.numerator, cap) if rate else cap for rate in point])
    sizes = np.diff(model.channel_starts)[model.error_channel]
    large = odds[model.error_parameter] * model.error_divisor <= 2 * sizes
    channels: list[int] = np.unique(model.error_channel[large]).tolist()
    return channels


def submodel(model: NoiseModel, errors: gf2.Ints) -> tuple[NoiseModel, list[int]]:
    """The model of the sorted `errors` alone, and where its parameters stand in `model`."""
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


# Collects channels, error by error, into a noise model's arrays.


@dataclass
class Channels:
    """Channels in the making. Errors that name the same parameter are tied."""

    names: list[str] = field(default_factory=list)
    rates: dict[str, Fraction | None] = field(default_factory=dict)
    _starts: list[int] = field(default_factory=list)
    _parameters: list[str] = field(default_factory=list)
    _divisors: list[int] = field(default_factory=list)

    def open(self, name: str) -> None:
        self.names.append(name)
        self._starts.append(len(self._parameters))

    def add_error(self, parameter: str, rate: Fraction | None = None, divisor: int = 1) -> None:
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
        """The model whose error e applies row e of `paulis` and misreads the checks in row e of `readout_flips`."""
        detectors = gf2.reduced(symplectic_products(paulis, code.check_matrix) + readout_flips)
        observables = symplectic_products(paulis, code.logical_matrix)
        return self.to_model(kind, detectors, observables, readout_flips=readout_flips, code=code, paulis=paulis)
