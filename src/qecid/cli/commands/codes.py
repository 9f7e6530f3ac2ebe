"""`qecid codes`."""

from qecid import identify
from qecid.cli import exits, terminal
from qecid.cli.options import Json


def codes(json: Json = False) -> int:
    """List the built-in codes."""
    if json:
        terminal.show_json(identify.built_in_codes())
    else:
        terminal.show_table(["name", "code"], identify.built_in_codes().items())
        terminal.show("\nA code with one logical qubit concatenates with itself: five-qubit^3, steane^2.")
    return exits.DONE
