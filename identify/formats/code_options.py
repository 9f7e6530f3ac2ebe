"""How a file of a code is to be read, where the file itself does not say."""

from dataclasses import dataclass

LAYOUTS = ("xz", "interleaved", "classical", "gf4", "gf4-linear")


@dataclass(frozen=True)
class CodeOptions:
    layout: str | None = None
    alist_order: str | None = None
