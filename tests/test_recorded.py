"""The JSON of a few dozen commands stays as it was recorded: verdicts exactly, and fits within a part of their error.

After a change that is meant to move a result, record again with `QECID_RECORD=1 pytest tests/test_recorded.py`, and
read the difference.
"""

import json
import os
import shlex
import shutil

import pytest
import stim
from conftest import ROOT

RECORDED = ROOT / "tests/recorded"
PARTS = "--noise gates --tie-by parts"
TIED_LEAKS = "--leakage --tie 'leak=leak *' --tie 'seep=seep *' --at leakage.csv"
COMMANDS = {
    "verify_five_qubit": "verify five-qubit",
    "verify_shor": "verify shor --at 0.01 --ranges",
    "verify_special_point": "verify five-qubit --at 1/4",
    "verify_misreads": "verify steane --noise xz --measurement-noise --repeat 2",
    "verify_pairs": "verify repetition:4 --weight 2",
    "verify_questions": "verify XXXX,ZZZZ --at 0.01 --ask 'w(q*:Z)' --ask 'rate(q0:Z)'",
    "verify_dense": "verify repetition.toml --engine dense",
    "verify_dem": "verify confused.dem",
    "verify_parts": f"verify repetition.stim {PARTS} --ranges",
    "verify_gates": "verify memory.stim --noise gates --tie-by gate,qubits --at generic",
    "verify_leakage": f"verify surface.stim {PARTS} --leakage",
    "verify_several": f"verify memory.stim short.stim {PARTS}",
    "verify_theorem": "verify toric:L --weight 2",
    "verify_table": "verify surface:3..7",
    "symbolic": "symbolic repetition:3 --noise x --show M --show det",
    "circuit": "circuit steane --add-noise 0.001 --out new.stim",
    "design": "design memory.stim",
    "plan_exact": "plan five-qubit --at 13/300 --shots 1000",
    "plan_windows": f"plan surface.stim {PARTS} --ask 'w(CX*)'",
    "plan_several": f"plan memory.stim short.stim {PARTS}",
    "plan_leakage": f"plan long.stim {PARTS} {TIED_LEAKS} --samples 20000",
    "estimate_em": "estimate repetition.stim --in shots.01",
    "estimate_parts": f"estimate memory.stim {PARTS} --in memory.01 --ranges --ask 'rate(CX 0 1)'",
    "estimate_pij": "estimate memory.stim --in memory.01 --method pij",
    "estimate_tree": "estimate repetition:3^2 --noise x --in tree.01",
    "estimate_windows": "estimate surface.stim --tie-by parts --in surface.01",
    "estimate_surface_parts": f"estimate surface.stim {PARTS} --in surface.01",
    "estimate_several": f"estimate memory.stim short.stim {PARTS} --in memory.01 --in short.01",
    "estimate_leakage": f"estimate long.stim {PARTS} --leakage --in leaky.01",
    "estimate_several_leakage": f"estimate long.stim memory.stim {PARTS} --leakage --in leaky.01 --in memory.01",
    "estimate_rescaled": "estimate long.stim --in leaky.01 --rescale",
    "track": "track memory.stim --in memory.01 --every 10000 --stderr",
    "decode_exact": "decode repetition.stim --in shots.01 --obs-in shots_observables.01 --rounds 3",
    "decode_matching": "decode surface.stim --in surface.01 --obs-in surface.obs.01 --method matching",
    "decode_several": "decode memory.stim short.stim --in memory.01 --in short.01 "
    "--obs-in memory.obs.01 --obs-in short.obs.01",
    "predict_shots": "predict memory.stim --in memory.01",
    "predict_budget": f"predict memory.stim {PARTS} --budget",
    "predict_leakage": f"predict long.stim {TIED_LEAKS} --shots 20000",
    "predict_several": "predict memory.stim short.stim --shots 20000",
}
# Wording may improve, and a fit may take another path to the same place.
SIMULATED_COUNTS = (".shots_needed", "].shots")  # whole numbers that a plan rounds from a sampled variance
FREE_KEYS = {"notes", "warnings", "note", "description", "iterations", "prior", "reason"}
PART_OF_AN_ERROR = 0.2


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    from qecid import sample

    folder = tmp_path_factory.mktemp("recorded")
    shutil.copytree(ROOT / "examples", folder, dirs_exist_ok=True)
    shutil.copy(ROOT / "tests/cases/devices/memory.stim", folder)
    noise = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.02}
    for name, task, rounds in (("short", "repetition_code:memory", 1), ("long", "repetition_code:memory", 9)):
        stim.Circuit.generated(task, distance=3, rounds=rounds, **noise).to_file(folder / f"{name}.stim")
    stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=4, **noise).to_file(
        folder / "surface.stim"
    )
    drawn = {name: sample(folder / f"{name}.stim", shots=20_000, seed=1) for name in ("memory", "short", "surface")}
    drawn["leaky"] = sample(
        folder / "long.stim", leakage=True, at={"leak *": 0.005, "seep *": 0.3}, shots=20_000, seed=1
    )
    drawn["tree"] = sample("repetition:3^2", noise="x", at=0.05, shots=20_000, seed=1)
    for name, shots in drawn.items():
        for ending, bits in (("01", shots.detectors), ("obs.01", shots.observables)):
            path = str(folder / f"{name}.{ending}")
            stim.write_shot_data_file(data=bits, path=path, format="01", num_detectors=bits.shape[1])
    return folder


def differences(recorded, found, place="", slack=0):
    """New keys are allowed. Within a row that has a standard error, numbers may move by a part of it."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        error = recorded.get("bound_error") or recorded.get("stderr")
        if (
            isinstance(recorded.get("low"), float)
            and isinstance(recorded.get("high"), float)
            and "sharp" not in recorded
        ):
            error = (recorded["high"] - recorded["low"]) / 4
        slack = PART_OF_AN_ERROR * error if isinstance(error, float) else 0
        for key in recorded.keys() - FREE_KEYS:
            yield from differences(recorded[key], found.get(key, "missing"), f"{place}.{key}", slack)
    elif isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        for index, (old, new) in enumerate(zip(recorded, found, strict=True)):
            yield from differences(old, new, f"{place}[{index}]", slack)
    elif (isinstance(recorded, float) or place.endswith(SIMULATED_COUNTS)) and isinstance(found, float | int):
        if found != pytest.approx(recorded, rel=0.02, abs=slack + 1e-9) and not place.endswith("p_value"):
            yield f"{place}: {recorded} is now {found}"
    elif recorded != found:
        yield f"{place}: {str(recorded)[:200]} is now {str(found)[:200]}"


@pytest.mark.slow
@pytest.mark.parametrize("name", COMMANDS)
def test_the_json_is_as_recorded(qecid, inputs, monkeypatch, name):
    monkeypatch.chdir(inputs)
    outcome, path = qecid(*shlex.split(COMMANDS[name]), "--json"), RECORDED / f"{name}.json"
    found = {"exit_code": outcome.code, **outcome.json}
    if os.environ.get("QECID_RECORD"):
        path.write_text(json.dumps(found) + "\n")
    assert list(differences(json.loads(path.read_text()), found)) == []
