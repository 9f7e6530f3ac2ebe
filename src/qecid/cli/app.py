"""Puts the commands together, and runs one command line.

To add a command, write it as parsing.py describes and list it in `COMMANDS_BY_PURPOSE`. `run` then gives it what all
commands share: its paths are checked before it starts, flags without effect are noted, and bad input ends in one line
on standard error and exit code 2.
"""

import inspect
import re
from collections.abc import Collection, Iterator

import click

import qecid
from qecid.cli import exits, terminal
from qecid.cli.learning import decode, estimate, predict, reproduce, track
from qecid.cli.outputs import opened_outputs
from qecid.cli.parsing import HELP_FLAGS, Command, Flag, as_command
from qecid.cli.preparing import circuit, design, plan, sample
from qecid.cli.terminal import showing_progress
from qecid.cli.verifying import check, codes, prove, symbolic, verify
from qecid.errors import InputError, MissingExtraError

COMMANDS_BY_PURPOSE: dict[str, list[Command]] = {
    "Find out what can be learned": [verify, check, symbolic, codes],
    "Prepare an experiment": [circuit, design, plan, sample],
    "Learn from shots": [estimate, track],
    "Count and predict logical errors": [decode, predict],
    "Follow the paper": [prove, reproduce],
}
"""Every command, under the heading that `qecid --help` lists it by."""


def run(program: str, arguments: list[str]) -> int:
    """Run one command line, and return its exit code.

    `program` is "qecid", whose first argument names a command. Any other program is the command `verify` by itself.
    """
    terminal.spell_out_what_cannot_be_encoded()
    if arguments == ["--version"]:
        terminal.show(f"qecid {qecid.__version__}")
        return exits.DONE
    command = _group_for(arguments) if program == "qecid" else as_command(verify, _run_command)
    try:
        # Not `command.main`: it would turn a closed pipe into exit code 1, which is a verdict.
        with command.make_context(program, [_with_hyphens(word) for word in arguments]) as context, showing_progress():
            return int(command.invoke(context))
    except click.exceptions.Exit as done:
        return done.exit_code
    except (InputError, MissingExtraError) as error:
        terminal.tell(f"error: {error}")
    except click.ClickException as error:
        terminal.tell(f"error: {error.format_message()} See `{program} --help`.")
    return exits.BAD_INPUT


def _run_command(command: Command, flags: dict[str, Flag]) -> int:
    """Call a command with its flags' values, and with its opened files if it has a parameter `outputs`.

    Every command runs through here, so none can skip the check of its paths or the notes on its flags.
    """
    arguments = {name: flag.value for name, flag in flags.items()}
    with opened_outputs(flags.values()) as outputs:
        terminal.tell_remarks(_notes_on_unused(flags.values()), ())
        if "outputs" in inspect.signature(command).parameters:
            arguments["outputs"] = outputs
        exit_code = command(**arguments)
    return outputs.exit_code or exit_code


def _notes_on_unused(flags: Collection[Flag]) -> Iterator[str]:
    """Yield a note for each flag that has no effect because of other flags.

    Flags whose effect depends on the model or the shots get their notes in the command's result instead.
    """
    given = {flag.name for flag in flags if flag.is_given}
    for flag in flags:
        name, declaration, is_given = flag.name, flag.declaration, flag.is_given
        if not declaration.for_each and (note := flag.note_on_overridden()):
            yield note
        if is_given and declaration.needs and declaration.needs not in given:
            yield f"{name} is not used without {declaration.needs}."
        elif is_given and (rivals := given.intersection(declaration.unused_with)):
            yield f"{name} is not used beside {min(rivals)}."


def _group_for(arguments: list[str]) -> click.Group:
    """Make the click group. It holds only the command that is named, if one is, since declaring all would be slow."""
    every = [command for commands in COMMANDS_BY_PURPOSE.values() for command in commands]
    named = [command for command in every if [command.__name__] == arguments[:1]]
    return _ByPurpose(
        commands=[as_command(command, _run_command) for command in named or every],
        help="Can a code's or circuit's error rates be learned from its syndromes, and what are they?",
        context_settings=HELP_FLAGS,
        no_args_is_help=False,
    )


class _ByPurpose(click.Group):
    """A click group whose help lists the commands under the headings of `COMMANDS_BY_PURPOSE`."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for purpose, commands in COMMANDS_BY_PURPOSE.items():
            with formatter.section(purpose):
                names = [command.__name__ for command in commands]
                formatter.write_dl([(name.ljust(width), self.commands[name].get_short_help_str(200)) for name in names])


def _with_hyphens(word: str) -> str:
    """Respell a flag like `--in_format`, as Stim writes it, with hyphens."""
    return re.sub(r"^--[a-z_-]+", lambda flag: flag[0].replace("_", "-"), word)
