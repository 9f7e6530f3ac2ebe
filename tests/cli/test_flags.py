"""Every flag of every command changes the result, is noted as unused, or is refused."""

import shutil

import pytest
from command_table import CIRCUIT, CODE, LINES, contents, flags_of

# Values that differ from the default and from those in LINES. None is for a switch.
VALUES = {
    **dict.fromkeys(["--measurement-noise", "--final-round", "--leakage", "--ranges", "--latex", "--json"]),
    **dict.fromkeys(["--equal-rates", "--append-observables", "--rescale", "--stderr", "--budget", "--measurements"]),
    **dict.fromkeys(["--in-includes-appended-observables", "--reverse-counts"]),
    **dict.fromkeys(["--in-format", "--out-format", "--obs-in-format", "--obs-out-format", "--sweep-format"], "hits"),
    **dict.fromkeys(["--at", "--init", "--add-noise"], "0.03"),
    **dict.fromkeys(["--levels", "--weight", "--repeat", "--iterations", "--rounds", "--seed"], "2"),
    **dict.fromkeys(["--shots", "--samples"], "1280"),
    **dict.fromkeys(["--memory", "--every", "--prior"], "500"),
    "--hx": "hx.txt",
    "--hz": "hz.txt",
    "--in": "code.01",
    "--obs-in": "code.01",
    "--sweep": "none",
    "--out": "new.csv",
    "--obs-out": "new.01",
    "--certificate": "new.json",
    "--confidence": "new.txt",
    "--noise": "z",
    "--tie": "all=*",
    "--tie-by": "pauli",
    "--pairs": "pairs.txt",
    "--within": "all",
    "--alist-order": "checks-first",
    "--layout": "xz",
    "--ask": "sum(*)",
    "--show": "M",
    "--basis": "x",
    "--precision": "5%",
    "--method": "matching",
}
NOT_TRIED = {
    "--threads": "it changes only the speed",
    "--scheduler": "it changes only where the work is done",
    "--engine": "all engines give the same verdict",
    "--full": "it changes only lists that are long, and is tried below",
    "--report": "pages are slow to draw, and test_reports.py has that of each command",
}


@pytest.fixture(autouse=True)
def folder(command_folder):
    return command_folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "line"), [(command, line) for command, lines in LINES.items() for line in lines], ids=str
)
def test_no_flag_is_ignored(qecid, folder, command, line):
    plain, before, ignored = qecid(command, *line), contents(folder), []
    assert plain.code in (0, 1)
    for flag in flags_of(command).keys() - NOT_TRIED.keys():
        outcome = qecid(command, *line, flag, *filter(None, [VALUES[flag]]))
        if outcome == plain and contents(folder) == before:
            ignored.append(flag)
        for path in folder.glob("new.*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    assert sorted(ignored) == []


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        (["predict", *CIRCUIT, "--in", "memory.01", "--shots", "5"], "--shots"),
        (["predict", *CIRCUIT, "--shots", "5", "--measurements"], "--measurements"),
        (["estimate", *CODE, "--in", "code.01", "--reverse-counts"], "--reverse-counts"),
        (["track", *CODE, "--in", "code.01", "--reverse-counts"], "--reverse-counts"),
        (["estimate", *CODE, "--in", "code.01", "--sweep-format", "b8"], "--sweep-format"),
        (["estimate", *CODE, "--in", "code.01", "--rescale", "--out", "-"], "--rescale"),
        (["decode", *CIRCUIT, "--in", "memory.01", "--obs-in-format", "b8"], "--obs-in-format"),
        (["decode", *CIRCUIT, "--in", "memory.01", "--rounds", "3"], "--rounds"),
        (["decode", *CIRCUIT, "--in", "memory.01", "--json", "--out-format", "b8"], "--out-format"),
        (["sample", *CIRCUIT, "--shots", "5", "--obs-out-format", "b8"], "--obs-out-format"),
        (["verify", *CIRCUIT, "--alist-order", "checks-first"], "--alist-order"),
        (["verify", *CODE, "--json", "--full"], "--full"),
        (["verify", *CODE, "--json", "--certificate", "-"], "--json"),
    ],
)
def test_an_idle_flag_is_named_and_costs_nothing(qecid, line, flag):
    outcome = qecid(*line)
    assert outcome.code in (0, 1)
    assert f"{flag} is not used" in outcome.out + outcome.err


def test_a_repeated_flag_says_which_value_counts(qecid):
    twice = qecid("verify", *CODE, "--noise", "z")
    assert twice.out == qecid("verify", CODE[0], "--noise", "z").out
    assert "only the last, z, is used, and not x" in twice.err
    assert qecid("verify", *CODE, "--noise", "x").err == ""


def test_each_file_of_shots_has_its_file_of_true_flips(qecid):
    once = ["--in", "memory.01", "--obs-in", "flips.01"]
    mistakes = [qecid("decode", *CIRCUIT, *once * times, "--json").json["mistakes"] for times in (1, 2)]
    assert mistakes[1] == 2 * mistakes[0] > 0


def test_track_names_every_rate_that_cannot_be_learned(qecid):
    gates = [*CIRCUIT, "--noise", "gates", "--tie-by", "parts"]
    unidentifiable = qecid("verify", *gates, "--at", "generic", "--json").json["unidentifiable"]
    table, document = (qecid("track", *gates, "--in", "memory.01", *more) for more in ([], ["--json"]))
    assert document.json["unidentifiable"] == unidentifiable != []
    assert all(repr(name) in table.err for name in unidentifiable)
