"""Shots in JSON, or as Python and NumPy print them: counts, lists of shots, and records that hold one of those."""

import io
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from qecid.estimator.shots.formats.by_rounds import is_checks_by_rounds
from qecid.estimator.shots.formats.counts import from_strings, note_on_bit_order, repeated, require_bits
from qecid.estimator.shots.formats.layout import Layout, Packed
from qecid.identify import InputError
from qecid.identify.errors import quoted
from qecid.identify.text import decode_text, parse_json, read_all

_KEYS = {
    "D": r"det(ector)?s?|detection_?events|events|syndromes?",
    "L": r"obs|observables?|obs(ervable)?_?flips|logicals?",
    "M": r"meas|measurements?",
    "S": r"sweeps?|sweep_?bits",
}
_ANY_KIND = r"counts|memory|shots|samples|data|results?"
_DEEPEST = 20
REGISTERS = "If each array is one register, join them in the order of a shot's bits, as numpy.hstack does."


def read_json(file: io.BufferedReader, layout: Layout, chunk: int) -> Iterator[Packed]:
    text = decode_text(read_all(file))
    try:
        record = parse_json(text)
    except InputError as error:
        if re.search(r"\.\.\.", text):
            raise InputError("the shots were printed with parts left out (...). Save them with numpy.save.") from None
        try:
            record = parse_json(_printed_as_json(text))
        except InputError:
            raise error from None
    return shots_in_record(record, layout, chunk)


def _printed_as_json(text: str) -> str:
    text = re.sub(r"^\s*(?:\w+ ?= ?)?(?:[\w.]+\((?=[\[{]))?|(?:,\s*dtype=\w+)?\)\s*$", "", text).strip()
    text = text.replace("'", '"').replace("True", "true").replace("False", "false")
    if text.startswith("["):
        text = re.sub(r"""(?<=[]01e."])\s+(?=[\[01tf"])""", ",", re.sub(r"(?<=[01])\.(?![0-9])", "", text))
    # One list a line, without brackets around them all.
    return f"[{text}]" if re.match(r"\[[^][]*\],\[", text) else text


def choose_key(keys: Collection[str], layout: Layout) -> str:
    """The field or array that holds the shots. The others are named in a note."""
    for pattern in (_KEYS[layout.prefix], _ANY_KIND, ".*"):
        found = [key for key in keys if re.fullmatch(pattern, key.lower())]
        if found:
            break
    if len(found) != 1:
        raise InputError(
            f"it is not clear which of {', '.join(map(quoted, list(keys)[:8])) or 'no fields'} holds the "
            f"{layout.describe()}. Keep one. {REGISTERS}"
        )
    if len(keys) > 1:
        others = ", ".join(quoted(key) for key in list(keys)[:9] if key != found[0])
        layout.notes.add(f"The shots are those in {quoted(found[0])}. Not used: {others}.")
    return found[0]


def shots_in_record(record: Any, layout: Layout, chunk: int) -> Iterator[Packed]:
    is_said_to_be_hex = False
    for _ in range(_DEEPEST):
        if isinstance(record, list) and len(record) == 1 and isinstance(record[0], Mapping):
            record = record[0]
        if not isinstance(record, Mapping):
            break
        holders = {str(key): value for key, value in record.items() if isinstance(value, Mapping | list | np.ndarray)}
        if not holders:
            return _counts(_with_hex_marked(record, layout, is_said=is_said_to_be_hex), layout, chunk)
        if others := {str(key): str(value).lower() for key, value in record.items() if str(key) not in holders}:
            layout.notes.add(f"Not used: {', '.join(map(quoted, list(others)[:8]))}.")
            is_said_to_be_hex |= any(value in ("hex", "hexadecimal") for value in others.values())
            if stated := next((key for key, value in others.items() if re.match("big|msb", value)), None):
                layout.notes.add(
                    f"{quoted(stated)} says {quoted(others[stated])}, but the bits were read as said here."
                )
        if list(holders) == list(map(str, range(len(record)))):
            record = list(holders.values())
        else:
            record = holders[choose_key(holders, layout)]
    if not isinstance(record, list | np.ndarray) or any(isinstance(shot, Mapping) for shot in record):
        raise InputError('expected counts like {"0101": 12}, or one list of shots like ["0101", "0000"].')
    return _listed(record, layout, chunk)


def _with_hex_marked(counts: Mapping[Any, Any], layout: Layout, *, is_said: bool) -> Mapping[Any, Any]:
    """Keys are hexadecimal without their 0x if the record says so, or if one of them has a letter."""
    keys = [str(key) for key in counts]
    if not all(re.fullmatch("[0-9a-fA-F]{1,4000}", key) for key in keys):
        return counts
    if is_said or any(not key.isdigit() for key in keys):
        return {f"0x{key}": count for key, count in counts.items()}
    if any(key.strip("01") for key in keys) and min(map(len, keys)) < layout.width:
        raise InputError(
            f"the keys are numbers, decimal or hexadecimal, and not {layout.describe()}. Write them like 0x1a."
        )
    return counts


def _counts(counts: Mapping[Any, Any], layout: Layout, chunk: int) -> Iterator[Packed]:
    is_hex = all(_is_hex(key) for key in counts)
    rows = [(_bits(key, layout, quoted(key)), count, quoted(key)) for key, count in counts.items()]
    return repeated(rows, layout, chunk, as_keys=not is_hex)


def _listed(shots: Any, layout: Layout, chunk: int) -> Iterator[Packed]:
    for start in range(0, len(shots), chunk):
        rows = []
        for number, shot in enumerate(shots[start : start + chunk], start):
            bits = _bits(shot, layout, f"shot {number}")
            require_bits(bits, layout, f"shot {number}")
            if isinstance(shot, str) and not _is_hex(shot):
                layout.notes.add(note_on_bit_order("each string", layout))
                bits = bits[::-1] if layout.reverse_counts else bits
            rows.append(bits)
        yield from_strings(rows, layout)


def _is_hex(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch("0[xX][0-9a-fA-F]+", value) is not None


def _bits(shot: Any, layout: Layout, place: str) -> str:
    if _is_hex(shot):
        layout.notes.add("In hexadecimal, bit 0 is the least significant, as in Qiskit.")
        if (number := int(shot, 16)) >> layout.width:
            raise InputError(
                f"{place}: expected {layout.describe()}, found a hexadecimal number of {number.bit_length()} bits."
            )
        return format(number, f"0{layout.width}b")[::-1]
    if not isinstance(shot, list | tuple | np.ndarray):
        return str(shot).replace(" ", "")
    if len(shot) and isinstance(shot[0], list | np.ndarray):
        parts = [list(part) if isinstance(part, list | np.ndarray) else ["?"] for part in shot]
        if len(set(map(len, parts))) > 1:
            layout.notes.add("The lists of each shot were read one after the other, as its rounds.")
        elif len(parts) * len(parts[0]) == layout.width and is_checks_by_rounds(len(parts), len(parts[0]), layout):
            parts = list(map(list, zip(*parts, strict=True)))
        shot = [bit for part in parts for bit in part]
    return "".join(
        {"True": "1", "False": "0", "1.0": "1", "0.0": "0"}.get(str(bit), str(bit) if len(str(bit)) == 1 else "?")
        for bit in shot
    )
