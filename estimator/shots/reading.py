"""Shots from files or arrays, here or on a cluster, checked against a model."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, groupby, zip_longest
from typing import Any, NamedTuple, TypeAlias, TypedDict, Unpack

import numpy as np
import stim
from numpy.typing import NDArray
from scipy import sparse

from qecid import gf2, limits
from qecid.errors import InputError, at_place
from qecid.estimator.numerics.parallel import Result, connected, in_order
from qecid.estimator.shots.store import Chunk, Shard, Shots, ShotSource, StateTally, numbered_shards, shard_size, summed
from qecid.files.reading import FilePath, file_name
from qecid.files.shot_files import ROWS_TO_JUDGE_BY, count_of_fixed_size, from_pieces, read_shot_file, rechunked
from qecid.files.shot_layout import FROM_COUNTS, REVERSED, Layout, Packed, RoundSizes, chunk_size, pack, unpack
from qecid.files.shot_text import shots_in_record
from qecid.model.noise_model import NoiseModel, require_one_experiment
from qecid.progress import stage

# The parities of detectors that no error can flip. A shot that breaks one does not come from the model.


class Constraints:
    def __init__(self, model: NoiseModel) -> None:
        self._width = model.num_detectors
        bound = np.zeros(0, int) if _allows_every_syndrome(model) else _detectors_not_flipped_alone(model.detectors)
        rows = gf2.Basis(map(gf2.pack, gf2.supports(model.detectors[:, bound]))).reduced_rows() if len(bound) else {}
        parities = {free: [free] for free in range(len(bound)) if free not in rows}
        for pivot, row in rows.items():
            for free in gf2.ones(row ^ 1 << pivot):
                parities[free].append(pivot)
        self._parities = gf2.from_supports([bound[parity] for parity in parities.values()], self._width)

    def check(self, packed: Packed, first_shot: int) -> None:
        if not self._parities.nnz:
            return
        broken = (self._parities @ unpack(packed, self._width).T) & 1
        if broken.any():
            shot, parity = np.argwhere(broken.T)[0]
            names = [f"D{detector}" for detector in self._parities[[parity]].indices]
            listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
            cause = f"an odd number of {listed} fire, which no errors can cause"
            raise InputError(
                f"shot {first_shot + shot}: {f'{listed} fires, which no error flips' if len(names) == 1 else cause}. "
                "Check the order of the bits, or add what is missing to the model, such as --measurement-noise."
            )


def _allows_every_syndrome(model: NoiseModel) -> bool:
    has_all_paulis = model.kind in ("pauli", "depolarizing", "xz") and not model.rounds.has_final
    return has_all_paulis and model.code is not None and model.code.num_independent_checks == model.code.num_checks


def _detectors_not_flipped_alone(detectors: gf2.Bits) -> gf2.Ints:
    """Peels off each detector that some error flips alone, given those before it. Usually none is left."""
    by_detector = sparse.csr_array(detectors.T)
    left = np.diff(detectors.indptr)
    is_bound = np.ones(detectors.shape[1], bool)
    ready = np.flatnonzero(left == 1)
    while len(ready):
        flipped = detectors[ready].indices
        fresh = np.unique_counts(flipped[is_bound[flipped]]).values
        is_bound[fresh] = False
        touched, times = np.unique(by_detector[fresh].indices, return_counts=True)
        left[touched] -= times
        ready = touched[left[touched] == 1]
    return np.flatnonzero(is_bound)


# Shots from files or arrays, checked against a model.


ShotsLike: TypeAlias = (
    Shots | FilePath | Sequence[FilePath] | NDArray[Any] | Sequence[Sequence[int]] | Mapping[str, int]
)
"""Shots; a path, or several; an array with one shot a row, plain or bit-packed; or counts like {"01": 12}."""

UNKNOWN_OBSERVABLES = (
    "An observable includes Pauli terms, which raw measurements lack, so the true logical flips are not known."
)


_FLAGS = {
    "format": "--in-format",
    "appended_observables": "--in-includes-appended-observables",
    "measurements": "--measurements",
    "sweep": "--sweep",
    "sweep_format": "--sweep-format",
    "reverse_counts": "--reverse-counts",
}


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_shots`."""

    format: str | None
    appended_observables: bool
    measurements: bool
    sweep: Any
    sweep_format: str | None
    reverse_counts: bool


