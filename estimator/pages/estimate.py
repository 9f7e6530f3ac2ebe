"""The page of `estimate --report`."""

from collections.abc import Sequence

from qecid.estimator.outcomes import Fitted, Predicted, Rate
from qecid.estimator.pages.device import device_section
from qecid.estimator.pages.leakage import leakage_section
from qecid.estimator.pages.prediction import budget_section
from qecid.estimator.pages.ranking import ranking_section
from qecid.identify.pages import (
    Bar,
    Page,
    Part,
    bar_plot,
    facts,
    geometry_of,
    graph_section,
    input_lines,
    paragraph,
    section,
    table,
)

_FURTHEST_DRAWN = 15


def estimate_page(result: Fitted, budget: Predicted | str | None = None) -> Page:
    """`budget` is a prediction at the fitted rates, or the reason why there is none."""
    hidden = {rate.name for rate in result.rates if not rate.identifiable}
    verdict = f"{len(result.rates) - len(hidden):,} of {len(result.rates):,} rates are identifiable"
    correlations = [
        (f"D{c.detectors[0]} D{c.detectors[1]}", f"{c.excess:.3g}", f"{c.z:.1f}", f"{c.p_value:.2g}")
        for c in (result.check.correlations if result.check else ())
    ]
    geometry, bars, lines = geometry_of(result.model), _bars(result), result.summary()
    warnings = [warning for warning in result.warnings if warning not in [line for _, line in lines]]
    lines = [*lines, ("Verdict", verdict), *(("Warning", warning) for warning in warnings)]
    shares = None if isinstance(budget, str) else budget
    parts: list[Part] = [
        facts(input_lines(result.model, result.inputs)),
        ranking_section(result, shares),
        leakage_section(result.leakage, shares),
        device_section(result, geometry) if geometry else "",
        section("The fit", "", facts(lines)),
        _furthest(bars, "circuit" if result.model.circuit or result.model.kind == "gates" else "model"),
        section("Error budget", "", paragraph(budget))
        if isinstance(budget, str)
        else budget_section(
            budget, geometry_of(budget.model) if budget and result.experiments else geometry, with_rate=True
        ),
        section(
            "Rates",
            "With 95% intervals." + " A rate that is not identifiable has no estimate, only a range." * bool(hidden),
            bar_plot(bars),
            _rate_table(result.rates, [None if rate is None else float(rate) for rate in result.model.rates]),
        ),
        section(
            "Learnable combinations",
            "w(e) is about twice the rate of e.",
            _rate_table(result.combinations, [None] * len(result.combinations)),
        ),
        section(
            "Unexplained correlations",
            "Pairs of detectors that fire together more or less often than the fitted model says, strongest first.",
            table(["detectors", "excess rate", "z", "adjusted p"], correlations),
        ),
        "" if geometry else graph_section(result.model, hidden),
    ]
    title = f"Rates learned from {result.shots:,} shots"
    return Page(title, result.converged and (result.check is None or result.check.fits), parts)


def _bars(result: Fitted) -> list[Bar]:
    bars = []
    for rate, given in zip(result.rates, result.model.rates, strict=True):
        estimate = rate.estimate if rate.identifiable else None
        low, high = (estimate, estimate) if rate.low is None else (rate.low, rate.high)
        if low is not None and high is not None:
            bars.append(Bar(rate.name, low, high, estimate, None if given is None else float(given)))
    return bars


def _furthest(bars: Sequence[Bar], source: str) -> Part:
    """Judged by the near end of each interval, so that a rate with few counts does not come first by chance."""
    compared = [(bar, bar.given) for bar in bars if bar.given and bar.low < bar.high]
    gaps = [(max(bar.low - given, given - bar.high), bar, given) for bar, given in compared]
    off = [(bar, given) for gap, bar, given in sorted(gaps, key=lambda row: -row[0]) if gap > 0]
    rows = [
        (
            bar.name,
            f"{given:.3g}",
            f"{bar.low:.3g}",
            f"{bar.high:.3g}",
            f"{bar.low / given:.2f} to {bar.high / given:.2f}",
        )
        for bar, given in off
    ]
    caption = (
        f"For {len(off):,} of {len(compared):,} rates, the {source}'s value lies outside the interval or range. Chance "
        "alone does that to as many as one in twenty. Those with the widest gap come first."
    )
    return section(
        f"Furthest from the {source}",
        caption,
        bar_plot([bar for bar, _ in off[:_FURTHEST_DRAWN]], f"the {source}'s value"),
        table(["name", source, "low", "high", f"÷ {source}"], rows),
    )


def _rate_table(rates: Sequence[Rate], given: Sequence[float | None]) -> str:
    def number(value: float | None, digits: int) -> str:
        return "" if value is None else f"{value:.{digits}g}"

    rows = [
        (
            rate.name,
            number(rate.estimate, 4) if rate.identifiable else "not identifiable",
            number(rate.stderr, 2),
            number(rate.low, 3),
            number(rate.high, 3),
            number(own, 3),
        )
        for rate, own in zip(rates, given, strict=True)
    ]
    return table(["name", "estimate", "standard error", "low", "high", "as given"], rows)
