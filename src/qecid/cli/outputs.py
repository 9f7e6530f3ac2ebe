"""The files of a command: every path that it reads or writes is known, and compared, before its work starts.

A command declares a path with `reads=` or `writes=` on its flag. It then gets an `Outputs` with all of those opened.
"""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

from qecid.cli import exits, terminal
from qecid.cli.parsing import Flag
from qecid.errors import InputError, at_place
from qecid.files.experiment_files import paths_for_each, paths_in_experiments_file
from qecid.files.writing import OutputFiles, UsedPath, is_standard_output
from qecid.model.noise_model import NoiseModel
from qecid.text import counted


class Outputs(OutputFiles):
    """A command's output files. They replace the old ones together, at the end of `printing`."""

    exit_code: int | None = None
    """The exit code to end with if the content of an output could not be made, and otherwise None."""

    def __init__(self, flags: Collection[Flag]) -> None:
        super().__init__(_inputs(flags))
        self._flags = {flag.name: flag for flag in flags}

    def for_each(self, name: str, model: NoiseModel, *, needs_observables: bool = False) -> dict[str, str]:
        """Open one file for each experiment from the flag `name`, and return their paths by the experiments' names.

        The user either repeats the flag for each experiment, or gives one path from which all are named. With
        `needs_observables`, an experiment that has none gets no file. Without the flag, the result is empty.
        """
        flag = self._flags[name]
        if flag.value is None:
            return {}
        if not model.is_joint and (note := flag.note_on_overridden()):
            terminal.tell_remarks([note], ())
        every = [one.name for one in model.experiments]
        wanted = [one.name for one in model.experiments if one.model.num_observables or not needs_observables]
        given = [*flag.earlier, flag.value] if model.is_joint else [flag.value]
        with at_place(f"{name} {flag.value}"):
            paths = paths_for_each(model, flag.value) if len(given) == 1 else given
        if len(paths) not in (len(every), len(wanted)):
            raise InputError(
                f"{name} was given {len(paths)} times for {counted(len(wanted), 'experiment')}. Give it once for each, "
                "in their order, or just once for files that are named after them."
            )
        of_each = dict(zip(every if len(paths) == len(every) else wanted, paths, strict=True))
        chosen = {experiment: of_each[experiment] for experiment in wanted}
        if list(chosen.values()) != [flag.value]:
            self.drop(flag.value)
            for path in chosen.values():
                self.add(path, name)
        return chosen

    def fill(self, path: str | None, make_text: Callable[[], str]) -> None:
        """Write the text that `make_text` returns to an output, unless `path` is None because it was not asked for.

        If the text cannot be made, as when a page cannot be drawn, the failure is reported and only that file stays as
        it was. A long fit is then not lost over a picture.
        """
        if path is None:
            return
        try:
            text = make_text()
        except InputError as refusal:
            self._give_up(path, exits.BAD_INPUT, str(refusal))
        except Exception as failure:
            bug = "" if isinstance(failure, OSError | MemoryError) else " That is a bug. Please report it."
            self._give_up(path, exits.INTERNAL_FAILURE, f"{failure!r}.{bug}")
        else:
            self[path].write(text.encode())

    @contextmanager
    def printing(self) -> Iterator[None]:
        """Print the command's report in this block. The files are put in place if that works too."""
        self.finish()
        try:
            yield
            sys.stdout.flush()
        except BrokenPipeError:  # a reader like `head` has seen enough, and the files are complete
            self.commit()
            raise
        self.commit()

    def _give_up(self, path: str, exit_code: int, cause: str) -> None:
        """Report that one output could not be made, and leave its file as it was."""
        terminal.tell(f"error: {path} was not written: {cause}")
        self.drop(path)
        self.exit_code = exit_code


@contextmanager
def opened_outputs(flags: Collection[Flag]) -> Iterator[Outputs]:
    """Open a draft for each output among a command line's flags, and yield them as `Outputs`.

    An output that would overwrite an input or another output is refused here, before the command's work starts.
    """
    written = [flag for flag in flags if flag.declaration.writes and flag.value is not None]
    printing = [flag.name for flag in flags if flag.declaration.prints and flag.is_given]
    with Outputs(flags) as outputs:
        # Standard output is an output too, since the shell may have sent it to a file.
        if printing or not any(is_standard_output(flag.value) for flag in written):
            outputs.add("-", printing[0] if printing else "what the command prints")
        for flag in written:
            outputs.add(flag.value, flag.name, may_replace=flag.declaration.updates)
        yield outputs


def _inputs(flags: Collection[Flag]) -> Iterator[UsedPath]:
    """Yield the files that the flags name for reading, and those that a list of experiments names in turn."""
    for name, declaration, value, is_given, _ in flags:
        if declaration.reads and is_given:
            for path in filter(declaration.reads, value if isinstance(value, list) else [value]):
                yield UsedPath(path, name)
                for named in paths_in_experiments_file(path):
                    yield UsedPath(named, f"part of an experiment in {path}")
