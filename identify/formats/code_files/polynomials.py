"""Files that hold a bicycle code's polynomials, which are given as a target instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qecid.identify.codes import SPELLING, parse_polynomial, polynomial_text
from qecid.identify.errors import InputError

_SIZE = r"""(?i)(?<![a-z])(?:{})["']?\s*[=:]\s*([0-9]+)"""
_BOTH_SIZES = r"(?i)(?<![a-z])(?:l|ell)\s*,\s*m\)?\s*=\s*\(?([0-9]+)\s*,\s*([0-9]+)"
_VALUE = r"""(?i)(?<![a-z]){}(?:\(x, ?y\)|_?poly\w*)?["']?\s*[=:]\s*["'$]?(\[[^]]*\]|[^\n,;"'$#]+)"""
_SUM_OF_POWERS = r"(?<![A-Za-z])[xy](?:\^|\*\*)?\{?[0-9²³]*\}?\s*\+\s*[xy](?![a-w])"


@contextmanager
def pointing_polynomials_to_their_target(data: bytes) -> Iterator[None]:
    """Around a reader, whose refusal would name another cause."""
    try:
        yield
    except InputError:
        text = data[:10_000].decode(errors="replace").replace("\0", "")
        text = re.sub("(?m)^[#%].*", "", text)
        sizes, (a, b) = _sizes(text), (re.search(_VALUE.format(letter), text) for letter in "AB")
        are_exponents = sizes and a and b and all(re.fullmatch(r"\[[0-9, ]+\]", value[1]) for value in (a, b))
        if not are_exponents and not re.search(_SUM_OF_POWERS, text):
            raise
        spelling = f"like {SPELLING}"
        with suppress(InputError):
            if sizes and a and b:
                polynomials = [polynomial_text(parse_polynomial(value[1], "")) for value in (a, b)]
                spelling = f"here bicycle:{','.join(sizes)}:{':'.join(polynomials)}"
        raise InputError(
            "this looks like the polynomials of a bivariate bicycle code, which are not read from a file. "
            f"Give them as the target bicycle:L,M:A:B, {spelling}"
        ) from None


def _sizes(text: str) -> tuple[str, ...]:
    if both := re.search(_BOTH_SIZES, text):
        return both.groups()
    first, second = (re.search(_SIZE.format(names), text) for names in ("l|ell", "m"))
    return (first[1], second[1]) if first and second else ()
