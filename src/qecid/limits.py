"""The sizes past which a request is refused, or a part of the work is left out.

A limit is checked before the work starts, so that a request which would exhaust memory or run for hours gets a message
with a way that works. The values are round numbers that trade reach against time and memory. docs/limits.md lists them
for users, and benchmarks/limits.py shows what large requests cost.
"""

from qecid.errors import TooLargeError

QUBITS = 500_000
"""Qubits of a code, also after concatenation, or of a circuit."""
QUBITS_WITHOUT_LOGICALS = 50_000
"""Qubits of a code whose logical operators must be found by elimination, or for which a circuit is written."""
PAIRED_OPERATORS = 4000
"""Gauge operators, or logical operators of a code that lists only some. Pairing them compares each with every other."""
MATRIX_ENTRIES = 50_000_000
"""Entries of a matrix in a file, pairs of overlapping checks, or targets of an unrolled detector error model."""
ERRORS = 4_000_000
"""Errors of a model, in all its rounds and experiments together."""
DETECTORS = 4_000_000
"""Detectors of a model, and likewise its observables."""
LISTED_RATES = 500_000
"""Rates past which a verdict leaves out some evidence, with a note. Nothing is refused.

With more rates than this, the ranks that ties would give may be left out. With more rates that cannot be learned, no
cure is looked for, and JSON and pages list only the first products and combinations.
"""
RATES_IN_ALGEBRA = 700_000
"""With `--weight` or `--pairs`, the rates in doubt for anything but the plain verdict.

That means `--ask`, `--ranges`, a certificate, or rates that are zero or near 1/2.
"""
CHANNELS_IN_ALGEBRA = 2_000_000
"""With `--weight` or `--pairs`, the channels that share a rate or a syndrome and so cannot be set aside."""
CIRCUIT_OPERATIONS = 20_000_000
"""Instructions and targets of a circuit, with its loops unrolled."""
UNMERGED_ERRORS = 20_000_000
"""Errors of a circuit's gates before Stim merges those with the same effect. A `DEPOLARIZE2` has 15 for each pair."""
UNMERGED_TARGETS = 100_000_000
"""Detectors and observables that the unmerged errors flip, in total. Simulated shots give an estimate of this."""
TRACKED_DETECTORS = 10_000_000_000
"""Pairs of a measurement and a detector that an error there would flip, all of which Stim's analysis follows."""
TAG_CHARACTERS = 500_000_000
"""Characters of tags, counted once for each error, since every error gets its own copy."""
MEASURED_QUBITS = 30_000
"""Qubits of a circuit whose raw measurements are converted to detection events."""
EXPERIMENTS = 200
"""Experiments in one model."""
DESIGNED_RATES = 4000
"""Rates of a model for which `qecid design` searches for circuits."""
COMPARED_BURSTS = 700
"""Possible bursts of leakage on the qubits that a first test leaves in doubt. Past this the verdict is undecided."""
TABLE_ROWS = 1000
"""Rows of a table of verdicts."""
TABLE_ERRORS = 30_000_000
"""Errors in all rows of a table that has more than 10 rows to verify."""
TORUS_CELLS = 20_000
"""Cells of the largest torus that must be decided for a verdict on every size."""
TORUS_STEPS = 20_000_000
"""Work for a verdict on every size: sizes up to the bounds × errors at a cell × terms of A and B."""
CHANNEL_ERRORS = 4096
"""Errors in one channel of a model file."""
CHANNEL_BITS = 12
"""Independent syndromes in one channel, except at zero rates. A channel with b of them has 2^b eigenvalues."""
ENUMERATED_BITS = 16
"""Independent syndrome bits where all 2^b syndromes are listed, as the dense engine does."""
DENSE_WORDS = 30_000_000
"""Machine words in the dense engine's Jacobian J, whose exact entries may each take several."""
SYMBOLS = 64
"""Rates of a model that is treated symbolically."""
SYMBOLIC_ERRORS = 256
"""Errors of a model that is treated symbolically."""
SYMBOLIC_BITS = 10
"""Independent syndrome bits of a model that is treated symbolically."""
SYMBOLIC_TERMS = 150_000
"""Terms of the polynomials that are written out as sympy expressions."""
EXPANDED_SYMBOLS = 16
"""Symbols in a determinant that does not factor into eigenvalues, and so must be expanded."""
EXPANDED_DEGREE = 200
"""Degree of a determinant that must be expanded."""
EXPANDED_WORK = 500_000_000
"""Products of two terms in one elimination step of a determinant that must be expanded."""
NUMBER_DIGITS = 4000
"""Characters of one number in text. By default Python refuses to convert more than 4,300 digits."""
TEXT_BYTES = 1 << 30
"""Bytes of a file that is read whole, once unpacked (1 GiB). It also bounds the bits between two updates of `track`."""
COUNTED_BYTES = 1 << 32
"""Bytes of the shots that a table of counts stands for (4 GiB)."""
EXACT_BITS = 22
"""Independent detectors for EM on the exact distribution, which holds a probability for each of 2^b syndromes."""
ELIMINATION_WIDTH = 24
"""Detectors in the frontier of variable elimination, together with the observables."""
ELIMINATION_DETECTORS = 20
"""Detectors in the frontier of variable elimination. Each one doubles its table."""
ELIMINATION_ENTRIES = 1 << 27
"""Entries in all tables of variable elimination."""
BLOCK_CHECKS = 14
"""Checks in one block of a concatenated code, for the tree engine."""
TRELLIS_STATES = 200_000
"""States in the trellis of one block of a concatenated code, for the tree engine."""


def require(size: int, limit: int, what: str, remedy: str = "Use a smaller model.") -> None:
    """Raise a TooLargeError if `size` is past `limit`.

    `what` names the things counted, and `remedy` ends the message.
    """
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else "more than 10^18"
        raise TooLargeError(f"too large: {shown} {what}, and the limit is {limit:,}. {remedy}")
