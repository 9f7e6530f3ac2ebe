"""Assembles a stabilizer code from the blocks of a file. This is the last step of reading one.

The leading blocks are the checks, or the gauge operators if there are no checks. They fix the number of qubits and the
order of the columns, and all other blocks are read to match. Every block is used in its role, named in a note, or the
cause of a refusal.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from qecid import gf2
from qecid.errors import InputError
from qecid.files.code_files.blocks import Block, Document, unclear_role_error, with_checks_chosen
from qecid.files.code_files.operators import Operators
from qecid.files.code_files.text_blocks import prose_note, refuse_data_in_prose
from qecid.model.codes import Listed, Logicals, StabilizerCode, assemble
from qecid.model.paulis import count_qubits, symplectic_products


@dataclass(frozen=True)
class _ParsedBlock:
    """A block with its operators, as binary rows [X|Z] of shape (rows, 2n)."""

    block: Block
    rows: gf2.Bits


def code_of(document: Document, layout: str | None) -> tuple[StabilizerCode, list[str]]:
    """Return the code that a document describes, and notes on how it was read. `layout` is the user's choice, if
    any.
    """
    try:
        blocks = with_checks_chosen(document)
    except InputError:
        refuse_data_in_prose(document, None)
        raise
    leading = _of_kind(blocks, "checks", "half") or _of_kind(blocks, "gauge")
    operators = Operators(document, blocks, leading, layout)
    refuse_data_in_prose(document, operators.num_qubits)
    parts = _leading_parts(operators, document)
    checks = [] if leading[0].role.kind == "gauge" else _one_list_of_checks(parts, document)
    others = [block for block in blocks if not any(block is known for known in leading)]
    others = _settle_open_roles(others, checks, operators, document)
    checks += [_required(block, operators) for block in _of_kind(others, "checks")]
    gauge = [_required(block, operators) for block in _of_kind(others, "gauge")] if checks else parts
    logicals = _logicals(_of_kind(others, "logical"), operators, document)
    n = operators.num_qubits
    try:
        code, notes = assemble(_listed(checks, n), logicals, _listed(gauge, n), k=document.expected("k"))
    except InputError as error:
        readings = [note for note in document.notes if note.startswith("Read as")]
        raise type(error)(" ".join([str(error), *readings])) from None
    return code, [*prose_note(document), *document.notes, *notes, *_size_notes(code, document)]


def _of_kind(blocks: list[Block], *kinds: str) -> list[Block]:
    return [block for block in blocks if block.role.kind in kinds]


def _listed(parts: list[_ParsedBlock], num_qubits: int) -> Listed:
    """Stack the rows of several parts, and keep each row's place for messages."""
    rows = gf2.stack(gf2.zeros(0, 2 * num_qubits), *(part.rows for part in parts))
    return Listed(rows, [place for part in parts for place in part.block.places])


def _leading_parts(operators: Operators, document: Document) -> list[_ParsedBlock]:
    """Return the leading blocks with their operators, in the order in which they give the syndrome's bits."""
    parts = []
    for block, rows in operators.leading:
        if block.role.kind == "half":
            raise InputError(f"{block.name} is half of a matrix [X|Z]. Give the other half, with the same shape.")
        if rows is not None and rows.shape[1] != 2 * operators.num_qubits:
            raise InputError(
                f"{block.name} has {rows.shape[1] // 2} qubits but other checks have {operators.num_qubits}. "
                "All need one column a qubit."
            )
        # Beside Hx and Hz, H may be the classical code that they were built from.
        may_differ = block.is_plain_numbers and (block.label == "H" or not document.is_text)
        if rows is None and may_differ and _fitting(block, operators) is None:
            document.notes.append(f"{block.name} was not used: its rows do not fit the {operators.num_qubits} qubits.")
        else:
            parts.append(_required(block, operators) if rows is None else _ParsedBlock(block, rows))
    # In a record the order of the keys means nothing, and X checks come first in the syndrome.
    return parts if document.is_text else sorted(parts, key=lambda part: part.block.role.basis == "Z")


def _required(block: Block, operators: Operators) -> _ParsedBlock:
    """Read a block that must fit the code's qubits, and refuse it if it does not."""
    rows = operators.of(block)
    if rows is not None:
        return _ParsedBlock(block, rows)
    if block.paulis:
        count_qubits(block.paulis, block.places)
    raise InputError(
        f"the rows of {block.name} do not fit the {operators.num_qubits} qubits of the first checks. "
        "Give every row the same length, with I for an idle qubit."
    )


def _fitting(block: Block, operators: Operators) -> gf2.Bits | None:
    """Read a block that may hold anything, and return None unless it is operators on the code's qubits."""
    try:
        return operators.of(block)
    except InputError:
        return None


