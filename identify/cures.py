"""Cures: small changes to an experiment or its model that make the rates identifiable.

A cure measures one more stabilizer, reads the checks twice, or ties rates, which is to assume that they are equal.
Each is offered only after the changed model is proved to have full generic rank. The one exception is the advice to
run `qecid design`. The search is not exhaustive, so a model may have a cure that is not found.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from qecid import gf2, limits
from qecid.errors import InputError
from qecid.identify.attenuations import uniform_of
from qecid.identify.combinations import linked_groups
from qecid.identify.ranks import generic_rank_lower_bound, is_generically_identifiable
from qecid.model.code_noise import one_round, repeated
from qecid.model.noise_model import NoiseModel
from qecid.model.paulis import to_strings
from qecid.model.records import Rounds
from qecid.model.ties import NATURAL_TIES, PARTS, family_of, tied_by

OR = "; or "
"""The text between the alternatives in one cure's description, at which a report splits it."""
_TWICE = "read the checks twice, which tells a misread one from an error: --repeat 2"
_DESIGN = "run other circuits, which tell the parts apart: `qecid design CIRCUIT --out DIR` looks for them"
_TRY_ALL_UP_TO = 6
"""With at most this many operators to multiply, every product is tried as a stabilizer. Each costs one rank."""
_MAX_ERRORS_TO_SOLVE = 200_000
"""Above this many errors, the searches that need a rank for each candidate are skipped, to keep `verify` quick."""


@dataclass(frozen=True)
class Cure:
    """A change that makes a model identifiable. If it holds several changes, any one of them is enough by itself.

    >>> from qecid import verify
    >>> verify("five-qubit", measurement_noise=True).cures[0].repeat
    2
    """

    kind: Literal["stabilizer", "tie", "repeat", "design"]
    description: str
    stabilizer: str | None = None
    """One more stabilizer to measure, as a Pauli string."""
    ties: dict[str, list[str]] = field(default_factory=dict)
    """Rates to tie, in the form that `ties=` takes."""
    repeat: int | None = None
    """The number of rounds in which to read the checks."""
    design: bool = False
    """Whether the description names `qecid design`. Unlike the rest, that is not proved to work until it is run."""

    def to_json(self) -> dict[str, Any]:
        """Give the cure as an entry of `cures` in the JSON of `qecid verify`."""
        return dict(vars(self))


@dataclass(frozen=True)
class TieOption:
    """What `tie_by=keys` would give: a model with so many `parameters`, and at least this generic `rank`."""

    keys: tuple[str, ...]
    rank: int
    parameters: int

    @property
    def description(self) -> str:
        """The option in one line, with its flag."""
        listed = " and ".join(filter(None, [", ".join(self.keys[:-1]), self.keys[-1]]))
        return f"by {listed}: {self.rank:,} of {self.parameters:,} (--tie-by {','.join(self.keys)})"


def tie_options(model: NoiseModel) -> list[TieOption]:
    """Try each of the usual ways to tie a model's rates, skipping any that gives a number of rates seen before."""
    if model.num_errors > _MAX_ERRORS_TO_SOLVE and not uniform_of(model):
        return []
    if model.is_joint:  # a tie across experiments is made as they are loaded
        return []
    options = []
    sizes = {model.num_parameters}
    for keys in NATURAL_TIES[family_of(model)]:
        with suppress(InputError):  # the keys do not apply to this model
            tied = tied_by(model, keys)
            is_new = tied.num_parameters not in ({model.num_parameters} if keys == PARTS else sizes)
            if is_new and (rank := generic_rank_lower_bound(tied)) is not None:
                options.append(TieOption(keys, rank, tied.num_parameters))
                sizes.add(tied.num_parameters)
    return options


def is_recommended(model: NoiseModel, option: TieOption) -> bool:
    """Tell whether a report should suggest a tie. A device's other ties merge unlike things, such as reset and
    readout.
    """
    return family_of(model) == "code" or option.keys == PARTS


