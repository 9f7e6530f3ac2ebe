"""Questions and ranges beside leakage, against the distribution of all detectors by brute force."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import oracle
import pytest
import scipy
import stim
from leaky_device import data_qubits, signatures_by_round

import qecid as q
from qecid import limits
from qecid.identify.expressions import float_tangent, float_value, parse_questions
from qecid.identify.ranges import Ranges
from qecid.identify.verdict import verify_point

GATES = {"noise": "gates"}
PARTS = {"noise": "gates", "tie_by": "parts"}
AT = {"leak *": 0.01, "seep *": 0.3}


def memory(rounds, distance=3):
    kinds = "after_clifford_depolarization", "before_round_data_depolarization", "before_measure_flip_probability"
    noise = dict.fromkeys(kinds, 0.01)
    return stim.Circuit.generated("repetition_code:memory", distance=distance, rounds=rounds, **noise)


def log_eigenvalues(circuit, options):
    """A function from rates by name, which may be complex, to ln E[(−1)^(a·S)] for every parity a of the detectors."""
    is_odd = scipy.linalg.hadamard(2**circuit.num_detectors) < 0
    channels = oracle.channels(q.load(circuit, **options))
    reset_intervals = {qubit: signatures_by_round(circuit, qubit) for qubit in data_qubits(circuit)}

    def at(rates):
        total = sum(np.log(1 - 2 * sum(rates[name] / d * is_odd[s] for s, name, d in one)) for one in channels)
        for qubit, rounds in reset_intervals.items():
            leak, seep = rates[f"leak {qubit}"], rates[f"seep {qubit}"]
            for first, last in combinations_with_replacement(range(len(rounds)), 2):
                mean = leak * (1 - seep) ** (last - first) * (seep if last + 1 < len(rounds) else 1)
                total = total - mean * is_odd[[v for own in rounds[first : last + 1] for v in own]].any(axis=0)
        return total

    return at


def null_space(circuits, options, rates):
    """Orthonormal columns, from a Jacobian by complex steps."""
    functions = [log_eigenvalues(circuit, options) for circuit in circuits]
    moved = [rates | {name: rate + 1e-30j} for name, rate in rates.items()]
    columns = [np.concatenate([function(one).imag * 1e30 for function in functions]) for one in moved]
    return scipy.linalg.null_space(np.linalg.qr(np.array(columns).T, "r"), 1e-11)


def typical_rates(model):
    random = np.random.default_rng(0)
    centres = {"leak": 0.02, "seep": 0.4}
    return {name: round(centres.get(name[:4], 0.01) * random.uniform(0.5, 1.5), 4) for name in model.parameters}


def is_twin(circuit, options, twin):
    a, b = ({name: float(rate) for name, rate in side.items()} for side in (twin.a, twin.b))
    function = log_eigenvalues(circuit, options)
    return a != b and function(a) == pytest.approx(function(b), abs=1e-13)


def as_question(combination):
    return " + ".join(f"{weight} * {term}" for weight, term in combination.terms)


def slope_along(null, expression, rates):
    """The largest derivative of an expression along the null space, by central differences."""
    point = np.array(list(rates.values()))
    values = [[float_value(expression, point + step * vector) for step in (1e-6, -1e-6)] for vector in null.T]
    return max((abs(up - down) / 2e-6 for up, down in values), default=0)


@pytest.mark.slow
@pytest.mark.parametrize(("rounds", "options"), [(2, {}), (2, PARTS), (2, GATES), (3, GATES)], ids=str)
def test_an_expression_is_learnable_when_no_null_vector_changes_it(rounds, options):
    circuit = memory(rounds)
    model = q.load(circuit, leakage=True, **options)
    rates = typical_rates(model)
    null = null_space([circuit], options, rates)
    some = model.parameters[:4] + model.parameters[-7:]
    ask = [f"rate({name})" for name in some] + ["sum(leak *)", "sum(*)"]
    ask += [f"rate({one}) * rate({other})" for one, other in combinations(some[2:8], 2)]
    ask += map(as_question, q.verify(circuit, **options).combinations[:4])
    for at in (rates, "generic"):
        answers = q.verify(model, at=at, ask=ask).answers
        assert [one.learnable for one in answers] == [slope_along(null, one.parsed, rates) < 1e-7 for one in answers]
        assert {one.learnable for one in answers} == {True, False}
        assert all(one.is_local == one.learnable for one in answers)
        assert all(is_twin(circuit, options, one.twin) for one in answers[:4] if one.twin)


def test_a_function_of_lost_rates_can_be_learnable():
    """In two rounds, leak · (1 − seep) bursts last for both, and only those have syndromes of their own."""
    result = q.verify(memory(2), leakage=True, at=AT, ask=["rate(leak 0) * (1 - rate(seep 0))", "rate(leak 0)"])
    long, every = result.answers
    assert (long.learnable, long.value, every.learnable) == (True, pytest.approx(0.007), False)


@pytest.mark.parametrize("rounds", [2, 3])
def test_the_generic_verdict_is_about_all_parameters(rounds):
    model = q.load(memory(rounds), leakage=True, **GATES)
    rates = typical_rates(model)
    null = null_space([memory(rounds)], GATES, rates)
    lost = {name for name, row in zip(rates, null, strict=True) if np.abs(row).max() > 1e-7}
    result = verify_point(model, None, cures=False)
    assert set(result.unidentifiable) == {model.parameters[p] for p in result.movable} == lost
    assert len(result.null_space) == null.shape[1] and ("leak 0" in lost) == (rounds == 2)
    ask = list(map(as_question, result.combinations))
    assert ask and all(slope_along(null, one.expression, rates) < 1e-7 for one in parse_questions(model, ask))


@pytest.mark.parametrize("target", [memory(3), [memory(2), memory(3)]], ids=["one", "several"])
def test_learnable_leakage_leaves_answers_and_ranges_as_they_were(target):
    model = q.load(target, leakage=True, **GATES)
    first = q.verify(model.without_leakage).unidentifiable[0]
    ask = [f"rate({first})", "sum(line*)"]
    plain = q.verify(model.without_leakage, at=0.01, ask=ask, ranges=True)
    leaky = q.verify(model, at=0.01, ask=[*ask, f"rate({first}) + rate(seep 2)", "sum(leak *)"], ranges=True)
    assert [one.name for one in leaky.ranges] == [one.name for one in plain.ranges] != []
    for alone, beside in zip([*plain.ranges, *plain.answers], [*leaky.ranges, *leaky.answers], strict=False):
        assert (beside.low, beside.high) == pytest.approx((alone.low, alone.high))
    assert [one.learnable for one in leaky.answers] == [*(one.learnable for one in plain.answers), False, True]
    rate, _, mixed, leaks = leaky.answers
    assert (mixed.low, mixed.high) == pytest.approx((rate.low + 0.01, rate.high + 0.01))
    assert (leaks.learnable, leaks.is_local, leaks.value) == (True, True, pytest.approx(0.03))
    assert "Nothing is claimed of distant leak and seep" in leaky.notes[-1]


def test_there_is_no_range_where_leakage_is_lost():
    result = q.verify(memory(2), leakage=True, at=AT, ask=["rate(D0)", "rate(leak 2)"], ranges=True)
    assert result.ranges is None and "There are no ranges" in result.notes[0]
    assert [(one.learnable, one.low, one.high) for one in result.answers] == [(False, None, None), (True, None, None)]


def test_the_seep_of_each_qubit_that_never_leaks_has_twins():
    at = AT | {"leak 0": 0, "leak 4": 0}
    *idle, other = q.verify(memory(3), leakage=True, at=at, ask=[f"rate(seep {n})" for n in (0, 4, 2)]).answers
    assert all(one.learnable is False and is_twin(memory(3), {}, one.twin) for one in idle)
    assert other.learnable is None


def test_nothing_is_called_learnable_if_the_rank_is_not_found(monkeypatch):
    monkeypatch.setattr(limits, "COMPARED_BURSTS", 0)
    first = q.verify(memory(2), **GATES).unidentifiable[0]
    result = q.verify(memory(2), leakage=True, at=AT, ask=["rate(leak 2)", f"rate({first})"], **GATES)
    assert [(one.learnable, one.sharp) for one in result.answers] == [(None, None), (False, None)]


def test_each_experiment_adds_the_rank_that_it_has_with_leakage():
    circuits = [memory(2, distance=2), memory(2), memory(3)]
    result = q.verify(circuits, leakage=True, **PARTS)
    rates = typical_rates(result.model)
    alone = [len(rates) - null_space([circuit], PARTS, rates).shape[1] for circuit in circuits]
    so_far = [len(rates) - null_space(circuits[:count], PARTS, rates).shape[1] for count in (1, 2, 3)]
    assert [one.rank for one in result.experiments] == alone
    assert [one.adds for one in result.experiments] == np.diff([0, *so_far]).tolist()


def test_the_range_of_a_fit_follows_leak_and_seep():
    model = q.load(memory(3), leakage=True, **GATES)
    movable, rates = verify_point(model, None, cures=False).movable, np.array(list(typical_rates(model).values()))
    name, leak = model.parameters[movable[0]], model.index["leak 2"]
    rate, mixed = parse_questions(model, [f"rate({name})", f"rate({name}) + 2 * rate(leak 2)"])
    alone = Ranges(model.without_leakage, rates, movable, is_fit=True).of(float_tangent(rate.expression, rates))
    beside = Ranges(model, rates, movable, is_fit=True).of(float_tangent(mixed.expression, rates))
    assert beside.interval.high == pytest.approx(alone.interval.high + 2 * rates[leak])
    assert beside.high.dual_solution.rates[leak] == 2
    with pytest.raises(ValueError, match="movable"):
        Ranges(model, rates, [leak])


def test_a_table_takes_leakage():
    (row,) = q.verify(memory(2), leakage=True, repeat=[1], ask="rate(leak 0)").rows
    rates = typical_rates(q.load(memory(2), leakage=True))
    assert (row.rank, row.answers[0].learnable) == (len(rates) - null_space([memory(2)], {}, rates).shape[1], False)


def test_the_command_line(qecid, write):
    flags = [write("memory.stim", str(memory(2))), "--leakage", "--at", "0.01"]
    assert qecid("verify", *flags, "--ask", "rate(leak 2)", "--report", write("page.html", "")).code == 0
    assert qecid("verify", *flags, "--ask", "sum(leak *)", "--ranges", "--latex").code == 1
    for pattern in ("leak 2", "seep *", "*"):
        outcome = qecid("verify", *flags, "--ask", f"w({pattern})")
        assert outcome.code == 2 and "is a rate of leakage" in outcome.err
    assert qecid("verify", *flags, "--certificate", "unwritten.json").code == 2
