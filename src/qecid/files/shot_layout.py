"""What the bits of a shot are: their kinds, their packing, and their order by rounds."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qecid import limits
from qecid.errors import InputError, quoted
from qecid.model.noise_model import NoiseModel
from qecid.model.rounds import detectors_by_round
from qecid.text import counted, try_parse_number

Packed: TypeAlias = NDArray[np.uint8]
"""One shot a row, eight bits a byte, lowest bit first: Stim's b8."""
_NOUNS = {"D": "detector", "L": "observable", "M": "measurement", "S": "sweep bit"}
_BY_ROUNDS = "Each shot was read as rounds × checks, one round after the other."
# Packed shots that set only the lowest bit of each byte this often would be a great coincidence.
_ONES_TO_RULE_OUT_PACKING = 10
REVERSED = "bit 0 is the rightmost."
FROM_COUNTS = "The shots are counts, which have no order."


class RoundSizes:
    """How many detectors each of a model's rounds has. Few files need to know, so it is found on first use."""

    def __init__(self, model: NoiseModel) -> None:
        self._model = model

    @cached_property
    def sizes(self) -> list[int] | None:
        return detectors_by_round(self._model)

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's workers get the answer, which is far smaller than the model."""
        return {"sizes": self.sizes}


@dataclass(frozen=True)
class Layout:
    """`count` bits of the kind that Stim labels `prefix`, then `appended` observables."""

    prefix: str
    count: int
    appended: int = 0
    could_append: int = 0
    """Observables that the model has but the file was not said to hold."""
    reverse_counts: bool = False
    notes: set[str] = field(default_factory=set)
    """Readers add what the user should know about how the file was read."""
    rounds: "RoundSizes | None" = None

    def round_sizes(self) -> list[int] | None:
        """The number of bits in each round, if that is known."""
        return self.rounds.sizes if self.rounds and not self.appended else None

    @property
    def width(self) -> int:
        return self.count + self.appended

    @property
    def num_bytes(self) -> int:
        return (self.width + 7) // 8

    @property
    def labels(self) -> list[str]:
        return [f"{self.prefix}{bit}" for bit in range(self.count)] + [f"L{bit}" for bit in range(self.appended)]

    def describe(self) -> str:
        bits = counted(self.count, _NOUNS[self.prefix])
        return f"{bits} and {counted(self.appended, 'observable')}" if self.appended else bits

    def hint(self, found: int | None) -> str:
        """The likeliest remedy for shots of `found` bits."""
        if self.prefix == "D" and found in (None, self.width + self.could_append) and not self.appended:
            return "If observables follow the detectors in each shot, add --in-includes-appended-observables."
        if self.appended and found == self.count:
            return "Leave out --in-includes-appended-observables."
        if found and found < self.width and set(self.round_sizes() or ()) == {found}:
            return "If each row is one round, join the rounds of a shot into one row, or save the rows as a .npy array."
        if self.prefix == "D":
            return "Check that the file belongs to this target; raw measurements need --measurements."
        return "Check that the file belongs to this target."


def pack(bits: NDArray[Any]) -> Packed:
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))


def unpack(packed: Packed, width: int) -> NDArray[np.uint8]:
    return np.unpackbits(packed, axis=1, count=width, bitorder="little")


