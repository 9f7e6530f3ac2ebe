"""Lists of experiments: a TOML file of [[experiment]] tables, or several targets given together.

Either becomes a list of `Source` records, each with a target, a name of its own, and perhaps files of shots. `load`
then builds and joins their models. Paths in a file are relative to that file's folder.
"""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import stim

from qecid import limits
from qecid.errors import InputError, at_place, did_you_mean, quoted
from qecid.files.reading import FilePath, ending, file_name, read_text
from qecid.model.built_in_codes import is_built_in
from qecid.model.codes import StabilizerCode
from qecid.model.noise_model import NoiseModel
from qecid.model.paulis import try_parse_pauli
from qecid.model.records import Source

FORMAT_VERSION = 1
_MARK = re.compile(r"(?im)^\s*(\[\[?\s*\"?experiments?\"?\s*\]|experiments?\s*=)")
"""A line that shows a TOML file to be a list of experiments, even a mistyped one, and not a model file."""
_TEXT, _SWITCH, _FILES = "text in quotes", "true or false", "a path in quotes, or a list of them"
_KEYS = {
    "target": _TEXT,
    "name": _TEXT,
    "shots": _FILES,
    "observables": _TEXT,
    "observables_format": _TEXT,
    "rounds": "a whole number, at least 1",
    "format": _TEXT,
    "appended_observables": _SWITCH,
    "measurements": _SWITCH,
    "sweep": _FILES,
    "sweep_format": _TEXT,
    "reverse_counts": _SWITCH,
}
"""The keys of an [[experiment]] table, each with the words by which messages describe its type."""
_AS_FLAGS = {
    "in": "shots",
    "in_format": "format",
    "obs_in": "observables",
    "obs_in_format": "observables_format",
    "in_includes_appended_observables": "appended_observables",
}
"""Other spellings of keys, as the command line has them."""


class Several(tuple[Any, ...]):
    """A tuple of targets that are known to be experiments. A plain list might be the stabilizers of one code."""


def listed_experiments(target: object) -> list[Source] | None:
    """Return the experiments that a target lists, each with a distinct name, or None for a single target."""
    if isinstance(target, Several) or (
        isinstance(target, list | tuple) and target and all(map(_is_whole_target, target))
    ):
        sources = [source for one in target for source in _sources_of(one)]
    elif (in_file := _in_a_file(target)) is not None:
        sources = in_file
    else:
        return None
    if not sources:
        raise InputError("there are no experiments. Give at least one.")
    limits.require(len(sources), limits.EXPERIMENTS, "experiments", "Fit them in groups.")
    return _with_names(sources)


def paths_in_experiments_file(path: FilePath) -> list[str]:
    """Return the existing files that a list of experiments names: targets, shots, observables and sweep bits.

    The result is empty for any other kind of file.
    """
    paths: list[str | None] = []
    for source in _in_a_file(path) or ():
        for named in (source.target, source.shots, source.observables, (source.reading or {}).get("sweep")):
            paths += named if isinstance(named, list) else [named]
    return [path for path in paths if path is not None and os.path.exists(path)]


def _is_whole_target(target: object) -> bool:
    """Whether an item of a list is a target by itself, rather than one stabilizer or one row of a matrix."""
    if isinstance(target, str):
        return is_built_in(target) or (not try_parse_pauli(target) and bool(ending(target) or os.path.exists(target)))
    return isinstance(target, os.PathLike | stim.Circuit | stim.DetectorErrorModel | NoiseModel | StabilizerCode)


def _sources_of(target: object) -> list[Source]:
    """Return the experiments in one item of a list. The item may itself be a joint model or a file of experiments."""
    if isinstance(target, Source):
        return [target]
    if isinstance(target, str) and not os.path.exists(target) and "," not in target and try_parse_pauli(target):
        raise InputError(f"{quoted(target)} would be an experiment by itself. Join a code's stabilizers with commas.")
    if isinstance(target, NoiseModel) and target.is_joint:
        return [one.source._replace(target=one.model) for one in target.experiments]
    return _in_a_file(target) or [Source(target)]


def _in_a_file(target: object) -> list[Source] | None:
    """Read the experiments in a TOML file, or return None if the target is no such file."""
    if not (isinstance(target, str | os.PathLike) and ending(target) == "toml" and os.path.isfile(target)):
        return None
    with at_place(file_name(target)):
        text = read_text(target)
        if not _MARK.search(text):
            return None
        sources = []
        for number, table in enumerate(_tables(text), 1):
            with at_place(f"experiment {number}"):
                sources.append(_source(table, Path(target).parent))
        return sources


def _tables(text: str) -> list[dict[str, Any]]:
    """Parse a file of experiments, check its version, and return its [[experiment]] tables."""
    try:
        document = {key.lower(): value for key, value in tomllib.loads(text).items()}
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. Paths need quotes; with backslashes, single ones.") from None
    if (version := document.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"format_version {quoted(version)} is unknown here. Upgrade qecid.")
    tables = document.pop("experiment", None)
    if not (isinstance(tables, list) and tables and all(isinstance(table, dict) for table in tables)):
        raise InputError("start each experiment with [[experiment]], in double brackets.")
    if document:
        key = next(iter(document))
        raise InputError(f"{quoted(key)} stands outside any [[experiment]]. Put it in each; flags go on the command.")
    return tables


