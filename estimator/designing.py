"""`design`: the circuits to add, so that a device's parts can be told apart.

A changed circuit repeats or delays some layers, so its errors mix the same rates in other proportions. `design_search`
chooses the changes in floating point. The verifier then judges the result exactly, so a poor search costs circuits or
precision, but never gives a wrong verdict.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, Unpack

import numpy as np
import stim

from qecid import limits
from qecid.errors import InputError, TooLargeError
from qecid.estimator.design_search import Candidates, Search
from qecid.estimator.fitting.settings import expected_rates
from qecid.estimator.numerics.compiling import Floats
from qecid.estimator.numerics.quantities import Quantities
from qecid.estimator.numerics.rate_maps import LARGEST_TOTAL, RateMap, float_rates
from qecid.estimator.planning import best_split
from qecid.estimator.results.plans import Addition, Design, kept_circuits_warnings, named_for
from qecid.files.experiment_files import Several, listed_experiments
from qecid.files.rates import Rates
from qecid.files.reading import FilePath
from qecid.files.targets import LoadOptions, Target, joint, load
from qecid.identify import ranks
from qecid.identify.expressions import Linear, float_tangent, float_value, parse_questions
from qecid.identify.leakage import lost_to_leakage
from qecid.identify.verdict import verify_model
from qecid.identify.verification import Verification
from qecid.model.circuit_changes import Changeable, Written, only_readouts, shortened
from qecid.model.dem_noise import has_heralds
from qecid.model.noise_model import NoiseModel
from qecid.model.operations import layers_of
from qecid.model.records import Source
from qecid.progress import stage

_ASSUMED = {"noise": "gates", "tie_by": "parts"}
# A measurement and a reset often share a layer.
_MOST_STEPS_IN_A_LAYER = 2
"""A measurement and a reset often share a layer. More operations on one qubit suggest missing TICKs."""
_OF_ALL_TOGETHER = ("ties", "leakage")
"""The keywords of `load` that act on the joint model, and not on each experiment by itself."""
_TYPICAL_LEAK, _TYPICAL_SEEP = 0.005, 0.4
"""These stand for leakage and seepage rates that were not given. They bear only on each circuit's share of shots."""
_NO_CIRCUIT = "design changes the gates of a Stim circuit. `qecid circuit` writes one for a code."


class _CircuitFamily(NamedTuple):
    """All the circuits that changes can make of the circuit `whole`."""

    whole: stim.Circuit
    origin: list[str]
    """Where the circuit comes from, in words. It is empty if only one circuit was given."""
    measures_twice: bool
    everything: Written
    """A short member with each change made once, from which the effect of every change is read."""


def design(
    target: Target | None = None,
    *,
    at: Rates | None = None,
    engine: str = "auto",
    ask: str | Iterable[str] | None = None,
    ranges: bool = False,
    folder: FilePath | None = None,
    **options: Unpack[LoadOptions],
) -> Design:
    """Find a few changed copies of a circuit, with which every rate can be learned, or just what is asked.

    Args:
        target, options: One circuit or several, as for `load`. By default `noise` is `gates` and `tie_by` is `parts`.
        at: The rates that you expect, for which the circuits are made precise.
        engine, ask, ranges: As for `verify`.
        folder: Where the circuits will be saved. Their names then avoid those of other circuits in it.

    Returns:
        A `Design`, with the circuits to add, each one's share of the shots, and the verdicts before and after.

    >>> import stim
    >>> memory = stim.Circuit.generated("repetition_code:memory", distance=3, rounds=3)
    >>> design(memory, add_noise=0.001)
    <Design: 1 circuit to add, rank 25 of 25>
    """
    sources, options, notes = _sources(target, options)
    try:
        given = _together(sources, options)
    except InputError as error:
        raise InputError(_NO_CIRCUIT) if "--noise gates" in str(error) else error from None
    _require_circuits(given)
    asked = [ask] if isinstance(ask, str) else list(ask or ())
    rates = (
        None
        if at is None or str(at).lower() == "generic"
        else dict(zip(given.parameters, float_rates(given, at).values, strict=True))
    )
    before = verify_model(given, at="generic", engine=ranks.checked_engine(engine), ask=asked, cures=False)
    found = () if _is_enough(before) else _additions(given, options, rates, asked)
    names = [source.name for source in sources]
    additions = named_for(folder, found, names)
    added = [Source(one.circuit, one.name) for one in additions]
    loaded = [one.source._replace(target=one.model) for one in given.joined]
    model = _together(
        [*loaded, *(one._replace(target=load(one.target, **_options_of_each(options))) for one in added)],
        _options_of_all(options),
    )
    point = _rates_for(model, rates)
    after = verify_model(model, at=at, engine=ranks.checked_engine(engine), ask=asked, ranges=ranges)
    shares = _shares(model, after, point)
    additions = [replace(one, share=share) for one, share in zip(additions, shares[len(sources) :], strict=True)]
    warnings = [] if _is_enough(after) else list(_missing_ticks(given))
    warnings += [] if folder is None else kept_circuits_warnings(folder, additions, names)
    return Design(before, after, tuple(additions), dict(zip(names, shares, strict=False)), notes, tuple(warnings))


