"""Turns a function with annotated parameters into a click command.

Typer does the same, but loads pydantic for it, which is a quarter of the time that a small code takes to verify.
"""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from types import UnionType
from typing import Any, get_args, get_origin

import click

Command = Callable[..., int]
"""Returns the exit code."""

HELP_FLAGS = {"help_option_names": ["-h", "--help"]}


@dataclass(frozen=True)
class Option:
    flag: str | None = None
    """By default the parameter's name, and for a `bool` also that name after `no-`."""
    _: KW_ONLY
    metavar: str | None = None
    help: str | None = None
    min: int | None = None
    max: int | None = None
    takes_range: bool = False
    """Whether a whole number may be text like `1..3` instead."""


@dataclass(frozen=True, kw_only=True)
class Argument:
    metavar: str
    help: str | None = None


def as_command(function: Command) -> click.Command:
    parameters = [_declared(parameter) for parameter in inspect.signature(function).parameters.values()]
    return click.Command(function.__name__, HELP_FLAGS, function, parameters, help=inspect.getdoc(function))


def _declared(parameter: inspect.Parameter) -> click.Parameter:
    kind, how = get_args(parameter.annotation)
    if isinstance(kind, UnionType):
        kind, _ = get_args(kind)
    is_list, is_required = get_origin(kind) is list, parameter.default is parameter.empty
    settings: dict[str, Any] = {"metavar": how.metavar, "help": how.help, "required": is_required}
    if is_list:
        settings["callback"] = lambda _context, _parameter, values: list(values) or None
    elif not is_required:
        settings["default"] = parameter.default
    if isinstance(how, Argument):
        return click.Argument([parameter.name], nargs=-1 if is_list else 1, **settings)
    name = parameter.name.replace("_", "-")
    if kind is bool:
        return click.Option([how.flag or f"--{name}/--no-{name}", parameter.name], is_flag=True, **settings)
    converter = {int: _WholeNumber(how), float: click.FLOAT}.get(kind, click.STRING)
    flags = [how.flag or f"--{name}", parameter.name]
    return click.Option(flags, type=converter, multiple=is_list, show_default=True, **settings)


class _WholeNumber(click.ParamType[int | str]):
    """Also `1000.0`, as a script writes a count that it has computed."""

    name = "whole number"

    def __init__(self, option: Option) -> None:
        self._range, self._takes_range = click.IntRange(option.min, option.max), option.takes_range

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int | str:
        if self._takes_range and ".." in str(value):
            return str(value)
        try:
            number = int(re.sub(r"\.0+\s*$", "", str(value)))
        except ValueError:
            self.fail(f"{value!r} is not a whole number.", param, ctx)
        return self._range.convert(number, param, ctx)


def takes(*readers: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replaces a command's first parameters by the arguments of `readers`, which compute them or only act."""

    def decorate(command: Command) -> Command:
        groups = [inspect.signature(reader).parameters for reader in readers]
        computed = sum(inspect.signature(reader).return_annotation is not None for reader in readers)
        rest = list(inspect.signature(command).parameters.values())[computed:]

        @functools.wraps(command)
        def with_readers(**arguments: Any) -> int:
            taken = [{name: arguments.pop(name) for name in group} for group in groups]
            values = [reader(**given) for reader, given in zip(readers, taken, strict=True)]
            return command(*(value for value in values if value is not None), **arguments)

        everything = [*(parameter for group in groups for parameter in group.values()), *rest]
        parameters = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in everything]
        with_readers.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return with_readers

    return decorate
