"""Puts the commands together and runs one."""

import re
from collections.abc import Callable

import typer

import qecid
from qecid.cli import exits, terminal
from qecid.cli.commands import (
    check,
    codes,
    decode,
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
from qecid.cli.progress import showing_progress
from qecid.identify import InputError
from qecid.identify.errors import MissingExtraError

_COMMANDS: list[Callable[..., int]] = [
    verify.verify,
    codes.codes,
    check.check,
    symbolic.symbolic,
    prove.prove,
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
    command = typer.main.get_command(_app(_COMMANDS if program == "qecid" else [verify.verify]))
    try:
        # Not `command.main`: it would turn a closed pipe into exit code 1, which is a verdict.
        with command.make_context(program, [_with_hyphens(word) for word in arguments]) as context, showing_progress():
            return int(command.invoke(context))
    except typer.Exit as done:
        return done.exit_code
    except (InputError, MissingExtraError) as error:
        terminal.tell(f"error: {error}")
    except typer.TyperException as error:
        terminal.tell(f"error: {error.format_message()} See `{program} --help`.")
    return exits.BAD_INPUT


def _app(commands: list[Callable[..., int]]) -> typer.Typer:
    app = typer.Typer(
        help="Can a code's or circuit's error rates be learned from its syndromes, and what are they?",
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for command in commands:
        app.command(context_settings={"help_option_names": ["-h", "--help"]})(command)
    return app


def _with_hyphens(word: str) -> str:
    """Stim spells its flags with underscores."""
    return re.sub(r"^--[a-z_-]+", lambda flag: flag[0].replace("_", "-"), word)