def _missing_ticks(given: NoiseModel) -> Iterator[str]:
    """Warn of circuits with too few TICKs. Changes are made to whole layers, so steps in one cannot be told apart."""
    for member in given.experiments:
        circuit = member.model.circuit
        assert circuit is not None
        steps, qubit = max(
            ((len(own), qubit) for layer in layers_of(circuit) for qubit, own in layer.busy.items()), default=(0, 0)
        )
        if steps > _MOST_STEPS_IN_A_LAYER:
            lack = "too few TICKs" if circuit.num_ticks else "no TICK"
            yield (
                f"{member.name} has {lack}: qubit {qubit} goes through {steps:,} operations in one layer. "
                "design repeats and delays whole layers, so it cannot tell such steps apart. Put a TICK after each "
                "step of the device."
            )


def _sources(target: Target | None, options: LoadOptions) -> tuple[list[Source], Any, tuple[str, ...]]:
    """The circuits to start from, the options of `load` for them, and notes on what was assumed.

    A loaded model is taken back to its sources, since the new circuits must be read with the same options.
    """
    if isinstance(target, NoiseModel):
        history = target.history
        if not target.is_joint:
            circuit, rate = history.added or (target.circuit, None)
            own = {
                "add_noise": rate,
                "tie_by": history.keys or None,
                "noise": "gates" if circuit else None,
                "leakage": bool(target.leakage),
            }
            sources = [Source(target if circuit is None else circuit, history.name or "the given circuit")]
        else:
            own, sources = dict(history.options or {}), [one.source for one in target.joined]
        ties = {name: patterns for one in history.ties for name, patterns in one.items()}
        merged: dict[str, Any] = {**own, "ties": ties or None, **options}
    else:
        sources, merged = listed_experiments(target) or listed_experiments(Several([target])) or [], dict(options)
    assumed = {key: value for key, value in _ASSUMED.items() if merged.get(key) is None}
    flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in assumed.items())
    notes = (f"Circuits share the rates of their gates, so {flags} was assumed. Give that to verify and estimate too.",)
    return sources, merged | assumed, notes if assumed else ()


def _together(sources: Sequence[Source], options: Any) -> NoiseModel:
    return load(Several(sources), **options)


def _options_of_each(options: Any) -> Any:
    return {key: value for key, value in options.items() if key not in _OF_ALL_TOGETHER}


def _options_of_all(options: Any) -> Any:
    return {key: value for key, value in options.items() if key in _OF_ALL_TOGETHER}


def _require_circuits(given: NoiseModel) -> None:
    """Refuse a target whose layers `design` cannot copy faithfully."""
    for member in given.experiments:
        if member.model.circuit is None or member.model.kind != "gates":
            raise InputError(_NO_CIRCUIT)
        if (
            member.model.history.added
            and member.model.history.added[0] != member.model.history.added[0].without_noise()
        ):
            raise InputError(f"{member.name}: it has noise of its own, which design copies. Leave --add-noise out.")
        if has_heralds(member.model.circuit):
            raise InputError(
                f"{member.name}: design cannot give new layers their heralds. Leave the heralded noise out."
            )
    limits.require(given.num_parameters, limits.DESIGNED_RATES, "rates to design for", "Use a smaller distance.")


def _is_enough(result: Verification) -> bool:
    """Whether every question is answered, or every rate is learnable if nothing was asked."""
    return all(answer.learnable for answer in result.answers) if result.answers else result.identifiable


def _rates_for(model: NoiseModel, given: dict[str, float] | None) -> Floats:
    """The rates for which the circuits are made precise: the `given` ones, or else those of the model."""
    expected = np.where(RateMap(model).is_seep, _TYPICAL_SEEP, _TYPICAL_LEAK)
    paulis = slice(model.without_leakage.num_parameters)
    expected[paulis] = expected_rates(model)
    rates = np.array([(given or {}).get(name, own) for name, own in zip(model.parameters, expected, strict=True)])
    return RateMap(model).capped(np.maximum(rates, rates[paulis].max() * 1e-4 + 1e-12), LARGEST_TOTAL / 2)


