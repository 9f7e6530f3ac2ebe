"""Reading shots from files, arrays or counts, and checking them against a model.

`qecid.files` parses the file formats. This module adds what depends on the model: it converts raw measurements to
detection events, separates appended observables, pairs shots with their sweep bits, and refuses any shot that no errors
of the model could cause.

There are three ways in. `read_shots` reads and stores all shots. `stream_shots` yields them as they arrive.
`opened_shots` can also leave files to the workers of a Dask cluster, so that the client never sees a shot.
"""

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
from qecid.files.shot_layout import FROM_COUNTS, REVERSED, Packed, RoundSizes, ShotLayout, chunk_size, pack, unpack
from qecid.files.shot_text import shots_in_record
from qecid.model.noise_model import NoiseModel, require_one_experiment
from qecid.progress import stage

UNKNOWN_OBSERVABLES = (
    "An observable includes Pauli terms, which raw measurements lack, so the true logical flips are not known."
)
"""The note for raw measurements from which the observables cannot be computed."""

_FLAGS = {
    "format": "--in-format",
    "appended_observables": "--in-includes-appended-observables",
    "measurements": "--measurements",
    "sweep": "--sweep",
    "sweep_format": "--sweep-format",
    "reverse_counts": "--reverse-counts",
}
"""The command-line flag for each keyword of `read_shots`, for use in notes."""

_FEWEST_SHOTS_OF_A_TASK = 1024
"""Files are not cut into smaller tasks than this, since each task has a fixed cost for scheduling."""

_TASK_COUNT_RANGE = (4, 256)
"""A pass over files aims at two tasks for each thread of the cluster, kept within this range.

More tasks balance the load better, but each sends back a result of its own.
"""

