"""Runs ruff on everything and strict mypy on the source: `python scripts/lint.py`."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMANDS = ("ruff check .", "ruff format --check .", "mypy")

if __name__ == "__main__":
    sys.exit(max(subprocess.call([sys.executable, "-m", *command.split()], cwd=ROOT) for command in COMMANDS))
