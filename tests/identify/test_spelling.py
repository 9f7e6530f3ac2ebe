"""However a circuit is spelled, its model is the same. The random circuits use every instruction that Stim has."""

import random
from collections import defaultdict

import pytest
import stim

from qecid import gf2
from qecid.identify import load

QUBITS = 5
GATES = stim.gate_data()
SAME = {
    "SQRT_XX": ["SPP X{0}*X{1}", "SPP_DAG !X{1}*X{0}"],
    "SQRT_YY_DAG": ["SPP_DAG Y{0}*Y{1}", "SPP !Y{0}*Y{1}"],
    "SQRT_ZZ": ["SPP Z{1}*Z{0}"],
    "S": ["SPP Z{0}"],
    "SQRT_X_DAG": ["SPP_DAG X{0}"],
    "CX": ["XCZ {1} {0}"],
    "CY": ["YCZ {1} {0}"],
    "XCY": ["YCX {1} {0}"],
    "CXSWAP": ["SWAPCX {1} {0}"],
    "II": ["I {0} {1}"],
    "M": ["MPP{p} Z{0}", "MPP{p} X{0}*X{0}*Z{0}"],
    "MY": ["MPP{p} Y{0}"],
    "MXX": ["MPP{p} X{1}*X{0}"],
    "MYY": ["MPP{p} Y{0}*Y{1}"],
    "MZZ": ["MPP{p} Z{0}*Z{1}"],
}


def spellings(name, generator):
    """Ways to write one use of the instruction."""
    gate, qubits = GATES[name], generator.sample(range(QUBITS), 3)
    product = [f"{generator.choice('XYZ')}{qubit}" for qubit in qubits[: generator.randint(1, 3)]]
    count = gate.num_parens_arguments_range.start or (gate.produces_measurements and generator.randint(0, 1))
    rates = f"({', '.join(str(generator.randint(1, 9) / 1000) for _ in range(count))})" if count else ""
    fixed = {
        "ELSE_CORRELATED_ERROR": f"E(0.01) X{qubits[0]}\n{name}{rates} {' '.join(product)}",
        "MPAD": f"MPAD{rates} 1",
        "DETECTOR": "DETECTOR(1, 2)",
        "OBSERVABLE_INCLUDE": "OBSERVABLE_INCLUDE(0)",
        "QUBIT_COORDS": f"QUBIT_COORDS(1, 2) {qubits[0]}",
        "SHIFT_COORDS": "SHIFT_COORDS(0, 1)",
        "TICK": "TICK",
    }
    if name in fixed:
        return [fixed[name]]
    if gate.takes_pauli_targets:
        joint = " " if name == "E" else "*"
        return [
            f"{alias}{rates} {joint.join(product[::step])}"
            for alias in gate.aliases
            for step in (1, 1 if name == "E" else -1)
        ]
    if name in ("CX", "CY", "CZ") and generator.random() < 0.3:
        return [f"{alias} sweep[0] {qubits[0]}" for alias in gate.aliases]
    qubits = qubits[: 2 if gate.is_two_qubit_gate else 1]
    orders = [qubits, qubits[::-1]] if gate.is_symmetric_gate and name != "II" else [qubits]
    written = [f"{alias}{rates} {' '.join(map(str, order))}" for alias in gate.aliases for order in orders]
    return written + [other.format(*qubits, p=rates) for other in SAME.get(name, [])]


def random_circuit(seed):
    """Blocks of statements, each with a repeat count. Each seed has a third of all instructions, and some again."""
    generator = random.Random(seed)
    names = [name for name in GATES if name != "REPEAT"][seed % 3 :: 3]
    names += generator.choices(["TICK", "M", "MR", "R", "MZZ", "CX", "X_ERROR", "DEPOLARIZE1"], [8, *[1] * 7], k=25)
    generator.shuffle(names)
    statements = [spellings(name, generator) for name in names]
    cuts = [0, *sorted(generator.sample(range(1, len(names)), 5)), len(names)]
    return [(generator.choice([1, 1, 2, 3]), statements[cuts[i] : cuts[i + 1]]) for i in range(6)]


def written(blocks, generator):
    lines = ["R 0 1 2 3 4"]
    for count, statements in blocks:
        looped = generator.randint(0, count)

        def body(statements=statements):
            # Stim fuses equal neighbours, unless something stands between them.
            return [generator.choice(ways) + generator.choice(["", "\nSHIFT_COORDS(0)"]) for ways in statements]

        lines += [f"REPEAT {looped} {{", *body(), "}"] if looped else []
        lines += [line for _ in range(count - looped) for line in body()]
    return stim.Circuit("\n".join(lines))


def readout(circuit):
    """Measures all that is fixed at the end, with a detector on every parity that is."""
    simulator = stim.TableauSimulator(seed=0)
    simulator.do(circuit.without_noise())
    ending = stim.Circuit()
    ending.append("MPP", [stabilizer * stabilizer.sign for stabilizer in simulator.canonical_stabilizers()])
    detectors = (circuit + ending).missing_detectors()
    # Stim's search is misled by some padded results.
    is_random = (circuit.without_noise() + ending + detectors).compile_detector_sampler(seed=0).sample(64).any(axis=0)
    return ending + stim.Circuit(
        "\n".join(str(d) for d, bad in zip(detectors, is_random[-len(detectors) :], strict=True) if not bad)
    )


def contents(model):
    effects, found = gf2.row_keys(model.detectors), defaultdict(list)
    for effect, parameter, divisor in zip(effects, model.error_parameter, model.error_divisor, strict=True):
        found[model.parameters[parameter], model.rates[parameter]].append((effect, divisor))
    return {key: sorted(errors) for key, errors in found.items()}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(45))
def test_spelling_changes_nothing(seed):
    blocks = random_circuit(seed)
    one, other = (written(blocks, random.Random(f"{seed} {which}")) for which in range(2))
    assert one != other
    ending = readout(one)
    for add_noise in (None, 0.01):
        for keys in ("parts", "operation,gate,qubits,tag,rate"):
            models = [load(c + ending, noise="gates", add_noise=add_noise, tie_by=keys) for c in (one, other)]
            assert contents(models[0]) == contents(models[1])
            assert models[0].detectors.nnz


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(45))
def test_added_noise_is_found_again_without_its_tags(seed):
    ideal = written(random_circuit(seed), random.Random(seed)).without_noise()
    ideal += readout(ideal)
    tagged = load(ideal, noise="gates", add_noise=0.01)
    bare = load(tagged.circuit.without_tags(), noise="gates", tie_by="operation")
    assert tagged.circuit.without_noise().without_tags().flattened() == ideal.flattened()
    assert contents(load(tagged, tie_by="operation")) == contents(load(tagged, tie_by="tag")) == contents(bare)
