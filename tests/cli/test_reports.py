"""The HTML pages: what they hold, where they draw it, and that they need nothing else."""

import ast
import csv
import pickle
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import stim
from conftest import ROOT

from qecid import InputError, estimate, joint, load, predict, sample, track, verify
from qecid.estimator.results.estimate import paths_for_each
from qecid.estimator.results.snapshots import RateHistory
from qecid.reports.geometry import geometry_of
from qecid.reports.page import table

CIRCUIT = ROOT / "examples/repetition.stim"
HOSTILE = '=1+1<script>alert(1)</script>$\\bad$ [red]\x1b[31m,"x"'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("href", "src", "xlink:href")]

    def handle_data(self, data):
        self.text += data


def test_names_stay_text_in_the_terminal_csv_and_html(qecid, write, tmp_path):
    quoted = HOSTILE.replace("\\", "\\\\").replace("\x1b", "\\u001b").replace('"', '\\"')
    target = write("m.toml", f'stabilizers = ["ZZ"]\n[channels."{quoted}"]\nXI = 0.1\n[channels.b]\nIX = 0.1')
    shots, table, page = write("s.01", "0\n1\n0\n0\n"), tmp_path / "r.csv", tmp_path / "r.html"
    for arguments in (["verify", target], ["estimate", target, "--in", shots, "--out", table]):
        outcome = qecid(*arguments, "--report", page)
        assert "\x1b" not in outcome.out + outcome.err
        assert "[red]" in outcome.out
        assert "script" not in Page(page).tags
        assert "<script>alert(1)</script>" in Page(page).text
    assert list(csv.reader(table.read_text().splitlines()))[1][0].startswith("'=1+1")
    assert qecid("verify", target, "--at", table).code == 1


@pytest.mark.slow
@pytest.mark.parametrize("noise", [[], ["--noise", "gates"]])
def test_reports_are_self_contained(qecid, tmp_path, noise):
    page = tmp_path / "report.html"
    assert qecid("estimate", CIRCUIT, "--in", ROOT / "examples/shots.01", "--report", page, *noise).code == 0
    parsed = Page(page)
    assert all(re.match("#|data:", link) for link in parsed.links)
    assert "svg" in parsed.tags
    assert "On the device" in parsed.text
    assert all(name in parsed.text for name in load(CIRCUIT, noise=(noise or [None])[-1]).parameters)


def rows_under(path, heading):
    """The cells of the first table of a section."""
    body = path.read_text().split(f"<h2>{heading}</h2>")[1].split("<tbody>")[1].split("</tbody>")[0]
    return [re.findall("<td>(.*?)</td>", row) for row in body.split("\n")]


@pytest.mark.parametrize(
    "name", ["steane", "shor", "repetition:70", "surface:4", "toric:3", "color:7", "bacon-shor:2", "surface:3^2"]
)
def test_a_lattice_keeps_each_check_among_neighbours(name):
    model = load(name, measurement_noise=True)
    geometry, n = geometry_of(model), model.code.num_qubits
    assert len(np.unique(geometry.points[:n], axis=0)) == n
    assert all(len(sites) == 1 for sites in geometry.sites_of_parameters(model))
    assert geometry.faces
    for face in geometry.faces:
        assert np.linalg.norm(face.corners - np.roll(face.corners, 1, axis=0), axis=1).max() < 2.01 * geometry.spacing


def test_the_confused_rates_of_a_surface_code_sit_side_by_side_on_its_edge(qecid, tmp_path):
    result = verify("surface:5")
    geometry = geometry_of(result.model)
    sites = [geometry.sites[site] for (site,) in geometry.sites_of_parameters(result.model)]
    assert [f"q{site.points[0]}:{site.kind}" for site in sites] == list(result.model.parameters)
    for group in result.confused:
        first, second = (geometry.places(sites[result.model.index[name]])[0] for name in group)
        assert np.linalg.norm(first - second) == 1
        assert {0, 4} & set((first + second) / 2)
    for target, heading in (("surface:5", "Where the rates sit"), ("five-qubit", "Errors and checks")):
        qecid("verify", target, "--report", tmp_path / "page.html")
        assert heading in Page(tmp_path / "page.html").text