@dataclass(frozen=True)
class ShotOptions:
    """How to read shots; `read_shots` explains each field."""

    format: str | None = None
    appended_observables: bool = False
    measurements: bool = False
    sweep: Any = None
    sweep_format: str | None = None
    reverse_counts: bool = False
    notes: set[str] = field(default_factory=set, init=False)
    states: StateTally = field(default_factory=StateTally, init=False)


def read_shots(model: NoiseModel, source: ShotsLike, **options: Unpack[ReadOptions]) -> Shots:
    """Reads shots and checks that `model` can have caused them.

    Args:
        source: A path, several paths, an array with one shot a row (plain or bit-packed), or counts like {"01": 12}.
        format: 01, b8, r8, ptb64, hits, dets, npy, npz, csv or json. By default the file's ending says.
        appended_observables: Each shot ends with the observables.
        measurements: The shots are raw measurements, to be converted through the model's circuit.
        sweep, sweep_format: Each shot's sweep bits, or "none" if all are zero. Raw measurements need them, and the
            model check uses them.
        reverse_counts: In counts, bit 0 is the rightmost, as in Qiskit.

    >>> from qecid.identify import load
    >>> read_shots(load("repetition:3"), {"00": 8, "10": 2})
    <Shots: 10 of 2 detectors>
    """
    require_source(source)
    require_one_experiment(model, "read_shots")
    reading = ShotOptions(**options)
    if isinstance(source, Shots):
        if source.num_detectors != model.num_detectors:
            raise InputError(f"expected shots of {model.num_detectors} detectors, found {source.num_detectors}.")
        constraints, size = Constraints(model), chunk_size(model.num_detectors)
        for index, (packed, _) in enumerate(source.chunks(size)):
            constraints.check(packed, index * size)
        if idle := notes_on_idle_options(options, "for shots that have been read already"):
            source = copy.copy(source)
            source.notes += idle
        return source
    with stage("reading shots"):
        chunks = stream_shots(model, source, reading, chunk_size(model.num_detectors))
        return Shots(chunks, model, reading.notes, reading.states)


def require_source(source: Any) -> None:
    if source is None or (isinstance(source, list) and not source):
        raise InputError("there are no shots. Give them with --in FILE (shots= in Python).")


def stream_shots(model: NoiseModel, source: Any, options: ShotOptions, size: int) -> Iterator[Chunk]:
    """Checked chunks of at most `size` shots, as they arrive."""
    if isinstance(source, Shots):
        yield from read_shots(model, source).chunks(size)
        return
    reader = ShotReader(model, options)
    for part, sweep in reader.with_sweeps(parts_of(source)):
        yield from reader.chunks(part, sweep, size, states=options.states)


