"""Helpers for your own test suite: an assertion that fails with the twin, and hypothesis strategies.

Only the strategies need hypothesis (the extra `testing`), and only when they are called.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from math import prod
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from qecid import gf2
from qecid.errors import TooLargeError, require_extra
from qecid.files.targets import Target, load
from qecid.identify.table import VerdictTable
from qecid.identify.theorem import Theorem
from qecid.identify.verification import Verification
from qecid.identify.verifying import VerifyOptions, verify, verify_sizes
from qecid.model.code_noise import CHANNELS_OF_A_QUBIT, WITHIN
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import Channels, NoiseModel

if TYPE_CHECKING:
    from hypothesis.strategies import DrawFn, SearchStrategy


__all__ = ["assert_identifiable", "noise_models", "rates", "stabilizer_codes"]


def assert_identifiable(target: Target | None = None, **options: Unpack[VerifyOptions]) -> Verification:
    """Assert that a target's rates can be learned from its syndromes.

    Args:
        target: Anything that `verify` takes, including a letter or a range of sizes.
        **options: The keywords of `verify`. With `ask`, only those expressions must be learnable.

    Returns:
        What `verify` returned, for further assertions.

    Raises:
        AssertionError: Unless the verdict is identifiable, so also if it is undecided. The message holds the report and
            the exact twin. A letter or a range fails with its smallest bad size.

    >>> assert_identifiable("five-qubit", at=0.01).rank
    15
    """
    __tracebackhide__ = True
    result = verify_sizes(target, **options)
    if failure := _failure(result, options):
        raise AssertionError(failure)
    return cast(Verification, result)


def _failure(result: Verification | Theorem | VerdictTable, options: VerifyOptions) -> str | None:
    """Return the message with which the assertion fails, or None if it holds."""
    if isinstance(result, Theorem):
        if result.smallest_failure is None:
            return None
        message = f"not-identifiable at {result.smallest_failure}\n{result}"
        with suppress(TooLargeError):
            message += f"\n\n{_failure(verify(result.smallest_failure, **options), options)}"
        return message
    if isinstance(result, VerdictTable):
        bad = [row for row in result.rows if row.verdict_on_request != "identifiable"]
        if not bad:
            return None
        first = min(bad, key=lambda row: prod(row.sizes))
        return f"{first.verdict_on_request} at {first.target}, weight {first.weight}, repeat {first.repeat}\n{result}"
    failed = [answer for answer in result.answers if not answer.learnable]
    if not failed and (result.answers or result.identifiable):
        return None
    twin = failed[0].twin if failed else result.twin
    verdict = failed[0].summary() if failed else result.verdict
    message = f"{verdict}\n{result}"
    if twin and twin.differences:
        message += "\nThe twin, exactly:"
        message += "".join(f"\n  {name}: {a} or {b}" for name, (a, b) in twin.differences.items())
    return message


def stabilizer_codes(*, min_qubits: int = 2, max_qubits: int = 7) -> SearchStrategy[StabilizerCode]:
    """Return a hypothesis strategy for stabilizer codes with any number of independent checks.

    Args:
        min_qubits: The least number of qubits.
        max_qubits: The greatest number of qubits.

    Returns:
        A strategy that draws a `StabilizerCode`. Examples shrink toward single-qubit Z checks.

    >>> from hypothesis import find
    >>> find(stabilizer_codes(), lambda code: True).stabilizers
    ['ZI']
    """

    def code(draw: DrawFn, st: Any) -> StabilizerCode:
        n = draw(st.integers(min_qubits, max_qubits))
        rows = np.eye(2 * n, dtype=np.int64)[n : n + draw(st.integers(1, n))]
        # Transvections generate the symplectic group, so every code can come out.
        for number in draw(st.lists(st.integers(1, 4**n - 1), max_size=4 * n)):
            pauli = np.array([number >> bit & 1 for bit in range(2 * n)])
            rows ^= np.outer(rows @ np.roll(pauli, n) % 2, pauli)
        return StabilizerCode.from_symplectic(rows)

    return _strategy(code)


def noise_models(
    *,
    codes: SearchStrategy[StabilizerCode] | None = None,
    max_channels: int = 5,
    max_repeat: int = 1,
    max_weight: int = 1,
) -> SearchStrategy[NoiseModel]:
    """Return a hypothesis strategy for noise models on codes, with or without measurement errors.

    A model has one of the built-in kinds of noise, or random channels that may be correlated, overlapping and tied.

    Args:
        codes: A strategy for the codes. The default is `stabilizer_codes(max_qubits=5)`.
        max_channels: The most random channels in a round. Each has one to three errors.
        max_repeat: The most rounds. Above 1, a model may also have a perfect round at the end.
        max_weight: The most qubits in one error of the built-in kinds of noise.

    Returns:
        A strategy that draws a `NoiseModel`.

    >>> from hypothesis import find
    >>> find(noise_models(), lambda model: True).kind
    'pauli'
    """

    def model(draw: DrawFn, st: Any) -> NoiseModel:
        once = one_round(draw, st)
        if max_repeat == 1:
            return once
        return load(once, repeat=draw(st.integers(1, max_repeat)), final_round=draw(st.booleans()))

    def one_round(draw: DrawFn, st: Any) -> NoiseModel:
        code = draw(stabilizer_codes(max_qubits=5) if codes is None else codes)
        measurement_noise = draw(st.booleans())
        if not draw(st.booleans()):
            noise = draw(st.sampled_from(list(CHANNELS_OF_A_QUBIT)))
            if max_weight == 1:
                return load(code, noise=noise, measurement_noise=measurement_noise)
            weight, within = draw(st.integers(1, max_weight)), draw(st.sampled_from(WITHIN))
            return load(code, noise=noise, measurement_noise=measurement_noise, weight=weight, within=within)
        channels, paulis, flips = Channels(), [], []
        for channel in range(draw(st.integers(1, max_channels))):
            channels.open(f"c{channel}")
            for error in range(draw(st.integers(1, 3))):
                name = f"c{channel}:e{error}"
                channels.add_error(draw(st.sampled_from([name, name, "p", "q"])))
                paulis.append(list(gf2.ones(draw(st.integers(1, 4**code.num_qubits - 1)))))
                flips.append(draw(st.sets(st.integers(0, code.num_checks - 1), max_size=int(measurement_noise))))
        errors = gf2.from_supports(paulis, 2 * code.num_qubits)
        return channels.on_code("custom", code, errors, gf2.from_supports(flips, code.num_checks))

    return _strategy(model)


def rates(model: NoiseModel, *, max_total: Fraction | float = Fraction(2, 5)) -> SearchStrategy[dict[str, Fraction]]:
    """Return a hypothesis strategy for exact, valid rates of a model.

    Each rate is drawn from an even grid of 60 steps that starts at zero. The grid is coarse enough that special points,
    such as zero or equal rates, come up.

    Args:
        model: The model whose parameters get rates.
        max_total: The greatest total probability of any channel. Below 1/2, every eigenvalue is positive.

    Returns:
        A strategy that draws a dictionary of fractions by name, as `at=` takes it.

    Raises:
        ValueError: If `max_total` is not between 0 and 1.

    >>> from hypothesis import find
    >>> find(rates(load("repetition:2", noise="x")), lambda rates: True)
    {'q0:X': Fraction(0, 1), 'q1:X': Fraction(0, 1)}
    """
    if not 0 <= max_total <= 1:
        raise ValueError(f"max_total is a probability, not {max_total}.")
    most = Fraction(str(max_total)) / int(np.diff(model.channel_starts).max())
    return _strategy(lambda draw, st: {name: most * draw(st.integers(0, 60)) / 60 for name in model.parameters})


def _strategy(build: Callable[[DrawFn, Any], Any]) -> SearchStrategy[Any]:
    """Import hypothesis, and make a strategy of `build(draw, strategies)`."""
    st = require_extra("hypothesis.strategies", "testing")
    strategy: SearchStrategy[Any] = st.composite(lambda draw: build(draw, st))()
    return strategy
