"""For other people's test suites: hypothesis strategies, and an assertion that fails with the twin.

Only the strategies need hypothesis, and only when they are called.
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
    """Raises AssertionError, with the report and the exact twin, unless `verify` says identifiable.

    With `ask`, only the expressions must be learnable. A letter or a range fails with its smallest bad size.

    >>> assert_identifiable("five-qubit", at=0.01).rank
    15
    """
    __tracebackhide__ = True
    result = verify_sizes(target, **options)
    if failure := _failure(result, options):
        raise AssertionError(failure)
    return cast(Verification, result)


def _failure(result: Verification | Theorem | VerdictTable, options: VerifyOptions) -> str | None:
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
    shown, verdict = (failed[0].twin, failed[0].summary()) if failed else (result.twin, result.verdict)
    exact = "".join(f"\n  {name}: {a} or {b}" for name, (a, b) in (shown.differences if shown else {}).items())
    return f"{verdict}\n{result}" + (f"\nThe twin, exactly:{exact}" if exact else "")


def stabilizer_codes(*, min_qubits: int = 2, max_qubits: int = 7) -> SearchStrategy[StabilizerCode]:
    """Codes with any number of independent checks. They shrink toward single-qubit Z checks.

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
    """Models on `codes`: the built-in kinds of noise, or correlated, overlapping and tied channels.

    With `max_repeat` above 1 they may have rounds, and a perfect one at the end; with `max_weight`, heavier errors.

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
    """Exact rates for `model`, zero included, with no channel's total above `max_total`.

    Below a total of 1/2 every eigenvalue is positive.

    >>> from hypothesis import find
    >>> find(rates(load("repetition:2", noise="x")), lambda rates: True)
    {'q0:X': Fraction(0, 1), 'q1:X': Fraction(0, 1)}
    """
    if not 0 <= max_total <= 1:
        raise ValueError(f"max_total is a probability, not {max_total}.")
    most = Fraction(str(max_total)) / int(np.diff(model.channel_starts).max())
    return _strategy(lambda draw, st: {name: most * draw(st.integers(0, 60)) / 60 for name in model.parameters})


def _strategy(build: Callable[[DrawFn, Any], Any]) -> SearchStrategy[Any]:
    st = require_extra("hypothesis.strategies", "testing")
    strategy: SearchStrategy[Any] = st.composite(lambda draw: build(draw, st))()
    return strategy
