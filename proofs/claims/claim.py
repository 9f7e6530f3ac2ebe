"""What a claim is, and the small models on which claims are checked.

A claim is a statement with a function that yields evidence for it. The probabilities here come from listing every
combination of errors, as the paper defines them, and so do not rest on the eigenvalues that the verifier uses.
"""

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


@dataclass(frozen=True)
class ClaimEvidence:
    """One computation for a claim, and whether it came out as it must.

    Attributes:
        strength: How much it shows: a `symbolic identity` holds for all rates, an `exhaustive count` for all cases of
            one size, an `exact value` at one point, and a `sample` only within its statistical error.
        text: What was computed, with the result.
        passed: Whether the result is the expected one. A counterexample passes if it does refute the claim.
        is_counterexample: Whether it refutes the claim as the paper prints it.

    >>> from qecid import prove
    >>> evidence = prove("steane-xz")[0].evidence[-1]
    >>> evidence.text, evidence.passed, evidence.is_counterexample
    ('rank 0 of 14 at p = 1/2', True, True)
    """

    strength: Literal["symbolic identity", "exhaustive count", "exact value", "sample"]
    text: str
    passed: bool
    is_counterexample: bool = False


@dataclass(frozen=True)
class ClaimResult(ShownAsReport):
    """The outcome of checking one claim. It prints as its report.

    Attributes:
        name: The name that `prove` takes.
        statement: The claim in words, as the paper makes it.
        status: `holds`; `holds-with-correction` if it needs the correction; or `fails` if any evidence did not pass.
        evidence: Each computation, as a `ClaimEvidence`.
        correction: What is true instead, if the printed claim has a counterexample.

    >>> from qecid import prove
    >>> prove("steane-xz")[0].correction
    'it is identifiable at every equal rate except p = 1/2.'
    """

    name: str
    statement: str
    status: Literal["holds", "holds-with-correction", "fails"]
    evidence: tuple[ClaimEvidence, ...]
    correction: str | None

    def to_json(self) -> dict[str, Any]:
        """Return the attributes as a dictionary, as `qecid prove --json` lists each claim.

        >>> from qecid import prove
        >>> prove("repetition-figure")[0].to_json()["status"]
        'holds'
        """
        return asdict(self) | {"evidence": [asdict(item) for item in self.evidence]}

    def report(self) -> str:
        """Return the text that `qecid prove` prints for this claim, with one line for each piece of evidence.

        >>> from qecid import prove
        >>> print(prove("repetition-figure")[0].report())
        repetition-figure: holds
          The repetition-code model of the paper's figure is not identifiable.
          ok   [exact value] rank 3 of 6 at one point, and 3 non-zero syndromes allow no more
        """
        lines = [f"{self.name}: {self.status}", f"  {self.statement}"]
        for item in self.evidence:
            label = "counterexample" if item.is_counterexample else item.strength
            lines.append(f"  {'ok  ' if item.passed else 'FAIL'} [{label}] {item.text}")
        if self.correction:
            lines.append(f"  Corrected: {self.correction}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Claim:
    """A statement, the function that computes its evidence, and the correction that it needs, if any."""

    name: str
    statement: str
    compute: Callable[[], Iterator[ClaimEvidence]]
    correction: str | None = None

    def run(self) -> ClaimResult:
        """Compute the evidence and decide the status. A claim without any evidence fails."""
        evidence = tuple(self.compute())
        if not evidence or not all(item.passed for item in evidence):
            return ClaimResult(self.name, self.statement, "fails", evidence, self.correction)
        is_corrected = any(item.is_counterexample for item in evidence)
        status: Literal["holds", "holds-with-correction"] = "holds-with-correction" if is_corrected else "holds"
        return ClaimResult(self.name, self.statement, status, evidence, self.correction)


# Small models, and their probabilities by brute force


def model_with_syndromes(channels: Sequence[Sequence[int]]) -> NoiseModel:
    """Build untied channels whose errors have these syndromes. Bit d of a syndrome's number is detector d."""
    builder = Channels()
    for index, channel in enumerate(channels):
        builder.open(f"c{index}")
        for position in range(len(channel)):
            builder.add_error(f"c{index}e{position}")
    syndromes = [syndrome for channel in channels for syndrome in channel]
    detectors = gf2.from_supports([list(gf2.ones(s)) for s in syndromes], max(syndromes).bit_length())
    return builder.to_model("custom", detectors, gf2.zeros(len(syndromes), 0))


def figure_model() -> NoiseModel:
    """Build the repetition-code example in the paper's figure of a decomposable error model."""
    channels = ['XII = "a"', 'XXI = "b"\nIXI = "c"', 'IIX = "d"', 'm0 = "e"', 'm1 = "f"']
    return load('stabilizers = ["ZZI", "IZZ"]\n' + "".join(f"[channels.N{i}]\n{c}\n" for i, c in enumerate(channels)))


def uneven_point(model: NoiseModel) -> Point:
    """Return the rates 1/11, 1/13, 1/15, …, which all differ, so that no symmetry can hide a mistake."""
    return [Fraction(1, 11 + 2 * position) for position in range(model.num_parameters)]


def rank_of_jacobian(model: NoiseModel, point: Point | Fraction) -> int:
    """Return the exact rank of the whole Jacobian at `point`. A single fraction stands for equal rates."""
    rates = [point] * model.num_parameters if isinstance(point, Fraction) else point
    return model.num_parameters - len(dense_null_space(model, rates))


def outcomes(model: NoiseModel, rates: Sequence[Any]) -> Iterator[tuple[tuple[int | None, ...], int, Any]]:
    """Yield each choice E of one error or None per channel, with its syndrome's number and its probability.

    P[E] = Πᵢ P[Xᵢ = Eᵢ], where channel i does error e with probability θₑ, and nothing with probability 1 − Σₑ θₑ. The
    model must be untied, so that errors and parameters have the same numbers. Rates may be symbols.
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
    """Return P[S and Xᵢ = e] by (S, i, e), where Xᵢ is what channel i does, and e is None for no error."""
    joint: defaultdict[tuple[int, int, int | None], Any] = defaultdict(int)
    for errors, syndrome, chance in outcomes(model, rates):
        for channel, error in enumerate(errors):
            joint[syndrome, channel, error] += chance
    return joint
