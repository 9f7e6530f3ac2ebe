"""JSON, read exactly."""

import json
from typing import Any

from qecid.identify.errors import InputError, quoted


def parse_json(text: str) -> Any:
    """JSON with its decimals kept as text, so that they can be read exactly, and no key given twice."""
    try:
        return json.loads(text, parse_float=str, parse_constant=str, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}.") from None


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"{quoted(key)} is given twice. Keep one.")
        table[key] = value
    return table
