"""Puts the commands together and runs one."""

import re

import click

import qecid
from qecid.cli import exits, terminal
from qecid.cli.commands import (
    check,
    circuit,
    codes,
    decode,
    design,
    estimate,
    plan,
    predict,
    prove,
    reproduce,
    sample,
    symbolic,
    track,
    verify,
)
from qecid.cli.parsing import HELP_FLAGS, Command, as_command
from qecid.cli.progress import showing_progress
from qecid.identify import InputError
from qecid.identify.errors import MissingExtraError

_COMMANDS: list[Command] = [
    verify.verify,
    codes.codes,
    check.check,
    symbolic.symbolic,
    prove.prove,
    circuit.circuit,
    design.design,
    sample.sample,
    estimate.estimate,
    decode.decode,
    predict.predict,
    plan.plan,
    track.track,
    reproduce.reproduce,
]


def run(program: str, arguments: list[str]) -> int:
    """Runs one command line and returns its exit code."""
    terminal.spell_out_what_cannot_be_encoded()
    if arguments == ["--version"]:
        terminal.show(f"qecid {qecid.__version__}")
        return exits.DONE
    command = _all_commands() if program == "qecid" else as_command(verify.verify)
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


def _all_commands() -> click.Group:
    return _InGivenOrder(
        commands=[as_command(command) for command in _COMMANDS],
        help="Can a code's or circuit's error rates be learned from its syndromes, and what are they?",
        context_settings=HELP_FLAGS,
        no_args_is_help=False,
    )


class _InGivenOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


def _with_hyphens(word: str) -> str:
    """Stim spells its flags with underscores."""
    return re.sub(r"^--[a-z_-]+", lambda flag: flag[0].replace("_", "-"), word)
