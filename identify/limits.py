"""Sizes past which a request is refused before any work starts. docs/limits.md explains each."""

from qecid.identify.errors import TooLargeError

QUBITS = 500_000
QUBITS_WITHOUT_LOGICALS = 50_000
PAIRED_OPERATORS = 4000
MATRIX_ENTRIES = 50_000_000
ERRORS = 4_000_000
DETECTORS = 4_000_000
CIRCUIT_OPERATIONS = 20_000_000
UNMERGED_ERRORS = 20_000_000
UNMERGED_TARGETS = 100_000_000
TRACKED_DETECTORS = 10_000_000_000
TAG_CHARACTERS = 500_000_000
MEASURED_QUBITS = 30_000
EXPERIMENTS = 200
DESIGNED_RATES = 4000
COMPARED_BURSTS = 700
TABLE_ROWS = 1000
TABLE_ERRORS = 1_000_000
TORUS_CELLS = 20_000
TORUS_STEPS = 20_000_000
CHANNEL_ERRORS = 4096
CHANNEL_BITS = 12
ENUMERATED_BITS = 16
DENSE_WORDS = 30_000_000
SYMBOLS = 64
SYMBOLIC_ERRORS = 256
SYMBOLIC_BITS = 10
SYMBOLIC_TERMS = 150_000
EXPANDED_SYMBOLS = 16
EXPANDED_DEGREE = 200
EXPANDED_WORK = 500_000_000
NUMBER_DIGITS = 4000
TEXT_BYTES = 1 << 30
COUNTED_BYTES = 1 << 32
EXACT_BITS = 22
SWEEP_WIDTH = 24
SWEEP_DETECTORS = 20
SWEEP_ENTRIES = 1 << 27
BLOCK_CHECKS = 14
TRELLIS_STATES = 200_000


def require(size: int, limit: int, what: str, remedy: str = "Use a smaller model.") -> None:
    """Refuses `size` of `what` if it is past `limit`."""
    if size > limit:
        shown = f"{size:,}" if size < 10**18 else "more than 10^18"
        raise TooLargeError(f"too large: {shown} {what}, and the limit is {limit:,}. {remedy}")
