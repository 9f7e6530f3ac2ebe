"""What a claim is, and the small models on which claims are checked."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from fractions import Fraction
from itertools import product
from math import prod
from typing import Any, Literal

from qecid import gf2
from qecid.files.targets import load
from qecid.identify.jacobians import dense_null_space, syndrome_space
from qecid.model.noise_model import Channels, NoiseModel, Point
from qecid.reports.display import ShownAsReport

# What a claim is, and how its checks decide its status.


@dataclass(frozen=True)
class ClaimEvidence:
    """One computation and whether it came out as it must."""

    strength: Literal["symbolic identity", "exhaustive count", "exact value", "sample"]
    text: str
    passed: bool
    is_counterexample: bool = False
    """True if it refutes the claim as the paper prints it."""


@dataclass(frozen=True)
class ClaimResult(ShownAsReport):
    name: str
    statement: str
    status: Literal["holds", "holds-with-correction", "fails"]
    evidence: tuple[ClaimEvidence, ...]
    correction: str | None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"evidence": [asdict(item) for item in self.evidence]}

    def report(self) -> str:
        lines = [f"{self.name}: {self.status}", f"  {self.statement}"]
        for item in self.evidence:
            label = "counterexample" if item.is_counterexample else item.strength
            lines.append(f"  {'ok  ' if item.passed else 'FAIL'} [{label}] {item.text}")
        if self.correction:
            lines.append(f"  Corrected: {self.correction}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    compute: Callable[[], Iterator[ClaimEvidence]]
    correction: str | None = None

    def run(self) -> ClaimResult:
        evidence = tuple(self.compute())
        if not evidence or not all(item.passed for item in evidence):
            return ClaimResult(self.name, self.statement, "fails", evidence, self.correction)
        is_corrected = any(item.is_counterexample for item in evidence)
        status: Literal["holds", "holds-with-correction"] = "holds-with-correction" if is_corrected else "holds"
        return ClaimResult(self.name, self.statement, status, evidence, self.correction)


# Small models, and their probabilities from a plain list of every combination of errors.


def model_with_syndromes(channels: Sequence[Sequence[int]]) -> NoiseModel:
    """Untied channels whose errors have these syndromes, written as numbers."""
    builder = Channels()
    for index, channel in enumerate(channels):
        builder.open(f"c{index}")
        for position in range(len(channel)):
            builder.add_error(f"c{index}e{position}")
    syndromes = [syndrome for channel in channels for syndrome in channel]
    detectors = gf2.from_supports([list(gf2.ones(s)) for s in syndromes], max(syndromes).bit_length())
    return builder.to_model("custom", detectors, gf2.zeros(len(syndromes), 0))


def figure_model() -> NoiseModel:
    """The repetition-code example in the paper's figure of a decomposable error model."""
    channels = ['XII = "a"', 'XXI = "b"\nIXI = "c"', 'IIX = "d"', 'm0 = "e"', 'm1 = "f"']
    return load('stabilizers = ["ZZI", "IZZ"]\n' + "".join(f"[channels.N{i}]\n{c}\n" for i, c in enumerate(channels)))


def uneven_point(model: NoiseModel) -> Point:
    return [Fraction(1, 11 + 2 * position) for position in range(model.num_parameters)]


def rank_of_jacobian(model: NoiseModel, point: Point | Fraction) -> int:
    rates = [point] * model.num_parameters if isinstance(point, Fraction) else point
    return model.num_parameters - len(dense_null_space(model, rates))


def outcomes(model: NoiseModel, rates: Sequence[Any]) -> Iterator[tuple[tuple[int | None, ...], int, Any]]:
    """Each choice of one error or none per channel, with its syndrome's number and its probability.

    The model is untied, so errors and parameters have the same numbers. Rates may be symbols.
    """
    syndromes = syndrome_space(model).of_errors
    options = [
        [(None, 1 - sum(rates[e] for e in errors)), *((e, rates[e]) for e in errors)] for errors in model.channels
    ]
    for choice in product(*options):
        syndrome = 0
        for error, _ in choice:
            syndrome ^= 0 if error is None else syndromes[error]
        yield tuple(error for error, _ in choice), syndrome, prod(chance for _, chance in choice)


def joint_probabilities(model: NoiseModel, rates: Sequence[Any]) -> dict[tuple[int, int, int | None], Any]:
    """P[S and X_i = e] by (S, i, e), where e is None for no error."""
    joint: defaultdict[tuple[int, int, int | None], Any] = defaultdict(int)
    for errors, syndrome, chance in outcomes(model, rates):
        for channel, error in enumerate(errors):
            joint[syndrome, channel, error] += chance
    return joint
