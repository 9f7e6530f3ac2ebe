"""What `plan` and `design` return."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import chain, count
from pathlib import Path
from typing import Any

import stim
from scipy import sparse

from qecid.errors import InputError, warn
from qecid.files.reading import FilePath
from qecid.files.writing import OutputFiles
from qecid.identify.answers import Answer
from qecid.identify.verification import Verification
from qecid.model.noise_model import NoiseModel
from qecid.model.stim_text import circuit_source
from qecid.reports.display import ShownAsReport
from qecid.text import counted, labelled, printable, shortened, some_of

_ROWS = 8


@dataclass(frozen=True)
class Precision:
    """For one rate or combination. All but its value are None where it is not identifiable."""

    name: str
    value: float
    bound: float | None
    """Shots times the variance."""
    bound_error: float | None
    """The Monte Carlo standard error of `bound`; None where it is exact."""
    shots_needed: int | None
    stderr: float | None
    """After the given number of shots."""


@dataclass(frozen=True)
class PlannedAnswer(Answer):
    """If it is learnable, with the fields of a `Precision`; else with its range."""

    bound: float | None = None
    shots_needed: int | None = None
    stderr: float | None = None

    def to_json(self) -> dict[str, Any]:
        planned = {"bound": self.bound, "shots_needed": self.shots_needed, "stderr": self.stderr}
        return {key: value for key, value in super().to_json().items() if key != "twin"} | planned


@dataclass(frozen=True)
class Allotment:
    """An experiment's part of all shots."""

    name: str
    share: float
    shots: int | None
    """Of the given number."""