ShotsLike: TypeAlias = (
    Shots | FilePath | Sequence[FilePath] | NDArray[Any] | Sequence[Sequence[int]] | Mapping[str, int]
)
"""Everything that is accepted as shots, by `read_shots` and by each function that takes shots:

- `Shots`, as `read_shots` or `sample` returns them;
- the path of a file, or a list of paths to be read one after another;
- an array or nested list with one shot per row, either with one entry per bit or bit-packed as by Stim;
- counts of bit strings, such as {"00": 88, "01": 12}.

The docstring of `read_shots` has examples.
"""


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_shots`, which other functions take as `reading={...}`."""

    format: str | None
    appended_observables: bool
    measurements: bool
    sweep: Any
    sweep_format: str | None
    reverse_counts: bool


@dataclass(frozen=True)
class ShotOptions:
    """The keywords of `read_shots` with their defaults, and what is collected while reading with them."""

    format: str | None = None
    appended_observables: bool = False
    measurements: bool = False
    sweep: Any = None
    sweep_format: str | None = None
    reverse_counts: bool = False
    notes: set[str] = field(default_factory=set, init=False)
    """Remarks for the user, which are added as the shots are read."""
    states: StateTally = field(default_factory=StateTally, init=False)
    """The detection events in each prepared state, which are added as the shots are read."""


def read_shots(model: NoiseModel, source: ShotsLike, **options: Unpack[ReadOptions]) -> Shots:
    """Read shots, and check that the model can have caused them.

    Functions such as `estimate` read shots themselves. Call this to look at the shots, to choose some of them, or to
    read a file once for several uses.

    Args:
        model: The noise model of one experiment, from `load`.
        source: A path, a list of paths, an array with one shot per row (plain or bit-packed), counts such as {"01":
            12}, or `Shots` that were read before.
        format: The file format, such as `01` or `b8`; docs/formats.md lists all. By default the file's ending decides.
        appended_observables: Whether each shot ends with the observables, after its detectors.
        measurements: Whether the shots are raw measurements, which the model's circuit converts to detection events.
        sweep: Each shot's sweep bits, as files or an array, or "none" if all are zero. Raw measurements need them if
            the circuit has any, and the model check uses them to compare prepared states.
        sweep_format: The file format of `sweep`.
        reverse_counts: Whether bit 0 is the rightmost character in the keys of counts, as in Qiskit.

    Returns:
        `Shots`, with the attributes `detectors` and `observables`.

    Raises:
        InputError: If the shots cannot be read, have the wrong width, or include one that the model cannot cause.

    >>> from qecid.identify import load
    >>> model = load("repetition:3")
    >>> read_shots(model, {"00": 8, "10": 2})
    <Shots: 10 of 2 detectors>
    >>> read_shots(model, [[0, 1], [1, 1]]).detectors.astype(int)
    array([[0, 1],
           [1, 1]])
    """
    require_source(source)
    require_one_experiment(model, "read_shots")
    reading = ShotOptions(**options)
    if isinstance(source, Shots):
        if source.num_detectors != model.num_detectors:
            raise InputError(f"expected shots of {model.num_detectors} detectors, found {source.num_detectors}.")
        constraints = Constraints(model)
        size = chunk_size(model.num_detectors)
        for index, (packed, _) in enumerate(source.chunks(size)):
            constraints.check(packed, index * size)
        if idle := notes_on_unused_options(options, "for shots that have been read already"):
            source = copy.copy(source)
            source.notes += idle
        return source
    with stage("reading shots"):
        chunks = stream_shots(model, source, reading, chunk_size(model.num_detectors))
        return Shots(chunks, model, reading.notes, reading.states)


@contextmanager
def opened_shots(model: NoiseModel, source: Any, options: ReadOptions, scheduler: Any) -> Iterator[ShotSource]:
    """Provide the shots of `source` for any number of passes, locally or on a cluster.

    `scheduler` is None for local work, or else a Dask address or client. On a cluster, the workers read files
    themselves. Any other source, including standard input, is read here and sent to them.
    """
    require_source(source)
    with connected(scheduler) as client:
        paths = parts_of(source)
        if client is None:
            yield read_shots(model, source, **options)
        elif all(isinstance(path, str | os.PathLike) and path != "-" for path in paths):
            yield FilesOnCluster(client, ShotReader(model, ShotOptions(**options)), paths)
        else:
            yield SentToCluster(client, read_shots(model, source, **options))


def stream_shots(model: NoiseModel, source: Any, options: ShotOptions, size: int) -> Iterator[Chunk]:
    """Yield checked chunks of at most `size` shots as they are read, without storing them."""
    if isinstance(source, Shots):
        yield from read_shots(model, source).chunks(size)
        return
    reader = ShotReader(model, options)
    for part, sweep in reader.with_sweeps(parts_of(source)):
        yield from reader.chunks(part, sweep, size, states=options.states)


def require_source(source: Any) -> None:
    """Raise an `InputError` if no shots were given."""
    if source is None or (isinstance(source, list) and not source):
        raise InputError("there are no shots. Give them with --in FILE (shots= in Python).")


def notes_on_unused_options(options: ReadOptions | None, reason: str) -> tuple[str, ...]:
    """Return a note for each reading option that was given although nothing is read.

    Each note is "FLAG is not used", followed by `reason`.
    """
    given = [key for key, value in (options or {}).items() if value is not None and value is not False]
    return tuple(f"{_FLAGS[key]} is not used {reason}." for key in given)


# Reading and converting


class ShotReader:
    """A reader that turns files or arrays into checked chunks of detection events for one model.

    It keeps only what reading needs to know of the model, so that it is small enough to send to a worker. Constructing
    it refuses options that conflict, and adds a note to `options.notes` for each that has no effect.
    """

    def __init__(self, model: NoiseModel, options: ShotOptions) -> None:
        if model.num_detectors == 0:
            raise InputError("the model has no detectors, so shots say nothing about it.")
        self._sweep_bits = model.circuit.num_sweep_bits if model.circuit else 0
        if options.sweep is not None and not options.measurements and not self._sweep_bits:
            raise InputError("--sweep belongs to raw measurements, or to a circuit with sweep bits. Leave it out.")
        self.num_detectors = model.num_detectors
        self.options = options
        self._constraints = Constraints(model)
        self._circuit = _convertible_circuit(model, options) if options.measurements else None
        order: dict[str, Any] = {"reverse_counts": options.reverse_counts, "notes": options.notes}
        appended = model.num_observables if options.appended_observables else 0
        self._layout = ShotLayout(
            "D", model.num_detectors, appended, model.num_observables, rounds=RoundSizes(model), **order
        )
        if self._circuit is not None:
            self._layout = ShotLayout("M", self._circuit.num_measurements, **order)
        has_sweep_file = options.sweep is not None and not all(map(_means_no_sweep, parts_of(options.sweep)))
        if options.sweep is not None and not self._sweep_bits:
            options.notes.add("--sweep is not used, since the circuit has no sweep bits.")
        if options.sweep_format is not None and not (has_sweep_file and self._sweep_bits):
            options.notes.add("--sweep-format is not used without a file of sweep bits.")
        if options.appended_observables and not appended:
            options.notes.add("--in-includes-appended-observables is not used, since the model has no observables.")

    def with_sweeps(self, parts: list[Any]) -> list[tuple[Any, Any]]:
        """Pair each file or array of shots with the source of its sweep bits, which may be None or "none"."""
        sweeps = parts_of(self.options.sweep)
        is_shared = len(sweeps) == 1 and _means_no_sweep(sweeps[0])
        if len(parts) != len(sweeps) and not is_shared:
            raise InputError(f"there are {len(parts)} files of shots but {len(sweeps)} of sweep bits.")
        return list(zip_longest(parts, sweeps, fillvalue=sweeps[0]))

    def count_in(self, path: FilePath) -> int | None:
        """Return the number of shots in a file if its size tells that, and otherwise None.

        A file whose size tells it can also be read starting from any multiple of 64 shots.
        """
        return count_of_fixed_size(path, self._layout, self.options.format)

    def chunks(
        self, part: Any, sweep: Any, size: int, skip: int = 0, states: StateTally | None = None
    ) -> Iterator[Chunk]:
        """Yield checked chunks of at most `size` shots from one file or array, after its first `skip` shots.

        `sweep` is the source of the sweep bits. If there are any, each chunk is also counted into `states`.
        """
        convert = self._split_off_observables if self._circuit is None else self._converter(self._circuit)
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
        """Add a note if `reverse_counts` had no effect, which shows only once the file's content has been read."""
        if self.options.reverse_counts and not any(note.endswith(REVERSED) for note in self.options.notes):
            self.options.notes.add(
                "--reverse-counts is not used for shots that are neither counts nor a list of strings."
            )

    def _split_off_observables(self, packed: Packed, sweep_bits: Packed | None) -> Chunk:
        """Split packed rows into detectors and observables. `sweep_bits` is taken only to match `_converter`."""
        if not self._layout.appended:
            return packed, packed[:, :0]
        bits = unpack(packed, self._layout.width)
        return pack(bits[:, : self._layout.count]), pack(bits[:, self._layout.count :])

    def _with_sweep_bits(self, rows: Iterable[Packed], sweep: Any, size: int) -> Iterator[tuple[Packed, Packed | None]]:
        """Pair each chunk of rows with its packed sweep bits, or with None if there are none."""
        if not self._sweep_bits or _means_no_sweep(sweep):
            return ((chunk, None) for chunk in rows)
        return _paired(
            rows, read_bits(sweep, ShotLayout("S", self._sweep_bits), self.options.sweep_format, size), "sweep bits"
        )

    def _converter(self, circuit: stim.Circuit) -> Callable[[Packed, Packed | None], Chunk]:
        """Return a function that converts packed measurements and sweep bits to detectors and observables."""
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


def read_bits(source: Any, layout: ShotLayout, file_format: str | None, size: int, skip: int = 0) -> Iterator[Packed]:
    """Yield packed chunks of `size` shots from files, an array or counts, after the first `skip` shots.

    `layout` says which bits each shot has, so this reads detectors, measurements, observables and sweep bits alike.
    """
    if len(paths := parts_of(source)) > 1:
        whole = (packed for path in paths for packed in read_bits(path, layout, file_format, size))
        return rechunked(_without_first(whole, skip), size)
    source = paths[0]
    is_file = isinstance(source, str | os.PathLike)
    if is_file and (not skip or (skip % 64 == 0 and count_of_fixed_size(source, layout, file_format))):
        return read_shot_file(source, layout, file_format, size, skip)
    if skip:
        return rechunked(_without_first(read_bits(source, layout, file_format, size), skip), size)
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


def parts_of(source: Any) -> list[Any]:
    """Return a list of paths as it is, and any other source as a list of one."""
    is_many = isinstance(source, list | tuple) and source and all(isinstance(p, str | os.PathLike) for p in source)
    return list(source) if is_many else [source]


def _means_no_sweep(sweep: Any) -> bool:
    return sweep is None or (isinstance(sweep, str) and sweep == "none")


def _without_first(chunks: Iterable[Packed], skip: int) -> Iterator[Packed]:
    """Yield the chunks without their first `skip` shots. Some of the chunks may then be empty."""
    for packed in chunks:
        yield packed[max(skip, 0) :]
        skip -= len(packed)


def _paired(first: Iterable[Packed], second: Iterable[Packed], what: str) -> Iterator[tuple[Packed, Packed]]:
    """Zip two streams of chunks, and raise an `InputError` about `what` if their numbers of shots differ."""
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


def _convertible_circuit(model: NoiseModel, options: ShotOptions) -> stim.Circuit:
    """Return the circuit with which to convert raw measurements, or raise an `InputError` if that cannot be done."""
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
    """Return whether any OBSERVABLE_INCLUDE has a Pauli target, whose value no measurement records."""
    for instruction in circuit:
        if isinstance(instruction, stim.CircuitRepeatBlock):
            if _has_pauli_observables(instruction.body_copy()):
                return True
        elif instruction.name == "OBSERVABLE_INCLUDE" and any(t.pauli_type != "I" for t in instruction.targets_copy()):
            return True
    return False


# Shots that the model cannot cause


class Constraints:
    """The parities of detectors that no error can flip. A shot with an odd one cannot come from the model.

    These parities are the null space over GF(2) of the matrix of errors by detectors. Most models have none.
    """

    def __init__(self, model: NoiseModel) -> None:
        self._width = model.num_detectors
        bound = np.zeros(0, int) if _allows_every_syndrome(model) else _detectors_not_flipped_alone(model.detectors)
        rows = gf2.Basis(map(gf2.pack, gf2.supports(model.detectors[:, bound]))).reduced_rows() if len(bound) else {}
        # In reduced row echelon form, each column without a pivot gives one vector of the null space.
        parities = {free: [free] for free in range(len(bound)) if free not in rows}
        for pivot, row in rows.items():
            for free in gf2.ones(row ^ 1 << pivot):
                parities[free].append(pivot)
        self._parities = gf2.from_supports([bound[parity] for parity in parities.values()], self._width)

    def check(self, packed: Packed, first_shot: int) -> None:
        """Raise an `InputError` that names the first impossible shot. The rows are numbered from `first_shot`."""
        if not self._parities.nnz:
            return
        broken = (self._parities @ unpack(packed, self._width).T) & 1
        if broken.any():
            shot, parity = np.argwhere(broken.T)[0]
            names = [f"D{detector}" for detector in self._parities[[parity]].indices]
            listed = ", ".join(names[:8]) + (", …" if len(names) > 8 else "")
            if len(names) == 1:
                cause = f"{listed} fires, which no error flips"
            else:
                cause = f"an odd number of {listed} fire, which no errors can cause"
            raise InputError(
                f"shot {first_shot + shot}: {cause}. "
                "Check the order of the bits, or add what is missing to the model, such as --measurement-noise."
            )


def _allows_every_syndrome(model: NoiseModel) -> bool:
    """Return True for the common case of a code with independent checks and both X and Z noise on its qubits."""
    has_all_paulis = model.kind in ("pauli", "depolarizing", "xz") and not model.rounds.has_final
    return has_all_paulis and model.code is not None and model.code.num_independent_checks == model.code.num_checks


def _detectors_not_flipped_alone(detectors: gf2.Bits) -> gf2.Ints:
    """Return the detectors that may take part in a constraint. Usually there are none.

    A detector that some error flips alone is in no constraint. Removing it may leave other errors with a single
    detector, so the removal is repeated. This is much cheaper than Gaussian elimination, which is then needed only for
    what is left.
    """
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


# Shots on a Dask cluster


class _FilePiece(NamedTuple):
    """`size` consecutive shots of one file, starting at shot `first`, with the source of the file's sweep bits."""

    path: str
    sweep: Any
    first: int
    size: int


class FilesOnCluster:
    """Shots in files that the workers of a Dask cluster read themselves, anew in each pass.

    Constructing this has the workers count the shots in each file, and then divides the shots into tasks.
    """

    def __init__(self, client: Any, reader: ShotReader, paths: list[Any]) -> None:
        self._client = client
        self._reader = reader
        self.num_detectors = reader.num_detectors
        files = [(with_absolute_paths(path), with_absolute_paths(sweep)) for path, sweep in reader.with_sweeps(paths)]
        with stage("reading shots", len(files)) as advance:
            surveys = [advance(survey) for survey in in_order(partial(_survey, reader), files, client)]
        counts, can_split, notes, states = zip(*surveys, strict=True)
        self.states: StateTally = summed(states)
        self._count = sum(counts)
        all_notes = set[str]().union(*notes)
        self.notes = tuple(sorted(all_notes - {FROM_COUNTS}))
        self.is_from_counts = FROM_COUNTS in all_notes

        # Cut the files into spans where their format allows it, and group the spans into tasks of about `size` shots.
        tasks = int(np.clip(2 * sum(client.nthreads().values()), *_TASK_COUNT_RANGE))
        size = 64 * -(-max(self._count // tasks, _FEWEST_SHOTS_OF_A_TASK) // 64)
        spans = [
            _FilePiece(*file, first, min(size, count - first) if is_splittable else count)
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
        """Run `function` on each task's shots on the cluster, and yield the results in the order of the shots."""
        with stage(doing, len(self._tasks)) as advance:
            yield from map(advance, in_order(partial(_on_spans, self._reader, function), self._tasks, self._client))


class SentToCluster:
    """Shots that only the client has, such as an array. They are sent to the workers in each pass."""

    def __init__(self, client: Any, shots: Shots) -> None:
        self._client = client
        self._shots = shots
        self.states = shots.states
        self.num_detectors = shots.num_detectors
        self.notes = shots.notes
        self.is_from_counts = shots.is_from_counts

    def __len__(self) -> int:
        return len(self._shots)

    def each_part(self, function: Callable[[Iterable[Shard]], Result], doing: str) -> Iterator[Result]:
        """Run `function` on each shard on the cluster, and yield the results in the order of the shots."""
        size = min(shard_size(self.num_detectors), 64 * max(len(self) // 512, 16))
        runs = ([shard] for shard in numbered_shards(self._shots.chunks(size), 0))
        with stage(doing, -(-len(self) // size)) as advance:
            yield from map(advance, in_order(function, runs, self._client))


def with_absolute_paths(source: Any) -> Any:
    """Make the paths in `source` absolute, since workers may have another working folder. Leave all else as it is."""
    if isinstance(source, list | tuple) and source and all(isinstance(path, str | os.PathLike) for path in source):
        return list(map(with_absolute_paths, source))
    is_path = isinstance(source, str | os.PathLike) and source not in ("-", "none")
    return os.path.abspath(source) if is_path else source


def _survey(reader: ShotReader, file: tuple[str, Any]) -> tuple[int, bool, set[str], StateTally]:
    """Inspect one file of shots and its sweep bits, on a worker.

    Returns:
        The number of shots, whether reading can start in the middle of the file, the notes on reading it, and the tally
        of its prepared states.
    """
    for path in (file[0], *([] if file[1] in (None, "none") else [file[1]])):
        if isinstance(path, str) and not os.path.exists(path):
            raise InputError(
                f"{path}: the cluster's workers see no such file. Put it where they do, or leave out --scheduler."
            )
    states = StateTally()
    chunks = reader.chunks(*file, shard_size(reader.num_detectors), states=states)
    first = next(chunks)
    count = reader.count_in(file[0]) if file[1] in (None, "none") else None
    if count is None:
        return len(first[0]) + sum(len(detectors) for detectors, _ in chunks), False, reader.options.notes, states
    return count, True, reader.options.notes, states


def _on_spans(
    reader: ShotReader, function: Callable[[Iterable[Shard]], Result], task: tuple[int, list[_FilePiece]]
) -> Result:
    """Call `function` on the shots of one task, which is the number of its first shot and a list of spans."""
    start, spans = task
    return function(numbered_shards((chunk for span in spans for chunk in _read_span(reader, span)), start))


def _read_span(reader: ShotReader, span: _FilePiece) -> Iterator[Chunk]:
    """Yield the checked chunks of one span, and raise an `InputError` if the file ends too early."""
    left = span.size
    for detectors, observables in reader.chunks(span.path, span.sweep, shard_size(reader.num_detectors), span.first):
        yield detectors[:left], observables[:left]
        left -= len(detectors)
        if left <= 0:
            return
    raise InputError(f"{span.path}: it has fewer shots than its size says, or has changed. Write it again as b8.")
