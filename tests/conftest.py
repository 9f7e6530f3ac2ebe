import json
import os
import shutil
import sysconfig
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from qecid.cli.app import run

ROOT = Path(__file__).resolve().parent.parent


def installed(command):
    return shutil.which(command, path=os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]))


settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("QECID_EXAMPLES", "50")),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def shared():
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the third-party data in ../shared is not here")
    return folder


@pytest.fixture
def write(tmp_path):
    """Writes text or bytes to a file and returns its path."""

    def write_file(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file


@pytest.fixture(scope="session")
def command_inputs(tmp_path_factory):
    from command_table import write_inputs  # not at the top, since that module imports this one

    folder = tmp_path_factory.mktemp("inputs")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        write_inputs(folder)
    return folder


@pytest.fixture
def command_folder(command_inputs, tmp_path, monkeypatch):
    """The working folder, with a fresh copy of the inputs that command_table.py names."""
    shutil.copytree(command_inputs, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def qecid(capsys):
    """Runs a command line in this process."""

    def command(*arguments):
        capsys.readouterr()
        code = run("qecid", [str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return command