def test_gates_stand_at_their_qubits_whatever_their_names():
    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=3, rounds=2, after_clifford_depolarization=0.01
    )
    model, coordinates = load(circuit, noise="gates", tie_by="qubits,gate"), circuit.get_final_qubit_coordinates()
    geometry = geometry_of(model)
    for name, (site,) in zip(model.parameters, geometry.sites_of_parameters(model), strict=True):
        assert geometry.places(geometry.sites[site]).tolist() == [coordinates[int(q)] for q in name.split()[:-1]]


def test_tables_drop_empty_columns_and_only_long_ones_get_controls():
    assert re.findall("<th>(.*?)</th>", table(["a", "b", "c"], [(1, "", ""), (2, "", 3)])) == ["a", "c"]
    assert "<input" not in table(["a"], [(1,)] * 5)
    assert "<input" in table(["a"], [(1,)] * 50)


@pytest.mark.slow
def test_a_gate_report_puts_a_planted_fault_first_and_changes_no_other_output(qecid, tmp_path):
    circuit = stim.Circuit.generated(
        "repetition_code:memory",
        distance=5,
        rounds=4,
        after_clifford_depolarization=0.01,
        before_round_data_depolarization=0.01,
        after_reset_flip_probability=0.01,
        before_measure_flip_probability=0.01,
    )
    circuit.to_file(target := tmp_path / "c.stim")
    model = load(circuit, noise="gates", tie_by="gate,qubits,operation")
    (hot,) = (name for name in model.parameters if name.startswith("DEPOLARIZE2 4 5"))
    at = dict.fromkeys(model.parameters, 0.01) | {hot: 0.08}
    np.save(shots := tmp_path / "s.npy", sample(model, at=at, shots=50_000, seed=1).detectors)
    command = "estimate", target, "--noise", "gates", "--tie-by", "gate,qubits,operation", "--in", shots, "--json"
    page, plain = tmp_path / "page.html", qecid(*command).json
    assert qecid(*command, "--report", page).json == plain
    assert rows_under(page, "Furthest from the circuit")[0][0] == hot
    assert rows_under(page, "Error budget")[0][0] == hot
    ranges = [row for row in rows_under(page, "Rates") if row[1] == "not identifiable"]
    assert len(ranges) == sum(not rate["identifiable"] for rate in plain["rates"]) > 0
    assert np.mean([float(row[3]) <= at[row[0]] <= float(row[4]) for row in ranges]) > 0.9


@pytest.mark.slow
def test_a_page_names_its_files_and_opens_with_the_bad_part_and_its_gain(qecid, tmp_path):
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3)
    circuit.to_file(target := tmp_path / "chip.stim")
    model = load(circuit, add_noise=0.003, noise="gates", tie_by="parts")
    device = dict.fromkeys(model.parameters, 0.003) | {"CX 11 10": 0.08}
    np.save(shots := tmp_path / "run.npy", sample(model, at=device, shots=100_000, seed=1).detectors)
    flags, page = ("--add-noise", 0.003, "--noise", "gates", "--tie-by", "parts"), tmp_path / "page.html"
    qecid("estimate", target, *flags, "--in", shots, "--report", page, "--out", fit := tmp_path / "fit.json")
    assert re.findall("<h2>(.*?)</h2>", page.read_text())[0] == "The worst parts"
    name, _, rank, gain = rows_under(page, "The worst parts")[0]
    less, more = (predict(model, 200_000, at=device | {name: rate}).logical_error_rate for rate in (0.04, 0.12))
    assert (name, rank) == ("CX 11 10", "1")
    assert float(gain.split()[0]) / 100 == pytest.approx(2 * (more - less) / (more + less), rel=0.25)
    assert {row[-1] for row in rows_under(page, "Error budget")} == {"yes", "no"}
    assert all(str(path) in Page(page).text for path in (target, shots))
    for command, given in (("verify", ()), ("predict", ("--in", shots)), ("decode", ("--in", shots))):
        qecid(command, target, *flags, *given, "--at", fit, "--report", page)
        assert all(str(path) in Page(page).text for path in (target, fit, *given[1:])), command