def find_cures(
    model: NoiseModel,
    part_in_doubt: tuple[NoiseModel, Sequence[int]],
    unidentifiable: Collection[int],
    groups: list[list[int]],
    options: list[TieOption],
) -> list[Cure]:
    """Look for cures of a model that is not identifiable, and give the most natural first.

    Args:
        model: The whole model, without leakage.
        part_in_doubt: `Analysis.part_in_doubt`. Cures are tried on this submodel, which holds all null vectors.
        unidentifiable: The positions of the parameters that null vectors move.
        groups: The positions of the parameters in each confused group.
        options: The model's `tie_options`.
    """
    part, parameters = part_in_doubt
    numbers = {parameter: number for number, parameter in enumerate(parameters)}
    in_part = {numbers[p] for p in unidentifiable}
    groups = [[numbers[p] for p in group] for group in groups]
    found = (
        _stabilizer_cure(part, in_part, has_measurement_errors=model.readout_flips.nnz > 0),
        _gate_cure(model, options) or _tie_cure(part, in_part, groups),
    )
    cures = [cure for cure in found if cure]
    if model.kind == "gates":
        first = Cure("design", _DESIGN, design=True)
    elif _is_cured_by_repeating(part):
        first = Cure("repeat", _TWICE, repeat=2)
    else:
        return cures
    if not cures:
        return [first]
    # Programs take the first cure's stabilizer or ties, so it keeps them.
    description = f"{first.description}{OR}{cures[0].description}"
    return [replace(cures[0], description=description, repeat=first.repeat, design=first.design), *cures[1:]]


def _is_cured_by_repeating(model: NoiseModel) -> bool:
    """Try to prove that a code with measurement errors, which is read once, is identifiable when read twice."""
    if (
        model.code is None
        or model.rounds.read > 1
        or not model.readout_flips.nnz
        or 2 * model.num_errors > limits.ERRORS
    ):
        return False
    return is_generically_identifiable(repeated(model, Rounds(2)))


def _stabilizer_cure(
    model: NoiseModel, unidentifiable: Collection[int], *, has_measurement_errors: bool
) -> Cure | None:
    """Look for one more operator to measure.

    A product of the checks helps against measurement errors. A logical operator helps more, but costs a logical qubit.
    """
    code, rounds = model.code, model.rounds
    model = one_round(model)
    if code is None or model.num_errors > _MAX_ERRORS_TO_SOLVE:
        return None
    # Column j of `anticommutes` says which errors anticommute with row j of `operators`.
    anticommutes = gf2.join(gf2.reduced(model.detectors + model.readout_flips), model.observables)
    operators = gf2.stack(code.check_matrix, code.logical_matrix)
    widths = [code.num_checks] if has_measurement_errors and rounds.read == 1 else []
    if code.num_logical_qubits > 1:
        widths.append(operators.shape[0])
    for width in widths:
        for factors in _candidates(model, anticommutes[:, :width], unidentifiable):
            choice = gf2.from_supports([factors], operators.shape[0])
            cured = _with_check(model, gf2.reduced(anticommutes @ choice.T), has_measurement_errors)
            if is_generically_identifiable(repeated(cured, rounds)):
                (stabilizer,) = to_strings(gf2.reduced(choice @ operators))
                is_redundant = max(factors) < code.num_checks
                cost = "a product of the others" if is_redundant else "at the cost of one logical qubit"
                return Cure("stabilizer", f"measure one more stabilizer ({cost}): {stabilizer}", stabilizer)
    return None


