"""Several experiments on one device as one model, and warnings where rates that are shared may in fact differ.

The experiments' channels and detectors are put side by side, and parameters with the same name become one. A rate that
no single experiment determines may then be learnable from all together. `NoiseModel` describes the layout.
"""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, quoted
from qecid.model.built_in_codes import is_built_in
from qecid.model.code_noise import last_measurement_errors
from qecid.model.noise_model import Experiment, JoinedRun, NoiseModel, Origin
from qecid.model.ties import short_waits

_CLEARLY_DIFFERENT = 1.2
"""Tied rates get a warning if they differ by more than this factor. A lower one would also warn of harmless scatter."""


def joined(experiments: Sequence[JoinedRun]) -> NoiseModel:
    """Return one model of several loaded experiments, which share the rates that have the same name.

    In its `history.untied`, each experiment still has rates of its own, named like `experiment: rate`.
    """
    if any(one.model.leakage for one in experiments):
        raise InputError("give leakage=True to the experiments together, and not to each.")
    models = _with_common_names([one.model for one in experiments])
    limits.require(sum(model.num_errors for model in models), limits.ERRORS, "errors", "Use fewer experiments.")
    experiments = [one._replace(model=model) for one, model in zip(experiments, models, strict=True)]
    untied = _side_by_side([one._replace(model=one.model.history.untied or one.model) for one in experiments])
    names = np.empty(untied.num_parameters, object)
    names[untied.error_parameter] = np.concatenate([np.array(m.parameters, object)[m.error_parameter] for m in models])
    keys = {model.history.keys for model in models}
    history = Origin(" and ".join(one.name for one in experiments), keys=keys.pop() if len(keys) == 1 else ())
    shared = untied.renamed(names.tolist(), history)
    return replace(shared, joined=tuple(experiments), notes=tuple(_notes(experiments)))


def _with_common_names(models: list[NoiseModel]) -> list[NoiseModel]:
    """Rename idle rates so that one name means one kind of wait in all the models.

    `idle 3` may be a wait during one-qubit gates in one circuit and a longer wait in another. The short wait then gets
    its full name, `idle 3 during one-qubit gates`.
    """
    of_each = [short_waits(model) for model in models]
    others = {
        name for model, short in zip(models, of_each, strict=True) for name in model.parameters if name not in short
    }
    renamed = []
    for model, short in zip(models, of_each, strict=True):
        clashing = {name: in_full for name, in_full in short.items() if name in others or in_full in others}
        names = [clashing.get(name, name) for name in model.parameters]
        renamed.append(model.renamed(names, model.history) if clashing else model)
    return renamed


def _side_by_side(experiments: Sequence[JoinedRun]) -> NoiseModel:
    """Return the block-diagonal model of the experiments, which share no rate."""
    models, kinds = [one.model for one in experiments], {one.model.kind for one in experiments}

    def shifted(arrays: list[gf2.Ints], sizes: list[int]) -> gf2.Ints:
        return np.concatenate([array + start for array, start in zip(arrays, accumulate([0, *sizes]), strict=False)])

    def blocks(matrices: list[gf2.Bits]) -> gf2.Bits:
        return gf2.reduced_in_place(sparse.csr_array(sparse.block_diag(matrices, "csr", np.uint8)))

    def labelled(field: str) -> tuple[str, ...]:
        return tuple(f"{one.name}: {name}" for one in experiments for name in getattr(one.model, field))

    errors = [model.num_errors for model in models]
    wrong_readings = [(last_measurement_errors(model), model.num_detectors) for model in models]
    return NoiseModel(
        parameters=labelled("parameters"),
        rates=tuple(chain.from_iterable(model.rates for model in models)),
        channel_names=labelled("channel_names"),
        channel_starts=np.append(shifted([model.channel_starts[:-1] for model in models], errors), sum(errors)),
        error_parameter=shifted([m.error_parameter for m in models], [m.num_parameters for m in models]),
        error_divisor=np.concatenate([model.error_divisor for model in models]),
        detectors=blocks([model.detectors for model in models]),
        observables=blocks([model.observables for model in models]),
        readout_flips=blocks(
            [gf2.join(bits, gf2.zeros(bits.shape[0], width - bits.shape[1])) for bits, width in wrong_readings]
        ),
        kind=kinds.pop() if len(kinds) == 1 else "custom",
        locations=tuple(chain.from_iterable(model.locations for model in models)),
        joined=tuple(experiments),
    )


def _notes(experiments: Sequence[JoinedRun]) -> Iterator[str]:
    """Yield each note of the experiments once, with their names unless it holds for all."""
    for note in dict.fromkeys(chain.from_iterable(one.model.notes for one in experiments)):
        names = [one.name for one in experiments if note in one.model.notes]
        yield note if len(names) == len(experiments) else f"{', '.join(names)}: {note}"


# Warnings about shared and tied rates


