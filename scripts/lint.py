"""Runs ruff on everything and strict mypy on the source: `python scripts/lint.py`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PACKAGES = ("identify", "proofs", "estimator", "cli")


def run(*arguments: str, folder: Path = ROOT) -> int:
    return subprocess.call([sys.executable, "-m", *arguments], cwd=folder)


def check_types() -> int:
    # mypy cannot follow the wheel's mapping of folders, so it reads a copy laid out as installed.
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "frontdoor", Path(folder, "qecid"))
        for package in PACKAGES:
            shutil.copytree(
                ROOT / package, Path(folder, "qecid", package), ignore=shutil.ignore_patterns("__pycache__")
            )
        settings = [f"--config-file={ROOT / 'pyproject.toml'}", f"--cache-dir={ROOT / '.mypy_cache'}"]
        return run("mypy", *settings, "-p", "qecid", folder=Path(folder))


if __name__ == "__main__":
    sys.exit(max(run("ruff", "check", "."), run("ruff", "format", "--check", "."), check_types()))
