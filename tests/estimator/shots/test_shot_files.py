"""Shots in every format, against Stim's own readers and writers."""

import io
import json
from collections import Counter

import numpy as np
import pytest
import stim
from hypothesis import given
from hypothesis import strategies as st

from qecid.estimator import read_shots
from qecid.files.shot_files import SHOT_FORMATS, ShotFormat, ShotWriter, read_shot_file
from qecid.files.shot_layout import ShotLayout, pack, unpack
from qecid.identify import InputError, load

STIM_FORMATS = ["01", "b8", "r8", "ptb64", "hits", "dets"]
THREE = load(stim.DetectorErrorModel("error(0.1) D0 L0\nerror(0.1) D1\nerror(0.1) D2"))
CLEAN = [[1, 0, 0], [0, 1, 1], [0, 0, 0], [1, 0, 0]]


def rows(delimiter=",", zero="0", one="1", index=False):
    lines = [[str(n)] * index + [one if bit else zero for bit in row] for n, row in enumerate(CLEAN)]
    return "\n".join(map(delimiter.join, lines)) + "\n"


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize("file_format", [*STIM_FORMATS, "npy", "csv"])
@given(
    st.sampled_from([1, 2, 7, 8, 9, 64, 255, 256, 600]),
    st.integers(0, 2),
    st.sampled_from([0, 0.002, 0.3, 1]),
    st.integers(1, 150),
)
def test_what_we_write_reads_back_and_is_what_stim_writes(tmp_path, file_format, count, appended, density, shots):
    shots = 64 * (1 + shots % 3) if file_format == "ptb64" else shots
    bits = np.random.default_rng(shots).random((shots, count + appended)) < density
    layout, path = ShotLayout("D", count, appended), tmp_path / f"shots.{file_format}"
    with path.open("wb") as file:
        writer = ShotWriter(file, layout, file_format, shots)
        for start in range(0, shots, 64):
            writer.write(pack(bits[start : start + 64]))
    assert (unpack(np.concatenate(list(read_shot_file(path, layout, None, 37))), layout.width) == bits).all()
    if file_format in STIM_FORMATS:
        theirs = tmp_path / "theirs"
        stim.write_shot_data_file(
            data=bits, path=theirs, format=file_format, num_detectors=count, num_observables=appended
        )
        assert path.read_bytes() == theirs.read_bytes()
    elif file_format == "npy":
        assert (np.load(path) == bits).all()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("s.01", rows("").replace("\n", "\r\n\r\n").encode("utf-8-sig")),
        ("s.01", rows("").encode("utf-16")),
        ("s.txt", "Run 7\n" + rows(" ")),
        ("s.csv", "D0,D1,D2\n" + rows()),
        ("s.csv", "Messung für Gerät 2\n\nshot;D0;D1;D2\n".encode("cp1252") + rows(";", index=True).encode()),
        ("s.csv", ",0,1,2\n" + rows(index=True)),
        ("s.csv", "shot,D0,D1,D2\nNaN" + rows(index=True)[1:]),
        ("s.csv", "shot,0,1,2\n" + rows(index=True)),
        ("s.csv", "0,1,2\n" + rows()),
        ("s.csv", rows(index=True)),
        ("s.csv", "a,b,c\n" + rows(", ", "False", "TRUE")),
        ("s.csv", rows(";", "0,0", "1,0")),
        ("s.csv", rows(" ", "0.000e+00", "1.000e+00")),
        ("s.csv", "shot,syndrome\n" + "".join(f"{n},{line}\n" for n, line in enumerate(rows("").split()))),
        ("s.csv", "d2,L0,D1,D0\n" + "".join(f"{c},1,{b},{a}\n" for a, b, c in CLEAN)),
        ("s.csv", "# D2,D1,D0\n" + "".join(f"{c},{b},{a}\n" for a, b, c in CLEAN)),
        ("s.csv", "2024-05-01 12:00\nD1,D2,D3\n" + rows(",", "F", "T")),
        ("s.tsv", rows("\t")),
        ("s.dets", "shot D0 L0\nshot d1 D2\n\nshot\nshot D0\n"),
        ("s.hits", "0\r\n1, 2\r\n\r\n0\r\n"),
        ("s.npy", npy(np.asfortranarray(CLEAN))),
        ("s.npy", npy(pack(np.array(CLEAN)))),
    ],
    ids=range(22),
)
def test_files_as_people_save_them(write, name, content):
    assert read_shots(THREE, write(name, content)).detectors.astype(int).tolist() == CLEAN


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("c.json", json.dumps({"100": 2, "011": 1, "000": 1, "111": 0})),
        ("c.csv", "syndrome,count\n100,2\n011,1\n000,1"),
    ],
)
def test_counts_and_their_bit_order(write, name, content):
    path = write(name, content)
    assert Counter(map(tuple, read_shots(THREE, path).detectors)) == Counter(map(tuple, CLEAN))
    assert Counter(map(tuple, read_shots(THREE, path, reverse_counts=True).detectors[:, ::-1])) == Counter(
        map(tuple, CLEAN)
    )
    assert "bit 0 is the leftmost" in read_shots(THREE, path).notes[0]