def chunk_size(width: int) -> int:
    """Shots to a chunk: a multiple of 64 that unpacks to at most about 16 MB."""
    return 64 * min(max((1 << 18) // max(width, 1), 1), 1024)


# Arrays that have an axis for the rounds.


def is_checks_by_rounds(first: int, second: int, layout: Layout) -> bool:
    """Whether a shot of shape (first, second) must be transposed before it is flattened. The choice is noted."""
    sizes = layout.round_sizes()
    if min(first, second) == 1:
        return False
    if sizes is None or len(sizes) == 1 or max(sizes) not in (first, second):
        layout.notes.add(f"{_BY_ROUNDS} The target does not confirm that shape, {first} × {second}, so check it.")
        return False
    if second == max(sizes):
        doubt = f" There are {first} of each, so the shape cannot confirm that." if first == second else ""
        layout.notes.add(_BY_ROUNDS + doubt)
        return False
    if min(sizes) != max(sizes):
        raise InputError(
            f"each shot has the shape {first} × {second}, which looks like checks × rounds. But the target's rounds "
            "differ in their detectors, so their order is not clear. Give shots × detectors, in the target's order."
        )
    layout.notes.add(f"Each shot was read as checks × rounds, since the target has {first} checks in {second} rounds.")
    return True


def rows_in_a_shot(shape: Sequence[int], first_rows: NDArray[Any], layout: Layout) -> int:
    """The number of rounds, if this is an array with one row for each round of each shot, as CUDA-QX writes. Else 1."""
    if len(shape) != 2 or shape[1] == layout.width:
        return 1
    sizes = layout.round_sizes()
    if sizes is None or set(sizes) != {shape[1]}:
        return 1
    could_be_packed = first_rows.dtype == np.uint8 and shape[1] == layout.num_bytes
    if could_be_packed and (first_rows.max(initial=0) > 1 or first_rows.sum() < _ONES_TO_RULE_OUT_PACKING):
        return 1
    if shape[0] % len(sizes):
        raise InputError(
            f"each row seems to be one round of {shape[1]} checks, but {shape[0]:,} rows are no whole number of shots "
            f"of {len(sizes)} rounds. Check the number of rounds, and that the file is not cut off."
        )
    layout.notes.add(
        f"Each row was read as one round, and each {len(sizes)} rows in turn as one shot: {shape[0] // len(sizes):,} "
        "shots in all."
    )
    return len(sizes)


# Shots as strings of bits, and counts of them.


def shots_from_counts(
    counts: Iterable[tuple[str, object, str]], layout: Layout, chunk: int, *, as_keys: bool = True
) -> Iterator[Packed]:
    """The shots that (bits, count, place) stand for. Bits written as one key may be reversed."""
    layout.notes.add(FROM_COUNTS)
    if as_keys:
        layout.notes.add(note_on_bit_order("the counts", layout))
    rows, repeats = [], []
    for text, count, place in counts:
        bits = text.replace(" ", "")
        require_bits(bits, layout, place)
        rows.append(bits[::-1] if layout.reverse_counts and as_keys else bits)
        repeats.append(_whole_count(str(count), place, layout))
    limits.require(
        sum(repeats) * layout.num_bytes, limits.COUNTED_BYTES, "bytes of shots in counts", "Use fewer shots."
    )
    packed, ends = from_strings(rows, layout), np.cumsum(repeats)
    for start in range(0, sum(repeats), chunk):
        yield packed[np.searchsorted(ends, np.arange(start, min(start + chunk, ends[-1])), side="right")]


def note_on_bit_order(strings: str, layout: Layout) -> str:
    side = REVERSED if layout.reverse_counts else "bit 0 is the leftmost; --reverse-counts makes it the rightmost."
    return f"In {strings}, {side}"


def _whole_count(text: str, place: str, layout: Layout) -> int:
    if re.fullmatch(r"[1-9][0-9]{0,2}\.000", text):
        raise InputError(f"{place}: the point in {quoted(text)} may mark thousands. Write counts without one.")
    if re.fullmatch(r"[0-9]{1,30}(\.0*)?", text):
        return int(text.partition(".")[0])
    with_exponent = re.fullmatch(r"\+?[0-9]+(?:[.,]([0-9]*))?[eE]\+?([0-9]{1,3})", text)
    number = try_parse_number(text) if with_exponent else None
    if with_exponent is None or number is None or number.denominator != 1:
        raise InputError(f"{place}: a count is a whole number of shots, not {quoted(text)}.")
    if int(with_exponent[2]) > len(with_exponent[1] or ""):
        layout.notes.add(
            "Some counts have an exponent and too few digits to be sure of their last. They were taken as exact."
        )
    return int(number)


def require_bits(bits: str, layout: Layout, place: str) -> None:
    if re.search("[^01]", bits) or not bits:
        raise InputError(f"{place}: expected {layout.describe()} as 0 and 1, found {quoted(bits)}.")
    if len(bits) != layout.width:
        raise InputError(f"{place}: expected {layout.describe()}, found {len(bits)} bits. {layout.hint(len(bits))}")


def from_strings(rows: list[str], layout: Layout) -> Packed:
    return pack(np.frombuffer("".join(rows).encode(), np.uint8).reshape(-1, layout.width) & 1)
