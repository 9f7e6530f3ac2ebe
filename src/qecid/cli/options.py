"""The flags that several commands share.

A single flag is an `Annotated` type, such as `Json`, which a command gives to one of its parameters. A group of flags
is a `read_` function, whose parameters are the flags and whose result the command receives through `takes`.
parsing.py explains both.
"""

import inspect
import os
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias, cast

from qecid.cli.parsing import Argument, Option
from qecid.errors import InputError, quoted
from qecid.files.experiment_files import Several
from qecid.files.shot_files import read_only_formats, writable_formats
from qecid.files.targets import LoadOptions, load
from qecid.model.built_in_codes import is_built_in
from qecid.model.noise_model import NoiseModel
from qecid.text import try_parse_number

if TYPE_CHECKING:
    from qecid.estimator.shots.reading import ReadOptions


FOR_EACH = "With several experiments, repeat it for each, or give one name to make theirs from."
FORMATS = f"{writable_formats()}. Default: the file's ending."
"""The help of a flag that chooses a format of shots."""


def is_path(value: str) -> bool:
    """Whether a flag's value is standard input, or something that exists and so could be overwritten."""
    return value == "-" or os.path.exists(value)


def _is_target_file(value: str) -> bool:
    """Whether a TARGET is a file to read. A built-in name wins over a file of that name."""
    return is_path(value) and not is_built_in(value)


def is_rates_file(value: str) -> bool:
    """Whether the value of a flag like `--at` is a file to read. A number wins over a file of that name."""
    return is_path(value) and try_parse_number(value) is None


ShotFiles: TypeAlias = tuple[list[str], "ReadOptions"]
"""The paths given with `--in`, and the keywords of `read_shots` that say how to read them."""
Full = Annotated[bool, Option("--full", help="Print every list to its end.", unused_with=("--json", "--latex"))]
Report = Annotated[str | None, Option(metavar="FILE", help="Write a self-contained HTML page.", writes=True)]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")]
Json = Annotated[bool, Option("--json", help="Print one JSON document.", prints=True)]
Ask = Annotated[
    list[str] | None,
    Option(metavar="EXPRESSION", help="Like 'w(q0:Z) + w(q1:Z)', with rate(), sum(), mean() and w(). Repeatable."),
]
WithRanges = Annotated[
    bool, Option("--ranges", help="The least and greatest value of each rate that cannot be learned.")
]
Method = Annotated[
    str, Option(metavar="NAME", help="auto, ml, matching, correlated, bposd, or MODULE:NAME of a sinter.Decoder.")
]
Rounds = Annotated[int | None, Option(metavar="N", help="Also give the logical error rate per round.")]
Init = Annotated[
    str | None,
    Option(metavar="RATES", help="Starting rates. Default: the target's, scaled to the shots.", reads=is_rates_file),
]
At = Annotated[
    str | None,
    Option(
        metavar="RATES",
        help="One number for every rate, or a JSON, CSV or .dem file. Default: the target's own.",
        reads=is_rates_file,
    ),
]


class TargetFlags(NamedTuple):
    """A command line's target and its options, not yet loaded: the arguments for `load(target, **options)`."""

    target: str | Several | None
    options: LoadOptions
    """The keywords whose flags were given a value other than their default."""


