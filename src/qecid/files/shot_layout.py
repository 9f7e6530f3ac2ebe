"""What the bits of a shot are, how they are packed, and how they are ordered by rounds.

Every reader of shots is given a `ShotLayout`, which says how many bits of what kind to expect, and returns `Packed`
arrays. This module also has what several readers share: telling the axes of an array by the model's rounds, and
turning strings of bits, with their counts, into shots.
"""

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
"""Shots as an array of shape (shots, bytes), with eight bits a byte and the lowest bit first, as in Stim's b8."""
_NOUNS = {"D": "detector", "L": "observable", "M": "measurement", "S": "sweep bit"}
_BY_ROUNDS = "Each shot was read as rounds × checks, one round after the other."
# Packed shots that set only the lowest bit of each byte this often would be a great coincidence.
_ONES_TO_RULE_OUT_PACKING = 10
REVERSED = "bit 0 is the rightmost."
"""The end of the note which says that strings of bits were reversed."""
FROM_COUNTS = "The shots are counts, which have no order."
"""The note which says that shots came from counts. Anything that depends on their order looks for it."""


class RoundSizes:
    """The number of detectors in each round of a model. Few files need this, so it is found on first use."""

    def __init__(self, model: NoiseModel) -> None:
        self._model = model

    @cached_property
    def sizes(self) -> list[int] | None:
        """One number for each round, or None if the model's rounds are not known."""
        return detectors_by_round(self._model)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle only the answer for a cluster's workers, since it is far smaller than the model."""
        return {"sizes": self.sizes}


@dataclass(frozen=True)
class ShotLayout:
    """The bits of one shot: `count` bits of one kind, and then `appended` observables."""

    prefix: str
    """The kind of bit: Stim's D for detectors, L for observables or M for measurements, or S for sweep bits."""
    count: int
    appended: int = 0
    could_append: int = 0
    """The number of observables that the model has but the file was not said to hold. It serves to explain a misfit."""
    reverse_counts: bool = False
    """Whether bit 0 is the rightmost in counts and in lists of strings."""
    notes: set[str] = field(default_factory=set)
    """Readers add here what the user should know about how the file was read."""
    rounds: "RoundSizes | None" = None

    def round_sizes(self) -> list[int] | None:
        """Return the number of bits in each round, or None if that is unknown or observables are appended."""
        return self.rounds.sizes if self.rounds and not self.appended else None

    @property
    def width(self) -> int:
        """The number of bits in a shot."""
        return self.count + self.appended

    @property
    def num_bytes(self) -> int:
        """The number of bytes in a packed shot."""
        return (self.width + 7) // 8

    @property
    def labels(self) -> list[str]:
        """The name of each bit, like D0, D1, L0."""
        return [f"{self.prefix}{bit}" for bit in range(self.count)] + [f"L{bit}" for bit in range(self.appended)]

    def describe(self) -> str:
        """Say what a shot holds, like "24 detectors and 1 observable"."""
        bits = counted(self.count, _NOUNS[self.prefix])
        return f"{bits} and {counted(self.appended, 'observable')}" if self.appended else bits

    def hint(self, found: int | None) -> str:
        """Return the likeliest remedy for shots that have `found` bits, or an unknown wrong number if that is None."""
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
    """Pack bits of shape (shots, width) into bytes of shape (shots, ceil(width / 8))."""
    return np.ascontiguousarray(np.packbits(bits, axis=1, bitorder="little"))


def unpack(packed: Packed, width: int) -> NDArray[np.uint8]:
    """Unpack shots into zeros and ones of shape (shots, width)."""
    return np.unpackbits(packed, axis=1, count=width, bitorder="little")


def chunk_size(width: int) -> int:
    """Return the number of shots in a chunk, for shots of `width` bits.

    It is a multiple of 64, from 64 to 65,536, that unpacks to at most about 16 MB where that is possible.
    """
    return 64 * min(max((1 << 18) // max(width, 1), 1), 1024)


# Arrays that have an axis for the rounds.


def is_checks_by_rounds(first: int, second: int, layout: ShotLayout) -> bool:
    """Whether a shot of shape (first, second) is checks × rounds, and must be transposed before it is flattened.

    The model's own rounds decide, and rounds × checks is taken where they cannot. The choice is added to the notes.
    """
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


def rows_in_a_shot(shape: Sequence[int], first_rows: NDArray[Any], layout: ShotLayout) -> int:
    """Return how many rows of an array of this `shape` make one shot.

    That is the number of rounds if the array has a row for each round of each shot, as CUDA-QX writes it, and otherwise
    1. `first_rows` tell such an array from packed shots of the same shape.
    """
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
    counts: Iterable[tuple[str, object, str]], layout: ShotLayout, chunk: int, *, as_keys: bool = True
) -> Iterator[Packed]:
    """Expand counts into packed shots, in chunks of `chunk`.

    Each item of `counts` is a string of bits, how often it came, and its place for messages. `as_keys` says that each
    string was written in one piece, so that `layout.reverse_counts` applies to it.
    """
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


def note_on_bit_order(strings: str, layout: ShotLayout) -> str:
    """Return the note on which end is bit 0. `strings` names them, like "the counts"."""
    side = REVERSED if layout.reverse_counts else "bit 0 is the leftmost; --reverse-counts makes it the rightmost."
    return f"In {strings}, {side}"


def _whole_count(text: str, place: str, layout: ShotLayout) -> int:
    """Read a count, which may be written like `12`, `12.0` or `9.460E+03`."""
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


def require_bits(bits: str, layout: ShotLayout, place: str) -> None:
    """Refuse a string unless it is exactly one shot's zeros and ones. `place` names it in the message."""
    if re.search("[^01]", bits) or not bits:
        raise InputError(f"{place}: expected {layout.describe()} as 0 and 1, found {quoted(bits)}.")
    if len(bits) != layout.width:
        raise InputError(f"{place}: expected {layout.describe()}, found {len(bits)} bits. {layout.hint(len(bits))}")


def from_strings(rows: list[str], layout: ShotLayout) -> Packed:
    """Pack strings of zeros and ones, which must each have the layout's width."""
    return pack(np.frombuffer("".join(rows).encode(), np.uint8).reshape(-1, layout.width) & 1)


def with_padding_checked(rows: Packed, layout: ShotLayout, first_shot: int) -> Packed:
    """Return packed shots, after refusing any with a bit set past its width. `first_shot` numbers them in messages."""
    padding = rows[:, -1] >> (layout.width % 8) if layout.width % 8 else np.zeros(1, np.uint8)
    if padding.any():
        shot = int(np.flatnonzero(padding)[0])
        found = layout.width + int(padding[shot]).bit_length()
        raise InputError(
            f"shot {first_shot + shot}: expected {layout.describe()}, found at least {found} bits, as a padding bit is "
            f"set. {layout.hint(None)}"
        )
    return rows