def _candidates(model: NoiseModel, anticommutes: gf2.Bits, unidentifiable: Collection[int]) -> Iterator[list[int]]:
    """Propose products of operators to measure, each as a list of columns of `anticommutes`.

    The first solves as many equations over GF(2) as it can, each of which tells two errors with equal syndromes apart.
    In a small code, all other products follow.
    """
    last_with: dict[tuple[int, ...], list[int]] = {(): []}
    equations = gf2.Basis(tag_bits=1)
    errors = zip(gf2.supports(model.detectors), gf2.supports(anticommutes), model.error_parameter.tolist(), strict=True)
    for syndrome, operators, parameter in errors:
        if parameter in unidentifiable:
            if (other := last_with.get(tuple(syndrome))) is not None:
                equations.add(gf2.pack([*operators, *other]) << 1 | 1)
            last_with[tuple(syndrome)] = operators if syndrome else []
    if solution := [pivot - 1 for pivot, row in equations.reduced_rows().items() if row & 1]:
        yield solution
    if anticommutes.shape[1] <= _TRY_ALL_UP_TO:
        yield from (list(gf2.ones(subset)) for subset in range(1, 1 << anticommutes.shape[1]))


def _with_check(model: NoiseModel, column: gf2.Bits, has_measurement_errors: bool) -> NoiseModel:
    """Add a detector that the errors in `column` flip, with a measurement error of its own if the others have one."""
    detectors, flips = gf2.join(model.detectors, column), gf2.join(model.readout_flips, gf2.zeros(*column.shape))
    if not has_measurement_errors:
        return replace(model, detectors=detectors, readout_flips=flips)
    flipped_reading = gf2.from_supports([[model.num_detectors]], model.num_detectors + 1)
    return replace(
        model,
        parameters=(*model.parameters, ""),
        rates=(*model.rates, None),
        channel_names=(*model.channel_names, ""),
        channel_starts=np.append(model.channel_starts, model.num_errors + 1),
        error_parameter=np.append(model.error_parameter, model.num_parameters),
        error_divisor=np.append(model.error_divisor, 1),
        detectors=gf2.stack(detectors, flipped_reading),
        readout_flips=gf2.stack(flips, flipped_reading),
    )


def _gate_cure(model: NoiseModel, options: list[TieOption]) -> Cure | None:
    """Offer `--tie-by parts` for gate noise, if `options` show that it gives full rank."""
    if model.kind != "gates" or not any(one.keys == PARTS and one.rank == one.parameters for one in options):
        return None
    tied, ties = tied_by(model, PARTS), defaultdict(list)
    groups = np.zeros(model.num_parameters, int)
    groups[model.error_parameter] = tied.error_parameter
    for name, group in zip(model.parameters, groups.tolist(), strict=True):
        ties[tied.parameters[group]].append(name)
    return Cure("tie", "give each part of the device one rate in all rounds: --tie-by parts", ties=dict(ties))


def _tie_cure(model: NoiseModel, unidentifiable: Collection[int], groups: list[list[int]]) -> Cure | None:
    """Offer the first of `_tie_candidates` that gives full rank."""
    for description, ties in _tie_candidates(model, unidentifiable, groups):
        if ties and is_generically_identifiable(model.tied(ties)):
            return Cure("tie", description, ties=ties)
    return None


def _tie_candidates(
    model: NoiseModel, unidentifiable: Collection[int], groups: list[list[int]]
) -> Iterator[tuple[str, dict[str, list[str]]]]:
    """Propose ties with their descriptions, in the order in which a physicist would accept them."""

    def named(members: list[list[int]]) -> dict[str, list[str]]:
        return {model.parameters[group[0]]: [model.parameters[p] for p in group] for group in members}

    yield "tie the rates within each confused group", named(groups)
    if uniform_of(model):  # no channel has several rates
        return
    in_channels = [
        tuple(p for p in model.error_parameter[errors.start : errors.stop].tolist() if p in unidentifiable)
        for errors in model.channels
        if len(errors) > 1
    ]
    hint = ", as --noise depolarizing does" if model.kind == "pauli" else ""
    yield f"tie the rates within each affected channel{hint}", named(linked_groups(in_channels))
    both = linked_groups([*in_channels, *map(tuple, groups)])
    yield "tie the rates within each confused group, and with the rest of their channels", named(both)
