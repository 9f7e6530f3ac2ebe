"""Plans in words: the reports of `qecid plan` and `qecid design`."""

from typing import TYPE_CHECKING

from qecid.reports.display import Line, labelled_once, opening_lines
from qecid.text import counted, labelled, shortened, some_of

if TYPE_CHECKING:
    from qecid.estimator.results.plans import Design, Plan
    from qecid.identify.verification import Verification

# A short report fits one screen. It lists this many quantities, this many confused groups, and so many names of each.
_ROWS = 8
_GROUPS = 5
_NAMES = 8
_WIDEST_NAME = 50

_ALIKE = (
    "This assumes that an operation errs alike in every circuit. Folding amplifies coherent errors, and longer rounds "
    "leak more, so see that the joint fit explains each experiment."
)


def plan_report(plan: "Plan", *, full: bool) -> str:
    """Write the report of a plan. Without `full`, it lists only the quantities that are hardest to learn."""
    lines = [*opening_lines(plan.model, plan.notes), ("Bound", plan.note)]
    precision = f"{100 * plan.precision:g}%"
    for answer in plan.answers:
        needed = f"; {answer.shots_needed:,} shots for {precision}" if answer.shots_needed else ""
        error = f", stderr {answer.stderr:.3g}" if answer.stderr else ""
        lines.append(("Asked", answer.summary() + needed + error))
    if hidden := sum(row.bound is None for row in plan.rates):
        listed = "; their combinations are listed" if plan.combinations else ""
        lines.append(("Left out", f"{counted(hidden, 'rate')} that cannot be learned{listed}"))
    if plan.shots_needed:
        lines.append(("Shots", f"{plan.shots_needed:,} for a standard error of {precision} on each"))
    return labelled([*lines, *_split_lines(plan), *_hardest_lines(plan, full)])


def _split_lines(plan: "Plan") -> list[Line]:
    """Say how to split the shots among several experiments, and what that gains."""
    if not plan.experiments:
        return []
    rows = []
    for one in plan.experiments:
        shots = "" if one.shots is None else f", {one.shots:,} shots"
        rows.append(f"{one.share:4.0%} {one.name}{shots}")
    if plan.gain:
        rows.append(f"an even split would need {plan.gain - 1:.0%} more shots")
    else:
        rows.append("it is even: there are too many rates, or none to learn")
    return labelled_once("Split", rows)


def _hardest_lines(plan: "Plan", full: bool) -> list[Line]:
    """List the learnable quantities with their variances per shot, the hardest first."""
    hardest = plan.hardest
    rows = []
    for row in hardest if full else hardest[:_ROWS]:
        name = row.name if full else shortened(row.name, _WIDEST_NAME)
        text = f"{name} = {row.value:.4g}: shots × variance {row.bound:.7g}"
        if row.bound_error is not None:
            text += f" ± {row.bound_error:.2g}"
        if row.shots_needed:
            text += f", {row.shots_needed:,} shots"
        if row.stderr:
            text += f", stderr {row.stderr:.3g}"
        rows.append(text)
    if len(rows) < len(hardest):
        rows.append(f"… and {len(hardest) - len(rows):,} more: --full or --json gives them all")
    return labelled_once("Hardest", rows)


def design_report(design: "Design", *, full: bool) -> str:
    """Write the report of a design: the circuits to add, the verdict with them, and what stays confused."""
    before, after = design.before, design.verification
    lines = [("Read", before.model.describe()), *(("Note", note) for note in design_notes(design))]
    lines.append(("Given", f"rank {before.rank} of {before.num_parameters:,}"))
    for one in design.experiments:
        lines += [("Add", f"{one.name}, which"), *(("", f"  {change}") for change in one.changes)]
    if design.experiments:
        shares = design.given_shares | {one.name: one.share for one in design.experiments}
        lines.append(("Shots", ", ".join(f"{share:.0%} of {name}" for name, share in shares.items())))
    elif design.is_enough:
        lines.append(("Add", "nothing: the given circuits are enough"))
    else:
        lines.append(("Add", "nothing: no change that was tried helps"))
    verdict = after.verdict.replace("-", " ").upper()
    lines.append(("Verdict", f"{verdict}: rank {after.rank} of {after.num_parameters:,}"))
    lines += [("Asked", answer.summary()) for answer in after.answers]
    if not after.answers or full:
        lines += _still_confused(after, full)
    return labelled(lines)


def design_notes(design: "Design") -> list[str]:
    """Give all notes of a design, for its report and its JSON: on the new layers, the search and the models."""
    before, after = design.before, design.verification
    notes = []
    if more := after.num_parameters - before.num_parameters:
        notes.append(f"The new layers bring {counted(more, 'more rate')}, such as those of qubits that now wait.")
    if design.experiments and not before.model.experiments[0].model.history.added:
        notes.append("New layers have only the kinds of noise that the given ones have, also where a qubit waits.")
    notes += [*design.notes, *before.model.notes, *after.notes]
    if design.experiments:
        notes.append(_ALIKE)
    return notes


def _still_confused(after: "Verification", full: bool) -> list[Line]:
    """List the groups of rates that even all circuits together cannot tell apart, each with the reason."""
    together = set(map(frozenset, after.together))
    reasons = [(after.invisible, "no detector sees these")] if after.invisible else []
    for group in after.confused:
        if frozenset(group) in together:
            reasons.append((group, "their errors have the same syndromes in all these circuits"))
        else:
            reasons.append((group, "the syndromes of some add up to those of the others"))
    shown = reasons if full else reasons[:_GROUPS]
    rows = [f"{some_of(names, len(names) if full else _NAMES)}: {why}" for names, why in shown]
    if len(shown) < len(reasons):
        rows.append(f"… and {counted(len(reasons) - len(shown), 'more group')}: --full or --json gives them all")
    return labelled_once("Still", rows)