@pytest.mark.slow
def test_a_bad_readout_is_not_diluted_by_the_parts_that_it_is_confused_with():
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=3)
    model = load(circuit, add_noise=0.002, noise="gates", tie_by="parts")
    shots = sample(model, at={"*": 0.002, "CX 11 10": 0.02, "M 16": 0.05}, shots=100_000, seed=1)
    for ranges in (False, True):
        listed = estimate(model, shots, ranges=ranges).suspects
        for name, place in (("M 16", 1), ("CX 11 10", 2)):
            first, last = next(one.ranks for one in listed if name in one.parameters)
            assert first <= place <= last


def test_a_prediction_says_what_its_fit_left_open(qecid, tmp_path):
    calm, wild = (sample(CIRCUIT, at=rate, shots=5000, seed=1).detectors for rate in (0.002, 0.1))
    fit = estimate(CIRCUIT, np.vstack([calm, wild]))
    fit.save(tmp_path / "fit.json")
    assert all("did not explain" in predict(CIRCUIT, 1000, at=at).warnings[-1] for at in (fit, tmp_path / "fit.json"))
    assert "sets no rate" in predict(CIRCUIT, 1000, at={**fit.values, "D*": 0}).warnings[0]
    flags = "--add-noise", 0.01, "--noise", "gates", "--tie-by", "parts", "--at", 0.01, "--shots", 2000
    assert re.search(r"By gate .*R\* [0-9]+%.*\n +\* has rates", qecid("predict", CIRCUIT, *flags, "--budget").out)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, "gates"])
def test_a_chip_map_numbers_its_qubits_and_fits_a_phone(noise):
    circuit = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=2)
    model, places = load(circuit, add_noise=0.01, noise=noise), circuit.get_final_qubit_coordinates()
    geometry = geometry_of(model)
    assert [places[int(number)] for number in geometry.labels] == geometry.points.tolist()
    assert all(figure.get_figwidth() <= 5 for figure in predict(model, 2000, budget=True).figures().values())


def test_only_a_figure_too_wide_for_a_phone_says_that_it_scrolls():
    assert ["Scroll sideways" in verify(f"surface:{size}").to_html() for size in (3, 7)] == [False, True]


def test_lists_and_sums_are_cut_between_their_items():
    report = verify(["X" * 30, "Z" * 30], noise="z").report()
    shown, rest = re.search(r"30 rates: (.*) and ([0-9]+) more", report).groups()
    assert shown.split(", ") == [f"q{qubit}:Z" for qubit in range(30 - int(rest))]
    shown, rest = re.search(r"(w\(q0:Z.*\)) \+ ([0-9]+) more terms", report).groups()
    assert shown.count("w(") + int(rest) == 30
    assert "1 more" not in verify("surface:3").report()


@pytest.mark.slow
def test_a_report_of_track_finds_the_rate_that_jumps(qecid, tmp_path):
    calm = {f"q{qubit}:X": 0.02 for qubit in range(7)}
    halves = [sample("steane", noise="x", at=calm | {"q3:X": p}, shots=30_000, seed=1).detectors for p in (0.02, 0.06)]
    np.save(shots := tmp_path / "s.npy", np.vstack(halves))
    assert qecid("track", "steane", "--noise", "x", "--in", shots, "--report", tmp_path / "page.html").code == 0
    first, second, *_ = rows_under(tmp_path / "page.html", "All that can be learned")
    assert first[0] == "q3:X"
    assert float(first[-1]) > 8 > 5 > float(second[-1])


