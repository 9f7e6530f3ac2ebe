"""Whether a tie has merged rates that the target gives as clearly different."""

from typing import NamedTuple

import numpy as np

from qecid.identify.errors import quoted
from qecid.identify.model import NoiseModel
from qecid.identify.noise.joint import joint_warnings

_CLEARLY_DIFFERENT = 1.2


class Merge(NamedTuple):
    flag: str
    """The tie to blame, as it is given."""
    description: str


def worst_merge(model: NoiseModel, ratio: float = _CLEARLY_DIFFERENT) -> Merge | None:
    """Of the rates whose members differ by more than `ratio`, the one where shots would show that soonest."""
    untied = model.history.untied
    if untied is None:
        return None
    given = untied.float_rates[untied.error_parameter]
    lows, highs = np.full((2, model.num_parameters), np.nan)
    np.fmin.at(lows, model.error_parameter, given)
    np.fmax.at(highs, model.error_parameter, given)
    is_mixed = highs > ratio * lows
    if not is_mixed.any():
        return None
    # A count's noise is its root, so roots are what shots tell apart.
    worst = int(np.where(is_mixed, np.sqrt(highs) - np.sqrt(lows), -1).argmax())
    members = untied.error_parameter[model.error_parameter == worst]
    low, high = (members[pick(untied.float_rates[members])] for pick in (np.nanargmin, np.nanargmax))
    name, keys = model.parameters[worst], model.history.keys
    is_by_name = not keys or any(name in ties for ties in model.history.ties)
    flag = f"--tie {quoted(name)}" if is_by_name else f"--tie-by {','.join(keys)}"
    if model.experiments and not keys and not model.history.ties:
        flag = "Sharing by name"
    others = f" It is the worst of {is_mixed.sum():,} such rates." if is_mixed.sum() > 1 else ""
    remedy = " Use --tie-by parts." if model.dem or model.circuit else ""
    return Merge(
        flag,
        f"{flag} merges rates that the target gives as different: {quoted(name)} stands for "
        f"{quoted(untied.parameters[low])} at {lows[worst]:.3g} and {quoted(untied.parameters[high])} at "
        f"{highs[worst]:.3g}.{others}{'' if is_by_name or 'parts' in keys else remedy}",
    )


def tie_warnings(model: NoiseModel) -> tuple[str, ...]:
    merge = worst_merge(model)
    return (*joint_warnings(model), *([merge.description] if merge else []))