def joint_warnings(model: NoiseModel) -> list[str]:
    """Return warnings where the experiments' names of rates may agree by accident, or fail to agree."""
    if len(model.experiments) < 2:
        return []
    members, warnings = model.experiments, []
    holders = np.bincount(np.concatenate([member.positions for member in members]))
    if alone := [member.name for member in members if (holders[member.positions] == 1).all()]:
        tie = "--noise gates --tie-by parts" if model.kind in ("gates", "dem") else "--tie"
        warnings.append(f"{', '.join(alone)}: no rate is shared with another experiment. {tie} gives common names.")
    if holders.max() > 1:
        warnings += _unrelated_codes(members)
    sources = [member.model.circuit or member.model.dem for member in members]
    is_untied = any(not member.model.history.keys for member in members) and model.kind in ("gates", "dem")
    if is_untied and holders.max() > 1 and any(source != sources[0] for source in sources):
        numbers = "line" if model.kind == "gates" else "detector"
        warnings.append(
            f"Untied rates are named by {numbers} numbers, which in different circuits agree only by accident, such as "
            f"{quoted(model.parameters[int(holders.argmax())])}. Use --tie-by parts."
        )
    is_by_number = model.kind == "gates" and "coords" not in model.history.keys
    if is_by_number or (model.leakage and not model.leakage.by_coordinates):
        warnings += _qubits_numbered_otherwise({member.name: member.model.circuit for member in members})
    return warnings


def _unrelated_codes(experiments: Sequence[Experiment]) -> list[str]:
    """Warn of codes that were probably meant to be compared, and not run on the same qubits.

    Other checks on as many qubits are how one device is usually probed, so those only count as unrelated if each is
    a built-in code, whose qubits are numbered without regard to any other.
    """
    codes = [(one, one.model.code) for one in experiments if one.model.code is not None]
    for (one, first), (other, second) in combinations(codes, 2):
        names = one.model.history.name, other.model.history.name
        if first.num_qubits != second.num_qubits or (
            all(map(is_built_in, names)) and gf2.supports(first.check_matrix) != gf2.supports(second.check_matrix)
        ):
            alone = [one.source.target, other.source.target]
            commands = " and then ".join(f"`qecid verify {shlex.quote(str(target))}`" for target in alone)
            example = f", as in {commands}" if all(isinstance(target, str) for target in alone) else ""
            return [
                f"{one.name} and {other.name} are different codes, on {first.num_qubits:,} and {second.num_qubits:,} "
                "qubits, but several targets are experiments on one device: their rates were merged by name, so that "
                "qubit 0 has the same rates in both. The result holds for them together, and for neither alone. For a "
                f"verdict on each, verify one at a time with the same flags{example}. Sizes of one family give a "
                "table, as in `qecid verify surface:3..7`."
            ]
    return []


def _qubits_numbered_otherwise(circuits: dict[str, Any]) -> list[str]:
    """Warn if two of these circuits, given by name, put one qubit number at different coordinates."""
    places = {name: circuit.get_final_qubit_coordinates() for name, circuit in circuits.items()}
    for (one, first), (other, second) in combinations(places.items(), 2):
        for qubit in sorted(first.keys() & second.keys()):
            if first[qubit] and second[qubit] and first[qubit] != second[qubit]:
                here, there = (",".join(f"{x:g}" for x in place[qubit]) for place in (first, second))
                return [
                    f"Qubit {qubit} is at ({here}) in {one} but at ({there}) in {other}, and its rates are shared by "
                    "its number. To share them by place, add coords to the tie: --tie-by parts,coords."
                ]
    return []


class Merge(NamedTuple):
    """A tie that merges rates which the target gives as clearly different."""

    flag: str
    """The tie to blame, as it is written on the command line."""
    description: str
    """The warning for the user, which names the lowest and the highest of the merged rates."""


def worst_merge(model: NoiseModel, ratio: float = _CLEARLY_DIFFERENT) -> Merge | None:
    """Among tied rates whose members differ by more than the factor `ratio`, find where shots show it soonest.

    The members' values are the target's own. Return None if no rate's members differ so much.
    """
    untied = model.history.untied
    if untied is None:
        return None
    given = untied.float_rates[untied.error_parameter]
    lows, highs = np.full((2, model.num_parameters), np.nan)
    np.fmin.at(lows, model.error_parameter, given)
    np.fmax.at(highs, model.error_parameter, given)
    is_mixed = highs > ratio * lows
    if not is_mixed.any():
        return None
    # A count's standard deviation is its square root, so shots tell two rates apart by the difference of their roots.
    worst = int(np.where(is_mixed, np.sqrt(highs) - np.sqrt(lows), -1).argmax())
    members = untied.error_parameter[model.error_parameter == worst]
    low, high = (members[pick(untied.float_rates[members])] for pick in (np.nanargmin, np.nanargmax))
    name, keys = model.parameters[worst], model.history.keys
    is_by_name = not keys or any(name in ties for ties in model.history.ties)
    flag = f"--tie {quoted(name)}" if is_by_name else f"--tie-by {','.join(keys)}"
    if model.is_joint and not keys and not model.history.ties:
        flag = "Sharing by name"
    others = f" It is the worst of {is_mixed.sum():,} such rates." if is_mixed.sum() > 1 else ""
    remedy = " Use --tie-by parts." if model.dem or model.circuit else ""
    return Merge(
        flag,
        f"{flag} merges rates that the target gives as different: {quoted(name)} stands for "
        f"{quoted(untied.parameters[low])} at {lows[worst]:.3g} and {quoted(untied.parameters[high])} at "
        f"{highs[worst]:.3g}.{others}{'' if is_by_name or 'parts' in keys else remedy}",
    )


def tie_warnings(model: NoiseModel) -> tuple[str, ...]:
    """Return every warning about the model's shared and tied rates."""
    merge = worst_merge(model)
    return (*joint_warnings(model), *([merge.description] if merge else []))
