"""`import qecid`, `python -m qecid`, and keywords as a type checker sees them."""

import inspect
import os
import shutil
import subprocess
import sys
import tomllib
import typing

import pytest
from conftest import ROOT

import qecid
from qecid import estimator, identify, proofs
from qecid.cli.options import read_target
from qecid.estimator.shots.reading import ReadOptions, ShotOptions
from qecid.files.targets import LoadOptions
from qecid.identify.verifying import VerifyOptions


def test_every_public_name_is_offered():
    public = {name: getattr(package, name) for package in (identify, estimator, proofs) for name in package.__all__}
    assert {name: getattr(qecid, name) for name in qecid.__all__} == public
    assert qecid.__version__ == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert {"verify", "estimator", "__version__"} <= set(dir(qecid))
    assert not hasattr(qecid, "verfy")


def test_importing_it_loads_nothing():
    names = subprocess.check_output([sys.executable, "-c", "import qecid, sys; print(*sys.modules)"], text=True)
    assert not {"numpy", "scipy", "stim", "qecid.identify"} & set(names.split())


@pytest.mark.slow
@pytest.mark.parametrize("inside", [True, False])
def test_python_dash_m_is_the_command(inside, tmp_path):
    command = [sys.executable, "-m", "qecid", "verify", "shor"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT if inside else tmp_path)
    assert done.returncode == 1
    assert "rank 21 of 27" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("inside", [True, False])
def test_an_editable_install_is_not_hidden_by_a_folder_of_its_name(inside, tmp_path):
    (tmp_path / "qecid").mkdir()
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / wheel["dev-mode-dirs"][0])}

    def python(*arguments):
        folder = ROOT if inside else tmp_path
        return subprocess.check_output([sys.executable, *arguments], text=True, cwd=folder, env=environment)

    said = python("-c", "import qecid; print(qecid.verify('steane').rank, qecid.identify.__file__)")
    assert said.strip() == f"21 {ROOT / 'src/qecid/identify/__init__.py'}"
    assert "rank 21 of 21" in python("-m", "qecid", "verify", "steane")


def test_a_checkout_whose_links_are_plain_files(tmp_path):
    for folder in ("src", "identify"):
        shutil.copytree(
            ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("identify", "proofs", "estimator")
        )
    (tmp_path / "src/qecid/identify").write_text("../../identify")
    program = "import qecid; print(qecid.verify('steane').rank, qecid.identify.__file__)"
    said = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=tmp_path / "src")
    assert said.strip() == f"21 {tmp_path / 'identify/__init__.py'}"


def keywords(function):
    return {name for name, it in inspect.signature(function).parameters.items() if it.kind == it.KEYWORD_ONLY}


def test_the_typed_keywords_are_the_real_ones():
    assert set(LoadOptions.__annotations__) == keywords(qecid.load)
    assert set(VerifyOptions.__annotations__) == keywords(qecid.load) | keywords(qecid.verify)
    assert set(ReadOptions.__annotations__) == set(inspect.signature(ShotOptions).parameters)


def test_the_typed_keywords_have_the_types_of_loads():
    declared = typing.get_type_hints(qecid.load)
    assert typing.get_type_hints(LoadOptions) == {name: declared[name] for name in keywords(qecid.load)}


def test_each_keyword_of_load_has_a_flag_with_help_that_reaches_it():
    flags = inspect.signature(read_target).parameters
    assert all(typing.get_args(flag.annotation)[1].help for flag in flags.values())
    assert read_target() == (None, {})
    values = {name: f"value of {name}" for name in flags.keys() - {"target", "tie"}}
    given = read_target(["steane"], tie=["z=q0:Z,q1:Z"], **values)
    assert given == ("steane", {**values, "ties": {"z": ["q0:Z", "q1:Z"]}})
    assert set(given.options) == keywords(qecid.load)


def test_a_flag_that_is_left_out_means_what_a_keyword_left_out_does():
    defaults = inspect.signature(qecid.load).parameters
    for name, flag in inspect.signature(read_target).parameters.items():
        assert flag.default is None or flag.default == defaults[name].default
    # A circuit has three rounds unless it is told otherwise, so this flag must arrive though it is the default of load.
    assert read_target(repeat=1).options == {"repeat": 1}


@pytest.mark.slow
def test_mypy_rejects_a_misspelt_keyword_in_a_users_program(tmp_path, write):
    lines = [
        "import qecid",
        "rank: int | None = qecid.verify('steane', noise='xz', at=0.1).rank",
        "qecid.verify('steane', nois='xz')",
        "qecid.estimate('steane', 'shots.01', levels='two')",
        "qecid.read_shots(qecid.load('steane'), 'shots.01', formt='01')",
        "qecid.verfy('steane')",
    ]
    write("program.py", "\n".join(lines))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "program.py"]
    said = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path).stdout
    assert [line.split(":")[1] for line in said.splitlines() if ": error:" in line] == ["3", "4", "5", "6"], said
