"""The results of `plan` and `design`: how many shots an experiment needs, and which circuits to add to it.

The words of their reports are in `reports/plans_text.py`.
"""

import os
from collections.abc import Iterable, Sequence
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
from qecid.reports import plans_text
from qecid.reports.display import ShownAsReport
from qecid.text import counted, printable

# The result of `plan`.


@dataclass(frozen=True)
class Precision:
    """How precisely one rate or combination can be learned. If it cannot be, only its name and value are given.

    Attributes:
        name: The parameter's name, or the combination's expression.
        value: Its value at the rates that were planned for.
        bound: Its variance per shot. Divide by the number of shots for the variance of an estimate.
        bound_error: The Monte Carlo standard error of `bound`, or None where that is exact.
        shots_needed: The number of shots at which its relative standard error falls to the plan's `precision`.
        stderr: Its standard error after the given number of shots, if one was given.

    >>> import qecid
    >>> planned = qecid.plan("repetition:3", noise="x", at=0.1)
    >>> planned.rates[0].name, planned.rates[0].bound > 0.1 * 0.9
    ('q0:X', True)
    """

    name: str
    value: float
    bound: float | None
    bound_error: float | None
    shots_needed: int | None
    stderr: float | None


@dataclass(frozen=True)
class PlannedAnswer(Answer):
    """The plan for an expression of `ask=`. It has the fields of an `Answer`, and so its range if it is not
    learnable.

    Attributes:
        bound, shots_needed, stderr: As in a `Precision`, if the expression is learnable.

    >>> import qecid
    >>> qecid.plan("repetition:3", noise="x", at=0.1, ask="w(q*:X)").answers[0].shots_needed > 0
    True
    """

    bound: float | None = None
    shots_needed: int | None = None
    stderr: float | None = None

    def to_json(self) -> dict[str, Any]:
        """Give this answer's entry in the JSON of the plan, which has no twin."""
        planned = {"bound": self.bound, "shots_needed": self.shots_needed, "stderr": self.stderr}
        return {key: value for key, value in super().to_json().items() if key != "twin"} | planned


@dataclass(frozen=True)
class Allotment:
    """One experiment's part of all shots.

    Attributes:
        name: The experiment's name.
        share: Its fraction of all shots.
        shots: That fraction of the given number of shots, if one was given.

    >>> import qecid
    >>> planned = qecid.plan(qecid.joint(["repetition:3", "repetition:4"], noise="x"), at=0.1)
    >>> round(sum(one.share for one in planned.experiments), 6)
    1.0
    """

    name: str
    share: float
    shots: int | None


