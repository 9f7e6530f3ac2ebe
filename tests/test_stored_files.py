"""Files that a release wrote keep opening."""

import json
import shutil

import pytest
from conftest import ROOT

from qecid.estimator.reproducing import QUICK, Checkpoint
from qecid.identify import verify
from qecid.proofs import check

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("ending", ["json", "csv", "dem"])
def test_rates(ending):
    point = verify(ROOT / "examples/confused.dem", at=STORED / f"rates_v1.{ending}").point
    # From the counts 946, 10, 24 and 20 by the pair formula.
    product = (0.024 - 0.034 * 0.044) / (1 - 2 * 0.03)
    assert float(point["D0 D1"]) == pytest.approx((1 - (1 - 4 * product) ** 0.5) / 2, rel=1e-3)


def opened(circuit, stored, **options):
    result = verify(ROOT / f"tests/cases/circuits/{circuit}.stim", at=STORED / stored, **options)
    return {name: round(1000 * rate) for name, rate in result.point.items()}, " ".join(result.notes)


def test_version_1_rates_of_added_noise_stay_with_their_gates():
    """The stored rates count up in thousandths. 55 to 57, 61 and 62 were idle noise at the loop's edge."""
    rates, notes = opened("loop", "loop_gates_v1.csv", add_noise=0.01, noise="gates")
    assert list(rates.values()) == [*range(1, 55), 58, 59, 60]
    assert "'line 34 DEPOLARIZE1 0 #3'" in notes and "'line 41 DEPOLARIZE1 3'" in notes
    rates, _ = opened("repeated_readout", "repeated_readout_gates_v1.csv", add_noise=0.01, noise="gates")
    assert list(rates.values()) == [1, 2, 3, 4]
    rates, notes = opened("repeated_readout", "repeated_readout_v1.dem", add_noise=0.01)
    assert (rates["L0"], rates["D0 L0"], "'D1 L0'" in notes) == (1, 2, True)


def test_version_1_rates_that_were_blamed_on_another_operation():
    rates, notes = opened("phenomenological", "phenomenological_v1.json", noise="gates", tie_by="operation")
    assert (rates, "'R'" in notes) == ({"idle": 3, "MR": 2, "M": 4}, True)
    rates, notes = opened("swept", "swept_operations_v1.json", add_noise=0.01, noise="gates", tie_by="operation,qubits")
    assert (rates["idle 0"], rates["X 1"], "'CX 0'" in notes) == (10, 4, True)


def test_version_2_rates():
    rates, notes = opened("swept", "swept_parts_v2.csv", add_noise=0.01, noise="gates", tie_by="parts")
    assert (rates["CX 2 1"], rates["idle 1 during M"], notes) == (8, 14, "")


def test_rates_with_leakage():
    stored = {rate["name"]: rate["estimate"] for rate in json.loads((STORED / "leakage_v2.json").read_text())["rates"]}
    point = verify(ROOT / "examples/repetition.stim", leakage=True, at=STORED / "leakage_v2.json").point
    assert {name: float(rate) for name, rate in point.items()} == stored and "seep 2" in stored


def test_certificate():
    assert check(STORED / "certificate_v1.json").verdict == "not-identifiable"


def test_certificate_that_names_its_target():
    assert check(STORED / "certificate_v3.json", "shor", at=0.01).is_about_the_target


@pytest.mark.parametrize("version", [2, 3])
def test_certificate_with_answers(version):
    outcome = check(STORED / f"certificate_v{version}.json")
    assert ["is learnable" in reason for reason in outcome.answers] == [True, False]


def test_a_fitted_circuit():
    assert verify(STORED / "rates_v1.stim", noise="gates").rank == 1


def test_checkpoint(tmp_path):
    checkpoint = Checkpoint(shutil.copy(STORED / "checkpoint_v1.jsonl", tmp_path / "checkpoint.jsonl"))
    first, *_, bound = QUICK["data-size"].tasks(0)
    assert first in checkpoint
    assert checkpoint[bound] == {"bound": [pytest.approx(0.1009036)]}


def test_experiments():
    assert [one.name for one in verify(STORED / "experiments_v1.toml").experiments] == ["memory"]
