"""Every command with its flags, as the command line declares them, and small inputs to run each on.

The tests of files and of flags are generated from this, so a new command or flag fails them until it has a row here.
"""

import inspect
import shutil
from pathlib import Path
from typing import get_args

from conftest import ROOT

from qecid.cli.app import COMMANDS_BY_PURPOSE, run
from qecid.cli.parsing import Option

COMMANDS = {command.__name__: command for commands in COMMANDS_BY_PURPOSE.values() for command in commands}
CODE, CIRCUIT = ["repetition:3", "--noise", "x"], ["memory.stim"]
PARTS = ["--noise", "gates", "--tie-by", "parts"]
# For each command, lines that work. The first is on a code where the command takes one.
LINES = {
    "verify": [CODE, [*CIRCUIT, *PARTS]],
    "check": [["proof.json"], ["proof.json", *CODE]],
    "symbolic": [CODE],
    "codes": [[]],
    "circuit": [["repetition:3"]],
    "design": [CIRCUIT],
    "plan": [[*CODE, "--at", "0.1"], CIRCUIT],
    "sample": [[*CODE, "--at", "0.1", "--shots", "64", "--seed", "1"], [*CIRCUIT, "--shots", "64", "--seed", "1"]],
    "estimate": [[*CODE, "--in", "code.01"], [*CIRCUIT, "--in", "memory.01"]],
    "track": [[*CODE, "--in", "code.01"], [*CIRCUIT, "--in", "memory.01"]],
    "decode": [[*CODE, "--at", "0.1", "--in", "code.01"], [*CIRCUIT, "--in", "memory.01", "--obs-in", "flips.01"]],
    "predict": [[*CODE, "--at", "0.1", "--shots", "2000"], [*CIRCUIT, "--in", "memory.01"]],
    "prove": [["steane-xz"]],
    "reproduce": [],  # too slow here, and it reads no file; tests/estimator/experiments tries its flags
}


def flags_of(command):
    """The name of each option, with its declaration."""
    function = COMMANDS[command]
    declared = {one.name: get_args(one.annotation) for one in inspect.signature(function).parameters.values()}
    return {
        parts[1].flag or f"--{name.replace('_', '-')}": parts[1]
        for name, parts in declared.items()
        if parts and isinstance(parts[1], Option)
    }


def write_inputs(folder):
    """The folder must be the working one."""
    shutil.copy(ROOT / "tests/cases/devices/memory.stim", folder)
    shutil.copy(ROOT / "tests/cases/circuits/swept.stim", folder)
    Path("h.txt").write_text("1 1 0\n0 1 1\n")
    Path("hx.txt").write_text("1 1 1 1\n")
    Path("hz.txt").write_text("1 1 1 1\n")
    Path("pairs.txt").write_text("0 1\n")
    Path("rates.json").write_text('{"*": 0.03}')
    for line in (
        ["sample", *CODE, "--at", "0.1", "--shots", "1500", "--seed", "1", "--out", "code.01"],
        ["sample", *CIRCUIT, "--shots", "1500", "--seed", "1", "--out", "memory.01", "--obs-out", "flips.01"],
        ["verify", *CODE, "--certificate", "proof.json"],
    ):
        assert run("qecid", line) == 0


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
