"""Decides which blocks are the checks, where labels leave that open."""

import re
from dataclasses import replace

from qecid.identify.errors import InputError, quoted
from qecid.identify.formats.code_files.blocks import Block, Document
from qecid.identify.formats.code_files.labels import Role

_HOW_TO_LABEL = "Head each with its role: checks, X checks, Z checks, logical X, logical Z or gauge."


def with_checks_chosen(document: Document) -> list[Block]:
    """The blocks, of which some are now `checks`, unless there are only gauge operators. Others stay open."""
    blocks = _without_stray_numbers(document)
    _refuse_repeats(blocks)
    has_checks = any(block.role.kind == "checks" for block in blocks)
    candidates = [block for block in blocks if block.role.kind in ("none", "likely checks")]
    if has_checks:
        # Rows without any label, before the first heading, belong with the checks.
        chosen = [block for block in blocks[:1] if not block.label and document.is_text]
    else:
        titled = [
            block for block in blocks[:1] if block.role.kind == "unknown" and (document.is_text or len(blocks) == 1)
        ]
        # Beside Hx-like blocks, `A` or `G` is something else.
        with_basis = [block for block in candidates if block.role.basis]
        chosen = with_basis or [*(titled if not candidates or not titled or titled[0].paulis else []), *candidates]
        chosen = chosen or [block for block in blocks if block.role.kind in ("basis", "half")]
        chosen = chosen or [block for block in blocks if block.role.kind == "unknown"][:2]
        _refuse_unclear(chosen, document)
    for block in chosen:
        block.role = replace(block.role, kind="half" if block.role.kind == "half" else "checks")
    if not any(block.role.kind in ("checks", "half", "gauge") for block in blocks):
        found = f" Only {', '.join(block.name for block in blocks[:4])} hold rows." if blocks else ""
        raise InputError(f"no stabilizers found.{found} Write one a line, like XZZXI or [1 0 0 1 0|0 1 1 0 0].")
    return blocks


def unclear(block: Block) -> InputError:
    return InputError(f"it is not clear whether {block.name} holds checks. {_HOW_TO_LABEL} Or start its lines with #.")


def _without_stray_numbers(document: Document) -> list[Block]:
    """A few numbers in a sentence, like `shortening of [1]`, are prose."""
    blocks = []
    for block in document.blocks:
        is_short = len(block) == 1 and block.entries and len("".join(block.entries[0].cells)) < 3
        if document.is_text and block.role.kind == "unknown" and is_short and len(document.blocks) > 1:
            document.prose.append((block.place, block.label))
        else:
            blocks.append(block)
    return blocks


def _refuse_repeats(blocks: list[Block]) -> None:
    first_with: dict[tuple[str, Role], Block] = {}
    for block in blocks:
        is_bracketed = block.role.kind == "checks" and block.rows and not block.rows[0].text
        if block.role.kind in ("checks", "likely checks", "none", "basis") and (len(block) > 1 or is_bracketed):
            earlier = first_with.setdefault((block.label.lower(), block.role), block)
            if earlier is not block:
                raise InputError(
                    f"{earlier.name} and {block.name} are two lists for one role. Keep one code in a file. "
                    f"{_HOW_TO_LABEL}"
                )


def _refuse_unclear(chosen: list[Block], document: Document) -> None:
    matrices = [block for block in chosen if block.is_plain_numbers and not block.role.basis and len(block) > 1]
    unknown = [block for block in chosen if block.role.kind == "unknown"]
    if len(chosen) > 1 and (
        matrices or len(unknown) > 1 or not (document.is_text or all(b.role.basis or len(b) == 1 for b in chosen))
    ):
        names = " and ".join(block.name for block in chosen[:3])
        raise InputError(f"it is not clear which of {names} are the checks. Keep one, or name them Hx and Hz.")
    stems = list(dict.fromkeys(re.sub(r"[\W\d_]", "", block.label).lower() for block in chosen if not block.role.basis))
    if len(stems) > 1:
        labels = ", ".join(quoted(stem) for stem in stems[:6] if stem)
        document.notes.append(f"The rows labelled {labels} were all taken as checks.")