def test_appended_observables_and_many_files(write):
    path = write("s.b8", b"\x09")
    shots = read_shots(THREE, [path, write("t.01", "0100\n")], appended_observables=True)
    assert (shots.detectors.tolist(), shots.observables.tolist()) == ([[1, 0, 0], [0, 1, 0]], [[1], [0]])
    with pytest.raises(InputError, match=r"padding.*--in-includes-appended-observables"):
        read_shots(THREE, path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.b8", b"", "expected shots of 3 detectors, found 0 bytes"),
        ("s.b8", rows(""), "expected b8 data with 1 bytes for 3 detectors, found text"),
        ("s.01", "100\n01", "line 2: expected 3 detectors, found 2 bits"),
        ("s.01", "1001\n", "found 4 bits.*--in-includes-appended-observables"),
        ("s.01", "1O0\n010\n", "line 1"),
        ("s.01", "100\nthe end\n010\n", "line 2"),
        ("s.01", b"\x01\x00\x03\x00\x00\x05", "binary data"),
        ("s.csv", "D0,D1,D2\n", "found 0 shots"),
        ("s.csv", "1,0,2\n0,0,0", "line 1: shots hold only 0 and 1"),
        ("s.csv", "1,0,0\n1,,0", "line 2"),
        ("s.r8", b"\x03\x01", "shot 1: expected 3 detectors, found 2 bits"),
        ("s.csv", "syndrome,timestamp\n100,1017\n011,1018", "head the column `count`"),
        ("s.csv", "L0,D0,D1\n1,0,0", "found 2 headed D0 to D1"),
        ("s.csv", "nan,nan,1\n1,0,0", "line 1"),
        ("s.r8", b"\x09", "past its end"),
        ("s.ptb64", bytes(25), "multiple of 24 bytes.*found 25"),
        ("s.hits", "0\n7\n", "line 2: expected 3 detectors, found bit 7"),
        ("s.dets", "shot D3\n", "found D3"),
        ("s.npy", npy(np.zeros((2, 5), bool)), r"found shape \(2, 5\)"),
        ("s.npy", npy(np.array(CLEAN))[:-8], "expected 96 bytes.*found 88"),
        ("s.json", '{"10": 3}', "expected 3 detectors"),
        ("s.json", '{"100": 0.5}', "whole number"),
        ("s.bin", b"\x01", "format flag"),
    ],
    ids=range(23),
)
def test_bad_files(write, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*(?:{message})"):
        read_shots(THREE, write(name, content))


@pytest.mark.parametrize(
    "text", ["D0,D1,D2,count\n1,0,0,2\n0,1,1,1", "count,bits\n2,100\n1,011", ",bits,count\n0,100,2\n1,011,1"]
)
def test_count_columns(write, text):
    assert read_shots(THREE, write("c.csv", text)).detectors.tolist() == [[1, 0, 0], [1, 0, 0], [0, 1, 1]]


def test_appended_observables_that_fill_a_byte_of_their_own(write):
    dem = stim.DetectorErrorModel("".join(f"error(0.1) D{d} L0\n" for d in range(24)))
    path = write("s.b8", pack(np.hstack(dem.compile_sampler(seed=1).sample(300)[:2])).tobytes())
    assert len(read_shots(load(dem), path, appended_observables=True)) == 300
    with pytest.raises(InputError, match="--in-includes-appended-observables"):
        read_shots(load(dem), path)


def test_a_cut_off_b8_file(write):
    with pytest.raises(InputError, match=r"multiple of 3 bytes .* found 7"):
        read_shots(load("five-qubit^2"), write("s.b8", bytes(7)))


def test_impossible_shots_are_named(write):
    with pytest.raises(InputError, match=r"s.01: shot 1: D1 fires, which no error flips"):
        read_shots(load(stim.DetectorErrorModel("error(0.1) D0\ndetector D1")), write("s.01", "10\n01\n"))
    with pytest.raises(InputError, match="shot 2: an odd number of D0, D1, D2 fire"):
        read_shots(load(["ZZI", "IZZ", "ZIZ"]), [[1, 1, 0], [0, 0, 0], [0, 1, 0]])


def test_raw_measurements_with_sweep_bits(write):
    model = load(
        stim.Circuit(
            "CX sweep[0] 0\nX 1\nM(0.1) 0 1\nDETECTOR rec[-2]\nDETECTOR rec[-1]\nOBSERVABLE_INCLUDE(0) rec[-1]"
        )
    )
    raw = write("m.01", "01\n11\n10\n")
    shots = read_shots(model, raw, measurements=True, sweep=write("sweep.01", "0\n1\n0\n"))
    assert (shots.detectors.tolist(), shots.observables.tolist()) == ([[0, 0], [0, 0], [1, 1]], [[0], [0], [1]])
    assert read_shots(model, raw, measurements=True, sweep="none").detectors[1].tolist() == [1, 0]
    with pytest.raises(InputError, match="--sweep"):
        read_shots(model, raw, measurements=True)
    with pytest.raises(InputError, match="sweep bits for 3 shots, found 2"):
        read_shots(model, raw, measurements=True, sweep=write("short.01", "0\n1\n"))


def test_sycamore_shots(shared):
    for folder in (shared / "data/sycamore").iterdir():
        assert len(read_shots(load(folder / "circuit_noisy.stim"), folder / "detection_events.b8")) == 50_000
    folder = shared / "data/sycamore/d3_r03_center_3_5"
    model = load(folder / "circuit_noisy.stim")
    converted = read_shots(model, folder / "measurements.b8", measurements=True, sweep=folder / "sweep.b8")
    assert (converted.detectors == read_shots(model, folder / "detection_events.b8").detectors).all()


def test_one_entry_in_the_table_adds_a_format(monkeypatch, tmp_path):
    def read_hex(file, layout, chunk):
        return (np.frombuffer(bytes.fromhex(line.decode()), np.uint8)[None] for line in file)

    def encode_hex(packed, layout):
        return "".join(row.tobytes().hex() + "\n" for row in packed).encode()

    monkeypatch.setitem(SHOT_FORMATS, "hex", ShotFormat(read_hex, encode_hex, other_endings=("base16",)))
    layout, path = ShotLayout("D", 3), tmp_path / "shots.base16"
    with path.open("wb") as file:
        ShotWriter(file, layout, "hex", len(CLEAN)).write(pack(np.array(CLEAN)))
    assert path.read_text().split() == ["01", "06", "00", "01"]
    assert unpack(np.concatenate(list(read_shot_file(path, layout, None, 3))), 3).tolist() == CLEAN
    with pytest.raises(InputError, match=r"Use 01, b8, r8, ptb64, hits, dets, npy, csv or hex\."):
        ShotWriter(io.BytesIO(), layout, "json", 1)
    with pytest.raises(InputError, match=r"json, hex\."):
        list(read_shot_file(path.rename(tmp_path / "shots.unknown"), layout, None, 3))
