"""No command overwrites what it reads, sends two outputs to one place, or replaces only some of its outputs."""

import os
import shutil
import subprocess
import sys
from itertools import permutations, product
from pathlib import Path

import pytest
from command_table import CIRCUIT, CODE, COMMANDS, LINES, PARTS, contents, flags_of
from conftest import installed

import qecid as library
from qecid.files.writing import OutputFiles

OUTPUTS = {command: [flag for flag, how in flags_of(command).items() if how.writes] for command in LINES}
INPUTS = {command: [flag for flag, how in flags_of(command).items() if how.reads] for command in LINES}
ENDINGS = {"circuit": "stim", "estimate": "json"}
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses links and /dev/full")


@pytest.fixture(autouse=True)
def folder(command_folder):
    return command_folder


def test_every_command_and_every_flag_for_a_file_is_known():
    assert set(LINES) == set(COMMANDS)
    for command in LINES:
        for flag, how in flags_of(command).items():
            names_a_file = any(word in (how.metavar or "") for word in ("FILE", "RATES"))
            assert names_a_file == bool(how.reads or how.writes), (command, flag)


def other_names(name):
    os.symlink(name, "soft")
    os.link(name, "hard")
    return [name, f"./{name}", str(Path(name).absolute()), "soft", "hard"]


@pytest.mark.slow
@needs_linux
@pytest.mark.parametrize("command", [command for command in LINES if OUTPUTS[command]])
def test_no_output_may_be_an_input(qecid, folder, command):
    names, before = other_names("rates.json"), contents(folder)
    for output, source, name in product(OUTPUTS[command], ["TARGET", *INPUTS[command]], names):
        if (command, output, source) != ("estimate", "--out", "--init"):
            reading = ["rates.json"] if source == "TARGET" else [source, "rates.json"]
            outcome = qecid(command, *LINES[command][0], *reading, output, name)
            assert (outcome.code, "would be overwritten" in outcome.err) == (2, True), (output, source, name)
    assert contents(folder) == before


@pytest.mark.parametrize("command", [command for command in LINES if OUTPUTS[command]])
def test_no_output_may_be_a_file_that_a_list_of_experiments_names(qecid, folder, command):
    named = {"target": "memory.stim", "shots": "memory.01", "observables": "flips.01", "sweep": "code.01"}
    Path("inner").mkdir()
    Path("inner/list.toml").write_text("[[experiment]]\n" + "".join(f'{k} = "../{v}"\n' for k, v in named.items()))
    before = contents(folder)
    for output, path in product(OUTPUTS[command], named.values()):
        outcome = qecid(command, "inner/list.toml", *["--shots", 5] * (command == "sample"), output, path)
        assert (outcome.code, "part of an experiment" in outcome.err) == (2, True), (output, path)
    assert contents(folder) == before


@pytest.mark.slow
@needs_linux
@pytest.mark.parametrize("command", [command for command in LINES if len(OUTPUTS[command]) > 1])
def test_two_outputs_are_two_files_and_are_replaced_together(qecid, folder, command):
    old = f"old.{ENDINGS.get(command, '01')}"
    Path(old).write_text("precious")
    os.symlink("new", "dangling")
    os.symlink("/dev/full", full := f"full.{ENDINGS.get(command, '01')}")
    names, before = other_names(old), contents(folder)
    for first, second in permutations(OUTPUTS[command], 2):
        for one, other in [*product([old], names), ("new", "./new"), ("new", "dangling"), ("-", "/dev/stdout")]:
            outcome = qecid(command, *LINES[command][0], first, one, second, other)
            assert (outcome.code, "same place" in outcome.err) == (2, True), (first, second, other)
        outcome = qecid(command, *LINES[command][0], first, old, second, full)
        assert (outcome.code, "No space left" in outcome.err, outcome.out.count("Wrote")) == (2, True, 0)
    assert contents(folder) == before


def test_an_output_that_cannot_take_its_place_takes_the_others_back(folder):
    Path("a").write_text("old")
    with OutputFiles() as files:
        for name in "abc":
            files.add(name).write(b"new")
        Path("c").mkdir()
        with pytest.raises(library.InputError, match="c: cannot be written"):
            files.commit()
    assert (Path("a").read_text(), Path("b").exists(), list(folder.glob(".qecid*"))) == ("old", False, [])


def test_a_fit_may_update_the_rates_that_it_started_from(qecid):
    assert qecid("estimate", *CODE, "--in", "code.01", "--init", "rates.json", "--out", "rates.json").code == 0
    assert '"estimate"' in Path("rates.json").read_text()


def test_a_derived_name_spares_the_inputs(qecid, folder):
    shutil.copy("memory.stim", "fit.memory.stim")
    before, both = contents(folder), ["memory.stim", "fit.memory.stim"]
    outcome = qecid("estimate", *both, *PARTS, "--in", "memory.01", "--in", "memory.01", "--out", "fit.stim")
    assert (outcome.code, "fit.memory.stim would be overwritten" in outcome.err) == (2, True)
    fit = library.estimate(both, ["memory.01"] * 2, noise="gates", tie_by="parts")
    with pytest.raises(library.InputError, match="overwritten"):
        fit.save("fit.stim")
    with pytest.raises(library.InputError, match="overwritten"):
        library.decode("memory.stim", "memory.01", confidence="memory.01")
    assert contents(folder) == before


@pytest.mark.slow
@needs_linux
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("ulimit -f 16; PYTHONUNBUFFERED=1 qecid circuit surface:5 --repeat 30 --add-noise 0.001 > cut", "too large"),
        ("ulimit -f 1; PYTHONUNBUFFERED=1 qecid verify shor --full > cut", "too large"),
        ("qecid circuit steane > /dev/full", "No space left"),
        ("qecid verify shor --certificate proof.json > /dev/full", "No space left"),
        ("qecid verify memory.stim >> memory.stim", "would be overwritten"),
        ("qecid verify - --certificate memory.stim < memory.stim", "would be overwritten"),
        ("qecid verify shor --certificate proof.json >> proof.json", "same place"),
        ("qecid verify - --at - < memory.stim", "only once"),
    ],
)
def test_the_streams_are_files_too(folder, line, cause):
    before = contents(folder)
    line = line.replace("qecid", f"'{installed('qecid')}'")
    done = subprocess.run(
        line, shell=True, capture_output=True, text=True, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    )
    Path("cut").unlink(missing_ok=True)
    assert (done.returncode, cause in done.stderr, "Wrote" in done.stderr) == (2, True, False), done.stderr
    assert contents(folder) == before


@pytest.mark.slow
def test_a_second_design_keeps_the_circuits_of_the_first(qecid):
    first = qecid("design", *CIRCUIT, "--out", "extra", "--json").json["experiments"]
    before = contents("extra")
    assert qecid("design", *CIRCUIT, "--out", "extra", "--json").json["experiments"] == first
    assert contents("extra") == before

    other = "longer.stim"
    assert qecid("circuit", "repetition:3", "--repeat", 4, "--add-noise", 0.01, "--out", other).code == 0
    outcome = qecid("design", other, "--out", "extra", "--json")
    files = [one["file"] for one in outcome.json["experiments"]]
    assert before.items() < contents("extra").items() and "also holds extra_1.stim" in outcome.err
    assert qecid("verify", other, *files, *PARTS, "--json").json["rank"] == outcome.json["rank"]

    shutil.rmtree("extra")
    library.design("memory.stim").save("extra")
    with pytest.warns(UserWarning, match="also holds"):
        library.design(other).save("extra")
    assert before.items() < contents("extra").items()
