"""A fit in words: the report of `qecid estimate`, and the lines of it that its page repeats."""

import heapq
from collections.abc import Sequence
from typing import TYPE_CHECKING

from qecid.reports.display import Line, labelled_once, note_lines
from qecid.reports.verification_text import range_text
from qecid.text import counted, labelled, shortened

if TYPE_CHECKING:
    from qecid.estimator.results.estimate import Estimate, Suspect
    from qecid.estimator.results.rates import EstimatedAnswer, FittedLeakage, Outlier, Rate

# The short report fits one screen. It lists all rates only if there are this few, and this many rows of other lists.
_MOST_RATES = 15
_ROWS = 3
_WIDEST_NAME = 60


def estimate_report(result: "Estimate", *, full: bool) -> str:
    """Write the report of a fit: its worst parts, how it went, and its rates. Without `full`, long lists are cut."""
    read, *rest = estimate_summary(result, pairs=None if full else _ROWS)
    lines = [read, *_outlier_lines("Worst", result.suspects, full)]
    # Against added noise, which is the same everywhere, the furthest mostly repeat the worst.
    is_repeat = result.model.history.added and result.furthest[:_ROWS] == result.worst[:_ROWS]
    if full or not is_repeat:
        given = [f", given {one.given:.3g}" for one in result.furthest]
        lines += _outlier_lines("Furthest", result.furthest, full, given)
    lines += rest
    room = _MOST_RATES // 2 if result.combinations else _MOST_RATES
    lines += _rate_lines("Rates", result.rates if full else result.pauli_rates, room, full)
    lines += _rate_lines("Combined", result.combinations, room, full)
    return labelled(lines)


def estimate_summary(result: "Estimate", pairs: int | None) -> list[Line]:
    """Give the report's lines on what was read, the method, the check and the answers, without any rates.

    `pairs` is how many unexplained pairs of detectors to list. None lists them all, and every qubit's leakage too.
    """
    lines = [("Read", f"{result.model.describe()}; {result.shots:,} shots")]
    if result.leakage:
        lines += leakage_lines(result.leakage, full=pairs is None)
    lines += note_lines(result.model, result.notes)
    lines += [("Method", _method_text(result)), ("Prior", result.prior)]
    lines += _check_lines(result, pairs)
    return lines + [("Asked", answer.summary()) for answer in result.answers]


def leakage_lines(leakage: "FittedLeakage", *, full: bool) -> list[Line]:
    """Give the total leakage and then the qubits that surely leak most: a few, or with `full` all of them."""
    total = leakage.total
    if total.low is None or total.high is None:
        return [("Leakage", "cannot be learned in full from this experiment: `qecid verify --leakage` says why")]
    if not leakage.is_found:
        return [("Leakage", f"none found; all qubits together leak at most {total.high:.2g} times per round")]

    def text(rate: "Rate") -> str:
        return with_interval(rate.estimate, rate.low, rate.high)

    lines = [("Leakage", f"all qubits together leak {text(total)} times per round")]
    worst = sorted(leakage.qubits, key=lambda one: -(one.leak.low or 0))
    for one in worst if full else worst[:_ROWS]:
        lines.append(("", f"{one.name}: leak {text(one.leak)}, seep {text(one.seep)}"))
    return lines


def with_interval(estimate: float | None, low: float | None, high: float | None) -> str:
    """Write "estimate (low to high)", or only the ends if there is no estimate. Both ends must be numbers."""
    ends = f"{low:.3g} to {high:.3g}"
    return ends if estimate is None else f"{estimate:.3g} ({ends})"


def answer_interval(answer: "EstimatedAnswer") -> str:
    """Write the 95% interval that follows a learnable answer's value. The text is empty if there is none."""
    if answer.sharp is None:
        return ""
    distant = " with distant rates" if answer.is_local and not answer.is_fixed else ""
    return f", 95%{distant}: {range_text(answer.low, answer.high, True)}"


def _method_text(result: "Estimate") -> str:
    """Name the method, and say whether it converged."""
    how = result.method
    if result.inference not in ("windows", "pairs"):
        how += f" with {result.inference} inference"
    if result.method == "pij":  # A closed formula has no iterations.
        return how
    state = "converged" if result.converged else "not converged"
    return f"{how}, {state} after {counted(result.iterations, 'iteration')}"


def _check_lines(result: "Estimate", pairs: int | None) -> list[Line]:
    """Say whether the model explains each experiment's shots; and if not, which pairs show it and what may cause it."""
    check = result.check
    if not check:
        return [("Check", "not run: it needs the best fit, and on a tree at most 700 checks")]
    each = [f"{one.name}, {one.shots:,} shots: {one.check.summary()}" for one in result.experiments if one.check]
    lines = labelled_once("Check", each or [check.summary()])
    if check.correlations:
        lines.append(("Unexplained", f"{check.num_correlations:,} of {check.pairs_tested:,} detector pairs"))
    for pair in check.correlations[:pairs]:
        first, second = pair.detectors
        lines.append(("", f"D{first} D{second}: excess rate {pair.excess:.2g}, z = {pair.z:.1f}"))
    return lines + [("Suspected", finding.description) for finding in check.findings]


def _outlier_lines(
    label: str, found: Sequence["Outlier | Suspect"], full: bool, endings: Sequence[str] = ()
) -> list[Line]:
    """List outliers in columns, with their values and intervals. `endings`, if given, has a last remark for each."""
    shown = found if full else found[:_ROWS]
    width = max((len(one.label) for one in shown), default=0)
    rows = []
    for position, one in enumerate(shown):
        value = "" if one.estimate is None else f"{one.estimate:.3g}"
        ending = endings[position] if endings else ""
        rows.append(f"{one.label:<{width}}  {value:<9} 95%: {one.low:.3g} to {one.high:.3g}{ending}")
    return labelled_once(label, rows)


def _rate_lines(label: str, rates: Sequence["Rate"], room: int, full: bool) -> list[Line]:
    """List rates in columns. If there are more than `room`, show only the largest, the identifiable ones first."""
    shown = rates
    if not full and len(rates) > room:
        shown = heapq.nlargest(room // 2, rates, key=lambda rate: (rate.identifiable, rate.estimate))
    width = min(max((len(rate.name) for rate in shown), default=0), _WIDEST_NAME)
    rows = [f"{rate.name if full else shortened(rate.name, width):<{width}}  {_rate_text(rate)}" for rate in shown]
    if len(shown) < len(rates):
        rows.append(f"… and {len(rates) - len(shown):,} more: --full, --json or --out gives them all")
    return labelled_once(label, rows)


def _rate_text(rate: "Rate") -> str:
    """Write a rate with its error and interval. One that is not identifiable shows at most its range."""
    if rate.stderr is None:
        return "(not identifiable)" if rate.low is None else f"{rate.low:.3g} to {rate.high:.3g} (not identifiable)"
    interval = "" if rate.low is None else f" 95%: {rate.low:.3g} to {rate.high:.3g}"
    return f"{rate.estimate:<10.4g} ± {rate.stderr:<8.2g}{interval}".rstrip()
