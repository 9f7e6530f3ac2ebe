"""Turns a function with annotated parameters into a click command.

A command is a plain function that returns its exit code. Its docstring is its help, and each parameter that is
`Annotated` with an `Option` or an `Argument` becomes a flag or a positional argument:

    @takes(read_model)
    def count(model: NoiseModel, shots: Annotated[int, Option(metavar="N", help="How many.")] = 100) -> int: ...

A parameter without a default is required, a `bool` is a switch, and a `list` may be repeated. `takes` adds a group of
flags that several commands share. Typer does much the same, but loads pydantic for it, which is a quarter of the time
that a small code takes to verify.
"""

import functools
import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from types import UnionType
from typing import Any, NamedTuple, get_args, get_origin

import click
from click.core import ParameterSource

Command = Callable[..., int]
"""The function behind a command. It returns the exit code."""

HELP_FLAGS = {"help_option_names": ["-h", "--help"]}


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What a flag or a positional argument says of itself, besides its type.

    From these fields, app.py notes flags that have no effect, and outputs.py checks every path before the work starts.
    """

    metavar: str | None = None
    help: str | None = None
    reads: Callable[[str], bool] | None = None
    """If the value may name a file to read, the test of whether a given value does."""
    writes: bool = False
    """Whether its value is the path of a file to write."""
    updates: str | None = None
    """The flag whose file this output may replace, since it holds a newer version of the same thing."""
    for_each: bool = False
    """Whether this output may be given once for each experiment. The command then calls `Outputs.for_each`."""
    prints: bool = False
    """Whether it takes standard output for itself."""
    needs: str | None = None
    """The flag without which this one does nothing."""
    unused_with: tuple[str, ...] = ()
    """The flags beside which this one does nothing."""


@dataclass(frozen=True)
class Option(Declaration):
    """The declaration of a flag. `min` and `max` bound a whole number."""

    flag: str | None = None
    """The flag's spelling. By default it is the parameter's name, and for a `bool` also that name after `no-`."""
    _: KW_ONLY
    min: int | None = None
    max: int | None = None
    takes_range: bool = False
    """Whether a whole number may be text like `1..3` instead."""


@dataclass(frozen=True)
class Argument(Declaration):
    """The declaration of a positional argument."""


class Flag(NamedTuple):
    """A flag or a positional argument of the command line that is being run."""

    name: str
    """The name by which messages call it, like `--in` or `TARGET`."""
    declaration: Declaration
    value: Any
    """What the user gave, or the default."""
    is_given: bool
    earlier: Sequence[Any] = ()
    """If a flag that takes one value was repeated, the values before the last."""

    def note_on_overridden(self) -> str | None:
        """Say that only the last value counts, if an earlier one differs from it."""
        for other in self.earlier:
            if other != self.value:
                return f"{self.name} takes one value, so only the last, {self.value}, is used, and not {other}."
        return None


Runner = Callable[[Command, dict[str, Flag]], int]
"""A function that calls a command with its flags, keyed by their parameters' names, and returns the exit code."""


def as_command(function: Command, run: Runner) -> click.Command:
    """Make a click command with a flag for each `Annotated` parameter of `function`.

    The command hands its parsed flags to `run`, which must supply any parameters that are not annotated.
    """
    parameters = [one for one in inspect.signature(function).parameters.values() if get_args(one.annotation)]

    def with_flags(**values: Any) -> int:
        return run(function, {one.name: _flag(one, values[one.name]) for one in parameters})

    declared = list(map(_for_click, parameters))
    return click.Command(function.__name__, HELP_FLAGS, with_flags, declared, help=inspect.getdoc(function))


def _type_and_declaration(parameter: inspect.Parameter) -> tuple[Any, Declaration]:
    """Split `Annotated[T | None, declaration]` into T and the declaration."""
    kind, declaration = get_args(parameter.annotation)
    return get_args(kind)[0] if isinstance(kind, UnionType) else kind, declaration


def _name_of(parameter: inspect.Parameter, declaration: Declaration) -> str:
    """Return the name that users see, like `--tie-by` or `TARGET`."""
    if isinstance(declaration, Option):
        return declaration.flag or f"--{parameter.name.replace('_', '-')}"
    return declaration.metavar or parameter.name


def _for_click(parameter: inspect.Parameter) -> click.Parameter:
    """Translate one annotated parameter into click's option or argument."""
    kind, how = _type_and_declaration(parameter)
    name, is_required = _name_of(parameter, how), parameter.default is parameter.empty
    settings: dict[str, Any] = {"metavar": how.metavar, "help": how.help, "required": is_required}
    if not isinstance(how, Option):
        return click.Argument([parameter.name], nargs=-1 if get_origin(kind) is list else 1, **settings)
    if kind is bool:
        spellings = how.flag or f"{name}/--no-{name[2:]}"
        return click.Option([spellings, parameter.name], is_flag=True, default=False, **settings)
    if not is_required and parameter.default is not None:
        settings["default"] = (parameter.default,)
    # Every value is collected, so that one which a later one overrides can be reported.
    converter = {int: _WholeNumber(how), float: click.FLOAT}.get(kind, click.STRING)
    return click.Option([name, parameter.name], type=converter, multiple=True, show_default=True, **settings)


def _flag(parameter: inspect.Parameter, parsed: Any) -> Flag:
    """Make the `Flag` for what click parsed. Of several values for a flag that takes one, the last counts."""
    kind, how = _type_and_declaration(parameter)
    name, source = _name_of(parameter, how), click.get_current_context().get_parameter_source(parameter.name)
    is_given = source is ParameterSource.COMMANDLINE and bool(parsed)
    if not isinstance(parsed, tuple):
        return Flag(name, how, parsed, is_given)
    if get_origin(kind) is list:
        return Flag(name, how, list(parsed) or None, is_given)
    last = parsed[-1] if parsed else None
    return Flag(name, how, last, is_given, parsed[:-1])


class _WholeNumber(click.ParamType[int | str]):
    """A whole number, which may also be written `1000.0`, as a script writes a count that it has computed."""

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
    """Give a command groups of shared flags.

    The parameters of each reader become flags of the command. When it runs, each reader is called with its own flags,
    and the results are the command's first arguments, in order. A reader that returns None only acts, and fills no
    argument.
    """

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