def _one_list_of_checks(parts: list[_ParsedBlock], document: Document) -> list[_ParsedBlock]:
    """Keep one list where a file gives the same checks twice, such as Hx and Hz and also Pauli strings.

    Lists generate the same group if each has the rank of all together. Lists that differ are joined in text, and
    refused in a record.
    """
    families: dict[object, list[_ParsedBlock]] = defaultdict(list)
    for part in parts:
        families["css" if part.block.role.basis else "rows" if len(part.block) == 1 else id(part)].append(part)
    first, *others = families.values()
    if not others:
        return parts
    ranks = {gf2.rank(gf2.stack(*(part.rows for part in family))) for family in (parts, first, *others)}
    names = " and ".join(family[0].block.name for family in others)
    if len(ranks) == 1:
        document.notes.append(f"{names} gives the same code as {first[0].block.name}, and was not used.")
        return first
    if not document.is_text:
        raise InputError(f"{first[0].block.name} and {names} give different checks. Keep one.")
    return parts


def _settle_open_roles(
    blocks: list[Block], checks: list[_ParsedBlock], operators: Operators, document: Document
) -> list[Block]:
    """Give blocks that are labelled X or Z alone a role by how they commute, and note or refuse all other open ones.

    If such blocks commute with the checks, they are the missing half of a CSS code where the checks lack their basis,
    and else logical operators if some anticommute with each other.
    """
    check_rows = _listed(checks, operators.num_qubits).rows
    by_basis = [
        (block, rows) for block in _of_kind(blocks, "basis") if (rows := _fitting(block, operators)) is not None
    ]
    if by_basis and checks:
        rows = gf2.stack(*(rows for _, rows in by_basis))
        bases = {part.block.role.basis for part in checks}
        is_other_half = "" not in bases and bases.isdisjoint(block.role.basis for block, _ in by_basis)
        if not symplectic_products(rows, check_rows).nnz and (is_other_half or symplectic_products(rows, rows).nnz):
            for block, _ in by_basis:
                block.role = replace(block.role, kind="checks" if is_other_half else "logical")
    for block in blocks:
        if block.role.kind in ("checks", "logical", "gauge"):
            continue
        if document.is_text and not block.role.is_explicit and _could_be_checks(block, check_rows, operators):
            raise unclear_role_error(block)
        why = {"destabilizer": "destabilizers are not measured", "other": "it holds no checks"}
        document.notes.append(f"{block.name} was not used: {why.get(block.role.kind, 'its label names no role')}.")
    return blocks


def _could_be_checks(block: Block, checks: gf2.Bits, operators: Operators) -> bool:
    """Whether a block without a role might be more checks, so that skipping it could change the code."""
    if block.label == "G" and block.is_plain_numbers:  # a classical generator matrix
        return False
    rows = _fitting(block, operators)
    if rows is None:
        return (
            bool(block.paulis)
            or not block.label
            or any(len("".join(row.cells)) == operators.num_qubits for row in block.entries)
        )
    return bool((np.diff(symplectic_products(rows, checks).indptr) == 0).any())


def _logicals(blocks: list[Block], operators: Operators, document: Document) -> Logicals:
    """Collect the logical operators as X, Z and unlabelled ones, each in the order of their labels' numbers."""
    parts: dict[str, list[_ParsedBlock]] = {"X": [], "Z": [], "": []}
    for block in blocks:
        if block.is_plain_numbers and not block.role.basis and _fitting(block, operators) is None:
            document.notes.append(f"{block.name} was not used: it does not say whether its rows are X or Z.")
        else:
            parts[block.role.basis].append(_required(block, operators))
    for listed in parts.values():
        if all(part.block.role.number is not None for part in listed):
            listed.sort(key=lambda part: part.block.role.number or 0)
    return Logicals(*(_listed(listed, operators.num_qubits) for listed in parts.values()))


def _size_notes(code: StabilizerCode, document: Document) -> list[str]:
    """Compare the code's n and k with the file's. A field that differs is refused, and prose that differs is noted."""
    found = {"n": code.num_qubits, "k": code.num_logical_qubits}
    for key, value in document.stated.items():
        if found[key] != value:
            raise InputError(
                f"the file says {key} = {value}, but its rows give [[{found['n']},{found['k']}]]. Look for "
                "missing rows "
                "or gauge operators; --layout says how to read a bare matrix."
            )
    if document.mentioned and document.mentioned != found:
        n, k = document.mentioned.values()
        return [f"The text speaks of a [[{n},{k}]] code, but the rows give [[{found['n']},{found['k']}]]."]
    return []
