"""Designs a circuit for Sycamore, lets Stim play the device, and fits both. Then the cost, and the rate a round."""

import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import stim
from common import QECID, SYCAMORE, has_shared_data, in_turn, show

import qecid

SHOTS = 1_000_000
TYPICAL = {"CZ": 0.006, "M": 0.02, "R": 0.003}
LENGTHS = ("d3_r03_center_3_5", "d3_r05_center_3_5", "d3_r13_center_3_5", "d3_r25_center_3_5")
PARTS = {"noise": "gates", "tie_by": "parts"}


def ideal(folder: str) -> stim.Circuit:
    noisy = stim.Circuit.from_file(SYCAMORE / folder / "circuit_noisy.stim").without_noise()
    # Its layers of nothing but noise would now be waits.
    lines = [line for line in str(noisy).split("\n") if not line.startswith("I ")]
    return stim.Circuit(
        "\n".join(line for line, before in zip(lines, ["", *lines], strict=False) if (line, before) != ("TICK", "TICK"))
    )


def on_the_device(circuit: stim.Circuit, rates: Mapping[str, float]) -> stim.Circuit:
    """Written without qecid, from the names of the parts."""
    layers, lines = str(circuit).split("TICK"), []
    for number, layer in enumerate(layers):
        busy, names = set(), set()
        for instruction in stim.Circuit(layer):
            name = instruction.name
            if name not in ("H", "X", "CZ", "M", "R"):
                lines.append(str(instruction))
                continue
            names.add(name)
            for group in instruction.target_groups():
                busy.update(target.value for target in group)
                qubits = " ".join(map(str, sorted(target.value for target in group)))
                rate, noise = rates[f"{name} {qubits}"], {"CZ": "DEPOLARIZE2", "R": "X_ERROR"}.get(name, "DEPOLARIZE1")
                lines += [f"M({rate}) {qubits}"] if name == "M" else [f"{name} {qubits}", f"{noise}({rate}) {qubits}"]
        during = next(
            (f" during {name}" for name in "MR" if name in names), " during one-qubit gates" * bool(names - {"CZ"})
        )
        for qubit in sorted(set(range(circuit.num_qubits)) - busy) if names or 0 < number < len(layers) - 1 else ():
            lines.append(f"DEPOLARIZE1({rates.get(f'idle {qubit}{during}') or rates[f'idle {qubit}']}) {qubit}")
    return stim.Circuit("\n".join(lines))


def closed_loop(runs: int = 8) -> Iterator[tuple[object, ...]]:
    memory = stim.Circuit.from_file(SYCAMORE / LENGTHS[0] / "circuit_ideal.stim")
    expected = {"*": 0.001} | {f"{name} *": rate for name, rate in TYPICAL.items()}
    found = qecid.design(memory, add_noise=0.001, at=expected, **PARTS)
    circuits, shares = (
        [memory, *found.circuits],
        [*found.given_shares.values(), *(one.share for one in found.experiments)],
    )
    names = found.model.parameters
    for planted in (None, "H 7", "idle 8 during R", "M 9"):
        covered, of_cz, worst, named, passed = [], [], [], 0, 0
        for seed in range(runs):
            random = np.random.default_rng(seed)
            rates = {name: TYPICAL.get(name.split()[0], 0.001) * random.lognormal(0, 0.3) for name in names}
            rates |= {planted: 0.08} if planted else {}
            shots = [
                on_the_device(circuit, rates)
                .compile_detector_sampler(seed=seed)
                .sample(round(share * SHOTS), bit_packed=True)
                for circuit, share in zip(circuits, shares, strict=True)
            ]
            fit = qecid.estimate(found.model, shots)
            covered += [rate.low <= rates[rate.name] <= rate.high for rate in fit.rates]
            of_cz += [abs(rate.estimate / rates[rate.name] - 1) for rate in fit.rates if rate.name.startswith("CZ")]
            worst.append(max(rate.stderr / rates[rate.name] for rate in fit.rates))
            named, passed = named + (fit.worst[0].name == planted), passed + fit.check.fits
        errors = (f"{value:.1%}" for value in (np.mean(covered), np.median(of_cz), np.median(worst)))
        yield planted or "none", f"{passed} of {runs}", *errors, f"{named} of {runs}" if planted else ""


def costs(folder: Path) -> Iterator[tuple[object, ...]]:
    for name in ("d5_r03_center_5_5", "d5_r25_center_5_5"):
        ideal(name).to_file(folder / f"{name}.stim")
    short, long = in_turn(
        [(QECID, "design", path, "--add-noise", 0.001) for path in sorted(folder.iterdir())], rounds=2
    )
    yield "`design`, distance 5, 3 rounds", short.seconds, short.megabytes, ""
    yield (
        "`design`, distance 5, 25 rounds",
        long.seconds,
        long.megabytes,
        f"{long.seconds / short.seconds:.2f} × 3 rounds",
    )
    flags = "--noise", "gates", "--tie-by", "parts"
    each = [
        (SYCAMORE / name / "circuit_noisy.stim", "--in", SYCAMORE / name / "detection_events.b8") for name in LENGTHS
    ]
    together = [word for own in each for word in own]
    joint, *apart = in_turn([(QECID, "estimate", *own, *flags) for own in (together, *each)], rounds=2)
    ratio = joint.seconds / sum(cost.seconds for cost in apart)
    yield "`estimate`, four lengths at distance 3", joint.seconds, joint.megabytes, f"{ratio:.2f} × the four apart"


def a_round() -> Iterator[tuple[object, ...]]:
    model = qecid.joint([SYCAMORE / name / "circuit_noisy.stim" for name in LENGTHS], **PARTS)
    shots, truths = (
        [SYCAMORE / name / file for name in LENGTHS] for file in ("detection_events.b8", "obs_flips_actual.01")
    )
    fit = qecid.estimate(model, shots)
    results = {
        "measured": qecid.decode(model, shots, at=fit, observables=truths, method="correlated"),
        "predicted": qecid.predict(model, at=fit, method="correlated"),
    }
    for name, result in results.items():
        low, high = result.per_round_interval
        yield (
            name,
            *(one.logical_error_rate for one in result.experiments.values()),
            result.per_round,
            f"{low:.4f} to {high:.4f}",
            result.amplitude,
        )


if __name__ == "__main__" and has_shared_data("Sycamore"):
    with tempfile.TemporaryDirectory() as scratch:
        show("Whole process", ["command", "seconds", "MB", "ratio"], costs(Path(scratch)))
    headings = [
        "planted at 0.08",
        "checks pass",
        "intervals cover",
        "median error of a CZ",
        "worst standard error",
        "named worst",
    ]
    show("A million shots of the memory and its designed circuit", headings, closed_loop())
    show("Four lengths", ["", "3 rounds", "5", "13", "25", "a round", "95% interval", "amplitude"], a_round())
