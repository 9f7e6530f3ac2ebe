"""The kernel that splits errors into edges, against the plain search that defines it."""

import numpy as np
import pytest
import stim

from qecid import load
from qecid.estimator.decoders.error_models import error_model


@pytest.mark.parametrize("seed", range(10))
def test_the_kernel_finds_what_the_definition_does(seed):
    """More than 63 observables take the plain search."""
    generator, lines = np.random.default_rng(seed), []
    for size in generator.choice([1, 2, 2, 2, 3, 4, 5, 6], 60):
        targets = [f"D{d}" for d in generator.choice(7, size, replace=False)] + ["L0"] * (generator.random() < 0.3)
        lines.append(f"error({generator.uniform(0.001, 0.02)}) {' '.join(targets)}")
    texts = []
    for last in (1, 70):
        model = load(stim.DetectorErrorModel("\n".join([*lines, f"logical_observable L{last}"])))
        texts.append(error_model(model, model.float_rates).text().replace(f"L{last}", ""))
    assert texts[0] == texts[1]
    assert texts[0].count("^") > 10
