"""The verifier's public functions: `verify`, and the exact distribution and Jacobian of a small model.

`verify` only chooses who does the work: verdict.py for one model, table.py for a range, theorem.py for a letter.
"""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack, cast

from qecid.errors import as_switch
from qecid.files.rates import Rates, resolve_point
from qecid.files.reading import files_among
from qecid.files.targets import LoadOptions, Target, load
from qecid.identify import ranks
from qecid.identify.jacobians import dense_jacobian, distribution, score_matrix, syndrome_space
from qecid.identify.sizes import has_letter, is_table, refuse_sizes_among_experiments
from qecid.identify.table import VerdictTable, tabulate
from qecid.identify.theorem import Theorem, decide_every_size
from qecid.identify.verdict import verify_model
from qecid.identify.verification import Verification
from qecid.model.noise_model import NoiseModel, refuse_leakage


class VerifyOptions(LoadOptions, total=False):
    """The keywords of `verify`, for typing the functions that pass them on."""

    at: Rates | None
    engine: str
    ask: str | Iterable[str] | None
    ranges: bool


def verify(
    target: Target | None = None,
    *,
    at: Rates | None = None,
    engine: str = "auto",
    ask: str | Iterable[str] | None = None,
    ranges: bool = False,
    **options: Unpack[LoadOptions],
) -> Verification:
    """Decide in exact arithmetic whether the rates can be learned from syndromes.

    A letter for a size gives a `Theorem` about every size, and a range gives a `VerdictTable`. A type checker cannot
    see that in a string, so typed programs call `verify_sizes` for those.

    Args:
        target, options: As for `load`.
        at: One rate for every parameter, a mapping or file of rates, or "generic". By default the target's own
            rates if it gives them all, else generic.
        engine: `auto`, `sparse` or `dense`.
        ask: Expressions in the rates, like `w(q0:Z) + w(q1:Z)`, each of which gets a verdict of its own in `answers`.
            With leakage they may hold `rate(leak 4)` or `sum(seep *)`. A table answers them in each row.
        ranges: Whether to find the least and greatest value that the syndromes allow each rate that is not
            identifiable. This needs one model, and given rates with positive eigenvalues.

    Returns:
        The verdict, which is "identifiable", "not-identifiable" or "undecided", with its evidence.

    Raises:
        InputError: If the target or an option is wrong. `TooLargeError` is the kind for a model past a limit.

    >>> verify("five-qubit", at=0.3)
    <Verification: identifiable, rank 15 of 15>
    >>> shor = verify("shor")
    >>> shor.verdict, shor.rank, shor.logical
    ('not-identifiable', 21, True)
    >>> shor.combinations[0].expression
    'w(q0:Z) + w(q1:Z) + w(q2:Z)'
    >>> verify("toric:L")
    <Theorem: identifiable for all L ≥ 3, and not for L = 2>
    >>> [row.rank for row in verify("surface:3..5").rows]
    [23, 42, 67]
    """
    return cast(Verification, verify_sizes(target, at=at, engine=engine, ask=ask, ranges=ranges, **options))


def verify_sizes(target: Target | None = None, **options: Any) -> Verification | Theorem | VerdictTable:
    """Do what `verify` does, with a return type that admits all three kinds of result.

    Args:
        target: As for `load`. A size may also be a letter, as in "toric:L", or a range, as in "surface:3..7".
        options: The keywords of `verify`. `weight` and `repeat` may be ranges, like "1..3" or range(1, 4).

    Returns:
        A `VerdictTable` if there is any range, a `Theorem` for a letter, and otherwise a `Verification`.

    >>> verify_sizes("steane", weight="1..2")
    <VerdictTable: 1 of 2 rows identifiable>
    """
    if unknown := sorted(options.keys() - VerifyOptions.__optional_keys__):
        raise TypeError(f"verify() got an unexpected keyword argument {unknown[0]!r}")
    options["engine"] = ranks.checked_engine(options.get("engine", "auto"))
    options["ranges"] = as_switch(options.get("ranges"), "ranges")
    refuse_sizes_among_experiments(target)
    if is_table(target, options.get("weight"), options.get("repeat")):
        return tabulate(target, options)
    if has_letter(target):
        return decide_every_size(str(target), options)
    asked = {key: options.pop(key, None) for key in ("at", "engine", "ask", "ranges")}
    return replace(verify_model(load(target, **options), **asked), inputs=files_among(asked["at"]))


# The paper's M, J and J̃ for small models, as exact tables by syndrome.


def syndrome_distribution(
    model: object = None, *, at: Rates | None = None, **options: Unpack[LoadOptions]
) -> dict[str, Fraction]:
    """Compute M(θ), the exact probability of each syndrome of a small model without leakage.

    Args:
        model, options: Any target and its keywords, as for `load`.
        at: One rate for every parameter, or a mapping or file of rates. By default, the target's own rates.

    Returns:
        The probability of each syndrome that the errors span. A key has one digit for each detector, with bit 0
            leftmost.

    >>> syndrome_distribution("repetition:2", noise="x", at=0.1)
    {'0': Fraction(41, 50), '1': Fraction(9, 50)}
    """
    model = load(model, **options)
    refuse_leakage(model, "syndrome_distribution")
    return dict(zip(syndrome_names(model), distribution(model, resolve_point(model, at)), strict=True))


def jacobian(
    model: object = None, *, at: Rates | None = None, logarithmic: bool = False, **options: Unpack[LoadOptions]
) -> dict[str, list[Fraction]]:
    """Compute J = ∂P[S]/∂θ, the exact Jacobian of the syndrome distribution of a small model without leakage.

    Args:
        model, options: Any target and its keywords, as for `load`.
        at: One rate for every parameter, or a mapping or file of rates. By default, the target's own rates.
        logarithmic: Whether to give J̃ = ∂ ln P[S]/∂θ instead, which has rows only where P[S] > 0.

    Returns:
        A row for each syndrome, with the keys of `syndrome_distribution`. Its entries follow the model's `parameters`.

    >>> jacobian("repetition:2", noise="x", at=0.1)["1"]
    [Fraction(4, 5), Fraction(4, 5)]
    """
    model = load(model, **options)
    refuse_leakage(model, "jacobian")
    names, point = syndrome_names(model), resolve_point(model, at)
    rows = score_matrix(model, point) if logarithmic else dict(enumerate(dense_jacobian(model, point)))
    return {names[number]: row for number, row in rows.items()}


def syndrome_names(model: NoiseModel) -> list[str]:
    """Write each syndrome as zeros and ones, in the order of the dense engine's rows."""
    return [(row + ord("0")).tobytes().decode() for row in syndrome_space(model).bits(model)]
