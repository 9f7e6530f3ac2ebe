"""What an experimentalist's page opens with: the worst parts, how sure that is, and what mending each would gain."""

from collections.abc import Collection

from qecid.estimator.fitting import Standout
from qecid.estimator.outcomes import Fitted, Predicted
from qecid.identify.pages import Part, paragraph, section, table

_HOW_TO_READ = (
    "Ranked by the low end of the rate's 95% interval. “Could rank” is how far the intervals leave that place open."
)
_GAIN = (
    "“Gain” is the share of logical errors that would go if the part were perfect. That is to first order, "
    "so it is rough for a very bad part."
)
_MEANS = "A mean is of parts that these shots cannot tell apart, and its gain rests on how the fit splits them."
_DESIGN = "`qecid design` finds a circuit that tells them apart."
_MISFIT = "The model does not explain these shots, so this is less sure than it looks. “The fit” says why."


def ranking_section(result: Fitted, budget: Predicted | None) -> Part:
    if not result.worst:
        return section("The worst parts", "", paragraph("This fit shows no rate to be surely above zero."))
    rows = [
        (
            one.label + _culprit(result, one),
            f"{one.estimate:.3g} ({one.low:.2g} to {one.high:.2g})",
            " to ".join(f"{rank:,}" for rank in dict.fromkeys(one.ranks)),
            gain_text(budget, one.parameters),
        )
        for one in result.worst
    ]
    has_means = any(len(one.parameters) > 1 for one in result.worst)
    notes = [_HOW_TO_READ, _GAIN * any(row[-1] for row in rows), _MEANS * has_means]
    notes.append(_DESIGN * (has_means and result.model.kind == "gates"))
    return section(
        "The worst parts",
        _MISFIT * (result.check is not None and not result.check.fits),
        table(["part", "rate", "could rank", "gain"], rows),
        paragraph(" ".join(filter(None, notes))),
    )


def _culprit(result: Fitted, group: Standout) -> str:
    """The ranges may show that one member has most of a group's rate."""
    members = [result.rates[result.model.index[name]] for name in group.parameters]
    surest = max(members, key=lambda rate: rate.low or 0)
    is_clear = len(members) > 1 and surest.low is not None and surest.low > group.estimate
    return f"; {surest.name} has at least {surest.low:.2g}" if is_clear else ""


def gain_text(budget: Predicted | None, names: Collection[str]) -> str:
    """With twice the simulation's standard error. That of the fit is in the rate's own interval."""
    shares = [row for row in (budget and budget.budget) or () if row.name in names]
    if not budget or not shares or budget.is_bound or not any(row.share for row in budget.budget or ()):
        return ""
    gain = sum(row.share for row in shares) / budget.logical_error_rate
    margin = 2 * sum(row.stderr**2 for row in shares) ** 0.5 / budget.logical_error_rate
    if gain <= margin:
        return f"under {min(max(gain + margin, 0.001), 1):.1%}"
    return "most" if gain > 1 else f"{100 * gain:.1f} ± {margin:.1%}"
