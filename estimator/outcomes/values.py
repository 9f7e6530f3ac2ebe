"""The dictionary that `Estimate.values` gives."""

import sys
from typing import Any

from qecid.identify.errors import warn

_ONLY_A_COPY = (
    "This changes only a copy of the rates, and not the fit. Write at=fit.values | {name: rate} to use others."
)


class RatesByName(dict[str, float]):
    """A plain dictionary, but for a warning: `fit.values[name] = 0` looks as if it changed the fit."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if yaml := sys.modules.get("yaml"):  # which alone tells a subclass from a dictionary
            for dumper in (yaml.SafeDumper, yaml.Dumper):
                dumper.add_representer(RatesByName, dumper.represent_dict)

    def __setitem__(self, name: str, rate: float) -> None:
        warn(_ONLY_A_COPY)
        super().__setitem__(name, rate)

    def update(self, *arguments: Any, **rates: float) -> None:
        warn(_ONLY_A_COPY)
        super().update(*arguments, **rates)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
