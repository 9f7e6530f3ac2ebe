"""Logical operators from the standard form of a stabilizer matrix (Gottesman's thesis, section 4.1)."""

from qecid.identify import gf2, limits


def find_logicals(stabilizers: gf2.Bits) -> gf2.Bits:
    """Rows X̄_1 … X̄_k, Z̄_1 … Z̄_k for commuting, possibly redundant, rows [X|Z]."""
    n = stabilizers.shape[1] // 2
    limits.require(
        n,
        limits.QUBITS_WITHOUT_LOGICALS,
        "qubits in a code given by its checks",
        "Use a built-in family or a .dem file.",
    )
    # The X half takes the high bits, so that elimination finds the X pivots first.
    basis = gf2.Basis(gf2.pack((column + n) % (2 * n) for column in row) for row in gf2.supports(stabilizers))
    x_pivots = {bit - n for bit in basis.rows if bit >= n}
    other_bits = ~gf2.pack(x_pivots)
    standard_form = gf2.Basis(row & other_bits for row in basis.rows.values()).reduced_rows()

    free = [qubit for qubit in range(n) if qubit not in x_pivots and qubit not in standard_form]
    logical_x = {qubit: [qubit] for qubit in free}
    logical_z = {qubit: [n + qubit] for qubit in free}
    free_bits = gf2.pack(free) * ((1 << n) + 1)
    for pivot, row in standard_form.items():
        # A Z pivot is answered by an X on its qubit and an X pivot by a Z: in [X|Z] order, column `pivot`.
        for bit in gf2.ones(row & free_bits):
            (logical_z[bit - n] if bit >= n else logical_x[bit]).append(pivot)
    return gf2.from_supports([*logical_x.values(), *logical_z.values()], 2 * n)