class ShotReader:
    """All that reading needs to know of a model, which is little enough to send to a worker."""

    def __init__(self, model: NoiseModel, options: ShotOptions) -> None:
        if model.num_detectors == 0:
            raise InputError("the model has no detectors, so shots say nothing about it.")
        self._sweep_bits = model.circuit.num_sweep_bits if model.circuit else 0
        if options.sweep is not None and not options.measurements and not self._sweep_bits:
            raise InputError("--sweep belongs to raw measurements, or to a circuit with sweep bits. Leave it out.")
        self.num_detectors, self.options, self._constraints = model.num_detectors, options, Constraints(model)
        self._circuit = _convertible_circuit(model, options) if options.measurements else None
        order: dict[str, Any] = {"reverse_counts": options.reverse_counts, "notes": options.notes}
        appended = model.num_observables if options.appended_observables else 0
        self._layout = Layout(
            "D", model.num_detectors, appended, model.num_observables, rounds=RoundSizes(model), **order
        )
        if self._circuit is not None:
            self._layout = Layout("M", self._circuit.num_measurements, **order)
        has_sweep_file = options.sweep is not None and not all(map(_is_none, parts_of(options.sweep)))
        if options.sweep is not None and not self._sweep_bits:
            options.notes.add("--sweep is not used, since the circuit has no sweep bits.")
        if options.sweep_format is not None and not (has_sweep_file and self._sweep_bits):
            options.notes.add("--sweep-format is not used without a file of sweep bits.")
        if options.appended_observables and not appended:
            options.notes.add("--in-includes-appended-observables is not used, since the model has no observables.")

    def with_sweeps(self, parts: list[Any]) -> list[tuple[Any, Any]]:
        sweeps = parts_of(self.options.sweep)
        is_shared = len(sweeps) == 1 and _is_none(sweeps[0])
        if len(parts) != len(sweeps) and not is_shared:
            raise InputError(f"there are {len(parts)} files of shots but {len(sweeps)} of sweep bits.")
        return list(zip_longest(parts, sweeps, fillvalue=sweeps[0]))

    def count_in(self, path: FilePath) -> int | None:
        """The number of shots, if the file's size tells it. Then it can be read from any multiple of 64."""
        return count_of_fixed_size(path, self._layout, self.options.format)

    def chunks(
        self, part: Any, sweep: Any, size: int, skip: int = 0, states: StateTally | None = None
    ) -> Iterator[Chunk]:
        convert = self._split if self._circuit is None else self._converter(self._circuit)
        for rows, bits in self._with_sweep_bits(
            read_bits(part, self._layout, self.options.format, size, skip), sweep, size
        ):
            chunk = convert(rows, bits)
            if states is not None and bits is not None:
                states.add(unpack(chunk[0], self.num_detectors), bits)
            with at_place(file_name(part) if isinstance(part, str | os.PathLike) else "shots"):
                self._constraints.check(chunk[0], skip)
            skip += len(chunk[0])
            self._note_unused_order()
            yield chunk

    def _note_unused_order(self) -> None:
        """Only the file's content shows whether it holds strings whose bits could be reversed."""
        if self.options.reverse_counts and not any(note.endswith(REVERSED) for note in self.options.notes):
            self.options.notes.add(
                "--reverse-counts is not used for shots that are neither counts nor a list of strings."
            )

    def _split(self, packed: Packed, sweep_bits: Packed | None) -> Chunk:
        if not self._layout.appended:
            return packed, packed[:, :0]
        bits = unpack(packed, self._layout.width)
        return pack(bits[:, : self._layout.count]), pack(bits[:, self._layout.count :])

    def _with_sweep_bits(self, rows: Iterable[Packed], sweep: Any, size: int) -> Iterator[tuple[Packed, Packed | None]]:
        if not self._sweep_bits or _is_none(sweep):
            return ((chunk, None) for chunk in rows)
        return _paired(
            rows, read_bits(sweep, Layout("S", self._sweep_bits), self.options.sweep_format, size), "sweep bits"
        )

    def _converter(self, circuit: stim.Circuit) -> Callable[[Packed, Packed | None], Chunk]:
        converter = circuit.compile_m2d_converter()
        knows_observables = not _has_pauli_observables(circuit)
        if not knows_observables:
            self.options.notes.add(UNKNOWN_OBSERVABLES)

        def convert(measurements: Packed, sweep_bits: Packed | None) -> Chunk:
            detectors, observables = converter.convert(
                measurements=measurements, sweep_bits=sweep_bits, separate_observables=True, bit_packed=True
            )
            return detectors, observables if knows_observables else observables[:, :0]

        return convert


def read_bits(source: Any, layout: Layout, file_format: str | None, size: int, skip: int = 0) -> Iterator[Packed]:
    """Chunks of `size` shots from files, an array or a table of counts, after the first `skip`."""
    if len(paths := parts_of(source)) > 1:
        whole = (packed for path in paths for packed in read_bits(path, layout, file_format, size))
        return rechunked(_after(whole, skip), size)
    source = paths[0]
    is_file = isinstance(source, str | os.PathLike)
    if is_file and (not skip or (skip % 64 == 0 and count_of_fixed_size(source, layout, file_format))):
        return read_shot_file(source, layout, file_format, size, skip)
    if skip:
        return rechunked(_after(read_bits(source, layout, file_format, size), skip), size)
    if isinstance(source, Mapping):
        return rechunked(shots_in_record(source, layout, size), size)
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError("the shots have different lengths. Give one row of bits a shot.") from None
    if array.dtype.kind == "U":
        return rechunked(shots_in_record(array.tolist(), layout, size), size)
    array = array.reshape(-1, 1) if array.ndim < 2 and layout.width == 1 else np.atleast_1d(array)
    step = max(size, ROWS_TO_JUDGE_BY)
    pieces = (array[at : at + step] for at in range(0, len(array), step))
    return rechunked(from_pieces(pieces, array.shape, layout), size)