def _additions(given: NoiseModel, options: Any, rates: dict[str, float] | None, asked: list[str]) -> Iterator[Addition]:
    """Search for the changes to make, and yield a circuit for each set of them."""
    circuits = [(member.model.history.added or (member.model.circuit,))[0] for member in given.experiments]
    with stage("trying every change"):
        short = list(map(shortened, circuits))
        families = list(_families(given, circuits, short))
        model = joint([*short, *(one.everything.circuit for one in families)], **options)
        point = _rates_for(model, rates)
        causes = [*([] for _ in short), *(one.everything.causes for one in families)]
        # No change of layers bears on leakage, so the search sees the Pauli rates alone.
        paulis = slice(model.without_leakage.num_parameters)
        pairs = zip(model.without_leakage.experiments, causes, strict=True)
        candidates = [Candidates(experiment, point[paulis], own) for experiment, own in pairs]
    of_given, of_families = candidates[: len(short)], candidates[len(short) :]
    # Questions narrow the search, unless leakage is confused with Pauli rates. Then all of those must be told apart.
    is_narrowed = asked and not (given.leakage and lost_to_leakage(given))
    wanted = _gradients(model, point, asked)[paulis] if is_narrowed else None
    for number, counts in Search(of_given, of_families, wanted).best():
        family, chosen = families[number], dict(zip(of_families[number].changes, counts.tolist(), strict=True))
        changeable = Changeable(family.whole)
        words = changeable.described(chosen, measures_twice=family.measures_twice)
        circuit = changeable.written(chosen, measures_twice=family.measures_twice).circuit
        yield Addition("", circuit, (*family.origin, *words))


def _families(given: NoiseModel, circuits: list[stim.Circuit], short: list[stim.Circuit]) -> Iterator[_CircuitFamily]:
    """Yield each given circuit, and its readout layers alone, with measurements made once and made twice."""
    for number in _distinct(given, short):
        name, readouts = given.experiments[number].name, only_readouts(short[number])
        kinds = [(circuits[number], short[number], [f"is made from {name}"] * (len(circuits) > 1))]
        if readouts.num_detectors and (
            given.experiments[number].model.history.added or readouts != readouts.without_noise()
        ):
            kinds.append(
                (readouts, readouts, [f"starts from the layers of {name} that reset or measure, numbered anew"])
            )
        for (whole, part, origin), measures_twice in product(kinds, (False, True)):
            changeable = Changeable(part)
            everything = changeable.written(dict.fromkeys(changeable.changes, 1), measures_twice=measures_twice)
            with suppress(ValueError):  # measurements of one layer may not commute
                everything.circuit.without_noise().detector_error_model()
                yield _CircuitFamily(whole, origin, measures_twice, everything)


def _distinct(given: NoiseModel, short: list[stim.Circuit]) -> list[int]:
    """The positions of the circuits worth changing. Of those that differ only in length, the longest tells most."""
    found: dict[object, int] = {}
    for number, member in sorted(enumerate(given.experiments), key=lambda pair: -pair[1].model.num_errors):
        found.setdefault((frozenset(member.model.parameters), frozenset(Changeable(short[number]).changes)), number)
    return list(found.values())


def _gradients(model: NoiseModel, rates: Floats, asked: list[str]) -> Floats:
    """The gradient of each question's logarithm by the rates' logarithms, with shape (parameters, questions)."""
    columns = np.zeros((len(rates), len(asked)))
    for column, question in zip(columns.T, parse_questions(model, asked), strict=True):
        tangent = float_tangent(question.expression, rates) or Linear()
        for parameter, weight in tangent.rates.items():
            column[parameter] += float(weight)
        for form, weight in tangent.logs.items():
            for parameter, slope in form:
                column[parameter] += float(weight * slope) / (1 - sum(float(c) * rates[p] for p, c in form))
        column *= rates / (abs(float_value(question.expression, rates) or 0) or np.abs(column) @ rates or 1)
    return columns


def _shares(model: NoiseModel, result: Verification, rates: Floats) -> list[float]:
    """Each experiment's share of the shots, as `plan` splits them."""
    count = len(model.experiments)
    if count > 1:
        with stage("splitting the shots"), suppress(TooLargeError):
            quantities = Quantities(model, verdict=None if result.point else result)
            shares: list[float] = best_split(quantities, rates, result.answers).shares.tolist()
            return shares
    return [1 / count] * count