@pytest.mark.slow
def test_a_history_stays_short_and_keeps_both_ends():
    history = RateHistory()
    for snapshot in track(
        "repetition:3", sample("repetition:3", noise="x", at=0.1, shots=9990, seed=1), noise="x", every=10
    ):
        history.add(snapshot)
    shots, values, _ = history.series(snapshot)
    assert (shots[0], shots[-1]) == (10, 9990)
    assert 200 <= len(shots) <= 401
    assert values[-1].tolist() == list(snapshot.rates.values())


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--budget"], [], ["--budget", "--tie-by", "pauli"], ["--budget", "--at", 1e-9]])
def test_a_report_of_predict(qecid, tmp_path, flags):
    page = tmp_path / "page.html"
    done = qecid("predict", "surface:3", "--at", 0.02, "--shots", 2000, *flags, "--report", page, "--json")
    assert f"{done.json['logical_error_rate']:.3g}" in Page(page).text
    assert ("Error budget" in Page(page).text) == bool(flags)


def test_a_snapshot_pickles_with_its_errors_and_without_its_stream():
    shots = sample("repetition:3", noise="x", at=0.1, shots=2000, seed=1)
    *_, lazy = track("repetition:3", shots, noise="x")
    *_, reported = track("repetition:3", shots, noise="x", report=True)
    assert "Rates over time" in reported.figures()
    for snapshot in (lazy, reported):
        copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(snapshot))))
        assert (copy, copy.stderr) == (snapshot, snapshot.stderr)
        with pytest.raises(InputError, match="report=True"):
            copy.to_html()


def test_a_matching_model_is_what_each_dem_holds(tmp_path):
    names = "repetition:3", "repetition:4"
    fit = estimate(joint(names, noise="x"), [sample(name, noise="x", at=0.1, shots=1000, seed=1) for name in names])
    first, second = fit.experiments
    chosen = load(names[0], noise="x"), np.array([0.01, 0.02, 0.03])
    changed = replace(fit, experiments=(replace(first, matching_model=chosen), second))
    changed.save(tmp_path / "fit.dem")
    written = stim.DetectorErrorModel.from_file(tmp_path / "fit.repetition_3.dem")
    assert sorted(line.args_copy()[0] for line in written if line.type == "error") == pytest.approx(chosen[1])
    assert changed.separately()[names[0]].to_dem() == written
    assert changed.separately()[names[1]].to_dem() == fit.separately()[names[1]].to_dem()
    assert changed.to_json() == fit.to_json()
    assert changed.separately()[names[0]].separately() == {}


@pytest.mark.parametrize(
    ("path", "pattern"),
    [("a.01", "a.{}.01"), ("a.b.B8.GZ", "a.b.{}.B8.GZ"), ("a", "a.{}"), ("a.gz", "a.{}.gz"), ("v.1/a", "v.1/a.{}")],
)
def test_each_experiment_gets_a_file_whatever_the_ending(path, pattern):
    both = joint(["steane", "color:3"])
    assert paths_for_each(both, path) == [pattern.format("steane"), pattern.format("color_3")]
    assert paths_for_each(load("steane"), path) == [path]
    with pytest.raises(InputError, match="standard output"):
        paths_for_each(both, "-")


def test_reports_import_nothing_that_computes():
    for path in (ROOT / "src/qecid/reports").glob("*.py"):
        body = ast.parse(path.read_text("utf-8")).body
        running = [node for node in body if not ast.unparse(node).startswith("if TYPE_CHECKING:")]
        imports = [one for node in running for one in ast.walk(node) if isinstance(one, ast.Import | ast.ImportFrom)]
        assert not [text for text in map(ast.unparse, imports) if re.search(r"\b(identify|estimator|proofs)\b", text)]
