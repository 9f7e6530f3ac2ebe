"""The dictionary that `Estimate.values` gives."""

import sys
from typing import Any

from qecid.identify.errors import warn
from qecid.identify.model import names_matching

_ONLY_A_COPY = (
    "This changes only a copy of the rates, and not the fit. Write at=fit.values | {name: rate} to use others."
)


class RatesByName(dict[str, float]):
    """A plain dictionary, but for patterns, and a warning: `fit.values[name] = 0` seems to change the fit."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if yaml := sys.modules.get("yaml"):  # which alone tells a subclass from a dictionary
            for dumper in (yaml.SafeDumper, yaml.Dumper):
                dumper.add_representer(RatesByName, dumper.represent_dict)

    def __or__(self, changes: Any) -> Any:
        """A pattern on the right changes all that it matches, as a name does."""
        changed = dict(self)
        for key, rate in dict(changes).items():
            changed |= dict.fromkeys([key] if key in self else names_matching(self, str(key)) or [key], rate)
        return changed

    def __setitem__(self, name: str, rate: float) -> None:
        warn(_ONLY_A_COPY)
        super().__setitem__(name, rate)

    def update(self, *arguments: Any, **rates: float) -> None:
        warn(_ONLY_A_COPY)
        super().update(*arguments, **rates)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
