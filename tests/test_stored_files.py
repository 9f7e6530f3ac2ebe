"""Files that a release wrote keep opening."""

import shutil

import pytest
from conftest import ROOT

from qecid.estimator.experiments.checkpoint import Checkpoint
from qecid.estimator.experiments.figures import QUICK
from qecid.identify import verify
from qecid.proofs import check

STORED = ROOT / "tests" / "stored"


@pytest.mark.parametrize("ending", ["json", "csv", "dem"])
def test_rates(ending):
    point = verify(ROOT / "examples/confused.dem", at=STORED / f"rates_v1.{ending}").point
    # From the counts 946, 10, 24 and 20 by the pair formula.
    product = (0.024 - 0.034 * 0.044) / (1 - 2 * 0.03)
    assert float(point["D0 D1"]) == pytest.approx((1 - (1 - 4 * product) ** 0.5) / 2, rel=1e-3)


def test_certificate():
    assert check(STORED / "certificate_v1.json").verdict == "not-identifiable"


def test_certificate_with_answers():
    outcome = check(STORED / "certificate_v2.json")
    assert ["is learnable" in reason for reason in outcome.answers] == [True, False]


def test_a_fitted_circuit():
    assert verify(STORED / "rates_v1.stim", noise="gates").rank == 1


def test_checkpoint(tmp_path):
    checkpoint = Checkpoint(shutil.copy(STORED / "checkpoint_v1.jsonl", tmp_path / "checkpoint.jsonl"))
    first, *_, bound = QUICK["data-size"].tasks(0)
    assert first in checkpoint
    assert checkpoint[bound] == {"bound": [pytest.approx(0.1009036)]}
