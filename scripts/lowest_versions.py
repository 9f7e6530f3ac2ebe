"""Prints a pip constraints file that pins each dependency to the lowest version that pyproject.toml allows.

`.ci/run` installs with it, so that every floor in pyproject.toml is one that the tests have run on.
"""

import re
import tomllib
from itertools import chain
from pathlib import Path


def lowest_versions(pyproject: str) -> list[str]:
    """Turn each `name>=version` into `name==version`. A requirement without a floor is left to pip."""
    project = tomllib.loads(pyproject)["project"]
    requirements = chain(project["dependencies"], *project["optional-dependencies"].values())
    floors = (re.match(r"([\w.-]+)>=([\w.]+)", requirement) for requirement in requirements)
    return sorted({f"{floor[1]}=={floor[2]}" for floor in floors if floor})


if __name__ == "__main__":
    print("\n".join(lowest_versions((Path(__file__).resolve().parent.parent / "pyproject.toml").read_text("utf-8"))))