def read_target(
    target: Annotated[
        list[str] | None,
        Argument(
            metavar="TARGET",
            help="A built-in code (see `qecid codes`), or a code, .toml, .dem or .stim file. "
            "Several are experiments on one device.",
            reads=_is_target_file,
        ),
    ] = None,
    hx: Annotated[str | None, Option(metavar="FILE", help="X checks of a CSS code.", reads=is_path)] = None,
    hz: Annotated[str | None, Option(metavar="FILE", help="Z checks of a CSS code.", reads=is_path)] = None,
    noise: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="For codes: pauli (default), depolarizing, xz, x or z. For circuits: gates.",
        ),
    ] = None,
    measurement_noise: Annotated[bool, Option("--measurement-noise", help="Add a flip on each syndrome bit.")] = False,
    levels: Annotated[int, Option(metavar="N", help="Concatenate the code N deep.")] = 1,
    tie: Annotated[
        list[str] | None,
        Option(metavar="NAME=PATTERN", help="Give rates one value, like 'z=q*:Z'. Repeatable."),
    ] = None,
    alist_order: Annotated[str | None, Option(metavar="ORDER", help="checks-first or qubits-first.")] = None,
    layout: Annotated[
        str | None,
        Option(metavar="NAME", help="How to read a bare matrix: xz, interleaved, classical, gf4 or gf4-linear."),
    ] = None,
    tie_by: Annotated[
        str | None,
        Option(
            metavar="KEYS",
            help="parts: one rate for each part of a device, in all rounds. Or all that agree in other keys. "
            "Gates: gate, qubits, coords, rate, tag, operation. Detector error models: place, rate, tag. "
            "Codes: qubits, pauli.",
        ),
    ] = None,
    add_noise: Annotated[str | None, Option(metavar="P", help="Add noise at this rate all over a circuit.")] = None,
    pairs: Annotated[
        str | None,
        Option(metavar="checks|all|FILE", help="Add two-qubit errors to a code, on these pairs.", reads=is_path),
    ] = None,
    weight: Annotated[
        int | None,
        Option(metavar="T", help="Add an error for each Pauli on 2 to T qubits of a code.", takes_range=True),
    ] = None,
    within: Annotated[
        str | None, Option(metavar="checks|all", help="Whether those qubits lie in one check (default) or anywhere.")
    ] = None,
    repeat: Annotated[
        int | None, Option(metavar="N", help="Read a code's checks in N rounds.", takes_range=True)
    ] = None,
    final_round: Annotated[bool, Option("--final-round", help="Then once more, without noise.")] = False,
    leakage: Annotated[bool, Option("--leakage", help="Add a leak and a seep rate for each lasting qubit.")] = False,
) -> TargetFlags:
    """Collect the target and the flags that are keywords of `load`, for a command that loads the target itself.

    Each flag is passed on under its parameter's name, except that `--tie` becomes `ties`.
    """
    flags = dict(locals())  # this must come first, while the arguments are the only local names
    declared = inspect.signature(read_target).parameters
    options = {
        name: value
        for name, value in flags.items()
        if name not in ("target", "tie") and value != declared[name].default
    }
    if tie:
        options["ties"] = _parse_ties(tie)
    chosen = None if not target else target[0] if len(target) == 1 else Several(target)
    return TargetFlags(chosen, cast(LoadOptions, options))


def _parse_ties(texts: list[str]) -> dict[str, list[str]]:
    """Turn values of `--tie`, like `z=q0:Z,q1:Z`, into a mapping from each new name to its patterns."""
    ties: dict[str, list[str]] = {}
    for text in texts:
        name, _, patterns = text.partition("=")
        if not name or not patterns:
            raise InputError(
                f"--tie takes a new name and patterns, like 'z=q*:Z' or 'z=q0:Z,q1:Z', not {quoted(text)}."
            )
        ties.setdefault(name.strip(), []).extend(pattern.strip() for pattern in patterns.split(","))
    return ties


@wraps(read_target)
def read_model(**flags: Any) -> NoiseModel:
    """Load the target, for a command that needs only its model. `wraps` gives this the flags of `read_target`."""
    target, options = read_target(**flags)
    return load(target, **options)


def read_shot_options(
    files: Annotated[
        list[str] | None,
        Option("--in", metavar="FILE", help="Shots; - is standard input. Repeatable.", reads=is_path),
    ] = None,
    in_format: Annotated[str | None, Option(metavar="F", help=f"{FORMATS} Also {read_only_formats()}.")] = None,
    appended: Annotated[
        bool,
        Option("--in-includes-appended-observables", help="Each shot ends with the observables."),
    ] = False,
    measurements: Annotated[bool, Option("--measurements", help="The shots are a circuit's raw measurements.")] = False,
    sweep: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Their sweep bits, one file for each --in, or 'none'.", reads=is_path),
    ] = None,
    sweep_format: Annotated[str | None, Option(metavar="F", help="Their format.")] = None,
    reverse_counts: Annotated[bool, Option("--reverse-counts", help="In counts, bit 0 is the rightmost.")] = False,
) -> ShotFiles:
    """Collect the files of shots and the flags that say how to read them."""
    return files or [], {
        "format": in_format,
        "appended_observables": appended,
        "measurements": measurements,
        "sweep": sweep or None,
        "sweep_format": sweep_format,
        "reverse_counts": reverse_counts,
    }


def read_threads(
    threads: Annotated[int | None, Option(metavar="N", help="Default: OMP_NUM_THREADS, else all cores.")] = None,
) -> None:
    """Set the estimator's number of threads. The command receives no value from this group."""
    from qecid import estimator

    estimator.set_threads(threads)
