"""What each of several experiments adds to the rank."""

from dataclasses import dataclass

import numpy as np

from qecid.identify.channels import submodel
from qecid.identify.model import NoiseModel
from qecid.identify.verifier.analysis import Analysis


@dataclass(frozen=True)
class Contribution:
    """At generic rates. A rank is None where it was not found."""

    name: str
    parameters: int
    """Its own, shared or not."""
    rank: int | None
    """Alone."""
    adds: int | None
    """To the rank of those before it."""

    @property
    def description(self) -> str:
        alone = "unknown" if self.rank is None else f"{self.rank:,}"
        adds = "" if self.adds is None else f", adds {self.adds:,}"
        return f"{self.name}: rank {alone} of {self.parameters:,} alone{adds}"


def contributions(model: NoiseModel, joint_rank: int | None) -> list[Contribution]:
    found, errors = list[Contribution](), 0
    before: int | None = 0
    for member in model.members:
        errors, alone = errors + member.model.num_errors, Analysis(member.model, "auto").generic_rank
        if errors == model.num_errors or not found:
            so_far = joint_rank if found else alone
        else:
            so_far = Analysis(submodel(model, np.arange(errors))[0], "auto").generic_rank
        adds = None if so_far is None or before is None else so_far - before
        found.append(Contribution(member.name, member.model.num_parameters, alone, adds))
        before = so_far
    return found
