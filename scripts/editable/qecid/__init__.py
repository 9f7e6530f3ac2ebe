"""What an editable install puts on the path. It replaces itself with the front door, joined to the checkout's folders.

An import hook would not do: any plain folder named qecid hides one, such as the clone itself when seen from above.
"""

import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[3]
FRONT_DOOR = CHECKOUT / "frontdoor"

spec = spec_from_file_location(
    "qecid", FRONT_DOOR / "__init__.py", submodule_search_locations=[str(FRONT_DOOR), str(CHECKOUT)]
)
assert spec and spec.loader
sys.modules["qecid"] = module_from_spec(spec)
spec.loader.exec_module(sys.modules["qecid"])
