"""Logical error rates in words: the reports of `qecid decode` and `qecid predict`, for one experiment or several."""

from typing import TYPE_CHECKING

from qecid.reports.display import Line, labelled_once, opening_lines
from qecid.text import counted, labelled

if TYPE_CHECKING:
    from qecid.estimator.results.logical_errors import AcrossLengths, Decoding, PerRound, Prediction

STARRED = "* has rates that cannot be learned: others that fit the shots as well would split this differently"
"""The footnote to a share of the budget that is marked with a star."""

_BUDGET_ROWS = 10
"""How many shares the short report lists, so that it fits one screen."""

_SOURCES = {"shots": "the posteriors of {:,} shots", "simulated": "{:,} simulated shots", "exact": "all syndromes"}


def decoding_report(result: "Decoding") -> str:
    """Write the report of `decode` for one experiment. It counts mistakes only if the true flips were given."""
    lines = [("Read", f"{result.model.describe()}; {result.shots:,} shots"), ("Decoder", result.method)]
    if len(result.tally.confidences) and (total := result.log_likelihood) is not None:
        lines.append(("Likelihood", f"ln P = {total:.8g}, or {total / result.shots:.6g} a shot"))
    if result.discards:
        lines.append(("Discarded", f"{result.discards:,} shots, which count neither as right nor as wrong"))
    rate, interval = result.logical_error_rate, result.interval
    if rate is not None and interval:
        lines.append(("Mistakes", f"{result.mistakes:,}: logical error rate {rate:.4g}, {_interval_text(interval)}"))
        lines += _per_round_lines(result.by_round)
    return labelled(lines)


def prediction_report(result: "Prediction", *, full: bool) -> str:
    """Write the report of `predict` for one experiment. Without `full`, only the budget's largest shares are listed."""
    return labelled([*prediction_summary(result), *budget_lines(result, full=full)])


def prediction_summary(result: "Prediction") -> list[Line]:
    """Give a prediction's labelled lines, without the budget."""
    lines = opening_lines(result.model, result.notes)
    lines += [("Decoder", result.method), ("From", _SOURCES[result.source].format(result.shots))]
    low, high = result.interval
    if result.is_bound:
        lines.append(("Predicted", f"logical error rate at most {high:.4g}, with 95% confidence"))
        if by_round := result.by_round:
            lines.append(("Per round", f"at most {by_round.interval[1]:.4g}"))
    else:
        spread = "" if low == high else f", {_interval_text(result.interval)}"
        lines.append(("Predicted", f"logical error rate {result.logical_error_rate:.4g}{spread}"))
        lines += _per_round_lines(result.by_round)
    return [*lines, ("Rates", origin_of_rates(result))]


def origin_of_rates(result: "Prediction") -> str:
    """Say whether the interval includes the error of the rates, in words that can follow "The rates are"."""
    if result.includes_fit_error:
        return "from a fit, whose error the interval includes"
    return "taken as exact; give a fit to --at for an interval with its error"


def budget_lines(result: "Prediction", *, full: bool) -> list[Line]:
    """List the budget by kind of gate, and then by rate. There are no lines if no simulated shot failed."""
    shares = result.ranked_budget
    if not any(row.share for row in shares):
        return []
    total = sum(row.share for row in shares) or 1
    lines = []
    kinds = result.marked_kinds()
    if 0 < len(kinds) < len(shares):
        by_kind = ", ".join(f"{kind} {share / total:z.0%}" for kind, share in kinds.items())
        lines.append(("By gate" if result.model.kind == "gates" else "By kind", by_kind))
        if any(kind.endswith("*") for kind in kinds):
            lines.append(("", STARRED))
    shown = shares if full else shares[:_BUDGET_ROWS]
    width = max(len(row.name) for row in shown)
    rows = []
    for row in shown:
        text = f"{row.name:<{width}}  {row.share:<10.3g} ± {row.stderr:<8.2g} {row.share / total:z4.0%} of all"
        rows.append(text if row.identifiable else f"{text} (not identifiable)")
    if len(shown) < len(shares):
        rows.append(f"… and {len(shares) - len(shown):,} more: --full or --json gives them all")
    return lines + labelled_once("Budget", rows)


def lengths_report(result: "AcrossLengths", *, full: bool) -> str:
    """Write the report for several experiments: their rates, the rate per round, and then any budget of each."""
    lines = lengths_summary(result)
    for name, prediction in result.with_budgets.items():
        if own := budget_lines(prediction, full=full):
            lines += [("Experiment", name), *own]
    return labelled(lines)


def lengths_summary(result: "AcrossLengths") -> list[Line]:
    """Give the labelled lines for several experiments, without any budget."""
    lines = opening_lines(result.model, result.notes)
    lines.append(("Decoder", ", ".join(dict.fromkeys(one.method for one in result.experiments.values()))))
    width = max(map(len, result.experiments))
    rows = []
    for name, one in result.experiments.items():
        rounds = f"{counted(int(one.rounds), 'round'):>10}  " if one.rounds else ""
        rate, ends = one.logical_error_rate, one.interval
        text = "not scored" if rate is None or ends is None else f"{rate:<8.4g} 95%: {ends[0]:.4g} to {ends[1]:.4g}"
        rows.append(f"{name:<{width}} {rounds}{text}")
    lines += labelled_once("Measured" if result.is_measured else "Predicted", rows)
    return lines + _per_round_lines(result.by_round, result.amplitude)


def _per_round_lines(found: "PerRound | None", amplitude: float | None = None) -> list[Line]:
    """State a rate per round, if there is one. With several observables, a second line says what it means for each."""
    if found is None:
        return []
    if found.rate is None:
        most = "half of the shots fail" if found.observables == 1 else "a random guess would get wrong fail"
        return [("Per round", f"not defined, since more than {most}")]
    ending = "" if amplitude is None else f"; amplitude {amplitude:.4g}"
    lines = [("Per round", f"{found.rate:.4g}, {_interval_text(found.interval)}{ending}")]
    if found.observables > 1:
        each = f"{found.each:.4g} for each, if they fail independently and equally often"
        lines.append(("", f"that any of the {found.observables} observables fails; {each}"))
    return lines


def _interval_text(interval: tuple[float, float]) -> str:
    return f"95% interval {interval[0]:.4g} to {interval[1]:.4g}"
