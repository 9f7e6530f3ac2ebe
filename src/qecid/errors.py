"""The exceptions for input that qecid cannot use, and helpers that check arguments and word the messages."""

import difflib
import importlib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, cast


class InputError(ValueError):
    """The input cannot be used. This is a `ValueError`, whose message names the place, the cause and the remedy.

    >>> from qecid import InputError, load
    >>> try:
    ...     load("surface:1")
    ... except InputError as error:
    ...     print(error)
    'surface:1': D must be at least 2.
    """


class TooLargeError(InputError):
    """A request is past one of the limits in docs/limits.md. This is an `InputError`.

    The message gives the size, the limit, and a way that works.

    >>> from qecid import TooLargeError, load
    >>> try:
    ...     load("surface:1000")
    ... except TooLargeError as error:
    ...     print(error)
    'surface:1000': too large: 1,000,000 qubits, and the limit is 500,000. Use a smaller D.
    """


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(module: str, extra: str) -> Any:
    """Import and return the optional dependency `module`, or raise an error that says how to install `extra`."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f'this needs {package}. Install it with `pip install {package}`, or `pip install ".[{extra}]"` in a clone.'
        ) from None


@contextmanager
def at_place(place: str) -> Iterator[None]:
    """Put `place`, such as a file and line, before the message of any InputError raised inside the block."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}" if place else str(error)) from None


def as_switch(value: object, name: str, hint: str = "") -> bool:
    """Read the value of the keyword `name`, which is on or off.

    A number or text there was probably meant to say more, so it gets a warning that ends with `hint`.
    """
    if value not in (None, False, True):
        warn(f"{name}={value!r} is taken as {bool(value)}, since {name} is only on or off.{hint}")
    return bool(value)


def as_count(value: object, name: str) -> int:
    """Return `value` as a whole number of at least 1, or raise an InputError about the option `name`."""
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or (count := int(cast(int, value))) < 1:
        is_range = isinstance(value, range) or (isinstance(value, str) and ".." in value)
        hint = " Only verify takes a range." if is_range else ""
        raise InputError(f"{name} takes a whole number, at least 1, not {quoted(value)}.{hint}")
    return count


def warn(text: str) -> None:
    """Issue a Python warning that points at the line of the user's program that called qecid."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("qecid."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, stacklevel=level)


def quoted(text: object) -> str:
    """Put a user's text in quotes for a message, cut to 60 characters."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")


def did_you_mean(word: str, names: Iterable[str]) -> str:
    """Return a sentence that offers the one of `names` nearest to `word`, or "" if there are no names."""
    by_lower_case = {name.lower(): name for name in names}
    word = word.lower()[:200]
    # difflib is slow on a million names, so it sees only those that share most letters with the word.
    letters = set(word)
    likely = sorted(by_lower_case, key=lambda name: len(letters ^ set(name)) + abs(len(name) - len(word)))[:2000]
    nearest = difflib.get_close_matches(word, likely, n=1, cutoff=0)
    return f"Did you mean {quoted(by_lower_case[nearest[0]])}?" if nearest else ""


def one_of(value: str, choices: Iterable[str], what: str) -> str:
    """Return `value` in lower case if it is among `choices`. Otherwise raise an InputError about an unknown `what`."""
    choices = list(choices)
    value = str(value).lower()
    if value not in choices:
        raise InputError(
            f"unknown {what} {quoted(value)}. {did_you_mean(value, choices)} Choices: {', '.join(choices)}."
        )
    return value
