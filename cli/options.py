"""The arguments that several commands share."""

import functools
import inspect
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Annotated, Any

from typer import Argument, Option

from qecid.identify import InputError, NoiseModel, load
from qecid.identify.errors import quoted
from qecid.identify.formats.output import replacing

_TARGET = "What to analyse"

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
At = Annotated[
    str | None,
    Option(metavar="RATES", help="One number for every rate, or a JSON, CSV or .dem file. Default: the target's own."),
]


def read_model(
    target: Annotated[
        str | None,
        Argument(metavar="TARGET", help="A built-in code (see `qecid codes`), or a code, .toml, .dem or .stim file."),
    ] = None,
    hx: Annotated[str | None, Option(metavar="FILE", help="X checks of a CSS code.", rich_help_panel=_TARGET)] = None,
    hz: Annotated[str | None, Option(metavar="FILE", help="Z checks of a CSS code.", rich_help_panel=_TARGET)] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="For codes: pauli (default), depolarizing, xz, x or z. For circuits: gates.",
            rich_help_panel=_TARGET,
        ),
    ] = None,
    measurement_noise: Annotated[
        bool, Option("--measurement-noise", help="Add a flip on each syndrome bit.", rich_help_panel=_TARGET)
    ] = False,
    levels: Annotated[int, Option(metavar="N", help="Concatenate the code N deep.", rich_help_panel=_TARGET)] = 1,
    tie: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PATTERN", help="Give rates one value, like 'z=q*:Z'. Repeatable.", rich_help_panel=_TARGET
        ),
    ] = None,
    alist_order: Annotated[
        str | None, Option(metavar="ORDER", help="checks-first or qubits-first.", rich_help_panel=_TARGET)
    ] = None,
) -> NoiseModel:
    ties: dict[str, list[str]] = {}
    for text in tie or []:
        name, _, patterns = text.partition("=")
        if not name or not patterns:
            raise InputError(
                f"--tie takes a new name and patterns, like 'z=q*:Z' or 'z=q0:Z,q1:Z', not {quoted(text)}."
            )
        ties.setdefault(name.strip(), []).extend(pattern.strip() for pattern in patterns.split(","))
    return load(
        target,
        hx=hx,
        hz=hz,
        noise=noise,
        measurement_noise=measurement_noise,
        levels=levels,
        ties=ties,
        alist_order=alist_order,
    )


def open_output(stack: ExitStack, path: str | None) -> IO[bytes] | None:
    """Opened before the work, so that a bad path fails at once; in place only when `stack` closes without error."""
    return None if path is None else stack.enter_context(replacing(path))


def takes_target(command: Callable[..., int]) -> Callable[..., int]:
    """Replaces the command's first parameter, a model, by the arguments of `read_model`."""
    shared = inspect.signature(read_model).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def with_target(**arguments: Any) -> int:
        return command(read_model(**{name: arguments.pop(name) for name in shared}), **arguments)

    parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in (*shared.values(), *own)]
    with_target.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_target.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_target
