"""What `--ask`, `--ranges` and `--pairs` cost, and how well ranges from shots cover."""

from collections.abc import Iterator

import numpy as np
from common import QECID, SYCAMORE, has_shared_data, show, whole_process

from qecid import estimate, load, sample, verify

TIED = ("--tie-by", "parts")
CASES = [
    ("d5_r25", (), ("--ask", "w(DEPOLARIZE2*)")),
    ("d5_r25", TIED, ("--ask", "w(CZ*)")),
    ("d5_r05", (), ("--ask", "mean(DEPOLARIZE2*)")),
    ("d5_r25", TIED, ("--ranges",)),
    ("d5_r05", (), ("--ranges",)),
]


def costs() -> Iterator[tuple[object, ...]]:
    for folder, ties, flags in CASES:
        command = QECID, "verify", SYCAMORE / f"{folder}_center_5_5/circuit_noisy.stim", "--noise", "gates", *ties
        plain, asked = (whole_process(*command, *more, repeats=3).seconds for more in ((), flags))
        yield folder, "tied" if ties else "untied", f"`{' '.join(flags)}`", plain, asked, asked / plain


def coverage() -> Iterator[tuple[object, ...]]:
    """Each true rate is the circuit's times a log-normal factor."""
    for tie_by, runs in (("parts", 20), (None, 5)):
        model = load(SYCAMORE / "d3_r03_center_3_5/circuit_noisy.stim", noise="gates", tie_by=tie_by)
        for shots in (300, 10_000, 300_000):
            covered, ends = [], []
            for seed in range(runs):
                truth = np.array(model.rates, float) * np.random.default_rng(seed).lognormal(
                    0, 0.7, model.num_parameters
                )
                at = dict(zip(model.parameters, truth.tolist(), strict=True))
                fitted = estimate(model, sample(model, at=at, shots=shots, seed=seed), ranges=True)
                rates = {rate.name: rate for rate in fitted.rates}
                for true in verify(model, at=at, ranges=True).ranges:
                    covered.append(rates[true.name].low <= at[true.name] <= rates[true.name].high)
                    ends.append(rates[true.name].low <= true.low and true.high <= rates[true.name].high)
            yield tie_by or "none", shots, f"{np.mean(covered):.1%} of {len(covered):,}", f"{np.mean(ends):.1%}"


if __name__ == "__main__":
    cost = whole_process(QECID, "verify", "gross", "--pairs", "all", repeats=3)
    show("Pairs", ["target", "seconds", "MB"], [("gross --pairs all", cost.seconds, cost.megabytes)])
    if has_shared_data("questions on Sycamore"):
        show("Whole process", ["circuit", "rates", "flags", "plain verify, s", "with them, s", "ratio"], costs())
        show("Ranges from shots", ["tied by", "shots", "hold the true rate", "hold the true range"], coverage())
