"""The helpers offered to other people's test suites."""

import subprocess
import sys

import oracle
import pytest
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

from qecid.identify import verify
from qecid.proofs.testing import assert_identifiable, noise_models, rates, stabilizer_codes


def test_the_assertion_fails_with_the_twin():
    with pytest.raises(AssertionError, match=r"(?s)rank 21 of 27.*The twin, exactly:\n  q\d:Z: 1/100 or \d+/\d+"):
        assert_identifiable("shor")


@pytest.mark.slow
@given(noise_models(), st.data())
def test_drawn_rates_are_valid_and_the_engines_agree_on_them(model, data):
    point = data.draw(rates(model))
    assert oracle.is_valid(model, point)
    assert verify(model, at=point, engine="dense").rank == verify(model, at=point, engine="sparse").rank


@pytest.mark.parametrize("wanted", ["identifiable", "not-identifiable"])
def test_codes_are_varied(wanted):
    def is_wanted(code):
        return code.num_logical_qubits > 0 and verify(code, noise="depolarizing").verdict == wanted

    assert is_wanted(find(stabilizer_codes(min_qubits=5), is_wanted, settings=settings(phases=[Phase.generate])))


def test_importing_needs_no_hypothesis():
    program = """
import sys
sys.modules["hypothesis"] = None
from qecid.proofs import testing
testing.assert_identifiable("steane")
testing.stabilizer_codes()
"""
    error = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert "pip install hypothesis" in error.splitlines()[-1]