@dataclass(frozen=True, repr=False)
class Plan(ShownAsReport):
    """How precisely each rate can be learned, and how many shots that takes.

    Attributes:
        model: The noise model.
        method: How the variances were found: `exact`, `monte-carlo` or `windows`.
        is_exact_bound: Whether they are the Cramér-Rao bound itself.
        note: A sentence that says what the variances are.
        precision: The relative standard error that `shots_needed` aims at.
        rates: A `Precision` for each of the model's parameters.
        combinations: A `Precision` for each learnable combination of the rates that are not identifiable.
        fisher_information: The Fisher information of one shot, with shape (parameters, parameters). Windows give none.
        answers: One answer for each expression of `ask=`.
        notes: What was assumed or ignored, besides the notes of the model.
        warnings: Reasons to doubt the plan.
        experiments: For several experiments, how to split the shots among them.
        gain: How many times as many shots an even split would need, or None if no better split was looked for.

    >>> import qecid
    >>> planned = qecid.plan("repetition:3", noise="x", at=0.1)
    >>> planned.method, planned.fisher_information.shape
    ('exact', (3, 3))
    """

    model: NoiseModel
    method: str
    is_exact_bound: bool
    note: str
    precision: float
    rates: tuple[Precision, ...]
    combinations: tuple[Precision, ...]
    fisher_information: sparse.csr_array | None
    answers: tuple[PlannedAnswer, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    experiments: tuple[Allotment, ...] = ()
    gain: float | None = None

    @property
    def shots_needed(self) -> int | None:
        """The number of shots at which every learnable quantity reaches the precision, or None if there is none."""
        return max((row.shots_needed for row in (*self.rates, *self.combinations) if row.shots_needed), default=None)

    @property
    def hardest(self) -> list[Precision]:
        """The learnable rates and combinations, from the one that needs most shots to the one that needs fewest."""
        learnable = [row for row in (*self.rates, *self.combinations) if row.bound is not None]
        return sorted(learnable, key=lambda row: -(row.shots_needed or 0))

    def __repr__(self) -> str:
        return f"<Plan: {self.shots_needed} shots for a relative error of {self.precision:g}>"

    def report(self, *, full: bool = False) -> str:
        """Write the plan in words, as `qecid plan` prints it.

        Args:
            full: List every quantity, and not only the hardest to learn.

        Returns:
            The labelled lines as one string.

        >>> import qecid
        >>> planned = qecid.plan("repetition:3", noise="x", at=0.1)
        >>> "Hardest" in planned.report()
        True
        """
        return plans_text.plan_report(self, full=full)

    def to_json(self) -> dict[str, Any]:
        """Give the document that `qecid plan --json` prints.

        Returns:
            A dictionary with the keys that docs/commands.md lists.

        >>> import qecid
        >>> planned = qecid.plan("repetition:3", noise="x", at=0.1)
        >>> len(planned.to_json()["rates"])
        3
        """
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


# The result of `design`.


@dataclass(frozen=True)
class Addition:
    """One circuit that a design adds.

    Attributes:
        name: The name of its file.
        circuit: The circuit.
        changes: How it differs from the given circuit, as phrases that can follow "It".
        share: Its fraction of all shots.

    >>> print(Addition("extra_1.stim", stim.Circuit("M 0"), ("only measures",)).text().strip())
    # It only measures.
    M 0
    """

    name: str
    circuit: stim.Circuit
    changes: tuple[str, ...]
    share: float = 0

    def text(self) -> str:
        """Write the contents of the circuit's file, which opens with its changes as comments."""
        return "".join(f"# It {printable(change)}.\n" for change in self.changes) + circuit_source(self.circuit) + "\n"


@dataclass(frozen=True, repr=False)
class Design(ShownAsReport):
    """The circuits to run beside the given ones, so that more rates can be learned.

    Attributes:
        before: The verdict on the given circuits alone.
        verification: The verdict on the given circuits and the added ones together.
        experiments: The circuits to add.
        given_shares: The fraction of all shots for each given circuit, by name.
        notes: What the search assumed or left out.
        own_warnings: The search's warnings. `warnings` adds those of the verification.

    >>> import qecid, stim
    >>> circuit = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=2)
    >>> designed = qecid.design(circuit, add_noise=0.01)
    >>> designed.rank >= designed.before.rank, len(designed.circuits) == len(designed.experiments)
    (True, True)
    """

    before: Verification
    verification: Verification
    experiments: tuple[Addition, ...]
    given_shares: dict[str, float]
    notes: tuple[str, ...]
    own_warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        added = counted(len(self.experiments), "circuit")
        return f"<Design: {added} to add, rank {self.rank} of {self.model.num_parameters}>"

    @property
    def model(self) -> NoiseModel:
        """The joint model of the given and the added circuits, for `plan` and `estimate`."""
        return self.verification.model

    @property
    def circuits(self) -> list[stim.Circuit]:
        """The circuits to add."""
        return [one.circuit for one in self.experiments]

    @property
    def rank(self) -> int | None:
        """How many independent combinations of rates all circuits together can learn."""
        return self.verification.rank

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the design or its verdict."""
        return (*self.verification.warnings, *self.own_warnings)

    def save(self, folder: FilePath) -> list[str]:
        """Write each circuit to add to a file of its own.

        A different circuit of the same name in the folder may have been run already. It is kept, with a warning, and
        the
        new one gets the next free number.

        Args:
            folder: Where to write. It is made if it does not exist.

        Returns:
            The paths of the files, in the order of `experiments`.

        >>> import qecid, stim, tempfile
        >>> circuit = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=2)
        >>> designed = qecid.design(circuit, add_noise=0.01)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     len(designed.save(folder)) == len(designed.circuits)
        True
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
        """Add the circuits to `files`, under the names that they have now, and return their paths."""
        paths = [os.path.join(folder, one.name) for one in self.experiments]
        for path, one in zip(paths, self.experiments, strict=True):
            files.add(path, "a new circuit").write(one.text().encode())
        return paths

    @property
    def is_enough(self) -> bool:
        """Whether the circuits together can learn all that was asked, or every rate if nothing was."""
        after = self.verification
        return all(one.learnable for one in after.answers) if after.answers else after.identifiable

    def report(self, *, full: bool = False) -> str:
        """Write the design in words, as `qecid design` prints it.

        Args:
            full: List every group of rates that stays confused, with all its names.

        Returns:
            The labelled lines as one string.

        >>> import qecid, stim
        >>> circuit = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=2)
        >>> designed = qecid.design(circuit, add_noise=0.01)
        >>> "Verdict" in designed.report()
        True
        """
        return plans_text.design_report(self, full=full)

    def to_json(self, folder: FilePath = "") -> dict[str, Any]:
        """Give the document that `qecid design --json` prints.

        Args:
            folder: The folder to put before the name of each circuit's file.

        Returns:
            The keys of `verify` for all circuits together, except that `experiments` lists the circuits to add. `given`
            lists the others.

        >>> import qecid, stim
        >>> circuit = stim.Circuit.generated("repetition_code:memory", distance=2, rounds=2)
        >>> designed = qecid.design(circuit, add_noise=0.01)
        >>> designed.to_json()["rank"] == designed.rank
        True
        """
        added = [
            {"file": os.path.join(folder, one.name), "changes": list(one.changes), "share": one.share}
            for one in self.experiments
        ]
        given = [{"name": name, "share": share} for name, share in self.given_shares.items()]
        notes = plans_text.design_notes(self)
        return self.verification.to_json() | {"notes": notes, "experiments": added, "given": given}


def named_for(folder: FilePath | None, additions: Iterable[Addition], taken: Iterable[str]) -> list[Addition]:
    """Name the additions `extra_N.stim`, so that none would replace a different circuit in `folder`.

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
    """Give a warning if the folder holds circuits of an earlier design, besides the `additions` and those `given`."""
    new = [one.name for one in additions]
    others = sorted({path.name for path in Path(folder).glob("extra_*.stim")} - {*new, *given})
    if not others:
        return []
    return [
        f"{os.fspath(folder)} also holds {', '.join(others)}, which this design does not use. Earlier circuits are "
        "kept, since they may have been run." + (f" This design is in {', '.join(new)}." if new else "")
    ]


def _holds(path: Path, text: str) -> bool:
    """Say whether the file can be read and holds exactly this text."""
    try:
        return path.is_file() and path.read_bytes() == text.encode()
    except OSError:
        return False


def make_folder(folder: FilePath) -> None:
    """Make the folder and any missing parents, or raise an `InputError` that says why that failed."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{os.fspath(folder)}: cannot be made a folder: {error.strerror}. Check the path.") from None