def _source(table: dict[str, Any], folder: Path) -> Source:
    """Check one [[experiment]] table, and resolve its paths against the file's `folder`."""
    given: dict[str, Any] = {}
    for written, value in table.items():
        key = written.lower().replace("-", "_")
        key = _AS_FLAGS.get(key, key)
        if key not in _KEYS:
            raise InputError(f"unknown key {quoted(written)}. {did_you_mean(key, _KEYS)} Keys: {', '.join(_KEYS)}.")
        if key in given:
            raise InputError(f"{written} says again what an earlier key said, namely `{key}`. Keep one.")
        if isinstance(value, str) and _KEYS[key] not in (_TEXT, _FILES):
            raise InputError(f"{written} takes {_KEYS[key]}, but {quoted(value)} is text. Write it without quotes.")
        if not _has_type(value, _KEYS[key]):
            raise InputError(f"{written} takes {_KEYS[key]}, not {quoted(value)}.")
        given[key] = value
    if "target" not in given:
        raise InputError('it has no target. Add one, like target = "circuit.stim".')
    target = given.pop("target")
    is_inline = not (folder / target).exists() and (is_built_in(target) or not (ending(target) or "/" in target))
    for key in given.keys() & {"shots", "observables", "sweep"}:
        paths = [given[key]] if isinstance(given[key], str) else given[key]
        found = [path if (key, path) == ("sweep", "none") else str(folder / path) for path in paths]
        given[key] = found[0] if len(found) == 1 else found
    own = {
        key: given.pop(key) for key in given.keys() & {"name", "shots", "observables", "observables_format", "rounds"}
    }
    if "rounds" in own:
        own["rounds"] = int(own["rounds"])
    source = Source(target if is_inline else str(folder / target), **own, reading=given)
    if ending(source.target) == "toml" and os.path.isfile(source.target) and _MARK.search(read_text(source.target)):
        raise InputError(f"its target {target} is a list of experiments itself. Give both files on the command line.")
    return source


def _has_type(value: object, kind: str) -> bool:
    """Whether a value is of a type that `_KEYS` names."""
    if kind == _FILES and isinstance(value, list):
        return bool(value) and all(_has_type(path, _TEXT) for path in value)
    if kind in (_TEXT, _FILES):
        return isinstance(value, str) and bool(value.strip()) and "\0" not in value
    if kind == _SWITCH:
        return isinstance(value, bool)
    return isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value < 10**9 and value == int(value)


def _with_names(sources: Sequence[Source]) -> list[Source]:
    """Give every experiment a distinct name.

    One without a name takes its file's. Where those clash it takes its folder's, and failing that it is numbered.
    """
    for name, count in Counter(source.name for source in sources if source.name).items():
        if count > 1:
            raise InputError(f"{count} experiments are called {quoted(name)}. Give each its own name.")
    names = [source.name or _default_name(source.target, number) for number, source in enumerate(sources, 1)]
    for number in _positions_of_clashes(names, sources):
        names[number] = _folder_of(sources[number].target) or names[number]
    for number in _positions_of_clashes(names, sources):
        names[number] = f"{_default_name(sources[number].target, number + 1)} #{number + 1}"
    return [source._replace(name=name) for source, name in zip(sources, names, strict=True)]


def _positions_of_clashes(names: list[str], sources: Sequence[Source]) -> list[int]:
    """Return the positions of the experiments whose default name another one has too."""
    return [number for number, name in enumerate(names) if names.count(name) > 1 and not sources[number].name]


def _default_name(target: Any, number: int) -> str:
    if isinstance(target, str | os.PathLike) and "\n" not in os.fspath(target):
        return str(os.path.basename(target))[:200]
    return (isinstance(target, NoiseModel) and target.history.name) or f"experiment {number}"


def _folder_of(target: FilePath | object) -> str:
    is_file = isinstance(target, str | os.PathLike) and os.path.exists(target)
    return Path(str(target)).absolute().parent.name if is_file else ""


def paths_for_each(model: NoiseModel, path: FilePath) -> list[str]:
    """Name one file for each of the model's experiments, by putting the experiment's name before the ending of `path`.

    So `fit.stim` becomes `fit.NAME.stim`, `shots.b8.gz` becomes `shots.NAME.b8.gz`, and `shots` becomes `shots.NAME`.
    A name loses its own ending, and any characters that are unsafe in a file's name. If two names then differ at most
    in case, all are numbered. A model that is not joint keeps `path` itself. For a joint one, `-` is refused, since
    standard output has no name to derive others from.

    >>> from qecid.identify import joint, load
    >>> paths_for_each(joint(["steane", "color:3"]), "shots.b8.gz")
    ['shots.steane.b8.gz', 'shots.color_3.b8.gz']
    >>> paths_for_each(load("steane"), "shots")
    ['shots']
    """
    path = os.fspath(path)
    if not model.is_joint:
        return [path]
    if path == "-":
        raise InputError("each experiment needs a file of its own, so they cannot share standard output. Name a file.")
    names = []
    for experiment in model.experiments:
        bare = re.sub(r"\.(stim|dem|toml)(\.gz)?\b", "", experiment.name)
        names.append(re.sub(r"[^\w-]+", "_", bare)[:100])  # File systems limit the length of a name.
    if len({name.lower() for name in names}) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, 1)]
    stem = os.path.splitext(path[:-3] if path.lower().endswith(".gz") else path)[0]
    return [f"{stem}.{name}{path[len(stem) :]}" for name in names]
