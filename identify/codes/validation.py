"""Checks that listed operators form a code, and finds those that the list leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qecid.identify import gf2, limits
from qecid.identify.codes.logicals import find_logicals
from qecid.identify.codes.pauli import symplectic_products
from qecid.identify.codes.symplectic import Space
from qecid.identify.errors import InputError
from qecid.identify.text import counted


@dataclass(frozen=True)
class Listed:
    """Rows [X|Z], and a name for each, for messages."""

    rows: gf2.Bits
    places: Sequence[str]

    def __len__(self) -> int:
        return int(self.rows.shape[0])


@dataclass(frozen=True)
class Logicals:
    x: Listed
    z: Listed
    unlabelled: Listed


@dataclass(frozen=True)
class Completed:
    checks: gf2.Bits
    logicals: gf2.Bits
    num_gauge_qubits: int
    notes: list[str]


def completed(checks: Listed, logicals: Logicals, gauge: Listed, k: int | None) -> Completed:
    """`k` is the number of logical qubits, if the source says."""
    if checks.rows.shape[1] == 0 or len(checks) + len(gauge) == 0:
        raise InputError("the check matrix is empty. Give at least one check.")
    given = _joined(logicals.x, logicals.z, logicals.unlabelled)
    _require_commuting(
        checks,
        _joined(checks, given, gauge),
        "Stabilizers must commute with each other and with the logical and gauge operators. Look for a typing error, "
        "or for logical or gauge operators that lack their label.",
    )
    _require_commuting(
        gauge, given, "Give logical operators that commute with every gauge operator, or leave them out."
    )
    check_rows, found, gauge_qubits, notes = checks.rows, None, 0, list[str]()
    if len(gauge):
        check_rows, found, notes = _with_gauge(checks, gauge)
        gauge_qubits = check_rows.shape[1] // 2 - gf2.rank(check_rows) - found.shape[0] // 2
    found = find_logicals(check_rows) if found is None else found
    if not len(given):
        return Completed(check_rows, found, gauge_qubits, notes)
    may_leave_gauge = not len(gauge) and k != found.shape[0] // 2
    chosen, more = _chosen_logicals(logicals, found, may_leave_gauge)
    return Completed(check_rows, chosen, gauge_qubits + (found.shape[0] - chosen.shape[0]) // 2, notes + more)


def require_few_overlaps(rows: gf2.Bits) -> None:
    overlaps = np.bincount(rows.indices, minlength=rows.shape[1]).reshape(2, -1)
    pairs = min(int(overlaps[0] @ overlaps[1]), rows.shape[0] ** 2)
    limits.require(pairs, limits.MATRIX_ENTRIES, "pairs of overlapping checks")


def is_paired(rows: gf2.Bits) -> bool:
    """Whether row i of the upper half anticommutes with row i of the lower half, and no other two do."""
    k = rows.shape[0] // 2
    return gf2.supports(symplectic_products(rows, rows)) == [[(row + k) % (2 * k)] for row in range(2 * k)]


def _joined(*lists: Listed) -> Listed:
    return Listed(gf2.stack(*(listed.rows for listed in lists)), [place for listed in lists for place in listed.places])


def _require_commuting(left: Listed, right: Listed, remedy: str) -> None:
    require_few_overlaps(left.rows)
    clashes = symplectic_products(left.rows, right.rows).tocoo()
    if clashes.nnz:
        raise InputError(f"{left.places[clashes.row[0]]} and {right.places[clashes.col[0]]} anticommute. {remedy}")


def _with_gauge(checks: Listed, gauge: Listed) -> tuple[gf2.Bits, gf2.Bits, list[str]]:
    """The checks, which are the centre of the gauge group unless listed, and the bare logical operators."""
    limits.require(
        len(gauge), limits.PAIRED_OPERATORS, "gauge operators", "List the stabilizers and logical operators."
    )
    space = Space(gauge.rows.shape[1] // 2)
    pairs, centre = space.split(space.vectors(gauge.rows))
    if not len(checks) and not centre:
        raise InputError("the gauge operators leave no stabilizer, so there is no syndrome. Look for a typing error.")
    rows = checks.rows if len(checks) else space.rows(centre)
    fixed = gf2.stack(rows, space.rows(centre))
    found = space.vectors(find_logicals(gf2.stack(fixed, space.rows(first for first, _ in pairs))))
    for pair in pairs:
        found = space.commuting_with(pair, found)
    notes = []
    if not len(checks):
        notes.append(
            f"The checks are {counted(len(centre), 'generator')} of the centre of the gauge group, in no set order."
        )
    elif unmeasured := gf2.rank(fixed) - gf2.rank(rows):
        notes.append(
            f"{counted(unmeasured, 'product')} of gauge operators would commute with all, but only the checks are "
            "measured."
        )
    return rows, space.rows(found), notes


def _chosen_logicals(logicals: Logicals, found: gf2.Bits, may_leave_gauge: bool) -> tuple[gf2.Bits, list[str]]:
    """The given logical operators, X̄ first, with any that they lack."""
    k, given = found.shape[0] // 2, _joined(logicals.x, logicals.z, logicals.unlabelled)
    x, z = _in_x_and_z(logicals)
    rows = gf2.stack(x, z)
    is_independent = gf2.rank(symplectic_products(rows, found)) == len(given)
    if is_independent and x.shape[0] == z.shape[0] == k:
        return rows, [] if is_paired(rows) else ["The logical operators do not anticommute in pairs, and were kept so."]
    whole = min(x.shape[0], z.shape[0])
    expected = [[x.shape[0] + i] if i < whole else [] for i in range(x.shape[0])]
    expected += [[i] if i < whole else [] for i in range(z.shape[0])]
    if not is_independent or gf2.supports(symplectic_products(rows, rows)) != expected:
        raise InputError(
            f"{given.places[0]}: the code has k = {k}, so it takes up to {k} logical X and {k} logical Z "
            "operators that "
            "are independent of the checks and anticommute in pairs. Correct them, or leave them out to have "
            "them found."
        )
    if x.shape[0] == z.shape[0] and may_leave_gauge:
        return rows, [
            f"The checks leave {k} qubits, and logical operators are given for {whole}: the other {k - whole} "
            "were taken "
            "for gauge qubits. Leave out the logical operators if all are logical."
        ]
    limits.require(2 * k, limits.PAIRED_OPERATORS, "logical operators to complete", "Give all of them, or none.")
    note = f"{len(given)} of {2 * k} logical operators were given, and the others found."
    return _completed_pairs(x, z, found), [note]


def _in_x_and_z(logicals: Logicals) -> tuple[gf2.Bits, gf2.Bits]:
    x, z, rest = logicals.x.rows, logicals.z.rows, logicals.unlabelled.rows
    half = rest.shape[0] // 2
    # Lists give the pairs either as X̄_1 … X̄_k Z̄_1 … Z̄_k or as X̄_1 Z̄_1 X̄_2 Z̄_2 …
    for first, second in ((rest[:half], rest[half:]), (rest[0::2], rest[1::2])):
        if rest.shape[0] == 2 * half and is_paired(gf2.stack(first, second)):
            return gf2.stack(x, first), gf2.stack(z, second)
    is_pure_x = np.diff(rest[:, rest.shape[1] // 2 :].indptr) == 0
    return gf2.stack(x, rest[is_pure_x]), gf2.stack(z, rest[~is_pure_x])


def _completed_pairs(x: gf2.Bits, z: gf2.Bits, found: gf2.Bits) -> gf2.Bits:
    space = Space(found.shape[1] // 2)
    xs, zs, pool = space.vectors(x), space.vectors(z), space.vectors(found)
    whole = min(len(xs), len(zs))
    for pair in zip(xs, zs, strict=False):
        pool = space.commuting_with(pair, pool)
    shorter, longer = sorted([xs, zs], key=len)
    shorter += space.partners(longer[whole:], pool)
    for pair in zip(xs[whole:], zs[whole:], strict=True):
        pool = space.commuting_with(pair, pool)
    pairs, _ = space.split(pool)
    return space.rows([*xs, *(first for first, _ in pairs), *zs, *(second for _, second in pairs)])