@dataclass(frozen=True, repr=False)
class Plan(ShownAsReport):
    model: NoiseModel
    method: str
    """`exact`, `monte-carlo` or `windows`."""
    is_exact_bound: bool
    note: str
    precision: float
    rates: tuple[Precision, ...]
    combinations: tuple[Precision, ...]
    fisher_information: sparse.csr_array | None
    """Of one shot, over the model's parameters. Windows give none."""
    answers: tuple[PlannedAnswer, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    experiments: tuple[Allotment, ...] = ()
    gain: float | None = None
    """How many times as many shots an even split would need. None if no better one was looked for."""

    @property
    def shots_needed(self) -> int | None:
        """For every learnable quantity to reach the precision."""
        return max((row.shots_needed for row in (*self.rates, *self.combinations) if row.shots_needed), default=None)

    def __repr__(self) -> str:
        return f"<Plan: {self.shots_needed} shots for a relative error of {self.precision:g}>"

    def report(self, *, full: bool = False) -> str:
        rows = sorted(
            (r for r in (*self.rates, *self.combinations) if r.bound is not None), key=lambda r: -(r.shots_needed or 0)
        )
        lines = [("Read", self.model.describe()), *(("Note", note) for note in (*self.model.notes, *self.notes))]
        lines.append(("Bound", self.note))
        for answer in self.answers:
            needed = f"; {answer.shots_needed:,} shots for {100 * self.precision:g}%" if answer.shots_needed else ""
            lines.append(
                ("Asked", answer.summary() + needed + (f", stderr {answer.stderr:.3g}" if answer.stderr else ""))
            )
        if hidden := sum(row.bound is None for row in self.rates):
            listed = "; their combinations are listed" * bool(self.combinations)
            lines.append(("Left out", f"{counted(hidden, 'rate')} that cannot be learned{listed}"))
        if self.shots_needed:
            lines.append(("Shots", f"{self.shots_needed:,} for a standard error of {100 * self.precision:g}% on each"))
        for position, one in enumerate(self.experiments):
            shots = "" if one.shots is None else f", {one.shots:,} shots"
            lines.append(("" if position else "Split", f"{one.share:4.0%} {one.name}{shots}"))
        if self.experiments:
            even = f"an even split would need {(self.gain or 1) - 1:.0%} more shots"
            lines.append(("", even if self.gain else "it is even: there are too many rates, or none to learn"))
        for position, row in enumerate(rows if full else rows[:_ROWS]):
            error = f" ± {row.bound_error:.2g}" if row.bound_error is not None else ""
            name = row.name if full else shortened(row.name, 50)
            text = f"{name} = {row.value:.4g}: shots × variance {row.bound:.7g}{error}"
            text += f", {row.shots_needed:,} shots" if row.shots_needed else ""
            lines.append(("" if position else "Hardest", text + (f", stderr {row.stderr:.3g}" if row.stderr else "")))
        if len(rows) > _ROWS and not full:
            lines.append(("", f"… and {len(rows) - _ROWS:,} more: --full or --json gives them all"))
        return labelled(lines)

    def to_json(self) -> dict[str, Any]:
        keys = "method", "is_exact_bound", "note", "precision", "shots_needed", "gain"
        lists = {key: [asdict(row) for row in getattr(self, key)] for key in ("rates", "combinations", "experiments")}
        return {
            "format_version": 1,
            "read": self.model.describe(),
            **{key: getattr(self, key) for key in keys},
            "notes": [*self.model.notes, *self.notes],
            "warnings": list(self.warnings),
            **lists,
            "answers": [answer.to_json() for answer in self.answers],
        }


_GROUPS = 5
_NAMES = 8
_ALIKE = (
    "This assumes that an operation errs alike in every circuit. Folding amplifies coherent errors, and longer rounds "
    "leak more, so see that the joint fit explains each experiment."
)


@dataclass(frozen=True)
class Addition:
    name: str
    """Of its file."""
    circuit: stim.Circuit
    changes: tuple[str, ...]
    share: float = 0
    """Of all shots."""

    def text(self) -> str:
        return "".join(f"# It {printable(change)}.\n" for change in self.changes) + circuit_source(self.circuit) + "\n"


@dataclass(frozen=True, repr=False)
class Design(ShownAsReport):
    before: Verification
    verification: Verification
    """Of the given circuits and the added ones together."""
    experiments: tuple[Addition, ...]
    given_shares: dict[str, float]
    notes: tuple[str, ...]
    own_warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        added = counted(len(self.experiments), "circuit")
        return f"<Design: {added} to add, rank {self.rank} of {self.model.num_parameters}>"

    @property
    def model(self) -> NoiseModel:
        """The joint model, for `plan` and `estimate`."""
        return self.verification.model

    @property
    def circuits(self) -> list[stim.Circuit]:
        return [one.circuit for one in self.experiments]

    @property
    def rank(self) -> int | None:
        return self.verification.rank

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.verification.warnings, *self.own_warnings)

    def save(self, folder: FilePath) -> list[str]:
        """Writes each circuit to add, and returns the paths.

        A different circuit of the same name in the folder may have been run already. It is kept, with a warning, and
        the new one gets the next free number.
        """
        make_folder(folder)
        named = named_for(folder, self.experiments, self.given_shares)
        if named != list(self.experiments):
            warn(kept_circuits_warnings(folder, named, self.given_shares)[0])
        with OutputFiles() as files:
            paths = replace(self, experiments=tuple(named)).write_into(folder, files)
            files.commit()
        return paths

    def write_into(self, folder: FilePath, files: OutputFiles) -> list[str]:
        """Adds the circuits to `files`, under the names that they have now, and returns their paths."""
        paths = [os.path.join(folder, one.name) for one in self.experiments]
        for path, one in zip(paths, self.experiments, strict=True):
            files.add(path, "a new circuit").write(one.text().encode())
        return paths

    def _notes(self) -> list[str]:
        notes = []
        if more := self.verification.num_parameters - self.before.num_parameters:
            notes.append(f"The new layers bring {counted(more, 'more rate')}, such as those of qubits that now wait.")
        if self.experiments and not self.before.model.experiments[0].model.history.added:
            notes.append("New layers have only the kinds of noise that the given ones have, also where a qubit waits.")
        return [
            *notes,
            *self.notes,
            *self.before.model.notes,
            *self.verification.notes,
            *[_ALIKE] * bool(self.experiments),
        ]

    def report(self, *, full: bool = False) -> str:
        before, after = self.before, self.verification
        lines = [("Read", before.model.describe()), *(("Note", note) for note in self._notes())]
        lines.append(("Given", f"rank {before.rank} of {before.num_parameters:,}"))
        for one in self.experiments:
            lines += [("Add", f"{one.name}, which"), *(("", f"  {change}") for change in one.changes)]
        if not self.experiments:
            is_enough = all(one.learnable for one in after.answers) if after.answers else after.identifiable
            lines.append(
                (
                    "Add",
                    "nothing: " + ("the given circuits are enough" if is_enough else "no change that was tried helps"),
                )
            )
        else:
            shares = {**self.given_shares, **{one.name: one.share for one in self.experiments}}
            lines.append(("Shots", ", ".join(f"{share:.0%} of {name}" for name, share in shares.items())))
        lines.append(
            ("Verdict", f"{after.verdict.replace('-', ' ').upper()}: rank {after.rank} of {after.num_parameters:,}")
        )
        lines += [("Asked", answer.summary()) for answer in after.answers]
        if not after.answers or full:
            lines += [("" if number else "Still", line) for number, line in enumerate(self._still_confused(full))]
        return labelled(lines)

    def _still_confused(self, full: bool) -> Iterator[str]:
        after = self.verification
        together = set(map(frozenset, after.together))
        reasons = [(after.invisible, "no detector sees these")] * bool(after.invisible)
        for group in after.confused:
            is_together = frozenset(group) in together
            reasons.append(
                (
                    group,
                    "their errors have the same syndromes in all these circuits"
                    if is_together
                    else "the syndromes of some add up to those of the others",
                )
            )
        for names, why in reasons if full else reasons[:_GROUPS]:
            yield f"{some_of(names, len(names) if full else _NAMES)}: {why}"
        if len(reasons) > _GROUPS and not full:
            yield f"… and {counted(len(reasons) - _GROUPS, 'more group')}: --full or --json gives them all"

    def to_json(self, folder: FilePath = "") -> dict[str, Any]:
        """`verify`'s keys for all circuits together, but for `experiments`."""
        added = [
            {"file": os.path.join(folder, one.name), "changes": list(one.changes), "share": one.share}
            for one in self.experiments
        ]
        given = [{"name": name, "share": share} for name, share in self.given_shares.items()]
        return self.verification.to_json() | {"notes": self._notes(), "experiments": added, "given": given}