def _is_none(sweep: Any) -> bool:
    return sweep is None or (isinstance(sweep, str) and sweep == "none")


def notes_on_idle_options(options: ReadOptions | None, reason: str) -> tuple[str, ...]:
    """A note for each option of reading that was given although nothing is read. `reason` ends the sentence."""
    given = [key for key, value in (options or {}).items() if value is not None and value is not False]
    return tuple(f"{_FLAGS[key]} is not used {reason}." for key in given)


def _after(chunks: Iterable[Packed], skip: int) -> Iterator[Packed]:
    for packed in chunks:
        yield packed[max(skip, 0) :]
        skip -= len(packed)


def _paired(first: Iterable[Packed], second: Iterable[Packed], what: str) -> Iterator[tuple[Packed, Packed]]:
    """Two streams of chunks that must hold the same number of shots."""
    pairs = zip_longest(first, second, fillvalue=np.zeros((0, 0), np.uint8))
    expected = found = 0
    for left, right in pairs:
        expected, found = expected + len(left), found + len(right)
        if expected == found:
            yield left, right
    if expected != found:
        raise InputError(
            f"expected {what} for {expected:,} shots, found {found:,}. Check that the files belong together."
        )


def parts_of(source: Any) -> list[Any]:
    is_many = isinstance(source, list | tuple) and source and all(isinstance(p, str | os.PathLike) for p in source)
    return list(source) if is_many else [source]


def _convertible_circuit(model: NoiseModel, options: ShotOptions) -> stim.Circuit:
    circuit = model.circuit
    if circuit is None or options.appended_observables:
        raise InputError("--measurements needs a Stim circuit as the target, and no appended observables.")
    if options.sweep is None and circuit.num_sweep_bits:
        raise InputError(
            f"the circuit has {circuit.num_sweep_bits} sweep bits. Give them with --sweep FILE, or --sweep none."
        )
    remedy = "Number them from 0, or give detection events."
    limits.require(circuit.num_qubits, limits.MEASURED_QUBITS, "qubits to convert measurements", remedy)
    return circuit


def _has_pauli_observables(circuit: stim.Circuit) -> bool:
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            if _has_pauli_observables(instruction.body_copy()):
                return True
        elif instruction.name == "OBSERVABLE_INCLUDE" and any(t.pauli_type != "I" for t in instruction.targets_copy()):
            return True
    return False


# Shots on a Dask cluster. Its workers read the files themselves, so the client never sees a shot.


_FEWEST_SHOTS_OF_A_TASK = 1024
_TASKS = (4, 256)


@contextmanager
def opened_shots(model: NoiseModel, source: Any, options: ReadOptions, scheduler: Any) -> Iterator[ShotSource]:
    """Here without a scheduler; else on its cluster."""
    require_source(source)
    with connected(scheduler) as client:
        paths = parts_of(source)
        if client is None:
            yield read_shots(model, source, **options)
        elif all(isinstance(path, str | os.PathLike) and path != "-" for path in paths):
            yield FilesOnCluster(client, ShotReader(model, ShotOptions(**options)), paths)
        else:
            yield SentToCluster(client, read_shots(model, source, **options))


def as_workers_see_it(source: Any) -> Any:
    """They may have another working folder."""
    if isinstance(source, list | tuple) and source and all(isinstance(path, str | os.PathLike) for path in source):
        return list(map(as_workers_see_it, source))
    is_path = isinstance(source, str | os.PathLike) and source not in ("-", "none")
    return os.path.abspath(source) if is_path else source


