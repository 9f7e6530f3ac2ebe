"""What an experimentalist's page opens with: the worst parts, how sure that is, and what mending each would gain."""

from collections.abc import Collection

from qecid.estimator.outcomes import Fitted, Predicted, with_interval
from qecid.identify.pages import Part, paragraph, section, table

_HOW_TO_READ = (
    "Ranked by the low end of the rate's 95% interval, or of its range if it cannot be learned alone. "
    "“Could rank” is how far those leave its place among all rates open."
)
_GAIN = (
    "“Gain” is the share of {} decoding's logical errors that would go if the part were perfect. It is first order, so "
    "it is rough for a very bad part. Its ± is only the noise of {:,} simulated shots; `qecid predict --budget` draws "
    "more. It scales with the rate, and “as fitted” marks where the shots leave that open."
)
_MEANS = "A mean is of parts that these shots cannot tell apart, and ranks as the worst of them."
_DESIGN = "`qecid design` finds circuits that can."
_OF_ERRORS = "These are errors, named by the detectors that they flip. `--noise gates --tie-by parts` names gates."
_MISFIT = "The model does not explain these shots, so this is less sure than it looks. “The fit” says why."


def ranking_section(result: Fitted, budget: Predicted | None) -> Part:
    model, suspects = result.model, result.suspects
    if not suspects:
        return section("The worst parts", "", paragraph("This fit shows no rate to be surely above zero."))
    rows = [
        (
            one.label,
            with_interval(one.estimate, one.low, one.high),
            " to ".join(f"{rank:,}" for rank in dict.fromkeys(one.ranks)),
            gain_text(budget, one.parameters),
        )
        for one in suspects
    ]
    notes = [_HOW_TO_READ]
    if any(len(one.parameters) > 1 for one in suspects):
        notes += [_MEANS, _DESIGN] if model.kind == "gates" else [_MEANS]
    if budget and any(row[-1] for row in rows):
        notes.append(_GAIN.format(budget.method, budget.shots))
    if model.circuit and model.kind == "dem":
        notes.append(_OF_ERRORS)
    return section(
        "The worst parts",
        _MISFIT * (result.check is not None and not result.check.fits),
        table(["part", "rate", "could rank", "gain"], rows),
        paragraph(" ".join(notes)),
    )


def gain_text(budget: Predicted | None, names: Collection[str]) -> str:
    """With twice the simulation's standard error."""
    shares = [row for row in (budget and budget.budget) or () if row.name in names]
    if not budget or not shares or budget.is_bound or not any(row.share for row in budget.budget or ()):
        return ""
    gain = sum(row.share for row in shares) / budget.logical_error_rate
    margin = 2 * sum(row.stderr**2 for row in shares) ** 0.5 / budget.logical_error_rate
    if gain <= margin:
        text = f"under {min(max(gain + margin, 0.001), 1):.1%}"
    else:
        text = "most" if gain > 1 else f"{100 * gain:.1f} ± {margin:.1%}"
    return text if all(row.identifiable for row in shares) else f"{text}, as fitted"