def named_for(folder: FilePath | None, additions: Iterable[Addition], taken: Iterable[str]) -> list[Addition]:
    """The additions, named `extra_N.stim` so that none would replace a different circuit in `folder`.

    `taken` has the names of the given experiments. A file that already holds just this circuit keeps serving for it.
    """
    named, taken = [], set(taken)
    existing = {} if folder is None else {path.name: path for path in sorted(Path(folder).glob("extra_*.stim"))}
    for addition in additions:
        same = (name for name, path in existing.items() if _holds(path, addition.text()))
        free = (name for number in count(1) if (name := f"extra_{number}.stim") not in existing)
        named.append(replace(addition, name=next(name for name in chain(same, free) if name not in taken)))
        taken.add(named[-1].name)
    return named


def kept_circuits_warnings(folder: FilePath, additions: Sequence[Addition], given: Iterable[str]) -> list[str]:
    """A warning if the folder has circuits of an earlier design."""
    new = [one.name for one in additions]
    others = sorted({path.name for path in Path(folder).glob("extra_*.stim")} - {*new, *given})
    if not others:
        return []
    return [
        f"{os.fspath(folder)} also holds {', '.join(others)}, which this design does not use. Earlier circuits are "
        "kept, since they may have been run." + (f" This design is in {', '.join(new)}." if new else "")
    ]


def _holds(path: Path, text: str) -> bool:
    try:
        return path.is_file() and path.read_bytes() == text.encode()
    except OSError:
        return False


def make_folder(folder: FilePath) -> None:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{os.fspath(folder)}: cannot be made a folder: {error.strerror}. Check the path.") from None