class _Span(NamedTuple):
    """Some shots of one file."""

    path: str
    sweep: Any
    first: int
    size: int


class FilesOnCluster:
    def __init__(self, client: Any, reader: ShotReader, paths: list[Any]) -> None:
        self._client, self._reader, self.num_detectors = client, reader, reader.num_detectors
        files = [(as_workers_see_it(path), as_workers_see_it(sweep)) for path, sweep in reader.with_sweeps(paths)]
        with stage("reading shots", len(files)) as advance:
            surveys = [advance(survey) for survey in in_order(partial(_survey, reader), files, client)]
        counts, can_split, notes, states = zip(*surveys, strict=True)
        self.states: StateTally = summed(states)
        self._count, all_notes = sum(counts), set[str]().union(*notes)
        self.notes, self.is_from_counts = tuple(sorted(all_notes - {FROM_COUNTS})), FROM_COUNTS in all_notes
        tasks = int(np.clip(2 * sum(client.nthreads().values()), *_TASKS))
        size = 64 * -(-max(self._count // tasks, _FEWEST_SHOTS_OF_A_TASK) // 64)
        spans = [
            _Span(*file, first, min(size, count - first) if is_splittable else count)
            for file, count, is_splittable in zip(files, counts, can_split, strict=True)
            for first in range(0, count, size if is_splittable else count)
        ]
        starts = [0, *accumulate(span.size for span in spans)]
        groups = [
            list(group) for _, group in groupby(zip(starts, spans, strict=False), key=lambda pair: pair[0] // size)
        ]
        self._tasks = [(group[0][0], [span for _, span in group]) for group in groups]

    def __len__(self) -> int:
        return self._count

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        with stage(doing, len(self._tasks)) as advance:
            yield from map(advance, in_order(partial(_on_spans, self._reader, function), self._tasks, self._client))


def _survey(reader: ShotReader, file: tuple[str, Any]) -> tuple[int, bool, set[str], StateTally]:
    """The number of shots, whether the file can be read from any of them, the notes on reading it, and its states."""
    for path in (file[0], *([] if file[1] in (None, "none") else [file[1]])):
        if isinstance(path, str) and not os.path.exists(path):
            raise InputError(
                f"{path}: the cluster's workers see no such file. Put it where they do, or leave out --scheduler."
            )
    states = StateTally()
    chunks = reader.chunks(*file, shard_size(reader.num_detectors), states=states)
    first, count = next(chunks), reader.count_in(file[0]) if file[1] in (None, "none") else None
    if count is None:
        return len(first[0]) + sum(len(detectors) for detectors, _ in chunks), False, reader.options.notes, states
    return count, True, reader.options.notes, states


def _on_spans(
    reader: ShotReader, function: Callable[[Iterable[Shard]], Result], task: tuple[int, list[_Span]]
) -> Result:
    start, spans = task
    return function(numbered_shards((chunk for span in spans for chunk in _read_span(reader, span)), start))


def _read_span(reader: ShotReader, span: _Span) -> Iterator[Chunk]:
    left = span.size
    for detectors, observables in reader.chunks(span.path, span.sweep, shard_size(reader.num_detectors), span.first):
        yield detectors[:left], observables[:left]
        left -= len(detectors)
        if left <= 0:
            return
    raise InputError(f"{span.path}: it has fewer shots than its size says, or has changed. Write it again as b8.")


class SentToCluster:
    """Shots that only the client has, such as an array. They are sent for each pass."""

    def __init__(self, client: Any, shots: Shots) -> None:
        self._client, self._shots, self.states = client, shots, shots.states
        self.num_detectors, self.notes, self.is_from_counts = shots.num_detectors, shots.notes, shots.is_from_counts

    def __len__(self) -> int:
        return len(self._shots)

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        size = min(shard_size(self.num_detectors), 64 * max(len(self) // 512, 16))
        runs = ([shard] for shard in numbered_shards(self._shots.chunks(size), 0))
        with stage(doing, -(-len(self) // size)) as advance:
            yield from map(advance, in_order(function, runs, self._client))
