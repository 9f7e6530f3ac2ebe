"""The rows of a fit: rates, answers, leaky qubits and outliers, each with its interval."""

from dataclasses import dataclass
from typing import Any

from qecid.identify.answers import Answer
from qecid.reports import estimate_text
from qecid.reports.display import Line
from qecid.text import some_of

_LEAST_STANDARD_ERRORS = 3.5
"""How far above zero a leakage rate must be to count as found. Less would find more, also where there is none."""


@dataclass(frozen=True)
class Rate:
    """One fitted rate, or one learnable combination of rates.

    Attributes:
        name: The parameter's name, or the combination's expression.
        estimate: The fitted value. If it is not identifiable, this is one of many values that fit equally well.
        stderr: The standard error, or None where the syndromes cannot tell the rate.
        identifiable: Whether the syndromes determine the rate.
        low, high: A 95% interval from the shots alone, whatever the prior. They are None where the syndromes cannot
            tell the rate, except with `ranges=True`: the interval then holds the rate's whole range.

    >>> import qecid
    >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
    >>> rate = qecid.estimate("repetition:3", shots, noise="x").rates[0]
    >>> rate.name, rate.low < rate.estimate < rate.high
    ('q0:X', True)
    """

    name: str
    estimate: float
    stderr: float | None
    identifiable: bool
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class EstimatedAnswer(Answer):
    """The value of an expression of `ask=`, from the shots. It has the fields of an `Answer` of `verify`.

    Attributes:
        value: The expression at the fitted rates. If it is not learnable, this depends on where the fit started.
        low, high: A 95% interval, which includes the sampling error.
        stderr: The standard error, where there is one.

    >>> import qecid
    >>> shots = qecid.sample("repetition:3", noise="x", at=0.1, shots=10_000, seed=1)
    >>> (answer,) = qecid.estimate("repetition:3", shots, noise="x", ask="w(q*:X)").answers
    >>> answer.learnable, answer.low < answer.value < answer.high
    (True, True)
    """

    stderr: float | None = None

    def to_json(self) -> dict[str, Any]:
        """Give this answer's entry in the JSON of the fit, which has a standard error and no twin."""
        return {key: value for key, value in super().to_json().items() if key != "twin"} | {"stderr": self.stderr}

    def _spread(self) -> str:
        return estimate_text.answer_interval(self)


@dataclass(frozen=True)
class LeakyQubit:
    """The fitted leakage of one qubit.

    Attributes:
        qubit: Its number in the circuit.
        coords: Its coordinates in the circuit, which may be empty.
        leak: The probability per round that it leaks.
        seep: The probability per round that it returns, once it has leaked.
        leaked: The share of its rounds that it spends leaked.

    >>> rate = Rate("leak 3", 0.002, 0.0001, True)
    >>> LeakyQubit(3, (1.0, 2.0), leak=rate, seep=rate, leaked=rate).name
    'qubit 3 at (1,2)'
    """

    qubit: int
    coords: tuple[float, ...]
    leak: Rate
    seep: Rate
    leaked: Rate

    @property
    def name(self) -> str:
        """The qubit's number and, if it has them, its coordinates."""
        place = f" at ({','.join(f'{x:g}' for x in self.coords)})" if self.coords else ""
        return f"qubit {self.qubit}{place}"

    def to_json(self) -> dict[str, Any]:
        """Give this qubit's entry under `leakage` in the JSON of the fit."""
        rates = {key: vars(getattr(self, key)) for key in ("leak", "seep", "leaked")}
        ends = {key: {end: rate[end] for end in ("estimate", "low", "high")} for key, rate in rates.items()}
        return {"qubit": self.qubit, "coords": list(self.coords) or None, **ends}


@dataclass(frozen=True)
class FittedLeakage:
    """The leakage that a fit with `leakage=True` found.

    Attributes:
        qubits: The leakage and seepage of each qubit.
        total: The leakage rates of all qubits, summed.

    >>> FittedLeakage(qubits=(), total=Rate("total", 0.002, 0.001, True)).is_found
    False
    """

    qubits: tuple[LeakyQubit, ...]
    total: Rate

    @property
    def is_found(self) -> bool:
        """Whether some qubit's leakage rate, or the total, is clearly above zero.

        No estimate is negative, so without any leakage the noise of n qubits still adds up, to a multiple of √n
        standard errors of the total. The total must therefore stand out by √n more.
        """
        margins = [(one.leak, _LEAST_STANDARD_ERRORS) for one in self.qubits]
        margins.append((self.total, _LEAST_STANDARD_ERRORS + len(self.qubits) ** 0.5))
        return any(rate.stderr is not None and rate.estimate > margin * rate.stderr for rate, margin in margins)

    def summary(self, *, full: bool) -> list[Line]:
        """Give the report's lines on leakage: the total, and the worst qubits or, with `full`, all of them."""
        return estimate_text.leakage_lines(self, full=full)


@dataclass(frozen=True)
class Outlier:
    """A rate that is among the highest, or far from its given value.

    Rates that can only be learned together appear as their combination, scaled to a mean rate.

    Attributes:
        name: The name of the rate, or the expression of the combination.
        parameters: The names of the rates in it, the weightiest first.
        estimate: The fitted value.
        low, high: The ends of its 95% interval.
        given: Its value in the target, or None if the target has none.

    >>> Outlier("a + b", ("a", "b"), 0.02, 0.018, 0.022, 0.01).label
    'mean of a, b'
    """

    name: str
    parameters: tuple[str, ...]
    estimate: float
    low: float
    high: float
    given: float | None

    @property
    def label(self) -> str:
        """A short name for reports."""
        if len(self.parameters) == 1:
            return self.parameters[0]
        return f"mean of {some_of(self.parameters, 3)}"

    def to_json(self) -> dict[str, Any]:
        """The attributes, as a dictionary for JSON."""
        return vars(self) | {"parameters": list(self.parameters)}
